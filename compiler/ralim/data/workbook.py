"""An `.xlsx` workbook: a sheet read as its author sees it, or sheets written as plain cells."""

from __future__ import annotations

import io
import math
import os
import re
import warnings
import zipfile
from collections.abc import Iterable, Sequence
from datetime import date, datetime, time, timedelta
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

from ralim.base.diagnostics import InputError, Source, Span, did_you_mean, error
from ralim.base.files import MEBIBYTE, PathLike, read_bytes, write_whole, zipped

#: Of the file, and of its XML once unpacked.
MAX_WORKBOOK_SIZE = 32 * MEBIBYTE
#: The rows that hold anything, times the columns that do.
MAX_CELLS = 2_000_000

_SUFFIXES = (".xlsx", ".xlsm")
_OTHER_SPREADSHEETS = (".xls", ".xlsb", ".ods", ".numbers")
_ID_HEADINGS = ("id", "action", "contingency")
_MOST_PARTS = 10_000
_LAST_ROW, _LAST_COLUMN = 1_048_576, 16_384
_RANGE_FORMULAS = ("array", "dataTable")
_LONGEST_TEXT = 32_767
_SAVE_AGAIN = "save it as an Excel workbook (`.xlsx`) with no password, or as CSV"
# An `.xls` file starts so, and so does any workbook with a password.
_COMPOUND_FILE = b"\xd0\xcf\x11\xe0"
# "Strict Open XML" differs from the usual kind in little but these names.
_STRICT_NAMES = {
    b"http://purl.oclc.org/ooxml/spreadsheetml/main": (
        b"http://schemas.openxmlformats.org/spreadsheetml/2006/main"
    ),
    b"http://purl.oclc.org/ooxml/officeDocument/relationships": (
        b"http://schemas.openxmlformats.org/officeDocument/2006/relationships"
    ),
}
_NEVER_CALCULATED = re.compile(rb"""fullCalcOnLoad=["'](1|true)""")
# A workbook spells a character that XML cannot hold as `_x000D_`.
_SPELLED = re.compile("_x(00[01][0-9A-F]|005F|FFF[EF])_", re.IGNORECASE)
_TO_SPELL = re.compile("[\x00-\x08\x0b-\x1f\ufffe\uffff]|_(?=x[0-9A-Fa-f]{4}_)")

_Place = tuple[int, int]


class Cell(NamedTuple):
    #: A date is in ISO form, and 15% is `0.15`. An empty cell has no text.
    text: str = ""
    #: Only for a cell that is stored as a number, whose decimal mark is then in no doubt.
    number: float | None = None
    #: Why the cell has no value, as in "holds the error #N/A".
    fault: str | None = None
    #: The format of a number, such as `0" min"`.
    format: str = ""


_NOT_CALCULATED = Cell("=…", fault="is a formula with no saved value")


class Row(NamedTuple):
    number: int
    cells: list[Cell]
    #: Its line is the row's number.
    span: Span


class Worksheet(NamedTuple):
    """The rows and the columns that hold anything, hidden ones too. All rows are of one length."""

    name: str
    #: The letters of each column.
    columns: list[str]
    rows: list[Row]
    #: The workbook's other sheets.
    others: list[str]

    def failure(self, row: Row, position: int) -> InputError:
        """Return the error for a cell that has a `fault`."""
        place = f"cell {self.columns[position]}{row.number} of the sheet `{self.name}`"
        help = "open the workbook in a spreadsheet, see that the cell shows a value, and save it"
        return InputError(
            error("bad-table", f"{place} {row.cells[position].fault}", row.span, help)
        )


class Page(NamedTuple):
    """A sheet that is to be written."""

    name: str
    headings: Sequence[str]
    rows: Sequence[Sequence[str | float]]
    #: For a sheet that is never read again, so that nobody edits it in vain. It has no password.
    is_locked: bool = False


def is_workbook(path: PathLike) -> bool:
    """Whether the name is a spreadsheet's. Of those, only `.xlsx` and `.xlsm` can be read."""
    return Path(path).suffix.lower() in _SUFFIXES + _OTHER_SPREADSHEETS


def read_worksheet(path: PathLike, sheet: str | None = None) -> Worksheet:
    """Read the sheet of this name, or the first that is not hidden."""
    file = os.fspath(path)
    content = read_bytes(path, MAX_WORKBOOK_SIZE)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # openpyxl tells of each feature that it would not save
            book = _Book(_unpacked(content, file))
            name = _chosen_sheet(book, sheet, file)
            cells, merged = book.cells(name, file)
    except (InputError, ImportError, MemoryError):
        raise
    except Exception:  # openpyxl has no error of its own for a damaged file
        raise _no_workbook("this is no workbook, or a damaged one", file) from None
    _spread(cells, merged, file)
    return _worksheet(cells, file, name, [each for each in book.parts if each != name])


