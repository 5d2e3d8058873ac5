from __future__ import annotations

import shlex
from contextlib import chdir
from pathlib import Path
from typing import Annotated, NamedTuple

import typer

from ralim.cli import assess, check, common, docs, solve

_GRID = "--crac crac.json --network network.xiidm"
_UPDATE = "--day update --now 18:00 --set switchings=1"


class _Step(NamedTuple):
    purpose: str
    command: str
    #: The exit code of a step that is meant to find a fault.
    finding: int = 0


_STEPS = (
    _Step("Check the rules and run their tests", "check agreement.rules --crac crac.json"),
    _Step("Write their specification", "docs agreement.rules -o specification.html"),
    _Step(
        "Solve the grid under them",
        f"solve agreement.rules {_GRID} -o plan.json --report report.html",
    ),
    _Step(
        "Allow one switching in place of some taps, and the overload is gone",
        f"solve agreement.rules {_GRID} --set switchings=1",
    ),
    _Step(
        "Plan an evening under rules across hours",
        "solve daily.rules --day day --set switchings=1 -o day.xlsx --report day.html",
    ),
    _Step(
        "A new forecast has the peak an hour earlier, and that plan fails",
        f"assess daily.rules {_UPDATE} --result day.xlsx",
        common.FINDING,
    ),
    _Step(
        "Plan again, with as few amendments as will do",
        f"solve replan.rules {_UPDATE} --agreed day.xlsx --report update.html",
    ),
)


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
    for name, module in (("check", check), ("docs", docs), ("solve", solve), ("assess", assess)):
        app.command(name)(module.run)
    with chdir(folder):
        for purpose, command, finding in _STEPS:
            common.say()
            common.say(f"# {purpose}")
            common.say(f"$ ralim {command}")
            if (code := app(shlex.split(command), standalone_mode=False)) not in (None, 0, finding):
                raise typer.Exit(code)
