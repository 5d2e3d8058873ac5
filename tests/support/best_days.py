"""Holds a day's solve against `every_day` on drawn days. The suite runs a few seeds; for more:

PYTHONPATH=tests python -m support.best_days WAY FIRST LAST [calendar]

WAY is `usual`, or one of the ways of a larger day: `regions`, `kernels` or `gathering`.
The last two need not find the best plan. With `calendar`, the rules are on weeks, weekdays, rates
and a table by the hour.
"""

import statistics
import sys
import tempfile
import time
import traceback
from collections import Counter
from dataclasses import replace
from pathlib import Path
from unittest.mock import patch

import ralim
from ralim.optimiser.master.effort import DayEffort
from ralim.optimiser.options import Options
from ralim.optimiser.result.views import view_of
from ralim.optimiser.session import open_day_session
from support.drawn_days import draw, draw_with_calendar, write
from support.every_day import best_day, judged

WAYS = {
    "usual": DayEffort(),
    "regions": DayEffort(settings=0),
    "kernels": DayEffort(settings=0, whole=0),
    "gathering": DayEffort(settings=0, topologies=0),
}
PROVING_WAYS = ("usual", "regions")


def solved(day, folder, way="usual", **options):
    with (
        patch.object(DayEffort, "on", lambda *_: WAYS[way]),
        open_day_session(folder, options=Options(objective=day.objective, **options)) as session,
    ):
        return view_of(session.solve(ralim.load(folder / "day.rules")))


def moves_of(day, solution):
    """The solution's plan as `every_day.judged` takes it."""
    ids = [f"R{action.buses[0]}" if action.buses else action.id for action in day.actions]
    plans = [{None: [0] * len(ids)} for _ in day.times]
    for move in sorted(solution.as_json()["actions"], key=lambda m: m["contingency"] or ""):
        if move["action"] in ids:
            when = [each.isoformat() for each in day.times].index(move["time"][:19])
            number, its = ids.index(move["action"]), plans[when]
            start = day.own_positions[when, number] + its[None][number]
            end = move["tap"] if "tap" in move else move.get("setpoint", 50) - 50
            own = its.setdefault(move["contingency"], [0] * len(ids))
            own[number] = 1 if day.actions[number].closes else end - start
    return plans


def faults(day, solution, must_prove=True):
    """Yield each way in which a solution differs from the truth."""
    objective, (best, is_feasible) = day.objective, best_day(day, day.objective)
    has_steps = "redispatch" in day.features
    if objective == "actions" and (solution.objective_value if has_steps else best) is None:
        if has_steps and best and must_prove:
            yield f"{solution.status} with no secure day, where one has {-best.second} actions"
        objective, best = "margin", best_day(day, "margin").worth
    elif objective == "actions" and solution.objective_value is None and not must_prove:
        objective, best = "margin", best_day(day, "margin").worth
    if not solution.has_plan:
        if (best and must_prove) or (solution.status == "infeasible") == is_feasible:
            yield f"{solution.status}, where the best is {best}"
        elif not is_feasible and not solution.conflicting_rules + solution.conflicting_constraints:
            yield "infeasible, and nothing is at fault"
        return
    if (verdict := judged(day, moves_of(day, solution), objective)) is None:
        yield "the plan is not legal"
        return
    worth, margins = verdict
    reported = [each.worst_margin for each in solution.times]
    if any(abs(ours - real) > 2e-3 for ours, real in zip(reported, margins, strict=True)):
        yield f"the margins are {margins}, not {reported}"
    if objective != "margin" and abs(
        solution.objective_value + solution.mnec_cost + worth.second
    ) > _tolerance(objective, worth):
        yield f"the value is {-worth.second}, not {solution.objective_value}"
    if must_prove and solution.status != "optimal":
        yield f"{solution.status} at {worth}, where the best is {best}"
    if best is None:
        return
    gains = (ours - truth for ours, truth in zip(worth, best, strict=True))
    gain = next((each for each in gains if abs(each) > _tolerance(objective, best)), 0)
    if (gain > 0 and not has_steps) or (gain < 0 and solution.status == "optimal"):
        yield f"{objective} {worth}, where the best is {best}"
    if objective == solution.objective and "MNECs" not in day.features:
        yield from _bound_faults(solution, worth, best)


def _tolerance(objective, worth):
    """The gap that `optimal` allows, and what a millionth of a MW costs as overload."""
    return 0.02 + 1e-5 * abs(worth.second) * (objective == "cost")


def _bound_faults(solution, worth, best):
    tolerance, bound = _tolerance(solution.objective, best), solution.objective_bound
    if solution.objective != "margin":
        if bound is not None and bound > -best.second + tolerance:
            yield f"the bound {bound} is above the best, {-best.second}"
    elif (solution.overload_bound or 0) > -best.first + tolerance or (
        bound is not None and best.first >= worth.first and bound < best.second - tolerance
    ):
        yield f"the bounds {solution.overload_bound} and {bound} cut off the best, {best}"


def _claimed(solution):
    return replace(solution, status="optimal") if solution.has_plan else solution


def main(way, first, last, calendar=None):
    seconds, kinds, wrong = [], Counter(), 0
    for seed in range(int(first), int(last) + 1):
        day = draw_with_calendar(seed) if calendar else draw(seed)
        with tempfile.TemporaryDirectory() as name:
            write(day, Path(name))
            start = time.process_time()
            try:
                solution = solved(day, Path(name), way)
                seconds.append(time.process_time() - start)
                found = list(faults(day, solution, way in PROVING_WAYS))
                kinds.update([*day.features, solution.status])
                if way not in PROVING_WAYS:
                    kinds["short of the best"] += bool(list(faults(day, _claimed(solution), False)))
            except Exception as failure:
                found = ["".join(traceback.format_exception(failure)[-2:])]
        wrong += bool(found)
        for fault in found:
            print(f"{seed} {sorted(day.features)}: {fault}", flush=True)
    print(f"{wrong} of {len(seconds)} days have a finding: {dict(kinds)}")
    print(
        f"CPU seconds: {statistics.median(seconds):.2f} at the median, {max(seconds):.2f} at most"
    )


if __name__ == "__main__":
    main(*sys.argv[1:])