def write_workbook(
    path: PathLike, sheet: str, headings: Sequence[str], rows: Iterable[Sequence[str | float]]
) -> None:
    write_pages(path, [Page(sheet, headings, list(rows))])


def write_pages(path: PathLike, pages: Sequence[Page]) -> None:
    """Write a sheet for each. A text stays a text, also if it looks like a number or a formula."""
    from openpyxl import Workbook
    from openpyxl.writer.excel import ExcelWriter

    if Path(path).suffix.lower() != ".xlsx":
        message = "of the spreadsheets' formats, ralim writes only `.xlsx`"
        raise InputError(error("bad-call", message, os.fspath(path), "end it in `.xlsx` or `.csv`"))
    book = Workbook()
    book.remove(book.worksheets[0])
    for page in pages:
        _fill(book.create_sheet(page.name), page, os.fspath(path))
    # `save` would put the time of day into the file, and Git would see a change at each run.
    book.properties.created = book.properties.modified = datetime(1980, 1, 1)
    ExcelWriter(book, zipfile.ZipFile(content := io.BytesIO(), "w")).save()
    with zipfile.ZipFile(content) as archive:
        write_whole(path, zipped((name, archive.read(name)) for name in archive.namelist()))


def _fill(sheet: Any, page: Page, file: str) -> None:
    from openpyxl.styles import Font
    from openpyxl.utils import get_column_letter

    sheet.freeze_panes = "B2"
    if page.is_locked:
        sheet.protection.sheet, sheet.protection.formatColumns = True, False
    for column, values in enumerate(zip(page.headings, *page.rows, strict=True), 1):
        for row, value in enumerate(values, 1):
            if not isinstance(value, str):
                sheet.cell(row, column, value)
            elif value:
                cell = sheet.cell(row, column, _spelled(value, file))
                cell.data_type, cell.number_format = "s", "@"
        sheet.cell(1, column).font = Font(bold=True)
        dimension = sheet.column_dimensions[get_column_letter(column)]
        dimension.width = min(60, max(len(str(value)) for value in values) + 3)
        if values[0] in _ID_HEADINGS:
            dimension.number_format = "@"  # for the ids that are typed in later


def _spelled(text: str, file: str) -> str:
    text = text.encode(errors="backslashreplace").decode()
    text = _TO_SPELL.sub(lambda match: f"_x{ord(match[0]):04X}_", text)
    if len(text) > _LONGEST_TEXT:
        message = f"`{text[:40]}…` is longer than the {_LONGEST_TEXT:,} characters of a cell"
        raise InputError(error("too-large", message, file, "write a `.csv` file"))
    return text


def _unpacked(content: bytes, file: str) -> io.BytesIO:
    """Return an archive of the XML alone, uncompressed, so that its size is no longer a claim."""
    if content.startswith(_COMPOUND_FILE):
        raise _no_workbook("this workbook has a password, or is of the old kind `.xls`", file)
    if not content.startswith(b"PK"):
        help = "if it is CSV text, end its name in `.csv`"
        raise InputError(error("bad-table", "this is no `.xlsx` workbook", file, help))
    plain = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(content)) as archive, zipfile.ZipFile(plain, "w") as copy:
        parts = [each for each in archive.infolist() if each.filename.endswith((".xml", ".rels"))]
        if sum(part.file_size for part in parts) > MAX_WORKBOOK_SIZE or len(parts) > _MOST_PARTS:
            limit = f"{MAX_WORKBOOK_SIZE // MEBIBYTE} MiB or {_MOST_PARTS:,} parts"
            raise _too_large(f"unpacked, this workbook is past the limit of {limit}", file)
        for part in parts:
            # Only these two methods stop unpacking at the size that is asked for.
            if part.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                raise _no_workbook("this archive is not packed as a workbook is", file)
            with archive.open(part) as packed:
                xml = packed.read(part.file_size + 1)
            if b"<!ENTITY" in xml.replace(b"\0", b""):  # entities can multiply without end
                raise _no_workbook("this file declares XML entities, as no workbook does", file)
            for strict, usual in _STRICT_NAMES.items():
                xml = xml.replace(strict, usual)
            copy.writestr(part.filename, xml)
    return plain


