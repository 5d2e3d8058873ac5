"""Expressions resolved to a constant or to a sum of terms, with their units checked."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from decimal import Decimal, InvalidOperation
from fractions import Fraction
from typing import assert_never

from ralim.diagnostics import Diagnostic, Span, error
from ralim.ir.conditions import selector_of
from ralim.ir.definitions import Definitions, Fault
from ralim.ir.fields import Column
from ralim.ir.model import VARIATIONS, Amount, Quantity, Term
from ralim.ir.selectors import OfKind, Selector, all_of, folded, leaves, possible_kinds
from ralim.syntax import tree

LARGEST_NUMBER = 10**30
# Past these, a solver's tolerances would decide what a rule means.
FACTOR_RANGE = (Fraction(1, 10**4), 10**6)

COUNT = "a count"
#: The unit of a variation whose actions are picked by id or by group: the CRAC decides.
UNDECIDED = "a variation"
_SUMS: dict[str, Quantity] = {name: name for name in ("steps", "cost", *VARIATIONS)}


@dataclass(frozen=True)
class Constant:
    amount: Amount
    unit: str | None = None


@dataclass(frozen=True)
class Measure:
    terms: tuple[Term, ...]
    #: None for a column or a cost, which goes with any unit.
    unit: str | None


Value = Constant | Measure


def number_of(digits: str, span: Span) -> Fraction:
    try:
        value = Decimal(digits)
    except InvalidOperation:
        value = Decimal("Infinity")
    if not value.is_finite() or len(digits) > 60 or abs(value.adjusted()) > 30:
        raise Fault(_out_of_range(span))
    return Fraction(value)


def variation_unit(selector: Selector, span: Span) -> str:
    kinds = possible_kinds(selector) - {"topo"}
    if not kinds:
        message = "network actions have no set-point, so they have no variation"
        raise Fault(error("unit-mismatch", message, span, "count them, or sum their `steps`"))
    if kinds == {"pst"}:
        return "deg"
    if "pst" not in kinds:
        return "MW"
    by_tso_or_kind = (isinstance(leaf, OfKind) or leaf.field == "tso" for leaf in leaves(selector))
    if all(by_tso_or_kind):
        message = "this mixes the degrees of PSTs with the MW of other actions"
        help = "select one unit, with `kind is pst` or `kind is not pst`"
        raise Fault(error("unit-mismatch", message, span, help))
    return UNDECIDED


def common_unit(left: str | None, right: str | None, span: Span) -> str | None:
    """The unit that two values share. A plain number goes with any."""
    units = {left, right} - {None}
    if units == {COUNT, "taps"}:
        return COUNT
    if UNDECIDED in units and units & {"MW", "deg"}:
        units.remove(UNDECIDED)
    if len(units) > 1:
        help = "only measures and numbers of one unit can be added or compared"
        raise Fault(error("unit-mismatch", f"this mixes {left} with {right}", span, help))
    return units.pop() if units else None


class Expressions:
    def __init__(self, definitions: Definitions, overrides: Mapping[str, Constant]) -> None:
        self.definitions = definitions
        self._overrides = overrides

    def constant(self, expression: tree.Expression) -> Constant:
        value = self._value(expression)
        if isinstance(value, Measure):
            help = "to compare two measures, subtract one: `max_pst - max_topo <= 0`"
            message = "a number is needed here, not a measure"
            raise Fault(error("type-mismatch", message, expression.span, help))
        return value

    def measure(self, expression: tree.Expression) -> Measure:
        value = self._value(expression)
        if isinstance(value, Constant):
            help = "a limit reads `MEASURE <= BOUND`, as in `max_ra <= 3`"
            message = "a measure is needed here, not a number"
            raise Fault(error("type-mismatch", message, expression.span, help))
        if not all(
            FACTOR_RANGE[0] <= abs(t.factor) <= FACTOR_RANGE[1] for t in value.terms if t.factor
        ):
            message = "a measure's factor must lie between 0.0001 and 1000000"
            raise Fault(error("bad-number", message, expression.span, "scale the bound instead"))
        return value

    def selector(self, condition: tree.Condition | None) -> Selector:
        return selector_of(condition, self.definitions, lambda e: self.constant(e).amount.value)

    def defined(self, definition: tree.Definition, used_at: Span) -> Value:
        def compute() -> Value:
            if definition.keyword == "measure":
                return self.measure(definition.value)
            written = self.constant(definition.value)
            value = self._overrides.get(folded(definition.name.text), written)
            unit = common_unit(written.unit, value.unit, definition.value.span)
            return Constant(Amount(value.amount.value, definition.name.text), unit)

        return self.definitions.resolve(definition, used_at, compute)

    def _value(self, expression: tree.Expression) -> Value:
        match expression:
            case tree.Number(digits, unit, span):
                return Constant(Amount(number_of(digits, span)), unit)
            case tree.Reference(name, span):
                found = self.definitions.find(name, tree.Definition, "measure or param")
                return self.defined(found, span)
            case tree.Narrowed(name, conditions, span):
                measure = self.measure(tree.Reference(name, name.span))
                selectors = [self.selector(condition) for condition in conditions]
                terms = (replace(t, selector=all_of(t.selector, *selectors)) for t in measure.terms)
                return Measure(tuple(terms), measure.unit)
            case tree.Aggregate():
                return self._aggregate(expression)
            case tree.Arithmetic(operands, span):
                values = [(operator, self._value(operand)) for operator, operand in operands]
                return _sum(values, span) if values[0][0] in "+-" else _product(values, span)
            case _:
                assert_never(expression)

    def _aggregate(self, aggregate: tree.Aggregate) -> Measure:
        word, columns = aggregate.quantity, self.definitions.columns
        selector = self.selector(aggregate.where)
        if not aggregate.is_sum:
            counted: Quantity = "tsos" if word.text == "tsos" else "count"
            return Measure((Term(Fraction(1), counted, selector),), COUNT)
        quantity = None if word.quoted else _SUMS.get(folded(word.text))
        if quantity is None or (quantity == "cost" and columns.has(word)):
            column = columns.numbers(word, in_sum=True)
            return Measure((Term(Fraction(1), "column", selector, column),), None)
        unit = None if quantity == "cost" else COUNT
        if quantity in VARIATIONS:
            unit = variation_unit(selector, aggregate.span)
        return Measure((Term(Fraction(1), quantity, selector),), unit)


def _sum(operands: list[tuple[str, Value]], span: Span) -> Value:
    unit: str | None = None
    total = Fraction(0)
    factors: dict[tuple[Quantity, Selector, Column | None], Fraction] = {}
    for operator, value in operands:
        if type(value) is not type(operands[0][1]):
            message = "a number cannot be added to a measure"
            raise Fault(error("type-mismatch", message, span, "move the number into the bound"))
        unit = common_unit(unit, value.unit, span)
        sign = -1 if operator == "-" else 1
        if isinstance(value, Constant):
            total = _in_range(total + sign * value.amount.value, span)
            continue
        for term in value.terms:
            key = term.quantity, term.selector, term.column
            factors[key] = _in_range(factors.get(key, 0) + sign * term.factor, span)
    if not factors:
        return Constant(Amount(total), unit)
    return Measure(tuple(Term(factor, *key) for key, factor in factors.items()), unit)


def _product(operands: list[tuple[str, Value]], span: Span) -> Value:
    factor = Fraction(1)
    dimensioned = [(op, v) for op, v in operands if isinstance(v, Measure) or v.unit is not None]
    if len(dimensioned) > 1 or (dimensioned and dimensioned[0][0] == "/"):
        message = "a measure, or a number with a unit, can only be scaled by a plain number"
        raise Fault(error("type-mismatch", message, span, "write it as in `2 * max_pst`"))
    for operator, value in operands:
        if isinstance(value, Constant):
            number = value.amount.value
            if operator == "/" and number == 0:
                raise Fault(error("bad-number", "this divides by zero", span, "change the divisor"))
            factor = _in_range(factor / number if operator == "/" else factor * number, span)
    scaled = dimensioned[0][1] if dimensioned else Constant(Amount(factor))
    if isinstance(scaled, Constant):
        return Constant(Amount(factor), scaled.unit)
    terms = (replace(t, factor=_in_range(t.factor * factor, span)) for t in scaled.terms)
    return Measure(tuple(terms), scaled.unit)


def _in_range(number: Fraction, span: Span) -> Fraction:
    if abs(number) > LARGEST_NUMBER or number.denominator > LARGEST_NUMBER**3:
        raise Fault(_out_of_range(span))
    return number


def _out_of_range(span: Span) -> Diagnostic:
    message = "this number is out of range"
    return error("bad-number", message, span, "numbers lie between 1e-30 and 1e30 in size")
