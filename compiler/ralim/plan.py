"""Which actions are used in which state, at which set-point."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from ralim.case import State


@dataclass(frozen=True)
class Move:
    """A network action applied in a state, or a range action set to a position there.

    A PST has a `tap`, an angle as its `setpoint`, or both; the tap counts where there is one.
    """

    action: str
    state: State
    setpoint: float | None = None
    tap: int | None = None

    def as_json(self) -> dict[str, Any]:
        entry: dict[str, Any] = {"action": self.action, **self.state._asdict()}
        if self.tap is not None:
            entry["tap"] = self.tap
        elif self.setpoint is not None:
            entry["setpoint"] = self.setpoint
        return entry


@dataclass(frozen=True)
class Plan:
    """A range action with no move in a state holds its position from the previous one."""

    moves: Sequence[Move] = ()

    def __post_init__(self) -> None:
        object.__setattr__(self, "moves", tuple(self.moves))

    def __iter__(self) -> Iterator[Move]:
        return iter(self.moves)

    def __len__(self) -> int:
        return len(self.moves)

    def __add__(self, other: Plan) -> Plan:
        return Plan((*self.moves, *other.moves))


NO_MOVES = Plan()
