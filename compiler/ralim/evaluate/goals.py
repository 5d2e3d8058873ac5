"""The goals' values, the excesses and the payments of a plan, by plain counting."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from ralim.data.case import Case
from ralim.data.day import Day, DayPlan
from ralim.data.plan import Plan
from ralim.evaluate.counting import Violation, evaluate, excess_of, readings
from ralim.ir.model import FlowTerm, Goal, GoalSense, Rule, RuleSet, plain


@dataclass(frozen=True)
class GoalValue:
    name: str
    sense: GoalSense
    #: None if it needs flows that are not known. `up to` does not cut it.
    value: float | None
    #: No plan that is as good at the earlier levels has a better value. None if nothing is proven.
    bound: float | None = None

    def as_json(self) -> dict[str, Any]:
        return dict(vars(self))


class Preferences(NamedTuple):
    """How a plan fares under a file's goals and soft rules."""

    goals: tuple[GoalValue, ...] = ()
    payments: float = 0.0
    #: The places at which a soft rule is broken.
    excesses: tuple[Violation, ...] = ()

    def as_json(self) -> dict[str, Any]:
        return {
            "goals": [goal.as_json() for goal in self.goals],
            "payments": self.payments,
            "excesses": [excess.as_json() for excess in self.excesses],
        }


class Tallies:
    """A plan's tallies, each counted once. `flow_terms` has those of its flows that are known."""

    def __init__(
        self,
        case: Case | Day,
        plan: Plan | DayPlan,
        flow_terms: Mapping[FlowTerm, float] | None = None,
    ) -> None:
        self._case, self._plan, self._flow_terms = case, plan, flow_terms or {}
        self._known: dict[Rule, float] = {}

    def of_rule(self, rule: Rule) -> float:
        """Return a measure's sum, or a soft rule's excess."""
        if rule not in self._known:
            self._known[rule] = self._count(rule)
        return self._known[rule]

    def of_goal(self, goal: Goal) -> float | None:
        if not all(term in self._flow_terms for _, term in goal.flow_terms):
            return None
        of_flows = sum(float(weight) * self._flow_terms[term] for weight, term in goal.flow_terms)
        return of_flows + sum(float(weight) * self.of_rule(rule) for weight, rule in goal.tallies)

    def _count(self, rule: Rule) -> float:
        if rule.role == "measure":
            # Read as `= 0`, it is broken wherever it has a value.
            nothing = rule.body.with_limits(lambda limit: replace(limit, sense="="))
            rule = replace(rule, body=nothing or rule.body)
        broken = list(readings([rule], self._case, self._plan, broken_only=True))
        if rule.role == "measure":
            return sum(reading.value for reading in broken)
        return excess_of(rule, broken)


def preferences(
    rules: RuleSet,
    case: Case | Day,
    plan: Plan | DayPlan,
    flow_terms: Mapping[FlowTerm, float] | None = None,
) -> Preferences:
    if not rules.has_preferences:
        return Preferences()
    tallies = Tallies(case, plan, flow_terms)
    values = (GoalValue(g.name, g.sense, shown(tallies.of_goal(g))) for g in rules.goals)
    excesses = evaluate((rule for rule in rules.tallies if rule.role == "soft"), case, plan)
    return Preferences(
        tuple(values), shown(tallies.of_goal(rules.payments)) or 0.0, tuple(excesses)
    )


def shown(value: float | None) -> float | None:
    """Return a goal's value as results give it."""
    return None if value is None else plain(round(value, 6))
