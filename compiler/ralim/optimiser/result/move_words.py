"""What a move does, in the words of a control room."""

from __future__ import annotations

from collections.abc import Sequence

from ralim.data.case import SAME_SETPOINT, Action
from ralim.openrao.actions import Change
from ralim.optimiser.problem.problem import Shift
from ralim.optimiser.result.result import TimeSolution

_MOST_CHANGES = 2
_WORDINGS = {
    "open": "open {element}",
    "close": "close {element}",
    "tap": "{element} to tap {value:g}",
    "power": "{element} to {value:g} MW",
    "sections": "{element} to {value:g} sections",
    "no_ac_emulation": "end AC emulation of {element}",
}


def change_text(time: TimeSolution, shift: Shift) -> str:
    _, action, start, end, _ = shift
    if not action.is_range:
        return described(time.changes[action.id])
    return move_text(action, start, end) + off_schedule(action, start, end)


def standing_text(time: TimeSolution, shift: Shift) -> str:
    """Word a use for a row that each of its times repeats, where "0 to 4" would read as a move."""
    move, action, start, end, _ = shift
    if not action.is_range or move.state.contingency is not None:
        return change_text(time, shift)
    own = action.initial_tap if action.taps else action.initial
    own = start if own is None else own
    position = position_text(action, end) + off_schedule(action, own, end)
    return f"{position}, network's own {position_text(action, own).removeprefix('tap ')}"


def move_text(action: Action, start: float, end: float) -> str:
    return f"tap {round(start)} to {round(end)}" if action.taps else f"{start:.1f} to {end:.1f} MW"


def position_text(action: Action, position: float) -> str:
    return f"tap {round(position)}" if action.taps else f"{position:.1f} MW"


def redispatched(action: Action, start: float, end: float) -> float:
    """Return the MW that the grid gains. Where the keys add up to none, the set-point's change."""
    return (end - start) * (action.imbalance or 1.0)


def redispatch_text(action: Action, end: float) -> str:
    power = redispatched(action, action.initial or 0.0, end)
    return f"{abs(power):.1f} MW {'up' if power > 0 else 'down'}"


def off_schedule(action: Action, start: float | None, end: float) -> str:
    """Return the words that follow a unit's move: how far it ends from the network's own power."""
    if action.kind != "injection" or action.initial is None:
        return ""
    if abs(end - action.initial) <= SAME_SETPOINT:
        return ", as scheduled"
    is_plain = start is not None and abs(start - action.initial) <= SAME_SETPOINT
    return f", {redispatch_text(action, end)}{'' if is_plain else ' from the schedule'}"


def labelled(id: str, name: str | None) -> str:
    return f"{id} ({name})" if name else id


def described(changes: Sequence[Change]) -> str:
    parts = [_WORDINGS[change.what].format(**change._asdict()) for change in changes]
    if len(parts) > _MOST_CHANGES:
        parts[_MOST_CHANGES:] = [f"{len(parts) - _MOST_CHANGES} more"]
    return ", ".join(parts) or "applied"
