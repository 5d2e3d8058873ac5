"""`minimize`, `maximize`, `prefer` and `else pay`, resolved."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from fractions import Fraction

from ralim.base.diagnostics import Diagnostic, Span, error, warning
from ralim.ir import model, times
from ralim.ir.definitions import Fault
from ralim.ir.expressions import COUNT, UNDECIDED, Expressions, Measure, Value, common_unit
from ralim.ir.levels import measure_rule, spending
from ralim.ir.scopes import scope_of
from ralim.ir.selectors import EVERY_ACTION, folded, possible_kinds
from ralim.syntax import tree

_FLOW_WORDS: dict[str, tuple[model.FlowTerm, model.GoalSense]] = {
    "overload": ("overload", "minimize"),
    "margin": ("margin", "maximize"),
}
_OF_GOALS = ("within", "up", "else")
_MONEY = "a cost"
_BARE_PRICE = "write the number alone: it is paid for each unit of excess"
#: What a goal is to be written as, for the words that name no measure.
_OTHER_WORDS = {
    **dict.fromkeys(("costs", "spending", "money", "payments", "total_cost"), "minimize cost"),
    **dict.fromkeys(("overloads", "violations", "congestion"), "minimize overload"),
    **dict.fromkeys(("margins", "min_margin", "worst_margin", "security"), "maximize margin"),
    **{word: f"minimize count({word})" for word in ("actions", "changes", "starts")},
    "number": "minimize count(actions)",
    "switchings": "minimize max_changes where kind is topo",
    "taps": "minimize sum(steps of changes where kind is pst)",
    "redispatch": "minimize sum(increase of actions where kind is injection)",
    "curtailment": "minimize sum(decrease of actions where ...)",
}
# Stands for the word `cost`. No written term is `by_hours` before its rule is placed in time.
_COST = model.Term(Fraction(1), "cost", EVERY_ACTION, by_hours=True)


def goal_of(written: tree.Goal, blank: model.Goal, expressions: Expressions) -> model.Goal:
    """`blank` has the name, the prose and the place. `with_payments` completes the word `cost`."""
    sense: model.GoalSense = "minimize" if written.keyword.text.startswith("min") else "maximize"
    goal = replace(blank, sense=sense)
    _check_clauses(written)
    scope = scope_of(written.clauses, expressions.definitions, "limit")
    measure = written.measure
    word = _own_word(measure.name, expressions) if isinstance(measure, tree.Reference) else None
    if word in _FLOW_WORDS:
        goal = _of_flows(goal, written, *_FLOW_WORDS[word])
        return _with_amounts(goal, written.clauses, expressions, "MW")
    value = _InGoal(expressions).measure(measure)
    terms = [_weighted_by_hours(term) for term in value.terms if not term.by_hours]
    rules = []
    if terms:
        rule = measure_rule(goal.name, terms, scope, sense)
        as_rule = tree.Rule(None, tree.Forbid(None), written.clauses)
        rules.append(times.placed_in_time(replace(rule, span=goal.span), as_rule, [], expressions))
    if costs := [replace(term, by_hours=False) for term in value.terms if term.by_hours]:
        factor = sum(term.factor for term in costs if term.selector == EVERY_ACTION)
        if factor * goal.sign > 0:
            message = "`cost` can only be made less, since it holds the payments for soft rules"
            help = "write `minimize cost`; the spending alone is `sum(cost of actions)`"
            raise Fault(error("type-mismatch", message, measure.span, help))
        name = f"{goal.name}.cost" if terms else goal.name
        is_placed = any(clause.keyword.text in ("on", "after") for clause in written.clauses)
        rule = measure_rule(name, costs, scope if is_placed else spending(scope), sense)
        rules.append(replace(rule, span=goal.span))
        goal = replace(goal, cost_factor=Fraction(factor))
        _check_cost_column(measure.span, expressions)
    unit = value.unit
    if unit == "MW" and all(term.by_hours for term in terms):
        unit = "MWh"
    goal = replace(goal, tallies=tuple(model.Weighted(Fraction(1), rule) for rule in rules))
    return _with_amounts(goal, written.clauses, expressions, _MONEY if costs else unit)


def preference_of(written: tree.Rule, rule: model.Rule, expressions: Expressions) -> model.Goal:
    """Return the goal of `prefer`, which minimises a soft rule's excess."""
    _refuse_price(written.clauses)
    tally = model.Weighted(Fraction(1), rule)
    goal = model.Goal(rule.name, "minimize", (tally,), prose=rule.prose, span=rule.span)
    unit = rule.as_limit.unit if rule.as_limit else None
    return _with_amounts(goal, written.clauses, expressions, unit)


