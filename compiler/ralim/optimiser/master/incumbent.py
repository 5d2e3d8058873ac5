"""The best day so far, and what is proven about all the others."""

from __future__ import annotations

from collections.abc import Callable, Sequence

from ralim.data.day import Day, DayPlan
from ralim.data.plan import Plan
from ralim.optimiser.master.links import count_changes
from ralim.optimiser.period.candidates import Point, preventive_part
from ralim.optimiser.problem.objective import Level, Objective, ObjectiveVector, Outcome, vector_of


class DayIncumbent:
    """It always holds a legal day or none, so the search can stop at any moment."""

    def __init__(
        self,
        day: Day,
        objective: Objective,
        fault_of: Callable[[DayPlan], str | None],
        show: Callable[[DayIncumbent], None],
    ) -> None:
        """`fault_of` names a rule across times that a day's preventive moves break, if any.
        `show` is called whenever the day or a bound gets better."""
        self._show = show
        self._day, self.objective, self._fault_of = day, objective, fault_of
        self.points: list[Point] = []
        self.outcomes: list[Outcome] = []
        self.vector: ObjectiveVector | None = None
        highest = objective.highest_value(action for case in day.cases for action in case.actions)
        #: For each main level, an upper bound over the days that are as good at earlier levels.
        self.bounds: dict[Level, float] = dict.fromkeys(objective.main_levels, highest)

    @property
    def plans(self) -> list[Plan]:
        return [outcome.plan for outcome in self.outcomes]

    @property
    def failures(self) -> int:
        return sum(outcome.failures for outcome in self.outcomes)

    @property
    def is_secure(self) -> bool:
        return bool(self.vector and self.vector["secure"] and not self.failures)

    @property
    def is_proven(self) -> bool:
        if (vector := self.vector) is None or self.failures:
            return False
        is_optimal = self.objective.is_optimal
        return all(is_optimal(level.of(vector), bound) for level, bound in self.bounds.items())

    def update(self, points: Sequence[Point | None]) -> bool:
        """Keep the day of these points if it is legal and better. Tell whether it was."""
        outcomes = [point.outcome for point in points if point and point.outcome]
        if len(outcomes) < len(points):
            return False
        vector = self.vector_of(outcomes)
        if self.vector and not self.objective.beats(vector, self.vector):
            return False
        if self._fault_of(self._preventive(outcomes)):
            return False
        self.points, self.outcomes, self.vector = list(filter(None, points)), outcomes, vector
        self._show(self)
        return True

    def replace_unless_worse(self, time: int, outcome: Outcome) -> None:
        """Take another plan for a time, unless the day gets worse. The preventive moves stay."""
        outcomes = [outcome if n == time else each for n, each in enumerate(self.outcomes)]
        assert self.vector is not None
        vector = vector_of(outcomes, self.vector["changes"], self.vector["preventive uses"])
        if not self.objective.beats(self.vector, vector):
            self.outcomes, self.vector = outcomes, vector

    def vector_of(self, outcomes: Sequence[Outcome]) -> ObjectiveVector:
        preventive = self._preventive(outcomes)
        uses = sum(map(len, preventive.values()))
        return vector_of(outcomes, count_changes(self._day, preventive), uses)

    def tighten(self, level: Level, bound: float) -> None:
        self.bounds[level] = min(self.bounds[level], bound)
        self._show(self)

    def _preventive(self, outcomes: Sequence[Outcome]) -> DayPlan:
        plans = (preventive_part(outcome.plan) for outcome in outcomes)
        return DayPlan(zip(self._day.times, plans, strict=True))
