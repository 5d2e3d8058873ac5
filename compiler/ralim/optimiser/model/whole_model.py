"""The MILP of a perimeter in which the network actions are open too, and flows are still exact.

The states fall into *parts*: those before any later action, and those of each contingency. Each
topology of a part has a weight, which the actions' binaries set to 0 or 1. It has its own copy of
the range actions' moves, which is 0 unless the weight is 1, and the flow rows of `PerimeterModel`
on that copy. This is Balas's form of a union of polyhedra, whose LP relaxation is far tighter than
that of a big M.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from copy import copy
from typing import NamedTuple

import numpy as np

from ralim.data.case import Pair, State
from ralim.data.milp import Floats, Ints, row_numbers
from ralim.data.milp_builder import MilpBuilder, Terms, nonzero, only_columns, total
from ralim.data.plan import Move, Plan
from ralim.formulation import symbols as sym
from ralim.optimiser.model.context import Context
from ralim.optimiser.model.perimeter_model import OpenSwitchings, PerimeterModel
from ralim.optimiser.problem.perimeter import Perimeter
from ralim.solvers.search import LazyRows


class Ending(NamedTuple):
    """A topology that a part can end up in."""

    #: A settled plan that leads there.
    plan: Plan
    #: The range actions that cannot move there.
    held: frozenset[Pair]
    #: The ways there: the number of a preventive topology, and the part's own network actions.
    ways: list[tuple[int, Plan]]


class Part(NamedTuple):
    perimeter: Perimeter
    endings: list[Ending]


class WholeModel(PerimeterModel):
    def __init__(
        self,
        context: Context,
        perimeter: Perimeter,
        around: Plan,
        movable: Collection[Pair],
        parts: Sequence[Part],
    ) -> None:
        """The first part is the preventive one. `around` has no network action that is chosen."""
        self._parts, self._weights = parts, list[int]()
        ways = (way for part in parts for each in part.endings for _, way in each.ways)
        pairs = list(dict.fromkeys(Pair(move.action, move.state) for way in ways for move in way))
        candidates = OpenSwitchings(pairs, [False] * len(pairs), {}, {})
        super().__init__(context, perimeter, around, movable, candidates, is_relaxation=True)

    def present(self) -> Floats:
        """Return values at which each topology's rows are those with no move."""
        values = super().present()
        values[self._weights] = 1.0
        return values

    def _add_flows(self, states: Sequence[State], is_relaxation: bool) -> None:
        models = [
            [self._in_topology(each.plan, part.perimeter) for each in part.endings]
            for part in self._parts
        ]
        self.margin_column = worst = self._milp.shape[1]
        limiting = [its for its in models if all(model.has_margin for model in its)]
        lowest = min((m._milp.lower[worst] for its in limiting for m in its), default=-1.0)
        highest = min((max(m._milp.upper[worst] for m in its) for its in limiting), default=0.0)
        rows = MilpBuilder(self._milp)
        rows.column(lowest, highest)
        self.has_margin, self._lazy = bool(limiting), list[LazyRows]()
        costs: dict[int, float] = {}
        for part, its, weights in zip(self._parts, models, self._add_weights(rows), strict=True):
            self._weights += weights
            moves, margins = defaultdict[int, list[int]](list), []
            for ending, model, weight in zip(part.endings, its, weights, strict=True):
                copies = self._add_copies(rows, part.perimeter, ending.held, weight)
                for column, own in copies.items():
                    moves[column].append(own)
                margins.append(first := self._add_scaled(rows, model, copies, weight))
                shortfalls = range(model.shortfalls.start, model.shortfalls.stop)
                for column, cost in zip(shortfalls, model._shortfall_costs, strict=True):
                    costs[first + column - worst] = cost
            for column in self._move_columns(part.perimeter):
                rows.add(dict.fromkeys(moves[column], 1.0) | {column: -1.0}, 0.0, 0.0)
            if its in limiting:
                lines, extra = -np.ones((1, len(margins))), np.array([worst])
                self._lazy.append(LazyRows(np.array(margins), lines, extra, 1.0, np.zeros(1)))
        self._milp = rows.extended()
        self.shortfalls = slice(worst + 1, self._milp.shape[1])
        self._shortfall_costs = [costs.get(c, 0.0) for c in range(worst + 1, self._milp.shape[1])]

    def _in_topology(self, plan: Plan, perimeter: Perimeter) -> PerimeterModel:
        """Return a model with the same columns, whose only rows are those of a plan's flows."""
        model, milp = copy(self), self._milp
        model._timeline, model._candidates = self._context.grid.timeline(plan), None
        model._milp = only_columns(milp.lower, milp.upper, milp.integer)
        states = [state for state in perimeter.monitored if state in self._context.grid.thresholds]
        PerimeterModel._add_flows(model, states, is_relaxation=True)
        return model

    def _add_weights(self, rows: MilpBuilder) -> list[list[int]]:
        """Return the weight of each ending of each part. It is the sum of those of its ways."""
        roots: list[int] = []
        weights, using = [], defaultdict[Move, dict[int, float]](dict)
        for number, part in enumerate(self._parts):
            under = defaultdict[int, dict[int, float]](dict)
            weights.append([rows.column(0, 1) for _ in part.endings])
            for ending, weight in zip(part.endings, weights[-1], strict=True):
                shares = [weight]
                if len(ending.ways) > 1:
                    shares = [rows.column(0, 1) for _ in ending.ways]
                    rows.add(dict.fromkeys(shares, 1.0) | {weight: -1.0}, 0.0, 0.0)
                for (root, way), share in zip(ending.ways, shares, strict=True):
                    under[root][share] = 1.0
                    for move in way:
                        using[move][share] = 1.0
            if number == 0:
                roots = [share for root in sorted(under) for share in under[root]]
                rows.add(dict.fromkeys(roots, 1.0), 1.0, 1.0)
            for root, share in enumerate(roots if number else ()):
                rows.add(under[root] | {share: -1.0}, 0.0, 0.0)
        for move, binary in self.switchings.items():
            rows.add(using[move] | {binary: -1.0}, 0.0, 0.0)
        return weights

    def _moves_in(self, perimeter: Perimeter) -> list[tuple[Pair, int, float]]:
        """Return each way in which a range action can move a part's flows: its column and sign."""
        states = {self._context.case.preventive, *perimeter.optimised}
        pairs = [pair for pair in self.movable if pair.state in states]
        return [
            (pair, column, sign)
            for variable, sign in ((sym.up, 1.0), (sym.down, -1.0))
            for pair, column in zip(pairs, self.columns(variable, pairs).tolist(), strict=True)
            if column >= 0 and self._milp.upper[column] > 0
        ]

    def _move_columns(self, perimeter: Perimeter) -> list[int]:
        return [column for _, column, _ in self._moves_in(perimeter)]

    def _add_copies(
        self, rows: MilpBuilder, perimeter: Perimeter, held: Collection[Pair], weight: int
    ) -> dict[int, int]:
        """Return the copy of each move's column. Each copy of a redispatch is in balance."""
        copies, surplus = {}, defaultdict[State, dict[int, float]](dict)
        for pair, column, sign in self._moves_in(perimeter):
            if pair not in held:
                copies[column] = own = rows.column(0, reach := rows.upper[column])
                rows.add({own: 1.0, weight: -reach}, high=0.0)
                if imbalance := self._context.case.actions_by_id[pair.action].imbalance:
                    surplus[pair.state][own] = sign * imbalance
        for terms in surplus.values():
            rows.add(terms, 0.0, 0.0)
        return copies

    def _add_scaled(
        self,
        rows: MilpBuilder,
        model: PerimeterModel,
        copies: Mapping[int, int],
        weight: int,
    ) -> int:
        """Add a topology's own columns and rows, with every constant multiplied by its weight.
        Return the first of the columns, which is its worst margin."""
        milp, start = model._milp, self.margin_column
        lower, upper = milp.lower[start:].copy(), milp.upper[start:].copy()
        lower[0], upper[0] = rows.lower[start], min(upper[0], rows.upper[start])
        if self._context.objective.has_prices:
            upper[0] = min(upper[0], self._enough() + self.aim)
        floors, ceilings = np.minimum(lower, 0.0).tolist(), np.maximum(upper, 0.0).tolist()
        first = rows.columns(floors, ceilings, milp.integer[start:].tolist())
        for number, (low, high) in enumerate(zip(lower.tolist(), upper.tolist(), strict=True)):
            if high and math.isfinite(high):
                rows.add({first + number: 1.0, weight: -high}, high=0.0)
            if low and number:  # a margin gains nothing from being too low
                rows.add({first + number: 1.0, weight: -low}, low=0.0)

        def scaled(columns: Ints, matrix: Floats, limits: Floats) -> tuple[Ints, Floats]:
            """Return `matrix @ x[columns] - limits` in the topology's own columns."""
            images = [
                {first + c - start: 1.0} if c >= start else self._setpoint_in(c, copies, weight)
                for c in columns.tolist()
            ]
            own = list(total({weight: 0.0}, *images))
            table = np.array([[image.get(column, 0.0) for column in own] for image in images])
            lines = matrix @ table.reshape(len(images), len(own))
            lines[:, 0] -= limits
            return np.array(own), lines

        for block in model._lazy:
            columns, lines = scaled(block.columns, block.matrix, block.upper)
            extra, zeros = block.extra + first - start, np.zeros(len(lines))
            self._lazy.append(LazyRows(columns, lines, extra, block.sign, zeros))
        if milp.shape[0]:
            columns, places = np.unique(milp.indices, return_inverse=True)
            matrix = np.zeros((milp.shape[0], len(columns)))
            np.add.at(matrix, (row_numbers(milp), places), milp.data)
            for sign, limits in ((1.0, milp.row_upper), (-1.0, milp.row_lower)):
                has = np.isfinite(limits)
                own, lines = scaled(columns, sign * matrix[has], sign * limits[has])
                for line in lines:
                    rows.add({int(own[n]): value for n, value in nonzero(line).items()}, high=0.0)
        return first

    def _setpoint_in(self, column: int, copies: Mapping[int, int], weight: int) -> Terms:
        """Return a set-point's copy: where its element starts, and the moves up to its state."""
        positions, pair, terms = self._layout.positions, int(self._pairs[column]), {}
        while True:
            for variable, sign in ((sym.up, 1.0), (sym.down, -1.0)):
                if (move := int(self._lowered.columns(variable)[pair])) in copies:
                    terms[copies[move]] = sign
            if (previous := int(positions.previous[pair])) < 0 or self._setpoints[previous] < 0:
                return terms | {weight: float(positions.before.low[pair])}
            pair = previous
