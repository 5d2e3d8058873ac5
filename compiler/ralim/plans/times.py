"""The times of a given plan, as people and spreadsheets write them, placed among a day's."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from datetime import date, datetime, time, timedelta, tzinfo

from ralim.base import cells
from ralim.base.diagnostics import error
from ralim.data.day import on_clock, time_text
from ralim.openrao.case_folder import time_in_name

_WRITTEN = re.compile(
    r"""(?P<date>.*?) [T\s,_]* (?<![0-9])
        (?P<hour>[0-9]{1,2}) [:h] (?P<minute>[0-9]{2}) (?: : (?P<second>[0-9]{2}(?:\.[0-9]+)?) )?
        \s* (?: (?P<half>[ap]) \.?m\.? )?
        \s* (?P<offset> Z | UTC | [-+][0-9]{2} (?: :?[0-9]{2} )? )?""",
    re.VERBOSE | re.IGNORECASE,
)
_LONGEST_TEXT = 60
_DATES = (
    "%Y %m %d",
    *(
        f"{day_and_month} {year}"
        for day_and_month in ("%d %m", "%m %d", "%d %b", "%d %B", "%b %d", "%B %d")
        for year in ("%Y", "%y")
    ),
)
# A spreadsheet counts days from here, and shows that count in a cell that has lost its format.
_FIRST_SERIAL_DAY = datetime(1899, 12, 30)
_SERIAL = re.compile(r"[3-7][0-9]{4}([.,][0-9]+)?|0[.,][0-9]{3,}")
_YEARS = range(1900, 3000)
_EXAMPLE = "write it as in `2026-01-14 20:00`"


class UnfitTime(Exception):
    def __init__(self, message: str, help: str) -> None:
        super().__init__(message, help)
        #: With no place yet.
        self.diagnostic = error("bad-plan", message, help=help)


class DayClock:
    """Gives a written time as one of the day's own or, outside the day, as one like them."""

    def __init__(self, times: Sequence[datetime], zone: tzinfo | None) -> None:
        self.times, self._zone = times, zone
        self._own = {each: each for each in times}
        self._clocks = {each: on_clock(each, zone).replace(tzinfo=None) for each in times}

    def time_of(self, text: str, stored: float | None = None) -> datetime:
        """`stored` is the number in a workbook's cell. An empty text is a day's only time."""
        if not text and len(self.times) > 1:
            raise UnfitTime("this has no time, and the day has several", _EXAMPLE)
        if not text:
            return self.times[0]
        readings = [each for each in _readings(text, stored) if _is_sensible(each)]
        if not readings:
            raise UnfitTime(f"`{text[:_LONGEST_TEXT]}` is no time", _EXAMPLE)
        if isinstance(readings[0], time):
            found = self._by_clock_alone(readings[0], text)
        else:
            # The two readings of `01/02/2026` are a month or more apart, so the day decides.
            dated = (each for each in readings if isinstance(each, datetime))
            found = self.placed(min(dated, key=self._distance))
        if found not in self._own and self.times[0] < found < self.times[-1]:
            nearest = min(self.times, key=lambda each: abs(each - found))
            help = f"the nearest is {self.shown(nearest)}"
            raise UnfitTime(f"the day has no time {self.shown(found)}", help)
        return found

    def placed(self, written: datetime) -> datetime:
        """Without an offset, a time is on the zone's clock, or else on that of the day's own."""
        if self.times[0].tzinfo is None:
            return on_clock(written, self._zone).replace(tzinfo=None)
        if written.tzinfo is None:
            found = [each for each, clock in self._clocks.items() if clock == written]
            if own := self._only(found, time_text(written)):
                return own
            nearest = min(self.times, key=lambda each: abs(self._clocks[each] - written))
            written = cells.moment(written.replace(tzinfo=self._zone or nearest.tzinfo))
        return self._own.get(written, written)

    def shown(self, moment: datetime) -> str:
        return time_text(on_clock(moment, self._zone))

    def _by_clock_alone(self, clock: time, text: str) -> datetime:
        dates = {each.date() for each in self._clocks.values()}
        if clock.tzinfo and self.times[0].tzinfo:
            found = [t for t in self.times if t.astimezone(clock.tzinfo).time() == _bare(clock)]
        else:
            found = [t for t, shown in self._clocks.items() if shown.time() == _bare(clock)]
        if own := self._only(found, text):
            return own
        if len(dates) > 1:
            raise UnfitTime(f"the day has no time {text}", "give it its date")
        return self.placed(datetime.combine(min(dates), clock))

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


def _readings(text: str, stored: float | None) -> Iterator[datetime | time]:
    """Yield what a text may mean: a clock alone, or one date or more with a clock."""
    if len(text) > _LONGEST_TEXT:
        return
    if _SERIAL.fullmatch(text) or (stored is not None and 0 <= stored < 1):
        days = float(text.replace(",", "."))
        moment = _FIRST_SERIAL_DAY + timedelta(minutes=round(days * 24 * 60))
        yield moment.time() if days < 1 else moment
    elif named := time_in_name(text):
        yield named
    elif not (match := _WRITTEN.fullmatch(text)):
        # A spreadsheet shows midnight as the date alone.
        yield from (datetime.combine(each, time()) for each in _dates(text))
    else:
        with suppress(ValueError, OverflowError):
            since_midnight, zone = _clock(match)
            for each in _dates(match["date"]):
                yield datetime.combine(each, time(), zone) + since_midnight
            # `24:00` alone may be the day's first midnight or its last.
            if not match["date"] and not since_midnight.days:
                yield (datetime.combine(date.min, time(), zone) + since_midnight).timetz()


def _clock(match: re.Match[str]) -> tuple[timedelta, tzinfo | None]:
    hour, minute, second = int(match["hour"]), int(match["minute"]), float(match["second"] or 0)
    if match["half"] and 1 <= hour <= 12:
        hour = hour % 12 + 12 * (match["half"].lower() == "p")
    elif match["half"] or minute > 59 or second >= 60 or (hour, minute, second) > (24, 0, 0):
        raise ValueError
    offset = (match["offset"] or "").upper().replace("UTC", "Z")
    # Filling a column down leaves times such as 19:59:59.995.
    since_midnight = timedelta(hours=hour, minutes=minute, seconds=round(second))
    return since_midnight, time.fromisoformat(f"00:00{offset}").tzinfo


def _dates(text: str) -> Iterator[date]:
    words = " ".join(re.split(r"[-./,\s]+", text)).strip()
    for form in _DATES:
        with suppress(ValueError):
            yield datetime.strptime(words, form).date()
