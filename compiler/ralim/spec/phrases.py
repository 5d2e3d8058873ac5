"""Actions, states and groups as English noun phrases."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Sequence
from datetime import datetime, time
from functools import lru_cache
from typing import NamedTuple, assert_never

from ralim.data.case import INSTANT_KINDS, KINDS, Kind
from ralim.data.day import WEEKDAY_NAMES, time_text
from ralim.ir import model
from ralim.ir.fields import Column, Combination, Field
from ralim.ir.selectors import (
    AllOf,
    AnyOf,
    Compared,
    Like,
    Name,
    Named,
    Names,
    Not,
    OfKind,
    Selector,
    leaves,
    possible_kinds,
)
from ralim.spec.text import listed

KIND_NAMES = {
    "pst": "PST",
    "hvdc": "HVDC action",
    "injection": "injection action",
    "counter_trade": "counter-trade",
    "topo": "network action",
}
RANGE_KINDS: tuple[Kind, ...] = tuple(kind for kind in KINDS if kind != "topo")

_NOUNS = {"tso": "TSO", "kind": "kind of action", "group": "group", "id": "action"}
_ORDERS = {"<": "below", "<=": "at most", ">=": "at least", ">": "above"}
_PATTERNS = (
    (r"([^*?]+)\*", "starts with", "does not start with"),
    (r"\*([^*?]+)", "ends with", "does not end with"),
    (r"\*([^*?]+)\*", "contains", "does not contain"),
    (r"(.*)", "matches the pattern", "does not match the pattern"),
)


class Selection(NamedTuple):
    """A selector taken apart: the kinds that it picks, and what else an action must meet."""

    kinds: tuple[Kind, ...]
    conditions: tuple[Selector, ...]

    @property
    def ids(self) -> Names | None:
        """The actions' names, if the selector says nothing else."""
        match self.conditions:
            case (Named("id", items),):
                return items
        return None


@lru_cache(maxsize=1024)
def selection(selector: Selector, among: tuple[Kind, ...] = KINDS) -> Selection:
    possible = possible_kinds(selector)
    conditions = (
        part
        for part in _conjuncts(selector)
        if not all(isinstance(leaf, OfKind) for leaf in leaves(part))
    )
    return Selection(tuple(kind for kind in among if kind in possible), tuple(conditions))


def noun(field: Field) -> str:
    """Say what one group of a field is called."""
    if isinstance(field, Combination):
        return f"combination of {listed(map(noun, field.parts))}"
    if isinstance(field, Column):
        return str(field) if str(field).isalpha() else f"“{field}”"
    return _NOUNS[field]


def plural(field: Field) -> str:
    if isinstance(field, Column):
        return f"values in the column “{field}”"
    first, space, rest = noun(field).partition(" ")
    return f"{first}s{space}{rest}"


def names(items: Iterable[Name], conjunction: str = "and") -> str:
    return listed((f"“{name.text}”" if name.exact else name.text for name in items), conjunction)


def actions(chosen: Selection, one: bool = False, joint: str = "and") -> str:
    """Describe the actions, as in `PSTs of FR`, or with `one` as in `PST of FR`."""
    match chosen.conditions:
        case (AnyOf(options),) if any(isinstance(x, OfKind) for x in leaves(AnyOf(options))):
            each = (selection(option, chosen.kinds) for option in options)
            return listed((actions(x, one, joint) for x in each if x.kinds), "or" if one else joint)
    ending = "" if one else "s"
    if chosen.kinds == KINDS:
        head = f"action{ending}"
    elif chosen.kinds == RANGE_KINDS:
        head = f"range action{ending}"
    elif not chosen.kinds:
        head = f"action{ending} of no possible kind"
    else:
        head = listed((KIND_NAMES[kind] + ending for kind in chosen.kinds), "or" if one else joint)
    return f"{head} {_modifiers(chosen.conditions, 'or' if one else joint)}".rstrip()


def the_actions(chosen: Selection, among: tuple[Kind, ...] = KINDS) -> str:
    """Describe the actions with an article, or by their names alone."""
    return names(chosen.ids) if chosen.ids and chosen.kinds == among else f"the {actions(chosen)}"


def states(scope: model.Scope, each: bool = False) -> str:
    lead, state = ("each", "state") if each else ("the", "states")
    first = INSTANT_KINDS.index(scope.start) if isinstance(scope.start, str) else 0
    later = [kind for kind in INSTANT_KINDS[max(first, 1) :] if kind in scope.kinds]
    parts = [f"{lead} {listed(later, 'or' if each else 'and')} {state}"] if later else []
    if scope.instants:
        parts.append(f"{lead} {state} at the instant {names(scope.instants, 'or')}")
    joint = " and in " if each else " and "
    words = joint.join(parts)
    if scope.after is not None and words:
        words += "," * (len(parts) > 1) + f" after {_contingencies(scope.after)}"
    if isinstance(scope.start, Name) and later:
        words += f" from the instant {names([scope.start])} on"
    elif isinstance(scope.start, Name) and not each:
        words += f" (none at an instant that comes before {names([scope.start])})"
    if "preventive" in scope.kinds and (scope.start in (None, "preventive") or not parts):
        return f"the preventive state{joint}{words}" if parts else "the preventive state"
    return words or "no state"


def hours(length: model.Amount) -> str:
    """Word a duration, as in `3 hours`, `90 minutes` or `its “rest” hours`."""
    if length.column and length.scale * 60 == 1:
        return f"its “{length.column}” minutes"
    if length.column:
        return f"{own_number(length)} hours"
    in_minutes = length.value.denominator != 1 and (length.value * 60).denominator == 1
    number, unit = (length.value * 60, "minute") if in_minutes else (length.value, "hour")
    return f"{model.plain(number)} {unit}{'s' * (number != 1)}"


