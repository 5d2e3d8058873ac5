"""Under goals, a change of the rules has no one price. It gains or loses at each level."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

from ralim.evaluate import Tallies
from ralim.evaluate.goals import shown
from ralim.ir.model import FlowTerm, Goal, plain
from ralim.optimiser.explain.money import LEAST_SHOWN
from ralim.optimiser.result.result import Result


class GoalPrice(NamedTuple):
    goal: Goal
    #: The result without the goal. None if Ctrl-C came before its search.
    dropped: Result | None
    is_exact: bool


def level_values(base: Result, variant: Result) -> list[float | None]:
    """Return a plan's value at each of the levels of `base`, whatever it was searched for."""
    if variant.status not in ("optimal", "feasible"):
        return [None] * len(base.levels)
    terms: dict[FlowTerm, float] = {
        "overload": variant.overload or 0.0,
        "mnec cost": variant.soft_cost,
    }
    margins = [
        time.net_margin + time.mnec_cost + time.loop_flow_cost
        for time in variant.times
        if time.net_margin is not None
    ]
    if margins:
        terms["margin"] = min(margins)
    tallies = Tallies(*variant.unwrapped, terms)
    return [shown(tallies.of_goal(each.level.goal)) for each in base.levels]


def level_changes(base: Result, variant: Result) -> list[float]:
    """Return by how much each level's value differs. A change too small to show is 0."""
    pairs = zip(level_values(base, variant), level_values(base, base), strict=True)
    changes = (0.0 if new is None or old is None else new - old for new, old in pairs)
    return [change if abs(change) >= LEAST_SHOWN else 0.0 for change in changes]


def changes_text(base: Result, variant: Result) -> str:
    pairs = zip(base.levels, level_changes(base, variant), strict=True)
    changed = [f"{level.title} {signed(change)}" for level, change in pairs if change]
    return ", ".join(changed) or "the same at every level"


def levels_json(base: Result, variant: Result | None) -> list[dict[str, Any]] | None:
    if variant is None:
        return None
    pairs = zip(base.levels, level_values(base, variant), strict=True)
    return [{"name": level.value.name, "value": value} for level, value in pairs]


def side_by_side(
    base: Result, variants: Iterable[tuple[str, Result | None]], missing: str
) -> tuple[list[str], list[list[str]]]:
    """Return the headings and the rows of a table: the plan's own values, and then what each
    variant changes. An implied level that is 0 throughout has no column."""
    changes = [(name, level_changes(base, each) if each else None) for name, each in variants]
    values = level_values(base, base)
    columns = [
        number
        for number, level in enumerate(base.levels)
        if level.level.origin == "written"
        or values[number]
        or any(its and its[number] for _, its in changes)
    ]

    def cells(its: Sequence[float] | None) -> list[str]:
        return [missing if its is None else signed(its[n]) if its[n] else "" for n in columns]

    rows = [["as written", *(amount(values[number]) for number in columns)]]
    rows += ([name, *cells(its)] for name, its in changes)
    return ["", *(base.levels[number].title for number in columns)], rows


def amount(value: float | None) -> str:
    return "" if value is None else str(plain(round(value, 2) + 0.0))


def signed(change: float) -> str:
    return "+" * (change > 0) + amount(change)
