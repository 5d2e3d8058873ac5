"""The tables of `data` statements, read as spreadsheets save them."""

from __future__ import annotations

import csv
import io
import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import accumulate, islice
from typing import NamedTuple

from ralim.diagnostics import Diagnostic, InputError, Source, Span, error, warning
from ralim.files import MEBIBYTE, PathLike, read_table_text
from ralim.ir.fields import LARGEST_CELL, Cells, DataTable, row_key
from ralim.ir.spelling import PLAIN_NUMBER, as_label, folded, number_text

MAX_TABLE_SIZE = 32 * MEBIBYTE

_DELIMITERS = ",;\t"
_MOST_TITLE_ROWS = 50
# A spreadsheet would run a cell that starts so. An apostrophe in front keeps it text.
_FORMULA = re.compile(r"'*\s*[=+\-@]")
_GROUPED = re.compile(r"[-+]?[1-9][0-9]{0,2}([ '’.,])[0-9]{3}(?:\1[0-9]{3})*(?:(?!\1)[.,][0-9]+)?")
_EITHER_WAY = re.compile(r"[-+]?[1-9][0-9]{0,2}([.,])[0-9]{3}")
_SIGNS_AND_SPACES = str.maketrans("\u2212\u2013\u2009", "-- ")


class _Row(NamedTuple):
    cells: list[str]
    span: Span


class Sheet(NamedTuple):
    """One file: its headings but for `id`, and each id's cells under them."""

    headings: list[str]
    rows: dict[str, _Row]
    delimiter: str
    warnings: list[Diagnostic]


class _Cell(NamedTuple):
    text: str
    span: Span
    #: The decimal mark that the rest of its file suggests, if any.
    mark: str | None


def as_text_cell(text: str) -> str:
    """The text as a cell that no spreadsheet runs, and that `read_sheet` reads back."""
    return f"'{text}" if _FORMULA.match(text) else text


def read_sheet(path: PathLike) -> Sheet:
    source = read_table_text(path, MAX_TABLE_SIZE)
    delimiter, title_rows = _find_header(source)
    header, *lines = islice(_rows(source, delimiter), title_rows, None)
    headings = header.cells
    while not headings[-1]:
        headings.pop()
    keys = [folded(heading) for heading in headings]
    if len(set(filter(None, keys))) < len(list(filter(None, keys))):
        twice = next(key for key in keys if key and keys.count(key) > 1)
        raise _fault(f"the column `{twice}` is there twice", header.span, "rename one of them")

    id_at = keys.index("id")
    rows: dict[str, _Row] = {}
    nameless = []
    for cells, span in lines:
        if any(cells[len(headings) :]):
            message = f"this row has more cells than the {len(headings)} of the header"
            raise _fault(message, span, f"put quotes around a cell that holds a `{delimiter}`")
        cells = (cells + [""] * len(headings))[: len(headings)]
        if not any(cells) or cells == headings:
            continue
        if not (id := cells.pop(id_at)):
            nameless.append(span)
        elif id in rows:
            message = f"`{id}` has a row already, on line {rows[id].span.line}"
            raise _fault(message, span, "keep one of them")
        else:
            rows[id] = _Row(cells, span)
    message = f"rows with no id are left out: {len(nameless)} from here on"
    warnings = [warning("left-out", message, span) for span in nameless[:1]]
    return Sheet(headings[:id_at] + headings[id_at + 1 :], rows, delimiter, warnings)


def joined(sheets: Sequence[Sheet]) -> DataTable:
    """One table. Sheets may add columns to the same actions, or actions to the same columns."""
    rows: dict[str, Span] = {}
    headings: dict[str, str] = {}
    columns: dict[str, dict[str, _Cell]] = {}
    for sheet in sheets:
        rows = {id: row.span for id, row in sheet.rows.items()} | rows
        texts = {text for row in sheet.rows.values() for text in row.cells}
        marks = _decimal_marks(texts) or {",": ".", "\t": ".", ";": ","}[sheet.delimiter]
        for position, heading in enumerate(sheet.headings):
            if not heading:
                continue
            headings.setdefault(folded(heading), heading)
            column = columns.setdefault(folded(heading), {})
            for id, row in sheet.rows.items():
                if text := row.cells[position]:
                    mark = marks if len(marks) == 1 else None
                    first = column.setdefault(id, _Cell(text, row.span, mark))
                    if first.text != text:
                        message = f"`{id}` has another `{heading}` in {first.span.source.name}"
                        raise _fault(message, row.span, "keep one of them")
    return DataTable(rows, {key: _cells(headings[key], cells) for key, cells in columns.items()})


