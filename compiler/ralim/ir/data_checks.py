"""The analyst's columns held against one case: what is missing, and what is left over."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import replace

from ralim.case import Action, Case
from ralim.diagnostics import Diagnostic, did_you_mean, warning
from ralim.ir.fields import COST, Column, DataTable, has_cost_attribute, row_key, unknown_column
from ralim.ir.model import Rule
from ralim.ir.selectors import Compared, Like, Name, leaves, selects
from ralim.ir.spelling import as_label, folded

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
                filled = (a for a in case.actions if leaf.field.text(a) is not None)
                yield from _lacks(leaf.field, filled, rule)
    for term in rule.terms:
        column = COST if term.quantity == "cost" and has_cost_attribute(case) else term.column
        if column is not None:
            counted = (
                action
                for action in case.actions
                if selects(term.selector, action) and action.tso not in rule.scope.excepted
            )
            yield from _lacks(column, counted, rule)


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
    help = "check the spelling, or ignore this if the table may have it one day"
    if isinstance(name, Like):
        message = f"no `{column}` of the table is like `{name.pattern}`"
    else:
        message = f"no row of the table has the `{column}` `{name.text}`"
        help = did_you_mean(name.text, column.cells.values[:2000]) or help
    return warning("unmatched-name", message, name.span or column.span, help)


def table_warnings(table: DataTable, case: Case) -> Iterator[Diagnostic]:
    """Warnings for rows of actions that the case lacks, and for cells that it contradicts."""
    if not table.rows:
        return
    actions = {row_key(action.id): action for action in case.actions}
    if unknown := [id for id in table.rows if id not in actions]:
        near = did_you_mean(unknown[0], [id for id in actions if id not in table.rows][:2000])
        help = near or "remove these rows, or ignore this if they are for another CRAC"
        message = f"the CRAC has no action {some_of(unknown)}"
        yield warning("unmatched-name", message, table.rows[unknown[0]], help)
    for field in ("kind", "tso", "group"):
        for id, text in table.columns[field].texts.items() if field in table.columns else ():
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
