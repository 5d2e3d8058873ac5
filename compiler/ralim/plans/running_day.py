"""An agreed plan fitted to a day: the times and cases of its past, its guests and its orders."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from datetime import datetime, timedelta
from itertools import pairwise

from ralim.base.diagnostics import Diagnostic, InputError, Span, did_you_mean, error, warning
from ralim.data.agreement import Agreement, Order
from ralim.data.case import Action, Case, with_absent
from ralim.data.day import HOUR, Day, DayPlan
from ralim.plans.given import GivenPlan
from ralim.plans.past_cases import case_before, stand_ins
from ralim.plans.ranges import range_fault
from ralim.plans.written import GivenUse, WrittenPlan, plan_of

# A plan whose times lie further apart is for another day, or has a slip in a date.
_LONGEST_GAP = timedelta(days=7)


class Fitter:
    def __init__(
        self,
        given: GivenPlan,
        now: datetime,
        day: Day,
        past_cases: Mapping[datetime, Case],
        gone: Sequence[Action],
    ) -> None:
        self._given, self._now, self._day = given, now, day
        self._shown, self._start = given.clock.shown, given.clock.start
        self.warnings: list[Diagnostic] = list(given.warnings)
        earlier = {t: case for t, case in past_cases.items() if case.instants == day.instants}
        self._cases = earlier | dict(day.items())
        self._cases[self._start] = _hosting(day[self._start], gone)
        self._known = Day(self._cases, day.source) if earlier else day

    def running_day(self) -> Day:
        day, given, start = self._day, self._given, self._start
        past, future = self._past_times(), [time for time in day if time >= start]
        times = [*past, *filter(given.reaches, future)]
        self._warn_of_reach(past, future)
        written = {time: given.at(time).read(None) for time in times}
        uses = {time: self._fitted(time, written[time]) for time in times}
        guests = self._guests(uses)
        known = {*self._filled(start).actions_by_id, *(guest.id for guest in guests)}
        uses = {time: list(_of_known(its, known, day)) for time, its in uses.items()}
        cases = {time: self._cases[time] for time in future}
        cases[start] = later = _hosting(cases[start], guests)
        actions = {a.id: a for a in (*self._filled(start).actions, *guests)}
        for time in reversed(past):
            made = [(actions[u.move.action], u) for u in _preventive(uses[time], later)]
            if time in self._cases:
                later = _having(self._cases[time], [action for action, _ in made])
            else:
                self._warn_of_unknown_starts(made, written[time])
                later = case_before(later, made, written[time].starts)
            cases[time] = later
        for time in (time for time in times if time >= start):
            self.warnings += obstacles(uses[time], cases[time], f" at {self._shown(time)}")
        whole = Day(cases, day.source, day.given_end)
        self.warnings += (each for each in whole.warnings if each not in day.warnings)
        plan = DayPlan({time: plan_of(its) for time, its in uses.items()})
        orders = [order for time, its in uses.items() for order in orders_of(time, its)]
        return whole.from_now(Agreement(plan, start, self._now, orders, given.source))

    def _past_times(self) -> list[datetime]:
        """Return the times before the first to plan. A gap among them gets times with no use."""
        given, start = self._given, self._start
        times = sorted({time for time in (*given.times, *given.clock.times) if time < start})
        steps = {later - earlier for earlier, later in pairwise([*times, start])}
        # A table or a `DayPlan` may leave out a time with no use. Even steps show that none did.
        lists_all = not given.rows or given.is_ralims_own or (len(steps) == 1 and times[1:])
        own = set(given.clock.times)
        step = min((b - a for a, b in pairwise(given.clock.times)), default=None)
        step = step or min((b - a for a, b in pairwise(given.times)), default=HOUR)
        missing: list[datetime] = []
        for earlier, later in pairwise([*times, start]):
            if later - earlier > _LONGEST_GAP and earlier not in own:
                message = f"this plan has the time {self._shown(earlier)}, long before the day"
                fault = error("bad-plan", message, given.source, "is it the plan of this day?")
                raise InputError(given.rows.get(earlier, replace)(fault))
            if (given.reaches(later) and lists_all) or {earlier, later} <= own:
                continue
            gap = later - earlier
            # The plan's last time lasts as long as the one before it.
            lasts = earlier - times[-2] if later == start and times[1:] and lists_all else step
            if gap > lasts and not (gap - lasts) % step:
                missing += (earlier + lasts + n * step for n in range((gap - lasts) // step))
        if lacking := [time for time in missing if given.reaches(time)]:
            message = f"the plan has no row for {self._listed(lacking)}, so no action was used then"
            self.warnings.append(warning("time-gap", message, given.source))
        return sorted([*times, *missing])

    def _warn_of_reach(self, past: Sequence[datetime], future: Sequence[datetime]) -> None:
        given, found = self._given, self.warnings
        if unreached := [time for time in past if not given.reaches(time)]:
            what = "the agreed plan does not reach" if given.parts else "no agreed plan tells of"
            message = f"{what} {self._listed(unreached)}, so no action was used then"
            found.append(warning("time-gap", message, given.source))
        if early := [time for time in past if time >= self._now]:
            message = f"the day lacks {self._listed(early)}, where the agreed plan stands as it is"
            found.append(warning("time-gap", message, given.source))
        if late := [time for time in given.times if time > future[-1]]:
            message = (
                f"the agreed plan goes on after the day, and is left out at {self._listed(late)}"
            )
            if late == given.times:
                message = (
                    f"this plan is for later times than the day's, from {self._shown(late[0])}"
                )
                raise InputError(error("bad-plan", message, given.source))
            found.append(
                given.rows.get(late[0], replace)(warning("left-out", message, given.source))
            )

    def _filled(self, time: datetime) -> Case:
        """Return a case with every known action: the time's own, or else the first to plan."""
        known = self._known
        return known.filled[known.times.index(time if time in known else self._start)]

    def _fitted(self, time: datetime, written: WrittenPlan) -> list[GivenUse]:
        """An unknown name is an error in a table. A result may be for CRACs that have changed."""
        self.warnings += written.warnings
        case = self._filled(time)
        uses = written.fitted(case, is_own=written.is_typed and time in self._cases)
        for move, _, _, placed in uses:
            if move.state.contingency is None and move.state != case.preventive:
                message = (
                    f"`{move.action}` is used in `{move.state}`, which is no state of the CRAC"
                )
                help = "every instant but the preventive one needs a contingency"
                raise InputError(placed(error("bad-plan", message, help=help)))
        return uses

    def _guests(self, uses: Mapping[datetime, Sequence[GivenUse]]) -> list[Action]:
        case = self._filled(self._start)
        unknown = [
            use
            for its in uses.values()
            for use in _preventive(its, case)
            if use.move.action not in case.actions_by_id
        ]
        guests = list(stand_ins(unknown))
        for guest in guests:
            message = (
                f"no CRAC of the day has `{guest.id}`, which the agreed plan uses; it counts as an "
                f"action of the kind {guest.kind} with no TSO"
            )
            help = did_you_mean(guest.id, case.actions_by_id)
            first = next(use for use in unknown if use.move.action == guest.id)
            self.warnings.append(first.placed(warning("unmatched-name", message, help=help)))
        return guests

    def _warn_of_unknown_starts(
        self, made: Sequence[tuple[Action, GivenUse]], written: WrittenPlan
    ) -> None:
        for action, use in made:
            if action.is_range and action.id not in written.starts and self._given.source:
                message = (
                    f"`{action.id}` has no `initial` at a past time with no network, so it is "
                    "taken to start where it does at the next time"
                )
                self.warnings.append(use.placed(warning("needs-network", message)))

    def _listed(self, times: Sequence[datetime]) -> str:
        return self._shown(times[0]) + f" and {len(times) - 1} more" * (len(times) > 1)


