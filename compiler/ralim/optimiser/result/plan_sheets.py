"""A plan as a table that ralim reads again: a CSV file, or a workbook with two more sheets."""

from __future__ import annotations

import json
from collections.abc import Iterator, Sequence
from pathlib import Path

from ralim.base.diagnostics import InputError, error
from ralim.base.files import PathLike, write_whole
from ralim.data.case import Pair
from ralim.data.plan import Move
from ralim.data.workbook import Page, is_workbook, write_pages
from ralim.ir.table_file import as_csv
from ralim.optimiser.result.move_words import standing_text
from ralim.optimiser.result.past import as_a_whole, orders_of
from ralim.optimiser.result.result import Result, TimeSolution
from ralim.optimiser.result.time_words import time_labels
from ralim.optimiser.result.timeline import CHANGE_HEADINGS, change_rows
from ralim.optimiser.result.totals import Bill, Total, bills_of, totals_by_action, totals_by_tso
from ralim.plans.table import NOTE_COLUMNS, PLAN_SHEET, READ_COLUMNS

_Row = dict[str, str | float | None]
_TOTALS = ("uses", "mwh_up", "mwh_down", "cost")


def check_table_name(path: PathLike) -> None:
    if Path(path).suffix.lower() not in (".csv", ".xlsx"):
        message = "a plan table is written as `.csv` or `.xlsx`"
        raise InputError(error("bad-call", message, str(path), "end it in one of the two"))


def write_plan_table(path: PathLike, result: Result) -> None:
    check_table_name(path)
    if not result.has_plan:
        message = f"there is no plan to write, since the status is `{result.status}`"
        raise InputError(error("bad-call", message, str(path)))
    plan = _plan_page(result)
    if is_workbook(path):
        write_pages(path, [plan, _changes_page(result), _totals_page(result)])
    else:
        write_whole(path, as_csv(plan.headings, plan.rows))


def _plan_page(result: Result) -> Page:
    unbilled: list[list[Bill]] = [[]] * result.day.elapsed
    rows = [
        {"time": time.time.isoformat(), **row}
        for time, bills in zip(
            as_a_whole(result).times, [*unbilled, *bills_of(result)], strict=True
        )
        for row in list(_rows(time, bills)) or [{}] * (not result.day.is_one_case)
    ]
    needless = {
        "time": result.day.is_one_case,
        "held_flows": not any(row.get("held_flows") for row in rows),
    }
    headings = [name for name in (*READ_COLUMNS, *NOTE_COLUMNS) if not needless.get(name)]
    cells = [["" if (cell := row.get(name)) is None else cell for name in headings] for row in rows]
    return Page(PLAN_SHEET, headings, cells)


def _rows(time: TimeSolution, bills: Sequence[Bill]) -> Iterator[_Row]:
    billed = {bill.shift.move: bill for bill in bills}
    for move in time.plan:
        row = _use(time, Pair(move.action, move.state)) | _position(time, move)
        if bill := billed.get(move):
            megawatt_hours = None if bill.energy is None else round(abs(bill.energy), 3)
            change = standing_text(time, bill.shift)
            row |= {"change": change, "mwh": megawatt_hours, "cost": round(bill.cost, 2) + 0.0}
        yield row
    made = {Pair(move.action, move.state) for move in time.plan}
    for move, status in orders_of(time):
        if (pair := Pair(move.action, move.state)) not in made:
            yield _use(time, pair) | (_position(time, move) if status == "ordered" else {})


def _use(time: TimeSolution, pair: Pair) -> _Row:
    action, (instant, contingency) = time.case.actions_by_id[pair.action], pair.state
    is_automaton = time.case.instant_kinds[instant] == "auto"
    return {
        "action": action.id,
        "instant": None if contingency is None else instant,
        "contingency": contingency,
        "status": None if is_automaton else time.statuses.get(pair),
        "name": time.names.get(action.id),
        "tso": action.tso,
    }


def _position(time: TimeSolution, move: Move) -> _Row:
    """A PST gets its tap alone, so that one cell is to be edited."""
    action = time.case.actions_by_id[move.action]
    if not action.is_range:
        flows = move._held_flows
        return {"held_flows": json.dumps(dict(flows), ensure_ascii=False) if flows else None}
    if move.tap is not None:
        return {"tap": move.tap, "initial": action.initial_tap}
    return {"setpoint": move.setpoint, "initial": action.initial}


def _changes_page(result: Result) -> Page:
    rows = change_rows(result, repeats_time=True)
    first = 1 if result.day.is_one_case else 0
    return Page("Changes", CHANGE_HEADINGS[first:], [row[first:] for row in rows], is_locked=True)


def _totals_page(result: Result) -> Page:
    def cells(total: Total) -> list[str | float]:
        amounts = round(total.up, 3), round(total.down, 3), round(total.cost, 2) + 0.0
        return [total.action or "", total.name or "", total.tso or "", total.uses, *amounts]

    rows = [
        *(["action", *cells(total)] for total in totals_by_action(result)),
        *(["TSO", *cells(total)] for total in totals_by_tso(result)),
    ]
    heading = "total of"
    if result.day.elapsed:
        heading += f" (from {time_labels(result.day)[result.times[0].time]}, without the past)"
    return Page("Totals", (heading, "action", "name", "tso", *_TOTALS), rows, is_locked=True)
