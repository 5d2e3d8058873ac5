"""A plan's confirmed flows and costs, gathered for a RaoResult."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from ralim.data.case import State
from ralim.data.milp import Floats
from ralim.data.plan import NO_MOVES, Plan
from ralim.openrao.result_writer import PTDF_SUM, CnecResults, Costs, Readings, result_json
from ralim.optimiser.grid.elements import injection_keys
from ralim.optimiser.grid.load_flows import Flows
from ralim.optimiser.grid.thresholds import Thresholds
from ralim.optimiser.grid.zonal_ptdfs import Zonal
from ralim.optimiser.problem.counted_margins import relative
from ralim.optimiser.problem.objective import Objective
from ralim.optimiser.problem.problem import Problem


def rao_result(problem: Problem, plan: Plan, objective: Objective, details: str) -> Iterator[bytes]:
    case, grid, states = problem.case, problem.grid, problem.cnec_states
    timeline, order = grid.timeline(plan), list(case.instant_kinds)
    costs = costs_by_moment(problem, plan, objective)
    by_state: dict[State, dict[str, dict[str, Readings]]] = {state: {} for state in states}
    for moment in costs:
        if moment == "initial":
            shown, situations = states, problem.situations(NO_MOVES, states)
        elif case.instant_kinds[moment] != "outage":
            shown = [state for state in states if order.index(state.instant) >= order.index(moment)]
            situations = [timeline.at(state, moment) for state in shown]
        else:
            continue
        commercial = grid.ptdfs.commercial_flows(situations) if grid.ptdfs else [None] * len(shown)
        found = grid.confirmed_flows(situations), grid.real_zonal(situations), commercial
        for state, flows, zonal, its in zip(shown, *found, strict=True):
            if flows is not None and zonal is not None:
                by_state[state][moment] = _readings(
                    grid.thresholds[state], problem.parameters.unit, flows, zonal, its
                )
    cnecs = problem.crac.content.flow_cnecs
    results = []
    for state, readings in by_state.items():
        thresholds = grid.thresholds[state]
        numbers, place = thresholds.cnecs
        sides = np.zeros((len(numbers), 2), dtype=bool)
        sides[place, thresholds.side - 1] = True
        results.append(CnecResults([cnecs[n].id for n in numbers.tolist()], sides, readings))
    failed = problem.confirmed_score(plan, objective).failed
    unknown = _unknown_to_openrao(problem)
    return result_json(case, plan, details, costs, results, failed, unknown, problem.crac.states)


def costs_by_moment(problem: Problem, plan: Plan, objective: Objective) -> dict[str, Costs]:
    """Return the costs before any action, and after those of each instant."""
    later = {at: _costs(problem, plan, objective, at) for at in problem.case.instant_kinds}
    initial = _costs(problem, NO_MOVES, objective, problem.case.preventive.instant)
    return {"initial": initial, **later}


def _unknown_to_openrao(problem: Problem) -> set[str]:
    """Return the actions that ralim added, and those that OpenRAO drops as it reads the CRAC."""
    grid, content = problem.grid, problem.crac.content
    dead = {grid.circuit.injections.ids[n] for n in grid.connectivity.initial.dead_injections}
    listed = {action.id for action in content.network_actions}
    return {
        *grid.misfits,
        *(id for id in grid.effects.changes if id not in listed),
        *(
            a.id
            for a in content.injection_range_actions
            if dead & injection_keys(a, grid.network).keys()
        ),
    }


def _costs(problem: Problem, plan: Plan, objective: Objective, until: str) -> Costs:
    score = problem.confirmed_score(plan, objective, until)
    virtual = {"mnec-cost": score.mnec_cost - score.loop_flow_cost}
    if problem.parameters.loop_flows:
        virtual["loop-flow-cost"] = score.loop_flow_cost
    if objective.is_money:
        virtual["min-margin-violation-evaluator"] = objective.weight * max(0.0, -score.margin)
        return Costs(score.spending, virtual)
    return Costs(-score.margin if math.isfinite(score.margin) else None, virtual)


def _readings(
    thresholds: Thresholds, unit: str, flows: Flows, zonal: Zonal, commercial: Flows | None
) -> dict[str, Readings]:
    per_megawatt, (cnecs, place) = thresholds.amperes_per_megawatt, thresholds.cnecs
    megawatts = thresholds.limit if unit == "MW" else thresholds.limit / per_megawatt

    def by_side(at_points: Floats) -> Floats:
        values = np.zeros((len(cnecs), 2))
        values[place, thresholds.side - 1] = at_points[thresholds.point]
        return values

    def in_unit(limit: Floats, own: Floats, traded: Floats | None, sums: Floats | None) -> Readings:
        margins = limit - thresholds.direction * own[thresholds.point]
        of_cnecs = {"margin": margins}
        if zonal.sums is not None:
            of_cnecs["relativeMargin"] = relative(thresholds, margins, zonal)
        loop_flows = None if traded is None else own - traded
        of_sides = {"flow": own, "loopFlow": loop_flows, "commercialFlow": traded, PTDF_SUM: sums}
        return Readings(
            {key: thresholds.by_cnec(values)[1] for key, values in of_cnecs.items()},
            {key: by_side(values) for key, values in of_sides.items() if values is not None},
        )

    power, current = commercial or (None, None)
    return {
        "ampere": in_unit(megawatts * per_megawatt, flows.current, current, None),
        "megawatt": in_unit(megawatts, flows.power, power, zonal.sums),
    }