def _preventive(uses: Sequence[GivenUse], case: Case) -> list[GivenUse]:
    return [use for use in uses if use.move.state == case.preventive and use.status != "rejected"]


def _of_known(uses: Sequence[GivenUse], ids: Collection[str], day: Day) -> Iterator[GivenUse]:
    """What is left out counts towards nothing: it is curative or rejected, and in no CRAC."""
    instants = day.cases[0].instant_kinds
    return (use for use in uses if use.move.action in ids and use.move.state.instant in instants)


def _hosting(case: Case, guests: Sequence[Action]) -> Case:
    absent = {action.id: action for action in (*guests, *case._absent)}
    return with_absent(case, list(absent.values())) if guests else case


def _having(case: Case, used: Sequence[Action]) -> Case:
    """Return a past case with the actions that were used although its CRAC lacks them."""
    placed = {action.id: action for action in case._absent}
    lacking = {a.id: placed.pop(a.id, a) for a in used if a.id not in case.actions_by_id}
    if not lacking:
        return case
    usable = [replace(action, available=()) for action in lacking.values()]
    return with_absent(replace(case, actions=[*case.actions, *usable]), list(placed.values()))


def orders_of(time: datetime, uses: Sequence[GivenUse]) -> Iterator[Order]:
    for use in uses:
        if use.status != "agreed":
            place = use.placed(warning("", "")).at
            yield Order(time, use.move, use.status, place if isinstance(place, Span) else None)


def obstacles(uses: Sequence[GivenUse], case: Case, when: str) -> Iterator[Diagnostic]:
    """Warn of each agreed preventive use that the CRAC no longer allows. An order is an error."""
    for move, status, _, placed in uses:
        action, is_ordered = case.actions_by_id.get(move.action), status == "ordered"
        if not (is_ordered or (status == "agreed" and move.state == case.preventive)):
            continue
        if action is None or move.state not in case.states:
            code, fault = "not-available", "is not in the CRAC"
        elif action._is_in_place and move.state == case.preventive:
            continue
        elif not case.is_available(action, move.state):
            code, fault = "not-available", f"has no usage rule in {move.state}"
        elif outside := range_fault(action, move):
            code, fault = "out-of-range", outside
        else:
            continue
        message = f"the {status} `{move.action}`{when} {fault}"
        if is_ordered:
            help = "empty its `status`, so that it may be amended"
            raise InputError(placed(error("bad-plan", message, case.source, help)))
        yield placed(warning(code, f"{message}, so it cannot stand", case.source))
