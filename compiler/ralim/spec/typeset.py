"""The formulation's algebra as TeX math, which all the formats share."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace

from ralim.formulation import symbols as sym
from ralim.formulation.algebra import (
    ZERO,
    Actions,
    Alike,
    AnyUsed,
    Excess,
    Expr,
    Family,
    Index,
    Listed,
    Needed,
    Number,
    Opposed,
    Over,
    Parameter,
    Product,
    Quotient,
    Ref,
    Scaled,
    States,
    Sum,
    Switch,
    Symbol,
    Total,
    Variable,
    scaled,
    total,
)
from ralim.formulation.soft import Kept
from ralim.formulation.time_links import PREFIX
from ralim.ir.model import Bound, Rule, Scope
from ralim.ir.selectors import EVERY_ACTION, Names, OfKind
from ralim.spec.legend import Entry, Legend
from ralim.spec.notation import SymbolNames, number
from ralim.spec.sets import ALL_STATES, SetNames

_SENSES = {"<=": r"\le", ">=": r"\ge", "=": "="}
_PREVENTIVE = Scope(("preventive",))
_BIG_M = Entry(
    "M",
    ("a number just large enough to free the row when the binary beside it is 0",),
    unit="that of the row",
)
_STACK = re.compile(r"\\substack\{(.*?) \\\\ (.*?\))\}(?=\} )")
# About the characters that fit on a printed line, and the size of a subscript's.
_LINE_WIDTH = 88
_SCRIPT_SIZE = 0.75


class Typesetter:
    """Prints families, and the links for `linked_states`: all the states that rules read."""

    def __init__(
        self, sets: SetNames, symbols: SymbolNames, legend: Legend, linked_states: Scope
    ) -> None:
        self._sets = sets
        self._symbols = symbols
        self._legend = legend
        self._linked_states = linked_states
        #: The ranges of the indices of a rule's own variable, from where it first stands.
        self._ranges: dict[Symbol, list[Over]] = {}
        self._bound_by: dict[Index, Over] = {}
        self._rule: Rule

    def family(self, family: Family, rule: Rule) -> tuple[list[str], list[str]]:
        """Return the terms of the relation, between which a line may break, and its ranges."""
        ranges = self._begin(family, rule)
        relation = family.relation
        left, (first, *others) = self._terms(relation.left), self._terms(relation.right)
        terms = [*left, f"{_SENSES[relation.sense]} {first}", *others]
        if family.only_if:
            self._legend.add(_BIG_M)
            sign = "+" if relation.sense == "<=" else "-"
            slack = rf"M \cdot (1 - {self.expression(family.only_if)})"
            if relation.right == ZERO and sign == "+":
                terms[-1] = rf"\le {slack}"
            else:
                terms.append(f"{sign} {slack}")
        return terms, [self._membership(over) for over in ranges]

    def tally(self, family: Family, rule: Rule) -> list[str]:
        """Return the terms of the sum of a family's left sides. Each has the sums to itself."""
        ranges, left = self._begin(family, rule), family.relation.left

        def summed(part: Expr) -> Expr:
            if isinstance(part, Scaled):
                return scaled(part.factor, summed(part.operand))
            for over in reversed(ranges):
                part = Sum((over,), part)
            return part

        parts = left.parts if isinstance(left, Total) and rule.role == "measure" else (left,)
        return self._terms(total(*map(summed, parts)))

    def _begin(self, family: Family, rule: Rule) -> list[Over]:
        """Return the ranges of a family's indices, which hold until the next family."""
        self._rule = rule
        is_across = family.label.startswith(PREFIX)
        ranges = [each for over in family.over for each in self._spelled_out(over, is_across)]
        self._bound_by = {index: over for over in ranges for index in over.indices}
        return ranges

    def bounds(self, variable: Variable) -> str:
        """Return a variable's interval, with the letter of its own sort of action."""
        self._bound_by = {sym.r: Over((sym.r,), Actions(EVERY_ACTION, Names(), variable.network))}
        return f"[{self.expression(variable.lower)}, {self.expression(variable.upper)}]"

    def expression(self, expr: Expr) -> str:
        return " ".join(self._terms(expr))

    def _spelled_out(self, over: Over, is_across_times: bool) -> Iterator[Over]:
        """Replace "wherever the variable is needed" by the sets that the reader knows."""
        needed = over.set
        if not isinstance(needed, Needed):
            yield over
        elif (variable := needed.variables[0]) in self._ranges:
            yield from self._ranges[variable]
        elif needed.converse:
            yield replace(over, set=replace(needed, trait=None))
            yield from [Over((sym.r,), needed, (sym.s,))] if needed.trait else ()
        elif needed.trait:  # a tap is also needed in the state before one that a rule reads
            yield Over((sym.s,), States(_PREVENTIVE if is_across_times else ALL_STATES))
            if variable.unit == "taps" and needed.trait in ("sharing", "alone"):
                yield Over((sym.r,), Actions(OfKind(("pst",)), Names(), False), (sym.s,))
            yield Over((sym.r,), needed, (sym.s,))
        else:
            selector = OfKind(("pst",)) if variable.unit == "taps" else EVERY_ACTION
            yield Over((sym.s,), States(_PREVENTIVE if is_across_times else self._linked_states))
            yield Over((sym.r,), Actions(selector, Names(), variable.network), (sym.s,))

    def _membership(self, over: Over) -> str:
        r"""Return the likes of `r \in RA(tso, s)`."""
        indices = self._indices(over.indices)
        indices = f"({indices})" if "," in indices else indices
        given = f"({self._indices(over.given)})" if over.given else ""
        return rf"{indices} \in {self._sets.name(over, self._rule)}{given}"

    def _indices(self, indices: Sequence[Index]) -> str:
        return ", ".join(map(self._index, indices))

    def _index(self, index: Index) -> str:
        """Return an index's letter. A network action is `a`, so that `r` is a range action."""
        if index.domain == "state":
            return index.tex
        return index.tex.replace("r", "a") if self._is_network(index) else self._sets.index(index)

    def _is_network(self, index: Index) -> bool:
        if index.domain != "action" or not (over := self._bound_by.get(index)):
            return False
        if isinstance(over.set, Needed):
            return any(variable.network for variable in over.set.variables)
        if isinstance(over.set, Actions | Listed):
            return over.set.network
        return isinstance(over.set, Opposed | Alike)

    def _terms(self, expr: Expr) -> list[str]:
        """Return each term with its sign, but for a plus in front."""
        terms: list[str] = []
        for part in expr.parts if isinstance(expr, Total) else (expr,):
            if not isinstance(part, Number | Scaled):
                terms.append(f"+ {self._factor(part)}" if terms else self._factor(part))
                continue
            factor, operand = (
                (part.value, None) if isinstance(part, Number) else (part.factor, part.operand)
            )
            size = number(abs(factor)) if abs(factor) != 1 or operand is None else ""
            body = "" if operand is None else self._factor(operand)
            sign = "-" if factor < 0 else "+" if terms else ""
            terms.append(" ".join(filter(None, (sign, size, body))))
        return terms

    def _factor(self, expr: Expr) -> str:
        match expr:
            case Ref():
                return self._reference(expr)
            case Product(coefficient, operand):
                return rf"{self._factor(coefficient)} \cdot {self._factor(operand)}"
            case Quotient(operand, divisor):
                return rf"\frac{{{self.expression(operand)}}}{{{self.expression(divisor)}}}"
            case Sum(over, operand):
                outer = self._bound_by
                self._bound_by = outer | {index: each for each in over for index in each.indices}
                summand = self._factor(operand)
                ranges = r" \\ ".join(map(self._membership, over))
                self._bound_by = outer
                if len(over) > 1:
                    ranges = rf"\substack{{{ranges}}}"
                return rf"\sum_{{{ranges}}} {summand}"
            case Scaled(factor, Ref() as operand) if factor > 0:
                return rf"{number(factor)} \cdot {self._factor(operand)}"
            case Number(value) if value >= 0:
                return number(value)
        return f"({self.expression(expr)})"

    def _reference(self, ref: Ref) -> str:
        symbol = ref.symbol
        if symbol is sym.tap_number:
            return sym.t.tex
        if isinstance(symbol, AnyUsed | Switch | Excess | Kept) and symbol not in self._ranges:
            self._ranges[symbol] = [
                over for index, over in self._bound_by.items() if index in symbol.indices
            ]
            if ref.indices != symbol.indices:  # it is summed over times, so each of them has it
                scope = replace(_PREVENTIVE, during=self._rule.scope.during)
                self._ranges[symbol][0] = Over((sym.s,), States(scope))
        network = any(map(self._is_network, ref.indices))
        name = self._symbols.name(symbol, self._rule, network)
        if not ref.indices or (isinstance(symbol, Parameter) and isinstance(symbol.value, Bound)):
            return name
        return f"{name}({self._indices(ref.indices)})"


