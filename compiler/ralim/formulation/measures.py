"""What a rule counts or adds up, as an expression over the states that count together."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import assert_never

from ralim.data.case import KINDS, Kind
from ralim.formulation import symbols as sym
from ralim.formulation import time_symbols as across
from ralim.formulation.algebra import (
    ZERO,
    Actions,
    AnyUsed,
    Equipment,
    Expr,
    Groups,
    Index,
    Over,
    Parameter,
    Period,
    Ref,
    Sum,
    Variable,
    Window,
    scaled,
    total,
)
from ralim.formulation.time_symbols import SIZES, Sizes
from ralim.ir import model
from ralim.ir.fields import Column, Field
from ralim.ir.selectors import (
    EVERY_ACTION,
    AllOf,
    Names,
    OfKind,
    Selector,
    possible_kinds,
)

_IN_MEGAWATTS = tuple(kind for kind in KINDS if kind not in ("pst", "topo"))
_TSO_USED = (
    "tso_used",
    r"\delta^{\text{TSO}}",
    "1 if the TSO uses an action that the rule counts, else 0",
    (
        "A TSO is counted as soon as it uses one of these range actions",
        "A TSO is counted as soon as it applies one of these network actions",
    ),
)
_VALUE_USED = (
    "value_used",
    r"\delta^{\text{any}}",
    "1 if an action that has this value, and that the rule counts, {deed}, else 0",
    (
        "A value is counted as soon as one of these range actions that has it {deed}",
        "A value is counted as soon as one of these network actions that has it {deed}",
    ),
)
_EVER_USED = (
    "ever_used",
    r"\delta^{\text{so far}}",
    "1 if the action has been used so far, however often, else 0",
    (
        "A range action has been used so far if it is used in any state that counts",
        "A network action has been used so far if it is applied in any state that counts",
    ),
)
_USED: dict[Field, tuple[str, str, str, tuple[str, str]]] = {"tso": _TSO_USED, "id": _EVER_USED}
_Scaling = Callable[[Expr], Expr]


class Numbering:
    """Names that keep the symbols of different rules apart."""

    def __init__(self) -> None:
        self._counts: Counter[str] = Counter()

    def next(self, name: str) -> str:
        self._counts[name] += 1
        return f"{name}_{self._counts[name]}"


class Measures:
    def __init__(self, rule: model.Rule, numbering: Numbering, past_only: bool = False) -> None:
        self._rule = rule
        self._numbering = numbering
        self._excepted = rule.scope.excepted
        self.window = tuple(_window(rule.scope, past_only))
        #: The index of the state whose actions are counted.
        self.state = sym.earlier if self.window else sym.s

    def of_limit(self, limit: model.Limit) -> Expr:
        groups = (sym.group_index(limit.per),) if limit.per else ()
        terms = (term for term in limit.terms if term.factor)
        return total(*(scaled(term.factor, self.quantity(term, groups)) for term in terms))

    def quantity(self, term: model.Term, groups: tuple[Index, ...]) -> Expr:
        selector, sizes, excepted = term.selector, SIZES[term.of], self._excepted
        at, column = (sym.r, self.state), self._column(term.column, term) if term.column else None

        def lasting(size: Expr) -> Expr:
            return across.length(self.state) * size if term.by_hours else size

        def weighted(size: Expr) -> Expr:
            return column * lasting(size) if column else lasting(size)

        match term.quantity:
            case "count":
                return self.count(selector, groups, excepted, sizes)
            case "tsos" | "distinct":
                return self.distinct(term.distinct or "tso", selector, groups, excepted, term.of)
            case "times":
                return self._times(selector, groups, term.of)
            case "variation" | "increase" | "decrease":
                size = getattr(sizes, term.quantity)
                return self._sum(selector, groups, weighted(size(*at)), excepted)
            case "column":
                assert column is not None
                return self._per_use(column, selector, groups, sizes, lasting)
            case "cost":
                return self._cost(selector, groups, sizes, lasting)
            case "steps":
                taps = weighted(sizes.steps(*at))
                elementary = weighted(sym.elementary() * sizes.applied(*at))
                of_psts = self._sum(of_kinds(("pst",), selector), groups, taps, excepted)
                return of_psts + self._sum(selector, groups, elementary, excepted, network=True)
            case "tap" | "setpoint":
                actions = Equipment(term.counted, excepted, tuple(i.domain for i in groups))
                position = sym.standing_tap if term.quantity == "tap" else sym.standing_setpoint
                return Sum((Over((sym.r,), actions, (*groups, sym.s)),), position())
            case _:
                assert_never(term.quantity)

    def _column(self, column: Column, term: model.Term) -> Ref:
        return Parameter(
            name=self._numbering.next("column"),
            indices=(sym.r, sym.s) if column.is_by_the_hour else (sym.r,),
            value=column,
            signed=term.may_be_negative,
        )(*(sym.r, self.state)[: 1 + column.is_by_the_hour])

    def _per_use(
        self,
        weight: Ref,
        selector: Selector,
        groups: tuple[Index, ...],
        sizes: Sizes,
        lasting: _Scaling,
    ) -> Expr:
        at, excepted = (sym.r, self.state), self._excepted
        ranges = self._sum(selector, groups, lasting(weight * sizes.used(*at)), excepted)
        return ranges + self._sum(
            selector, groups, lasting(weight * sizes.applied(*at)), excepted, True
        )

    def _cost(
        self, selector: Selector, groups: tuple[Index, ...], sizes: Sizes, lasting: _Scaling
    ) -> Expr:
        def of_moves(kinds: tuple[Kind, ...], up: Variable, down: Variable) -> Expr:
            if not possible_kinds(selector) & set(kinds):
                return ZERO
            at = (sym.r, self.state)
            cost = sym.up_cost() * up(*at) + sym.down_cost() * down(*at)
            return self._sum(of_kinds(kinds, selector), groups, lasting(cost), self._excepted)

        return (
            self._per_use(sym.activation_cost(), selector, groups, sizes, lasting)
            + of_moves(("pst",), sizes.taps_up, sizes.taps_down)
            + of_moves(_IN_MEGAWATTS, sizes.increase, sizes.decrease)
        )

    def count(
        self,
        selector: Selector,
        groups: tuple[Index, ...],
        excepted: Names | None = None,
        sizes: Sizes = SIZES["actions"],
    ) -> Expr:
        excepted, at = self._excepted if excepted is None else excepted, (sym.r, self.state)
        ranges = self._sum(selector, groups, sizes.used(*at), excepted)
        return ranges + self._sum(selector, groups, sizes.applied(*at), excepted, network=True)

    def _sum(
        self,
        selector: Selector,
        groups: tuple[Index, ...],
        operand: Expr,
        excepted: Names,
        network: bool = False,
    ) -> Expr:
        if not any((kind == "topo") == network for kind in possible_kinds(selector)):
            return ZERO
        actions = Actions(selector, excepted, network, tuple(index.domain for index in groups))
        return Sum((*self.window, Over((sym.r,), actions, (*groups, self.state))), operand)

    def distinct(
        self,
        domain: Field,
        selector: Selector,
        groups: tuple[Index, ...],
        excepted: Names,
        of: model.Collection = "actions",
        sizes: Sizes | None = None,
    ) -> Expr:
        """How many TSOs, different actions or values of another field are in use."""
        index = sym.group_index(domain)
        index = sym.inner_index(domain) if index in groups else index
        name, tex, meaning, captions = _VALUE_USED
        deed = model.COLLECTIONS[of].verb
        if of == "actions":
            name, tex, meaning, captions = _USED.get(domain, _VALUE_USED)
        any_used = AnyUsed(
            name=self._numbering.next(name),
            tex=tex,
            indices=(index, *groups, sym.s),
            meaning=meaning.format(deed=deed),
            type="continuous",
            members=self.count(selector, (index, *groups), excepted, sizes or SIZES[of]),
            captions=(captions[0].format(deed=deed), captions[1].format(deed=deed)),
            network_suffix=".applied",
        )
        values = Groups(domain, selector, excepted, of_any_time=self._rule.is_across_times)
        return Sum((Over((index,), values),), any_used())

    def _times(self, selector: Selector, groups: tuple[Index, ...], of: model.Collection) -> Expr:
        """At how many of the times that count together there is such an action."""
        one_time = replace(self._rule, scope=replace(self._rule.scope, period=None))
        at_one_time = Measures(one_time, self._numbering)
        deed = model.COLLECTIONS[of].verb
        caption = f"A time is counted as soon as one of these {{}} actions {deed} then"
        busy = AnyUsed(
            name=self._numbering.next("busy"),
            tex=r"\delta^{\text{time}}",
            indices=(*groups, sym.s),
            meaning=f"1 if an action that the rule counts {deed} at that time, else 0",
            type="continuous",
            members=at_one_time.count(selector, groups, sizes=SIZES[of]),
            captions=(caption.format("range"), caption.format("network")),
            network_suffix=".applied",
        )
        return Sum(self.window, busy(*groups, self.state)) if self.window else busy()


def _window(scope: model.Scope, past_only: bool) -> Iterator[Over]:
    """Yield the range of the states that count together with the covered one, if there are any."""
    if scope.cumulative:
        window = Window(model.Scope(start=scope.start) if scope.start else None)
        yield Over((sym.earlier,), window, (sym.s,))
    elif scope.period:
        by_action = isinstance(scope.period, model.Amount) and scope.period.column
        given = (sym.GROUP_INDEX["id"], sym.s) if by_action else (sym.s,)
        yield Over((sym.earlier,), Period(scope.period, scope.during, past_only=past_only), given)


def of_kinds(kinds: tuple[Kind, ...], selector: Selector) -> Selector:
    if possible_kinds(selector) <= {*kinds, "topo"}:
        return selector
    return OfKind(kinds) if selector == EVERY_ACTION else AllOf((OfKind(kinds), selector))
