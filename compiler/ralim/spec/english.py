"""Each rule as the sentence that a person would write, and its bound in a few words."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from fractions import Fraction
from typing import assert_never

from ralim.case import KINDS
from ralim.ir import model
from ralim.ir.fields import parts_of
from ralim.ir.model import plain
from ralim.ir.selectors import AnyOf, Name
from ralim.spec import phrases
from ralim.spec.phrases import KIND_NAMES as KIND_NAMES
from ralim.spec.phrases import (
    RANGE_KINDS,
    Selection,
    actions,
    during,
    earlier_states,
    names,
    noun,
    own_number,
    selection,
    states,
    the_actions,
)
from ralim.spec.text import capitalised, listed

_SENSES = {"<=": "at most", ">=": "at least", "=": "exactly"}
_UNITS = {"deg": "degree", "taps": "tap"}
_CHANGES = {"variation": "change", "increase": "increase", "decrease": "decrease"}
_POSITIONS = {"tap": "tap", "setpoint": "set-point"}
_DEEDS = {"actions": "is used", "changes": "changes", "starts": "starts"}
#: The quantities to which each time of a use adds again.
_EACH_TIME = ("count", "steps", "cost", "column")
_AWAY = {"increase": "above", "decrease": "below", "variation": "away from"}
_SIZED = (*model.VARIATIONS, "steps", "cost")
_DURATIONS = {
    "min_on": "once started, {} must stay in use for at least {}",
    "min_off": "once its use ends, {} must stay out of use for at least {}",
    "max_on": "{} may be in use for at most {} without a break",
}
#: A table with more values than this is not spelled out in a sentence.
_MOST_VALUES = 4


def reading(rule: model.Rule) -> str:
    """Say what the rule demands, in whole sentences."""
    scope = rule.scope
    sentences = [f"{capitalised(_where_and_when(rule))}, {_body(rule)}.", *_remarks(rule)]
    if scope.excepted:
        sentences.append(_exception(rule))
    if scope.cumulative:
        earlier = earlier_states(scope.start)
        if isinstance(rule.body, model.Forbid | model.MinMove):
            sentences.append(f"The same holds in {earlier}.")
        else:
            sentences.append(f"What was done in {earlier} counts too.")
            if scope.start is None and "preventive" in scope.kinds:
                sentences.append("What was done in the preventive state does not carry over.")
    return " ".join(sentences)


def _where_and_when(rule: model.Rule) -> str:
    scope = rule.scope
    hours = during(scope.during) if scope.during else ""
    if not rule.is_across_times:
        return f"{hours}{', ' * bool(hours)}in {states(scope, each=True)}"
    if scope.period is None and isinstance(rule.body, model.Duration):
        parts = [hours]
    elif scope.period is None:
        parts = [f"at each time {hours}".strip()]
    else:
        lead = "over each calendar day" if scope.period == "day" else _within(scope.period)
        parts = [lead, hours and f"counting only the times {hours}"]
    return ", ".join(filter(None, (*parts, "in the preventive state")))


def _within(period: model.Amount) -> str:
    if period.column:
        return "within any period of " + phrases.hours(period).replace("its", "the action's", 1)
    return f"within any {phrases.hours(period).removeprefix('1 ')}"


def _remarks(rule: model.Rule) -> Iterator[str]:
    """Yield what a reader could get wrong about how the rule counts."""
    of_uses = [term for term in rule.terms if term.of == "actions"]
    if rule.scope.period and any(t.quantity in _EACH_TIME for t in of_uses):
        yield "An action that is used at five times counts five times."
    if any(term.by_hours for term in of_uses):
        ways = dict.fromkeys(_AWAY[term.quantity] for term in of_uses if term.by_hours)
        yield (
            f"This takes the MW by which each action is {' or '.join(ways)} the network's own "
            "set-point at each time, multiplied by the length of that time in hours."
        )
    if any(term.of == "starts" and term.quantity in _SIZED for term in rule.terms):
        yield "The size of a start is the distance from the network's own position at that time."
    if rule.scope.period is None and any(t.of == "changes" for t in rule.terms):
        yield "This holds however far apart two times are."
    if rule.scope.period and not rule.limits:
        yield "A use at any of these times counts."
    if isinstance(rule.body, model.Duration) and rule.body.kind != "max_on":
        yield "If the plan ends sooner, it is enough to stay so until then."
    if isinstance(rule.body, model.Duration) and rule.scope.during:
        yield "What happens outside these hours is not held against it."
    for column in dict.fromkeys(amount.column for amount in rule.amounts if amount.column):
        yield f"An action with no “{column}” has no such limit."
    if rule.positions:
        yield "This is about where an action stands, whether it has moved or not."


def bound_in_brief(rule: model.Rule) -> str:
    return _bound_in_brief(rule) + period_in_brief(rule)


def period_in_brief(rule: model.Rule) -> str:
    if (period := rule.scope.period) is None:
        return ""
    return ", each day" if period == "day" else f", in {phrases.hours(period)}"


def _bound_in_brief(rule: model.Rule) -> str:
    match body := rule.body:
        case model.Duration(kind, length):
            return f"{'at most' if kind == 'max_on' else 'at least'} {phrases.hours(length)}"
        case model.Limit():
            return _brief(body)
        case model.When():
            return f"{_brief(body.consequence)}, if the condition holds"
        case model.Exclusive():
            return "at most 1"
        case model.Together():
            return "all or none"
        case model.Forbid():
            return "none allowed"
        case model.MinMove(least, unit):
            return f"0, or at least {_size(least, unit)}"
        case model.Requires():
            return "not on its own"
        case model.NoReversal():
            return "no reversal"
        case _:
            assert_never(body)


def amount(value: Fraction, unit: str | None) -> str:
    if unit in _UNITS:
        return _counted(value, _UNITS[unit])
    return f"{plain(value)} {unit or ''}".rstrip()


def _size(size: model.Amount, unit: str | None) -> str:
    if size.column is None:
        return amount(size.value, unit)
    return own_number(size) + (f", in {'degrees' if unit == 'deg' else unit}" if unit else "")


def keys_by_value(bound: model.Bound) -> dict[Fraction, list[Name]]:
    keys: dict[Fraction, list[Name]] = {}
    for key, each in zip(bound.keys, bound.amounts, strict=True):
        keys.setdefault(each.value, []).append(key)
    return keys


def is_table(bound: model.Bound) -> bool:
    return bool(bound.keys) or bound.others is None


def chosen_by(term: model.Term) -> Selection:
    """Return the actions that add to a term: only those with a set-point have a variation."""
    return selection(term.selector, term.kinds)


def unit_of(limit: model.Limit) -> str | None:
    in_taps = all(
        t.quantity == "steps" and chosen_by(t).kinds == ("pst",) and not t.column
        for t in limit.terms
    )
    return "taps" if in_taps else limit.unit


def measure_of_group(limit: model.Limit) -> str:
    """Describe what a limit bounds, and for which groups."""
    term, *others = limit.terms
    if limit.per == "id" and not others and term.factor == 1:
        chosen = chosen_by(term)
        if term.quantity == "count":
            return f"the number of times that {_each(chosen)} {_DEEDS[term.of]}"
        if unit_of(limit) == "taps" and term.of == "actions":
            return f"the number of taps that {_each(chosen)} moves"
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
            words += f"{_times(abs(term.factor))} "
        words += _quantity(term, its)
    return words


def _counted(number: Fraction, thing: str) -> str:
    return f"{plain(number)} {thing}" if number == 1 else f"{plain(number)} {thing}s"


def _times(number: Fraction) -> str:
    return {Fraction(1): "once", Fraction(2): "twice"}.get(number, f"{plain(number)} times")


def _exception(rule: model.Rule) -> str:
    who = names(rule.scope.excepted)
    if rule.terms and all(term.quantity == "tsos" for term in rule.terms):
        return f"{who} {'is' if len(rule.scope.excepted) == 1 else 'are'} not counted."
    if isinstance(rule.body, model.Requires):
        owners = names(rule.scope.excepted, "or")
        return f"This does not apply if {names([rule.body.action])} belongs to {owners}."
    return f"The actions of {who} are {'not counted' if rule.limits else 'exempt'}."


def _brief(limit: model.Limit) -> str:
    values, sense = limit.bound.values, _SENSES[limit.sense]
    if limit.bound.others and limit.bound.column:
        return f"{sense} {own_number(limit.bound.others)}, for each action"
    if not values:
        return "unlimited"
    if found := _plain_term(limit):
        term, bound = found
        if term.quantity in _CHANGES and limit.sense != ">=" and bound == 0:
            return f"no {_CHANGES[term.quantity]}"
    highest = amount(max(values), unit_of(limit))
    if limit.per and is_table(limit.bound):
        spread = highest if min(values) == max(values) else f"{plain(min(values))} to {highest}"
        return f"{sense} {spread}, depending on the {noun(limit.per)}"
    if max(values) == 0 and limit.sense == "=":
        return "0"
    each = f" per {listed(map(noun, parts_of(limit.per)))}" if limit.per else ""
    return f"{sense} {highest}{each}"


def _body(rule: model.Rule) -> str:
    match body := rule.body:
        case model.Limit():
            return _limit(body, rule.scope.period is not None)
        case model.When():
            return _when(body, rule)
        case model.Exclusive(members):
            return f"at most one of {names(members)} may be used"
        case model.Together(members):
            return f"{names(members)} must be used together or not at all"
        case model.Requires():
            return _requires(body)
        case model.Forbid(selector):
            chosen = selection(selector)
            if chosen.ids and chosen.kinds == KINDS:
                return f"{names(chosen.ids)} must not be used"
            return f"no {actions(chosen, one=True)} may be used"
        case model.MinMove(least, unit, selector):
            chosen = selection(selector, ("pst",) if unit == "taps" else RANGE_KINDS)
            size = _size(least, unit)
            return f"{_each(chosen)} must either stay where it is or move by at least {size}"
        case model.NoReversal(selector):
            return _no_reversal(selection(selector))
        case model.Duration(kind, length, selector):
            return _DURATIONS[kind].format(_each(selection(selector)), phrases.hours(length))
        case _:
            assert_never(body)


def _each_of(items: Sequence[Name]) -> str:
    return names(items) if len(items) == 1 else f"each of {names(items)}"


def _each(chosen: Selection) -> str:
    if chosen.ids and chosen.kinds in (KINDS, RANGE_KINDS):
        return _each_of(chosen.ids.items)
    return f"each {actions(chosen, one=True)}"


def _no_reversal(chosen: Selection) -> str:
    move = "move in the opposite direction to an earlier move"
    undo = "undo an earlier network action"
    if chosen.kinds == ("topo",):
        deed = undo
    elif "topo" in chosen.kinds:
        deed = f"{move} or, if it is a network action, {undo}"
    else:
        deed = move
    return f"no {actions(chosen, one=True)} may {deed} on the same grid element"


def _requires(body: model.Requires) -> str:
    needs = [f"at least one of {names(choice)} is used" for choice in body.alternatives]
    if body.required:
        verb = "is" if len(body.required) == 1 else "are"
        needs.insert(0, f"{names(body.required)} {verb} used")
    return f"{names([body.action])} may be used only if {', and '.join(needs)}"


def _when(body: model.When, rule: model.Rule) -> str:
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


def _limit(limit: model.Limit, is_summed: bool) -> str:
    if limit.per is None:
        return _statement(limit, True)
    if short := _per_one(limit) or _per_action(limit, is_summed):
        return short
    if limit.sense == "<=" and 0 < len(keys_by_value(limit.bound)) <= _MOST_VALUES:
        return _statement(limit, True)  # its bounds name the groups
    statement = _statement(limit, True, "it" if limit.per == "tso" else "")
    if _plain_term(limit) and limit.terms[0].quantity in ("count", "tsos"):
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


def _plain_term(limit: model.Limit) -> tuple[model.Term, Fraction] | None:
    """Return the term and the bound of a limit that has just one of each."""
    term, *others = limit.terms
    if others or term.factor != 1 or is_table(limit.bound) or limit.bound.column:
        return None
    is_of_uses = term.of == "actions" and not (term.by_hours or _is_priced(term))
    return (term, limit.bound.values[0]) if is_of_uses else None


def _is_priced(term: model.Term) -> bool:
    return term.column is not None and term.quantity != "column"


def _per_action(limit: model.Limit, is_summed: bool) -> str | None:
    """Word a limit on each action's changes, starts or position, or one with a column as bound."""
    term, *others = limit.terms
    if limit.per != "id" or others or term.factor != 1 or is_table(limit.bound) or term.column:
        return None
    assert limit.bound.others is not None
    bound, chosen, sense = limit.bound.others, chosen_by(term), _SENSES[limit.sense]
    subject = f"{_each(chosen)} {'may' if limit.sense == '<=' else 'must'}"
    if term.quantity == "count":
        how_often = f"{own_number(bound)} times" if bound.column else _times(bound.value)
        deed = "be used" if term.of == "actions" else term.of.removesuffix("s")
        return f"{subject} {deed} {sense} {how_often}"
    size = _size(bound, unit_of(limit))
    if term.quantity in model.POSITIONS:
        return f"the {_POSITIONS[term.quantity]} of {_each(chosen)} must be {sense} {size}"
    if term.of == "starts" or not (term.quantity in _CHANGES or unit_of(limit) == "taps"):
        return None
    if term.by_hours:
        return f"the total {_CHANGES[term.quantity]} of {_each(chosen)} must be {sense} {size}"
    if term.of == "changes" and is_summed:
        way = {"increase": "upward ", "decrease": "downward "}.get(term.quantity, "")
        return f"the {way}changes of {_each(chosen)} must add up to {sense} {size}"
    verb = {"increase": "rise", "decrease": "fall"}.get(term.quantity, "move")
    if term.of == "changes":
        verb = "change" if verb == "move" else verb
        return f"{subject} {verb} by {sense} {size}{',' * size.count(',')} from the time before"
    return f"{subject} {verb} by {sense} {size}"


