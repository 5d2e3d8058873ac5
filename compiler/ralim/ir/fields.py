"""What rules select and group actions by: the CRAC's own fields, and the analyst's columns."""

from __future__ import annotations

import hashlib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from datetime import datetime, time
from difflib import get_close_matches
from fractions import Fraction
from functools import cached_property
from typing import Literal, NamedTuple, get_args
from weakref import WeakKeyDictionary

from ralim.base.diagnostics import Diagnostic, RuleError, Source, Span, error
from ralim.data.case import Action, Case
from ralim.data.day import on_clock, time_text
from ralim.data.schedule import Schedule, Start
from ralim.ir.spelling import PLAIN_NUMBER, as_label, as_seen, folded, number_text
from ralim.syntax.strings import quote

CracField = Literal["tso", "kind", "group", "id"]
CRAC_FIELDS: tuple[CracField, ...] = get_args(CracField)

LARGEST_CELL = 1e15
_MOST_DECIMALS = 3
#: The fields that a table may note, for use where no CRAC is given.
NOTED_FIELDS = ("kind", "tso", "group")


def row_key(id: str) -> str:
    """An id as a table holds it. Spreadsheets do not keep the spaces around a text."""
    return as_seen(id).strip()


class TimedRow(NamedTuple):
    """An action's row in a table by the hour."""

    id: str
    start: Start


#: An action's id or, where its cell varies by the hour, one of its rows.
RowKey = str | TimedRow


def id_of(key: RowKey) -> str:
    return key if isinstance(key, str) else key.id


@dataclass(frozen=True, eq=False)
class Cells:
    """The cells of one column that are not empty."""

    heading: str
    texts: Mapping[RowKey, str]
    #: Empty unless every cell is a number.
    numbers: Mapping[RowKey, float]
    #: The first cell that is no number, for a rule that needs numbers.
    not_a_number: Diagnostic | None
    #: The first cell of a workbook that has no value, such as `#N/A`, for any rule on the column.
    unreadable: Diagnostic | None = None
    #: The units that a workbook's number formats show, as `min` in "120 min".
    units: tuple[str, ...] = ()
    #: Which row holds when, for each action whose cell varies by the hour.
    schedules: Mapping[str, Schedule[TimedRow]] = field(default_factory=dict)

    @cached_property
    def digest(self) -> str:
        timed = [(row, str(s.zone)) for s in self.schedules.values() for row in s.entries.values()]
        content = sorted(map(ascii, [*self.texts.items(), *timed]))
        return hashlib.sha256("".join(content).encode()).hexdigest()[:32]

    @cached_property
    def starts(self) -> list[datetime | time]:
        """When its rows by the hour begin, on their own clocks: the clocks alone come first."""
        found = {start for each in self.schedules.values() for start in each.local_starts}
        return sorted(found, key=lambda start: (isinstance(start, datetime), start))

    def row_at(self, id: str, moment: datetime) -> RowKey:
        return (self.schedules[id].at(moment) or id) if id in self.schedules else id

    def at(self, moment: datetime) -> Cells:
        """The cells that hold at a moment."""
        rows = {id: self.row_at(id, moment) for id in self.first_texts}
        return Cells(
            self.heading,
            {id: self.texts[row] for id, row in rows.items() if row in self.texts},
            {id: self.numbers[row] for id, row in rows.items() if row in self.numbers},
            None,
        )

    @cached_property
    def first_texts(self) -> dict[str, str]:
        """The first text of each action that has one at some time."""
        firsts: dict[str, str] = {}
        for key, text in self.texts.items():
            firsts.setdefault(id_of(key), text)
        return firsts

    @cached_property
    def values(self) -> list[str]:
        """Each text once."""
        return list(dict.fromkeys(self.texts.values()))

    @cached_property
    def spacing(self) -> Fraction | None:
        """The largest of 1, 0.1, 0.01 and 0.001 that divides every number, if any does."""
        values = set(self.numbers.values())
        for decimals in range(_MOST_DECIMALS + 1):
            if all(round(value, decimals) == value for value in values):
                return Fraction(1, 10**decimals)
        return None

    @cached_property
    def has_negatives(self) -> bool:
        return any(value < 0 for value in self.numbers.values())


