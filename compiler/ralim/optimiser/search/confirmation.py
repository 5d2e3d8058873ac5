"""Load flows that confirm what the sensitivities foretold, or disprove it."""

from __future__ import annotations

import numpy as np

from ralim.optimiser.grid.situation import Course
from ralim.optimiser.search.problem import Problem, Score
from ralim.plan import Plan

# Up to this many network elements times states, every state gets its load flow.
_CONFIRM_ALL = 100_000
_SAME_FLOW = 0.005


def disproved(problem: Problem, plan: Plan, score: Score) -> set[str | None]:
    """The contingencies, or None for the preventive state, whose flows are not linear.

    PSTs, and outages that leave the grid whole, are linear in DC. So on a large grid the
    limiting state stands for all the states that have nothing else.
    """
    grid, course = problem.grid, Course(problem.case, plan)
    shifters = {action.element for action in problem.case.actions if action.kind == "pst"}
    is_small = len(grid.network.types) * len(problem.watched) <= _CONFIRM_ALL
    found: set[str | None] = set()
    for state in problem.watched:
        if not grid.is_linear(state.contingency) or state.contingency in found:
            continue
        situation = course.at(state)
        (tangent,) = grid.linearise([situation])
        if tangent is None:
            found.add(state.contingency)
        elif (
            is_small
            or not tangent.is_sure
            or not shifters.issuperset(element for element, _ in situation.positions)
            or score.limiting in grid.thresholds[state].cnec
        ):
            real, foretold = grid.load_flow(situation), tangent.flows(grid.setpoints(situation))
            if real is None or np.abs(foretold - real).max() > _SAME_FLOW:
                found.add(state.contingency)
                if not is_small and score.limiting in grid.thresholds[state].cnec:
                    return {each.contingency for each in problem.watched}  # it stood for them all
    return found
