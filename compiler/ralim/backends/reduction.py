"""A Search without the columns that its bounds and rows leave no choice in.

A solver's own presolving is off where rows are lazy, and each column costs time at every node.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ralim.backends.search import Found, LazyRows, Search
from ralim.milp import Flags, Floats, Milp

# A solver keeps its rows to within this.
_TOLERANCE = 1e-6


class Reduction(NamedTuple):
    search: Search
    is_free: Flags
    #: The values of the fixed columns, and 0 for the others.
    fixed: Floats
    #: What the fixed columns add to the objective.
    offset: float

    def restored(self, found: Found) -> Found:
        """Return what was found in the reduced search, in the terms of the whole one."""
        values = None
        if found.values is not None:
            values = self.fixed.copy()
            values[self.is_free] = found.values
        return found._replace(
            values=values, objective=found.objective + self.offset, bound=found.bound + self.offset
        )


def reduced(problem: Search) -> Reduction | None:
    """Return the smaller search, or None if the fixed columns break a row."""
    milp = problem.milp
    lower, upper = _propagated(problem)
    is_free = lower != upper
    is_free[_off_their_values(problem, lower, upper)] = True
    for rows in problem.lazy:
        is_free[rows.extra] = True
    fixed, place = np.where(is_free, 0.0, lower), np.cumsum(is_free) - 1

    matrix, constant = milp.matrix[:, is_free], milp.matrix @ fixed
    low, high = milp.row_lower - constant, milp.row_upper - constant
    is_live = np.diff(matrix.indptr) > 0
    if (np.maximum(low, -high)[~is_live] > _TOLERANCE).any():
        return None
    matrix = matrix[is_live]
    smaller = Milp(
        matrix.indptr,
        matrix.indices,
        matrix.data,
        low[is_live],
        high[is_live],
        lower[is_free],
        upper[is_free],
        milp.integer[is_free],
    )
    lazy = [
        LazyRows(
            place[rows.columns[is_free[rows.columns]]],
            rows.matrix[:, is_free[rows.columns]],
            place[rows.extra],
            rows.sign,
            rows.upper - rows.matrix @ fixed[rows.columns],
        )
        for rows in problem.lazy
    ]
    offset = float(problem.objective @ fixed)
    search = replace(
        problem,
        milp=smaller,
        objective=problem.objective[is_free],
        lazy=tuple(lazy),
        discrete={int(place[c]): values for c, values in problem.discrete.items() if is_free[c]},
        cutoff=None if problem.cutoff is None else problem.cutoff - offset,
    )
    return Reduction(search, is_free, fixed, offset)


def _propagated(problem: Search) -> tuple[Floats, Floats]:
    """Return the bounds, with each continuous column fixed that an equation leaves one value."""
    milp = problem.milp
    lower, upper = milp.lower.copy(), milp.upper.copy()
    row = np.repeat(np.arange(milp.shape[0]), np.diff(milp.indptr))
    is_equation = milp.row_lower == milp.row_upper
    while True:
        is_free = lower != upper
        is_open = is_free[milp.indices] & (milp.data != 0)
        has_one_left = is_equation & (np.bincount(row[is_open], minlength=milp.shape[0]) == 1)
        entries = np.flatnonzero(is_open & has_one_left[row])
        rest = milp.row_upper - milp.matrix @ np.where(is_free, 0.0, lower)
        columns, values = milp.indices[entries], rest[row[entries]] / milp.data[entries]
        fits = ~milp.integer[columns] & (values >= lower[columns]) & (values <= upper[columns])
        if not fits.any():
            return lower, upper
        lower[columns[fits]] = upper[columns[fits]] = values[fits]


def _off_their_values(problem: Search, lower: Floats, upper: Floats) -> list[int]:
    """Return the discrete columns that are fixed between their values. The solver judges those."""
    columns = [column for column in problem.discrete if lower[column] == upper[column]]
    return [c for c in columns if lower[c] not in problem.discrete[c]]
