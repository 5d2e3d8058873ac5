"""The network actions worth a place in the next MILP, and how each would change the flows.

A MILP with every action would be too slow. So the DC model estimates what each does, alone, to
the few tightest CNECs, and those that relieve them most are kept. Actions that the plan has, or
that a rule may ask for, are always kept. The range actions are thinned out in the same way.
"""

from __future__ import annotations

from collections.abc import Mapping
from functools import cache, cached_property

import numpy as np

from ralim.data.case import Pair, State
from ralim.data.milp import Flags, Ints
from ralim.data.plan import Plan
from ralim.optimiser.grid.situation import Situation
from ralim.optimiser.grid.switching import NoEffect
from ralim.optimiser.model.context import Context
from ralim.optimiser.model.perimeter_model import OpenSwitchings
from ralim.optimiser.problem.perimeter import Perimeter
from ralim.optimiser.search.tight_rows import TightRow, TightRows
from ralim.optimiser.topologies.box_flows import BoxFlows, Reversals
from ralim.optimiser.topologies.boxes import Decisions
from ralim.optimiser.topologies.legal_topologies import LegalTopologies

_TIGHTEST_ROWS = 4
_TIGHT_ROWS = 16
# A smaller relief, in MW or A, is rounding.
_LEAST_RELIEF = 0.01


class Shortlist:
    """The shortlist around one plan in one perimeter."""

    def __init__(
        self, context: Context, topologies: LegalTopologies, perimeter: Perimeter, plan: Plan
    ) -> None:
        self._context, self._topologies, self._grid = context, topologies, context.grid
        self._perimeter, self._plan = perimeter, plan
        self._timeline = context.grid.timeline(plan)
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
        self._idle = cache(self._idle_range_actions)

    def candidates(self, everything: bool = False) -> OpenSwitchings:
        """Return the actions that are taken, those that a rule may ask for, and those that most
        relieve the tightest CNECs. None of them cuts off a load alone, unless that is allowed."""
        is_wanted = self._topologies.is_wanted
        kept = {p for p in self._offered if everything or p in self._taken or is_wanted(p)}
        kept.update(self._most_relieving())
        pairs = [pair for pair in self._offered if pair in kept]
        watched, rows = self._watched_states(), self._grid.monitoring.rows
        # A state that is not watched gets no points, so it is only checked for islands.
        points = {
            s: np.arange(len(rows(s.contingency)) * (s in watched)) for s in self._rows.states
        }
        changes, cuts_off = self._reversals(pairs, points)
        # An action that makes an island alone may not do so with one that a rule ties it to.
        usable = [
            n for n, p in enumerate(pairs) if not cuts_off[n] or p in self._taken or is_wanted(p)
        ]
        return OpenSwitchings(
            [pairs[number] for number in usable],
            [pairs[number] in self._taken for number in usable],
            {s: its.flows[usable].T for s, its in changes.items() if s in watched},
            {s: its.loop_flows[usable].T for s, its in changes.items() if s in watched},
        )

    def range_actions(self, movable: set[Pair]) -> set[Pair]:
        """Return the range actions that the plan moves, and each state's most effective ones.

        Groups and redispatch stay whole, since their members move together.
        """
        if not self._tightest or self._topologies.wants_range_actions:
            return movable
        grid, actions = self._grid, self._context.case.actions_by_id
        moved = {move.action for move in self._plan}
        kept = {
            p
            for p in movable
            if p.action in moved or actions[p.action].group or actions[p.action].imbalance
        }
        linearisations = grid.linearise(self._timeline.at(row.state) for row in self._tightest)
        sway = sum(
            abs(linearisation.sensitivities[row.point])
            for row, linearisation in zip(self._tightest, linearisations, strict=True)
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
        return [p for p in self._offered if p not in self._taken and self._is_unseen(p)]

    def _is_unseen(self, pair: Pair) -> bool:
        kinds = {change.what for change in self._grid.effects.changes[pair.action]}
        return (
            "no_ac_emulation" in kinds
            or ("sections" in kinds and not self._grid.parameters.dc)
            or ("close" in kinds and self._frees_a_range_action(pair))
            or (self._context.problem.allows_islands and self._cuts_off(pair))
        )

    def _cuts_off(self, pair: Pair) -> bool:
        now, then = self._timeline.at(pair.state), self._after(pair)
        cut_off = self._grid.connectivity.cut_off
        return bool(cut_off(then.after.toggled, now.after.toggled, now.contingency))

    def _frees_a_range_action(self, pair: Pair) -> bool:
        idle = self._idle(pair.state, self._timeline.at(pair.state))
        return bool(idle) and self._idle(pair.state, self._after(pair)) != idle

    def _idle_range_actions(self, state: State, situation: Situation) -> dict[str, str]:
        availability = self._context.availability
        return availability.unusable.in_situation(availability.range_actions(state), situation)

    def _after(self, pair: Pair) -> Situation:
        now = self._timeline.at(pair.state)
        try:
            return now._replace(after=self._grid.effects.apply(now.after, pair.action, lambda _: 0))
        except NoEffect:
            return now

    def _reversals(
        self, pairs: list[Pair], points: Mapping[State, Ints]
    ) -> tuple[dict[State, Reversals], Flags]:
        """Return `BoxFlows.reversals` at some points of some states, and the new pairs that
        make a forbidden island in any of those."""
        context, decisions, opened = self._context, Decisions(pairs, []), set(pairs)
        fixed = Plan([move for move in self._plan if (move.action, move.state) not in opened])
        changes, cuts_off = {}, np.zeros(len(pairs), dtype=bool)
        for state in points:
            flows = BoxFlows(context, decisions, state, fixed, self._plan)
            changes[state] = flows.reversals(points[state])
            cuts_off |= changes[state].cuts_off
        is_new = np.array([pair not in self._taken for pair in pairs], dtype=bool)
        return changes, cuts_off & is_new & (not context.problem.allows_islands)

    def _watched_states(self) -> set[State]:
        """Return the states whose flows the MILP holds. A step is later checked in all states."""
        most = self._context.effort.shortlisted_states
        if len(self._rows.states) <= most:
            return set(self._rows.states)
        return {*self._perimeter.optimised, *self._rows.hardest_states()[:most]}

    @cached_property
    def _rows(self) -> TightRows:
        return TightRows(self._context.problem, self._plan, self._perimeter.monitored)

    @cached_property
    def _tightest(self) -> list[TightRow]:
        return self._rows.tightest(_TIGHT_ROWS)

    def _most_relieving(self) -> list[Pair]:
        """Return the best action for each of the rows in turn, then the second best, and so on."""
        pairs, tightest = self._offered, self._tightest[:_TIGHTEST_ROWS]
        points = {s: [row.point for row in tightest if row.state == s] for s, *_ in tightest}
        changes, cuts_off = self._reversals(pairs, {s: np.array(its) for s, its in points.items()})
        is_new = ~cuts_off & np.array([pair not in self._taken for pair in pairs], dtype=bool)
        rankings, most = [], self._context.effort.shortlisted
        for state, point, direction, is_on_loop_flow in tightest:
            lines = changes[state].loop_flows if is_on_loop_flow else changes[state].flows
            relief = -direction * lines[:, points[state].index(point)] * is_new
            order = np.argsort(-relief.round(6), kind="stable")[:most]
            rankings.append(order[relief[order] > _LEAST_RELIEF].tolist())
        ranked = sorted(
            (rank, turn, n) for turn, its in enumerate(rankings) for rank, n in enumerate(its)
        )
        return [pairs[number] for number in dict.fromkeys(n for _, _, n in ranked)][:most]
