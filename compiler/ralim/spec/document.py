"""What the specification says, in no particular format. Every equation is the formulation's."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path
from typing import NamedTuple

from ralim.case import Case
from ralim.formulation import symbols as sym
from ralim.formulation.algebra import Family, Groups, Parameter, Ref, Symbol, Variable, walk
from ralim.formulation.build import Formulation, formulate
from ralim.formulation.symbols import Host
from ralim.ir.model import Bound, Options, Rule, RuleSet, plain
from ralim.spec import english
from ralim.spec.sets import SetNames, index_noun
from ralim.spec.text import Math, Text, listed
from ralim.spec.typeset import Typesetter, number

_LINKS = {
    "tight": "The link is tight: each direction is bounded by the reach that is really left.",
    "classic": "The link is the classic one of OpenRAO: one bound, from the width of the range.",
}
_PST_MODELS = {
    "exact": "The host model keeps each PST on a real tap.",
    "approximated_integers": "The host model approximates each PST's taps by integers.",
    "continuous": "The host model treats each PST's angle as continuous.",
}


class Table(NamedTuple):
    title: str
    headings: tuple[str, ...]
    #: Each column's share of the page's width.
    widths: tuple[float, ...]
    rows: list[tuple[Text, ...]]


class Equation(NamedTuple):
    number: int
    #: The prefix of its rows' names.
    label: str
    caption: str
    lines: list[str]

    @property
    def one_line(self) -> str:
        return re.sub(
            r" (\\qquad )?\\forall", r" \\qquad \\forall", " ".join(self.lines).replace(" {} ", " ")
        )


class Section(NamedTuple):
    name: str
    prose: tuple[str, ...]
    source: str
    reading: str
    equations: list[Equation]
    bounds: Table | None


@dataclass(frozen=True)
class Document:
    title: str
    introduction: tuple[str, ...]
    conventions: str
    notation: list[Table]
    rules: list[Section]
    links: list[Equation]
    notes: list[Text]
    closing: tuple[str, ...]


def document_of(
    rules: RuleSet, case: Case | None = None, formulation: Formulation | None = None
) -> Document:
    return _Writer(rules, case).document(
        formulation or formulate(rules.rules, rules.options, Host())
    )


class _Writer:
    def __init__(self, rules: RuleSet, case: Case | None) -> None:
        self._rules = rules
        self._sets = SetNames(case)
        self._typesetter = Typesetter(self._sets)
        self._count = 0

    def document(self, formulation: Formulation) -> Document:
        rules, options = self._rules, self._rules.options
        families: dict[str | None, list[Family]] = {}
        for family in formulation.families:
            families.setdefault(family.rule, []).append(family)
        sections = [self._section(rule, families[rule.name]) for rule in rules.rules]
        links = self._equations(families.get(None, ()))
        variables = list(self._variables())  # their bounds bring in more input data
        conventions = "This file has no rules."
        if rules.rules:
            conventions = (
                "An action is used in a state when it is applied there, or when its set-point "
                "differs from the one it had in the previous state. Each equation's label is the "
                "prefix of its rows' names. A row that cannot bind is dropped."
            )
        if sym.used in self._typesetter.symbols:
            conventions += f" {_LINKS[options.link]} {_PST_MODELS[options.pst_model]}"
        return Document(
            rules.title or Path(rules.source).stem.strip("<>"),
            rules.introduction,
            conventions,
            [table for table in (self._input_data(), *variables, self._params()) if table.rows],
            sections,
            links,
            list(self._notes(options)),
            rules.closing,
        )

    def _equations(self, families: Iterable[Family]) -> list[Equation]:
        equations = []
        for family in families:
            self._count += 1
            caption = english.sentence(family.caption) if family.caption else ""
            equations.append(
                Equation(self._count, family.label, caption, self._typesetter.lines(family))
            )
        return equations

    def _section(self, rule: Rule, families: list[Family]) -> Section:
        equations = self._equations(families)
        sides = (
            side for family in families for side in (family.relation.left, family.relation.right)
        )
        symbols = dict.fromkeys(
            n.symbol for side in sides for n, _ in walk(side) if isinstance(n, Ref)
        )
        groups = next((over.set for over in families[0].over if isinstance(over.set, Groups)), None)
        rows = [row for symbol in symbols for row in self._bound_rows(symbol, groups)]
        bounds = Table("", ("Bound", "For", "Value"), (0.12, 0.48, 0.3), rows) if rows else None
        source = rule.span.text if rule.span else ""
        return Section(rule.name, rule.prose, source, english.reading(rule), equations, bounds)

    def _bound_rows(self, symbol: Symbol, groups: Groups | None) -> Iterator[tuple[Text, ...]]:
        if not (isinstance(symbol, Parameter) and isinstance(bound := symbol.value, Bound)):
            return
        entries = [
            (name.text, value) for name, value in zip(bound.keys, bound.amounts, strict=True)
        ]
        if bound.others is not None:
            noun = english.noun(groups.domain) if groups else "state"
            entries.append((f"every other {noun}" if entries else f"every {noun}", bound.others))
        members = self._sets.groups(groups) if groups and symbol.indices else None
        if members is not None and bound.others is not None:
            rest = [member for member in members if member not in bound.keys]
            entries[-1] = (f"{entries[-1][0]}: {listed(rest)}", bound.others)
        for whom, value in entries:
            text = english.amount(value, symbol.unit or None) + (
                f" ({value.param})" if value.param else ""
            )
            yield (Math(self._typesetter.expression(symbol())),), (whom,), (text,)

    def _variables(self) -> Iterator[Table]:
        expression = self._typesetter.expression
        symbols = [s for s in self._typesetter.symbols if not isinstance(s, Parameter)]
        own = [s for s in symbols if isinstance(s, Variable) and not s.given]
        defined: list[tuple[Text, ...]] = [
            (
                (Math(expression(variable())),),
                (variable.meaning,),
                (variable.type,),
                (", ".join(index_noun(index.domain) for index in variable.indices),),
                (variable.unit or "none",),
                (Math(f"[{expression(variable.lower)}, {expression(variable.upper)}]"),),
            )
            for variable in own
        ]
        headings = ("Symbol", "Meaning", "Type", "Index", "Unit", "Bounds")
        yield Table("Defined variables", headings, (0.13, 0.25, 0.11, 0.1, 0.1, 0.17), defined)
        used: list[tuple[Text, ...]] = [
            ((Math(expression(symbol())),), (symbol.meaning,), (symbol.unit or "none",))
            for symbol in symbols
            if symbol not in own
        ]
        yield Table(
            "Used variables, from the host model",
            ("Symbol", "Meaning", "Unit"),
            (0.17, 0.59, 0.16),
            used,
        )

    def _input_data(self) -> Table:
        sets = sorted(
            self._sets.definitions.items(),
            key=lambda item: "SHWBOKGAVRNTPI".index(item[0].split("{")[1][0]),
        )
        rows: list[tuple[Text, ...]] = [((Math(tex),), meaning, ("set",)) for tex, meaning in sets]
        for symbol in list(self._typesetter.symbols):
            if isinstance(symbol, Parameter) and symbol.meaning:
                rows.append(
                    (
                        (Math(self._typesetter.expression(symbol())),),
                        (symbol.meaning,),
                        (symbol.unit or "none",),
                    )
                )
        if self._typesetter.used_big_m:
            rows.append(
                (
                    (Math("M"),),
                    (
                        "For each row, the least number that frees it, from the bounds of "
                        "its variables",
                    ),
                    ("the row's",),
                )
            )
        return Table("Input data", ("Symbol", "Meaning", "Unit"), (0.17, 0.59, 0.16), rows)

    def _params(self) -> Table:
        rows: list[tuple[Text, ...]] = [
            ((name,), (f"{plain(value)} {unit or ''}".strip(),))
            for name, (value, unit) in self._rules.params.items()
        ]
        return Table("Parameters", ("Name", "Value"), (0.4, 0.3), rows)

    def _notes(self, options: Options) -> Iterator[Text]:
        symbols = self._typesetter.symbols
        for symbol in symbols:
            if isinstance(symbol, Parameter) and isinstance(symbol.value, Fraction):
                yield (
                    "Epsilon, ",
                    Math(f"{symbol.tex} = {number(symbol.value)}"),
                    ", raises the upper end of each range and lowers the lower end, so that both "
                    "ends stay feasible in spite of rounding.",
                )
        if sym.correction in symbols:
            yield (
                "The correction ",
                Math(self._typesetter.expression(sym.correction())),
                " is 30% of the PST's average tap step: the span of its angles over the span of "
                "its taps. With approximated integers the starting angle may lie between two "
                "modelled taps, and reaching the nearer one must not count as a use.",
            )
        if sym.up in symbols and options.link == "tight" and sym.used in symbols:
            yield ("A direction with no reach has no term in the link: its move is bounded to 0.",)
        if sym.applied in symbols:
            yield (
                "Applied network actions and automatons are constants, so they lower the "
                "right-hand "
                "sides. If they alone break a rule, compiling fails and names them.",
            )
