"""A linear program in HiGHS that grows, and is solved again from its last basis."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import highspy
import numpy as np

from ralim.data.milp import Floats, Ints, Milp
from ralim.solvers.highs_search import check, highs_model
from ralim.solvers.search import Search

_Status = highspy.HighsModelStatus


class Optimum(NamedTuple):
    values: Floats
    objective: float
    duals: Floats


class LinearProgram:
    def __init__(self, milp: Milp, objective: Floats, should_stop: Callable[[], bool]) -> None:
        """The Milp's integers are relaxed."""
        self._should_stop = should_stop
        self._solver = highs_model(
            Search(milp, objective), np.zeros_like(milp.integer), should_stop
        )
        #: Whether the last solve has shown that there is no solution.
        self.is_infeasible = False

    def solve(self) -> Optimum | None:
        solver = self._solver
        if self._should_stop():
            return None
        solver.run()
        status = solver.getModelStatus()
        self.is_infeasible = status in (_Status.kInfeasible, _Status.kUnboundedOrInfeasible)
        if status != _Status.kOptimal:
            return None
        solution = solver.getSolution()
        values, duals = np.array(solution.col_value), np.array(solution.row_dual)
        return Optimum(values, solver.getObjectiveValue(), duals)

    def add_rows(self, rows: Milp) -> None:
        entries = len(rows.data), _short(rows.indptr), _short(rows.indices), rows.data
        check(self._solver.addRows(rows.shape[0], rows.row_lower, rows.row_upper, *entries))

    def add_columns(self, objective: Floats, matrix: Any) -> None:
        """Add columns that are 0 or more. `matrix` is a SciPy array with a row for each."""
        count = len(objective)
        entries = matrix.nnz, _short(matrix.indptr), _short(matrix.indices), matrix.data
        bounds = np.zeros(count), np.full(count, np.inf)
        check(self._solver.addCols(count, objective, *bounds, *entries))

    def set_bounds(self, columns: Ints, lower: Floats, upper: Floats) -> None:
        check(self._solver.changeColsBounds(len(columns), _short(columns), lower, upper))


def _short(numbers: Ints) -> Any:
    return numbers.astype(np.int32)
