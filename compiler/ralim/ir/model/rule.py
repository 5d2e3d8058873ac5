"""A rule: a body in a scope, and what follows from the two."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, fields, is_dataclass, replace
from datetime import datetime, timedelta
from fractions import Fraction
from functools import cache, cached_property
from typing import Any, Literal

from ralim.base.diagnostics import Span
from ralim.data.agreement import Order
from ralim.data.day import HOUR, Day
from ralim.ir.fields import Column, Field, parts_of
from ralim.ir.model.amounts import Amount
from ralim.ir.model.bodies import Body, Limit, Shorthand, Threshold, Traits
from ralim.ir.model.scope import Scope
from ralim.ir.model.terms import POSITIONS, Term
from ralim.ir.selectors import Named, Names, OfKind, Selector, conjuncts, leaves


@dataclass(frozen=True)
class Rule:
    name: str
    body: Body
    scope: Scope
    #: Paragraphs.
    prose: tuple[str, ...] = ()
    span: Span | None = field(default=None, compare=False, repr=False)
    #: A plan has to keep a hard rule. The other two are *tallies*, numbers that goals are made of:
    #: a soft rule's excess, and a measure. A measure is the left side of its limit, added up over
    #: all that the rule covers. Its sense is `<=` if less is better, and `>=` if more is.
    role: Literal["hard", "soft", "measure"] = "hard"
    #: For a hard rule that a broken past has made impossible to keep: the excess that it may have.
    allowance: float | None = None
    #: The ordered or rejected use of an agreed plan that it stands for, if any.
    order: Order | None = field(default=None, compare=False, repr=False)

    @property
    def traits(self) -> Traits:
        return self.body.traits

    @property
    def limits(self) -> tuple[Limit, ...]:
        return self.body.limits

    @cached_property
    def as_limit(self) -> Limit | None:
        """The one limit that says all that the body does, if there is one."""
        if isinstance(self.body, Shorthand):
            return self.body.as_limit(self.scope)
        return self.body if isinstance(self.body, Limit) else None

    @cached_property
    def duration(self) -> Threshold | None:
        """The body's threshold, if it is a length of time."""
        threshold = self.body.threshold
        return threshold if threshold and threshold.unit == "h" else None

    @cached_property
    def move(self) -> Threshold | None:
        """The body's threshold, if it is the size of a move."""
        return None if self.duration else self.body.threshold

    @property
    def per(self) -> Field | None:
        return next((limit.per for limit in self.limits if limit.per), None)

    @cached_property
    def is_across_times(self) -> bool:
        return (
            self.traits.links_times
            or self.scope.period is not None
            or any(term.links_times for term in self.terms)
        )

    @property
    def reads_agreed_plan(self) -> bool:
        return self.traits.reads_agreed_plan or any(t.of == "amendments" for t in self.terms)

    @property
    def budget(self) -> Limit | None:
        """Its upper limit on a sum over several times, if the sum takes nothing away."""
        limit = self.as_limit or next(iter(self.limits[-1:]), None)
        if self.scope.period is None or limit is None or limit.sense == ">=":
            return None
        return limit if all(term.factor >= 0 for term in limit.terms) else None

    @property
    def softened(self) -> Rule:
        return replace(self, role="soft", allowance=None)

    @property
    def is_timed(self) -> bool:
        """Whether it says anything of time."""
        reads_clock = bool(self.scope.during or self.columns_by_the_hour)
        return self.is_across_times or reads_clock or self.reads_lengths

    @property
    def has_rate(self) -> bool:
        return any(limit.is_rate for limit in self.limits)

    @cached_property
    def columns_by_the_hour(self) -> tuple[Column, ...]:
        return tuple(column for column in self._columns if column.is_by_the_hour)

    def view_of(self, day: Day) -> Day:
        """The day on whose actions this rule's columns can be read."""
        return day.dated if self.columns_by_the_hour else day

    @property
    def reads_lengths(self) -> bool:
        """Whether it matters how long a time lasts, and not only when it begins."""
        is_longest = self.duration is not None and self.duration.sense == "<="
        return is_longest or any(term.by_hours for term in self.terms)

    def with_terms(self, change: Callable[[Term], Term]) -> Rule:
        body = self.body.with_limits(lambda old: replace(old, terms=tuple(map(change, old.terms))))
        return replace(self, body=body) if body else self

    @cached_property
    def positions(self) -> tuple[Term, ...]:
        """The terms that say where actions stand."""
        return tuple(term for term in self.terms if term.quantity in POSITIONS)

    @cached_property
    def standing(self) -> Names:
        """The actions whose position the rule names. It is idle in a case that lacks one."""
        terms = (t for limit in self.limits if not limit.per for t in limit.terms)
        return Names(
            tuple(
                name
                for term in terms
                if term.quantity in POSITIONS
                for part in conjuncts(term.selector)
                if isinstance(part, Named) and part.field == "id"
                for name in part.names
            )
        )

    @property
    def amounts(self) -> list[Amount]:
        """The bounds, least moves and durations that are not entries of a table of bounds."""
        amounts = [*(limit.bound.others for limit in self.limits), self.scope.period]
        if threshold := self.body.threshold:
            amounts.append(threshold.amount)
        return [each for each in amounts if isinstance(each, Amount)]

    @cached_property
    def terms(self) -> tuple[Term, ...]:
        return tuple(term for limit in self.limits for term in limit.terms)

    def columns(self) -> list[Column]:
        """The columns that the rule sums, counts, groups by, selects by or is bounded by."""
        return list(self._columns)

    @cached_property
    def _columns(self) -> tuple[Column, ...]:
        tests = (leaf for selector in self.selectors() for leaf in leaves(selector))
        used = [
            *(term.column for term in self.terms),
            *(term.distinct for term in self.terms),
            *(amount.column for amount in self.amounts),
            *parts_of(self.per),
            *(leaf.field for leaf in tests if not isinstance(leaf, OfKind)),
        ]
        return tuple(dict.fromkeys(each for each in used if isinstance(each, Column)))

    def selectors(self) -> tuple[Selector, ...]:
        return self.body.selectors


def at_time(rules: Iterable[Rule], moment: datetime, length: timedelta = HOUR) -> tuple[Rule, ...]:
    """The rules that hold at this time and link no times, with all that varies in time put in."""
    hours = Fraction(round(length.total_seconds()), 3600)
    now = cache(lambda column: column.at(moment))

    def scaled(term: Term) -> Term:
        return replace(term, factor=term.factor * hours, by_hours=False) if term.by_hours else term

    def timeless(rule: Rule) -> Rule:
        if any(now(column) is not column for column in rule.columns()):
            rule = replace(rule, body=_with_columns(rule.body, now))
        if not rule.is_timed:
            return rule
        return replace(rule.with_terms(scaled), scope=replace(rule.scope, during=()))

    return tuple(
        timeless(rule)
        for rule in rules
        if not rule.is_across_times and rule.scope.covers_time(moment)
    )


def _with_columns(node: Any, change: Callable[[Column], Column]) -> Any:
    """Return a part of a rule with each column in it changed."""
    if isinstance(node, Column):
        return change(node)
    if isinstance(node, tuple):
        return tuple(_with_columns(part, change) for part in node)
    if not is_dataclass(node) or isinstance(node, type | Names):
        return node
    names = (each.name for each in fields(node) if each.compare)
    return replace(node, **{name: _with_columns(getattr(node, name), change) for name in names})
