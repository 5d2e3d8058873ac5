"""The days of `random_days` from some time on, with a past and an agreed plan."""

from datetime import timedelta
from itertools import cycle, islice, product

from ralim.data.agreement import Agreement
from ralim.data.day import DayPlan
from support.random_days import (
    CLOCKS,
    FORMS,
    STEADY_FORMS,
    UPSETS,
    draw_amendment_rule,
    draw_day,
    draw_plan,
    draw_rule,
)

ALL_FORMS = [*FORMS, "amendments", "notice"]


def from_now(whole, agreed, elapsed, reach=None, early=timedelta()):
    plans = DayPlan({time: agreed.at(time) for time in whole.times[:reach]})
    return whole.from_now(Agreement(plans, whole.times[elapsed], whole.times[elapsed] - early))


def draw_running_day(chance, clock, upsets, form):
    """Return a day from now on, a plan for it, the whole plan, and a rule's text."""
    upsets = [each for each in upsets if each != "tso" or form not in STEADY_FORMS]
    whole = draw_day(chance, clock, upsets, chance.choice([2, 4, 5, 6, 7, 7]))
    plan, other = draw_plan(chance, whole), draw_plan(chance, whole)
    elapsed = chance.randrange(form in FORMS, len(whole))
    same = [t for n, t in enumerate(whole) if n < elapsed or chance.random() < 0.6]
    agreed = DayPlan({time: (plan if time in same else other).at(time) for time in whole})
    reach = chance.choice([None, None, chance.randint(elapsed, len(whole))])
    day = from_now(whole, agreed, elapsed, reach, timedelta(minutes=chance.choice([0, 0, 10])))
    rest = DayPlan({time: plan.at(time) for time in day})
    if form in FORMS:
        return day, rest, plan, draw_rule(chance, form, chance.choice([day, whole]), plan)
    return day, rest, plan, draw_amendment_rule(chance, form, day, rest)


def situations(count):
    return islice(cycle(product(CLOCKS, UPSETS)), count)
