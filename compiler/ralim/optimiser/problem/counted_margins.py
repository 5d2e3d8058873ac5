"""Margins as the objective counts them: relative to a PTDF sum, and not at all where excused.

The functions take arrays by row, after any axes of a batch.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ralim.data.case import State
from ralim.data.milp import Floats, Ints
from ralim.optimiser.grid.model import Grid
from ralim.optimiser.grid.thresholds import Thresholds
from ralim.optimiser.grid.zonal_ptdfs import Zonal
from ralim.optimiser.problem.objective import UNLIMITED

#: An excused CNEC may lose this share of its margin.
HARMLESS_SHARE = 1e-4
#: A smaller PTDF sum is a rounding error.
LEAST_SUM = 1e-9
#: A relative margin falls steeply to 0 where its PTDF sum is tiny. A search for plans takes the sum
#: to be at least this, so that a solver's tolerance does not take a plan over that edge.
SAFE_SUM = 1e-4


class StateFlows(NamedTuple):
    flows: Floats
    zonal: Zonal
    #: The same before the curative actions, where the state has CNECs that may be excused.
    earlier: StateFlows | None = None


class Excusable(NamedTuple):
    """A curative state's optimised rows whose TSO has no curative action, side after side."""

    rows: Ints
    #: Where each side of a CNEC begins among them, and the number of each one's side.
    firsts: Ints
    side: Ints

    def floors(self, earlier: Floats) -> Floats:
        """Return the margin above which each is excused, from all margins before the actions."""
        least = np.minimum.reduceat(earlier[..., self.rows], self.firsts, axis=-1)[..., self.side]
        return np.asarray(least * (1 - HARMLESS_SHARE * np.sign(least)))


def relative(thresholds: Thresholds, margins: Floats, zonal: Zonal) -> Floats:
    """Divide each positive margin by its PTDF sum, if the objective has those.

    A branch that no exchange loads has a sum of 0, so the result has a ceiling.
    """
    if zonal.sums is None:
        return margins
    divided = margins / np.maximum(zonal.sums[..., thresholds.point], LEAST_SUM)
    return np.where(margins > 0, np.minimum(divided, UNLIMITED), margins)


def counted(
    thresholds: Thresholds, margins: Floats, excusable: Excusable | None, earlier: Floats | None
) -> Floats:
    """Return the margins, with infinity for each row that the objective leaves out."""
    kept = np.where(thresholds.optimized, margins, np.inf)
    if excusable is not None and earlier is not None:
        own = kept[..., excusable.rows]
        kept[..., excusable.rows] = np.where(own > excusable.floors(earlier), np.inf, own)
    return kept


def tsos_without_curative_actions(grid: Grid) -> set[str]:
    """Return the operators of CNECs that the CRAC gives no action in any curative state."""
    crac, kinds = grid.crac, grid.case.instant_kinds
    states = [state for state in crac.states if kinds[state.instant] == "curative"]
    acting = set[str | None]()
    for action in grid.case.actions:
        if action.tso not in acting and any(grid.case.is_available(action, s) for s in states):
            acting.add(action.tso)
    operators = (cnec.operator for cnec in crac.content.flow_cnecs)
    return {operator for operator in operators if isinstance(operator, str)} - acting


def excusable_rows(grid: Grid) -> dict[State, Excusable]:
    tsos, found = tsos_without_curative_actions(grid), {}
    is_of_those = np.array([str(c.operator) in tsos for c in grid.crac.content.flow_cnecs])
    for state, thresholds in grid.thresholds.items():
        rows = np.flatnonzero(thresholds.optimized & is_of_those[thresholds.cnec])
        if len(rows) and grid.case.instant_kinds[state.instant] == "curative":
            sides = (2 * thresholds.cnec + thresholds.side)[rows]
            order = np.argsort(sides, kind="stable")
            _, firsts, side = np.unique(sides[order], return_index=True, return_inverse=True)
            found[state] = Excusable(rows[order], firsts, side)
    return found
