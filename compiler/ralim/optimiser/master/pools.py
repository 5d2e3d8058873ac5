"""The candidate pools of the master problem, and how each is refined after a shortfall."""

from __future__ import annotations

from collections.abc import Sequence

from ralim.data.plan import Plan
from ralim.optimiser.master.subproblems import TimeSubproblems
from ralim.optimiser.period.candidates import Candidate, Point, Region, Table

#: By time, the selected point whose value is below its estimate. None where it is not legal.
Shortfalls = dict[int, Point | None]

# At most this many of the contingencies that fall short join a time's region at once.
_JOINING = 2
_LEAST_RADIUS = 1e-3
# The rounds of linearising flows anew, or of taking in contingencies.
_MOST_STEPS = 8


class Pools:
    """A fixed candidate for each time. Only the estimates of a table's rows change."""

    #: Whether every plan of the day is in the candidates, so that the master gives a bound.
    holds_every_plan = False

    def __init__(self, candidates: Sequence[Candidate], as_found: bool = False) -> None:
        """With `as_found` a point counts with the outcome that it has, and no better is sought."""
        self.candidates, self.as_found = list(candidates), as_found

    @property
    def regions(self) -> list[Region]:
        return [each for each in self.candidates if isinstance(each, Region)]

    def refine(self, points: Sequence[Point | None], short: Shortfalls, is_better: bool) -> bool:
        """Tell whether the candidates have changed. `is_better`: the points are the incumbent."""
        return False


class Cover(Pools):
    """Candidates that hold every plan of every time. A contingency that leaves a region short of
    its estimate joins the region."""

    holds_every_plan = True

    def __init__(self, subproblems: TimeSubproblems, most_topologies: int) -> None:
        super().__init__([cache.cover for cache in subproblems.caches if cache.cover is not None])
        self._subproblems, self._most = subproblems, most_topologies
        #: The times whose region fell short, and cannot be made exact.
        self.stuck: set[int] = set()

    def refine(self, points: Sequence[Point | None], short: Shortfalls, is_better: bool) -> bool:
        regions = {t: c for t in short if isinstance(c := self.candidates[t], Region)}
        due = {
            time: (*region.active, *new[:_JOINING])
            for time, region in regions.items()
            if time not in self.stuck and (new := _missing(short[time], region.active))
        }
        wider = self._subproblems.cover_whole(due, self._most)
        for time, candidate in wider.items():
            self.candidates[time] = candidate
        self.stuck |= regions.keys() - wider.keys()
        return bool(wider)


class FreeSetpoints(Pools):
    """One region for each time: given network actions, with their set-points open.

    A contingency that falls short joins the region, with its present network actions.
    Where flows are not linear, they are linearised again around each better day, and a step that
    gains nothing halves the trust region.
    """

    def __init__(self, subproblems: TimeSubproblems, around: Sequence[Point]) -> None:
        super().__init__([Table.of([point]) for point in around])
        self._subproblems = subproblems
        self._around = [(point.outcome or point.early).plan for point in around]
        self._active = [point.short[:_JOINING] for point in around]
        self._radius: float | None = None
        self._steps = 0
        self._renew(subproblems.every_time)

    def refine(self, points: Sequence[Point | None], short: Shortfalls, is_better: bool) -> bool:
        if (steps := self._steps + 1) > _MOST_STEPS:
            return False
        nonlinear = [
            t for t, c in enumerate(self.candidates) if isinstance(c, Region) and not c.is_linear
        ]
        joined = []
        for time, point in short.items():
            if point and point.outcome and (new := _missing(point, self._active[time])):
                self._active[time] += new[:_JOINING]
                joined.append(time)
        for time in [*nonlinear, *joined] if is_better else joined:
            if (point := points[time]) and point.outcome:
                self._around[time] = self._moved(time, point.outcome.plan, is_better)
        if not (is_better or joined):
            self._radius = (self._radius or 0.5) / 2
            nonlinear = nonlinear if self._radius > _LEAST_RADIUS else []
        due = sorted({*nonlinear, *joined})
        self._steps = steps if due else self._steps
        self._renew(due)
        return bool(due)

    def _moved(self, time: int, plan: Plan, is_better: bool) -> Plan:
        """Return the plan to linearise around. Of a worse plan, only the later moves are taken."""
        if is_better:
            return plan
        earlier = [move for move in self._around[time] if move.state.contingency is None]
        return Plan([*earlier, *(move for move in plan if move.state.contingency is not None)])

    def _renew(self, times: Sequence[int]) -> None:
        plans = {time: self._around[time] for time in times}
        for time, new in self._subproblems.around(plans, self._active, self._radius).items():
            self.candidates[time] = new


def _missing(point: Point | None, active: tuple[str, ...]) -> tuple[str, ...]:
    return tuple(c for c in point.short if c not in active) if point else ()
