"""Goals and soft rules for the days of `drawn_days`, and their best plan by trying every one.

It imports no ralim. A redispatch is tried in steps, so a plan between two may be a little better.
"""

import math
from collections.abc import Callable
from itertools import product
from typing import NamedTuple

import numpy as np

from support.every_day import Days, Time
from support.every_plan import OVERLOAD_PENALTY

_MOST_DAYS = 400_000
_SAME = 2e-4


class Plans(NamedTuple):
    """Whole days. The arrays go by plan and time, and `later` also by contingency and action."""

    days: Days
    later: np.ndarray
    margins: np.ndarray
    mnec_costs: np.ndarray

    def uses(self, where="", kind=None):
        """By plan, time, state and action. A redispatch is two uses."""
        used = np.concatenate([self.days.used[:, :, None], abs(self.later) > 1e-6], axis=2)
        day, states = self.days.day, {"preventive": slice(1), "curative": slice(1, None)}
        of_kind = np.array([kind in (None, own) for own in day.kinds])
        return (used * day.sizes * of_kind)[:, :, states.get(where, slice(None))]

    def lengths(self, kind):
        moves = abs(np.concatenate([self.days.moves[:, :, None], self.later], axis=2))
        return _total(moves * self.days.day.sizes * [own == kind for own in self.days.day.kinds])

    @property
    def changes(self):
        return self.days.changes @ self.days.day.sizes

    @property
    def overload(self):
        return np.maximum(0, -self.margins.round(6)).sum(axis=1)

    @property
    def spending(self):
        actions = self.days.day.actions
        moves = abs(np.concatenate([self.days.moves[:, :, None], self.later], axis=2))
        rates = self.days.day.sizes * [a.rate * (not a.closes) for a in actions]
        return _total(self.uses() * [a.cost for a in actions]) + _total(moves * rates)

    def tsos(self):
        used, actions = self.uses() > 0, self.days.day.actions
        return sum(
            used[..., [a.tso == tso for a in actions]].any(axis=3) * 1 for tso in ("BE", "FR")
        )

    def changes_by_date(self):
        dates = np.array([time.date() for time in self.days.day.times])
        return np.stack([self.changes[:, dates == date].sum(axis=1) for date in set(dates)], axis=1)


def _total(values):
    return values.reshape(len(values), -1).sum(axis=1)


def _beyond(values, bound):
    return _total(np.maximum(0, values - bound))


class Goal(NamedTuple):
    text: str
    value: Callable
    sign: int = -1
    within: float = 0.0
    in_percent: bool = False
    up_to: float | None = None

    def merits(self, plans):
        merits = self.sign * self.value(plans)
        return merits if self.up_to is None else np.minimum(merits, self.sign * self.up_to)

    def floor(self, best):
        return best - self.within * (abs(best) / 100 if self.in_percent else 1)


#: Each with its excess.
_SOFT = {
    "max_tso <= 1": lambda p: _beyond(p.tsos(), 1),
    "max_ra <= 1": lambda p: _beyond(p.uses().sum(axis=3), 1),
    "max_ra <= 0 on curative": lambda p: _total(p.uses("curative")),
    "max_ra per action <= 0 on preventive": lambda p: _total(p.uses("preventive")),
    "max_topo >= 1 on preventive": lambda p: _beyond(-p.uses("preventive", "topo").sum(axis=3), -1),
    "max_changes <= 1": lambda p: _beyond(p.changes, 1),
    "max_changes per day <= 1": lambda p: _beyond(p.changes_by_date(), 1),
}
_MEASURES = {
    "max_ra": lambda p: _total(p.uses()),
    "max_ra on curative": lambda p: _total(p.uses("curative")),
    "max_topo": lambda p: _total(p.uses(kind="topo")),
    "max_tso": lambda p: _total(p.tsos()),
    "max_changes": lambda p: _total(p.changes),
    "sum(steps of actions where kind is pst)": lambda p: p.lengths("pst"),
    "3 * max_topo + max_pst": lambda p: _total(3 * p.uses(kind="topo") + p.uses(kind="pst")),
}


class Wishes(NamedTuple):
    text: str
    goals: list
    payments: Callable
    #: All the levels, the implied ones too.
    levels: list


