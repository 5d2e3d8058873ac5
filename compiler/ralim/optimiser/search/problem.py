"""One grid, its CRAC and its applied actions, and the worth of any plan on it."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ralim.case import State
from ralim.milp import Floats
from ralim.optimiser.grid.model import Grid
from ralim.optimiser.grid.situation import Course
from ralim.plan import Plan


class Score(NamedTuple):
    """A plan's worth over some states. A failed load flow outweighs any margin."""

    margin: float = math.inf
    mnec_cost: float = 0.0
    failed: tuple[State, ...] = ()
    #: The limiting CNEC's place in the CRAC.
    limiting: int | None = None

    @property
    def value(self) -> float:
        return (self.margin if math.isfinite(self.margin) else 0.0) - self.mnec_cost

    def beats(self, other: Score, by: float = 0.0) -> bool:
        if len(self.failed) != len(other.failed):
            return len(self.failed) < len(other.failed)
        return self.value > other.value + by


class Problem:
    def __init__(self, grid: Grid, applied: Plan) -> None:
        self.grid, self.case, self.crac, self.applied = grid, grid.case, grid.crac, applied
        self.parameters = grid.parameters
        #: The states that have CNECs.
        self.watched = [state for state in self.case.states if state in grid.thresholds]

    def row_margins(
        self, plan: Plan, states: Sequence[State], until: str | None = None
    ) -> list[Floats | None]:
        course = Course(self.case, plan)
        flows = self.grid.flows(course.at(state, until) for state in states)
        return [
            None if each is None else self.grid.thresholds[state].row_margins(each)
            for state, each in zip(states, flows, strict=True)
        ]

    def score(
        self, plan: Plan, states: Iterable[State] | None = None, until: str | None = None
    ) -> Score:
        watched = (
            self.watched if states is None else [s for s in states if s in self.grid.thresholds]
        )
        return self.score_of(watched, self.row_margins(plan, watched, until))

    def score_of(self, states: Sequence[State], row_margins: Sequence[Floats | None]) -> Score:
        worst, limiting, shortfall, failed = math.inf, None, 0.0, []
        for state, margins in zip(states, row_margins, strict=True):
            thresholds = self.grid.thresholds[state]
            if margins is None:
                failed.append(state)
                continue
            optimized = np.where(thresholds.optimized, margins, np.inf)
            if (least := float(optimized.min())) < worst - 1e-9:
                worst, limiting = least, int(thresholds.cnec[optimized.argmin()])
            if (floors := self.mnec_floors.get(state)) is not None:
                shortfall += float(np.maximum(0, -thresholds.by_cnec(margins - floors)[1]).sum())
        cost = self.parameters.mnec.violation_cost * shortfall if self.parameters.mnec else 0.0
        return Score(worst, cost, tuple(failed), limiting)

    def follow_load_flows(self, contingencies: Iterable[str | None]) -> None:
        self.grid.bent.update(contingencies)
        vars(self).pop("mnec_floors", None)  # they rest on the initial flows

    def move_penalty(self, plan: Plan, states: Iterable[State]) -> float:
        course, penalty = Course(self.case, plan), 0.0
        for state in states:
            before, after = (
                self.grid.setpoints(course.at(state, before=i)) for i in (state.instant, None)
            )
            penalty += float(abs(after - before) @ self._penalties)
        return penalty

    @cached_property
    def mnec_floors(self) -> dict[State, Floats]:
        """The margin that each row of a monitored CNEC should keep; -inf for the other rows."""
        mnec = self.parameters.mnec
        states = [s for s in self.watched if mnec and self.grid.thresholds[s].monitored.any()]
        floors = {}
        for state, margins in zip(states, self.row_margins(Plan(), states), strict=True):
            thresholds = self.grid.thresholds[state]
            initial = np.full(len(thresholds.cnec), np.inf)
            if margins is not None:
                cnecs, by_cnec = thresholds.by_cnec(margins)
                initial = by_cnec[np.searchsorted(cnecs, thresholds.cnec)]
            allowed = np.minimum(0, initial - (mnec.acceptable_margin_decrease if mnec else 0))
            floors[state] = np.where(thresholds.monitored, allowed, -np.inf)
        return floors

    @cached_property
    def _penalties(self) -> Floats:
        kinds = {action.element: action.kind for action in self.case.actions if action.is_range}
        return np.array(
            [self.parameters.penalties[kinds[element]] for element in self.grid.elements]
        )
