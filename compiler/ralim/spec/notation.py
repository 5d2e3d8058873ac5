"""A symbol and a meaning for each bound, column and variable."""

from __future__ import annotations

import re
from fractions import Fraction

from ralim.data.case import KINDS
from ralim.formulation import symbols as sym
from ralim.formulation.algebra import Actions as ActionSet
from ralim.formulation.algebra import (
    AnyUsed,
    Excess,
    Index,
    Over,
    Parameter,
    Period,
    Soon,
    Switch,
    Symbol,
    walk,
)
from ralim.formulation.soft import Kept
from ralim.ir.fields import Column
from ralim.ir.model import Amount, Bound, Limit, Rule
from ralim.spec import english, limit_words, measure_words, phrases
from ralim.spec.definitions import Definitions
from ralim.spec.legend import Entry, Legend
from ralim.spec.naming import Labels, identifier, subscripted, tag
from ralim.spec.sets import KIND_STEMS, SetNames, states_label
from ralim.spec.text import Text, capitalised, with_math

_ENDS = {"<=": "max", ">=": "min", "=": "exact"}
_BOUND_NOUNS = {
    "<=": "the upper limit on",
    ">=": "the lower limit on",
    "=": "the value required for",
}
_NOTES: dict[str, str] = {
    "epsilon": ", so that both ends stay feasible in spite of rounding",
    sym.correction.name: (
        ". The average step is the span of its angles over the span of its taps. With "
        "approximated taps the starting angle may lie between two of them, and reaching the "
        "nearer one must not count as a use"
    ),
    sym.applied.name: (
        ". Unless the host model chooses network actions, it is a constant that uses up part of "
        "the bound; if applied actions alone break a hard rule, compiling fails and names them"
    ),
}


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


def _at_its_time(column: Column) -> Text:
    return with_math(", at the time of $s$") if column.is_by_the_hour else ()


def _limit_of(bound: Bound, rule: Rule) -> Limit | None:
    return next((limit for limit in rule.limits if limit.bound is bound), None)


