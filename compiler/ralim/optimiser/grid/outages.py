"""DC flows after branch outages, from the grid before them (line outage distribution factors).

Tripping branches is the same as sending power between their ends until they carry none of
the grid's own. So one analysis with no contingency serves them all, at a fraction of the cost.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ralim.milp import Floats, Ints

# Nearer to singular than this, the outage splits the grid, or the branch has no impedance.
_LEAST_DETOUR = 1e-4


class Slopes(NamedTuple):
    """The flow at each point, and its change for each unit of each variable."""

    flows: Floats
    by_variable: Floats
    #: False after an outage that may split the grid: a load flow has to confirm these.
    is_sure: bool = True


def after_outage(base: Slopes, transfers: Floats, tripped: Ints, watched: Ints) -> Slopes | None:
    """The slopes at the watched points, or None where the formula does not hold.

    `transfers` has a column for each tripped point: every point's share of one MW sent from
    that branch's first end to its second.
    """
    detour = np.eye(len(tripped)) - transfers[tripped]
    if np.linalg.svd(detour, compute_uv=False).min(initial=1.0) < _LEAST_DETOUR:
        return None
    before = np.column_stack([base.flows, base.by_variable])
    after = before[watched] + transfers[watched] @ np.linalg.solve(detour, before[tripped])
    after[np.isin(watched, tripped)] = 0.0
    return Slopes(after[:, 0], after[:, 1:])
