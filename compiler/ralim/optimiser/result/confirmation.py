"""One time's plan on OpenLoadFlow's flows: were the predictions right, and is the plan legal?"""

from __future__ import annotations

import math
from datetime import datetime
from typing import NamedTuple

import numpy as np

from ralim.base.diagnostics import Diagnostic
from ralim.data.milp import Floats
from ralim.data.plan import NO_MOVES, Plan
from ralim.optimiser.grid.dc_flows import SAME_FLOW
from ralim.optimiser.grid.situation import Situation
from ralim.optimiser.grid.zonal_ptdfs import are_same
from ralim.optimiser.model.context import Context
from ralim.optimiser.problem.kept_out import kept_out
from ralim.optimiser.problem.objective import Outcome, crac_prices
from ralim.optimiser.problem.problem import Problem, Shift
from ralim.optimiser.result.power_limits import (
    below_least_power,
    generators_beyond_ratings,
    lines_beyond_ratings,
    rating_warnings,
)
from ralim.optimiser.result.remarks import remarks
from ralim.optimiser.result.result import TimeSolution, finite
from ralim.optimiser.result.zonal_readings import loop_flows, relative_margins

# OpenLoadFlow may leave this many MW on the slack bus, wherever a switching has put that.
_SLACK_MISMATCH = 1.0


class ConfirmedTime(NamedTuple):
    solution: TimeSolution
    outcome: Outcome
    diagnostics: tuple[Diagnostic, ...]


def disproved_contingencies(context: Context, plan: Plan) -> frozenset[str | None]:
    """Return the contingencies, with None for no contingency, whose flows were mispredicted.

    On a large grid a search on load flows is slow, so an error of up to 1 MW is accepted there,
    unless it could turn the sign of the worst margin. A reported margin is never a prediction.
    """
    grid, case = context.grid, context.case
    situations = [s for s in _relied_on(context, plan) if grid.is_linear(s.contingency)]
    tolerance = SAME_FLOW
    if grid.is_large:
        margin = context.problem.score(plan, context.objective, case.states).plain_margin
        tolerance = _SLACK_MISMATCH if abs(margin) > _SLACK_MISMATCH else SAME_FLOW
    flows = zip(situations, grid.flows(situations), grid.real_flows(situations), strict=True)
    disproved = {s.contingency for s, predicted, real in flows if _gap(predicted, real) > tolerance}
    zonal = zip(situations, grid.zonal(situations), grid.real_zonal(situations), strict=True)
    disproved |= {s.contingency for s, predicted, real in zonal if not are_same(predicted, real)}
    if not disproved and any(context.checker.faults(plan, case.states, grid.real_flows)):
        return frozenset(filter(grid.is_linear, [None, *case.contingencies]))
    return frozenset(disproved)


def confirmed_time(context: Context, time: datetime, plan: Plan) -> ConfirmedTime | str:
    """Return the plan with its confirmed margins, or else the rule or the limit that it breaks."""
    grid = context.grid
    plan = grid.with_held_flows(plan)
    if fault := next(context.checker.faults(plan, context.case.states, grid.real_flows), None):
        return f"in the first plan tried, {fault}"
    measured = measured_time(context, time, plan)
    unused = kept_out(context.problem, context.availability, plan)
    beyond = rating_warnings(context.problem, generators_beyond_ratings(context.problem, plan))
    return measured._replace(diagnostics=(*measured.diagnostics, *beyond, *unused))


def measured_time(context: Context, time: datetime, plan: Plan) -> ConfirmedTime:
    """Return the margins and the cost of a settled plan, legal or not."""
    problem, case, objective = context.problem, context.case, context.objective
    score = problem.confirmed_score(plan, objective)
    cost = sum(shift.price(crac_prices(shift.action)) for shift in problem.shifts(plan))
    diagnostics = (
        *remarks(problem, plan, score),
        *below_least_power(problem, plan),
        *rating_warnings(problem, lines_beyond_ratings(problem, plan)),
    )
    order = {state: number for number, state in enumerate(case.states)}
    plan = Plan(sorted(plan, key=lambda move: (order[move.state], move.action)))
    switched = [move.action for move in plan if not case.actions_by_id[move.action].is_range]
    limiting = None if score.failed else score.plain_limiting
    counted = math.nan if score.failed else score.margin
    solution = TimeSolution(
        time,
        case,
        plan=plan,
        worst_margin=None if score.failed else finite(score.plain_margin),
        limiting_cnec=None if limiting is None else problem.crac.content.flow_cnecs[limiting].id,
        cost=finite(round(cost, 6) * objective.cost_factor),
        mnec_cost=round(score.mnec_cost - score.loop_flow_cost, 6) + 0.0,
        failed_states=score.failed,
        shifts=_shifts_in_order(problem, plan),
        changes={action: context.grid.effects.changes[action] for action in switched},
        names=_names(problem),
        worst_relative_margin=finite(counted) if problem.parameters.is_relative else None,
        loop_flow_cost=round(score.loop_flow_cost, 6),
        net_margin=finite(counted - score.mnec_cost),
        known_margin=score.plain_margin,
        relative_margins=relative_margins(problem, plan),
        loop_flows=loop_flows(problem, plan),
    )
    return ConfirmedTime(solution, problem.outcome(plan, score, objective), diagnostics)


def _names(problem: Problem) -> dict[str, str]:
    """OpenRAO gives an action with no name its id as one."""
    names = {id: entry.name for id, entry in problem.crac.entries.items()}
    return {id: n for id, n in names.items() if isinstance(n, str) and n.strip() and n != id}


def _shifts_in_order(problem: Problem, plan: Plan) -> tuple[Shift, ...]:
    timeline = problem.grid.timeline(plan)
    states = dict.fromkeys(move.state for move in plan)
    steps = (step for state in states for step in timeline.steps(state))
    return tuple(problem.shifts(Plan([move for step in steps for move in step.moves]), timeline))


def _relied_on(context: Context, plan: Plan) -> list[Situation]:
    """Return the plan's situations, those that decide its automatons, and the initial ones,
    which decide the preventive usage rules."""
    problem, timeline = context.problem, context.grid.timeline(plan)
    situations = problem.scored_situations(plan, problem.cnec_states)
    for contingency in filter(context.automatons.depend_on_flows, context.case.contingencies):
        situations += map(timeline.before, context.automatons.states_of(contingency))
    situations += problem.situations(NO_MOVES, problem.cnec_states)
    return list(dict.fromkeys(situations))


def _gap(predicted: Floats | None, real: Floats | None) -> float:
    """Return the largest difference in flow. None is a load flow that fails."""
    if predicted is None or real is None:
        return 0.0 if predicted is real else math.inf
    return float(np.abs(predicted - real).max(initial=0))
