"""Times a solve with no goal, and with pairs of goals, as whole processes.

    python tests/benchmarks/goal_speed.py CASE... DAY=RULES...

A case goes by its CRAC's own limits. It needs a machine that is doing nothing else.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

GOALS = {
    "none": "",
    "prefer, fewest": "prefer max_tso <= 2 on curative\nminimize max_ra",
    "objective, fewest": "{objective}\nminimize max_changes",
}
OBJECTIVES = {"margin": "maximize margin within 10 MW", "cost": "minimize cost within 2%"}


def ralim(*arguments):
    command = [sys.executable, "-m", "ralim", *map(str, arguments), "--format", "json"]
    return json.loads(subprocess.run(command, capture_output=True, check=False).stdout)


def cpu_seconds():
    return os.times().children_user + os.times().children_system


def main(*names):
    print(f"{'case':16}{'goals':20}{'seconds':>8}{'ratio':>6}{'CPU':>7}{'ratio':>6}  result")
    for name in names:
        folder, _, rules = name.partition("=")
        folder = Path(folder)
        if rules:
            flags, own = ["--day", folder], Path(rules).read_text("utf-8")
        else:
            flags = ["--crac", folder / "crac.json", "--network", next(folder.glob("network.*"))]
            flags += ["--parameters", folder / "parameters.json"]
            own = ralim("import", folder / "crac.json")["text"]
        first, objective = None, "margin"
        for title, goals in GOALS.items():
            with tempfile.TemporaryDirectory() as scratch:
                file = Path(scratch, "goals.rules")
                file.write_text(
                    f"{own}\n{goals.format(objective=OBJECTIVES[objective])}\n", "utf-8"
                )
                start, cpu_start = time.perf_counter(), cpu_seconds()
                found = ralim("solve", file, *flags, "--jobs", 2)
                seconds, cpu = time.perf_counter() - start, cpu_seconds() - cpu_start
            first, objective = first or (seconds, cpu), found["objective"]
            values = [round(goal["value"], 2) for goal in found["goals"]]
            print(
                f"{folder.name:16}{title:20}{seconds:8.1f}{seconds / first[0]:6.1f}{cpu:7.1f}"
                f"{cpu / first[1]:6.1f}  margin {found['worst_margin']:.2f}, cost {found['cost']:.0f}, "
                f"{len(found['actions'])} actions, goals {values}",
                flush=True,
            )


if __name__ == "__main__":
    main(*sys.argv[1:])
