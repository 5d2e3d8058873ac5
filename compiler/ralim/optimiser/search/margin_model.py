"""The MILP of one step: the rules' rows, and the worst margin over linearised flows."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from ralim.backends.search import LazyRows, Search, merged
from ralim.case import Pair, State
from ralim.formulation import symbols as sym
from ralim.formulation.build import Formulation
from ralim.lower.assemble import lower
from ralim.lower.layout import Layout
from ralim.lower.readback import decided_moves
from ralim.milp import Floats, Ints
from ralim.optimiser.grid.model import Linear
from ralim.optimiser.grid.situation import Course
from ralim.optimiser.search.availability import Availability
from ralim.optimiser.search.conditions import ConditionRows, Margins
from ralim.optimiser.search.problem import Problem
from ralim.plan import Plan

# Even where moves are free, one that gains nothing should not be made.
_LEAST_PENALTY = 1e-5


@dataclass(frozen=True)
class Stage:
    """What one search decides, and what it is judged on."""

    decided: Sequence[State]
    judged: Sequence[State]
    fixed: Plan
    blocked: Collection[Pair] = frozenset()


class MarginModel:
    """Its columns are those of the rules, then the worst margin, then each MNEC's shortfall.

    The flows are exact at the plan `around`.
    """

    def __init__(
        self, problem: Problem, formulation: Formulation, stage: Stage, around: Plan
    ) -> None:
        self._problem, self._stage = problem, stage
        case, grid = problem.case, problem.grid
        only_judged = [state for state in stage.judged if state not in stage.decided]
        closed = [
            Pair(a.id, s) for s in only_judged for a in case.actions if case.is_available(a, s)
        ]
        live = [*stage.decided, *only_judged]
        self._layout = Layout(case, formulation.host, stage.fixed, live, [*stage.blocked, *closed])
        self._lowered = lower(formulation, self._layout)
        self._course = Course(case, around)
        self._pairs = self._lowered.hosted[sym.setpoint]
        self._setpoints = np.append(self._lowered.columns(sym.setpoint), -1)
        number = {each: n for n, each in enumerate(self._layout.table.attribute("element")[0])}
        self._elements = np.array([number[element] for element in grid.elements], dtype=np.intp)

        watched = [state for state in stage.judged if state in grid.thresholds]
        linears = grid.linearise(self._course.at(state) for state in watched)
        margins = {
            state: self._margins(state, linear, self._layout.state_number[state])
            for state, linear in zip(watched, linears, strict=True)
            if linear is not None
        }
        self._milp = self._lowered.milp
        self._margin = self._milp.shape[1]
        self._margin_rows = self._add_margin(margins)
        self._mnec_rows = self._add_mnecs(margins)
        self._shortfalls = slice(self._margin + 1, self._milp.shape[1])

    @property
    def is_possible(self) -> bool:
        return not len(self._lowered.impossible)

    @property
    def has_margin(self) -> bool:
        return bool(self._margin_rows)

    def add_conditions(self, availability: Availability, depth: float) -> None:
        grid, layout = self._problem.grid, self._layout

        @cache
        def at_start(watched: State, state: State) -> Margins | None:
            (linear,) = grid.linearise([self._course.at(watched, before=state.instant)])
            before = layout.parent[layout.state_number[state]]
            return None if linear is None else self._margins(watched, linear, before)

        conditions = ConditionRows(self._lowered, self._milp.shape[1])
        conditions.add(availability, at_start, depth)
        if conditions.rows:
            zeros = np.zeros(conditions.binaries)
            self._milp = self._milp.with_columns(zeros, zeros + 1, integer=True).with_rows(
                conditions.rows
            )

    def search(
        self,
        penalised: bool = True,
        real_taps: bool = True,
        radius: float | None = None,
        choice: Floats | None = None,
    ) -> Search:
        """`radius` keeps each set-point within a share of its range from where flows are exact.

        `choice` is a solution: the actions that it leaves unused stay so.
        """
        table, own = self._layout.table, slice(len(self._pairs))
        low, high = self._milp.lower.copy(), self._milp.upper.copy()
        if radius is not None:
            centre, reach = (
                np.clip(self._centre(), low[own], high[own]),
                radius * (high - low)[own] + 1e-6,
            )
            low[own], high[own] = (
                np.maximum(low[own], centre - reach),
                np.minimum(high[own], centre + reach),
            )
        if choice is not None:
            used = self._lowered.columns(sym.used)
            high[used[used >= 0]] = np.round(choice[used[used >= 0]])
        discrete = {
            column: table.taps.allowed[action]
            for column, action in enumerate(self._layout.action[self._pairs])
            if real_taps and table.has_taps[action] and low[column] < high[column]
        }
        lazy = merged((*self._margin_rows, *self._mnec_rows))
        return Search(
            replace(self._milp, lower=low, upper=high), self._objective(penalised), lazy, discrete
        )

    def plan(self, values: Floats) -> Plan:
        return self._stage.fixed + decided_moves(
            self._lowered, values[: self._margin], on_taps=True
        )

    def distance(self, values: Floats) -> float:
        """How far a solution is from where the flows are exact, as a share of the ranges."""
        own = slice(len(self._pairs))
        width = np.maximum((self._milp.upper - self._milp.lower)[own], 1e-9)
        return float((abs(values[own] - self._centre()) / width).max(initial=0))

    def _objective(self, penalised: bool) -> Floats:
        parameters, layout = self._problem.parameters, self._layout
        objective = np.zeros(self._milp.shape[1])
        objective[self._margin] = 1.0
        objective[self._shortfalls] = -parameters.mnec.violation_cost if parameters.mnec else 0.0
        penalties = np.array([parameters.penalties.get(a.kind, 0) for a in layout.table.actions])
        for direction in (sym.up, sym.down) if penalised else ():
            columns = self._lowered.columns(direction)
            objective[columns[columns >= 0]] = -np.maximum(
                penalties[layout.action[columns >= 0]], _LEAST_PENALTY
            )
        return objective

    def _centre(self) -> Floats:
        grid, layout = self._problem.grid, self._layout
        at = {state: grid.setpoints(self._course.at(state)) for state in self._stage.decided}
        elements = (layout.table.actions[action].element for action in layout.action[self._pairs])
        pairs = zip(layout.pairs(self._pairs), elements, strict=True)
        return np.array([at[pair.state][grid.elements[element]] for pair, element in pairs])

    def _margins(self, state: State, linear: Linear, positions_of: int) -> Margins:
        """A state's margins, with the elements where they stand in some state of the layout."""
        thresholds, positions = self._problem.grid.thresholds[state], self._layout.positions
        place = (positions_of, self._elements)
        columns: Ints = self._setpoints[positions.last[place]]
        free = columns >= 0
        constant = linear.flows(np.where(free, 0.0, positions.held.low[place]))
        matrix = thresholds.direction[:, None] * linear.slopes[:, free][thresholds.point]
        return Margins(columns[free], matrix, thresholds.row_margins(constant))

    def _add_margin(self, margins: dict[State, Margins]) -> list[LazyRows]:
        """The worst margin is at most the least that any row can be brought to, so the rows that
        always stay above that can never bind."""
        thresholds, milp = self._problem.grid.thresholds, self._milp
        optimized = {state: own for state in margins if (own := thresholds[state].optimized).any()}
        extremes = {state: margins[state].extremes(milp.lower, milp.upper) for state in optimized}
        floor = min((extremes[s][0][own].min() for s, own in optimized.items()), default=0.0)
        ceiling = min((extremes[s][1][own].min() for s, own in optimized.items()), default=0.0)
        self._milp = milp.with_columns(np.array([floor - 1]), np.array([ceiling]))
        found = []
        for state, own in optimized.items():
            if (rows := own & (extremes[state][0] <= ceiling + 1e-6)).any():
                columns, matrix, room = margins[state]
                found.append(
                    LazyRows(
                        columns, matrix[rows], np.full(rows.sum(), self._margin), 1.0, room[rows]
                    )
                )
        return found

    def _add_mnecs(self, margins: dict[State, Margins]) -> list[LazyRows]:
        found = []
        for state, own in margins.items():
            floors, milp = self._problem.mnec_floors.get(state), self._milp
            if (
                floors is not None
                and (rows := own.extremes(milp.lower, milp.upper)[0] < floors).any()
            ):
                cnecs, which = np.unique(
                    self._problem.grid.thresholds[state].cnec[rows], return_inverse=True
                )
                found.append(
                    LazyRows(
                        own.columns,
                        own.matrix[rows],
                        milp.shape[1] + which,
                        -1.0,
                        (own.room - floors)[rows],
                    )
                )
                self._milp = milp.with_columns(np.zeros(len(cnecs)), np.full(len(cnecs), np.inf))
        return found
