"""One grid, its CRAC and what the user has fixed, and the margins of any plan on it."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence
from copy import copy
from functools import cached_property
from typing import NamedTuple

from ralim.data.case import SAME_SETPOINT, Action, State
from ralim.data.milp import Floats
from ralim.data.plan import NO_MOVES, Move, Plan
from ralim.optimiser.grid.model import Grid
from ralim.optimiser.grid.situation import Situation, Timeline
from ralim.optimiser.grid.thresholds import Thresholds
from ralim.optimiser.grid.zonal_ptdfs import Zonal
from ralim.optimiser.problem.counted_margins import StateFlows, counted, excusable_rows, relative
from ralim.optimiser.problem.objective import UNLIMITED, Objective, Outcome, Prices, Score
from ralim.optimiser.problem.soft_limits import SoftLimits, soft_limits_of


class Shift(NamedTuple):
    """A move, and where its element stood before it. Both ends are 0 for a network action."""

    move: Move
    action: Action
    #: In taps for a PST, in MW otherwise.
    start: float
    end: float
    #: In degrees or MW.
    variation: float

    def price(self, prices: Prices) -> float:
        rate = prices.up if self.end > self.start else prices.down
        return prices.use + rate * abs(self.end - self.start)


class _Worst(NamedTuple):
    """The least margin so far, and its CNEC's place in the CRAC."""

    margin: float = math.inf
    cnec: int | None = None

    def after(self, rows: Thresholds, margins: Floats) -> _Worst:
        least = float(margins.min())
        is_lower = least < self.margin - 1e-9
        return _Worst(least, int(rows.cnec[margins.argmin()])) if is_lower else self


