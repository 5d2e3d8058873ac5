"""What has happened and been agreed when a day is planned again."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Literal, NamedTuple, get_args

from ralim.base.diagnostics import Span
from ralim.data.case import Case
from ralim.data.plan import NO_MOVES, Move, Plan

#: An agreed use may be amended, an ordered one holds, and a rejected one is not made.
UseStatus = Literal["agreed", "ordered", "rejected"]
USE_STATUSES: tuple[UseStatus, ...] = get_args(UseStatus)


class Order(NamedTuple):
    """A use that is ordered or rejected."""

    time: datetime
    move: Move
    status: UseStatus
    span: Span | None = None


@dataclass(frozen=True, eq=False)
class Agreement:
    #: It has each time that it reaches, the past among them, even one with no move.
    plan: Mapping[datetime, Plan]
    #: The first time to plan. All earlier ones are the past.
    start: datetime
    #: Where `notice` counts from. It may lie before `start`.
    now: datetime
    orders: Sequence[Order] = ()
    #: The file of the plan, for messages.
    source: str | None = None

    def at(self, time: datetime) -> Plan:
        return self.plan.get(time, NO_MOVES)

    def counted(self, time: datetime, case: Case) -> Plan:
        """Return a time's preventive moves. Of several moves of one element, the last counts."""
        last: dict[tuple[bool, str], Move] = {}
        for move in self.at(time):
            if move.state == case.preventive:
                action = case.actions_by_id[move.action]
                last[action.is_range, action.element if action.is_range else action.id] = move
        return Plan(list(last.values()))
