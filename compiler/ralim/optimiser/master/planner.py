"""The order of a day's search. Each stage leaves a legal day, so the search can stop after any.

1. The plans to start from.
2. Each time's own best plan, as far as the rules across times allow.
3. If a table or a region can hold every plan of each time, the best day among those, with a bound.
4. Otherwise points are gathered in passes. The worst times are solved alone, their plans are rated
   at every time, and changes are moved to other times. Then all set-points are chosen again.
5. Each time's contingencies are finished.

With a time limit, stages 2 to 5 are repeated with more and more effort.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence

from ralim.data.plan import Plan
from ralim.optimiser.master.decomposition import DecompositionLoop
from ralim.optimiser.master.effort import DayEffort
from ralim.optimiser.master.incumbent import DayIncumbent
from ralim.optimiser.master.links import Links
from ralim.optimiser.master.master_solver import is_small
from ralim.optimiser.master.pools import Cover, FreeSetpoints, Pools
from ralim.optimiser.master.subproblems import TimeSubproblems
from ralim.optimiser.master.variants import variants_of
from ralim.optimiser.period.candidates import Table
from ralim.optimiser.problem.objective import FAILURES, OVERLOAD, TIE, WORST, Level, best_vector
from ralim.optimiser.runtime.control import Control


class DayPlanner:
    def __init__(
        self,
        subproblems: TimeSubproblems,
        links: Links,
        incumbent: DayIncumbent,
        control: Control,
        effort: DayEffort,
        sequential: bool,
        until_secure: bool = False,
    ) -> None:
        self._subproblems, self._links, self._incumbent = subproblems, links, incumbent
        self._control, self._effort, self._objective = control, effort, incumbent.objective
        self._sequential, self._until_secure = sequential, until_secure
        self._caches = subproblems.caches

    def run(self, starts: Sequence[Sequence[Plan]]) -> None:
        """`starts` have a plan for each time. Those that are not legal are passed over."""
        for plans in starts:
            points = self._loop.try_plans(dict(enumerate(plans)))
            self._incumbent.update([points.get(time) for time in self._subproblems.every_time])
        is_complete = self._search()
        self._finish()
        while self._control.has_time_limit and not (is_complete or self._sequential):
            if self._is_done() or self._effort.is_widest:
                break
            self._effort, finished = self._effort.widened(), self._incumbent.points
            is_complete = self._search()
            if self._incumbent.points is not finished:
                self._finish()

    @property
    def _loop(self) -> DecompositionLoop:
        return DecompositionLoop(
            self._subproblems, self._links, self._incumbent, self._control, self._effort
        )

    @property
    def _levels(self) -> Sequence[Level]:
        if self._until_secure:
            return (FAILURES, OVERLOAD) if not self._incumbent.is_secure else ()
        return self._objective.searched_levels

    def _is_done(self) -> bool:
        incumbent = self._incumbent
        is_enough = self._until_secure and incumbent.is_secure
        return is_enough or incumbent.is_proven or self._control.should_stop()

    def _search(self) -> bool:
        """Tell whether more effort would find nothing."""
        cover = None if self._is_done() else self._cover()
        is_enough = cover is not None and self._search_cover(cover)
        if cover is not None and is_enough and is_small(cover.regions, self._effort):
            return self._incumbent.is_proven
        if not is_enough:
            self._gather()
            self._free_setpoints()
        while not (self._links.binds or self._is_done()) and (due := self._limiting_times()):
            self._solve_alone(due[: self._effort.times_alone])
        if not self._until_secure:
            # With prices, each variant would need all its contingencies solved, only to break ties.
            is_settled = is_enough or self._incumbent.is_proven
            self._vary(self._objective.searched_levels, is_settled and self._objective.has_prices)
        return self._incumbent.is_proven

    # The times on their own.

    def _take_best_rows(self) -> None:
        plans = {
            time: table.plan(int(table.bound.argmax()))
            for time, cache in enumerate(self._caches)
            if isinstance(table := cache.cover, Table) and len(table) and cache.best is None
        }
        enough = 0.0 if self._objective.maximises_margin else math.inf
        for time, point in self._loop.try_plans(plans, enough).items():
            self._caches[time].best = point
        self._take_own_plans()

    def _solve_alone(self, times: Iterable[int]) -> None:
        starts = {time: self._incumbent.plans[time : time + 1] for time in times}
        self._subproblems.solve_alone(starts, self._sequential)
        self._take_own_plans()

    def _take_own_plans(self) -> None:
        """Give the times their own best plans, as far as the rules allow, the worst time first."""
        incumbent, bests = self._incumbent, [cache.best for cache in self._caches]
        for level in self._objective.main_levels:
            incumbent.tighten(level, level.of(best_vector([c.upper_bound for c in self._caches])))
        if not incumbent.points:
            incumbent.update(bests)
        elif not incumbent.update([b or p for b, p in zip(bests, incumbent.points, strict=True)]):
            for time in self._worst_first(self._subproblems.every_time):
                if bests[time] not in (None, (points := incumbent.points)[time]):
                    incumbent.update([*points[:time], bests[time], *points[time + 1 :]])

    def _worst_first(self, times: Iterable[int]) -> list[int]:
        outcomes = self._incumbent.outcomes
        return sorted(times, key=lambda time: outcomes[time].value if outcomes else 0.0)

    def _unsolved(self) -> list[int]:
        """Return the times that have not been solved alone, the worst first."""
        return self._worst_first(
            t for t, cache in enumerate(self._caches) if not cache.is_solved_alone
        )

    def _limiting_times(self) -> list[int]:
        return [time for time in self._unsolved() if self._may_gain([time], 0.0)]

    def _may_gain(self, times: Sequence[int], share: float) -> bool:
        """Tell whether these times fall short of their own bounds by more than a share of the
        day's value, in a way that counts."""
        values = [outcome.value for outcome in self._incumbent.outcomes]
        if not values or self._incumbent.failures or self._objective.counts_changes:
            return bool(values)
        worst, has_worst = min(values), self._objective.maximises_margin
        enough = max(0.0, worst + 2 * TIE) if has_worst else math.inf
        gain = sum(max(0.0, min(self._caches[t].upper_bound, enough) - values[t]) for t in times)
        total = sum(min(0.0, value) for value in values)
        return gain > max(TIE, -share * total)

    # Candidates that hold every plan.

    def _cover(self) -> Cover | None:
        subproblems, effort, caches = self._subproblems, self._effort, self._caches
        subproblems.list_settings(effort.settings // len(caches), effort.points // len(caches))
        self._take_best_rows()
        waiting = [time for time, cache in enumerate(caches) if not cache.is_covered]
        due = [time for time in self._unsolved() if time in waiting] if effort.is_thorough else []
        # The worst time alone may prove the day, if its margin is all that counts.
        first = int(self._objective.maximises_margin)
        for times in (due[:first], due[first:]):
            if not self._is_done():
                self._solve_alone(times)
        if self._control.should_stop() or (waiting and self._is_done()):
            return None
        most = max(1, effort.topologies // len(caches))
        subproblems.cover_whole(dict.fromkeys(waiting), most)
        if any(cache.cover is None for cache in caches) or self._control.should_stop():
            return None
        return Cover(subproblems, most)

    def _search_cover(self, cover: Cover) -> bool:
        """Optimise over the cover, and tell whether gathering points would add nothing."""
        before, effort = self._incumbent.points, self._effort
        self._loop.run(cover, self._levels)
        if is_small(cover.regions, effort):
            is_exact = effort.is_thorough or len(cover.regions) == len(cover.candidates)
            return self._incumbent.is_proven or (is_exact and not cover.stuck)
        self._sweep(cover)
        # A kernel holds the moves of the LP relaxation. Only a price on each MW or tap keeps
        # useless moves out of that relaxation, so only then is the kernel search trusted.
        is_guided = self._objective.is_money and self._incumbent.points is not before
        return is_guided and not cover.stuck

    def _sweep(self, pools: Pools) -> None:
        """Search one window of times after another, while the rest keep their actions and taps.
        The windows of each pass lie across those of the last."""
        count, width = len(self._caches), self._effort.window
        for number in range(self._effort.passes):
            before = self._incumbent.points
            for first in range(-(number * (width + 1) // 2 % width), count, width):
                window = range(max(0, first), min(count, first + width))
                if not self._is_done() and self._may_gain(window, self._effort.kernel_gap):
                    self._loop.run(pools, self._levels, window)
            if self._incumbent.points is before and number:
                return

    # Gathering points.

    def _gather(self) -> None:
        """Solve the worst times alone, and let every time choose among all their plans."""
        subproblems, caches = self._subproblems, self._caches
        for number in range(self._effort.passes):
            due = _spread(self._unsolved(), self._effort.times_alone)
            if self._is_done() or (number and not due):
                return
            self._solve_alone(due)
            bests = [cache.best.preventive for cache in caches if cache.best is not None]
            subproblems.points(dict.fromkeys(subproblems.every_time, bests), until_stopped=True)
            self._loop.run(Pools([Table.of(cache.pool) for cache in caches]), self._levels)
            # The first plans are too few to be worth varying. Later that shows which times limit.
            if number:
                self._vary([level for level in self._levels if level.role == "main"])

    def _free_setpoints(self) -> None:
        """Choose the set-points again for the best day's network actions, and vary the result."""
        incumbent, effort = self._incumbent, self._effort
        actions = (action for case in self._links.day.cases for action in case.actions)
        has_only_taps = all(action.taps or not action.is_range for action in actions)
        # On a large grid, the master problem seldom finds better taps than the variants have.
        if has_only_taps and not (effort.is_thorough or effort.widenings):
            return
        for number in range(effort.passes if effort.is_thorough else 1):
            if number:
                self._vary(self._levels)
            if not (before := incumbent.points) or self._is_done():
                return
            pools = FreeSetpoints(self._subproblems, before)
            self._loop.run(pools, self._levels if pools.regions else ())
            if number and incumbent.points is before:
                return

    def _vary(self, levels: Sequence[Level], as_found: bool = False) -> None:
        """With `as_found`, a variant keeps the moves that its time has after the contingencies."""
        incumbent, subproblems = self._incumbent, self._subproblems
        for _ in range(self._effort.rounds):
            if not (before := incumbent.points) or self._control.should_stop():
                return
            variants = variants_of(self._links.day, [point.preventive for point in before])
            found = subproblems.points(dict(enumerate(variants)), until_stopped=True)
            if as_found:
                due = {t: [p for p in its if p and not p.outcome] for t, its in found.items()}
                subproblems.try_hints(due, dict(enumerate(incumbent.plans)))
            tables = [Table.of([point, *found[time]]) for time, point in enumerate(before)]
            self._loop.run(Pools(tables, as_found), levels)
            if incumbent.points == before:
                return

    def _finish(self) -> None:
        incumbent = self._incumbent
        if incumbent.vector is None or self._control.should_stop():
            return
        if self._until_secure and incumbent.is_secure:
            return
        plans = dict(enumerate(incumbent.plans))
        enough = max(0.0, WORST.of(incumbent.vector)) if self._objective.maximises_margin else 0.0
        for time, outcome in self._subproblems.finish(plans, enough).items():
            if outcome is not None:
                incumbent.replace_unless_worse(time, outcome)


def _spread(times: Sequence[int], count: int) -> list[int]:
    """Return the first few times. One near an earlier one waits, as its plan is much alike."""
    apart: list[int] = []
    for time in times:
        apart += [time] * all(abs(time - other) > 2 for other in apart)
    return list(dict.fromkeys([*apart, *times]))[:count]
