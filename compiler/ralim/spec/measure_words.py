"""What a rule counts or adds up, and its amounts, in words."""

from __future__ import annotations

from collections.abc import Sequence
from fractions import Fraction
from typing import assert_never

from ralim.data.case import KINDS
from ralim.ir import model
from ralim.ir.expressions import PER_HOUR
from ralim.ir.model import plain
from ralim.ir.selectors import Name
from ralim.spec import phrases
from ralim.spec.phrases import (
    RANGE_KINDS,
    Selection,
    actions,
    names,
    noun,
    own_number,
    selection,
    the_actions,
)

_UNITS = {"deg": "degree", "taps": "tap"}
CHANGES = {"variation": "change", "increase": "increase", "decrease": "decrease"}
POSITIONS = {"tap": "tap", "setpoint": "set-point"}
AWAY = {"variation": "away from", "increase": "above", "decrease": "below"}


def amount(value: Fraction, unit: str | None) -> str:
    if unit == PER_HOUR:
        return f"{plain(value)} for each hour"
    if unit in _UNITS:
        return counted(value, _UNITS[unit])
    return f"{plain(value)} {unit or ''}".rstrip()


def size_of(size: model.Amount, unit: str | None) -> str:
    if size.column is None:
        return amount(size.value, unit)
    if unit == PER_HOUR:
        return f"{own_number(size)} for each hour"
    return own_number(size) + (f", in {'degrees' if unit == 'deg' else unit}" if unit else "")


def chosen_by(term: model.Term) -> Selection:
    """Return the actions that add to a term: only those with a set-point have a variation."""
    return selection(term.selector, term.kinds)


def unit_of(limit: model.Limit) -> str | None:
    in_taps = all(
        t.quantity == "steps" and chosen_by(t).kinds == ("pst",) and not t.column
        for t in limit.terms
    )
    unit = "taps" if in_taps else limit.unit
    return (unit or "") + PER_HOUR if limit.is_rate else unit


def measure_of_group(limit: model.Limit) -> str:
    """Describe what a limit bounds, and for which groups."""
    term, *others = limit.terms
    if limit.per == "id" and not others and term.factor == 1:
        chosen = chosen_by(term)
        if term.quantity == "count":
            return f"the number of times that {each_one(chosen)} {model.COLLECTIONS[term.of].verb}"
        if unit_of(limit) == "taps" and term.of == "actions":
            return f"the number of taps that {each_one(chosen)} moves"
    return measure(limit.terms) + (f", per {noun(limit.per)}" if limit.per else "")


def measure(terms: Sequence[model.Term], its: bool = False) -> str:
    """Describe a sum of terms. With `its`, the actions are those of a TSO just named."""
    words = ""
    for term in terms:
        if words:
            words += ", minus " if term.factor < 0 else ", plus "
        elif term.factor < 0:
            words = "minus "
        if abs(term.factor) != 1:
            words += f"{how_often(abs(term.factor))} "
        words += _quantity(term, its)
    return words


def counted(number: Fraction, thing: str) -> str:
    return f"{plain(number)} {thing}" if number == 1 else f"{plain(number)} {thing}s"


def how_often(number: Fraction) -> str:
    return {Fraction(1): "once", Fraction(2): "twice"}.get(number, f"{plain(number)} times")


def each_of(items: Sequence[Name]) -> str:
    return names(items) if len(items) == 1 else f"each of {names(items)}"


def each_one(chosen: Selection) -> str:
    if chosen.ids and chosen.kinds in (KINDS, RANGE_KINDS):
        return each_of(chosen.ids.items)
    return f"each {actions(chosen, one=True)}"


def is_priced(term: model.Term) -> bool:
    return term.column is not None and term.quantity != "column"


def _quantity(term: model.Term, its: bool) -> str:
    chosen, collection = chosen_by(term), model.COLLECTIONS[term.of]
    whose = f"its {actions(chosen)}" if its else the_actions(chosen, term.kinds)
    if is_priced(term):
        size = CHANGES.get(term.quantity, term.quantity)
        moves = whose if term.of == "actions" else f"the {term.of} of {whose}"
        return f"the sum of “{term.column}” times the {size}, over {moves},"
    of_uses = term.of == "actions"
    members = _used(chosen, its)
    if not of_uses:
        members = f"{term.of} of {whose if its or chosen.ids else actions(chosen)}"
    match term.quantity:
        case "count":
            return f"the number of {members}"
        case "tsos":
            if not of_uses:
                return f"the number of TSOs with {members}"
            deed = "act" if chosen == (KINDS, ()) else f"use {actions(chosen, joint='or')}"
            return f"the number of TSOs that {deed}"
        case "distinct":
            assert term.distinct is not None
            things = actions(chosen)
            if term.distinct != "id":
                things = f"{phrases.plural(term.distinct)} among {whose}"
            return f"the number of different {things} that {collection.plural_verb}"
        case "times":
            some = f"one of {whose}" if its else f"any {actions(chosen, one=True)}"
            return f"the number of planned times at which {some} {collection.verb}"
        case "steps":
            if of_uses:
                return _steps(chosen, its)
            units: dict[object, str] = {("pst",): "taps", ("topo",): "elementary actions"}
            unit = units.get(chosen.kinds, "taps and elementary actions")
            return f"the number of {unit} in the {members}"
        case "variation":
            if of_uses:
                return f"the total change in set-point, up or down, of {whose}"
            return f"the total size, up or down, of the {members}"
        case "increase" | "decrease":
            where = f"of {whose}" if of_uses else f"in the {members}"
            return f"the total {term.quantity} in set-point {where}"
        case "cost":
            return f"the total cost of the {members}"
        case "column":
            return f"the total “{term.column}” of the {members}"
        case "tap" | "setpoint":
            position = POSITIONS[term.quantity]
            is_one = chosen.ids and len(chosen.ids) == 1
            return f"the {position if is_one else f'sum of the {position}s'} of {whose}"
        case _:
            assert_never(term.quantity)


def _used(chosen: Selection, its: bool) -> str:
    if its:
        return f"{actions(chosen)} that it uses"
    if chosen.ids and chosen.kinds == KINDS:
        return f"actions used among {names(chosen.ids)}"
    return f"used {actions(chosen)}" if chosen.conditions else f"{actions(chosen)} used"


def _steps(chosen: Selection, its: bool) -> str:
    whose = f"its {actions(chosen)}" if its else the_actions(chosen, ("pst", "topo"))
    if chosen.kinds == ("pst",):
        return f"the number of taps moved by {whose}"
    if chosen.kinds == ("topo",):
        return f"the number of elementary actions in {whose}"
    if chosen.conditions:
        return f"the number of taps moved and elementary actions applied by {whose}"
    if its:
        return "the number of PST taps that it moves and elementary actions that it applies"
    return "the number of PST taps moved and elementary actions applied"
