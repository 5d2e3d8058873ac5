"""What a back end takes from a host, and hands back after it has put a Milp into its model."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from ralim.milp import Floats


class Library(NamedTuple):
    """How to tell and to gather the expressions of a modelling library."""

    name: str
    is_expression: Callable[[Any], bool]
    #: Whether each entry is an expression of a single value.
    are_scalars: Callable[[Sequence[Any]], bool]
    #: The back end's vector for one expression, or for a list of expressions and numbers.
    as_vector: Callable[[Any], Any]


class Built(NamedTuple):
    constraints: list[Any]
    #: The library's own variables for some columns.
    variables: Callable[[Sequence[int]], Any]
    #: The value of every column, or None while there is no solution.
    values: Callable[[], Floats | None]
