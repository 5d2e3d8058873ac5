"""The kinds of rule. Each is a node that declares its traits, and is a member of `Body`.

Code elsewhere asks a node for its traits, and does not test its class. A back end, which must
translate every kind, has one `match` on `Body` that ends in `assert_never`.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import ClassVar, Literal, NamedTuple, assert_never, get_args

from ralim.ir.fields import Field
from ralim.ir.model.amounts import Amount, Bound
from ralim.ir.model.scope import Scope
from ralim.ir.model.terms import Term
from ralim.ir.selectors import Name, Named, Names, Selector
from ralim.syntax.tree import Sense


@dataclass(frozen=True, kw_only=True)
class Traits:
    """What holds for every rule of a kind."""

    #: The words that introduce the kind in a rule file.
    keywords: tuple[str, ...]
    #: It takes the uses of several states or times together, under `cumulative` and `over`.
    #: Otherwise it judges each use alone.
    adds_up: bool
    #: It holds a use against the uses of the same element in all the earlier states.
    looks_back: bool
    #: It relates the times of a day to each other, even without `over` or `per day`.
    links_times: bool
    #: One action's use calls for another's. A switching that the network has already will do.
    needs_uses: bool
    #: Across times, it must ask the same of an action at every time of the day.
    follows_actions: bool
    #: It holds the plan against the agreed one.
    reads_agreed_plan: bool = False


class Threshold(NamedTuple):
    """A number that bounds each selected action alone: the size of its move, or a duration."""

    sense: Literal["<=", ">="]
    amount: Amount
    #: MW, deg, taps or h. None where the CRAC decides between MW and deg.
    unit: str | None
    selector: Selector


class Node(ABC):
    """What a rule demands, apart from where and when."""

    traits: ClassVar[Traits]

    @property
    def keyword(self) -> str:
        (keyword,) = self.traits.keywords
        return keyword

    @property
    @abstractmethod
    def selectors(self) -> tuple[Selector, ...]:
        """Together they select every action whose use can keep or break the rule."""

    @abstractmethod
    def loosened(self, scope: Scope) -> Sequence[Body] | None:
        """The bodies that together allow one unit more, or None where that has no meaning."""

    @property
    def limits(self) -> tuple[Limit, ...]:
        """The limits written in it. The last is demanded, and the others are conditions."""
        return ()

    def with_limits(self, change: Callable[[Limit], Limit]) -> Body | None:
        """The body with each of its `limits` changed, or None if it has none."""
        return None

    @property
    def threshold(self) -> Threshold | None:
        """Its own number, if it has one. Checks of units, columns and probes start from this."""
        return None


class Shorthand(Node):
    """A kind that abbreviates a limit on one count, with no `per`.

    It is evaluated, formulated and loosened as that limit.
    """

    @abstractmethod
    def as_limit(self, scope: Scope) -> Limit: ...

    @property
    def selectors(self) -> tuple[Selector, ...]:
        return self.as_limit(Scope()).selectors

    def loosened(self, scope: Scope) -> Sequence[Body] | None:
        return self.as_limit(scope).loosened(scope)


#: The traits of a limit, which the kinds that count uses share for the most part.
_COUNTING = Traits(
    keywords=(),
    adds_up=True,
    looks_back=False,
    links_times=False,
    needs_uses=False,
    follows_actions=False,
)


@dataclass(frozen=True)
class Limit(Node):
    terms: tuple[Term, ...]
    sense: Sense
    bound: Bound
    per: Field | None = None
    #: MW, MWh or deg for a variation. None for a count, and for a variation that the CRAC decides.
    unit: str | None = None
    #: True if the bound is for an hour, and is multiplied by the hours since the time before.
    is_rate: bool = False

    traits = replace(_COUNTING, keywords=("limit",))

    @property
    def is_variation(self) -> bool:
        """Whether it bounds degrees or MW, whatever they are multiplied by."""
        return any(term.traits.unit == "setpoint" for term in self.terms)

    @property
    def selectors(self) -> tuple[Selector, ...]:
        return tuple(term.selector for term in self.terms)

    @property
    def limits(self) -> tuple[Limit, ...]:
        return (self,)

    def with_limits(self, change: Callable[[Limit], Limit]) -> Limit:
        return change(self)

    def loosened(self, scope: Scope) -> list[Limit]:
        """An equality becomes two limits."""
        shifts: dict[Sense, int] = {"<=": 1, ">=": -1}
        return [
            replace(self, sense=sense, bound=self.bound.plus(shift))
            for sense, shift in shifts.items()
            if self.sense in (sense, "=")
        ]


@dataclass(frozen=True)
class When(Node):
    #: One limit, or several that must all hold.
    condition: Limit | tuple[Limit, ...]
    consequence: Limit

    traits = replace(_COUNTING, keywords=("when",))

    @property
    def conditions(self) -> tuple[Limit, ...]:
        return self.condition if isinstance(self.condition, tuple) else (self.condition,)

    @property
    def selectors(self) -> tuple[Selector, ...]:
        return tuple(selector for limit in self.limits for selector in limit.selectors)

    @property
    def limits(self) -> tuple[Limit, ...]:
        return *self.conditions, self.consequence

    def with_limits(self, change: Callable[[Limit], Limit]) -> When:
        *conditions, consequence = map(change, self.limits)
        return When(tuple(conditions) if conditions[1:] else conditions[0], consequence)

    def loosened(self, scope: Scope) -> list[When]:
        return [When(self.condition, limit) for limit in self.consequence.loosened(scope)]


@dataclass(frozen=True)
class Exclusive(Shorthand):
    actions: Names

    traits = replace(_COUNTING, keywords=("exclusive",))

    def as_limit(self, scope: Scope) -> Limit:
        term = Term(Fraction(1), "count", Named("id", self.actions))
        if scope.cumulative or scope.period:  # an action that is used twice counts once
            term = replace(term, quantity="distinct", distinct="id")
        return _at_most(term, 1)

    def loosened(self, scope: Scope) -> Sequence[Body] | None:
        return None if scope.cumulative else super().loosened(scope)


@dataclass(frozen=True)
class Forbid(Shorthand):
    selector: Selector

    traits = replace(_COUNTING, keywords=("forbid",), adds_up=False)

    def as_limit(self, scope: Scope) -> Limit:
        return _at_most(Term(Fraction(1), "count", self.selector), 0)


@dataclass(frozen=True)
class Together(Node):
    actions: Names

    traits = replace(_COUNTING, keywords=("together",), needs_uses=True, follows_actions=True)

    @property
    def selectors(self) -> tuple[Selector, ...]:
        return (Named("id", self.actions),)

    def loosened(self, scope: Scope) -> None:
        return None


@dataclass(frozen=True)
class Requires(Node):
    action: Name
    required: Names
    #: One action of each of these is needed too.
    alternatives: tuple[Names, ...] = ()

    traits = replace(_COUNTING, keywords=("requires",), needs_uses=True)

    @property
    def choices(self) -> tuple[Names, ...]:
        """Each requirement, as the actions of which one is enough."""
        return (*(Names((name,)) for name in self.required), *self.alternatives)

    @property
    def selectors(self) -> tuple[Selector, ...]:
        names = (self.action, *(name for choice in self.choices for name in choice))
        return (Named("id", Names(names)),)

    def loosened(self, scope: Scope) -> None:
        return None


@dataclass(frozen=True)
class MinMove(Node):
    amount: Amount
    #: MW, deg or taps. None where the CRAC decides between MW and deg.
    unit: str | None
    selector: Selector

    traits = Traits(
        keywords=("min_move",),
        adds_up=False,
        looks_back=False,
        links_times=False,
        needs_uses=False,
        follows_actions=False,
    )

    @property
    def selectors(self) -> tuple[Selector, ...]:
        return (self.selector,)

    @property
    def threshold(self) -> Threshold:
        return Threshold(">=", self.amount, self.unit, self.selector)

    def loosened(self, scope: Scope) -> list[MinMove]:
        return [replace(self, amount=amount) for amount in _loosened(self.threshold)]


@dataclass(frozen=True)
class NoReversal(Node):
    selector: Selector

    traits = Traits(
        keywords=("no_reversal",),
        adds_up=False,
        looks_back=True,
        links_times=False,
        needs_uses=False,
        follows_actions=False,
    )

    @property
    def selectors(self) -> tuple[Selector, ...]:
        return (self.selector,)

    def loosened(self, scope: Scope) -> None:
        return None


DurationKind = Literal["min_on", "min_off", "max_on"]


@dataclass(frozen=True)
class Duration(Node):
    """How long each selected action stays in use, or out of it."""

    kind: DurationKind
    hours: Amount
    selector: Selector

    traits = Traits(
        keywords=get_args(DurationKind),
        adds_up=False,
        looks_back=False,
        links_times=True,
        needs_uses=False,
        follows_actions=True,
    )

    @property
    def keyword(self) -> str:
        return self.kind

    @property
    def selectors(self) -> tuple[Selector, ...]:
        return (self.selector,)

    @property
    def threshold(self) -> Threshold:
        match self.kind:
            case "min_on" | "min_off":
                return Threshold(">=", self.hours, "h", self.selector)
            case "max_on":
                return Threshold("<=", self.hours, "h", self.selector)
            case _:
                assert_never(self.kind)

    def loosened(self, scope: Scope) -> list[Duration]:
        return [replace(self, hours=hours) for hours in _loosened(self.threshold)]


@dataclass(frozen=True)
class Notice(Node):
    """No selected action is amended at a time that begins within so many hours from now."""

    hours: Amount
    selector: Selector

    traits = Traits(
        keywords=("notice",),
        adds_up=False,
        looks_back=False,
        links_times=True,
        needs_uses=False,
        follows_actions=False,
        reads_agreed_plan=True,
    )

    @property
    def selectors(self) -> tuple[Selector, ...]:
        return (self.selector,)

    @property
    def threshold(self) -> Threshold:
        return Threshold(">=", self.hours, "h", self.selector)

    def loosened(self, scope: Scope) -> list[Notice]:
        return [replace(self, hours=hours) for hours in _loosened(self.threshold)]


Body = (
    Limit
    | When
    | Exclusive
    | Forbid
    | Together
    | Requires
    | MinMove
    | NoReversal
    | Duration
    | Notice
)

#: The traits of each kind, by its keyword.
TRAITS: dict[str, Traits] = {
    keyword: node.traits for node in get_args(Body) for keyword in node.traits.keywords
}


def _at_most(term: Term, bound: int) -> Limit:
    return Limit((term,), "<=", Bound(Amount(Fraction(bound))))


def _loosened(threshold: Threshold) -> list[Amount]:
    """The amount one unit further out, or none if a least amount would fall to zero."""
    amount = threshold.amount
    if threshold.sense == "<=":
        return [amount.plus(1)]
    return [amount.plus(-1)] if amount.column or amount.value > 1 else []
