"""Times a day's rows beside linopy: `python tests/benchmarks/compile_day.py`.

It needs the `bench` extra, and a machine that is doing nothing else.
"""

import argparse
import sys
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


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=5)
    runs = parser.parse_args().runs
    data = peer.make_data()
    cases, tenfold = day_of(data), day_of(peer.make_data(times=960))
    check_same_rows(data, cases)

    builds = {
        "linopy": lambda: peer.with_linopy(data)[0].matrices.A,
        "ralim.compile": lambda: compiled(cases).milp.matrix,
        "with its cases": lambda: compiled(day_of(data)).milp.matrix,
        "add_to_linopy": lambda: ralim_to_linopy(data, cases)[0].matrices.A,
    }
    seconds = medians(builds, runs)
    ratios = [
        (f"{name} / linopy", seconds[name] / seconds["linopy"], target)
        for name, target in (
            ("ralim.compile", 0.5),
            ("with its cases", 0.5),
            ("add_to_linopy", 1.5),
        )
    ]
    for name, rules in (("each kind", peer.RULES), ("over and min_on", WINDOWS)):
        once, ten = (partial(compiled, each, rules) for each in (cases, tenfold))
        seconds |= medians({name: once, f"{name} x 10": ten}, runs)
        growth = seconds[f"{name} x 10"] / seconds[name]
        ratios.append((f"ten times the times, {name}, time", growth, 12))
        ratios.append(
            (f"ten times the times, {name}, memory", peak_memory(ten) / peak_memory(once), 12)
        )
    print_ratios(seconds, ratios)


if __name__ == "__main__":
    main()
