"""From the best plan, as load flows have confirmed it, to the result.

A plan is `optimal` if each main level of the objective is within its gap of its upper bound. The
bounds rest on the search's predicted flows, so any error in those predictions widens them.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import datetime
from typing import NamedTuple

from ralim.base.diagnostics import Diagnostic, error
from ralim.data.day import Day, DayPlan, time_text
from ralim.ir.model import Rule, RuleSet
from ralim.openrao.day_folder import said_once
from ralim.optimiser.problem.goal_values import Attained
from ralim.optimiser.problem.objective import (
    OVERLOAD,
    Level,
    Objective,
    ObjectiveVector,
    worded_as_relative,
)
from ralim.optimiser.result.confirmation import ConfirmedTime
from ralim.optimiser.result.goal_conclusion import with_goals
from ralim.optimiser.result.result import OnProblems, Result, TimeSolution, finite

# In MW. A smaller difference between a predicted and a confirmed margin is a rounding error.
_ROUNDING = 1e-3


class Baseline(NamedTuple):
    """The grid with no action."""

    unit: str
    #: Each time's worst margin: infinite if no CNEC is optimised, and NaN if a load flow fails.
    margins: Sequence[float]
    on_problems: OnProblems


class Conflict(NamedTuple):
    """A minimal set of rules, constraints and applied actions that no plan keeps."""

    rules: list[Rule]
    constraints: list[str]
    applied: DayPlan
    #: The times at which they clash.
    times: list[datetime]
    diagnostic: Diagnostic


class Values(NamedTuple):
    """A plan's value at each time, and its objective vector."""

    by_time: Sequence[float]
    vector: ObjectiveVector


class Predicted(NamedTuple):
    """The best plan of a search, by the flows that the search went by."""

    plan: DayPlan
    #: The objective that was asked for or, where no secure plan was found, its fallback.
    objective: Objective
    values: Values
    #: An upper bound on each main level, in their order.
    bounds: Mapping[Level, float]
    #: Under goals or soft rules, each of their levels, in place of the values and the bounds.
    attained: tuple[Attained, ...] = ()


class Confirmed(NamedTuple):
    """The same plan by OpenLoadFlow's flows."""

    times: Sequence[ConfirmedTime]
    values: Values
    predicted: Predicted


def blank(
    rules: RuleSet,
    day: Day,
    objective: Objective,
    baseline: Baseline,
    warnings: Sequence[Diagnostic],
) -> Result:
    """Return a result with no plan, which the functions below complete."""
    day, margins = day.in_zone(rules.zone), baseline.margins
    is_known = not any(map(math.isnan, margins))
    return Result(
        rules,
        day,
        objective,
        baseline.unit,
        tuple(map(TimeSolution, day.times, day.cases, map(finite, margins))),
        baseline.on_problems,
        initial_margin=finite(min(margins)) if is_known else None,
        initial_overload=_overload(margins) if is_known else None,
        diagnostics=tuple(warnings),
    )


def infeasible(result: Result, conflict: Conflict) -> Result:
    return replace(
        result,
        status="infeasible",
        diagnostics=(*result.diagnostics, conflict.diagnostic),
        conflicting_rules=tuple(rule.name for rule in conflict.rules),
        conflicting_constraints=tuple(conflict.constraints),
        conflicting_times=tuple(conflict.times),
        conflicting_actions=conflict.applied,
    )


def without_plan(result: Result, reason: str | None) -> Result:
    when = "" if result.day.is_one_case else " at every time,"
    message = (
        f"no plan was found that keeps the rules{when} with the automatons that act and the "
        "actions that the grid makes available"
    )
    return replace(
        result, diagnostics=(*result.diagnostics, error("no-solution", message, help=reason))
    )


