"""What `solve` and `assess` write and print of a plan."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ralim.base.diagnostics import InputError, error
from ralim.base.files import check_folder_suffix
from ralim.base.folders import check_folder_writable
from ralim.cli import common

if TYPE_CHECKING:
    from ralim.cli.solving import Inputs
    from ralim.optimiser.result.result import Result

PlanFile = Annotated[
    Path | None,
    typer.Option(
        "-o",
        "--output",
        help="Write a table as .csv or .xlsx, or else a RaoResult, or a day's folder or zip.",
    ),
]
NetworksFolder = Annotated[
    Path | None,
    typer.Option(
        "--networks",
        metavar="DIR",
        help="Write each time's network with the preventive actions applied, as XIIDM.",
    ),
]


class Outputs:
    def __init__(self, plan: Path | None, networks: Path | None, report: Path | None) -> None:
        self._plan, self._networks, self._report = plan, networks, report

    def check(self, inputs: Inputs, also_read: Sequence[Path] = ()) -> None:
        """Before the work starts: each output has a fitting name, and a place of its own."""
        from ralim.openrao.day_results import check_results_writable
        from ralim.openrao.result_writer import check_result_name
        from ralim.optimiser.result.networks import network_names
        from ralim.optimiser.result.plan_sheets import check_table_name
        from ralim.plans.table import is_table_name

        plan, networks, day = self._plan, self._networks, inputs.day
        also_read = [*also_read, *filter(None, [inputs.agreed])]
        is_table = plan is not None and is_table_name(plan)
        if plan and any(plan.resolve() == each.resolve() for each in also_read):
            message = "this is also the plan that is read, which would be lost"
            raise InputError(error("bad-call", message, str(plan), "choose another name"))
        files = [plan if is_table or not day else None, self._report]
        if networks:
            check_folder_writable(networks)
            check_folder_suffix(networks, "a folder of networks")
            names = network_names([each.time for each in day.times] if day else None)
            files += [networks / name for name in names] if networks.is_dir() else [networks]
        common.check_outputs(files, [*inputs.files, *also_read])
        if plan and is_table:
            check_table_name(plan)
        elif plan and day:
            check_results_writable(plan)
        elif plan:
            check_result_name(plan)
        if self._report:
            from ralim.optimiser.report.page import check_report_name

            check_report_name(self._report)

    def write_from_grid(self, result: Result) -> None:
        """Write what is best written while the session's workers have the grids open."""
        from ralim.optimiser.result.networks import write_networks
        from ralim.optimiser.result.views import view_of

        if self._plan and result.has_plan:
            view_of(result).write(self._plan)
        if self._networks and result.has_plan:
            write_networks(self._networks, result)

    def show(self, result: Result, format: common.Format) -> None:
        from ralim.cli.solution_text import say_outcome, say_plan
        from ralim.optimiser.result.views import view_of

        common.show(result.diagnostics)
        if self._report:
            from ralim.optimiser.explain.explanation import Explanation
            from ralim.optimiser.report.page import write_report

            write_report(self._report, Explanation(result))
        if format is common.Format.JSON:
            common.say_json(view_of(result).as_json())
        else:
            say_plan(result)
            say_outcome(result)
