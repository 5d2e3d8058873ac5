"""A given plan's positions held against the CRAC's ranges, with no grid."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from ralim.base.diagnostics import Diagnostic, warning
from ralim.data.case import Action
from ralim.data.day import time_text
from ralim.data.plan import Move
from ralim.evaluate.usage import PlannedTime, Use, position_of
from ralim.plans.written import GivenUse

# In MW. OpenRAO's results and people's tables round set-points.
_ROUNDING = 1e-3


def outside_ranges(time: PlannedTime, written: Sequence[GivenUse]) -> Iterator[Diagnostic]:
    """Warn of each use that ends outside its range, or moves too far from the instant before."""
    given = {(use.move.action, use.move.state): use for use in written if use.status != "rejected"}
    when = f" at {time_text(time.label)}" if time.label else ""
    for state, uses in time.used.items():
        for use in (each for each in uses if each.action.is_range):
            move, _, _, placed = given[use.action.id, state]
            if fault := range_fault(use.action, move) or _step_fault(use):
                message = f"in {state}{when}, `{move.action}` {fault}"
                help = "`ralim assess` holds a plan against all of the CRAC"
                yield placed(warning("out-of-range", message, time.case.source, help))


def range_fault(action: Action, move: Move) -> str | None:
    """Say how a move ends outside its action's range, if it does."""
    if not action.is_range:
        return None
    setpoint, tap = position_of(action, move.setpoint, move.tap)
    position: float | None
    if action.kind == "pst":
        unit, position = "tap {:g}", tap
        ends: tuple[float | None, float | None] = action.min_tap, action.max_tap
    else:
        unit, position, ends = "{:g} MW", setpoint, (action.minimum, action.maximum)
    for sign, end, verb in zip((-1, 1), ends, ("starts", "ends"), strict=True):
        if position is not None and end is not None and sign * (position - end) > _ROUNDING:
            return f"is at {unit.format(position)}, and its range {verb} at {unit.format(end)}"
    return None


def _step_fault(use: Use) -> str | None:
    action = use.action
    change = use.tap_change if action.kind == "pst" else use.change
    for sign, most in ((-1, action.min_change), (1, action.max_change)):
        if change is not None and sign * (change - most) > _ROUNDING:
            return f"moves by {change:+g} from the instant before, and its range allows {most:+g}"
    return None