def linked_states(rules: Sequence[Rule]) -> Scope:
    """Return the states that every rule covers, if they agree and read no others, or else all."""
    scopes = set()
    for rule in rules:
        scope = rule.scope
        looks_back = scope.start or (scope.cumulative and scope.instants)
        if looks_back or rule.traits.looks_back:
            return ALL_STATES
        own = replace(scope, excepted=Names(), cumulative=None)
        scopes.add(_PREVENTIVE if rule.is_across_times else own)
    return scopes.pop() if len(scopes) == 1 else ALL_STATES


def quantifiers(ranges: Sequence[str]) -> list[str]:
    """Return the ranges as the parts of one "for all", between which a line may break."""
    parts = [f"{each}," for each in ranges[:-1]] + list(ranges[-1:])
    return [rf"\forall\ {part}" for part in parts[:1]] + parts[1:]


def sides(terms: Sequence[str]) -> tuple[Sequence[str], Sequence[str]]:
    """Return the terms of the left side, and those from the relation's sign on."""
    sign = next(n for n, term in enumerate(terms) if term.split()[0] in _SENSES.values())
    return terms[:sign], terms[sign:]


def pieces(term: str) -> list[str]:
    """Split a term again at each sign inside brackets, for a page that may be very narrow."""
    first, *others = re.split(r"(?<!\(1) (?=[-+] )", term)
    found = [first]
    for part in others:
        if found[-1].count("{") == found[-1].count("}") and found[-1] not in _SENSES.values():
            found.append(part)
        else:
            found[-1] += f" {part}"
    return found


