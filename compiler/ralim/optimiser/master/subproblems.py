"""The subproblems of a day, one for each time, and the cache of their answers.

An answer depends on the time's own rules and on the objective, never on the rules across times, so
it serves every later solve that differs only in the rules across times. An answer that a stop has
cut short is dropped, or cached as unfinished.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, Concatenate, ParamSpec, TypeVar

from ralim.data.plan import Move, Plan
from ralim.optimiser.period.candidates import Candidate, Point, Region, Table, preventive_part
from ralim.optimiser.period.open_time import OpenTime, Question
from ralim.optimiser.period.time_search import Aims, TimeSearch
from ralim.optimiser.period.times import Call, Times
from ralim.optimiser.problem.objective import Outcome
from ralim.optimiser.runtime.control import Control
from ralim.optimiser.runtime.scheduler import Task, until
from ralim.optimiser.search.planner import Strategy

T = TypeVar("T")
P = ParamSpec("P")
_Asked = Callable[[OpenTime], Task[T]]


@dataclass
class TimeCache:
    """What is known of one time under one question."""

    #: By the preventive moves that were asked for. None where those are not legal.
    points: dict[frozenset[Move], Point | None] = field(default_factory=dict)
    #: A candidate that holds every plan, and whether a region could do no better than it.
    cover: Candidate | None = None
    is_covered: bool = False
    #: The time has too many settings for a table of this size.
    more_settings_than: int = 0
    #: The time's best plan as if there were no other times, and a bound on every plan's value.
    best: Point | None = None
    upper_bound: float = math.inf
    is_solved_alone: bool = False

    @property
    def pool(self) -> list[Point]:
        return list(dict.fromkeys(filter(None, self.points.values())))

    def known(self, point: Point) -> Point:
        """Return the cached point with the same preventive moves. A new point is cached first."""
        return self.points.setdefault(frozenset(point.preventive), point) or point


class TimeSubproblems:
    """Each method takes and returns a mapping whose keys are the numbers of the times to ask."""

    def __init__(
        self,
        times: Times,
        control: Control,
        questions: Sequence[Question],
        caches: Sequence[TimeCache],
    ) -> None:
        self._times, self._control, self._questions = times, control, questions
        self.caches, self.every_time = caches, range(len(questions))

    def points(
        self, plans: Mapping[int, Sequence[Plan]], until_stopped: bool = False
    ) -> dict[int, list[Point | None]]:
        """Return the point of each plan's preventive moves, or None if they are not legal.

        With `until_stopped`, a plan that a stop leaves unrated gives None too.
        """
        keys = {t: [frozenset(preventive_part(plan)) for plan in its] for t, its in plans.items()}
        new = {
            t: {key: plan for key, plan in zip(its, plans[t], strict=True) if self._is_new(t, key)}
            for t, its in keys.items()
        }
        calls = {
            t: self._call(t, TimeSearch.points, list(its.values())) for t, its in new.items() if its
        }
        ask = self._ask_until_stopped if until_stopped else self._ask
        for time, points in ask("rating plans at the times", calls).items():
            cache = self.caches[time]
            for key, point in zip(new[time], points, strict=True):
                cache.points[key] = point and cache.known(point)
        return {t: list(map(self.caches[t].points.get, its)) for t, its in keys.items()}

    def complete(
        self,
        points: Mapping[int, Sequence[Point]],
        hints: Mapping[int, Sequence[Plan]],
        aims: Mapping[int, Aims],
        until_stopped: bool = False,
    ) -> bool:
        """Solve the contingencies of those points that need it, and tell whether any did."""
        due = {t: [p for p in its if p.needs_work(aims[t].sought)] for t, its in points.items()}
        calls = {
            t: self._call(t, TimeSearch.complete, its, hints.get(t, ()), aims[t])
            for t, its in due.items()
            if its
        }
        ask = self._ask_until_stopped if until_stopped else self._ask
        for time, done in ask("contingencies of the times", calls).items():
            for point, completed in zip(due[time], done, strict=True):
                vars(point).update(vars(completed))
        return bool(calls)

    def try_hints(self, points: Mapping[int, Sequence[Point]], plans: Mapping[int, Plan]) -> None:
        """Give each point the contingencies' moves of its time's plan, if that is better."""
        aims = dict.fromkeys(points, Aims(math.inf, None, False))
        self.complete(points, {time: [plans[time]] for time in points}, aims)

    def solve_alone(self, starts: Mapping[int, Sequence[Plan]], sequential: bool) -> None:
        strategy = Strategy(sequential, value_only=not sequential)
        calls = {t: self._call(t, TimeSearch.alone, strategy, its) for t, its in starts.items()}
        # A plan that a stop has cut short is still the best that is known.
        answers = self._times.ask(
            "each time alone",
            {t: partial(_answer, c) for t, c in calls.items()},
            until_stopped=True,
        )
        for time, (best, upper_bound) in answers.items():
            cache = self.caches[time]
            cache.upper_bound = min(cache.upper_bound, upper_bound)
            cache.is_solved_alone = not self._control.should_stop()
            if best is not None:
                cache.best = known = cache.known(best)
                if best.outcome and best.outcome.beats(known.outcome):
                    known.outcome = best.outcome

    def list_settings(self, most: int, one_by_one: int) -> None:
        """Give a table to each time that has few enough settings."""
        calls = {
            time: self._call(time, TimeSearch.listing, most, one_by_one)
            for time, cache in enumerate(self.caches)
            if cache.cover is None and cache.more_settings_than < most
        }
        listings = self._ask_until_stopped("listing the times' choices", calls)
        for time, cache in enumerate(self.caches):
            if listing := listings.get(time):
                table, cache.is_covered = listing
                cache.cover = table
                table.rated = {row: p and cache.known(p) for row, p in table.rated.items()}
                cache.upper_bound = min(cache.upper_bound, table.bound.max(initial=-math.inf))
            elif time in calls and not self._control.should_stop():
                cache.more_settings_than = most

    def cover_whole(
        self, active: Mapping[int, tuple[str, ...] | None], most: int
    ) -> dict[int, Candidate]:
        """Give these times regions that hold every plan, with these contingencies active. Return
        those that have `most` topologies or fewer."""
        # A time that was not solved alone gets a bound from its region's own MILP.
        tops = [each.upper_bound if each.is_solved_alone else math.inf for each in self.caches]
        calls = {
            t: self._call(t, TimeSearch.whole, its, most, tops[t]) for t, its in active.items()
        }
        answers = self._ask_until_stopped("listing the times' choices", calls)
        covers = {time: cover for time, cover in answers.items() if cover is not None}
        for time, cover in covers.items():
            (cache := self.caches[time]).cover, cache.is_covered = cover, True
            if isinstance(cover, Region):
                cache.upper_bound = min(cache.upper_bound, cover.upper_bound + cover.error)
        return covers

    def around(
        self, plans: Mapping[int, Plan], active: Sequence[tuple[str, ...]], radius: float | None
    ) -> dict[int, Candidate]:
        calls = {
            t: self._call(t, TimeSearch.around, plan, active[t], radius)
            for t, plan in plans.items()
        }
        return {
            t: Table.of([self.caches[t].known(its)]) if isinstance(its, Point) else its
            for t, its in self._ask_until_stopped("set-points of the times", calls).items()
            if its is not None
        }

    def finish(self, plans: Mapping[int, Plan], enough: float) -> dict[int, Outcome | None]:
        calls = {t: self._call(t, TimeSearch.finish, plan, enough) for t, plan in plans.items()}
        with_grace: dict[int, Call[Outcome | None]] = {
            time: partial(_answer_in_grace, its) for time, its in calls.items()
        }
        return self._times.ask("finishing the times", with_grace, until_stopped=True)

    def _ask(self, what: str, asked: Mapping[int, _Asked[T]]) -> dict[int, T]:
        return self._times.ask(what, {time: partial(_answer, its) for time, its in asked.items()})

    def _ask_until_stopped(self, what: str, asked: Mapping[int, _Asked[T]]) -> dict[int, T]:
        """Return the answers that were complete before the stop."""
        calls = {time: partial(_whole_answer, its) for time, its in asked.items()}
        answers = self._times.ask(what, calls, until_stopped=True)
        return {time: answer for time, answer in answers.items() if answer is not None}

    def _is_new(self, time: int, key: frozenset[Move]) -> bool:
        return key not in self.caches[time].points

    def _call(
        self,
        time: int,
        method: Callable[Concatenate[TimeSearch, P], Task[T]],
        *args: P.args,
        **kwargs: P.kwargs,
    ) -> _Asked[T]:
        return partial(_task, self._questions[time], method, args)


def _task(
    question: Question, method: Callable[..., Task[T]], arguments: tuple[Any, ...], time: OpenTime
) -> Task[T]:
    return method(time.search(question), *arguments)


def _answer(asked: _Asked[T], time: OpenTime) -> T:
    return time.run(asked(time))


def _whole_answer(asked: _Asked[T], time: OpenTime) -> T | None:
    return time.run(until(time.control.should_stop, asked(time)))


def _answer_in_grace(asked: _Asked[T | None], time: OpenTime) -> T | None:
    return time.run(until(time.control.is_overdue, asked(time)))
