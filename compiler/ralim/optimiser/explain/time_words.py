"""A day's times in few words."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable
from datetime import datetime
from itertools import groupby

from ralim.day import Day


def time_labels(day: Day) -> dict[datetime, str]:
    """Return the clock of each time, with its date and its offset only where those are needed."""
    clock = "%H:%M:%S" if any(time.second for time in day) else "%H:%M"
    pattern = clock if len({time.date() for time in day}) == 1 else f"%Y-%m-%d {clock}"
    labels = {time: time.strftime(pattern) for time in day}
    count = Counter(labels.values())
    return {t: label + t.isoformat()[-6:] * (count[label] > 1) for t, label in labels.items()}


def runs(day: Day, times: Iterable[datetime]) -> list[list[datetime]]:
    """Return some of the day's times as unbroken runs."""
    return [list(run) for is_in, run in groupby(day, set(times).__contains__) if is_in]


def spans(day: Day, times: Iterable[datetime]) -> str:
    """Return times as in `08:30 through 11:30, 17:30`. In a rule, `to` leaves its end out."""
    labels = time_labels(day)
    ends = (dict.fromkeys((labels[run[0]], labels[run[-1]])) for run in runs(day, times))
    return ", ".join(" through ".join(each) for each in ends)
