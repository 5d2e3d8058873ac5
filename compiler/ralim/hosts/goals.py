"""Goals and payments for a host. Each is a column of its own, which one row ties to its tallies.

So every library and file format takes it as an objective, even where it has a constant part.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from ralim.base.diagnostics import Diagnostic, Span, warning
from ralim.base.python_warnings import warn
from ralim.data.milp import Axis, Block, Labels, Milp
from ralim.data.milp_builder import MilpBuilder, nonzero
from ralim.ir.model import Goal, GoalSense, Rule, RuleSet
from ralim.lower.assemble import Lowered


@dataclass(frozen=True, eq=False)
class HostGoal:
    """One of `handle.goals`."""

    name: str
    sense: GoalSense
    #: In the host's own library. None if the goal needs flows, which only the host has.
    expression: Any
    _goal: Goal = field(repr=False)

    def tolerated(self, best: float) -> float:
        """Return the worst value that later goals may leave this one, by `within` and `up to`."""
        capped = self._goal.capped(float(best))
        return capped - self._goal.sign * self._goal.allowance(capped)


class GoalColumns(NamedTuple):
    """The rules' Milp, with these columns and their rows at its end."""

    milp: Milp
    #: By name, for the goals that need no flows.
    of_goals: dict[str, int]
    of_payments: int | None


def with_goal_columns(rules: RuleSet, lowered: Lowered) -> GoalColumns:
    milp, goals = lowered.milp, [goal for goal in rules.goals if not goal.needs_flows]
    if not (goals or rules.priced):
        return GoalColumns(milp, {}, None)
    builder, names = MilpBuilder(milp), [goal.name for goal in goals]
    of_goals = {goal.name: _add_column(builder, goal, lowered) for goal in goals}
    blocks = [
        Block("goal", name, 1, (Axis("goal", names, np.array([number])),))
        for number, name in enumerate(names)
    ]
    of_payments = None
    if rules.priced:
        of_payments = _add_column(builder, rules.payments, lowered)
        blocks.append(Block("payments", None, 1, ()))
    rows = (replace(block, family=f"{block.family}.value") for block in blocks)
    columns = (replace(block, rule=None) for block in blocks)
    extended = replace(
        builder.extended(),
        rows=Labels((*milp.rows.blocks, *rows)),
        columns=Labels((*milp.columns.blocks, *columns)),
    )
    return GoalColumns(extended, of_goals, of_payments)


def _add_column(builder: MilpBuilder, goal: Goal, lowered: Lowered) -> int:
    """Under `up to`, the column stops at the target, and the tallies may go on beyond it."""
    coefficients, constant = lowered.expression(goal)
    column = builder.column(goal.capped(-math.inf), goal.capped(math.inf))
    beyond = -goal.sign * math.inf if goal.up_to else constant
    builder.add({column: 1.0} | nonzero(-coefficients), *sorted([constant, beyond]))
    return column


def unpursued(
    rules: RuleSet, goals: Sequence[Goal], has_payments: bool, reason: str, help: str
) -> list[Diagnostic]:
    """Warn of what has no effect if a model optimises only these goals, and maybe the payments."""
    left: list[Goal | Rule] = [goal for goal in rules.goals if goal not in goals]
    if not (has_payments or any(goal.cost_factor for goal in goals)):
        left += (rule for _, rule in rules.priced)

    def about(what: str, at: Span | None) -> Diagnostic:
        return warning("left-out", f"{what} no effect: {reason}", at, help)

    left = [each for each in left if rules.silences.kept([about("", each.span)])]
    names = ", ".join(f"`{each.name}`" for each in left)
    return [about(f"{names} {'have' if left[1:] else 'has'}", left[0].span)] if left else []


@dataclass
class Attention:
    """What a host has read of a handle. What it never reads cannot be in its objective."""

    rules: RuleSet
    has_goals: bool = False
    has_payments: bool = False

    def __del__(self) -> None:
        """A host need not keep its handle, nor ask it for the plan."""
        self.warn_once()

    def warn_once(self) -> None:
        if not self.rules.has_preferences:
            return
        goals = self.rules.goals if self.has_goals else ()
        unread = ["`handle.goals`"] * (len(goals) < len(self.rules.goals))
        unread += ["`handle.payments`"] * (bool(self.rules.priced) and not self.has_payments)
        reason = f"the host has not read {' or '.join(unread)}"
        help = "the rows only measure a goal or a soft rule: put that in your model's objective"
        found = unpursued(self.rules, goals, self.has_payments, reason, help)
        self.has_goals = self.has_payments = True
        for each in found:
            warn(each)
