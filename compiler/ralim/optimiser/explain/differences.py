"""How one plan differs from another, in words."""

from __future__ import annotations

from datetime import datetime

from ralim.data.case import State
from ralim.data.day import timed_moves
from ralim.data.plan import Move
from ralim.optimiser.result.result import Result
from ralim.optimiser.result.time_words import spans

_Place = tuple[datetime | None, str, State]


def differences(base: Result, other: Result) -> list[str]:
    """Return a line for each move that the other plan adds, leaves out or makes differently.

    The preventive state comes first. On a day, the times with the same difference share a line.
    """
    old, new = (
        {(time, move.action, move.state): move for time, move in timed_moves(result.plan)}
        for result in (base, other)
    )
    lines: dict[str, list[datetime | None]] = {}
    places: list[_Place] = sorted({*old, *new}, key=lambda p: (p[2].contingency or "", p[1:], p[0]))
    for place in places:
        if line := _difference(old.get(place), new.get(place)):
            lines.setdefault(line, []).append(place[0])
    if base.day.is_one_case:
        return list(lines)
    return [f"{line}, {spans(base.day, filter(None, times))}" for line, times in lines.items()]


def _difference(old: Move | None, new: Move | None) -> str | None:
    if old is None or new is None:
        move = old or new
        assert move is not None
        where = f" to {position}" if (position := _position(move)) else ""
        return f"{'+' if new else '-'} {move.action}{where} in {move.state}"
    if _position(old) == _position(new):
        return None
    return f"~ {new.action} to {_position(new)}, not {_position(old)}, in {new.state}"


def _position(move: Move) -> str:
    if move.tap is not None:
        return f"tap {move.tap}"
    return "" if move.setpoint is None else f"{move.setpoint:.1f} MW"
