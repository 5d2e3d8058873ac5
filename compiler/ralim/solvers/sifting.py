"""Sifting, for a MILP with very many columns of which few can matter.

Those columns are weights in groups, and in each group one weight is 1. The LP relaxation starts
with a few of them, and its duals price the others in. The duals also tell how much each weight
loses against the LP's bound, so the MILP needs only those that lose less than the gap.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from ralim.data.milp import Flags, Floats, Ints, Milp
from ralim.solvers.linear import LinearProgram
from ralim.solvers.search import NOTHING, Found, Search

# Of each group: the weights that a round prices in, and those in the first MILP.
_PER_ROUND, _AT_FIRST = 8, 40
_GROWTH = 6
_ROUNDING = 1e-7


class _Sifted(NamedTuple):
    bound: float
    #: A solution in which a weight is 1 is below the bound by at least its loss.
    loss: Floats
    is_priced_in: Flags


class Sifting:
    def __init__(
        self,
        groups: Sequence[slice],
        solve: Callable[[Search], Found],
        should_stop: Callable[[], bool],
    ) -> None:
        self._groups, self._solve, self._should_stop = groups, solve, should_stop

    def search(self, problem: Search) -> Found:
        """Solve ever larger MILPs, until the weights that are left out lose too much."""
        milp, objective = problem.milp, problem.objective
        if self._is_small(milp):
            return self._solve(problem)
        cutoff = -math.inf if problem.cutoff is None else problem.cutoff
        floor = max(cutoff, self._lowest(milp, objective))
        if (lp := self._sifted(milp, objective, floor)) is None:
            return NOTHING
        best, count = Found(None, -math.inf, cutoff, True), _AT_FIRST
        while lp.bound > floor:
            upper, ceiling = np.where(lp.bound - lp.loss < floor, 0.0, milp.upper), -math.inf
            for group in self._groups:
                ranks = np.where(lp.is_priced_in[group], -1.0, lp.loss[group])
                out = group.start + np.argsort(ranks, kind="stable")[count + (ranks < 0).sum() :]
                out = out[upper[out] > 0]
                upper[out], ceiling = 0.0, (lp.bound - lp.loss[out]).max(initial=ceiling)
            found = self._solve(replace(problem, milp=replace(milp, upper=upper)))
            bound = min(lp.bound, max(found.bound, ceiling, best.objective))
            if found.values is not None:
                best, floor = found, found.objective + problem.gap
                problem = replace(problem, cutoff=floor)
            best = best._replace(bound=max(bound, cutoff), complete=found.complete)
            if ceiling <= floor or not found.complete:
                break
            count *= _GROWTH
        return best

    def narrowed(self, milp: Milp, objective: Floats, floor: float) -> Milp:
        """Return the MILP without the weights with which an objective cannot reach its floor."""
        if self._is_small(milp) or not any(objective[group].any() for group in self._groups):
            return milp
        if (lp := self._sifted(milp, objective, -math.inf)) is None or lp.bound < floor:
            return milp
        return replace(
            milp, upper=np.where(lp.bound - lp.loss < floor - _ROUNDING, 0.0, milp.upper)
        )

    def _is_small(self, milp: Milp) -> bool:
        count = sum(milp.upper[group].sum() for group in self._groups)
        return bool(count <= 2 * _AT_FIRST * len(self._groups))

    def _is_weight(self, milp: Milp) -> Flags:
        is_weight = np.zeros(milp.shape[1], dtype=bool)
        for group in self._groups:
            is_weight[group] = True
        return is_weight

    def _lowest(self, milp: Milp, objective: Floats) -> float:
        """Return a number below the objective of every solution."""
        rest = ~self._is_weight(milp) & (objective != 0)
        ends = objective[rest] * milp.lower[rest], objective[rest] * milp.upper[rest]
        return float(np.minimum(*ends).sum() + sum(objective[g].min() for g in self._groups)) - 1e-3

    def _sifted(self, milp: Milp, objective: Floats, floor: float) -> _Sifted | None:
        """End early once the bound is at most the floor. None means that no LP was solved."""
        by_column, is_weight = csr_array(milp.matrix.T), self._is_weight(milp)
        own = csr_array(by_column[~is_weight].T)
        columns = milp.lower[~is_weight], milp.upper[~is_weight], milp.integer[~is_weight]
        without = Milp(own.indptr, own.indices, own.data, milp.row_lower, milp.row_upper, *columns)
        program = LinearProgram(without, objective[~is_weight], self._should_stop)

        # The weights' rows may be broken at a price, so that the first LPs have a solution. That
        # is a relaxation, whatever the price.
        rows = np.unique(by_column[is_weight].indices)
        is_free = ~is_weight & (milp.lower < milp.upper)
        span = sum(np.ptp(objective[g]) for g in self._groups) + abs(objective[is_free]).sum()
        for sign in (1.0, -1.0):
            entries = np.full(len(rows), sign), rows, np.arange(len(rows) + 1)
            slacks = csr_array(entries, (len(rows), milp.shape[0]))
            program.add_columns(np.full(len(rows), -10 * (1 + span)), slacks)

        is_in, loss = np.zeros(len(objective), dtype=bool), np.zeros(len(objective))
        new = self._best(np.where(milp.upper > 0, objective, -np.inf))
        while True:
            is_in[new] = True
            program.add_columns(objective[new], by_column[new])
            if (optimum := program.solve()) is None:
                return _Sifted(-math.inf, loss, is_in) if program.is_infeasible else None
            gains = np.where(milp.upper > 0, objective - by_column @ optimum.duals, -np.inf)
            bound = optimum.objective
            for group in self._groups:
                bound += (top := gains[group].max(initial=0.0))
                loss[group] = top - gains[group]
            new = self._best(np.where(is_in | (gains <= _ROUNDING), -np.inf, gains))
            if bound <= floor or not len(new):
                return _Sifted(bound, loss, is_in)

    def _best(self, gains: Floats) -> Ints:
        best = []
        for group in self._groups:
            places = group.start + np.flatnonzero(gains[group] > -np.inf)
            best.append(places[np.argsort(-gains[places], kind="stable")[:_PER_ROUND]])
        return np.concatenate(best)
