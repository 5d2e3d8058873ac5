"""The rows of OpenRAO's couplings: ramps of positions, and generators that are on or off."""

from __future__ import annotations

import math
from collections.abc import Callable

from ralim.day import HOUR, Day
from ralim.openrao.couplings import MOST_WHEN_OFF, Couplings, Unit
from ralim.optimiser.day.rows import Rows, Terms, times, total

#: For a time and an action: in taps for a PST, and else in MW.
Measure = Callable[[int, str], Terms]


class CouplingRows:
    def __init__(self, rows: Rows, day: Day, position: Measure, move: Measure) -> None:
        self._rows, self._day = rows, day
        self._position, self._move = position, move
        self._times: dict[int, tuple[int, ...]] = {}

    def add(self, couplings: Couplings) -> dict[int, tuple[int, ...]]:
        """Add the rows, and return by row the times that each is about."""
        for _, action, time, fall, rise in couplings.ramps:
            change = _less(self._position(time, action), self._position(time - 1, action))
            self._add((time - 1, time), change, low=fall)
            self._add((time - 1, time), change, high=rise)
        for unit in couplings.units:
            self._add_unit(unit)
        return self._times

    def _add(
        self, about: tuple[int, ...], terms: Terms, low: float = -math.inf, high: float = math.inf
    ) -> None:
        least, most = self._rows.extremes(terms)
        if least < low or most > high:
            self._times[len(self._rows)] = about
            self._rows.add(terms, low, high)

    def _add_unit(self, unit: Unit) -> None:
        given, count = unit.constraint, len(self._day)
        power = [self._power(unit, time) for time in range(count)]
        on = [self._state(unit, time, power[time]) for time in range(count)]
        if not given.start_up_allowed and not unit.is_on_at_first:
            self._add((0,), {on[0]: 1.0}, high=0.0)
        if not given.shut_down_allowed and unit.is_on_at_first:
            self._add((0,), {on[0]: 1.0}, low=1.0)
        starts, stops = {}, {}
        for time in range(1, count):
            both = time - 1, time
            start, stop = starts[time], stops[time] = self._turns(on[time - 1], on[time])
            if not given.start_up_allowed:
                self._add(both, {start: 1.0}, high=0.0)
            if not given.shut_down_allowed:
                self._add(both, {stop: 1.0}, high=0.0)
            fall, rise = (rate * self._hours(*both) for rate in unit.gradients)
            least = [unit.generators[each].least for each in both]
            # A stop is a start with time running backwards.
            self._add_rise(both, power[time - 1], power[time], on[time], start, least[1], rise)
            self._add_rise(both, power[time], power[time - 1], on[time - 1], stop, least[0], -fall)
            for turns, hours, sign in ((starts, given.min_on_time, 1.0), (stops, unit.rest, -1.0)):
                recent = [t for t in turns if round(self._hours(t, time), 9) < (hours or 0.0)]
                if len(recent) > 1:
                    terms = total({turns[t]: 1.0 for t in recent}, {on[time]: -sign})
                    self._add((recent[0], time), terms, high=(1 - sign) / 2)

    def _power(self, unit: Unit, time: int) -> Terms:
        generator, actions = unit.generators[time], self._day.cases[time].actions_by_id
        first, element = generator.action, actions[generator.action].element
        others = (
            times(key, self._move(time, id))
            for id, key in generator.keys.items()
            if actions[id].element != element
        )
        return total(times(generator.keys[first], self._position(time, first)), *others)

    def _state(self, unit: Unit, time: int, power: Terms) -> int:
        """Return the binary that is 1 if the generator is on."""
        generator, (least, most) = unit.generators[time], self._rows.extremes(power)
        on = self._rows.column(float(least > MOST_WHEN_OFF), 1, integer=True)
        span = min(most, generator.max_p) - MOST_WHEN_OFF
        self._add((time,), total(power, {on: -span}), high=MOST_WHEN_OFF)
        self._add((time,), total(power, {on: -generator.least}), low=0.0)
        return on

    def _turns(self, was_on: int, is_on: int) -> tuple[int, int]:
        """Return the columns that are 1 at a start, and at a stop."""
        rows = self._rows
        start, stop = rows.column(0, 1 - rows.lower[was_on]), rows.column(0, 1 - rows.lower[is_on])
        if rows.upper[start] or rows.upper[stop]:
            rows.add({start: 1.0, stop: -1.0, is_on: -1.0, was_on: 1.0}, 0.0, 0.0)
            rows.add({start: 1.0, is_on: -1.0}, high=0.0)
            rows.add({start: 1.0, was_on: 1.0}, high=1.0)
        return start, stop

    def _add_rise(
        self,
        about: tuple[int, int],
        before: Terms,
        after: Terms,
        is_on: int,
        start: int,
        least: float,
        rise: float,
    ) -> None:
        """While on, the power rises by `rise` at most. A start rises from the `least` power."""
        if math.isinf(rise):
            return
        allowed = {is_on: rise - MOST_WHEN_OFF, start: least}
        self._add(about, _less(_less(after, before), allowed), high=MOST_WHEN_OFF)
        most = self._rows.extremes(after)[1]
        self._add(about, total(after, {start: max(0.0, most - least - rise)}), high=most)

    def _hours(self, earlier: int, later: int) -> float:
        return (self._day.times[later] - self._day.times[earlier]) / HOUR


def _less(first: Terms, second: Terms) -> Terms:
    return total(first, times(-1.0, second))
