"""A whole rule file: its rules, its options and its tests."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from datetime import tzinfo
from fractions import Fraction
from typing import Literal, NamedTuple, Self

from ralim.base.diagnostics import Diagnostic, Span
from ralim.data.case import Kind
from ralim.ir.fields import DataTable
from ralim.ir.model.goals import Goal, Weighted
from ralim.ir.model.rule import Rule
from ralim.ir.model.scope import Scope
from ralim.ir.selectors import Name
from ralim.ir.silences import Silences

Link = Literal["tight", "classic"]
PstModel = Literal["exact", "approximated_integers", "continuous"]
Costs = Literal["per_time", "hourly"]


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
class ExampleStep:
    scope: Scope
    uses: tuple[Use, ...]
    #: True for a step of the agreed plan, and not of the plan that is tested.
    is_agreed: bool = False


@dataclass(frozen=True)
class Example:
    """An `allow` or a `refuse` test."""

    name: str
    allowed: bool
    steps: tuple[ExampleStep, ...]
    span: Span | None = field(default=None, compare=False, repr=False)


@dataclass(frozen=True)
class Options:
    link: Link = "tight"
    pst_model: PstModel = "exact"
    epsilon: float = 1e-5
    #: What a cost is for: each time of use, or an hour of it. None is the first, left unsaid.
    costs: Costs | None = None


class Rereading(NamedTuple):
    """A column takes precedence over a period of its name, and only a case tells its attributes."""

    #: The periods that the file names.
    words: frozenset[str]
    #: True if some rule is sound only where the actions have such an attribute.
    is_needed: bool
    #: Reads the file for a case that has these of the words as attributes. Returns its errors too.
    read: Callable[[frozenset[str]], tuple[RuleSet, list[Diagnostic]]]


@dataclass(frozen=True, repr=False)
class RuleSet:
    """The rules of a file and of the files that it includes."""

    #: Those that a plan has to keep.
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
    silences: Silences = field(default_factory=Silences, compare=False)
    #: None unless a case's attributes can change what `per day` or `per week` means.
    rereading: Rereading | None = field(default=None, compare=False)
    #: The file's `timezone`, in which times are shown. A rule that reads a clock carries it too.
    zone: tzinfo | None = None
    #: In the order in which they are written.
    goals: tuple[Goal, ...] = ()
    #: The rules with `else pay`, each with its price.
    priced: tuple[Weighted, ...] = ()

    @property
    def payments(self) -> Goal:
        return Goal("payments", "minimize", self.priced)

    @property
    def tallies(self) -> tuple[Rule, ...]:
        """The soft rules and the measures of which the goals and the payments are made."""
        weighted = (each for goal in (*self.goals, self.payments) for each in goal.tallies)
        return tuple(dict.fromkeys(rule for _, rule in weighted))

    @property
    def counted(self) -> tuple[Rule, ...]:
        """All that is counted on a plan: the rules, and the tallies."""
        return *self.rules, *self.tallies

    @property
    def has_preferences(self) -> bool:
        return bool(self.goals or self.priced)

    def with_rules(self, change: Callable[[Rule], Rule]) -> Self:
        """Return it with each rule and each tally changed."""
        return replace(
            self,
            rules=tuple(map(change, self.rules)),
            goals=tuple(goal.with_rules(change) for goal in self.goals),
            priced=self.payments.with_rules(change).tallies,
        )

    def __repr__(self) -> str:
        named: tuple[Rule | Goal, ...] = (*self.rules, *(r for _, r in self.priced), *self.goals)
        return f"<RuleSet of {self.source}: {', '.join(each.name for each in named)}>"
