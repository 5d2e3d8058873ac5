"""Runs ralim and OpenRAO side by side, as whole processes, on case folders.

    python tests/benchmarks/solve_speed.py CASE... [--runs 3] [--openrao-on NAME...] [--explain]

It needs the `bench` extra, and a machine that is doing nothing else.
"""

import argparse
import json
import statistics
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import psutil

OPENRAO = """
import sys
import pypowsybl.network, pypowsybl.rao as rao
network_file, crac_file, parameters_file, output = sys.argv[1:]
network = pypowsybl.network.load(network_file)
crac = rao.Crac.from_file_source(network, crac_file)
parameters = rao.Parameters.from_file_source(parameters_file)
rao.create_rao().run(crac=crac, network=network, parameters=parameters).serialize(output)
"""


class Run(NamedTuple):
    seconds: float
    megabytes: float
    margin: float | None


def measured(arguments, output, seconds):
    """Memory is the peak, over time, of the resident sizes of the process and its children."""
    output.unlink(missing_ok=True)
    start, peak = time.perf_counter(), 0
    process = psutil.Popen(
        [sys.executable, *arguments], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
    )
    while process.poll() is None:
        with suppress(psutil.NoSuchProcess):
            peak = max(
                peak, sum(each.memory_info().rss for each in (process, *process.children(True)))
            )
        if time.perf_counter() - start > seconds:
            process.kill()
        with suppress(psutil.TimeoutExpired):
            process.wait(0.05)
    elapsed, margin = time.perf_counter() - start, None
    if output.exists():
        margin = -list(json.loads(output.read_text())["costResults"].values())[-1]["functionalCost"]
    return Run(elapsed, peak / 1e6, margin)


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("cases", nargs="+", type=Path)
    parser.add_argument("--runs", type=int, default=3, help="of ralim; OpenRAO runs once")
    parser.add_argument("--openrao-seconds", type=float, default=900, help="0 leaves OpenRAO out")
    parser.add_argument("--openrao-on", nargs="*", metavar="NAME", help="these cases only")
    parser.add_argument("--explain", action="store_true", help="time `explain` too")
    options = parser.parse_args()
    print(
        f"{'case':15}{'program':22}{'seconds':>9}{'MB':>7}{'margin':>10}{'faster':>8}{'memory':>8}"
    )
    with tempfile.TemporaryDirectory() as folder:
        output = Path(folder, "result.json")
        for case in options.cases:
            network, crac, parameters = (
                next(case.glob("network.*")),
                case / "crac.json",
                case / "parameters.json",
            )
            solve = [
                "-m",
                "ralim",
                "solve",
                "--crac",
                crac,
                "--network",
                network,
                "--parameters",
                parameters,
                "--jobs",
                "2",
                "-o",
                output,
            ]
            runs = {}
            if options.openrao_seconds and case.name in (options.openrao_on or [case.name]):
                runs["OpenRAO"] = measured(
                    ["-c", OPENRAO, network, crac, parameters, output],
                    output,
                    options.openrao_seconds,
                )
            commands = {"ralim --sequential": [*solve, "--sequential"], "ralim": solve}
            if options.explain:
                explain = [*solve[:2], "explain", *solve[3:-2]]
                commands |= {"explain --sequential": [*explain, "--sequential"], "explain": explain}
            for name, command in commands.items():
                each = [measured(command, output, 3600) for _ in range(options.runs)]
                runs[name] = Run(
                    statistics.median(r.seconds for r in each),
                    max(r.megabytes for r in each),
                    each[0].margin,
                )
            for name, run in runs.items():
                margin = "none" if run.margin is None else f"{run.margin:.2f}"
                line = f"{case.name:15}{name:22}{run.seconds:9.1f}{run.megabytes:7.0f}{margin:>10}"
                if (peer := runs.get("OpenRAO")) and peer.margin is not None and run is not peer:
                    line += (
                        f"{peer.seconds / run.seconds:7.1f}x{run.megabytes / peer.megabytes:8.2f}"
                    )
                print(line, flush=True)


if __name__ == "__main__":
    main()