def concluded(result: Result, confirmed: Confirmed) -> Result:
    result, searched = _with_plan(result, confirmed.times), confirmed.predicted.objective
    if confirmed.predicted.attained or result.rules.has_preferences:
        return with_goals(result, confirmed.times, confirmed.predicted.attained)
    margin = finite(min(time.outcome.margin for time in confirmed.times))
    if result.failed_states or (searched.maximises_margin and margin is None):
        return result
    values = {level: level.of(confirmed.values.vector) for level in confirmed.predicted.bounds}
    highest = searched.highest_value(each for case in result.day.cases for each in case.actions)
    bounds = {
        level: max(value, min(highest, _widened_bound(level, confirmed)))
        for level, value in values.items()
    }
    if all(searched.is_optimal(values[level], bound) for level, bound in bounds.items()):
        result = replace(result, status="optimal")
    if searched != result.objective:  # the fallback's value says nothing of the objective
        return result

    last = searched.main_levels[-1]
    mnec_costs = [time.outcome.mnec_cost for time in confirmed.times]
    if not searched.maximises_margin:
        value = searched.reported(values[last], sum(mnec_costs), result.overload or 0.0)
        bound = _reported_bound(searched, bounds[last], sum(mnec_costs))
        return replace(result, objective_value=_rounded(value), objective_bound=bound)
    bound = _reported_bound(searched, bounds[last], max(mnec_costs))
    if OVERLOAD in bounds:
        least = finite(max(0.0, -bounds[OVERLOAD] - result.soft_cost))
        result = replace(result, overload_bound=least)
    return replace(result, objective_value=margin, objective_bound=bound, bound=bound)


def _with_plan(result: Result, confirmed: Sequence[ConfirmedTime]) -> Result:
    """Return the result with the plan and its margins, and with no claim about other plans."""
    times = tuple(
        replace(each.solution, case=known.case, initial_margin=known.initial_margin)
        for each, known in zip(confirmed, result.times, strict=True)
    )
    margins = [each.known_margin for each in times]
    result = replace(
        result,
        plan=DayPlan({each.time: each.plan for each in times}),
        times=times,
        mnec_cost=round(sum(each.mnec_cost for each in times), 6),
        loop_flow_cost=round(sum(each.loop_flow_cost for each in times), 6),
        cost=finite(sum(each.cost or 0.0 for each in times)),
        diagnostics=(*result.diagnostics, *_remarks(result.day, confirmed)),
    )
    if failed := tuple((each.time, state) for each in times for state in each.failed_states):
        return replace(result, failed_states=failed, margin_of_other_states=finite(min(margins)))
    limiting = times[margins.index(min(margins))]
    if relative := [t.worst_relative_margin for t in times if t.worst_relative_margin is not None]:
        objective = worded_as_relative(result.objective)
        result = replace(result, worst_relative_margin=min(relative), objective=objective)
    # A case with no optimised CNEC reports no overload, where a day reports a sum of 0.
    has_overload = limiting.limiting_cnec is not None or not result.day.is_one_case
    return replace(
        result,
        status="feasible",
        worst_margin=limiting.worst_margin,
        limiting_cnec=limiting.limiting_cnec,
        limiting_time=limiting.time if limiting.limiting_cnec else None,
        overload=_overload(margins) if has_overload else None,
    )


def _widened_bound(level: Level, confirmed: Confirmed) -> float:
    """A rounding error moves the bound along with the plan's value. A larger error raises it."""
    real, predicted = confirmed.values, confirmed.predicted
    shift = level.of(real.vector) - level.of(predicted.values.vector)
    pairs = zip(real.by_time, predicted.values.by_time, strict=True)
    largest = max(abs(found - expected) for found, expected in pairs)
    is_rounding = largest <= predicted.objective.weight * _ROUNDING
    return predicted.bounds[level] + (shift if is_rounding else max(largest, abs(shift)))


def _reported_bound(objective: Objective, bound: float, mnec_cost: float) -> float | None:
    return _rounded(objective.reported_bound(bound, mnec_cost)) if math.isfinite(bound) else None


def _rounded(number: float) -> float | None:
    """A count of actions stays an integer."""
    return number if isinstance(number, int) else finite(number)


def _overload(margins: Sequence[float]) -> float | None:
    return finite(sum(max(0.0, -margin) for margin in margins))


def _remarks(day: Day, confirmed: Sequence[ConfirmedTime]) -> Sequence[Diagnostic]:
    """On a day, each error names its time, and a warning that many times share is said once."""
    if day.is_one_case:
        return confirmed[0].diagnostics
    found = [(each.solution.time, remark) for each in confirmed for remark in each.diagnostics]
    errors = [
        replace(remark, message=f"at {time_text(time)}, {remark.message}")
        for time, remark in found
        if remark.severity == "error"
    ]
    return [*errors, *said_once(remark for _, remark in found if remark.severity != "error")]
