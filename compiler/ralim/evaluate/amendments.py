"""Where a plan's preventive positions differ from the agreed ones."""

from __future__ import annotations

from collections.abc import Iterator
from datetime import datetime
from typing import Any, NamedTuple

from ralim.data.case import SAME_SETPOINT, Action, Case
from ralim.data.day import Day, DayPlan, as_day
from ralim.data.plan import Move, Plan
from ralim.data.running import agreed_plans
from ralim.evaluate.usage import (
    PlannedTime,
    Position,
    Use,
    known,
    planned_times,
    position_of,
    unmoved_positions,
)


class Amendment(NamedTuple):
    """A position is a PST's tap, another set-point, or whether a network action is applied."""

    action: str
    #: None for a case alone.
    time: datetime | None
    agreed: float | bool
    planned: float | bool

    def as_json(self) -> dict[str, Any]:
        return self._asdict() | {"time": self.time and self.time.isoformat()}


def amendments(case: Case | Day, plan: Plan | DayPlan) -> list[Amendment]:
    if (day := as_day(case)).agreement is None:
        return []
    return [each for its in amendments_by_time(day, planned_times(day, plan)) for each, _ in its]


def amendments_by_time(day: Day, times: list[PlannedTime]) -> list[list[tuple[Amendment, Use]]]:
    """Return each time's amendments, each also as a use that is as long as the difference."""
    return [
        [] if agreed is None else list(_amendments(time, agreed, filled, placed))
        for time, agreed, filled, placed in zip(
            times, agreed_plans(day), day.filled, day.placed, strict=True
        )
    ]


def _amendments(
    time: PlannedTime, agreed: Plan, case: Case, placed: frozenset[str]
) -> Iterator[tuple[Amendment, Use]]:
    """`case` has the actions of all times, since an agreed one may be gone from this time's."""
    used = {use.action.id: use for use in time.used.get(case.preventive, ())}
    moves = {move.action: move for move in agreed}
    unmoved = unmoved_positions(time.case, time.plan)
    for id in sorted({*used, *moves}):
        action = case.actions_by_id[id]
        if action.is_range:
            movers = [each for each in case.actions_by("element")[action.element] if each.is_range]
            own = unmoved(next((each for each in movers if each.id in placed), movers[0]))
            yield from _of_range_action(action, own, moves.get(id), used.get(id), time)
        elif (id in used) != (id in moves) and not action._is_in_place:
            use = Use(action, action.elementary_actions, 0.0, of="amendments")
            yield Amendment(id, time.label, id in moves, id in used), use


def _of_range_action(
    action: Action, own: Position, agreed: Move | None, use: Use | None, time: PlannedTime
) -> Iterator[tuple[Amendment, Use]]:
    """An action that a plan does not use stands at `own`, where the network has it."""
    before = position_of(action, agreed.setpoint, agreed.tap) if agreed else own
    after = own
    if use:
        known_ends = own.setpoint is not None and use.change is not None
        after = Position((own.setpoint or 0) + (use.change or 0) if known_ends else None, use.tap)
    change, taps = (
        None if one is None or other is None else other - one
        for one, other in zip(before, after, strict=True)
    )
    if action.kind == "pst" and taps is not None:
        differs, ends = taps != 0, (before.tap or 0, after.tap or 0)
        amendment = Amendment(action.id, time.label, *ends)
    else:
        differs = abs(known(change, action, "starting point", time.case)) > SAME_SETPOINT
        setpoints = (round(each.setpoint or 0, 8) + 0.0 for each in (before, after))
        amendment = Amendment(action.id, time.label, *setpoints)
    steps = 0 if action.kind != "pst" else None if taps is None else round(taps)
    if differs:
        size = Use(action, steps and abs(steps), change and abs(change), steps, change)
        yield amendment, size._replace(of="amendments")
