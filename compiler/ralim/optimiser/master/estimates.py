"""What the master problem expects of a time's candidate, before its contingencies are solved."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ralim.data.milp import Flags, Floats, Ints
from ralim.optimiser.period.candidates import Candidate, Region, Table
from ralim.optimiser.problem.objective import UNLIMITED, Level, best_vector


class Estimates(NamedTuple):
    """The arrays have a line for each of a table's `rows`. A region has one line, whose value is
    an upper bound: its own MILP gives the value."""

    candidate: Candidate
    rows: Ints
    value: Floats
    failures: Floats
    mnec_cost: Floats
    #: The value that a plan is known to have. It is infinite if no search will find a better one.
    reached: Floats

    @property
    def top(self) -> float:
        return float(self.value.max(initial=-math.inf))

    def as_found(self) -> Estimates:
        """Return the rows of a table that have a legal plan, with the values of those plans."""
        table = self.candidate
        assert isinstance(table, Table)
        outcomes = [(point := table.rated[row]) and point.outcome for row in self.rows.tolist()]
        found = [(each.value, each.failures, each.mnec_cost) for each in outcomes if each]
        value, failures, mnec_cost = np.array(found, dtype=float).reshape(-1, 3).T
        rows = self.rows[[each is not None for each in outcomes]]
        return Estimates(table, rows, value, failures, mnec_cost, value)

    def only(self, kept: Flags) -> Estimates:
        arrays = self.value, self.failures, self.mnec_cost, self.reached
        return Estimates(self.candidate, self.rows[kept], *(array[kept] for array in arrays))


def estimates_of(candidate: Candidate, top: float, is_optimistic: bool) -> Estimates:
    """`top` is an upper bound on the time's value. With `is_optimistic`, each value is a proven
    upper bound, among the plans with no failed load flow."""
    if isinstance(candidate, Region):
        value, rated = np.array([candidate.upper_bound]), {}
    else:
        value, rated = np.minimum(candidate.bound, UNLIMITED), candidate.rated
    failures = np.full(
        len(value), float(candidate.failures if isinstance(candidate, Region) else 0)
    )
    mnec_cost, reached = np.zeros(len(value)), np.full(len(value), -math.inf)
    for row, point in rated.items():
        if point is not None and is_optimistic:
            value[row] = min(value[row], point.bound)
        elif point is not None and (expected := point.expected):
            value[row] = min(expected.value, math.inf if point.is_settled else point.ceiling)
            failures[row], mnec_cost[row] = expected.failures, expected.mnec_cost
        else:
            value[row] = -math.inf
        if point is not None and point.outcome:
            reached[row] = math.inf if point.is_settled else point.outcome.value
    value = np.where(failures > 0, value, np.minimum(value, top))
    estimates = Estimates(candidate, np.arange(len(value)), value, failures, mnec_cost, reached)
    return estimates.only(value > -math.inf)


def optimistic_bound(estimates: Sequence[Estimates], level: Level) -> float:
    """Return the level's value if each time took its best candidate, whatever the links."""
    failures = sum(int(each.failures.min()) for each in estimates)
    return level.of(best_vector([each.top for each in estimates], failures))
