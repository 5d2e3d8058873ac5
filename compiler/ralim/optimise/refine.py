"""The best plan for one stage: solve, run the load flow, linearise again while that helps."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from ralim.evaluate import evaluate
from ralim.formulation.build import formulate
from ralim.formulation.symbols import Host
from ralim.ir.model import Options, Rule
from ralim.optimise.availability import Availability
from ralim.optimise.control import Steps
from ralim.optimise.margin_model import MarginModel, Stage
from ralim.optimise.problem import Problem, Score
from ralim.plan import Plan

MAX_LINEARISATIONS = 15
#: A smaller gain, in MW or A, is no improvement.
LEAST_GAIN = 0.005


class Optimiser:
    """One set of rules on one problem."""

    def __init__(self, problem: Problem, availability: Availability, rules: Sequence[Rule]) -> None:
        self.problem, self.availability, self.rules = problem, availability, rules
        # Whatever the rule file says of the host model, this one has real taps and needs no slack.
        self.formulation = formulate(rules, Options(), Host(crac_rows=True))

    def model(self, stage: Stage, around: Plan, exact_there: bool = True) -> MarginModel:
        return MarginModel(self.problem, self.formulation, stage, around, exact_there)

    def is_legal(self, plan: Plan) -> bool:
        return not evaluate(self.rules, self.problem.case, plan) and self.availability.is_legal(
            plan
        )

    def refine(
        self, stage: Stage, nodes: int, start: Plan | None = None, by_choice: bool = False
    ) -> Steps[Plan | None]:
        """The fixed plan with the best moves for the stage, or None if none keeps the rules.

        With `by_choice`, the actions are chosen on continuous angles, and only then the taps.
        """
        around = stage.fixed if start is None else start
        worth = self._worth(stage, around)
        radius = None
        for _ in range(1 if self.problem.grid.is_linear else MAX_LINEARISATIONS):
            model = self.model(stage, around)
            if not model.is_possible:
                return None
            choice = None
            if by_choice:
                choice = (
                    yield replace(model.search(real_taps=False, radius=radius), nodes=nodes)
                ).values
            cutoff = None if worth is None or worth.failed else worth.value + LEAST_GAIN / 10
            found = yield replace(
                model.search(radius=radius, choice=choice), nodes=nodes, cutoff=cutoff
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
        score = problem.score(plan, stage.judged)
        return score._replace(mnec_cost=score.mnec_cost + problem.move_penalty(plan, stage.decided))
