"""A plan held against the rules."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from ralim.base.diagnostics import Diagnostic
from ralim.data.case import Case
from ralim.data.day import Day, DayPlan, as_day, plan_from
from ralim.data.plan import Plan
from ralim.evaluate import (
    Amendment,
    GoalValue,
    Preferences,
    Violation,
    amendments,
    evaluate,
    planned_times,
    preferences,
    unavailable_moves,
)
from ralim.ir.binding import bind, read_for
from ralim.ir.model import RuleSet
from ralim.plans.ranges import outside_ranges
from ralim.plans.written import GivenUse
from ralim.verify.past import rules_in_force
from ralim.verify.plan_space import PlanSpace


@dataclass(frozen=True)
class Audit:
    violations: tuple[Violation, ...]
    rules: RuleSet
    #: How many times an action is used in the plan.
    uses: int
    warnings: tuple[Diagnostic, ...]
    #: On a day: how many constraints of OpenRAO's files the plan was held against too.
    couplings: int = 0
    goals: tuple[GoalValue, ...] = ()
    payments: float = 0
    #: The places at which a soft rule is broken. They are no violations.
    excesses: tuple[Violation, ...] = ()
    #: Where the plan differs from an agreed one.
    amendments: tuple[Amendment, ...] = ()
    #: How many ordered or rejected uses of an agreed plan it was held against too.
    orders: int = 0

    def as_json(self) -> dict[str, Any]:
        return {
            "violations": [violation.as_json() for violation in self.violations],
            **Preferences(self.goals, self.payments, self.excesses).as_json(),
            "amendments": [amendment.as_json() for amendment in self.amendments],
        }


def audit_plan(
    rules: RuleSet,
    case: Case | Day,
    plan: Plan | DayPlan,
    earlier: Sequence[Diagnostic] = (),
    written: Sequence[Sequence[GivenUse]] | None = None,
) -> Audit:
    """`written` has each time's uses with their places, if the plan is from a file."""
    rules, day = read_for(rules, case), as_day(case).in_zone(rules.zone)
    warnings = (*earlier, *bind(rules, day), *unavailable_moves(day, plan))
    times = planned_times(day, plan)
    for number, time in enumerate(times):
        uses = written[number] if written else list(map(GivenUse, time.plan))
        warnings += tuple(outside_ranges(time, uses))
    count = sum(len(used) for time in times for used in time.used.values())
    in_force, about_past = rules_in_force(rules, PlanSpace(day.unwrapped, plan_from(day.unwrapped)))
    return Audit(
        tuple(evaluate(in_force.rules, day, plan)),
        rules,
        count,
        (*warnings, *about_past),
        amendments=tuple(amendments(day, plan)),
        orders=sum(rule.order is not None for rule in in_force.rules),
        **preferences(rules, day, plan)._asdict(),
    )
