"""A Milp as a few matrix constraints in CVXPY."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from itertools import pairwise
from typing import Any

import cvxpy as cp
import numpy as np
from scipy.sparse import csc_array, csr_array

from ralim.backends.built import Built, Library
from ralim.data.milp import Floats, Ints, Milp, binary_columns

_HUGE_FAMILY = 50_000
_MOST_HUGE = 3


def _is_expression(value: Any) -> bool:
    return isinstance(value, cp.Expression)


def _are_scalars(entries: Sequence[Any]) -> bool:
    return all(_is_expression(entry) and entry.size == 1 for entry in entries)


def _as_vector(value: Any) -> Any:
    if _is_expression(value):
        return value if value.ndim == 1 else cp.reshape(value, (value.size,), order="C")
    if not any(map(_is_expression, value)):
        return np.asarray(value, dtype=float)
    return cp.hstack([_as_vector(each) if _is_expression(each) else each for each in value])


LIBRARY = Library("CVXPY", _is_expression, _are_scalars, _as_vector)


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
    equations = milp.row_lower == milp.row_upper
    for run in _runs(milp):
        starts = milp.indptr[run.start : run.stop + 1]
        held = slice(starts[0], starts[-1])
        data = milp.data[held] * np.repeat(sign[run], np.diff(starts))
        structure = milp.indices[held].astype(np.int32), (starts - starts[0]).astype(np.int32)
        turned = csr_array((data, *structure), (len(starts) - 1, milp.shape[1]))
        for chosen, cone in ((~equations[run], cp.NonNeg), (equations[run], cp.Zero)):
            if chosen.any():
                rows = (turned if chosen.all() else turned[chosen]).tocsc()
                blocks = [(_columns(rows, columns), vector) for columns, vector in parts]
                first, *others = [block @ vector for block, vector in blocks if block.nnz]
                left, constant = sum(others, first), constants[run][chosen]
                constraints.append(cone(left + constant if constant.any() else left))

    values = partial(_values, parts, milp.shape[1])
    return Built(constraints, partial(_variables, parts), partial(_variable, parts), values)


def _variable(parts: list[tuple[Ints, Any]], column: int) -> Any:
    return next(vector[own.tolist().index(column)] for own, vector in parts if column in own)


def _variables(parts: list[tuple[Ints, Any]], columns: Sequence[int]) -> Any:
    if not len(columns):
        return np.zeros(0)
    position = np.argsort(np.concatenate([own for own, _ in parts]))
    return cp.hstack([vector for _, vector in parts])[position[np.asarray(columns)]]


def _values(parts: list[tuple[Ints, Any]], size: int) -> Floats | None:
    found = np.zeros(size)
    for columns, vector in parts:
        if vector.value is None:
            return None
        found[columns] = vector.value
    return found


def _own_variables(milp: Milp, start: int) -> list[tuple[Ints, Any]]:
    own = np.arange(milp.shape[1]) >= start
    binary = binary_columns(milp)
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
    if columns[-1] - columns[0] + 1 != len(columns):
        return rows[:, columns]
    # A run of columns needs no copy, which SciPy's slicing would make.
    starts = rows.indptr[columns[0] : columns[-1] + 2]
    held = slice(starts[0], starts[-1])
    return csc_array(
        (rows.data[held], rows.indices[held], starts - starts[0]), (rows.shape[0], len(columns))
    )


def _bounds(vector: Any, lower: Floats, upper: Floats) -> list[Any]:
    low, high = np.flatnonzero(np.isfinite(lower)), np.flatnonzero(np.isfinite(upper))
    if len(low) == len(high) == vector.size:
        return [vector >= lower, vector <= upper]
    floors = [vector[low] >= lower[low]] if len(low) else []
    ceilings = [vector[high] <= upper[high]] if len(high) else []
    return floors + ceilings
