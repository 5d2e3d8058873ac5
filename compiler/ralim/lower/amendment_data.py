"""The numbers behind amendments: the agreed moves, and how far a position can be from them."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from ralim.data.milp import Flags, Floats
from ralim.data.running import agreed_plans
from ralim.formulation import symbols as sym
from ralim.formulation import time_symbols as across
from ralim.formulation.algebra import Parameter, Variable
from ralim.lower.data import Data
from ralim.lower.time_data import Bounds, bounds_of, differs, least_difference, part, snapped

#: By whether it is in taps.
_DEPARTURES = {False: across.setpoint_departure, True: across.tap_departure}


class AmendmentData:
    """Each method returns None for a symbol that is not about amendments."""

    def __init__(self, data: Data) -> None:
        self._data, self._layout = data, data.layout

    def values(self, parameter: Parameter) -> Floats | None:
        if parameter is across.agreed_use:
            return self._agreed_use
        if parameter is across.least_amendment:
            return least_difference(self._layout, self._range(False))
        for in_taps, (parts, _, agreed_move) in _DEPARTURES.items():
            if parameter is agreed_move:
                return self._agreed_move(in_taps)
            if parameter in (parts.reach_up, parts.reach_down):
                return part(self._range(in_taps), 1 if parameter is parts.reach_up else -1)[1]
        return None

    def implied_bounds(self, variable: Variable) -> Bounds | None:
        if variable is across.amended:
            return differs(self._layout, self._range)
        if variable is across.switching_amended:
            ends = [abs(end - self._agreed_use) for end in self._data.implied_bounds(sym.applied)]
            return np.minimum(*ends) * self._is_reached, np.maximum(*ends) * self._is_reached
        for in_taps, (parts, *_) in _DEPARTURES.items():
            if variable in (parts.up, parts.down, parts.rises):
                return bounds_of(variable, parts, self._range(in_taps))
        return None

    @cached_property
    def _is_reached(self) -> Flags:
        """For each pair, whether it is preventive at a time to plan that the agreed plan has."""
        plans = agreed_plans(self._layout.day)
        return np.isin(self._layout.state, [n for n, plan in enumerate(plans) if plan is not None])

    @cached_property
    def _is_agreed(self) -> Flags:
        layout, is_agreed = self._layout, np.zeros(self._layout.size, dtype=bool)
        is_agreed[[layout.pair_at[place] for place in layout.agreed]] = True
        return is_agreed

    @property
    def _agreed_use(self) -> Floats:
        return (self._is_agreed & ~self._layout.is_in_place).astype(float)

    def _agreed_move(self, in_taps: bool) -> Floats:
        layout = self._layout
        pairs = np.flatnonzero(self._is_agreed & layout.is_range)
        element = layout.table.attribute("element")[1][layout.action[pairs]]
        own = layout.positions.unmoved[layout.state[pairs], element]
        agreed, moves = layout.agreed_positions[pairs], np.zeros(layout.size)
        moves[pairs] = agreed.low_tap - own.low_tap if in_taps else agreed.low - own.low
        return moves

    def _range(self, in_taps: bool) -> Bounds:
        """Where the amendment lies, with its sign."""
        agreed = self._agreed_move(in_taps)
        low, high = (snapped(end - agreed) for end in self._data.move_range(in_taps))
        return np.where(self._is_reached, low, 0.0), np.where(self._is_reached, high, 0.0)
