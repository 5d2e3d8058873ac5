"""The solves of one explanation, which share their plans.

Each solve starts from the plans found so far, and the answer for a rule set is the best of all
plans that keep it, whichever solve found them. So a looser rule never comes out worse.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

from ralim.data.day import DayPlan
from ralim.evaluate import evaluate
from ralim.ir.binding import findings
from ralim.ir.model import Rule, RuleSet
from ralim.optimiser.problem.objective import LEAST_GAIN
from ralim.optimiser.result.result import Result
from ralim.optimiser.session import Session

_ROUNDING = 1e-6


class _Found(NamedTuple):
    result: Result
    #: False if only its value was searched for. Such a plan may still have idle actions.
    is_finished: bool


class Solves:
    def __init__(self, session: Session) -> None:
        self._session = session
        self._own: dict[Hashable, _Found] = {}
        self._all: list[_Found] = []
        self._keeps: dict[tuple[int, Hashable], bool] = {}

    def __len__(self) -> int:
        return len(self._all)

    def __contains__(self, rules: RuleSet) -> bool:
        """Tell whether the rules have been solved for. After Ctrl-C, no new ones are."""
        return _meaning(rules) in self._own

    def value(self, rule_sets: Iterable[RuleSet]) -> None:
        """Solve under each new rule set, for the objective's value alone."""
        new = [rules for rules in rule_sets if rules not in self]
        self._solve(new, finishes=not self._session.engine.has_value_only_search)

    def finish(self, rule_sets: Iterable[RuleSet]) -> None:
        """Solve in full under each rule set that is new, or whose best plan is not finished."""
        self._solve([rules for rules in rule_sets if self._needs_finishing(rules)], finishes=True)

    def best(self, rules: RuleSet) -> Result:
        """Return the best plan so far under rules that have been solved for."""
        own, best = self._own[_meaning(rules)].result, self._best(rules).result
        return own if best is own or own.levels else _adopted(own, best)

    def gains(self, variant: RuleSet, base: RuleSet) -> bool:
        """Tell whether both have been solved for, and the variant has the better plan."""
        return variant in self and base in self and self.best(variant).beats(self.best(base))

    def is_proven(self, rules: RuleSet) -> bool:
        return rules in self and self.best(rules).status == "optimal"

    def plans_that_break(self, rule: Rule) -> list[Result]:
        numbered = enumerate(found.result for found in self._all)
        return [each for n, each in numbered if each.has_plan and not self._keeps_rule(n, rule)]

    def _needs_finishing(self, rules: RuleSet) -> bool:
        """Under goals a better plan cannot simply be adopted: `within` goes by each search's own
        best values. The search runs again, from that plan."""
        if rules not in self:
            return True
        own, best = self._own[_meaning(rules)], self._best(rules)
        return best is not own if own.result.levels else not best.is_finished

    def _best(self, rules: RuleSet) -> _Found:
        best = self._own[_meaning(rules)]
        for number, other in enumerate(self._all):
            if _wishes(other.result.rules) != _wishes(best.result.rules):
                continue
            by = _ROUNDING if other.is_finished else LEAST_GAIN
            if other.is_finished and not best.is_finished:
                is_better = not best.result.beats(other.result)
            else:
                is_better = other.result.beats(best.result, by)
            is_better &= other.result.worst_margin is not None
            if is_better and all(self._keeps_rule(number, rule) for rule in rules.rules):
                best = other
        return best

    def _keeps_rule(self, number: int, rule: Rule) -> bool:
        key, result = (number, (rule.body, rule.scope)), self._all[number].result
        if key not in self._keeps:
            self._keeps[key] = not evaluate([rule], *result.unwrapped)
        return self._keeps[key]

    def _solve(self, rule_sets: Sequence[RuleSet], finishes: bool) -> None:
        """Solve side by side, unless each solve has a time limit."""
        distinct = list({_meaning(rules): rules for rules in reversed(rule_sets)}.values())[::-1]
        control = self._session.control
        for batch in [[rules] for rules in distinct] if control.has_time_limit else [distinct]:
            known: list[DayPlan] = []
            for result, _ in self._all:
                if result.has_plan and result.plan not in known:
                    known.append(result.plan)
            control.restart_clock()
            results = self._session.solve_each(batch, known, not finishes) if batch else []
            for rules, result in zip(batch, results, strict=False):
                self._all.append(_Found(result, finishes or bool(result.levels)))
                self._own[_meaning(rules)] = self._all[-1]


def _meaning(rules: RuleSet) -> Hashable:
    return frozenset((rule.body, rule.scope) for rule in rules.rules), _wishes(rules)


def _wishes(rules: RuleSet) -> Hashable:
    return rules.goals, rules.priced


def _adopted(own: Result, other: Result) -> Result:
    """Return another solve's plan in the place of this one's, with what this one has proven."""
    objective, bound = own.objective, own.objective_bound
    is_proven = own.status == "optimal" and not other.beats(own, 2 * LEAST_GAIN)
    if objective.has_prices and bound == other.objective_value == other.soft_cost == 0:
        is_proven = is_proven or not own.soft_cost  # the plan is secure, and spends nothing
    if bound is not None and other.objective_value is not None:
        bound = max(bound, other.objective_value, key=lambda value: objective.sign * value)
    if own.overload_bound is not None and other.overload != own.overload:
        bound = None  # a day's bound on the margin holds only among plans of one overload
    about_rules, about_others = (
        [*each.rules.warnings, *findings(each.rules, each.day.unwrapped)] for each in (own, other)
    )
    return replace(
        other,
        status="optimal" if is_proven else "feasible",
        rules=own.rules,
        bound=None if own.bound is None else bound,
        objective_bound=bound,
        overload_bound=own.overload_bound,
        stopped_early=own.stopped_early,
        diagnostics=(*about_rules, *(d for d in other.diagnostics if d not in about_others)),
    )
