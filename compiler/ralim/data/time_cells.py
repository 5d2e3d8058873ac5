"""Times in the cells of a table, as people type them and as spreadsheets save them."""

from __future__ import annotations

import re
from collections.abc import Mapping
from contextlib import suppress
from datetime import date, datetime, time, timedelta, tzinfo
from functools import lru_cache

from ralim.data.schedule import Start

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
# It holds a clock alone as a part of its day 0, and 24:00 as its day 1. Some count from 1904.
_LAST_DATE_OF_A_CLOCK = date(1904, 1, 2)
_LAST_YEAR = 2999
_DAY, _HOUR = timedelta(days=1), timedelta(hours=1)
_FORMS = "write a clock, as in `08:00`, or a date with a clock, as in `2026-01-14 08:00`"


class UnreadableTime(Exception):
    def __init__(self, text: str, reason: str, help: str = _FORMS) -> None:
        super().__init__(f"the time `{text[:_LONGEST_TEXT]}` {reason}")
        self.text, self.help = text, help


def readings(text: str, stored: float | None = None) -> dict[str, datetime | time]:
    """Return what a text may mean, by the form of its date: a clock alone, or dates with a clock.

    `stored` is the number in a workbook's cell.
    """
    found: dict[str, datetime | time] = {}
    if len(text) > _LONGEST_TEXT:
        return found
    if _SERIAL.fullmatch(text) or (stored is not None and 0 <= stored < 1):
        days = float(text.replace(",", "."))
        moment = _FIRST_SERIAL_DAY + timedelta(minutes=round(days * 24 * 60))
        return {"": moment.time() if days < 1 else moment}
    if not (match := _WRITTEN.fullmatch(text)):
        # A spreadsheet shows midnight as the date alone.
        return {form: datetime.combine(each, time()) for form, each in _dates(text)}
    with suppress(ValueError, OverflowError):
        since_midnight, zone = _clock(match)
        for form, each in _dates(match["date"]):
            found[form] = datetime.combine(each, time(), zone) + since_midnight
        # `24:00` alone may be the day's first midnight or its last.
        if not match["date"] and not since_midnight.days:
            found[""] = (datetime.combine(date.min, time(), zone) + since_midnight).timetz()
    return found


def read_starts(cells: Mapping[str, float | None]) -> dict[str, Start]:
    """Return the time of each text of a column. `cells` has each one's stored number, if any."""
    # A clock alone is for every date, so its two midnights are one.
    by_text = {
        text: readings(re.sub(r"^24(?=[:h]00)", "00", text), stored)
        for text, stored in cells.items()
        if text
    }
    _refuse_spans(by_text)
    # `02/03/2026` is settled by a date of the same column that can be read in one way only.
    shown = {form for its in by_text.values() if len(its) == 1 for form in its}
    starts: dict[str, Start] = {"": None}
    for text, its in by_text.items():
        if not its:
            help = f"in a spreadsheet, format the cell as a time. Otherwise {_FORMS}"
            raise UnreadableTime(text, "cannot be read", help if text.isdigit() else _FORMS)
        if re.match(r"[0-9]{1,2}\.", text):  # those who write dots put the day first
            its = {form: each for form, each in its.items() if form.startswith("%d")} or its
        meanings = {each for form, each in its.items() if form in shown} or set(its.values())
        if len(meanings) > 1 or re.match(r"([0-9]{2}-){2}[0-9]{2}(?![0-9])", text):
            help = "write the date as year-month-day, as in `2026-01-14`"
            raise UnreadableTime(text, "has a date that can be read in two ways", help)
        start = meanings.pop()
        if isinstance(start, datetime) and start.year > _LAST_YEAR:
            raise UnreadableTime(text, "lies too far ahead")
        is_clock = isinstance(start, datetime) and start.date() <= _LAST_DATE_OF_A_CLOCK
        starts[text] = start.timetz() if isinstance(start, datetime) and is_clock else start
    return starts


def _refuse_spans(by_text: Mapping[str, Mapping[str, datetime | time]]) -> None:
    """`08:00-09:00` has the form of a time that is nine hours behind UTC."""
    behind = {
        text: (each, -offset - timedelta(hours=each.hour, minutes=each.minute))
        for text, its in by_text.items()
        for each in its.values()
        if (offset := each.utcoffset()) and offset < timedelta()
    }
    are_spans = all(timedelta() < length % _DAY <= _HOUR for _, length in behind.values())
    for text, (start, _) in behind.items():
        if are_spans or isinstance(start, time):
            help = "write only when the row begins: it holds until the action's next row"
            raise UnreadableTime(text, "has a start and an end", help)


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


@lru_cache(maxsize=1024)
def _dates(text: str) -> tuple[tuple[str, date], ...]:
    words, found = " ".join(re.split(r"[-./,\s]+", text)).strip(), []
    for form in _DATES:
        with suppress(ValueError):
            found.append((form, datetime.strptime(words, form).date()))
    return tuple(found)
