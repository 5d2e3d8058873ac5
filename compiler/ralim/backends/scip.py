"""A Milp into a PySCIPOpt model."""

from __future__ import annotations

import gc
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from itertools import chain, count, islice, repeat
from operator import getitem
from typing import Any

import numpy as np
from pyscipopt import SCIP_STAGE, Expr, ExprCons, Variable, quicksum

from ralim.backends.built import Built, Library, check_in_range, chosen_from, free_name
from ralim.base.diagnostics import InputError, error, warning
from ralim.base.python_warnings import warn
from ralim.data.milp import Floats, Labels, Milp, binary_columns
from ralim.data.milp_names import all_names

#: Above this, a name has its family and number only: long names cost SCIP a quarter more time.
MOST_NAMED_ROWS = 100_000
# Python lists of a whole large matrix would not fit in the processor's cache.
_ROWS_AT_A_TIME = 2048


def _is_symbolic(value: Any) -> bool:
    return isinstance(value, Expr | Variable)


def _are_scalars(entries: Sequence[Any]) -> bool:
    return all(issubclass(kind, Expr | Variable) for kind in set(map(type, entries)))


def _as_list(value: Any) -> list[Any]:
    return [value] if _is_symbolic(value) else list(value)


LIBRARY = Library("PySCIPOpt", _is_symbolic, _are_scalars, _as_list)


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
    for column in (n for n, each in enumerate(given) if not _is_symbolic(each)):
        check_in_range(milp, column, given[column])
    prefix = _prefix(model, milp)
    has_names = named and milp.shape[0] <= MOST_NAMED_ROWS
    own = slice(len(given), None)
    names = (
        islice(all_names(milp.columns), own.start, None)
        if has_names
        else _numbered(milp.columns, own.start)
    )
    row_names = all_names(milp.rows) if has_names else _numbered(milp.rows)
    if prefix:
        names, row_names = map(prefix.__add__, names), map(prefix.__add__, row_names)
    is_binary = binary_columns(milp)[own]
    types = np.array(["C", "I", "B"], dtype=object)[
        milp.integer[own].astype(int) + is_binary
    ].tolist()
    variables = [
        *given,
        *map(model.addVar, names, types, _or_none(milp.lower[own]), _or_none(milp.upper[own])),
    ]

    are_plain = all(isinstance(each, Variable) for each in given) and len(
        set(map(id, given))
    ) == len(given)
    relations = (_plain_relations if are_plain else _general_relations)(milp, variables)
    constraints = list(map(model.addCons, relations, row_names))
    constraints += _bounds(model, milp, given, prefix)

    return Built(
        constraints,
        partial(chosen_from, variables),
        partial(getitem, variables),
        partial(_values, model, variables),
    )


def check_model(model: Any, given: Sequence[Any]) -> None:
    """Raise where SCIP would fail, or would take another model's variable for one of its own."""
    if model.getStage() == SCIP_STAGE.SOLVED:
        help = "call `model.freeTransform()` first"
        raise InputError(error("bad-call", "`model` is solved, and takes no more rows", help=help))
    own = {each.ptr() for each in model.getVars()}
    terms = (term for each in given if _is_symbolic(each) for term in each.terms)
    for variable in (variable for term in terms for variable in term.vartuple):
        if variable.ptr() not in own and model.getStage() == SCIP_STAGE.PROBLEM:
            help = "a copy of a model has its own variables, in `model.getVars()`"
            message = "a variable that was handed in belongs to another model"
            raise InputError(error("bad-call", message, help=help))


def _values(model: Any, variables: list[Any]) -> Floats | None:
    if model.getStage() == SCIP_STAGE.INIT or not model.getNSols():
        return None
    is_unsolved = model.getStage() == SCIP_STAGE.PROBLEM
    best = _best_stored(model) if is_unsolved else model.getBestSol()
    return np.array([best[each] if _is_symbolic(each) else each for each in variables], dtype=float)