def is_soft(written: tree.Rule) -> bool:
    return written.is_preferred or _clause(written.clauses, "else") is not None


def label_like_keyword(hard: tree.Rule) -> Iterator[Diagnostic]:
    """With a colon after it, `prefer` is a rule's name."""
    if hard.label and folded(hard.label.text) == "prefer":
        message = "this is a hard rule with the name `prefer`, and no plan may break it"
        help = "for a preference, remove the colon; else give the rule another name"
        yield warning("suspicious-name", message, hard.label.span, help)


def price_of(written: tree.Rule, expressions: Expressions) -> Fraction:
    clause = _clause(written.clauses, "else")
    assert clause is not None and clause.amount is not None
    _check_price(clause.amount, expressions)
    price, span = expressions.constant(clause.amount), clause.amount.span
    if price.unit:
        raise Fault(error("unit-mismatch", f"a price is not in {price.unit}", span, _BARE_PRICE))
    if price.amount.value < 0:
        help = "to reward something, write a goal such as `maximize max_ra`"
        raise Fault(error("bad-number", "a price cannot be negative", span, help))
    if not price.amount.value:
        message = "breaking this rule costs nothing, so it has no effect on any plan"
        expressions.definitions.report(warning("redundant-rule", message, span, "give it a price"))
    return price.amount.value


def with_payments(goal: model.Goal, priced: Sequence[model.Weighted]) -> model.Goal:
    """Add the payments to a goal that has the word `cost`."""
    payments = (model.Weighted(goal.cost_factor * price, rule) for price, rule in priced)
    return replace(goal, tallies=(*goal.tallies, *payments)) if goal.cost_factor else goal


class _InGoal(Expressions):
    """In a goal `cost` is a measure, and a factor may turn one unit into another."""

    def __init__(self, outer: Expressions) -> None:
        super().__init__(outer.definitions, {})
        self._outer = outer

    def _named(self, name: tree.Word, by_action: bool) -> Value:
        word = _own_word(name, self)
        if word in _FLOW_WORDS:
            message = f"`{word}` is a goal of its own, and cannot be added to, scaled or narrowed"
            help = f"write `{_FLOW_WORDS[word][1]} {word}` alone, with `within` to give some up"
            raise Fault(error("type-mismatch", message, name.span, help))
        key, columns = folded(name.text), self.definitions.columns
        if key in _OTHER_WORDS and not (key in self.definitions.by_name or columns.has(name)):
            message, help = f"there is no measure `{name.text}`", f"write `{_OTHER_WORDS[key]}`"
            raise Fault(error("unknown-name", message, name.span, help))
        return Measure((_COST,), None) if word else self._outer._named(name, by_action)

    def _operands(
        self, sum_or_product: tree.Arithmetic, by_action: bool
    ) -> list[tuple[str, Value]]:
        values = super()._operands(sum_or_product, by_action)
        if values[0][0] not in "+-" or len({value.unit for _, value in values}) == 1:
            return values
        return [
            (sign, replace(value, unit=None) if isinstance(written, tree.Arithmetic) else value)
            for (sign, value), (_, written) in zip(values, sum_or_product.operands, strict=True)
        ]


def _own_word(name: tree.Word, expressions: Expressions) -> str | None:
    """Return `cost`, `margin` or `overload`, unless the file has given that name a meaning."""
    word, defined = folded(name.text), expressions.definitions.by_name.get(folded(name.text))
    is_free = not name.quoted and not isinstance(defined, tree.Definition)
    return word if is_free and word in ("cost", *_FLOW_WORDS) else None


def _check_cost_column(at: Span, expressions: Expressions) -> None:
    if "cost" in expressions.definitions.columns.table.columns:
        message = "`cost` is what the CRAC charges, and the table's column `cost` has no part in it"
        help = "for the column, write `minimize sum(cost of actions)`"
        expressions.definitions.report(warning("shadowed-measure", message, at, help))


def _of_flows(
    goal: model.Goal, written: tree.Goal, term: model.FlowTerm, sense: model.GoalSense
) -> model.Goal:
    if goal.sense != sense:
        message = f"this would make the grid less secure: the {term} can only be {sense}d"
        raise Fault(
            error("type-mismatch", message, written.keyword.span, f"write `{sense} {term}`")
        )
    for clause in written.clauses:
        if clause.keyword.text not in _OF_GOALS:
            message = f"`{term}` is that of all optimised CNECs, in every state and at every time"
            help = f"remove `{clause.keyword.text}`; the CRAC says which CNECs are optimised"
            raise Fault(error("bad-clause", message, clause.keyword.span, help))
    return replace(goal, flow_terms=((Fraction(1), term),))


