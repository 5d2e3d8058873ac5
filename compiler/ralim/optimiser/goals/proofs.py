"""What is proven of each level: upper bounds on its merit, each under the floors of its time."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from ralim.data.day import Day
from ralim.ir.model import Goal
from ralim.optimiser.problem.goal_values import plain_bound, tie_of


class _Proof(NamedTuple):
    """No plan that keeps these floors at the earlier levels has a higher merit."""

    floors: Sequence[float]
    bound: float


class Proofs:
    """Each method is about the level that comes after those whose floors it gets."""

    def __init__(self, goals: Sequence[Goal], day: Day) -> None:
        self._goals, self._plain = goals, [plain_bound(goal, day) for goal in goals]
        self._by_level: list[list[_Proof]] = [[] for _ in goals]

    def add(self, floors: Sequence[float], bound: float) -> None:
        self._by_level[len(floors)].append(_Proof(floors, bound))

    def bound(self, floors: Sequence[float]) -> float:
        return min([self._plain[len(floors)], *self._bounds(floors)])

    def has_searched(self, floors: Sequence[float]) -> bool:
        """Tell whether some search has covered all these plans, whether or not it got a bound."""
        return bool(self._bounds(floors))

    def _bounds(self, floors: Sequence[float]) -> list[float]:
        return [
            proof.bound
            for proof in self._by_level[len(floors)]
            if all(
                now >= then - tie_of(goal, now)
                for goal, then, now in zip(self._goals, proof.floors, floors, strict=False)
            )
        ]
