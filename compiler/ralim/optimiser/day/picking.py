"""Solving the day's MILP for one goal."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ralim.backends.search import Found, Search
from ralim.backends.solvers import search
from ralim.milp import Floats, Milp
from ralim.optimiser.day.choices import Choice
from ralim.optimiser.day.effort import DayEffort
from ralim.optimiser.day.model import DayModel
from ralim.optimiser.day.worth import TIE, Goal, Goals
from ralim.optimiser.runtime.control import Control
from ralim.plan import Plan

_Floors = Sequence[tuple[Floats, float]]

_MOST_ROW_ROUNDS = 12
# What a goal may lose while a later one is sought in a linear program.
_LP_SLACK = 1e-6


class Pick(NamedTuple):
    """A choice for each time, with the moves and the value that the MILP gives it."""

    choices: list[Choice]
    plans: list[Plan]
    promises: list[float]
    #: Of the goal that was sought.
    value: float


class Picker:
    def __init__(self, model: DayModel, goals: Goals, control: Control, effort: DayEffort) -> None:
        self._model, self._goals, self._control, self._effort = model, goals, control, effort

    def best(
        self, goal: Goal, floors: dict[Goal, float], cutoff: float | None
    ) -> tuple[Pick | None, float]:
        """Return the best pick above the cutoff that is found, and a bound on the goal."""
        model, objective = self._model, self._model.goal(goal)
        held = [(model.goal(earlier), floor) for earlier, floor in floors.items()]
        if model.has_regions:
            self._linear(objective, held)
        found, bound = Found(None, -math.inf, math.inf, False), math.inf
        for _ in range(_MOST_ROW_ROUNDS):
            found = self._solve(model.milp(held), objective, cutoff)
            bound = min(bound, found.bound)
            if found.values is None or not model.take_in_exceeded_rows(found.values):
                break
        if (values := found.values) is None:
            return None, bound
        if model.has_regions:
            values = self._polished(values)
        pick = Pick(model.choices(values), model.plans(values), model.promises(values), 0.0)
        return pick._replace(value=found.objective), bound

    def _polished(self, solution: Floats) -> Floats:
        """Keep the integers, and return the set-points that are best by all the goals in turn.

        They are exact, aim a little beyond each threshold, and move no further than they must.
        """
        model, goals = self._model, self._goals
        objectives = [model.goal(goal) for goal in (*goals.main, *goals.tie_breaks[:-1])]
        if goals.objective.has_spending:
            objectives[-1] -= model.penalty()
        else:
            objectives.append(-model.penalty())
        for aims in (True, False):
            values, held = None, list[tuple[Floats, float]]()
            for objective in objectives:
                if (better := self._linear(objective, held, solution, aims)) is None:
                    break
                values = better
                held.append((objective, float(objective @ values) - _LP_SLACK))
            if values is not None:
                return values
        return solution

    def _linear(
        self, objective: Floats, held: _Floors, integers: Floats | None = None, aims: bool = False
    ) -> Floats | None:
        """Solve with all flow rows, and with the integers relaxed or as in a solution."""
        while True:
            milp = self._model.milp(held, integers if aims else None)
            if integers is not None:
                lower, upper = (
                    np.where(milp.integer, integers.round(), ends)
                    for ends in (milp.lower, milp.upper)
                )
                milp = replace(milp, lower=lower, upper=upper)
            milp = replace(milp, integer=np.zeros_like(milp.integer))
            values = search(Search(milp, objective, solver=self._control.solver)).values
            if values is None or not self._model.take_in_exceeded_rows(values):
                return values

    def _solve(self, milp: Milp, objective: Floats, cutoff: float | None) -> Found:
        control = self._control
        if control.should_stop():
            return Found(None, -math.inf, math.inf, False)
        problem = Search(
            milp,
            objective,
            cutoff=cutoff,
            nodes=self._effort.nodes,
            seconds=control.seconds_left(),
            gap=TIE / 2,
            is_long=True,
            solver=control.solver,
        )
        return search(problem, control.should_stop)
