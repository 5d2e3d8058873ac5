from __future__ import annotations

import shlex
from contextlib import chdir
from pathlib import Path
from typing import Annotated

import typer

from ralim.cli import check, common, docs, solve

_GRID = ("--crac", "crac.json", "--network", "network.xiidm")


def run(
    folder: Annotated[Path, typer.Argument(metavar="[DIR]", help="Where to write it.")] = Path(
        "ralim-demo"
    ),
) -> None:
    """Write a starter project, then check it, write its specification and solve it."""
    from ralim.demo.project import write_project

    kept = write_project(folder)
    common.say(
        f"Wrote a starter project in {folder}"
        + (f"; kept your {', '.join(kept)}." if kept else ".")
    )
    app = typer.Typer(add_completion=False)
    for name, module in (("check", check), ("docs", docs), ("solve", solve)):
        app.command(name)(module.run)
    steps = (
        (
            "Check the rules and run their tests",
            ["check", "agreement.rules", "--crac", "crac.json"],
        ),
        ("Write their specification", ["docs", "agreement.rules", "-o", "specification.html"]),
        (
            "Solve the grid under them",
            ["solve", "agreement.rules", *_GRID, "-o", "plan.json", "--report", "report.html"],
        ),
        (
            "Allow one switching in place of some taps, and the overload is gone",
            ["solve", "agreement.rules", *_GRID, "--set", "switchings=1"],
        ),
        (
            "Plan an evening under rules across hours",
            [
                "solve",
                "daily.rules",
                "--day",
                "day",
                "--set",
                "switchings=1",
                "--report",
                "day.html",
            ],
        ),
    )
    with chdir(folder):
        for purpose, arguments in steps:
            common.say()
            common.say(f"# {purpose}")
            common.say(f"$ ralim {shlex.join(arguments)}")
            if code := app(arguments, standalone_mode=False):
                raise typer.Exit(code)
