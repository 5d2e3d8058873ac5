"""Holding the flows that the search went by against OpenLoadFlow's, in every state of a plan."""

from __future__ import annotations

import math

import numpy as np

from ralim.optimiser.grid.dc_flows import SAME_FLOW
from ralim.optimiser.search.objective import Score
from ralim.optimiser.search.problem import Problem
from ralim.plan import Plan

# OpenLoadFlow may leave this many MW on the slack bus, wherever a switching has put that.
_SLACK_MISMATCH = 1.0


def disproved_contingencies(problem: Problem, plan: Plan, score: Score) -> set[str | None]:
    """Return the contingencies, with None for no contingency, whose flows were mispredicted.

    On a large grid a search on load flows is slow, so a small error is let stand there unless
    it could turn the sign of the worst margin. The margin that is reported is never a prediction.
    """
    grid, states = problem.grid, problem.cnec_states
    situations = problem.situations(plan, states)
    tolerance = SAME_FLOW
    if grid.is_large and abs(score.margin) > _SLACK_MISMATCH:
        tolerance = _SLACK_MISMATCH
    real_flows = grid.real_flows(situations)
    disproved: set[str | None] = set()
    for state, predicted, real in zip(states, grid.flows(situations), real_flows, strict=True):
        error = 0.0 if predicted is None and real is None else math.inf
        if predicted is not None and real is not None:
            error = float(np.abs(predicted - real).max(initial=0))
        if error > tolerance and grid.is_linear(state.contingency):
            disproved.add(state.contingency)
    return disproved
