"""The rule IR: frozen and fully resolved. Measures, params, sets and includes are gone."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Literal, assert_never

from ralim.case import InstantKind, Kind
from ralim.diagnostics import Diagnostic, Span
from ralim.ir.selectors import Field, Name, Named, Names, Selector
from ralim.syntax.tree import Sense

Quantity = Literal["count", "tsos", "steps", "variation"]
Link = Literal["tight", "classic"]
PstModel = Literal["exact", "approximated_integers", "continuous"]

#: OpenRAO's way to write that there is no limit.
UNLIMITED = 2147483647


@dataclass(frozen=True)
class Term:
    """A factor times a count or a sum over the selected actions that are used."""

    factor: Fraction
    quantity: Quantity
    selector: Selector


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
        return any(term.quantity == "variation" for term in self.terms)


def count_limit(selector: Selector, bound: int) -> Limit:
    """`count(selector) <= bound`."""
    return Limit((Term(Fraction(1), "count", selector),), "<=", Bound(Amount(Fraction(bound))))


@dataclass(frozen=True)
class When:
    condition: Limit
    consequence: Limit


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


@dataclass(frozen=True)
class Forbid:
    selector: Selector


@dataclass(frozen=True)
class MinMove:
    amount: Amount
    #: MW, deg or taps. None where the CRAC decides between MW and deg.
    unit: str | None
    selector: Selector


Body = Limit | When | Exclusive | Together | Requires | Forbid | MinMove

DEFAULT_INSTANT_KINDS: tuple[InstantKind, ...] = ("preventive", "curative")


@dataclass(frozen=True)
class Scope:
    """The states that a rule covers, and what it counts there."""

    kinds: tuple[InstantKind, ...] = DEFAULT_INSTANT_KINDS
    instants: Names = field(default_factory=Names)
    #: None is every contingency. It does not bear on the preventive state, which has none.
    after: Names | None = None
    excepted: Names = field(default_factory=Names)
    #: None where the rule says neither `cumulative` nor `per_state`.
    cumulative: bool | None = None

    def covers_instant(self, id: str, kind: InstantKind) -> bool:
        return kind in self.kinds or id in self.instants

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
            return self.body.condition, self.body.consequence
        return (self.body,) if isinstance(self.body, Limit) else ()

    @property
    def per(self) -> Field | None:
        return next((limit.per for limit in self.limits if limit.per), None)

    def selectors(self) -> Iterator[Selector]:
        match self.body:
            case Limit() | When():
                yield from (term.selector for limit in self.limits for term in limit.terms)
            case Exclusive(actions) | Together(actions):
                yield Named("id", actions)
            case Requires(action, required):
                yield Named("id", Names((action, *required)))
            case Forbid(selector) | MinMove(selector=selector):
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

    def __repr__(self) -> str:
        return f"<RuleSet of {self.source}: {', '.join(rule.name for rule in self.rules)}>"


def plain(number: Fraction | float) -> int | float:
    """A number as it is shown and stored: whole where it is whole."""
    value = float(number)
    return int(value) if value.is_integer() and abs(value) < 1e16 else float(f"{value:.12g}")
