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
from ralim.optimiser.period.candidates import MoveColumns, Region, preventive_part
from ralim.optimiser.problem.objective import UNLIMITED
from ralim.optimiser.problem.perimeter import Perimeter
from ralim.optimiser.runtime.scheduler import FlowRequest, Task, solve
from ralim.optimiser.search.bounds import Relaxation, relaxation
from ralim.solvers.search import Found, LazyRows, Search

# The master problem starts with this many of each block's tightest rows.
_FIRST_ROWS = 6


def region_around(
    context: Context,
    around: Plan,
    active: tuple[str, ...],
    effort: MilpEffort,
    wants_bound: bool = False,
    radius: float | None = None,
) -> Task[Region | None]:
    """Return the region of a settled plan's network actions, or None if it has no legal plan."""
    perimeter, problem = context.perimeters.preventive_with(active), context.problem
    movable = context.availability.movable(around, perimeter.optimised)
    # The links measure each move from the network's own position, so these actions cannot move.
    held = _set_before_their_move(context, around) & movable
    relaxed: Relaxation | float = math.inf
    if wants_bound and not held:
        relaxed = yield from relaxation(context, perimeter, around)
    if relaxed == -math.inf:
        return None
    situations = problem.situations(around, perimeter.monitored)
    yield FlowRequest(context.grid, situations, True)
    if isinstance(relaxed, Relaxation):
        model, offset, is_relaxation = relaxed.model, relaxed.allowance, True
    else:
        model = PerimeterModel(context, perimeter, around, movable - held)
        model.add_conditions()
        if not model.is_possible:
            return None
        offset = min(model.offset, UNLIMITED)
        is_relaxation = offset == UNLIMITED and not (active or held or problem.soft_limits)
    pairs = sorted(movable - held, key=str)
    columns = [model.columns(v, pairs).tolist() for v in (sym.setpoint, sym.up, sym.down)]
    moved = {(move.action, move.state) for move in around}
    uses = model.use_columns(pairs).tolist()
    move_columns = tuple(map(MoveColumns, pairs, *columns, uses, [pair in moved for pair in pairs]))
    search = model.search(penalised=False, radius=radius)
    penalty = search.objective - model.search(radius=radius).objective
    switchings = _switchings(context, around, perimeter)
    if context.objective.must_be_secure:
        search = _only_secure(search, model, (offset - model.offset) / context.objective.weight)
    if context.objective.counts_changes:  # so the preventive uses are not counted
        search.objective[[m.used for m in move_columns if _is_preventive(m) and m.used >= 0]] = 0.0
        offset += len(preventive_part(switchings))
    if (search.milp.lower > search.milp.upper).any():
        return None
    found: Found = yield from solve(effort.on(search))
    if found.bound == -math.inf:
        return None

    mnec_cost = np.zeros(len(search.objective))
    mnec_cost[model.shortfalls] = -search.objective[model.shortfalls]
    samples = [model.present(), *([] if found.values is None else [found.values])]
    return Region(
        switchings,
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
        model.aim,
        failures=sum(flows is None for flows in context.grid.flows(situations)),
        is_linear=context.is_linear(perimeter),
        is_relaxation=is_relaxation,
        upper_bound=min(found.bound + offset, UNLIMITED),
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
