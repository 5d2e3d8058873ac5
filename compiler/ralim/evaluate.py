"""A plan held against the rule IR by plain counting.

This is the check on everything else, so it shares no code with the formulation.
"""

from __future__ import annotations

from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, assert_never

from ralim.case import SAME_SETPOINT, Action, Case, State
from ralim.diagnostics import Diagnostic, InputError, did_you_mean, error
from ralim.ir import model
from ralim.ir.model import plain
from ralim.ir.selectors import Field, selects
from ralim.plan import Move, Plan

# Set-points come from solvers and from files with few digits; counts are exact.
_VARIATION_TOLERANCE = 1e-6
_ROUNDING = 1e-12


class Use(NamedTuple):
    """An action used in a state. None is a size that the case has too little data to tell."""

    action: Action
    steps: int | None
    variation: float | None


class Reading(NamedTuple):
    """What one rule comes to in one state, for one group."""

    rule: model.Rule
    state: State
    group: str | None
    value: float
    sense: str
    bound: float
    actions: tuple[str, ...]
    tolerance: float = _ROUNDING

    @property
    def slack(self) -> float:
        above = self.value - self.bound
        return {"<=": -above, ">=": above, "=": -abs(above)}[self.sense]

    @property
    def holds(self) -> bool:
        return self.slack >= -self.tolerance * max(1.0, abs(self.bound))

    @property
    def is_tight(self) -> bool:
        return abs(self.slack) <= self.tolerance * max(1.0, abs(self.bound))


@dataclass(frozen=True)
class Violation:
    """A rule broken in one state, by one group. `tso` is the group of a `per tso` rule."""

    rule: str
    instant: str
    contingency: str | None
    tso: str | None
    value: float
    bound: float
    actions: tuple[str, ...]
    sense: str
    group: str | None

    def as_json(self) -> dict[str, Any]:
        return {**vars(self), "actions": list(self.actions)}

    def __str__(self) -> str:
        whose = "" if self.group is None else f" for {self.group}"
        allowed = {"<=": "at most", ">=": "at least", "=": "exactly"}[self.sense]
        return (
            f"{self.rule} is broken{whose} in {State(self.instant, self.contingency)}: "
            f"{self.value} where it must be {allowed} {self.bound} "
            f"({', '.join(self.actions) or 'no action'})"
        )


def evaluate(
    rules: Iterable[model.Rule], case: Case, plan: Plan, states: Sequence[State] | None = None
) -> list[Violation]:
    """One violation for each rule, state and group. `states` restricts where to look."""
    return [
        Violation(
            each.rule.name,
            *each.state,
            tso=each.group if each.rule.per == "tso" else None,
            value=plain(round(each.value, 9)),
            bound=plain(each.bound),
            actions=each.actions,
            sense=each.sense,
            group=each.group,
        )
        for each in readings(rules, case, plan, states)
        if not each.holds
    ]


def readings(
    rules: Iterable[model.Rule], case: Case, plan: Plan, states: Sequence[State] | None = None
) -> Iterator[Reading]:
    used = uses(case, plan)
    for rule in rules:
        scope, groups = rule.scope, _groups(rule, case)
        for state in case.states if states is None else states:
            kind = case.instant_kinds[state.instant]
            if not scope.covers_instant(state.instant, kind):
                continue
            if not scope.covers_contingency(state.contingency):
                continue
            window = [state]
            if scope.cumulative and kind == "curative":
                history = case.history(state)
                window = [s for s in history if case.instant_kinds[s.instant] == "curative"]
            in_window = [use for earlier in window for use in used.get(earlier, ())]
            for group in groups:
                if reading := _read(rule, state, group, in_window, case):
                    yield reading


def uses(case: Case, plan: Plan) -> dict[State, list[Use]]:
    """What each state uses: its network actions, and the range actions that leave their place."""
    check_plan(case, plan)
    moves: dict[State, dict[str, Move]] = {}
    for move in plan:
        moves.setdefault(move.state, {})[move.action] = move
    return {state: _uses_in(state, moves, case) for state in moves}


