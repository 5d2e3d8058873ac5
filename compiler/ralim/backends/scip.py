"""A Milp into a PySCIPOpt model."""

from __future__ import annotations

import gc
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import lru_cache
from itertools import count, islice
from typing import Any

import numpy as np
from pyscipopt import Expr, ExprCons, Variable, quicksum

from ralim.backends.built import Built
from ralim.diagnostics import ConflictError, error
from ralim.milp import Floats, Labels, Milp
from ralim.names import all_names

#: Above this, a name has its family and number only: long names cost SCIP a quarter more time.
MOST_NAMED_ROWS = 100_000
# Python lists of a whole large matrix would not fit in the processor's cache.
_ROWS_AT_A_TIME = 2048


def as_list(value: Any) -> list[Any]:
    return list(value.ravel() if isinstance(value, np.ndarray) else value)


@contextmanager
def _collector_paused() -> Iterator[None]:
    """Millions of new objects and no garbage: the collector would take half of the time."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()


@_collector_paused()
def add_rows(model: Any, milp: Milp, given: Sequence[Any] = (), named: bool = True) -> Built:
    """`given` are the host's variables, expressions or numbers for the first columns."""
    start = len(given)
    naming = all_names if named and milp.shape[0] <= MOST_NAMED_ROWS else _numbered
    row_names, column_names = naming(milp.rows), naming(milp.columns)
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

    are_plain = (
        all(isinstance(each, Variable) for each in given) and len(set(map(id, given))) == start
    )
    # A variable is an expression of one term. Building rows from those saves most of the time.
    entries = np.empty(len(variables), dtype=object)
    for column, variable in enumerate(variables):
        entries[column] = next(iter(variable.terms)) if are_plain else variable
    constraints = []
    # A new ExprCons copies its terms twice to move a constant out, and these rows have none.
    blank = lru_cache(maxsize=64)(lambda low, high: ExprCons(Expr(), low, high))
    for first in range(0, milp.shape[0], _ROWS_AT_A_TIME):
        rows = slice(first, first + _ROWS_AT_A_TIME)
        starts = milp.indptr[first : rows.stop + 1]
        held = slice(starts[0], starts[-1])
        terms = zip(entries[milp.indices[held]].tolist(), milp.data[held].tolist(), strict=True)
        sides = _or_none(milp.row_lower[rows]), _or_none(milp.row_upper[rows])
        for length, low, high, name in zip(
            np.diff(starts).tolist(), *sides, row_names, strict=False
        ):
            row = islice(terms, length)
            if not are_plain:
                relation = ExprCons(quicksum(value * each for each, value in row), low, high)
            else:
                relation = blank(low, high)
                relation.expr = Expr(dict(row))
            constraints.append(model.addCons(relation, name))
    constraints += _bounds(model, milp, given)

    def values() -> Floats | None:
        if not model.getNSols():
            return None
        best = model.getBestSol()
        return np.array(
            [best[each] if _is_symbolic(each) else each for each in variables], dtype=float
        )

    return Built(constraints, lambda columns: [variables[column] for column in columns], values)


def _numbered(labels: Labels) -> Iterator[str]:
    for block, run in labels.runs():
        yield from map(f"{block.family}({{}})".format, range(run.start, run.stop))
    yield from map(
        "x{}".format, count(len(labels))
    )  # a search's own rows and columns have no label


def _bounds(model: Any, milp: Milp, given: Sequence[Any]) -> list[Any]:
    """Every big-M rests on the ranges, so a host's variable that is wider gets a row."""
    added = []
    bounded = np.isfinite(milp.lower[: len(given)]) | np.isfinite(milp.upper[: len(given)])
    for column in np.flatnonzero(bounded).tolist():
        each, low, high = given[column], float(milp.lower[column]), float(milp.upper[column])
        if not _is_symbolic(each):
            if not low - 1e-6 <= each <= high + 1e-6:
                pair = " in ".join(map(str, milp.columns[column].indices.values()))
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
    values: list[float | None] = np.where(np.isinf(bounds), np.array(None), bounds).tolist()
    return values
