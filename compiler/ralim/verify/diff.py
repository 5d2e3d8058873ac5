"""Two rule sets compared by meaning: the solver looks for a plan that only one of them allows."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from itertools import groupby
from typing import Any, Literal

from ralim.base.diagnostics import Diagnostic, error, warning
from ralim.data.case import Action, Case
from ralim.data.day import Day, DayPlan, as_day, moments, time_text
from ralim.data.plan import Plan
from ralim.evaluate import Use, Violation, evaluate, planned_times
from ralim.ir.binding import bind, read_for
from ralim.ir.model import Rule, RuleSet, plain
from ralim.spec.phrases import KIND_NAMES
from ralim.spec.text import listed
from ralim.verify.any_crac import ask, plans_on
from ralim.verify.dominance import follows_from, form_and_slack
from ralim.verify.goal_changes import GoalChange, goal_changes
from ralim.verify.plan_space import Undecided
from ralim.verify.probe.days import (
    OTHER_AGREED_PLANS,
    OTHER_DAYS,
    depends_on_other_times,
    with_blank_agreed_plan,
)
from ralim.verify.probe.needs import Needs
from ralim.verify.probe.placeholders import with_placeholders
from ralim.verify.probe.probe import Probe
from ralim.verify.questions import Questions

Verdict = Literal["equivalent", "tighter", "looser", "incomparable"]
Side = Literal["old", "new"]

_TOO_MANY_PLANS = "all the plans of a day, which were too many to search"


@dataclass(frozen=True)
class Witness:
    """A plan that one rule set allows and the other refuses, as the evaluator confirms."""

    allowed_by: Side
    plan: Plan | DayPlan
    case: Case | Day
    violations: tuple[Violation, ...]

    @property
    def refused_by(self) -> Side:
        return "new" if self.allowed_by == "old" else "old"

    def in_words(self) -> list[str]:
        """One line for each state. On a day, times in a row that are alike share their lines."""
        day, lines = as_day(self.case), []
        by_time = [
            [f"in {state}: {listed(map(_use_in_words, each))}" for state, each in time.used.items()]
            for time in planned_times(day, self.plan)
        ]
        if not any(by_time):
            return ["no action at all"]
        if day.is_one_case:
            return by_time[0]
        lines += ["against an agreed plan with no action"] * (day.agreement is not None)
        for words, run in groupby(range(len(day)), by_time.__getitem__):
            first, *_, last = [*run] * 2
            hours = f"{time_text(day.times[first])} until {_end(day, first, last)}"
            lines += [f"from {hours}, {each}" for each in words or ["no action"]]
        return lines

    def as_json(self) -> dict[str, Any]:
        actions = [
            ({"time": time.isoformat()} if time else {})
            | move.as_json()
            | {key: getattr(case.actions_by_id[move.action], key) for key in ("kind", "tso")}
            for time, case, plan in moments(self.case, self.plan)
            for move in plan
        ]
        return {
            "allowed_by": self.allowed_by,
            "refused_by": self.refused_by,
            "description": "; ".join(self.in_words()),
            "actions": actions,
            "violations": [violation.as_json() for violation in self.violations],
        }


@dataclass(frozen=True)
class Difference:
    """`verdict` says which plans the new rules allow, compared with the old."""

    verdict: Verdict
    witnesses: tuple[Witness, ...]
    coverage: str
    warnings: tuple[Diagnostic, ...] = ()
    goal_changes: tuple[GoalChange, ...] = ()

    @property
    def changed_goals(self) -> list[str]:
        """The names of the goals and soft rules that are new, gone, changed or moved."""
        return [change.name for change in self.goal_changes]

    @property
    def is_proven(self) -> bool:
        """False if a CRAC or a network that was not tried may show a further difference."""
        return not any(each.code in ("unproven", "needs-network") for each in self.warnings)

    def as_json(self) -> dict[str, Any]:
        return {
            "verdict": self.verdict,
            "witnesses": [witness.as_json() for witness in self.witnesses],
            "coverage": self.coverage,
            "proven": self.is_proven,
            "changed_goals": self.changed_goals,
        }


def diff(old: RuleSet, new: RuleSet, case: Case | Day | None = None) -> Difference:
    """Exact for a case or a day. Without one, a probe case stands for all CRACs.

    If a rule speaks of time and only one case is given, that case is repeated over made-up days.
    """
    day = None if case is None else as_day(case).in_zone(new.zone)
    if day:
        old, new = read_for(old, day), read_for(new, day)
    both = [*old.rules, *new.rules]
    needs, warnings = Needs(both), [*old.warnings, *new.warnings]
    fills_days = (day is None or day.is_one_case) and any(rule.is_timed for rule in both)
    if day is None:
        coverage = Probe(both, negative_sums=True).coverage()
    else:
        any_day = day.is_one_case and any(r.is_timed for r in (*old.counted, *new.counted))
        warnings = [*bind(old, day, any_day), *bind(new, day, any_day)]
        day, guessed = with_placeholders(day)
        one = day.outlines[0]
        sizes = f"{len(one.actions)} actions in {len(one.states)} states"
        coverage = f"every plan of this CRAC: {sizes}"
        if not day.is_one_case:
            coverage = f"every plan of this day: {sizes}, at {len(day)} times"
        if guessed:
            coverage += (
                f", with stand-ins for the taps or starting points of {len(guessed)} actions"
            )
        has_changes = any(term.of == "changes" for rule in both for term in rule.terms)
        if guessed and (needs.counts_sizes or has_changes or _has_variation_costs(needs, one)):
            message = "how far these actions can move depends on the network: " + ", ".join(
                guessed[:8]
            )
            warnings.append(
                warning(
                    "needs-network", message, day.source, "give `--network` for an exact answer"
                )
            )
    if fills_days:
        coverage += ". That case stood at each time of some made-up days"
    if "variation" in needs.quantities:
        coverage += ". Moves shorter than one tap or 1 MW were not tried"
    if replace(old.options, costs=None) != replace(new.options, costs=None):
        coverage += ". The options differ, which changes the rows but not which plans are allowed"
    lost, doubts = _witness("old", old.rules, new.rules, day)
    gained, more_doubts = _witness("new", new.rules, old.rules, day)
    warnings += [*doubts, *more_doubts]
    verdicts: dict[tuple[bool, bool], Verdict] = {
        (False, False): "equivalent",
        (True, False): "tighter",
        (False, True): "looser",
        (True, True): "incomparable",
    }
    witnesses = tuple(each for each in (lost, gained) if each)
    verdict = verdicts[bool(lost), bool(gained)]
    return Difference(verdict, witnesses, coverage, tuple(warnings), goal_changes(old, new))


def _has_variation_costs(needs: Needs, case: Case) -> bool:
    return "cost" in needs.quantities and any(a.up_cost or a.down_cost for a in case.actions)


def _witness(
    side: Side, kept: Sequence[Rule], others: Sequence[Rule], given: Day | None
) -> tuple[Witness | None, list[Diagnostic]]:
    """Return a plan that only `kept` allows or, if none is found, the doubts that remain."""
    least_slack: dict[object, Fraction] = {}
    for form, slack in map(form_and_slack, kept):
        least_slack[form] = min(slack, least_slack.get(form, slack))
    undecided, doubts = None, []
    for rule in others:
        form, slack = form_and_slack(rule)
        if form in least_slack and least_slack[form] <= slack:
            continue
        if rule.is_timed and any(follows_from(rule, other) for other in kept):
            continue
        try:
            found, gaps = _on_probes(kept, rule) if given is None else _on_day(kept, rule, given)
        except Undecided as failure:
            undecided = failure
            continue
        if found:
            day, plan = found
            return Witness(side, plan, day.unwrapped, tuple(evaluate([rule], day, plan))), []
        gaps += [OTHER_AGREED_PLANS] * any(each.reads_agreed_plan for each in (rule, *kept))
        if gaps:
            message = (
                f"`{rule.name}` refused none of the plans tried that the {side} rules allow. "
                f"Not tried: {'; '.join(gaps)}"
            )
            flag = "--day" if any(each.is_timed for each in (rule, *kept)) else "--crac"
            doubts.append(warning("unproven", message, rule.span, f"give `{flag}` to be sure"))
    if undecided:
        raise undecided
    return None, doubts


#: A day with a plan that breaks the rule, if one was found, and what the search left out.
_Search = tuple[tuple[Day, Plan | DayPlan] | None, list[str]]


def _on_day(kept: Sequence[Rule], rule: Rule, day: Day) -> _Search:
    needs = Needs([*kept, rule])
    if not day.is_one_case or not any(each.is_timed for each in needs.rules):
        day = with_blank_agreed_plan(day, needs.rules)
        plan = Questions(day, needs.rules, False).find(kept, [rule], needs.resolution)
        return None if plan is None or evaluate(kept, day, plan) else (day, plan), []
    try:
        found = next(plans_on(day.cases[0], needs, kept, [rule], is_probe=False), None)
    except Undecided:
        return None, [_TOO_MANY_PLANS]
    return found, [OTHER_DAYS] if depends_on_other_times(needs.rules) else []


def _on_probes(kept: Sequence[Rule], rule: Rule) -> _Search:
    try:
        found, _, probe = ask(kept, [rule], negative_sums=True)
    except Undecided:
        if not any(each.is_across_times for each in (rule, *kept)):
            raise
        return None, [_TOO_MANY_PLANS]
    if found:
        return found, []
    if not probe.is_complete:
        message = (
            f"the bounds or tables around `{rule.name}` are too large to compare without a CRAC"
        )
        raise Undecided(error("undecided", message, rule.span, "give one with `--crac`"))
    gaps = [*probe.gaps(), *[OTHER_DAYS] * depends_on_other_times([rule, *kept])]
    return None, list(dict.fromkeys(gaps))


def _end(day: Day, first: int, last: int) -> str:
    end = day.times[last] + day.lengths[last]
    return f"{end:%H:%M}" if end.date() == day.times[first].date() else time_text(end)


def _use_in_words(use: Use) -> str:
    action: Action = use.action
    about = f"{KIND_NAMES[action.kind]} of {action.tso or 'no TSO'}" + (
        f", group {action.group}" if action.group else ""
    )
    about += "".join(f", {name} {value}" for name, value in action.attributes.items())
    if not action.is_range:
        return f"apply {action.id} ({about}" + (
            f", {use.steps} elementary actions)" if use.steps != 1 else ")"
        )
    size = f"{plain(round(use.variation or 0, 4))} {'degrees' if action.kind == 'pst' else 'MW'}"
    if action.taps:
        size = f"{use.steps} tap{'s' * (use.steps != 1)}, {size}"
    is_down = (use.change or use.tap_change or 0) < 0
    return f"move {action.id} ({about}) {'down' if is_down else 'up'} by {size}"
