"""A day: a case for each of its times, and a plan for each."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from copy import copy
from dataclasses import replace
from datetime import datetime, timedelta, tzinfo
from functools import cached_property
from itertools import islice, pairwise
from operator import attrgetter
from typing import Any, NamedTuple, TypeVar, cast

from ralim.base import cells
from ralim.base.diagnostics import Diagnostic, InputError, error, warning
from ralim.data.agreement import Agreement
from ralim.data.case import (
    FIELD_NAMES,
    USUAL_INSTANTS,
    Action,
    Case,
    Instant,
    State,
    actions_of,
    as_time_of_a_day,
    dated,
    stamped,
    varied,
    with_absent,
)
from ralim.data.data_frames import action_arguments, take_starts
from ralim.data.plan import NO_MOVES, Move, Plan
from ralim.data.schedule import Schedule, Start

T = TypeVar("T")
C = TypeVar("C", bound="Case | Day")

HOUR = timedelta(hours=1)
WEEKDAY_NAMES = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")
_NO_TIME = datetime(2000, 1, 1)
_TRAITS = attrgetter("tso", "group", "element", "attributes", "_time")
#: What a day has one of for each time.
_BY_TIME = (
    "times",
    "labels",
    "clocks",
    "stamps",
    "cases",
    "lengths",
    "actions",
    "placed",
    "filled",
)


class TimedPair(NamedTuple):
    """An action in a state, at one time of a day."""

    time: datetime
    action: str
    state: State


def time_text(time: datetime) -> str:
    """A time for people: `2026-01-14 20:00`, with its offset if it has one."""
    return time.isoformat(" ", "seconds" if time.second else "minutes")


def on_clock(time: datetime, zone: tzinfo | None) -> datetime:
    """Return a time as a zone's clock shows it. One with no offset is on that clock already."""
    return cells.moment(time.astimezone(zone)) if zone and time.tzinfo else time


