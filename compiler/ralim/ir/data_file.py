"""The tables of `data` statements, read as spreadsheets save them."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from ralim.base.diagnostics import Diagnostic, Source, Span, error, warning
from ralim.base.files import PathLike
from ralim.data.workbook import Cell, is_workbook, read_worksheet
from ralim.ir.fields import Cells, DataTable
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
from ralim.syntax.strings import quote


class Sheet(NamedTuple):
    """One file: its headings other than `id`, and each id's cells under them."""

    headings: list[str]
    rows: dict[str, TableRow]
    #: The decimal mark that the file's delimiter suggests. A workbook has no delimiter.
    mark: str
    source: Source
    warnings: list[Diagnostic]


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
    rows: dict[str, TableRow] = {}
    nameless = []
    for cells, span in lines:
        texts = [cell.text for cell in cells]
        if any(texts[len(headings) :]):
            message = f"this row has more cells than the {len(headings)} of the header"
            raise table_fault(message, span, for_long_rows)
        if not any(texts) or texts[: len(headings)] == headings:
            continue
        cells = (cells + [Cell()] * len(headings))[: len(headings)]
        check_values([cells[id_at]], span)
        if not (id := cells.pop(id_at).text):
            nameless.append(span)
        elif id in rows:
            message = f"`{id}` has a row already, on line {rows[id].span.line}"
            raise table_fault(message, span, "keep one of them")
        else:
            rows[id] = TableRow(cells, span)
    message = f"rows with no id are left out: {len(nameless)} from here on"
    warnings = [warning("left-out", message, span) for span in nameless[:1]]
    del headings[id_at]
    return Sheet(headings, rows, mark, header.span.source, warnings)


def joined(sheets: Sequence[Sheet]) -> DataTable:
    """One table. Sheets may add columns to the same actions, or actions to the same columns."""
    rows: dict[str, Span] = {}
    headings: dict[str, str] = {}
    columns: dict[str, dict[str, _Cell]] = {}
    unreadable: dict[str, Diagnostic] = {}
    formats: dict[str, set[str]] = {}
    for sheet in sheets:
        rows = {id: row.span for id, row in sheet.rows.items()} | rows
        mark = file_mark((cell for row in sheet.rows.values() for cell in row.cells), sheet.mark)
        for position, heading in enumerate(sheet.headings):
            if not (key := folded(heading)):
                continue
            headings.setdefault(key, heading)
            column = columns.setdefault(key, {})
            for id, row in sheet.rows.items():
                text, number, fault, format = row.cells[position]
                formats.setdefault(key, set()).add(format)
                if fault:
                    unreadable.setdefault(key, error("bad-table", fault, row.span, NO_VALUE))
                elif text:
                    first = column.setdefault(id, _Cell(text, row.span, mark, number))
                    if first.text != text:
                        message = f"`{id}` has another `{heading}` in {first.span.source.name}"
                        raise table_fault(message, row.span, "keep one of them")
    return DataTable(
        rows,
        {
            key: replace(
                _cells(headings[key], cells),
                unreadable=unreadable.get(key),
                units=tuple(sorted(set(map(unit_of, formats.get(key, ()))) - {""})),
            )
            for key, cells in columns.items()
        },
    )


def _cells(heading: str, cells: dict[str, _Cell]) -> Cells:
    texts = {id: cell.text for id, cell in cells.items()}
    shown = decimal_marks({cell.text for cell in cells.values() if cell.number is None})
    numbers: dict[str, float] = {}
    for id, (text, span, mark, stored) in cells.items():
        if isinstance(number := number_in(text, stored, mark, shown), str):
            message = f"`{heading}` must be a number, and `{id}` has `{text[:40]}`"
            return Cells(heading, texts, {}, error("bad-table", message, span, help=number))
        numbers[id] = number
    labels = {
        id: as_label(text) if text.isalnum() else number_text(numbers[id])
        for id, text in texts.items()
    }
    return Cells(heading, labels, numbers, None)
