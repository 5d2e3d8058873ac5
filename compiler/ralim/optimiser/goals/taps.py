"""Rows that hold each PST's angle on a tap.

Taps are almost evenly spaced. So an integer and a narrow band around a straight line usually
suffice, and are a relaxation. A PST that a solution leaves between two taps gets a binary for each.
"""

from __future__ import annotations

from collections.abc import Collection
from functools import cache
from typing import NamedTuple

import numpy as np

from ralim.data.milp import Floats
from ralim.data.milp_builder import MilpBuilder
from ralim.formulation import symbols as sym
from ralim.lower.assemble import Lowered

# In degrees.
_ON_TAP = 1e-6


class _Pst(NamedTuple):
    """A PST in a state: the taps that it may stand on, and their angles."""

    taps: Floats
    angles: Floats
    #: The column of its tap, where a rule counts taps. Else -1.
    column: int


class Taps:
    def __init__(self, lowered: Lowered) -> None:
        layout, milp, table = lowered.layout, lowered.milp, lowered.layout.table
        setpoint, tap = lowered.columns(sym.setpoint), lowered.columns(sym.tap)

        @cache
        def allowed(action: int) -> tuple[Floats, Floats]:
            taps, angles = np.array(sorted((table.actions[action].taps or {}).items())).T
            is_allowed = np.isin(angles, table.taps.allowed[action])
            return taps[is_allowed], angles[is_allowed]

        #: By the column of the angle.
        self._psts = {
            int(setpoint[pair]): _Pst(*allowed(int(layout.action[pair])), int(tap[pair]))
            for pair in np.flatnonzero(layout.is_open & table.has_taps[layout.action])
            if milp.lower[setpoint[pair]] < milp.upper[setpoint[pair]]
        }
        self._exact: set[int] = set()

    def add_rows(self, rows: MilpBuilder, still: Collection[int] = ()) -> None:
        """The angles in the columns `still` cannot move, and need no rows."""
        for angle, (taps, angles, tap) in self._psts.items():
            if angle in still or rows.lower[angle] == rows.upper[angle]:
                continue
            tap = rows.column(taps[0], taps[-1], integer=True) if tap < 0 else tap
            slope = (angles[-1] - angles[0]) / max(1.0, taps[-1] - taps[0])
            off_line = angles - slope * taps
            rows.add({angle: 1.0, tap: -slope}, off_line.min(), off_line.max())
            if angle in self._exact:
                at = [rows.column(0, 1, integer=True) for _ in taps]
                rows.add(dict.fromkeys(at, 1.0), 1.0, 1.0)
                for column, values in ((tap, taps), (angle, angles)):
                    rows.add(dict(zip(at, values.tolist(), strict=True)) | {column: -1.0}, 0.0, 0.0)

    def nearest(self, values: Floats) -> dict[int, float]:
        """Return the angle of the nearest tap, by column."""
        return {
            angle: float(pst.angles[abs(pst.angles - values[angle]).argmin()])
            for angle, pst in self._psts.items()
        }

    def tighten(self, values: Floats) -> bool:
        """Give binaries to the PSTs that these values leave between taps. Tell if any are new."""
        nearest = self.nearest(values).items()
        between = {angle for angle, on_tap in nearest if abs(values[angle] - on_tap) > _ON_TAP}
        is_new = not between <= self._exact
        self._exact |= between
        return is_new
