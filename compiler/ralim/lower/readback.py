"""A solver's values read back as a Plan."""

from __future__ import annotations

import numpy as np

from ralim.base.diagnostics import InputError, error
from ralim.data.case import Action, State
from ralim.data.day import DayPlan
from ralim.data.milp import Flags, Floats
from ralim.data.plan import Move, Plan
from ralim.formulation import symbols as sym
from ralim.formulation import time_symbols as across
from ralim.formulation.algebra import Variable
from ralim.lower.assemble import Lowered
from ralim.lower.layout import Layout

# A shorter move is a solver's rounding.
_DRIFT = 1e-5
_ON_TAP = 1e-4


def decided_moves(lowered: Lowered, values: Floats, on_taps: bool = False) -> Plan:
    """The moves that the values decide. An action whose binary is 0 holds, even if it drifted.

    With `on_taps`, every angle is known to be a tap's, to within the solver's tolerance.
    Where the host has variations and no set-points, each move is taken to be upward.
    """
    return Plan([move for _, move in _moves(lowered, values, on_taps)])


def decided_day(lowered: Lowered, values: Floats, on_taps: bool = False) -> DayPlan:
    """The same for a day. An action that the values do not change keeps its very set-point."""
    day = lowered.layout.day
    moves: list[list[Move]] = [[] for _ in day.times]
    for time, move in _moves(lowered, values, on_taps):
        moves[time].append(move)
    return DayPlan(zip(day.times, map(Plan, moves), strict=True))


def decided_plan(lowered: Lowered, values: Floats) -> Plan | DayPlan:
    """Return the kind of plan that goes with the case or the day that was laid out."""
    return lowered.layout.day.unwrap(decided_day(lowered, values))


def _moves(lowered: Lowered, values: Floats, on_taps: bool) -> list[tuple[int, Move]]:
    layout, positions = lowered.layout, lowered.layout.positions

    def solved(variable: Variable, default: Floats | float) -> Floats:
        columns = lowered.columns(variable)
        return np.where(columns >= 0, np.append(values, 0.0)[columns], default)

    setpoint = solved(sym.setpoint, positions.after.low)
    if not layout.host.setpoints:
        variation = solved(sym.variation, 0.0)
        for pair in np.flatnonzero(layout.is_open & layout.is_range):
            previous = positions.previous[pair]
            start = setpoint[previous] if previous >= 0 else positions.before.low[pair]
            setpoint[pair] = np.nan_to_num(start) + variation[pair]
    if on_taps:
        psts = layout.is_open & layout.table.has_taps[layout.action]
        setpoint[psts] = layout.table.taps.nearest(layout.action[psts], setpoint[psts])
    start = np.where(positions.previous >= 0, setpoint[positions.previous], positions.before.low)
    if np.isnan(start[layout.is_open & layout.is_range]).any():
        raise _unknown_start(lowered, start)
    is_agreed = np.zeros(layout.size, dtype=bool)
    if layout.agreed and layout.host.setpoints:
        agreed = layout.agreed_positions.low
        is_agreed = _is_same(setpoint, agreed, solved(across.amended, 1.0) < 0.5) & layout.is_open
        setpoint = np.where(is_agreed, agreed, setpoint)
    moved = (abs(setpoint - start) > _DRIFT) & (solved(sym.used, 1.0) > 0.5)
    moved &= (
        np.where(setpoint > start, solved(sym.moves_up, 1.0), solved(sym.moves_down, 1.0)) > 0.5
    )
    if layout.clock.size > 1 and layout.host.setpoints:
        is_free = moved & layout.is_open & ~is_agreed
        standing = np.where(layout.is_open & ~moved, start, setpoint)
        setpoint = _held_exactly(layout, standing, is_free, solved(across.changed, 1.0) < 0.5)
    chosen = layout.is_open & np.where(layout.is_range, moved, solved(sym.applied, 0.0) > 0.5)
    taps = solved(sym.tap, np.nan) if layout.host.real_taps else np.full(layout.size, np.nan)
    return [
        (
            layout.time[layout.state[pair]],
            _move(
                layout.table.actions[layout.action[pair]],
                layout.states[layout.state[pair]],
                float(setpoint[pair]),
                taps[pair],
            ),
        )
        for pair in np.flatnonzero(chosen)
    ]


def _is_same(setpoint: Floats, other: Floats, is_counted_so: Flags) -> Flags:
    """Whether two set-points differ only by a solver's rounding."""
    apart = abs(setpoint - other)
    return (apart <= _DRIFT) | (is_counted_so & (apart <= _ON_TAP * 10))


def _held_exactly(layout: Layout, setpoint: Floats, is_free: Flags, is_held: Flags) -> Floats:
    """Give one set-point to each run of times that differ only by a solver's rounding."""
    last = layout.last
    is_held = (last >= 0) & _is_same(setpoint, setpoint[last], is_held)
    pairs = np.flatnonzero(is_held & (is_free | is_free[last])).tolist()
    setpoint, is_free = setpoint.copy(), is_free.copy()
    # A run that ends on a fixed set-point takes that set-point. Any other run takes its first.
    for pair in reversed(pairs):
        if is_free[last[pair]] and not is_free[pair]:
            setpoint[last[pair]], is_free[last[pair]] = setpoint[pair], False
    for pair in pairs:
        if is_free[pair]:
            setpoint[pair] = setpoint[last[pair]]
    return setpoint


def _move(action: Action, state: State, setpoint: float, solved_tap: float) -> Move:
    if not action.is_range:
        return Move(action.id, state)
    tap = action.nearest_tap(setpoint) if np.isnan(solved_tap) else round(solved_tap)
    angle = action.taps[tap] if action.taps and tap is not None else None
    if angle is not None and (not np.isnan(solved_tap) or abs(angle - setpoint) <= _ON_TAP):
        return Move(action.id, state, angle, tap)
    return Move(action.id, state, round(setpoint, 8) + 0.0)


def _unknown_start(lowered: Lowered, start: Floats) -> InputError:
    layout = lowered.layout
    pair = layout.pair(int(np.argmax(np.isnan(start) & layout.is_open & layout.is_range)))
    message = f"the plan needs the starting set-point of `{pair.action}`"
    help = "give the network, or the action's `initial`"
    return InputError(error("needs-network", message, layout.case.source, help))
