"""Least and longest durations, in the tight forms of unit commitment, and periods of notice.

`min_on` and `min_off` are the turn-on and turn-off inequalities of Rajan and Takriti. For `min_on`:
the number of starts within the last so many hours is at most 1 if the action is in use now, and
0 if it is not.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction
from typing import Literal, assert_never

from ralim.formulation import symbols as sym
from ralim.formulation import time_symbols as across
from ralim.formulation.algebra import (
    ZERO,
    Actions,
    Expr,
    Over,
    Parameter,
    Period,
    Relation,
    Soon,
    Sum,
)
from ralim.formulation.normal_form import Atom, Clause
from ralim.formulation.symbols import earlier, r, s
from ralim.ir.model import Rule
from ralim.ir.model.bodies import Duration, Notice
from ralim.ir.selectors import parted_by_the_hour, possible_kinds

_UPHELD: dict[str, Literal["use", "rest"]] = {"min_on": "use", "min_off": "rest"}


def duration_clauses(
    rule: Rule, body: Duration, states: tuple[Over, ...], name: str
) -> Iterator[Clause]:
    scope = rule.scope
    period = Period(body.hours, scope.during, overlong=body.threshold.sense == "<=")
    period = replace(period, upheld=_UPHELD.get(body.kind))
    selector = body.selector
    if rule.columns_by_the_hour and not period.overlong:
        selector, varying = parted_by_the_hour(selector)
        period = replace(period, at_start=varying)
    times = Over((earlier,), period, (r, s))
    most = Parameter(
        name=name,
        tex=r"\mathrm{most}",
        indices=(r, s),
        meaning="the number of times in that run, less one; 0 where there is no such run",
        value=period,
    )
    kinds = possible_kinds(body.selector)
    for network in sorted({kind == "topo" for kind in kinds}) or [False]:
        used = sym.applied if network else sym.used
        over = (*states, Over((r,), Actions(selector, scope.excepted, network), (s,)))
        left: Expr
        right: Expr
        if body.kind == "min_on":
            left = (across.switched_on if network else across.started)(r, earlier)
            right = across.is_switched if network else used()
            caption = "that has started within these hours is still in use"
        elif body.kind == "min_off":
            left = (across.switched_off if network else across.stopped)(r, earlier)
            right = 1 - used()
            caption = "that has stopped within these hours is still out of use"
        elif body.kind == "max_on":
            left, right = used(r, earlier), most()
            caption = "is out of use at one time, at least, of each run that is too long"
        else:
            assert_never(body.kind)
        if (scope.during or rule.role == "soft") and not period.overlong:
            # An action may stop and start again between two covered stretches, or at a price.
            over += (times,)
        else:
            left = Sum((times,), left)
        caption = f"A {'network' if network else 'range'} action {caption}"
        atom = Atom(Relation(left, "<=", right, Fraction(1)), caption=caption)
        place = (r, s if period.overlong else earlier)
        yield Clause(over, ((atom,),), ".network" if network else "", place)


def notice_clauses(
    rule: Rule, body: Notice, states: tuple[Over, ...], name: str
) -> Iterator[Clause]:
    soon = Parameter(
        name=name,
        tex=r"\mathrm{soon}",
        indices=(r, s),
        meaning="1 if the time of $s$ begins within the action's period of notice from now, else 0",
        value=Soon(body.hours),
    )
    for network in sorted({kind == "topo" for kind in possible_kinds(body.selector)}) or [False]:
        amended = across.switching_amended if network else across.amended
        actions = Over((r,), Actions(body.selector, rule.scope.excepted, network), (s,))
        caption = f"A {'network' if network else 'range'} action is not amended at short notice"
        atom = Atom(Relation(soon() * amended(), "<=", ZERO, Fraction(1)), caption=caption)
        yield Clause((*states, actions), ((atom,),), ".network" if network else "", (r, s))
