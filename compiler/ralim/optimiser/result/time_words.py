"""A day's times in few words."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from datetime import datetime
from itertools import groupby

from ralim.data.day import Day


def time_labels(day: Day) -> dict[datetime, str]:
    """Return the clock of each time, with its date and its offset only where those are needed."""
    day = day.whole
    clock = "%H:%M:%S" if any(time.second for time in day) else "%H:%M"
    pattern = clock if len({time.date() for time in day}) == 1 else f"%Y-%m-%d {clock}"
    labels = {time: time.strftime(pattern) for time in day}
    count = Counter(labels.values())
    return {t: label + t.isoformat()[-6:] * (count[label] > 1) for t, label in labels.items()}


def span(labels: Mapping[datetime, str], run: Sequence[datetime]) -> str:
    """Return an unbroken run of times, by their `time_labels`."""
    return " through ".join(dict.fromkeys((labels[run[0]], labels[run[-1]])))


def spans(day: Day, times: Iterable[datetime]) -> str:
    """Return times as in `08:30 through 11:30, 17:30`. In a rule, `to` leaves its end out."""
    labels = time_labels(day)
    runs = (list(run) for is_in, run in groupby(day, set(times).__contains__) if is_in)
    return ", ".join(span(labels, run) for run in runs)
