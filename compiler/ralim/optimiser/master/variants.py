"""Plans next to a day's own, in which a change comes earlier, comes later or is not made."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import groupby

from ralim.data.case import Action
from ralim.data.day import Day
from ralim.data.plan import Move, Plan


def variants_of(day: Day, plans: Sequence[Plan]) -> list[list[Plan]]:
    """Return for each time the variants of its preventive plan in which one action is unused, or
    set as it is before its last change or after its next. An aligned group varies as one, and
    so does the whole plan."""
    variants: list[list[Plan]] = [[] for _ in plans]
    everything = {move.action for plan in plans for move in plan}
    for ids in [*_action_groups(day, plans), everything]:
        own = [frozenset(move for move in plan if move.action in ids) for plan in plans]
        runs = [(moves, list(times)) for moves, times in groupby(range(len(own)), own.__getitem__)]
        for number, (moves, times) in enumerate(runs):
            beside = [each for each, _ in runs[max(0, number - 1) : number + 2]]
            for other in dict.fromkeys([frozenset[Move](), *beside]):
                for time in times if other != moves else ():
                    kept = [move for move in plans[time] if move not in moves]
                    variants[time].append(Plan([*kept, *sorted(other, key=lambda m: m.action)]))
    return variants


def _action_groups(day: Day, plans: Sequence[Plan]) -> Iterator[set[str]]:
    """Return the actions that vary together. All redispatch does, since it has to stay balanced."""
    groups: dict[object, set[str]] = {}
    for case, plan in zip(day.cases, plans, strict=True):
        for move in plan:
            groups.setdefault(_key(case.actions_by_id[move.action]), set()).add(move.action)
    return iter(groups.values())


def _key(action: Action) -> object:
    if action.imbalance:
        return None
    return (action.group,) if action.group and action.is_range else action.id
