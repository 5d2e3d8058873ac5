"""A Milp as a few arrays of variables and constraints in a linopy model."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from linopy import Constraint, LinearExpression, Model, QuadraticExpression, Variable
from linopy.constants import TERM_DIM
from linopy.expressions import ScalarLinearExpression
from linopy.variables import ScalarVariable
from scipy.sparse import csr_array, vstack

from ralim.backends.built import Array, Built, Library, check_holds, check_in_range, free_name
from ralim.base import cells
from ralim.data.milp import Floats, Ints, Milp, binary_columns

__all__ = ["Model", "add_rows", "library_for"]

#: linopy's label where a term or a masked variable is absent.
_ABSENT = -1


@dataclass(frozen=True, eq=False)
class _Sums:
    """Linear expressions, one in each row: the variables' labels, their factors, a constant."""

    labels: Ints
    factors: Floats
    #: NaN for a variable that is masked.
    constants: Floats

    def __len__(self) -> int:
        return len(self.constants)

    def __getitem__(self, at: int | Ints) -> _Sums | float:
        """One entry that has no variable is its number."""
        if isinstance(at, int) and (np.isnan(self.constants[at]) or self._is_constant(at)):
            return float(self.constants[at])
        rows = np.atleast_1d(at)
        return _Sums(self.labels[rows], self.factors[rows], self.constants[rows])

    def _is_constant(self, row: int) -> bool:
        return bool((self.labels[row] == _ABSENT).all())

    def matrix(self, width: int) -> Any:
        """Return the factors, with a column for each label."""
        is_term = (self.labels != _ABSENT) & (self.factors != 0)
        starts = np.append(0, np.cumsum(is_term.sum(axis=1)))
        return csr_array((self.factors[is_term], self.labels[is_term], starts), (len(self), width))


def library_for(model: Any) -> Library:
    return Library(
        "linopy",
        lambda value: isinstance(value, _Sums),
        _are_scalars,
        _as_sums,
        as_array=partial(_as_array, model),
    )


def _as_array(model: Any, value: Any) -> Array | None:
    if isinstance(value, QuadraticExpression):
        raise cells.Unreadable("is quadratic, where a linear expression is needed")
    if not isinstance(value, Variable | LinearExpression | ScalarVariable | ScalarLinearExpression):
        return None
    if value.model is not model:
        raise cells.Unreadable("has a variable of another model")
    if isinstance(value, ScalarVariable):
        constant = np.array([np.nan if value.label == _ABSENT else 0.0])
        return Array(xr.DataArray(0), _Sums(np.array([[value.label]]), np.ones((1, 1)), constant))
    if isinstance(value, ScalarLinearExpression):
        terms = np.array([value.vars]), np.array([value.coeffs], dtype=float)
        return Array(xr.DataArray(0), _Sums(*terms, np.zeros(1)))
    if isinstance(value, Variable):
        labels = value.labels.values.reshape(-1, 1)
        constants = np.where(labels[:, 0] == _ABSENT, np.nan, 0.0)
        return Array(value.labels, _Sums(labels, np.ones(labels.shape), constants))
    axes = value.const
    labels, factors = (
        each.transpose(*axes.dims, TERM_DIM).values.reshape(axes.size, value.nterm)
        for each in (value.vars, value.coeffs)
    )
    has_gap = ((labels != _ABSENT) & ~np.isfinite(factors)).any(axis=1)
    return Array(axes, _Sums(labels, factors, np.where(has_gap, np.nan, axes.values.ravel())))


def _are_scalars(entries: Any) -> bool:
    if isinstance(entries, _Sums):
        return bool(np.isfinite(entries.constants).all())
    return all(isinstance(each, _Sums) and _are_scalars(each) for each in entries)


def _as_sums(entries: Any) -> _Sums:
    if isinstance(entries, _Sums):
        return entries
    width = max((each.labels.shape[1] for each in entries if isinstance(each, _Sums)), default=1)
    labels = np.full((len(entries), width), _ABSENT, dtype=np.intp)
    factors, constants = np.zeros(labels.shape), np.zeros(len(entries))
    for row, each in enumerate(entries):
        if isinstance(each, _Sums):
            terms = slice(each.labels.shape[1])
            labels[row, terms], factors[row, terms] = each.labels[0], each.factors[0]
        constants[row] = each.constants[0] if isinstance(each, _Sums) else each
    return _Sums(labels, factors, constants)


