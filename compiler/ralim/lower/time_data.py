"""The numbers behind the links across times: drifts, and how far a position can change."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from ralim.data.case import SAME_SETPOINT
from ralim.data.milp import Flags, Floats
from ralim.formulation import symbols as sym
from ralim.formulation import time_symbols as across
from ralim.formulation.algebra import Parameter, Variable
from ralim.formulation.time_symbols import Change
from ralim.lower.data import LEAST_DEGREES, LEAST_MEGAWATTS, Data
from ralim.lower.layout import Layout

#: The least and the most that something can be, by pair.
Bounds = tuple[Floats, Floats]

_CHANGES = (across.setpoint_change, across.tap_change)
#: Each drift, and each reach with its direction.
_DATA_OF_CHANGES = {
    symbol: (change, direction)
    for change in _CHANGES
    for symbol, direction in ((change.drift, 0), (change.reach_up, 1), (change.reach_down, -1))
}
#: Each flag of a use that starts or stops: that use, and whether it is a start.
_FLAGS = {
    across.started: (sym.used, True),
    across.stopped: (sym.used, False),
    across.switched_on: (sym.applied, True),
    across.switched_off: (sym.applied, False),
}
_SIZE_AT_START = {at_start: size for size, at_start in across.AT_START.items()}


class TimeData:
    """Each method returns None for a symbol that is not of the links across times."""

    def __init__(self, data: Data) -> None:
        self._data, self._layout = data, data.layout
        self._ranges: dict[str, Bounds] = {}

    def values(self, parameter: Parameter) -> Floats | None:
        layout = self._layout
        if parameter is across.length:
            return layout.clock.hours[layout.time]
        if parameter is across.step:
            return layout.clock.hours[np.maximum(0, layout.time - 1)]
        if parameter is across.least_change:
            least = np.where(layout.table.is_pst, LEAST_DEGREES, LEAST_MEGAWATTS)[layout.action]
            low, high = self._range(across.setpoint_change)
            return np.minimum(least, np.maximum(high, -low))
        if not (found := _DATA_OF_CHANGES.get(parameter)):
            return None
        change, direction = found
        return self._part(change, direction)[1] if direction else self._drift(change)

    def implied_bounds(self, variable: Variable) -> Bounds | None:
        """What the data fix. A fixed variable becomes a constant, and needs no link."""
        if variable in _FLAGS:
            use, is_start = _FLAGS[variable]
            now = self._bounds(use)
            held = self._switched if use is sym.applied else now
            one, other = (now, self._before(held)) if is_start else (self._before(now), held)
            return np.maximum(0.0, one[0] - other[1]), np.minimum(one[1], 1 - other[0])
        if variable in _SIZE_AT_START:
            low, high = self._bounds(_SIZE_AT_START[variable])
            surely, possibly = self._before(self._bounds(sym.used))
            return low * (1 - possibly), np.where(surely, 0.0, high)
        if variable is across.stays:
            return self._data.staying
        if variable is across.either:
            return self._either
        if variable is across.changed:
            low, high = self._range(across.setpoint_change)
            if (has_taps := self._layout.table.has_taps[self._layout.action]).any():
                low, high = np.where(has_taps, self._range(across.tap_change), (low, high))
            # Unknown data are NaN, which leaves the binary free.
            return _ones((low > 0) | (high < 0)), _ones((low != 0) | (high != 0))
        for change in _CHANGES:
            if variable is change.up or variable is change.down:
                return self._part(change, 1 if variable is change.up else -1)
            if variable is change.rises:
                low, high = self._range(change)
                return _ones(low >= 0), _ones(~((high <= 0) & (low < 0)))
        return None

    def _bounds(self, variable: Variable) -> Bounds:
        low, high = self._data.implied_bounds(variable)
        size = self._layout.size
        return np.broadcast_to(np.maximum(0.0, low), size), np.broadcast_to(high, size)

    def _before(self, bounds: Bounds) -> Bounds:
        last = self._layout.last
        return np.where(last >= 0, bounds[0][last], 0.0), np.where(last >= 0, bounds[1][last], 0.0)

    @cached_property
    def _either(self) -> Bounds:
        now = self._bounds(sym.used)
        before = self._before(now)
        goes_on = before[0] * ~self._layout.is_sharing
        return np.maximum(now[0], goes_on), np.maximum(now[1], before[1])

    @cached_property
    def _switched(self) -> Bounds:
        """Whether the grid surely has a network action's switching, and whether it may."""
        layout, times = self._layout, self._layout.clock.size
        first_alike = np.array([slots[0] for slots in layout.table.alike], dtype=np.intp)
        preventive = slice(np.searchsorted(layout.state, times))
        group = layout.row_of(layout.state[preventive], first_alike[layout.action[preventive]])
        ends = []
        for applied, stays in zip(self._bounds(sym.applied), self._data.staying, strict=True):
            ends.append(np.maximum(applied, stays))
            ends[-1][preventive] += np.bincount(group, applied[preventive])[group]
        return np.minimum(1.0, ends[0]), np.minimum(1.0, ends[1])

    def _drift(self, change: Change) -> Floats:
        return drift(self._layout, in_taps=change is across.tap_change)

    def _range(self, change: Change) -> Bounds:
        """Where the change lies, with its sign."""
        if change.name not in self._ranges:
            data, positions = self._data, self._layout.positions
            before, after = positions.before, positions.after
            if change is across.tap_change:
                low = np.maximum(after.low_tap - before.high_tap, -data.tap_reach)
                high = np.minimum(after.high_tap - before.low_tap, data.tap_reach)
            else:
                low = np.maximum(after.low - before.high, -data.reach_down)
                high = np.minimum(after.high - before.low, data.reach_up)
            last_low, last_high = self._before((low, high))
            drifts = [self._drift(change) * bound for bound in self._either]
            low, high = low - last_high, high - last_low
            if (is_sharing := self._layout.is_sharing).any():
                sharers = self._layout.sharers
                low, high = (np.bincount(sharers, each)[sharers] for each in (low, high))
            low, high = low + np.minimum(*drifts), high + np.maximum(*drifts)
            self._ranges[change.name] = (
                _snapped(np.where(is_sharing, np.minimum(0.0, low), low)),
                _snapped(np.where(is_sharing, np.maximum(0.0, high), high)),
            )
        return self._ranges[change.name]

    def _part(self, change: Change, direction: int) -> Bounds:
        low, high = self._range(change)
        low, high = (low, high) if direction > 0 else (-high, -low)
        return np.maximum(0.0, low), np.maximum(0.0, high)


def drift(layout: Layout, in_taps: bool = False) -> Floats:
    """For each pair, how far its position has risen since the time before, with no move."""
    table, unmoved = layout.table, layout.positions.unmoved
    elements = table.by_time(table.attribute("element")[1])
    own = np.take_along_axis(unmoved.low_tap if in_taps else unmoved.low, elements, axis=1)
    is_known = np.zeros(unmoved.low.shape, dtype=bool)
    time, slot = np.nonzero(table.by_time(table.is_placed & table.is_range))
    is_known[time, elements[time, slot]] = True
    is_known, risen = np.take_along_axis(is_known, elements, axis=1), np.zeros(own.shape)
    risen[1:] = np.where(is_known[1:] & is_known[:-1], own[1:] - own[:-1], 0.0)
    return _snapped(risen).ravel()[layout.action]


def _ones(flags: Flags) -> Floats:
    return flags.astype(float)


def _snapped(values: Floats) -> Floats:
    return np.where(abs(values) <= SAME_SETPOINT, 0.0, values)
