"""The symbolic algebra that the specification typesets and lowering instantiates."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Literal, assert_never

from ralim.ir.fields import Column, Field
from ralim.ir.model import Amount, Bound, Calendar, Interval, Rule, Scope, Term
from ralim.ir.selectors import Names, Selector
from ralim.syntax.tree import Sense

Domain = Literal["action", "state", "tap", "element", "generator"] | Field


@dataclass(frozen=True)
class Index:
    name: str
    tex: str
    domain: Domain


class Expr:
    """A linear expression. In a product, the left operand is free of variables."""

    def __add__(self, other: Expr | int) -> Expr:
        return total(self, _lifted(other))

    def __sub__(self, other: Expr | int) -> Expr:
        return total(self, -_lifted(other))

    def __rsub__(self, other: int) -> Expr:
        return total(_lifted(other), -self)

    def __neg__(self) -> Expr:
        return scaled(Fraction(-1), self)

    def __mul__(self, other: Expr) -> Expr:
        return Product(self, other)

    def __truediv__(self, other: Expr) -> Expr:
        return Quotient(self, other)


@dataclass(frozen=True)
class Number(Expr):
    value: Fraction


@dataclass(frozen=True)
class Ref(Expr):
    symbol: Symbol
    indices: tuple[Index, ...]


@dataclass(frozen=True)
class Total(Expr):
    parts: tuple[Expr, ...]


@dataclass(frozen=True)
class Scaled(Expr):
    factor: Fraction
    operand: Expr


@dataclass(frozen=True)
class Product(Expr):
    coefficient: Expr
    operand: Expr


@dataclass(frozen=True)
class Quotient(Expr):
    """A quotient by zero is left out: its numerator is then bounded to zero."""

    operand: Expr
    divisor: Expr


@dataclass(frozen=True)
class Sum(Expr):
    over: tuple[Over, ...]
    operand: Expr


ZERO = Number(Fraction(0))
ONE = Number(Fraction(1))


@dataclass(frozen=True, eq=False, kw_only=True)
class Symbol:
    name: str
    #: Empty where the specification names it after the rule file's own words.
    tex: str = ""
    indices: tuple[Index, ...] = ()
    #: Math stands between dollar signs, so this never holds a user's text.
    meaning: str = ""
    unit: str = ""

    def __call__(self, *indices: Index) -> Ref:
        return Ref(self, indices or self.indices)


@dataclass(frozen=True, eq=False, kw_only=True)
class Parameter(Symbol):
    """Input data."""

    #: The value, where the rule file gives it and not the case.
    value: Bound | Fraction | Column | Period | Soon | None = None
    #: True if it multiplies a variable that a rule counts, and may be negative.
    signed: bool = False


@dataclass(frozen=True, eq=False, kw_only=True)
class Tabulated(Parameter):
    """Input data from a day's constraints across times."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Variable(Symbol):
    type: Literal["binary", "integer", "continuous"]
    lower: Expr = ZERO
    upper: Expr = ONE
    #: True where the host model owns it, or the applied actions fix it.
    given: bool = False
    #: True where its action is a network action.
    network: bool = False
    #: True for one of the constraints across times. It exists in preventive states only.
    preventive: bool = False


@dataclass(frozen=True, eq=False, kw_only=True)
class AnyUsed(Variable):
    """1 exactly when one of its members is 1."""

    members: Expr
    #: The captions of the relations that a range action and a network action force.
    captions: tuple[str, str]
    #: Ends the label of a network action's relation, where a range action may have one too.
    network_suffix: str = ""


@dataclass(frozen=True, eq=False, kw_only=True)
class Switch(Variable):
    """A binary that makes its relations hold when it is 1."""

    relations: tuple[Relation, ...]
    caption: str = ""


@dataclass(frozen=True, eq=False, kw_only=True)
class Excess(Variable):
    """How far its relations are broken. Lowering finds its upper bound from theirs."""

    relations: tuple[Relation, ...]


