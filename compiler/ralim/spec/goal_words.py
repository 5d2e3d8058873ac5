"""Goals, prices and the excess of a soft rule, in words."""

from __future__ import annotations

from collections.abc import Iterator
from fractions import Fraction

from ralim.ir import model
from ralim.ir.fields import parts_of
from ralim.ir.model import Goal, Rule, plain
from ralim.spec import english, measure_words, phrases
from ralim.spec.text import capitalised, listed

PRICED = (
    "A plan may break these rules, and then pays the price that each names. The payments are the "
    "sum of all that it pays so. The order of the goals says at which level they count."
)
ORDER = (
    "Among the plans that keep the rules, the best is found level by level. A level chooses only "
    "among the plans that are best at all the levels before it, unless one of those says that it "
    "gives some room. So no gain at a later level makes up for a loss at an earlier one."
)
ORDER_IN_SYMBOLS = (
    "Each level is optimised under the equations of the rules, with each earlier level held at "
    "its best value or within the room that it gives. An equation may let an excess or a count "
    "be worse than the plan's own, and optimising the level then makes it exact. A host model is "
    "handed the rule file's own goals and the payments; the other levels are ralim's optimiser's. "
    "The equations show plain margins: if the parameter file asks for relative ones, each positive "
    "margin is divided by its CNEC's sensitivity to exchanges between zones, and if it limits loop "
    "flows, their penalty is added to the MNEC penalty."
)
VERBS: dict[model.GoalSense, str] = {"minimize": "minimise", "maximize": "maximise"}
_FLOWS: dict[model.FlowTerm, str] = {
    "overload": "the overload: each time's worst overload, added up over the times",
    "margin": "the worst margin of all states and times",
    "mnec cost": "the penalty for passing the limits that are only monitored, as on MNECs",
}
_BEYOND = {"<=": "above", ">=": "below", "=": "above or below"}
_MISCOUNTED = {"<=": "too many", ">=": "too few", "=": "too many or too few"}
_UNITS = {"deg": "degrees"}
_ONE_UNIT = {"deg": "degree", "taps": "tap"}


def priced_reading(rule: Rule, price: Fraction) -> str:
    pays = f"pays {plain(price)} for each {_step_of_excess(rule)}"
    return f"{english.reading(rule)} A plan may break this, and then {pays}."


def _step_of_excess(rule: Rule) -> str:
    """Say what adds 1 to a soft rule's excess."""
    if not (limit := rule.as_limit):
        return "breach, however large"
    if unit := unit_of_excess(rule):
        return f"{_ONE_UNIT.get(unit, unit)} of excess"
    term, *others = limit.terms
    thing = {"count": term.of.removesuffix("s"), "tsos": "TSO", "times": "time"}.get(term.quantity)
    if thing and not others and term.factor == 1:
        return f"{thing} {_MISCOUNTED[limit.sense]}"
    return f"1 by which the value is {_BEYOND[limit.sense]} its bound"


def aim(goal: Goal) -> str:
    """Say what a goal prefers, and how much of it later levels may give up."""
    if rule := goal.preferred:
        wish = f"Minimise the excess of this rule, which a plan may break. {english.reading(rule)}"
    else:
        wish = f"{capitalised(VERBS[goal.sense])} {value_of(goal)}."
    return " ".join([wish, *_tolerances(goal)])


def value_of(goal: Goal) -> str:
    measures = [rule for _, rule in goal.tallies if rule.role == "measure"]
    parts = [*map(_sum_of, measures), *(_FLOWS[term] for _, term in goal.flow_terms)]
    if len(measures) < len(goal.tallies):
        factor = goal.cost_factor or Fraction(1)
        times = f"{measure_words.how_often(abs(factor))} " * (abs(factor) != 1)
        payments = "the payments"
        if any(rule.scope.excepted for rule in measures):
            payments += ", whoever's actions cause them"
        parts.insert(len(measures), f"{'minus ' * (factor < 0)}{times}{payments}")
    return "; plus ".join(parts).replace("; plus minus ", "; minus ")


def remarks(goal: Goal) -> Iterator[str]:
    """Yield a paragraph on how a goal is counted, if there is more to say."""
    if rule := goal.preferred:
        yield excess(rule)
    measures = (rule for _, rule in goal.tallies if rule.role == "measure")
    sentences = [each for rule in measures for each in (*_counting(rule), *english.remarks(rule))]
    if sentences:
        yield " ".join(dict.fromkeys(sentences))


