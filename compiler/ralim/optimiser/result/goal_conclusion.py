"""What a plan attains under goals, by the flows that load flows have confirmed."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

from ralim.evaluate import GoalValue, Tallies, preferences
from ralim.evaluate.goals import shown
from ralim.ir.levels import FEWEST_ACTIONS, is_plain_cost
from ralim.ir.model import Goal
from ralim.optimiser.problem.goal_values import Attained, flow_terms, merit_of
from ralim.optimiser.problem.objective import UNLIMITED
from ralim.optimiser.result.confirmation import ConfirmedTime
from ralim.optimiser.result.result import LevelValue, Result, finite

# In MW for each time. A smaller difference from a predicted margin is a rounding error.
_ROUNDING = 1e-3


def with_goals(
    result: Result, times: Sequence[ConfirmedTime], attained: Sequence[Attained]
) -> Result:
    """Complete a result that has its plan. `optimal` is a claim about every level."""
    outcomes = [time.outcome for time in times]
    terms = flow_terms([each.margin for each in outcomes], sum(o.mnec_cost for o in outcomes))
    tallies = Tallies(*result.unwrapped, terms)
    confirmed = [_confirmed(each, tallies, len(times)) for each in attained]
    if result.failed_states:
        terms = {}
    elif result.limiting_cnec is None:
        del terms["margin"]
    known = Tallies(*result.unwrapped, terms)
    levels = tuple(_level_value(each, known, bool(terms)) for each in confirmed)
    goals, payments, excesses = preferences(result.rules, *result.unwrapped, terms)
    written = tuple(each.value for each in levels if each.level.origin == "written")
    result = replace(
        result,
        levels=levels,
        goals=written or goals,
        payments=payments,
        excesses=excesses,
        cost=finite((result.cost or 0.0) + payments),
    )
    if result.failed_states:
        return result
    is_optimal = all(each.is_proven for each in confirmed)
    result = replace(result, status="optimal" if is_optimal else "feasible")
    return _with_objective(result, tallies, terms.get("margin"))


def _confirmed(attained: Attained, tallies: Tallies, times: int) -> Attained:
    """A rounding error moves the bound along with the plan's merit. A larger error raises it."""
    goal = attained.level.goal
    merit = merit_of(goal, tallies)
    shift, weight = merit - attained.merit, max([1.0, *(float(w) for w, _ in goal.flow_terms)])
    is_rounding = abs(shift) <= _ROUNDING * times * weight
    bound = attained.bound + (shift * attained.is_proven if is_rounding else abs(shift))
    return Attained(attained.level, attained.reached + shift, merit, bound)


def _level_value(attained: Attained, tallies: Tallies, is_claimed: bool) -> LevelValue:
    goal = attained.level.goal
    value, bound = tallies.of_goal(goal), None
    if value is not None and is_claimed and math.isfinite(attained.bound):
        # Beyond `up to`, no value is better than another.
        bound = goal.sign * max(attained.bound, goal.sign * value)
    if goal.has("margin") and attained.bound > UNLIMITED - 1:
        bound = None
    shown_value = GoalValue(goal.name, goal.sense, shown(value), shown(bound))
    return LevelValue(
        attained.level, shown_value, attained.reached, is_claimed and attained.is_proven
    )


def _with_objective(result: Result, tallies: Tallies, margin: float | None) -> Result:
    """Fill in the keys of the objective. Its bounds hold under the levels before it."""

    def level_of(is_meant: Callable[[Goal], bool]) -> GoalValue:
        values = (its.value for its in result.levels if is_meant(its.level.goal))
        return next(values, GoalValue("", "minimize", None))

    objective, overload = result.objective, result.overload or 0.0
    if objective.maximises_margin:
        bound = level_of(lambda goal: goal.has("margin") and goal.up_to is None).bound
        return replace(
            result,
            objective_value=margin,
            objective_bound=bound,
            bound=bound,
            overload_bound=level_of(lambda goal: goal.has("overload")).bound,
        )
    if objective.is_money:
        value = (result.cost or 0.0) + objective.weight * overload
        own = level_of(lambda goal: is_plain_cost(goal, result.rules) and goal.up_to is None)
        bound = None if own.bound is None else value + own.bound - (own.value or 0.0)
        return replace(result, objective_value=finite(value), objective_bound=shown(bound))
    if overload:
        return result
    count = round(tallies.of_goal(FEWEST_ACTIONS) or 0.0)
    bound = level_of(lambda goal: goal == FEWEST_ACTIONS).bound
    least = None if bound is None else math.ceil(bound - 0.05)
    return replace(result, objective_value=count, objective_bound=least)
