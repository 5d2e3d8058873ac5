"""The cells that the rules use. A reader must see them, and a changed one must show."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from ralim.data.case import Action
from ralim.ir.fields import Cells, TableFile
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
        for first in range(0, len(columns), _MOST_COLUMNS):
            yield _table(file, columns[first : first + _MOST_COLUMNS])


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
    if table is None or not all(any(map(tests_column, leaves(each))) for each in selectors):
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
