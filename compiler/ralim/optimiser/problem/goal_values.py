"""A goal's value on a plan with known flows, and when two values count as the same.

A *merit* is a goal's value with the sign that makes more better, and cut at its `up to`.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from fractions import Fraction
from typing import NamedTuple

from ralim.data.day import Day
from ralim.evaluate import Tallies
from ralim.ir.levels import Level
from ralim.ir.model import FlowTerm, Goal, Term
from ralim.optimiser.problem.objective import TIE, UNLIMITED, crac_prices

# Results give margins to this many decimals. What rounds to no overload is none.
_DECIMALS = 6
# Solvers keep a row to about this share of the numbers in it.
_ROUNDING = 1e-6


class Attained(NamedTuple):
    """What a search has reached at one level, among the plans that keep the earlier levels."""

    level: Level
    #: The best merit found, of which later levels may have used the goal's `within`.
    reached: float
    #: The merit of the plan itself.
    merit: float
    #: No such plan has a higher merit.
    bound: float

    @property
    def is_proven(self) -> bool:
        return bool(self.bound <= self.reached + gap_of(self.level.goal, self.reached))


def flow_terms(margins: Sequence[float], mnec_cost: float) -> dict[FlowTerm, float]:
    """`margins` has each time's worst margin."""
    rounded = [round(min(margin, UNLIMITED), _DECIMALS) for margin in margins]
    overload = sum(max(0.0, -margin) for margin in rounded)
    return {"overload": overload, "margin": min(rounded), "mnec cost": mnec_cost}


def merit_of(goal: Goal, tallies: Tallies) -> float:
    value = tallies.of_goal(goal)
    assert value is not None
    return goal.sign * goal.capped(value)


def highest_merit(goal: Goal) -> float:
    return math.inf if goal.up_to is None else goal.sign * float(goal.up_to.value)


def plain_bound(goal: Goal, day: Day) -> float:
    """Return the bound on a merit that needs no search: most of what counts cannot be below 0."""
    if goal.has("margin"):
        return min(UNLIMITED, highest_merit(goal))
    has_rebates = any(min(crac_prices(each)) < 0 for case in day.cases for each in case.actions)

    def may_gain(factor: Fraction, term: Term) -> bool:
        is_signed = has_rebates if term.quantity == "cost" else term.may_be_negative
        return is_signed or goal.sign * factor > 0

    measures = ((weight, rule) for weight, rule in goal.tallies if rule.role == "measure")
    if any(may_gain(weight * t.factor, t) for weight, rule in measures for t in rule.terms):
        return highest_merit(goal)
    return min(0.0, highest_merit(goal))


def tie_of(goal: Goal, merit: float) -> float:
    """Return by how much a plan may fall short of this merit, and still be as good.

    No overload is as good as none at all.
    """
    if merit == 0 and goal.needs_flows and not goal.tallies and not goal.has("mnec cost"):
        return 0.0
    return TIE * _unit(goal) + _ROUNDING * abs(merit)


def least_gain(goal: Goal, merit: float) -> float:
    """Return how much better a plan has to be for the search to go after it."""
    return min(10 * TIE * _unit(goal) + 2 * _ROUNDING * abs(merit), gap_of(goal, merit))


def gap_of(goal: Goal, merit: float) -> float:
    """Return how far below its bound a merit may be, and still be called optimal."""
    gap = 100 * TIE * _unit(goal) + 10 * _ROUNDING * abs(merit)
    # However small an overload is, a secure plan would be better.
    return min(gap, -merit / 2) if merit < 0 and goal.needs_flows else gap


def _unit(goal: Goal) -> float:
    """Return the smallest factor, up to 1, so that scaling a goal down hides no difference."""
    factors = (
        abs(weight * factor)
        for weight, rule in goal.tallies
        for factor in [term.factor for term in rule.terms if rule.as_limit] or [Fraction(1)]
    )
    return min([1.0, *(float(factor) for factor in factors if factor)])
