"""Holds planning again against the truth on drawn days. The suite runs a few seeds; for more:

PYTHONPATH=tests python -m support.running_days CHECK FIRST LAST [WAY]

CHECK is `best`, a day with a past against trying every plan; `hourly`, a day that is planned again
at each time; or `same`, the same forecast twice. WAY is one of `best_days`.
"""

import csv
import json
import random
import shutil
import sys
import tempfile
import traceback
from collections import Counter
from dataclasses import replace
from datetime import timedelta
from pathlib import Path
from unittest.mock import patch

import numpy as np

import ralim
from ralim.optimiser.master.effort import DayEffort
from support.best_days import WAYS, moves_of
from support.drawn_day_rules import Rule
from support.drawn_days import draw, write
from support.every_day import Days, Time, worths

_SAME = 1e-6


def solved(day, folder, way="usual", **given):
    with patch.object(DayEffort, "on", lambda *_: WAYS[way]):
        return ralim.solve(folder / "day.rules", folder, objective=day.objective, **given)


def _preventive(day, solution):
    return np.array([[its[None] for its in moves_of(day, solution)]], dtype=float)


def _amended(days, agreed):
    """By plan and time, how many of the CRAC's actions are amended."""
    return (abs(days.moves - agreed) > _SAME) @ days.day.sizes


def _draw_agreed(chance, day, times):
    """Half of the plans keep the rules. The rest are any, and may use what a CRAC lacks."""
    options = [time.plans("preventive", time.nothing) for time in times]
    plans = np.array([[chance.choice(its) for its in options] for _ in range(300)])
    is_legal = Days(day, plans).are_legal()
    if is_legal.any() and chance.random() < 0.5:
        return plans[is_legal][0]
    is_switching = [kind == "topo" for kind in day.kinds]
    plans[0, chance.randrange(len(times)), is_switching] = 1
    return plans[int(chance.random() < 0.7)]


def _draw_amendment_rule(chance, day, agreed):
    kind, most = (
        chance.choice(["max_amendments", "amendments per day", "notice"]),
        chance.randint(0, 2),
    )
    times, now = day.times, day.times[day.elapsed]
    if kind == "notice":
        length = timedelta(minutes=chance.choice([10, 60, 70, 130]))
        text, most = f"notice {length.seconds // 60} min for actions", 0
        windows = np.array([[time < now + length for time in times]])
    elif kind == "max_amendments":
        text, windows = f"max_amendments <= {most}", np.eye(len(times))
    else:
        text = f"max_amendments per day <= {most}"
        windows = np.array([[a.date() == b.date() for a in times] for b in times])
    return Rule(kind, text, lambda days: (_amended(days, agreed) @ windows.T <= most).all(axis=1))


def _draw_order(chance, day, times, agreed):
    """Return the time, the action and the status. A rejected use is taken out of `agreed`."""
    time = chance.randrange(day.elapsed, len(times))
    offered = np.any(times[time].plans("preventive", times[time].nothing), axis=0)
    if not (numbers := np.flatnonzero(offered & (day.sizes == 1))).size:
        return None
    number = chance.choice(numbers)
    agreed[time, number] *= chance.random() < 0.6
    return time, number, "ordered" if agreed[time, number] else "rejected"


def _write_agreed(day, agreed, order, path):
    with path.open("w", newline="", encoding="utf-8") as file:
        table = csv.writer(file)
        table.writerow(["time", "action", "tap", "setpoint", "status"])
        for time, moves in enumerate(agreed):
            table.writerow([stamp := f"{day.times[time]:%Y-%m-%d %H:%M}"])
            for number, (action, move) in enumerate(zip(day.actions, moves, strict=True)):
                status = order[2] if order and order[:2] == (time, number) else ""
                if move and action.buses:
                    for bus, change in zip(action.buses, (move, -move), strict=True):
                        table.writerow([stamp, f"R{bus}", "", 50 + change])
                elif move or status:
                    tap = move + day.own_positions[time, number] if action.pst and move else ""
                    table.writerow([stamp, action.id, tap, "", status])


def _merits(days, values, agreed, amendments_first):
    """By plan, its merit at each level."""
    day = days.day
    first, second = worths(days, values, day.objective)
    if day.objective == "actions":  # the changes of the past are in it
        second = second + days.changes[:, : day.elapsed].sum(axis=1) @ day.sizes
    fewest = -_amended(days, agreed).sum(axis=1)
    return np.stack([first, fewest, second] if amendments_first else [first, second, fewest], 1)


