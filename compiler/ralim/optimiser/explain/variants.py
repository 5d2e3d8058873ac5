"""A rule set with one rule loosened, or with some rules dropped."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import replace
from fractions import Fraction
from typing import assert_never

from ralim.ir import model
from ralim.ir.selectors import Named
from ralim.syntax.tree import Sense


def without(rules: model.RuleSet, names: Collection[str]) -> model.RuleSet:
    return replace(rules, rules=tuple(rule for rule in rules.rules if rule.name not in names))


def loosened(rules: model.RuleSet, rule: model.Rule) -> model.RuleSet | None:
    """Return the rules with room for one more in this one, or None where that has no meaning."""
    if (bodies := _with_room(rule)) is None:
        return None
    new = [replace(rule, name=rule.name + "'" * n, body=body) for n, body in enumerate(bodies)]
    return replace(rules, rules=(*without(rules, [rule.name]).rules, *new))


def _with_room(rule: model.Rule) -> list[model.Body] | None:
    match body := rule.body:
        case model.Limit():
            return list(_widened(body))
        case model.When(condition, consequence):
            return [model.When(condition, limit) for limit in _widened(consequence)]
        case model.Exclusive(actions):
            return None if rule.scope.cumulative else [model.count_limit(Named("id", actions), 2)]
        case model.Forbid(selector):
            return [model.count_limit(selector, 1)]
        case model.MinMove(amount):
            return [replace(body, amount=less)] if (less := _one_less(amount)) else []
        case model.Duration("max_on", hours):
            return [replace(body, hours=_plus(hours, 1))]
        case model.Duration(_, hours):
            return [replace(body, hours=less)] if (less := _one_less(hours)) else []
        case model.Together() | model.Requires() | model.NoReversal():
            return None
    assert_never(body)


def _widened(limit: model.Limit) -> list[model.Limit]:
    """Return the limit one further out. An equality becomes two limits."""
    shifts: dict[Sense, int] = {"<=": 1, ">=": -1}
    return [
        replace(limit, sense=sense, bound=_shifted(limit.bound, by))
        for sense, by in shifts.items()
        if limit.sense in (sense, "=")
    ]


def _shifted(bound: model.Bound, by: int) -> model.Bound:
    amounts = tuple(_plus(amount, by) for amount in bound.amounts)
    return replace(bound, others=bound.others and _plus(bound.others, by), amounts=amounts)


def _plus(amount: model.Amount, by: int) -> model.Amount:
    return replace(amount, value=amount.value + Fraction(by), param=None)


def _one_less(least: model.Amount) -> model.Amount | None:
    """Return a least move or duration less one, or None if nothing is left of it."""
    return _plus(least, -1) if least.column or least.value > 1 else None
