"""The times of a day as arrays, and the runs of them that rules count together."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from ralim.case import Case
from ralim.day import HOUR, Day
from ralim.ir.model import Interval, Scope
from ralim.milp import Flags, Floats, Ints

#: Some times in a row and, for each question, where its own start and how many they are.
Runs = tuple[Ints, Ints, Ints]


class Clock:
    """One case is a day of one time, an hour long."""

    def __init__(self, case: Case | Day) -> None:
        self._times = case.times if isinstance(case, Day) else (case.time,)
        self._lengths = case.lengths if isinstance(case, Day) else (HOUR,)
        self.size = len(self._times)
        self.place = {time: number for number, time in enumerate(self._times)}

    @cached_property
    def hours(self) -> Floats:
        """How long each time lasts."""
        return np.array([length / HOUR for length in self._lengths])

    @cached_property
    def _begins(self) -> Floats:
        """The second at which each time begins, and then that at which the last one ends."""
        return np.cumsum([0.0, *(length.total_seconds() for length in self._lengths)])

    @cached_property
    def _dates(self) -> Ints:
        return np.array([time.toordinal() if time else 0 for time in self._times], dtype=np.intp)

    def covered(self, during: tuple[Interval, ...]) -> Flags:
        if not during:
            return np.ones(self.size, dtype=bool)
        return np.array([*map(Scope(during=during).covers_time, self._times)], dtype=bool)

    def last_of_each_date(self, covered: Flags) -> Flags:
        backward = np.flatnonzero(covered)[::-1]
        is_last = np.zeros(self.size, dtype=bool)
        is_last[backward[np.unique(self._dates[backward], return_index=True)[1]]] = True
        return is_last

    def of_same_date(self, covered: Flags, time: Ints) -> Runs:
        times = np.flatnonzero(covered)
        times = times[np.argsort(self._dates[times], kind="stable")]
        dates, wanted = self._dates[times], self._dates[time]
        first = np.searchsorted(dates, wanted)
        return times, first, np.searchsorted(dates, wanted, "right") - first

    def within(self, covered: Flags, time: Ints, hours: Floats) -> Runs:
        """The covered times in (t - hours, t]. There are none where the hours are NaN."""
        times, now = np.flatnonzero(covered), self._begins[time]
        begins = self._begins[times]
        first = np.searchsorted(begins, now - _seconds(np.nan_to_num(hours)), "right")
        return times, first, np.maximum(0, np.searchsorted(begins, now, "right") - first)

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
