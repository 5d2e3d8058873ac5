"""The cells that the rules use. A reader must see them, and a changed one must show."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from datetime import datetime, time

from ralim.data.case import Action
from ralim.data.day import time_text
from ralim.data.schedule import Schedule
from ralim.ir.fields import Cells, RowKey, TableFile, TimedRow
from ralim.ir.model import Rule, RuleSet
from ralim.ir.model.bodies import Forbid
from ralim.ir.selectors import Leaf, OfKind, leaves, may_select, tests_column
from ralim.ir.spelling import natural_order
from ralim.spec.text import Table, Text, listed

INTRODUCTION = (
    "These are the columns that the rules use. Actions that agree in all of them share a line. "
    "A dash is an empty cell."
)

_MOST_COLUMNS = 5
#: Roughly how many characters of ids go in one table row, which cannot break across pages.
_LONGEST_LINE = 500
_MOST_NAMED = 40


def data_tables(rules: RuleSet) -> Iterator[Table]:
    used = {column.key for rule in rules.counted for column in rule.columns() if column.table}
    for file in rules.table.files:
        columns = [rules.table.columns[key] for key in sorted(used.intersection(file.keys))]
        columns = [each for each in columns if not each.schedules]
        for first in range(0, len(columns), _MOST_COLUMNS):
            yield _table(file, columns[first : first + _MOST_COLUMNS])
    for key in sorted(used):
        if (column := rules.table.columns[key]).schedules:
            yield _by_the_hour(column, [file for file in rules.table.files if key in file.keys])


def _by_the_hour(column: Cells, files: Sequence[TableFile]) -> Table:
    """One column, since its rows may come from several files."""
    alike: dict[tuple[tuple[str, str], ...], list[str]] = {}
    for id in sorted({id for file in files for id in file.rows}, key=natural_order):
        schedule = column.schedules.get(id)
        rows = _in_order(schedule) if schedule else [("always", id)]
        cells = tuple((start, column.texts.get(row, "–")) for start, row in rows)
        alike.setdefault(cells, []).append(id)
    lines: list[tuple[Text, ...]] = [
        ((line,), (start,), (cell,))
        for cells, ids in alike.items()
        for line in _lines(ids)
        for start, cell in cells
    ]
    title = (
        f"{listed(file.name for file in files)}: “{column.heading}” by the hour. A cell holds "
        "until the action's next line, past midnight too"
    )
    return Table(title, ("Actions", "From", column.heading), (0.45, 0.35, 0.2), lines)


def _in_order(schedule: Schedule[TimedRow]) -> list[tuple[str, RowKey]]:
    """Return each row with its start in words. Among clocks, an empty time is midnight."""
    clocks = {s: row for s, row in schedule.entries.items() if isinstance(s, time)}
    dates = {s: row for s, row in schedule.entries.items() if isinstance(s, datetime)}
    rows: list[tuple[str, RowKey]] = []
    if (first := schedule.entries.get(None)) and clocks:
        clocks.setdefault(time(), first)
    elif first:
        rows.append(("the beginning", first))
    for clock in sorted(clocks, key=schedule.local):
        rows.append(
            (f"{clock.isoformat('seconds' if clock.second else 'minutes')} daily", clocks[clock])
        )
    return rows + [(time_text(start), dates[start]) for start in sorted(dates, key=schedule.local)]


def _table(file: TableFile, columns: Sequence[Cells]) -> Table:
    alike: dict[tuple[str, ...], list[str]] = {}
    for id in sorted(file.rows, key=natural_order):
        alike.setdefault(tuple(each.texts.get(id, "–") for each in columns), []).append(id)
    rows: list[tuple[Text, ...]] = [
        ((line,), *((cell,) for cell in cells))
        for cells, ids in alike.items()
        for line in _lines(ids)
    ]
    share = round(min(0.2, 0.68 / len(columns)), 3)
    widths = (round(1 - share * len(columns), 3), *[share] * len(columns))
    title = f"{file.name} ({len(file.rows)} action{'s' * (len(file.rows) != 1)})"
    return Table(title, ("Actions", *(each.heading for each in columns)), widths, rows)


def _lines(ids: Sequence[str]) -> list[str]:
    lines = [""]
    for id in map(_unmistakable, ids):
        if lines[-1] and len(lines[-1]) + len(id) > _LONGEST_LINE:
            lines.append("")
        lines[-1] += f", {id}" if lines[-1] else id
    return lines


def _unmistakable(id: str) -> str:
    return f"“{id}”" if "," in id else id


def selected_rows(rule: Rule) -> str:
    """Say which rows of the table meet the rule's conditions, if it has some on a column."""
    selectors = list(dict.fromkeys(rule.selectors()))
    table = next((column.table for column in rule.columns() if column.table), None)
    if table is None or rule.columns_by_the_hour:
        return ""
    if not all(any(map(tests_column, leaves(each))) for each in selectors):
        return ""
    ids = [
        _unmistakable(id)
        for id in sorted(table.rows, key=natural_order)
        if any(may_select(each, Action(id, "topo"), _is_in_table) for each in selectors)
    ]
    count = len(ids)
    if count > _MOST_NAMED:
        ids = [*ids[:_MOST_NAMED], f"{count - _MOST_NAMED} more (see the data tables at the end)"]
    is_certain = all(_is_in_table(leaf) for each in selectors for leaf in leaves(each))
    if isinstance(rule.body, Forbid) and is_certain and not rule.scope.excepted:
        verb = "forbids" if rule.role == "hard" else "concerns"
        return f"Of the actions in the data table, this {verb} {listed(ids)}."
    return f"In the data table, the conditions on the columns are met by {listed(ids)}."


def _is_in_table(leaf: Leaf) -> bool:
    return tests_column(leaf) or (not isinstance(leaf, OfKind) and leaf.field == "id")
