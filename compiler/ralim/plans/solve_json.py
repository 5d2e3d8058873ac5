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
from ralim.openrao.actions import Start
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

    @property
    def place(self) -> tuple[str | None, ...]:
        return self.time, self.action, self.instant, self.contingency


class _Time(Struct):
    time: str
    initial_taps: dict[str, Tap] = {}
    initial_setpoints: dict[str, Setpoint] = {}


class _Result(Struct):
    actions: list[_Use]
    times: list[_Time] = []
    orders: list[_Use] = []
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
        starts = {id: Start(setpoint) for id, setpoint in time.initial_setpoints.items()}
        starts |= {id: Start(tap=tap) for id, tap in time.initial_taps.items()}
        yield WrittenRow(Cell(time.time), None, placer(file, ("times", number, "time")), starts)
    statuses = {use.place: use.status for use in result.orders}
    listed = {use.place for use in result.actions}
    for key, uses in (("actions", result.actions), ("orders", result.orders)):
        for number, use in enumerate(uses):
            if key == "orders" and use.place in listed and use.status != "rejected":
                continue
            status = use.status or ("ordered" if statuses.get(use.place) == "ordered" else "agreed")
            state, placed = State(use.instant or "", use.contingency), placer(file, (key, number))
            move = holding(Move(use.action, state, use.setpoint, use.tap), use.held_flows)
            yield WrittenRow(
                Cell(use.time or ""), GivenUse(move, status, use.initial, placed), placed
            )