@dataclass(frozen=True, eq=False, kw_only=True)
class Neighbour(Symbol):
    """A variable's value at a related pair, which is a constant where there is no such pair."""

    of: Variable
    #: The steps that lead to that pair. `last` goes to the time before, where it is otherwise 0,
    #: and `element` to whatever set the action's element last.
    path: tuple[Literal["previous", "leader", "last", "element"], ...]


@dataclass(frozen=True)
class States:
    """The states that a scope covers. Under `per day`, that of each date's last covered time.

    With `rising`, the terms of an upper limit whose window starts at the preventive state, that
    state is among them too, provided that no term has a negative weight. The limit then implies
    the preventive row, which keeps a search of that state alone from using up more than the bound.
    """

    scope: Scope
    rising: tuple[Term, ...] = ()
    #: The actions whose positions are read, and those of them that a time must have.
    positioned: Selector | None = None
    standing: Names = field(default_factory=Names)


@dataclass(frozen=True)
class Window:
    """Given a state: itself and, if it is curative, the earlier curative ones.

    With a scope that has a `start`: itself and the earlier ones from there on. Auto states are
    among these only if the start is one.
    """

    since: Scope | None = None


@dataclass(frozen=True)
class Period:
    """Given an action or not, and a preventive state: those of the times that go with its time.

    They are the covered times of its date or week, or of the last so many hours. With `overlong`,
    they are the shortest run up to it that lasts longer than that, and none if not all of it is
    covered.
    """

    length: Calendar | Amount
    during: tuple[Interval, ...]
    overlong: bool = False
    #: For a least duration under a table by the hour: the conditions that the action must meet at
    #: an earlier time. The hours are then those of that time, too.
    at_start: Selector | None = None
    #: For a least duration: what the action has to keep up. Where it has failed to within the past,
    #: the times before that are left out.
    upheld: Literal["use", "rest"] | None = None
    past_only: bool = False


@dataclass(frozen=True)
class Soon:
    """Given an action and a preventive state: whether it begins within these hours from now."""

    hours: Amount


@dataclass(frozen=True)
class History:
    """Given a state: all the states before it, from the preventive one on."""


@dataclass(frozen=True)
class Opposed:
    """Given a network action and a state: those there that leave one of its elements otherwise."""


@dataclass(frozen=True)
class Alike:
    """Given a network action and a state: itself, and those there that do just the same."""


@dataclass(frozen=True)
class Groups:
    """The values of an attribute among the selected actions and the listed keys."""

    domain: Field
    selector: Selector
    excepted: Names
    #: A group that is unlimited under one of these is left out.
    bounds: tuple[Bound, ...] = ()
    #: True if an action of any time makes a group, and not only one of the state's own time.
    of_any_time: bool = False


@dataclass(frozen=True)
class Actions:
    """Given groups and then a state: the selected actions of these groups that are there."""

    selector: Selector
    excepted: Names
    network: bool
    by: tuple[Domain, ...] = ()


@dataclass(frozen=True)
class Equipment:
    """Given groups and then a state: the selected actions of these groups, available or not."""

    selector: Selector
    excepted: Names
    by: tuple[Domain, ...] = ()


@dataclass(frozen=True)
class Taps:
    """Given a PST and a state: the taps that it can reach."""


@dataclass(frozen=True)
class Listed:
    """A set whose members a day's constraints across times tell."""

    name: str
    tex: str
    meaning: str
    #: True for a set of network actions.
    network: bool = False


Trait = Literal[
    "even",
    "uneven",
    "tapped",
    "follows_setpoint",
    "follows_tap",
    "may_start_apart",
    "narrower",
    "shares_element",
    "with_taps",
    "without_taps",
    "sharing",
    "alone",
]


@dataclass(frozen=True)
class Needed:
    """The indices at which an earlier row holds one of these variables.

    With `converse`, only those where a row gains from a larger value. With `everywhere`,
    every range action in every state.
    """

    variables: tuple[Variable, ...]
    converse: bool = False
    trait: Trait | None = None
    everywhere: bool = False


