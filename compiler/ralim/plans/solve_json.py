"""Reading the plan in what `solve`, `explain` and `assess` print under `--format json`."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

from msgspec import Struct

from ralim.base.diagnostics import InputError
from ralim.data.agreement import UseStatus
from ralim.data.case import State
from ralim.data.plan import Move, holding
from ralim.data.workbook import Cell
from ralim.openrao.crac_schema import Setpoint, Tap
from ralim.openrao.json_file import JsonFile
from ralim.plans.written import GivenUse, WrittenRow, placer


class _Use(Struct):
    action: str
    time: str | None = None
    instant: str | None = None
    contingency: str | None = None
    tap: Tap | None = None
    setpoint: Setpoint | None = None
    held_flows: dict[str, Setpoint] = {}
    status: UseStatus | None = None
    initial: Setpoint | None = None


class _Time(Struct):
    time: str


class _Result(Struct):
    actions: list[_Use]
    times: list[_Time] = []
    status: Any = None
    failed_states: Any = None
    violations: Any = None


def is_solve_json(file: JsonFile) -> bool:
    return file.what == "JSON of another kind" and "actions" in file.value


def json_rows(file: JsonFile) -> Iterator[WrittenRow]:
    result = file.read(_Result)
    has_plan = result.actions or result.failed_states or result.violations
    if result.status in ("infeasible", "no_solution") and not has_plan:
        message = f"this result has no plan, since its status is `{result.status}`"
        raise InputError(file.fault(("status",), message, "bad-plan"))
    for number, time in enumerate(result.times):
        yield WrittenRow(Cell(time.time), None, placer(file, ("times", number, "time")))
    for number, use in enumerate(result.actions):
        move = Move(use.action, State(use.instant or "", use.contingency), use.setpoint, use.tap)
        placed = placer(file, ("actions", number))
        given = GivenUse(holding(move, use.held_flows), use.status or "agreed", use.initial, placed)
        yield WrittenRow(Cell(use.time or ""), given, placed)
