"""The times of a day as arrays, and the runs of them that rules count together."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from ralim.data.day import HOUR, Day
from ralim.data.milp import Flags, Floats, Ints
from ralim.ir.model import Calendar, Interval, Scope

#: Some times in a row and, for each question, where its own start and how many they are.
Runs = tuple[Ints, Ints, Ints]


class Clock:
    def __init__(self, day: Day) -> None:
        self._times, self._lengths, self.size = day.clocks, day.lengths, len(day)
        #: The number of each time.
        self.place = {time: number for number, time in enumerate(day.times)}

    @cached_property
    def hours(self) -> Floats:
        """How long each time lasts."""
        return np.array([length / HOUR for length in self._lengths])

    @cached_property
    def _begins(self) -> Floats:
        """The second at which each time begins, and then that at which the last one ends."""
        return np.cumsum([0.0, *(length.total_seconds() for length in self._lengths)])

    def _keys(self, calendar: Calendar) -> Ints:
        return np.array([calendar.key(time).toordinal() for time in self._times], dtype=np.intp)

    def covered(self, during: tuple[Interval, ...]) -> Flags:
        if not during:
            return np.ones(self.size, dtype=bool)
        return np.array([*map(Scope(during=during).covers_time, self._times)], dtype=bool)

    def last_of_each(self, calendar: Calendar, covered: Flags) -> Flags:
        backward = np.flatnonzero(covered)[::-1]
        is_last = np.zeros(self.size, dtype=bool)
        is_last[backward[np.unique(self._keys(calendar)[backward], return_index=True)[1]]] = True
        return is_last

    def together(self, calendar: Calendar, covered: Flags, time: Ints) -> Runs:
        """The covered times of the same date or week."""
        times, keys = np.flatnonzero(covered), self._keys(calendar)
        times = times[np.argsort(keys[times], kind="stable")]
        dates, wanted = keys[times], keys[time]
        first = np.searchsorted(dates, wanted)
        return times, first, np.searchsorted(dates, wanted, "right") - first

    def within(self, covered: Flags, time: Ints, hours: Floats) -> Runs:
        """The covered times in (t - hours, t]. There are none where the hours are NaN."""
        times, now = np.flatnonzero(covered), self._begins[time]
        begins = self._begins[times]
        first = np.searchsorted(begins, now - _seconds(np.nan_to_num(hours)), "right")
        return times, first, np.maximum(0, np.searchsorted(begins, now, "right") - first)

    def is_within(self, earlier: Ints, time: Ints, hours: Floats) -> Flags:
        """Whether t is less than so many hours after the earlier time. Not where they are NaN."""
        return self._begins[time] - self._begins[earlier] < _seconds(hours)

    def overlong_run(self, covered: Flags, time: Ints, hours: Floats) -> Runs:
        """The shortest run of covered times up to t that lasts longer than the hours, if any."""
        latest_begin = self._begins[time + 1] - _seconds(np.nan_to_num(hours, nan=np.inf))
        first = np.minimum(time, np.searchsorted(self._begins, latest_begin) - 1)
        gaps_before = np.concatenate(([0], np.cumsum(~covered)))
        exists = (first >= 0) & (gaps_before[time + 1] == gaps_before[first])
        return np.arange(self.size), first * exists, (time + 1 - first) * exists


def _seconds(hours: Floats) -> Floats:
    """Whole ones, so that a cell of 0.3333 hours is 20 minutes."""
    return np.round(np.minimum(hours, 1e12) * 3600)
