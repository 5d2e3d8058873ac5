"""Where and when a rule holds, and which states and times it counts together."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from datetime import date, datetime, time, timedelta, tzinfo
from typing import Literal, get_args

from ralim.data.case import INSTANT_KINDS, Instant, InstantKind
from ralim.data.day import on_clock
from ralim.ir.model.amounts import Amount
from ralim.ir.selectors import Like, Name, Names

DEFAULT_INSTANT_KINDS: tuple[InstantKind, ...] = ("preventive", "curative")

CalendarName = Literal["day", "week"]
CALENDAR_NAMES: tuple[CalendarName, ...] = get_args(CalendarName)


@dataclass(frozen=True)
class Contingencies:
    """The contingencies that match a name or a pattern or, if `negated`, all the others."""

    names: Names
    patterns: tuple[Like, ...]
    negated: bool

    def __iter__(self) -> Iterator[Name | Like]:
        return iter((*self.names, *self.patterns))

    def __contains__(self, id: str) -> bool:
        return (id in self.names or any(each.matches(id) for each in self.patterns)) != self.negated


@dataclass(frozen=True)
class Interval:
    """From `start` to just before `end`, by the clock of `zone` or else by a time's own.

    Two times of day stand for every date, and reach past midnight if the end comes first. With
    `weekdays` they stand for those dates only, and a night belongs to the date on which it starts.
    """

    start: datetime | time
    end: datetime | time
    zone: tzinfo | None = None
    #: Days in a row, of which Monday is 0.
    weekdays: tuple[int, ...] = ()

    def __contains__(self, moment: datetime) -> bool:
        start, end, moment = self.start, self.end, on_clock(moment, self.zone)
        if isinstance(start, datetime) and isinstance(end, datetime):
            return start <= moment.replace(tzinfo=None) < end
        assert isinstance(start, time) and isinstance(end, time)
        clock = moment.time()
        if self.weekdays and (moment.weekday() - (clock < start)) % 7 not in self.weekdays:
            return False
        return start <= clock < end if start < end else clock >= start or clock < end


@dataclass(frozen=True)
class Calendar:
    """The times of each date or week count together, by the clock of `zone` or by their own."""

    name: CalendarName = "day"
    zone: tzinfo | None = None

    def key(self, moment: datetime | None) -> date:
        """The first date of a time's period. A case with no timestamp has its own."""
        own = on_clock(moment, self.zone).date() if moment else date.min
        return own - timedelta(days=own.weekday()) if self.name == "week" else own

    def place(self, moments: Iterable[datetime]) -> str:
        """Name the periods of these times, as in `on 2026-01-14`."""
        keys = ", ".join(dict.fromkeys(str(self.key(moment)) for moment in moments))
        return f"in the week from {keys}" if self.name == "week" else f"on {keys}"


@dataclass(frozen=True)
class Scope:
    """The states that a rule covers, and what it counts there."""

    kinds: tuple[InstantKind, ...] = DEFAULT_INSTANT_KINDS
    instants: Names = field(default_factory=Names)
    #: None is every contingency. It does not bear on the preventive state, which has none.
    after: Names | Contingencies | None = None
    excepted: Names = field(default_factory=Names)
    #: None where the rule says neither `cumulative` nor `per_state`.
    cumulative: bool | None = None
    #: What follows `cumulative from`: a kind of instant, or an instant's name.
    start: InstantKind | Name | None = None
    #: The times that are covered and counted. An empty tuple stands for all times.
    during: tuple[Interval, ...] = ()
    #: The times that count together: those of each date or week, or of the last so many hours.
    period: Calendar | Amount | None = None

    def covers_time(self, moment: datetime | None) -> bool:
        """Binding has made sure that a rule with `during` meets no case without a timestamp."""
        if not self.during:
            return True
        return moment is not None and any(moment in each for each in self.during)

    @property
    def clocks(self) -> list[Interval | Calendar]:
        """The parts that read a clock or a date."""
        return [*self.during, *([self.period] if isinstance(self.period, Calendar) else ())]

    def start_position(self, instants: Sequence[Instant]) -> int:
        """The position of the instant that `from` names, or the end if there is none.

        A kind stands for its first instant or, in a case without one, for the next kind's.
        """
        if isinstance(self.start, Name):
            matches = [n for n, instant in enumerate(instants) if self.start.matches(instant.id)]
        else:
            kinds = INSTANT_KINDS[INSTANT_KINDS.index(self.start or "preventive") :]
            matches = [n for kind in kinds for n, each in enumerate(instants) if each.kind == kind]
        return matches[0] if matches else len(instants)

    def covered_instants(self, instants: Sequence[Instant]) -> list[str]:
        """The ids of the instants at which the rule holds, in their order."""
        first = self.start_position(instants) if self.start else 0
        return [id for id, kind in instants[first:] if kind in self.kinds or id in self.instants]

    def window(self, instants: Sequence[Instant], instant: str) -> list[str]:
        """The ids of the earlier instants that count with this one."""
        if not self.cumulative:
            return []
        position = [each.id for each in instants].index(instant)
        before = instants[:position]
        if self.start is None:
            is_curative = instants[position].kind == "curative"
            return [id for id, kind in before if kind == "curative" and is_curative]
        since = before[self.start_position(instants) :]
        return [id for id, kind in since if kind != "auto" or since[0].kind == "auto"]

    def covers_contingency(self, id: str | None) -> bool:
        return id is None or self.after is None or id in self.after
