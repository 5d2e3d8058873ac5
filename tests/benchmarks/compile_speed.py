"""Times ralim beside the hand-written peers: `python tests/benchmarks/compile_speed.py`.

It needs the `bench` extra, and a machine that is doing nothing else.
"""

import argparse
import gc
import statistics
import subprocess
import sys
import tempfile
import time
import tracemalloc
from pathlib import Path

import compile_peers as peers
import cvxpy
import linopy
import pandas
from pyscipopt import Model

import ralim

RULES = f"""
max_ra <= {peers.MAX_RA} on curative
max_tso <= {peers.MAX_TSO} on curative
max_ra per tso <= {peers.MAX_RA_PER_TSO} on curative
max_pst per tso <= {peers.MAX_PST_PER_TSO} on curative
"""


def compiled(data, alike=True):
    actions = [
        ralim.Action(
            f"ra{n}",
            "pst" if is_pst else "hvdc",
            f"T{tso}",
            minimum=0,
            maximum=width,
            initial=0,
            available=["curative"],
        )
        for n, (tso, is_pst, width) in enumerate(
            zip(data.tso_of, data.is_pst, data.width, strict=True)
        )
    ]
    for bit in () if alike else range(data.states.bit_length()):
        own = [ralim.State("curative", f"co{n}") for n in range(data.states) if n >> bit & 1]
        actions.append(ralim.Action(f"switch{bit}", "topo", available=own))
    case = ralim.Case(actions, [f"co{n}" for n in range(data.states)])
    return ralim.compile(ralim.parse(RULES), case, variations=True)


def ralim_to_cvxpy(data):
    variation = cvxpy.Variable(data.states * len(data.width))
    constraints = compiled(data).to_cvxpy(variations=variation).constraints
    return cvxpy.Problem(cvxpy.Maximize(cvxpy.sum(variation)), constraints).get_problem_data(
        cvxpy.HIGHS
    )[0]["A"]


def ralim_to_scip(data):
    model = Model()
    compiled(data).add_to_scip(
        model, variations=[model.addVar() for _ in range(data.states * len(data.width))]
    )
    return model


def ralim_to_linopy(data):
    coords = [
        pandas.Index([f"co{n}" for n in range(data.states)], name="contingency"),
        pandas.Index([f"ra{n}" for n in range(len(data.width))], name="action"),
    ]
    model = linopy.Model()
    variation = model.add_variables(lower=0, coords=coords, name="variation")
    compiled(data).add_to_linopy(model, variations=variation)
    return model.matrices.A


def medians(builds, runs):
    """The builds take turns, so that a slow spell of the machine falls on them all."""
    times = {name: [] for name in builds}
    for _ in range(runs):
        for name, build in builds.items():
            gc.collect()
            start = time.perf_counter()
            result = build()
            times[name].append(time.perf_counter() - start)
            del result
    return {name: statistics.median(each) for name, each in times.items()}


def peak_memory(build):
    tracemalloc.start()
    build()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def print_ratios(seconds, ratios):
    for name, value in seconds.items():
        print(f"{name:24}{value:8.3f} s")
    for name, ratio, target in ratios:
        print(f"{name:48}{ratio:6.2f}  target {target:<5} {'met' if ratio <= target else 'MISSED'}")


def sample_rules(count):
    shapes = (
        "max_ra per tso <= {{T{n}: {bound}}} on curative",
        "max_pst <= {bound} on curative after co{n}",
        "max_tso <= {bound} on curative after co{n} except T{tso}",
        "count(actions where kind is hvdc and tso is T{n}) <= {bound}",
        "max_elementary_actions per tso <= {{T{n}: {bound}}} on curative cumulative",
    )
    return "".join(
        f"rule{n}: {shapes[n % 5].format(n=n, bound=n % 4 + 2, tso=n % 3)}\n" for n in range(count)
    )


def check_times(runs):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "hundred.rules")
        path.write_text(sample_rules(100))
        commands = {
            "imports": ["-c", "import lark, numpy, scipy.sparse"],
            "check": ["-m", "ralim", "check", path],
        }
        return medians(
            {
                name: lambda c=c: subprocess.run(
                    [sys.executable, *c], check=True, capture_output=True
                )
                for name, c in commands.items()
            },
            runs,
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=5)
    runs = parser.parse_args().runs
    data, small, tenfold = (
        peers.make_data(),
        peers.make_data(states=2),
        peers.make_data(states=10_000),
    )
    rows = {
        compiled(small).milp.shape[0],
        peers.with_scipy(small)[0].shape[0],
        peers.with_linopy(small).shape[0],
        ralim_to_linopy(small).shape[0],
        peers.with_cvxpy(small).shape[0],
        ralim_to_cvxpy(small).shape[0],
        peers.with_pyscipopt(small).getNConss(),
        ralim_to_scip(small).getNConss(),
    }
    if len(rows) != 1:
        sys.exit(f"the builds do not make the same rows: {rows}")

    builds = {
        "scipy.sparse": peers.with_scipy,
        "linopy": peers.with_linopy,
        "add_to_linopy": ralim_to_linopy,
        "ralim.compile": lambda data: compiled(data).milp.matrix,
        "no two alike": lambda data: compiled(data, alike=False).milp.matrix,
        "CVXPY": peers.with_cvxpy,
        "to_cvxpy": ralim_to_cvxpy,
    }
    seconds = medians({name: lambda b=build: b(data) for name, build in builds.items()}, 3 * runs)
    seconds |= medians(
        {
            "PySCIPOpt": lambda: peers.with_pyscipopt(data),
            "add_to_scip": lambda: ralim_to_scip(data),
        },
        runs,
    )
    seconds |= medians({"once": lambda: compiled(data), "tenfold": lambda: compiled(tenfold)}, runs)
    seconds |= check_times(3 * runs)
    print(f"{compiled(data).milp.shape[0]:,} rows")
    memory = peak_memory(lambda: compiled(tenfold)) / peak_memory(lambda: compiled(data))
    ratios = (
        ("ralim.compile / linopy", seconds["ralim.compile"] / seconds["linopy"], 0.5),
        (
            "ralim.compile / scipy.sparse (an aim)",
            seconds["ralim.compile"] / seconds["scipy.sparse"],
            1.5,
        ),
        ("to_cvxpy / CVXPY", seconds["to_cvxpy"] / seconds["CVXPY"], 1.25),
        ("add_to_linopy / linopy", seconds["add_to_linopy"] / seconds["linopy"], 1.5),
        ("add_to_scip / PySCIPOpt", seconds["add_to_scip"] / seconds["PySCIPOpt"], 1),
        ("ten times the states, time", seconds["tenfold"] / seconds["once"], 12),
        ("ten times the states, memory", memory, 12),
        ("check / imports", seconds["check"] / seconds["imports"], 2),
    )
    print_ratios(seconds, ratios)


if __name__ == "__main__":
    main()