class Problem:
    def __init__(
        self,
        grid: Grid,
        applied: Plan = NO_MOVES,
        simulates_automatons: bool = False,
        allows_islands: bool = False,
    ) -> None:
        self.grid, self.case, self.crac, self.applied = grid, grid.case, grid.crac, applied
        self.parameters = grid.parameters
        self.simulates_automatons, self.allows_islands = simulates_automatons, allows_islands
        self._applied = set(applied)
        #: The states that have CNECs.
        self.cnec_states = [state for state in self.case.states if state in grid.thresholds]
        #: False where every optimised CNEC counts, whatever the parameter file says.
        self.may_excuse = True
        self.excusable = excusable_rows(grid) if self.parameters.excuses_tsos else {}

    @property
    def has_plain_margins(self) -> bool:
        """Whether the objective counts the margin of each optimised CNEC as it is."""
        return not (self.parameters.is_relative or self.excusable)

    @cached_property
    def soft_limits(self) -> dict[State, list[SoftLimits]]:
        return soft_limits_of(self.grid)

    @cached_property
    def without_excuses(self) -> Problem:
        if not self.excusable:
            return self
        problem = copy(self)
        problem.may_excuse, problem.excusable = False, {}
        return problem

    def linearised_at(self, plan: Plan) -> Problem:
        """Return the same problem with flows that are linear around the plan's."""
        problem = copy(self)
        problem.soft_limits = self.soft_limits  # they still come from load flows
        problem.grid = self.grid.frozen_at(self.scored_situations(plan, self.cnec_states))
        return problem

    def is_chosen(self, move: Move) -> bool:
        """Tell whether a move is the search's own: neither applied nor an automaton's."""
        return self.case.instant_kinds[move.state.instant] != "auto" and move not in self._applied

    def is_switching(self, move: Move) -> bool:
        """Tell whether a move is a network action that the search chose."""
        return not self.case.actions_by_id[move.action].is_range and self.is_chosen(move)

    def situations(self, plan: Plan, states: Iterable[State]) -> list[Situation]:
        """Return the situation of each of these states that has CNECs."""
        timeline = self.grid.timeline(plan)
        return [timeline.at(state) for state in states if state in self.grid.thresholds]

    def before_curative(self, timeline: Timeline, state: State) -> Situation:
        """Return a curative state's situation before all curative actions."""
        kinds = self.case.instant_kinds
        return timeline.before(state, next(id for id in kinds if kinds[id] == "curative"))

    def scored_situations(self, plan: Plan, states: Sequence[State]) -> list[Situation]:
        """Return the states' situations, and then those by which their CNECs may be excused."""
        timeline = self.grid.timeline(plan)
        earlier = (self.before_curative(timeline, s) for s in states if s in self.excusable)
        return [*self.situations(plan, states), *earlier]

    def flows_by_state(
        self,
        states: Sequence[State],
        flows: Sequence[Floats | None],
        zonal: Sequence[Zonal | None],
    ) -> list[StateFlows | None]:
        """Sort the results of `scored_situations` by state. None is a state that fails."""
        found = [
            None if own is None or its is None else StateFlows(own, its)
            for own, its in zip(flows, zonal, strict=True)
        ]
        earlier = dict(zip(filter(self.excusable.get, states), found[len(states) :], strict=True))
        return [
            own._replace(earlier=earlier[state]) if own and state in earlier else own
            for state, own in zip(states, found, strict=False)
        ]

    def predicted_flows(self, plan: Plan, states: Sequence[State]) -> list[StateFlows | None]:
        """Return the flows that the search goes by, in states that have CNECs."""
        grid, situations = self.grid, self.scored_situations(plan, states)
        return self.flows_by_state(states, grid.flows(situations), grid.zonal(situations))

    def confirmed_flows(self, plan: Plan) -> list[StateFlows | None]:
        """Return OpenLoadFlow's flows in each of `cnec_states`."""
        grid, states = self.grid, self.cnec_states
        situations = self.scored_situations(plan, states)
        return self.flows_by_state(states, grid.real_flows(situations), grid.real_zonal(situations))

    def counted_margins(self, state: State, seen: StateFlows) -> Floats:
        """Return each row's margin as the objective counts it, or infinity if it does not."""
        rows = self.grid.thresholds[state]
        now, earlier = (
            None if its is None else relative(rows, rows.row_margins(its.flows), its.zonal)
            for its in (seen, seen.earlier)
        )
        assert now is not None
        return counted(rows, now, self.excusable.get(state), earlier)

    def score(
        self, plan: Plan, objective: Objective, states: Iterable[State], target: float = math.inf
    ) -> Score:
        """Return the plan's score over some states, by the flows that the search goes by."""
        states = [state for state in states if state in self.grid.thresholds]
        return self.score_flows(plan, objective, states, self.predicted_flows(plan, states), target)

    def confirmed_score(self, plan: Plan, objective: Objective, until: str | None = None) -> Score:
        """Return the plan's score by OpenLoadFlow's flows, with the moves up to an instant.

        As in OpenRAO's results, no CNEC is excused before the curative instants.
        """
        order = list(self.case.instant_kinds)
        if until is not None:
            plan = Plan([m for m in plan if order.index(m.state.instant) <= order.index(until)])
        flows = self.confirmed_flows(plan)
        if until is not None and self.case.instant_kinds[until] != "curative":
            flows = [each and each._replace(earlier=None) for each in flows]
        return self.score_flows(plan, objective, self.cnec_states, flows)

    def score_flows(
        self,
        plan: Plan,
        objective: Objective,
        states: Sequence[State],
        flows: Sequence[StateFlows | None],
        target: float = math.inf,
    ) -> Score:
        worst = plain = _Worst()
        soft_cost, loop_flow_cost, failed = 0.0, 0.0, []
        for state, seen in zip(states, flows, strict=True):
            if seen is None:
                failed.append(state)
                continue
            rows = self.grid.thresholds[state]
            plain = plain.after(rows, counted(rows, rows.row_margins(seen.flows), None, None))
            if not self.has_plain_margins:
                worst = worst.after(rows, self.counted_margins(state, seen))
            for limits in self.soft_limits.get(state, ()):
                margins = limits.thresholds.row_margins(limits.limited(seen.flows, seen.zonal))
                soft_cost += (paid := float(limits.paid(margins)))
                loop_flow_cost += paid * limits.is_on_loop_flows
        margin, limiting = plain if self.has_plain_margins else worst
        spending = self.spending(plan, objective)
        value = objective.margin_value(margin, target) - spending - soft_cost
        return Score(
            value, margin, soft_cost, spending, tuple(failed), limiting, loop_flow_cost, *plain
        )

    def outcome(self, plan: Plan, score: Score, objective: Objective) -> Outcome:
        """Return what a plan with this score in all states adds to a day."""
        value = min(score.value, UNLIMITED - score.mnec_cost) + self.uncounted(plan, objective)
        return Outcome(plan, value, score.margin, score.mnec_cost, len(score.failed))

    def uncounted(self, plan: Plan, objective: Objective) -> float:
        """Return the spending on the preventive uses, if a day counts their changes instead."""
        if not objective.counts_changes:
            return 0.0
        return self.spending(Plan([m for m in plan if m.state.contingency is None]), objective)

    def spending(self, plan: Plan, objective: Objective) -> float:
        if not objective.has_prices:
            return 0.0
        return sum(shift.price(objective.prices(shift.action)) for shift in self.shifts(plan))

    def shifts(self, plan: Plan, timeline: Timeline | None = None) -> Iterator[Shift]:
        """Yield the plan's moves that are uses: none that leaves the network as it was given."""
        timeline = timeline or self.grid.timeline(plan)
        for move in plan:
            action = self.case.actions_by_id[move.action]
            if not action.is_range:
                if not (action._is_in_place and move.state == self.case.preventive):
                    yield Shift(move, action, 0.0, 0.0, 0.0)
            elif action.element in self.grid.elements:
                _, *ends = timeline.step_of(move)
                first, last = (self.position(action, situation) for situation in ends)
                if abs(last - first) > SAME_SETPOINT:
                    taps = action.taps
                    size = taps[round(last)] - taps[round(first)] if taps else last - first
                    yield Shift(move, action, first, last, abs(size))

    def position(self, action: Action, situation: Situation) -> float:
        """Return the tap of a PST's element, or the set-point of another range action's."""
        for element, position in situation.after.positions:
            if element == action.element:
                return position
        return (action.initial_tap if action.taps else action.initial) or 0.0
