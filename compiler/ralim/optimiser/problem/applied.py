"""The actions that the user fixes with `--applied`. Each has to take effect."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from itertools import chain

from ralim.base.diagnostics import InputError
from ralim.data.case import State
from ralim.data.plan import Move, Plan
from ralim.openrao.result import RaoResult
from ralim.optimiser.grid.model import Grid
from ralim.optimiser.grid.switching import NoEffect


def checked_applied(grid: Grid, result: RaoResult) -> Plan:
    """Return a result's network actions and automatons, or raise if one cannot be applied."""
    plan, places = result.applied(grid.case), {move: place for place, move in result.moves}
    so_far = []
    for move in in_acting_order(grid, plan):
        so_far.append(move)
        if reason := why_not_applied(grid, Plan(so_far), move):
            message = f"`{move.action}` cannot be applied in {move.state}: {reason}"
            raise InputError(result.file.fault(places[move], message, "bad-plan"))
    return grid.with_held_flows(plan)


def in_acting_order(grid: Grid, moves: Iterable[Move]) -> Iterator[Move]:
    by_state: dict[State, list[Move]] = {state: [] for state in grid.case.states}
    for move in moves:
        by_state[move.state].append(move)
    steps = (grid.effects.in_steps(grid.case, its) for its in by_state.values() if its)
    return chain.from_iterable(chain.from_iterable(steps))


def why_not_applied(grid: Grid, plan: Plan, move: Move) -> str | None:
    """Return why a plan's last move has no effect, if it has none."""
    action = grid.case.actions_by_id[move.action]
    if action.id in grid.misfits:
        return grid.misfits[action.id]
    if action.is_range and action.element not in grid.elements:
        return "counter-trading is not simulated"
    try:
        settings = grid.topologies(plan).at(move.state).after
    except NoEffect as reason:
        return str(reason)
    if action.kind == "hvdc" and grid.is_emulating(action.element, settings):
        return "its line is in AC emulation, and no applied action ends that"
    return None
