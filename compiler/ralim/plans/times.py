"""The times of a given plan, as people and spreadsheets write them, placed among a day's."""

from __future__ import annotations

from collections.abc import Sequence
from datetime import datetime, time, timedelta, tzinfo

from ralim.base import cells
from ralim.base.diagnostics import error
from ralim.data.day import on_clock, time_text
from ralim.data.time_cells import readings
from ralim.openrao.case_folder import time_in_name

_LONGEST_TEXT = 60
_YEARS = range(1900, 3000)
_EXAMPLE = "write it as in `2026-01-14 20:00`"


class UnfitTime(Exception):
    def __init__(self, message: str, help: str) -> None:
        super().__init__(message, help)
        #: With no place yet.
        self.diagnostic = error("bad-plan", message, help=help)


class DayClock:
    """Gives a written time as one of the day's own or, outside the day, as one like them."""

    def __init__(
        self, times: Sequence[datetime], zone: tzinfo | None, start: datetime | None = None
    ) -> None:
        """Before `start`, the first time to plan, a plan may have times that the day lacks."""
        self.times, self.zone, self.start = times, zone, start or times[0]
        self._own = {each: each for each in times}
        self._clocks = {each: on_clock(each, zone).replace(tzinfo=None) for each in times}

    def time_of(self, text: str, stored: float | None = None) -> datetime:
        """`stored` is the number in a workbook's cell. An empty text is a day's only time."""
        if not text and len(self.times) > 1:
            raise UnfitTime("this has no time, and the day has several", _EXAMPLE)
        if not text:
            return self.times[0]
        found = self.moment_of(text, stored)
        if found not in self._own and self.start < found < self.times[-1]:
            nearest = min(self.times, key=lambda each: abs(each - found))
            help = f"the nearest is {self.shown(nearest)}"
            raise UnfitTime(f"the day has no time {self.shown(found)}", help)
        return found

    def moment_of(self, text: str, stored: float | None = None) -> datetime:
        """The same for a moment that may lie between two of the day's times."""
        meanings = [each for each in _readings(text, stored) if _is_sensible(each)]
        if not meanings:
            raise UnfitTime(f"`{text[:_LONGEST_TEXT]}` is no time", _EXAMPLE)
        if isinstance(meanings[0], time):
            return self._by_clock_alone(meanings[0], text)
        # The two readings of `01/02/2026` are a month or more apart, so the day decides.
        dated = (each for each in meanings if isinstance(each, datetime))
        return self.placed(min(dated, key=self._distance))

    def placed(self, written: datetime) -> datetime:
        """Without an offset, a time is on the zone's clock, or else on that of the day's own."""
        if self.times[0].tzinfo is None:
            return on_clock(written, self.zone).replace(tzinfo=None)
        if written.tzinfo is None:
            found = [each for each, clock in self._clocks.items() if clock == written]
            if own := self._only(found, time_text(written)):
                return own
            nearest = min(self.times, key=lambda each: abs(self._clocks[each] - written))
            written = cells.moment(written.replace(tzinfo=self.zone or nearest.tzinfo))
        return self._own.get(written, written)

    def shown(self, moment: datetime) -> str:
        return time_text(on_clock(moment, self.zone))

    def _by_clock_alone(self, clock: time, text: str) -> datetime:
        dates = {each.date() for each in self._clocks.values()}
        if clock.tzinfo and self.times[0].tzinfo:
            found = [t for t in self.times if t.astimezone(clock.tzinfo).time() == _bare(clock)]
        else:
            found = [t for t, shown in self._clocks.items() if shown.time() == _bare(clock)]
        if own := self._only(found, text):
            return own
        on_dates = [self.placed(datetime.combine(each, clock)) for each in sorted(dates)]
        if len(dates) == 1:
            return on_dates[0]
        inside = [each for each in on_dates if self.times[0] < each < self.times[-1]]
        if own := self._only(inside, text):
            return own
        raise UnfitTime(f"the day has no time {text}", "give it its date")

    def _only(self, found: Sequence[datetime], text: str) -> datetime | None:
        if len(found) > 1:
            first, second = map(self.shown, found[:2])
            raise UnfitTime(f"`{text}` may be {first} or {second}", "write it as one of these")
        return next(iter(found), None)

    def _distance(self, written: datetime) -> timedelta:
        return min(abs(clock - written.replace(tzinfo=None)) for clock in self._clocks.values())


def _bare(clock: time) -> time:
    return clock.replace(tzinfo=None)


def _is_sensible(reading: datetime | time) -> bool:
    return isinstance(reading, time) or reading.year in _YEARS


def _readings(text: str, stored: float | None) -> list[datetime | time]:
    named = time_in_name(text)
    return [named] if named else list(readings(text, stored).values())
