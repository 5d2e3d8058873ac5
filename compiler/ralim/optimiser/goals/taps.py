"""Rows that hold each PST's angle on a tap.

Taps are almost evenly spaced. So an integer and a narrow band around a straight line usually
suffice, and are a relaxation. A PST that a solution leaves between two taps gets a binary for each.
"""

from __future__ import annotations

from collections.abc import Collection

import numpy as np

from ralim.data.milp import Floats
from ralim.data.milp_builder import MilpBuilder
from ralim.formulation import symbols as sym
from ralim.lower.assemble import Lowered

# In degrees.
_ON_TAP = 1e-6


class Taps:
    def __init__(self, lowered: Lowered) -> None:
        layout, milp = lowered.layout, lowered.milp
        setpoint, tap = lowered.columns(sym.setpoint), lowered.columns(sym.tap)
        psts = layout.is_open & layout.table.has_taps[layout.action]
        #: By the column of an angle, the values that its taps allow.
        self._allowed: dict[int, Floats] = {
            int(setpoint[pair]): layout.table.taps.allowed[layout.action[pair]]
            for pair in np.flatnonzero(psts)
            if milp.lower[setpoint[pair]] < milp.upper[setpoint[pair]]
        }
        # Where a rule counts taps, the compiler's rows tie the angle to them.
        self._tied = set(setpoint[psts & (tap >= 0)].tolist())
        self._exact: set[int] = set()

    def add_rows(self, rows: MilpBuilder, still: Collection[int] = ()) -> None:
        """The angles in the columns `still` cannot move, and need no rows."""
        for angle, allowed in self._allowed.items():
            if angle in self._tied or angle in still or rows.lower[angle] == rows.upper[angle]:
                continue
            places = np.arange(len(allowed))
            step = (allowed[-1] - allowed[0]) / max(1, len(allowed) - 1)
            off_line, place = allowed - step * places, rows.column(0, places[-1], integer=True)
            rows.add({angle: 1.0, place: -step}, off_line.min(), off_line.max())
            if angle in self._exact:
                at = [rows.column(0, 1, integer=True) for _ in allowed]
                rows.add(dict.fromkeys(at, 1.0), 1.0, 1.0)
                for column, values in ((place, places), (angle, allowed)):
                    rows.add(dict(zip(at, values.tolist(), strict=True)) | {column: -1.0}, 0.0, 0.0)

    def nearest(self, values: Floats) -> dict[int, float]:
        """Return the angle of the nearest tap, by column."""
        return {
            angle: float(allowed[abs(allowed - values[angle]).argmin()])
            for angle, allowed in self._allowed.items()
        }

    def tighten(self, values: Floats) -> bool:
        """Give binaries to the PSTs that these values leave between taps. Tell if any are new."""
        nearest = self.nearest(values).items()
        between = {angle for angle, on_tap in nearest if abs(values[angle] - on_tap) > _ON_TAP}
        new = between - self._exact - self._tied
        self._exact |= new
        return bool(new)
