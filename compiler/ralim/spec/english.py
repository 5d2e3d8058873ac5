"""Rules, selectors and scopes in plain English."""

from __future__ import annotations

from typing import assert_never

from ralim.ir import model
from ralim.ir.fields import Column, Combination, Field
from ralim.ir.model import plain
from ralim.ir.selectors import (
    EVERY_ACTION,
    AllOf,
    AnyOf,
    Compared,
    Like,
    Name,
    Named,
    Names,
    Not,
    OfKind,
    Selector,
    possible_kinds,
)
from ralim.spec.text import capitalised, listed

_NOUNS = {"tso": "TSO", "kind": "kind", "group": "group", "id": "action"}
KIND_NAMES = {
    "pst": "PST",
    "hvdc": "HVDC action",
    "injection": "injection action",
    "counter_trade": "counter-trade",
    "topo": "network action",
}
_FIELDS = {"tso": "TSO", "kind": "kind", "group": "group", "id": "id"}
_ORDERS = {"<": "below", "<=": "at most", ">=": "at least", ">": "above"}
_SENSES = {"<=": "at most", ">=": "at least", "=": "exactly"}
_UNITS = {None: "", "MW": " MW", "deg": " degrees", "taps": " taps"}


def noun(field: Field, plural: bool = False) -> str:
    """What one group of a field is called."""
    ending = "s" if plural else ""
    if isinstance(field, Combination):
        return f"combination{ending} of {listed(map(noun, field.parts))}"
    if isinstance(field, Column):
        return f"values of “{field}”" if plural else f"“{field}”"
    return _NOUNS[field] + ending


def window_start(start: str | Name) -> str:
    if isinstance(start, Name):
        return f"the instant {names([start])}"
    return "the preventive state" if start == "preventive" else f"the first {start} instant"


def automatons_in(start: str | Name) -> str:
    """Whether a window from this start counts auto states, as the end of a sentence."""
    if isinstance(start, Name):
        return "; auto states count only if that is an auto instant"
    return ", auto states aside" if start in ("preventive", "outage") else ""


def reading(rule: model.Rule) -> str:
    scope = rule.scope
    each = f", for each {noun(rule.per)}" if rule.per else ""
    sentences = [f"In {states(scope, every=True)}{each}, {_body(rule.body)}."]
    if scope.excepted:
        verb = "are not counted" if rule.limits else "are exempt"
        sentences.append(f"The actions of {names(scope.excepted)} {verb}.")
    if scope.start:
        sentences.append(
            "The earlier states of the same contingency count too, from "
            f"{window_start(scope.start)} on{automatons_in(scope.start)}."
        )
    elif scope.cumulative:
        sentences.append("The earlier curative states of the same contingency count too.")
    return " ".join(sentences)


def names(items: Names | list[Name], conjunction: str = "and") -> str:
    return listed((f"“{name.text}”" if name.exact else name.text for name in items), conjunction)


def states(scope: model.Scope, every: bool = False) -> str:
    lead, noun = ("every", "state") if every else ("the", "states")
    later = [kind for kind in scope.kinds if kind != "preventive"]
    parts = [f"{lead} {listed(later)} {noun}"] if later else []
    if scope.instants:
        parts.append(f"{lead} {noun} of the instant {names(scope.instants, 'or')}")
    if scope.after is not None and parts:
        parts[-1] += f" after {_contingencies(scope.after)}"
    if isinstance(scope.start, Name) and later:
        parts[-1] += f", from {window_start(scope.start)} on"
    if "preventive" in scope.kinds and scope.start in (None, "preventive"):
        parts.insert(0, "the preventive state")
    return listed(parts)


def _contingencies(after: Names | model.Contingencies) -> str:
    if isinstance(after, Names):
        return names(after, "or")
    if not after.patterns:
        return f"any contingency but {names(after.names)}"
    patterns = listed((f"“{like.pattern}”" for like in after.patterns), "or")
    return f"a contingency whose id {'is not' if after.negated else 'is'} like {patterns}"


def actions(selector: Selector, noun: str = "actions") -> str:
    """As in `PSTs whose TSO is FR`."""
    parts = list(selector.operands) if isinstance(selector, AllOf) else [selector]
    if parts and isinstance(first := parts[0], OfKind) and first.kinds:
        kinds, parts = first.kinds, parts[1:]
        if noun != "network actions":
            noun = listed(f"{KIND_NAMES[k]}s" for k in kinds if k != "topo" or noun == "actions")
    if not parts:
        return noun
    if len(parts) == 1 and isinstance(parts[0], Named | Like | Compared):
        return f"{noun} whose {_condition(parts[0])}"
    return f"{noun} for which {_condition(parts[0] if len(parts) == 1 else AllOf(tuple(parts)))}"


