"""The words that name a field or a column, resolved against the file's `data` tables."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from datetime import tzinfo
from pathlib import Path

from ralim.base.diagnostics import Diagnostic, InputError, Span, error
from ralim.data.case import KINDS
from ralim.ir.data_file import Sheet, joined, read_sheet
from ralim.ir.fields import CRAC_FIELDS, Column, CracField, DataTable, TableFile, unknown_column
from ralim.ir.includes import Program, locate
from ralim.ir.model import SUMS
from ralim.ir.spelling import folded
from ralim.ir.zones import zone_named
from ralim.syntax import tree
from ralim.syntax.unsupported import unsupported

_BUILT_IN: dict[str, CracField] = {"action": "id", **{field: field for field in CRAC_FIELDS}}
_STATE_WORDS = ("state", "instant", "contingency", "time")
_ACTION_WORDS = (*KINDS, "actions", "ra", "unit", "generator", "plant", "transformer", "device")


class Columns:
    """With `attributes`, a file that has no `data` may name columns that only a Case will have."""

    def __init__(
        self, program: Program, report: Callable[[Diagnostic], None], attributes: bool
    ) -> None:
        self._report = report
        data = {s.span: s.content for s in program.statements if isinstance(s.content, tree.Data)}
        unparsed = any(
            span.text.lower().startswith("data") for file in program.files for span in file.faulty
        )
        self.are_attributes = attributes and not data
        #: False where a column that is not found may yet exist.
        self.all_known = program.complete and not unparsed and not self.are_attributes
        zones = (s.content for s in program.statements if isinstance(s.content, tree.Timezone))
        self.table = self._read(data, next((zone_named(each.name.text) for each in zones), None))

    def field(self, word: tree.Word, after_per: bool = False) -> CracField | Column:
        """A bare `tso`, `kind` or `group` is the CRAC's, even if the table has that column too."""
        key = folded(word.text)
        if key in _BUILT_IN and not (word.quoted and self.has(word)):
            return _BUILT_IN[key]
        if after_per and self.all_known and not self.has(word):
            wish = unsupported("per", key, word.span)
            if key in _STATE_WORDS:
                help = "a limit holds in each state already: leave this out"
                wish = error("unknown-column", f"there is no column `{key}`", word.span, help)
            elif key in _ACTION_WORDS:
                help = "write `per action`: it makes one limit for each action that is selected"
                wish = error("unknown-column", f"there is no column `{key}`", word.span, help)
            if wish:
                self._report(wish)
                return Column(key, span=word.span)
        return self._column(word, tuple(_BUILT_IN))

    def numbers(self, word: tree.Word, in_sum: bool) -> Column:
        """A column that is summed or compared."""
        column = self._column(word, SUMS if in_sum else ())
        if column.cells and column.cells.not_a_number:
            self._report(column.cells.not_a_number)
        return column

    def has(self, word: tree.Word) -> bool:
        return folded(word.text) in self.table.columns

    def _column(self, word: tree.Word, other_words: tuple[str, ...]) -> Column:
        key = folded(word.text)
        if self.has(word):
            cells = self.table.columns[key]
            if cells.unreadable:
                self._report(cells.unreadable)
            return Column(key, cells.digest, self.table, word.span)
        if key == "time" and any(cells.schedules for cells in self.table.columns.values()):
            message = "`time` tells when a table's rows hold, and is no column for rules"
            help = "to cover some times only, end the rule as in `during 08:00-18:00`"
            self._report(error("unknown-column", message, word.span, help))
        elif self.all_known:
            headings = [cells.heading for cells in self.table.columns.values()]
            self._report(unknown_column(word.text, [*other_words, *headings], word.span))
        return Column(key, span=word.span)

    def _read(self, statements: Mapping[Span, tree.Data], zone: tzinfo | None) -> DataTable:
        sheets: dict[tuple[Path, str | None], Sheet] = {}
        files = []
        for statement, (written, sheet_word) in statements.items():
            path, name = locate(written), sheet_word and sheet_word.text
            if (path, name) in sheets:
                continue
            try:
                if path.is_fifo() or path.is_char_device():  # reading one could wait for ever
                    raise InputError(error("bad-table", "this is not a file"))
                sheet = sheets[path, name] = read_sheet(path, name)
            except (InputError, OSError) as failure:
                self._fail(_placed(failure, path, written))
                continue
            for each in sheet.warnings:
                self._report(each)
            title = written.text if name is None else f"{written.text}, sheet “{name}”"
            keys = tuple(map(folded, sheet.headings))
            files.append(TableFile(title, statement, keys, sheet.first_rows, sheet.source))
        try:
            return replace(joined(list(sheets.values()), zone), files=tuple(files))
        except InputError as failure:
            self._fail(failure.diagnostics[0])
            return DataTable()

    def _fail(self, fault: Diagnostic) -> None:
        self._report(fault)
        self.all_known = False


def _placed(failure: InputError | OSError, path: Path, written: tree.Word) -> Diagnostic:
    """A fault at its line of the table or, if it concerns the whole file, at the statement."""
    help = "the path is relative to the folder of the rule file"
    if isinstance(failure, OSError):
        return error("bad-table", f"`{path}`: {failure.strerror}", written.span, help)
    fault = failure.diagnostics[0]
    if fault.span:
        return fault
    return error("bad-table", f"`{path}`: {fault.message}", written.span, fault.help or help)
