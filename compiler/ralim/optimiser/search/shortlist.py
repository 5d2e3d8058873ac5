"""The network actions worth a place in the next MILP, and how each would change the flows.

A MILP with every action would be too slow. So the DC model estimates what each does, alone, to
the few tightest CNECs, and those that relieve them most are kept. Actions that the plan has, or
that a rule may ask for, are always kept. The range actions are thinned out in the same way.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from ralim.case import Pair, State
from ralim.milp import Floats
from ralim.optimiser.grid.dc_flows import Step
from ralim.optimiser.grid.situation import Timeline
from ralim.optimiser.grid.switching import NoEffect
from ralim.optimiser.model.context import Context
from ralim.optimiser.model.perimeter_model import Candidates
from ralim.optimiser.problem.perimeter import Perimeter
from ralim.optimiser.search.legal_topologies import LegalTopologies
from ralim.plan import Plan

_TIGHTEST_ROWS = 4
_TIGHT_ROWS = 16
# A smaller relief, in MW or A, is rounding.
_LEAST_RELIEF = 0.01


class Shortlist:
    """For one plan in one perimeter."""

    def __init__(
        self, context: Context, topologies: LegalTopologies, perimeter: Perimeter, plan: Plan
    ) -> None:
        self._context, self._topologies, self._grid = context, topologies, context.grid
        self._perimeter, self._plan = perimeter, plan
        self._timeline = context.grid.timeline(plan)
        self._order = {instant: n for n, instant in enumerate(context.case.instant_kinds)}
        self._taken = {
            Pair(move.action, move.state)
            for move in plan
            if move.state in perimeter.optimised and context.problem.is_switching(move)
        }
        barred = context.availability.untriggered(self._timeline, perimeter.optimised)
        self._offered = [
            pair
            for pair in topologies.offered(perimeter.optimised)
            if pair in self._taken or pair not in barred
        ]

    def candidates(self, everything: bool = False) -> Candidates:
        """Return the actions that are taken, those that a rule may ask for, and those that most
        relieve the tightest CNECs. None of them cuts off a load alone, unless that is allowed."""
        tightest = self._tightest[:_TIGHTEST_ROWS]
        steps: dict[Pair, Step] = {}
        for pair in self._offered:
            is_kept = everything or pair in self._taken or self._topologies.is_wanted(pair)
            may_relieve = any(self._reaches(pair, state) for state, _ in tightest)
            if (is_kept or may_relieve) and (step := self._step(pair)):
                steps[pair] = step
        kept = [p for p in steps if everything or p in self._taken or self._topologies.is_wanted(p)]
        pairs = list(dict.fromkeys([*kept, *self._most_relieving(steps, tightest)]))
        states = [state for state in self._perimeter.monitored if state in self._grid.thresholds]
        changes = {state: self._flow_changes(state, pairs, steps) for state in states}
        is_usable = np.ones(len(pairs), dtype=bool)
        for columns in changes.values():
            is_usable &= ~np.isnan(columns).any(axis=0)
        # One that cuts something off alone may be sound beside one that a rule ties it to.
        is_usable |= np.array([self._topologies.is_wanted(pair) for pair in pairs], dtype=bool)
        pairs = [pair for pair, usable in zip(pairs, is_usable, strict=True) if usable]
        return Candidates(
            pairs,
            [pair in self._taken for pair in pairs],
            {state: np.nan_to_num(columns[:, is_usable]) for state, columns in changes.items()},
        )

    def range_actions(self, movable: set[Pair]) -> set[Pair]:
        """Return those that the plan moves, and in each state those that sway tight CNECs most.

        Groups and redispatch stay whole, since their members move together.
        """
        grid, actions = self._grid, self._context.case.actions_by_id
        moved = {move.action for move in self._plan}
        kept = {
            p
            for p in movable
            if p.action in moved or actions[p.action].group or actions[p.action].imbalance
        }
        if not self._tightest or self._topologies.wants_range_actions:
            return movable
        linearisations = grid.linearise(self._timeline.at(state) for state, _ in self._tightest)
        sway = sum(
            abs(linearisation.sensitivities[grid.thresholds[state].point[row]])
            for (state, row), linearisation in zip(self._tightest, linearisations, strict=True)
            if linearisation is not None
        ) + np.zeros(len(grid.elements))

        def reach(id: str) -> float:
            action = actions[id]
            return float(
                sway[grid.elements[action.element]]
                * ((action.maximum or 0) - (action.minimum or 0))
            )

        for state in self._perimeter.optimised:
            ids = sorted(pair.action for pair in movable - kept if pair.state == state)
            kept |= {
                Pair(id, state)
                for id in sorted(ids, key=reach, reverse=True)[
                    : self._context.effort.shortlisted_ranges
                ]
            }
        return kept

    def unseen_in_dc(self) -> list[Pair]:
        """Return the actions whose use the DC model does not show: shunts, those that free a
        range action, and those that make an island."""
        grid, unusable = self._grid, self._context.availability.unusable
        unseen = []
        for pair in self._offered:
            kinds = {change.what for change in grid.effects.changes[pair.action]}
            if pair in self._taken:
                continue
            is_invisible = "no_ac_emulation" in kinds or (
                "sections" in kinds and not grid.parameters.dc
            )
            if is_invisible or (self._context.problem.allows_islands and self._cuts_off(pair)):
                unseen.append(pair)
            elif "close" in kinds and (step := self._step(pair)):
                now = self._timeline.at(pair.state)
                actions = self._context.availability.range_actions(pair.state)
                idle = unusable.in_situation(actions, now)
                if idle and unusable.in_situation(actions, now._replace(after=step.end)) != idle:
                    unseen.append(pair)
        return unseen

    def _cuts_off(self, pair: Pair) -> bool:
        step, contingency = self._step(pair), pair.state.contingency
        cut_off = self._grid.connectivity.cut_off
        return step is not None and bool(cut_off(step.end.toggled, step.start.toggled, contingency))

    def _step(self, pair: Pair) -> Step | None:
        grid, start = self._grid, self._timeline.at(pair.state).after
        if any(change.what == "no_ac_emulation" for change in grid.effects.changes[pair.action]):
            return None
        try:
            if pair in self._taken:
                end = self._without(pair).at(pair.state).after
            else:
                end = grid.effects.apply(start, pair.action, lambda line: 0.0)
        except NoEffect:
            return None
        return grid.step(start, end)

    def _without(self, pair: Pair) -> Timeline:
        return self._grid.timeline(Plan([m for m in self._plan if (m.action, m.state) != pair]))

    def _reaches(self, pair: Pair, state: State) -> bool:
        instant, contingency = pair.state
        is_earlier = self._order[instant] <= self._order[state.instant]
        return is_earlier and contingency in (None, state.contingency)

    def _flow_changes(self, state: State, pairs: Sequence[Pair], steps: dict[Pair, Step]) -> Floats:
        reaching = [number for number, pair in enumerate(pairs) if self._reaches(pair, state)]
        changes = np.zeros((len(self._grid.monitoring.rows(state.contingency)), len(pairs)))
        changes[:, reaching] = self._grid.flow_changes(
            self._timeline.at(state),
            [steps[pairs[number]] for number in reaching],
            self._context.problem.allows_islands,
        )
        return changes

    @cached_property
    def _tightest(self) -> list[tuple[State, int]]:
        """The monitored rows below their allowance, and then those with the least margin."""
        grid, floors = self._grid, self._context.problem.mnec_floors
        states = [state for state in self._perimeter.monitored if state in grid.thresholds]
        rows: list[tuple[float, int, int]] = []
        for number, flows in enumerate(grid.flows(map(self._timeline.at, states))):
            if flows is not None:
                thresholds = grid.thresholds[states[number]]
                margins = thresholds.row_margins(flows)
                urgency = np.where(thresholds.optimized, margins, np.inf)
                urgency[margins < floors.get(states[number], -np.inf) - _LEAST_RELIEF] = -np.inf
                least = np.argsort(urgency, kind="stable")[:_TIGHT_ROWS].tolist()
                rows += [(urgency[row], number, row) for row in least if urgency[row] < np.inf]
        return [(states[number], row) for _, number, row in sorted(rows)[:_TIGHT_ROWS]]

    def _most_relieving(
        self, steps: dict[Pair, Step], tightest: Sequence[tuple[State, int]]
    ) -> list[Pair]:
        """Return the best action for each of the rows in turn, then the second best, and so on."""
        pairs = [pair for pair in steps if pair not in self._taken]
        changes = {state: self._flow_changes(state, pairs, steps) for state in dict(tightest)}
        rankings, most = [], self._context.effort.shortlisted
        for state, row in tightest:
            thresholds = self._grid.thresholds[state]
            relief = np.nan_to_num(
                -thresholds.direction[row] * changes[state][thresholds.point[row]]
            )
            order = np.argsort(-relief.round(6), kind="stable")[:most]
            rankings.append(order[relief[order] > _LEAST_RELIEF].tolist())
        ranked = sorted(
            (rank, turn, n) for turn, its in enumerate(rankings) for rank, n in enumerate(its)
        )
        return [pairs[number] for number in dict.fromkeys(n for _, _, n in ranked)][:most]
