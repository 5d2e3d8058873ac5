"""The one reader of a given plan, in whichever form it comes."""

from __future__ import annotations

import os
import zipfile
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime, tzinfo
from functools import cache, partial
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

from ralim.base.diagnostics import Diagnostic, InputError, error, warning
from ralim.base.files import PathLike, decode, read_bytes
from ralim.data.day import HOUR, DayPlan
from ralim.data.plan import Plan
from ralim.openrao.actions import Start
from ralim.openrao.day_results import DayResults
from ralim.openrao.json_file import MAX_JSON_SIZE, JsonFile
from ralim.openrao.result import NEWEST_RESULT
from ralim.plans.solve_json import is_solve_json, json_rows
from ralim.plans.table import PlanTable, is_table_name
from ralim.plans.times import DayClock, UnfitTime
from ralim.plans.written import GivenTime, GivenUse, RaoResultFile, WrittenPlan, WrittenRow

PlanLike = Plan | DayPlan | PathLike

_ANY_TIME = datetime(2000, 1, 1)


@dataclass(frozen=True)
class GivenPlan:
    """A plan with its own times, which may reach beyond the day at hand or fall short of it."""

    #: The file, for messages.
    source: str | None
    clock: DayClock
    #: A day's RaoResults are large, so each is read when it is asked for.
    parts: Mapping[datetime, Callable[[], GivenTime]]
    warnings: Sequence[Diagnostic] = ()
    #: Of a table: gives a finding about a time the place of that time's first row.
    rows: Mapping[datetime, Callable[[Diagnostic], Diagnostic]] = field(default_factory=dict)
    #: Of a day's results: the error for the day's times that have no file.
    lack: Diagnostic | None = None
    #: True for a `DayPlan` that ralim has made, and that so has all its times.
    is_ralims_own: bool = False

    @property
    def times(self) -> list[datetime]:
        """In their order. They compare with the day's times, and one that is the day's is it."""
        return sorted(self.parts)

    def reaches(self, time: datetime) -> bool:
        return bool(self.parts) and min(self.parts) <= time <= max(self.parts)

    def at(self, time: datetime) -> GivenTime:
        return self.parts.get(time, WrittenPlan)()

    def check_covers_day(self) -> list[Diagnostic]:
        """For a plan that is judged on the day: warn of the times that only one of the two has."""
        if self.lack:
            raise InputError(self.lack)
        own, shown = self.clock.times, self.clock.shown
        found = list(self.warnings)
        if strays := [time for time in self.times if time not in own]:
            self._check_leads_up(strays)
            message = (
                f"the plan's times that the day lacks are left out: {len(strays)}, "
                f"from {shown(strays[0])}"
            )
            help = "to count the earlier ones as the past, give `--now`" * (strays[0] < own[0])
            found.append(warning("left-out", message, self.source, help or None))
        if self.source and (unreached := [time for time in own if not self.reaches(time)]):
            more = f", nor {len(unreached) - 1} more" if unreached[1:] else ""
            message = (
                f"the plan does not reach {shown(unreached[0])}{more}, so it has no action then"
            )
            help = "if that is meant, give its first and its last time a row, even with no action"
            found.append(warning("time-gap", message, self.source, help))
        return found

    def _check_leads_up(self, strays: Sequence[datetime]) -> None:
        """A table may carry the hours before the day. Any other time of its own is a slip."""
        own, shown = self.clock.times, self.clock.shown
        steps = {later - earlier for earlier, later in pairwise(own)} or {HOUR}
        past = [time for time in strays if time < own[0]]
        slips = [time for time in strays if time > own[0]]
        slips += [one for one, other in pairwise([*past, own[0]]) if other - one not in steps]
        if self.rows and slips:
            message = f"the day has no time {shown(slips[0])}"
            help = " to ".join(dict.fromkeys((shown(own[0]), shown(own[-1]))))
            raise InputError(self.rows[slips[0]](error("bad-plan", message, help=f"it has {help}")))
        if len(strays) == len(self.parts):
            message = f"this plan is for other times than the day's, from {shown(strays[0])}"
            raise InputError(error("bad-plan", message, self.source))