def excess(rule: Rule) -> str:
    """Say what a soft rule's excess is, and what a place is."""
    place = f"A place is {_place(rule)}."
    if rule.scope.cumulative and rule.traits.adds_up:
        place += " What carries over from an earlier state can add to the excess at each later one."
    elif isinstance(rule.scope.period, model.Amount):
        place += " These periods overlap, so one event can add to the excess at several places."
    if not (limit := rule.as_limit):
        return f"The excess counts the places at which the rule is broken, however badly. {place}"
    if rule.limits:
        unit = unit_of_excess(rule)
        size = f"the amount by which the value is {_BEYOND[limit.sense]} its bound"
        size += f", in {_UNITS.get(unit, unit)}" if unit else ""
    elif any(limit.bound.values):
        size = "the number of these actions that are used, less the one that is allowed"
    else:
        size = "the number of these actions that are used"
    return (
        f"The excess is a sum over places. {place} A place that keeps the rule adds 0, and any "
        f"other adds {size}."
    )


def unit_of_excess(rule: Rule) -> str | None:
    return measure_words.unit_of(rule.as_limit) if rule.as_limit else None


def _place(rule: Rule) -> str:
    if rule.duration:
        return {
            "min_on": "one start of one action, whose use must then last",
            "notice": "one amendment of one action at one time",
            "min_off": "one end of a use of one action, whose rest must then last",
            "max_on": "one action at one time. Each time by whose end its use has lasted too long "
            "counts",
        }[rule.body.keyword]
    group = f"one {listed(map(phrases.noun, parts_of(rule.per)), 'and one')} " if rule.per else ""
    if rule.scope.period is not None:
        place = f"{group and group + 'in '}one {english.period_noun(rule.scope.period)}"
    elif rule.is_across_times:
        place = f"{group and group + 'at '}one time"
    else:
        place = f"{group and group + 'in '}one state that the rule covers, at one time"
    is_on_each_action = not (rule.as_limit or rule.traits.adds_up)
    return place + ", however many actions break the rule there" * is_on_each_action


def _sum_of(rule: Rule) -> str:
    scope = rule.scope
    terms = measure_words.measure(rule.terms).replace(",,", ",").removesuffix(",")
    hours = f" {phrases.during(scope.during)}" if scope.during else ""
    but = f", leaving out the actions of {phrases.names(scope.excepted)}" if scope.excepted else ""
    if all(term.quantity == "times" for term in rule.terms):
        return f"{terms} in the preventive state{hours and ', counting only the times'}{hours}{but}"
    states = "the preventive state alone" if rule.is_across_times else phrases.states(scope)
    return f"{terms}, added up over {states}, at all times{hours}{but}"


def _counting(rule: Rule) -> Iterator[str]:
    if any(term.quantity in ("tsos", "distinct") for term in rule.terms):
        yield "Each state is counted alone, so what counts in two states counts twice."
    elif any(term.of == "actions" and term.quantity == "count" for term in rule.terms):
        yield "An action counts once for each state and time at which it is used."
    lasting = [term for term in rule.terms if term.by_hours and not term.is_cost_of_use]
    if lasting:
        yield "The MW of each move are multiplied by the length of its time in hours, to give MWh."


def _tolerances(goal: Goal) -> Iterator[str]:
    unit = "MW" if goal.needs_flows else goal.unit or _unit_of_steps(goal)
    if goal.up_to is not None:
        enough = measure_words.amount(goal.up_to.value, unit)
        side = "higher" if goal.sense == "maximize" else "lower"
        yield f"A value of {enough} is enough: a {side} one counts as no better."
    if goal.within is not None:
        room = measure_words.amount(goal.within.value, unit)
        room = f"{plain(goal.within.value)}% of that value" if goal.in_percent else room
        yield (
            "This level gives room: the later levels together may make it worse than its best "
            f"value by up to {room}."
        )


def _unit_of_steps(goal: Goal) -> str | None:
    units = {unit_of_excess(rule) for _, rule in goal.tallies}
    is_unscaled = all(term.factor == 1 for _, rule in goal.tallies for term in rule.terms)
    return "taps" if units == {"taps"} and is_unscaled else None
