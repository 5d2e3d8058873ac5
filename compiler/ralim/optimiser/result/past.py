"""A result as it is handed over: its past before it, and its orders and amendments."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import replace
from datetime import datetime
from typing import Any

from ralim.data.agreement import UseStatus
from ralim.data.case import Action, Case, Pair
from ralim.data.day import Day
from ralim.data.plan import Move
from ralim.data.running import with_past
from ralim.evaluate import Amendment, amendments
from ralim.evaluate.usage import PlannedTime, past_times
from ralim.openrao.actions import Change
from ralim.optimiser.problem.problem import Shift
from ralim.optimiser.result.result import Result, TimeSolution


def amendments_of(result: Result) -> tuple[Amendment, ...]:
    return tuple(amendments(*result.unwrapped)) if result.has_plan else ()


def as_a_whole(result: Result) -> Result:
    """Return the result with the past among its times, and the agreed plan's orders at each."""
    day = result.day
    if day.is_one_case and day.agreement is None:
        return result
    names = {id: name for time in result.times for id, name in time.names.items()}
    past = zip(past_times(day), day.whole.filled, strict=False)
    times = (*(_past_solution(time, case, day, names) for time, case in past), *result.times)
    return replace(
        result,
        day=day.whole,
        times=tuple(replace(t, statuses={**_statuses(day, t.time), **t.statuses}) for t in times),
        plan=with_past(day, result.plan) if result.has_plan else result.plan,
    )


def orders_of(time: TimeSolution) -> Iterator[tuple[Move, UseStatus]]:
    """Yield each ordered use with its position, and each rejected one."""
    made = {Pair(move.action, move.state): move for move in time.plan}
    for pair, status in time.statuses.items():
        if status == "rejected":
            yield Move(*pair), status
        elif status == "ordered":
            yield made.get(pair) or _standing(time, pair), status


def orders_json(result: Result) -> list[dict[str, Any]]:
    return [
        ({} if result.day.is_one_case else {"time": time.time.isoformat()})
        | move.as_json()
        | {"status": status}
        for time in result.times
        for move, status in orders_of(time)
    ]


def starts_json(result: Result) -> Iterator[dict[str, Any]]:
    """Yield where each time's network has the range actions, for when that network is gone.

    One that stands alike at all times, and that the plan does not use, is left out.
    """
    positions = [{a.id: _own_position(a) for a in time.case.actions} for time in result.times]
    used = {move.action for time in result.times for move in time.plan}
    used |= {id for each in positions for id, own in each.items() if own != positions[0].get(id)}
    for time, own in zip(result.times, positions, strict=True):
        told = [a for a in time.case.actions if a.id in used and own[a.id] is not None]
        yield {
            "initial_taps": {a.id: own[a.id] for a in told if a.taps},
            "initial_setpoints": {a.id: own[a.id] for a in told if not a.taps},
        }


def _own_position(action: Action) -> float | None:
    return action.initial_tap if action.taps else action.initial


def _standing(time: TimeSolution, pair: Pair) -> Move:
    """An order to leave an element where it stands is no move, and yet it must hold next time."""
    action, earlier = time.case.actions_by_id[pair.action], time.case.history(pair.state)
    if not action.is_range:
        return Move(*pair)
    position = _own_position(action)
    for shift in time.shifts:
        if shift.move.state in earlier and shift.action.element == action.element:
            position = shift.end
        elif shift.move.state in earlier and action.element in shift.action.sets:
            position = shift.action.sets[action.element]
    if action.taps and position is not None:
        return Move(*pair, tap=round(position))
    return Move(*pair, position)


def _statuses(day: Day, time: datetime) -> dict[Pair, UseStatus]:
    orders = day.agreement.orders if day.agreement else ()
    return {Pair(o.move.action, o.move.state): o.status for o in orders if o.time == time}


def _past_solution(
    time: PlannedTime, case: Case, day: Day, names: Mapping[str, str]
) -> TimeSolution:
    assert time.label and day.agreement
    moves = {move.action: move for move in time.plan}
    shifts, changes = [], {}
    for use in time.used.get(case.preventive, ()):
        action, move = use.action, moves[use.action.id]
        end, size = (use.tap, use.tap_change) if action.taps else (move.setpoint, use.change)
        shifts.append(Shift(move, action, (end or 0) - (size or 0), end or 0, use.variation or 0))
        changes[action.id] = list(_switchings(action))
    plan = day.agreement.at(time.label)
    return TimeSolution(
        time.label, case, plan=plan, shifts=(*shifts,), changes=changes, names=names, past=True
    )


def _switchings(action: Action) -> Iterator[Change]:
    for element, effect in action.effects.items():
        if effect == "open" or effect == "close":
            yield Change("open" if effect == "open" else "close", element)
