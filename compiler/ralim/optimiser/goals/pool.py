"""The legal plans that the search by goals has examined, and which of them is the best."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import NamedTuple

from ralim.data.case import State
from ralim.data.day import Day, DayPlan
from ralim.data.plan import Move
from ralim.evaluate import Tallies
from ralim.ir.model import Goal
from ralim.optimiser.goals.ground import Ask
from ralim.optimiser.period.topology_flows import Scores, TopologyFlows
from ralim.optimiser.problem.goal_values import flow_terms, merit_of, tie_of


class Examined(NamedTuple):
    """A legal plan with its automatons, by the flows that the search goes by."""

    plan: DayPlan
    #: Each time's worst margin, and its states whose load flow fails.
    margins: list[float]
    failing: list[frozenset[State]]
    #: One for each level. More is better.
    merits: list[float]


class Standing(NamedTuple):
    """The best plan by some levels."""

    best: Examined
    #: For each of those levels, its best merit, and the least that later levels have to keep.
    reached: list[float]
    floors: list[float]


class Pool:
    def __init__(
        self, day: Day, goals: Sequence[Goal], ask: Ask, is_legal: Callable[[DayPlan], bool]
    ) -> None:
        """`is_legal` checks what links the times. Each time checks all else."""
        self._day, self._goals, self._ask, self._is_legal = day, goals, ask, is_legal
        self._scores: dict[tuple[int, frozenset[Move]], Scores] = {}
        self._plans: list[Examined] = []

    def __bool__(self) -> bool:
        return bool(self._plans)

    def scores(self, plan: DayPlan) -> list[Scores]:
        plans = [plan.at(time) for time in self._day.times]
        keys = [(time, frozenset(its)) for time, its in enumerate(plans)]
        calls = {
            time: partial(TopologyFlows.scores, plan=plans[time])
            for time, key in enumerate(keys)
            if key not in self._scores
        }
        for time, scores in self._ask("flows of a plan", calls, must_finish=True).items():
            self._scores[keys[time]] = self._scores[time, frozenset(scores.plan)] = scores
        return [self._scores[key] for key in keys]

    def examine(self, plan: DayPlan) -> Examined | None:
        """Add the plan with all that follows from its choices, and return it. None if illegal."""
        day, by_time = self._day, self.scores(plan)
        if any(None in each.by_perimeter.values() for each in by_time):
            return None
        plan = DayPlan(zip(day.times, (each.plan for each in by_time), strict=True))
        if not self._is_legal(plan):
            return None
        scores = [[s for s in each.by_perimeter.values() if s] for each in by_time]
        margins = [min(score.margin for score in its) for its in scores]
        terms = flow_terms(margins, sum(score.mnec_cost for its in scores for score in its))
        tallies = Tallies(day.unwrapped, day.unwrap(plan), terms)
        examined = Examined(
            plan,
            margins,
            [frozenset(state for score in its for state in score.failed) for its in scores],
            [merit_of(goal, tallies) for goal in self._goals],
        )
        self._plans.append(examined)
        return examined

    def standing(self, count: int) -> Standing:
        """Return the best plan by the first levels. The later ones break its ties."""
        fewest = min(map(_failures, self._plans))
        plans = [plan for plan in self._plans if _failures(plan) == fewest]
        reached, floors = [], []
        for level, goal in enumerate(self._goals):
            reached.append(best := max(plan.merits[level] for plan in plans))
            # The search for a level starts from a plan that has its best merit.
            floors.append(best - (0.0 if level == count - 1 else goal.allowance(best)))
            plans = _reaching(plans, level, floors[-1] - tie_of(goal, floors[-1]))
        if count:
            floors[count - 1] -= self._goals[count - 1].allowance(reached[count - 1])
        return Standing(plans[0], reached[:count], floors[:count])


def _failures(plan: Examined) -> int:
    return sum(map(len, plan.failing))


def _reaching(plans: Iterable[Examined], level: int, least: float) -> list[Examined]:
    return [plan for plan in plans if plan.merits[level] >= least]
