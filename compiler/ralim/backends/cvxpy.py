"""A Milp as a few matrix constraints in CVXPY."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import cvxpy as cp
import numpy as np
from scipy.sparse import csr_array

from ralim.backends.built import Built
from ralim.milp import Floats, Ints, Milp


def as_vector(value: Any) -> Any:
    if isinstance(value, cp.Expression):
        return value if value.ndim == 1 else cp.reshape(value, (value.size,), order="C")
    if len(value) == 0 or not any(isinstance(each, cp.Expression) for each in value):
        return np.asarray(value, dtype=float).ravel()
    return cp.hstack(list(value))


def as_constraints(milp: Milp, given: Sequence[Any] = ()) -> Built:
    """`given` are the host's vectors for the first columns. The others get new variables."""
    parts: list[tuple[Ints, Any]] = []
    constraints: list[Any] = []
    start = 0
    for vector in given:
        columns, start = np.arange(start, start + vector.size), start + vector.size
        if vector.size:
            parts.append(
                (columns, vector if isinstance(vector, cp.Expression) else cp.Constant(vector))
            )
            constraints += _bounds(parts[-1][1], milp.lower[columns], milp.upper[columns])
    parts += _own_variables(milp, start)

    for chosen, sign, bound in (
        (milp.row_lower == milp.row_upper, 0, milp.row_upper),
        (np.isinf(milp.row_lower), 1, milp.row_upper),
        (np.isinf(milp.row_upper), -1, milp.row_lower),
    ):
        if chosen.any():
            rows = milp.matrix if chosen.all() else milp.matrix[chosen]
            blocks = [(_columns(rows, columns), vector) for columns, vector in parts]
            first, *others = [block @ vector for block, vector in blocks if block.nnz]
            left, right = sum(others, first), bound[chosen]
            constraints.append(
                left == right if sign == 0 else left <= right if sign > 0 else left >= right
            )

    def variables(columns: Sequence[int]) -> Any:
        if not len(columns):
            return np.zeros(0)
        position = np.argsort(np.concatenate([own for own, _ in parts]))
        return cp.hstack([vector for _, vector in parts])[position[np.asarray(columns)]]

    def values() -> Floats | None:
        found = np.zeros(milp.shape[1])
        for columns, vector in parts:
            if vector.value is None:
                return None
            found[columns] = vector.value
        return found

    return Built(constraints, variables, values)


def _own_variables(milp: Milp, start: int) -> list[tuple[Ints, Any]]:
    own = np.arange(milp.shape[1]) >= start
    binary = milp.integer & (milp.lower == 0) & (milp.upper == 1)
    parts = []
    for name, chosen in (
        ("binary", binary),
        ("integer", milp.integer & ~binary),
        ("real", ~milp.integer),
    ):
        if len(columns := np.flatnonzero(chosen & own)):
            bounds = [milp.lower[columns], milp.upper[columns]]
            options = (
                {"boolean": True}
                if name == "binary"
                else {"bounds": bounds, "integer": name == "integer"}
            )
            parts.append((columns, cp.Variable(len(columns), name=f"ralim_{name}", **options)))
    return parts


def _columns(rows: Any, columns: Ints) -> Any:
    if columns[-1] - columns[0] + 1 == len(columns):
        return csr_array(rows[:, columns[0] : columns[-1] + 1])
    return csr_array(rows[:, columns])


def _bounds(vector: Any, lower: Floats, upper: Floats) -> list[Any]:
    low, high = np.flatnonzero(np.isfinite(lower)), np.flatnonzero(np.isfinite(upper))
    if len(low) == len(high) == vector.size:
        return [vector >= lower, vector <= upper]
    return [vector[low] >= lower[low]] * bool(len(low)) + [vector[high] <= upper[high]] * bool(
        len(high)
    )
