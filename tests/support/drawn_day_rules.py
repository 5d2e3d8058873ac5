"""Drawn rules across hours, each as text and as a test that needs no ralim.

A test takes `every_day.Days`, or anything with its arrays, and tells which plans keep the rule.
The first `day.elapsed` times are the past, which counts and is not judged.
"""

from collections.abc import Callable
from datetime import timedelta
from typing import NamedTuple

import numpy as np

KINDS = (
    *("each time", "per day", "over", "steps", "cost of changes", "times", "at least"),
    *("min_on", "min_off", "max_on", "forbid"),
)


class Rule(NamedTuple):
    kind: str
    text: str
    holds: Callable


def draw_rule(chance, day, kind):
    """`day` has `times`, and `actions` with their `sizes`: how many of a CRAC's each stands for."""
    during, is_covered = draw_during(chance, day.times, 1.0 if kind == "forbid" else 0.25)
    if kind in ("min_on", "min_off", "max_on"):
        text, holds = _duration(chance, day, kind, is_covered)
    elif kind == "forbid":
        number = chance.choice([n for n, size in enumerate(day.sizes) if size == 1])
        text = f"forbid {day.actions[number].id} on preventive"

        def holds(days):
            return ~days.used[:, is_covered & day.is_ahead, number].any(axis=1)
    else:
        text, holds = _limit(chance, day, kind, is_covered)
    return Rule(kind, text + during, holds)


def draw_during(chance, times, share):
    if chance.random() >= share:
        return "", np.ones(len(times), dtype=bool)
    first, last = sorted(chance.choices(times, k=2))
    text = f" during {first:%H:%M}-{last + timedelta(minutes=5):%H:%M}"
    return text, np.array([first <= time <= last for time in times])


def _whom(chance, day, kinds=("", "", "topo", "pst")):
    kind = chance.choice([k for k in kinds if not k or k in day.kinds])
    return f" where kind is {kind}" * bool(kind), np.array([kind in ("", k) for k in day.kinds])


def _limit(chance, day, kind, is_covered):
    times, pick = day.times, chance.choice
    period = kind if kind in ("each time", "per day", "over") else pick(["per day", "over"])
    period = pick([period, "each time"]) if kind == "steps" else period
    period = "per day" if kind in ("times", "at least") else period
    of = pick(["changes", "changes", "starts", *["actions"] * (period != "each time")])
    of = "changes" if kind in ("steps", "cost of changes") else of
    where, is_meant = _whom(chance, day, *[["pst"]] * (kind == "steps"))
    per = pick(["", "", "tso", "action"]) * (kind not in ("times", "at least"))

    measure, weights, bound = f"count({of}{where})", day.sizes * is_meant, pick([0, 1, 1, 2, 2, 3])
    if kind == "steps":
        measure = f"sum(steps of changes{where})"
    elif kind == "cost of changes":
        # A range action's cost has its variation in it, so this is about network actions.
        measure, bound = "sum(cost of changes where kind is topo)", pick([10, 60, 250])
        weights = np.array(
            [a.cost * (k == "topo") for a, k in zip(day.actions, day.kinds, strict=True)]
        )
    elif kind == "times":
        measure = f"count(times of {of}{where})"
    groups = weights[:, None]
    if per == "tso":
        groups = groups * np.equal.outer([action.tso for action in day.actions], ["BE", "FR"])
    elif per == "action":
        groups = np.diag(weights / day.sizes)

    tail, windows = "", np.eye(len(times), dtype=bool)
    if period == "per day":
        windows = np.array([[a.date() == b.date() for a in times] for b in times])
    elif period == "over":
        length = _draw_length(chance, times)
        tail = f" over {length.seconds // 60} min"
        windows = np.array([[b - length < a <= b for a in times] for b in times])
    windows = (windows & is_covered)[is_covered].astype(float)
    fields = ", ".join(filter(None, [per, "day" * (period == "per day")]))
    sense = ">=" if kind == "at least" else "<="

    def holds(days):
        members = days.steps if kind == "steps" else getattr(days, of.replace("actions", "used"))
        amounts = members @ groups
        amounts, judged = amounts > 0 if kind == "times" else amounts, day.is_ahead[is_covered]
        totals, spent = (windows[judged] * its @ amounts for its in (1, ~day.is_ahead))
        is_kept = totals >= bound if sense == ">=" else totals <= np.maximum(bound, spent) + 1e-6
        return is_kept.all(axis=(1, 2))

    return f"{measure}{f' per {fields}' * bool(fields)} {sense} {bound}{tail}", holds


def _draw_length(chance, times):
    return (times[1] - times[0]) * chance.choice([1, 2, 2, 3, 3]) + timedelta(
        minutes=chance.choice([0, 0, 5])
    )


def _duration(chance, day, kind, is_covered):
    times, length = day.times, _draw_length(chance, day.times)
    where, is_meant = _whom(chance, day)
    ends = [*times[1:], times[-1] + (times[-1] - times[-2])]
    covered = np.flatnonzero(is_covered)

    def holds(days):
        is_broken = np.zeros_like(days.used[:, 0])
        for first in covered:
            so_far = days.used[:, first : day.elapsed]
            for last in covered[covered >= max(first, day.elapsed)]:
                is_within = times[last] < times[first] + length
                if kind == "min_on" and is_within:
                    is_broken |= days.starts[:, first] & so_far.all(axis=1) & ~days.used[:, last]
                elif kind == "min_off" and is_within:
                    rests = days.was_used[:, first] & ~days.used[:, first] & ~so_far.any(axis=1)
                    is_broken |= rests & days.used[:, last]
                elif kind == "max_on" and ends[last] - times[first] > length:
                    is_broken |= days.used[:, first : last + 1].all(axis=1)
        return ~is_broken[:, is_meant].any(axis=1)

    return f"{kind} {length.seconds // 60} min for actions{where}", holds


def draw_curative_rule(chance, times):
    """Its test takes a time's number, and the actions used before and after a contingency."""
    during, is_covered = draw_during(chance, times, 0.4)
    most, is_cumulative = chance.randint(0, 2), chance.random() < 0.4
    text = f"max_ra <= {most} on curative{' cumulative from preventive' * is_cumulative}{during}"
    return Rule(
        "curative limit",
        text,
        lambda time, early, late: not is_covered[time] or early * is_cumulative + late <= most,
    )
