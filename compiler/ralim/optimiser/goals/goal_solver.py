"""Solving the goals' MILP for one level."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ralim.data.day import DayPlan
from ralim.data.milp import Floats, Ints, Milp
from ralim.data.plan import Plan
from ralim.optimiser.goals.effort import Budget, GoalEffort
from ralim.optimiser.goals.goal_problem import Floor, GoalProblem
from ralim.optimiser.goals.taps import Taps
from ralim.optimiser.runtime.control import GRACE, Control
from ralim.solvers.dispatch import search
from ralim.solvers.reduction import reduced
from ralim.solvers.search import NOTHING, Found, Search

_ROUNDS_OF_A_PART = 4
_NO_PAIRS: Ints = np.zeros(0, dtype=np.intp)


class Proposal(NamedTuple):
    """A plan's own moves, and what the MILP expects of it."""

    plan: DayPlan
    merit: float
    margins: list[float]


class GoalSolver:
    def __init__(
        self,
        problem: GoalProblem,
        taps: Taps,
        floors: Sequence[Floor],
        control: Control,
        effort: GoalEffort,
        budget: Budget,
    ) -> None:
        self._problem, self._taps, self._floors = problem, taps, floors
        self._control, self._effort, self._budget = control, effort, budget
        self._is_bound_only = budget.work == 0

    def best(
        self, merit: Floats, cutoff: float, gap: float, plans: Sequence[Plan], proves: bool
    ) -> tuple[Proposal | None, float]:
        """Return the best solution found above the cutoff, and an upper bound on the merit.

        `plans` are those of the best day so far. Only a search that `proves` goes on until it has
        the very best taps.
        """
        problem = self._problem
        relaxed = self._linear(merit)
        if relaxed.bound <= cutoff or self._is_bound_only:
            return None, relaxed.bound
        still, bound, best = self._outside_kernel(relaxed.values, plans), relaxed.bound, NOTHING
        if len(still) and self._linear(merit, still).bound <= cutoff:
            return None, bound
        for _ in range(self._effort.rounds if proves else _ROUNDS_OF_A_PART):
            found = self._solve(problem.milp(self._floors, still, self._taps), merit, cutoff, gap)
            bound = bound if len(still) else min(bound, max(found.bound, best.objective))
            if found.values is None:
                break
            has_new_rows = problem.take_in_rows(found.values)
            mended = self._mended(merit, found.values)
            is_short = mended.objective < found.objective - gap
            if is_short and not (proves or has_new_rows):
                # With the taps rounded, other choices may make up for the difference.
                milp = self._on_taps(problem.milp(self._floors, still), found.values)
                if (values := self._solve(milp, merit, cutoff, gap).values) is not None:
                    has_new_rows = problem.take_in_rows(values)
                    mended = max(mended, self._mended(merit, values), key=lambda f: f.objective)
            if mended.objective > cutoff:
                best, cutoff = mended, mended.objective + gap
            if not is_short or not (proves or has_new_rows or best.values is None):
                break
            if not (self._taps.tighten(found.values) or has_new_rows):
                # The two solvers' tolerances differ. The evaluator will have the last word.
                best = found
                break
        if best.values is None:
            return None, bound
        margins = best.values[problem.margins].tolist()
        return Proposal(problem.plan(best.values), best.objective, margins), bound

    def _outside_kernel(self, relaxed: Floats | None, plans: Sequence[Plan]) -> Ints:
        """Return the range actions' pairs that are held still, where all would be too many.

        The kernel has the best day's moves and, at each time, the LP's longest.
        """
        problem, layout = self._problem, self._problem.lowered.layout
        if len(pairs := problem.range_pairs) <= self._effort.whole:
            return _NO_PAIRS
        known = [problem.pair_of(time, move) for time, plan in enumerate(plans) for move in plan]
        pairs = pairs[~np.isin(pairs, known)]
        if relaxed is None:
            return pairs
        shares, times = problem.moved_shares(relaxed, pairs), layout.time[layout.state[pairs]]
        is_free = np.zeros(len(pairs), dtype=bool)
        for time in np.unique(times):
            own = np.flatnonzero((times == time) & (shares > 1e-6))
            longest = np.argsort(-shares[own].round(6), kind="stable")
            is_free[own[longest[: self._effort.kernel]]] = True
        return pairs[~is_free]

    def _on_taps(self, milp: Milp, values: Floats) -> Milp:
        """Return the MILP with each PST held on the tap that is nearest to these values."""
        lower, upper = milp.lower.copy(), milp.upper.copy()
        for column, angle in self._taps.nearest(values).items():
            lower[column] = upper[column] = angle
        return replace(milp, lower=lower, upper=upper)

    def _mended(self, merit: Floats, values: Floats) -> Found:
        """Keep the integers, and return the best set-points: if possible, with no use of slack."""
        exact = [floor._replace(slack=0.0) for floor in self._floors]
        mended = self._linear(merit, like=values, floors=exact)
        return self._linear(merit, like=values) if mended.values is None else mended

    def _linear(
        self,
        merit: Floats,
        still: Ints = _NO_PAIRS,
        like: Floats | None = None,
        floors: Sequence[Floor] | None = None,
    ) -> Found:
        """Solve an LP with all flow rows. Its integers and taps are relaxed, or as in `like`."""
        problem = self._problem
        while True:
            milp = problem.milp(floors or self._floors, still)
            if like is not None:
                milp = self._on_taps(milp, like)
                milp.lower[milp.integer] = milp.upper[milp.integer] = like[milp.integer].round()
            milp = replace(milp, integer=np.zeros_like(milp.integer))
            # With fixed integers the LP completes a known solution, so it may use the grace time.
            found = self._solve(milp, merit, has_grace=like is not None)
            if not found.complete:
                return NOTHING
            if found.values is None:
                return found
            is_exceeded = problem.take_in_rows(found.values, tight_ones=True)
            if like is None or not is_exceeded:
                return found

    def _solve(
        self,
        milp: Milp,
        merit: Floats,
        cutoff: float = -math.inf,
        gap: float = 0.0,
        has_grace: bool = False,
    ) -> Found:
        """Return values for the merit's columns only. The Milp may have more."""
        control, width = self._control, len(merit)
        is_over = control.is_overdue if has_grace else control.should_stop
        if is_over():
            return NOTHING
        objective = np.pad(merit, (0, milp.shape[1] - width))
        if milp.integer.any():
            floor = cutoff if math.isfinite(cutoff) else None
            whole = Search(milp, objective, cutoff=floor, gap=gap, solver=control.solver)
        else:
            # HiGHS takes in lazy rows between warm starts.
            whole = Search(milp, objective, self._problem.lazy_rows, solver="highs")
        if (reduction := reduced(whole)) is None:
            return Found(None, -math.inf, -math.inf, True)
        if (seconds := control.seconds_left()) is not None and has_grace:
            seconds = max(0.0, seconds) + GRACE
        nodes = self._budget.nodes_for(rows := reduction.search.milp.shape[0])
        limited = replace(
            reduction.search, seconds=seconds, nodes=nodes, is_long=True, has_cuts=False
        )
        found = reduction.restored(search(limited, is_over))
        if milp.integer.any():
            self._budget.spend(found.nodes, rows)
        if found.values is None or found.objective <= cutoff:
            return found._replace(values=None, objective=-math.inf)
        return found._replace(values=found.values[:width])
