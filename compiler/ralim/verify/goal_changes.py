"""How the goals and prices of two rule sets differ. Names, prose and layout do not count."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator, Sequence
from dataclasses import fields, is_dataclass, replace
from difflib import SequenceMatcher
from fractions import Fraction
from typing import Any, NamedTuple

from ralim.base.diagnostics import Span
from ralim.ir.fields import Column
from ralim.ir.model import Bound, Goal, Limit, Rule, RuleSet, Scope, Term, plain
from ralim.ir.selectors import AllOf, AnyOf, Name, Names, as_seen, folded

#: The fields of the IR whose order says nothing.
_UNORDERED = ("kinds", "during", "patterns", "alternatives", "condition")


class GoalChange(NamedTuple):
    #: Its name in the new rules, if they have it.
    name: str
    in_words: str


class _Statement(NamedTuple):
    name: str
    span: Span | None
    meaning: Hashable
    #: None for a goal.
    price: Fraction | None = None

    def __str__(self) -> str:
        return f"`{' '.join(self.span.text.split()) if self.span else self.name}`"


def goal_changes(old: RuleSet, new: RuleSet) -> tuple[GoalChange, ...]:
    """Return one change for each goal, and each rule with a price, that is not as it was."""
    changes: dict[str, str] = {}
    for statements in (_goals, _priced):
        for name, words in _changes(statements(old), statements(new)):
            changes[name] = f"{changes[name]}; {words}" if name in changes else words
    return tuple(GoalChange(*each) for each in changes.items())


def _changes(old: Sequence[_Statement], new: Sequence[_Statement]) -> Iterator[GoalChange]:
    former = _matched(old, new)
    order = [former[number] for number in sorted(former)]
    runs = SequenceMatcher(None, sorted(order), order, autojunk=False).get_matching_blocks()
    in_place = {number for run in runs for number in order[run.b : run.b + run.size]}
    for number, now in enumerate(new):
        if number not in former:
            yield GoalChange(now.name, f"{now} is new")
            continue
        before = old[former[number]]
        if before.meaning != now.meaning:
            words = f"{before} is now {now}"
            if str(before) == str(now):
                words = f"{now} has changed, through a definition, a table or an option"
            yield GoalChange(now.name, words)
        if before.price is not None and now.price is not None:
            if before.price != now.price:
                words = f"the price of `{now.name}` was {plain(before.price)}"
                yield GoalChange(now.name, f"{words}, and is {plain(now.price)}")
        elif former[number] not in in_place:
            words = f"{now} has moved in the order of goals, from place {former[number] + 1}"
            yield GoalChange(now.name, f"{words} to {number + 1}")
    for number, before in enumerate(old):
        if number not in order:
            yield GoalChange(before.name, f"{before} is gone")


def _matched(old: Sequence[_Statement], new: Sequence[_Statement]) -> dict[int, int]:
    """Return the place that each new statement had: that of its meaning, or else of its name."""
    former: dict[int, int] = {}
    for key in ("meaning", "name"):
        taken, free = set(former.values()), defaultdict(list)
        for number, each in enumerate(old):
            if number not in taken:
                free[getattr(each, key)].append(number)
        for number, each in enumerate(new):
            if number not in former and (places := free[getattr(each, key)]):
                former[number] = places.pop(0)
    return former


def _goals(rules: RuleSet) -> list[_Statement]:
    priced = {rule for _, rule in rules.priced}
    return [_Statement(goal.name, goal.span, _of_goal(goal, priced)) for goal in rules.goals]


def _priced(rules: RuleSet) -> list[_Statement]:
    """The prices of a rule that is written twice add up."""
    by_meaning: dict[Hashable, _Statement] = {}
    for price, rule in rules.priced:
        meaning = _of_rule(rule)
        first = by_meaning.get(meaning) or _Statement(rule.name, rule.span, meaning)
        by_meaning[meaning] = first._replace(price=(first.price or 0) + price)
    return list(by_meaning.values())


def _of_goal(goal: Goal, priced: set[Rule]) -> Hashable:
    """Read the goal as one to maximise. The payments in `cost` are compared on their own."""
    parts: list[tuple[Hashable, Fraction]] = [(term, weight) for weight, term in goal.flow_terms]
    parts.append(("payments", goal.cost_factor))
    for weight, rule in goal.tallies:
        if rule.role == "measure":
            scope = _canonical(rule.scope)
            parts += (((_unscaled(term), scope), weight * term.factor) for term in rule.terms)
        elif rule not in priced:
            parts.append((_of_rule(rule), weight))
    tolerance = goal.within.value if goal.within else 0
    return (
        _added_up((part, goal.sign * weight) for part, weight in parts),
        tolerance and (tolerance, goal.in_percent),
        goal.up_to and goal.sign * goal.up_to.value,
    )


def _of_rule(rule: Rule) -> Hashable:
    return _canonical(rule.as_limit or rule.body), _canonical(rule.scope)


def _unscaled(term: Term) -> Hashable:
    return _canonical(replace(term, factor=Fraction(1)))


def _added_up(parts: Iterable[tuple[Hashable, Fraction]]) -> Hashable:
    totals: dict[Hashable, Fraction] = defaultdict(Fraction)
    for part, weight in parts:
        totals[part] += weight
    return frozenset((part, total) for part, total in totals.items() if total)


def _canonical(node: Any) -> Hashable:
    """Return a value that is equal for two nodes of the IR that differ only in their spelling."""
    match node:
        case Name(text, exact):
            return exact, as_seen(text) if exact else folded(text)
        case Names(items):
            return frozenset(map(_canonical, items))
        case AllOf(operands) | AnyOf(operands):
            distinct = frozenset(map(_canonical, operands))
            is_all = isinstance(node, AllOf)
            return next(iter(distinct)) if len(distinct) == 1 else (is_all, distinct)
        case Column():
            return node.digest or node.key
        case Bound():
            entries = zip(node.keys, node.amounts, strict=True)
            return _canonical(node.others), frozenset(map(_canonical, entries))
        case Limit():
            terms = _added_up((_unscaled(term), term.factor) for term in node.terms)
            return terms, _by_fields(replace(node, terms=(), unit=None))
        case Scope():
            return _by_fields(replace(node, cumulative=bool(node.cumulative)))
        case tuple():
            return tuple(map(_canonical, node))
    return _by_fields(node) if is_dataclass(node) else node


def _by_fields(node: Any) -> Hashable:
    values = ((each.name, getattr(node, each.name)) for each in fields(node) if each.compare)
    return type(node), *(
        frozenset(map(_canonical, value))
        if name in _UNORDERED and isinstance(value, tuple)
        else _canonical(value)
        for name, value in values
    )
