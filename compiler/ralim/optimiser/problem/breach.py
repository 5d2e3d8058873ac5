"""What a plan does against its CRAC or its grid, in the form of a broken rule."""

from __future__ import annotations

from collections.abc import Sequence
from copy import copy
from datetime import datetime
from typing import Literal

from ralim.data.case import Action, State
from ralim.data.day import time_text
from ralim.evaluate import Violation
from ralim.ir.model import plain

#: A breach has one of these as its `rule`.
Demand = Literal[
    "range", "usage rule", "group", "balance", "conflict", "island", "effect", "minP", "maxP"
]


class Breach(Violation):
    """Where there is nothing to measure, its value is 1 and its bound 0."""

    def __init__(
        self,
        demand: Demand,
        state: State,
        actions: Sequence[Action],
        words: str,
        measure: tuple[float, str, float] = (1, "<=", 0),
        group: str | None = None,
    ) -> None:
        tsos = {action.tso for action in actions}
        value, sense, bound = measure
        super().__init__(
            demand,
            *state,
            tso=tsos.pop() if len(tsos) == 1 else None,
            value=plain(round(value, 6)),
            bound=plain(round(bound, 6)),
            actions=tuple(action.id for action in actions),
            sense=sense,
            group=group,
        )
        self._words = words

    def at(self, time: datetime) -> Breach:
        timed = copy(self)
        vars(timed).update(time=time)
        return timed

    def __str__(self) -> str:
        return f"at {time_text(self.time)}, {self._words}" if self.time else self._words
