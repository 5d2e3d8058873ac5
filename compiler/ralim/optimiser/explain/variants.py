"""A rule set with one rule loosened, or with some rules dropped."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import replace

from ralim.ir import model


def without(rules: model.RuleSet, names: Collection[str]) -> model.RuleSet:
    return replace(rules, rules=tuple(rule for rule in rules.rules if rule.name not in names))


def without_goal(rules: model.RuleSet, goal: model.Goal) -> model.RuleSet:
    return replace(rules, goals=tuple(each for each in rules.goals if each is not goal))


def loosened(rules: model.RuleSet, rule: model.Rule) -> model.RuleSet | None:
    """Return the rules with this one loosened by one unit, or None where that has no meaning."""
    if (bodies := rule.body.loosened(rule.scope)) is None:
        return None
    new = [replace(rule, name=rule.name + "'" * n, body=body) for n, body in enumerate(bodies)]
    return replace(rules, rules=(*without(rules, [rule.name]).rules, *new))
