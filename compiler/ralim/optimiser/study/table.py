"""A study's rows: their CSV, and the summary of what each rule file costs."""

from __future__ import annotations

import csv
import io
import math
import os
import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from statistics import fmean
from typing import Any, NamedTuple

from ralim.base.diagnostics import InputError, error
from ralim.base.files import MEBIBYTE, PathLike, read_text, write_whole
from ralim.data.day import timed_moves
from ralim.evaluate.goals import Tallies, shown
from ralim.optimiser.problem.objective import OBJECTIVES
from ralim.optimiser.result.result import Result

_NUMBERS = {
    "worst_margin": float,
    "bound": float,
    "actions": int,
    "cost": float,
    "objective_value": float,
    "times": int,
    "overload": float,
    "payments": float,
}
# The number of columns in each version of the table. Version 1 knows only the margin objective,
# version 3 is written only for a table that has a day, and 4 for one with goals or soft rules.
_FORMAT_1, _FORMAT_2, _FORMAT_3, _FORMAT_4 = _FORMATS = 10, 13, 15, 18
# Columns whose cells have a number for each of some names, as in `calm=3; cheapest=1200.5`.
_BY_NAME = ("goals", "excesses")
# A spreadsheet runs a cell that starts with one of these. An apostrophe in front keeps it text.
_FORMULA = re.compile(r"\s*[=+\-@]|['\t\r\n]")
_SAME_VALUE = 0.01


class Row(NamedTuple):
    case: str
    rules: str
    status: str
    worst_margin: float | None = None
    unit: str = ""
    bound: float | None = None
    limiting_cnec: str = ""
    actions: int | None = None
    #: The error, or what was left out.
    message: str = ""
    fingerprint: str = ""
    objective: str = "margin"
    cost: float | None = None
    objective_value: float | None = None
    #: Of a day: how many times it has, and the sum of each one's worst overload.
    times: int | None = None
    overload: float | None = None
    #: Each goal's value, the payments, and the excess of each soft rule.
    goals: Mapping[str, float] = {}
    payments: float | None = None
    excesses: Mapping[str, float] = {}

    @property
    def merit(self) -> float | None:
        """The objective's value, with the sign that makes more better."""
        if self.objective_value is None:
            return None
        return OBJECTIVES[self.objective].merit(self.objective_value, self.overload)

    @property
    def cost_and_overload(self) -> tuple[float, float] | None:
        """The two parts of the cost objective. One time's overload follows from its margin."""
        if self.cost is None or self.status not in ("optimal", "feasible"):
            return None
        return self.cost, self.overload or max(0.0, -(self.worst_margin or 0.0))

    @staticmethod
    def failed(case: str, rules: str, reason: str) -> Row:
        return Row(case, rules, "error", message=reason)

    @staticmethod
    def solved(case: str, rules: str, result: Result, fingerprint: str) -> Row:
        row = Row(
            case,
            rules,
            result.status,
            result.worst_margin,
            result.unit,
            result.bound,
            result.limiting_cnec or "",
            len(timed_moves(result.plan)),
            "; ".join(diagnostic.message for diagnostic in result.diagnostics),
            fingerprint,
            result.objective.name,
            result.cost,
            result.objective_value,
        )
        if result.rules.has_preferences and result.has_plan:
            tallies = Tallies(*result.unwrapped)
            soft = (rule for rule in result.rules.tallies if rule.role == "soft")
            row = row._replace(
                goals={goal.name: goal.value for goal in result.goals if goal.value is not None},
                payments=result.payments,
                excesses={rule.name: shown(tallies.of_rule(rule)) or 0 for rule in soft},
            )
        if result.day.is_one_case:
            return row
        return row._replace(times=len(result.times), overload=result.overload)


class Summary(NamedTuple):
    """One rule file over the cases of one unit and objective.

    `mean_change` is the gain over the first rule file: more margin, less cost plus penalty, or
    fewer actions. A change in cost or in overload is positive where there is more of it.
    """

    rules: str
    unit: str
    solved: int
    unsolved: int
    overloaded: int
    mean_margin: float | None
    mean_change: float | None
    worse: int
    better: int
    largest_loss: float | None
    largest_loss_case: str | None
    objective: str
    mean_value: float | None
    mean_cost: float | None
    mean_overload: float | None
    mean_cost_change: float | None
    mean_overload_change: float | None
    #: In the case of the largest loss.
    largest_loss_cost_change: float | None
    largest_loss_overload_change: float | None
    mean_goals: Mapping[str, float | None]
    mean_payments: float | None
    mean_excesses: Mapping[str, float | None]


def columns_of(rows: Sequence[Row]) -> tuple[str, ...]:
    if any(row.payments is not None for row in rows):
        return Row._fields[:_FORMAT_4]
    return Row._fields[: _FORMAT_3 if any(row.times for row in rows) else _FORMAT_2]


