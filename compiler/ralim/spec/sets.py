"""A symbol and a definition for each index set. Sets that are equal share one."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from datetime import datetime
from typing import assert_never, cast

from ralim.data.case import INSTANT_KINDS, KINDS, Case, Kind
from ralim.formulation import symbols as sym
from ralim.formulation.algebra import (
    Actions,
    Alike,
    Equipment,
    Groups,
    History,
    Index,
    Listed,
    Needed,
    Opposed,
    Over,
    Period,
    States,
    Taps,
    Window,
)
from ralim.ir.fields import Column, Combination, Field, is_by_the_hour, parts_of, value_of
from ralim.ir.model import Calendar, Contingencies, Interval, Limit, Rule, Scope
from ralim.ir.selectors import (
    EVERY_ACTION,
    Name,
    Named,
    Names,
    Not,
    Selector,
    leaves,
    selects,
    tests_by_the_hour,
)
from ralim.spec import phrases
from ralim.spec.legend import Entry, Legend
from ralim.spec.naming import Labels, identifier, subscripted, tag
from ralim.spec.phrases import RANGE_KINDS, Selection
from ralim.spec.text import Math, Text, capitalised, listed, with_math

KIND_STEMS = {
    "pst": "PST",
    "hvdc": "HVDC",
    "injection": "INJ",
    "counter_trade": "CT",
    "topo": "NA",
}
ALL_STATES = Scope(INSTANT_KINDS)

_INSTANT_LABELS = {"preventive": "prev", "outage": "out", "auto": "auto", "curative": "cur"}
_GROUP_STEMS = {"tso": "TSO", "kind": "Kinds", "group": "Groups"}
# A column with one of these names would pass for something else.
_RESERVED = {"tso", "kind", "kinds", "group", "groups", "act", "actions", "ra", "taps", "exact"}
_RESERVED |= {"window", "before", "price", "nelem", "reach", "increase", "decrease"}
_RESERVED |= {"start", "stop", "on", "off", "either", "drift", "most", "day", "week", "last", "run"}
_RESERVED |= {"kept", "stays", "inplace", "excess", "margin", "penalty", "rate", "times", "cnec"}
_RESERVED |= {stem.lower() for stem in KIND_STEMS.values()}
_CALENDARS = {"day": ("calendar day", "daily"), "week": ("week", "weekly")}
_MOST_MEMBERS = 20
_TRAITS = {
    "even": "the PSTs available in $s$ whose taps are about evenly spaced in angle",
    "uneven": "the PSTs available in $s$ whose taps are unevenly spaced in angle",
    "with_taps": "the PSTs of $s$ that have a table of taps",
    "without_taps": "the range actions of $s$ that have no table of taps",
    "sharing": "the range actions of $s$ that share their grid element with another",
    "alone": "the range actions of $s$ that are the only one on their grid element",
}


def states_label(scope: Scope) -> str:
    instants = [tag(name.text)[:12] or "instant" for name in scope.instants.items[:2]]
    return "+".join([*(_INSTANT_LABELS[kind] for kind in scope.kinds), *instants])


class SetNames:
    def __init__(self, case: Case | None, labels: Labels, legend: Legend, is_timed: bool) -> None:
        self._of_each_time = " of each time" if is_timed else ""
        self._or_earlier = " (or, if that is preventive, at an earlier time)" if is_timed else ""
        self._case = case
        self._labels = labels
        self._legend = legend
        self._columns: dict[Column, str] = {}

    def name(self, over: Over, rule: Rule) -> str:
        """Return the symbol of a set, without its arguments, and put it in the legend."""
        match members := over.set:
            case States(scope):
                return self._states(scope, rule)
            case Window(since):
                return self._window(since.start if since else None, rule)
            case Period():
                return self._period(members, over.given, rule)
            case Equipment():
                return self._equipment(members, over.given[:-1], rule)
            case History():
                words = "the states before $s$: the preventive one, and those of its contingency"
                return self._define(r"\mathrm{Before}", "s", with_math(words))
            case Opposed():
                words = "the network actions of $s$ that undo $a$ on one of its elements"
                return self._define(r"\mathrm{NA}^{\text{opposed}}", "a, s", with_math(words))
            case Alike():
                words = "$a$ itself, and the network actions of $s$ that do just the same"
                return self._define(r"\mathrm{NA}^{\text{same}}", "a, s", with_math(words))
            case Actions(by=("element",)):
                words = f"the range actions available in $s${self._or_earlier} on the same grid "
                words += "element as $r$"
                return self._define(r"\mathrm{RA}^{\text{same}}", "r, s", with_math(words))
            case Taps():
                words = "the taps that the PST $r$ can reach in $s$"
                return self._define(r"\mathrm{Taps}", "r, s", with_math(words))
            case Groups():
                return self._groups(members, rule)
            case Actions():
                return self._actions(members, over.given[:-1], rule)
            case Listed():
                arguments = ", ".join(index.tex for index in over.given)
                return self._define(members.tex, arguments, with_math(members.meaning))
            case Needed():
                return self._needed(members)
            case _:
                assert_never(members)

    def index(self, index: Index) -> str:
        if isinstance(index.domain, Column | Combination):
            return ", ".join(
                rf"\mathit{{{self.column(part)}}}"
                if isinstance(part, Column)
                else sym.GROUP_INDEX[part].tex
                for part in parts_of(index.domain)
            ) + "'" * index.tex.endswith("'")
        return index.tex

    def column(self, column: Column) -> str:
        """Return the word that stands for a column in math, which no other column has."""
        if column not in self._columns:
            word = identifier(str(column), "column")
            if len(word) == 1 or word.lower() in _RESERVED:
                word = f"column{capitalised(word)}"
            if word.lower() in map(str.lower, self._columns.values()):
                word += str(len(self._columns) + 1)
            self._columns[column] = word[0].lower() + word[1:] if word.istitle() else word
        return self._columns[column]

    def members(self, groups: Groups) -> list[str] | None:
        """Return the groups that the CRAC has, if there is a CRAC and they never vary."""
        fields = (groups.domain, *(bound.column for bound in groups.bounds))
        varies = any(map(is_by_the_hour, fields)) or any(
            map(tests_by_the_hour, leaves(groups.selector))
        )
        if self._case is None or varies:
            return None
        values = {
            value
            for action in self._case.actions
            if action.tso not in groups.excepted
            and (value := value_of(action, groups.domain)) is not None
            and (selects(groups.selector, action) or any(value in b.keys for b in groups.bounds))
        }
        by_id = self._case.actions_by_id
        return sorted(v for v in values if all(b.of(v, by_id) is not None for b in groups.bounds))

    def _define(self, name: str, arguments: str, meaning: Text | Callable[[], Text]) -> str:
        tex = f"{name}({arguments})" if arguments else name
        if tex not in self._legend.entries:
            self._legend.add(Entry(tex, meaning() if callable(meaning) else meaning))
        return name

    def _states(self, scope: Scope, rule: Rule) -> str:
        if scope == ALL_STATES:
            return self._define("S", "", (f"all the states{self._of_each_time}",))
        if scope.start == "preventive":
            scope = replace(scope, start=None)
        elif isinstance(scope.start, str):
            kinds = INSTANT_KINDS[INSTANT_KINDS.index(scope.start) :]
            scope = replace(scope, kinds=tuple(each for each in scope.kinds if each in kinds))
        stem, words = rf"S^{{\text{{{states_label(scope)}}}}}", phrases.states(scope)
        wishes = [self._after(scope.after, rule)] if scope.after is not None else [""]
        if isinstance(scope.start, Name):
            wishes = [f"from {tag(scope.start.text)}"]
        if isinstance(scope.period, Calendar):
            name, wish = _CALENDARS[scope.period.name]
            words, wishes = f"{words} of each {name}'s last time", [wish]
        else:
            words += self._of_each_time
        if scope.during:
            words += f", counting only the times {phrases.during(scope.during)}"
            wishes = [_hours_label(scope.during)] if wishes == [""] else []
        label = self._labels.claim(stem, words, wishes, rule)
        return self._define(subscripted(stem, label), "", (words,))

    def _period(self, period: Period, given: tuple[Index, ...], rule: Rule) -> str:
        meaning: Text
        if isinstance(period.length, Calendar):
            stem, wish = period.length.name.title(), ""
            shared = "that have the date" if period.length.name == "day" else "in the week"
            meaning = with_math(f"the preventive states of the times {shared} of $s$")
        else:
            hours, wish = phrases.hours(period.length), tag(str(period.length.column or ""))
            wish = wish or hours.replace(" hour", " h").replace(" minute", " min").removesuffix("s")
            hours = hours.replace("its", "the action's", 1)
            stem, lead = "Last", "the state "
            tail = f", and the preventive states that begin less than {hours} before it"
            tail += "; empty if it has no such number" if period.length.column else ""
            if period.overlong:
                stem, lead = (
                    "Run",
                    "the preventive states of the shortest run of times that ends with ",
                )
                tail = f" and lasts longer than {hours}; empty if there is none"
            elif period.at_start:
                chosen = phrases.selection(period.at_start)
                lead = "the preventive states up to "
                tail = f" that begin less than {hours} before it, by the cells of their own time"
                if chosen.conditions:
                    tail += f", and at which it is among the {phrases.actions(chosen)}"
            meaning = lead, Math("s"), tail
        if period.during:
            meaning += (f". Only the times {phrases.during(period.during)} count",)
        label = self._labels.claim(stem, meaning, [None if period.during else wish], rule)
        arguments = ", ".join(map(self.index, given))
        return self._define(subscripted(rf"\mathrm{{{stem}}}", label), arguments, meaning)

    def _equipment(self, members: Equipment, groups: tuple[Index, ...], rule: Rule) -> str:
        chosen = phrases.selection(members.selector)
        symbol = self._selected(chosen, members.excepted, rule).replace("}", r"}^{\text{all}}", 1)
        but = f", except those of {phrases.names(members.excepted)}" if members.excepted else ""
        shared = "".join(map(_in_group, groups)).replace(" and have", " that have", 1)
        words = f"the {phrases.actions(chosen)}{shared}{but}, whether they are available in "
        arguments = ", ".join([*map(self.index, groups), "s"])
        return self._define(symbol, arguments, (words, Math("s"), " or not"))

    def _after(self, after: Names | Contingencies, rule: Rule) -> str | None:
        if isinstance(after, Names):
            return self._labels.of_names(after, rule)
        label = self._labels.of_conditions(after.patterns or [Named("id", after.names)], rule)
        return f"not {label}" if label and after.negated else label

    def _window(self, start: str | Name | None, rule: Rule) -> str:
        since = tag(start.text) if isinstance(start, Name) else _INSTANT_LABELS.get(start or "")
        label = self._labels.claim("Window", start, [f"from {since}" if start else ""], rule)
        meaning: Text = ("the state ", Math("s"), f" itself, plus {phrases.earlier_states(start)}")
        if isinstance(start, Name):
            meaning += ("; auto states count only if that first instant is an auto instant",)
        elif start == "preventive":
            meaning += ("; its outage state counts as well, but its auto states do not",)
        return self._define(subscripted(r"\mathrm{Window}", label), "s", meaning)

    def _needed(self, needed: Needed) -> str:
        if needed.trait:
            stem = "PST" if _TRAITS[needed.trait].startswith("the PSTs") else "RA"
            name = rf"\mathrm{{{stem}}}^{{\text{{{needed.trait.replace('_', ' ')}}}}}"
            return self._define(name, "s", with_math(_TRAITS[needed.trait]))
        words = (
            "the pairs of an action and a state where overstating the variable $x$ would help to "
            "meet a rule, such as one that says “at least”"
        )
        words += ", or one on starts or durations" if self._of_each_time else ""
        self._define(r"\mathrm{Exact}", "x", with_math(words))
        return r" \cup ".join(rf"\mathrm{{Exact}}({each.tex})" for each in needed.variables)

    def _selected(self, chosen: Selection, excepted: Names, rule: Rule) -> str:
        """Return the symbol of some actions. One selector has one subscript under every stem."""
        conditions: tuple[Selector, ...] = chosen.conditions
        if excepted:
            conditions = (*conditions, Not(Named("tso", excepted)))
        stem = rf"\mathrm{{{_stem(chosen.kinds)}}}"
        if not conditions:
            return stem
        wish = self._labels.of_conditions(conditions, rule)
        return subscripted(stem, self._labels.claim("actions", conditions, [wish], rule))

    def _actions(self, members: Actions, groups: tuple[Index, ...], rule: Rule) -> str:
        chosen = phrases.selection(members.selector, ("topo",) if members.network else RANGE_KINDS)
        # The TSOs that an index ranges over already leave the excepted ones out.
        excepted = Names() if "tso" in members.by else members.excepted
        if "id" in members.by and not rule.limits:  # and so do the actions that a rule lists
            chosen, excepted = Selection(chosen.kinds, ()), Names()

        def meaning() -> Text:
            but = f", except those of {phrases.names(excepted)}" if excepted else ""
            state = Math("s"), self._or_earlier
            if members.by == ("id",):
                kind = f"one of the {phrases.actions(chosen)} available in "
                action = Math(self.index(groups[0]))
                return "just ", action, f" if it is {kind}", *state, f"{but}; otherwise empty"
            owners = [
                part
                for index in groups
                if index.domain == "tso"
                for part in (" of ", Math(self.index(index)))
            ]
            shared = [_in_group(index) for index in groups if index.domain != "tso"]
            if chosen.ids and not groups:
                return _named(chosen.ids, chosen.kinds, but)
            head = f"the {phrases.actions(chosen)}"
            if chosen.conditions and groups:  # two runs of conditions would read as one
                head = f"among {head}, those"
            available = (
                " that are available in " if chosen.conditions or groups else " available in "
            )
            return head, *owners, available, *state, *shared, but

        arguments = ", ".join([*map(self.index, groups), "s"])
        return self._define(self._selected(chosen, excepted, rule), arguments, meaning)

    def _groups(self, groups: Groups, rule: Rule) -> str:
        if groups.domain == "tso" and groups.excepted:
            everyone = self._groups(replace(groups, excepted=Names()), rule)
            wishes = ["ex", self._labels.of_names(groups.excepted, rule)]
            label = self._labels.claim("TSO", groups.excepted, wishes, rule)
            words = f"the TSOs left out: {phrases.names(groups.excepted)}"
            left_out = self._define(subscripted(r"\mathrm{TSO}", label), "", (words,))
            return rf"{everyone} \setminus {left_out}"
        tables = [bound.keys for bound in groups.bounds if bound.others is None]
        if groups.domain != "id" and not tables and _empty_groups_are_harmless(groups, rule):
            groups = Groups(groups.domain, EVERY_ACTION, Names())
        chosen = phrases.selection(groups.selector)
        if groups.domain == "id" and not any(b.keys or b.column for b in groups.bounds):
            name = self._selected(chosen, groups.excepted, rule)
            return self._define(name, "", lambda: (self._group_words(groups),))
        if tables:
            wish = self._labels.of_names(tables[0], rule)
        elif chosen.conditions or groups.excepted or any(b.column for b in groups.bounds):
            wish = None
        else:
            wish = (
                "" if chosen.kinds == KINDS else f"with {_stem(chosen.kinds).replace('{+}', '+')}"
            )
        stem, words = self._group_stem(groups.domain), self._group_words(groups)
        label = self._labels.claim(stem, words, [wish], rule)
        return self._define(subscripted(rf"\mathrm{{{stem}}}", label), "", (words,))

    def _group_stem(self, field: Field) -> str:
        return r"{\times}".join(
            capitalised(self.column(part))
            if isinstance(part, Column)
            else _GROUP_STEMS.get(str(part), "Listed")
            for part in parts_of(field)
        )

    def _group_words(self, groups: Groups) -> str:
        chosen, plural = phrases.selection(groups.selector), phrases.plural(groups.domain)
        if tables := [bound.keys for bound in groups.bounds if bound.others is None]:
            keys = ", and among these ".join(map(phrases.names, tables))
            words = f"the {plural} that have a bound: {keys}"
        elif chosen == (KINDS, ()):
            words = f"all the {plural}"
        else:
            words = f"the {plural} that have {phrases.actions(chosen, joint='or')}"
            if groups.domain == "id":
                words = phrases.the_actions(chosen)
            words += "".join(f", and {phrases.names(b.keys)}" for b in groups.bounds if b.keys)
        if columns := [f"“{bound.column}”" for bound in groups.bounds if bound.column]:
            words += f", if they have a number in {listed(dict.fromkeys(columns))}"
        if groups.excepted:
            words += f", leaving out the actions of {phrases.names(groups.excepted)}"
        if (found := self.members(groups)) is None:
            return words
        if len(found) > _MOST_MEMBERS:
            found = [*found[:_MOST_MEMBERS], f"{len(found) - _MOST_MEMBERS} more"]
        return f"{words}. In this CRAC: {listed(found)}"


def _hours_label(during: tuple[Interval, ...]) -> str | None:
    if any(each.weekdays for each in during):
        return None
    (start, end), *others = ((each.start, each.end) for each in during)
    return None if others or isinstance(start, datetime) else f"{start:%H:%M}-{end:%H:%M}"


def _in_group(index: Index) -> str:
    """Return the words that confine some actions to the group that an index stands for."""
    fields = parts_of(cast(Field, index.domain))
    nouns = ("kind" if field == "kind" else phrases.noun(field) for field in fields)
    return f" and have the given {listed(nouns)}"


def _named(ids: Names, kinds: tuple[Kind, ...], but: str) -> Text:
    kind = phrases.actions(Selection(kinds, ()), one=len(ids) == 1)
    if len(ids) > 1:
        return f"those of {phrases.names(ids)} that are {kind} available in ", Math("s"), but
    article = "an" if kind.startswith(("HVDC", "inj")) else "a"
    words = f"just {phrases.names(ids)} if it is {article} {kind} available in "
    return words, Math("s"), f"{but}; otherwise empty"


def _stem(kinds: tuple[Kind, ...]) -> str:
    if kinds == KINDS:
        return "Actions"
    if kinds == RANGE_KINDS:
        return "RA"
    if kinds == tuple(kind for kind in RANGE_KINDS if kind != "pst"):
        return "NonPST"
    return "{+}".join(KIND_STEMS[kind] for kind in kinds) or "None"


def _empty_groups_are_harmless(groups: Groups, rule: Rule) -> bool:
    """Tell whether a group with no selected action changes nothing, so that all may be written."""
    if not groups.bounds:  # a count of TSOs, to which it adds 0
        return True
    body = rule.body
    return isinstance(body, Limit) and body.sense == "<=" and min(body.bound.values) >= 0
