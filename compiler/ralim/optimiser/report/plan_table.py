"""A plan as the rows of a table, for the terminal and the report alike."""

from __future__ import annotations

from ralim.optimiser.grid.situation import Course
from ralim.optimiser.search.solution import Solution

PLAN_HEADINGS = ("instant", "contingency", "action", "TSO", "move")


def plan_rows(solution: Solution) -> list[tuple[str, ...]]:
    case = solution.case
    rows: list[tuple[str, ...]] = []
    course = Course(case, solution.plan)
    for move in solution.plan:
        action, state = case.actions_by_id[move.action], move.state
        before = dict(course.at(state, before=state.instant).positions).get(action.element)
        if not action.is_range:
            change = "applied"
        elif move.tap is not None:
            change = f"tap {action.initial_tap if before is None else round(before)} to {move.tap}"
        else:
            unit = "degrees" if action.kind == "pst" else "MW"
            start = action.initial if before is None or action.taps else before
            change = f"{start or 0:.1f} to {move.setpoint or 0:.1f} {unit}"
        rows.append((state.instant, state.contingency or "", action.id, action.tso or "", change))
    return rows
