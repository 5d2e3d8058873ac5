"""A day from now on: the moves of its past and of its agreed plan."""

from __future__ import annotations

from collections.abc import Iterator

from ralim.data.agreement import Agreement
from ralim.data.case import Case
from ralim.data.day import Day, DayPlan, as_day, under_agreement
from ralim.data.plan import Move, Plan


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


def agreed_start(day: Day) -> DayPlan | None:
    """Return what the day's CRACs still offer of the agreed plan. None if it reaches no time."""
    if (agreement := day.agreement) is None or not any(time in agreement.plan for time in day):
        return None
    return DayPlan({time: Plan([*_offered(agreement.at(time), day[time])]) for time in day})


def _offered(plan: Plan, case: Case) -> Iterator[Move]:
    """Automatons are left out, since they are simulated. A PST gets both its tap and its angle."""
    chosen = {state for state in case.states if case.instant_kinds[state.instant] != "auto"}
    for move in plan:
        action = case.actions_by_id.get(move.action)
        if action and move.state in chosen and case.is_available(action, move.state):
            if action._is_in_place and move.state == case.preventive:
                continue
            tap = action.nearest_tap(move.setpoint or 0.0) if move.tap is None else move.tap
            angle = (action.taps or {}).get(tap or 0)
            yield move if angle is None else Move(move.action, move.state, angle, tap)


def with_past(day: Day, plan: DayPlan) -> DayPlan:
    """Return a plan of the day's own times with the past before it, fit to be agreed in turn."""
    past = day.whole.times[: day.elapsed]
    before = {time: day.agreement.at(time) for time in past if day.agreement}
    whole = DayPlan(before | {time: plan.at(time) for time in day.times})
    whole._made_for = day
    return whole