def read_plan(
    plan: PlanLike,
    times: Sequence[datetime],
    zone: tzinfo | None = None,
    start: datetime | None = None,
) -> GivenPlan:
    """Read a plan for a day with these timestamps, which is planned from `start` on.

    `zone` is the `timezone` of the rules.
    """
    return _read(plan, DayClock(times, zone, start), is_of_a_day=True)


def read_one_time(
    plan: PlanLike, time: datetime | None, zone: tzinfo | None = None
) -> tuple[GivenTime, list[Diagnostic]]:
    """Read a plan for one case. Of a day's plan, the case's timestamp picks one time."""
    given = _read(plan, DayClock([time or _ANY_TIME], zone), is_of_a_day=False)
    if len(given.parts) <= 1 and (time is None or not given.parts):
        return given.at(next(iter(given.parts), _ANY_TIME)), list(given.warnings)
    if time is None:
        message = "this is the plan of a day, and the CRAC has no `timestamp` to tell its time"
        help = "give the day with `--day`, or one time's plan"
        raise InputError(error("bad-plan", message, given.source, help))
    if time not in given.parts:
        message = (
            f"the CRAC is for {given.clock.shown(time)}, and the plan has no such time: "
            f"it starts at {given.clock.shown(given.times[0])}"
        )
        fault = error("bad-plan", message, given.source, "one time alone needs no `time`")
        raise InputError(given.rows.get(given.times[0], replace)(fault))
    found = list(given.warnings)
    if len(given.parts) > 1:
        message = f"of the plan's {len(given.parts)} times, only {given.clock.shown(time)} is read"
        found.append(warning("left-out", message, given.source))
    return given.at(time), found


class PlanToJudge(NamedTuple):
    """What a plan says of each time of a day, or of a case alone."""

    times: Sequence[GivenTime]
    warnings: Sequence[Diagnostic]


def day_to_judge(given: GivenPlan) -> PlanToJudge:
    warnings = given.check_covers_day()
    return PlanToJudge(list(map(given.at, given.clock.times)), warnings)


def one_time_to_judge(plan: PlanLike, time: datetime | None, zone: tzinfo | None) -> PlanToJudge:
    given, warnings = read_one_time(plan, time, zone)
    return PlanToJudge([given], warnings)


def _read(plan: PlanLike, clock: DayClock, is_of_a_day: bool) -> GivenPlan:
    if isinstance(plan, Plan | DayPlan):
        return _of_objects(plan, clock)
    if not isinstance(plan, str | os.PathLike):
        message = f"a plan or its path is needed, and this is of the type {type(plan).__name__}"
        raise InputError(error("bad-call", message, help="check the order of the arguments"))
    name = os.fspath(plan)
    if _is_table(plan):
        table = PlanTable(plan)
        return replace(_of_rows(name, table.rows(), clock, True), warnings=table.warnings)
    if _is_folder_or_zip(plan) or (is_of_a_day and not _may_be_json(plan)):
        results = DayResults(name, clock.times, may_lack=True)
        if results.times or is_of_a_day:
            return _of_day_results(name, results, clock)
    file = JsonFile(plan)
    if is_solve_json(file):
        return _of_rows(name, json_rows(file), clock, False)
    file.expect("a RaoResult", NEWEST_RESULT)
    if len(clock.times) > 1:
        help = "a day's result is a folder or a zip, with a RaoResult for each time"
        raise InputError(error("wrong-file", "this is the result of one time", name, help))
    return GivenPlan(name, clock, {clock.times[0]: partial(RaoResultFile, file)})


