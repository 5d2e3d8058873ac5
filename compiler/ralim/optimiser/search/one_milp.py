"""A small, linear time as one MILP over all its topologies and set-points.

The topology tree splits boxes of set-points, which says little where redispatch is continuous.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ralim.data.case import Pair
from ralim.data.milp import Floats
from ralim.data.plan import NO_MOVES, Plan
from ralim.optimiser.grid.switching import NoEffect
from ralim.optimiser.model.context import Context
from ralim.optimiser.model.whole_model import Ending, Part, WholeModel
from ralim.optimiser.problem.objective import LEAST_GAIN
from ralim.optimiser.problem.perimeter import Perimeter
from ralim.optimiser.runtime.scheduler import FlowRequest, Task, solve
from ralim.optimiser.search.bounds import Relaxation, can_be_bounded, error_allowance, relaxation
from ralim.optimiser.search.incumbent import Incumbent
from ralim.optimiser.search.setpoints import SetpointOptimiser
from ralim.optimiser.topologies.box_rules import may_set_a_range
from ralim.optimiser.topologies.legal_topologies import LegalTopologies
from ralim.solvers.search import Search


def search_in_one_milp(
    context: Context, incumbent: Incumbent, setpoints: SetpointOptimiser, legal: LegalTopologies
) -> Task[bool]:
    """Improve the incumbent and its bound, if the time is of that kind. Tell whether no other
    search could find more."""
    availability, effort = context.availability, context.effort
    actions = [action for s in availability.states for action in availability.range_actions(s)]
    is_small = effort.is_thorough and availability.has_network_actions
    if not (is_small and context.objective.has_prices) or all(action.taps for action in actions):
        return False
    contingencies = list(context.perimeters.later_states)
    relaxed = yield from whole_relaxation(context, legal, contingencies, effort.tries)
    if not isinstance(relaxed, Relaxation):
        return False
    model, allowance = relaxed.model, relaxed.allowance
    cutoff = incumbent.cutoff - allowance if math.isfinite(incumbent.cutoff) else None
    found = yield from setpoints.solve(model.search(penalised=False), effort.in_full, cutoff)
    incumbent.tighten(found.bound + allowance)
    if found.values is None:
        return incumbent.is_proven
    # With the same actions and taps, aim beyond the thresholds and move no further than needed.
    aimed = yield from solve(_with_choices_of(model.search(), found.values))
    plan = model.plan(found.values if aimed.values is None else aimed.values)
    if any(action.taps and not context.objective.prices(action).up for action in actions):
        everything = context.perimeters.preventive_with(contingencies)
        shortest = yield from setpoints.optimise(everything, plan, effort.in_full)
        plan = shortest.plan if shortest else plan
    yield from incumbent.update(plan)
    # The rows leave out the usage rules that depend on flows, so the plan may not be legal.
    promised = found.objective + model.offset - context.objective.weight * model.aim - LEAST_GAIN
    return found.complete and not incumbent.score.failed and incumbent.score.value >= promised


def _with_choices_of(search: Search, values: Floats) -> Search:
    milp, taps = search.milp, list(search.discrete)
    lower, upper = (
        np.where(milp.integer, values.round(), ends) for ends in (milp.lower, milp.upper)
    )
    lower[taps] = upper[taps] = [
        its[abs(its - values[c]).argmin()] for c, its in search.discrete.items()
    ]
    return replace(search, milp=replace(milp, lower=lower, upper=upper))


def whole_relaxation(
    context: Context, legal: LegalTopologies, contingencies: Sequence[str], most: int
) -> Task[Relaxation | float]:
    """Return a MILP that holds every plan, with the other contingencies left out.

    Infinity means that there are more than `most` topologies, or that no MILP is known to hold.
    Minus infinity means that no plan is legal.
    """
    perimeter = context.perimeters.preventive_with(contingencies)
    availability, applied = context.availability, context.problem.applied
    switchings = [a for state in perimeter.optimised for a in availability.network_actions(state)]
    if not switchings:
        if context.availability.movable(applied, perimeter.optimised):
            return (yield from relaxation(context, perimeter, applied))
        return math.inf
    base = yield from context.settle(applied, perimeter)
    if base is None or context.has_rebates or not can_be_bounded(context, perimeter, base):
        return math.inf
    if not context.is_linear(perimeter) or any(may_set_a_range(context, a.id) for a in switchings):
        return math.inf
    movable = {Pair(a.id, s) for s in perimeter.optimised for a in availability.range_actions(s)}
    parts, roots = [], [NO_MOVES]
    for contingency in (None, *contingencies):
        own = legal.plans(contingency, most // len(roots))
        part = own and (yield from _part(context, contingency, base, roots, own))
        if not (part and part.endings):
            return math.inf
        parts.append(part)
        most -= len(part.endings)
        roots = roots if contingency else [ending.ways[0][1] for ending in part.endings]
    situations = [
        (state, context.grid.timeline(ending.plan).at(state))
        for part in parts
        for ending in part.endings
        for state in part.perimeter.monitored
        if state in context.grid.thresholds
    ]
    if math.isinf(error := error_allowance(context, situations, movable)):
        return math.inf
    model = WholeModel(context, perimeter, base, movable, parts)
    if not model.is_possible:
        return -math.inf
    return (
        Relaxation(model, error) if model.has_margin or context.objective.has_prices else math.inf
    )


def _part(
    context: Context, contingency: str | None, base: Plan, roots: list[Plan], own: list[Plan]
) -> Task[Part | None]:
    """Return where a part's own network actions lead, after each preventive topology. None means
    that they change what the automatons do."""
    perimeters, problem = context.perimeters, context.problem
    perimeter = perimeters.after(contingency) if contingency else perimeters.preventive_with()
    has_automatons = bool(contingency and context.automatons.states_of(contingency))
    base, ways = context.within(base, perimeter), dict[object, list[tuple[int, Plan]]]()
    for number, root in enumerate(roots):
        for switchings in own:
            try:
                timeline = context.grid.topologies(base + root + switchings)
                ends = tuple(timeline.at(state).after for state in perimeter.monitored)
            except NoEffect:
                if has_automatons:
                    return None
                continue
            # Automatons, and the margins that excuse a CNEC, depend on the way there too.
            way = number if has_automatons or problem.excusable else None
            ways.setdefault((ends, way) if contingency else switchings, []).append(
                (number, switchings)
            )
    plans = [base + roots[its[0][0]] + its[0][1] for its in ways.values()]
    kept = []
    for plan, its in zip(plans, ways.values(), strict=True):
        if (settled := (yield from context.settle(plan, perimeter))) is not None:
            if set(settled) != set(plan):
                return None
            kept.append((settled, its, problem.situations(settled, perimeter.monitored)))
    yield FlowRequest(context.grid, [each for *_, situations in kept for each in situations], True)
    endings = [
        Ending(plan, _held(context, plan, perimeter), its)
        for plan, its, situations in kept
        if all(context.grid.linearise(situations))
    ]
    if contingency is None:
        endings = [each._replace(ways=[(n, each.ways[0][1])]) for n, each in enumerate(endings)]
    return Part(perimeter, endings)


def _held(context: Context, plan: Plan, perimeter: Perimeter) -> frozenset[Pair]:
    availability, timeline = context.availability, context.grid.timeline(plan)
    return frozenset(
        Pair(id, state)
        for state in perimeter.optimised
        for id in availability.unusable.in_situation(
            availability.range_actions(state), timeline.at(state)
        )
    )
