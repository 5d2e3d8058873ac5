"""A Milp as a few matrix constraints in CVXPY."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import cvxpy as cp
import numpy as np
from scipy.sparse import csr_array

from ralim.backends.built import Built
from ralim.milp import Floats, Ints, Milp

_HUGE_FAMILY = 50_000
_MOST_HUGE = 3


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

    # Each row is turned to `... >= 0`, the form that CVXPY would otherwise have to make.
    sign = np.where(np.isinf(milp.row_upper), 1.0, -1.0)
    constants = np.where(sign > 0, -milp.row_lower, milp.row_upper)
    turned = csr_array(
        (milp.data * np.repeat(sign, np.diff(milp.indptr)), milp.indices, milp.indptr), milp.shape
    )
    equations = milp.row_lower == milp.row_upper
    for run in _runs(milp):
        for chosen, cone in ((~equations[run], cp.NonNeg), (equations[run], cp.Zero)):
            if chosen.any():
                rows = turned[run] if chosen.all() else turned[run][chosen]
                blocks = [(_columns(rows, columns), vector) for columns, vector in parts]
                first, *others = [block @ vector for block, vector in blocks if block is not None]
                constraints.append(cone(sum(others, first) + constants[run][chosen]))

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


def _runs(milp: Milp) -> list[slice]:
    """All rows in one, but for a few huge families: CVXPY sorts those faster on their own."""
    huge = [run for block, run in milp.rows.runs() if block.size >= _HUGE_FAMILY][:_MOST_HUGE]
    cuts = sorted({0, milp.shape[0], *(end for run in huge for end in (run.start, run.stop))})
    return [slice(*each) for each in pairwise(cuts)]


def _columns(rows: Any, columns: Ints) -> Any:
    """These columns of the rows, or None if they are empty."""
    if rows.indices.min() > columns[-1] or rows.indices.max() < columns[0]:
        return None
    is_run = columns[-1] - columns[0] + 1 == len(columns)
    block = rows[:, columns[0] : columns[-1] + 1] if is_run else rows[:, columns]
    return block if block.nnz else None


def _bounds(vector: Any, lower: Floats, upper: Floats) -> list[Any]:
    low, high = np.flatnonzero(np.isfinite(lower)), np.flatnonzero(np.isfinite(upper))
    if len(low) == len(high) == vector.size:
        return [vector >= lower, vector <= upper]
    return [vector[low] >= lower[low]] * bool(len(low)) + [vector[high] <= upper[high]] * bool(
        len(high)
    )
