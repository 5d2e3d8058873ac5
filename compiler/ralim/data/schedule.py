"""Entries that each hold from their time until the next one's, as an action's rows by the hour."""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Mapping
from datetime import UTC, date, datetime, time, timedelta, tzinfo
from functools import cached_property
from typing import Generic, TypeVar

T = TypeVar("T")

#: When an entry begins: on a date, at a clock of every date or, for None, before the first.
Start = datetime | time | None

_DAY = timedelta(days=1)
_ANY_DATE = date(2000, 1, 2)


class Schedule(Generic[T]):
    """A start with no offset from UTC is on the clock of `zone`, or else on a moment's own.

    Clocks come round on every date, so the last one holds past midnight, unless an entry with no
    start takes over there.
    """

    def __init__(self, entries: Mapping[Start, T], zone: tzinfo | None = None) -> None:
        self.entries, self.zone = entries, zone
        timed = {start: entry for start, entry in entries.items() if start is not None}
        has_clocks = any(isinstance(start, time) for start in timed)
        if has_clocks and None in entries:
            timed.setdefault(time(), entries[None])
        #: The zone of a moment that has no offset, where it meets a start that has one.
        self._local = zone or next((start.tzinfo for start in timed if start.tzinfo), None)
        # Only starts of one kind compare: with a date or not, and with an offset or not.
        by_kind: dict[tuple[bool, bool], dict[datetime, T]] = {}
        for start, entry in timed.items():
            is_daily = isinstance(start, time)
            full = datetime.combine(_ANY_DATE, start) if isinstance(start, time) else start
            place = _comparable(full.astimezone(UTC) if full.tzinfo else full, is_daily)
            by_kind.setdefault((is_daily, bool(full.tzinfo)), {})[place] = entry
        self._kinds = [(*kind, sorted(its), its) for kind, its in by_kind.items()]
        #: True if some entry holds at every moment.
        self.is_gapless = has_clocks or None in entries

    def at(self, moment: datetime) -> T | None:
        """The entry that began last. One with a date goes before a clock that begins with it."""
        begun = []
        for is_daily, has_offset, starts, entries in self._kinds:
            if has_offset:
                shown = moment.replace(tzinfo=moment.tzinfo or self._local).astimezone(UTC)
            else:
                shown = moment.astimezone(self.zone) if self.zone and moment.tzinfo else moment
            now = _comparable(shown, is_daily)
            start = starts[bisect_right(starts, now) - 1]
            if is_daily or start <= now:
                age = (now - start) % _DAY if is_daily else now - start
                begun.append((age, is_daily, entries[start]))
        return min(begun, key=lambda each: each[:2])[2] if begun else self.entries.get(None)

    @cached_property
    def local_starts(self) -> list[datetime | time]:
        return [self.local(start) for start in self.entries if start]

    def local(self, start: datetime | time) -> datetime | time:
        """A start as a moment with no offset would show it."""
        full = datetime.combine(_ANY_DATE, start) if isinstance(start, time) else start
        shown = full.astimezone(self._local).replace(tzinfo=None) if full.tzinfo else full
        return shown.time() if isinstance(start, time) else shown


def _comparable(moment: datetime, is_daily: bool) -> datetime:
    return datetime.combine(_ANY_DATE if is_daily else moment.date(), moment.time())