def best_faults(seed, folder, way, seen):
    """Yield each way in which a plan from now on differs from the best."""
    day, chance = draw(seed), random.Random(seed)
    times = [Time(day, number) for number in range(len(day.times))]
    agreed = _draw_agreed(chance, day, times)
    day.elapsed = elapsed = chance.randrange(1, len(times))
    order = _draw_order(chance, day, times, agreed) if chance.random() < 0.3 else None
    if chance.random() < 0.4:
        day.rules.append(_draw_amendment_rule(chance, day, agreed))
        seen[day.rules[-1].kind] += 1
    if amendments_first := day.objective == "margin" and chance.random() < 0.4:
        day.rules.append(
            Rule("goal", "minimize max_amendments", lambda days: days.used[:, 0, 0] | True)
        )
    write(day, folder)
    _write_agreed(day, agreed, order, folder / "agreed.csv")
    solution = solved(day, folder, way, agreed=folder / "agreed.csv", now=day.times[elapsed])
    notes = [each.message for each in solution.diagnostics if each.code == "past-breaks-rule"]
    seen.update([solution.status, *["broken past"] * bool(notes), *["order"] * bool(order)])

    def judge(moves):
        days = Days(day, moves)
        is_legal = days.are_legal()
        if order:
            is_legal &= moves[:, order[0], order[1]] == agreed[order[:2]]
        return is_legal

    ahead = times[elapsed:]
    plans = [[p for p in t.plans("preventive", t.nothing) if t.allows(p, t.nothing)] for t in ahead]
    picks = np.indices([len(its) for its in plans]).reshape(len(ahead), -1)
    rest = np.stack([np.array(its)[pick] for its, pick in zip(plans, picks, strict=True)], axis=1)
    moves = np.concatenate([np.tile(agreed[:elapsed], (len(rest), 1, 1)), rest], axis=1)
    is_legal, has_steps = judge(moves), "redispatch" in day.features
    if any("least that will do" in note for note in notes):
        seen["allowance"] += 1
        is_possible = Days(replace(day, rules=[]), moves).are_legal().any()
        if is_legal.any() or (is_possible and not solution.has_plan):
            yield f"an allowance, and {solution.status} with {is_legal.sum()} legal plans"
        return
    if not solution.has_plan:
        if is_legal.any() or solution.status != "infeasible":
            yield f"{solution.status}, with {is_legal.sum()} legal plans"
        return
    own = _preventive(day, solution)
    if (own[0, :elapsed] != agreed[:elapsed]).any():
        yield "the past has changed"
    if not judge(own)[0]:
        yield "the plan is not legal"
        return
    if (count := _amended(Days(day, own), agreed).sum()) != len(solution.amendments):
        yield f"{count} amendments, not {len(solution.amendments)}"
    seen["amended"] += bool(count)
    if "MNECs" in day.features or solution.status != "optimal" or not is_legal.any():
        return  # the penalty on MNECs is a level of its own here, which `every_day` lacks

    def values_of(time, its):
        return np.array([time.best_value(tuple(plan), day.objective) for plan in its])

    values = [values_of(t, its)[pick] for t, its, pick in zip(ahead, plans, picks, strict=True)]
    every = _merits(
        Days(day, moves[is_legal]), np.stack(values, 1)[is_legal], agreed, amendments_first
    )
    values = [values_of(time, own[:, time.number]) for time in ahead]
    ours = _merits(Days(day, own), np.stack(values, 1), agreed, amendments_first)[0]
    if every[:, 0].max() == -np.inf:
        return  # `every_day` ranks no insecure plan by its actions
    seen["compared"] += 1
    for level, merit in enumerate(ours):
        best = every[:, level].max(initial=-np.inf)
        tolerance = 0.02 + 1e-5 * abs(merit) * (day.objective == "cost")
        if best > merit + tolerance or (best < merit - tolerance and not has_steps):
            yield f"{ours}, where level {level} can reach {best}"
            return
        every = every[every[:, level] >= merit - _SAME]


def hourly_faults(seed, folder, way, seen):
    """Plan again at each time under a new forecast, with as few folders of the past as will do."""
    day, chance = draw(seed), random.Random(seed)
    write(day, whole := folder / "whole")
    last, name = solved(day, whole, way), None
    for elapsed, now in enumerate(day.times[1:] if last.has_plan else (), 1):
        for case in day.cases[elapsed:]:
            case.powers = [round(power * chance.uniform(0.85, 1.15), 1) for power in case.powers]
        write(day, update := folder / str(elapsed))
        suffix = chance.choice(["json", "zip", "csv", "xlsx"])
        if suffix == "json":
            (name := folder / "last.json").write_text(json.dumps(last.as_json()), encoding="utf-8")
        else:
            last.write(name := folder / f"last.{suffix}")
        # A table tells neither where an unused PST stood last, nor whether it skips a time.
        needed = (elapsed if "uneven times" in day.features else 1) * (suffix in ("csv", "xlsx"))
        for time in day.times[: elapsed - needed]:
            shutil.rmtree(update / f"{time:%Y%m%dT%H%M}")
        before, last = last, solved(day, update, way, agreed=name, now=now)
        seen.update([last.status, *["amended"] * bool(last.has_plan and last.amendments)])
        if not last.has_plan:
            yield f"{last.status} at {now}, from {suffix}"
            return
        if (_preventive(day, before) != _preventive(day, last))[0, :elapsed].any():
            yield f"the past has changed at {now}, from {suffix}"
        yield from (
            f"{d.message}, from {suffix}" for d in last.diagnostics if d.code == "past-breaks-rule"
        )
    if name:
        last.write(folder / "final.csv")
        yield from map(
            str, ralim.audit(whole / "day.rules", whole, folder / "final.csv").violations
        )
        if not Days(day, _preventive(day, last)).are_legal()[0]:
            yield "the day as a whole is not legal"


def same_faults(seed, folder, way, seen):
    write(day := draw(seed), folder)
    if (first := solved(day, folder, way)).has_plan:
        first.write(folder / "agreed.csv")
        again = solved(day, folder, way, agreed=folder / "agreed.csv")
        seen[first.status] += 1
        if again.amendments or again.as_json()["actions"] != first.as_json()["actions"]:
            yield f"{len(again.amendments)} amendments of a plan that is {first.status}"


CHECKS = {"best": best_faults, "hourly": hourly_faults, "same": same_faults}


def main(check, first, last, way="usual"):
    seen, wrong, seeds = Counter(), 0, range(int(first), int(last) + 1)
    for seed in seeds:
        with tempfile.TemporaryDirectory() as name:
            try:
                found = list(CHECKS[check](seed, Path(name), way, seen))
            except Exception as failure:
                found = ["".join(traceback.format_exception(failure)[-3:])]
        wrong += bool(found)
        for fault in found:
            print(f"{seed} {sorted(draw(seed).features)}: {fault}", flush=True)
    print(f"{wrong} of {len(seeds)} days have a finding: {dict(seen)}")


if __name__ == "__main__":
    main(*sys.argv[1:])
