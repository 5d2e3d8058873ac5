"""The times of a day as arrays, and the runs of them that rules count together.

The times to plan are numbered from 0, whether or not they have a past. The past's times follow.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import TypeVar

import numpy as np

from ralim.data.day import Day
from ralim.data.milp import Flags, Floats, Ints
from ralim.ir.model import Calendar, Interval, Scope

#: Some times in a row and, for each question, where its own start and how many they are.
Runs = tuple[Ints, Ints, Ints]

T = TypeVar("T")


def by_number(day: Day, in_order: Sequence[T]) -> tuple[T, ...]:
    """Return what `day.whole` has for each time, in the order of the times' numbers."""
    return *in_order[day.elapsed :], *in_order[: day.elapsed]


class Clock:
    def __init__(self, day: Day) -> None:
        whole, self._day = day.whole, day
        self.times, self.labels = by_number(day, whole.times), by_number(day, whole.labels)
        self._times = by_number(day, whole.clocks)
        self.size = len(whole)
        #: The number of each time.
        self.place = {time: number for number, time in enumerate(self.times)}
        self.is_past: Flags = np.arange(self.size) >= len(day)
        #: The numbers in the order of the times, and each number's place in that order.
        self.order: Ints = np.roll(np.arange(self.size), day.elapsed)
        self.rank: Ints = np.argsort(self.order)
        #: The number of the time before each, or -1.
        self.before: Ints = np.append(-1, self.order[:-1])[self.rank]

    @cached_property
    def hours(self) -> Floats:
        """How long each time lasts."""
        hours: Floats = np.diff(self._begins)[self.rank] / 3600
        return hours

    @cached_property
    def _begins(self) -> Floats:
        """In their order, the second at which each time begins. The last one's end follows."""
        return np.cumsum([0.0, *(length.total_seconds() for length in self._day.whole.lengths)])

    def is_soon(self, time: Ints, hours: Floats) -> Flags:
        """Whether t begins less than so many hours from now. Not where they are NaN."""
        day = self._day
        now = day.agreement.now if day.agreement else day.times[0]
        ahead = np.array([(each - now).total_seconds() for each in self.times])
        return ahead[time] < _seconds(hours)

    def _in_order(self, flags: Flags) -> Ints:
        return self.order[flags[self.order]]

    def _keys(self, calendar: Calendar) -> Ints:
        return np.array([calendar.key(time).toordinal() for time in self._times], dtype=np.intp)

    def covered(self, during: tuple[Interval, ...]) -> Flags:
        if not during:
            return np.ones(self.size, dtype=bool)
        return np.array([*map(Scope(during=during).covers_time, self._times)], dtype=bool)

    def last_of_each(self, calendar: Calendar, covered: Flags) -> Flags:
        backward = self._in_order(covered)[::-1]
        is_last = np.zeros(self.size, dtype=bool)
        is_last[backward[np.unique(self._keys(calendar)[backward], return_index=True)[1]]] = True
        return is_last

    def together(self, calendar: Calendar, covered: Flags, time: Ints) -> Runs:
        """The covered times of the same date or week."""
        times, keys = self._in_order(covered), self._keys(calendar)
        times = times[np.argsort(keys[times], kind="stable")]
        dates, wanted = keys[times], keys[time]
        first = np.searchsorted(dates, wanted)
        return times, first, np.searchsorted(dates, wanted, "right") - first

    def within(self, covered: Flags, time: Ints, hours: Floats) -> Runs:
        """The covered times in (t - hours, t]. There are none where the hours are NaN."""
        times, now = self._in_order(covered), self._begins[self.rank[time]]
        begins = self._begins[self.rank[times]]
        first = np.searchsorted(begins, now - _seconds(np.nan_to_num(hours)), "right")
        return times, first, np.maximum(0, np.searchsorted(begins, now, "right") - first)

    def is_within(self, earlier: Ints, time: Ints, hours: Floats) -> Flags:
        """Whether t is less than so many hours after the earlier time. Not where they are NaN."""
        return self._begins[self.rank[time]] - self._begins[self.rank[earlier]] < _seconds(hours)

    def overlong_run(self, covered: Flags, time: Ints, hours: Floats) -> Runs:
        """The shortest run of covered times up to t that lasts longer than the hours, if any."""
        covered, time = covered[self.order], self.rank[time]
        latest_begin = self._begins[time + 1] - _seconds(np.nan_to_num(hours, nan=np.inf))
        first = np.minimum(time, np.searchsorted(self._begins, latest_begin) - 1)
        gaps_before = np.concatenate(([0], np.cumsum(~covered)))
        exists = (first >= 0) & (gaps_before[time + 1] == gaps_before[first])
        return self.order, first * exists, (time + 1 - first) * exists


def _seconds(hours: Floats) -> Floats:
    """Whole ones, so that a cell of 0.3333 hours is 20 minutes."""
    return np.round(np.minimum(hours, 1e12) * 3600)
