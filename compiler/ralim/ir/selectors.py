"""Names, and the selectors that pick actions by them."""

from __future__ import annotations

import dataclasses
import fnmatch
import operator
import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property, lru_cache
from typing import assert_never

from ralim.base.diagnostics import Span
from ralim.data.case import KINDS, Action, Kind
from ralim.ir.fields import Column, Field, is_by_the_hour, value_of
from ralim.ir.spelling import as_seen as as_seen
from ralim.ir.spelling import folded as folded
from ralim.syntax.strings import quote
from ralim.syntax.tree import Order

_ORDERS = {"<": operator.lt, "<=": operator.le, ">=": operator.ge, ">": operator.gt}


@dataclass(frozen=True)
class Name:
    """A name from a CRAC. A bare one matches in any letter case, a quoted one exactly."""

    text: str
    exact: bool = False
    span: Span | None = dataclasses.field(default=None, compare=False, repr=False)

    def __str__(self) -> str:
        return quote(self.text) if self.exact else self.text

    def matches(self, id: str | None) -> bool:
        same = as_seen if self.exact else folded
        return id is not None and same(id) == same(self.text)


@dataclass(frozen=True)
class Names:
    """A list of names, with a fast test of whether any of them matches an id."""

    items: tuple[Name, ...] = ()

    def __iter__(self) -> Iterator[Name]:
        return iter(self.items)

    def __len__(self) -> int:
        return len(self.items)

    def __contains__(self, id: object) -> bool:
        return isinstance(id, str) and self.find(id) is not None

    def find(self, id: str) -> int | None:
        """The position of the name that matches this id."""
        exact, bare = self._positions
        if exact and (found := exact.get(as_seen(id))) is not None:
            return found
        return bare.get(folded(id)) if bare else None

    @cached_property
    def _positions(self) -> tuple[dict[str, int], dict[str, int]]:
        exact = {as_seen(name.text): n for n, name in enumerate(self.items) if name.exact}
        return exact, {folded(name.text): n for n, name in enumerate(self.items) if not name.exact}


def distinct(names: Iterable[Name]) -> Names:
    """The names, less those that an earlier or a wider one already matches."""
    names = list(names)
    bare = {folded(name.text) for name in names if not name.exact}
    kept: dict[tuple[bool, str], Name] = {}
    for name in names:
        if not name.exact:
            kept.setdefault((False, folded(name.text)), name)
        elif folded(name.text) not in bare:
            kept.setdefault((True, as_seen(name.text)), name)
    return Names(tuple(kept.values()))


@dataclass(frozen=True)
class OfKind:
    kinds: tuple[Kind, ...]


@dataclass(frozen=True)
class Named:
    field: Field
    names: Names


@dataclass(frozen=True)
class Like:
    """A glob in which only * and ? are special."""

    field: Field
    pattern: str
    span: Span | None = dataclasses.field(default=None, compare=False, repr=False)

    def matches(self, id: str | None) -> bool:
        return id is not None and _glob(self.pattern).match(as_seen(id)) is not None


@dataclass(frozen=True)
class Compared:
    """A column's number against a threshold. An empty cell meets no comparison."""

    field: Column
    order: Order
    threshold: Fraction

    def matches(self, action: Action) -> bool:
        number = self.field.number(action)
        return number is not None and bool(_ORDERS[self.order](number, float(self.threshold)))


@dataclass(frozen=True)
class Not:
    operand: Selector


@dataclass(frozen=True)
class AllOf:
    operands: tuple[Selector, ...]


@dataclass(frozen=True)
class AnyOf:
    operands: tuple[Selector, ...]


Selector = OfKind | Named | Like | Compared | Not | AllOf | AnyOf

EVERY_ACTION = AllOf(())
_ONE_OF_EACH = {kind: Action("", kind) for kind in KINDS}


def selects(selector: Selector, action: Action) -> bool:
    match selector:
        case OfKind(kinds):
            return action.kind in kinds
        case Named(attribute, names):
            return value_of(action, attribute) in names
        case Like(attribute):
            return selector.matches(value_of(action, attribute))
        case Compared():
            return selector.matches(action)
        case Not(operand):
            return not selects(operand, action)
        case AllOf(operands):
            return all(selects(operand, action) for operand in operands)
        case AnyOf(operands):
            return any(selects(operand, action) for operand in operands)
        case _:
            assert_never(selector)


def all_of(*selectors: Selector) -> Selector:
    """The actions that all of the selectors pick, with no needless nesting."""
    parts = [part for each in selectors for part in conjuncts(each)]
    return parts[0] if len(parts) == 1 else AllOf(tuple(parts))


def conjuncts(selector: Selector) -> tuple[Selector, ...]:
    return selector.operands if isinstance(selector, AllOf) else (selector,)


def leaves(selector: Selector) -> Iterator[OfKind | Named | Like | Compared]:
    match selector:
        case Not(operand):
            yield from leaves(operand)
        case AllOf(operands) | AnyOf(operands):
            for operand in operands:
                yield from leaves(operand)
        case _:
            yield selector


Leaf = OfKind | Named | Like | Compared


def may_select(selector: Selector, action: Action, is_known: Callable[[Leaf], bool]) -> bool:
    """Whether the selector can pick the action, if the other tests could go either way."""
    return True in _outcomes(
        selector, lambda leaf: {selects(leaf, action)} if is_known(leaf) else {True, False}
    )


def may_ever_select(selector: Selector, action: Action) -> bool:
    """Whether the selector can pick the action at some time, whatever its cells by the hour are."""
    return may_select(selector, action, lambda leaf: not tests_by_the_hour(leaf))


def parted_by_the_hour(selector: Selector) -> tuple[Selector, Selector]:
    """Return the conditions that are the same all day, and those that vary by the hour."""
    varying = [part for part in conjuncts(selector) if any(map(tests_by_the_hour, leaves(part)))]
    steady = (part for part in conjuncts(selector) if part not in varying)
    return all_of(*steady) if varying else selector, all_of(*varying)


def tests_by_the_hour(leaf: Leaf) -> bool:
    return not isinstance(leaf, OfKind) and is_by_the_hour(leaf.field)


def tests_column(leaf: Leaf) -> bool:
    return not isinstance(leaf, OfKind) and isinstance(leaf.field, Column)


def names_actions(selector: Selector) -> bool:
    return any(isinstance(leaf, Named) and leaf.field == "id" for leaf in leaves(selector))


@lru_cache(maxsize=4096)
def possible_kinds(selector: Selector) -> frozenset[Kind]:
    """The kinds that the selector can pick in some CRAC."""
    return frozenset(
        kind
        for kind in KINDS
        if may_select(selector, _ONE_OF_EACH[kind], lambda leaf: isinstance(leaf, OfKind))
    )


def _outcomes(selector: Selector, of_leaf: Callable[[Leaf], set[bool]]) -> set[bool]:
    match selector:
        case Not(operand):
            return {not outcome for outcome in _outcomes(operand, of_leaf)}
        case AllOf(operands) | AnyOf(operands):
            each = [_outcomes(operand, of_leaf) for operand in operands]
            decisive = isinstance(selector, AnyOf)
            outcomes = {decisive} if any(decisive in one for one in each) else set()
            return outcomes | (
                {not decisive} if all((not decisive) in one for one in each) else set()
            )
    return of_leaf(selector)


@lru_cache(maxsize=1024)
def _glob(pattern: str) -> re.Pattern[str]:
    return re.compile(fnmatch.translate(as_seen(pattern).replace("[", "[[]")))
