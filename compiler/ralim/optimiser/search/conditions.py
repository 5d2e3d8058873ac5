"""Rows that let an action move only if a flow constraint makes it available.

Earlier moves decide that, so a plan may leave a line overloaded in order to reach an action.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from ralim.case import State
from ralim.formulation import symbols as sym
from ralim.lower.assemble import Lowered
from ralim.milp import Floats, Ints
from ralim.optimiser.search.availability import Availability


class Margins(NamedTuple):
    """`room - matrix @ x[columns]`, for each row of a state's thresholds."""

    columns: Ints
    matrix: Floats
    room: Floats

    def extremes(self, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
        low, high = lower[self.columns], upper[self.columns]
        middle = self.room - self.matrix @ ((low + high) / 2)
        swing = abs(self.matrix) @ ((high - low) / 2)
        return middle - swing, middle + swing


class ConditionRows:
    """Each row is `sum of terms <= upper`. The new binaries take the columns from `first` on."""

    def __init__(self, lowered: Lowered, first: int) -> None:
        self._lowered, self._first = lowered, first
        self.rows: list[tuple[dict[int, float], float]] = []
        self._binaries: dict[tuple[State, State, int], int] = {}

    @property
    def binaries(self) -> int:
        return len(self._binaries)

    def add(
        self,
        availability: Availability,
        at_start: Callable[[State, State], Margins | None],
        depth: float,
    ) -> None:
        """`at_start` gives a watched state's margins before another's moves. One of them has to
        be `depth` below zero, so that it is still negative in a load flow.
        """
        layout, milp = self._lowered.layout, self._lowered.milp
        moves = [self._lowered.columns(direction) for direction in (sym.up, sym.down)]
        for (action, state), triggers in availability.conditional.items():
            place = layout.state_number.get(state), layout.table.number[action]
            if state.contingency is None or place[0] is None or not layout.present[place]:
                continue
            watched = [
                each for trigger in triggers for each in availability.watched_by(trigger, state)
            ]
            if (
                layout.is_open[pair := layout.pair_at[place]]
                and (switches := self._switches(state, watched, at_start, depth)) is not None
            ):
                for column in (int(each[pair]) for each in moves if each[pair] >= 0):
                    self.rows.append(
                        ({column: 1.0} | dict.fromkeys(switches, -milp.upper[column]), 0.0)
                    )

    def _switches(
        self,
        state: State,
        watched: Iterable[tuple[State, np.ndarray]],
        at_start: Callable[[State, State], Margins | None],
        depth: float,
    ) -> list[int] | None:
        """A binary for each row that can be negative, or None if one always is."""
        milp, possible = self._lowered.milp, []
        for each, chosen in watched:
            if (margins := at_start(each, state)) is not None:
                least, most = margins.extremes(milp.lower, milp.upper)
                if (chosen & (most <= 0)).any():
                    return None
                possible += [
                    (each, int(row), margins, most[row])
                    for row in np.flatnonzero(chosen & (least <= -depth))
                ]
        for each, row, margins, highest in possible:
            if (state, each, row) not in self._binaries:
                switch = self._binaries[state, each, row] = self._first + len(self._binaries)
                terms = dict(
                    zip(margins.columns.tolist(), (-margins.matrix[row]).tolist(), strict=True)
                )
                self.rows.append((terms | {switch: highest + depth}, highest - margins.room[row]))
        return [self._binaries[state, each, row] for each, row, _, _ in possible]
