"""How far DC flows can stray from their linearisation. A bound has to allow for that."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterator

from ralim.case import Action
from ralim.optimiser.grid.model import Grid
from ralim.optimiser.grid.situation import Situation

Positions = dict[str, float]


def curvature(grid: Grid, base: Situation, movers: Collection[Action]) -> float:
    """HVDC losses and the sharing of the slack bend the flows one way on each side of zero,
    so load flows at the ends of each range show the most. The actions' shares are added up.
    """
    (linear,) = grid.linearise([base])
    total = 0.0
    for action in movers:
        # A PST is linear, unless it lies where the sensitivity analysis does not reach.
        if action.kind == "pst" and (
            grid.is_linear(base.contingency)
            or linear is None
            or linear.slopes[:, grid.elements[action.element]].any()
        ):
            continue
        worst = 0.0
        for positions in _extremes(action, movers):
            moved = base._replace(
                positions=tuple(sorted((dict(base.positions) | positions).items()))
            )
            if linear is None or (flows := grid.load_flow(moved)) is None:
                return math.inf
            worst = max(worst, abs(flows - linear.flows(grid.setpoints(moved))).max(initial=0))
        total += worst
    return total


def _extremes(action: Action, movers: Collection[Action]) -> Iterator[Positions]:
    ends = [action.min_tap, action.max_tap] if action.taps else [action.minimum, action.maximum]
    low, high = (end or 0 for end in ends)
    for end in (low, high, *[0] * (low < 0 < high and not action.taps)):
        yield _balanced(action, end, movers) if action.imbalance else {action.element: end}


def _balanced(action: Action, end: float, movers: Collection[Action]) -> Positions:
    """The move towards this end, as far as the other injections can make up for it."""
    start = action.initial or 0.0
    surplus = (end - start) * action.imbalance
    room = {
        other.element: (
            other,
            ((other.minimum if surplus * other.imbalance > 0 else other.maximum) or 0.0)
            - (other.initial or 0.0),
        )
        for other in movers
        if other.imbalance and other.element != action.element
    }
    capacity = sum(abs(move * other.imbalance) for other, move in room.values())
    made_up = min(abs(surplus), capacity)
    if not made_up:
        return {}
    others = {
        element: (other.initial or 0.0) + move * made_up / capacity
        for element, (other, move) in room.items()
    }
    return others | {action.element: start + (end - start) * made_up / abs(surplus)}
