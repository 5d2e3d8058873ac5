"""The options and the output that the commands which solve have in common."""

from __future__ import annotations

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ralim.cli.common import FINDING, is_fancy, say, say_table

if TYPE_CHECKING:
    from ralim.openrao.crac import Crac
    from ralim.optimiser.result.solution import Solution
    from ralim.optimiser.runtime.control import Progress
    from ralim.optimiser.session import Options, Session

_MOST_DEFAULT_JOBS = 4


class SolverName(StrEnum):
    SCIP = "scip"
    HIGHS = "highs"


class ObjectiveName(StrEnum):
    MARGIN = "margin"
    COST = "cost"
    ACTIONS = "actions"


ParametersFile = Annotated[
    Path | None,
    typer.Option("--parameters", help="OpenRAO's parameter file. Without one, flows are DC."),
]
Sequential = Annotated[
    bool,
    typer.Option("--sequential", help="Preventive first, then each contingency, as OpenRAO does."),
]
ObjectiveOption = Annotated[
    ObjectiveName | None,
    typer.Option(
        "--objective",
        help="The highest worst margin, the least cost, or the fewest actions that leave no "
        "overload. The default is margin, or cost for a MIN_COST parameter file.",
    ),
]
RangeOnly = Annotated[
    bool, typer.Option("--range-only", help="Take no network action, and simulate no automaton.")
]
AllowIslands = Annotated[
    bool, typer.Option("--allow-islands", help="Let an action cut off a load or a generator.")
]
SolverOption = Annotated[SolverName, typer.Option("--solver", help="The MILP solver.")]
TimeLimit = Annotated[
    float | None,
    typer.Option("--time-limit", metavar="S", min=0, help="Search for this many seconds at most."),
]
Jobs = Annotated[
    int | None,
    typer.Option(
        "--jobs", min=1, max=256, help="Processes. The default is one for each core, up to 4."
    ),
]
ReportFile = Annotated[
    Path | None, typer.Option("--report", help="Write a self-contained HTML report.")
]


def options(
    sequential: bool,
    solver: SolverName,
    time_limit: float | None,
    objective: ObjectiveName | None,
    range_only: bool,
    allow_islands: bool,
) -> Options:
    from ralim.optimiser.session import Options

    return Options(
        sequential,
        solver.value,
        time_limit,
        objective.value if objective else None,
        range_only,
        allow_islands,
    )


def job_count(jobs: int | None) -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return jobs or min(cores or 1, _MOST_DEFAULT_JOBS)


@contextmanager
def progress_bar() -> Iterator[Progress]:
    if not is_fancy(sys.stderr):
        yield lambda what, done, total: None
        return
    from rich import progress
    from rich.console import Console

    columns = (
        progress.TextColumn("{task.description}"),
        progress.BarColumn(),
        progress.TimeElapsedColumn(),
    )
    with progress.Progress(
        *columns, console=Console(stderr=True), transient=True, redirect_stdout=False
    ) as bar:
        task = bar.add_task("", total=None)
        yield lambda what, done, total: bar.update(
            task, description=what, completed=done, total=total + 1
        )


@contextmanager
def session(
    crac: Crac,
    network: Path,
    parameters: Path | None,
    applied: Path | None,
    how: Options,
    jobs: int | None,
) -> Iterator[Session]:
    from ralim.optimiser.session import open_session

    with (
        progress_bar() as progress,
        open_session(crac, network, parameters, applied, how, job_count(jobs), progress) as opened,
    ):
        yield opened


def say_solution(solution: Solution, with_plan: bool = True) -> None:
    from ralim.optimiser.report.plan_table import PLAN_HEADINGS, plan_rows

    if with_plan and solution.plan:
        say_table(PLAN_HEADINGS, plan_rows(solution))
        say()
    elif with_plan and solution.has_plan:
        say("No action is used.")
    unit = solution.unit
    if solution.worst_margin is not None:
        before = (
            ""
            if solution.initial_margin is None
            else f" ({solution.initial_margin:.2f} {unit} with no action)"
        )
        say(
            f"Worst margin: {solution.worst_margin:.2f} {unit}{before}, on {solution.limiting_cnec}"
        )
    if solution.margin_of_other_states is not None:
        say(
            f"Worst margin of the states that did not fail: {solution.margin_of_other_states:.2f} "
            f"{unit}. The plan is not known to be safe."
        )
    if solution.objective == "cost" and solution.objective_value is not None:
        penalty = solution.objective_value - (solution.cost or 0.0)
        say(
            f"Cost: {solution.cost:.2f}"
            + (f", and a penalty of {penalty:.2f}" if penalty >= 0.005 else "")
        )
    elif solution.objective == "actions" and solution.worst_margin is not None:
        if solution.objective_value is None:
            say("No plan without an overload was found, so this one has the highest margin.")
        else:
            say(f"Actions: {solution.objective_value:g}")
    notes = [solution.status.replace("_", " ")]
    if solution.status == "feasible" and (bound := solution.objective_bound) is not None:
        claims = {
            "margin": f"no plan exceeds {bound:.2f} {unit}",
            "cost": f"no plan costs less than {bound:.2f}",
            "actions": f"no plan has fewer than {bound:g}",
        }
        notes.append(claims[solution.objective])
    if solution.stopped_early:
        notes.append("stopped early")
    say(f"Status: {'; '.join(notes)}")


def exit_for(solution: Solution) -> typer.Exit:
    return typer.Exit(0 if solution.status in ("optimal", "feasible") else FINDING)