def _is_table(path: PathLike) -> bool:
    """Excel saves a table with tabs as `.txt`, and so some people save JSON."""
    if Path(path).suffix.lower() == ".txt" and os.path.isfile(path):  # noqa: PTH113 - never raises
        return (
            not decode(read_bytes(path, MAX_JSON_SIZE), os.fspath(path))[0].lstrip().startswith("{")
        )
    return is_table_name(path)


def _is_folder_or_zip(path: PathLike) -> bool:
    suffix = Path(path).suffix.lower()
    if os.path.isfile(path):  # noqa: PTH113
        return suffix == ".zip" or (suffix != ".json" and zipfile.is_zipfile(path))
    return os.path.isdir(path)  # noqa: PTH112


def _may_be_json(path: PathLike) -> bool:
    return os.path.exists(path) or Path(path).suffix.lower() == ".json"  # noqa: PTH110


def _of_objects(plan: Plan | DayPlan, clock: DayClock) -> GivenPlan:
    if isinstance(plan, Plan) and plan and len(clock.times) > 1:
        message = "a day needs a plan for each time, and this is the plan of one time"
        raise InputError(error("bad-plan", message, help="give `DayPlan({time: plan})`"))
    plans = dict.fromkeys(clock.times, plan) if isinstance(plan, Plan) else plan
    try:
        parts = {
            clock.placed(time): partial(WrittenPlan, list(_uses_of(plan, time, its)))
            for time, its in plans.items()
        }
    except UnfitTime as fault:
        raise InputError(fault.diagnostic) from None
    is_own = isinstance(plan, DayPlan) and plan._made_for is not None
    return GivenPlan(None, clock, parts, rows=dict.fromkeys(parts, replace), is_ralims_own=is_own)


def _uses_of(plan: Plan | DayPlan, time: datetime, moves: Plan) -> Iterator[GivenUse]:
    """A plan that ralim has made remembers what was ordered and what was rejected."""
    day = plan._made_for if isinstance(plan, DayPlan) else None
    orders = day.agreement.orders if day and day.agreement else ()
    own = {(each.move.action, each.move.state): each for each in orders if each.time == time}
    for move in moves:
        order = own.pop((move.action, move.state), None)
        yield GivenUse(move, "ordered" if order and order.status == "ordered" else "agreed")
    yield from (
        GivenUse(each.move, each.status) for each in own.values() if each.status == "rejected"
    )


def _of_rows(name: str, rows: Iterable[WrittenRow], clock: DayClock, is_typed: bool) -> GivenPlan:
    time_of = cache(clock.time_of)
    uses: dict[datetime, list[GivenUse]] = {}
    first_rows: dict[datetime, Callable[[Diagnostic], Diagnostic]] = {}
    starts: dict[datetime, dict[str, Start]] = defaultdict(dict)
    for cell, use, placed, its_starts in rows:
        try:
            time = time_of(cell.text, cell.number)
        except UnfitTime as fault:
            raise InputError(placed(fault.diagnostic)) from None
        first_rows.setdefault(time, placed)
        starts[time] |= its_starts
        uses.setdefault(time, []).extend([use] if use else [])
    if not uses and len(clock.times) == 1:
        uses[clock.times[0]] = []
    parts = {
        time: partial(WrittenPlan, its, starts[time], is_typed=is_typed)
        for time, its in uses.items()
    }
    return GivenPlan(name, clock, parts, rows=first_rows if is_typed else {})


def _of_day_results(name: str, results: DayResults, clock: DayClock) -> GivenPlan:
    # The files are named by the clocks of the timestamps, whatever zone the rules have.
    stamps = DayClock(clock.times, None)
    parts = {stamps.placed(time): partial(_result_of, results, time) for time in results.times}
    given = GivenPlan(name, clock, parts, lack=results.lack(clock.times))
    if lack := results.lack(list(filter(given.reaches, clock.times)) if parts else clock.times):
        raise InputError(lack)
    return given


def _result_of(results: DayResults, time: datetime) -> GivenTime:
    return RaoResultFile(results.file(time))
