"""The numbers behind OpenRAO's constraints across times, for one layout.

A preventive state has the number of its time. So each table here has a line for each time, and a
column for each generator or for each action's slot. The past has no line: the couplings tell what
the first time needs of it.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from ralim.data.day import HOUR
from ralim.data.milp import Flags, Floats, Ints, Label
from ralim.formulation import coupling_symbols as c
from ralim.formulation.algebra import Listed, Tabulated, Variable
from ralim.formulation.couplings import Coupling
from ralim.lower.layout import Layout

if TYPE_CHECKING:
    from ralim.openrao.couplings import Couplings, Generator, Unit, UnitPast


class CouplingData:
    """Each parameter and each set is the attribute of its name.

    That is a table or, where more indices are given than one and the time, a method of them.
    """

    def __init__(self, layout: Layout, couplings: Couplings) -> None:
        self._layout, self._table, self._couplings = layout, layout.table, couplings
        self._times = len(layout.day)
        self.ids = [unit.id for unit in couplings.units]
        self._element = self._table.by_time(self._table.attribute("element")[1])[: self._times]
        self._is_pst = self._table.by_time(self._table.is_pst)[: self._times]

    def values(self, parameter: Tabulated, indices: Sequence[Ints]) -> Floats:
        """`indices` has the values of the parameter's indices, with the time last."""
        source = getattr(self, parameter.name)
        if callable(source):
            return np.array([source(*line) for line in _lines(indices)], dtype=float)
        return np.asarray(source[indices[1], indices[0]], dtype=float)

    def members(self, listed: Listed, given: Sequence[Ints]) -> tuple[Ints, Ints]:
        """Return the members for each line of `given`, and before them the line of each."""
        source = getattr(self, listed.name)
        if not callable(source):
            line, member = np.nonzero(source[given[-1]])
            return line, member
        found = [(n, each) for n, line in enumerate(_lines(given)) for each in source(*line)]
        line, member = np.array(found, dtype=np.intp).reshape(-1, 2).T
        return line, member

    def implied_bounds(self, variable: Variable) -> tuple[Floats | float, Floats | float]:
        """What the actions' reach fixes, in the order of the instances."""
        low, high = self._reachable_power
        generates, pumps = low > self.highest_trace, (high < self.lowest_trace) & self.can_pump
        is_on = generates | pumps
        match variable:
            case c.generates:
                return generates.ravel().astype(float), 1.0
            case c.pumps:
                return pumps.ravel().astype(float), 1.0
            case c.start_up:
                return 0.0, (
                    ~(_earlier(is_on, self._last_mode != 0) | self.on_at_first)
                ).ravel().astype(float)
            case c.shut_down:
                return 0.0, (~is_on).ravel().astype(float)
        return -np.inf, np.inf

    def before(self, variable: Variable) -> Floats:
        """Return a variable's values at the last time of the past, or 0 where there is none."""
        if variable is c.position:
            positions = np.zeros(self._table.slots)
            for ramp in self._couplings.ramps:
                if ramp.start is not None:
                    positions[self._table.number[ramp.action]] = ramp.start
            return positions
        if variable is c.power:
            return self._of_past(lambda past: past.power)
        return np.where(self._last_mode == (1 if variable is c.generates else -1), 1.0, 0.0)

    def _of_past(self, read: Callable[[UnitPast], float]) -> Floats:
        return np.array([read(unit.past) if unit.past else 0.0 for unit in self._couplings.units])

    @property
    def _last_mode(self) -> Floats:
        return self._of_past(lambda past: past.mode)

    def times_of(self, family: Coupling, label: Label) -> tuple[int, ...]:
        """Return the first and the last time that a row of a limit is about, or its only one."""
        time = self._layout.clock.place[label.indices["time"]]
        if isinstance(family.reach, Listed):
            unit = self.ids.index(label.indices[c.g.name])
            return int(getattr(self, family.reach.name)(unit, time)[0]), time
        return (time - 1, time) if time and family.reach == "step" else (time,)

    def unknown_position(self) -> int | None:
        """Return the table's row of an action whose start or range is needed and not known."""
        is_unknown = self._is_read & np.isnan(self.lowest_position + self.highest_position)
        rows = np.flatnonzero(is_unknown).tolist()
        for unit, time in np.argwhere(np.isnan(np.add(*self._reachable_power)).T).tolist():
            rows += self._layout.action[self.other_movers(unit, time)].tolist()
        return rows[0] if rows else None

    # Ramps of positions

    def _ramps(self, of_step_range: bool) -> tuple[Floats, Floats]:
        """Return the longest fall and rise, or NaN where there is no ramp."""
        ends = np.full((2, *self._element.shape), np.nan)
        for ramp in self._couplings.ramps:
            if ramp.is_step_range == of_step_range:
                ends[:, ramp.time, self._table.number[ramp.action]] = ramp.fall, ramp.rise
        return ends[0], ends[1]

    @cached_property
    def step_fall(self) -> Floats:
        return self._ramps(True)[0]

    @cached_property
    def step_rise(self) -> Floats:
        return self._ramps(True)[1]

    @cached_property
    def tap_fall(self) -> Floats:
        return self._ramps(False)[0]

    @cached_property
    def tap_rise(self) -> Floats:
        return self._ramps(False)[1]

    @property
    def step_ranged(self) -> Flags:
        return ~np.isnan(self.step_rise)

    @property
    def tap_ramped(self) -> Flags:
        return ~np.isnan(self.tap_rise)

    # Positions

    @cached_property
    def _is_read(self) -> Flags:
        is_read: Flags = self.step_ranged | self.tap_ramped
        is_read[:-1] |= is_read[1:].copy()
        for unit, time in np.ndindex(len(self.ids), self._times):
            is_read[time, self.first_mover(unit, time)] = True
        return is_read

    @property
    def read_in_taps(self) -> Flags:
        return np.where(self._is_pst, self._is_read, False)

    @property
    def read_in_mw(self) -> Flags:
        return np.where(self._is_pst, False, self._is_read)

    def _by_slot(self, in_taps: Floats, in_mw: Floats) -> Floats:
        """Turn two tables by state and element into one by time and slot."""
        place = np.arange(self._times)[:, None], self._element
        values: Floats = np.where(self._is_pst, in_taps[place], in_mw[place])
        return values

    @cached_property
    def lowest_position(self) -> Floats:
        held = self._layout.positions.held
        return self._by_slot(held.low_tap, held.low) + self.lowest_shift

    @cached_property
    def highest_position(self) -> Floats:
        held = self._layout.positions.held
        return self._by_slot(held.high_tap, held.high) + self.highest_shift

    def movers(self, slot: int, time: int) -> Ints:
        layout = self._layout
        is_alike = (self._element[time] == self._element[time, slot]) & layout.present[time]
        pairs: Ints = layout.pair_at[time, is_alike]
        return pairs[layout.is_range[pairs] & ~layout.is_idle[pairs]]

    @cached_property
    def _jumps(self) -> dict[tuple[int, int], dict[int, float]]:
        """By slot and time: how far each open network action would move the element, by row."""
        layout, table, unmoved = self._layout, self._table, self._layout.positions.unmoved
        start = self._by_slot(unmoved.low_tap, unmoved.low)
        elements = {name: code for code, name in enumerate(table.attribute("element")[0])}
        jumps: dict[tuple[int, int], dict[int, float]] = {}
        is_open = layout.is_open & ~layout.is_range & (layout.state < self._times)
        for row in layout.action[is_open].tolist():
            time = row // table.slots
            for element, value in table.actions[row].sets.items():
                is_set = self._is_read[time] & (self._element[time] == elements.get(element, -1))
                for slot in np.flatnonzero(is_set).tolist():
                    # An applied move has the last word on its element.
                    if layout.is_open[self.movers(slot, time)].all():
                        target = round(value) if self._is_pst[time, slot] else value
                        jumps.setdefault((slot, time), {})[row] = target - start[time, slot]
        return jumps

    def jump(self, row: int, slot: int, time: int) -> float:
        return self._jumps[slot, time][row]

    def setters(self, slot: int, time: int) -> Ints:
        rows = np.array(list(self._jumps[slot, time]))
        pairs: Ints = self._layout.pair_at[time, self._layout.slot_of(rows)]
        return pairs

    def _of_jumps(self, summary: Callable[[list[float]], float]) -> Floats:
        values = np.zeros(self._element.shape)
        for (slot, time), jumps in self._jumps.items():
            values[time, slot] = summary([0.0, *jumps.values()])
        return values

    @cached_property
    def lowest_shift(self) -> Floats:
        return self._of_jumps(min)

    @cached_property
    def highest_shift(self) -> Floats:
        return self._of_jumps(max)

    @property
    def shift_width(self) -> Floats:
        return self.highest_shift - self.lowest_shift

    @property
    def settable(self) -> Flags:
        return self.shift_width > 0

    # The generators' powers

    def _generator(self, unit: int, time: int) -> Generator:
        return self._couplings.units[unit].generators[time]

    def _of_generators(self, read: Callable[[Generator], float]) -> Floats:
        values = [[read(each) for each in unit.generators] for unit in self._couplings.units]
        return np.array(values, dtype=float).reshape(-1, self._times).T

    def _of_units(self, read: Callable[[Unit], Any]) -> NDArray[Any]:
        return np.tile([read(unit) for unit in self._couplings.units], (self._times, 1))

    def first_mover(self, unit: int, time: int) -> list[int]:
        return [self._table.number[self._generator(unit, time).action]]

    def other_movers(self, unit: int, time: int) -> list[int]:
        layout, element = self._layout, self._element[time]
        first, *others = map(self._table.number.__getitem__, self._generator(unit, time).keys)
        slots = [s for s in others if element[s] != element[first] and layout.present[time, s]]
        return [pair for pair in layout.pair_at[time, slots].tolist() if not layout.is_idle[pair]]

    def key(self, row_or_slot: int, unit: int, time: int) -> float:
        return self._generator(unit, time).keys[self._table.actions[row_or_slot].id]

    @cached_property
    def _reachable_power(self) -> tuple[Floats, Floats]:
        ends, positions = np.zeros((2, self._times, len(self.ids))), self._layout.positions
        before, after = positions.before, positions.after
        for unit, time in np.ndindex(len(self.ids), self._times):
            (slot,) = self.first_mover(unit, time)
            spans = [(slot, self.lowest_position[time, slot], self.highest_position[time, slot])]
            spans += (
                (self._layout.slot[p], after.low[p] - before.high[p], after.high[p] - before.low[p])
                for p in self.other_movers(unit, time)
            )
            for slot, *span in spans:
                ends[:, time, unit] += np.sort(self.key(slot, unit, time) * np.array(span))
        return ends[0], ends[1]

    @cached_property
    def least(self) -> Floats:
        return self._of_generators(lambda each: each.least)

    @cached_property
    def least_pumped(self) -> Floats:
        return self._of_generators(lambda each: each.least_pumped)

    @cached_property
    def lowest_trace(self) -> Floats:
        return self._of_generators(lambda each: each.when_off[0])

    @cached_property
    def highest_trace(self) -> Floats:
        return self._of_generators(lambda each: each.when_off[1])

    @property
    def lowest_power(self) -> Floats:
        return self._reachable_power[0] - self.highest_trace

    @property
    def highest_power(self) -> Floats:
        return self._reachable_power[1] - self.lowest_trace

    @property
    def last_least(self) -> Floats:
        return _earlier(self.least, self._of_past(lambda past: past.generator.least))

    @property
    def last_most(self) -> Floats:
        return _earlier(self.most, self.before(c.power))

    @property
    def last_least_pumped(self) -> Floats:
        return _earlier(self.least_pumped, self._of_past(lambda past: past.generator.least_pumped))

    @cached_property
    def most(self) -> Floats:
        return np.minimum(self._reachable_power[1], self._of_generators(lambda each: each.max_p))

    @cached_property
    def most_pumped(self) -> Floats:
        return -np.maximum(self._reachable_power[0], self._of_generators(lambda each: each.min_p))

    @property
    def can_pump(self) -> Flags:
        can_pump: Flags = self.most_pumped >= self.least_pumped
        return can_pump

    # The generators' gradients, starts and stops

    @cached_property
    def _begins(self) -> Floats:
        """The hour at which each time begins."""
        day = self._layout.day
        return np.array([(time - day.times[0]) / HOUR for time in day.times])

    def _per_step(self, rate: Callable[[Unit], float]) -> Floats:
        """Return how far the power may go from the time before. Without one, it is free."""
        clock, times = self._layout.clock, slice(self._times)
        limits: Floats = self._of_units(rate) * clock.hours[clock.before[times], None]
        limits[clock.before[times] < 0] = np.inf
        return limits

    @cached_property
    def rise(self) -> Floats:
        return self._per_step(lambda unit: unit.gradients[1])

    @cached_property
    def fall(self) -> Floats:
        return self._per_step(lambda unit: -unit.gradients[0])

    @property
    def start_gap(self) -> Floats:
        return np.maximum(0.0, self.most - self.least - self.rise)

    @property
    def stop_gap(self) -> Floats:
        return np.maximum(0.0, self.last_most - self.last_least - self.fall)

    @property
    def _is_pump(self) -> Flags:
        is_pump: Flags = self.can_pump | _earlier(self.can_pump, self._last_mode < 0)
        return is_pump

    @property
    def rising(self) -> Flags:
        return np.isfinite(self.rise) & ~self._is_pump

    @property
    def falling(self) -> Flags:
        return np.isfinite(self.fall) & ~self._is_pump

    @property
    def ramped_pumps(self) -> Flags:
        is_ramped: Flags = np.isfinite(np.minimum(self.rise, self.fall)) & self._is_pump
        return is_ramped

    @property
    def generators(self) -> Flags:
        return self._of_units(lambda _: True)

    @property
    def never_started(self) -> Flags:
        return self._of_units(lambda unit: not unit.constraint.start_up_allowed)

    @property
    def never_stopped(self) -> Flags:
        return self._of_units(lambda unit: not unit.constraint.shut_down_allowed)

    @property
    def on_at_first(self) -> Flags:
        is_on = self._of_units(lambda unit: unit.is_on_at_first and not unit.past).astype(bool)
        is_on[1:] = False
        return is_on

    def _window(self, time: int, hours: float) -> Ints:
        return np.flatnonzero((self._begins[time] - self._begins[: time + 1]).round(9) < hours)

    def on_window(self, unit: int, time: int) -> Ints:
        return self._window(time, self._couplings.units[unit].constraint.min_on_time or 0.0)

    def off_window(self, unit: int, time: int) -> Ints:
        return self._window(time, self._couplings.units[unit].rest)

    def started_before(self, unit: int, time: int) -> bool:
        return self._turned(unit, time, True, self._couplings.units[unit].constraint.min_on_time)

    def stopped_before(self, unit: int, time: int) -> bool:
        return self._turned(unit, time, False, self._couplings.units[unit].rest)

    def _turned(self, unit: int, time: int, on: bool, hours: float | None) -> bool:
        past = self._couplings.units[unit].past
        if past is None or past.last_turn is None or bool(past.mode) != on:
            return False
        return round((self._layout.day.times[time] - past.last_turn) / HOUR, 9) < (hours or 0.0)

    def kept_on(self, time: int) -> list[int]:
        units = range(len(self.ids))
        return [n for n in units if len(self.on_window(n, time)) + self.started_before(n, time) > 1]

    def kept_off(self, time: int) -> list[int]:
        units = range(len(self.ids))
        return [
            n for n in units if len(self.off_window(n, time)) + self.stopped_before(n, time) > 1
        ]


def _lines(indices: Sequence[Ints]) -> Iterator[tuple[int, ...]]:
    return zip(*(each.tolist() for each in indices), strict=True)


def _earlier(table: NDArray[Any], first: NDArray[Any]) -> NDArray[Any]:
    """Return each line of a table at the next time, with `first` at the first."""
    return np.vstack([first, table[:-1]])