def draw_wishes(chance, objective):
    priced = {
        rule: chance.choice((3, 40, 700))
        for rule in chance.sample(list(_SOFT), chance.choice((0, 0, 1, 2)))
    }

    def payments(plans):
        return sum(
            (price * _SOFT[rule](plans) for rule, price in priced.items()),
            np.zeros(len(plans.later)),
        )

    def cost(plans):
        return plans.spending + payments(plans)

    overload = Goal("minimize overload", lambda p: p.overload)
    margin = Goal("maximize margin", lambda p: p.margins.min(axis=1), 1)
    soft, measure, other = chance.choice(list(_SOFT)), *chance.sample(list(_MEASURES), 2)
    choices = [
        Goal(f"prefer {soft}", _SOFT[soft]),
        Goal(f"minimize {measure}", _MEASURES[measure]),
        Goal(f"minimize {other}", _MEASURES[other]),
        Goal("maximize max_pst on preventive", lambda p: _total(p.uses("preventive", "pst")), 1),
        chance.choice([Goal("minimize cost", cost), Goal("minimize cost + 30 * max_changes", lambda p: cost(p) + 30 * _total(p.changes))]),
        margin,
        overload,
    ]  # fmt: skip
    count = chance.choice((0, 1, 2, 3) if priced else (1, 2, 2, 3))
    goals = [_with_amounts(chance, goal) for goal in chance.sample(choices, count)]
    text = "".join(f"{goal.text}\n" for goal in goals)
    text += "".join(f"{rule} else pay {price}\n" for rule, price in priced.items())

    mnecs, changes = (
        Goal("", lambda p: p.mnec_costs.sum(axis=1)),
        Goal("", _MEASURES["max_changes"]),
    )
    if objective == "cost" and not goals:
        whole = Goal("", lambda p: cost(p) + OVERLOAD_PENALTY * p.overload + mnecs.value(p))
        return Wishes(text, goals, payments, [whole, changes])
    levels = [overload] * ("overload" not in text) + goals
    levels.insert(1 + next(n for n, goal in enumerate(levels) if "overload" in goal.text), mnecs)
    if "cost" not in text and objective != "cost":
        levels.append(Goal("", payments))
    last = {
        "margin": margin,
        "cost": Goal("", cost),
        "actions": Goal("", lambda p: _total(p.changes) + _total(p.uses("curative"))),
    }
    return Wishes(
        text, goals, payments, [*levels, *[last[objective]] * (objective not in text), changes]
    )


def _with_amounts(chance, goal):
    is_large = any(word in goal.text for word in ("cost", "margin", "overload"))
    match chance.choice(["", "", "within", "percent", "up to"]):
        case "within":
            amount = 25 if is_large else 1
            return goal._replace(text=f"{goal.text} within {amount}", within=amount)
        case "percent":
            return goal._replace(text=f"{goal.text} within 30%", within=30, in_percent=True)
        case "up to":
            amount = 20 if is_large else 2
            return goal._replace(text=f"{goal.text} up to {amount}", up_to=amount)
    return goal


def _scored(time, preventive, later):
    """A time's worst margin and MNEC cost."""
    scores = [time.early_score(preventive)]
    for curative, contingency in zip(later, time.case.contingencies, strict=True):
        scores.append(time.later_option(preventive, curative, contingency, "margin"))
    return min(margin for margin, _ in scores), sum(cost for _, cost in scores)


def plans_of(day, options, picks):
    """`options` has for each time some pairs of a preventive plan and the curative ones."""
    times = [Time(day, number) for number in range(len(options))]
    scores = [
        [_scored(time, *each) for each in its] for time, its in zip(times, options, strict=True)
    ]

    def picked(by_time):
        return np.stack([np.array(its, dtype=float)[pick] for its, pick in zip(by_time, picks, strict=True)], axis=1)  # fmt: skip

    moves, later = (picked([[each[part] for each in its] for its in options]) for part in (0, 1))
    return Plans(Days(day, moves), later, *np.moveaxis(picked(scores), 2, 0))


def every_legal_plan(day):
    """Return all the legal days, or None if they are too many."""
    options = []
    for number in range(len(day.cases)):
        time, own = Time(day, number), []
        for preventive in time.plans("preventive", time.nothing):
            # To switch what is switched already is no use of an action.
            later = [
                each
                for each in time.plans("curative", preventive)
                if time.allows(preventive, each)
                and not any(a.closes and m and n for a, m, n in zip(day.actions, preventive, each, strict=True))
            ]  # fmt: skip
            own += (
                (preventive, each) for each in product(later, repeat=len(time.case.contingencies))
            )
        options.append(own)
    if not 0 < math.prod(map(len, options)) <= _MOST_DAYS:
        return None
    plans = plans_of(day, options, np.indices(list(map(len, options))).reshape(len(options), -1))
    is_legal = plans.days.are_legal() & (plans.margins > -np.inf).all(axis=1)
    return Plans(Days(day, plans.days.moves[is_legal]), *(each[is_legal] for each in plans[1:]))


def best_merits(levels, plans):
    """Return for each level its best merit, among the plans that keep the earlier ones."""
    is_kept, bests = np.ones(len(plans.later), dtype=bool), []
    for level in levels:
        merits = level.merits(plans)
        bests.append(merits[is_kept].max())
        is_kept &= merits >= level.floor(bests[-1]) - _SAME
    return bests
