"""A Milp as an LP or a free MPS file."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from ralim.data.milp import Milp, binary_columns
from ralim.data.milp_names import all_names


class Objective(NamedTuple):
    column: int
    is_maximised: bool


def lp_lines(milp: Milp, objective: Objective | None = None) -> Iterator[str]:
    columns = list(all_names(milp.columns))
    indptr, indices, data = milp.indptr.tolist(), milp.indices.tolist(), milp.data.tolist()
    yield f"\\ {_heading(objective)}\n"
    yield f"{'Maximize' if objective and objective.is_maximised else 'Minimize'}\n objective:"
    if objective:
        yield f"\n   + {columns[objective.column]}"
    # SCIP wants to have met a variable before the bounds, and some are in no row.
    unheld = np.flatnonzero(np.bincount(milp.indices, minlength=len(columns)) == 0)
    yield from (f"\n   + 0 {columns[column]}" for column in unheld)
    yield "\nSubject To\n"
    for row, (name, sense, bound) in enumerate(_rows(milp)):
        terms = [
            f"{'-' if data[entry] < 0 else '+'} {_factor(data[entry])}{columns[indices[entry]]}"
            for entry in range(indptr[row], indptr[row + 1])
        ]
        # One term to a line keeps every line under the 510 characters of the format.
        left = "\n   ".join(terms)
        yield f" {name}:\n   {left} {sense} {_number(bound)}\n"
    yield "Bounds\n"
    for name, low, high in zip(columns, milp.lower.tolist(), milp.upper.tolist(), strict=True):
        yield f" {_number(low)} <= {name} <= {_number(high)}\n"
    binary = binary_columns(milp)
    for section, chosen in (("Binaries", binary), ("Generals", milp.integer & ~binary)):
        if chosen.any():
            yield f"{section}\n"
            yield from (f" {columns[column]}\n" for column in np.flatnonzero(chosen))
    yield "End\n"


def mps_lines(milp: Milp, objective: Objective | None = None) -> Iterator[str]:
    rows = list(_rows(milp))
    columns = list(all_names(milp.columns))
    by_column = milp.matrix.tocsc()
    indptr, indices, data = (
        getattr(by_column, part).tolist() for part in ("indptr", "indices", "data")
    )
    yield f"* {_heading(objective)}\nNAME ralim\n"
    if objective and objective.is_maximised:
        yield "OBJSENSE\n    MAX\n"
    yield "ROWS\n N objective\n"
    yield from (f" {_MPS_SENSES[sense]} {name}\n" for name, sense, _ in rows)
    yield "COLUMNS\n"
    among_integers = False
    for column, (name, integer) in enumerate(zip(columns, milp.integer.tolist(), strict=True)):
        if integer != among_integers:
            yield _MARKERS[among_integers := integer]
        if objective and column == objective.column:
            yield f"    {name} objective 1\n"
        elif indptr[column] == indptr[column + 1]:
            yield f"    {name} objective 0\n"
        for entry in range(indptr[column], indptr[column + 1]):
            yield f"    {name} {rows[indices[entry]][0]} {_number(data[entry])}\n"
    if among_integers:
        yield _MARKERS[False]
    yield "RHS\n"
    yield from (
        f"    right_hand_side {name} {_number(bound)}\n" for name, _, bound in rows if bound
    )
    yield "BOUNDS\n"
    for name, low, high in zip(columns, milp.lower.tolist(), milp.upper.tolist(), strict=True):
        yield (
            f" LO column_bounds {name} {_number(low)}\n"
            if math.isfinite(low)
            else f" MI column_bounds {name}\n"
        )
        yield (
            f" UP column_bounds {name} {_number(high)}\n"
            if math.isfinite(high)
            else f" PL column_bounds {name}\n"
        )
    yield "ENDATA\n"


WRITERS: dict[str, Callable[[Milp, Objective | None], Iterator[str]]] = {
    ".lp": lp_lines,
    ".mps": mps_lines,
}

_MPS_SENSES = {"<=": "L", ">=": "G", "=": "E"}
_MARKERS = {True: "    MARKER 'MARKER' 'INTORG'\n", False: "    MARKER 'MARKER' 'INTEND'\n"}


def _heading(objective: Objective | None) -> str:
    whose = "rule file's" if objective else "host model's"
    return f"Usage limits, written by ralim. The objective is the {whose}."


def _rows(milp: Milp) -> Iterator[tuple[str, str, float]]:
    sides = zip(all_names(milp.rows), milp.row_lower.tolist(), milp.row_upper.tolist(), strict=True)
    for name, low, high in sides:
        yield (
            (name, "=", low)
            if low == high
            else (name, "<=", high)
            if math.isinf(low)
            else (name, ">=", low)
        )


def _number(value: float) -> str:
    return "+inf" if value == math.inf else repr(value + 0.0).removesuffix(".0")


def _factor(value: float) -> str:
    return "" if abs(value) == 1 else f"{_number(abs(value))} "
