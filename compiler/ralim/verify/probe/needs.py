"""What a probe case must have for a set of rules to show all that it can do."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from fractions import Fraction
from functools import cached_property
from typing import assert_never

from ralim.data.case import KINDS, Kind
from ralim.formulation.clauses import RESOLUTION
from ralim.ir.fields import parts_of
from ralim.ir.model import UNLIMITED, Body, Limit, Rule, Term, bodies, common_divisor
from ralim.ir.selectors import OfKind, leaves, names_actions

_MOST_CURATIVE_INSTANTS = 8
#: In hours, on a made-up day.
LONGEST_STEP = 4


class Needs:
    def __init__(self, rules: Sequence[Rule]) -> None:
        self.rules = rules
        self.limits = [limit for rule in rules for limit in rule.limits]
        self.moves = [rule.move for rule in rules if rule.move]
        self.pers = {part for limit in self.limits for part in parts_of(limit.per)}
        self.terms = [term for limit in self.limits for term in limit.terms]
        # To count the values of a field takes as many of them as to group by it.
        self.pers |= {term.distinct for term in self.terms if term.distinct}
        self.quantities = {term.quantity for term in self.terms}
        units = {term.traits.unit for term in self.terms}
        units |= {"steps" if move.unit == "taps" else "setpoint" for move in self.moves}
        self.quantities |= {"steps"} if "steps" in units else set()
        self.quantities |= {"variation"} if "setpoint" in units else set()
        self.looks_back = any(rule.traits.looks_back for rule in rules)
        self._leaves = {
            leaf for rule in rules for each in rule.selectors() for leaf in leaves(each)
        }
        self._lists_actions = any(map(names_actions, self._leaves))

    @cached_property
    def copies(self) -> int:
        """How many actions each class needs: more than any bound on a count, and two at least."""
        least = max(
            [1 + self._lists_actions, *(_count_to_exceed(rule.body) for rule in self.rules)]
        )
        return 1 + max(least, math.floor(max(self._sizes(variation=False), default=0)))

    @cached_property
    def copies_in_further_groups(self) -> int:
        """How many actions of a kind each TSO or group needs, beyond the first two.

        One action makes the group exist. A group needs enough to reach its bound if that is a lower
        bound, or if a rule counts the groups in use.
        """
        counts = [limit for limit in self.limits if limit.per and not limit.is_variation]
        if not self.quantities & {"tsos", "distinct"}:
            counts = [limit for limit in counts if limit.sense != "<="]
        return max(1, math.ceil(max(_sizes_of(counts, variation=False), default=1)))

    @cached_property
    def reach(self) -> int:
        """The size, in MW or degrees, of a move that exceeds every bound on a variation."""
        return math.floor(max(self._sizes(variation=True), default=0)) + 2

    @cached_property
    def tap_steps(self) -> list[float]:
        """The degrees per tap to try: fine and coarse ones, where rules count taps and degrees."""
        units = {limit.unit for limit in self.limits if limit.is_variation} | {
            m.unit for m in self.moves
        }
        if not units - {"MW", "taps"}:
            return [1.0]
        least = min((size for size in self._sizes(variation=True) if size), default=Fraction(1))
        # A power of two keeps every angle exact.
        return [2.0 ** max(-7, math.floor(math.log2(least / self.copies))), 0.5, float(self.reach)]

    @cached_property
    def kinds(self) -> list[Kind]:
        """One kind for each set of kinds that every rule treats alike."""
        if "kind" in self.pers:
            return list(KINDS)
        sets = [leaf.kinds for leaf in self._leaves if isinstance(leaf, OfKind)]
        alike: dict[object, Kind] = {}
        for kind in KINDS:
            is_special = self.counts_sizes or self.looks_back
            nature = kind if is_special and kind in ("pst", "topo") else None
            alike.setdefault((nature, *(kind in kinds for kinds in sets)), kind)
        return list(alike.values())

    @property
    def counts_sizes(self) -> bool:
        return bool(self.quantities & {"steps", "variation"})

    @property
    def curative_instants(self) -> int:
        """How many curative instants it takes to exceed a cumulative bound with one use at each."""
        readings = {
            (bool(rule.scope.cumulative), rule.scope.start)
            for rule in self.rules
            if rule.scope.kinds != ("preventive",)
        }
        if not any(is_cumulative for is_cumulative, _ in readings):
            return 2
        by_action = "id" in self.pers or self._lists_actions
        return (
            min(_MOST_CURATIVE_INSTANTS, max(3, self.copies))
            if by_action or len(readings) > 1
            else 3
        )

    @cached_property
    def resolution(self) -> Fraction:
        """A difference in variation that is finer than any that the rules make."""
        return max(
            RESOLUTION / 10, min(RESOLUTION, common_divisor(self._sizes(variation=True)) / 2)
        )

    def _sizes(self, variation: bool) -> list[Fraction]:
        """Each bound in actions, or in MW or degrees, with slack for a subtracted measure."""
        moves = (move for move in self.moves if (move.unit != "taps") == variation)
        sizes = [value for move in moves for value in move.amount.values]
        return [*sizes, *_sizes_of(self.limits, variation)]


def _count_to_exceed(body: Body) -> int:
    """The number of like actions that a probe must exceed to show all that a kind of rule does.

    The bounds of its limits, its threshold and the actions that it names are allowed for already.
    If this is too low, `diff` calls rules equivalent that differ on a larger CRAC.
    """
    match body:
        case bodies.Limit() | bodies.When() | bodies.Exclusive() | bodies.Forbid():
            return 1
        case bodies.Together() | bodies.Requires() | bodies.Duration() | bodies.Notice():
            return 1
        case bodies.MinMove() | bodies.NoReversal():
            return 2
        case _:
            assert_never(body)


def _price(term: Term) -> Fraction:
    """The largest number in the term's column: with it, the smallest move exceeds a bound."""
    cells = term.column.cells.numbers.values() if term.column and term.column.cells else ()
    return Fraction(max(map(abs, cells), default=1) or 1).limit_denominator(1000) or Fraction(1)


def _sizes_of(limits: Sequence[Limit], variation: bool) -> Iterator[Fraction]:
    for limit in limits:
        # Columns and costs have values of their own, which say nothing of a number of actions.
        terms = (term for term in limit.terms if term.traits.unit != "data")
        factors = [abs(term.factor) * _price(term) for term in terms if term.factor]
        if limit.is_variation == variation and factors:
            slack = max(factors) if len(factors) > 1 else 0
            hours = LONGEST_STEP if limit.is_rate else 1
            bounds = (abs(value) * hours for value in limit.bound.values if abs(value) < UNLIMITED)
            yield from ((bound + slack) / min(factors) for bound in bounds)
