"""The options and the input that the commands which solve have in common."""

from __future__ import annotations

import os
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from enum import StrEnum
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ralim.base.diagnostics import Diagnostic, InputError, error
from ralim.cli import common
from ralim.cli.common import FINDING, is_fancy, needed

if TYPE_CHECKING:
    from ralim.day_inputs import Start
    from ralim.ir.model import RuleSet
    from ralim.openrao.crac import Crac
    from ralim.openrao.import_options import Input
    from ralim.optimiser.options import Options
    from ralim.optimiser.result.result import Result
    from ralim.optimiser.runtime.control import Progress
    from ralim.optimiser.session import Session

_MOST_DEFAULT_JOBS = 4
_SECONDS_BETWEEN_LINES = 20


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
    typer.Option(
        "--time-limit",
        metavar="S",
        min=0,
        help="Search for this many seconds at most, in each solve.",
    ),
]
Jobs = Annotated[
    int | None,
    typer.Option(
        "--jobs", min=1, max=256, help="Processes. The default is one for each core, up to 4."
    ),
]
SchedulerAddress = Annotated[
    str | None, typer.Option("--scheduler", metavar="ADDRESS", help="A Dask scheduler.")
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
    from ralim.optimiser.options import Options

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


def _progress_lines() -> Progress:
    """Off a terminal, a long run says now and then how far it is. A short one says nothing."""
    start = last = time.monotonic()

    def show(what: str, done: int, total: int) -> None:
        nonlocal last
        if (now := time.monotonic()) - last >= _SECONDS_BETWEEN_LINES:
            last, count = now, f" ({done} of {total})" if total > 1 else ""
            common.say(f"[{now - start:.0f} s] {what}{count}", sys.stderr)

    return show


@contextmanager
def progress_bar() -> Iterator[Progress]:
    if not is_fancy(sys.stderr):
        yield _progress_lines()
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


class Inputs:
    """The files of one time or of a day, and the rules that go with them."""

    def __init__(
        self,
        rules: Path | None,
        crac: Input | None,
        network: Input | None,
        day: Input | None,
        parameters: Path | None,
        applied: Path | None,
        agreed: Path | None,
        now: str | None,
    ) -> None:
        self._rules, self._parameters, self._applied = rules, parameters, applied
        self.day = common.open_folder(day, now, crac=crac, network=network)
        self._one_time = [] if self.day else [needed(crac, "crac"), needed(network, "network")]
        of_case = self.day.files if self.day else self._one_time[0].files
        self.files = [rules, parameters, applied, agreed, *of_case]
        self.agreed, self._now = agreed, now
        if not self.day:
            from ralim.optimiser.grid.network import start_reading

            self._network = start_reading(self._one_time[1])

    @cached_property
    def _crac(self) -> Crac:
        from ralim.optimiser.grid.crac_import import load_crac

        return load_crac(self._one_time[0], self._network)

    def rules(self, params: dict[str, str]) -> tuple[RuleSet, list[Diagnostic]]:
        """Return the rules in force, and a warning if they replace a CRAC's own limits."""
        from ralim.day_inputs import rules_for_day
        from ralim.inputs import replacement_note, rules_for

        if self.day:
            return rules_for_day(self._rules, self.day, params)
        return rules_for(self._rules, self._crac, params), replacement_note(self._rules, self._crac)

    def start(self, rules: RuleSet, judged: Path | None = None) -> Start:
        """Read what is past and agreed, and a plan that is to be judged."""
        from ralim.day_inputs import start_of_case, start_of_day
        from ralim.plans.agreed import Replanning

        given = Replanning(self.agreed, self._now)
        if self.day:
            return start_of_day(self.day, given, rules.zone, judged)
        return start_of_case(self._crac, given, rules.zone, judged)

    @contextmanager
    def session(
        self, start: Start, how: Options, jobs: int | None, scheduler: str | None
    ) -> Iterator[Session]:
        from ralim.optimiser.session import open_day_session, open_session

        with progress_bar() as progress:
            settings = self._parameters, self._applied, how, job_count(jobs), progress
            if running := start.running:
                opening = open_day_session(running.folder, *settings, scheduler, running.agreed)
            elif scheduler is None:
                opening = open_session(self._crac, self._network, *settings, start.of_case)
            else:
                message = "`--scheduler` shares out the times of a day, and needs `--day`"
                raise InputError(error("bad-call", message, help="for one time, use `--jobs`"))
            with opening as session, session.control.catching_ctrl_c_between_searches():
                yield session


def exit_for(result: Result) -> typer.Exit:
    return typer.Exit(0 if result.status in ("optimal", "feasible") else FINDING)
