"""An agreed plan and the time `now`, read and then put onto a day or a case."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime, tzinfo
from itertools import islice
from typing import Any, NamedTuple, TypeVar, cast

from ralim.base import cells
from ralim.base.diagnostics import Diagnostic, InputError, error, warning
from ralim.data.agreement import Agreement
from ralim.data.case import Action, Case
from ralim.data.day import Day, DayPlan, as_day, under_agreement
from ralim.openrao.couplings import pass_constraints_on
from ralim.openrao.day_folder import said_once
from ralim.plans.given import GivenPlan, PlanLike, read_one_time, read_plan
from ralim.plans.running_day import Fitter, obstacles, orders_of
from ralim.plans.times import DayClock, UnfitTime
from ralim.plans.written import WrittenPlan, plan_of

#: Gives a case alone its agreed plan, and the warnings about that.
AgreedForCase = Callable[[Case], tuple[Agreement | None, list[Diagnostic]]]
C = TypeVar("C", bound=Case | Day)


@dataclass(frozen=True)
class Agreed:
    """`--agreed` and `--now` for a day with certain times. No CRAC has been opened for them."""

    given: GivenPlan
    now: datetime
    #: The first time to plan.
    start: datetime
    #: The cases of past times, beside those of the day that it is put onto.
    past_cases: Mapping[datetime, Case] = field(default_factory=dict)
    #: The actions that only the past has, standing where the first network to plan has them.
    gone: Sequence[Action] = ()

    def past_only(self) -> Agreed:
        """Return it with nothing agreed from now on."""
        given = self.given
        past = (time for time in (*given.times, *given.clock.times) if time < self.start)
        parts = {time: given.parts.get(time, WrittenPlan) for time in past if given.reaches(time)}
        return replace(self, given=replace(given, parts=parts))

    def rest_of(self, plan: PlanLike) -> GivenPlan:
        """Read the times from now on of a plan that is to be judged."""
        clock, start = self.given.clock, self.start
        whole = read_plan(plan, clock.times, clock.zone, start)
        own = [time for time in clock.times if time >= start]
        times = (time for time in (*whole.times, *own) if time >= start and whole.reaches(time))
        parts = {time: whole.parts.get(time, WrittenPlan) for time in times}
        found = [*whole.warnings, *self._other_past(whole)]
        return replace(
            whole, clock=DayClock(own, clock.zone), parts=parts, warnings=found, lack=None
        )

    def _other_past(self, plan: GivenPlan) -> Iterator[Diagnostic]:
        past = (
            time for time in plan.times if time < self.start and plan.source != self.given.source
        )
        for time in islice(
            (t for t in past if _positions(plan, t) != _positions(self.given, t)), 1
        ):
            message = (
                f"this plan's past differs from the agreed plan's at {plan.clock.shown(time)}, and "
                "the agreed one counts"
            )
            yield warning("left-out", message, plan.source)

    def onto(self, day: Day) -> tuple[Day, list[Diagnostic]]:
        """Return the day from now on, with its past and its agreed plan, and the warnings."""
        fitter = Fitter(self.given, self.now, day, self.past_cases, self.gone)
        return fitter.running_day(), said_once(fitter.warnings)


class Replanning(NamedTuple):
    """`--agreed` and `--now`, as the user has given them."""

    agreed: PlanLike | None = None
    now: Any = None

    @property
    def is_blank(self) -> bool:
        return self.agreed is None and self.now is None

    def read(
        self, times: Sequence[datetime], zone: tzinfo | None, judged: PlanLike | None = None
    ) -> Agreed | None:
        """Read them for a day with these timestamps. `zone` is the `timezone` of the rules.

        With no agreed plan, a plan that is `judged` tells its own past.
        """
        if self.is_blank:
            return None
        now = times[0] if self.now is None else _moment_of(self.now, DayClock(times, zone))
        start = next((time for time in times if time >= now), None)
        clock, plan = DayClock(times, zone, start), judged if self.agreed is None else self.agreed
        if start is None:
            message = f"now is {clock.shown(now)}, so no time is left to plan"
            help = f"the last time is {clock.shown(times[-1])}"
            raise InputError(error("bad-time", message, help=help))
        if plan is None:
            return Agreed(GivenPlan(None, clock, {}), now, start)
        given = read_plan(plan, times, zone, start)
        made_for = plan._made_for if isinstance(plan, DayPlan) else None
        known = {clock.placed(t): case for t, case in made_for.whole.items()} if made_for else {}
        agreed = Agreed(given, now, start, {t: case for t, case in known.items() if t < start})
        return agreed.past_only() if self.agreed is None else agreed

    def onto(
        self, case: C, zone: tzinfo | None, judged: PlanLike | None = None
    ) -> tuple[C, list[Diagnostic]]:
        """Return a day from now on, or a case alone with its agreed plan, and the warnings."""
        if isinstance(case, Case):
            agreement, found = self.of_case(case, zone)
            return cast(C, under_agreement(case, agreement) if agreement else case), found
        day = as_day(case)
        if (agreed := self.read(day.whole.times, zone, judged)) is None:
            return case, []
        rest, found = agreed.onto(day.whole)
        pass_constraints_on(day, rest)
        return cast(C, rest), found

    def of_case(self, case: Case, zone: tzinfo | None) -> tuple[Agreement | None, list[Diagnostic]]:
        """A case alone has no past."""
        if self.now is not None and case.time is None:
            message = "`now` needs the time of the CRAC, which has no `timestamp`"
            raise InputError(error("needs-clock", message, case.source, "give it one, or a day"))
        (time,) = as_day(case).times
        timing = Replanning(None, self.now).read([time], zone)
        now = timing.now if timing else time
        if self.agreed is None:
            return Agreement(DayPlan(), time, now) if timing else None, []
        given, found = read_one_time(self.agreed, case.time, zone)
        written = given.read(None)
        uses = written.fitted(case, is_own=written.is_typed)
        for use in [use for use in uses if use.move.action not in case.actions_by_id]:
            message = f"the CRAC has no action `{use.move.action}`, so its agreed use is left out"
            found.append(use.placed(warning("left-out", message, case.source)))
            uses.remove(use)
        found += (*written.warnings, *obstacles(uses, case, ""))
        return Agreement(DayPlan({time: plan_of(uses)}), time, now, [*orders_of(time, uses)]), found


BLANK_SHEET = Replanning()


def _positions(plan: GivenPlan, time: datetime) -> set[tuple[str, float | None]]:
    moves = (move for move in plan_of(plan.at(time).read(None).uses) if not move.state.contingency)
    return {
        (m.action, m.setpoint and round(m.setpoint, 2) if m.tap is None else m.tap) for m in moves
    }


def _moment_of(now: Any, clock: DayClock) -> datetime:
    try:
        if isinstance(now, str):
            return clock.moment_of(now.strip())
        if hasattr(now, "hour") and not hasattr(now, "year"):
            return clock.moment_of(now.isoformat())
        return clock.placed(cells.moment(now))
    except UnfitTime as fault:
        found = fault.diagnostic
        raise InputError(error("bad-time", f"`now`: {found.message}", help=found.help)) from None
    except cells.Unreadable as fault:
        raise InputError(error("bad-time", f"`now` {fault}")) from None
