"""Warnings about the goals under which all plans of a case are equal."""

from __future__ import annotations

from collections.abc import Collection

import numpy as np

from ralim.base.diagnostics import Diagnostic, starts_within, warning
from ralim.data.case import Action, Case
from ralim.data.day import Day, DayPlan, as_day
from ralim.data.milp import Floats, Milp
from ralim.data.plan import NO_MOVES, Plan
from ralim.formulation.build import formulate
from ralim.formulation.symbols import Host
from ralim.ir.binding import findings
from ralim.ir.model import POSITIONS, SIZES, Goal, Rule, RuleSet, plain
from ralim.ir.selectors import may_ever_select
from ralim.ir.silences import silencing
from ralim.lower.assemble import Lowered
from ralim.lower.tiling import lower_case

_ALL_FREE = Host(network_actions=True, automatons=True)
#: The warnings that name the cause already.
_CAUSES = ("unmatched-name", "matches-nothing", "redundant-rule", "one-time")


def idle_goals(
    rules: RuleSet,
    case: Case | Day,
    applied: Plan | DayPlan = NO_MOVES,
    host: Host = _ALL_FREE,
    guessed: Collection[str] = (),
) -> list[Diagnostic]:
    """Warn of each goal that the actions' ranges and availability keep from varying.

    The rules have been bound to the case. `guessed` has the actions whose ranges are stand-ins.
    """
    outlines = as_day(case).outlines
    stand_ins = [action for each in outlines for action in each.actions if action.id in guessed]
    goals = [
        goal
        for goal in rules.goals
        if not goal.needs_flows
        and not any(rule.reads_agreed_plan for _, rule in goal.tallies)  # that has its own warning
        and not any(_reads_range(rule, action) for _, rule in goal.tallies for action in stand_ins)
    ]
    if not goals:
        return []
    lowered = lower_case(formulate(rules.tallies, rules.options, host), case, applied)[0]
    help = f"if the goal is for another CRAC, {silencing('matches-nothing')}"
    return rules.silences.kept(
        warning("matches-nothing", f"`{goal.name}` prefers no plan, since {why}", goal.span, help)
        for goal in goals
        if (why := _why_idle(goal, lowered)) and not _is_explained(goal, rules, case)
    )


def _why_idle(goal: Goal, lowered: Lowered) -> str | None:
    coefficients, constant = lowered.expression(goal)
    held = np.flatnonzero(coefficients)
    ends = coefficients[held] * _bounds(lowered.milp)[:, held]
    least, most = constant + ends.min(axis=0).sum(), constant + ends.max(axis=0).sum()
    if least == most:
        if goal.cost_factor and not least:
            return "no action that it counts has a cost in the CRAC"
        if goal.preferred and not least:
            return "every plan of this CRAC keeps it"
        return f"it is {plain(round(least, 6))} in every plan of this CRAC"
    if goal.up_to and goal.capped(least) == goal.capped(most):
        return f"every plan of this CRAC reaches its `up to {plain(goal.up_to.value)}`"
    return None


def _bounds(milp: Milp) -> Floats:
    """Return the columns' lower and upper bounds, narrowed by the rows that hold one alone."""
    rows = np.flatnonzero(np.diff(milp.indptr) == 1)
    rows = rows[milp.data[milp.indptr[rows]] != 0]
    entries = milp.indptr[rows]
    sides = np.array([milp.row_lower[rows], milp.row_upper[rows]]) / milp.data[entries]
    bounds = np.array([milp.lower, milp.upper])
    np.maximum.at(bounds[0], milp.indices[entries], sides.min(axis=0))
    np.minimum.at(bounds[1], milp.indices[entries], sides.max(axis=0))
    return bounds


def _is_explained(goal: Goal, rules: RuleSet, case: Case | Day) -> bool:
    """Whether another warning gives the cause, even one that a comment has silenced."""
    alone = RuleSet(options=rules.options, zone=rules.zone, goals=(goal,))
    written = (each for each in rules.warnings if starts_within(each.span, goal.span))
    return any(each.code in _CAUSES for each in (*written, *findings(alone, case)))


def _reads_range(rule: Rule, action: Action) -> bool:
    """Whether it matters to the rule where the action starts, and how far it can move."""
    has_price_of_moves = bool(action.up_cost or action.down_cost)
    reads_moves = any(
        term.quantity in (*SIZES, *POSITIONS) or (term.quantity == "cost" and has_price_of_moves)
        for term in rule.terms
    )
    return (reads_moves or rule.move is not None or rule.traits.looks_back) and any(
        may_ever_select(selector, action) for selector in rule.selectors()
    )
