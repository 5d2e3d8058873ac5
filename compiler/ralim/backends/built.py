"""What a back end hands back after it has put a Milp into a host's model."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from ralim.milp import Floats


class Built(NamedTuple):
    constraints: list[Any]
    #: The library's own variables for some columns.
    variables: Callable[[Sequence[int]], Any]
    #: The value of every column, or None while there is no solution.
    values: Callable[[], Floats | None]
