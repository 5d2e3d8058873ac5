"""A limit as a demand or as a condition, in the most natural words that fit it."""

from __future__ import annotations

from fractions import Fraction

from ralim.data.case import KINDS
from ralim.ir import model
from ralim.ir.model import bodies, plain
from ralim.ir.selectors import AnyOf, Name
from ralim.spec.measure_words import (
    CHANGES,
    POSITIONS,
    amount,
    chosen_by,
    counted,
    each_of,
    each_one,
    how_often,
    is_priced,
    measure,
    size_of,
    unit_of,
)
from ralim.spec.phrases import (
    KIND_NAMES,
    RANGE_KINDS,
    actions,
    names,
    noun,
    own_number,
    selection,
    the_actions,
)
from ralim.spec.text import listed

SENSES = {"<=": "at most", ">=": "at least", "=": "exactly"}
#: A table with more values than this is not spelled out in a sentence.
_MOST_VALUES = 4


def keys_by_value(bound: model.Bound) -> dict[Fraction, list[Name]]:
    keys: dict[Fraction, list[Name]] = {}
    for key, each in zip(bound.keys, bound.amounts, strict=True):
        keys.setdefault(each.value, []).append(key)
    return keys


def is_table(bound: model.Bound) -> bool:
    return bool(bound.keys) or bound.others is None


def is_long_table(bound: model.Bound) -> bool:
    return len(keys_by_value(bound)) > _MOST_VALUES


def when_sentence(body: bodies.When, rule: model.Rule) -> str:
    def clause(limit: model.Limit, is_demand: bool) -> str:
        if rule.per and not limit.per:
            return f"{_statement(limit, is_demand)} overall"
        if limit.per and limit.per != "tso" and not (is_table(limit.bound) or limit.bound.column):
            return f"{_statement(limit, is_demand)} for that {noun(limit.per)}"
        return _statement(limit, is_demand, "it" if limit.per == "tso" else "")

    conditions = " and ".join(clause(each, False) for each in body.conditions)
    lead = f"for each {noun(rule.per)}, " if rule.per else ""
    if rule.per == "tso" and conditions.startswith("it uses "):
        lead, conditions = "", f"a TSO {conditions.removeprefix('it ')}"
    return f"{lead}if {conditions}, then {clause(body.consequence, True)}"


def limit_sentence(limit: model.Limit, is_summed: bool) -> str:
    if limit.per is None:
        return _statement(limit, True)
    if short := _per_one(limit) or _per_action(limit, is_summed):
        return short
    if limit.sense == "<=" and 0 < len(keys_by_value(limit.bound)) <= _MOST_VALUES:
        return _statement(limit, True)  # its bounds name the groups
    statement = _statement(limit, True, "it" if limit.per == "tso" else "")
    if plain_term(limit) and limit.terms[0].quantity in ("count", "tsos"):
        return f"{statement} per {_group(limit)}"
    return f"for each {_group(limit)}, {statement}"


def _group(limit: model.Limit) -> str:
    """Name a group of a limit. A group with no selected action is spared a demand to act."""
    assert limit.per is not None
    chosen = selection(AnyOf(tuple(dict.fromkeys(term.selector for term in limit.terms))))
    if len(limit.terms) == 1:
        chosen = selection(limit.terms[0].selector)
    if limit.sense == "<=" or chosen == (KINDS, ()):
        return noun(limit.per)
    if limit.per == "id":
        return actions(chosen, one=True)
    listed_too = " or is named here" if limit.bound.keys else ""
    return f"{noun(limit.per)} that has {actions(chosen, joint='or')}{listed_too}"


def plain_term(limit: model.Limit) -> tuple[model.Term, Fraction] | None:
    """Return the term and the bound of a limit that has just one of each."""
    term, *others = limit.terms
    if others or term.factor != 1 or is_table(limit.bound) or limit.bound.column:
        return None
    is_of_uses = term.of == "actions" and not (term.by_hours or is_priced(term))
    return (term, limit.bound.values[0]) if is_of_uses else None


def _per_action(limit: model.Limit, is_summed: bool) -> str | None:
    """Word a limit on each action's changes, starts or position, or one with a column as bound."""
    term, *others = limit.terms
    if limit.per != "id" or others or term.factor != 1 or is_table(limit.bound) or term.column:
        return None
    assert limit.bound.others is not None
    bound, chosen, sense = limit.bound.others, chosen_by(term), SENSES[limit.sense]
    subject = f"{each_one(chosen)} {'may' if limit.sense == '<=' else 'must'}"
    if term.quantity in ("count", "times"):
        times = f"{own_number(bound)} times" if bound.column else how_often(bound.value)
        deed = {"actions": "be used", "amendments": "be amended"}.get(term.of, term.of[:-1])
        return f"{subject} {deed} {sense} {times}"
    size = size_of(bound, unit_of(limit))
    if term.quantity in model.POSITIONS:
        return f"the {POSITIONS[term.quantity]} of {each_one(chosen)} must be {sense} {size}"
    if term.of in ("starts", "amendments") or not (
        term.quantity in CHANGES or unit_of(limit) in ("taps", "taps/h")
    ):
        return None
    if term.by_hours:
        return f"the total {CHANGES[term.quantity]} of {each_one(chosen)} must be {sense} {size}"
    if term.of == "changes" and is_summed:
        way = {"increase": "upward ", "decrease": "downward "}.get(term.quantity, "")
        return f"the {way}changes of {each_one(chosen)} must add up to {sense} {size}"
    verb = {"increase": "rise", "decrease": "fall"}.get(term.quantity, "move")
    if term.of == "changes":
        verb = "change" if verb == "move" else verb
        return f"{subject} {verb} by {sense} {size}{',' * size.count(',')} from the time before"
    return f"{subject} {verb} by {sense} {size}"


