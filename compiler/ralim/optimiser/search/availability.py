"""Which range actions the optimiser may move in a state, given the plan up to there."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from functools import cached_property

import numpy as np

from ralim.case import Action, Pair, State
from ralim.openrao.crac_schema import InjectionAction
from ralim.openrao.usage import Trigger
from ralim.optimiser.grid.elements import injection_setpoints
from ralim.optimiser.grid.situation import Course
from ralim.optimiser.search.problem import Problem
from ralim.plan import Plan

# The elements of an injection action may stand this far apart, in MW of set-point.
_SAME_START = 1.0


class Availability:
    def __init__(self, problem: Problem) -> None:
        self._problem, self._case, self._crac = problem, problem.case, problem.crac
        self._decided = [
            s
            for s in self._case.states
            if self._case.instant_kinds[s.instant] in ("preventive", "curative")
        ]
        self._ranges = [action for action in self._case.actions if action.is_range]

    @cached_property
    def immovable(self) -> dict[str, str]:
        """The actions that the optimiser leaves alone everywhere, and why."""
        return {a.id: reason for a in self._ranges if (reason := self._why_immovable(a))}

    @cached_property
    def emulating(self) -> set[Pair]:
        """HVDC actions in the states where their line follows the angles and not its set-point."""
        simulator, course = self._problem.grid.simulator, Course(self._case, self._problem.applied)
        lines = [action for action in self._ranges if action.kind == "hvdc"]
        return {
            p
            for p in self._pairs(lines)
            if simulator.is_emulating(self._element(p), course.at(p.state))
        }

    @cached_property
    def overridden(self) -> set[Pair]:
        """Injection actions from the state on where a network action sets one of their elements."""
        grid, course = self._problem.grid, Course(self._case, self._problem.applied)
        elements = {
            entry.id: set(map(grid.network.own, entry.network_element_ids_and_keys))
            for entry in self._crac.content.injection_range_actions
        }
        pairs = self._pairs(action for action in self._ranges if action.id in elements)
        return {
            p
            for p in pairs
            if elements[p.action] & grid.simulator.set_by_network_actions(course.at(p.state))
        }

    @cached_property
    def splits_groups(self) -> bool:
        """Whether a condition can take a member out of an aligned group, and so free the rest."""
        actions = self._case.actions_by_id
        return any(
            actions[p.action].group and p.state.contingency is not None for p in self.conditional
        )

    @cached_property
    def conditional(self) -> dict[Pair, list[Trigger]]:
        """The pairs that need a negative margin, and the flow CNECs or countries to look at."""
        usage = self._crac.usage
        return {
            pair: [
                trigger
                for trigger in usage[pair.action].triggers
                if trigger.where in (pair.state, pair.state.instant)
                and (trigger.cnec is None or trigger.cnec in self._cnec_numbers)
            ]
            for pair in self._pairs(action for action in self._ranges if usage[action.id].triggers)
            if not usage[pair.action].is_outright(pair.state)
        }

    @cached_property
    def never(self) -> frozenset[Pair]:
        """What no plan can make available. Preventive conditions are known from the start."""
        preventive = [self._case.preventive]
        return frozenset(
            [
                *self._pairs(action for action in self._ranges if action.id in self.immovable),
                *self.emulating,
                *self.overridden,
                *(pair for pair, triggers in self.conditional.items() if not triggers),
                *self.untriggered(Plan(), preventive),
            ]
        )

    def untriggered(self, plan: Plan, states: Iterable[State]) -> set[Pair]:
        """The pairs in these states whose condition this plan does not meet."""
        course, states = Course(self._case, plan), set(states)
        return {
            pair
            for pair, triggers in self.conditional.items()
            if pair.state in states
            and not any(self._is_met(t, pair.state, course) for t in triggers)
        }

    def is_legal(self, plan: Plan) -> bool:
        moves = set(plan) - set(self._problem.applied)
        pairs = {Pair(move.action, move.state) for move in moves}
        return not pairs & (self.never | self.untriggered(plan, {pair.state for pair in pairs}))

    def has_actions(self, state: State) -> bool:
        return self._case.instant_kinds[state.instant] in ("preventive", "curative") and any(
            self._case.is_available(action, state) and Pair(action.id, state) not in self.never
            for action in self._ranges
        )

    def watched_by(self, trigger: Trigger, state: State) -> Iterator[tuple[State, np.ndarray]]:
        """The states, and the rows in each, of which one needs a negative margin."""
        grid, cnecs = self._problem.grid, self._crac.content.flow_cnecs
        if trigger.cnec is not None:
            number = self._cnec_numbers[trigger.cnec]
            own = State(cnecs[number].instant, cnecs[number].contingency_id)
            if own in grid.thresholds:
                yield own, grid.thresholds[own].cnec == number
            return
        for each in self._perimeter(state):
            if each in grid.thresholds and trigger.contingency in (None, each.contingency):
                elements = (
                    cnecs[number].network_element_id for number in grid.thresholds[each].cnec
                )
                yield (
                    each,
                    np.array([trigger.country in grid.branches.countries(e) for e in elements]),
                )

    def _is_met(self, trigger: Trigger, state: State, course: Course) -> bool:
        grid = self._problem.grid
        watched = [(each, rows) for each, rows in self.watched_by(trigger, state) if rows.any()]
        flows = grid.flows(course.at(each, before=state.instant) for each, _ in watched)
        return any(
            flow is not None and (grid.thresholds[each].row_margins(flow)[rows] <= 0).any()
            for (each, rows), flow in zip(watched, flows, strict=True)
        )

    def _perimeter(self, state: State) -> list[State]:
        """As in OpenRAO: the states that this one is the last to reach with an action."""
        case = self._case
        if state.contingency is not None:
            later = [s for s in case.states if s.contingency == state.contingency]
            later = later[later.index(state) :]
            ends = [number for number, s in enumerate(later) if number and s in self._with_actions]
            return later[: min(ends, default=None)]
        return [s for s in case.states if not self._with_actions.intersection(case.history(s)[1:])]

    @cached_property
    def _with_actions(self) -> set[State]:
        case = self._case
        return {s for s in case.states[1:] if any(case.is_available(a, s) for a in case.actions)}

    @cached_property
    def _cnec_numbers(self) -> dict[str, int]:
        return {cnec.id: number for number, cnec in enumerate(self._crac.content.flow_cnecs)}

    def _pairs(self, actions: Iterable[Action]) -> Iterator[Pair]:
        return (
            Pair(a.id, s) for a in actions for s in self._decided if self._case.is_available(a, s)
        )

    def _element(self, pair: Pair) -> str:
        return self._case.actions_by_id[pair.action].element

    def _why_immovable(self, action: Action) -> str | None:
        entries = self._crac.entries
        entry = entries[action.id]
        if action.kind == "counter_trade":
            return "counter-trading is not optimised"
        if action.minimum is None or action.maximum is None:
            return "a range that is open at one end is not optimised"
        if not isinstance(entry, InjectionAction):
            return None
        network = self._problem.grid.network
        network.read_base()
        if np.ptp(injection_setpoints(entry, network)) > _SAME_START:
            return (
                "an injection action whose elements do not start in the ratio of its keys is not "
                "optimised"
            )
        touched: set[str] = set()
        for other in self._ranges[: self._ranges.index(action)]:
            if (
                isinstance(rival := entries[other.id], InjectionAction)
                and other.element != action.element
            ):
                touched |= rival.network_element_ids_and_keys.keys()
        if touched & entry.network_element_ids_and_keys.keys():
            return (
                "an injection action with an element that an earlier one sets in another way is "
                "not optimised"
            )
        return None
