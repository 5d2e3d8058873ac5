"""What each rule costs in margin: the problem is solved again with the rule loosened or dropped."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from fractions import Fraction

from ralim.diagnostics import InputError, error
from ralim.evaluate import readings
from ralim.ir import model
from ralim.ir.selectors import Named
from ralim.optimiser.explain.explanation import Explanation, Price, Sweep
from ralim.optimiser.search.session import Session
from ralim.optimiser.search.solution import Solution
from ralim.plan import Plan
from ralim.syntax.tree import Sense

MAX_SWEEP_POINTS = 200

_NUMBER = r"-?[0-9]{1,12}(?:\.[0-9]{1,6})?"


def swept_rules(
    text: str, load: Callable[[dict[str, str]], model.RuleSet]
) -> tuple[str, dict[Fraction, model.RuleSet]]:
    """The param of `budget=0..6`, `cap=0..500:100` or `budget=1,2,5`, and its rules by value."""
    name, _, values = (part.strip() for part in text.partition("="))
    found: list[Fraction] = []
    if span := re.fullmatch(rf"({_NUMBER})\.\.({_NUMBER})(?::({_NUMBER}))?", values):
        first, last, step = (Fraction(number) for number in span.groups("1"))
        count = (last - first) // step + 1 if step > 0 else 0
        found = [first + step * number for number in range(min(count, MAX_SWEEP_POINTS + 1))]
    elif re.fullmatch(rf"{_NUMBER}(\s*,\s*{_NUMBER})*", values):
        found = sorted({Fraction(number.strip()) for number in values.split(",")})
    if not (name and 0 < len(found) <= MAX_SWEEP_POINTS):
        message = f"`--sweep {text}` does not give a param and 1 to {MAX_SWEEP_POINTS} values"
        raise InputError(
            error(
                "bad-setting",
                message,
                help="write `budget=0..6`, `cap=0..500:100` or `budget=1,2,5`",
            )
        )
    return name, {value: load({name: str(model.plain(value))}) for value in found}


def explain(
    session: Session,
    rules: model.RuleSet,
    sequential: bool = False,
    sweep: tuple[str, Mapping[Fraction, model.RuleSet]] | None = None,
) -> Explanation:
    plans: list[Plan] = []

    def solve(variant: model.RuleSet) -> Solution:
        # Each plan found so far is a start, so a looser rule never comes out worse.
        session.control.restart_clock()
        solution = session.solve(variant, sequential, plans)
        if solution.has_plan and solution.plan not in plans:
            plans.append(solution.plan)
        return solution

    base = solve(rules)
    variants = (
        [_variants(rule, rules, base, solve) for rule in rules.rules]
        if base.worst_margin is not None
        else []
    )
    points = [(value, solve(each)) for value, each in (sweep[1] if sweep else {}).items()]
    if base.status == "feasible" and len(plans) > 1 and not session.control.interrupted:
        base = solve(rules)  # a later search may have come upon a better plan that keeps them all

    case = session.problem.case
    prices = [
        Price(
            rule,
            tuple(each for each in readings([rule], case, base.plan) if each.binds),
            None if loosened is None else _gain(loosened, base),
            _gain(dropped, base),
            is_exact=all(
                each is None or each.status == "optimal" for each in (base, loosened, dropped)
            ),
        )
        for rule, (loosened, dropped) in zip(rules.rules, variants, strict=False)
    ]
    return Explanation(
        base,
        tuple(prices),
        Sweep(sweep[0], tuple((model.plain(value), each) for value, each in points))
        if sweep
        else None,
    )


def _variants(
    rule: model.Rule,
    rules: model.RuleSet,
    base: Solution,
    solve: Callable[[model.RuleSet], Solution],
) -> tuple[Solution | None, Solution]:
    def with_bodies(bodies: Sequence[model.Body]) -> Solution:
        own = [
            replace(rule, name=rule.name + "'" * number, body=body)
            for number, body in enumerate(bodies)
        ]
        return solve(
            replace(rules, rules=(*(other for other in rules.rules if other is not rule), *own))
        )

    dropped, looser = with_bodies([]), _loosened(rule)
    if not looser:
        return None, dropped
    if not _gain(dropped, base):
        return dropped, dropped
    loosened = with_bodies(looser)
    return loosened, max(dropped, loosened, key=lambda each: _gain(each, base) or 0.0)


def _gain(variant: Solution, base: Solution) -> float | None:
    if variant.worst_margin is None or base.worst_margin is None:
        return None
    return round(variant.worst_margin - base.worst_margin, 4) + 0.0


def _loosened(rule: model.Rule) -> list[model.Body]:
    """The rule with room for one more, or nothing where that has no meaning."""
    match rule.body:
        case model.Limit() as limit:
            return list(_shifted(limit))
        case model.When(condition, consequence):
            return [model.When(condition, each) for each in _shifted(consequence)]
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
            amounts = tuple(model.Amount(each.value + by) for each in limit.bound.amounts)
            shifted.append(
                replace(
                    limit, sense=sense, bound=replace(limit.bound, others=others, amounts=amounts)
                )
            )
    return shifted
