"""Days made of `random_grids`, with HVDC lines, redispatch, automatons and AC flows.

No brute force reaches these. Their margins are held against PowSyBl, their plans against rules
that are counted here, and a day with no rule across times against its times alone. For more seeds:

PYTHONPATH=tests python -m support.exotic_days FIRST LAST
"""

import json
import random
import shutil
import sys
import tempfile
import time
import traceback
from collections import Counter
from itertools import pairwise
from pathlib import Path
from unittest.mock import patch

import ralim
from ralim.optimiser.grid import binding
from ralim.optimiser.grid.powsybl import library
from support import random_usage as usage
from support.grids import write_json
from support.openrao import load_in_openrao, moves_in
from support.random_grids import draw_case
from support.truth import Truth

NAMES = ("20260114T0800", "20260114T0900", "20260114T1000")
#: Each test takes the preventive position of each action that is used, time by time.
RULES = {
    "": lambda uses: True,
    "max_changes per day <= 2": lambda uses: (
        sum(a.get(id) != b.get(id) for a, b in pairwise([{}, *uses]) for id in a | b) <= 2
    ),
    "max_ra per day <= 3": lambda uses: sum(map(len, uses)) <= 3,
    "min_on 3 h for actions": lambda uses: all(a.keys() <= b.keys() for a, b in pairwise(uses)),
    "max_on 1 h for actions": lambda uses: not any(a.keys() & b for a, b in pairwise(uses)),
}


def write(chance, seed, folder, dc):
    first = folder / NAMES[0]
    crac = draw_case(seed, first, dc)
    if chance.random() < 0.4:
        usage.make_automatons(chance, crac, chance.randint(1, 2))
    write_json(first / "crac.json", crac)
    (first / "parameters.json").replace(folder / "parameters.json")
    for name in NAMES[1:]:
        network = library().network.load(shutil.copytree(first, folder / name) / "network.xiidm")
        loads = network.get_loads()["p0"]
        network.update_loads(id=loads.index, p0=[p * chance.uniform(0.8, 1.15) for p in loads])
        (folder / name / "network.xiidm").write_text(network.save_to_string(), encoding="utf-8")


def check(seed, folder):
    """Return the faults, and what the day has covered."""
    chance, dc, day = random.Random(seed), seed % 3 > 0, folder / "day"
    write(chance, seed, day, dc)
    text, objective = chance.choice(list(RULES)), chance.choice(("margin", "cost", "actions"))
    is_large = seed % 4 == 1
    with patch.object(binding, "LARGE_GRID", 0 if is_large else binding.LARGE_GRID):
        solution = ralim.solve(ralim.parse(text), ralim.read_day(day), objective=objective)
    covered = {"DC" if dc else "AC", objective, solution.status, *["as if large"] * is_large}
    if not solution.has_plan:
        return ["no plan"], covered
    solution.write(folder / "out")
    faults, uses = [], []
    for name, ours in zip(NAMES, solution.times, strict=True):
        shutil.copy(day / "parameters.json", day / name)
        load_in_openrao(
            day / name, result := folder / f"out/raoResult_{name.replace('T', '')}.json"
        )
        margins = Truth(day / name).margins(moves_in(json.loads(result.read_text()))).values()
        worst = None if None in margins else min(margins)
        if (worst is None) != (ours.worst_margin is None) or (
            worst and abs(worst - ours.worst_margin) > (0.05 if dc else 2)
        ):
            faults.append(f"at {name} the margin is {worst}, not {ours.worst_margin}")
        uses.append({m.action: m.setpoint or 0.0 for m in ours.plan if not m.state.contingency})
        for move in ours.plan:
            kind = ours.case.actions_by_id[move.action].kind
            covered.add("automaton" if move.state.instant == "auto" else kind)
    if not RULES[text](uses):
        faults.append(f"{uses} break `{text}`")
    if objective == "margin" and solution.worst_margin is not None and not is_large:
        faults += _against_times_alone(solution, day, is_free=not text)
    return faults, covered


def _against_times_alone(solution, day, is_free):
    files = [(day / name / "crac.json", day / name / "network.xiidm") for name in NAMES]
    alone = [ralim.solve(None, *its, parameters=day / "parameters.json") for its in files]
    if any(each.worst_margin is None for each in alone):
        return
    overload = sum(max(0, -each.worst_margin) for each in alone)
    worst = min(each.worst_margin for each in alone)
    more = solution.overload - overload
    if is_free and (more > 0.05 or (more > -0.05 and solution.worst_margin < worst - 0.05)):
        yield f"{solution.overload}, {solution.worst_margin}; alone {overload}, {worst}"
    if solution.worst_margin > min(each.bound or 1e9 for each in alone) + 0.05:
        yield f"{solution.worst_margin} is above a time's own bound"


def main(first, last):
    kinds, wrong = Counter(), 0
    for seed in range(first, last + 1):
        start = time.process_time()
        with tempfile.TemporaryDirectory() as name:
            try:
                faults, covered = check(seed, Path(name))
            except Exception as failure:
                faults, covered = ["".join(traceback.format_exception(failure)[-3:])], ()
        kinds.update(covered)
        wrong, seconds = wrong + bool(faults), time.process_time() - start
        print(seed, f"{seconds:.1f} s", *sorted(covered), *faults, flush=True)
    print(f"{wrong} of {last - first + 1} days have a finding: {dict(kinds)}")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
