"""A time's candidates for the master problem. They are plain data, since workers send them.

Only the preventive state is linked to other times, so a candidate describes preventive moves:
a `Point` fixes all of them, a `Table` lists points, and a `Region` is a MILP that leaves them open.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ralim.data.case import Pair
from ralim.data.milp import Flags, Floats, Ints, Milp
from ralim.data.plan import Move, Plan
from ralim.optimiser.problem.objective import TIE, Outcome
from ralim.solvers.search import LazyRows

#: How far a range action moves: in degrees or MW, and in taps.
Size = tuple[float, int]
NO_SIZE: Size = (0.0, 0)
#: It pads the lines of a table's `members`.
NONE = -1


@dataclass(eq=False)
class Point:
    """Preventive moves, and what is known of the best plan that has them."""

    preventive: Plan
    #: By range action.
    moves: Mapping[str, Size]
    #: The outcome in the states that no later action reaches.
    early: Outcome
    #: No plan with these moves and no failed load flow has a higher value.
    bound: float
    outcome: Outcome | None = None
    #: Whether the contingencies have been searched as far as they will be.
    is_settled: bool = False
    #: The contingencies that leave `outcome` worse than `early`, the worst first.
    short: tuple[str, ...] = ()

    @property
    def expected(self) -> Outcome | None:
        """The outcome once it is settled, and `early` until then. None if no plan is legal."""
        return self.outcome if self.is_settled else self.early

    @property
    def ceiling(self) -> float:
        """The bound, unless it only says that a load flow fails."""
        return self.bound if self.bound > -math.inf else math.inf

    def needs_work(self, enough: float) -> bool:
        if self.is_settled or self.outcome is None:
            return not self.is_settled
        return self.outcome.value < min(enough, self.early.value, self.ceiling) - TIE / 10


@dataclass(eq=False)
class Table:
    """Many points, as arrays with a row for each. Few of them are ever rated one by one."""

    moves: Sequence[Move]
    sizes: Sequence[Size]
    #: Each row's moves, by their numbers.
    members: Ints
    #: No plan with the row's moves and no failed load flow has a higher value.
    bound: Floats
    #: The points of the rows that have been rated. None where a row is not legal.
    rated: dict[int, Point | None] = field(default_factory=dict)

    @staticmethod
    def of(points: Iterable[Point | None]) -> Table:
        distinct = list(dict.fromkeys(filter(None, points)))
        numbers: dict[tuple[Move, Size], int] = {}
        width = max((len(point.preventive) for point in distinct), default=0)
        members = np.full((len(distinct), width), NONE)
        for line, point in zip(members, distinct, strict=True):
            keys = ((move, point.moves.get(move.action, NO_SIZE)) for move in point.preventive)
            line[: len(point.preventive)] = [numbers.setdefault(key, len(numbers)) for key in keys]
        moves, sizes = [move for move, _ in numbers], [size for _, size in numbers]
        bound = np.full(len(distinct), np.inf)
        return Table(moves, sizes, members, bound, dict(enumerate(distinct)))

    def __len__(self) -> int:
        return len(self.bound)

    def plan(self, row: int) -> Plan:
        return Plan([self.moves[number] for number in self.members[row].tolist() if number != NONE])

    def note(self, row: int, point: Point | None) -> None:
        self.rated[row] = point
        if point is not None:
            point.bound = min(point.bound, float(self.bound[row]))


class MoveColumns(NamedTuple):
    """The columns of a range action in a state. One that is not there is -1."""

    pair: Pair
    setpoint: int
    up: int
    down: int
    used: int
    #: Whether the plan that the region was made around has this move.
    is_in_use: bool

    def shifted(self, first: int) -> MoveColumns:
        """Return the columns' numbers in a MILP where the region's columns begin at `first`."""
        setpoint, up, down, used = (c + first if c >= 0 else -1 for c in self[1:5])
        return MoveColumns(self.pair, setpoint, up, down, used, self.is_in_use)


@dataclass(eq=False)
class Region:
    """A MILP of the preventive state and some contingencies, which are *active*.

    The other contingencies are left out, so where flows are linear the MILP is a relaxation.
    """

    #: The network actions that are fixed, and the binary of each that is open.
    switchings: Plan
    switches: Mapping[Move, int]
    active: tuple[str, ...]
    milp: Milp
    #: By the column of a PST's angle, the values that its taps allow.
    taps: Mapping[int, Floats]
    move_columns: tuple[MoveColumns, ...]
    flow_rows: tuple[LazyRows, ...]
    #: For each block of `flow_rows`, the rows in the master problem. Others join when violated.
    needed: tuple[Flags, ...]
    #: The time's value is `value @ x + offset`, and its MNEC cost is `mnec_cost @ x`.
    value: Floats
    offset: float
    mnec_cost: Floats
    #: The tie-break on the length of moves.
    penalty: Floats
    #: The worst margin's column, and how far beyond a threshold it is aimed, so that a load flow
    #: finds it there too.
    margin: int
    aim: float
    failures: int
    #: Whether the MILP holds for all set-points, and is no linearisation around some.
    is_linear: bool
    #: No plan of the region has a value that is higher than the MILP gives it by more than this.
    error: float
    #: The MILP's optimum is no higher than this.
    upper_bound: float

    @property
    def preventive(self) -> Plan:
        return preventive_part(self.switchings)


Candidate = Table | Region


def preventive_part(plan: Plan) -> Plan:
    return Plan([move for move in plan if move.state.contingency is None])
