"""A perimeter's MILP of one time, made into a `Region` for the master problem."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from ralim.data.case import Pair
from ralim.data.milp import Flags, Floats
from ralim.data.plan import Plan
from ralim.formulation import symbols as sym
from ralim.optimiser.model.context import Context
from ralim.optimiser.model.effort import MilpEffort
from ralim.optimiser.model.perimeter_model import PerimeterModel
from ralim.optimiser.period.candidates import Candidate, MoveColumns, Region, Table, preventive_part
from ralim.optimiser.problem.objective import UNLIMITED
from ralim.optimiser.problem.perimeter import Perimeter
from ralim.optimiser.runtime.scheduler import FlowRequest, Task, solve
from ralim.optimiser.search.bounds import Relaxation
from ralim.optimiser.search.one_milp import whole_relaxation
from ralim.optimiser.topologies.legal_topologies import LegalTopologies
from ralim.solvers.search import Found, LazyRows, Search

# The master problem starts with this many of each block's tightest rows.
_FIRST_ROWS = 6
# A region's own MILP only has to show its tightest rows, and give a bound.
_EFFORT = MilpEffort(nodes=300, patience=100)


def region_around(
    context: Context, around: Plan, active: tuple[str, ...], radius: float | None = None
) -> Task[Region | None]:
    """Return the region of a settled plan's network actions, or None if it has no legal plan."""
    perimeter = context.perimeters.preventive_with(active)
    # The links measure each move from the network's own position, so these actions cannot move.
    movable = context.availability.movable(around, perimeter.optimised)
    movable -= _set_before_their_move(context, around)
    situations = context.problem.situations(around, perimeter.monitored)
    yield FlowRequest(context.grid, situations, True)
    model = PerimeterModel(context, perimeter, around, movable)
    model.add_conditions()
    if not model.is_possible:
        return None
    region = yield from _region(context, Relaxation(model, math.inf), around, active, radius)
    failures = sum(flows is None for flows in context.grid.flows(situations))
    return region and replace(region, failures=failures)


def whole_region(
    context: Context, legal: LegalTopologies, active: tuple[str, ...], most: int, top: float
) -> Task[Candidate | None]:
    """Return a region that holds every plan, if there are `most` topologies or fewer, or an empty
    table if there is no legal plan. `top` is an upper bound on the time's value."""
    applied, perimeter = context.problem.applied, context.perimeters.preventive_with(active)
    if _set_before_their_move(context, applied):
        return None
    relaxed = yield from whole_relaxation(context, legal, active, most)
    if not isinstance(relaxed, Relaxation):
        return None if relaxed > 0 else Table.of(())
    around = yield from context.settle(applied, perimeter)
    assert around is not None
    return (yield from _region(context, relaxed, around, active, None, top)) or Table.of(())


def _region(
    context: Context,
    relaxed: Relaxation,
    around: Plan,
    active: tuple[str, ...],
    radius: float | None,
    top: float = math.inf,
) -> Task[Region | None]:
    (model, error), perimeter = relaxed, context.perimeters.preventive_with(active)
    pairs, offset = model.movable, min(model.offset, UNLIMITED)
    columns = [model.columns(v, pairs).tolist() for v in (sym.setpoint, sym.up, sym.down)]
    moved = {(move.action, move.state) for move in around}
    uses = model.use_columns(pairs).tolist()
    move_columns = tuple(map(MoveColumns, pairs, *columns, uses, [pair in moved for pair in pairs]))
    search = model.search(penalised=False, radius=radius)
    penalty = search.objective - model.search(radius=radius).objective
    switchings = _switchings(context, around, perimeter)
    if context.objective.must_be_secure:
        search = _only_secure(
            search, model, error / context.objective.weight if error < math.inf else 0
        )
    if context.objective.counts_changes:  # so the preventive uses are not counted
        search.objective[[m.used for m in move_columns if _is_preventive(m) and m.used >= 0]] = 0.0
        search.objective[[c for m, c in model.switchings.items() if not m.state.contingency]] = 0.0
        offset += len(preventive_part(switchings))
    if (search.milp.lower > search.milp.upper).any():
        return None
    samples = [model.present()]
    if math.isinf(top):
        found: Found = yield from solve(_EFFORT.on(search))
        if found.bound == -math.inf:
            return None
        top = found.bound + offset
        samples += [] if found.values is None else [found.values]

    mnec_cost = np.zeros(len(search.objective))
    mnec_cost[model.shortfalls] = -search.objective[model.shortfalls]
    return Region(
        switchings,
        model.switchings,
        active,
        search.milp,
        _taps(search),
        move_columns,
        search.lazy,
        tuple(_tightest(rows, samples) for rows in search.lazy),
        search.objective,
        offset,
        mnec_cost,
        penalty,
        model.margin_column,
        model.aim,
        failures=0,
        is_linear=context.is_linear(perimeter),
        error=error,
        upper_bound=min(top, UNLIMITED),
    )


def _is_preventive(columns: MoveColumns) -> bool:
    return columns.pair.state.contingency is None


def _switchings(context: Context, plan: Plan, perimeter: Perimeter) -> Plan:
    """Return the applied actions, and the network actions that the plan has in the perimeter."""
    chosen = (m for m in plan if context.problem.is_switching(m) and m.state in perimeter.optimised)
    return context.problem.applied + Plan(list(chosen))


def _set_before_their_move(context: Context, plan: Plan) -> set[Pair]:
    """Return the preventive range actions whose element a network action of the plan sets."""
    case, timeline = context.case, context.grid.timeline(plan)
    switchings = [m for m in preventive_part(plan) if not case.actions_by_id[m.action].is_range]
    if not switchings:
        return set()
    elements = timeline.step_of(switchings[0]).after.after.all_positions()
    actions = context.availability.range_actions(case.preventive)
    return {Pair(a.id, case.preventive) for a in actions if a.element in elements}


def _only_secure(search: Search, model: PerimeterModel, error: float) -> Search:
    lower = search.milp.lower.copy()
    lower[model.margin_column] = max(lower[model.margin_column], -error - 1e-7)
    return replace(search, milp=replace(search.milp, lower=lower))


def _taps(search: Search) -> dict[int, Floats]:
    lower, upper = search.milp.lower - 1e-6, search.milp.upper + 1e-6
    within = {c: its[(its >= lower[c]) & (its <= upper[c])] for c, its in search.discrete.items()}
    # A PST that starts outside its range can stay there.
    return {column: angles for column, angles in within.items() if len(angles)}


def _tightest(rows: LazyRows, samples: list[Floats]) -> Flags:
    chosen = np.zeros(len(rows.upper), dtype=bool)
    for values in samples:
        chosen[np.argsort(-rows.excess(values), kind="stable")[:_FIRST_ROWS]] = True
    return chosen
