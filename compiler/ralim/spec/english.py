"""Each rule as the sentence that a person would write, and its bound in a few words."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple, assert_never

from ralim.data.case import KINDS
from ralim.ir import model
from ralim.ir.fields import parts_of
from ralim.ir.model import bodies, plain
from ralim.spec import phrases
from ralim.spec.limit_words import (
    SENSES,
    is_table,
    limit_sentence,
    plain_term,
    when_sentence,
)
from ralim.spec.measure_words import (
    AWAY,
    CHANGES,
    amount,
    each_one,
    size_of,
    unit_of,
)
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
)
from ralim.spec.text import capitalised, listed

#: The quantities to which each time of a use adds again.
_EACH_TIME = ("count", "column", *(each for each in model.SUMS if each not in model.VARIATIONS))


class _Wording(NamedTuple):
    #: What the rule demands, as the main clause of a sentence.
    demand: str
    #: Its bound in a few words, for the overview.
    brief: str
    #: The sentence on `except`, where the usual one would mislead.
    exception: str = ""


def reading(rule: model.Rule) -> str:
    """Say what the rule demands, in whole sentences."""
    scope = rule.scope
    sentences = [f"{capitalised(_where_and_when(rule))}, {_wording(rule).demand}.", *remarks(rule)]
    if scope.excepted:
        sentences.append(_wording(rule).exception or _exception(rule))
    if scope.cumulative and not (rule.positions and rule.positions == rule.terms):
        earlier = earlier_states(scope.start)
        if not rule.traits.adds_up:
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
    if scope.period is None and rule.duration:
        parts = [hours]
    elif scope.period is None:
        parts = [f"at each time {hours}".strip()]
    else:
        period = scope.period
        lead = _within(period)
        parts = [lead, hours and f"counting only the times {hours}"]
    return ", ".join(filter(None, (*parts, "in the preventive state")))


def period_noun(period: model.Calendar | model.Amount) -> str:
    """Say what one run of times that count together is called."""
    if isinstance(period, model.Calendar):
        return phrases.calendar(period)
    hours = phrases.hours(period).replace("its", "the action's", 1)
    return f"period of {hours}, of which one ends with each time"


def _within(period: model.Calendar | model.Amount) -> str:
    if isinstance(period, model.Calendar):
        return f"over each {phrases.calendar(period)}"
    if period.column:
        return "within any period of " + phrases.hours(period).replace("its", "the action's", 1)
    return f"within any {phrases.hours(period).removeprefix('1 ')}"


def remarks(rule: model.Rule) -> Iterator[str]:
    """Yield what a reader could get wrong about how the rule counts."""
    of_uses = [term for term in rule.terms if term.of == "actions"]
    if rule.scope.period and any(t.quantity in _EACH_TIME and not t.by_hours for t in of_uses):
        yield "An action that is used at five times counts five times."
    lasting = [term for term in of_uses if term.by_hours]
    if any(term.is_cost_of_use for term in lasting):
        yield "Each cost is for an hour of use, so it is multiplied by its time's length in hours."
    ways = dict.fromkeys(AWAY[term.quantity] for term in lasting if not term.is_cost_of_use)
    if ways and rule.role != "measure":
        yield (
            f"This takes the MW by which each action is {' or '.join(ways)} the network's own "
            "set-point at each time, multiplied by the length of that time in hours."
        )
    if any(term.of == "starts" and term.quantity in model.SUMS for term in rule.terms):
        yield "The size of a start is the distance from the network's own position at that time."
    if any(term.of == "amendments" and term.quantity == "cost" for term in rule.terms):
        yield (
            "Each amendment pays the price of a use, even one that withdraws a use, plus the price "
            "of the taps or MW by which it differs."
        )
    if any(term.of == "changes" and term.quantity == "cost" for term in rule.terms):
        yield (
            "Each change pays the price of a use, even the one that ends a use, plus the price "
            "of the taps or MW by which it changes."
        )
    is_limit_at_each_time = rule.scope.period is None and rule.role != "measure"
    if rule.has_rate:
        yield (
            "A bound for each hour is multiplied by the hours since the time before or, at the "
            "first time, by that time's own length."
        )
    elif is_limit_at_each_time and any(term.of == "changes" for term in rule.terms):
        yield "This holds however far apart two times are."
    if rule.scope.period and not rule.limits:
        yield "A use at any of these times counts."
    if rule.duration and rule.duration.sense == ">=" and not rule.reads_agreed_plan:
        yield "If the plan ends sooner, it is enough to stay so until then."
    if rule.duration and rule.scope.during:
        yield "What happens outside these hours is not held against it."
    for column in dict.fromkeys(each.column for each in rule.amounts if each.column):
        yield f"An action with no “{column}” has no such limit."
    for column in rule.columns_by_the_hour:
        when = "each time"
        if rule.duration and rule.duration.sense == ">=":
            when = "the time at which the duration begins"
        yield f"The column “{column}” varies by the hour, and is read at {when}."
    tables = (each for column in rule.columns_by_the_hour for each in column.schedules.values())
    zones = (*(each.zone for each in rule.scope.clocks), *(each.zone for each in tables))
    for zone in dict.fromkeys(filter(None, zones)):
        yield f"Clocks and dates are those of the time zone {zone}."
    if rule.positions:
        yield "This is about where an action stands, whether it has moved or not."
    if _lacks_unit(rule):
        yield "Set-points are in degrees for a PST, and else in MW."


def _lacks_unit(rule: model.Rule) -> bool:
    """Whether it has an amount whose unit the CRAC decides."""
    limits = (limit for limit in rule.limits if limit.unit is None and rule.role != "measure")
    sizes = (term for limit in limits for term in limit.terms if not term.column)
    is_move = rule.move is not None and rule.move.unit is None
    return is_move or any(term.traits.unit == "setpoint" for term in sizes)


def bound_in_brief(rule: model.Rule) -> str:
    return _wording(rule).brief + period_in_brief(rule)


def period_in_brief(rule: model.Rule) -> str:
    if (period := rule.scope.period) is None:
        return ""
    if isinstance(period, model.Calendar):
        return f", each {period.name}"
    return f", in {phrases.hours(period)}"


def _exception(rule: model.Rule) -> str:
    who = names(rule.scope.excepted)
    if rule.terms and all(term.quantity == "tsos" for term in rule.terms):
        return f"{who} {'is' if len(rule.scope.excepted) == 1 else 'are'} not counted."
    return f"The actions of {who} are {'not counted' if rule.limits else 'exempt'}."


def _brief(limit: model.Limit) -> str:
    values, sense = limit.bound.values, SENSES[limit.sense]
    if limit.bound.others and limit.bound.column:
        return f"{sense} {own_number(limit.bound.others)}, for each action"
    if not values:
        return "unlimited"
    if found := plain_term(limit):
        term, bound = found
        if term.quantity in CHANGES and limit.sense != ">=" and bound == 0:
            return f"no {CHANGES[term.quantity]}"
    highest = amount(max(values), unit_of(limit))
    if limit.per and is_table(limit.bound):
        spread = highest if min(values) == max(values) else f"{plain(min(values))} to {highest}"
        return f"{sense} {spread}, depending on the {noun(limit.per)}"
    if max(values) == 0 and limit.sense == "=":
        return "0"
    each = f" per {listed(map(noun, parts_of(limit.per)))}" if limit.per else ""
    return f"{sense} {highest}{each}"


def _wording(rule: model.Rule) -> _Wording:
    match body := rule.body:
        case bodies.Limit():
            return _Wording(limit_sentence(body, rule.scope.period is not None), _brief(body))
        case bodies.When():
            brief = f"{_brief(body.consequence)}, if the condition holds"
            return _Wording(when_sentence(body, rule), brief)
        case bodies.Exclusive(members):
            return _Wording(f"at most one of {names(members)} may be used", "at most 1")
        case bodies.Forbid(selector):
            return _Wording(_forbid(selection(selector)), "none allowed")
        case bodies.Together(members):
            return _Wording(f"{names(members)} must be used together or not at all", "all or none")
        case bodies.Requires(action):
            owners = names(rule.scope.excepted, "or") if rule.scope.excepted else ""
            exception = f"This does not apply if {names([action])} belongs to {owners}."
            return _Wording(_requires(body), "not on its own", exception)
        case bodies.MinMove(least, unit, selector):
            each = each_one(selection(selector, ("pst",) if unit == "taps" else RANGE_KINDS))
            size = size_of(least, unit)
            demand = f"{each} must either stay where it is or move by at least {size}"
            return _Wording(demand, f"0, or at least {size}")
        case bodies.NoReversal(selector):
            return _Wording(_no_reversal(selection(selector)), "no reversal")
        case bodies.Duration():
            brief = f"{SENSES[body.threshold.sense]} {phrases.hours(body.hours)}"
            return _Wording(_duration(body), brief)
        case bodies.Notice(hours, selector):
            length, each = phrases.hours(hours), each_one(selection(selector))
            demand = (
                f"{each} must stay as agreed at the times that begin less than {length} from now"
            )
            return _Wording(demand, f"no amendment within {length}")
        case _:
            assert_never(body)


def _forbid(chosen: Selection) -> str:
    if chosen.ids and chosen.kinds == KINDS:
        return f"{names(chosen.ids)} must not be used"
    return f"no {actions(chosen, one=True)} may be used"


def _duration(body: bodies.Duration) -> str:
    each, length = each_one(selection(body.selector)), phrases.hours(body.hours)
    match body.kind:
        case "min_on":
            return f"once started, {each} must stay in use for at least {length}"
        case "min_off":
            return f"once its use ends, {each} must stay out of use for at least {length}"
        case "max_on":
            return f"{each} may be in use for at most {length} without a break"
        case _:
            assert_never(body.kind)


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


def _requires(body: bodies.Requires) -> str:
    needs = [f"at least one of {names(choice)} is used" for choice in body.alternatives]
    if body.required:
        verb = "is" if len(body.required) == 1 else "are"
        needs.insert(0, f"{names(body.required)} {verb} used")
    return f"{names([body.action])} may be used only if {', and '.join(needs)}"