def _per_one(limit: model.Limit) -> str | None:
    """Word a limit with each TSO or each action as its subject, where that is natural."""
    if not (found := _plain_term(limit)):
        return None
    term, bound = found
    chosen, verb = chosen_by(term), "may" if limit.sense == "<=" else "must"
    sense = _SENSES[limit.sense]
    if limit.per == "tso" and term.quantity == "count":
        return _statement(limit, True, f"each {_group(limit)}")
    if limit.per == "tso" and term.quantity == "steps" and chosen.kinds == ("pst",):
        taps = _counted(bound, "tap")
        return f"each {_group(limit)} {verb} move its {actions(chosen)} by {sense} {taps} in all"
    if limit.per != "id":
        return None
    if term.quantity == "count":
        return f"{_each(chosen)} {verb} be used {sense} {_times(bound)}"
    if term.quantity == "variation" or (term.quantity == "steps" and chosen.kinds == ("pst",)):
        size = amount(bound, "taps" if term.quantity == "steps" else limit.unit)
        return f"{_each(chosen)} {verb} move by {sense} {size}"
    return None


def _statement(limit: model.Limit, is_demand: bool, tso: str = "") -> str:
    """Word a limit as a demand or as a condition. `tso` is what to call the TSO of its group."""
    if found := _plain_term(limit):
        term, bound = found
        if (
            term.quantity in ("count", "tsos")
            and bound >= 0
            and not (tso and term.quantity == "tsos")
        ):
            return _count(term, limit.sense, bound, is_demand, tso)
        if term.quantity in _CHANGES and is_demand and limit.sense == "<=" and bound == 0:
            whose = f"its {actions(chosen_by(term))}" if tso else _movers(term)
            return f"the set-point of {whose} must not {_CHANGES[term.quantity]}"
    subject = measure(limit.terms, bool(tso)) + ("," if len(limit.terms) > 1 else "")
    if not (limit.bound.values or limit.bound.column):
        return f"{subject} is not limited"
    return f"{subject} {'must be' if is_demand else 'is'} {_bounds(limit)}"