def check_plan(case: Case, plan: Plan) -> None:
    """A plan that names what the case lacks cannot be counted."""
    if faults := [fault for _, fault in plan_faults(case, plan)]:
        raise InputError(*faults)


def plan_faults(case: Case, plan: Plan) -> Iterator[tuple[int, Diagnostic]]:
    """What is wrong with each move, by its position in the plan."""
    seen: dict[tuple[str, State], Move] = {}
    contingencies = set(case.contingencies)
    for number, move in enumerate(plan):
        (instant, contingency), action = move.state, case.actions_by_id.get(move.action)
        help = None
        if action is None:
            message = f"the CRAC has no action `{move.action}`"
            help = did_you_mean(move.action, case.actions_by_id)
        elif instant not in case.instant_kinds:
            message = f"the CRAC has no instant `{instant}`, where `{action.id}` is used"
            help = did_you_mean(instant, case.instant_kinds)
        elif contingency is not None and contingency not in contingencies:
            message = f"the CRAC has no contingency `{contingency}`, where `{action.id}` is used"
            help = did_you_mean(contingency, contingencies)
        elif (contingency is None) != (instant == case.preventive.instant):
            message = f"`{action.id}` is used in `{move.state}`, which is no state of the CRAC"
            help = "every instant but the preventive one needs a contingency"
        elif (
            action.is_range and move.setpoint is None and (move.tap is None or action.kind != "pst")
        ):
            message = f"`{action.id}` has no set-point in {move.state}"
        elif action.taps and move.tap is not None and move.tap not in action.taps:
            message = f"`{action.id}` has no tap {move.tap}, which it is given in {move.state}"
        elif seen.setdefault((action.id, move.state), move) != move:
            message = f"`{action.id}` has two set-points in {move.state}"
        else:
            continue
        yield number, error("bad-plan", message, help=help)


class _Position(NamedTuple):
    setpoint: float | None
    tap: int | None


def _position(action: Action, setpoint: float | None, tap: int | None) -> _Position:
    if action.taps and tap is not None:
        return _Position(action.taps.get(tap), tap)
    if tap is None and setpoint is not None:
        tap = action.nearest_tap(setpoint)
    return _Position(setpoint, tap)


def _uses_in(state: State, moves: dict[State, dict[str, Move]], case: Case) -> list[Use]:
    # Network actions come first in a state: one may set the tap that a PST then starts from.
    last_set: dict[str, Move | float] = {}
    for earlier in case.history(state):
        here = [(case.actions_by_id[id], move) for id, move in moves.get(earlier, {}).items()]
        for action, _ in here:
            last_set |= action.sets
        if earlier != state:
            last_set |= {action.element: move for action, move in here if action.is_range}

    used = []
    for id, move in moves[state].items():
        action = case.actions_by_id[id]
        if not action.is_range:
            used.append(Use(action, action.elementary_actions, 0.0))
            continue
        match last_set.get(action.element):
            case Move(setpoint=setpoint, tap=tap):
                before = _position(action, setpoint, tap)
            case None:
                before = _Position(action.initial, action.initial_tap)
            case value if action.kind == "pst":
                before = _position(action, None, round(value))
            case value:
                before = _Position(value, None)
        if use := _use(action, before, move, case):
            used.append(use)
    return used


def _use(action: Action, before: _Position, move: Move, case: Case) -> Use | None:
    after = _position(action, move.setpoint, move.tap)
    steps = variation = None
    if action.kind != "pst":
        steps = 0
    elif before.tap is not None and after.tap is not None:
        steps = abs(after.tap - before.tap)
    if before.setpoint is not None and after.setpoint is not None:
        variation = abs(after.setpoint - before.setpoint)
    if variation is not None and (move.tap is None or steps is None):
        moved = variation > SAME_SETPOINT
    else:
        moved = _known(steps if action.kind == "pst" else None, action, "starting point", case) > 0
    return Use(action, steps, variation) if moved else None


def _known(size: float | None, action: Action, what: str, case: Case) -> float:
    if size is None:
        message = f"the network is needed for the {what} of `{action.id}`"
        raise InputError(error("needs-network", message, case.source, "give it with `--network`"))
    return size


