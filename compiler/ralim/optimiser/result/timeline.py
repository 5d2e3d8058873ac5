"""A day's plan as what changes when, for the terminal and the report alike."""

from __future__ import annotations

from collections.abc import Iterator
from datetime import datetime

from ralim.data.case import SAME_SETPOINT, Action, Pair, State
from ralim.optimiser.problem.problem import Shift
from ralim.optimiser.result.move_words import (
    described,
    labelled,
    move_text,
    off_schedule,
    position_text,
)
from ralim.optimiser.result.past import amendments_of, as_a_whole
from ralim.optimiser.result.result import Result, TimeSolution
from ralim.optimiser.result.time_words import spans, time_labels

CHANGE_HEADINGS = ("time", "action", "TSO", "change")
AMENDMENT_HEADINGS = ("amended at", "action", "TSO", "agreed", "planned")
LATER_HEADINGS = ("times", "action", "TSO", "state", "move")


def change_rows(result: Result, repeats_time: bool = False) -> list[tuple[str, ...]]:
    """Return a row for each preventive change. By default only a time's first shows the time."""
    labels, names, rows = time_labels(result.day), names_of(result), list[tuple[str, ...]]()
    times = as_a_whole(result).times
    for earlier, time in zip((None, *times), times, strict=False):
        for number, (action, change) in enumerate(_changes(earlier, time)):
            when = labels[time.time] + " (past)" * time.past if repeats_time or not number else ""
            rows.append((when, labelled(action.id, names.get(action.id)), action.tso or "", change))
    return rows


def count_changes(result: Result) -> int:
    """Return the number of the rows of changes from now on."""
    times = as_a_whole(result).times
    steps = zip((None, *times), times, strict=False)
    return sum(len(list(_changes(earlier, time))) for earlier, time in steps if not time.past)


def amendment_rows(result: Result) -> list[tuple[str, ...]]:
    """Return a row for each amendment. A case alone has an empty time."""
    day, names, rows = result.day, names_of(result), []
    labels, cases = time_labels(day), dict(zip(day.labels, day.filled, strict=True))
    for id, time, *positions in amendments_of(result):
        action = cases[time].actions_by_id[id]
        words = (
            position_text(action, each) if action.is_range else "applied" if each else "not applied"
            for each in positions
        )
        rows.append(
            (labels[time] if time else "", labelled(id, names.get(id)), action.tso or "", *words)
        )
    return rows


def order_lines(result: Result) -> list[str]:
    """Return a line for each use that is ordered or rejected from now on, with its times."""
    times: dict[tuple[str, Pair], list[datetime]] = {}
    for time in as_a_whole(result).times:
        for pair, status in time.statuses.items():
            if status != "agreed" and not time.past:
                times.setdefault((status, pair), []).append(time.time)
    return [
        f"{status.capitalize()}: {action}"
        + f" in {state}" * (state.contingency is not None)
        + ("" if result.day.is_one_case else f" at {spans(result.day, its_times)}")
        for (status, (action, state)), its_times in times.items()
    ]


def later_rows(result: Result) -> list[tuple[str, ...]]:
    """Return a row for each move after a contingency, with the times that plan it."""
    times: dict[tuple[State, str, str, str], list[datetime]] = {}
    for time in result.times:
        for move, action, _, end, _ in time.shifts:
            if move.state.contingency is None:
                continue
            if action.is_range:
                words = f"to {position_text(action, end)}{off_schedule(action, None, end)}"
            else:
                words = described(time.changes[action.id])
            label = labelled(action.id, time.names.get(action.id))
            times.setdefault((move.state, label, action.tso or "", words), []).append(time.time)
    instants = [instant.id for instant in result.day.instants]
    order = sorted(times, key=lambda key: (key[0].contingency, instants.index(key[0].instant)))
    return [
        (spans(result.day, times[state, label, tso, words]), label, tso, str(state), words)
        for state, label, tso, words in order
    ]


def names_of(result: Result) -> dict[str, str]:
    return {id: name for time in result.times for id, name in time.names.items()}


def preventive_shifts(time: TimeSolution | None) -> dict[str, Shift]:
    shifts = time.shifts if time else ()
    return {shift.action.id: shift for shift in shifts if shift.move.state.contingency is None}


def _changes(earlier: TimeSolution | None, time: TimeSolution) -> Iterator[tuple[Action, str]]:
    before, now = preventive_shifts(earlier), preventive_shifts(time)
    for id in sorted({*before, *now}):
        shift = now.get(id) or before[id]
        if shift.action.is_range:
            start = before[id].end if id in before else _own_position(earlier, id, shift.start)
            end = now[id].end if id in now else _own_position(time, id, shift.start)
            # A unit that holds its power is redispatched anew where its schedule moves.
            is_new = id not in before or (
                shift.action.kind == "injection"
                and id in now
                and abs(before[id].start - shift.start) > SAME_SETPOINT
            )
            if change := _move(shift.action, start, end, is_new, id not in now):
                yield shift.action, change
        elif id not in before:
            yield shift.action, described(time.changes[id])
        elif id not in now and earlier:
            yield shift.action, f"undo: {described(earlier.changes[id])}"


def _move(action: Action, start: float, end: float, begins: bool, ends: bool) -> str | None:
    if abs(end - start) <= SAME_SETPOINT:
        # The network's own position has moved away, and the action does not follow it.
        held = f"hold at {position_text(action, end)}{off_schedule(action, None, end)}"
        return held if begins else None
    move = move_text(action, start, end)
    return f"{move}, as the network has it" if ends else move + off_schedule(action, start, end)


def _own_position(time: TimeSolution | None, id: str, otherwise: float) -> float:
    """Return where a time's network has an action's element."""
    action = time.case.actions_by_id.get(id) if time else None
    if action is None:
        return otherwise
    position = action.initial_tap if action.taps else action.initial
    return otherwise if position is None else position
