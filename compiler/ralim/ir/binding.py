"""Rules held against one case: names that match nothing or too much, and mixed units."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import islice
from typing import Literal, TypeVar

from ralim.base.diagnostics import Diagnostic, RuleError, Span, did_you_mean, error, warning
from ralim.data.case import Action, Case, stamped
from ralim.data.day import Day, as_day
from ralim.ir.data_checks import (
    absent_value,
    column_faults,
    noted_actions,
    rowless_actions,
    table_warnings,
    valueless_actions,
)
from ralim.ir.fields import Column, DataTable, Field, grouped, value_of
from ralim.ir.misreadings import least_move_in_degrees, out_of_reach
from ralim.ir.model import Rule, RuleSet
from ralim.ir.reversals import unseen_reversals
from ralim.ir.selectors import Like, Name, Named, Selector, conjuncts, folded, leaves, selects
from ralim.ir.silences import silencing
from ralim.ir.table_times import first_moment
from ralim.ir.time_checks import time_findings
from ralim.ir.times import hidden_period
from ralim.syntax.strings import quote

#: What a name can name.
Subject = Field | Literal["instant", "contingency"]

R = TypeVar("R", bound=RuleSet)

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


def read_for(rules: R, case: Case | Day) -> R:
    """The rules as they read on this case: `per day` is its actions' attribute, if there is one."""
    if rules.rereading is None:
        return rules
    day = as_day(case)
    actions = (action for each in day.outlines for action in each.actions)
    claimed = rules.rereading.words & {folded(name) for each in actions for name in each.attributes}
    if not (claimed or rules.rereading.is_needed):
        return rules
    again, faults = rules.rereading.read(claimed)
    if faults:
        raise RuleError(*faults)
    by_name = {rule.name: rule for rule in again.counted}
    # One CRAC has no times to add up, so there the attribute hides nothing.
    unsaid = {hidden_period(word, None).message for word in claimed if day.is_one_case}
    return replace(
        rules.with_rules(lambda rule: by_name.get(rule.name, rule)),
        warnings=tuple(each for each in again.warnings if each.message not in unsaid),
        rereading=None,
    )


def bind(rules: RuleSet, case: Case | Day, for_any_day: bool = False) -> list[Diagnostic]:
    """The warnings about these rules on this case. Errors are raised."""
    found = [*rules.warnings, *findings(rules, case, for_any_day)]
    if any(each.severity == "error" for each in found):
        raise RuleError(*found)
    return found


def findings(rules: RuleSet, case: Case | Day, for_any_day: bool = False) -> list[Diagnostic]:
    """The errors and warnings about these rules on this case. A warning must hold at every time.

    With `for_any_day`, the case will fill made-up days, so its own times are not checked.
    """
    day = as_day(case)
    each = [_on_one_case(rules, outline) for outline in day.outlines]
    found = [d for ds in each for d in ds if d.severity == "error" or all(d in o for o in each)]
    if for_any_day and day.is_one_case:
        day = as_day(stamped(day.cases[0], first_moment(rules.counted)))
    for rule in rules.counted:
        own = rules.silences.kept(_by_the_hour(rule, day), rule.span)
        found += (each for each in own if not (for_any_day and each.code == "matches-nothing"))
    found += (d for rule in rules.rules for d in out_of_reach(rule, day))
    about_times = () if for_any_day else time_findings(rules, day.in_zone(rules.zone))
    return list(dict.fromkeys(rules.silences.kept([*found, *about_times])))


def _on_one_case(rules: RuleSet, case: Case) -> dict[Diagnostic, None]:
    binder, kept = _Binder(case), rules.silences.kept
    steady = (rule for rule in rules.counted if not rule.columns_by_the_hour)
    about_rules = [each for rule in steady for each in kept(binder.check(rule), rule.span)]
    about_table = table_warnings(rules.table, case)
    return dict.fromkeys([*about_rules, *unseen_reversals(rules.counted, case), *about_table])


def _by_the_hour(rule: Rule, day: Day) -> list[Diagnostic]:
    """For a rule on a table by the hour: the first time's errors, or the warnings of all times."""
    if not rule.columns_by_the_hour:
        return []
    if day.clocks[0] is None:
        return [replace(rule.columns_by_the_hour[0].lack_of_clock(), at=rule.span)]
    by_time = []
    for clock, case in zip(day.clocks, day.dated.cases, strict=True):
        if rule.scope.covers_time(clock):
            by_time.append(list(_Binder(case).check(rule)))
            if errors := [each for each in by_time[-1] if each.severity == "error"]:
                return errors
    return [each for first in by_time[:1] for each in first if all(each in o for o in by_time)]


def findings_without_case(rules: RuleSet) -> list[Diagnostic]:
    """Return the warnings about names that a table alone shows to match nothing."""
    found = (
        each
        for rule in rules.counted
        for each in rules.silences.kept(_against_table(rule, rules.table), rule.span)
    )
    return list(dict.fromkeys(found))


def _against_table(rule: Rule, table: DataTable) -> Iterator[Diagnostic]:
    if any(term.distinct for term in rule.terms):
        yield from valueless_actions(rule, noted_actions(rule, table))
    tsos = table.columns["tso"].values if "tso" in table.columns else []
    for what, name in mentions(rule):
        if isinstance(what, Column) and (absent := absent_value(what, name)):
            yield absent
        elif what == "tso" and isinstance(name, Name) and not any(map(name.matches, tsos)):
            for _ in islice(filter(name.matches, table.rows), 1):
                yield _action_for_tso(name, "the table", name.span or rule.span)