def _find_header(source: Source) -> tuple[str, int]:
    """The delimiter, and how many rows stand above the one with `id`."""
    candidates = []
    for delimiter in _DELIMITERS:
        rows = islice(_rows(source, delimiter, strict=False), _MOST_TITLE_ROWS)
        for number, row in enumerate(rows):
            if "id" in map(folded, row.cells):
                candidates.append((-sum(map(bool, row.cells)), number, delimiter))
    if not candidates:
        help = "save it as CSV, with a header such as `id,minutes`; `ralim actions` writes one"
        raise _fault("this table has no column `id`", source.name, help)
    _, number, delimiter = min(candidates)
    return delimiter, number


def _rows(source: Source, delimiter: str, strict: bool = True) -> Iterator[_Row]:
    lines = io.StringIO(source.text).readlines()
    starts = list(accumulate(map(len, lines), initial=0))
    reader = csv.reader(
        (line.rstrip(" \n") + "\n" for line in lines), delimiter=delimiter, skipinitialspace=True
    )
    first = 0
    try:
        for cells in reader:
            span = Span(source, starts[first], starts[first] + len(lines[first].rstrip("\n")))
            # A quote that is never closed would swallow the rows after it.
            if strict and reader.line_num > first + 1:
                _check_quotes(lines[first : reader.line_num], delimiter)
            yield _Row([_unguarded(row_key(cell)) for cell in cells], span)
            first = reader.line_num
    except csv.Error:
        if strict:
            at = Span(source, starts[first], starts[first] + 1)
            raise _fault("a quote in this row is never closed", at, "close it") from None


def _check_quotes(lines: list[str], delimiter: str) -> None:
    list(csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True))


def _unguarded(cell: str) -> str:
    return cell[1:].strip() if cell.startswith("'") and _FORMULA.match(cell) else cell


def _decimal_marks(texts: Iterable[str]) -> str:
    """The decimal marks that the numbers among these texts leave no doubt about."""
    marks: set[str] = set()
    for text in texts:
        if ("," in text or "." in text) and not _EITHER_WAY.fullmatch(text):
            valid = [mark for mark in ".," if _number(text, mark) is not None]
            marks.update(valid if len(valid) == 1 else ())
    return "".join(marks)


def _number(text: str, mark: str) -> float | None:
    """The number in a text, given its decimal mark. Its thousands may be set off."""
    text = text if text.isascii() else text.translate(_SIGNS_AND_SPACES)
    if (match := _GROUPED.fullmatch(text)) and match[1] != mark:
        text = text.replace(match[1], "")
    if mark == ",":
        text = text.translate({ord(","): ".", ord("."): ","})
    if PLAIN_NUMBER.fullmatch(text) and abs(float(text)) <= LARGEST_CELL:
        return float(text) + 0.0
    return None


def _cells(heading: str, cells: dict[str, _Cell]) -> Cells:
    texts = {id: cell.text for id, cell in cells.items()}
    shown = _decimal_marks(set(texts.values()))
    numbers: dict[str, float] = {}
    for id, (text, span, mark) in cells.items():
        help = "write the number alone, or leave the cell empty"
        if doubtful := _EITHER_WAY.fullmatch(text):
            # `1,500` is 1500 only where its own column shows that the decimal mark is the other.
            is_decimal = doubtful[1] == mark and not shown
            mark = shown if len(shown) == 1 else doubtful[1] if is_decimal else None
            number = None if mark is None else _number(text, mark)
            whole, decimal = re.sub("[.,]", "", text), text.replace(",", ".")
            help = f"it can be read in two ways: write `{whole}` or `{decimal}0`"
        elif (number := _number(text, ".")) is None:
            number = _number(text, ",")
        if number is None:
            message = f"`{heading}` must be a number, and `{id}` has `{text[:40]}`"
            return Cells(heading, texts, {}, error("bad-table", message, span, help))
        numbers[id] = number
    labels = {
        id: as_label(text) if text.isalnum() else number_text(numbers[id])
        for id, text in texts.items()
    }
    return Cells(heading, labels, numbers, None)


def _fault(message: str, at: Span | str, help: str) -> InputError:
    return InputError(error("bad-table", message, at, help))