def _groups(rule: model.Rule, case: Case) -> Collection[str | None]:
    """The groups that have an action which the rule counts, and those that its table lists."""
    if rule.per is None:
        return [None]
    grouped = [limit for limit in rule.limits if limit.per]
    found = {
        getattr(action, rule.per)
        for action in case.actions
        if action.tso not in rule.scope.excepted
        for limit in grouped
        if getattr(action, rule.per) in limit.bound.keys
        or any(selects(term.selector, action) for term in limit.terms)
    }
    return sorted(found - {None})


def _read(
    rule: model.Rule, state: State, group: str | None, window: list[Use], case: Case
) -> Reading | None:
    counted = [use for use in window if use.action.tso not in rule.scope.excepted]

    def reading(value: float, sense: str, bound: float, involved: Iterable[Use]) -> Reading:
        ids = tuple(dict.fromkeys(use.action.id for use in involved))
        return Reading(rule, state, group, value, sense, bound, ids)

    def limit_reading(limit: model.Limit) -> Reading | None:
        bound = limit.bound.of(group)
        if bound is None:
            return None
        value, involved = _measure(limit, _in_group(counted, limit.per, group), case)
        tolerance = _VARIATION_TOLERANCE if limit.is_variation else _ROUNDING
        return reading(value, limit.sense, float(bound), involved)._replace(tolerance=tolerance)

    match body := rule.body:
        case model.Limit():
            return limit_reading(body)
        case model.When(condition, consequence):
            met = limit_reading(condition)
            return limit_reading(consequence) if met and met.holds else None
        case model.Exclusive(actions):
            members = [use for use in counted if use.action.id in actions]
            return reading(len({use.action.id for use in members}), "<=", 1, members)
        case model.Together(actions):
            members = [use for use in counted if use.action.id in actions]
            if not members:
                return None
            exempt = sum(a.id in actions and a.tso in rule.scope.excepted for a in case.actions)
            return reading(
                len({use.action.id for use in members}), ">=", len(actions) - exempt, members
            )
        case model.Requires(action, required):
            askers = [use for use in counted if action.matches(use.action.id)]
            given = {use.action.id: use for use in window if use.action.id in required}
            involved = [*askers, *given.values()]
            return reading(len(given), ">=", len(required), involved) if askers else None
        case model.Forbid(selector):
            members = [use for use in counted if selects(selector, use.action)]
            return reading(len(members), "<=", 0, members)
        case model.MinMove(amount, unit, selector):
            sizes = [
                (_size(use, "steps" if unit == "taps" else "variation", case), use)
                for use in counted
                if (use.action.kind == "pst" if unit == "taps" else use.action.is_range)
                and selects(selector, use.action)
            ]
            if not sizes:
                return None
            shortest = min(size for size, _ in sizes)
            short = [use for size, use in sizes if size < amount.value or size == shortest]
            found = reading(shortest, ">=", float(amount.value), short)
            return found._replace(tolerance=_VARIATION_TOLERANCE)
        case _:
            assert_never(body)


def _in_group(counted: list[Use], per: Field | None, group: str | None) -> list[Use]:
    return [use for use in counted if per is None or getattr(use.action, per) == group]


def _measure(limit: model.Limit, counted: list[Use], case: Case) -> tuple[float, list[Use]]:
    total = 0.0
    involved: list[Use] = []
    for term in limit.terms:
        selected = [use for use in counted if selects(term.selector, use.action)]
        if term.quantity == "tsos":
            selected = [use for use in selected if use.action.tso is not None]
            total += float(term.factor * len({use.action.tso for use in selected}))
        else:
            selected = [use for use in selected if _size(use, term.quantity, case) > 0]
            total += float(term.factor) * sum(_size(use, term.quantity, case) for use in selected)
        involved += selected
    return total, involved


def _size(use: Use, quantity: str, case: Case) -> float:
    if quantity == "count":
        return 1
    return _known(
        use.steps if quantity == "steps" else use.variation, use.action, "tap table", case
    )
