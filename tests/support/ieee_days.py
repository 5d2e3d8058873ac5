"""Drawn days on the IEEE 14, 30 and 57 bus grids, and their best values by dynamic programming.

    PYTHONPATH=tests python -m support.ieee_days FIRST LAST

A day has 8 to 24 hours, up to ten switchings and a PST. Plain load flows give the value of each
setting at each hour. The programme's state is the setting and what is left of each budget.
"""

import random
import statistics
import sys
import tempfile
import time
from collections import Counter
from dataclasses import dataclass, replace
from functools import reduce
from pathlib import Path

import numpy as np

import ralim
from support import ieee_cases
from support.every_plan import OVERLOAD_PENALTY, Action, Branch, Cnec, flows

TAPS = np.arange(-4, 5)
MIN_ON = 3
#: Stands for a setting that cuts off a bus, or that no legal day reaches.
BARRED = -1e12


@dataclass
class Day:
    #: A case for each hour. They differ in their powers.
    hours: list
    #: The most changes in the day, by the kinds that count.
    budgets: dict
    ramp: int | None
    has_min_on: bool

    @property
    def text(self):
        where = {("topo",): "where kind is topo", ("pst",): "where kind is pst"}
        lines = [f"max_changes {where.get(k, '')} per day <= {n}" for k, n in self.budgets.items()]
        lines.append("max_ra <= 1 on curative")
        if self.ramp:
            lines.append(f"sum(steps of changes where kind is pst) per action <= {self.ramp}")
        if self.has_min_on:
            lines.append(f"min_on {MIN_ON} h for actions where kind is topo")
        return "\n".join(lines)


