"""A Milp with an objective, as either solver searches it."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import numpy as np

from ralim.data.milp import Flags, Floats, Ints, Milp

Solver = Literal["scip", "highs"]

#: A lazy row that is exceeded by less counts as satisfied.
LAZY_TOLERANCE = 1e-4
#: A discrete column x is on the value v if |x − v| ≤ ON_VALUE × max(1, |v|).
ON_VALUE = 1e-5
_NEGLIGIBLE = 1e-9
_ROWS_PER_ROUND = 6


class LazyRows(NamedTuple):
    """Dense rows `matrix @ x[columns] + sign * x[extra] <= upper`, of which few will bind.

    No column comes twice in a row.
    """

    columns: Ints
    matrix: Floats
    extra: Ints
    sign: float
    upper: Floats

    def terms(self, row: int) -> tuple[Ints, Floats]:
        """Return the columns that matter in a row, and their coefficients."""
        matters = abs(self.matrix[row]) > _NEGLIGIBLE
        columns = np.append(self.columns[matters], self.extra[row])
        return columns, np.append(self.matrix[row, matters], self.sign)

    def excess(self, values: Floats) -> Floats:
        return self.matrix @ values[self.columns] + self.sign * values[self.extra] - self.upper


class Watch:
    """Tells which of some lazy rows to add to a model, for one solution after another."""

    def __init__(self, rows: LazyRows) -> None:
        self.rows, self._by_column = rows, np.ascontiguousarray(rows.matrix.T)
        self._point, self._left = np.zeros(len(rows.columns)), np.zeros(len(rows.upper))
        self._upper = rows.upper + LAZY_TOLERANCE

    def exceeded(self, values: Floats) -> bool:
        return bool((self._excess(values) > 0).any())

    def take_worst(self, values: Floats, count: int = _ROWS_PER_ROUND) -> list[int]:
        """Return the rows that these values exceed the most. They are watched no longer."""
        excess = self._excess(values)
        if not len(exceeded := (excess > 0).nonzero()[0]):
            return []
        worst = exceeded[np.argsort(-excess[exceeded], kind="stable")[:count]]
        self._upper[worst] = np.inf
        return worst.tolist()  # type: ignore[no-any-return]

    def _excess(self, values: Floats) -> Floats:
        rows, point = self.rows, values[self.rows.columns]
        # From one node to the next, few set-points move.
        if 3 * len(moved := (point != self._point).nonzero()[0]) < len(point):
            self._left += (point - self._point)[moved] @ self._by_column[moved]
        else:
            self._left = point @ self._by_column
        self._point = point
        return self._left + rows.sign * values[rows.extra] - self._upper


def merged(blocks: Iterable[LazyRows]) -> tuple[LazyRows, ...]:
    """Stack the blocks that have the same columns, so that their rows are ranked together."""
    alike: dict[tuple[bytes, float], list[LazyRows]] = {}
    for block in blocks:
        alike.setdefault((block.columns.tobytes(), block.sign), []).append(block)
    return tuple(map(_stacked, alike.values()))


def _stacked(blocks: list[LazyRows]) -> LazyRows:
    if len(blocks) == 1:
        return blocks[0]  # stacking would copy its matrix
    return blocks[0]._replace(
        matrix=np.vstack([block.matrix for block in blocks]),
        extra=np.concatenate([block.extra for block in blocks]),
        upper=np.concatenate([block.upper for block in blocks]),
    )


class KernelChoices(NamedTuple):
    """What a kernel search selects from. Each choice is a binary, with amounts that are 0 unless
    the binary is 1. A solution takes few of the choices."""

    binaries: Ints
    #: For each choice, the columns of its amounts.
    amounts: Ints
    #: The choices that a good solution is known to take.
    is_known: Flags
    #: The kernel has the known choices, those of the LP relaxation, and `spare` more of each group.
    groups: Ints
    spare: int


@dataclass(frozen=True)
class Search:
    """Maximise `objective @ x`."""

    milp: Milp
    objective: Floats
    lazy: tuple[LazyRows, ...] = ()
    #: Columns that take one of a few values, such as the angles of real taps, in rising order.
    discrete: Mapping[int, Floats] = field(default_factory=dict)
    #: Search among the most promising of these choices only. The bound holds for all of them.
    kernel: KernelChoices | None = None
    #: Only solutions above this are of interest.
    cutoff: float | None = None
    #: A limit on nodes stops at the same point on every machine; one on time does not.
    nodes: int | None = None
    #: Stop after this many nodes with no better solution.
    patience: int | None = None
    best_first: bool = False
    seconds: float | None = None
    gap: float = 1e-4
    #: The MILP is as large as a day's master problem, so a solver's usual settings take too long.
    is_long: bool = False
    #: False where cutting planes cost more time than they save.
    has_cuts: bool = True
    #: Stop soon after the first solution. Only for a Milp with no lazy rows or discrete values.
    any_will_do: bool = False
    solver: Solver = "scip"


class Found(NamedTuple):
    #: The best solution, or None.
    values: Floats | None
    objective: float
    #: No solution is better than this. It is -inf where there is none at all.
    bound: float
    #: False if a limit stopped the search. After a kernel search, True covers the kernel alone.
    complete: bool
    nodes: int = 0


#: The result of a search that was stopped before it began.
NOTHING = Found(None, -np.inf, np.inf, False)
