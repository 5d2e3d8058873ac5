"""A solve under goals: the ordinary search gives first plans, and `goals/` goes on from them."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import takewhile

import numpy as np

from ralim.data.day import DayPlan
from ralim.ir import levels as implied
from ralim.ir.levels import Level, is_plain_cost, levels_of
from ralim.ir.model import Goal, RuleSet
from ralim.optimiser.engines.engine import Engine, NoPlan
from ralim.optimiser.goals.search import GoalSearch
from ralim.optimiser.problem.goal_values import flow_terms
from ralim.optimiser.problem.objective import BY_MARGIN, OVERLOAD, WORST, Objective, objective_for
from ralim.optimiser.result.conclusion import Predicted, Values
from ralim.optimiser.runtime.control import Control


def search_by_goals(
    engine: Engine,
    rules: RuleSet,
    starts: Sequence[DayPlan],
    control: Control,
    agreed: DayPlan | None = None,
) -> Predicted | NoPlan:
    """An agreed plan is a start only if the rules ask about amendments.

    Otherwise the search first goes as it would with none. So the same forecast leads to the agreed
    plan again, and not further, even where nothing is proven.
    """
    objective = _as_goal(engine.objective, rules)
    levels = levels_of(rules, objective, engine.objective.weight, agreed is not None)
    if agreed and any(rule.reads_agreed_plan for rule in rules.counted):
        starts = [agreed, *starts]
    search = GoalSearch(engine.ground(rules), rules, levels, control)
    for plan in starts:
        search.offer(plan)
    with control.without_spare_time():
        first = _offer_first_plans(search, engine, rules, levels, starts)
    if (best := search.run(agreed)) is None:
        return first if isinstance(first, NoPlan) else NoPlan(None)
    plan, attained = best
    return Predicted(plan, engine.objective, Values([], {}), {}, tuple(attained))


def _offer_first_plans(
    search: GoalSearch,
    engine: Engine,
    rules: RuleSet,
    levels: Sequence[Level],
    starts: Sequence[DayPlan],
) -> Predicted | NoPlan:
    """Run the ordinary search for as many of the first levels as it can serve.

    Once the grid is known to be secure, it takes the first soft rules as hard ones, and the next
    level as its objective.
    """
    leading = list(takewhile(_is_at_best_if_kept, levels))
    soft = dict.fromkeys(rule for level in leading for _, rule in level.goal.tallies)
    objective = _serving(levels[len(leading)].goal, engine, rules)

    def run(under: RuleSet, aim: Objective | None) -> tuple[Predicted | NoPlan, float]:
        """Return the search's result, and its overload."""
        found = engine.search_for(under, [*starts, *search.best_so_far()], aim)
        if isinstance(found, NoPlan) or (examined := search.offer(found.plan)) is None:
            return found, math.inf
        if under is rules and found.objective == BY_MARGIN:
            _note_least_overload(search, found, levels, engine.has_mnecs)
        return found, flow_terms(examined.margins, 0.0)["overload"]

    if soft or objective is None:
        found, overload = run(rules, None)
        if overload or not (soft or objective):
            return found
    hardened = (replace(rule, role="hard") for rule in soft)
    found, overload = run(
        replace(rules, rules=(*rules.rules, *hardened)) if soft else rules, objective
    )
    # Its bound has the penalties in it, which are the same for all plans at these floors.
    has_penalties = any(each.goal.has("overload") for each in levels[: len(leading) + 1])
    if isinstance(found, Predicted) and found.objective == objective and has_penalties:
        bound = found.bounds[objective.main_levels[-1]]
        lost = overload if objective.maximises_margin and not engine.has_mnecs else 0.0
        search.proofs.add(
            [-lost if level.goal.has("overload") else 0.0 for level in leading],
            float(np.floor(bound + 0.05)) if objective.counts_uses else bound,
        )
    # A price on overload is no ban on it.
    if overload and leading and not soft and objective and objective.is_money:
        run(rules, None)
    return found


def _note_least_overload(
    search: GoalSearch, found: Predicted, levels: Sequence[Level], has_mnecs: bool
) -> None:
    """A search for the margin bounds the overload too, unless MNECs have a part in its value."""
    for number, level in enumerate(levels):
        if level.goal.flow_terms == implied.OVERLOAD.flow_terms and not has_mnecs:
            bound = found.bounds[OVERLOAD if OVERLOAD in found.bounds else WORST]
            search.proofs.add([-math.inf] * number, bound)


def _is_at_best_if_kept(level: Level) -> bool:
    """Tell whether a level is at its best in a secure plan that keeps every soft rule."""
    is_soft = all(rule.role == "soft" for _, rule in level.goal.tallies)
    return is_soft and not level.goal.has("margin")


def _as_goal(objective: Objective, rules: RuleSet) -> Goal:
    if objective.maximises_margin:
        return implied.MARGIN
    return implied.least_cost(rules) if objective.is_money else implied.FEWEST_ACTIONS


def _serving(goal: Goal, engine: Engine, rules: RuleSet) -> Objective | None:
    """Return the objective of the ordinary search that is this goal without its payments."""
    if goal.has("margin"):
        return BY_MARGIN
    if goal == implied.FEWEST_ACTIONS:
        return engine.objective
    return objective_for("cost", engine.parameters) if is_plain_cost(goal, rules) else None
