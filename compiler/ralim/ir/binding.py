"""Rules held against one case: names that match nothing or too much, and mixed units."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import Literal

from ralim.case import Action, Case
from ralim.diagnostics import Diagnostic, RuleError, did_you_mean, error, warning
from ralim.ir.data_checks import absent_value, column_faults, table_warnings
from ralim.ir.fields import Column, Field, grouped, value_of
from ralim.ir.model import VARIATIONS, Forbid, MinMove, NoReversal, Rule, RuleSet
from ralim.ir.reversals import unseen_reversals
from ralim.ir.selectors import Like, Name, Named, Selector, folded, leaves, selects
from ralim.syntax.strings import quote

#: What a name can name.
Subject = Field | Literal["instant", "contingency"]

_NOUNS: dict[Subject, str] = {"tso": "TSO", "id": "action"}


def mentions(rule: Rule) -> Iterator[tuple[Subject, Name | Like]]:
    """Each name and pattern of a rule, with what it names: a field, instant or contingency."""
    for selector in rule.selectors():
        for leaf in leaves(selector):
            if isinstance(leaf, Named):
                yield from ((leaf.field, name) for name in leaf.names)
            elif isinstance(leaf, Like):
                yield leaf.field, leaf
    for limit in rule.limits:
        if limit.per and limit.per != "kind":
            yield from ((limit.per, name) for name in limit.bound.keys)
    yield from (("instant", name) for name in rule.scope.instants)
    if isinstance(rule.scope.start, Name):
        yield "instant", rule.scope.start
    yield from (("contingency", name) for name in rule.scope.after or ())
    yield from (("tso", name) for name in rule.scope.excepted)


def bind(rules: RuleSet, case: Case) -> list[Diagnostic]:
    """The warnings about these rules on this case. Errors are raised."""
    found = [*rules.warnings, *findings(rules, case)]
    if any(each.severity == "error" for each in found):
        raise RuleError(*found)
    return found


def findings(rules: RuleSet, case: Case) -> list[Diagnostic]:
    binder = _Binder(case)
    about_rules = (each for rule in rules.rules for each in binder.check(rule))
    about_table = table_warnings(rules.table, case)
    return list(dict.fromkeys([*about_rules, *unseen_reversals(rules.rules, case), *about_table]))


def findings_without_case(rules: RuleSet) -> list[Diagnostic]:
    """Return the warnings about names that a table alone shows to match nothing."""
    named = (mention for rule in rules.rules for mention in mentions(rule))
    found = (absent_value(what, name) for what, name in named if isinstance(what, Column))
    return list(dict.fromkeys(filter(None, found)))


class Directory:
    """The ids of a case, looked up as names match them."""

    def __init__(self, case: Case) -> None:
        self._case = case
        self._by_fold: dict[Subject, dict[str, list[str]]] = {}

    def ids(self, what: Subject) -> list[str]:
        if what == "instant":
            return list(self._case.instant_kinds)
        if what == "contingency":
            return list(self._case.contingencies)
        return list(grouped(self._case, what))

    def matching(self, what: Subject, name: Name | Like) -> list[str]:
        if isinstance(name, Like):
            return [id for id in self.ids(what) if name.matches(id)]
        if what not in self._by_fold:
            index = self._by_fold[what] = {}
            for id in self.ids(what):
                index.setdefault(folded(id), []).append(id)
        return [id for id in self._by_fold[what].get(folded(name.text), ()) if name.matches(id)]


class _Binder:
    def __init__(self, case: Case) -> None:
        self._case = case
        self._directory = Directory(case)

    def check(self, rule: Rule) -> Iterator[Diagnostic]:
        if faults := list(column_faults(rule, self._case)):
            yield from faults
            return
        about_names = [d for what, name in mentions(rule) if (d := self._name(rule, what, name))]
        yield from about_names
        yield from self._units(rule)
        yield from self._reading(rule)
        if not about_names:
            yield from self._emptiness(rule)

    def _name(self, rule: Rule, what: Subject, name: Name | Like) -> Diagnostic | None:
        if isinstance(what, Column) and (absent := absent_value(what, name)):
            return absent
        found, noun = self._directory.matching(what, name), _NOUNS.get(what, str(what))
        at = name.span or rule.span or self._case.source
        if isinstance(name, Like):
            message = f"no {noun} of the CRAC is like `{name.pattern}`"
            help = "a pattern keeps letter case; `*` is any text and `?` one character"
            return None if found else warning("unmatched-name", message, at, help)
        if len(found) > 1:
            message = f"`{name.text}` matches {_listed(found)} in the CRAC"
            return error("ambiguous-name", message, at, f'quote the one you mean: "{found[0]}"')
        if found:
            return None
        near = did_you_mean(name.text, self._directory.ids(what)[:2000])
        help = near or "check the spelling, or ignore this if the name is for another CRAC"
        if what != "instant" and self._directory.matching(what, Like("id", name.text)):
            lead = "after" if what == "contingency" else f"where {what}"
            help = f"a name is matched as it is; a pattern is `{lead} like {quote(name.text)}`"
        return warning("unmatched-name", f"the CRAC has no {noun} `{name.text}`", at, help)

    def _units(self, rule: Rule) -> Iterator[Diagnostic]:
        sums = [
            ([t.selector for t in limit.terms if t.quantity in VARIATIONS], limit.unit)
            for limit in rule.limits
            if limit.is_variation
        ]
        if isinstance(rule.body, MinMove) and rule.body.unit != "taps":
            sums.append(([rule.body.selector], rule.body.unit))
        for selectors, unit in sums:
            examples = {
                "deg" if action.kind == "pst" else "MW": action.id
                for action in self._counted(rule, selectors)
                if action.is_range
            }
            if len({*examples, unit} - {None}) > 1:
                moves = ", ".join(f"`{id}` moves in {u}" for u, id in sorted(examples.items()))
                message = f"this rule mixes degrees with MW: {moves}"
                help = "select one unit, with `kind is pst` or `kind is not pst`"
                yield error("unit-mismatch", message, rule.span, help)

    def _reading(self, rule: Rule) -> Iterator[Diagnostic]:
        curative = [instant for instant in self._case.instants if instant.kind == "curative"]
        if rule.scope.cumulative is not None or isinstance(
            rule.body, Forbid | MinMove | NoReversal
        ):
            return
        if rule.scope.covered_instants(curative[1:]):
            yield warning(
                "unstated-reading",
                f"the CRAC has {len(curative)} curative instants, and this rule is read per state",
                rule.span,
                "write `per_state` to count each instant alone, or `cumulative` to count the "
                "earlier curative instants too, as OpenRAO does",
            )

    def _emptiness(self, rule: Rule) -> Iterator[Diagnostic]:
        case = self._case
        counted = self._counted(rule, list(rule.selectors()))
        has_states = any(map(rule.scope.covers_contingency, case.contingencies))
        if not rule.scope.covered_instants(case.instants if has_states else case.instants[:1]):
            reason = "covers no state"
        elif not any(not rule.per or value_of(action, rule.per) is not None for action in counted):
            reason = "counts no action"
        else:
            return
        help = "remove the rule, or ignore this if it is for another CRAC"
        yield warning("matches-nothing", f"`{rule.name}` {reason} of the CRAC", rule.span, help)

    def _counted(self, rule: Rule, selectors: list[Selector]) -> Iterator[Action]:
        return (
            action
            for action in self._case.actions
            if any(selects(selector, action) for selector in selectors)
            and action.tso not in rule.scope.excepted
        )


def _listed(ids: Iterable[str]) -> str:
    return " and ".join(f"`{id}`" for id in ids)
