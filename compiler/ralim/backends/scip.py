"""A Milp into a PySCIPOpt model."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from itertools import islice, repeat
from typing import Any

import numpy as np
from pyscipopt import Expr, ExprCons, Variable, quicksum

from ralim.backends.built import Built
from ralim.diagnostics import ConflictError, error
from ralim.milp import Floats, Milp
from ralim.names import all_names


def as_list(value: Any) -> list[Any]:
    return list(value.ravel() if isinstance(value, np.ndarray) else value)


def add_rows(model: Any, milp: Milp, given: Sequence[Any] = (), named: bool = True) -> Built:
    """`given` are the host's variables, expressions or numbers for the first columns."""
    row_names: Iterable[str] = all_names(milp.rows) if named else repeat("r")
    column_names: Iterable[str] = all_names(milp.columns) if named else repeat("x")
    start = len(given)
    own = zip(
        islice(column_names, start, None),
        np.where(milp.integer, np.where((milp.lower == 0) & (milp.upper == 1), "B", "I"), "C")[
            start:
        ].tolist(),
        _or_none(milp.lower[start:]),
        _or_none(milp.upper[start:]),
        strict=False,
    )
    variables = [*given, *(model.addVar(*each) for each in own)]

    indptr, indices, data = milp.indptr.tolist(), milp.indices.tolist(), milp.data.tolist()
    sides = zip(
        row_names,
        indptr,
        indptr[1:],
        _or_none(milp.row_lower),
        _or_none(milp.row_upper),
        strict=False,
    )
    if all(isinstance(each, Variable) for each in given) and len(set(map(id, given))) == start:
        # A variable is an expression of one term. Building rows from those saves most of the time.
        term_of = [next(iter(variable.terms)) for variable in variables]
        terms = [term_of[column] for column in indices]
        constraints = [
            model.addCons(
                ExprCons(Expr(dict(zip(terms[a:b], data[a:b], strict=True))), low, high), name
            )
            for name, a, b, low, high in sides
        ]
    else:
        products = [value * variables[column] for value, column in zip(data, indices, strict=True)]
        constraints = [
            model.addCons(ExprCons(quicksum(products[a:b]), low, high), name)
            for name, a, b, low, high in sides
        ]
    constraints += _bounds(model, milp, given)

    def values() -> Floats | None:
        if not model.getNSols():
            return None
        best = model.getBestSol()
        return np.array(
            [best[each] if _is_symbolic(each) else each for each in variables], dtype=float
        )

    return Built(constraints, lambda columns: [variables[column] for column in columns], values)


def _bounds(model: Any, milp: Milp, given: Sequence[Any]) -> list[Any]:
    """Every big-M rests on the ranges, so a host's variable that is wider gets a row."""
    added = []
    bounded = np.isfinite(milp.lower[: len(given)]) | np.isfinite(milp.upper[: len(given)])
    for column in np.flatnonzero(bounded).tolist():
        each, low, high = given[column], float(milp.lower[column]), float(milp.upper[column])
        if not _is_symbolic(each):
            if not low - 1e-6 <= each <= high + 1e-6:
                pair = " in ".join(map(str, milp.columns[column].index.values()))
                raise ConflictError(error("bad-call", f"{each} is outside the range of {pair}"))
        elif not (
            isinstance(each, Variable)
            and low <= each.getLbOriginal()
            and each.getUbOriginal() <= high
        ):
            added.append(model.addCons(ExprCons(each + 0, low, high), f"range({column})"))
    return added


def _is_symbolic(value: Any) -> bool:
    return isinstance(value, Expr | Variable)


def _or_none(bounds: Floats) -> list[float | None]:
    return [None if value in (np.inf, -np.inf) else value for value in bounds.tolist()]