IndexSet = (
    States
    | Window
    | Period
    | History
    | Opposed
    | Alike
    | Groups
    | Actions
    | Equipment
    | Taps
    | Listed
    | Needed
)


@dataclass(frozen=True)
class Over:
    indices: tuple[Index, ...]
    set: IndexSet
    given: tuple[Index, ...] = ()


@dataclass(frozen=True)
class Budget:
    """Where the past has spent more than an upper bound, the bound rises to what it has spent."""

    spent: Expr
    bound: Expr
    #: With a negative weight among these, later uses can make up for the past, and have to.
    terms: tuple[Term, ...]


@dataclass(frozen=True)
class Relation:
    left: Expr
    sense: Sense
    right: Expr
    #: The variables' part of the row is always a multiple of this, where it is not None.
    grid: Fraction | None = None
    budget: Budget | None = None


@dataclass(frozen=True)
class Family:
    """One equation of the specification: a relation for every value of its indices."""

    label: str
    relation: Relation
    over: tuple[Over, ...]
    caption: str = ""
    rule: str | None = None
    #: The relation holds where this binary is 1. Lowering finds the least M from the bounds.
    only_if: Ref | None = None
    #: For a family that constrains nothing: the soft rule or the measure whose tally is the sum of
    #: its left sides. Its right side is 0, and its sense is `<=` if less is better.
    tally: Rule | None = None

    @property
    def defines(self) -> tuple[Variable, ...]:
        sets = (over.set for over in self.over)
        return tuple(v for each in sets if isinstance(each, Needed) for v in each.variables)


def total(*parts: Expr) -> Expr:
    flat = [each for p in parts for each in (p.parts if isinstance(p, Total) else (p,))]
    flat = [part for part in flat if part != ZERO]
    return Total(tuple(flat)) if len(flat) > 1 else flat[0] if flat else ZERO


def scaled(factor: Fraction, operand: Expr) -> Expr:
    match operand:
        case Number(value):
            return Number(factor * value)
        case Scaled(inner, inside):
            return scaled(factor * inner, inside)
        case Total(parts):
            return total(*(scaled(factor, part) for part in parts))
    return operand if factor == 1 else Scaled(factor, operand) if factor else ZERO


def walk(expr: Expr, sign: int = 1) -> Iterator[tuple[Ref | Over, int]]:
    """Every reference and every summation range, with the sign under which it stands."""
    match expr:
        case Ref():
            yield expr, sign
        case Total(parts):
            for part in parts:
                yield from walk(part, sign)
        case Scaled(factor, operand):
            yield from walk(operand, sign if factor > 0 else -sign)
        case Product(first, second) | Quotient(first, second):
            yield from walk(first, sign)
            yield from walk(second, sign)
        case Sum(over, operand):
            yield from ((each, sign) for each in over)
            yield from walk(operand, sign)


def variables_of(relation: Relation) -> Iterator[tuple[Variable, bool]]:
    """Each variable of a relation, and whether the relation gains from a larger value of it."""
    nodes = (*walk(relation.left), *walk(relation.right, -1))
    symbols = [(node.symbol, sign) for node, sign in nodes if isinstance(node, Ref)]
    any_sign = any(isinstance(symbol, Parameter) and symbol.signed for symbol, _ in symbols)
    for symbol, sign in symbols:
        if isinstance(symbol, Neighbour):
            symbol = symbol.of
        if isinstance(symbol, Variable):
            match relation.sense:
                case "<=":
                    yield symbol, sign < 0 or any_sign
                case ">=":
                    yield symbol, sign > 0 or any_sign
                case "=":
                    yield symbol, True
                case _:
                    assert_never(relation.sense)


def _lifted(value: Expr | int) -> Expr:
    return Number(Fraction(value)) if isinstance(value, int) else value
