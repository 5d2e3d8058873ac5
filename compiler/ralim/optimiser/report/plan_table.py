"""One time's plan and a plan's redispatch as tables, for the terminal and the report alike."""

from __future__ import annotations

from ralim.optimiser.result.move_words import change_text, labelled
from ralim.optimiser.result.result import Result, TimeSolution
from ralim.optimiser.result.totals import totals_by_action, totals_by_tso

PLAN_HEADINGS = ("instant", "contingency", "action", "TSO", "move")
REDISPATCH_HEADINGS = ("redispatch", "TSO", "MWh up", "MWh down", "cost")


def plan_rows(time: TimeSolution) -> list[tuple[str, ...]]:
    rows: list[tuple[str, ...]] = []
    for shift in time.shifts:
        action, (instant, contingency) = shift.action, shift.move.state
        label = labelled(action.id, time.names.get(action.id))
        rows.append((instant, contingency or "", label, action.tso or "", change_text(time, shift)))
    return rows


def redispatch_rows(result: Result) -> list[tuple[str, ...]]:
    """Return a row for each unit, and then one for each TSO."""
    return [
        (
            labelled(total.action, total.name) if total.action else "all units",
            total.tso or "",
            f"{total.up:.1f}",
            f"{total.down:.1f}",
            f"{total.cost:.2f}",
        )
        for total in (*totals_by_action(result, "injection"), *totals_by_tso(result, "injection"))
    ]
