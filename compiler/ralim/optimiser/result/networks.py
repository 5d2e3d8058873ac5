"""Each time's network with the plan's preventive actions applied, for another tool to study."""

from __future__ import annotations

import os
from collections.abc import Sequence
from datetime import datetime
from functools import partial

from ralim.base.diagnostics import InputError, error
from ralim.base.files import PathLike, check_folder_suffix
from ralim.base.folders import write_folder
from ralim.data.plan import Plan
from ralim.openrao.day_results import digits_for
from ralim.optimiser.problem.problem import Problem
from ralim.optimiser.result.result import Result


def network_names(stamps: Sequence[datetime] | None) -> list[str]:
    """Return the files' names for a day's timestamps, or for None that of a case alone."""
    if stamps is None:
        return ["network.xiidm"]
    return [f"network_{digits}.xiidm" for digits in digits_for(stamps).values()]


def write_networks(folder: PathLike, result: Result) -> None:
    check_folder_suffix(folder, "a folder of networks")
    if not result.has_plan:
        message = f"there is no plan to apply, since the status is `{result.status}`"
        raise InputError(error("bad-call", message, os.fspath(folder)))
    names = network_names(None if result.day.is_one_case else result.day.stamps)
    contents = result.on_problems([partial(_network, time.plan) for time in result.times])
    write_folder(folder, zip(names, contents, strict=True))


def _network(plan: Plan, problem: Problem) -> bytes:
    return problem.grid.as_xiidm(problem.grid.timeline(plan).at(problem.case.preventive).after)
