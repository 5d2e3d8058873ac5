"""A soft rule's clauses, loosened by variables that add up to its excess.

A limit may be passed by the amount `excess`. Any other rule has a binary `kept` at each place, and
its relations hold only where that is 1.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction

from ralim.formulation import symbols as sym
from ralim.formulation.algebra import (
    ZERO,
    Excess,
    Expr,
    Family,
    Index,
    Needed,
    Number,
    Over,
    Relation,
    Sum,
    Variable,
    total,
    variables_of,
)
from ralim.formulation.measures import Numbering
from ralim.formulation.normal_form import Clause
from ralim.ir.model import Rule


@dataclass(frozen=True, eq=False, kw_only=True)
class Kept(Variable):
    """1 where a soft rule is kept."""


def passed_limit(rule: Rule, clause: Clause, label: str, numbering: Numbering) -> Iterator[Family]:
    ((atom,),) = clause.alternatives
    # With an excess, the left side is on no grid.
    sides = tuple(replace(each.relation, grid=None) for each in atom.inequalities())
    excess = Excess(
        name=numbering.next("excess"),
        tex=r"\mathrm{excess}",
        indices=clause.indices,
        meaning="the amount by which the limit is passed; 0 if it is kept",
        unit=(rule.as_limit and rule.as_limit.unit) or "",
        type="continuous",
        relations=sides,
    )
    for number, side in enumerate(sides, 1):
        right = side.right + excess() if side.sense == "<=" else side.right - excess()
        name = f"{label}.{number}" if sides[1:] else label
        yield Family(name, replace(side, right=right), clause.over)
    yield _tally(rule, f"{label}.excess", excess, excess())


def kept_flag(place: tuple[Index, ...], families: Sequence[Family], numbering: Numbering) -> Kept:
    """Return the binary under which these families of a clause hold."""
    is_of_an_action = sym.r in place
    held = (variable for family in families for variable, _ in variables_of(family.relation))
    return Kept(
        name=numbering.next("holds"),
        tex=r"y^{\text{holds}}",
        indices=(sym.r, sym.s) if is_of_an_action else place,
        meaning="1 to keep the soft rule at this place, 0 to break it",
        type="binary",
        network=is_of_an_action and any(variable.network for variable in held),
    )


def broken_places(rule: Rule, label: str, kept: Variable) -> Family:
    return _tally(rule, f"{label}.excess", kept, 1 - kept())


def capped(families: Sequence[Family], label: str, allowance: float) -> list[Family]:
    """Return a soft rule's families, with a limit on its excess in place of its tally."""
    excess = total(*(Sum(each.over, each.relation.left) for each in families if each.tally))
    cap = Family(f"{label}.allowance", Relation(excess, "<=", Number(Fraction(allowance))), ())
    return [*(each for each in families if not each.tally), cap]


def _tally(rule: Rule, label: str, variable: Variable, summand: Expr) -> Family:
    over = (Over(variable.indices, Needed((variable,))),)
    return Family(label, Relation(summand, "<=", ZERO), over, tally=rule)
