"""The quick test for redundancy: an upper limit that one other upper limit already enforces.

Each upper limit becomes a set of actions, a set of states and a bound, on a probe case. A rival
dominates it where it counts at least those actions under a bound that is no higher. Each limit is
held against each other one once.

It needs no solver, which keeps `check` fast on long files. It finds no false case, but it
misses what follows from several rules together.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from fractions import Fraction
from functools import cache
from itertools import islice, product
from typing import NamedTuple

import numpy as np

from ralim.data.case import KINDS, Action, Case
from ralim.data.milp import Flags
from ralim.ir import model
from ralim.ir.binding import Directory
from ralim.ir.fields import Field, value_of
from ralim.ir.model import bodies
from ralim.ir.selectors import names_actions, possible_kinds, selects
from ralim.lower.action_table import table_of
from ralim.verify.vocabulary import Vocabulary


class UpperLimit(NamedTuple):
    """A rule as `quantity of selected actions <= bound`. Sets are the bits of an integer."""

    rule: model.Rule
    limit: model.Limit
    actions: int
    states: int
    quantity: str
    #: The least and the greatest bound of any group, to pass over most rivals quickly.
    bounds: tuple[float, float]


class Redundancy(NamedTuple):
    rule: model.Rule
    #: The entry of the rule's table, or None for the whole rule.
    group: str | None
    because: tuple[model.Rule, ...]


def dominated(rules: Sequence[model.Rule], probe: Case) -> list[Redundancy]:
    test = _DominanceTest(probe)
    caps = [cap for rule in rules if (cap := test.cap(rule))]
    redundancies = []
    seen: dict[tuple[model.Body, model.Scope], model.Rule] = {}
    for rule in rules:
        if (first := seen.setdefault((rule.body, rule.scope), rule)) is not rule:
            redundancies.append(Redundancy(rule, None, (first,)))
    repeats = {each.rule.name for each in redundancies}
    caps = [cap for cap in caps if cap.rule.name not in repeats]
    # Of two rules that say the same, the later one is reported.
    for cap in reversed(list(caps)):
        of_cap = list(test.redundancies(cap, caps))
        redundancies += of_cap
        if of_cap and of_cap[0].group is None:
            caps = [other for other in caps if other is not cap]
    return redundancies


def dominated_by(
    rules: Sequence[model.Rule], premises: Sequence[model.Rule], probe: Case
) -> Iterator[Redundancy]:
    """The rules that the premises enforce in whole."""
    test = _DominanceTest(probe)
    caps = [cap for rule in premises if (cap := test.cap(rule))]
    for cap in filter(None, map(test.cap, rules)):
        yield from (each for each in test.redundancies(cap, caps) if each.group is None)


def looser_copies(rules: Sequence[model.Rule]) -> Iterator[Redundancy]:
    """The rules that repeat another, or do so but for a looser bound. It needs no case."""
    alike: dict[object, list[tuple[Fraction, model.Rule]]] = {}
    for rule in rules:
        form, slack = form_and_slack(rule)
        alike.setdefault(form, []).append((slack, rule))
    for copies in alike.values():
        _, tightest = min(copies, key=lambda copy: copy[0])
        yield from (
            Redundancy(rule, None, (tightest,)) for _, rule in copies if rule is not tightest
        )


def within_longer_ones(rules: Sequence[model.Rule]) -> Iterator[Redundancy]:
    """The rules on time that follow from a rule with the same count over more times."""
    alike: dict[object, list[model.Rule]] = {}
    for rule in rules:
        untimed = replace(rule, scope=replace(rule.scope, during=(), period=None))
        alike.setdefault(form_and_slack(untimed)[0], []).append(rule)
    for group in alike.values():
        for rule in (each for each in group if each.is_timed):
            wider = (o for o in group if o.scope != rule.scope and follows_from(rule, o))
            yield from (Redundancy(rule, None, (other,)) for other in islice(wider, 1))


def form_and_slack(rule: model.Rule) -> tuple[object, Fraction]:
    """Split a rule into its form and a number. Within a form, a lower number is tighter."""
    match rule.body:
        case bodies.Duration(kind, model.Amount(value, column=None), selector) as body:
            return (kind, selector, rule.scope), value if body.threshold.sense == "<=" else -value
        case model.Limit(
            terms, sense, model.Bound(model.Amount(value, column=None), keys), per, _, is_rate
        ) if sense != "=" and not keys and terms and terms[0].factor:
            scale = abs(terms[0].factor) * (1 if sense == "<=" else -1)
            scaled = tuple(replace(term, factor=term.factor / scale) for term in terms)
            return (scaled, per, is_rate, rule.scope), value / scale
        case body:
            return (body, rule.scope), Fraction(0)


def follows_from(rule: model.Rule, other: model.Rule) -> bool:
    """Whether the other rule bounds the same count as tightly, over the same times or more."""
    short, long = rule.scope.period, other.scope.period
    only_rises = (
        isinstance(rule.body, model.Limit)
        and rule.body.sense == "<="
        and all(term.factor >= 0 and not term.may_be_negative for term in rule.terms)
    )
    if isinstance(long, model.Amount) and long.column:
        is_within = False  # an empty cell is no limit
    elif isinstance(short, model.Amount) and isinstance(long, model.Amount):
        is_within = not short.column and short.value <= long.value
    elif isinstance(short, model.Calendar) and isinstance(long, model.Calendar):
        is_within = long == replace(short, name="week")
    else:
        is_within = short is None and rule.is_across_times
    if only_rises and is_within:
        rule = replace(rule, scope=replace(rule.scope, period=long))
    if not other.scope.during and (only_rises or not rule.is_across_times):
        rule = replace(rule, scope=replace(rule.scope, during=()))
    (form, slack), (other_form, other_slack) = map(form_and_slack, (rule, other))
    return form == other_form and other_slack <= slack


def _bits(flags: Flags) -> int:
    return int.from_bytes(np.packbits(flags, bitorder="little").tobytes(), "little")


class _DominanceTest:
    def __init__(self, probe: Case) -> None:
        self._case, self._table = probe, table_of(probe)
        self._directory = Directory(probe)
        self._contingencies = {id: number for number, id in enumerate(probe.contingencies)}
        self._groups = cache(self._members)
        self._states = cache(self._covered)
        self._first_curative = next(each.id for each in probe.instants if each.kind == "curative")
        later = [
            probe.instant_kinds[s.instant] == "curative" and s.instant != self._first_curative
            for s in probe.states
        ]
        self._later_states = _bits(np.array(later))
        self._entries_reported: set[tuple[str, str | None]] = set()

    def cap(self, rule: model.Rule) -> UpperLimit | None:
        limit = rule.as_limit
        if limit is None or limit.sense != "<=" or len(limit.terms) != 1:
            return None
        (term,) = limit.terms
        if term.factor <= 0 or term.distinct:
            return None
        counted = self._table.counted(term.selector, rule.scope.excepted)
        if term.quantity == "tsos":
            counted = counted & (self._table.attribute("tso")[1] >= 0)
        bounds = [float(value / term.factor) for value in limit.bound.values] or [math.inf]
        least = min(bounds) if limit.is_variation else np.floor(min(bounds))
        return UpperLimit(
            rule,
            limit,
            _bits(counted),
            self._states(rule.scope),
            term.quantity,
            (float(least), max(bounds)),
        )

    def redundancies(self, cap: UpperLimit, others: list[UpperLimit]) -> Iterator[Redundancy]:
        quantities, most = _no_less_than(cap.limit.terms[0]), cap.bounds[1]
        rivals = [
            other
            for other in others
            if other.bounds[0] <= most
            and other.quantity in quantities
            and other.states & cap.states
            and other.actions & cap.actions
            and other is not cap
        ]
        if not rivals:
            return
        limit, is_wholly_redundant, entries = cap.limit, True, []
        reasons: dict[str, model.Rule] = {}
        groups = self._groups(limit.per)
        if limit.per and limit.bound.others is None:  # only the listed ones have a bound
            listed = (
                id for name in limit.bound.keys for id in self._directory.matching(limit.per, name)
            )
            groups = {group: groups[group] for group in listed if group in groups}
        for group, members in groups.items():
            is_listed = group in limit.bound.keys
            if (
                (is_wholly_redundant or is_listed)
                and (actions := cap.actions & members)
                and (bound := _bound(limit, group)) is not None
            ):
                because = self._cover(cap, actions, bound, rivals)
                is_wholly_redundant = is_wholly_redundant and bool(because)
                reasons |= {rule.name: rule for rule in because}
                if because and is_listed:
                    entries.append(Redundancy(cap.rule, group, because))
        self._entries_reported |= {(cap.rule.name, entry.group) for entry in entries}
        yield from (
            [Redundancy(cap.rule, None, tuple(reasons.values()))]
            if is_wholly_redundant and reasons
            else entries
        )

    def _cover(
        self, cap: UpperLimit, actions: int, bound: Fraction, rivals: list[UpperLimit]
    ) -> tuple[model.Rule, ...]:
        """The rivals that together enforce this bound on these actions, in all the cap's states."""
        first = self._case.actions[(actions & -actions).bit_length() - 1]
        left, because = cap.states, []
        for rival in rivals:
            per = rival.limit.per
            group = value_of(first, per) if per else None
            states = rival.states & left
            scope, rival_scope = cap.rule.scope, rival.rule.scope
            if scope.start not in (None, rival_scope.start):
                continue
            if scope.cumulative and not (
                rival_scope.cumulative and rival_scope.start in (scope.start, "preventive")
            ):
                states &= ~self._later_states
            if not states or actions & ~(rival.actions & self._groups(per).get(group, 0)):
                continue
            tighter = _bound(rival.limit, group)
            if (
                tighter is None
                or tighter > bound
                or (rival.rule.name, group) in self._entries_reported
            ):
                continue
            if _holds_for_any_named_action(cap, rival):
                because.append(rival.rule)
                if not (left := left & ~states):
                    return tuple(because)
        return ()

    def _members(self, per: Field | None) -> dict[str | None, int]:
        if per is None:
            return {None: -1}
        values, codes = self._table.attribute(per)
        return {value: _bits(codes == code) for code, value in enumerate(values)}

    def _covered(self, scope: model.Scope) -> int:
        ids = scope.covered_instants(self._case.instants)
        instants = [instant.id in ids for instant in self._case.instants]
        after = np.full(len(self._contingencies), scope.after is None)
        for name in scope.after or ():
            after[
                [self._contingencies[id] for id in self._directory.matching("contingency", name)]
            ] = True
        if isinstance(scope.after, model.Contingencies) and scope.after.negated:
            after = ~after
        return _bits(
            np.concatenate([instants[:1], np.outer(after, instants[1:]).ravel()]).astype(bool)
        )


