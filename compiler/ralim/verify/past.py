"""The rules as they hold on a day with a past and an agreed plan.

A past that has broken a rule or the CRAC can leave no legal future: a PST beyond its range may be
unable to return within its ramp. The rules across times that stand in the way then get the least
allowance with which some plan keeps them.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, TypeVar

from ralim.base.diagnostics import Diagnostic, warning
from ralim.data.agreement import Agreement
from ralim.data.case import Case
from ralim.data.day import Day, DayPlan, as_day, plan_from, timed_moves
from ralim.data.plan import Plan
from ralim.data.running import past_plans
from ralim.evaluate import Violation, evaluate, planned_times
from ralim.evaluate.timeline import is_budget
from ralim.ir.model import Calendar, Rule, RuleSet, plain
from ralim.ir.orders import order_rules
from ralim.ir.selectors import may_ever_select
from ralim.plans.ranges import range_fault
from ralim.verify.plan_space import PlanSpace, minimal

R = TypeVar("R", bound=RuleSet)

# In MW. A solver leaves less than this in a plan of ralim's own.
_BALANCED = 1e-5


def rules_in_force(rules: R, space: PlanSpace[Any]) -> tuple[R, list[Diagnostic]]:
    """Return the rules with the orders among them, and the warnings about the past.

    `space` has the plans of a day from now on, or of a case.
    """
    day = as_day(space.case)
    found = list(_idle_rules(rules, day.agreement))
    in_force = [*rules.rules, *order_rules(day)]
    if day.elapsed:
        past = _Past(day, rules)
        found += past.warnings()
        preventive = replace(space, states=[day.preventive], shorten=False)
        in_force = _with_allowances(in_force, past.suspects(), preventive)
        found += (_allowed(rule) for rule in in_force if rule.allowance is not None)
    return replace(rules, rules=tuple(in_force)), list(rules.silences.kept(found))


def in_force_for_host(
    case: Case | Day, rules: R, applied: Plan | DayPlan
) -> tuple[R, list[Diagnostic]]:
    return rules_in_force(rules, PlanSpace(case, plan_from(case, timed_moves(applied))))


def _idle_rules(rules: RuleSet, agreement: Agreement | None) -> Iterator[Diagnostic]:
    if agreement and any(time >= agreement.start for time in agreement.plan):
        return
    why = "the agreed plan reaches no time from now on" if agreement else "no plan is agreed"
    names = {rule.name: rule for rule in rules.counted if rule.reads_agreed_plan}
    for name, rule in names.items():
        message = f"`{name}` is about amendments, and there are none, since {why}"
        help = "give the agreed plan: `--agreed`, or `agreed=` in Python"
        yield warning("no-agreed-plan", message, rule.span, help)


class _Past:
    """The past as a day of its own."""

    def __init__(self, day: Day, rules: RuleSet) -> None:
        times = day.whole.times[: day.elapsed]
        self._rest, self._rules = day, [r for r in rules.rules if not r.reads_agreed_plan]
        self._day = Day(zip(times, day.whole.cases, strict=False), day.source, day.times[0])
        self._day = self._day.in_zone(rules.zone)
        self._plan = DayPlan(zip(times, past_plans(day), strict=True))
        self._broken = {
            rule: evaluate([rule], self._day, self._plan, [day.preventive]) for rule in self._rules
        }

    def warnings(self) -> Iterator[Diagnostic]:
        for rule, violations in self._broken.items():
            if final := [each for each in violations if not self._may_be_made_up(rule, each)]:
                more = f", and in {len(final) - 1} more places" if final[1:] else ""
                yield warning("past-breaks-rule", f"in the past, {final[0]}{more}", rule.span)

    def suspects(self) -> list[Rule]:
        """Return the rules across times that the past broke, or that count what broke anything."""
        broken = [each for violations in self._broken.values() for each in violations]
        ids = {id for each in broken for id in each.actions} | set(self._against_crac())
        actions = [action for action in self._day.actions[-1] if action.id in ids]
        return [
            rule
            for rule in self._rules
            if rule.is_across_times
            and (
                self._broken[rule]
                or any(may_ever_select(each, a) for each in rule.selectors() for a in actions)
            )
        ]

    def _may_be_made_up(self, rule: Rule, violation: Violation) -> bool:
        """Whether it is about a date or a week that is not over, and is no overspent budget."""
        period = rule.scope.period
        if not isinstance(period, Calendar):
            return False
        is_over = period.key(violation.time) != period.key(self._rest.times[0])
        is_overspent = bool(rule.as_limit and is_budget(rule, self._rest.whole))
        is_overspent &= violation.value > violation.bound
        return not (is_over or is_overspent)

    def _against_crac(self) -> Iterator[str]:
        """Yield the actions that the last past time has where its CRAC does not allow them."""
        last = planned_times(self._day, self._plan)[-1]
        uses, moves = last.used.get(last.case.preventive, []), {m.action: m for m in last.plan}
        imbalance = sum(use.action.imbalance * (use.change or 0.0) for use in uses)
        for action, *_ in uses:
            ends = {
                moves.get(each.id)
                for each in last.case.actions_by("group").get(action.group or "", ())
            }
            if (
                range_fault(action, moves[action.id])
                or not last.case.is_available(action, last.case.preventive)
                or (action.imbalance and abs(imbalance) > _BALANCED)
                or len({move and (move.tap, move.setpoint) for move in ends}) > 1
            ):
                yield action.id


def _with_allowances(
    rules: Sequence[Rule], suspects: Sequence[Rule], space: PlanSpace[DayPlan]
) -> list[Rule]:
    def without(left_out: Sequence[Rule]) -> list[Rule]:
        return [rule for rule in rules if rule not in left_out]

    if (
        not suspects
        or space.find(rules) is not None
        or space.find(without(suspects)) is None
        or not _is_due_to_past(rules, suspects, space)
    ):
        return list(rules)
    obstacles = minimal(list(suspects), lambda some: space.find(without(some)) is not None)
    allowed: dict[Rule, Rule] = {}
    for rule in obstacles:
        excess = space.least_excess(rule, [*without(obstacles), *allowed.values()])
        allowed[rule] = replace(rule, allowance=excess)
    return [allowed.get(rule, rule) for rule in rules]


def _is_due_to_past(
    rules: Sequence[Rule], suspects: Sequence[Rule], space: PlanSpace[DayPlan]
) -> bool:
    """Whether the rules can be kept with no past or, where they ask for uses, with another."""
    day = as_day(space.case)
    assert day.agreement is not None
    others = [Day(day, day.source, day.times[-1] + day.lengths[-1]).from_now(day.agreement)]
    if any(limit.sense != "<=" for rule in suspects for limit in rule.limits[-1:]):
        others.append(day.whole)
    return any(replace(space, case=other).find(rules) is not None for other in others)


def _allowed(rule: Rule) -> Diagnostic:
    message = (
        f"after what the past has broken, no plan keeps `{rule.name}`; it may be passed by the "
        f"least that will do, an excess of {plain(round(rule.allowance or 0, 6))}"
    )
    return warning("past-breaks-rule", message, rule.span)
