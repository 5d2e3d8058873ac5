"""Where a plan is tight: the rows of its states' thresholds, by how near each is to binding."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ralim.data.case import State
from ralim.data.milp import Floats
from ralim.data.plan import Plan
from ralim.optimiser.grid.thresholds import Thresholds
from ralim.optimiser.problem.problem import Problem

# A smaller shortfall, in MW or A, is rounding.
_LEAST_SHORTFALL = 0.01


class TightRow(NamedTuple):
    state: State
    point: int
    direction: float
    is_on_loop_flow: bool


class TightRows:
    def __init__(self, problem: Problem, plan: Plan, states: Iterable[State]) -> None:
        grid = self._grid = problem.grid
        self.states = [state for state in states if state in grid.thresholds]
        tables = [np.zeros((7, 0))]
        for number, seen in enumerate(problem.predicted_flows(plan, self.states)):
            if seen is None:
                continue
            state = self.states[number]
            margins = problem.counted_margins(state, seen)
            tables.append(self._table(number, grid.thresholds[state], margins, np.inf))
            for limits in problem.soft_limits.get(state, ()):
                slack = limits.thresholds.row_margins(limits.limited(seen.flows, seen.zonal))
                tables.append(
                    self._table(number, limits.thresholds, np.inf, slack, limits.is_on_loop_flows)
                )
        # A limit is one direction of one point, whatever the state. Slack is to a soft limit.
        table = np.hstack(tables)
        self._state, self._limit, self._margin, self._slack = table[:4]
        self._rows = table[4:].T

    def tightest(self, count: int) -> list[TightRow]:
        """Return the rows that exceed a soft limit, then those with the least margin."""
        urgency = np.where(self._slack < -_LEAST_SHORTFALL, -np.inf, self._margin)
        last = np.partition(urgency, count)[count] if count < len(urgency) else np.inf
        near = np.flatnonzero((urgency <= last) & (urgency < np.inf))
        order = near[np.argsort(urgency[near], kind="stable")[:count]]
        return [
            TightRow(self.states[int(state)], int(point), direction, bool(is_on_loop_flow))
            for state, (point, direction, is_on_loop_flow) in zip(
                self._state[order], self._rows[order].tolist(), strict=True
            )
        ]

    def hardest_states(self) -> list[State]:
        """Return the state that is the worst for the tightest limit, then for the next, and so on.

        Most contingencies hardly change the flow on a tight line, so its worst state is enough.
        """
        above_the_worst = self._margin - self._margin.min(initial=1e9)
        slack = np.minimum(above_the_worst, self._slack).round(6)
        limits = (self._limit - self._limit.min(initial=0)).astype(np.intp)
        least = np.full(limits.max(initial=0) + 1, np.inf)
        np.minimum.at(least, limits, slack)
        worst = np.flatnonzero(slack == least[limits])
        order = worst[np.argsort(slack[worst], kind="stable")]
        firsts = np.sort(np.unique(limits[order], return_index=True)[1])
        return [self.states[int(n)] for n in dict.fromkeys(self._state[order[firsts]].tolist())]

    def _table(
        self,
        number: int,
        rows: Thresholds,
        margins: Floats | float,
        slack: Floats | float,
        is_on_loop_flows: bool = False,
    ) -> Floats:
        points = self._grid.monitoring.rows(self.states[number].contingency)[rows.point]
        limits = (1 + 2 * points + is_on_loop_flows) * rows.direction
        columns = number, limits, margins, slack, rows.point, rows.direction, is_on_loop_flows
        return np.array(np.broadcast_arrays(*columns), dtype=float)
