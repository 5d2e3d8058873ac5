"""The numbers behind the links across times: drifts, and how far a position can change."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

import numpy as np

from ralim.data.case import SAME_SETPOINT
from ralim.data.milp import Flags, Floats
from ralim.formulation import symbols as sym
from ralim.formulation import time_symbols as across
from ralim.formulation.algebra import Parameter, Period, Variable
from ralim.formulation.time_symbols import Change, Difference
from ralim.lower.data import LEAST_DEGREES, LEAST_MEGAWATTS, Data
from ralim.lower.layout import Layout

#: The least and the most that something can be, by pair.
Bounds = tuple[Floats, Floats]

_CHANGES = (across.setpoint_change, across.tap_change)
#: Each drift, and each reach with its direction.
_DATA_OF_CHANGES = {
    symbol: (change, direction)
    for change in _CHANGES
    for symbol, direction in (
        (change.drift, 0),
        (change.parts.reach_up, 1),
        (change.parts.reach_down, -1),
    )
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
        self._ranges: dict[Change, Bounds] = {}

    def values(self, parameter: Parameter) -> Floats | None:
        layout = self._layout
        if parameter is across.length:
            return layout.clock.hours[layout.time]
        if parameter is across.step:
            return layout.clock.hours[layout.clock.order[np.maximum(0, layout.clock.rank - 1)]][
                layout.time
            ]
        if parameter is across.least_change:
            return least_difference(layout, self._range(across.setpoint_change))
        if not (found := _DATA_OF_CHANGES.get(parameter)):
            return None
        change, direction = found
        return part(self._range(change), direction)[1] if direction else self._drift(change)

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
            return differs(self._layout, lambda in_taps: self._range(_CHANGES[in_taps]))
        for change in _CHANGES:
            if variable in (change.parts.up, change.parts.down, change.parts.rises):
                return bounds_of(variable, change.parts, self._range(change))
        return None

    def is_upheld(self, period: Period) -> Flags:
        """By time and slot: whether the use, or the rest, held at each later time of the past."""
        layout, clock = self._layout, self._layout.clock
        in_force = self._switched if period.upheld == "use" else self._bounds(sym.applied)
        is_on = np.where(layout.is_range, self._bounds(sym.used)[0], in_force[0]) > 0
        roots = slice(clock.size)
        fails = layout.present[roots] & (is_on[layout.pair_at[roots]] != (period.upheld == "use"))
        fails &= (clock.covered(period.during) & clock.is_past)[:, None]
        from_then_on = np.logical_or.accumulate(fails[clock.order[::-1]])[::-1]
        after = np.vstack([from_then_on[1:], np.zeros_like(fails[:1])])
        is_upheld: Flags = ~after[clock.rank]
        return is_upheld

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
        if self._layout.is_sharing.any():  # another action may take the element over
            sharers = self._layout.sharers
            is_taken, may_be = (np.bincount(sharers, each)[sharers] > each for each in now)
            before = before[0] * ~may_be, before[1] * ~is_taken
        return np.maximum(now[0], before[0]), np.maximum(now[1], before[1])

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
        if change not in self._ranges:
            low, high = self._data.move_range(in_taps=change is across.tap_change)
            last_low, last_high = self._before((low, high))
            drifts = [self._drift(change) * bound for bound in self._either]
            low, high = low - last_high, high - last_low
            if (is_sharing := self._layout.is_sharing).any():
                sharers = self._layout.sharers
                low, high = (
                    np.bincount(sharers, end).astype(float)[sharers] for end in (low, high)
                )
            low, high = low + np.minimum(*drifts), high + np.maximum(*drifts)
            # The element's change belongs to one of its actions, and the others have none.
            surely, possibly = self._either
            may_lack, lacks = is_sharing & (surely == 0), is_sharing & (possibly == 0)
            low = np.where(lacks, 0.0, np.where(may_lack, np.minimum(0.0, low), low))
            high = np.where(lacks, 0.0, np.where(may_lack, np.maximum(0.0, high), high))
            self._ranges[change] = snapped(low), snapped(high)
        return self._ranges[change]


def part(signed: Bounds, direction: int) -> Bounds:
    """Return where the upward or the downward part of a difference lies."""
    low, high = signed if direction > 0 else (-signed[1], -signed[0])
    return np.maximum(0.0, low), np.maximum(0.0, high)


def bounds_of(variable: Variable, parts: Difference, signed: Bounds) -> Bounds:
    if variable is not parts.rises:
        return part(signed, 1 if variable is parts.up else -1)
    low, high = signed
    return _ones(low >= 0), _ones(~((high <= 0) & (low < 0)))


def differs(layout: Layout, signed: Callable[[bool], Bounds]) -> Bounds:
    """Return whether a position surely differs, and whether it may. `signed` is asked for taps."""
    low, high = signed(False)
    if (has_taps := layout.table.has_taps[layout.action]).any():
        low, high = np.where(has_taps, signed(True), (low, high))
    # Unknown data are NaN, which leaves the binary free.
    return _ones((low > 0) | (high < 0)), _ones((low != 0) | (high != 0))


def least_difference(layout: Layout, signed: Bounds) -> Floats:
    """Return the shortest real difference. One that is forced counts, however short it is."""
    least = np.where(layout.table.is_pst, LEAST_DEGREES, LEAST_MEGAWATTS)[layout.action]
    return np.minimum(least, np.maximum(signed[1], -signed[0]))


def drift(layout: Layout, in_taps: bool = False) -> Floats:
    """For each pair, how far its position has risen since the time before, with no move."""
    table, unmoved, before = layout.table, layout.positions.unmoved, layout.clock.before
    elements = table.by_time(table.attribute("element")[1])
    own = np.take_along_axis(unmoved.low_tap if in_taps else unmoved.low, elements, axis=1)
    is_known = np.zeros(unmoved.low.shape, dtype=bool)
    time, slot = np.nonzero(table.by_time(table.is_placed & table.is_range))
    is_known[time, elements[time, slot]] = True
    is_known = np.take_along_axis(is_known, elements, axis=1)
    risen = np.where(is_known & is_known[before] & (before >= 0)[:, None], own - own[before], 0.0)
    return snapped(risen).ravel()[layout.action]


def _ones(flags: Flags) -> Floats:
    return flags.astype(float)


def snapped(values: Floats) -> Floats:
    return np.where(abs(values) <= SAME_SETPOINT, 0.0, values)
