"""The best plan for one stage: solve, run the load flow, linearise again while that helps."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from ralim.backends.search import Search
from ralim.evaluate import evaluate
from ralim.formulation.build import formulate
from ralim.formulation.symbols import Host
from ralim.ir.model import Options, Rule
from ralim.optimiser.search.availability import Availability
from ralim.optimiser.search.control import Steps
from ralim.optimiser.search.margin_model import MarginModel, Stage
from ralim.optimiser.search.problem import Problem, Score
from ralim.plan import Plan

MAX_LINEARISATIONS = 15
#: A smaller gain, in MW or A, is no improvement.
LEAST_GAIN = 0.005
# How far below zero a margin is asked to be, where flows are linear and where they are not.
_DEPTHS = {True: 0.005, False: 0.2}


class Effort(NamedTuple):
    """It is counted in nodes, so that the same input gives the same plan on every machine."""

    nodes: int
    #: Give up after this many nodes with no better plan.
    patience: int | None = None
    #: Choose the actions on continuous angles, and only then the taps.
    by_choice: bool = False
    #: Work on the bound, and not down towards plans.
    best_first: bool = False

    def on(self, search: Search) -> Search:
        return replace(search, nodes=self.nodes, patience=self.patience, best_first=self.best_first)


class Optimiser:
    """One set of rules on one problem."""

    def __init__(self, problem: Problem, availability: Availability, rules: Sequence[Rule]) -> None:
        self.problem, self.availability, self.rules = problem, availability, rules
        # Whatever the rule file says of the host model, this one has real taps and needs no slack.
        self.formulation = formulate(rules, Options(), Host(crac_rows=True))

    def model(self, stage: Stage, around: Plan, depth: float | None) -> MarginModel:
        """`depth` is how negative a margin has to be to meet a condition. None meets them all."""
        model = MarginModel(self.problem, self.formulation, stage, around)
        if depth is not None and self.availability.conditional:
            model.add_conditions(self.availability, depth)
        return model

    def is_legal(self, plan: Plan) -> bool:
        return not evaluate(self.rules, self.problem.case, plan) and self.availability.is_legal(
            plan
        )

    def refine(self, stage: Stage, effort: Effort, start: Plan | None = None) -> Steps[Plan | None]:
        """The fixed plan with the best moves for the stage, or None if none keeps the rules."""
        around = stage.fixed if start is None else start
        worth = self._worth(stage, around)
        radius = None
        is_linear = all(self.problem.grid.is_linear(state.contingency) for state in stage.judged)
        for _ in range(1 if is_linear else MAX_LINEARISATIONS):
            model = self.model(stage, around, _DEPTHS[is_linear])
            if not model.is_possible:
                return None
            choice = None
            if effort.by_choice:
                choice = (yield effort.on(model.search(real_taps=False, radius=radius))).values
            cutoff = None if worth is None or worth.failed else worth.value + LEAST_GAIN / 10
            found = yield replace(
                effort.on(model.search(radius=radius, choice=choice)), cutoff=cutoff
            )
            if found.values is None:
                break
            plan = model.plan(found.values)
            new = self._worth(stage, plan)
            if new is not None and (worth is None or new.beats(worth)):
                settled = worth is not None and not new.beats(worth, LEAST_GAIN)
                around, worth = plan, new
                if settled:
                    break
            elif plan == around or (radius := model.distance(found.values) / 2) < 1e-4:
                break
        return None if worth is None else around

    def _worth(self, stage: Stage, plan: Plan) -> Score | None:
        """The score less the penalty on moves, or None if the plan breaks a rule."""
        problem = self.problem
        if evaluate(self.rules, problem.case, plan, [*stage.decided, *stage.judged]):
            return None
        if self.availability.conditional and not self.availability.is_legal(plan):
            return None
        score = problem.score(plan, stage.judged)
        return score._replace(mnec_cost=score.mnec_cost + problem.move_penalty(plan, stage.decided))
