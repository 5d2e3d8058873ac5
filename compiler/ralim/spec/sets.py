"""A symbol and a definition for each index set, so that no user's text gets into the math."""

from __future__ import annotations

from typing import assert_never

from ralim.case import Case
from ralim.formulation import symbols as sym
from ralim.formulation.algebra import (
    Actions,
    Domain,
    Groups,
    History,
    IndexSet,
    Needed,
    Opposed,
    Over,
    States,
    Taps,
    Window,
)
from ralim.ir.fields import value_of
from ralim.ir.selectors import EVERY_ACTION, selects
from ralim.spec import english
from ralim.spec.text import Math, Text, capitalised, listed

_GROUP_LETTERS: dict[Domain, str] = {"tso": "O", "kind": "K", "group": "G", "id": "A"}
_MOST_MEMBERS = 20
_NEEDED: dict[bool, tuple[str, Text]] = {
    False: (
        r"\mathcal{I}",
        (
            "The indices at which the variable ",
            Math("x"),
            " stands in some row. It exists only there",
        ),
    ),
    True: (r"\mathcal{I}^{+}", ("Those where a row gains from a larger ", Math("x"))),
}
_TRAITS = {
    "even": (r"\mathcal{P}^{\mathrm{even}}", "The PSTs whose angles lie close to a straight line"),
    "uneven": (r"\mathcal{P}^{\mathrm{uneven}}", "The other PSTs"),
}


def index_noun(domain: Domain) -> str:
    if domain == "action" or domain == "state" or domain == "tap" or domain == "element":
        return domain
    return english.noun(domain)


class SetNames:
    def __init__(self, case: Case | None) -> None:
        self._case = case
        self._names: dict[IndexSet, str] = {}
        self._numbers: dict[str, dict[Text, int]] = {}
        #: Each set that was named, in the order of first use.
        self.definitions: dict[str, Text] = {}

    def membership(self, over: Over) -> str:
        r"""As in `r \in R_1(o, s)`."""
        indices = ", ".join(index.tex for index in over.indices)
        indices = f"({indices})" if len(over.indices) > 1 else indices
        if isinstance(over.set, Needed):
            return self._needed(indices, over.set)
        if over.set not in self._names:
            self._names[over.set] = self._introduce(over.set)
        given = f"({', '.join(index.tex for index in over.given)})" if over.given else ""
        return rf"{indices} \in {self._names[over.set]}{given}"

    def groups(self, groups: Groups) -> list[str] | None:
        """The members in the CRAC, if there is one."""
        if self._case is None:
            return None
        values = {
            value
            for action in self._case.actions
            if action.tso not in groups.excepted
            and (value := value_of(action, groups.domain)) is not None
            and (selects(groups.selector, action) or any(value in b.keys for b in groups.bounds))
        }
        return sorted(v for v in values if all(b.of(v) is not None for b in groups.bounds))

    def _needed(self, indices: str, needed: Needed) -> str:
        letter, meaning = _NEEDED[needed.converse]
        self.definitions.setdefault(f"{_NEEDED[False][0]}[x]", _NEEDED[False][1])
        self.definitions.setdefault(f"{letter}[x]", meaning)
        sets = r" \cup ".join(f"{letter}[{variable.tex}]" for variable in needed.variables)
        if needed.trait is None:
            return rf"{indices} \in {sets}"
        trait, words = _TRAITS[needed.trait]
        self.definitions.setdefault(trait, (words,))
        return rf"{indices} \in {sets},\ r \in {trait}"

    def _introduce(self, members: IndexSet) -> str:
        state, arguments = Math(sym.s.tex), ""
        meaning: Text
        match members:
            case States(scope):
                name, meaning = "S", (capitalised(english.states(scope)),)
            case Window(since) if since and since.start:
                name, arguments = "W", "(s)"
                meaning = (
                    "The state ",
                    state,
                    " and the earlier states of its contingency, from "
                    f"{english.window_start(since.start)} on{english.automatons_in(since.start)}",
                )
            case History():
                name, arguments = r"\mathcal{B}", "(s)"
                meaning = (
                    "The states before ",
                    state,
                    ": the preventive one, and its contingency's",
                )
            case Opposed():
                name, arguments = r"\mathcal{N}^{\mathrm{opp}}", "(r, s)"
                meaning = (
                    "The network actions of ",
                    state,
                    " that leave an element otherwise than ",
                    Math("r"),
                    " does",
                )
            case Actions(by=("element",)):
                name, arguments = r"\mathcal{R}^{\mathrm{same}}", "(r, s)"
                meaning = (
                    "The range actions on the element of ",
                    Math("r"),
                    ", available in ",
                    state,
                )
            case Window():
                name, arguments = r"\mathcal{H}", "(s)"
                meaning = (
                    "The state ",
                    state,
                    " and the earlier curative states of its contingency",
                )
            case Taps():
                name, arguments = r"\mathcal{T}", "(r, s)"
                meaning = ("The taps that the PST ", Math("r"), " can reach in ", state)
            case Groups(domain):
                name, meaning = _GROUP_LETTERS.get(domain, "V"), (self._groups(members),)
            case Actions(selector, excepted, network, by):
                name = "N" if network else "R"
                indices = [sym.group_index(domain).tex for domain in by]
                if len(set(by)) < len(by):
                    indices[0] = sym.INNER_INDEX[by[0]].tex
                arguments = f"({', '.join([*indices, 's'])})"
                noun = english.actions(selector, "network actions" if network else "range actions")
                owners = [
                    part
                    for d, i in zip(by, indices, strict=True)
                    for part in (
                        f", of {index_noun(d)} " if d != "id" else ", and equal to ",
                        Math(i),
                    )
                ]
                but = f", except those of {english.names(excepted)}" if excepted else ""
                meaning = (
                    f"The {noun}",
                    *owners,
                    "," * bool(owners) + " available in ",
                    state,
                    but,
                )
            case Needed():
                raise TypeError("these sets are named after their variable")
            case _:
                assert_never(members)
        if name.isalpha():  # sets that read the same are the same
            known = self._numbers.setdefault(name, {})
            name = rf"\mathcal{{{name}}}_{{{known.setdefault(meaning, len(known) + 1)}}}"
        self.definitions[name + arguments] = meaning
        return name

    def _groups(self, groups: Groups) -> str:
        words = f"The {english.noun(groups.domain, plural=True)}"
        if groups.domain == "id":
            words = f"The {english.actions(groups.selector)}"
        elif groups.selector != EVERY_ACTION:
            words += f" of the {english.actions(groups.selector)}"
        if tables := [bound.keys for bound in groups.bounds if bound.others is None]:
            words = (
                f"The {english.noun(groups.domain, plural=True)} with a bound: "
                + ", and among these ".join(map(english.names, tables))
            )
        elif groups.selector != EVERY_ACTION:
            words += "".join(
                f", and {english.names(bound.keys)}" for bound in groups.bounds if bound.keys
            )
        if groups.excepted:
            words += (
                "; except "
                + "those of " * (groups.domain != "tso")
                + english.names(groups.excepted)
            )
        found = self.groups(groups)
        if found is None:
            return words
        shown = (
            found
            if len(found) <= _MOST_MEMBERS
            else [*found[:_MOST_MEMBERS], f"{len(found) - _MOST_MEMBERS} more"]
        )
        return f"{words}. In this CRAC: {listed(shown)}"
