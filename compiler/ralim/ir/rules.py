"""One rule or one test of the syntax tree, resolved."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from fractions import Fraction
from typing import Any, assert_never, cast, get_args

from ralim.base.diagnostics import Span, error
from ralim.ir import model, suspicions, times
from ralim.ir.conditions import as_value_of, kind_of
from ralim.ir.definitions import Definitions, Fault, repeated
from ralim.ir.expressions import (
    COUNT,
    PER_HOUR,
    UNDECIDED,
    Expressions,
    Measure,
    common_unit,
    number_of,
    variation_unit,
)
from ralim.ir.fields import Combination, Field, parts_of
from ralim.ir.misreadings import least_move_in_degrees
from ralim.ir.model import bodies
from ralim.ir.scopes import scope_of
from ralim.ir.selectors import Name, Named, Names, distinct, folded, possible_kinds
from ralim.syntax import tree

MAX_TEST_ACTIONS = 10_000
_CLEAR = {"<": "`<= 99.9` for `< 100`", ">": "`>= 100.1` for `> 100`"}


def body_of(body: tree.Body, expressions: Expressions, is_over_time: bool = False) -> model.Body:
    """`is_over_time` tells that several times count together, under `per day` or `over`."""
    definitions = expressions.definitions
    match body:
        case tree.Comparison():
            return _limit(body, _grouping(body.per, definitions), expressions, is_over_time)
        case tree.When():
            return _when(body, expressions, is_over_time)
        case tree.Listing(keyword, words):
            actions = definitions.names(words)
            if len(actions) < 2:
                message = f"`{keyword.text}` needs two different actions or more"
                span = keyword.span.to(words[-1].span)
                raise Fault(error("too-few-actions", message, span, "name another action"))
            return _LISTINGS[keyword.text](actions)
        case tree.ForActions(keyword):
            return _FOR_ACTIONS[keyword.text](body, expressions)
        case tree.Requires(word, choices):
            required = definitions.names(choice[0] for choice in choices if len(choice) == 1)
            alternatives = tuple(
                distinct(_one_name(each, definitions) for each in choice)
                for choice in choices
                if len(choice) > 1
            )
            return bodies.Requires(_one_name(word, definitions), required, alternatives)
        case tree.Forbid(where, ()):
            return bodies.Forbid(expressions.selector(where))
        case tree.Forbid():
            suspicions.about_forbidden(body.actions, definitions)
            return bodies.Forbid(Named("id", definitions.names(body.actions)))
        case _:
            assert_never(body)


def example_of(test: tree.Test, name: str, span: Span, definitions: Definitions) -> model.Example:
    steps, has_agreed = [], any(step.is_agreed for step in test.steps)
    if all(step.is_agreed for step in test.steps):
        message = "this test has an agreed plan, and no plan to hold against it"
        raise Fault(error("bad-test", message, span, "add a step with no `agreed`"))
    for step in test.steps:
        for clause in step.clauses:
            if clause.keyword.text not in ("on", "after", "during"):
                message = f"`{clause.keyword.text}` belongs on a rule, not on a test"
                raise Fault(error("bad-clause", message, clause.keyword.span, "remove it"))
            if clause.negated or clause.like:
                message, help = "a test names its contingencies", "write one, or leave `after` out"
                raise Fault(error("bad-clause", message, clause.keyword.span, help))
        uses = tuple(_use(use, definitions) for use in step.uses)
        scope = scope_of(step.clauses, definitions)
        is_placed = {"on", "after"} & {each.keyword.text for each in step.clauses}
        if (scope.during or has_agreed) and not is_placed:
            scope = replace(scope, kinds=("preventive",))
        steps.append(model.ExampleStep(scope, uses, step.is_agreed))
    if sum(use.times for step in steps for use in step.uses) > MAX_TEST_ACTIONS:
        message = f"a test may use at most {MAX_TEST_ACTIONS} actions"
        raise Fault(error("too-large", message, span, "test with fewer"))
    return model.Example(name, test.allow, tuple(steps), span)


def _grouping(words: tuple[tree.Word, ...], definitions: Definitions) -> Field | None:
    fields = [definitions.columns.field(word, after_per=True) for word in words]
    for position, word in enumerate(words):
        if (first := fields.index(fields[position])) != position:
            raise Fault(repeated(f"`{word.text}`", word.span, words[first].span))
    return Combination(tuple(fields)) if len(fields) > 1 else next(iter(fields), None)


def _when(body: tree.When, expressions: Expressions, is_over_time: bool) -> bodies.When:
    shared: Field | None = None
    limits = []
    for comparison in (*body.conditions, body.consequence):
        per = _grouping(comparison.per, expressions.definitions)
        shared = shared or per
        if per and set(parts_of(per)) != set(parts_of(shared)):
            message = "the two sides of `when` are grouped in different ways"
            help = f"write `per {shared}` on both sides, or on one only"
            raise Fault(error("type-mismatch", message, comparison.per[0].span, help))
        limits.append(_limit(comparison, per and shared, expressions, is_over_time))
    *conditions, consequence = limits
    return bodies.When(conditions[0] if len(conditions) == 1 else tuple(conditions), consequence)


def _limit(
    comparison: tree.Comparison, per: Field | None, expressions: Expressions, is_over_time: bool
) -> model.Limit:
    try:
        measure = expressions.measure(comparison.measure)
        if is_over_time:
            measure = times.summed_over_time(measure, comparison.measure.span)
    except Fault as fault:
        # The bound may have a fault of its own, and all faults are reported at once.
        if fault.diagnostic:
            expressions.definitions.report(fault.diagnostic)
        _bound(comparison.bound, per, None, expressions)
        raise Fault from None
    bound, unit, is_rate = _bound(comparison.bound, per, measure, expressions)
    if is_rate:
        times.check_rate(measure, is_over_time, comparison.bound.span)
    unit = None if unit in (COUNT, UNDECIDED) else unit
    sense = comparison.sense
    if sense == "<" or sense == ">":
        if is_rate:
            message, help = f"a rate takes no `{sense}`", f"write `{sense}=`"
            raise Fault(error("type-mismatch", message, comparison.bound.span, help))
        bound = _just_inside(bound, sense, measure, comparison.measure.span)
        sense = "<=" if sense == "<" else ">="
    return model.Limit(measure.terms, sense, bound, per, unit, is_rate)


def _just_inside(bound: model.Bound, order: str, measure: Measure, span: Span) -> model.Bound:
    """The bound that says with `<=` or `>=` what this one says with `<` or `>`."""
    if any(term.spacing != 1 for term in measure.terms):
        message = f"`{order}` needs a measure that takes whole values, such as a count or taps"
        help = f"write `{order}=`; to keep clear of the bound, move it, as in {_CLEAR[order]}"
        raise Fault(error("type-mismatch", message, span, help))
    step = model.common_divisor([Fraction(1), *(term.factor for term in measure.terms)])

    def moved(amount: model.Amount) -> model.Amount:
        if amount.column:
            if amount.column.cells is None:
                message = f"`{order}` needs a bound whose values the rule file tells"
                raise Fault(error("type-mismatch", message, span, f"write `{order}=`"))
            gap = model.common_divisor([step, *amount.values])
            return replace(amount, value=amount.value + (-gap if order == "<" else gap))
        steps = amount.value / step
        return model.Amount(
            step * (math.ceil(steps) - 1 if order == "<" else math.floor(steps) + 1)
        )

    others = bound.others and moved(bound.others)
    return replace(bound, others=others, amounts=tuple(map(moved, bound.amounts)))


def _bound(
    written: tree.Expression | tree.Table,
    per: Field | None,
    measure: Measure | None,
    expressions: Expressions,
) -> tuple[model.Bound, str | None, bool]:
    """Return the bound, the unit that it shares with the measure, and whether it is a rate."""
    definitions = expressions.definitions
    unit = measure.unit if measure else None
    #: The first unit written, of a rate and of any other bound.
    by_being_rate: dict[bool, str] = {}

    def amount(expression: tree.Expression, by_action: bool = False) -> model.Amount:
        nonlocal unit
        constant = expressions.constant(expression, by_action)
        if own := constant.unit:
            by_being_rate.setdefault(own.endswith(PER_HOUR), own)
        common_unit(by_being_rate.get(True), by_being_rate.get(False), expression.span)
        if measure:
            times.check_unit_of_bound(measure, own, expression)
        unit = common_unit(unit, (own or "").removesuffix(PER_HOUR) or None, expression.span)
        return constant.amount

    if not isinstance(written, tree.Table):
        bound = model.Bound(amount(written, by_action=per == "id"))
        return bound, unit, True in by_being_rate
    if per is None:
        help = "add `per tso`, `per kind`, `per group` or `per action` after the measure"
        message = "a table of bounds needs `per`, with the field that its keys belong to"
        raise Fault(error("type-mismatch", message, written.span, help))
    if isinstance(per, Combination):
        message = "a table of bounds goes with one field after `per`"
        help = "write a rule for each bound, as in `max_ra of FR per kind <= 2`"
        raise Fault(error("type-mismatch", message, written.span, help))
    others: tuple[tree.Word, model.Amount] | None = None
    entries: list[tuple[Name, model.Amount]] = []
    seen: dict[str, list[tuple[Name, Span]]] = {}
    for word, expression in written.entries:
        if not word.quoted and folded(word.text) == "others":
            if others:
                definitions.report(repeated("`others`", word.span, others[0].span))
            others = word, amount(expression)
            continue
        for listed in definitions.names([word]):
            suspicions.about_key(listed, definitions)
            name = as_value_of(per, listed)
            key = Name(kind_of(name, definitions), False, name.span) if per == "kind" else name
            alike = seen.setdefault(folded(name.text), [])
            for earlier, span in alike:
                if earlier.matches(name.text) or name.matches(earlier.text):
                    definitions.report(repeated(f"the bound of `{name.text}`", word.span, span))
                    break
            else:
                alike.append((name, word.span))
            entries.append((key, amount(expression)))
    keys = Names(tuple(name for name, _ in entries))
    amounts = tuple(amount for _, amount in entries)
    return model.Bound(others[1] if others else None, keys, amounts), unit, True in by_being_rate


def _no_reversal(body: tree.ForActions, expressions: Expressions) -> bodies.NoReversal:
    return bodies.NoReversal(expressions.selector(body.where))


def _duration(body: tree.ForActions, expressions: Expressions) -> bodies.Duration:
    assert body.amount is not None
    hours = times.hours_of(body.amount, expressions, by_action=True)
    kind = cast(bodies.DurationKind, body.keyword.text)
    return bodies.Duration(kind, hours, expressions.selector(body.where))


def _notice(body: tree.ForActions, expressions: Expressions) -> bodies.Notice:
    assert body.amount is not None
    hours = times.hours_of(body.amount, expressions, by_action=True)
    return bodies.Notice(hours, expressions.selector(body.where))


def _min_move(body: tree.ForActions, expressions: Expressions) -> bodies.MinMove:
    assert body.amount is not None
    least = expressions.constant(body.amount, by_action=True)
    selector = expressions.selector(body.where)
    if least.unit in ("h", "min", "MWh"):
        message, help = "a move is in MW, deg or taps", "for a least time in use, write `min_on`"
        raise Fault(error("unit-mismatch", message, body.amount.span, help))
    if any(value < 0 for value in least.amount.values):
        message = "a move cannot be shorter than nothing"
        raise Fault(error("bad-number", message, body.amount.span, "remove the minus sign"))
    if least.unit != "taps":
        unit = common_unit(variation_unit(selector, body.span), least.unit, body.span)
        if unit == "deg" and least.unit is None:
            for doubt in least_move_in_degrees(least.amount, body.amount.span):
                expressions.definitions.report(doubt)
        return bodies.MinMove(least.amount, None if unit == UNDECIDED else unit, selector)
    if "pst" not in possible_kinds(selector):
        raise Fault(error("unit-mismatch", "only a PST has taps", body.span, "write `MW`"))
    return bodies.MinMove(least.amount, "taps", selector)


#: What resolves each keyword of the two general shapes of rule.
_LISTINGS: dict[str, Callable[[Names], model.Body]] = {
    "exclusive": bodies.Exclusive,
    "together": bodies.Together,
}
_FOR_ACTIONS: dict[str, Callable[[tree.ForActions, Expressions], model.Body]] = {
    "min_move": _min_move,
    "no_reversal": _no_reversal,
    "notice": _notice,
    **dict.fromkeys(get_args(bodies.DurationKind), _duration),
}


def _one_name(word: tree.Word, definitions: Definitions) -> Name:
    names = definitions.names([word])
    if len(names) != 1:
        message = f"one name is needed here, and the set `{word.text}` has {len(names)}"
        raise Fault(error("type-mismatch", message, word.span, "write one line for each"))
    return names.items[0]


def _use(use: tree.Use, definitions: Definitions) -> model.Use:
    times = int(number_of(use.times.text, use.times.span)) if use.times else 1
    if use.name and times != 1:
        message = "an action with a name can be used once in a state"
        raise Fault(error("bad-test", message, use.span, "remove the number or the name"))
    details: dict[str, Any] = {}
    firsts: dict[str, Span] = {}
    for keyword, value in use.details:
        if (first := firsts.setdefault(keyword.text, keyword.span)) is not keyword.span:
            raise Fault(repeated(f"`{keyword.text}`", keyword.span, first))
        if isinstance(value, tree.Number):
            details |= {"amount": number_of(value.digits, value.span), "unit": value.unit}
        else:
            details["tso" if keyword.text == "of" else "group"] = _one_name(value, definitions)
    name = _one_name(use.name, definitions) if use.name else None
    return model.Use(times, cast(Any, use.kind), name, span=use.span, **details)
