"""The rows that hold a MILP's worst margin W below the margin m of each optimised CNEC.

    plain       W ≤ m
    relative    W = A + R,    A + PTDF sum × R ≤ m,    A ≤ 0 ≤ R

One binary says whether all margins are positive. If so A is 0, and otherwise R is.

A row that may be excused has binaries of its own. Each lifts the row, and is 1 only if the margin
is no lower than that of one of its side's rows before the curative actions.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ralim.data.milp import Flags, Floats, Milp
from ralim.data.milp_builder import MilpBuilder, Terms, times, total
from ralim.optimiser.grid.zonal_ptdfs import Zonal
from ralim.optimiser.model.conditions import Margins
from ralim.optimiser.problem.counted_margins import (
    HARMLESS_SHARE,
    LEAST_SUM,
    SAFE_SUM,
    Excusable,
    relative,
)
from ralim.solvers.search import LazyRows

_ROUNDING = 1e-7


class Earlier(NamedTuple):
    """A state's excusable rows, and all its margins before the curative actions."""

    excusable: Excusable
    margins: Margins
    zonal: Zonal


class StateMargins(NamedTuple):
    margins: Margins
    zonal: Zonal
    earlier: Earlier | None = None


class _Slack(NamedTuple):
    """`constant + terms`, which has to be 0 or more, and the least and the most that it can be."""

    constant: float
    terms: Terms
    least: float
    most: float

    def at(self, values: Floats) -> float:
        return self.constant + sum(weight * values[column] for column, weight in self.terms.items())


#: A row is excused if all the slacks of one of these ways are 0 or more.
_Ways = list[list[_Slack]]


class _State:
    def __init__(self, given: StateMargins, milp: Milp, is_relaxation: bool) -> None:
        self.margins, zonal, self.earlier = given
        if zonal.sums is not None and not is_relaxation:
            zonal = Zonal(np.maximum(zonal.sums, SAFE_SUM))
        thresholds = self.margins.thresholds
        self.true_sums = given.zonal.sums
        self.sums = None if zonal.sums is None else zonal.sums[thresholds.point]
        self.least, most = self.margins.extremes(milp.lower, milp.upper)
        #: The least and the most that each row can give the objective.
        self.low, self.high = (relative(thresholds, each, zonal) for each in (self.least, most))
        #: The rows that always count, and those that count unless they are excused.
        self.is_firm: Flags = thresholds.optimized.copy()
        self.ways: dict[int, _Ways] = {}
        if self.earlier:
            self.is_firm[self.earlier.excusable.rows] = False


