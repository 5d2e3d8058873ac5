"""A day's folder opened into a `Day`, one time after the other."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from datetime import datetime
from typing import NamedTuple

from ralim.case import Case
from ralim.day import Day, DayPlan
from ralim.diagnostics import Diagnostic
from ralim.files import PathLike
from ralim.inputs import open_case
from ralim.openrao.day_folder import DayFolder, at_time, open_day_folder
from ralim.openrao.day_results import DayResults
from ralim.plan import Plan


class OpenedDay(NamedTuple):
    day: Day
    plan: DayPlan
    warnings: list[Diagnostic]


def open_day(
    path: DayFolder | PathLike,
    result: PathLike | None = None,
    whole: bool = False,
    networks: bool = True,
) -> OpenedDay:
    """The day, and from its results their whole plan or only the applied part.

    Each network is read for its starting points and tap tables, and let go before the next.
    """
    folder = path if isinstance(path, DayFolder) else open_day_folder(path)
    results = None if result is None else DayResults(result, [each.time for each in folder.times])
    cases: dict[datetime, Case] = {}
    plans: dict[datetime, Plan] = {}
    found: list[Diagnostic] = []
    for time, crac, network in folder.times:
        with at_time(time):
            file = results.file(time) if results else None
            cases[time], plans[time], own = open_case(
                crac, network if networks else None, file, whole
            )
        found += own
    day = Day(cases, str(folder.path))
    about_results = results.warnings if results else ()
    return OpenedDay(
        day,
        DayPlan(plans),
        [*folder.warnings, *day.warnings, *about_results, *said_once(found)],
    )


def said_once(found: Iterable[Diagnostic]) -> list[Diagnostic]:
    """Return each warning at the first file that has it, with the number of the others."""
    alike: dict[tuple[str, str], list[Diagnostic]] = {}
    for each in found:
        alike.setdefault((each.code, each.message), []).append(each)
    return [
        replace(
            first, message=f"{first.message} (here and in {len(others)} more of the day's files)"
        )
        if others
        else first
        for first, *others in alike.values()
    ]
