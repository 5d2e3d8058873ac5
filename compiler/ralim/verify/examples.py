"""Runs the `allow` and `refuse` tests of a file."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from difflib import get_close_matches
from typing import NamedTuple

from ralim.base.diagnostics import Diagnostic, RuleError, error, warning
from ralim.data.case import Case, State
from ralim.data.day import Day, DayPlan, time_text, timed_moves
from ralim.data.plan import Plan
from ralim.evaluate import Violation, evaluate
from ralim.ir import model
from ralim.ir.selectors import possible_kinds
from ralim.ir.spelling import folded
from ralim.verify.example_plans import Judged, PlanBuilder

#: A usual tap in degrees, a very fine one and a very coarse one. With no table, each is tried.
_TAP_STEPS = (0.5, 0.05, 5.0)


def run_example(
    example: model.Example, rules: model.RuleSet, crac: Case | None = None
) -> Diagnostic | None:
    """Why the test fails, or None. A CRAC tells the instants, and what a named action is."""
    try:
        trials = _trials(example, rules, crac)
    except RuleError as failure:
        return failure.diagnostics[0]
    broken, lacks, help = max(trials, key=lambda trial: bool(trial.broken))
    if broken and not all(trial.broken for trial in trials):
        message = (
            f"test `{example.name}` cannot be judged: whether it keeps `{broken[0].rule}` "
            "depends on how many degrees a tap is"
        )
        help = (
            "give the move in the rule's own unit, or name the PST and give `--crac` and "
            "`--network`: only a tap table turns taps into degrees"
        )
        return warning("needs-network", message, example.span, help)
    if lacks and not broken:
        message = f"test `{example.name}` cannot be judged: {lacks[0].message}"
        help = "name an action that has this number"
        if lacks[0].code == "needs-clock":
            help = "give it hours, as in `during 08:00-10:00`"
        return error("bad-test", message, example.span, help)
    if example.allowed and broken:
        message = f"test `{example.name}` should be allowed, but {broken[0]}"
        return error("test-failed", message, example.span, "change the rule or the test")
    if not example.allowed and not broken:
        if soft := _soft_objection(example, rules, crac):
            message = f"test `{example.name}` should be refused, but `{soft}` is a soft rule"
            help = "tests are about the hard rules: write `allow`, or make that rule hard"
            return error("test-failed", f"{message}, and refuses no plan", example.span, help)
        message = f"test `{example.name}` should be refused, but it keeps every rule"
        if crac is None and any(map(_rests_on_crac, rules.rules)):
            help += "; without `--crac`, no action has the CRAC's costs or undoes another"
        return error("test-failed", message, example.span, help)
    return None


def misspelt_actions(
    example: model.Example, rules: model.RuleSet, crac: Case | None
) -> Iterator[Diagnostic]:
    """A test may make up an action. One that is all but a real one's name is probably a slip."""
    ids = {folded(id): id for id in (crac.actions_by_id if crac else rules.table.rows)}
    for use in (use for step in example.steps for use in step.uses):
        if use.name is None or use.kind or use.tso or (key := folded(use.name.text)) in ids:
            continue
        if near := get_close_matches(key, list(ids)[:2000], n=1, cutoff=0.85):
            message = f"the {'CRAC' if crac else 'table'} has no action `{use.name.text}`"
            help = f"did you mean `{ids[near[0]]}`? To make one up, put its kind in front"
            yield warning("unmatched-name", message, use.span, help)


class _Trial(NamedTuple):
    broken: list[Violation]
    #: The errors for numbers that a rule needs, and that an action of the test lacks.
    lacks: list[Diagnostic]
    #: Where and when it was tried, in words.
    place: str


def _trials(example: model.Example, rules: model.RuleSet, crac: Case | None) -> list[_Trial]:
    builder = PlanBuilder(example, rules, crac)
    steps = _TAP_STEPS if builder.lacks_tap_table else _TAP_STEPS[:1]
    return [_trial(rules, *builder.plan(step)) for step in steps]


def _soft_objection(example: model.Example, rules: model.RuleSet, crac: Case | None) -> str | None:
    """Return the name of a soft rule that the test's plan breaks."""
    soft = tuple(rule for rule in rules.tallies if rule.role == "soft")
    try:
        trials = _trials(example, replace(rules, rules=(*rules.rules, *soft)), crac) if soft else []
    except RuleError:
        return None
    broken = {violation.rule for trial in trials for violation in trial.broken}
    return next((rule.name for rule in soft if rule.name in broken), None)


def _trial(rules: model.RuleSet, day: Day, plan: Plan | DayPlan, judged: Judged) -> _Trial:
    broken: list[Violation] = []
    lacks: list[Diagnostic] = []
    for rule in rules.rules:
        try:
            broken += _violations(rule, day, plan, judged)
        except RuleError as failure:
            lacks += failure.diagnostics
    states = dict.fromkeys(state for each in judged.values() for state in each)
    place = f"it was tried in: {', '.join(map(str, states))}"
    if not day.is_one_case:
        first, end = map(time_text, (day.times[0], day.times[-1] + day.lengths[-1]))
        place += f", on a day from {first} until {end}"
    elif any(rule.is_timed for rule in rules.rules):
        place += "; without `during`, a test is of one hour that no rule names"
    return _Trial(broken, lacks, place)


def _violations(
    rule: model.Rule, day: Day, plan: Plan | DayPlan, judged: Judged
) -> list[Violation]:
    """A rule of one moment is judged only where the test says what is done."""
    one = day.outlines[0]
    if rule.is_across_times:
        is_judged = any(one.preventive in states for states in judged.values())
        return evaluate([rule], day, plan) if is_judged else []
    states = list(dict.fromkeys(state for each in judged.values() for state in each))
    found = evaluate([rule], day, plan, states)
    found = [v for v in found if State(v.instant, v.contingency) in judged.get(v.time, ())]
    if rule.scope.cumulative or rule.positions:
        later = _following(one, states, rule.scope.start is not None or bool(rule.positions))
        moved = {move.action for _, move in timed_moves(plan)}
        found += [
            each
            for each in evaluate([rule], day, plan, later)
            if moved.intersection(each.actions) and each.time in judged
        ]
    return found


def _rests_on_crac(rule: model.Rule) -> bool:
    if rule.traits.looks_back:
        return any("topo" in possible_kinds(selector) for selector in rule.selectors())
    return any(term.quantity == "cost" for term in rule.terms)


def _following(case: Case, judged: list[State], with_preventive: bool) -> list[State]:
    """The states after the judged ones, from which a cumulative rule sees the plan too."""
    first = 0 if with_preventive else 1
    return [
        state
        for state in case.states
        if state not in judged and any(earlier in judged for earlier in case.history(state)[first:])
    ]
