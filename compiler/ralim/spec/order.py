"""The numbered levels of a file, for whichever objective a run is given."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

from ralim.ir.levels import Level, levels_of, objectives_of
from ralim.ir.model import Goal, Rule, RuleSet
from ralim.spec import goal_words
from ralim.spec.text import listed

#: It starts the name of each measure that is in no goal of the rule file.
IMPLIED = "implied "
_TITLES = {"mnec cost": "MNEC penalty", "changes": "Fewest changes"}
_ACTIONS = (
    "the number of changes in the preventive state, plus the number of actions used after "
    "contingencies, added up over all times"
)
_CHANGE = (
    "An action makes a change where it is used at that time or the one before, and its position "
    "differs between the two. At the first time, each use is a change."
)
_AMENDMENTS = "If a plan is already agreed, seek the fewest amendments before this."
_AT_ONCE = (
    "Under the objective “cost”, this is no level of its own, and is weighed against money at "
    "level {}."
)


class Rank(NamedTuple):
    """One place in the order."""

    number: int
    name: str
    reading: str
    remarks: tuple[str, ...]
    #: Its goal, by the objective under which it holds. The key is empty if it holds under all.
    goals: dict[str, Goal]
    #: The rule file's own goal, if it is one.
    written: Goal | None = None


def ranks_of(rules: RuleSet) -> list[Rank]:
    if not rules.has_preferences:
        return []
    objectives = {each.name: each.goal for each in objectives_of(rules)}
    # The penalty's rate is the parameter file's, so it is printed as a symbol.
    orders = {name: levels_of(rules, goal, overload_penalty=1) for name, goal in objectives.items()}
    of_objective = {
        name: _implied(level.goal)
        for name, order in orders.items()
        for level in order
        if level.origin == "objective"
    }
    levels = orders["actions"]  # no goal can name this objective, so its order has every level
    last = 1 + [level.origin for level in levels].index("objective")
    ranks = []
    for number, level in enumerate(levels, 1):
        goal = level.goal
        if level.origin == "objective":
            named = [name for name in objectives if name not in of_objective]
            reading, remarks = _objective(of_objective, named), tuple(_choices(of_objective))
            ranks.append(Rank(number, "Objective of the run", reading, remarks, of_objective))
            continue
        notes = [*_risks(level, levels[number:])]
        notes += [_AT_ONCE.format(last)] * (level not in orders["cost"])
        reading, remarks = " ".join([goal_words.aim(goal), *notes]), tuple(goal_words.remarks(goal))
        if level.origin == "written":
            ranks.append(Rank(number, goal.name, reading, remarks, {"": goal}, goal))
        else:
            remarks = (_CHANGE, _AMENDMENTS) if goal.name == "changes" else remarks
            name = _TITLES.get(goal.name, goal.name.capitalize())
            ranks.append(Rank(number, name, reading, remarks, {"": _implied(goal)}))
    return ranks


def tallies_of(ranks: list[Rank]) -> tuple[Rule, ...]:
    goals = (goal for rank in ranks for goal in rank.goals.values())
    return tuple(dict.fromkeys(rule for goal in goals for _, rule in goal.tallies))


def _implied(goal: Goal) -> Goal:
    """Give its measures names that no rule can have, since a label has no space."""
    return goal.with_rules(
        lambda rule: replace(rule, name=IMPLIED + rule.name) if rule.role == "measure" else rule
    )


def _risks(level: Level, later: list[Level]) -> Iterator[str]:
    if any(each.goal.has("overload") for each in later) and not level.goal.has("margin"):
        yield "This comes before the overload, so a plan may leave the grid overloaded to serve it."


def _objective(goals: dict[str, Goal], named: list[str]) -> str:
    words = {each.name: each.words for each in objectives_of(RuleSet())}
    choices = listed((f"{words[name]} if it is “{name}”" for name in goals), "or")
    reading = (
        "The objective is not in these rules, and is chosen when a plan is computed. "
        f"Seek {choices}."
    )
    if named:
        chosen = listed((f"“{name}”" for name in named), "or")
        reading += f" If it is {chosen}, this level is left out, since an earlier one seeks that."
    return reading


def _choices(goals: dict[str, Goal]) -> Iterator[str]:
    yield "The objective is “margin”, unless the run or its parameter file chooses another."
    for name, goal in goals.items():
        value = _ACTIONS if name == "actions" else goal_words.value_of(goal)
        if goal.tallies and goal.needs_flows:
            value = goal_words.value_of(replace(goal, flow_terms=()))
            value += "; plus the overload, at the parameter file's price; plus the MNEC penalty"
        yield f"Under “{name}”, {goal_words.VERBS[goal.sense]} {value}."
