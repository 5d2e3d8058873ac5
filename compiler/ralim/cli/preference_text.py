"""How a plan fares under a file's goals and soft rules, as lines of text."""

from __future__ import annotations

from collections.abc import Iterator

from ralim.evaluate import Preferences
from ralim.ir.model import RuleSet, plain


def preference_lines(rules: RuleSet, found: Preferences) -> Iterator[str]:
    for excess in found.excesses:
        yield f"The soft rule {excess}"
    for number, (goal, reached) in enumerate(zip(rules.goals, found.goals, strict=True), 1):
        what = f"minimize the excess of {goal.name}"
        if not goal.preferred:
            what = f"{goal.sense} {goal.name}"
        value = "not known without flows"
        if reached.value is not None:
            value = f"{plain(round(reached.value, 3))} {goal.unit or ''}".rstrip()
        if goal.up_to is not None:
            value += f", where {plain(goal.up_to.value)} is enough"
        if goal.within and reached.bound is not None and reached.value is not None:
            is_lost = abs(reached.bound - reached.value) >= 0.005
            value += f", and {plain(round(reached.bound, 3))} at best without `within`" * is_lost
        yield f"Goal {number}, {what}: {value}"
    if rules.priced:
        yield f"Payments for soft rules: {plain(round(found.payments, 2))}"