class WorstMargin:
    """It adds the worst margin's column to a MILP, and after it any helpers."""

    def __init__(
        self,
        milp: Milp,
        states: Sequence[StateMargins],
        is_maximised: bool,
        is_relaxation: bool,
        present: Callable[[], Floats],
    ) -> None:
        """Without `is_maximised` only an overload counts, which is the same for relative margins.

        A relaxation's optimum is a bound. Any other MILP leaves room for the solver's tolerance.
        `present` gives the values of the columns where the flows are exact.
        """
        self._milp, self._is_relaxation, self._builder = milp, is_relaxation, MilpBuilder(milp)
        self._states = [_State(state, milp, is_relaxation) for state in states]
        self.lazy: list[LazyRows] = []
        for state in self._states:
            self._sort_excusable(state, self._highest)
        ways = [ways for state in self._states for ways in state.ways.values()]
        highest = self._highest
        #: False if the worst margin may be infinite, so that the column does not stand for it.
        self.is_limited = bool(np.isfinite(highest) or ways)
        if np.isinf(highest) and is_maximised:
            # With every row excused, the margin is unlimited. No finite gain is worth losing that.
            are_excused = all(_holds(each, present()) for each in ways)
            self.is_limited &= not (are_excused or is_relaxation)
        if self.is_limited:
            self._add_rows(highest, is_maximised)
        else:
            self._builder.column(-1.0, 0.0)
            for each in () if is_relaxation else ways:
                self._builder.add(dict.fromkeys(self._binaries(each), 1.0), low=1.0)
        self.milp = self._builder.extended()

    @property
    def _highest(self) -> float:
        """The worst margin is at most this. A row whose margin is always above it never binds."""
        highs = (state.high.min(where=state.is_firm, initial=np.inf) for state in self._states)
        return float(min(highs, default=np.inf))

    def _add_rows(self, highest: float, is_maximised: bool) -> None:
        builder, states = self._builder, self._states
        open_rows = [(state, row) for state in states for row in state.ways]
        if np.isinf(highest):
            highest = max(0.0, *(state.high[row] for state, row in open_rows)) + 1
        lows = [state.low.min(where=state.is_firm, initial=np.inf) for state in states]
        lowest = float(min(*lows, *(state.low[row] for state, row in open_rows), highest))
        worst = plain = builder.column(lowest - 1, highest)
        scaled = None
        if is_maximised and highest > 0 and states[0].sums is not None:
            plain, scaled = self._add_parts(worst, lowest, highest)
        for state in states:
            if (rows := state.is_firm & (state.low <= highest + 1e-6)).any():
                its, extra = state.margins, np.full(rows.sum(), plain)
                columns, lines = its.columns, its.lines(rows)
                if scaled is not None and state.sums is not None:
                    columns = np.append(columns, scaled)
                    lines = np.column_stack([lines, state.sums[rows]])
                self.lazy.append(LazyRows(columns, lines, extra, 1.0, its.slack[rows]))
        for state, row in open_rows:
            if state.low[row] <= highest + 1e-6:
                claimed = {plain: 1.0}
                if scaled is not None and state.sums is not None:
                    claimed[scaled] = float(state.sums[row])
                lift = sum(builder.upper[c] * w for c, w in claimed.items()) - state.least[row]
                lifts = dict.fromkeys(self._binaries(state.ways[row]), -max(0.0, lift))
                terms = total(_line(state.margins, row), claimed, lifts)
                builder.add(terms, high=state.margins.slack[row])

    def _add_parts(self, worst: int, lowest: float, highest: float) -> tuple[int, int]:
        """Add the worst margin's negative part and its positive part, and return their columns."""
        builder, depth = self._builder, 0.0 if lowest > 0 else 1 - lowest
        negative, positive = builder.column(-depth, 0.0), builder.column(0.0, highest)
        builder.add({worst: 1.0, negative: -1.0, positive: -1.0}, 0.0, 0.0)
        if depth:
            is_secure = builder.column(0, 1, integer=True)
            builder.add({positive: 1.0, is_secure: -highest}, high=0.0)
            builder.add({negative: -1.0, is_secure: depth}, high=depth)
        return negative, positive

    def _binaries(self, ways: _Ways) -> list[int]:
        binaries = [self._builder.column(0, 1, integer=True) for _ in ways]
        for binary, slacks in zip(binaries, ways, strict=True):
            for slack in slacks:
                self._builder.add(
                    {**slack.terms, binary: slack.least}, low=slack.least - slack.constant
                )
        return binaries

    def _sort_excusable(self, state: _State, highest: float) -> None:
        """Make firm the rows that cannot be excused, and note the ways of those that may be."""
        if state.earlier is None:
            return
        rows, _, side = state.earlier.excusable
        extremes = state.earlier.margins.extremes(self._milp.lower, self._milp.upper)
        for place in np.flatnonzero(state.low[rows] <= highest + 1e-6).tolist():
            row, ways = int(rows[place]), _Ways()
            for other in rows[side == side[place]].tolist():
                ends = extremes[0][other], extremes[1][other]
                for factors in _factors(state, row):
                    slacks = [self._slack(state, row, other, factor, ends) for factor in factors]
                    if all(slack.most >= -_ROUNDING for slack in slacks):
                        ways.append([slack for slack in slacks if slack.least < -_ROUNDING])
            if not ways:
                state.is_firm[row] = True
            elif all(ways):
                state.ways[row] = ways

    def _slack(
        self, state: _State, row: int, other: int, factor: float, ends: tuple[float, float]
    ) -> _Slack:
        """Return a row's margin, less `factor` times another row's before the curative actions."""
        assert state.earlier is not None
        now, before, milp = state.margins, state.earlier.margins, self._milp
        # The margin that may be lost is a share of one that varies, between these ends.
        size = max(map(abs, ends)) if self._is_relaxation else max(0.0, ends[0], -ends[1]) / 2
        constant = now.slack[row] - factor * (before.slack[other] - HARMLESS_SHARE * size)
        sums = total(times(-1.0, _line(now, row)), times(factor, _line(before, other)))
        terms = {column: weight for column, weight in sums.items() if abs(weight) > 1e-9}
        swings = [(w * milp.lower[c], w * milp.upper[c]) for c, w in terms.items()]
        return _Slack(
            constant, terms, constant + sum(map(min, swings)), constant + sum(map(max, swings))
        )


def _factors(state: _State, row: int) -> Iterator[tuple[float, ...]]:
    """Yield the ways for a margin to be no lower than an earlier one m, as the factors of m that it
    has to reach. Where the PTDF sum has grown by a ratio, a positive m has to grow with it."""
    assert state.earlier is not None
    now, before, ratio = state.true_sums, state.earlier.zonal.sums, 1.0
    if now is not None and before is not None:
        point = state.margins.thresholds.point[row]
        ratio = min(max(now[point], LEAST_SUM) / max(before[point], LEAST_SUM), 1 / SAFE_SUM)
    if abs(ratio - 1) < _ROUNDING:
        yield (1.0,)
    elif ratio > 1:
        yield 1.0, ratio
    else:
        yield from ((1.0,), (ratio,))


def _holds(ways: _Ways, values: Floats) -> bool:
    return any(all(slack.at(values) >= -_ROUNDING for slack in slacks) for slacks in ways)


def _line(margins: Margins, row: int) -> dict[int, float]:
    """Return what each column takes from a row's margin."""
    return dict(zip(margins.columns.tolist(), margins.lines(row).tolist(), strict=True))