class _Book:
    """openpyxl's readers, run one by one.

    Its `load_workbook` either hides merged cells or makes an object for each, in every sheet,
    and it cannot tell a formula with no saved value from an empty cell.
    """

    def __init__(self, archive: io.BytesIO) -> None:
        from openpyxl.reader.excel import ExcelReader
        from openpyxl.styles.stylesheet import apply_stylesheet

        self._reader: Any = ExcelReader(archive, read_only=True, keep_links=False)
        self._reader.read_manifest()
        self._reader.read_strings()
        self._reader.read_workbook()
        apply_stylesheet(self._reader.archive, self._reader.wb)
        found = self._reader.parser.find_sheets()
        sheets = [(sheet, link) for sheet, link in found if link.Type.endswith("/worksheet")]
        #: Where each sheet is in the archive.
        self.parts: dict[str, str] = {sheet.name: link.target for sheet, link in sheets}
        self.visible = [sheet.name for sheet, _ in sheets if sheet.state in (None, "visible")]
        # A program that cannot calculate saves 0 for each formula, and asks for a calculation.
        settings = self._reader.archive.read(self._reader.parser.workbook_part_name)
        self._zeros_are_made_up = bool(_NEVER_CALCULATED.search(settings))

    def cells(self, sheet: str, file: str) -> tuple[dict[_Place, Cell], list[Any]]:
        """Return the cells that are not empty, by row and column, and the merged ranges."""
        from openpyxl.utils import range_boundaries
        from openpyxl.worksheet._reader import FORMULA_TAG, VALUE_TAG, WorkSheetParser

        book = self._reader.wb
        parser: Any = WorkSheetParser(
            self._reader.archive.open(self.parts[sheet]),
            self._reader.shared_strings,
            data_only=True,
            epoch=book.epoch,
            date_formats=book._date_formats,
            timedelta_formats=book._timedelta_formats,
        )
        parse_cell = parser.parse_cell
        formulas: set[_Place] = set()  # until their saved value is found
        covered = 0

        def with_formula(element: Any) -> Any:
            nonlocal covered
            stored = parse_cell(element)
            place, formula = (stored["row"], stored["column"]), element.find(FORMULA_TAG)
            if element.get("t") == "str" and element.find(VALUE_TAG) is not None:
                stored["value"] = stored["value"] or ""  # as `IF(A1, 2, "")` can give
            if formula is not None and formula.get("t") in _RANGE_FORMULAS:
                # Only the first cell holds the formula. The others may not be stored at all.
                left, top, right, bottom = range_boundaries(formula.get("ref", element.get("r")))
                down = range(top or 1, (bottom or _LAST_ROW) + 1)
                across = range(left or 1, (right or _LAST_COLUMN) + 1)
                if (covered := covered + len(down) * len(across)) > MAX_CELLS:
                    raise _too_large(f"this sheet has more than {MAX_CELLS:,} formulas", file)
                if self._zeros_are_made_up or stored["value"] is None:
                    formulas.update(product(down, across))
            if formula is not None:
                formulas.add(place)
            return stored

        parser.parse_cell = with_formula
        formats = self._formats()
        cells = {}
        for _, row in parser.parse():
            for stored in row:
                place = stored["row"], stored["column"]
                if place in formulas and self._is_calculated(stored):
                    formulas.remove(place)
                cell = _stored_cell(stored, formats.get(stored["style_id"], ""))
                if cell.text or cell.fault:
                    cells[place] = cell
        cells |= dict.fromkeys(formulas, _NOT_CALCULATED)
        if not all(0 < row <= _LAST_ROW for row, _ in cells):
            raise ValueError("no sheet has such a row")
        return cells, list(parser.merged_cells.mergeCell) if parser.merged_cells else []

    def _formats(self) -> dict[int, str]:
        """Return the number format of each style."""
        from openpyxl.styles.numbers import BUILTIN_FORMATS, BUILTIN_FORMATS_MAX_SIZE

        book = self._reader.wb
        codes = BUILTIN_FORMATS | dict(enumerate(book._number_formats, BUILTIN_FORMATS_MAX_SIZE))
        return {n: codes.get(style.numFmtId, "") for n, style in enumerate(book._cell_styles)}

    def _is_calculated(self, stored: dict[str, Any]) -> bool:
        is_zero = stored["data_type"] == "n" and stored["value"] == 0
        return stored["value"] is not None and not (is_zero and self._zeros_are_made_up)


def _stored_cell(stored: dict[str, Any], format: str) -> Cell:
    value = stored["value"]
    if stored["data_type"] == "e":
        return Cell(str(value), fault=f"holds the error {value}")
    is_padded = re.fullmatch("0{2,30}", format)  # such a format shows 7 as `007`
    cell = _cell_of(value, len(format) if is_padded else 0)
    return cell if cell.number is None or format == "General" else cell._replace(format=format)


