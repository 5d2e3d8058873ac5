"""What each rule costs: the problem is solved again with the rule loosened or dropped.

1. Solve under all the rules.
2. Solve without each rule that some plan could break, side by side.
3. Solve with each rule loosened by one, where dropping it gained something.
4. Solve each point of the sweep.
5. If one of these plans keeps all the rules and beats the first, solve under them all again.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from fractions import Fraction

from ralim.diagnostics import InputError, error
from ralim.evaluate import Reading, evaluate, readings
from ralim.formulation.build import formulate
from ralim.ir import model
from ralim.ir.selectors import Named
from ralim.lower.assemble import lower
from ralim.lower.layout import Layout
from ralim.optimiser.explain.explanation import Explanation, Gain, Price, Sweep
from ralim.optimiser.result.solution import Solution
from ralim.optimiser.session import Session
from ralim.plan import Plan
from ralim.syntax.tree import Sense

MAX_SWEEP_POINTS = 200

_NUMBER = r"-?[0-9]{1,12}(?:\.[0-9]{1,6})?"


def swept_rules(
    text: str, load: Callable[[dict[str, str]], model.RuleSet]
) -> tuple[str, dict[Fraction, model.RuleSet]]:
    """Read a sweep such as `budget=0..6`, and return its param and the rules for each value."""
    name, _, values = (part.strip() for part in text.partition("="))
    points: list[Fraction] = []
    if span := re.fullmatch(rf"({_NUMBER})\.\.({_NUMBER})(?::({_NUMBER}))?", values):
        first, last, step = (Fraction(number) for number in span.groups("1"))
        count = (last - first) // step + 1 if step > 0 else 0
        points = [first + step * number for number in range(min(count, MAX_SWEEP_POINTS + 1))]
    elif re.fullmatch(rf"{_NUMBER}(\s*,\s*{_NUMBER})*", values):
        points = sorted({Fraction(number.strip()) for number in values.split(",")})
    if not (name and 0 < len(points) <= MAX_SWEEP_POINTS):
        message = f"`--sweep {text}` does not give a param and 1 to {MAX_SWEEP_POINTS} values"
        raise InputError(
            error(
                "bad-setting",
                message,
                help="write `budget=0..6`, `cap=0..500:100` or `budget=1,2,5`",
            )
        )
    return name, {value: load({name: str(model.plain(value))}) for value in points}


def explain(
    session: Session,
    rules: model.RuleSet,
    sweep: tuple[str, Mapping[Fraction, model.RuleSet]] | None = None,
) -> Explanation:
    solves = _Solves(session)
    base = solves.in_full(rules)
    priced = rules.rules if base.worst_margin is not None else ()
    limiting = [rule for rule in priced if _has_rows(session, rule)]
    dropped = solves.quickly({rule.name: _with_bodies(rules, rule, []) for rule in limiting})
    loosened = solves.quickly(
        {
            rule.name: _with_bodies(rules, rule, bodies)
            for rule in limiting
            if _worth(dropped[rule.name]) > _worth(base) and (bodies := _loosened(rule))
        }
    )
    points = [
        (value, solves.in_full(swept)) for value, swept in (sweep[1] if sweep else {}).items()
    ]
    others = (*dropped.values(), *loosened.values(), *(solution for _, solution in points))
    if not session.control.interrupted and any(
        _worth(other) > _worth(base) and not evaluate(rules.rules, base.case, other.plan)
        for other in others
    ):
        base = solves.in_full(rules)  # a later search came upon a better plan that keeps them all

    prices = []
    for rule in priced:
        # A plan that keeps a rule is also a plan without it.
        looser = max(base, loosened.get(rule.name, base), key=_worth)
        without = max(looser, dropped.get(rule.name, base), key=_worth)
        searches = (base, loosened.get(rule.name, base), dropped.get(rule.name, base))
        prices.append(
            Price(
                rule,
                _binding(rule, base, without),
                _gain(looser, base) if _loosened(rule) else None,
                _gain(without, base),
                is_exact=rule not in limiting or all(s.status == "optimal" for s in searches),
            )
        )
    curve = tuple((model.plain(value), solution) for value, solution in points)
    return Explanation(base, tuple(prices), Sweep(sweep[0], curve) if sweep else None)


class _Solves:
    """Each solve starts from the plans found so far, so a looser rule never comes out worse."""

    def __init__(self, session: Session) -> None:
        self._session = session
        self._plans: list[Plan] = []

    def in_full(self, rules: model.RuleSet) -> Solution:
        return self._solve([rules], value_only=False)[0]

    def quickly(self, variants: Mapping[str, model.RuleSet]) -> dict[str, Solution]:
        """Solve for the objective's value alone: side by side, unless each has a time limit."""
        batches = [list(variants.values())]
        if self._session.control.has_time_limit:
            batches = [[rules] for rules in variants.values()]
        solutions = [s for batch in batches for s in self._solve(batch, value_only=True)]
        return dict(zip(variants, solutions, strict=True))

    def _solve(self, rule_sets: list[model.RuleSet], value_only: bool) -> list[Solution]:
        self._session.control.restart_clock()
        solutions = self._session.solve_each(rule_sets, self._plans, value_only)
        for solution in solutions:
            if solution.has_plan and solution.plan not in self._plans:
                self._plans.append(solution.plan)
        return solutions


