"""A day from now on: the moves of its past and of its agreed plan."""

from __future__ import annotations

from ralim.data.agreement import Agreement
from ralim.data.day import Day, DayPlan, as_day, under_agreement
from ralim.data.plan import Plan


def with_agreed_plan(day: Day, plan: Plan | DayPlan) -> Day:
    """Return a day that has no past, with this plan agreed for all its times."""
    plans = {time: plan if isinstance(plan, Plan) else plan.at(time) for time in day}
    agreement = Agreement(DayPlan(plans), day.times[0], day.times[0])
    if day.is_one_case:
        return as_day(under_agreement(day.cases[0], agreement))
    return day.from_now(agreement)


def past_plans(day: Day) -> list[Plan]:
    """Return the moves that count at each time of the day's past."""
    agreement, whole = day.agreement, day.whole
    past = zip(whole.times[: day.elapsed], whole.cases, strict=False)
    return [agreement.counted(time, case) for time, case in past] if agreement else []


def agreed_plans(day: Day) -> list[Plan | None]:
    """Return for each time to plan the agreed preventive moves, or None where none are agreed."""
    if (agreement := day.agreement) is None:
        return [None] * len(day)
    return [
        agreement.counted(time, case) if time in agreement.plan else None
        for time, case in zip(day.times, day.filled, strict=True)
    ]


def with_past(day: Day, plan: DayPlan) -> DayPlan:
    """Return a plan of the day's own times with the past before it, fit to be agreed in turn."""
    past = day.whole.times[: day.elapsed]
    before = {time: day.agreement.at(time) for time in past if day.agreement}
    whole = DayPlan(before | {time: plan.at(time) for time in day.times})
    whole._made_for = day
    return whole