def add_rows(model: Any, milp: Milp, given: Sequence[_Sums]) -> Built:
    """`given` are the host's vectors for the first columns. The others get new variables."""
    hosted = sum(map(len, given))
    constants = np.concatenate(
        [*(each.constants for each in given), np.zeros(milp.shape[1] - hosted)]
    )
    # Until they are made, the new variables count on from the host's highest label.
    first = max(int(each.labels.max(initial=_ABSENT)) for each in given) + 1
    own = np.arange(first, first + milp.shape[1] - hosted).reshape(-1, 1)
    parts = [*given, _Sums(own, np.ones(own.shape), np.zeros(len(own)))]
    columns = vstack([part.matrix(first + len(own)) for part in parts], format="csr")
    rows, shift = milp.matrix @ columns, milp.matrix @ constants

    # linopy passes over a row with no variable, even one that does not hold.
    is_number = np.diff(columns.indptr) == 0
    for column in np.flatnonzero(is_number).tolist():
        check_in_range(milp, column, constants[column])
    for row in np.flatnonzero(np.diff(rows.indptr) == 0).tolist():
        check_holds(milp, row, shift[row])

    name = free_name(
        {str(each).partition("_")[0] for each in (*model.variables, *model.constraints)}
    )
    variables = list(_add_variables(model, milp, hosted, name))
    labels = np.arange(first + len(own))
    for chosen, variable in variables:
        labels[first + chosen - hosted] = variable.labels.values

    sides = (milp.row_lower - shift, milp.row_upper - shift)
    constraints = list(_add_constraints(model, f"{name}_row", rows, labels, *sides))
    # Every big-M rests on the ranges, so each set-point gets rows for its own.
    low, high = ((bound - constants)[:hosted] for bound in (milp.lower, milp.upper))
    free = np.full(hosted, np.inf)
    for end, sides in (("lowest", (low, free)), ("highest", (-free, high))):
        if np.isfinite(sides).any():
            constraints += _add_constraints(
                model, f"{name}_{end}", columns[:hosted], labels, *sides
            )

    names = [(chosen, variable.name) for chosen, variable in variables]
    values = partial(_values, model, columns, labels, constants)
    return Built(
        constraints, partial(_selected, model, names), partial(_scalar, model, names), values
    )


def _scalar(model: Any, names: list[tuple[Ints, str]], column: int) -> Any:
    return _selected(model, names, [column]).sum()


def _selected(model: Any, names: list[tuple[Ints, str]], wanted: Sequence[int]) -> Any:
    for chosen, name in names:
        if np.isin(wanted, chosen).all():
            variable = model.variables[name]
            (dimension,) = variable.dims
            # A selection of a variable is a copy, which would never get a solution.
            return variable.sel({dimension: list(wanted)}).to_linexpr()
    return LinearExpression(None, model)


def _values(model: Any, columns: Any, labels: Ints, constants: Floats) -> Floats | None:
    if model.status != "ok":
        return None
    solution = np.full(max(model.variables[each].range[1] for each in model.variables), np.nan)
    for _, variable in model.variables.items():
        if "solution" in variable.data:
            is_there = variable.labels.values != _ABSENT
            solution[variable.labels.values[is_there]] = variable.solution.values[is_there]
    found: Floats = columns @ solution[labels] + constants
    return None if np.isnan(found).any() else found


def _add_variables(model: Any, milp: Milp, start: int, name: str) -> Iterator[tuple[Ints, Any]]:
    """Yield ralim's own columns with their variables, whose coordinate is the column."""
    for kind, is_of_kind in (("integer", milp.integer), ("real", ~milp.integer)):
        if len(chosen := start + np.flatnonzero(is_of_kind[start:])):
            coords = [pd.Index(chosen, name=f"{name}_{kind}_column")]
            options: dict[str, Any] = {"binary": True}
            if not binary_columns(milp)[chosen].all():
                lower, upper = (xr.DataArray(b[chosen], coords) for b in (milp.lower, milp.upper))
                options = {"lower": lower, "upper": upper, "integer": kind == "integer"}
            yield chosen, model.add_variables(coords=coords, name=f"{name}_{kind}", **options)


def _add_constraints(
    model: Any, name: str, rows: Any, labels: Ints, lower: Floats, upper: Floats
) -> Iterator[Any]:
    """Yield constraints whose coordinate is the row.

    linopy pads each row to the longest of its array, so rows go together by their length.
    """
    lengths = np.diff(rows.indptr)
    is_needed = (lengths > 0) & (np.isfinite(lower) | np.isfinite(upper))
    size_class = np.where(is_needed, np.frexp(lengths - 1)[1] // 2, -1)
    for number, each in enumerate(np.flatnonzero(np.bincount(size_class + 1)[1:]), 1):
        chosen = np.flatnonzero(size_class == each)
        held = rows[chosen]
        is_term = np.arange(lengths[chosen].max()) < lengths[chosen, None]
        variables, factors = np.full(is_term.shape, _ABSENT), np.zeros(is_term.shape)
        variables[is_term], factors[is_term] = labels[held.indices], held.data
        low, high, dimension = lower[chosen], upper[chosen], f"{name}{number}_index"
        data = xr.Dataset(
            {
                "coeffs": ((dimension, TERM_DIM), factors),
                "vars": ((dimension, TERM_DIM), variables),
                "sign": (
                    dimension,
                    np.where(low == high, "=", np.where(np.isinf(low), "<=", ">=")),
                ),
                "rhs": (dimension, np.where(np.isinf(low), high, low)),
            },
            coords={dimension: chosen},
        )
        yield model.add_constraints(Constraint(data, model), name=f"{name}{number}")
