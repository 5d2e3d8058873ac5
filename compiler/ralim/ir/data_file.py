"""The tables of `data` statements, read as spreadsheets save them."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import replace
from datetime import tzinfo
from typing import NamedTuple

from ralim.base.diagnostics import Diagnostic, InputError, Source, Span, error, warning
from ralim.base.files import PathLike
from ralim.data.schedule import Schedule, Start
from ralim.data.time_cells import UnreadableTime, read_starts
from ralim.data.workbook import Cell, is_workbook, read_worksheet
from ralim.ir.fields import Cells, DataTable, RowKey, TimedRow, id_of
from ralim.ir.number_formats import unit_of
from ralim.ir.spelling import as_label, folded, number_text
from ralim.ir.table_file import (
    NO_VALUE,
    TableRow,
    check_values,
    csv_rows,
    decimal_marks,
    file_mark,
    number_in,
    table_fault,
    worksheet_rows,
)
from ralim.ir.total_rows import is_total
from ralim.syntax.strings import quote


class Sheet(NamedTuple):
    """One file: its headings other than `id`, and each row's cells under them.

    In a table by the hour, `time` is no heading either.
    """

    headings: list[str]
    rows: dict[TimedRow, TableRow]
    #: The decimal mark that the file's delimiter suggests. A workbook has no delimiter.
    mark: str
    source: Source
    warnings: list[Diagnostic]
    #: The id cell and the line of a last row that sums up the others, and is left out.
    totals: dict[str, Span]

    @property
    def first_rows(self) -> dict[str, Span]:
        firsts: dict[str, Span] = {}
        for (id, _), row in self.rows.items():
            firsts.setdefault(id, row.span)
        return firsts


class _Cell(NamedTuple):
    text: str
    span: Span
    #: The decimal mark that the rest of its file suggests, if any.
    mark: str | None
    #: Where a workbook stores a number, there is no text to read it from.
    number: float | None


def read_sheet(path: PathLike, sheet: str | None = None) -> Sheet:
    """Read a CSV file, or one sheet of a workbook."""
    if is_workbook(path):
        return _sheet(_worksheet_rows(path, sheet), "")
    if sheet is not None:
        raise table_fault("only a workbook has sheets", os.fspath(path), "leave `sheet` out")
    rows, delimiter = csv_rows(path, "id")
    if not rows:
        help = "save it as CSV, with a header such as `id,minutes`; `ralim actions` writes one"
        raise table_fault("this table has no column `id`", os.fspath(path), help)
    help = f"put quotes around a cell that holds a `{delimiter}`"
    return _sheet(rows, "," if delimiter == ";" else ".", help)


def _worksheet_rows(path: PathLike, name: str | None) -> list[TableRow]:
    sheet = read_worksheet(path, name)
    if not (rows := worksheet_rows(sheet, "id")):
        help = "give it a header such as `id`, `minutes`; `ralim actions` writes one"
        if sheet.others:
            help = f"{help}. For another sheet, add `sheet {quote(sheet.others[0])}`"
        raise table_fault(f"the sheet `{sheet.name}` has no column `id`", os.fspath(path), help)
    return rows


def _sheet(table: list[TableRow], mark: str, for_long_rows: str | None = None) -> Sheet:
    header, *lines = table
    check_values(header.cells, header.span)
    headings = [cell.text for cell in header.cells]
    while not headings[-1]:
        headings.pop()
    keys = [folded(heading) for heading in headings]
    if len(set(filter(None, keys))) < len(list(filter(None, keys))):
        twice = next(key for key in keys if key and keys.count(key) > 1)
        raise table_fault(f"the column `{twice}` is there twice", header.span, "rename one of them")

    id_at = keys.index("id")
    filled = []
    for cells, span in lines:
        texts = [cell.text for cell in cells]
        if any(texts[len(headings) :]):
            message = f"this row has more cells than the {len(headings)} of the header"
            raise table_fault(message, span, for_long_rows)
        if any(texts) and texts[: len(headings)] != headings:
            filled.append(TableRow((cells + [Cell()] * len(headings))[: len(headings)], span))
            check_values([filled[-1].cells[id_at]], span)
    totals = {}
    if filled[1:] and is_total(filled[-1].cells, [row.cells for row in filled[:-1]], id_at, mark):
        cells, span = filled.pop()
        totals[cells[id_at].text] = span
    nameless = [row.span for row in filled if not row.cells[id_at].text]
    message = f"rows with no id are left out: {len(nameless)} from here on"
    warnings = [warning("left-out", message, span) for span in nameless[:1]]

    named = [row for row in filled if row.cells[id_at].text]
    ids = [row.cells[id_at].text for row in named]
    # With one row for each id, `time` is a column like any other.
    time_at = keys.index("time") if "time" in keys and len(set(ids)) < len(ids) else None
    starts = [None] * len(named) if time_at is None else _starts(named, time_at)
    others = [n for n in range(len(headings)) if n not in (id_at, time_at)]
    rows: dict[TimedRow, TableRow] = {}
    for key, (cells, span) in zip(map(TimedRow, ids, starts), named, strict=True):
        if key in rows:
            raise _second_row(key, rows[key].span, span, is_by_the_hour=time_at is not None)
        rows[key] = TableRow([cells[n] for n in others], span)
    return Sheet([headings[n] for n in others], rows, mark, header.span.source, warnings, totals)


def _starts(rows: list[TableRow], time_at: int) -> list[Start]:
    for cells, span in rows:
        check_values([cells[time_at]], span)
    texts = [row.cells[time_at].text for row in rows]
    try:
        times = read_starts({row.cells[time_at].text: row.cells[time_at].number for row in rows})
    except UnreadableTime as fault:
        raise table_fault(str(fault), rows[texts.index(fault.text)].span, fault.help) from None
    return [times[text] for text in texts]


def _second_row(key: TimedRow, first: Span, second: Span, is_by_the_hour: bool) -> InputError:
    which, help = "", "keep one of them; for cells that vary by the hour, add a column `time`"
    if is_by_the_hour:
        which, help = " for this time" if key.start else " with no time", "keep one of them"
    if key.start and not key.start.tzinfo:
        help += (
            ", or tell them apart by a date in the column `time`. The hour that comes twice when "
            "the clocks go back needs offsets, as in `2026-10-25 02:00+01:00`"
        )
    return table_fault(f"`{key.id}` has a row{which} already, on line {first.line}", second, help)


def joined(sheets: Sequence[Sheet], zone: tzinfo | None = None) -> DataTable:
    """One table. Sheets may add columns to the same actions, or actions and times to the columns.

    `zone` has the clock on which the rows' times are read.
    """
    rows: dict[str, Span] = {}
    headings: dict[str, str] = {}
    columns: dict[str, dict[str, dict[Start, _Cell]]] = {}
    unreadable: dict[str, Diagnostic] = {}
    formats: dict[str, set[str]] = {}
    for sheet in sheets:
        rows = sheet.first_rows | rows
        mark = file_mark((cell for row in sheet.rows.values() for cell in row.cells), sheet.mark)
        for position, heading in enumerate(sheet.headings):
            if not (key := folded(heading)):
                continue
            headings.setdefault(key, heading)
            column = columns.setdefault(key, {})
            for (id, start), row in sheet.rows.items():
                text, number, fault, format = row.cells[position]
                formats.setdefault(key, set()).add(format)
                if fault:
                    unreadable.setdefault(key, error("bad-table", fault, row.span, NO_VALUE))
                    continue
                first = column.setdefault(id, {}).get(start)
                if first is None or not first.text:
                    column[id][start] = _Cell(text, row.span, mark, number)
                elif text and first.text != text:
                    message = f"`{id}` has another `{heading}` in {first.span.source.name}"
                    raise table_fault(message, row.span, "keep one of them")
    return DataTable(
        rows,
        {
            key: replace(
                _column(headings[key], cells, zone),
                unreadable=unreadable.get(key),
                units=tuple(sorted(set(map(unit_of, formats.get(key, ()))) - {""})),
            )
            for key, cells in columns.items()
        },
        totals={id: span for sheet in sheets for id, span in sheet.totals.items()},
    )


def _column(heading: str, by_id: dict[str, dict[Start, _Cell]], zone: tzinfo | None) -> Cells:
    """An action whose cell is the same at every time needs no schedule."""
    cells: dict[RowKey, _Cell] = {}
    schedules = {}
    for id, by_start in by_id.items():
        first, *others = by_start.values()
        if others or None not in by_start:
            schedule = Schedule({start: TimedRow(id, start) for start in by_start}, zone)
            if any(each.text != first.text for each in others) or (
                first.text and not schedule.is_gapless
            ):
                schedules[id] = schedule
                cells |= {TimedRow(id, start): cell for start, cell in by_start.items()}
                continue
        cells[id] = first
    filled = {key: cell for key, cell in cells.items() if cell.text}
    return replace(_cells(heading, filled), schedules=schedules)


def _cells(heading: str, cells: dict[RowKey, _Cell]) -> Cells:
    texts = {key: cell.text for key, cell in cells.items()}
    shown = decimal_marks({cell.text for cell in cells.values() if cell.number is None})
    numbers: dict[RowKey, float] = {}
    for key, (text, span, mark, stored) in cells.items():
        if isinstance(number := number_in(text, stored, mark, shown), str):
            message = f"`{heading}` must be a number, and `{id_of(key)}` has `{text[:40]}`"
            return Cells(heading, texts, {}, error("bad-table", message, span, help=number))
        numbers[key] = number
    labels = {
        key: as_label(text) if text.isalnum() else number_text(numbers[key])
        for key, text in texts.items()
    }
    return Cells(heading, labels, numbers, None)
