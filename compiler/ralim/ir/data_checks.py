"""The analyst's columns held against one case: what is missing, and what is left over."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import islice

from ralim.base.diagnostics import Diagnostic, did_you_mean, error, warning
from ralim.data.case import KINDS, Action, Case
from ralim.ir.fields import (
    COST,
    NOTED_FIELDS,
    Column,
    DataTable,
    RowKey,
    has_cost_attribute,
    id_of,
    parts_of,
    row_key,
    unknown_column,
)
from ralim.ir.model import Rule
from ralim.ir.selectors import (
    Compared,
    Like,
    Name,
    Named,
    OfKind,
    leaves,
    may_select,
    selects,
    tests_column,
)
from ralim.ir.silences import silencing
from ralim.ir.spelling import as_label, folded, skeleton
from ralim.ir.total_rows import is_label_of_totals
from ralim.syntax.strings import quote_if_needed

_MOST_NAMED = 10


def column_faults(rule: Rule, case: Case) -> Iterator[Diagnostic]:
    """Errors for columns that nothing has, and for actions that lack a number the rule needs."""
    if from_attributes := [column for column in rule.columns() if column.table is None]:
        names = {folded(name) for action in case.actions for name in action.attributes}
        if unknown := [column for column in from_attributes if column.key not in names]:
            yield from (unknown_column(str(c), names, c.span or rule.span) for c in unknown)
            return
        for leaf in (leaf for selector in rule.selectors() for leaf in leaves(selector)):
            if isinstance(leaf, Compared):
                yield from _not_numbers(leaf.field, case, rule)
        for amount in rule.amounts:
            if amount.column:
                yield from _not_numbers(amount.column, case, rule)
    for term in rule.terms:
        column = COST if term.quantity == "cost" and has_cost_attribute(case) else term.column
        if column is not None:
            counted = (
                action
                for action in case.actions
                if action.kind in term.kinds
                and selects(term.selector, action)
                and action.tso not in rule.scope.excepted
            )
            yield from _lacks(column, counted, rule)


def _not_numbers(column: Column, case: Case, rule: Rule) -> Iterator[Diagnostic]:
    return _lacks(column, (a for a in case.actions if column.text(a) is not None), rule)


def rowless_actions(rule: Rule, case: Case) -> Iterator[Diagnostic]:
    """Warn of the actions that a rule on a column could count, if the table had a row for them."""
    columns = [column for column in rule.columns() if column.table]
    if not columns:
        return
    kinds = {kind for term in rule.terms for kind in term.kinds} or set(KINDS)
    kinds -= {"topo"} if rule.move else set()
    selectors = list(rule.selectors())
    summed = {term.column for term in rule.terms}
    tested = {leaf.field for s in selectors for leaf in leaves(s) if not isinstance(leaf, OfKind)}
    # In a sum alone, a missing row is an error already.
    columns = [column for column in columns if column not in summed or column in tested]
    rowless = {
        action.id: column
        for action in case.actions
        for column in columns
        if column.table
        and not column.table.row_in(column.key, row_key(action.id))
        and column.text(action) is None
        and action.kind in kinds
        and action.tso not in rule.scope.excepted
        and any(may_select(each, action, lambda leaf: not tests_column(leaf)) for each in selectors)
    }
    if rowless:
        message = (
            f"the table has no row for {some_of(list(rowless))} of the CRAC, so `{rule.name}` "
            f"takes {'their' if len(rowless) > 1 else 'its'} `{next(iter(rowless.values()))}` "
            "to be empty"
        )
        help = "add a row for each; leave its cell empty if that is what you mean"
        yield warning("missing-row", message, rule.span, help)


def valueless_actions(rule: Rule, actions: Sequence[Action]) -> Iterator[Diagnostic]:
    """Warn of actions that `count(distinct ...)` selects and, for an empty cell, never counts."""
    for term in rule.terms:
        if not isinstance(column := term.distinct, Column):
            continue
        if column.cells is None and all(column.text(action) is None for action in actions):
            continue  # there is no such column, which is an error of its own
        empty = [
            action.id
            for action in actions
            if column.text(action) is None
            and (column.table is None or column.table.row_in(column.key, row_key(action.id)))
            and selects(term.selector, action)
            and action.tso not in rule.scope.excepted
        ]
        if empty:
            yield warning(
                "empty-cell",
                f"`{column}` is empty for {some_of(empty)}, so `{rule.name}` does not count "
                f"{'them' if empty[1:] else 'it'}",
                rule.span,
                "fill the cell in; to leave such actions out on purpose, select the others with "
                f'`where {quote_if_needed(str(column))} like "*"`',
            )


def noted_actions(rule: Rule, table: DataTable) -> list[Action]:
    """The table's rows as actions, or none if the rule selects by what only a CRAC tells."""
    tests = (leaf for selector in rule.selectors() for leaf in leaves(selector))
    fields = {"kind" if isinstance(leaf, OfKind) else leaf.field for leaf in tests}
    fields |= {"tso"} if rule.scope.excepted else set()
    if any(field in fields and field not in table.columns for field in NOTED_FIELDS):
        return []
    if rule.columns_by_the_hour:  # only a day tells which of their cells count
        return []
    actions = []
    for id in table.rows:
        noted = table.crac_fields(id)
        kind = next((kind for kind in KINDS if kind == folded(noted.get("kind") or "")), None)
        if kind or "kind" not in fields:
            actions.append(Action(id, kind or "topo", noted.get("tso"), group=noted.get("group")))
    return actions


