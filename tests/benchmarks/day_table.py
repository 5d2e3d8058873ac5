"""Runs the days of docs/performance.md as whole processes, beside a plain MILP for each hour.

    python tests/benchmarks/day_table.py DAYS [--switching DAY] [--redispatch DAY] [--only PART...]

DAYS has the folders `corridor` and `ieee`, and the rule files of the two large days. It needs the
`bench` extra, and a machine that is doing nothing else.
"""

import argparse
import sys
import tempfile
from pathlib import Path

from day_speed import HEADING, measure

PEER = Path(__file__).with_name("day_peer.py")
RALIM = "-m", "ralim"
AS_JSON = "--jobs", "2", "--format", "json"
#: The time limit, in runs of the peer.
LIMIT = 6


def solve(name, day, *more):
    return measure(name, *RALIM, "solve", *more, "--day", day, *AS_JSON)


def solve_hour(day, hour, rules):
    files = "--crac", day / hour / "crac.json", "--network", next((day / hour).glob("network.*"))
    settings = "--parameters", day / "parameters.json"
    measure(f"  {hour} alone", *RALIM, "solve", rules, *files, *settings, *AS_JSON)


def corridor(options, _):
    folder = options.days / "corridor"
    day, hourly, daily = (folder / name for name in ("day1", "hourly.rules", "daily.rules"))
    unit = measure("corridor, a plain MILP for each hour", PEER, day)
    solve("corridor, hourly", day, hourly)
    solve_hour(day, "20260114T1800", hourly)
    solve("corridor, daily", day, daily)
    limit = f"{LIMIT * unit:.1f}"
    solve(f"  with a time limit of {limit} s", day, daily, "--time-limit", limit)


def ieee(options, _):
    for rules in sorted(options.days.glob("ieee/*/a.rules")):
        solve(f"ieee, {rules.parent.name}", rules.parent / "day", rules)


def demo(_, scratch):
    measure("demo", *RALIM, "demo", folder := scratch / "demo")
    sweep = "--day", folder / "day", "--set", "switchings=1", "--sweep", "interventions=0..3"
    measure("  explain with a sweep", *RALIM, "explain", folder / "daily.rules", *sweep, *AS_JSON)


def redispatch(options, _):
    if day := options.redispatch:
        solve("redispatch", day)
        solve("  under its rules", day, options.days / "redispatch.rules")


def switching(options, scratch):
    if day := options.switching:
        rules, plan = options.days / "switching.rules", scratch / "agreed.csv"
        solve("switching", day, rules, "-o", plan)
        solve_hour(day, "20260114T1730", rules)
        solve("  again from noon", day, rules, "--agreed", plan, "--now", "12:00")


def main():
    parts = {part.__name__: part for part in (corridor, ieee, demo, redispatch, switching)}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("days", type=Path)
    parser.add_argument("--switching", type=Path)
    parser.add_argument("--redispatch", type=Path)
    parser.add_argument("--only", nargs="+", choices=parts, default=parts)
    options = parser.parse_args()
    print(HEADING)
    with tempfile.TemporaryDirectory() as scratch:
        for name in options.only:
            parts[name](options, Path(scratch))


if __name__ == "__main__":
    sys.exit(main())