def amount(value: model.Amount, unit: str | None) -> str:
    return f"{plain(value.value)}{_UNITS[unit]}"


def _field(field: Field) -> str:
    return _FIELDS[field] if isinstance(field, str) else noun(field)


def _condition(selector: Selector, negated: bool = False, nested: bool = False) -> str:
    verb = "is not" if negated else "is"
    match selector:
        case OfKind(kinds):
            return f"kind {verb} {listed(kinds, 'or')}"
        case Named(field, items):
            return f"{_field(field)} {verb} {names(items, 'or')}"
        case Like(field, pattern):
            return f"{_field(field)} {verb} like “{pattern}”"
        case Compared(field, order, threshold):
            return f"{_field(field)} {verb} {_ORDERS[order]} {plain(threshold)}"
        case Not(operand):
            return _condition(operand, not negated, nested)
        case AllOf(operands) | AnyOf(operands):
            if selector == EVERY_ACTION:
                return f"kind {verb} any"
            joint = " and " if isinstance(selector, AllOf) != negated else " or "
            text = joint.join(_condition(operand, negated, True) for operand in operands)
            return f"({text})" if nested else text
        case _:
            assert_never(selector)


def _body(body: model.Body) -> str:
    match body:
        case model.Limit():
            return _limit(body)
        case model.When():
            return (
                f"if {' and '.join(map(_limit, body.conditions))}, then {_limit(body.consequence)}"
            )
        case model.Exclusive(members):
            return f"at most one of {names(members)} is used"
        case model.Together(members):
            return f"either all of {names(members)} are used, or none is"
        case model.Requires(action, required, alternatives) if alternatives:
            needed = [names([name]) for name in required]
            needed += [f"at least one of {names(choice)}" for choice in alternatives]
            return f"{names([action])} is used only together with {', and with '.join(needed)}"
        case model.Requires(action, required):
            verb = "is" if len(required) == 1 else "are"
            return f"{names([action])} is used only if {names(required)} {verb} used too"
        case model.Forbid(selector):
            return f"no {actions(selector)} are used"
        case model.MinMove(least, unit, selector):
            movers = actions(selector, "PSTs" if unit == "taps" else "range actions")
            return f"{movers} either hold their position or move by {amount(least, unit)} or more"
        case model.NoReversal(selector):
            kinds = possible_kinds(selector)
            deeds = ["move against a move"] if kinds != {"topo"} else []
            deeds += ["undo a network action"] if "topo" in kinds else []
            return f"{actions(selector)} do not {' or '.join(deeds)} of an earlier state"
        case _:
            assert_never(body)


def _limit(limit: model.Limit) -> str:
    measure = ""
    for term in limit.terms:
        sign = ("minus " if term.factor < 0 else "plus ") if measure or term.factor < 0 else ""
        times = "" if abs(term.factor) == 1 else f"{plain(abs(term.factor))} times "
        measure += f"{sign}{times}{_quantity(term)} "
    bound, sense = limit.bound, _SENSES[limit.sense]
    entries = [
        f"{amount(value, limit.unit)} for {names([key])}"
        for key, value in zip(bound.keys, bound.amounts, strict=True)
    ]
    if bound.others is None:
        return (
            f"{measure}is {sense} {listed(entries)}; the others are not limited"
            if entries
            else f"{measure}is not limited"
        )
    rest = amount(bound.others, limit.unit) + " for the others" * bool(entries)
    return f"{measure}is {sense} {listed([*entries, rest])}"


def _quantity(term: model.Term) -> str:
    selected = actions(term.selector)
    match term.quantity:
        case "count":
            return f"the number of {selected} in use"
        case "tsos":
            return f"the number of TSOs that use {selected}"
        case "steps" if "topo" not in possible_kinds(term.selector):
            return f"the number of taps moved by {selected}"
        case "steps":
            return f"the number of taps moved and elementary actions applied by {selected}"
        case "variation":
            return f"the total change of set-point of {selected}"
        case "increase" | "decrease":
            return f"the total {term.quantity} of set-point of {selected}"
        case "cost":
            return f"the total cost of using and moving {selected}"
        case "column":
            return f"the sum of “{term.column}” over the uses of {selected}"
        case _:
            assert_never(term.quantity)


def sentence(text: str) -> str:
    return f"{capitalised(text)}."