class Day(Mapping[datetime, Case]):
    """A case for each time, in the order of the times. It may be longer or shorter than 24 hours.

    A time lasts until the next, and the last until `end`, or else as long as the one before it.
    The clock and the date are those of each time's own timestamp, unless the rules name a zone.
    """

    # A day is known by its identity, as a case is, so that its tables are made once.
    __eq__ = object.__eq__
    __hash__ = object.__hash__
    #: True for a case that `as_day` has wrapped. Its results have no times.
    is_one_case = False
    #: Of a day that `from_now` has made: the agreed plan, and how many times are past.
    _agreement: Agreement | None = None
    _elapsed = 0
    _whole: Day | None = None

    def __init__(
        self,
        cases: Mapping[Any, Case] | Iterable[tuple[Any, Case]],
        source: str | None = None,
        end: Any = None,
    ) -> None:
        #: The folder that it was read from, for messages.
        self.source = source
        self._cases = _by_time(cases, Case, "bad-case", source)
        if not self.is_one_case:
            self._cases = {time: as_time_of_a_day(case) for time, case in self._cases.items()}
        if not self._cases:
            raise InputError(error("bad-case", "a day needs one time or more", source))
        self.times = tuple(self._cases)
        #: Each time as results and labels name it. A case alone has no time to name.
        self.labels: tuple[datetime | None, ...] = self.times
        #: Each time as `during` and `per day` read it. A case alone may have no timestamp.
        self.clocks: tuple[datetime | None, ...] = self.times
        #: The times as they were given, in whatever zone they are shown.
        self.stamps = self.times
        self.cases = tuple(self._cases.values())
        self._end = None if end is None else self._checked_end(end)
        steps = [later - earlier for earlier, later in pairwise(self.times)]
        usual = steps[-1] if steps else HOUR
        self.lengths = (*steps, self._end - self.times[-1] if self._end else usual)
        #: True where the steps differ, and nothing tells how long the last time lasts.
        self.has_guessed_end = end is None and len(set(steps)) > 1
        self.instants = self.cases[0].instants
        for time, case in self._cases.items():
            if case.instants != self.instants:
                message = (
                    f"the instants at {time_text(time)} differ from those at "
                    f"{time_text(self.times[0])}"
                )
                help = "give every time the same instants, in the same order"
                raise InputError(error("bad-case", message, case.source or source, help))
        self._check_kinds()

    @classmethod
    def from_frame(
        cls,
        frame: Any,
        contingencies: Iterable[str] = (),
        instants: Iterable[Instant | str] = USUAL_INSTANTS,
        times: Iterable[Any] | None = None,
    ) -> Day:
        """Make a day from a DataFrame that is as for `Case.from_frame`, with a column `time`.

        A row holds from its time until its action's next row. The day's `times` are by default
        those of the rows.
        """
        bare = Case((), contingencies, instants)  # type: ignore[arg-type]
        rows = action_arguments(frame, FIELD_NAMES)
        starts = take_starts(rows)
        by_id: dict[str, dict[Start, Action]] = {}
        for action, start in zip(actions_of(rows, bare), starts, strict=True):
            by_id.setdefault(action.id, {})[start] = action
        if times is None:
            times = {start for start in starts if start}
            if not times or not all(isinstance(start, datetime) for start in times):
                message, help = "`frame` has times with no date", "give the day's `times`"
                raise InputError(error("bad-case", message, help=help))
        schedules = [Schedule(each) for each in by_id.values()]
        return cls(
            (time, replace(bare, actions=[*filter(None, (each.at(time) for each in schedules))]))
            for time in cls([(time, bare) for time in times])
        )

    def _checked_end(self, given: Any) -> datetime:
        last = self.times[-1]
        try:
            end = cells.moment(given)
        except cells.Unreadable as reason:
            raise InputError(error("bad-case", f"`end` {reason}", self.source)) from None
        if (end.tzinfo is None) != (last.tzinfo is None):
            message = "`end` has an offset from UTC if the times have one, and else none"
        elif end <= last:
            message = f"`end` must come after the last time, {time_text(last)}"
        else:
            return end
        raise InputError(error("bad-case", message, self.source))

    def in_zone(self, zone: tzinfo | None) -> Day:
        """Return the same day, with its times as that zone's clocks show them."""
        if zone is None:
            return self
        if self._agreement:
            return self.whole.in_zone(zone).from_now(self._agreement)
        day = Day(
            {on_clock(time, zone): case for time, case in self.items()}, self.source, self._end
        )
        day.stamps = self.stamps
        return day

    def from_now(self, agreement: Agreement) -> Day:
        """Return the times that are still to be planned, with the earlier ones as their past."""
        elapsed, rest = self.times.index(agreement.start), copy(self)
        own = {name: getattr(self, name)[elapsed:] for name in _BY_TIME}
        own |= {"outlines": self.outlines, "contingencies": self.contingencies}
        own |= {"_agreement": agreement, "_elapsed": elapsed, "_whole": self}
        vars(rest).update(own, _cases=dict(zip(own["times"], own["cases"], strict=True)))
        for stale in ("dated", "warnings"):
            vars(rest).pop(stale, None)
        return rest

    @property
    def agreement(self) -> Agreement | None:
        return self._agreement

    @property
    def elapsed(self) -> int:
        """How many times `whole` has before this day's first."""
        return self._elapsed

    @property
    def whole(self) -> Day:
        """The past and this day's own times, as one day with nothing agreed."""
        return self if self._whole is None else self._whole

    @property
    def given_end(self) -> datetime | None:
        return self._end

    @cached_property
    def dated(self) -> Day:
        """The same day, in which each action knows its time, as a table by the hour needs."""
        if self.is_one_case:
            case = _with_dated_actions(self.cases[0], self.clocks[0])
            return as_day(under_agreement(case, self._agreement))
        if self._agreement:
            return self.whole.dated.from_now(self._agreement)
        cases = {time: _with_dated_actions(case, time) for time, case in self.items()}
        day = Day(cases, self.source, self._end)
        # An action that a time lacks is read at that time too, since it may stop then.
        day.actions = tuple(
            tuple(each if each._time == time else dated(each, time) for each in actions)
            for time, actions in zip(day.times, day.actions, strict=True)
        )
        return day

    @property
    def unwrapped(self) -> Case | Day:
        """The reverse of `as_day`: what the user gave."""
        return self.cases[0] if self.is_one_case else self

    def unwrap(self, plan: DayPlan) -> Plan | DayPlan:
        """Return the kind of plan that goes with `unwrapped`."""
        return plan.at(self.times[0]) if self.is_one_case else plan

    def _check_kinds(self) -> None:
        kinds: dict[str, str] = {}
        for time, case in self._cases.items():
            for action in case.actions:
                if kinds.setdefault(action.id, action.kind) != action.kind:
                    message = (
                        f"`{action.id}` is of the kind {action.kind} at {time_text(time)}, and was "
                        f"of the kind {kinds[action.id]} before"
                    )
                    help = "actions are matched by id, so give one of the two another id"
                    raise InputError(error("bad-case", message, case.source or self.source, help))

    def __getitem__(self, time: Any) -> Case:
        return self._cases[_key(time)]

    def __iter__(self) -> Iterator[datetime]:
        return iter(self.times)

    def __len__(self) -> int:
        return len(self.times)

    def __repr__(self) -> str:
        first, last = map(time_text, (self.times[0], self.times[-1]))
        return f"<Day of {len(self)} times, from {first} to {last}>"

    @property
    def preventive(self) -> State:
        return self.cases[0].preventive

    @cached_property
    def contingencies(self) -> tuple[str, ...]:
        """Those of any time."""
        return tuple(dict.fromkeys(id for case in self.cases for id in case.contingencies))

    @cached_property
    def actions(self) -> tuple[Sequence[Action], ...]:
        """For each time, the actions of the whole day in one order.

        One that a time lacks is there as it last was or, failing that, as it will first be. Where
        it stands is known only if it is `placed`.
        """
        ids = [action.id for action in self.cases[0].actions]
        if self.is_one_case or all(
            [action.id for action in case.actions] == ids and not case._absent
            for case in self.cases
        ):
            return tuple(case.actions for case in self.cases)
        latest: dict[str, Action] = {}
        for case in self.cases:
            latest = {**latest, **case.actions_by_id, **latest}
        for action in (action for case in self.cases for action in case._absent):
            latest.setdefault(action.id, action)  # only an agreed plan has it
        by_time = []
        for case in self.cases:
            latest.update(case.actions_by_id)
            placed = {action.id: action for action in (*case._absent, *case.actions)}
            by_time.append(tuple(placed.get(id) or _unplaced(each) for id, each in latest.items()))
        return tuple(by_time)

    @cached_property
    def placed(self) -> tuple[frozenset[str], ...]:
        """For each time, the actions whose position its CRAC or its network tells."""
        return tuple(
            frozenset(action.id for action in (*case.actions, *case._absent)) for case in self.cases
        )

    @cached_property
    def filled(self) -> tuple[Case, ...]:
        """For each time, a case with those `actions`."""
        return tuple(
            case if len(case.actions) == len(actions) else self._case_of(actions)
            for case, actions in zip(self.cases, self.actions, strict=True)
        )

    def _case_of(self, actions: Sequence[Action]) -> Case:
        return Case(actions, self.contingencies, self.instants, self.source)

    @cached_property
    def outlines(self) -> tuple[Case, ...]:
        """Cases that each have all the day's actions and contingencies.

        There is one, unless what rules can tell of an action differs from time to time.
        """
        distinct: list[Sequence[Action]] = []
        seen: list[object] = []
        for actions in self.actions:
            if (traits := list(map(_TRAITS, actions))) not in seen:
                seen.append(traits)
                distinct.append(actions)
        return tuple(map(self._case_of, distinct))

    @cached_property
    def warnings(self) -> tuple[Diagnostic, ...]:
        return (*self._gaps(), *islice(self._mixed_clocks(), 1))

    def _gaps(self) -> Iterator[Diagnostic]:
        """A gap is a step that is longer than the day's most usual one."""
        counts = Counter(self.lengths[:-1])
        usual = min(counts, key=lambda step: (-counts[step], step), default=HOUR)
        for earlier, later in pairwise(self.times):
            if later - earlier > usual:
                message = (
                    f"there is no time between {time_text(earlier)} and {time_text(later)}, so the "
                    f"first of them lasts {(later - earlier) / HOUR:g} h and not {usual / HOUR:g} h"
                )
                help = "add the missing times, or ignore this if the steps are meant to differ"
                yield warning("time-gap", message, self.source, help)

    def _mixed_clocks(self) -> Iterator[Diagnostic]:
        """Summer time moves a clock by an hour at most, and not twice in a week."""
        last_move = None
        for earlier, later in pairwise(self.times):
            on_the_clock = later.replace(tzinfo=None) - earlier.replace(tzinfo=None)
            if move := abs(on_the_clock - (later - earlier)):
                if move > HOUR or (last_move and later - last_move < timedelta(weeks=1)):
                    message = (
                        f"{time_text(earlier)} and {time_text(later)} are in different time zones, "
                        "and `during` and `per day` read each on its own clock"
                    )
                    help = 'name one zone in the rules, as in `timezone "Europe/Brussels"`'
                    yield warning("mixed-clocks", message, self.source, help)
                last_move = later


