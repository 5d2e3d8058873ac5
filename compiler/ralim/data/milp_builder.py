"""The one way to add columns and rows to a Milp by hand."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Self

import numpy as np

from ralim.data.milp import Flags, Floats, Ints, Milp, row_numbers

#: A linear expression: the coefficient of each column.
Terms = Mapping[int, float]

_NEGLIGIBLE = 1e-10


def total(*parts: Terms) -> dict[int, float]:
    terms: dict[int, float] = {}
    for part in parts:
        for column, coefficient in part.items():
            terms[column] = terms.get(column, 0.0) + coefficient
    return terms


def times(factor: float, terms: Terms) -> dict[int, float]:
    return {column: factor * coefficient for column, coefficient in terms.items()}


def nonzero(vector: Floats, first: int = 0) -> dict[int, float]:
    """Return a vector's terms, with its first entry in the column `first`."""
    columns = np.flatnonzero(vector)
    return dict(zip((columns + first).tolist(), vector[columns].tolist(), strict=True))


def without_rows(milp: Milp, is_idle: Flags) -> Milp:
    """Return a Milp in which these rows have no sides. All rows keep their numbers."""
    low, high = (
        np.where(is_idle, -np.inf, milp.row_lower),
        np.where(is_idle, np.inf, milp.row_upper),
    )
    return replace(milp, row_lower=low, row_upper=high)


def only_columns(lower: Floats, upper: Floats, integer: Flags) -> Milp:
    no_numbers, no_places = np.zeros(0), np.zeros(0, dtype=np.intp)
    starts = np.zeros(1, dtype=np.intp)
    return Milp(starts, no_places, no_numbers, no_numbers, no_numbers, lower, upper, integer)


class MilpBuilder:
    """What is added comes after the start's rows and columns, and has no label."""

    def __init__(self, start: Milp) -> None:
        self._start = start
        self.lower: list[float] = start.lower.tolist()
        self.upper: list[float] = start.upper.tolist()
        self._integer: list[bool] = start.integer.tolist()
        self._row_lower: list[float] = []
        self._row_upper: list[float] = []
        #: The new coefficients, as rows, columns and values: in arrays, and one by one.
        self._blocks: list[tuple[Ints, Ints, Floats]] = []
        self._entries: list[tuple[int, int, float]] = []

    def column(self, low: float, high: float, integer: bool = False) -> int:
        return self.columns([low], [high], [integer])

    def columns(
        self, lower: Iterable[float], upper: Iterable[float], integer: Iterable[bool] | Flags
    ) -> int:
        """Add columns, and return the number of the first."""
        first = len(self.lower)
        self.lower += lower
        self.upper += upper
        self._integer += integer
        return first

    def add(self, terms: Terms, low: float = -math.inf, high: float = math.inf) -> None:
        row = len(self._row_lower)
        self._entries += [(row, column, value) for column, value in terms.items()]
        self._row_lower.append(low)
        self._row_upper.append(high)

    def at_most(self, rows: Iterable[tuple[Terms, float]]) -> Self:
        """Add rows from their terms and their upper bounds."""
        for terms, high in rows:
            self.add(terms, high=high)
        return self

    def add_block(self, row: Ints, column: Ints, data: Floats, low: Floats, high: Floats) -> None:
        """Add rows from their coefficients. `row` counts from 0."""
        self._blocks.append((row + len(self._row_lower), column, data))
        self._row_lower += low.tolist()
        self._row_upper += high.tolist()

    def extended(self) -> Milp:
        """Return the start with all that was added, in the order in which it was given."""
        milp = replace(
            self._start,
            lower=np.array(self.lower, dtype=float),
            upper=np.array(self.upper, dtype=float),
            integer=np.array(self._integer, dtype=bool),
        )
        if not self._row_lower:
            return milp
        single = np.array(self._entries).reshape(-1, 3).T
        parts = [*self._blocks, (single[0].astype(np.intp), single[1].astype(np.intp), single[2])]
        row, column, data = map(np.concatenate, zip(*parts, strict=True))
        order = np.argsort(row, kind="stable")
        ends = milp.indptr[-1] + np.cumsum(np.bincount(row, minlength=len(self._row_lower)))
        return replace(
            milp,
            indptr=np.append(milp.indptr, ends),
            indices=np.append(milp.indices, column[order]),
            data=np.append(milp.data, data[order]),
            row_lower=np.append(milp.row_lower, self._row_lower),
            row_upper=np.append(milp.row_upper, self._row_upper),
        )

    def simplified(self) -> Milp:
        return simplified(self.extended())


def simplified(milp: Milp, keeps_all: bool = False) -> Milp:
    """Add up the coefficients in one place, and drop the labels and the rows that say nothing.

    With `keeps_all` such rows stay, emptied, so that every row keeps its number.
    """
    width, low, high = max(1, milp.shape[1]), milp.row_lower, milp.row_upper
    places, where = np.unique(row_numbers(milp) * width + milp.indices, return_inverse=True)
    data: Floats = np.bincount(where, milp.data, len(places)).astype(float)
    row, column = np.divmod(places, width)
    is_kept = (abs(data) > _NEGLIGIBLE) & (np.isfinite(low) | np.isfinite(high))[row]
    counts = np.bincount(row[is_kept], minlength=len(low))
    is_said = (counts > 0) | (low > 0) | (high < 0) | keeps_all
    indptr = np.append(0, np.cumsum(counts[is_said]))
    sides, bounds = (low[is_said], high[is_said]), (milp.lower, milp.upper)
    return Milp(indptr, column[is_kept], data[is_kept], *sides, *bounds, milp.integer)
