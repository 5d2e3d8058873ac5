"""The formulation's algebra as TeX math, which all three formats share."""

from __future__ import annotations

import re
from fractions import Fraction

from ralim.formulation.algebra import (
    Expr,
    Family,
    Number,
    Product,
    Quotient,
    Ref,
    Scaled,
    Sum,
    Symbol,
    Total,
)
from ralim.spec.sets import SetNames

_SENSES = {"<=": r"\le", ">=": r"\ge", "=": "="}
# About the characters that fit on a printed line.
_LINE_WIDTH = 92


def number(value: Fraction) -> str:
    if value.denominator == 1 and abs(value) < 10**12:
        return str(value.numerator)
    decimal = f"{float(value):.9g}"
    if Fraction(decimal) != value and value.denominator < 10**4:
        return rf"{'-' * (value < 0)}\frac{{{abs(value.numerator)}}}{{{value.denominator}}}"
    digits, _, exponent = decimal.partition("e")
    if not exponent:
        return digits
    return ("" if digits == "1" else rf"{digits} \cdot ") + f"10^{{{int(exponent)}}}"


class Typesetter:
    def __init__(self, sets: SetNames) -> None:
        self._sets = sets
        #: Every symbol that was printed, in the order of first use.
        self.symbols: dict[Symbol, None] = {}
        self.used_big_m = False

    def lines(self, family: Family) -> list[str]:
        """The relation, broken between terms where it is long, and then its quantifiers."""
        domain = r",\ ".join(self._sets.membership(over) for over in family.over)
        relation = family.relation
        left, (first, *others) = self._terms(relation.left), self._terms(relation.right)
        pieces = [*left, f"{_SENSES[relation.sense]} {first}", *others]
        if family.only_if:
            self.used_big_m = True
            sign = "+" if relation.sense == "<=" else "-"
            pieces.append(rf"{sign} M \left(1 - {self.expression(family.only_if)}\right)")
        lines = [""]
        for piece in [*pieces, *([rf"\qquad \forall\ {domain}"] if domain else [])]:
            if lines[-1] and _width(f"{lines[-1]} {piece}") > _LINE_WIDTH:
                lines.append(
                    piece.removeprefix(r"\qquad ")
                    if piece.startswith(r"\qquad")
                    else f"{{}} {piece}"
                )
            else:
                lines[-1] = f"{lines[-1]} {piece}".strip()
        return lines

    def expression(self, expr: Expr) -> str:
        return " ".join(self._terms(expr))

    def _terms(self, expr: Expr) -> list[str]:
        """Each term with its sign, but for a plus in front."""
        terms: list[str] = []
        for part in expr.parts if isinstance(expr, Total) else (expr,):
            factor, operand = Fraction(1), None
            match part:
                case Number(value):
                    factor = value
                case Scaled(value, inner):
                    factor, operand = value, inner
                case _:
                    operand = part
            size = number(abs(factor)) if abs(factor) != 1 or operand is None else ""
            body = "" if operand is None else self._factor(operand)
            sign = "-" if factor < 0 else "+" if terms else ""
            terms.append(" ".join(filter(None, (sign, size, body))))
        return terms

    def _factor(self, expr: Expr) -> str:
        match expr:
            case Ref(symbol, indices):
                self.symbols[symbol] = None
                if not symbol.indices:
                    return symbol.tex
                return f"{symbol.tex}({', '.join(index.tex for index in indices)})"
            case Product(coefficient, operand):
                return rf"{self._factor(coefficient)} \cdot {self._factor(operand)}"
            case Quotient(operand, divisor):
                return rf"\frac{{{self.expression(operand)}}}{{{self.expression(divisor)}}}"
            case Sum(over, operand):
                sums = (rf"\sum_{{{self._sets.membership(each)}}}" for each in over)
                return f"{' '.join(sums)} {self._factor(operand)}"
            case Number(value) if value >= 0:
                return number(value)
        return rf"\left({self.expression(expr)}\right)"


def _width(tex: str) -> float:
    bare = re.sub(r"\\(mathcal|mathrm|left|right)|[{}^_]", "", tex)
    return len(re.sub(r"\\[a-zA-Z]+", "xx", bare).replace(" ", "")) + 0.5 * tex.count(" ")
