"""The order in which plans are compared under a file with goals or soft rules.

The specification prints this list, and the optimiser follows it.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from fractions import Fraction
from typing import Literal, NamedTuple

from ralim.data.case import INSTANT_KINDS
from ralim.ir import model
from ralim.ir.model import Goal, Rule, RuleSet, Scope, Term, Weighted
from ralim.ir.selectors import EVERY_ACTION

_ONE = Fraction(1)


class Level(NamedTuple):
    goal: Goal
    #: `written` for one of the file's goals. The others are implied.
    origin: Literal["security", "written", "payments", "objective", "tie-break"]


def measure_rule(
    name: str, terms: Iterable[Term], scope: Scope, sense: model.GoalSense = "minimize"
) -> Rule:
    bound = model.Bound(model.Amount(Fraction(0)))
    limit = model.Limit(tuple(terms), "<=" if sense == "minimize" else ">=", bound)
    return Rule(name, limit, replace(scope, cumulative=False), role="measure")


def spending(scope: Scope) -> Scope:
    """Return the scope on every instant: automatons cost money too."""
    return replace(scope, kinds=INSTANT_KINDS)


def _minimised(name: str, *rules: Rule) -> Goal:
    return Goal(name, "minimize", tuple(Weighted(_ONE, rule) for rule in rules))


OVERLOAD = Goal("overload", "minimize", flow_terms=((_ONE, "overload"),))
MNEC_COST = Goal("mnec cost", "minimize", flow_terms=((_ONE, "mnec cost"),))
MARGIN = Goal("margin", "maximize", flow_terms=((_ONE, "margin"),))

_USE = Term(_ONE, "count", EVERY_ACTION)
_CHANGES = measure_rule("changes", [replace(_USE, of="changes")], Scope(("preventive",)))
FEWEST_CHANGES = _minimised("changes", _CHANGES)
FEWEST_AMENDMENTS = _minimised(
    "amendments",
    measure_rule("amendments", [replace(_USE, of="amendments")], Scope(("preventive",))),
)
#: The objective `actions`: the preventive changes, and the uses after a contingency.
FEWEST_ACTIONS = _minimised(
    "actions", _CHANGES, measure_rule("later actions", [_USE], Scope(INSTANT_KINDS[1:]))
)
FEWEST_USES = _minimised("uses", measure_rule("uses", [_USE], spending(Scope())))


def least_cost(rules: RuleSet) -> Goal:
    """Return the objective `cost`, with the file's payments and no penalty for overload."""
    term = Term(_ONE, "cost", EVERY_ACTION, by_hours=rules.options.costs == "hourly")
    own = Weighted(_ONE, measure_rule("cost", [term], spending(Scope())))
    return Goal("cost", "minimize", (own, *rules.priced), cost_factor=_ONE)


class ObjectiveGoal(NamedTuple):
    """One of the optimiser's objectives as a level, with its name in `--objective`."""

    name: str
    goal: Goal
    words: str


def objectives_of(rules: RuleSet) -> list[ObjectiveGoal]:
    return [
        ObjectiveGoal("margin", MARGIN, "the highest worst margin"),
        ObjectiveGoal("cost", least_cost(rules), "the least cost"),
        ObjectiveGoal("actions", FEWEST_ACTIONS, "the fewest actions"),
    ]


def is_plain_cost(goal: Goal, rules: RuleSet) -> bool:
    """Tell whether a goal is the objective `cost`, with nothing added and nothing left out."""
    return goal.has_sum_of(replace(least_cost(rules), flow_terms=goal.flow_terms))


def levels_of(
    rules: RuleSet, objective: Goal | None, overload_penalty: float = 0.0, is_agreed: bool = False
) -> list[Level]:
    """Return the levels, first to last.

    `objective` is `MARGIN`, `FEWEST_ACTIONS` or `least_cost`. With None its level is left out, and
    the list is otherwise that of the first two. `is_agreed` tells that there is an agreed plan.
    """
    fewest = [*[FEWEST_AMENDMENTS] * is_agreed, FEWEST_CHANGES]
    tie_breaks = [Level(goal, "tie-break") for goal in fewest]
    if objective and objective.cost_factor and not rules.goals:
        penalised = replace(
            objective, flow_terms=((Fraction(overload_penalty), "overload"), (_ONE, "mnec cost"))
        )
        return [Level(penalised, "objective"), *tie_breaks]
    levels = []
    if not any(goal.has("overload") for goal in rules.goals):
        levels.append(Level(OVERLOAD, "security"))
    levels += (Level(goal, "written") for goal in rules.goals)
    first_overload = next(n for n, level in enumerate(levels) if level.goal.has("overload"))
    levels.insert(first_overload + 1, Level(MNEC_COST, "security"))
    names_cost = any(goal.cost_factor for goal in rules.goals)
    if rules.priced and not (names_cost or (objective and objective.cost_factor)):
        levels.append(Level(rules.payments, "payments"))
    if objective and not (
        (objective.cost_factor and names_cost)
        or (objective.has("margin") and any(goal.has("margin") for goal in rules.goals))
    ):
        levels.append(Level(objective, "objective"))
    return [*levels, *tie_breaks]
