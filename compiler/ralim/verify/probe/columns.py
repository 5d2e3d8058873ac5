"""The analyst's columns in a probe case.

A column of a `data` table has its cells, so the table's rows are actions of the probe. A column
with no table, and the CRAC's costs, could hold anything, so they get sample values.
"""

from __future__ import annotations

from collections.abc import Sequence
from datetime import datetime, time, timedelta
from fractions import Fraction
from itertools import pairwise, product

from ralim.data.case import Action, dated
from ralim.ir.fields import COST, Column, row_key
from ralim.ir.model import Rule
from ralim.ir.selectors import Compared, OfKind, Selector, all_of, leaves, selects
from ralim.ir.table_times import first_moment
from ralim.verify.vocabulary import Vocabulary

_DAY = timedelta(days=1)

#: An action's attributes, in a form that can be hashed.
Attributes = tuple[tuple[str, str | float], ...]


def uses_data(rule: Rule) -> bool:
    """Whether a rule rests on data that a probe case can only sample."""
    return bool(rule.columns()) or any(term.quantity == "cost" for term in rule.terms)


def table_rows(rules: Sequence[Rule]) -> dict[str, dict[str, str | None]]:
    """The ids in the rules' tables, each with the kind, TSO and group that are noted for it."""
    tables = dict.fromkeys(c.table for rule in rules for c in rule.columns() if c.table)
    return {id: table.crac_fields(id) for table in tables for id in table.rows}


def sampled_columns(rules: Sequence[Rule]) -> list[Column]:
    columns = [column for rule in rules for column in rule.columns() if column.table is None]
    if any(term.quantity == "cost" for rule in rules for term in rule.terms):
        columns.append(COST)
    return list(dict.fromkeys(columns))


def sample_attributes(rules: Sequence[Rule], words: Vocabulary, negative: bool) -> list[Attributes]:
    """Every combination of the columns' sample values."""
    columns = sampled_columns(rules)
    samples = (_samples(column, rules, words, negative) for column in columns)
    return [
        tuple((c.key, value) for c, value in zip(columns, values, strict=True) if value is not None)
        for values in product(*samples)
    ]


def can_be_summed(actions: Sequence[Action], rules: Sequence[Rule]) -> list[Action]:
    """The actions less those that a sum selects without a number, which no CRAC may have."""
    sums = [
        (column, all_of(OfKind(term.kinds), term.selector), rule)
        for rule in rules
        for term in rule.terms
        if (column := COST if term.quantity == "cost" else term.column)
    ]
    first = first_moment(rules)

    def lacks(action: Action, column: Column, selector: Selector, rule: Rule) -> bool:
        if action.tso in rule.scope.excepted or column.is_always_a_number(action):
            return False
        by_time = [action]
        if rule.columns_by_the_hour:
            own = (each.schedules.get(row_key(action.id)) for each in rule.columns_by_the_hour)
            starts = (start for each in own if each for start in each.local_starts)
            later = first + _DAY
            times = {
                first,
                *(datetime.combine(later, s) if isinstance(s, time) else s for s in starts),
            }
            by_time = [dated(action, each) for each in times if each >= first]
        return any(column.number(each) is None and selects(selector, each) for each in by_time)

    return [action for action in actions if not any(lacks(action, *each) for each in sums)]


def _samples(
    column: Column, rules: Sequence[Rule], words: Vocabulary, negative: bool
) -> list[str | float | None]:
    """The named values, two others, none, and numbers at and around each threshold and bound."""
    edges = {
        leaf.threshold
        for rule in rules
        for selector in rule.selectors()
        for leaf in leaves(selector)
        if isinstance(leaf, Compared) and leaf.field == column
    }
    if any(amount.column == column for rule in rules for amount in rule.amounts):
        edges |= {Fraction(0), Fraction(1)}
    is_summed = False
    for limit in (limit for rule in rules for limit in rule.limits):
        for term in limit.terms:
            if term.factor and column == (COST if term.quantity == "cost" else term.column):
                is_summed = True
                edges |= {Fraction(0), *(value / term.factor for value in limit.bound.values)}
    others: list[str | float] = [
        make(n) for make in words.unnamed(column, "value ") for n in (1, 2)
    ]
    if edges:
        ordered = sorted(edges)
        between = [(low + high) / 2 for low, high in pairwise(ordered)]
        below = [ordered[0] - 1] if ordered[0] else []
        below += [-ordered[-1] - 1] if negative and is_summed else []
        others = [float(number) for number in (*ordered, *between, ordered[-1] + 1, *below)]
    return [*words.ids(column), *others, None]
