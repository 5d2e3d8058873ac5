"""The rule IR: frozen and fully resolved. Measures, params, sets and includes are gone."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, fields
from fractions import Fraction
from typing import Any, Literal, assert_never

from ralim.case import INSTANT_KINDS, Instant, InstantKind, Kind
from ralim.diagnostics import Diagnostic, Span
from ralim.ir.fields import Column, DataTable, Field, parts_of
from ralim.ir.selectors import Like, Name, Named, Names, OfKind, Selector, leaves
from ralim.syntax.tree import Sense

Quantity = Literal["count", "tsos", "steps", "variation", "increase", "decrease", "cost", "column"]
#: The quantities that are in degrees or MW.
VARIATIONS: tuple[Quantity, ...] = ("variation", "increase", "decrease")
Link = Literal["tight", "classic"]
PstModel = Literal["exact", "approximated_integers", "continuous"]

#: OpenRAO's way to write that there is no limit.
UNLIMITED = 2147483647


def _repr_without(optional: str, self: Any) -> str:
    """The usual repr, less a field that is not set. Stored studies know a rule by this text."""
    shown = (f.name for f in fields(self) if f.name != optional or getattr(self, f.name))
    return f"{type(self).__name__}({', '.join(f'{n}={getattr(self, n)!r}' for n in shown)})"


@dataclass(frozen=True)
class Term:
    """A factor times a count or a sum over the selected actions that are used."""

    factor: Fraction
    quantity: Quantity
    selector: Selector
    #: What the quantity `column` adds for each use.
    column: Column | None = None

    def __repr__(self) -> str:
        return _repr_without("column", self)

    @property
    def spacing(self) -> Fraction | None:
        """A number that divides every value of the quantity, where one is known."""
        if self.column is not None:
            return self.column.cells.spacing if self.column.cells else None
        return Fraction(1) if self.quantity in ("count", "tsos", "steps") else None

    @property
    def may_be_negative(self) -> bool:
        """Whether a use may lower the quantity."""
        if self.column is not None:
            return self.column.cells is None or self.column.cells.has_negatives
        return self.quantity == "cost"


@dataclass(frozen=True)
class Amount:
    value: Fraction
    #: The `param` that gave the value, where one alone did.
    param: str | None = field(default=None, compare=False)


@dataclass(frozen=True)
class Bound:
    """The bound of each group. `others` is that of the unlisted ones; None is unlimited."""

    others: Amount | None
    keys: Names = field(default_factory=Names)
    amounts: tuple[Amount, ...] = ()

    def of(self, group: str | None) -> Fraction | None:
        position = None if group is None else self.keys.find(group)
        amount = self.others if position is None else self.amounts[position]
        return None if amount is None else amount.value

    @property
    def values(self) -> list[Fraction]:
        return [amount.value for amount in (*self.amounts, self.others) if amount]


@dataclass(frozen=True)
class Limit:
    terms: tuple[Term, ...]
    sense: Sense
    bound: Bound
    per: Field | None = None
    #: MW or deg for a variation. None for a count, and for a variation that the CRAC decides.
    unit: str | None = None

    @property
    def is_variation(self) -> bool:
        return any(term.quantity in VARIATIONS for term in self.terms)


def count_limit(selector: Selector, bound: int) -> Limit:
    """`count(selector) <= bound`."""
    return Limit((Term(Fraction(1), "count", selector),), "<=", Bound(Amount(Fraction(bound))))


@dataclass(frozen=True)
class When:
    #: One limit, or several that must all hold.
    condition: Limit | tuple[Limit, ...]
    consequence: Limit

    @property
    def conditions(self) -> tuple[Limit, ...]:
        return self.condition if isinstance(self.condition, tuple) else (self.condition,)


@dataclass(frozen=True)
class Exclusive:
    actions: Names


@dataclass(frozen=True)
class Together:
    actions: Names


@dataclass(frozen=True)
class Requires:
    action: Name
    required: Names
    #: One action of each of these is needed too.
    alternatives: tuple[Names, ...] = ()

    def __repr__(self) -> str:
        return _repr_without("alternatives", self)

    @property
    def choices(self) -> tuple[Names, ...]:
        """Each requirement, as the actions of which one is enough."""
        return (*(Names((name,)) for name in self.required), *self.alternatives)


@dataclass(frozen=True)
class Forbid:
    selector: Selector


@dataclass(frozen=True)
class MinMove:
    amount: Amount
    #: MW, deg or taps. None where the CRAC decides between MW and deg.
    unit: str | None
    selector: Selector


@dataclass(frozen=True)
class NoReversal:
    selector: Selector


Body = Limit | When | Exclusive | Together | Requires | Forbid | MinMove | NoReversal

DEFAULT_INSTANT_KINDS: tuple[InstantKind, ...] = ("preventive", "curative")


@dataclass(frozen=True)
class Contingencies:
    """The contingencies that match a name or a pattern or, if `negated`, all the others."""

    names: Names
    patterns: tuple[Like, ...]
    negated: bool

    def __iter__(self) -> Iterator[Name | Like]:
        return iter((*self.names, *self.patterns))

    def __contains__(self, id: str) -> bool:
        return (id in self.names or any(each.matches(id) for each in self.patterns)) != self.negated


@dataclass(frozen=True)
class Scope:
    """The states that a rule covers, and what it counts there."""

    kinds: tuple[InstantKind, ...] = DEFAULT_INSTANT_KINDS
    instants: Names = field(default_factory=Names)
    #: None is every contingency. It does not bear on the preventive state, which has none.
    after: Names | Contingencies | None = None
    excepted: Names = field(default_factory=Names)
    #: None where the rule says neither `cumulative` nor `per_state`.
    cumulative: bool | None = None
    #: What follows `cumulative from`: a kind of instant, or an instant's name.
    start: InstantKind | Name | None = None

    def __repr__(self) -> str:
        return _repr_without("start", self)

    def start_position(self, instants: Sequence[Instant]) -> int:
        """The position of the instant that `from` names, or the end if there is none.

        A kind stands for its first instant or, in a case without one, for the next kind's.
        """
        if isinstance(self.start, Name):
            matches = [n for n, instant in enumerate(instants) if self.start.matches(instant.id)]
        else:
            kinds = INSTANT_KINDS[INSTANT_KINDS.index(self.start or "preventive") :]
            matches = [n for kind in kinds for n, each in enumerate(instants) if each.kind == kind]
        return matches[0] if matches else len(instants)

    def covered_instants(self, instants: Sequence[Instant]) -> list[str]:
        """The ids of the instants at which the rule holds, in their order."""
        first = self.start_position(instants) if self.start else 0
        return [id for id, kind in instants[first:] if kind in self.kinds or id in self.instants]

    def window(self, instants: Sequence[Instant], instant: str) -> list[str]:
        """The ids of the earlier instants that count with this one."""
        if not self.cumulative:
            return []
        position = [each.id for each in instants].index(instant)
        before = instants[:position]
        if self.start is None:
            is_curative = instants[position].kind == "curative"
            return [id for id, kind in before if kind == "curative" and is_curative]
        since = before[self.start_position(instants) :]
        return [id for id, kind in since if kind != "auto" or since[0].kind == "auto"]

    def covers_contingency(self, id: str | None) -> bool:
        return id is None or self.after is None or id in self.after


@dataclass(frozen=True)
class Rule:
    name: str
    body: Body
    scope: Scope
    #: Paragraphs.
    prose: tuple[str, ...] = ()
    span: Span | None = field(default=None, compare=False, repr=False)

    @property
    def limits(self) -> tuple[Limit, ...]:
        if isinstance(self.body, When):
            return *self.body.conditions, self.body.consequence
        return (self.body,) if isinstance(self.body, Limit) else ()

    @property
    def per(self) -> Field | None:
        return next((limit.per for limit in self.limits if limit.per), None)

    @property
    def terms(self) -> tuple[Term, ...]:
        return tuple(term for limit in self.limits for term in limit.terms)

    def columns(self) -> list[Column]:
        """The columns that the rule sums, groups by or selects by."""
        tests = (leaf for selector in self.selectors() for leaf in leaves(selector))
        used = [
            *(term.column for term in self.terms),
            *parts_of(self.per),
            *(leaf.field for leaf in tests if not isinstance(leaf, OfKind)),
        ]
        return list(dict.fromkeys(each for each in used if isinstance(each, Column)))

    def selectors(self) -> Iterator[Selector]:
        match self.body:
            case Limit() | When():
                yield from (term.selector for term in self.terms)
            case Exclusive(actions) | Together(actions):
                yield Named("id", actions)
            case Requires(action) as body:
                yield Named("id", Names((action, *(n for each in body.choices for n in each))))
            case Forbid(selector) | MinMove(selector=selector) | NoReversal(selector):
                yield selector
            case _:
                assert_never(self.body)


@dataclass(frozen=True)
class Use:
    """An item of a test's plan: `times` new actions of a kind, or the action with a name."""

    times: int = 1
    kind: Kind | None = None
    name: Name | None = None
    tso: Name | None = None
    group: Name | None = None
    #: Negative for a move down.
    amount: Fraction | None = None
    unit: str | None = None
    span: Span | None = field(default=None, compare=False, repr=False)


