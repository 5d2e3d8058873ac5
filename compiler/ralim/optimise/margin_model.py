"""The MILP of one step: the rules' rows, and the worst margin over linearised flows."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ralim.backends.search import LazyRows, Search, merged
from ralim.case import Pair, State
from ralim.formulation import symbols as sym
from ralim.formulation.build import Formulation
from ralim.grid.model import Linear
from ralim.grid.situation import Course
from ralim.lower.assemble import lower
from ralim.lower.layout import Layout
from ralim.lower.readback import decided_moves
from ralim.milp import Floats, Ints
from ralim.optimise.problem import Problem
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
    """Its columns are those of the rules, then the worst margin, then each MNEC's shortfall."""

    def __init__(
        self,
        problem: Problem,
        formulation: Formulation,
        stage: Stage,
        around: Plan,
        exact_there: bool = True,
    ) -> None:
        self._problem, self._stage = problem, stage
        live = list(dict.fromkeys([*stage.decided, *stage.judged]))
        closed = [
            Pair(a.id, s)
            for s in live
            if s not in stage.decided
            for a in problem.case.actions
            if problem.case.is_available(a, s)
        ]
        self.layout = Layout(
            problem.case, formulation.host, stage.fixed, live, [*stage.blocked, *closed]
        )
        self.lowered = lower(formulation, self.layout)
        milp = self.lowered.milp
        self._lower, self._upper = [*milp.lower, -np.inf], [*milp.upper, np.inf]
        self._margin = milp.shape[1]
        self._setpoints = self.lowered.columns(sym.setpoint)
        self._course = Course(problem.case, around)
        elements = self.layout.table.attribute("element")[0]
        number = {element: position for position, element in enumerate(elements)}
        self._elements = np.array(
            [number[element] for element in problem.grid.elements], dtype=np.intp
        )

        grid = problem.grid
        watched = [state for state in stage.judged if state in grid.thresholds]
        situations = [self._course.at(state) for state in watched]
        linears = grid.linearise(situations) if exact_there else grid.tangents(situations)
        self._margin_rows: list[LazyRows] = []
        self._mnec_rows: list[LazyRows] = []
        for state, linear in zip(watched, linears, strict=True):
            if linear is not None:
                self._add_flows(state, linear)
        self._bound_margin()

    @property
    def is_possible(self) -> bool:
        return not len(self.lowered.impossible)

    @property
    def has_margin(self) -> bool:
        return bool(self._margin_rows)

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
        milp, layout = self.lowered.milp, self.layout
        lower, upper = np.array(self._lower), np.array(self._upper)
        objective = np.zeros(len(lower))
        objective[self._margin] = 1.0
        if mnec := self._problem.parameters.mnec:
            objective[self._margin + 1 :] = -mnec.violation_cost
        if penalised:
            penalties = self._problem.parameters.penalties
            by_action = np.array(
                [max(penalties.get(a.kind, 0), _LEAST_PENALTY) for a in layout.table.actions]
            )
            for direction in (sym.up, sym.down):
                columns = self.lowered.columns(direction)
                objective[columns[columns >= 0]] = -by_action[layout.action[columns >= 0]]
        pairs = self.lowered.hosted[sym.setpoint]
        if radius is not None:
            centre, reach = self._centre(pairs), radius * (upper - lower)[: len(pairs)] + 1e-6
            centre = np.clip(centre, lower[: len(pairs)], upper[: len(pairs)])
            lower[: len(pairs)] = np.maximum(lower[: len(pairs)], centre - reach)
            upper[: len(pairs)] = np.minimum(upper[: len(pairs)], centre + reach)
        if choice is not None:
            used = self.lowered.columns(sym.used)
            upper[used[used >= 0]] = np.round(choice[used[used >= 0]])
        discrete = {}
        for column, action in enumerate(layout.action[pairs]):
            if real_taps and layout.table.has_taps[action] and lower[column] < upper[column]:
                discrete[column] = layout.table.taps.allowed[action]
        integer = np.concatenate(
            [milp.integer, np.zeros(len(lower) - len(milp.integer), dtype=bool)]
        )
        widened = replace(milp, lower=lower, upper=upper, integer=integer)
        return Search(widened, objective, merged((*self._margin_rows, *self._mnec_rows)), discrete)

    def plan(self, values: Floats) -> Plan:
        return self._stage.fixed + decided_moves(self.lowered, values[: self._margin], on_taps=True)

    def distance(self, values: Floats) -> float:
        """How far a solution is from where the flows are exact, as a share of the ranges."""
        pairs = self.lowered.hosted[sym.setpoint]
        width = np.array(self._upper[: len(pairs)]) - self._lower[: len(pairs)]
        return float(
            (abs(values[: len(pairs)] - self._centre(pairs)) / np.maximum(width, 1e-9)).max(
                initial=0
            )
        )

    def _centre(self, pairs: Ints) -> Floats:
        grid, layout = self._problem.grid, self.layout
        states = {
            s: grid.setpoints(self._course.at(layout.states[s])) for s in set(layout.state[pairs])
        }
        elements = [
            grid.elements[layout.table.actions[action].element] for action in layout.action[pairs]
        ]
        return np.array([states[s][e] for s, e in zip(layout.state[pairs], elements, strict=True)])

    def _add_flows(self, state: State, linear: Linear) -> None:
        thresholds, positions = self._problem.grid.thresholds[state], self.layout.positions
        place = (self.layout.state_number[state], self._elements)
        last = positions.last[place]
        columns = np.where(last >= 0, np.append(self._setpoints, -1)[last], -1)
        free = columns >= 0
        constant = linear.flows(np.where(free, 0.0, positions.held.low[place]))
        matrix = thresholds.direction[:, None] * linear.slopes[:, free][thresholds.point]
        room = thresholds.row_margins(constant)
        if (rows := thresholds.optimized).any():
            extra = np.full(rows.sum(), self._margin)
            self._margin_rows.append(LazyRows(columns[free], matrix[rows], extra, 1.0, room[rows]))
        if (floors := self._problem.mnec_floors.get(state)) is not None:
            block = LazyRows(columns[free], matrix, thresholds.cnec, -1.0, room - floors)
            block = _only(block, self._extremes(block)[0] < 0)
            cnecs, own = np.unique(block.extra, return_inverse=True)
            if len(cnecs):
                self._mnec_rows.append(block._replace(extra=len(self._lower) + own))
                self._lower += [0.0] * len(cnecs)
                self._upper += [np.inf] * len(cnecs)

    def _bound_margin(self) -> None:
        """The worst margin is at most the least that any row can be brought to. Rows that
        always stay above that can never bind."""
        extremes = [self._extremes(rows) for rows in self._margin_rows]
        ceiling = min((most.min() for _, most in extremes), default=0.0)
        floor = min((least.min() for least, _ in extremes), default=0.0)
        self._lower[self._margin], self._upper[self._margin] = floor - 1, ceiling
        kept = (
            _only(rows, least <= ceiling + 1e-6)
            for rows, (least, _) in zip(self._margin_rows, extremes, strict=True)
        )
        self._margin_rows = [rows for rows in kept if len(rows.upper)]

    def _extremes(self, rows: LazyRows) -> tuple[Floats, Floats]:
        milp = self.lowered.milp
        low, high = milp.lower[rows.columns], milp.upper[rows.columns]
        middle, swing = (
            rows.upper - rows.matrix @ ((low + high) / 2),
            abs(rows.matrix) @ ((high - low) / 2),
        )
        return middle - swing, middle + swing


def _only(rows: LazyRows, kept: np.ndarray) -> LazyRows:
    return rows._replace(matrix=rows.matrix[kept], extra=rows.extra[kept], upper=rows.upper[kept])