def write_rows(path: PathLike, rows: Sequence[Row]) -> None:
    text = io.StringIO()
    writer = csv.writer(text)
    columns = columns_of(rows)
    writer.writerow(columns)
    writer.writerows(map(_written, row[: len(columns)]) for row in rows)
    write_whole(path, text.getvalue())


def _written(cell: object) -> object:
    if isinstance(cell, Mapping):
        cell = "; ".join(f"{name}={value}" for name, value in cell.items())
    return f"'{cell}" if isinstance(cell, str) and _FORMULA.match(cell) else cell


def read_rows(path: PathLike) -> list[Row]:
    """The rows of an earlier run. Any other file is refused, so that it is not written over."""
    if not Path(path).is_file() or not (text := read_text(path, 1024 * MEBIBYTE)).strip():
        return []
    try:
        head, *lines = filter(None, csv.reader(io.StringIO(text)))
        if tuple(head) in (Row._fields[:n] for n in _FORMATS):
            rows = [
                Row(*(_cell(name, cell) for name, cell in zip(head, line, strict=True)))
                for line in lines
            ]
            if len(head) == _FORMAT_1:
                return [row._replace(objective_value=row.worst_margin) for row in rows]
            return rows
    except (csv.Error, ValueError):
        pass
    message = "this file is not a study's CSV as ralim wrote it, and is left as it is"
    raise InputError(error("wrong-file", message, os.fspath(path), "choose another name with `-o`"))


def _cell(name: str, text: str) -> Any:
    if name == "objective" and text not in OBJECTIVES:
        raise ValueError(text)
    if name in _BY_NAME:
        entries = (each.rpartition("=") for each in text.removeprefix("'").split("; ") if each)
        return {key: float(number) for key, _, number in entries}
    if name not in _NUMBERS:
        return text.removeprefix("'")
    number = _NUMBERS[name](text) if text else None
    if number is not None and not math.isfinite(number):  # it would count as no overload
        raise ValueError(text)
    return number


def summarise(rows: Sequence[Row]) -> list[Summary]:
    first = [row for row in rows if row.rules == rows[0].rules]
    baseline, first_parts = {row.case: row.merit for row in first}, _parts(first)
    kinds = {row.case: (row.unit, row.objective) for row in rows if row.unit}
    usual = next(iter(kinds.values()), ("", "margin"))
    groups: dict[tuple[str, str, str], list[Row]] = {}
    for row in rows:
        groups.setdefault((*kinds.get(row.case, usual), row.rules), []).append(row)
    summaries = []
    for (unit, objective, rules), members in groups.items():
        margins = {row.case: row.worst_margin for row in members if row.worst_margin is not None}
        values = [row.objective_value for row in members if row.objective_value is not None]
        changes = {
            row.case: row.merit - before
            for row in members
            if row.merit is not None and (before := baseline.get(row.case)) is not None
        }
        losses = {case: -change for case, change in changes.items() if change < -_SAME_VALUE}
        worst = max(losses, key=losses.__getitem__, default=None)
        parts = _parts(members)
        shifts = {
            case: (cost - first_parts[case][0], overload - first_parts[case][1])
            for case, (cost, overload) in parts.items()
            if case in first_parts
        }
        at_worst = [shift for case, shift in shifts.items() if case == worst]
        summaries.append(
            Summary(
                rules,
                unit,
                solved=len(margins),
                unsolved=len(members) - len(margins),
                overloaded=sum(margin < 0 for margin in margins.values()),
                mean_margin=_mean(margins.values()),
                mean_change=_mean(changes.values()),
                worse=len(losses),
                better=sum(change > _SAME_VALUE for change in changes.values()),
                largest_loss=None if worst is None else round(losses[worst], 4),
                largest_loss_case=worst,
                objective=objective,
                mean_value=_mean(values),
                mean_cost=_mean(cost for cost, _ in parts.values()),
                mean_overload=_mean(overload for _, overload in parts.values()),
                mean_cost_change=_mean(cost for cost, _ in shifts.values()),
                mean_overload_change=_mean(overload for _, overload in shifts.values()),
                largest_loss_cost_change=_mean(cost for cost, _ in at_worst),
                largest_loss_overload_change=_mean(overload for _, overload in at_worst),
                mean_goals=_means([row.goals for row in members]),
                mean_payments=_mean(row.payments for row in members if row.payments is not None),
                mean_excesses=_means([row.excesses for row in members]),
            )
        )
    return summaries


def _parts(rows: Iterable[Row]) -> dict[str, tuple[float, float]]:
    return {row.case: parts for row in rows if (parts := row.cost_and_overload)}


def _means(cells: Sequence[Mapping[str, float]]) -> dict[str, float | None]:
    names = dict.fromkeys(name for cell in cells for name in cell)
    return {name: _mean(cell[name] for cell in cells if name in cell) for name in names}


def _mean(numbers: Iterable[float]) -> float | None:
    known = list(numbers)
    return round(fmean(known), 4) + 0.0 if known else None
