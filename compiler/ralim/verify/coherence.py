"""How the rules of a file bear on each other: conflicts, redundancy, and falling bounds."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import datetime
from itertools import combinations, permutations

from ralim.base.diagnostics import Diagnostic, InputError, starts_within, warning
from ralim.data.case import Case
from ralim.data.day import WEEKDAY_NAMES, Day, as_day, time_text
from ralim.ir.model import Limit, Rule, RuleSet, at_time, plain
from ralim.ir.model.bodies import Duration
from ralim.ir.selectors import conjuncts
from ralim.ir.table_times import table_starts
from ralim.verify.any_crac import ask
from ralim.verify.dominance import (
    Redundancy,
    dominated,
    dominated_by,
    follows_from,
    looser_copies,
    within_longer_ones,
)
from ralim.verify.plan_space import Undecided, cited, minimal
from ralim.verify.probe.columns import uses_data
from ralim.verify.probe.days import Times, hourly_days, telling_times
from ralim.verify.probe.probe import Probe
from ralim.verify.questions import Questions

#: Up to these sizes the solver looks for redundancy without being asked to.
SMALL_FILE = 12
_SMALL_PROBE = 300
_QUICK_NODES = 200


def conflict(
    rules: Sequence[Rule], day: Day | None, has_placeholders: bool = False
) -> Diagnostic | None:
    """Return the error for a minimal set of rules that no plan keeps, if there is one.

    Without a CRAC, the rules must conflict in every probe case.
    """
    # Which plans keep a rule on amendments depends on the agreed plan, which is not known here.
    rules = [rule for rule in rules if not rule.reads_agreed_plan]
    parts: list[Sequence[Rule]] = [rules]
    if (day is None or has_placeholders) and any(rule.positions for rule in rules):
        # Starting positions are unknown, so a limit on a position may or may not force a move.
        # Such limits are therefore checked apart from the rules that count moves.
        alone = [rule for rule in rules if rule.positions and rule.positions == rule.terms]
        parts = [[rule for rule in rules if not rule.positions], alone]
    try:
        for part in parts:
            if day is None or (has_placeholders and part is not parts[0]):
                fault = _in_any_day(part)
            else:
                questions = Questions(day, part, is_probe=False)
                fault = None if questions.find(part) is not None else questions.space.conflict(part)
            if fault:
                return fault
        return None
    except Undecided as failure:
        return warning(
            "undecided", failure.diagnostics[0].message, rules[0].span, failure.diagnostics[0].help
        )


def _in_any_day(rules: Sequence[Rule]) -> Diagnostic | None:
    """Look at one time of each kind that `during` tells apart, and then at whole days."""
    for time in telling_times(rules):
        if fault := _in_any_crac(at_time(rules, time)):
            return replace(fault, message=fault.message + _when(time, rules, fault))
    for times in hourly_days(rules) if any(rule.is_across_times for rule in rules) else ():
        if fault := _in_any_crac(rules, times):
            return replace(fault, message=f"{fault.message}, in {len(times)} hours in a row")
    return None


def _when(time: datetime, rules: Sequence[Rule], fault: Diagnostic) -> str:
    """Say as much of a made-up time as the rule at fault can tell."""
    own = [rule for rule in rules if rule.span == fault.span]
    if any(isinstance(start, datetime) for start in table_starts(own)):
        return f" at {time_text(time)}"
    if any(each.weekdays for rule in rules for each in rule.scope.during):
        return f" at {time:%H:%M} on {WEEKDAY_NAMES[time.weekday()]}s"
    return f" at {time:%H:%M}" * any(rule.scope.during or rule.columns_by_the_hour for rule in own)


def _in_any_crac(rules: Sequence[Rule], times: Times | None = None) -> Diagnostic | None:
    answer = ask(rules, times=times)
    if answer.found:
        return None
    conflicting = minimal(answer.core, lambda some: not ask(some, times=times).found)
    if not (probe := Probe(conflicting)).is_complete:
        message = "the bounds are too large to look for conflicts without a CRAC"
        return warning("undecided", message, conflicting[-1].span)
    space = Questions(as_day(next(probe.cases())), conflicting, True).space
    fault = space.conflict_diagnostic(conflicting, [])
    if any(rule.per for rule in conflicting) and any(map(uses_data, conflicting)):
        # A CRAC with fewer of the table's actions has fewer groups, and may keep them all.
        return replace(fault, severity="warning", help="give `--crac` to be sure")
    return fault


def overlaps(rules: Sequence[Rule], case: Case | None, deep: bool | None) -> Iterator[Diagnostic]:
    """Warn of redundant rules and falling bounds. A CRAC only gives the order of the instants."""
    sampled = list(filter(_is_sampled, rules))
    names = {rule.name for rule in sampled}
    provable = [rule for rule in rules if rule.name not in names]
    try:
        probe = Probe(provable)
        yield from _falling_bounds(rules, case or (Probe(rules) if sampled else probe).small)
        repeats = {r.rule.name: r for r in (*within_longer_ones(rules), *looser_copies(sampled))}
        yield from map(_diagnostic, [*_redundancies(provable, probe, deep), *repeats.values()])
        yield from _crossed_durations(rules)
    except InputError as failure:
        reason = failure.diagnostics[0].message
        yield warning(
            "too-large",
            f"redundant rules were not looked for: {reason}",
            rules[0].span,
            "split the file",
        )


def _is_sampled(rule: Rule) -> bool:
    """A probe proves nothing of columns, costs, shared elements, starting points and days."""
    return bool(uses_data(rule) or rule.positions or rule.is_timed or rule.traits.looks_back)


def settled_preferences(rules: RuleSet, deep: bool | None) -> Iterator[Diagnostic]:
    """Warn of each soft rule that the hard ones enforce, and of each goal that they hold at 0."""
    alone = (goal.tallies[0].rule for goal in rules.goals if len(goal.tallies) == 1)
    tallies = {rule.name: rule for rule in (*alone, *(rule for _, rule in rules.priced))}
    for rule, _, because in _enforced(list(map(_as_demand, tallies.values())), rules.rules, deep):
        cause = " and ".join(cited(other, rule) for other in because)
        message = f"every plan keeps `{rule.name}`" + f", since it follows from {cause}" * bool(
            cause
        )
        help = "a soft rule matters only where it asks more than the hard ones"
        if tallies[rule.name].role == "measure":
            message = f"`{rule.name}` prefers no plan, since it is always 0"
            message += f" under {cause}" * bool(cause)
            help = "remove it, or let it count what a plan may do"
        yield warning("redundant-rule", message, rule.span, help)


def _as_demand(tally: Rule) -> Rule:
    """Return the hard rule that holds where the tally is 0."""
    if tally.role == "soft":
        return replace(tally, role="hard")
    only_rises = all(term.factor >= 0 and not term.may_be_negative for term in tally.terms)
    body = replace(tally.limits[0], sense="<=" if only_rises else "=")
    return replace(tally, body=body, scope=replace(tally.scope, cumulative=None), role="hard")


def _enforced(
    demands: Sequence[Rule], rules: Sequence[Rule], deep: bool | None
) -> Iterator[Redundancy]:
    """Yield the demands that follow from the rules, by the same means as for redundancy."""
    provable, premises = ([r for r in each if not _is_sampled(r)] for each in (demands, rules))
    found: dict[str, Redundancy] = {}
    with suppress(InputError):  # the probe is too large, and the quickest test is left
        probe = Probe([*premises, *provable])
        found = {each.rule.name: each for each in dominated_by(provable, premises, probe.small)}
        if _has_solver([*premises, *provable], probe, deep):
            for demand in (each for each in provable if each.name not in found):
                because = _premises(demand, premises, None if deep else _QUICK_NODES)
                if because is not None:
                    found[demand.name] = Redundancy(demand, None, tuple(because))
    for demand in demands:
        tighter = (Redundancy(demand, None, (r,)) for r in rules if follows_from(demand, r))
        yield from filter(None, [found.get(demand.name) or next(tighter, None)])


def _has_solver(rules: Sequence[Rule], probe: Probe, deep: bool | None) -> bool:
    return deep or (deep is None and len(rules) <= SMALL_FILE and probe.size <= _SMALL_PROBE)


def _redundancies(rules: Sequence[Rule], probe: Probe, deep: bool | None) -> list[Redundancy]:
    """Find redundant rules: by dominance, and by the solver if `deep` or the file is small."""
    redundancies = dominated(rules, probe.small)
    if _has_solver(rules, probe, deep):
        wholly_redundant = {entry.rule.name for entry in redundancies if entry.group is None}
        proven = list(
            _implied(
                [rule for rule in rules if rule.name not in wholly_redundant],
                None if deep else _QUICK_NODES,
            )
        )
        redundancies = [
            entry for entry in redundancies if entry.rule.name not in {p.rule.name for p in proven}
        ] + proven
    return redundancies


def _diagnostic(redundancy: Redundancy) -> Diagnostic:
    rule, group, because = redundancy
    what = f"`{rule.name}`" if group is None else f"the bound of `{rule.name}` for {group}"
    reason = "every plan keeps it"
    if because:
        reason = f"it follows from {' and '.join(cited(other, rule) for other in because)}"
    keys = (name for limit in rule.limits for name in limit.bound.keys)
    key = next((name.span for name in keys if name.matches(group)), None)
    return warning(
        "redundant-rule",
        f"{what} is redundant: {reason}",
        key if starts_within(key, rule.span) else rule.span,
        "remove it, or tighten it",
    )


def _implied(rules: list[Rule], nodes: int | None) -> Iterator[Redundancy]:
    """Yield each rule that no plan can break while it keeps the others, the last rule first."""
    for rule in reversed(list(rules)):
        others = [other for other in rules if other is not rule]
        if (because := _premises(rule, others, nodes)) is not None:
            yield Redundancy(rule, None, tuple(because))
            rules = others


def _premises(rule: Rule, others: list[Rule], nodes: int | None) -> list[Rule] | None:
    """Return a minimal set of the others that the rule follows from, if it is shown to."""

    def core(some: list[Rule]) -> list[Rule] | None:
        with suppress(Undecided):
            answer = ask(some, [rule], nodes)
            return answer.core if not answer.found and answer.probe.is_complete else None
        return None

    enough = core(others)
    return None if enough is None else minimal(enough, lambda some: core(some) is not None)


def _crossed_durations(rules: Sequence[Rule]) -> Iterator[Diagnostic]:
    """Warn where a least duration exceeds a longest. Doing nothing would keep both."""
    durations = [(rule, rule.body) for rule in rules if isinstance(rule.body, Duration)]
    for (rule, least), (other, most) in permutations(durations, 2):
        first, second = (set(conjuncts(each.selector)) for each in (least, most))
        if (
            (least.kind, most.kind) == ("min_on", "max_on")
            and rule.scope == other.scope
            and (first <= second or second <= first)
            and max(least.hours.values, default=0) > max(most.hours.values, default=math.inf)
        ):
            message = (
                f"`{rule.name}` asks for a longer use than {cited(other, rule)} allows, so an "
                "action under both can start only just before the day ends"
            )
            yield warning("conflict", message, rule.span, "shorten this, or lengthen the other")


def _falling_bounds(rules: Sequence[Rule], case: Case) -> Iterator[Diagnostic]:
    """Warn where a cumulative bound is lower at a later instant, though a count never falls."""
    curative = [instant for instant in case.instants if instant.kind == "curative"]
    alike: dict[object, list[tuple[Rule, Limit, list[int]]]] = {}
    for rule in rules:
        if (
            isinstance(limit := rule.body, Limit)
            and limit.sense == "<="
            and all(t.factor > 0 and not t.may_be_negative for t in limit.terms)
        ):
            ids = rule.scope.covered_instants(case.instants)
            covered = [n for n, instant in enumerate(curative) if instant.id in ids]
            # At the first curative instant the two readings are the same.
            if covered and (rule.scope.cumulative or covered == [0]):
                scope = rule.scope
                measure = (
                    limit.terms,
                    limit.per,
                    scope.excepted,
                    scope.after,
                    scope.start,
                    scope.during,
                )
                alike.setdefault(measure, []).append((rule, limit, covered))
    for group in alike.values():
        for pair in combinations(group, 2):
            (early, high, before), (late, low, after) = sorted(pair, key=lambda each: each[2][0])
            if before[-1] >= after[0] or not late.scope.cumulative:
                continue
            for key in (None, *(name.text for name in (*high.bound.keys, *low.bound.keys))):
                first, then = high.bound.of(key), low.bound.of(key)
                if first is not None and then is not None and then < first:
                    yield warning(
                        "falling-bound",
                        f"this cumulative bound falls{f' for {key}' if key else ''}, from "
                        f"{plain(first)} at "
                        f"{curative[before[-1]].id} in {cited(early, late)} to {plain(then)} at "
                        f"{curative[after[0]].id}",
                        late.span,
                        "a cumulative count includes the earlier instants: raise this bound, "
                        "or write `per_state`",
                    )
                    break