class _OneTime(Day):
    """A case alone, as the day of one time, an hour long, that it is inside the package."""

    is_one_case = True

    def __init__(self, case: Case) -> None:
        super().__init__({case.time or _NO_TIME: case}, case.source)
        self.labels, self.clocks = (None,), (case.time,)
        self.outlines = (case,)
        self._agreement = vars(case).get("_agreement")

    def in_zone(self, zone: tzinfo | None) -> Day:
        return self


def as_day(case: Case | Day) -> Day:
    """Wrap what a user gives. A case keeps its day, so that the tables of both are made once."""
    if isinstance(case, Day):
        return case
    day = vars(case).get("_day")
    if day is None or day.cases[0] is not case:  # a copy of a case has its original's
        day = vars(case)["_day"] = _OneTime(case)
    return day


def under_agreement(case: Case, agreement: Agreement | None) -> Case:
    """Return the case alone with an agreed plan, which `as_day` passes on to its day."""
    agree_in_place(agreed := copy(case), agreement)
    return agreed


def agree_in_place(case: Case, agreement: Agreement | None) -> None:
    """The same for a case that much else already holds."""
    vars(case)["_agreement"] = agreement
    vars(case).pop("_day", None)


def _with_dated_actions(case: Case, time: datetime | None) -> Case:
    actions = [dated(action, time) for action in case.actions]
    return with_absent(stamped(replace(case, actions=actions), case.time), case._absent)