def own_number(amount: model.Amount) -> str:
    """Word an action's amount from a column, as in `2 times its “lot” plus 5`."""
    scale, offset = model.plain(amount.scale), model.plain(amount.value)
    lead = {1: "", -1: "minus "}.get(int(scale) if scale == int(scale) else 0, f"{scale} times ")
    tail = f" {'plus' if offset > 0 else 'minus'} {abs(offset)}" if offset else ""
    return f"{lead}its “{amount.column}”{tail}"


def during(intervals: Sequence[model.Interval]) -> str:
    def moment(value: datetime | time, is_end: bool = False) -> str:
        if isinstance(value, datetime):
            return time_text(value)
        return "24:00" if is_end and value == time() else f"{value:%H:%M}"

    def words(interval: model.Interval) -> str:
        start, end = interval.start, interval.end
        clock = f"from {moment(start)} until {moment(end, True)}"
        if not (days := [f"{WEEKDAY_NAMES[day]}s" for day in interval.weekdays]):
            return clock
        assert isinstance(start, time) and isinstance(end, time)
        on = f"on {days[0]} to {days[-1]}" if days[2:] else f"on {listed(days)}"
        if start == end == time():
            return f"all day {on}" if any(each.start != each.end for each in intervals) else on
        return f"{on} {clock}{' of the next day' * (time() < end <= start)}"

    return listed(map(words, intervals))


def calendar(period: model.Calendar) -> str:
    return "week from Monday to Sunday" if period.name == "week" else "calendar day"


def earlier_states(start: str | Name | None) -> str:
    """Describe the states that a cumulative rule counts besides the one that it covers."""
    if start is None or start == "curative":
        return "the earlier curative states of the same contingency"
    if start == "preventive":
        return "the preventive state and the earlier curative states of the same contingency"
    if start == "auto":
        return "the earlier auto and curative states of the same contingency"
    if isinstance(start, str):
        return "the earlier outage and curative states of the same contingency"
    return f"the earlier states of the same contingency (from the instant {names([start])} on)"


def _contingencies(after: Names | model.Contingencies) -> str:
    if isinstance(after, Names):
        return f"the contingency {names(after, 'or')}"
    if not after.patterns:
        return f"any contingency other than {names(after.names)}"
    tests = (_like(each.pattern, after.negated) for each in after.patterns)
    return f"a contingency whose id {listed(tests, 'and' if after.negated else 'or')}"


def _like(pattern: str, negated: bool) -> str:
    return next(
        f"{denied if negated else verb} “{match[1]}”"
        for shape, verb, denied in _PATTERNS
        if (match := re.fullmatch(shape, pattern, re.DOTALL))
    )


def _conjuncts(selector: Selector) -> Iterator[Selector]:
    """Yield conditions that must all hold, with each `not` moved in towards a single test."""
    match selector:
        case AllOf(operands):
            for operand in operands:
                yield from _conjuncts(operand)
        case Not(Not(operand)):
            yield from _conjuncts(operand)
        case Not(AnyOf(operands)):
            yield from _conjuncts(AllOf(tuple(map(Not, operands))))
        case Not(AllOf(operands)):
            yield AnyOf(tuple(map(Not, operands)))
        case _:
            yield selector


def _modifiers(conditions: Iterable[Selector], joint: str = "or") -> str:
    """Join the words that follow a noun: first whose it is, then its cells, then its id."""
    short, cells, clauses = [], [], []
    for words in (_modifier(each, joint) for each in conditions):
        if words.startswith("with "):
            cells.append(words.removeprefix("with "))
        elif words.startswith("whose "):
            clauses.append(words)
        else:
            short.append(words)
    if len(short) == 2 and short[0].startswith("named ") and short[1].startswith("of "):
        short = [f"{short[1]} {short[0]}"]
    longer = [f"with {listed(cells)}", *clauses] if cells else clauses
    return " ".join(filter(None, (" and ".join(short), " and ".join(longer))))


def _modifier(condition: Selector, joint: str, negated: bool = False) -> str:
    denial = "not " if negated else ""
    match condition:
        case Not(operand):
            return _modifier(operand, joint, not negated)
        case OfKind(kinds):
            return f"{denial}of the kind {listed(kinds, 'or')}"
        case Named("tso", items):
            return f"other than those of {names(items)}" if negated else f"of {names(items, joint)}"
        case Named("group", items):
            return f"{denial}in the group {names(items, 'or')}"
        case Named("id", items):
            return f"other than {names(items)}" if negated else f"named {names(items, 'or')}"
        case Named(field, items):
            values = listed(
                (f"“{n.text}”" if n.text[:1].isalpha() else n.text for n in items), "or"
            )
            return f"with “{field}” {denial}equal to {values}"
        case Like(field, pattern):
            subject = {"tso": "TSO", "id": "id", "group": "group"}.get(str(field), f"“{field}”")
            return f"whose {subject} {_like(pattern, negated)}"
        case Compared(field, order, threshold):
            return f"with “{field}” {denial}{_ORDERS[order]} {model.plain(threshold)}"
        case AnyOf(options):
            each = (_modifiers(_conjuncts(option)) or "of any kind" for option in options)
            return f"(either {', or '.join(each)})"
        case AllOf():
            return _modifiers(_conjuncts(condition))
        case _:
            assert_never(condition)
