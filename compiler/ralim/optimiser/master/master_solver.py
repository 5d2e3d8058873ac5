"""Solving the master problem for one level of the objective."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ralim.data.milp import Floats, Milp
from ralim.data.plan import Plan
from ralim.optimiser.master.effort import DayEffort
from ralim.optimiser.master.kernel_search import Kernel, SetpointVariable, kernels, size
from ralim.optimiser.master.master_problem import MasterProblem
from ralim.optimiser.period.candidates import Region
from ralim.optimiser.problem.objective import TIE, WORST, Level, Objective
from ralim.optimiser.runtime.control import Control
from ralim.solvers.dispatch import search
from ralim.solvers.linear import LinearProgram
from ralim.solvers.reduction import reduced
from ralim.solvers.search import NOTHING, Found, Search
from ralim.solvers.sifting import Sifting
from ralim.solvers.signals import stopping_on_signals

_Floors = Sequence[tuple[Floats, float]]

_MOST_ROW_ROUNDS = 12
# What a level may lose while a later one is optimised in a linear program.
_LP_SLACK = 1e-6
# While the relative gap is above this, the limit on a kernel grows with the times beyond 24.
_POOR = 0.06


class MasterSolution(NamedTuple):
    """The moves and the value that the master problem gives each time."""

    plans: list[Plan]
    time_values: list[float]
    #: By the number of each time that has a table, the row that was selected.
    rows: dict[int, int]
    #: The value of the level that was optimised.
    value: float


class MasterSolver:
    def __init__(
        self,
        problem: MasterProblem,
        objective: Objective,
        control: Control,
        effort: DayEffort,
        plans: Sequence[Plan],
    ) -> None:
        """`plans` are those of the best day so far."""
        self._problem, self._objective, self._control = problem, objective, control
        self._effort, self._plans = effort, plans
        self._is_whole = is_small(problem.regions, effort)
        self._work = effort.work if self._is_whole else effort.kernel_work
        weights = [columns for _, columns in problem.tables]
        self._sifting = Sifting(weights, self._by_solver, control.should_stop)

    def best(
        self, level: Level, floors: dict[Level, float], cutoff: float | None, window: range | None
    ) -> tuple[MasterSolution | None, float]:
        """Return the best solution found above the cutoff, and an upper bound on the level.

        With a `window`, the other times keep the best day's actions and taps.
        """
        problem, objective = self._problem, self._problem.weights(level)
        # Without regions, the estimates that are below the worst value's floor are gone already.
        kept = (each for each in floors.items() if problem.has_regions or each[0] != WORST)
        held = [(problem.weights(earlier), floor) for earlier, floor in kept]
        on_taps = [variable for variable in problem.variables if variable.taps is not None]
        if window is not None:
            kernel = self._around(window)
            on_taps = [
                v
                for v, is_open in zip(problem.variables, kernel.is_open, strict=True)
                if is_open and v.taps is not None
            ]
            found = self._integral(objective, held, cutoff, kernel, on_taps)._replace(
                bound=math.inf
            )
        elif not problem.has_regions:
            found = self._best_rows(level, held, cutoff)
        elif self._is_whole:
            self._linear(objective, held)  # it takes in the flow rows that matter
            found = self._integral(objective, held, cutoff, None, on_taps)
        else:
            found = self._best_of_kernels(objective, held, cutoff, self._linear(objective, held))
            on_taps = [
                variable
                for variable in on_taps
                if variable.is_preventive or self._effort.is_thorough
            ]
        if (values := found.values) is None:
            return None, found.bound
        if problem.has_regions:
            values = self._polished(values, on_taps)
        parts = problem.plans(values), problem.time_values(values), problem.rows_chosen(values)
        return MasterSolution(*parts, found.objective), found.bound

    def _best_rows(self, level: Level, held: _Floors, cutoff: float | None) -> Found:
        """The worst value is maximised by bisection on the least value that a row may have. A
        single MILP has a weak LP relaxation there: it averages a time's good and bad rows."""
        problem, best, bound = self._problem, NOTHING, math.inf
        milp = problem.milp(held)
        for weights, least in held:
            milp = self._sifting.narrowed(milp, weights, least)
        if level != WORST:
            return self._solve(milp, problem.weights(level), cutoff, level.tie / 2)
        values, reached = np.full((2, milp.shape[1]), np.inf)
        for estimates, columns in problem.tables:
            values[columns], reached[columns] = estimates.value, estimates.reached
        floor, top = -math.inf if cutoff is None else cutoff, min(e.top for e, _ in problem.tables)
        thresholds = np.unique(values[(values > floor) & (values <= top) & (milp.upper > 0)])
        below, low, high = [floor, *thresholds.tolist()], 0, len(thresholds)
        is_overloaded = any(least < -TIE for _, least in held)
        while low < high and not self._control.should_stop():
            # Few days tie in their overload, so the first question is whether any is better.
            middle = low if is_overloaded and best.values is None else (low + high) // 2
            least = thresholds[middle]
            # Prefer rows whose contingencies are solved: their estimates are exact.
            objective = -(reached < least - TIE / 10).astype(float)
            upper = np.where(values < least, 0.0, milp.upper)
            found = self._solve(replace(milp, upper=upper), objective, gap=len(problem.tables))
            if found.values is None:
                high, bound = middle, below[middle] if found.complete else bound
            else:
                best = found._replace(objective=float(values[found.values > 0.5].min()))
                low = int(np.searchsorted(thresholds, best.objective, side="right"))
        return best._replace(bound=min(bound, below[-1]))

    def _around(self, window: range) -> Kernel:
        """Return the kernel in which only continuous set-points vary outside the window."""
        problem, fixed, is_open = self._problem, dict[int, float](), []
        moves = [{(move.action, move.state): move for move in plan} for plan in self._plans]
        for variable in problem.variables:
            pair, setpoint, _, _, used, _ = variable.columns
            move = moves[variable.time].get(pair)
            is_free = variable.time in window or (variable.taps is None and used < 0)
            is_open.append(is_free or move is not None)
            if move is not None and not is_free:
                if variable.taps is not None:
                    fixed[setpoint] = move.setpoint or 0.0
                if used >= 0:
                    fixed[used] = 1.0
        return Kernel(is_open, fixed=fixed | self._switches_as_they_are(window))

    def _switches_as_they_are(self, window: range) -> dict[int, float]:
        return {
            binary: float(move in plan.moves)
            for time, plan in enumerate(self._plans)
            for move, binary in self._problem.switches(time).items()
            if time not in window
        }

    def _best_of_kernels(
        self, objective: Floats, held: _Floors, cutoff: float | None, relaxed: Found
    ) -> Found:
        """PSTs after a contingency are left between their taps, since the times choose those."""
        variables, best = self._problem.variables, NOTHING
        if relaxed.values is None or (cutoff is not None and relaxed.bound <= cutoff):
            return best._replace(bound=relaxed.bound)
        for kernel in kernels(variables, self._plans, relaxed.values):
            if self._control.should_stop():
                break
            kernel = kernel._replace(fixed=self._switches_as_they_are(range(0)))
            free = kernel.free(variables)
            amount = sum(variable.size if variable.is_preventive else 1 for variable in free)
            is_poor = cutoff is None or relaxed.bound - cutoff > _POOR * abs(relaxed.bound)
            if amount > self._effort.kernel * (max(1, len(self._plans) / 24) if is_poor else 1):
                continue
            found = self._integral(objective, held, cutoff, kernel, [])
            if found.values is not None and any(variable.steps >= 0 for variable in free):
                # The first solve chose the PSTs on evenly spaced taps. The second uses real taps.
                kernel = kernel._replace(
                    is_open=[each.moves_in(found.values) for each in variables]
                )
                on_taps = [
                    v
                    for v in kernel.free(variables)
                    if v.steps >= 0 or (v.taps is not None and self._effort.is_thorough)
                ]
                exact = self._integral(objective, held, cutoff, kernel, on_taps)
                # After a stop, the nearest taps are better than nothing.
                is_late = (
                    exact.values is None and best.values is None and self._control.should_stop()
                )
                found = found if is_late else exact
            if found.values is not None:
                best = found
                cutoff = found.objective + self._effort.kernel_gap * abs(found.objective)
        return best._replace(bound=relaxed.bound)

    def _integral(
        self,
        objective: Floats,
        held: _Floors,
        cutoff: float | None,
        kernel: Kernel | None,
        on_taps: Sequence[SetpointVariable],
    ) -> Found:
        found, bound = NOTHING, math.inf
        gap = TIE / 2
        if kernel is not None:
            relaxed = self._linear(objective, held, kernel)
            if relaxed.values is None or (cutoff is not None and relaxed.bound <= cutoff):
                return NOTHING
            gap += self._effort.kernel_gap * abs(relaxed.objective)
        for _ in range(_MOST_ROW_ROUNDS):
            found = self._solve(self._problem.milp(held, kernel, on_taps), objective, cutoff, gap)
            bound = min(bound, found.bound)
            if found.values is None or self._problem.take_in_exceeded_rows(found.values) is None:
                break
            # The same integers can usually satisfy the new rows too, with other set-points.
            mended = self._linear(objective, held, like=(found.values, on_taps))
            if mended.objective >= found.objective - gap:
                return mended._replace(bound=bound)
        return found._replace(bound=bound)

    def _polished(self, solution: Floats, on_taps: Sequence[SetpointVariable]) -> Floats:
        """Keep the integers, and return the set-points that are best at each level in turn.

        They satisfy all flow rows, aim a little beyond each threshold, and move no further than
        they must.
        """
        problem, levels = self._problem, self._objective.searched_levels
        objectives = [problem.weights(level) for level in levels if level.depends_on_setpoints]
        if self._objective.has_prices:
            objectives[-1] -= problem.penalty()
        else:
            objectives.append(-problem.penalty())

        def best(aims: bool) -> Floats | None:
            values, held = None, list[tuple[Floats, float]]()
            for objective in objectives:
                better = self._linear(objective, held, like=(solution, on_taps), aims=aims)
                if better.values is None:
                    break
                values = better.values
                held.append((objective, better.objective - _LP_SLACK))
            return values

        exact = best(aims=False)
        if exact is not None and self._objective.is_money and self._are_round(exact):
            return exact
        return next(each for each in (best(aims=True), exact, solution) if each is not None)

    def _are_round(self, values: Floats) -> bool:
        """Tell whether all continuous set-points are whole MW. They then have no rounding error,
        so aiming beyond a threshold would cost money for nothing."""
        columns = [
            variable.columns.setpoint
            for variable in self._problem.variables
            if variable.taps is None
        ]
        return bool((abs(values[columns] - values[columns].round()) < 1e-9).all())

    def _linear(
        self,
        objective: Floats,
        held: _Floors,
        kernel: Kernel | None = None,
        like: tuple[Floats, Sequence[SetpointVariable]] | None = None,
        aims: bool = False,
    ) -> Found:
        """Solve an LP with all flow rows. The integers are relaxed, unless `like` gives a solution
        and some PSTs: the integers and those PSTs' taps are then fixed as in that solution."""
        # With fixed integers the LP completes a known solution, so it may run into the grace time.
        is_over = self._control.should_stop if like is None else self._control.is_overdue
        milp = self._problem.milp(held, kernel, aims=aims)
        if like is not None:
            lower, upper = milp.lower.copy(), milp.upper.copy()
            values = np.where(milp.integer, like[0][: len(lower)].round(), like[0][: len(lower)])
            for _, columns, taps, *_ in like[1]:
                assert taps is not None
                nearest = taps[abs(taps - values[columns.setpoint]).argmin()]
                lower[columns.setpoint] = upper[columns.setpoint] = nearest
            lower[milp.integer] = upper[milp.integer] = values[milp.integer]
            milp = replace(milp, lower=lower, upper=upper)
        with stopping_on_signals(is_over) as should_stop:
            program = LinearProgram(milp, objective, should_stop)
            while (optimum := program.solve()) is not None:
                if (rows := self._problem.take_in_exceeded_rows(optimum.values, aims)) is None:
                    return Found(optimum.values, optimum.objective, optimum.objective, True)
                program.add_rows(rows)
        return Found(None, -math.inf, -math.inf, True) if program.is_infeasible else NOTHING

    def _solve(
        self, milp: Milp, objective: Floats, cutoff: float | None = None, gap: float = 0.0
    ) -> Found:
        """Return values for the objective's columns only. The Milp may have more columns."""
        width = len(objective)
        objective = np.pad(objective, (0, milp.shape[1] - width))
        found = self._sifting.search(Search(milp, objective, cutoff=cutoff, gap=gap))
        return found if found.values is None else found._replace(values=found.values[:width])

    def _by_solver(self, problem: Search) -> Found:
        control = self._control
        if control.should_stop():
            return NOTHING
        if (reduction := reduced(problem)) is None:
            return Found(None, -math.inf, -math.inf, True)
        limited = replace(
            reduction.search,
            nodes=1 + self._work // (1 + reduction.search.milp.shape[0]),
            seconds=control.seconds_left(),
            is_long=True,
            solver=control.solver,
        )
        found = reduction.restored(search(limited, control.should_stop))
        if problem.cutoff is not None and found.objective <= problem.cutoff:
            return found._replace(values=None, objective=-math.inf)
        return found


def size_of(region: Region) -> int:
    """Return how much harder a region makes a MILP, in units of one continuous range action."""
    return len(region.switches) + sum(
        size(each.setpoint in region.taps) for each in region.move_columns
    )


def is_small(regions: Iterable[Region], effort: DayEffort) -> bool:
    """Tell whether a master problem with these regions is searched whole, and not in kernels."""
    return sum(map(size_of, regions)) <= effort.whole
