"""What the grid looks like in a state of a plan."""

from __future__ import annotations

from typing import NamedTuple

from ralim.case import Case, State
from ralim.plan import Move, Plan


class Situation(NamedTuple):
    """Network actions before and after the contingency, and where range actions put elements."""

    before: tuple[str, ...]
    contingency: str | None
    after: tuple[str, ...]
    #: By element, in their order: the tap of a PST, the set-point of the others.
    positions: tuple[tuple[str, float], ...]


class Course:
    """A plan, followed through the states."""

    def __init__(self, case: Case, plan: Plan) -> None:
        self._case = case
        self._moves: dict[State, list[Move]] = {}
        for move in plan:
            self._moves.setdefault(move.state, []).append(move)

    def at(self, state: State, until: str | None = None, before: str | None = None) -> Situation:
        """With `until` or `before`, only the moves up to that instant, or before it, are made."""
        case, order = self._case, list(self._case.instant_kinds)
        count = len(order) if until is None else order.index(until) + 1
        count = count if before is None else order.index(before)
        network: tuple[list[str], list[str]] = ([], [])
        positions: dict[str, float] = {}
        for earlier in case.history(state)[:count]:
            moves = [
                (case.actions_by_id[move.action], move) for move in self._moves.get(earlier, ())
            ]
            for action, _ in moves:
                if not action.is_range:
                    network[earlier.contingency is not None].append(action.id)
                    for element in action.sets:
                        positions.pop(element, None)
            for action, move in moves:
                if action.taps:
                    tap = action.nearest_tap(move.setpoint or 0.0) if move.tap is None else move.tap
                    positions[action.element] = tap or 0
                elif action.is_range:
                    positions[action.element] = move.setpoint or 0.0
        return Situation(
            tuple(network[0]),
            state.contingency,
            tuple(network[1]),
            tuple(sorted(positions.items())),
        )