def _unplaced(action: Action) -> Action:
    return varied(action, _is_in_place=False) if action._is_in_place else action


class DayPlan(Mapping[datetime, Plan]):
    """A plan for each time of a day. A time that is not listed has no move."""

    #: The day of a plan that ralim has made. When the plan is agreed, it tells of the past.
    _made_for: Day | None = None

    def __init__(self, plans: Mapping[Any, Plan] | Iterable[tuple[Any, Plan]] = ()) -> None:
        self._plans = _by_time(plans, Plan, "bad-plan", None)

    def __getitem__(self, time: Any) -> Plan:
        return self._plans[_key(time)]

    def __iter__(self) -> Iterator[datetime]:
        return iter(self._plans)

    def __len__(self) -> int:
        return len(self._plans)

    def __repr__(self) -> str:
        return f"DayPlan({self._plans!r})"

    def __add__(self, other: DayPlan) -> DayPlan:
        return DayPlan({time: self.at(time) + other.at(time) for time in {*self, *other}})

    def at(self, time: Any) -> Plan:
        return self.get(time, NO_MOVES)

    def as_json(self) -> list[dict[str, Any]]:
        return [
            {"time": time.isoformat(), **move.as_json()}
            for time, plan in self._plans.items()
            for move in plan
        ]

    def to_frame(self) -> Any:
        """Return a pandas DataFrame with one row for each move, and its `time` first."""
        frame = Plan([move for plan in self._plans.values() for move in plan]).to_frame()
        frame.insert(0, "time", [time for time, plan in self._plans.items() for _ in plan])
        return frame


