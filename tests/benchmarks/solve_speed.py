"""Runs ralim and OpenRAO side by side, as whole processes, on case folders.

    python tests/benchmarks/solve_speed.py CASE... [--runs 3] [--openrao-on NAME...] [--explain]
        [--against REVISION] [--only sequential]

A case with a `glsk.xml` is solved with it: `relative_case.py` makes one.
It needs the `bench` extra, and a machine that is doing nothing else.
"""

import argparse
import compileall
import json
import os
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from itertools import count, product
from pathlib import Path
from typing import NamedTuple

import psutil

OPENRAO = """
import io, json, sys
import pypowsybl.network, pypowsybl.rao as rao
network_file, crac_file, parameters_file, output, *glsk = sys.argv[1:]
network = pypowsybl.network.load(network_file)
crac = rao.Crac.from_file_source(network, crac_file)
written = json.load(open(parameters_file))
if not pypowsybl.__version__.startswith("1.16."):
    written["version"] = "3.5"  # OpenRAO reads its own version only
parameters = rao.Parameters.from_buffer_source(io.BytesIO(json.dumps(written).encode()))
zones = {"loop_flow_glsk": rao.Glsk.from_file_source(glsk[0])} if glsk else {}
rao.create_rao().run(crac=crac, network=network, parameters=parameters, **zones).serialize(output)
"""
MODES = {"sequential": ["--sequential"], "default": []}
REPOSITORY = Path(__file__).parents[2]


class Run(NamedTuple):
    seconds: float
    megabytes: float
    margin: float | None
    #: Of the process and its children, on all threads. Other work on the machine changes it less.
    cpu_seconds: float


def measured(arguments, output, seconds, environment=None):
    """Memory is the peak, over time, of the resident sizes of the process and its children."""
    output.unlink(missing_ok=True)
    start, peak, cpu_start = time.perf_counter(), 0, cpu_of_children()
    process = psutil.Popen(
        [sys.executable, *arguments],
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        env=environment,
    )
    family, polls = [], count()
    while process.poll() is None:
        with suppress(psutil.NoSuchProcess):
            if next(polls) % 10 == 0:  # finding the children takes time from the program
                family = [process, *process.children(True)]
            peak = max(peak, sum(each.memory_info().rss for each in family))
        if time.perf_counter() - start > seconds:
            process.kill()
        with suppress(psutil.TimeoutExpired):
            process.wait(0.05)
    elapsed, margin = time.perf_counter() - start, None
    if output.exists():
        margin = -list(json.loads(output.read_text())["costResults"].values())[-1]["functionalCost"]
    return Run(elapsed, peak / 1e6, margin, cpu_of_children() - cpu_start)


def cpu_of_children():
    return os.times().children_user + os.times().children_system


def earlier_release(revision, folder):
    """Return an environment in which `python -m ralim` is that of a Git revision."""
    archive = folder / "release.tar"
    subprocess.run(["git", "archive", "-o", archive, revision], cwd=REPOSITORY, check=True)
    shutil.unpack_archive(archive, folder)
    for data in ("grammar", "rules"):
        shutil.move(folder / data, folder / "compiler" / "ralim" / data)
    compileall.compile_dir(folder / "compiler", quiet=1)
    return os.environ | {"PYTHONPATH": str(folder / "compiler")}


def runs_on(case, options, releases, output):
    """Return each program's run. The releases take turns, and each gets its median time."""
    network, crac = next(case.glob("network.*")), case / "crac.json"
    parameters, runs = case / "parameters.json", {}
    glsk = list(case.glob("glsk.xml"))
    if options.openrao_seconds and case.name in (options.openrao_on or [case.name]):
        arguments = ["-c", OPENRAO, network, crac, parameters, output, *glsk]
        runs["OpenRAO"] = measured(arguments, output, options.openrao_seconds)
    flags = [*case.glob("*.rules"), "--crac", crac, "--network", network, "--jobs", "2"]
    flags += ["--parameters", parameters, *(["--glsk", *glsk] if glsk else [])]
    commands = {"solve": ["solve", *flags, "-o", output]}
    if options.explain:
        commands["explain"] = ["explain", *flags]
    for (name, command), mode in product(commands.items(), options.only):
        arguments = ["-m", "ralim", *command, *MODES[mode]]
        turns = [
            [measured(arguments, output, 3600, environment) for environment in releases.values()]
            for _ in range(options.runs)
        ]
        for release, each in zip(releases, zip(*turns, strict=True), strict=True):
            runs[f"{release} {name} {mode}"] = Run(
                statistics.median(run.seconds for run in each),
                max(run.megabytes for run in each),
                each[0].margin,
                statistics.median(run.cpu_seconds for run in each),
            )
    return runs


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("cases", nargs="+", type=Path)
    parser.add_argument("--runs", type=int, default=3, help="of ralim; OpenRAO runs once")
    parser.add_argument("--openrao-seconds", type=float, default=900, help="0 leaves OpenRAO out")
    parser.add_argument("--openrao-on", nargs="*", metavar="NAME", help="these cases only")
    parser.add_argument("--explain", action="store_true", help="time `explain` too")
    parser.add_argument("--against", metavar="REVISION", help="time an earlier ralim too")
    parser.add_argument("--only", nargs=1, choices=MODES, default=list(MODES))
    options = parser.parse_args()
    print(
        f"{'case':20}{'program':28}{'seconds':>9}{'CPU':>8}{'MB':>7}{'margin':>10}"
        f"{'faster':>8}{'in CPU':>8}{'memory':>8}"
    )
    with tempfile.TemporaryDirectory() as folder:
        releases = {"ralim": None}
        if options.against:
            releases[options.against] = earlier_release(options.against, Path(folder))
        for case in options.cases:
            runs = runs_on(case, options, releases, Path(folder, "result.json"))
            for name, run in runs.items():
                margin = "none" if run.margin is None else f"{run.margin:.2f}"
                line = f"{case.name:20}{name:28}{run.seconds:9.1f}{run.cpu_seconds:8.1f}"
                line += f"{run.megabytes:7.0f}{margin:>10}"
                if (peer := runs.get("OpenRAO")) and peer.margin is not None and run is not peer:
                    line += f"{peer.seconds / run.seconds:7.1f}x"
                    line += f"{peer.cpu_seconds / run.cpu_seconds:7.1f}x"
                    line += f"{run.megabytes / peer.megabytes:8.2f}"
                print(line, flush=True)


if __name__ == "__main__":
    main()
