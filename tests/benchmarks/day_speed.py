"""Runs ralim and OpenRAO's MARMOT side by side, as whole processes, on the folders of days.

    python tests/benchmarks/day_speed.py DAY[=RULES]... [--marmot] [--hour NAME] [--quarters DIR]

It needs the `bench` extra, and a machine that is doing nothing else.
"""

import argparse
import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from datetime import datetime, timedelta
from pathlib import Path

import psutil

MARMOT = """
import json, sys
from datetime import datetime
from pathlib import Path
import pypowsybl.network, pypowsybl.rao as rao
day, inputs = Path(sys.argv[1]), rao.TimeCoupledRaoInput()
for file in sorted(day.glob("*/crac.json")):
    network = pypowsybl.network.load(next(file.parent.glob("network.*")))
    time = datetime.fromisoformat(json.loads(file.read_text())["timestamp"]).replace(tzinfo=None)
    inputs.add_temporal_data(time, network, rao.Crac.from_file_source(network, file))
parameters = rao.Parameters.from_file_source(day / "parameters.json")
parameters.search_tree_parameters.available_cpus = 2
constraints = rao.TimeCoupledConstraints.from_file_source(day / "constraints.json")
result = rao.TimeCoupledRao().run(inputs, constraints, parameters)["result"].iloc[0]
costs = result.get_global_cost_results()
last = json.loads(file.read_text())["instants"][-1]["id"]
print(json.dumps({"objective_value": costs.loc[last, "global_cost"], "status": ""}))
"""


HEADING = f"{'run':44}{'seconds':>9}{'CPU':>7}{'MB':>7}{'value':>12}{'bound':>12}"


def measure(name, *arguments):
    """Print a run's figures, and return its seconds. CPU time and memory are those of the process
    and its children together, and memory is the peak."""
    with tempfile.TemporaryFile() as out:
        start, before, peak = time.perf_counter(), os.times(), 0
        process = psutil.Popen([sys.executable, *arguments], stdout=out, stderr=subprocess.DEVNULL)
        while process.poll() is None:
            with suppress(psutil.NoSuchProcess, psutil.TimeoutExpired):
                family = process, *process.children(True)
                peak = max(peak, sum(each.memory_info().rss for each in family))
                process.wait(0.2)
        seconds, cpu = time.perf_counter() - start, sum(os.times()[2:4]) - sum(before[2:4])
        out.seek(0)
        text = out.read()
    found = json.loads(text) if text.startswith(b"{") else {}
    keys = "objective_value", "objective_bound"
    if found.get("overload_bound") is not None and found["overload"]:
        name, keys = f"{name}, its overload", ("overload", "overload_bound")
    values = (found.get(key) for key in keys)
    figures = "".join(f"{'' if each is None else round(each, 2):>12}" for each in values)
    status = found.get("status", "" if text else "failed")
    print(f"{name:44}{seconds:9.1f}{cpu:7.1f}{peak / 1e6:7.0f}{figures}  {status}", flush=True)
    return seconds


def in_quarter_hours(day, folder):
    """Return a day of four times as many times, with loads and generation interpolated."""
    if folder.exists():
        return folder
    import pypowsybl

    hours = sorted(file.parent for file in day.glob("*/crac.json"))
    shutil.copytree(day, folder, ignore=shutil.ignore_patterns(*(hour.name for hour in hours)))
    for hour, following in zip(hours, [*hours[1:], hours[-1]], strict=True):
        ends = [pypowsybl.network.load(next(h.glob("network.*"))) for h in (hour, following)]
        loads = [network.get_loads()["p0"] for network in ends]
        powers = [network.get_generators()["target_p"] for network in ends]
        crac = json.loads((hour / "crac.json").read_text())
        for share in (0, 0.25, 0.5, 0.75):
            when = datetime.fromisoformat(crac["timestamp"]) + timedelta(hours=share)
            (place := folder / f"{when:%Y%m%dT%H%M}").mkdir()
            load, power = (first + share * (last - first) for first, last in (loads, powers))
            ends[0].update_loads(id=load.index, p0=load.to_numpy())
            ends[0].update_generators(id=power.index, target_p=power.to_numpy())
            ends[0].save(place / "network.xiidm", format="XIIDM")
            stamp = {"timestamp": when.isoformat(timespec="minutes")}
            (place / "crac.json").write_text(json.dumps(crac | stamp))
    return folder


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("days", nargs="+", help="a day's folder, and after `=` a rule file")
    parser.add_argument("--marmot", action="store_true", help="on each day with no rule file")
    parser.add_argument("--hour", help="solve this time alone too, where there is a rule file")
    parser.add_argument("--quarters", type=Path, help="solve in quarter hours too, kept here")
    options = parser.parse_args()
    print(HEADING)
    with tempfile.TemporaryDirectory() as scratch:
        for day, *rules in (map(Path, each.split("=", 1)) for each in options.days):
            name = " under ".join(each.name for each in (day, *rules))
            solve = ["-m", "ralim", "solve", *rules, "--jobs", "2", "--format", "json", "-o"]
            if options.marmot and not rules:
                measure(f"{name}, MARMOT", "-c", MARMOT, day)
            measure(name, *solve, Path(scratch, "day.zip"), "--day", day)
            if options.hour and rules:
                hour = day / options.hour
                files = ["--crac", hour / "crac.json", "--network", next(hour.glob("network.*"))]
                settings = ["--parameters", day / "parameters.json"]
                measure(
                    f"  {hour.name} alone", *solve, Path(scratch, "hour.json"), *files, *settings
                )
            if options.quarters:
                quarters = in_quarter_hours(day, options.quarters / day.name)
                measure("  in quarter hours", *solve, Path(scratch, "day.zip"), "--day", quarters)


if __name__ == "__main__":
    main()