def draw(seed):
    chance = random.Random(seed)
    size, has_min_on = chance.choice((14, 30, 57)), chance.random() < 0.25
    objective = chance.choice(("margin", "margin", "margin", "cost"))
    branches = [Branch(f"L{n}", *line) for n, line in enumerate(ieee_cases._ieee(size))]
    powers = np.array([-chance.uniform(5, 60) for _ in range(size)])
    units = chance.sample(range(size), size // 4)
    powers[units] = [chance.uniform(60, 220) for _ in units]
    case = ieee_cases.Drawn("day", objective, list(range(size)), powers, branches)
    count = 6 if has_min_on else chance.choice((6, 8, 10))
    pst, *lines = chance.sample(ieee_cases._meshed(case), 1 + count + 3)
    pst.angles = {int(tap): 2.0 * int(tap) for tap in TAPS}
    case.contingencies = [line.id for line in lines[count:]]
    after = chance.choice(((), (), ("pst",), ("pst", "topo")))
    case.actions = [
        Action(f"open_{line.id}", {line.id: False}, curative=int("topo" in after))
        for line in lines[:count]
    ]
    case.actions.append(
        Action("pst", pst=pst.id, positions=list(pst.angles), curative=int("pst" in after), rate=5)
    )
    for action in case.actions:
        action.cost = chance.choice((0, 10, 50, 200))

    phases = np.array([chance.random() for _ in range(size)])
    hours, times = [], chance.choice((8, 12, 24))
    for hour in range(times):
        own = powers * (1 + 0.3 * np.sin(2 * np.pi * (hour / times + phases)))
        own[units] *= 1 - own.sum() / own[units].sum()
        hours.append(replace(case, powers=own.round(1).tolist()))
    _draw_limits(chance, hours)

    budgets, ramp = {("topo",): chance.randint(2, 6), ("pst",): chance.randint(2, 4)}, None
    if chance.random() < 0.3:
        budgets, ramp = {("topo", "pst"): chance.randint(3, 8)}, chance.randint(1, 3)
    return Day(hours, budgets, ramp, has_min_on)


def _draw_limits(chance, hours):
    """Every line is monitored. A few have limits below their highest flows of the day."""
    case = hours[0]
    outages = [{}, *({id: False} for id in case.contingencies)]
    highest = np.max([abs(flows(hour, outages)[0]).max(axis=0) for hour in hours], axis=0)
    tight = chance.sample(np.argsort(-highest)[: len(highest) // 2].tolist(), chance.randint(2, 5))
    for number, branch in enumerate(case.branches):
        share = chance.uniform(0.75, 1.0) if number in tight else chance.uniform(1.2, 1.8)
        limit = round(highest[number] * share + (0 if number in tight else 25))
        case.cnecs.append(Cnec(branch.id, "preventive", None, limit, False))
        case.cnecs += [Cnec(branch.id, "curative", c, limit, False) for c in case.contingencies]


def write(day, folder):
    for hour, case in enumerate(day.hours):
        (own := folder / f"20260114T{hour:02}00").mkdir(parents=True)
        ieee_cases.write(case, own)
        (own / "parameters.json").replace(folder / "parameters.json")
        (own / "case.rules").unlink()
    (folder / "day.rules").write_text(day.text + "\n", encoding="utf-8")


def values(case):
    """Return an hour's value for each topology and tap. A topology's bits are its open lines."""
    *switchings, pst = case.actions
    numbers = np.arange(2 ** len(switchings))
    opened = [
        {id: False for n, a in enumerate(switchings) if bits >> n & 1 for id in a.closes}
        for bits in numbers
    ]
    limits = np.array([cnec.limit for cnec in case.cnecs if cnec.contingency is None])

    def margins(lost):
        table, is_whole = flows(case, [each | lost for each in opened], [pst])
        found = (limits - abs(table[:, :1] + TAPS[:, None] * table[:, 1:])).min(axis=2)
        return np.where(is_whole[:, None], found, BARRED)

    worst, options = margins({}), []
    for contingency in case.contingencies:
        after = margins({contingency: False})
        own = [(after, 0)]
        for n, action in enumerate(switchings):
            own += [(after[numbers | 1 << n], action.cost)] * action.curative
        for n, tap in enumerate(TAPS if pst.curative else ()):
            own.append((after[:, n : n + 1], pst.cost + pst.rate * abs(tap - TAPS)))
        options.append(own)
        worst = np.minimum(worst, reduce(np.maximum, (margin for margin, _ in own)))
    if case.objective == "margin":
        return worst

    spent = sum(a.cost * (numbers[:, None] >> n & 1) for n, a in enumerate(switchings))
    spent = spent + np.where(TAPS, pst.cost + pst.rate * abs(TAPS), 0)
    best = np.full(worst.shape, -np.inf)
    for aim in (margin for own in options for margin, _ in own):
        aim = np.minimum(0, np.minimum(worst, aim))
        costs = (
            reduce(np.minimum, (np.where(margin >= aim, cost, np.inf) for margin, cost in own))
            for own in options
        )
        best = np.maximum(best, OVERLOAD_PENALTY * aim - sum(costs) - spent)
    return best


def best_path(day, tables, combine, start):
    """Return the highest that `combine` makes of the tables' values along any legal day.

    The axes are the budgets' spent amounts, the tap, and for each line the hours it has been open.
    """
    count, ages = len(day.hours[0].actions) - 1, 1 + (MIN_ON if day.has_min_on else 1)
    spent = [1 + most for most in day.budgets.values()]
    best = np.full((*spent, len(TAPS), *[ages] * count), -np.inf)
    best[(*[0] * len(spent), len(TAPS) // 2, *[0] * count)] = start
    bits = sum((age > 0) << n for n, age in enumerate(np.indices([ages] * count)))
    ramp = day.ramp or len(TAPS)
    taps = [(a, b) for a in range(len(TAPS)) for b in range(len(TAPS)) if abs(a - b) <= ramp]
    switches = [(0, 1), (ages - 1, 0)]
    stays = [(0, 0), *((age, min(age + 1, ages - 1)) for age in range(1, ages))]

    def stepped(best, axis, kind, free, paid):
        budget = next(n for n, kinds in enumerate(day.budgets) if kind in kinds)
        old, new = np.moveaxis(best, (axis, budget), (0, 1)), np.full(best.shape, -np.inf)
        view = np.moveaxis(new, (axis, budget), (0, 1))
        for first, second in free:
            np.maximum(view[second], old[first], out=view[second])
        for first, second in paid:
            np.maximum(view[second, 1:], old[first, :-1], out=view[second, 1:])
        return new

    for table in tables:
        same, other = [p for p in taps if p[0] == p[1]], [p for p in taps if p[0] != p[1]]
        best = stepped(best, len(spent), "pst", same, other)
        for line in range(count):
            best = stepped(best, len(spent) + 1 + line, "topo", stays, switches)
        best = combine(best, table.T[:, bits])
    return float(best.max())


def best_values(day):
    """Return what `solve` should report."""
    tables = [values(case) for case in day.hours]
    if day.hours[0].objective == "cost":
        return {"objective_value": -best_path(day, tables, np.add, 0.0)}
    if (worst := best_path(day, tables, np.minimum, np.inf)) >= 0:
        return {"overload": 0.0, "worst_margin": worst}
    return {"overload": -best_path(day, [np.minimum(0, each) for each in tables], np.add, 0.0)}


def solved(day, folder):
    rules, objective = ralim.load(folder / "day.rules"), day.hours[0].objective
    return ralim.solve(rules, ralim.read_day(folder), objective=objective, jobs=1)


def faults(day, solution):
    for name, best in best_values(day).items():
        if abs(getattr(solution, name) - best) > 0.02 + 1e-5 * abs(best):
            yield f"{name} is {getattr(solution, name)}, where the best is {best}"
    if solution.status != "optimal":
        yield f"it is {solution.status}"


def main(first, last):
    seconds, kinds, wrong = [], Counter(), 0
    for seed in range(int(first), int(last) + 1):
        day = draw(seed)
        with tempfile.TemporaryDirectory() as name:
            write(day, Path(name))
            start = time.process_time()
            solution = solved(day, Path(name))
            seconds.append(time.process_time() - start)
        found = list(faults(day, solution))
        wrong += bool(found)
        kinds.update([solution.objective, "overloaded" if solution.overload else "secure"])
        print(f"{seed}: {seconds[-1]:.1f} s", *found, sep=", ", flush=True)
    print(f"{wrong} of {len(seconds)} days have a finding: {dict(kinds)}")
    print(
        f"CPU seconds: {statistics.median(seconds):.1f} at the median, {max(seconds):.1f} at most"
    )


if __name__ == "__main__":
    main(*sys.argv[1:])