class TableFile(NamedTuple):
    """One `data` statement: its name for a reader, and the columns and rows that it brings."""

    name: str
    statement: Span
    keys: tuple[str, ...]
    rows: Mapping[str, Span]
    source: Source


@dataclass(frozen=True, eq=False)
class DataTable:
    """The tables of a rule file's `data` statements, joined on their ids."""

    #: The first line of each id.
    rows: Mapping[str, Span] = field(default_factory=dict)
    #: By the heading in lower case.
    columns: Mapping[str, Cells] = field(default_factory=dict)
    files: tuple[TableFile, ...] = ()
    #: The line of each row of totals that was left out, by its label.
    totals: Mapping[str, Span] = field(default_factory=dict)

    def row_in(self, key: str, id: str) -> Span | None:
        """The line of an id, in a file that has this column."""
        return next((f.rows[id] for f in self.files if key in f.keys and id in f.rows), None)

    def crac_fields(self, id: str) -> dict[str, str | None]:
        """The kind, TSO and group that the table notes for an action, to use without a CRAC."""
        if id not in self.rows:
            return {}
        noted = (name for name in NOTED_FIELDS if name in self.columns)
        return {name: self.columns[name].first_texts.get(id) for name in noted}


@dataclass(frozen=True)
class Column:
    """A column of a `data` table or, with no table, of the actions' `attributes`.

    It carries its cells, so a rule needs nothing beside it. Two columns are equal, and print
    alike, when their names and their cells are.
    """

    key: str
    digest: str | None = None
    table: DataTable | None = field(default=None, compare=False, repr=False)
    span: Span | None = field(default=None, compare=False, repr=False)

    @property
    def cells(self) -> Cells | None:
        return None if self.table is None else self.table.columns[self.key]

    @property
    def is_by_the_hour(self) -> bool:
        """Whether a cell varies in time. An action must then know its time: see `Day.dated`."""
        return bool(self.schedules)

    @property
    def schedules(self) -> Mapping[str, Schedule[TimedRow]]:
        return self.cells.schedules if self.cells else {}

    def at(self, moment: datetime) -> Column:
        """The column as it is at a moment. It leaves a long table behind, so it travels light."""
        table = self.table
        if table is None or not any(cells.schedules for cells in table.columns.values()):
            return self
        keys = (key for key in (self.key, *NOTED_FIELDS) if key in table.columns)
        columns = {key: table.columns[key].at(moment) for key in keys}
        rows = dict.fromkeys(table.rows, table.files[0].statement)
        return replace(self, digest=columns[self.key].digest, table=DataTable(rows, columns))

    @property
    def wordings(self) -> list[str]:
        """The texts that may name the column's unit: its heading and its cells' formats, folded."""
        return (
            [self.key, *(f"({folded(unit)})" for unit in self.cells.units)]
            if self.cells
            else [self.key]
        )

    def __str__(self) -> str:
        if self.cells is not None:
            return self.cells.heading
        return self.key

    def text(self, action: Action) -> str | None:
        if self.cells is not None:
            return self.cells.texts.get(self._row(self.cells, action))
        value = self._attribute(action)
        return number_text(value) if isinstance(value, float) else value and as_label(value)

    def number(self, action: Action) -> float | None:
        if self.cells is not None:
            return self.cells.numbers.get(self._row(self.cells, action))
        value = self._attribute(action)
        if isinstance(value, str):
            value = float(value) if PLAIN_NUMBER.fullmatch(value) else None
        return value if value is not None and abs(value) <= LARGEST_CELL else None

    def summand(self, action: Action) -> float:
        """The number that one use adds to a sum. Raises where the action has none."""
        number = self.number(action)
        if number is None:
            raise RuleError(self.lack(action))
        return number

    def lack(self, action: Action) -> Diagnostic:
        """The error for an action that has no number in this column."""
        help = "give it a number, 0 if need be, or leave it out of the sum with `where`"
        row = self.table.rows.get(row_key(action.id)) if self.table else None
        if (text := self.text(action)) is not None:
            reason = f"has `{text}` there, which is no number"
        elif self.cells and (schedule := self.cells.schedules.get(row_key(action.id))):
            assert action._time is not None
            when = time_text(on_clock(action._time, schedule.zone))
            reason = f"has an empty cell at {when}"
            if schedule.at(action._time) is None:
                reason = f"has no row yet at {when}"
                help = "add an earlier row, or one with an empty `time`: it holds before the first"
        elif row:
            reason = f"has an empty cell on line {row.line} of {row.source.name}"
        else:
            reason = "has no row in the table" if self.table else "has no such attribute"
        message = f"`{self}` must be a number, and `{action.id}` {reason}"
        return error("missing-value", message, self.span, help)

    def is_always_a_number(self, action: Action) -> bool:
        """Whether each of the action's rows has one."""
        if self.cells and (schedule := self.cells.schedules.get(row_key(action.id))):
            return all(row in self.cells.numbers for row in schedule.entries.values())
        return self.number(action) is not None

    def lack_of_clock(self) -> Diagnostic:
        message = f"`{self}` varies by the hour, and the CRAC has no timestamp"
        help = "give the CRAC its `timestamp`, or give a day: `--day`, or `ralim.Day` in Python"
        return error("needs-clock", message, self.span, help)

    def _row(self, cells: Cells, action: Action) -> RowKey:
        if (id := row_key(action.id)) not in cells.schedules:
            return id
        if action._time is None:
            raise RuleError(self.lack_of_clock())
        return cells.row_at(id, action._time)

    def _attribute(self, action: Action) -> str | float | None:
        for name, value in action.attributes.items():
            if folded(name) == self.key and value is not None:
                return (value.strip() or None) if isinstance(value, str) else float(value)
        return None