def _best_stored(model: Any) -> Any:
    """After `freeTransform`, `getBestSol` gives the lowest objective, even in a maximisation."""
    stored = model.getSols()
    if len(stored) > 1:
        message = (
            "after `freeTransform`, the plan is the best of SCIP's stored solutions: it is the "
            "solved one only if the objective has not changed since"
        )
        warn(warning("no-solution", message, help="read the plan before `freeTransform`"))
    best = max if model.getObjectiveSense() == "maximize" else min
    return best(stored, key=model.getSolObjVal)


def terms_of(variables: Sequence[Any]) -> np.ndarray:
    """A variable is an expression of one term, and sums are quicker to build from those."""
    return np.fromiter((next(iter(each.terms)) for each in variables), object, len(variables))


def weighted_sum(terms: np.ndarray, weights: Floats) -> Any:
    """No term may come twice."""
    return Expr(dict(zip(terms.tolist(), weights.tolist(), strict=True)))


def _prefix(model: Any, milp: Milp) -> str:
    """What sets new names apart from the model's. In a file, two of one name would become one."""
    names = (each.name for each in chain(model.getVars(), model.getConss(transformed=False)))
    stems = {name.partition("(")[0] for name in names if name.endswith(")")}
    ours = {"range", *(block.family for block in (*milp.rows.blocks, *milp.columns.blocks))}
    if stems.isdisjoint(ours):
        return ""
    return free_name({"ralim", *(stem.partition("_")[0] for stem in stems)}) + "_"


def _rows(milp: Milp, entries: list[Any]) -> Iterator[tuple[Iterator[tuple[Any, float]], Any, Any]]:
    """Each row's entries with their coefficients, to be used up at once, and its two sides."""
    by_column = np.fromiter(entries, dtype=object, count=len(entries))
    for first in range(0, milp.shape[0], _ROWS_AT_A_TIME):
        rows = slice(first, first + _ROWS_AT_A_TIME)
        starts = milp.indptr[first : rows.stop + 1]
        held = slice(starts[0], starts[-1])
        terms = zip(by_column[milp.indices[held]].tolist(), milp.data[held].tolist(), strict=True)
        each = map(islice, repeat(terms), np.diff(starts).tolist())
        yield from zip(
            each, _or_none(milp.row_lower[rows]), _or_none(milp.row_upper[rows]), strict=True
        )


def _general_relations(milp: Milp, variables: list[Any]) -> Iterator[Any]:
    for terms, low, high in _rows(milp, variables):
        yield ExprCons(quicksum(value * each for each, value in terms), low, high)


def _plain_relations(milp: Milp, variables: list[Any]) -> Iterator[Any]:
    """A new ExprCons would copy its terms twice, so one serves for as long as the sides stay."""
    relation, sides = ExprCons(Expr(), 0, 0), (0, 0)
    for terms, low, high in _rows(milp, terms_of(variables).tolist()):
        if (low, high) != sides:
            relation, sides = ExprCons(Expr(), low, high), (low, high)
        relation.expr = Expr(dict(terms))
        yield relation


def _numbered(labels: Labels, first: int = 0) -> Iterator[str]:
    runs = ((block.family, range(max(first, run.start), run.stop)) for block, run in labels.runs())
    # A search's own rows and columns have no label.
    return chain(
        *(map(f"{family}({{}})".format, numbers) for family, numbers in runs),
        map("x{}".format, count(len(labels))),
    )


def _bounds(model: Any, milp: Milp, given: Sequence[Any], prefix: str) -> list[Any]:
    """Every big-M rests on the ranges, so a host's variable that is wider gets a row."""
    added = []
    bounded = np.isfinite(milp.lower[: len(given)]) | np.isfinite(milp.upper[: len(given)])
    for column in np.flatnonzero(bounded).tolist():
        each, low, high = given[column], float(milp.lower[column]), float(milp.upper[column])
        if _is_symbolic(each) and not (
            isinstance(each, Variable)
            and low <= each.getLbOriginal()
            and each.getUbOriginal() <= high
        ):
            added.append(model.addCons(ExprCons(each + 0, low, high), f"{prefix}range({column})"))
    return added


def _or_none(bounds: Floats) -> list[float | None]:
    values: list[float | None] = np.where(np.isinf(bounds), np.array(None), bounds).tolist()
    return values