def _check_clauses(written: tree.Goal) -> None:
    _refuse_price(written.clauses)
    groupings = [("per", word.span) for word in written.per[:1]] + [
        (clause.keyword.text, clause.keyword.span)
        for clause in written.clauses
        if clause.keyword.text in ("over", "cumulative")
    ]
    for word, span in groupings:
        message = (
            f"a goal is one sum over all the states and times that it covers, with no `{word}`"
        )
        measure = " ".join(written.measure.span.text.split())
        sense = "<=" if written.keyword.text.startswith("min") else ">="
        limit = {
            "per": f"per {', '.join(each.span.text for each in written.per)} {sense} 2",
            "over": f"{sense} 2 over 3 h",
            "cumulative": f"{sense} 2 cumulative",
        }[word]
        help = f"remove it, or prefer a limit: `prefer {measure} {limit}`"
        raise Fault(error("bad-clause", message, span, help))


def _check_price(price: tree.Expression, expressions: Expressions) -> None:
    """Explain a column as a price, and a unit such as that of `30/MW`."""
    operands = price.operands if isinstance(price, tree.Arithmetic) else (("*", price),)
    for operator, operand in operands:
        if not isinstance(operand, tree.Reference):
            continue
        if folded(operand.name.text) in expressions.definitions.by_name:
            continue
        if expressions.definitions.columns.has(operand.name):
            message = "a rule has one price, and a column has one for each action"
            help = f"for those, write `minimize cost + sum({operand.name.span.text} of actions)`"
            raise Fault(error("type-mismatch", message, operand.span, help))
        if operator == "/" and folded(operand.name.text) in ("mw", "mwh", "deg", "tap", "action"):
            raise Fault(error("unit-mismatch", "a price has no unit", operand.span, _BARE_PRICE))


def _refuse_price(clauses: Sequence[tree.Clause]) -> None:
    if price := _clause(clauses, "else"):
        message = "a goal has a place in the order of goals, and no price"
        help = "remove `else pay`, or write a rule with no `prefer`: `max_ra <= 2 else pay 500`"
        raise Fault(error("bad-clause", message, price.keyword.span, help))


def _weighted_by_hours(term: model.Term) -> model.Term:
    """The MW of `actions` count for as long as their time lasts."""
    is_in_megawatts = bool(possible_kinds(term.selector) - {"pst", "topo"})
    is_amount = term.quantity in model.VARIATIONS and term.of == "actions"
    return replace(term, by_hours=is_amount and is_in_megawatts)


def _with_amounts(
    goal: model.Goal, clauses: Sequence[tree.Clause], expressions: Expressions, unit: str | None
) -> model.Goal:
    """Add the unit, `within` and `up to`."""

    def amount(written: tree.Expression, own: str | None) -> model.Amount:
        constant = expressions.constant(written)
        # One CRAC lasts an hour, so there MW and MWh are the same.
        _check_unit(
            own, "MWh" if (own, constant.unit) == ("MWh", "MW") else constant.unit, written.span
        )
        return constant.amount

    is_unnamed = goal.needs_flows or unit in (COUNT, UNDECIDED, _MONEY)
    goal = replace(goal, unit=None if is_unnamed else unit)
    if (within := _clause(clauses, "within")) and within.amount:
        tolerance = amount(within.amount, "percent" if within.in_percent else unit)
        if tolerance.value < 0:
            message, help = "`within` says how much may be lost", "remove the minus sign"
            raise Fault(error("bad-number", message, within.amount.span, help))
        goal = replace(goal, within=tolerance, in_percent=within.in_percent)
    if (target := _clause(clauses, "up")) and target.amount:
        goal = replace(goal, up_to=amount(target.amount, unit))
    return goal


def _check_unit(own: str | None, written: str | None, span: Span) -> None:
    if written in ("h", "min"):
        message = "this is an amount of the goal itself, and no duration"
        help = "to count some hours together, write `prefer max_changes <= 2 over 3 h`"
        raise Fault(error("unit-mismatch", message, span, help))
    common_unit(own, written, span)


def _clause(clauses: Sequence[tree.Clause], keyword: str) -> tree.Clause | None:
    return next((clause for clause in clauses if clause.keyword.text == keyword), None)
