"""Expressions resolved to a constant or to a sum of terms, with their units checked."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from decimal import Decimal, InvalidOperation
from fractions import Fraction
from typing import assert_never, cast

from ralim.base.diagnostics import Diagnostic, Span, error, warning
from ralim.ir.conditions import selector_of
from ralim.ir.definitions import Definitions, Fault, prelude
from ralim.ir.fields import Column
from ralim.ir.model import POSITIONS, SIZES, SUMS, Amount, Collection, Quantity, Term
from ralim.ir.selectors import OfKind, Selector, all_of, folded, leaves, possible_kinds
from ralim.syntax import tree

LARGEST_NUMBER = 10**30
# With a factor outside this range, a solver's tolerances would decide what a rule means.
FACTOR_RANGE = (Fraction(1, 10**4), 10**6)

COUNT = "a count"
#: The unit of a variation whose actions are picked by id or by group: the CRAC decides.
UNDECIDED = "a variation"
#: Ends the unit of a rate.
PER_HOUR = "/h"
_OTHER_SPANS = ("s", "sec", "second", "d", "day", "week")
_SUMS: dict[str, Quantity] = {name: name for name in SUMS}
_OTHER_WORDS_FOR_POSITIONS = ("taps", "position", "set-point", "set_point", "setpoints", "angle")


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


def as_rate(size: Constant, per: str) -> Constant:
    """Return a size for each hour or minute as one for each hour."""
    amount, factor = size.amount, tree.IN_AN_HOUR[per]
    if factor != 1:
        scale = amount.scale * (factor if amount.column else 1)
        amount = Amount(amount.value * factor, None, amount.column, scale)
    return Constant(amount, (size.unit or "") + PER_HOUR)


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
    if UNDECIDED in units and units & {"MW", "MWh", "deg"}:
        units.remove(UNDECIDED)
    if len(units) > 1:
        help = "only measures and numbers of one unit can be added or compared"
        raise Fault(error("unit-mismatch", f"this mixes {left} with {right}", span, help))
    return units.pop() if units else None


class Expressions:
    def __init__(self, definitions: Definitions, overrides: Mapping[str, Constant]) -> None:
        self.definitions = definitions
        self._overrides = overrides

    def constant(self, expression: tree.Expression, by_action: bool = False) -> Constant:
        """With `by_action`, each action has a number of its own, so a column may give it."""
        value = self._value(expression, by_action)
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

    def _value(self, expression: tree.Expression, by_action: bool = False) -> Value:
        match expression:
            case tree.Number(digits, unit, span):
                return Constant(Amount(number_of(digits, span)), unit)
            case tree.Reference(name, _, None):
                return self._named(name, by_action)
            case tree.Reference(name, span, unit):
                if isinstance(value := self._named(name, by_action), Measure):
                    message = "a measure has its own unit"
                    raise Fault(error("unit-mismatch", message, span, f"leave `{unit}` out"))
                return replace(value, unit=common_unit(value.unit, unit, span))
            case tree.Narrowed(name) if self._is_position(name):
                return self._position(expression)
            case tree.Narrowed(name, conditions, span):
                measure = self.measure(tree.Reference(name, name.span))
                selectors = [self.selector(condition) for condition in conditions]
                terms = (replace(t, selector=all_of(t.selector, *selectors)) for t in measure.terms)
                return Measure(tuple(terms), measure.unit)
            case tree.Aggregate():
                return self._aggregate(expression)
            case tree.Arithmetic() if rate := self._rate(expression, by_action):
                return rate
            case tree.Arithmetic(_, span):
                values = self._operands(expression, by_action)
                return _sum(values, span) if values[0][0] in "+-" else _product(values, span)
            case _:
                assert_never(expression)

    def _rate(self, product: tree.Arithmetic, by_action: bool) -> Constant | None:
        """`100 MW/h` is written as a quotient, since a file may have a param named `h`."""
        for position, (operator, divisor) in enumerate(product.operands):
            if operator != "/" or not isinstance(divisor, tree.Reference) or divisor.name.quoted:
                continue
            word = folded(divisor.name.text)
            if word in _OTHER_SPANS and word not in self.definitions.by_name:
                message = f"a rate is for an hour or a minute, and not for `{divisor.name.text}`"
                help = "write it as in `100 MW/h`; for a total, put `per day` before the `<=`"
                raise Fault(error("unit-mismatch", message, divisor.span, help))
            if word not in tree.IN_AN_HOUR:
                continue
            others = product.operands[:position] + product.operands[position + 1 :]
            value = self._value(product._replace(operands=others), by_action)
            is_size = isinstance(value, Constant) and value.unit in ("MW", "deg", "taps")
            if isinstance(self.definitions.by_name.get(word), tree.Definition):
                if is_size:
                    message = f"this divides by the file's own `{word}`, and is no rate"
                    help = "for a rate, rename the definition"
                    self.definitions.report(
                        warning("shadowed-measure", message, divisor.span, help)
                    )
                continue
            if isinstance(value, Measure) or (value.unit and not is_size):
                message = "a rate is a bound in MW, deg or taps for each hour"
                help = "write it as in `sum(steps of changes) <= 4 taps/h`"
                raise Fault(error("unit-mismatch", message, product.span, help))
            return as_rate(value, word)
        return None

    def _operands(
        self, sum_or_product: tree.Arithmetic, by_action: bool
    ) -> list[tuple[str, Value]]:
        return [(sign, self._value(each, by_action)) for sign, each in sum_or_product.operands]

    def _named(self, name: tree.Word, by_action: bool) -> Value:
        columns, key = self.definitions.columns, folded(name.text)
        defined = None if name.quoted else self.definitions.by_name.get(key)
        # Where a number is due, a column hides the prelude's measure: `max_taps` may be both.
        is_free = defined is None or defined is prelude().get(key)
        if by_action and is_free and (columns.has(name) or not (defined or columns.all_known)):
            return Constant(Amount(Fraction(0), column=columns.numbers(name, in_sum=False)))
        if by_action and columns.has(name):
            message = f"`{name.text}` is read as this file's own definition, and not as the column"
            help = f'for the column, write `"{name.text}"` in quotes; else rename the definition'
            self.definitions.report(warning("shadowed-measure", message, name.span, help))
        if defined is None and columns.has(name):
            message = f"the column `{name.text}` has a number for each action, and one is needed"
            total = f"sum({name.span.text} of actions)"
            help = f"a column is a bound under `per action`; its total is `{total}`"
            raise Fault(error("type-mismatch", message, name.span, help))
        if name.quoted:
            message = f"there is no column `{name.text}`"
            help = "quotes name a column here; a number, a param or a measure has none"
            raise Fault(error("unknown-column", message, name.span, help))
        if self._is_position(name):
            message = f"`{name.text}` needs an action"
            raise Fault(error("unknown-name", message, name.span, f"write `{key} of pst_1`"))
        if defined is None and key in _OTHER_WORDS_FOR_POSITIONS:
            help = "where an action stands is `tap of pst_1` or `setpoint of link`"
            help += "; how far PSTs move is `max_taps`" * (key == "taps")
            raise Fault(
                error("unknown-name", f"there is no measure `{name.text}`", name.span, help)
            )
        if defined is None and key in ("cost", "margin", "overload"):
            message = f"`{name.text}` is a measure only in a goal"
            help = f"write `{'maximize' if key == 'margin' else 'minimize'} {key}`"
            help += ", with `up to 50 MW` if that is enough" * (key == "margin")
            help += "; to limit the spending, write `sum(cost of actions)`" * (key == "cost")
            raise Fault(error("unknown-name", message, name.span, help))
        headings = [cells.heading for cells in columns.table.columns.values()] * by_action
        spaced = [each for each in headings if folded(each).split()[:1] == [key]]
        if defined is None and spaced:
            message, help = f"there is no column `{name.text}`", f'write "{spaced[0]}" in quotes'
            raise Fault(error("unknown-name", message, name.span, help))
        found = self.definitions.find(name, tree.Definition, "measure or param", headings)
        return self.defined(found, name.span)

    def _is_position(self, name: tree.Word) -> bool:
        defined = self.definitions.by_name.get(folded(name.text))
        return folded(name.text) in POSITIONS and not isinstance(defined, tree.Definition)

    def _position(self, position: tree.Narrowed) -> Measure:
        """After `tap of` and `setpoint of` stand actions, where other measures have TSOs."""
        first, *others = position.conditions
        if isinstance(first, tree.Membership) and first.field.span.text.lower() == "of":
            first = first._replace(field=first.field._replace(text="id"))
        selector = all_of(*map(self.selector, (first, *others)))
        term = Term(Fraction(1), cast(Quantity, folded(position.name.text)), selector)
        if term.quantity == "tap" and "pst" not in possible_kinds(selector):
            help = "write `setpoint` in place of `tap`"
            raise Fault(error("unit-mismatch", "only a PST has taps", position.span, help))
        return Measure((term,), _unit_of(term, position.span))

    def _aggregate(self, aggregate: tree.Aggregate) -> Measure:
        word, columns = aggregate.quantity, self.definitions.columns
        of = cast(Collection, aggregate.collection.text)
        term = Term(Fraction(1), "count", self.selector(aggregate.where), of=of)
        if not aggregate.is_sum:
            field = aggregate.operand and columns.field(aggregate.operand)
            if field == "tso":
                return Measure((replace(term, quantity="tsos"),), COUNT)
            counted = cast(Quantity, word.text)
            return Measure((replace(term, quantity=counted, distinct=field),), COUNT)
        if aggregate.operand:
            return self._weighted(term, word, aggregate.operand, aggregate.span)
        quantity = None if word.quoted else _SUMS.get(folded(word.text))
        if quantity is None or (quantity == "cost" and columns.has(word)):
            column = columns.numbers(word, in_sum=True)
            return Measure((replace(term, quantity="column", column=column),), None)
        term = replace(term, quantity=quantity)
        return Measure((term,), _unit_of(term, aggregate.span))

    def _weighted(self, term: Term, first: tree.Word, second: tree.Word, span: Span) -> Measure:
        """A column, or a param, times the size of each move."""
        sizes = [w for w in (first, second) if not w.quoted and folded(w.text) in SIZES]
        if len(sizes) != 1:
            message = "a product is a column times `increase`, `decrease`, `variation` or `steps`"
            help = "write it as in `sum(price * increase of actions)`"
            raise Fault(error("type-mismatch", message, first.span.to(second.span), help))
        weight, columns = second if sizes[0] is first else first, self.definitions.columns
        term = replace(term, quantity=_SUMS[folded(sizes[0].text)])
        if not possible_kinds(term.selector) & set(term.kinds):
            message = f"none of these actions has `{term.quantity}`"
            help = "PSTs and network actions have `steps`, and range actions the other sizes"
            raise Fault(error("unit-mismatch", message, span, help))
        defined = None if weight.quoted else self.definitions.by_name.get(folded(weight.text))
        if isinstance(defined, tree.Definition) and not columns.has(weight):
            factor = self.constant(tree.Reference(weight, weight.span)).amount.value
            return Measure((replace(term, factor=factor),), None)
        if isinstance(defined, tree.Definition) and defined is not prelude().get(
            folded(weight.text)
        ):
            message = (
                f"`{weight.text}` is read as the column, and not as this file's own definition"
            )
            help = f'for the column, write `"{weight.text}"` in quotes; else rename the definition'
            self.definitions.report(warning("shadowed-measure", message, weight.span, help))
        return Measure((replace(term, column=columns.numbers(weight, in_sum=False)),), None)


def _unit_of(term: Term, span: Span) -> str | None:
    match term.traits.unit:
        case "count" | "steps":
            return COUNT
        case "setpoint":
            return variation_unit(term.selector, span)
        case "data":
            return None


def _sum(operands: list[tuple[str, Value]], span: Span) -> Value:
    unit: str | None = None
    total = Fraction(0)
    factors: dict[Term, Fraction] = {}
    scales: dict[Column, Fraction] = {}
    for operator, value in operands:
        if type(value) is not type(operands[0][1]):
            message = "a number cannot be added to a measure"
            raise Fault(error("type-mismatch", message, span, "move the number into the bound"))
        unit = common_unit(unit, value.unit, span)
        sign = -1 if operator == "-" else 1
        if isinstance(value, Constant):
            total = _in_range(total + sign * value.amount.value, span)
            if column := value.amount.column:
                scales[column] = scales.get(column, 0) + sign * value.amount.scale
            continue
        for term in value.terms:
            key = replace(term, factor=Fraction(1))
            factors[key] = _in_range(factors.get(key, 0) + sign * term.factor, span)
    if len(scales) > 1:
        help = "work it out in the table, as a column of its own"
        raise Fault(error("type-mismatch", "this takes numbers from two columns", span, help))
    if not factors:
        return Constant(Amount(total, None, *next(iter(scales.items()), ())), unit)
    return Measure(tuple(replace(term, factor=factor) for term, factor in factors.items()), unit)


def _product(operands: list[tuple[str, Value]], span: Span) -> Value:
    factor = Fraction(1)
    dimensioned = [
        (op, v) for op, v in operands if isinstance(v, Measure) or v.unit or v.amount.column
    ]
    if len(dimensioned) > 1 or (dimensioned and dimensioned[0][0] == "/"):
        message = "a measure, a column or a number with a unit can only be scaled by a plain number"
        raise Fault(error("type-mismatch", message, span, "write it as in `2 * max_pst`"))
    for operator, value in operands:
        if isinstance(value, Constant) and not value.amount.column:
            number = value.amount.value
            if operator == "/" and number == 0:
                raise Fault(error("bad-number", "this divides by zero", span, "change the divisor"))
            factor = _in_range(factor / number if operator == "/" else factor * number, span)
    scaled = dimensioned[0][1] if dimensioned else Constant(Amount(factor))
    if isinstance(scaled, Constant) and (amount := scaled.amount).column:
        amount = replace(amount, value=amount.value * factor, scale=amount.scale * factor)
        return Constant(amount, scaled.unit)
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
