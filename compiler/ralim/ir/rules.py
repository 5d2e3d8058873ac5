"""One rule or one test of the syntax tree, resolved."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from difflib import get_close_matches
from typing import Any, assert_never, cast

from ralim.case import INSTANT_KINDS, InstantKind
from ralim.diagnostics import Span, error, warning
from ralim.ir import model
from ralim.ir.conditions import field_of, kind_of, selector_of
from ralim.ir.definitions import Definitions, Fault, repeated
from ralim.ir.expressions import (
    COUNT,
    UNDECIDED,
    Expressions,
    Measure,
    common_unit,
    number_of,
    variation_unit,
)
from ralim.ir.selectors import Field, Name, Names, folded, possible_kinds
from ralim.syntax import tree

MAX_TEST_ACTIONS = 10_000

_CLAUSE_WORDS = ("cumulative", "per_state")


def body_of(body: tree.Body, expressions: Expressions) -> model.Body:
    definitions = expressions.definitions
    match body:
        case tree.Comparison():
            return _limit(body, expressions)
        case tree.When(first, second):
            if first.per and second.per and field_of(first.per) != field_of(second.per):
                message = "the two sides of `when` are grouped in different ways"
                help = f"write `per {first.per.text}` on both sides, or on one only"
                raise Fault(error("type-mismatch", message, second.per.span, help))
            return model.When(_limit(first, expressions), _limit(second, expressions))
        case tree.Listing(keyword, words):
            actions = definitions.names(words)
            if len(actions) < 2:
                message = f"`{keyword.text}` needs two different actions or more"
                span = keyword.span.to(words[-1].span)
                raise Fault(error("too-few-actions", message, span, "name another action"))
            return (model.Exclusive if keyword.text == "exclusive" else model.Together)(actions)
        case tree.Requires(word, required):
            action = _one_name(word, definitions)
            return model.Requires(action, definitions.names(required))
        case tree.Forbid(where):
            return model.Forbid(selector_of(where, definitions))
        case tree.MinMove():
            return _min_move(body, expressions)
        case _:
            assert_never(body)


def scope_of(clauses: Iterable[tree.Clause], definitions: Definitions) -> model.Scope:
    given: dict[str, tree.Clause] = {}
    for clause in clauses:
        keyword = clause.keyword
        key = "cumulative" if keyword.text == "per_state" else keyword.text
        if (first := given.setdefault(key, clause)) is not clause:
            what = "`cumulative` or `per_state`" if key == "cumulative" else f"`{key}`"
            definitions.report(repeated(what, keyword.span, first.keyword.span))
    lists = {key: definitions.names(clause.names) for key, clause in given.items()}

    for key, names in lists.items():
        for name in names:
            _suspect(
                name,
                _CLAUSE_WORDS,
                definitions,
                "it is read as a name here: take away the comma before it",
            )
            if key == "on" and not name.text[-1:].isdigit():
                _suspect(name, INSTANT_KINDS, definitions)

    def is_kind(name: Name) -> bool:
        return not name.exact and folded(name.text) in INSTANT_KINDS

    kinds: tuple[InstantKind, ...] = model.DEFAULT_INSTANT_KINDS
    if "on" in lists:
        named = {folded(name.text) for name in lists["on"] if is_kind(name)}
        kinds = tuple(kind for kind in INSTANT_KINDS if kind in named)
    elif "after" in lists:
        kinds = ("curative",)
    instants = Names(tuple(name for name in lists.get("on", ()) if not is_kind(name)))
    if "after" in lists and kinds == ("preventive",) and not instants:
        message = "the preventive state comes before any contingency"
        help = "remove `after`, or write `on curative`"
        definitions.report(error("bad-clause", message, given["after"].keyword.span, help))
    reading = given.get("cumulative")
    cumulative = None if reading is None else reading.keyword.text == "cumulative"
    return model.Scope(
        kinds, instants, lists.get("after"), lists.get("except", Names()), cumulative
    )


def example_of(test: tree.Test, name: str, span: Span, definitions: Definitions) -> model.Example:
    steps = []
    for step in test.steps:
        for clause in step.clauses:
            if clause.keyword.text not in ("on", "after"):
                message = f"`{clause.keyword.text}` belongs on a rule, not on a test"
                raise Fault(error("bad-clause", message, clause.keyword.span, "remove it"))
        uses = tuple(_use(use, definitions) for use in step.uses)
        steps.append(model.Step(scope_of(step.clauses, definitions), uses))
    if sum(use.times for step in steps for use in step.uses) > MAX_TEST_ACTIONS:
        message = f"a test may use at most {MAX_TEST_ACTIONS} actions"
        raise Fault(error("too-large", message, span, "test with fewer"))
    return model.Example(name, test.allow, tuple(steps), span)


def _limit(comparison: tree.Comparison, expressions: Expressions) -> model.Limit:
    per = field_of(comparison.per) if comparison.per else None
    try:
        measure = expressions.measure(comparison.measure)
    except Fault as fault:
        # The bound may have a fault of its own, and all faults are reported at once.
        if fault.diagnostic:
            expressions.definitions.report(fault.diagnostic)
        _bound(comparison.bound, per, None, expressions)
        raise Fault from None
    bound, unit = _bound(comparison.bound, per, measure, expressions)
    unit = None if unit in (COUNT, UNDECIDED) else unit
    return model.Limit(measure.terms, comparison.sense, bound, per, unit)


def _bound(
    written: tree.Expression | tree.Table,
    per: Field | None,
    measure: Measure | None,
    expressions: Expressions,
) -> tuple[model.Bound, str | None]:
    definitions = expressions.definitions
    unit = measure.unit if measure else None

    def amount(expression: tree.Expression) -> model.Amount:
        nonlocal unit
        constant = expressions.constant(expression)
        unit = common_unit(unit, constant.unit, expression.span)
        return constant.amount

    if not isinstance(written, tree.Table):
        return model.Bound(amount(written)), unit
    if per is None:
        help = "add `per tso`, `per kind`, `per group` or `per action` after the measure"
        raise Fault(error("type-mismatch", "a table of bounds needs `per`", written.span, help))
    others: tuple[tree.Word, model.Amount] | None = None
    entries: list[tuple[Name, model.Amount]] = []
    seen: dict[str, list[tuple[Name, Span]]] = {}
    for word, expression in written.entries:
        if not word.quoted and folded(word.text) == "others":
            if others:
                definitions.report(repeated("`others`", word.span, others[0].span))
            others = word, amount(expression)
            continue
        for name in definitions.names([word]):
            _suspect(name, ("others",), definitions)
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
    return model.Bound(others[1] if others else None, keys, amounts), unit


def _min_move(body: tree.MinMove, expressions: Expressions) -> model.MinMove:
    least = expressions.constant(body.amount)
    selector = selector_of(body.where, expressions.definitions)
    if least.amount.value < 0:
        message = "a move cannot be shorter than nothing"
        raise Fault(error("bad-number", message, body.amount.span, "remove the minus sign"))
    if least.unit != "taps":
        unit = common_unit(variation_unit(selector, body.span), least.unit, body.span)
        return model.MinMove(least.amount, None if unit == UNDECIDED else unit, selector)
    if "pst" not in possible_kinds(selector):
        raise Fault(error("unit-mismatch", "only a PST has taps", body.span, "write `MW`"))
    return model.MinMove(least.amount, "taps", selector)


def _suspect(
    name: Name, keywords: Sequence[str], definitions: Definitions, help: str | None = None
) -> None:
    """A keyword that has become a name limits nothing, and without a CRAC nobody would know."""
    text = folded(name.text)
    if name.exact or (text in keywords) != bool(help):
        return
    if near := get_close_matches(text, keywords, n=1, cutoff=0.8):
        help = help or f"did you mean `{near[0]}`? If it is a name, put it in quotes"
        definitions.report(
            warning("suspicious-name", f"`{name.text}` looks like a keyword", name.span, help)
        )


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
