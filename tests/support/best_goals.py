"""Holds a solve under goals against `drawn_goals`. The suite runs a few seeds; for more:

PYTHONPATH=tests python -m support.best_goals WAY FIRST LAST

WAY is `usual`, or `large` for the effort of a large grid, which need not find the best plan.
A third of the seeds are one CRAC alone. A day with too many plans to try is passed over.
"""

import random
import statistics
import sys
import tempfile
import time
import traceback
import warnings
from collections import Counter
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace
from unittest.mock import patch

import numpy as np

import ralim
from ralim.optimiser.goals.effort import GoalEffort
from support import drawn_days
from support.best_days import moves_of
from support.drawn_goals import best_merits, draw_wishes, every_legal_plan, plans_of
from support.every_day import Time, judged

_LARGE = replace(GoalEffort.on(is_large=True), listed=0, whole=0)


def drawn(seed):
    """Return a day, its wishes and all its legal plans, or None if those are too many or none."""
    chance = random.Random(seed)
    with patch.object(drawn_days, "_MOST_PLANS", chance.choice((2000, 8000))):
        day = drawn_days.draw(seed)
    if chance.random() < 1 / 3:
        first = {name: getattr(day, name)[:1] for name in ("times", "cases", "own_positions")}
        later = [rule for rule in day.curative_rules if "during" not in rule.text]
        day = replace(day, **first, rules=[], constraints=[], curative_rules=later)
    plans = every_legal_plan(day)
    if plans is None or not len(plans.later):
        return None
    return day, draw_wishes(chance, day.objective), plans


def solved(day, wishes, folder, way="usual", **options):
    drawn_days.write(day, folder)
    rules = ralim.parse(day.text + wishes.text)
    with ExitStack() as stack:
        stack.enter_context(warnings.catch_warnings(action="ignore"))
        if way == "large":
            stack.enter_context(patch.object(GoalEffort, "on", lambda *_: _LARGE))
        if len(day.times) > 1:
            return ralim.solve(rules, folder, objective=day.objective, **options)
        (crac,) = folder.glob("*/crac.json")
        network, parameters = crac.with_name("network.xiidm"), folder / "parameters.json"
        return ralim.solve(rules, crac, network, parameters=parameters, objective=day.objective, **options)  # fmt: skip


def faults(day, wishes, plans, solution, must_prove=True):
    """Yield each way in which a solution differs from the truth."""
    if not solution.has_plan:
        yield f"{solution.status}, though there are legal plans"
        return
    actions = [{"time": day.times[0].isoformat()} | each for each in solution.as_json()["actions"]]
    moves = moves_of(day, SimpleNamespace(as_json=lambda: {"actions": actions}))
    if judged(day, moves, "margin") is None:
        yield "the plan is not legal"
        return
    nothing = Time(day, 0).nothing
    options = [[(its[None], [its.get(c, nothing) for c in case.contingencies])] for its, case in zip(moves, day.cases, strict=True)]  # fmt: skip
    own = plans_of(day, options, np.zeros((len(options), 1), dtype=int))
    reported = [*(goal.value for goal in solution.goals), solution.payments, solution.cost]
    payments = wishes.payments(own)
    real = np.concatenate(
        [*(g.value(own) for g in wishes.goals), payments, payments + own.spending]
    )
    if not np.allclose(reported, real, atol=2e-3):
        yield f"the goals, the payments and the cost are {real}, not {reported}"
    if must_prove and solution.status != "optimal":
        yield f"{solution.status}, and not proven"
    has_steps = "redispatch" in day.features
    bounds = dict(zip(wishes.goals, (goal.bound for goal in solution.goals), strict=True))
    for number, (level, best) in enumerate(zip(wishes.levels, best_merits(wishes.levels, plans), strict=True)):  # fmt: skip
        merit, gap = level.merits(own)[0], 0.011 + 1e-5 * abs(best)
        if (bound := bounds.get(level)) is not None and level.sign * bound < best - gap:
            yield f"the bound {bound} of `{level.text}` cuts off the best, {best}"
        if merit < level.floor(best) - gap:
            yield f"{'short' if solution.status == 'feasible' else 'not optimal'} at level {number}: {merit}, where the best is {best}"
            return
        if merit > best + gap and not has_steps:
            yield f"better than the best at level {number}: {merit} and {best}"
        # A redispatch between two steps may have gained here, and left less for later levels.
        if has_steps and (merit > best + 1e-4 or level.within):
            return


def main(way, first, last):
    seconds, kinds, wrong = [], Counter(), 0
    for seed in range(int(first), int(last) + 1):
        if (case := drawn(seed)) is None:
            continue
        day, wishes, plans = case
        with tempfile.TemporaryDirectory() as name:
            start = time.process_time()
            try:
                solution = solved(day, wishes, Path(name), way)
                seconds.append(time.process_time() - start)
                found = list(faults(day, wishes, plans, solution, way == "usual"))
                kinds.update([*day.features, solution.status, f"{len(day.times)} times"])
            except Exception as failure:
                found = ["".join(traceback.format_exception(failure)[-3:])]
        wrong += bool(found)
        for fault in found:
            print(f"{seed} {sorted(day.features)} {wishes.text!r}: {fault}", flush=True)
    print(f"{wrong} of {len(seconds)} have a finding: {dict(kinds)}")
    print(
        f"CPU seconds: {statistics.median(seconds):.2f} at the median, {max(seconds):.2f} at most"
    )


if __name__ == "__main__":
    main(*sys.argv[1:])