def _cell_of(value: Any, digits: int) -> Cell:
    match value:
        case None:
            return Cell()
        case bool():
            return Cell(str(value).upper())
        case int() | float():
            # A spreadsheet shows 15 digits, so that 0.1 + 0.2 is 0.3 to its user.
            number = float(value if isinstance(value, int) else f"{value:.15g}") + 0.0
            if not math.isfinite(number):
                return Cell(str(value), fault="holds no finite number")
            whole: int = value if isinstance(value, int) else int(number)
            return Cell(str(whole).zfill(digits) if number.is_integer() else repr(number), number)
        case datetime():
            return Cell((value.date() if value.time() == time() else value).isoformat())
        case date() | time():
            return Cell(value.isoformat())
        case timedelta():
            minutes, seconds = divmod(round(abs(value).total_seconds()), 60)
            sign = "-" if value < timedelta() else ""
            return Cell(f"{sign}{minutes // 60:02}:{minutes % 60:02}:{seconds:02}")
    return Cell(_SPELLED.sub(lambda match: chr(int(match[1], 16)), str(value)).strip())


def _chosen_sheet(book: _Book, wanted: str | None, file: str) -> str:
    if not book.parts:
        raise _no_workbook("this workbook has no sheet of cells", file)
    if wanted is None:
        return (book.visible or list(book.parts))[0]
    # A spreadsheet does not tell names apart by their case.
    alike = [name for name in book.parts if name.strip().casefold() == wanted.strip().casefold()]
    if alike:
        return wanted if wanted in alike else alike[0]
    listed = ", ".join(f"`{name}`" for name in list(book.parts)[:10])
    help = did_you_mean(wanted, book.parts) or f"it has {listed}"
    raise InputError(error("bad-table", f"this workbook has no sheet `{wanted}`", file, help))


def _spread(cells: dict[_Place, Cell], merged: list[Any], file: str) -> None:
    """Give each cell of a merged range the value that is shown across it.

    A range that is wider than a cell and alone in its row is a title, and stays in one cell.
    """
    rows: dict[int, set[int]] = {}
    for row, column in cells:
        rows.setdefault(row, set()).add(column)
    covered = 0
    for area in merged:
        down, across = range(area.min_row, area.max_row + 1), range(area.min_col, area.max_col + 1)
        if (covered := covered + len(down) * len(across)) > MAX_CELLS:
            raise _too_large(f"this sheet has more than {MAX_CELLS:,} merged cells", file)
        shown = cells.get((down[0], across[0]))
        is_title = len(across) > 1 and rows.get(down[0]) == {across[0]}
        for place in product(down, across):
            # Some programs keep what a cell held before it was merged, and do not show it.
            cells.pop(place, None)
            if shown and (not is_title or place == (down[0], across[0])):
                cells[place] = shown


def _worksheet(cells: dict[_Place, Cell], file: str, name: str, others: list[str]) -> Worksheet:
    from openpyxl.utils import get_column_letter

    numbers = sorted({row for row, _ in cells})
    columns = sorted({column for _, column in cells})
    if len(numbers) * len(columns) > MAX_CELLS:
        raise _too_large(f"this sheet has more than {MAX_CELLS:,} cells", file)
    # Many cells can share one stored text, which every later step would handle once for each.
    if sum(len(cell.text) for cell in cells.values()) > MAX_WORKBOOK_SIZE:
        raise _too_large(f"this sheet has over {MAX_WORKBOOK_SIZE // MEBIBYTE} MiB of text", file)
    empty = Cell()
    table = {row: [cells.get((row, column), empty) for column in columns] for row in numbers}
    # Messages show a row as one line of text, under the row's own number.
    lines = [""] * max(numbers, default=0)
    for number, row in table.items():
        lines[number - 1] = " | ".join(cell.text for cell in row).replace("\n", " ").rstrip(" |")
    source = Source(file, "\n".join(lines))
    rows, start = [], 0
    for number, line in enumerate(lines, 1):
        if number in table:
            rows.append(Row(number, table[number], Span(source, start, start + len(line))))
        start += len(line) + 1
    return Worksheet(name, [get_column_letter(column) for column in columns], rows, others)


def _no_workbook(message: str, file: str) -> InputError:
    return InputError(error("bad-table", message, file, _SAVE_AGAIN))


def _too_large(message: str, file: str) -> InputError:
    help = "copy the table of actions into a workbook of its own"
    return InputError(error("too-large", message, file, help))