def _count(term: model.Term, sense: str, bound: Fraction, is_demand: bool, tso: str) -> str:
    chosen, is_none = chosen_by(term), bound == 0 and sense != ">="
    one = bound == 1 or is_none
    modal = "may" if sense == "<=" or is_none else "must"
    number = "no" if is_none else f"{_SENSES[sense]} {plain(bound)}"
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
    bound, sense = limit.bound, _SENSES[limit.sense]
    if bound.others and bound.column:
        return f"{sense} {_size(bound.others, limit.unit)}"
    if not (limit.per and is_table(bound)):
        return f"{sense} {amount(bound.values[0], limit.unit)}"
    by_value, other = keys_by_value(bound), f"any other {noun(limit.per)}"
    if len(by_value) > _MOST_VALUES:
        return f"{sense} the bound that the rule's table gives it"
    if limit.per == "kind":
        by_value = {
            v: [Name(f"{KIND_NAMES[k.text]}s") for k in keys] for v, keys in by_value.items()
        }
    entries = [f"{amount(v, limit.unit)} for {_each_of(keys)}" for v, keys in by_value.items()]
    if bound.others is None:
        return f"{sense} {listed(entries)} (there is no limit for {other})"
    return f"{sense} {', '.join(entries)}, and {amount(bound.others.value, limit.unit)} for {other}"


