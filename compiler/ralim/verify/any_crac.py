"""Without a CRAC: is there any case with a plan that keeps some rules and breaks another?

A probe has a class of actions for each mix of what its rules tell apart, so that of a whole file
is huge. Few of the rules bear on one question, though, and they are taken in on demand:

1. Ask on the probe of the rules taken in so far. If they allow no such plan, the whole file does
   not either.
2. Otherwise hold the plan against the other rules. If it keeps them too, it is the answer. If
   not, take in some of those that it breaks, and ask again.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from fractions import Fraction
from itertools import chain
from typing import NamedTuple

from ralim.base.diagnostics import RalimError
from ralim.data.case import Case
from ralim.data.day import Day, DayPlan
from ralim.data.plan import Plan
from ralim.evaluate import evaluate
from ralim.evaluate.reading import has_all
from ralim.ir.binding import Directory, Subject, bind, mentions
from ralim.ir.fields import parts_of
from ralim.ir.model import Rule, RuleSet
from ralim.ir.selectors import names_actions
from ralim.verify.plan_space import Undecided
from ralim.verify.probe.columns import table_rows, uses_data
from ralim.verify.probe.days import Times, days_to_try, probe_day, with_blank_agreed_plan
from ralim.verify.probe.needs import Needs
from ralim.verify.probe.probe import Probe
from ralim.verify.questions import Questions

_NODES_FOR_A_DAY = 500


class Answer(NamedTuple):
    #: A probe and its plan, or None if there is none.
    found: tuple[Day, Plan | DayPlan] | None
    #: The kept rules that were taken in. If no plan was found, these suffice to exclude one.
    core: list[Rule]
    probe: Probe


def ask(
    kept: Sequence[Rule],
    broken: Sequence[Rule] = (),
    nodes: int | None = None,
    negative_sums: bool = False,
    times: Times | None = None,
) -> Answer:
    """Look for a case and a plan that keeps `kept` and, if any are given, breaks one of `broken`.

    Where a rule speaks of time, the case is a day: of these `times`, or else of any that is tried.
    Raises `Undecided` if the solver cannot tell.
    """
    core = [] if broken else [rule for rule in kept if _may_ask_for_a_use(rule)]
    while True:
        probe = Probe([*core, *broken], negative_sums)
        found = next(_plans(probe, core, broken, nodes, times), None)
        taken = set(map(id, core))
        rest = [rule for rule in kept if id(rule) not in taken]
        if not (wanted := found and _wanted(rest, probe.needs.rules, *found)):
            return Answer(found, core, probe)
        wanted.sort(key=lambda rule: _burden(rule, [*broken, *core]))
        # One at a time keeps the probe small, and a growing share keeps the rounds few.
        taken.update(map(id, wanted[: max(1, len(core) // 3)]))
        core = [rule for rule in kept if id(rule) in taken]


def _plans(
    probe: Probe,
    kept: Sequence[Rule],
    broken: Sequence[Rule],
    nodes: int | None,
    times: Times | None,
) -> Iterator[tuple[Day, Plan | DayPlan]]:
    # Most questions have a plan, and the smaller cases show it much sooner.
    for case in chain([probe.small], probe.sparse_cases(), probe.cases()):
        yield from plans_on(case, probe.needs, kept, broken, nodes, times)


def plans_on(
    one: Case,
    needs: Needs,
    kept: Sequence[Rule],
    broken: Sequence[Rule],
    nodes: int | None = None,
    times: Times | None = None,
    is_probe: bool = True,
) -> Iterator[tuple[Day, Plan | DayPlan]]:
    """Yield plans of this case or, where a rule speaks of time, of made-up days of it."""
    runs: Sequence[Times] = [times] if times else days_to_try(needs, broken) or [()]
    is_sample = broken and any(rule.is_across_times for rule in needs.rules)
    undecided = None
    for day in (probe_day(one, run) for run in runs):
        day = with_blank_agreed_plan(day, needs.rules)
        questions = Questions(day, needs.rules, is_probe, nodes)
        if is_sample:  # made-up days are a sample and prove nothing, so the search is short
            questions.space = replace(questions.space, nodes=nodes or _NODES_FOR_A_DAY)
        try:
            plan = questions.find(kept, broken, needs.resolution)
        except Undecided as failure:
            if not is_sample:
                raise
            plan, undecided = None, failure
        if plan is not None and not evaluate(kept, day, plan):
            yield day, plan
    if undecided:
        raise undecided


def _wanted(
    rest: Sequence[Rule], asked: Sequence[Rule], day: Day, plan: Plan | DayPlan
) -> list[Rule]:
    """Return the rules that the plan breaks or, if none, those that the probe cannot judge."""
    kept = [_keeps(rule, day, plan) for rule in rest]
    if False in kept:
        return [rule for rule, is_kept in zip(rest, kept, strict=True) if is_kept is False]
    # A lower limit asks more of a case that has the TSOs and contingencies that other rules name.
    demands = [rule for rule in asked if _may_ask_for_a_use(rule)]
    presumed: set[Subject] = {"instant", *(p for rule in demands for p in parts_of(rule.per))}
    presumed |= {"contingency"} if demands else set()
    case = day.outlines[0]
    directory = Directory(case)
    return [
        rule
        for rule, is_kept in zip(rest, kept, strict=True)
        if is_kept is None
        or _may_ask_for_a_use(rule)
        or any(w in presumed and not directory.matching(w, name) for w, name in mentions(rule))
        or _lacks_rows(rule, asked, case, bool(demands))
    ]


def _keeps(rule: Rule, day: Day, plan: Plan | DayPlan) -> bool | None:
    """None if the case lacks what the rule counts, such as a column or a tap table."""
    if rule.positions and not has_all(rule.standing, day.outlines[0]):
        return None
    try:
        bind(RuleSet((rule,)), day)
        return not evaluate([rule], day, plan)
    except RalimError:
        return None


def _lacks_rows(rule: Rule, asked: Sequence[Rule], case: Case, has_demands: bool) -> bool:
    """Whether the rule's table tells more about the actions than the case was made from."""
    rows = table_rows([rule]).keys() - table_rows(asked).keys()
    return bool(rows) and (has_demands or not rows.isdisjoint(case.actions_by_id))


def _may_ask_for_a_use(rule: Rule) -> bool:
    return any(
        (bound > 0 and limit.sense != "<=") or (bound < 0 and limit.sense != ">=")
        for limit in rule.limits[-1:]
        for bound in limit.bound.values or [Fraction(bool(limit.bound.column))]
    )


def _burden(rule: Rule, asked: Sequence[Rule]) -> tuple[bool, bool, bool, int]:
    """Sort first the rules that may settle the question, then those that add least to a probe."""
    counted = {(term.quantity, term.column) for each in asked[:1] for term in each.terms}
    return (
        counted.isdisjoint((term.quantity, term.column) for term in rule.terms),
        uses_data(rule) or rule.traits.looks_back,
        any(map(names_actions, rule.selectors())),
        Needs([rule]).copies,
    )
