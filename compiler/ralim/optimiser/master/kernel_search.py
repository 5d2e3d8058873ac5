"""Kernel search, for a master problem that is too large to be searched whole.

A *kernel* fixes most range actions: unused, or where they were at the time before. What is left is
a small MILP. Kernels come from the incumbent and from the LP relaxation.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from ralim.data.milp import Floats
from ralim.data.plan import Plan
from ralim.optimiser.period.candidates import MoveColumns, preventive_part

#: In degrees or MW.
NO_MOVE = 1e-6
_SIZE_OF_A_PST = 6


def size(has_taps: bool) -> int:
    """Return how much harder a range action makes a MILP, in units of a continuous one."""
    return _SIZE_OF_A_PST if has_taps else 1


class SetpointVariable(NamedTuple):
    """A range action in one state of one region, with its columns in the master problem."""

    time: int
    columns: MoveColumns
    #: The angles of the taps, if it is a PST.
    taps: Floats | None
    #: For a preventive PST, the column of the taps that it moves, and else -1.
    steps: int = -1
    #: Whether it is preventive, and the network of the time before has it in the same place.
    can_be_held: bool = False

    @property
    def action(self) -> str:
        return self.columns.pair.action

    @property
    def is_preventive(self) -> bool:
        return self.columns.pair.state.contingency is None

    @property
    def size(self) -> int:
        return size(self.taps is not None)

    def moves_in(self, values: Floats) -> bool:
        up, down = (values[c] if c >= 0 else 0.0 for c in (self.columns.up, self.columns.down))
        return abs(up - down) > NO_MOVE


class Kernel(NamedTuple):
    #: For each set-point variable, whether it may move.
    is_open: Sequence[bool]
    #: The times and actions whose preventive move is that of the time before.
    held: frozenset[tuple[int, str]] = frozenset()
    #: The values of some more columns.
    fixed: Mapping[int, float] = {}

    def free(self, variables: Sequence[SetpointVariable]) -> list[SetpointVariable]:
        return [
            variable
            for variable, is_open in zip(variables, self.is_open, strict=True)
            if is_open
            and variable.columns.setpoint not in self.fixed
            and not (variable.is_preventive and (variable.time, variable.action) in self.held)
        ]


def kernels(
    variables: Sequence[SetpointVariable], plans: Sequence[Plan], relaxed: Floats
) -> Iterator[Kernel]:
    """Yield kernels, the smaller ones first. `plans` are those of the best day, if there is one."""
    if any(plans):
        moves = [{move.action: move for move in preventive_part(plan)} for plan in plans]
        in_use = [
            variable.action in moves[variable.time]
            if variable.is_preventive
            else variable.columns.is_in_use
            for variable in variables
        ]
        places = {
            (variable.time, variable.action) for variable in variables if variable.can_be_held
        }
        held = frozenset((t, id) for t, id in places if moves[t - 1].get(id) == moves[t].get(id))
        yield Kernel(in_use, held)
        # Any action may come in, at the times at which something changes anyway.
        turns = {t for t, _ in places - held}
        turns |= {t for t in range(1, len(moves)) if moves[t].keys() != moves[t - 1].keys()}
        is_open = [variable.is_preventive or variable.columns.is_in_use for variable in variables]
        yield Kernel(is_open, frozenset(place for place in places if place[0] not in turns))
    moving = [variable.moves_in(relaxed) for variable in variables]
    yield Kernel(moving)
    # A rule may want an action for longer than the relaxation uses it, or in place of another.
    actions = {
        variable.action for variable, moves_now in zip(variables, moving, strict=True) if moves_now
    }
    yield Kernel(
        [
            moves_now or (variable.is_preventive and variable.action in actions)
            for variable, moves_now in zip(variables, moving, strict=True)
        ]
    )
