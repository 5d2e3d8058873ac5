"""The rows and the numbers of a CSV file or a workbook, read as spreadsheets save them."""

from __future__ import annotations

import csv
import io
import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import accumulate, islice
from typing import NamedTuple

from ralim.base.diagnostics import InputError, Source, Span, error
from ralim.base.files import MEBIBYTE, PathLike, read_western_text
from ralim.data.workbook import Cell, Row, Worksheet
from ralim.ir.fields import LARGEST_CELL, row_key
from ralim.ir.spelling import PLAIN_NUMBER, folded

MAX_TABLE_SIZE = 32 * MEBIBYTE

NO_VALUE = "open the workbook in a spreadsheet, see that the cell shows a value, and save it"
_DELIMITERS = ",;\t"
_MOST_TITLE_ROWS = 50
# A spreadsheet would run a cell that starts so. An apostrophe in front keeps it text.
_FORMULA = re.compile(r"'*\s*[=+\-@]")
_GROUPED = re.compile(r"[-+]?[1-9][0-9]{0,2}([ '’.,])[0-9]{3}(?:\1[0-9]{3})*(?:(?!\1)[.,][0-9]+)?")
_EITHER_WAY = re.compile(r"[-+]?[1-9][0-9]{0,2}([.,])[0-9]{3}")
_SIGNS_AND_SPACES = str.maketrans("\u2212\u2013\u2009", "-- ")


class TableRow(NamedTuple):
    cells: list[Cell]
    span: Span


def _as_text_cell(text: str) -> str:
    """The text as a cell that no spreadsheet runs, and that `csv_rows` reads back."""
    return f"'{text}" if _FORMULA.match(text) else text


def as_csv(headings: Sequence[str], rows: Iterable[Sequence[str | float]]) -> bytes:
    buffer = io.StringIO()
    guarded = ([_as_text_cell(c) if isinstance(c, str) else c for c in row] for row in rows)
    csv.writer(buffer).writerows([headings, *guarded])
    text = buffer.getvalue()
    # Without the mark, Excel reads UTF-8 in the system's code page.
    return text.encode("utf-8" if text.isascii() else "utf-8-sig", "backslashreplace")


def csv_rows(path: PathLike, key: str) -> tuple[list[TableRow], str]:
    """Return the rows from the header on, and the delimiter.

    The header is the fullest of the top rows that have the heading `key`. Without one, no rows.
    """
    source = read_western_text(path, MAX_TABLE_SIZE)
    candidates = [
        (*header, delimiter)
        for delimiter in _DELIMITERS
        for header in _headers(_rows(source, delimiter, strict=False), key)
    ]
    if not candidates:
        return [], ""
    _, title_rows, delimiter = min(candidates)
    return list(islice(_rows(source, delimiter), title_rows, None)), delimiter


def worksheet_rows(sheet: Worksheet, key: str) -> list[TableRow]:
    """As `csv_rows`. The `fault` of a cell is then its whole message."""

    def cell(row: Row, position: int) -> Cell:
        text, number, fault, format = row.cells[position]
        message = fault and sheet.failure(row, position).diagnostics[0].message
        return Cell(row_key(text), number, message, format)

    width = len(sheet.columns)
    rows = [TableRow([cell(row, n) for n in range(width)], row.span) for row in sheet.rows]
    if not (headers := _headers(rows, key)):
        return []
    header, *lines = rows[min(headers)[1] :]
    # A cell beyond the last heading is a note, like a cell under an empty heading.
    width = max(n for n, each in enumerate(header.cells, 1) if each.text)
    return [row._replace(cells=row.cells[:width]) for row in (header, *lines)]


def check_values(cells: Iterable[Cell], span: Span) -> None:
    for cell in cells:
        if cell.fault:
            raise table_fault(cell.fault, span, NO_VALUE)


def table_fault(message: str, at: Span | str, help: str | None) -> InputError:
    return InputError(error("bad-table", message, at, help))


def _headers(rows: Iterable[TableRow], key: str) -> list[tuple[int, int]]:
    """Rank the top rows that have the heading, as (minus its filled cells, its position)."""
    return [
        (-sum(bool(cell.text) for cell in row.cells), number)
        for number, row in enumerate(islice(rows, _MOST_TITLE_ROWS))
        if any(folded(cell.text) == key for cell in row.cells)
    ]


def _rows(source: Source, delimiter: str, strict: bool = True) -> Iterator[TableRow]:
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
            yield TableRow([Cell(_unguarded(row_key(cell))) for cell in cells], span)
            first = reader.line_num
    except csv.Error:
        if strict:
            at = Span(source, starts[first], starts[first] + 1)
            raise table_fault("a quote in this row is never closed", at, "close it") from None


def _check_quotes(lines: list[str], delimiter: str) -> None:
    list(csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True))


def _unguarded(cell: str) -> str:
    return cell[1:].strip() if cell.startswith("'") and _FORMULA.match(cell) else cell


def file_mark(cells: Iterable[Cell], suggested: str) -> str | None:
    """The decimal mark of a whole file: the one that its numbers show, else the suggested one."""
    marks = decimal_marks({cell.text for cell in cells if cell.number is None}) or suggested
    return marks if len(marks) == 1 else None


def number_in(text: str, stored: float | None, mark: str | None, shown: str) -> float | str:
    """Return a cell's number, or else a help line.

    `mark` is the `file_mark`, and `shown` has the `decimal_marks` of the cell's column.
    """
    help = "write the number alone, or leave the cell empty"
    if stored is not None:
        number = stored + 0.0 if abs(stored) <= LARGEST_CELL else None
    elif doubtful := _EITHER_WAY.fullmatch(text):
        # `1,500` is 1500 only if other cells of its column have a decimal point.
        is_decimal = doubtful[1] == mark and not shown
        mark = shown if len(shown) == 1 else doubtful[1] if is_decimal else None
        number = None if mark is None else _number(text, mark)
        whole, decimal = re.sub("[.,]", "", text), text.replace(",", ".")
        help = f"it can be read in two ways: write `{whole}` or `{decimal}0`"
    elif (number := _number(text, ".")) is None:
        number = _number(text, ",")
    return help if number is None else number


def decimal_marks(texts: Iterable[str]) -> str:
    """The decimal marks that the numbers among these texts leave no doubt about."""
    marks: set[str] = set()
    for text in texts:
        if ("," in text or "." in text) and not _EITHER_WAY.fullmatch(text):
            valid = [mark for mark in ".," if _number(text, mark) is not None]
            marks.update(valid if len(valid) == 1 else ())
    return "".join(marks)


def _number(text: str, mark: str) -> float | None:
    """The number in a text, given the decimal mark. It may have thousands separators."""
    text = text if text.isascii() else text.translate(_SIGNS_AND_SPACES)
    if (match := _GROUPED.fullmatch(text)) and match[1] != mark:
        text = text.replace(match[1], "")
    if mark == ",":
        text = text.translate({ord(","): ".", ord("."): ","})
    if PLAIN_NUMBER.fullmatch(text) and abs(float(text)) <= LARGEST_CELL:
        return float(text) + 0.0
    return None
