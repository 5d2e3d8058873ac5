"""A plan's tightest relative margins and loop flows, with what they are made of."""

from __future__ import annotations

import heapq
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ralim.data.case import State
from ralim.data.milp import Floats, Ints
from ralim.data.plan import Plan
from ralim.optimiser.grid.thresholds import Thresholds
from ralim.optimiser.problem.counted_margins import StateFlows
from ralim.optimiser.problem.problem import Problem

#: So many CNECs are kept for each time, and shown.
MOST_READINGS = 8


class RelativeMargin(NamedTuple):
    cnec: str
    relative_margin: float
    margin: float
    ptdf_sum: float


class LoopFlow(NamedTuple):
    cnec: str
    loop_flow: float
    allowed: float
    commercial_flow: float

    @property
    def room(self) -> float:
        return self.allowed - abs(self.loop_flow)


def relative_margins(problem: Problem, plan: Plan) -> tuple[RelativeMargin, ...]:
    """Return the lowest first, of those that the objective counts."""
    found, cnecs = [], problem.crac.content.flow_cnecs
    for state, seen in _confirmed(problem, plan) if problem.parameters.is_relative else ():
        rows, counted = problem.grid.thresholds[state], problem.counted_margins(state, seen)
        margins, sums = rows.row_margins(seen.flows), np.asarray(seen.zonal.sums)[rows.point]
        found += [
            RelativeMargin(cnecs[rows.cnec[n]].id, *(float(a[n]) for a in (counted, margins, sums)))
            for n in _tightest(rows, counted)
        ]
    return tuple(heapq.nsmallest(MOST_READINGS, found, key=lambda each: each.relative_margin))


def loop_flows(problem: Problem, plan: Plan) -> tuple[LoopFlow, ...]:
    """Return those with the least room first, of the CNECs that are limited."""
    found, cnecs = [], problem.crac.content.flow_cnecs
    for state, seen in _confirmed(problem, plan) if problem.parameters.limits_loop_flows else ():
        for limits in (its for its in problem.soft_limits.get(state, ()) if its.is_on_loop_flows):
            rows, own = limits.thresholds, limits.limited(seen.flows, seen.zonal)
            columns = own[rows.point], rows.limit, (seen.flows - own)[rows.point]
            found += [
                LoopFlow(cnecs[rows.cnec[n]].id, *(float(column[n]) for column in columns))
                for n in _tightest(rows, rows.row_margins(own))
            ]
    return tuple(heapq.nsmallest(MOST_READINGS, found, key=lambda each: each.room))


def _confirmed(problem: Problem, plan: Plan) -> Iterator[tuple[State, StateFlows]]:
    pairs = zip(problem.cnec_states, problem.confirmed_flows(plan), strict=True)
    return ((state, seen) for state, seen in pairs if seen is not None)


def _tightest(rows: Thresholds, margins: Floats) -> Ints:
    """Return the worst row of each of the tightest CNECs."""
    order = np.argsort(margins, kind="stable")
    order = order[np.sort(np.unique(rows.cnec[order], return_index=True)[1])][:MOST_READINGS]
    return np.asarray(order[np.isfinite(margins[order])])
