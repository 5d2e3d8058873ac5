"""The check that every plan passes before it is kept: plain loops, with no MILP behind them."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from itertools import combinations

from ralim.data.case import Action, Pair, State
from ralim.data.plan import Move, Plan
from ralim.evaluate import evaluate
from ralim.ir.model import Rule
from ralim.optimiser.grid.situation import Effects, Timeline
from ralim.optimiser.grid.switching import NoEffect
from ralim.optimiser.problem.availability import Availability
from ralim.optimiser.problem.breach import Breach
from ralim.optimiser.problem.problem import Problem, Shift
from ralim.optimiser.problem.triggers import FlowSource

# In degrees or MW. Solvers keep their rows to about a millionth of the numbers in them.
_SETPOINT_TOLERANCE = 1e-4
_BALANCE_TOLERANCE = 1e-3
_SENSES = {"<=": "at most", ">=": "at least"}


def are_compatible(effects: Effects, first: str, second: str) -> bool:
    """Tell whether two network actions can be taken in one state."""
    theirs = {change.element: change for change in effects.changes[second]}
    if any(_clash(change, theirs.get(change.element, change)) for change in effects.changes[first]):
        return False
    return not any(
        one != other and set(one) & set(other)
        for one in effects.pairs[first]
        for other in effects.pairs[second]
    )


def _clash(first: tuple[str, str, float | None], second: tuple[str, str, float | None]) -> bool:
    is_one_setting = first[0] == second[0] or {first[0], second[0]} == {"open", "close"}
    return is_one_setting and first != second


class PlanChecker:
    """Checks the moves that the search chose. Applied actions and automatons are taken as given,
    but the rules count them too."""

    def __init__(self, problem: Problem, availability: Availability, rules: Sequence[Rule]) -> None:
        self._problem, self._case, self._grid = problem, problem.case, problem.grid
        self._availability, self._rules = availability, rules

    def is_legal(self, plan: Plan, states: Sequence[State]) -> bool:
        return next(self.faults(plan, states, self._grid.flows), None) is None

    def keeps_rules(self, plan: Plan, states: Sequence[State]) -> bool:
        """Tell whether the plan keeps the rule file. `is_legal` checks the CRAC too."""
        contingencies = {None, *(state.contingency for state in states)}
        relevant = Plan([move for move in plan if move.state.contingency in contingencies])
        return not evaluate(self._rules, self._case, relevant, states)

    def faults(self, plan: Plan, states: Sequence[State], flows_of: FlowSource) -> Iterator[str]:
        """Yield what is wrong with the plan in these states. Flow rules go by `flows_of`."""
        if fault := next(self.switching_faults(plan, states), None):
            yield str(fault)
            return
        yield from map(str, evaluate(self._rules, self._case, plan, states))
        yield from map(str, self.move_faults(plan, states, flows_of))

    def move_faults(
        self, plan: Plan, states: Sequence[State], flows_of: FlowSource
    ) -> Iterator[Breach]:
        """Yield what the chosen moves do against the CRAC. Each switching must be possible."""
        timeline, asked = self._grid.timeline(plan), set(states)
        chosen = Plan([m for m in plan if m.state in asked and self._problem.is_chosen(m)])
        by_state: dict[State, list[Shift]] = {}
        for shift in self._problem.shifts(chosen, timeline):
            by_state.setdefault(shift.move.state, []).append(shift)
        for move in chosen:
            if not self._is_available(Pair(move.action, move.state), timeline, flows_of):
                words = f"`{move.action}` is not available in {move.state}"
                if reason := self._availability.unusable.everywhere.get(move.action):
                    words += f": {reason}"
                yield Breach("usage rule", move.state, self._actions([move]), words)
        for state, shifts in by_state.items():
            if moved := [shift for shift in shifts if shift.action.is_range]:
                yield from self._idle_faults(plan, state, moved, timeline)
                yield from (fault for shift in moved for fault in _range_faults(shift))
                yield from self._group_faults(state, moved, timeline, flows_of)
                yield from _state_faults(state, moved)

    def switching_faults(self, plan: Plan, states: Collection[State]) -> Iterator[Breach]:
        """Yield what is wrong with the chosen network actions, whatever the set-points."""
        problem, connectivity = self._problem, self._grid.connectivity
        if not (switchings := [move for move in plan if problem.is_switching(move)]):
            return
        by_state: dict[State, list[Move]] = {}
        for move in switchings:
            by_state.setdefault(move.state, []).append(move)
        for state, moves in by_state.items():
            for first, second in combinations(moves, 2):
                if not are_compatible(self._grid.effects, first.action, second.action):
                    words = f"`{first.action}` and `{second.action}` conflict in {state}"
                    yield Breach("conflict", state, self._actions([first, second]), words)
        network_actions = [m for m in plan if not self._case.actions_by_id[m.action].is_range]
        timeline = self._grid.topologies(Plan(network_actions))
        baseline = self._grid.topologies(
            Plan([m for m in network_actions if not problem.is_chosen(m)])
        )
        seen = set()
        for state in states:
            try:
                toggled = timeline.at(state).after.toggled
            except NoEffect as reason:
                words = f"a network action cannot be taken by {state}: {reason}"
                yield Breach("effect", state, self._actions(switchings, state), words)
                return
            try:
                without = baseline.at(state).after.toggled
            except NoEffect:  # an automaton that only the chosen actions make possible
                without = frozenset()
            # A contingency in which nothing is monitored or done is not part of the study.
            is_studied = (
                state.contingency is None or state in by_state or state in self._grid.thresholds
            )
            if not is_studied:
                continue
            if (key := (toggled, without, state.contingency)) in seen or toggled == without:
                continue
            seen.add(key)
            if not connectivity.knows(toggled):
                words = f"the switchings by {state} move a switch whose effect is not known"
                yield Breach("effect", state, self._actions(switchings, state), words)
            elif not problem.allows_islands and (lost := connectivity.cut_off(*key)):
                words = f"`{lost[0]}` is cut off in {state}"
                actions = self._actions(switchings, state)
                yield Breach("island", state, actions, words, (len(lost), "<=", 0))

    def _actions(self, moves: Sequence[Move], until: State | None = None) -> list[Action]:
        """Return the actions of the moves, or of those that lead to a state."""
        states = None if until is None else self._case.history(until)
        return [
            self._case.actions_by_id[m.action] for m in moves if not states or m.state in states
        ]

    def _is_available(self, pair: Pair, timeline: Timeline, flows_of: FlowSource) -> bool:
        availability, action = self._availability, self._case.actions_by_id[pair.action]
        if action.id in availability.unusable.everywhere:
            return False
        if not self._case.is_available(action, pair.state):
            return False
        triggers = availability.triggers
        return not triggers.is_conditional(pair) or triggers.are_met(pair, timeline, flows_of)

    def _idle_faults(
        self, plan: Plan, state: State, moved: list[Shift], timeline: Timeline
    ) -> Iterator[Breach]:
        availability, actions = self._availability, [shift.action for shift in moved]
        idle = availability.unusable.in_situation(actions, timeline.at(state))
        already_set = availability.set_by_network_action(plan, state)
        for action in actions:
            if action.id in idle:
                words = f"`{action.id}` is moved in {state}, but {idle[action.id]}"
                yield Breach("effect", state, [action], words)
            if action.id in already_set:
                words = f"`{action.id}` is moved in {state}, where a network action sets its tap"
                yield Breach("conflict", state, [action], words)

    def _group_faults(
        self, state: State, moved: list[Shift], timeline: Timeline, flows_of: FlowSource
    ) -> Iterator[Breach]:
        _, start, end = timeline.step_of(moved[0].move)
        for group in {shift.action.group for shift in moved if shift.action.group}:
            members = [
                action
                for action in self._case.actions_by("group")[group]
                if action.is_range
                and self._is_available(Pair(action.id, state), timeline, flows_of)
            ]
            columns = [self._grid.elements[action.element] for action in members]
            before, after = (self._grid.setpoints(at)[columns].tolist() for at in (start, end))
            # PSTs with different tap tables cannot share an angle, so they move by like taps.
            steps = [
                self._problem.position(a, end) - self._problem.position(a, start) for a in members
            ]
            if not (_are_level(before) and (_are_level(after) or _are_level(steps))):
                words = f"the group `{group}` is not aligned in {state}"
                yield Breach("group", state, members, words, group=group)


def _are_level(values: Sequence[float]) -> bool:
    return not values or max(values) - min(values) <= _SETPOINT_TOLERANCE


def _range_faults(shift: Shift) -> Iterator[Breach]:
    move, action, start, end, _ = shift
    id, state = action.id, move.state
    unit = "tap {:g}" if action.taps else "{:g} MW"
    if action.taps and move.tap not in action.taps:
        yield Breach("range", state, [action], f"`{id}` is on no tap in {state}")
    for way, position in (("to", end), ("from", start)):
        if excess := _excess(position, *_ends(action)):
            words = (
                f"`{id}` moves {way} outside its range in {state}: {unit.format(position)} where "
                f"it must be {_SENSES[excess[1]]} {unit.format(excess[2])}"
            )
            yield Breach("range", state, [action], words, excess)
            break
    if excess := _excess(end - start, action.min_change, action.max_change):
        words = (
            f"`{id}` moves too far from the previous instant in {state}: by {end - start:+g} where "
            f"it must be {_SENSES[excess[1]]} {excess[2]:+g}"
        )
        yield Breach("range", state, [action], words, excess)


def _excess(value: float, low: float, high: float) -> tuple[float, str, float] | None:
    """Return the value with the bound that it breaks, if it breaks one."""
    if low - _SETPOINT_TOLERANCE <= value <= high + _SETPOINT_TOLERANCE:
        return None
    return (value, ">=", low) if value < low else (value, "<=", high)


def _ends(action: Action) -> tuple[float, float]:
    low, high = (
        (action.min_tap, action.max_tap) if action.taps else (action.minimum, action.maximum)
    )
    return -float("inf") if low is None else low, float("inf") if high is None else high


def _state_faults(state: State, moved: list[Shift]) -> Iterator[Breach]:
    elements = Counter(shift.action.element for shift in moved)
    if rivals := [shift.action for shift in moved if elements[shift.action.element] > 1]:
        yield Breach("conflict", state, rivals, f"two actions move one element in {state}")
    surplus = sum(shift.action.imbalance * (shift.end - shift.start) for shift in moved)
    if abs(surplus) > _BALANCE_TOLERANCE:
        units = [shift.action for shift in moved if shift.action.imbalance]
        words = f"redispatch is out of balance by {surplus:g} MW in {state}"
        yield Breach("balance", state, units, words, (surplus, "=", 0))
