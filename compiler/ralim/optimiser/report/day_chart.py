"""The day at a glance: the margins, and a band for each action. Places are in percent.

It is drawn with boxes and text of the page itself, so that it stays legible on a narrow screen.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from datetime import datetime
from itertools import accumulate, groupby
from typing import NamedTuple

from ralim.optimiser.problem.problem import Shift
from ralim.optimiser.result.move_words import labelled, position_text, redispatch_text
from ralim.optimiser.result.past import amendments_of, as_a_whole
from ralim.optimiser.result.result import Result, TimeSolution
from ralim.optimiser.result.time_words import span, time_labels
from ralim.optimiser.result.timeline import amendment_rows, names_of, preventive_shifts

_MOST_TICKS = 6
# The share of the chart's height that stays free above and below the margins.
_PADDING = 0.06


class Block(NamedTuple):
    left: float
    width: float
    text: str
    title: str
    is_preventive: bool = True

    @property
    def figure(self) -> str:
        """The text as a bare number, which fits a narrow block. Redispatch gets a sign."""
        *words, last = self.text.split() or [""]
        if last in ("up", "down"):
            return f"{'+' if last == 'up' else '-'}{float(words[0]):.0f}"
        return words[0] if last == "MW" else last


class Band(NamedTuple):
    action: str
    blocks: list[Block]
    amendments: list[Block]


class DayChart:
    def __init__(self, result: Result) -> None:
        self._amendments = list(zip(amendments_of(result), amendment_rows(result), strict=True))
        self._result = result = as_a_whole(result)
        day = result.day
        self._labels = time_labels(day)
        ends = list(accumulate((length.total_seconds() for length in day.lengths), initial=0.0))
        edges = [round(100 * end / ends[-1], 3) for end in ends]
        self._left = dict(zip(day.times, edges, strict=False))
        self._right = dict(zip(day.times, edges[1:], strict=True))
        margins = [m for time in result.times for m in (time.initial_margin, time.worst_margin)]
        known = [0.0, *(margin for margin in margins if margin is not None)]
        self._low, self._high = min(known), max(known)

    def height_of(self, margin: float) -> float:
        """Return how far a margin is from the top."""
        share = (self._high - margin) / (self._high - self._low or 1.0)
        return round(100 * (_PADDING + (1 - 2 * _PADDING) * share), 2)

    @property
    def levels(self) -> list[tuple[float, float]]:
        """Round margins to label the scale with, and their heights. Zero is always one."""
        rough = (self._high - self._low or 1.0) / 4
        power = 10 ** math.floor(math.log10(rough))
        step = next(power * factor for factor in (1, 2, 5, 10) if power * factor >= rough)
        numbers = range(math.ceil(self._low / step), math.floor(self._high / step) + 1)
        return [(number * step, self.height_of(number * step)) for number in numbers]

    def line(self, with_plan: bool) -> str:
        """Return the margins as an SVG path of steps. It has a gap where a time has none."""
        parts, is_drawing = [], False
        for time in self._result.times:
            if (margin := time.worst_margin if with_plan else time.initial_margin) is not None:
                start = "L" if is_drawing else "M"
                place = f"{self._left[time.time]} {self.height_of(margin)}"
                parts.append(f"{start}{place}H{self._right[time.time]}")
            is_drawing = margin is not None
        return "".join(parts)

    @property
    def alarms(self) -> list[Block]:
        """The times that the plan leaves overloaded, or whose load flows fail."""
        return [
            self._block(
                [time.time], "", "a load flow fails" if time.failed_states else "overloaded"
            )
            for time in self._result.times
            if time.failed_states or time.overload
        ]

    @property
    def past(self) -> Block | None:
        times = [time.time for time in self._result.times if time.past]
        return self._block(times, "", "past") if times else None

    @property
    def ticks(self) -> list[tuple[float, str]]:
        day, labels = self._result.day, self._labels
        return [(self._left[t], labels[t]) for t in day.times[:: math.ceil(len(day) / _MOST_TICKS)]]

    @property
    def bands(self) -> list[Band]:
        """The actions that are used before a contingency come first."""
        uses = [_uses(time) for time in self._result.times]
        ids = sorted({id for each in uses for id in each} | {a.action for a, _ in self._amendments})
        names = names_of(self._result)
        bands = [
            Band(
                labelled(id, names.get(id)),
                list(self._blocks([each.get(id) for each in uses])),
                list(self._marks(id)),
            )
            for id in ids
        ]
        return sorted(bands, key=lambda band: not any(each.is_preventive for each in band.blocks))

    def _marks(self, id: str) -> Iterator[Block]:
        for amendment, (*_, agreed, planned) in self._amendments:
            if amendment.action == id and amendment.time:
                yield self._block([amendment.time], "", f"{planned}, amended from {agreed}")

    def _blocks(self, uses: Sequence[tuple[str, bool] | None]) -> Iterator[Block]:
        for use, run in groupby(zip(uses, self._result.day, strict=True), lambda pair: pair[0]):
            if use is not None:
                text, is_preventive = use
                what = (
                    (text or "applied") if is_preventive else f"{text} after a contingency".strip()
                )
                block = self._block([time for _, time in run], text, what)
                yield block._replace(is_preventive=is_preventive)

    def _block(self, times: Sequence[datetime], text: str, what: str) -> Block:
        left, right = self._left[times[0]], self._right[times[-1]]
        return Block(left, round(right - left, 3), text, f"{span(self._labels, times)}: {what}")


def _uses(time: TimeSolution) -> dict[str, tuple[str, bool]]:
    """Return each action in use: its position if it has just one, and whether it is preventive."""
    later: dict[str, set[str]] = {}
    for shift in time.shifts:
        later.setdefault(shift.action.id, set()).add(_position(shift))
    return {id: ("" if len(its) > 1 else min(its), False) for id, its in later.items()} | {
        id: (_position(shift), True) for id, shift in preventive_shifts(time).items()
    }


def _position(shift: Shift) -> str:
    if shift.action.kind == "injection":
        return redispatch_text(shift.action, shift.end)
    return position_text(shift.action, shift.end) if shift.action.is_range else ""