def _bound(limit: model.Limit, group: str | None) -> Fraction | None:
    bound, factor = limit.bound.of(group), limit.terms[0].factor
    if bound is None or (factor == 1 and bound.denominator == 1):
        return bound
    return bound / factor if limit.is_variation else Fraction(math.floor(bound / factor))


def _no_less_than(term: model.Term) -> set[str]:
    """The quantities that are at least this term's, on this term's actions."""
    quantities: set[str] = {term.quantity, *term.traits.at_most}
    if "count" in quantities and possible_kinds(term.selector) <= {"pst", "topo"}:
        quantities.add("steps")  # each of these uses takes a step at least
    return quantities


def _holds_for_any_named_action(cap: UpperLimit, rival: UpperLimit) -> bool:
    """Whether the rival counts all that the cap does, whatever a named action turns out to be."""
    selector, rival_selector = cap.limit.terms[0].selector, rival.limit.terms[0].selector
    if not (names_actions(selector) or names_actions(rival_selector)):
        return True
    if rival.limit.per not in (None, cap.limit.per):
        return False
    words = Vocabulary([cap.rule, rival.rule])
    fields: tuple[Field, ...] = ("tso", "group")
    tsos, groups = (
        [*words.ids(what), *(make(1) for make in words.unnamed(what, "?")), None] for what in fields
    )
    return all(
        selects(rival_selector, action) and action.tso not in rival.rule.scope.excepted
        for id, kind, tso, group in product(words.ids("id"), KINDS, tsos, groups)
        if selects(selector, action := Action(id, kind, tso, group=group))
        and tso not in cap.rule.scope.excepted
    )