@dataclass(frozen=True)
class Combination:
    """Several fields after one `per`. An action that lacks one of them is in no group."""

    parts: tuple[CracField | Column, ...]

    def __str__(self) -> str:
        return ", ".join(map(str, self.parts))


Field = CracField | Column | Combination

#: Where actions have this attribute, it replaces the CRAC's costs.
COST = Column("cost")


def parts_of(of: Field | None) -> tuple[CracField | Column, ...]:
    if of is None:
        return ()
    return of.parts if isinstance(of, Combination) else (of,)


def is_by_the_hour(of: Field | None) -> bool:
    return any(isinstance(part, Column) and part.is_by_the_hour for part in parts_of(of))


def value_of(action: Action, of: Field) -> str | None:
    if isinstance(of, str):
        value: str | None = getattr(action, of)
        return value
    if isinstance(of, Column):
        return of.text(action)
    texts = []
    for part in of.parts:
        if (text := value_of(action, part)) is None:
            return None
        # Without the quotes, two combinations could read alike.
        texts.append(quote(text) if "," in text or '"' in text else text)
    return ", ".join(texts)


_GROUPINGS: WeakKeyDictionary[Case, dict[Field, dict[str, list[Action]]]] = WeakKeyDictionary()


def grouped(case: Case, by: Field) -> Mapping[str, list[Action]]:
    """The actions that have a value in a field, by that value."""
    if isinstance(by, str):
        return case.actions_by(by)
    groupings = _GROUPINGS.setdefault(case, {})
    if by not in groupings:
        groups = groupings[by] = {}
        for action in case.actions:
            if (value := value_of(action, by)) is not None:
                groups.setdefault(value, []).append(action)
    return groupings[by]


def has_cost_attribute(case: Case) -> bool:
    return bool(grouped(case, COST))


def unknown_column(name: str, known: Iterable[str], at: Span | str | None) -> Diagnostic:
    """The error for a name that is no column. `known` are the names that could stand there."""
    spellings = {folded(each): each for each in known}
    near = get_close_matches(folded(name)[:200], spellings, n=1, cutoff=0.65)
    help = 'add it to a table with an `id` column, and name that with `data "actions.csv"`'
    if near:
        help = f"did you mean `{spellings[near[0]]}`? Otherwise {help}"
    return error("unknown-column", f"there is no column `{name}`", at, help)