def _has_rows(session: Session, rule: model.Rule) -> bool:
    """Tell whether any plan that the CRAC allows could break the rule."""
    space = session.plan_space
    whole = formulate([rule], model.Options(), space.host)
    layout = Layout(space.case, space.host, space.applied, None, space.blocked)
    lowered = lower(replace(whole, families=whole.families[: whole.rule_families]), layout)
    return bool(lowered.milp.shape[0] or len(lowered.impossible))


def _with_bodies(
    rules: model.RuleSet, rule: model.Rule, bodies: Sequence[model.Body]
) -> model.RuleSet:
    """Return the rules with these in the place of one of them."""
    new = [replace(rule, name=rule.name + "'" * n, body=body) for n, body in enumerate(bodies)]
    return replace(rules, rules=(*(other for other in rules.rules if other is not rule), *new))


def _worth(solution: Solution) -> tuple[int, float]:
    """Return a key that is larger for a better solution."""
    if (value := solution.objective_value) is not None:
        return 2, round(value if solution.objective == "margin" else -value, 4)
    return (0, 0.0) if solution.worst_margin is None else (1, round(solution.worst_margin, 4))


def _gain(variant: Solution, base: Solution) -> Gain:
    if variant.objective_value is None or base.objective_value is None:
        return Gain(None, variant.worst_margin)
    return Gain(round(_worth(variant)[1] - _worth(base)[1], 4) + 0.0, variant.worst_margin)


def _binding(rule: model.Rule, base: Solution, without: Solution) -> tuple[Reading, ...]:
    """Return where one more step would break the rule. If it has a price and that is nowhere,
    return where the better plan breaks it: some plans take several steps at once."""
    places = list(readings([rule], base.case, base.plan))
    if (binding := tuple(place for place in places if place.binds)) or without is base:
        return binding
    kept = {(place.state, place.group): place for place in places}
    broken = readings([rule], base.case, without.plan, broken_only=True)
    return tuple(kept.get((place.state, place.group), place) for place in broken)


def _loosened(rule: model.Rule) -> list[model.Body]:
    """Return the rule with room for one more, or nothing where that has no meaning."""
    match rule.body:
        case model.Limit() as limit:
            return list(_shifted(limit))
        case model.When(condition, consequence):
            return [model.When(condition, limit) for limit in _shifted(consequence)]
        case model.Exclusive(actions) if not rule.scope.cumulative:
            return [model.count_limit(Named("id", actions), 2)]
        case model.Forbid(selector):
            return [model.count_limit(selector, 1)]
        case model.MinMove(amount) as body:
            return [replace(body, amount=model.Amount(max(Fraction(0), amount.value - 1)))]
    return []


def _shifted(limit: model.Limit) -> list[model.Limit]:
    shifted = []
    shifts: dict[Sense, int] = {"<=": 1, ">=": -1}
    for sense, by in shifts.items():
        if limit.sense in (sense, "="):
            others = limit.bound.others and model.Amount(limit.bound.others.value + by)
            amounts = tuple(model.Amount(amount.value + by) for amount in limit.bound.amounts)
            shifted.append(
                replace(
                    limit, sense=sense, bound=replace(limit.bound, others=others, amounts=amounts)
                )
            )
    return shifted