def _action_for_tso(name: Name, source: str, at: Span | str | None) -> Diagnostic:
    message = f"`{name.text}` is read as a TSO here, and in {source} it is an action"
    help = f"to select that action, write `where id is {name}`; to leave it out, `is not`"
    return warning("unmatched-name", message, at, help)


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
        yield from self._positions(rule)
        yield from self._reading(rule)
        yield from rowless_actions(rule, self._case)
        yield from valueless_actions(rule, self._case.actions)
        if not about_names:
            yield from self._emptiness(rule)

    def _name(self, rule: Rule, what: Subject, name: Name | Like) -> Diagnostic | None:
        if isinstance(what, Column) and (absent := absent_value(what, name)):
            return absent
        found, noun = self._directory.matching(what, name), _NOUNS.get(what, str(what))
        at = name.span or rule.span or self._case.source
        if not found and isinstance(what, Column) and what.is_by_the_hour:
            return None  # the table has this value at another time
        if isinstance(name, Like):
            message = f"no {noun} of the CRAC is like `{name.pattern}`"
            help = "a pattern keeps letter case; `*` is any text and `?` one character"
            return None if found else warning("unmatched-name", message, at, help)
        if len(found) > 1:
            message = f"`{name.text}` matches {_listed(found)} in the CRAC"
            return error("ambiguous-name", message, at, f'quote the one you mean: "{found[0]}"')
        if found:
            return None
        if what == "tso" and self._directory.matching("id", name):
            return _action_for_tso(name, "the CRAC", at)
        near = did_you_mean(name.text, self._directory.ids(what)[:2000])
        help = near or f"if the name is for another CRAC, {silencing('unmatched-name')}"
        if what != "instant" and self._directory.matching(what, Like("id", name.text)):
            lead = "after" if what == "contingency" else f"where {what}"
            help = f"a name is matched as it is; a pattern is `{lead} like {quote(name.text)}`"
        message = f"the CRAC has no {noun} `{name.text}`"
        if what == "id" and name in rule.standing.items:
            message += f", so `{rule.name}` limits nothing"
        return warning("unmatched-name", message, at, help)

    def _positions(self, rule: Rule) -> Iterator[Diagnostic]:
        """Report a named action that has no position of the kind that the rule asks for."""
        for term in rule.positions:
            parts = (
                p for p in conjuncts(term.selector) if isinstance(p, Named) and p.field == "id"
            )
            for name in (name for part in parts for name in part.names):
                for id in self._directory.matching("id", name):
                    if (action := self._case.actions_by_id[id]).kind not in term.kinds:
                        message = (
                            f"`{id}` is of the kind {action.kind}, so it has no {term.quantity}"
                        )
                        help = "write `setpoint of`" if action.is_range else "count its use instead"
                        yield error("unit-mismatch", message, name.span or rule.span, help)

    def _units(self, rule: Rule) -> Iterator[Diagnostic]:
        sums = [
            (
                [t.selector for t in terms],
                "MW" if limit.unit == "MWh" or any(t.by_hours for t in terms) else limit.unit,
            )
            for limit in rule.limits
            # A price may be for each MW of one action, and for each degree of another.
            if (terms := [t for t in limit.terms if t.traits.unit == "setpoint" and not t.column])
        ]
        if rule.role == "measure":  # its factors may turn degrees and MW into one unit
            sums = [([selector], None) for selectors, _ in sums for selector in selectors]
        if (move := rule.move) and move.unit != "taps":
            sums.append(([move.selector], move.unit))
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
            elif move and move.sense == ">=" and unit is None and "deg" in examples:
                yield from least_move_in_degrees(move.amount, rule.span)

    def _reading(self, rule: Rule) -> Iterator[Diagnostic]:
        curative = [instant for instant in self._case.instants if instant.kind == "curative"]
        if rule.scope.cumulative is not None or not rule.traits.adds_up:
            return
        is_counted = not rule.terms or len(rule.terms) > len(rule.positions)
        if is_counted and rule.scope.covered_instants(curative[1:]):
            yield warning(
                "unstated-reading",
                f"the CRAC has {len(curative)} curative instants, and this rule is read per state",
                rule.span,
                "write `per_state` to count each instant alone, or `cumulative` to count the "
                "earlier curative instants too, as OpenRAO does",
            )

    def _emptiness(self, rule: Rule) -> Iterator[Diagnostic]:
        case = self._case
        counted = self._all(rule)
        has_states = any(map(rule.scope.covers_contingency, case.contingencies))
        if not rule.scope.covered_instants(case.instants if has_states else case.instants[:1]):
            reason = "covers no state"
        elif not any(not rule.per or value_of(action, rule.per) is not None for action in counted):
            reason = "counts no action"
        elif any(
            all(amount.column.text(action) is None for action in self._all(rule))
            for amount in rule.amounts
            if amount.column
        ):
            reason = "has a number in its column for no action"
        else:
            return
        help = f"if the rule is for another CRAC, {silencing('matches-nothing')}"
        yield warning("matches-nothing", f"`{rule.name}` {reason} of the CRAC", rule.span, help)

    def _all(self, rule: Rule) -> Iterator[Action]:
        return self._counted(rule, list(rule.selectors()))

    def _counted(self, rule: Rule, selectors: list[Selector]) -> Iterator[Action]:
        return (
            action
            for action in self._case.actions
            if any(selects(selector, action) for selector in selectors)
            and action.tso not in rule.scope.excepted
        )


def _listed(ids: Iterable[str]) -> str:
    return " and ".join(f"`{id}`" for id in ids)
