"""The decomposition loop. Each stage of a day's search runs it on its own candidate pools.

For each level of the objective in turn:

1. The master problem selects one candidate for each time, by optimistic estimates of their values.
2. Each time solves its contingencies after the selected preventive moves, which gives a legal day.
3. If that day is as good as its estimate, the level is solved. Otherwise the estimates and pools
   are refined, and the loop goes back to step 1.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping, Sequence

import numpy as np

from ralim.data.plan import Plan
from ralim.optimiser.master.effort import DayEffort
from ralim.optimiser.master.estimates import Estimates, estimates_of, optimistic_bound
from ralim.optimiser.master.incumbent import DayIncumbent
from ralim.optimiser.master.links import Links
from ralim.optimiser.master.master_problem import MasterProblem
from ralim.optimiser.master.master_solver import MasterSolution, MasterSolver, is_small
from ralim.optimiser.master.pools import Pools
from ralim.optimiser.master.subproblems import TimeSubproblems
from ralim.optimiser.period.candidates import Point, Region, Table
from ralim.optimiser.period.time_search import Aims
from ralim.optimiser.problem.objective import (
    FAILURES,
    OVERLOAD,
    TIE,
    WORST,
    Level,
    ObjectiveVector,
)
from ralim.optimiser.runtime.control import Control


class DecompositionLoop:
    def __init__(
        self,
        subproblems: TimeSubproblems,
        links: Links,
        incumbent: DayIncumbent,
        control: Control,
        effort: DayEffort,
    ) -> None:
        self._subproblems, self._links, self._control = subproblems, links, control
        self._incumbent, self._objective, self._effort = incumbent, incumbent.objective, effort

    def run(self, pools: Pools, levels: Sequence[Level], window: range | None = None) -> None:
        """With a `window`, the other times keep the best day's actions and taps."""
        if self._control.should_stop():
            return
        if WORST in levels and self._may_be_made_secure(pools):
            levels = (FAILURES, WORST, *(level for level in levels if level != FAILURES))
        is_whole = is_small(pools.regions, self._effort)
        for number, level in enumerate(levels):
            vector = self._incumbent.vector
            is_repeated = level in levels[:number] and vector is not None and WORST.of(vector) > 0
            # Tables may have learnt more since. A region's MILP would only do the same again.
            if (is_repeated and pools.regions) or not (is_whole or level.role == "main"):
                continue
            gives_bound = pools.holds_every_plan and level.role == "main" and window is None
            is_solved = gives_bound and self._optimise(pools, level, window, is_optimistic=True)
            # A region's estimate is the same either way, unless a load flow fails.
            if not (is_solved or (gives_bound and pools.regions and not self._incumbent.failures)):
                self._optimise(pools, level, window, is_optimistic=False)

    def try_plans(self, plans: Mapping[int, Plan], enough: float | None = None) -> dict[int, Point]:
        """Return the legal points of some times' plans, with their contingencies solved for a value
        of `enough`. By default, those that are legal as they stand are not solved."""
        points = {t: point for t, point in self._points(plans).items() if point}
        if enough is None:
            self._subproblems.try_hints({time: [point] for time, point in points.items()}, plans)
        due = {t: point for t, point in points.items() if enough is not None or not point.outcome}
        self._complete(due, plans, dict.fromkeys(due, math.inf), enough or 0.0)
        return points

    def _may_be_made_secure(self, pools: Pools) -> bool:
        """Tell whether the worst value can be above 0. It is then maximised before the overload
        is minimised, since a positive worst value proves that the overload is 0."""
        tops = (each.top for each in self._estimates(pools, False))
        return self._incumbent.vector is not None and min(tops) > 0

    def _optimise(
        self, pools: Pools, level: Level, window: range | None, is_optimistic: bool
    ) -> bool:
        """Tell whether the pools are known to hold no day that is better at this level.

        With `is_optimistic`, each estimate is the candidate's proven upper bound, so the master
        problem's bound is an upper bound for the day.
        """
        incumbent = self._incumbent
        for number in range(self._effort.rounds):
            if self._control.should_stop():
                break
            if (
                self._reaches(level, incumbent.bounds.get(level, math.inf))
                and not incumbent.failures
            ):
                return True
            estimates = self._promising(self._estimates(pools, is_optimistic), level)
            solution, bound = self._best(estimates, level, window)
            if is_optimistic:
                reached = level.of(incumbent.vector) if incumbent.vector else -math.inf
                errors = [region.error for region in pools.regions] or [0.0]
                incumbent.tighten(
                    level, max(bound, reached) + (max if level == WORST else sum)(errors)
                )
            if solution is None:
                return incumbent.vector is not None and not incumbent.failures
            enough, plans = self._enough(level, solution), dict(enumerate(solution.plans))
            points = list(self._points(plans).values())
            is_new = self._note(pools, {time: [row] for time, row in solution.rows.items()})
            is_exact = pools.holds_every_plan or pools.as_found
            promised = [
                min(enough, v) - TIE / 2 if is_exact else math.inf for v in solution.time_values
            ]
            selected = {time: point for time, point in enumerate(points) if point}
            is_new |= self._complete(selected, plans, dict(enumerate(promised)), enough)
            is_better = incumbent.update(points)
            if self._control.should_stop():
                break
            short = {
                time: point
                for time, point in enumerate(points)
                if self._falls_short(
                    point, estimates[time], min(enough, solution.time_values[time])
                )
            }
            if pools.holds_every_plan and short:
                self._complete_runners_up(pools, estimates, short, 2**number, enough)
            if all(r.is_linear for r in pools.regions) and self._reaches(level, solution.value):
                return True
            if not (pools.refine(points, short, is_better) or (is_new and solution.rows)):
                break
        return False

    def _estimates(self, pools: Pools, is_optimistic: bool) -> list[Estimates]:
        pairs = zip(pools.candidates, self._subproblems.caches, strict=True)
        made = [estimates_of(each, cache.upper_bound, is_optimistic) for each, cache in pairs]
        return [each.as_found() for each in made] if pools.as_found else made

    def _promising(self, estimates: list[Estimates], level: Level) -> list[Estimates]:
        """Drop each row with which the day is worse than the incumbent, even if every other time
        takes its best."""
        vector = self._incumbent.vector
        if vector is None or vector["failures"]:
            return estimates
        estimates = [each.only(each.failures == 0) for each in estimates]
        if min(tops := [each.top for each in estimates]) == -math.inf:
            return estimates
        if not self._objective.maximises_margin:  # the one main level is at most Σ value
            (total,) = self._objective.main_levels
            least = [total.of(vector) - sum(tops) + top - TIE for top in tops]
        else:
            spare = sum(min(0.0, top) for top in tops) - OVERLOAD.of(vector)
            least = [min(0.0, top) - spare - TIE for top in tops]
            if level not in (FAILURES, OVERLOAD):
                least = [max(each, WORST.of(vector) - TIE / 2) for each in least]
        return [each.only(each.value >= low) for each, low in zip(estimates, least, strict=True)]

    def _best(
        self, estimates: list[Estimates], level: Level, window: range | None
    ) -> tuple[MasterSolution | None, float]:
        objective, vector = self._objective, self._incumbent.vector
        if not all(len(each.rows) for each in estimates):
            return None, -math.inf
        upper_bound, cutoff, floors = optimistic_bound(estimates, level), None, {}
        if vector is not None:
            cutoff = self._cutoff(level, vector)
            earlier = objective.searched_levels[: objective.searched_levels.index(level)]
            floors = {each: each.of(vector) - each.tie / 2 for each in earlier}
        if upper_bound <= (cutoff if cutoff is not None else -math.inf) or (
            vector is None and level == FAILURES
        ):
            return None, upper_bound
        self._control.show("linking the times")
        counts = level.has("changes") or objective.counts_changes
        problem = MasterProblem(
            self._links.counting if counts else self._links, objective, estimates
        )
        solver = MasterSolver(
            problem, objective, self._control, self._effort, self._incumbent.plans
        )
        solution, bound = solver.best(level, floors, cutoff, window)
        return solution, min(bound, upper_bound)

    def _enough(self, level: Level, solution: MasterSolution) -> float:
        """Return the value above which a time adds nothing to the level."""
        vector = self._incumbent.vector
        if not self._objective.maximises_margin:
            return math.inf
        return max(0.0, solution.value if level == WORST else WORST.of(vector) if vector else 0.0)

    def _points(self, plans: Mapping[int, Plan]) -> dict[int, Point | None]:
        answers = self._subproblems.points({time: [plan] for time, plan in plans.items()})
        return {time: point for time, (point,) in answers.items()}

    def _note(self, pools: Pools, rows: Mapping[int, Sequence[int]]) -> bool:
        """Rate these rows of the times' tables, and tell whether any was new."""
        tables = {t: table for t in rows if isinstance(table := pools.candidates[t], Table)}
        new = {t: [row for row in rows[t] if row not in table.rated] for t, table in tables.items()}
        plans = {time: list(map(tables[time].plan, its)) for time, its in new.items()}
        for time, points in self._subproblems.points(plans).items():
            for row, point in zip(new[time], points, strict=True):
                tables[time].note(row, point)
        return any(new.values())

    def _complete(
        self,
        points: Mapping[int, Point],
        plans: Mapping[int, Plan],
        promised: Mapping[int, float],
        enough: float,
    ) -> bool:
        hints = {time: [plans[time], *self._hints(time)] for time in points}
        aims = {time: Aims(enough, promised[time], self._effort.is_thorough) for time in points}
        return self._subproblems.complete({t: [p] for t, p in points.items()}, hints, aims)

    def _complete_runners_up(
        self,
        pools: Pools,
        estimates: Sequence[Estimates],
        short: Collection[int],
        count: int,
        enough: float,
    ) -> None:
        """Where a time fell short of its estimate, solve its next best rows to save rounds."""
        rows, tables = {}, {t: c for t in short if isinstance(c := pools.candidates[t], Table)}
        for time in tables:
            its = estimates[time]
            its = its.only(its.reached < np.minimum(enough, its.value) - TIE)
            rows[time] = its.rows[np.argsort(-its.value, kind="stable")[:count]].tolist()
        self._note(pools, rows)
        due = {t: list(filter(None, map(tables[t].rated.get, its))) for t, its in rows.items()}
        hints = {time: self._hints(time) for time in due}
        aims = dict.fromkeys(due, Aims(enough, math.inf, self._effort.is_thorough))
        self._subproblems.complete(due, hints, aims, until_stopped=True)

    def _hints(self, time: int) -> list[Plan]:
        best = self._subproblems.caches[time].best
        own = [best.outcome.plan] if best and best.outcome else []
        return [*self._incumbent.plans[time : time + 1], *own]

    def _falls_short(self, point: Point | None, estimates: Estimates, expected: float) -> bool:
        if point is None or point.outcome is None:
            return True
        region = estimates.candidate
        if point.outcome.failures > (region.failures if isinstance(region, Region) else 0):
            return True
        # If no contingency lowers the value, a small shortfall can only be the solver's rounding,
        # so the tolerance is wider.
        shortfall = expected - point.outcome.value
        return shortfall > TIE * (1 if point.short else 10 * self._objective.weight)

    def _reaches(self, level: Level, value: float) -> bool:
        vector = self._incumbent.vector
        return vector is not None and self._cutoff(level, vector) >= value

    def _cutoff(self, level: Level, vector: ObjectiveVector) -> float:
        return level.of(vector) + self._objective.least_gain(level, level.of(vector))
