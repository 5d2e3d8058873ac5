"""What a plan should prefer: a goal is a weighted sum of tallies and of terms that need flows."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from fractions import Fraction
from typing import Literal, NamedTuple

from ralim.base.diagnostics import Span
from ralim.ir.model.amounts import Amount
from ralim.ir.model.rule import Rule

GoalSense = Literal["minimize", "maximize"]
#: Each time's worst overload added up, the worst margin of all times, and the cost of MNECs.
FlowTerm = Literal["overload", "margin", "mnec cost"]


class Weighted(NamedTuple):
    """A tally, which is a soft rule or a measure, and what one unit of it counts for."""

    weight: Fraction
    rule: Rule


@dataclass(frozen=True)
class Goal:
    name: str
    sense: GoalSense
    tallies: tuple[Weighted, ...] = ()
    flow_terms: tuple[tuple[Fraction, FlowTerm], ...] = ()
    #: The factor of the word `cost`. Its spending and the payments are among the tallies.
    cost_factor: Fraction = Fraction(0)
    #: What later goals may lose of this one: in its unit, or in percent of its best value.
    within: Amount | None = None
    in_percent: bool = False
    #: All values beyond this one are equal.
    up_to: Amount | None = None
    #: MW, MWh or deg. None for a count, a price, and the unit of flows.
    unit: str | None = None
    #: Paragraphs.
    prose: tuple[str, ...] = ()
    span: Span | None = field(default=None, compare=False, repr=False)

    @property
    def needs_flows(self) -> bool:
        return bool(self.flow_terms)

    @property
    def preferred(self) -> Rule | None:
        """The rule of a `prefer`."""
        rules = [rule for _, rule in self.tallies]
        return (
            rules[0]
            if len(rules) == 1 and rules[0].name == self.name and rules[0].role == "soft"
            else None
        )

    @property
    def sign(self) -> int:
        """1 if more is better, and else -1."""
        return 1 if self.sense == "maximize" else -1

    def has(self, term: FlowTerm) -> bool:
        return any(term == own for _, own in self.flow_terms)

    def has_sum_of(self, other: Goal) -> bool:
        """Tell whether both seek the same, whatever their names, `within` and `up to`."""
        return self._sum == other._sum

    @property
    def _sum(self) -> object:
        tallies = [
            (weight, rule.body, replace(rule.scope, cumulative=bool(rule.scope.cumulative)))
            for weight, rule in self.tallies
        ]
        return self.sense, self.flow_terms, tallies

    def capped(self, value: float) -> float:
        """Return the value by which plans are compared: none counts beyond `up to`."""
        if self.up_to is None:
            return value
        return self.sign * min(self.sign * value, self.sign * float(self.up_to.value))

    def allowance(self, best: float) -> float:
        """Return how much later goals may lose of this one, given its best capped value."""
        if self.within is None:
            return 0.0
        return float(self.within.value) * (abs(best) / 100 if self.in_percent else 1.0)

    def with_rules(self, change: Callable[[Rule], Rule]) -> Goal:
        return replace(self, tallies=tuple(Weighted(w, change(rule)) for w, rule in self.tallies))
