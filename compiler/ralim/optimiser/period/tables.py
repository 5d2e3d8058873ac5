"""A time's settings, made into a `Table` for the master problem."""

from __future__ import annotations

import numpy as np

from ralim.data.case import SAME_SETPOINT
from ralim.data.plan import Move
from ralim.optimiser.model.context import Context
from ralim.optimiser.period.candidates import NO_SIZE, NONE, Table, preventive_part
from ralim.optimiser.topologies.tabulation import Settings


def table_of(context: Context, settings: Settings) -> Table:
    """The rows with the fewest moves come first."""
    (pairs, sets), applied = settings.topologies, preventive_part(context.problem.applied)
    moves = [*(Move(*pair) for pair in pairs), *applied]
    sizes = [NO_SIZE] * len(moves)
    on_taps = np.full(settings.angles.shape, NONE)
    for axis, pair in enumerate(settings.ranges):
        action, angles = context.case.actions_by_id[pair.action], settings.angles[:, axis]
        is_moved = abs(angles - settings.before[:, axis]) > SAME_SETPOINT
        distinct, number = np.unique(angles[is_moved], return_inverse=True)
        on_taps[is_moved, axis] = len(moves) + number
        taps, start = action.taps or {}, action.initial_tap or 0
        for tap in (action.nearest_tap(angle) or 0 for angle in distinct.tolist()):
            moves.append(Move(*pair, taps[tap], tap))
            sizes.append((taps[tap] - taps[start], tap - start))
    topology, column = np.nonzero(settings.bound > -np.inf)
    fixed = np.tile(len(pairs) + np.arange(len(applied)), (len(topology), 1))
    members = np.hstack([fixed, sets[topology], on_taps[column]])
    steps = np.array([*(abs(steps) for _, steps in sizes), 0])
    order = np.lexsort([steps[members].sum(axis=1), (members != NONE).sum(axis=1)])
    return Table(moves, sizes, members[order], settings.bound[topology, column][order])