def unstacked(tex: str) -> str:
    """Put a sum's ranges side by side. Markdown would take the line break for an escape."""
    return _STACK.sub(r"\1,\\ \2", tex)


def broken(terms: Sequence[str], ranges: Sequence[str]) -> list[str]:
    """Return the lines of an equation on paper.

    If it needs several, the relation's sign starts one. So do ranges that do not fit.
    """
    lines = _filled(terms, " ", "")
    if len(lines) > 1:
        lines = [line for side in sides(terms) for line in _filled(side, " ", r"\quad {} ")]
    below = _filled(quantifiers(ranges), r"\ ", "")
    if len(below) == 1 and _width(lines[-1]) + _width(below[0]) + 4 <= _LINE_WIDTH:
        return [*lines[:-1], rf"{lines[-1]} \qquad {below[0]}"]
    return lines + below


def _filled(parts: Sequence[str], space: str, opening: str) -> list[str]:
    lines = list(parts[:1])
    for part in parts[1:]:
        if _width(f"{lines[-1]} {part}") > _LINE_WIDTH:
            lines.append(opening + part)
        else:
            lines[-1] += space + part
    return lines


def _width(tex: str) -> float:
    narrow = _STACK.sub(lambda stack: max(stack.groups(), key=len), tex)
    bare = re.sub(r"\\(mathrm|mathit|text|sum|frac)", "", narrow)
    width, sizes, is_script = 0.0, [1.0], False
    for letter in re.sub(r"\\[a-zA-Z]+", "x", bare):
        if letter == "{":
            sizes.append(sizes[-1] * (_SCRIPT_SIZE if is_script else 1))
        elif letter == "}":
            sizes.pop()
        elif letter not in "^_\\":
            width += sizes[-1] * (1.4 if letter.isupper() else 0.6 if letter in " ,()'" else 1)
        is_script = letter in "^_"
    return width
