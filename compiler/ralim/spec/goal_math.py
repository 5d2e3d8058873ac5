"""The equations of a level: its value, from tallies and flows, and the room that it gives."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction

from ralim.formulation.algebra import Parameter, Symbol
from ralim.ir.model import FlowTerm, Goal, Rule
from ralim.spec import goal_words
from ralim.spec.legend import Entry, Legend
from ralim.spec.naming import Labels, subscripted
from ralim.spec.notation import number
from ralim.spec.text import Text, with_math

_TIMES = Entry(r"\mathrm{Times}", ("the times that are planned",))
_CNECS = Entry(
    r"\mathrm{CNEC}(i)", with_math("the optimised CNECs of the time $i$, in all its states")
)
_MARGIN = Entry(
    r"\mathrm{margin}(c)",
    ("how far the flow is from its limit; negative for an overload",),
    "MW",
    Symbol(name="margin"),
)
_MNEC_PENALTY = Entry(
    r"\mathrm{penalty}(i)",
    with_math(
        "what the parameter file charges at the time $i$ for passing limits that are only monitored"
    ),
    "",
    Symbol(name="mnec penalty"),
)
_RATE = Entry(
    r"\mathrm{rate}",
    ("the parameter file's price for each MW of overload",),
    "",
    Parameter(name="rate"),
)
_ABSOLUTE = Entry(r"\mathrm{abs}(x)", with_math("the size of $x$, without its sign"))
_WORST = r"\min_{c \in \mathrm{CNEC}(i)} \mathrm{margin}(c)"
_FLOWS: dict[FlowTerm, tuple[str, tuple[Entry, ...]]] = {
    "overload": (
        rf"\sum_{{i \in \mathrm{{Times}}}} \max(0, -{_WORST})",
        (_TIMES, _CNECS, _MARGIN),
    ),
    "margin": (rf"\min_{{i \in \mathrm{{Times}}}} {_WORST}", (_TIMES, _CNECS, _MARGIN)),
    "mnec cost": (r"\sum_{i \in \mathrm{Times}} \mathrm{penalty}(i)", (_TIMES, _MNEC_PENALTY)),
}


@dataclass(frozen=True, eq=False, kw_only=True)
class Abbreviation(Symbol):
    """A name for a sum. It is no column of the model."""


class GoalMath:
    def __init__(self, labels: Labels, legend: Legend) -> None:
        self._labels, self._legend = labels, legend
        #: The symbols that add up to each tally.
        self._parts: dict[Rule, list[str]] = {}

    def has(self, tally: Rule) -> bool:
        return tally in self._parts

    def new_part(self, tally: Rule, kind: str = "") -> str:
        """Return a symbol for the sum of one of a tally's families, on actions of this `kind`."""
        parts = self._parts.setdefault(tally, [])
        stem, unit = "V", None
        meaning = "the measure, added up over all that it covers"
        if tally.role == "soft":
            stem, unit = "E", goal_words.unit_of_excess(tally)
            meaning = f"the excess of “{tally.name}”, added up over all its places{kind}"
        label = self._labels.claim(stem, (tally.name, len(parts)), [], tally)
        parts.append(self._define(subscripted(stem, label), (meaning,), unit))
        return parts[-1]

    def objective(self, level: int, goal: Goal) -> list[str]:
        """Return the terms of the equation that says what a level optimises."""
        unit = "MW" if goal.has("margin") or goal.has("overload") else goal.unit
        unit = None if goal.cost_factor else unit
        value = self._define(f"G_{{{level}}}", (f"the value of level {level}",), unit)
        first, *others = [*self._summands(goal)] or ["0"]
        terms = [first.removeprefix("+ "), *others]
        if goal.up_to is not None:
            cap = r"\min" if goal.sense == "maximize" else r"\max"
            terms[0] = rf"{cap}({number(goal.up_to.value)},\ {terms[0]}"
            terms[-1] += ")"
        verb = goal_words.VERBS[goal.sense]
        return [rf"\text{{{verb}}} \quad {value}", f"= {terms[0]}", *terms[1:]]

    def room(self, level: int, goal: Goal) -> list[str]:
        """Return the terms of the inequality under which the later levels are optimised."""
        assert goal.within is not None
        meaning = f"the best value of level {level}, given the levels before it"
        best = self._define(rf"G_{{{level}}}^{{\text{{best}}}}", (meaning,), goal.unit)
        room = number(goal.within.value)
        if goal.in_percent:
            room = rf"{number(goal.within.value / 100)} \cdot \mathrm{{abs}}({best})"
            self._legend.add(_ABSOLUTE)
        sense, sign = (r"\ge", "-") if goal.sense == "maximize" else (r"\le", "+")
        return [f"G_{{{level}}}", f"{sense} {best}", f"{sign} {room}"]

    def _summands(self, goal: Goal) -> Iterator[str]:
        for weight, tally in goal.tallies:
            yield from (_weighted(weight, part) for part in self._parts[tally])
        for weight, term in goal.flow_terms:
            tex, entries = _FLOWS[term]
            if goal.tallies and term == "overload":
                tex, entries = rf"{_RATE.tex} \cdot {tex}", (_RATE, *entries)
            for entry in entries:
                self._legend.add(entry)
            yield _weighted(weight, tex)

    def _define(self, tex: str, meaning: Text, unit: str | None) -> str:
        self._legend.add(Entry(tex, meaning, unit or "", Abbreviation(name=tex)))
        return tex


def _weighted(weight: Fraction, tex: str) -> str:
    size = "" if abs(weight) == 1 else rf"{number(abs(weight))} \cdot "
    return f"{'-' if weight < 0 else '+'} {size}{tex}"