def _per_one(limit: model.Limit) -> str | None:
    """Word a limit with each TSO or each action as its subject, where that is natural."""
    if not (found := plain_term(limit)):
        return None
    term, bound = found
    chosen, verb = chosen_by(term), "may" if limit.sense == "<=" else "must"
    sense = SENSES[limit.sense]
    if limit.per == "tso" and term.quantity == "count":
        return _statement(limit, True, f"each {_group(limit)}")
    if limit.per == "tso" and term.quantity == "steps" and chosen.kinds == ("pst",):
        taps = counted(bound, "tap")
        return f"each {_group(limit)} {verb} move its {actions(chosen)} by {sense} {taps} in all"
    if limit.per != "id":
        return None
    if term.quantity == "count":
        return f"{each_one(chosen)} {verb} be used {sense} {how_often(bound)}"
    if term.quantity == "variation" or (term.quantity == "steps" and chosen.kinds == ("pst",)):
        size = amount(bound, "taps" if term.quantity == "steps" else limit.unit)
        return f"{each_one(chosen)} {verb} move by {sense} {size}"
    return None


def _statement(limit: model.Limit, is_demand: bool, tso: str = "") -> str:
    """Word a limit as a demand or as a condition. `tso` is what to call the TSO of its group."""
    if found := plain_term(limit):
        term, bound = found
        if (
            term.quantity in ("count", "tsos")
            and bound >= 0
            and not (tso and term.quantity == "tsos")
        ):
            return _count(term, limit.sense, bound, is_demand, tso)
        if term.quantity in CHANGES and is_demand and limit.sense == "<=" and bound == 0:
            whose = f"its {actions(chosen_by(term))}" if tso else _movers(term)
            return f"the set-point of {whose} must not {CHANGES[term.quantity]}"
    subject = measure(limit.terms, bool(tso)) + ("," if len(limit.terms) > 1 else "")
    if not (limit.bound.values or limit.bound.column):
        return f"{subject} is not limited"
    return f"{subject} {'must be' if is_demand else 'is'} {_bounds(limit)}"


def _count(term: model.Term, sense: str, bound: Fraction, is_demand: bool, tso: str) -> str:
    chosen, is_none = chosen_by(term), bound == 0 and sense != ">="
    one = bound == 1 or is_none
    modal = "may" if sense == "<=" or is_none else "must"
    number = "no" if is_none else f"{SENSES[sense]} {plain(bound)}"
    if term.quantity == "tsos":
        deed = "act" if chosen == (KINDS, ()) else "use"
        verb = f"{modal} {deed}" if is_demand else deed + ("s" if one else "")
        what = "" if deed == "act" else f" {actions(chosen, joint='or')}"
        return f"{number} {'TSO' if one else 'TSOs'} {verb}{what}"
    things = f"{number} {actions(chosen, one, 'or')}"
    if chosen.ids and chosen.kinds == KINDS and len(chosen.ids) > 1:
        things = f"{'none' if is_none else number} of {names(chosen.ids)}"
    if tso:
        return f"{tso} {modal} use {things}" if is_demand else f"{tso} uses {things}"
    if is_demand:
        return f"{things} {modal} be used"
    return f"{things} {'is' if one else 'are'} used"


def _bounds(limit: model.Limit) -> str:
    bound, sense = limit.bound, SENSES[limit.sense]
    unit = unit_of(limit) if limit.is_rate else limit.unit
    if bound.others and bound.column:
        return f"{sense} {size_of(bound.others, unit)}"
    if not (limit.per and is_table(bound)):
        return f"{sense} {amount(bound.values[0], unit)}"
    by_value, other = keys_by_value(bound), f"any other {noun(limit.per)}"
    if is_long_table(bound):
        return f"{sense} the bound that the rule's table gives it"
    if limit.per == "kind":
        by_value = {
            v: [Name(f"{KIND_NAMES[k.text]}s") for k in keys] for v, keys in by_value.items()
        }
    entries = [f"{amount(v, unit)} for {each_of(keys)}" for v, keys in by_value.items()]
    if bound.others is None:
        return f"{sense} {listed(entries)} (there is no limit for {other})"
    return f"{sense} {', '.join(entries)}, and {amount(bound.others.value, unit)} for {other}"


def _movers(term: model.Term) -> str:
    return the_actions(chosen_by(term), RANGE_KINDS)
