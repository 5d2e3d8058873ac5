"""Reading a plan table, which has a row for each use of an action at a time."""

from __future__ import annotations

import os
import re
from collections.abc import Iterator
from dataclasses import replace
from difflib import get_close_matches
from functools import partial
from pathlib import Path
from typing import Annotated

import msgspec

from ralim.base.diagnostics import Diagnostic, InputError, Span, did_you_mean, error, warning
from ralim.base.files import PathLike
from ralim.data.agreement import USE_STATUSES, UseStatus
from ralim.data.case import State
from ralim.data.plan import Move, holding
from ralim.data.workbook import Cell, is_workbook, read_worksheet
from ralim.ir.spelling import folded, skeleton
from ralim.ir.table_file import (
    TableRow,
    check_values,
    csv_rows,
    decimal_marks,
    file_mark,
    number_in,
    table_fault,
    worksheet_rows,
)
from ralim.plans.written import GivenUse, WrittenRow

#: The columns that are read. A plan that ends no AC emulation has no `held_flows`.
READ_COLUMNS = (
    "time",
    "action",
    "instant",
    "contingency",
    "tap",
    "setpoint",
    "status",
    "initial",
    "held_flows",
)
#: The columns that are written for people, and ignored on the way in.
NOTE_COLUMNS = ("name", "tso", "change", "mwh", "cost")
PLAN_SHEET = "Plan"

_NUMBER_COLUMNS = ("tap", "setpoint", "initial")
_BY_SKELETON = {skeleton(name): name for name in (*READ_COLUMNS, *NOTE_COLUMNS)}
_UNIT_IN_HEADING = re.compile(r"[\s_,]*[(\[]?\bmw[)\]]?\Z|_mw\Z")
_UNIT_IN_CELL = re.compile(r"(?<=[0-9])\s*mw\Z", re.IGNORECASE)
_HELD_FLOWS = dict[str, Annotated[float, msgspec.Meta(ge=-1e9, le=1e9)]]


def is_table_name(path: PathLike) -> bool:
    """A folder that exists is none, whatever its name."""
    is_named_so = is_workbook(path) or Path(path).suffix.lower() in (".csv", ".tsv")
    return is_named_so and not os.path.isdir(path)  # noqa: PTH112 - it never raises


