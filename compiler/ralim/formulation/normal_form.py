"""The one form of every rule: for all indices, one of some alternatives holds.

Keeping a rule and breaking it are both written from this form, so there is one reading.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from fractions import Fraction

from ralim.formulation.algebra import Index, Number, Over, Relation, total
from ralim.syntax.tree import Sense

_OPPOSITE: dict[Sense, Sense] = {"<=": ">=", ">=": "<="}


@dataclass(frozen=True)
class Atom:
    """A relation. If `strict`, its two sides differ by `gap` or more."""

    relation: Relation
    gap: Fraction = Fraction(1)
    strict: bool = False
    caption: str = ""
    #: A word for the case in which it holds, where a clause has several.
    case: str = ""

    def inequalities(self) -> tuple[Atom, ...]:
        if self.relation.sense != "=":
            return (self,)
        return tuple(replace(self, relation=replace(self.relation, sense=s)) for s in _OPPOSITE)

    def negations(self) -> tuple[Atom, ...]:
        """The ways in which the atom can be false."""
        return tuple(
            replace(
                each,
                relation=replace(each.relation, sense=_OPPOSITE[each.relation.sense]),
                strict=not each.strict,
            )
            for each in self.inequalities()
        )

    def closed(self) -> Relation:
        if not self.strict:
            return self.relation
        gap = self.gap if self.relation.sense == ">=" else -self.gap
        return replace(self.relation, right=total(self.relation.right, Number(gap)))


@dataclass(frozen=True)
class Clause:
    over: tuple[Over, ...]
    #: One of these holds, with all of its atoms.
    alternatives: tuple[tuple[Atom, ...], ...]
    #: Tells the rows apart, where a rule has several clauses.
    suffix: str = ""
    #: For a soft rule that is no limit: the indices of a place, at which it is broken once at most.
    place: tuple[Index, ...] = ()

    @property
    def indices(self) -> tuple[Index, ...]:
        return tuple(index for over in self.over for index in over.indices)