def _movers(term: model.Term) -> str:
    return the_actions(chosen_by(term), RANGE_KINDS)


def _quantity(term: model.Term, its: bool) -> str:
    chosen = chosen_by(term)
    whose = f"its {actions(chosen)}" if its else the_actions(chosen, term.kinds)
    if term.quantity in model.POSITIONS:
        position = _POSITIONS[term.quantity]
        is_one = chosen.ids and len(chosen.ids) == 1
        return f"the {position if is_one else f'sum of the {position}s'} of {whose}"
    if term.quantity == "times":
        some = f"one of {whose}" if its else f"any {actions(chosen, one=True)}"
        return f"the number of planned times at which {some} {_DEEDS[term.of]}"
    if term.distinct:
        values = "actions" if term.distinct == "id" else phrases.plural(term.distinct)
        among = {"actions": "are used", "changes": "change", "starts": "start"}[term.of]
        if term.distinct == "id":
            return f"the number of different {actions(chosen)} that {among}"
        return f"the number of different {values} among {whose} that {among}"
    if _is_priced(term):
        size = "steps" if term.quantity == "steps" else _CHANGES[term.quantity]
        moves = whose if term.of == "actions" else f"the {term.of} of {whose}"
        return f"the sum of “{term.column}” times the {size}, over {moves},"
    if term.of != "actions":
        return _of_changes(term, whose if its or chosen.ids else actions(chosen))
    if its:
        used = f"{actions(chosen)} that it uses"
    elif chosen.ids and chosen.kinds == KINDS:
        used = f"actions used among {names(chosen.ids)}"
    elif chosen.conditions:
        used = f"used {actions(chosen)}"
    else:
        used = f"{actions(chosen)} used"
    match term.quantity:
        case "count":
            return f"the number of {used}"
        case "tsos" if chosen == (KINDS, ()):
            return "the number of TSOs that act"
        case "tsos":
            return f"the number of TSOs that use {actions(chosen, joint='or')}"
        case "steps":
            return _steps(chosen, its)
        case "variation" | "increase" | "decrease":
            both = ", up or down," if term.quantity == "variation" else ""
            return f"the total {_CHANGES[term.quantity]} in set-point{both} of {whose}"
        case "cost":
            return f"the total cost of the {used}"
    return f"the total “{term.column}” of the {used}"


def _of_changes(term: model.Term, whose: str) -> str:
    """Describe a count or a sum over the changes or the starts of some actions."""
    events, kinds = f"{term.of} of {whose}", chosen_by(term).kinds
    match term.quantity:
        case "count":
            return f"the number of {events}"
        case "tsos":
            return f"the number of TSOs with {events}"
        case "steps":
            units: dict[object, str] = {("pst",): "taps", ("topo",): "elementary actions"}
            return (
                f"the number of {units.get(kinds, 'taps and elementary actions')} in the {events}"
            )
        case "variation":
            return f"the total size, up or down, of the {events}"
        case "increase" | "decrease":
            return f"the total {term.quantity} in set-point in the {events}"
        case "cost":
            return f"the total cost of the {events}"
    return f"the total “{term.column}” of the {events}"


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