class SymbolNames:
    def __init__(
        self, definitions: Definitions, labels: Labels, sets: SetNames, legend: Legend
    ) -> None:
        self._definitions = definitions
        self._labels = labels
        self._sets = sets
        self._legend = legend
        self._names: dict[Symbol, str] = {}

    def name(self, symbol: Symbol, rule: Rule, network: bool) -> str:
        """Return the symbol without its indices, and put it in the legend.

        A bound comes whole, with its group. `network` tells that its action is a network action.
        """
        if symbol not in self._names:
            if isinstance(symbol, Parameter) and isinstance(symbol.value, Bound):
                self._names[symbol] = self._bound(symbol, symbol.value, rule)
            else:
                self._names[symbol] = self._other(symbol, rule, network)
        return self._names[symbol]

    def _other(self, symbol: Symbol, rule: Rule, network: bool) -> str:
        name, meaning, value = symbol.tex, with_math(symbol.meaning), ""
        if isinstance(symbol, Parameter) and isinstance(symbol.value, Column):
            name = rf"\mathrm{{{self._sets.column(symbol.value)}}}"
            meaning = (f"the action's number in the column “{symbol.value}” of the data table",)
            meaning += _at_its_time(symbol.value)
        elif isinstance(symbol, Parameter) and isinstance(symbol.value, Fraction):
            value = number(symbol.value)
        elif isinstance(symbol, Parameter) and isinstance(symbol.value, Period | Soon):
            name = subscripted(name, self._labels.claim(name, symbol.value, [""], rule))
        elif isinstance(symbol, AnyUsed | Switch):
            wishes = [self._label_of_members(symbol, rule)]
            name = subscripted(name, self._labels.claim(name, symbol, wishes, rule))
        elif isinstance(symbol, Excess | Kept):
            name = subscripted(name, self._labels.claim(name, symbol, [], rule))
        if symbol.meaning or symbol.indices:
            shown = [self._index(index, network) for index in symbol.indices]
            tex = f"{name}({', '.join(shown)})" if shown else name
            note = with_math(_NOTES.get(symbol.name, ""))
            if isinstance(symbol, AnyUsed):
                note = (". It need not be declared binary",)
            unit = symbol.unit
            if isinstance(symbol, Excess) and rule.as_limit:
                unit = measure_words.unit_of(rule.as_limit) or ""
            self._legend.add(Entry(tex, meaning, unit, symbol, value, note))
        return name

    def _index(self, index: Index, network: bool) -> str:
        return "a" if network and index == sym.r else self._sets.index(index)

    def _label_of_members(self, symbol: AnyUsed | Switch, rule: Rule) -> str | None:
        for node, _ in walk(symbol.members) if isinstance(symbol, AnyUsed) else ():
            if isinstance(node, Over) and isinstance(node.set, ActionSet):
                conditions = phrases.selection(node.set.selector).conditions
                return self._labels.of_conditions(conditions, rule)
        return ""

    def _bound(self, symbol: Parameter, bound: Bound, rule: Rule) -> str:
        param = None if limit_words.is_table(bound) or not bound.others else bound.others.param
        limit, arguments = _limit_of(bound, rule), ""
        unit = symbol.unit if limit is None else measure_words.unit_of(limit) or ""
        if bound.others and bound.column:
            return self._own_bound(symbol, bound.others, bound.column, rule)
        wishes: list[str | None] = [""]
        if limit is None:
            assert rule.move is not None, "a bound belongs to a limit, or is the size of a move"
            stem, end = identifier(param or "move", "move"), _ENDS[rule.move.sense]
            words = f"the {'shortest' if rule.move.sense == '>=' else 'longest'} move allowed"
        else:
            stem, end = self._stem(limit, param, rule), _ENDS[limit.sense]
            lead = _BOUND_NOUNS[limit.sense]
            if limit is not rule.limits[-1]:
                end, lead = "if", "the condition's threshold for"
            measure = measure_words.measure_of_group(limit).replace(",,", ",").removesuffix(",")
            words = f"{lead} {measure}{english.period_in_brief(rule)}"
            if limit.per:
                arguments = f"({self._sets.index(sym.group_index(limit.per))})"
            if len(limit.terms) == 1 and stem != identifier(param or "", "bound"):
                conditions = measure_words.chosen_by(limit.terms[0]).conditions
                wishes.insert(0, self._labels.of_conditions(conditions, rule))
        meaning: Text = (words, f" (the parameter “{param}”)") if param else (words,)
        wishes += [tag(param)] if param and identifier(param, "bound") != stem else []
        if re.search(r"_\d+$", rule.name):  # a name that ralim numbered says less than the states
            wishes.append(states_label(rule.scope))
        name = rf"\mathrm{{{stem}}}^{{\text{{{end}}}}}"
        label = self._labels.claim(name + arguments, (meaning, bound, symbol.unit), wishes, rule)
        tex = subscripted(name, label) + arguments
        if limit_words.is_table(bound):
            entry = Entry(tex, meaning, unit, symbol, note=(", from the table below",))
        else:
            value = number(bound.values[0])
            entry = Entry(tex, meaning, unit, symbol, value, value_unit=unit)
        self._legend.add(entry)
        return tex

    def _own_bound(self, symbol: Parameter, amount: Amount, column: Column, rule: Rule) -> str:
        """Name a bound that each action has in a column."""
        name = rf"\mathrm{{{self._sets.column(column)}}}"
        meaning = f"the action's number in the column “{column}” of the data table"
        if amount.value or amount.scale != 1:
            name = subscripted(name, self._labels.claim(name, amount, [], rule))
            meaning = f"the action's own bound: {phrases.own_number(amount)} of the data table"
        tex = f"{name}({self._sets.index(symbol.indices[0])}{', s' * column.is_by_the_hour})"
        limit = next((each for each in rule.limits if each.bound is symbol.value), None)
        unit = measure_words.unit_of(limit) if limit and limit.is_rate else symbol.unit
        self._legend.add(Entry(tex, (meaning, *_at_its_time(column)), unit or "", symbol))
        return tex

    def _stem(self, limit: Limit, param: str | None, rule: Rule) -> str:
        """Name a bound after what it counts or, failing that, as the rule file names it."""
        term, *others = limit.terms
        kinds = measure_words.chosen_by(term).kinds
        is_plain = not others and term.factor == 1
        if is_plain and term.quantity == "count" and term.of != "actions":
            return f"n{capitalised(term.of)}"
        if is_plain and term.quantity in ("times", "distinct"):
            return "nTimes" if term.quantity == "times" else "nValues"
        if is_plain and term.quantity == "tsos":
            return "nTSO"
        if is_plain and term.quantity == "steps" and not term.column:
            return "nTaps" if kinds == ("pst",) else "nSteps"
        if is_plain and term.quantity == "count" and (kinds == KINDS or len(kinds) == 1):
            return "nRA" if kinds == KINDS else f"n{KIND_STEMS[kinds[0]]}"
        if name := param or self._definitions.measure_of(rule):
            return identifier(name, "bound")
        if not is_plain or (term.column and term.quantity != "column"):
            return "total"
        if term.column:
            return self._sets.column(term.column)
        return "nUsed" if term.quantity == "count" else term.quantity
