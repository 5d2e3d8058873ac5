"""The terms that are measured on a plan, the levels made of them, and the one comparison.

Each time has a *value*: a weighted sum of `TimeTerm`s, which the search of one time maximises. A
day has one number for each `Term`, its *objective vector*. A `Level` is a weighted sum of those.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Literal, NamedTuple

from ralim.data.case import State
from ralim.data.plan import Plan

#: A smaller gain in a time's value is no improvement.
LEAST_GAIN = 0.005
#: Two days that differ by less at a level are equal at that level.
TIE = 1e-4
#: In a day, the value of a time in which no CNEC limits the margin.
UNLIMITED = 1e6

TimeTerm = Literal[
    "margin",  # the worst margin of the optimised CNECs, as the parameter file counts it
    "overload",  # max(0, −margin)
    "cost",  # the CRAC's costs of the actions
    "uses",  # the number of actions, in all states
    "mnec cost",  # of all soft limits: loop flows go the way of MNECs
]
Term = Literal[
    "failures",  # the states whose load flow fails
    "total value",  # Σ value, over the times
    "negative values",  # Σ min(0, value)
    "worst value",  # min value
    "secure",  # 1 if no time has an overload, and else 0
    "mnec cost",
    "changes",  # of the preventive actions, from one time to the next
    "preventive uses",
]
ObjectiveVector = Mapping[Term, float]
_COUNTS: tuple[Term, ...] = ("failures", "changes", "preventive uses")


class Level(NamedTuple):
    """A weighted sum of terms, to maximise among the plans that tie at every earlier level."""

    weights: tuple[tuple[Term, float], ...]
    #: A main level has a bound, and `optimal` is a claim about the main levels. A level that is
    #: only compared has no rows in the master problem.
    role: Literal["main", "searched", "compared"]
    tie: float = TIE
    #: The least gain that the search goes after. A main level has the objective's gap instead.
    step: float = LEAST_GAIN

    def of(self, vector: ObjectiveVector) -> float:
        return sum(weight * vector[term] for term, weight in self.weights)

    def has(self, term: Term) -> bool:
        return any(term == own for own, _ in self.weights)

    @property
    def depends_on_setpoints(self) -> bool:
        """Whether it can still vary once it is decided which actions are used, and when."""
        return any(term not in _COUNTS for term, _ in self.weights)


FAILURES = Level((("failures", -1),), "searched", step=0.5)
OVERLOAD = Level((("negative values", 1),), "main")
WORST = Level((("worst value", 1),), "main")
#: Not even a rounding error is given away if it turns a margin's sign.
SECURITY = Level((("secure", 1),), "compared")
MNEC_COST = Level((("mnec cost", -1),), "searched")


def fewest_changes(most_uses: int) -> Level:
    """Return the level of the fewest changes, and then uses: all uses weigh less than a change."""
    use = 1 / (1 + most_uses)
    weights: tuple[tuple[Term, float], ...] = (("changes", -1), ("preventive uses", -use))
    return Level(weights, "searched", tie=min(TIE, use / 2), step=use / 2)


def is_better(levels: Iterable[float], others: Iterable[float], ties: Iterable[float]) -> bool:
    """Tell whether the first level that differs by more than its tie is higher in `levels`.

    With a negative tie at the last level, a plan that is so much worse there counts as better.
    """
    for own, other, tie in zip(levels, others, ties, strict=True):
        if own > other + tie:
            return True
        if other > own + tie:
            return False
    return False


class Score(NamedTuple):
    """A plan's value over some states of one time, and the terms that make it up."""

    value: float = -math.inf
    #: As the objective counts it. It may be relative, and leave out excused CNECs.
    margin: float = math.inf
    #: The cost of all soft limits, of which `loop_flow_cost` is a part.
    mnec_cost: float = 0.0
    spending: float = 0.0
    failed: tuple[State, ...] = ()
    #: The limiting CNEC's place in the CRAC.
    limiting: int | None = None
    loop_flow_cost: float = 0.0
    #: The worst margin of all optimised CNECs in MW or A, and its CNEC. It tells what is secure.
    plain_margin: float = math.inf
    plain_limiting: int | None = None

    def beats(self, other: Score, by: float = 0.0) -> bool:
        """Compare by the number of failed load flows, and then by the value."""
        own, others = (-len(self.failed), self.value), (-len(other.failed), other.value)
        return is_better(own, others, (0, by))

    def is_as_good_as(self, other: Score, target: float) -> bool:
        """Tell whether it is no worse in failures, in MNEC cost, and in margin up to `target`."""
        if len(self.failed) > len(other.failed) or self.mnec_cost > other.mnec_cost:
            return False
        return self.margin >= min(other.margin - 1e-9, target)


class Outcome(NamedTuple):
    """A legal plan of one time in all its states, and what it adds to the day's terms."""

    plan: Plan
    value: float
    margin: float
    mnec_cost: float
    #: The number of states whose load flow fails.
    failures: int

    def beats(self, other: Outcome | None) -> bool:
        return other is None or (-self.failures, self.value) > (-other.failures, other.value)


def best_vector(values: Sequence[float], failures: int = 0) -> ObjectiveVector:
    """Return the vector of a day whose times have these values, with all other terms at their best.

    No level falls if a value rises, so upper bounds on the values give one on each level.
    """
    return {
        "failures": failures,
        "total value": sum(values),
        "negative values": sum(min(0.0, value) for value in values),
        "worst value": min(values, default=math.inf),
        "secure": 1,
        "mnec cost": 0,
        "changes": 0,
        "preventive uses": 0,
    }


def vector_of(outcomes: Sequence[Outcome], changes: float, uses: float) -> ObjectiveVector:
    return {
        **best_vector([each.value for each in outcomes], sum(each.failures for each in outcomes)),
        "secure": all(outcome.margin >= 0 for outcome in outcomes),
        "mnec cost": sum(outcome.mnec_cost for outcome in outcomes),
        "changes": changes,
        "preventive uses": uses,
    }