@dataclass(frozen=True)
class Step:
    scope: Scope
    uses: tuple[Use, ...]


@dataclass(frozen=True)
class Example:
    """An `allow` or a `refuse` test."""

    name: str
    allowed: bool
    steps: tuple[Step, ...]
    span: Span | None = field(default=None, compare=False, repr=False)


@dataclass(frozen=True)
class Options:
    link: Link = "tight"
    pst_model: PstModel = "exact"
    epsilon: float = 1e-5


@dataclass(frozen=True, repr=False)
class RuleSet:
    """The rules of a file and of the files that it includes."""

    rules: tuple[Rule, ...] = ()
    options: Options = Options()
    title: str | None = None
    #: Paragraphs that come before, and after, all the rules.
    introduction: tuple[str, ...] = ()
    closing: tuple[str, ...] = ()
    #: The value and the unit of each `param`.
    params: Mapping[str, tuple[Fraction, str | None]] = field(default_factory=dict)
    examples: tuple[Example, ...] = ()
    source: str = field(default="<rules>", compare=False)
    warnings: tuple[Diagnostic, ...] = field(default=(), compare=False)
    #: The file's `data`. A rule carries the columns that it uses itself.
    table: DataTable = field(default_factory=DataTable, compare=False)
    #: Where each `set` and `measure` is written, by its name. The specification quotes them.
    definitions: Mapping[str, Span] = field(default_factory=dict, compare=False)

    def __repr__(self) -> str:
        return f"<RuleSet of {self.source}: {', '.join(rule.name for rule in self.rules)}>"


def common_divisor(numbers: Iterable[Fraction]) -> Fraction:
    nonzero = [number for number in numbers if number]
    denominator = math.lcm(*(number.denominator for number in nonzero))
    return Fraction(math.gcd(*(int(n * denominator) for n in nonzero)) or 1, denominator)


def plain(number: Fraction | float) -> int | float:
    """A number as it is shown and stored: whole where it is whole."""
    value = float(number)
    return int(value) if value.is_integer() and abs(value) < 1e16 else float(f"{value:.12g}")