class PlanTable:
    def __init__(self, path: PathLike) -> None:
        rows, delimiter = (
            (_workbook_rows(path), "") if is_workbook(path) else csv_rows(path, "action")
        )
        if not rows:
            help = "a plan has a header such as `time,action,tap`; `solve -o plan.csv` writes one"
            raise table_fault("this table has no column `action`", os.fspath(path), help)
        self._header, self._delimiter = rows[0], delimiter
        self.warnings: list[Diagnostic] = []
        self._positions = self._find_columns()
        headings = [cell.text for cell in self._header.cells]
        self._rows = [row for row in rows[1:] if [cell.text for cell in row.cells] != headings]
        numbers = {
            name: [self._number_cell(row, name) for row in self._rows] for name in _NUMBER_COLUMNS
        }
        suggested = {"": "", ";": ","}.get(delimiter, ".")
        self._mark = file_mark((cell for each in numbers.values() for cell in each), suggested)
        self._shown = {
            name: decimal_marks({cell.text for cell in each if cell.number is None})
            for name, each in numbers.items()
        }

    def rows(self) -> Iterator[WrittenRow]:
        """Yield each row that has a time or a use."""
        width = max(n for n, cell in enumerate(self._header.cells, 1) if cell.text)
        for row in self._rows:
            if any(cell.text for cell in row.cells[width:]):
                message = f"this row has more cells than the {width} of the header"
                help = f"put quotes around a cell that holds a `{self._delimiter}`"
                raise table_fault(message, row.span, help)
            cells = {name: self._cell(row, name) for name in READ_COLUMNS}
            check_values(cells.values(), row.span)
            time, placed = cells.pop("time"), partial(replace, at=row.span)
            if cells["action"].text:
                yield WrittenRow(time, self._use(row), placed)
            elif filled := [name for name, cell in cells.items() if cell.text and name != "status"]:
                message = f"this row has no action, and yet its `{filled[0]}` is filled in"
                raise _fault(message, row.span, "name the action, or delete the row")
            elif time.text:
                yield WrittenRow(time, None, placed)

    def _use(self, row: TableRow) -> GivenUse:
        action, instant, contingency = (
            self._cell(row, name).text for name in ("action", "instant", "contingency")
        )
        tap, setpoint, initial = (self._number(row, name) for name in _NUMBER_COLUMNS)
        for name, number in (("tap", tap), ("initial", initial)) if tap is not None else ():
            if number is not None and not number.is_integer():
                message = f"a tap is a whole number, and `{name}` is {number:g}"
                raise _fault(message, row.span, "MW go under `setpoint`")
        state = State(instant, contingency or None)
        move = Move(action, state, setpoint, None if tap is None else round(tap))
        move = holding(move, self._held_flows(row))
        return GivenUse(move, self._status(row), initial, partial(replace, at=row.span))

    def _status(self, row: TableRow) -> UseStatus:
        text = self._cell(row, "status").text
        for status in USE_STATUSES:
            if status == (folded(text) or "agreed"):
                return status
        message = f"the status `{text[:40]}` is none of {', '.join(USE_STATUSES)}"
        raise _fault(message, row.span, did_you_mean(text, USE_STATUSES))

    def _number(self, row: TableRow, name: str) -> float | None:
        cell = self._number_cell(row, name)
        if not cell.text:
            return None
        number = number_in(cell.text, cell.number, self._mark, self._shown[name])
        if isinstance(number, str):
            message = f"`{name}` must be a number, and this row has `{cell.text[:40]}`"
            raise table_fault(message, row.span, number)
        return number

    def _held_flows(self, row: TableRow) -> dict[str, float]:
        try:
            return msgspec.json.decode(self._cell(row, "held_flows").text or "{}", type=_HELD_FLOWS)
        except msgspec.MsgspecError:
            message = '`held_flows` must give the MW of HVDC lines, as in `{"line": 250}`'
            raise table_fault(message, row.span, "leave the cell empty") from None

    def _number_cell(self, row: TableRow, name: str) -> Cell:
        cell = self._cell(row, name)
        return cell if name == "tap" else cell._replace(text=_UNIT_IN_CELL.sub("", cell.text))

    def _cell(self, row: TableRow, name: str) -> Cell:
        position = self._positions.get(name, len(row.cells))
        return row.cells[position] if position < len(row.cells) else Cell()

    def _find_columns(self) -> dict[str, int]:
        """A misspelt `status` or `contingency` would change the plan, so it gets a warning."""
        cells, span = self._header
        check_values(cells, span)
        positions: dict[str, int] = {}
        others = {}
        for position, cell in enumerate(cells):
            key = skeleton(_UNIT_IN_HEADING.sub("", folded(cell.text)))
            if (name := _BY_SKELETON.get(key)) is None:
                others[key] = cell.text
            elif positions.setdefault(name, position) != position and name in READ_COLUMNS:
                raise table_fault(f"the column `{name}` is there twice", span, "rename one of them")
        for name in (name for name in READ_COLUMNS if name not in positions):
            near = get_close_matches(name, others, 1, 0.7) or [k for k in others if name in k]
            for key in near[:1]:
                message = f"the column `{others[key]}` is not read"
                self.warnings.append(warning("left-out", message, span, f"did you mean `{name}`?"))
        return positions


def _workbook_rows(path: PathLike) -> list[TableRow]:
    """The sheet `Plan` counts wherever it stands, since the others have a column `action` too."""
    sheet = read_worksheet(path)
    if any(folded(name.strip()) == folded(PLAN_SHEET) for name in sheet.others):
        sheet = read_worksheet(path, PLAN_SHEET)
    return worksheet_rows(sheet, "action")


def _fault(message: str, at: Span, help: str | None) -> InputError:
    return InputError(error("bad-plan", message, at, help))
