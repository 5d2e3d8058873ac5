"""From a given plan, as load flows have confirmed it, to the result and its violations."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from ralim.data.day import DayPlan
from ralim.evaluate import Violation, evaluate
from ralim.optimiser.result.assessment import AssessedTime
from ralim.optimiser.result.conclusion import Confirmed, Predicted, Values, concluded
from ralim.optimiser.result.result import Result


class Assessed(NamedTuple):
    times: Sequence[AssessedTime]
    values: Values
    #: The constraints across times, from OpenRAO's files, that the plan breaks.
    broken_couplings: Sequence[Violation] = ()


def plan_in(times: Sequence[AssessedTime]) -> DayPlan:
    solutions = (each.confirmed.solution for each in times)
    return DayPlan({solution.time: solution.plan for solution in solutions})


def judged(blank: Result, assessed: Assessed) -> Result:
    """Conclude as after a search that has proved nothing of other plans."""
    day, objective, plan = blank.day, blank.objective, plan_in(assessed.times)
    unbounded = dict.fromkeys(objective.main_levels, math.inf)
    given = Predicted(plan, objective, assessed.values, unbounded)
    times = [each.confirmed for each in assessed.times]
    result = concluded(blank, Confirmed(times, assessed.values, given))
    # The couplings hold the ratings of the generators that they name.
    coupled = {(v.rule, v.group, v.time, v.instant) for v in assessed.broken_couplings}
    violations = (
        *evaluate(blank.rules.rules, day, day.unwrap(plan)),
        *assessed.broken_couplings,
        *(
            breach.at(label) if label else breach
            for label, time in zip(day.labels, assessed.times, strict=True)
            for breach in time.breaches
            if (breach.rule, breach.group, label, breach.instant) not in coupled
        ),
    )
    if not result.failed_states:
        result = replace(result, status="infeasible" if violations else "feasible")
    if objective.must_be_secure and result.is_overloaded:
        result = replace(result, objective_value=None)
    return replace(
        result, violations=violations, bound=None, objective_bound=None, overload_bound=None
    )


def findings_text(result: Result) -> str:
    """Return in a few words why a given plan is secure, or is not."""
    count = len(result.violations or ())
    flows = ["a load flow fails"] * bool(result.failed_states)
    flows += ["the grid is overloaded"] * result.is_overloaded
    flows += ["a loop flow exceeds its limit"] * result.exceeds_loop_flows
    broken = f"{count or 'no'} violation{'s' * (count > 1)}"
    return ", ".join([*(flows or ["no optimised CNEC is overloaded"]), broken])
