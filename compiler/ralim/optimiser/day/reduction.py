"""A Milp without its fixed columns and idle rows.

A solver's presolve finds the same, but handing it a whole day's rows takes longer than the solve.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ralim.milp import Flags, Floats, Milp
from ralim.optimiser.day.rows import row_numbers

_MOST_PASSES = 30
_SAME, _BROKEN = 1e-9, 1e-6


class Reduced(NamedTuple):
    milp: Milp
    #: Which of the first Milp's columns it has, and the values of the others.
    is_free: Flags
    fixed: Floats

    def whole(self, values: Floats) -> Floats:
        result = self.fixed.copy()
        result[self.is_free] = values
        return result


def reduced(milp: Milp) -> Reduced | None:
    """Return None if some row cannot hold."""
    lower, upper = milp.lower.copy(), milp.upper.copy()
    low, high = milp.row_lower.copy(), milp.row_upper.copy()
    row, column, data, count = row_numbers(milp), milp.indices, milp.data, milp.shape[0]
    is_live, is_free = np.ones(count, dtype=bool), np.ones(len(lower), dtype=bool)
    for number in range(_MOST_PASSES + 1):
        lower = np.where(milp.integer, np.ceil(lower - _BROKEN), lower)
        upper = np.where(milp.integer, np.floor(upper + _BROKEN), upper)
        if (lower > upper + _BROKEN).any():
            return None
        is_free = upper - lower > _SAME
        stays = is_free[column]
        constant = np.bincount(row[~stays], data[~stays] * lower[column[~stays]], count)
        low, high = low - constant, high - constant
        row, column, data = row[stays], column[stays], data[stays]
        at_least = np.where(data > 0, lower[column], upper[column])
        at_most = np.where(data > 0, upper[column], lower[column])
        least, most = (np.bincount(row, data * ends, count) for ends in (at_least, at_most))
        if (is_live & ((least > high + _BROKEN) | (most < low - _BROKEN))).any():
            return None
        is_live &= (least < low - _SAME) | (most > high + _SAME)
        is_live &= (sizes := np.bincount(row, minlength=count)) > 0

        # A row with one column is a bound on it. One that only just holds fixes all its columns.
        ends = low[row] / data, high[row] / data
        floor = np.where(sizes[row] == 1, np.minimum(*ends), -np.inf)
        ceiling = np.where(sizes[row] == 1, np.maximum(*ends), np.inf)
        for is_forced, end in ((least >= high, at_least), (most <= low, at_most)):
            floor, ceiling = (np.where(is_forced[row], end, each) for each in (floor, ceiling))
        binds = is_live[row] & ((floor > lower[column]) | (ceiling < upper[column]))
        if number == _MOST_PASSES or not binds.any():
            break
        np.maximum.at(lower, column[binds], floor[binds])
        np.minimum.at(upper, column[binds], ceiling[binds])

    stays = is_live[row]
    smaller = Milp(
        np.append(0, np.cumsum(sizes[is_live])),
        (np.cumsum(is_free) - 1)[column[stays]],
        data[stays],
        low[is_live],
        high[is_live],
        lower[is_free],
        upper[is_free],
        milp.integer[is_free],
    )
    return Reduced(smaller, is_free, np.where(is_free, 0.0, lower))
