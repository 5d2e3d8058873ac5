"""What a back end takes from a host, and hands back after it has put a Milp into its model."""

from __future__ import annotations

from collections.abc import Callable, Container, Mapping, Sequence
from itertools import chain, count
from typing import Any, NamedTuple

from ralim.base.diagnostics import ConflictError, error
from ralim.data.milp import Floats, Milp

#: How far a host's number may pass a bound.
SLACK = 1e-6


class Array(NamedTuple):
    """An array with coordinates."""

    #: An `xarray.DataArray` with its dimensions and coordinates.
    axes: Any
    #: Its cells, flattened: a list, or a vector that takes a position or an array of positions.
    entries: Any


class Library(NamedTuple):
    """How to tell and to gather the expressions of a modelling library."""

    name: str
    is_expression: Callable[[Any], bool]
    #: Whether each entry is an expression of a single value.
    are_scalars: Callable[[Sequence[Any]], bool]
    #: The back end's vector for one expression, or for a list of expressions and numbers.
    as_vector: Callable[[Any], Any]
    #: The library's own labelled containers, in a common form. None for any other value.
    as_array: Callable[[Any], Array | None] = lambda value: None
    as_mapping: Callable[[Any], Mapping[Any, Any] | None] = lambda value: None


class Built(NamedTuple):
    """It holds no closure: one cannot be pickled, and its copy would read the original model."""

    constraints: list[Any]
    #: The library's own variables for some columns.
    variables: Callable[[Sequence[int]], Any]
    #: One continuous column that is not the host's, as a scalar expression.
    variable: Callable[[int], Any]
    #: The value of every column, or None while there is no solution.
    values: Callable[[], Floats | None]


def chosen_from(variables: Sequence[Any], columns: Sequence[int]) -> list[Any]:
    return [variables[column] for column in columns]


def free_name(taken: Container[str]) -> str:
    """Return `ralim`, or `ralim2` and so on for a model that has ralim's rows already."""
    names = chain(["ralim"], map("ralim{}".format, count(2)))
    return next(name for name in names if name not in taken)


def check_in_range(milp: Milp, column: int, number: float) -> None:
    """Raise if a number that the host gives in place of a variable is outside its range."""
    if not milp.lower[column] - SLACK <= number <= milp.upper[column] + SLACK:
        pair = " in ".join(map(str, milp.columns[column].indices.values()))
        raise ConflictError(error("bad-call", f"{number} is outside the range of {pair}"))


def check_holds(milp: Milp, row: int, number: float) -> None:
    """Raise if a row in which the host's numbers leave no variable does not hold."""
    if not milp.row_lower[row] - SLACK <= number <= milp.row_upper[row] + SLACK:
        family, rule, indices = milp.rows[row]
        place = "".join(f", {value}" for value in indices.values())
        message = f"the numbers that were handed in break `{rule or family}`{place}"
        raise ConflictError(error("plan-breaks-rule", message))