def near_duplicates(rule: Rule) -> Iterator[Diagnostic]:
    """Warn of cells that look like one value, in the columns whose values the rule tells apart."""
    tests = (leaf for selector in rule.selectors() for leaf in leaves(selector))
    named = (leaf.field for leaf in tests if isinstance(leaf, Named))
    for field in dict.fromkeys((*parts_of(rule.per), *(t.distinct for t in rule.terms), *named)):
        if isinstance(field, Column):
            yield from islice(_near_duplicates(field), _MOST_NAMED)


def _near_duplicates(column: Column) -> Iterator[Diagnostic]:
    table, cells = column.table, column.cells
    if table is None or cells is None or cells.numbers:
        return
    by_text: dict[str, RowKey] = {}
    by_skeleton: dict[str, RowKey] = {}
    for key, text in cells.texts.items():
        is_new = by_text.setdefault(text, key) == key
        if is_new and (first_key := by_skeleton.setdefault(skeleton(text), key)) != key:
            id, first = id_of(key), id_of(first_key)
            here, there = (table.row_in(column.key, each) for each in (id, first))
            assert here and there
            place = "" if here.source is there.source else f" of {there.source.name}"
            yield warning(
                "near-duplicate",
                f"`{id}` on line {here.line} has the `{column}` `{text}`, and `{first}` "
                f"on line {there.line}{place} has `{cells.texts[first_key]}`: these count as two",
                here,
                "if they are one, spell them alike",
            )


def _lacks(column: Column, actions: Iterable[Action], rule: Rule) -> Iterator[Diagnostic]:
    lacking = [action for action in actions if column.number(action) is None]
    if lacking:
        fault = column.lack(lacking[0])
        more = (
            f"; nor is there one for {some_of([a.id for a in lacking[1:]])}" if lacking[1:] else ""
        )
        yield replace(fault, message=fault.message + more, at=fault.at or rule.span)


def absent_value(column: Column, name: Name | Like) -> Diagnostic | None:
    """Return a warning if the column is a table's and none of its cells matches."""
    if column.cells is None or any(map(name.matches, column.cells.values)):
        return None
    help = f"if the table may have it one day, {silencing('unmatched-name')}"
    if isinstance(name, Like):
        message = f"no `{column}` of the table is like `{name.pattern}`"
    else:
        message = f"no row of the table has the `{column}` `{name.text}`"
        help = did_you_mean(name.text, column.cells.values[:2000]) or help
    return warning("unmatched-name", message, name.span or column.span, help)


def table_warnings(table: DataTable, case: Case) -> Iterator[Diagnostic]:
    """Findings on rows of actions that the case lacks, and for cells that it contradicts."""
    if not table.rows:
        return
    actions = {row_key(action.id): action for action in case.actions}
    for id in table.totals.keys() & actions.keys():
        message = f"this row reads like the total of the rows above, and `{id}` is an action too"
        help = "if it is that action's row, move it up; if it is their total, delete it"
        yield error("bad-table", message, table.totals[id], help)
    if unknown := [id for id in table.rows if id not in actions]:
        near = did_you_mean(unknown[0], [id for id in actions if id not in table.rows][:2000])
        help = (
            near or f"if they are for another CRAC, go to `data` and {silencing('unmatched-name')}"
        )
        if is_label_of_totals(unknown[0]):
            help = "if this row sums up others, delete it"
        message = f"the CRAC has no action {some_of(unknown)}"
        yield warning("unmatched-name", message, table.rows[unknown[0]], help)
    for field in NOTED_FIELDS:
        for id, text in table.columns[field].first_texts.items() if field in table.columns else ():
            if id not in actions:
                continue
            actual = getattr(actions[id], field) or "none"
            if folded(as_label(text)) != folded(as_label(row_key(actual))):
                yield warning(
                    "left-out",
                    f"`{id}` has the {field} `{text}` here, but rules take the CRAC's: {actual}",
                    table.rows[id],
                    f'mend the cell, or write `"{field}"` in quotes where you mean this column',
                )
                break


def some_of(ids: list[str]) -> str:
    """The first few ids, for a message."""
    named = ", ".join(f"`{id}`" for id in ids[:_MOST_NAMED])
    return f"{named} and {len(ids) - _MOST_NAMED} more" if len(ids) > _MOST_NAMED else named