def plans_of(day: Day, plan: DayPlan | Plan) -> list[Plan]:
    """The plan of each of the day's times, in their order."""
    if isinstance(plan, Plan):
        if plan:
            message = "a day needs a plan for each time, and this is the plan of one time"
            raise InputError(error("bad-plan", message, help="give `DayPlan({time: plan})`"))
        return [NO_MOVES] * len(day)
    if strays := [time for time in plan if time not in day.whole]:
        message = f"the plan has the time {time_text(strays[0])}, which the day lacks"
        raise InputError(error("bad-plan", message, day.source))
    return [plan.at(time) for time in day.times]


def in_zone(case: C, zone: tzinfo | None) -> C:
    return cast(C, case.in_zone(zone)) if isinstance(case, Day) else case


def outlines(case: Case | Day) -> Sequence[Case]:
    return case.outlines if isinstance(case, Day) else (case,)


def moments(case: Case | Day, plan: Plan | DayPlan) -> list[tuple[datetime | None, Case, Plan]]:
    """Each time with its case and its plan. One case alone has no time to tell."""
    if isinstance(case, Day):
        return list(zip(case.times, case.cases, plans_of(case, plan), strict=True))
    if isinstance(plan, DayPlan):
        message = "this is the plan of a day, and the case is that of one time"
        raise InputError(error("bad-plan", message, help="give the `Day`, or one time's `Plan`"))
    return [(None, case, plan)]


def timed_moves(plan: Plan | DayPlan) -> list[tuple[datetime | None, Move]]:
    if isinstance(plan, Plan):
        return [(None, move) for move in plan]
    return [(time, move) for time, each in plan.items() for move in each]


def plan_from(
    case: Case | Day, moves: Iterable[tuple[datetime | None, Move]] = ()
) -> Plan | DayPlan:
    """The reverse of `timed_moves`: the kind of plan that goes with the case."""
    if isinstance(case, Case):
        return Plan([move for _, move in moves])
    by_time: dict[datetime | None, list[Move]] = {}
    for time, move in moves:
        by_time.setdefault(time, []).append(move)
    return DayPlan({time: Plan(each) for time, each in by_time.items()})


def _key(time: Any) -> datetime:
    try:
        return cells.moment(time)
    except cells.Unreadable:
        raise KeyError(time) from None


def _by_time(given: Any, kind: type[T], code: str, source: str | None) -> dict[datetime, T]:
    """Return the entries of a mapping, or of a list of pairs, in the order of their times."""

    def fault(message: str, help: str | None = None) -> InputError:
        return InputError(error(code, message, source, help))

    is_labelled = isinstance(given, Mapping) or cells.is_pandas(given, "Series")
    try:
        items = list(given.items()) if is_labelled else cells.listed(given)
    except cells.Unreadable:
        items = [given]
    if not all(isinstance(item, tuple | list) and len(item) == 2 for item in items):
        raise fault(f"a mapping from each time to its `{kind.__name__}` is needed")
    entries: dict[datetime, T] = {}
    for label, entry in items:
        try:
            time = cells.moment(label)
        except cells.Unreadable as reason:
            raise fault(f"a time {reason}") from None
        if not isinstance(entry, kind):
            raise fault(
                f"{time_text(time)} has no `{kind.__name__}`: it is {cells.described(entry)}"
            )
        if time in entries:
            raise fault(f"the time {time_text(time)} is there twice")
        entries[time] = entry
    if len({time.tzinfo is None for time in entries}) > 1:
        bare = next(time for time in entries if time.tzinfo is None)
        message = f"the time {time_text(bare)} has no offset from UTC, and others have one"
        raise fault(message, "give one to every time, or to none")
    return {time: entries[time] for time in sorted(entries)}
