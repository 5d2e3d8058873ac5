"""Times a day's rows beside linopy: `python tests/benchmarks/compile_day.py`.

It needs the `bench` extra, 5 GB of memory, and a machine that is doing nothing else.
"""

import argparse
import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import compile_day_peer as peer
import linopy
import numpy as np
import pandas as pd
import xarray as xr
from compile_speed import medians, peak_memory, print_ratios

import ralim

WINDOWS = "max_changes per action <= 1 over 3 h\nmin_on 3 h for actions"


def day_of(data):
    """Each time has actions of its own, as it does when it is read from files."""
    taps = {tap: tap * peer.DEGREES_A_TAP for tap in range(-peer.TOP_TAP, peer.TOP_TAP + 1)}
    rows = list(zip(data.actions, data.tso_of, data.is_pst, data.reach, strict=True))

    def case():
        actions = [
            ralim.Action(id, "pst", f"T{tso}", taps=taps, initial_tap=0)
            if is_pst
            else ralim.Action(id, "injection", f"T{tso}", minimum=-reach, maximum=reach, initial=0)
            for id, tso, is_pst, reach in rows
        ]
        return ralim.Case(actions, list(data.contingencies))

    return {time: case() for time in data.times}


def compiled(cases, rules=peer.RULES):
    return ralim.compile(ralim.parse(rules), ralim.Day(cases))


def ralim_to_linopy(data, cases):
    """Return the model, and its preventive and curative set-points."""
    model, states = linopy.Model(), pd.Index(["preventive", *data.contingencies], name="state")
    x = model.add_variables(coords=[data.times, states, data.actions])
    compiled(cases).add_to_linopy(model, x)
    curative = x.isel(state=slice(1, None)).rename(state="contingency")
    return model, x.sel(state="preventive", drop=True), curative


def optimum(model, *setpoints):
    chance, goal = np.random.default_rng(0), 0
    for each in setpoints:
        goal += (each * xr.DataArray(chance.uniform(-1, 2, each.shape), each.coords)).sum()
    model.add_objective(goal, sense="max")
    model.solve("highs", output_flag=False, mip_rel_gap=0, progress=False)
    return round(model.objective.value, 2)


def check_same_rows(data, cases):
    ours, theirs = compiled(cases).milp.matrix, peer.with_linopy(data)[0].matrices.A
    small = peer.make_data(times=20, actions=2, contingencies=1)
    optima = optimum(*ralim_to_linopy(small, day_of(small))), optimum(*peer.with_linopy(small))
    if ours.shape[0] != theirs.shape[0] or ours.nnz != theirs.nnz or optima[0] != optima[1]:
        sys.exit(f"the builds do not make the same rows: {ours!r}, {theirs!r}, optima {optima}")
    print(f"{ours.shape[0]:,} rows, {ours.nnz:,} coefficients")


def cost_of(times, rules, is_cold):
    """Return the seconds and the peak memory of compiling a day in a process that is new."""
    compiled(day_of(peer.make_data(times=4)), rules)  # for the imports
    build = partial(compiled, day_of(peer.make_data(times=times)), rules)
    if not is_cold:
        # A virtual machine gives idle memory back to its host. Getting it again can take longer
        # than all the compiling, and only the large day would pay for that.
        np.ones(times * 5_000_000, dtype=np.uint8)
    return medians({"build": build}, 1)["build"], peak_memory(build)


def growth(rules, runs, is_cold):
    """Return by how much ten times the times multiply the seconds and the memory."""
    # In one process, the small day would use the heap that the large one left.
    with ProcessPoolExecutor(1, max_tasks_per_child=1) as pool:
        costs = list(pool.map(partial(cost_of, rules=rules, is_cold=is_cold), [96, 960] * runs))
    return np.median(costs[1::2], axis=0) / np.median(costs[::2], axis=0)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=3)
    parser.add_argument("--cold", action="store_true", help="do not touch the memory beforehand")
    options = parser.parse_args()
    data = peer.make_data()
    cases = day_of(data)
    check_same_rows(data, cases)

    builds = {
        "linopy": lambda: peer.with_linopy(data)[0].matrices.A,
        "ralim.compile": lambda: compiled(cases).milp.matrix,
        "with its cases": lambda: compiled(day_of(data)).milp.matrix,
        "add_to_linopy": lambda: ralim_to_linopy(data, cases)[0].matrices.A,
    }
    seconds = medians(builds, options.runs)
    ratios = [
        (f"{name} / linopy", seconds[name] / seconds["linopy"], target)
        for name, target in (
            ("ralim.compile", 0.5),
            ("with its cases", 0.5),
            ("add_to_linopy", 1.5),
        )
    ]
    for name, rules in (("each kind", peer.RULES), ("over and min_on", WINDOWS)):
        time, memory = growth(rules, options.runs, options.cold)
        ratios.append((f"ten times the times, {name}, time", time, 12))
        ratios.append((f"ten times the times, {name}, memory", memory, 12))
    print_ratios(seconds, ratios)


if __name__ == "__main__":
    main()
