"""What the search by goals needs of an engine, under one rule set."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping
from typing import NamedTuple, Protocol, TypeVar

from ralim.data.case import Pair
from ralim.data.day import Day, DayPlan, TimedPair
from ralim.data.plan import Move, Plan
from ralim.openrao.couplings import Couplings
from ralim.optimiser.period.topology_flows import TopologyFlows
from ralim.optimiser.runtime.scheduler import Task

T = TypeVar("T")
#: By the number of a time.
Calls = Mapping[int, Callable[[TopologyFlows], Task[T]]]


class Ask(Protocol):
    """Makes a call on each of some times. A stop drops the rest, unless they must finish."""

    def __call__(
        self, what: str, calls: Calls[T], /, must_finish: bool = False
    ) -> dict[int, T]: ...


class Ground(NamedTuple):
    day: Day
    applied: DayPlan
    #: The pairs that no plan can use.
    blocked: Collection[Pair | TimedPair]
    may_switch: bool
    couplings: Couplings
    ask: Ask
    #: Checks what links the times. Each time checks all else.
    keeps_links: Callable[[DayPlan], bool] = lambda _: True

    def by_time(self, plan: DayPlan) -> list[Plan]:
        return [plan.at(time) for time in self.day.times]

    def is_chosen(self, time: int, move: Move) -> bool:
        """Tell whether a move is the search's own: neither applied nor an automaton's."""
        is_automatic = self.day.cases[time].instant_kinds[move.state.instant] == "auto"
        return not is_automatic and move not in self.applied.at(self.day.times[time]).moves

    def is_switching(self, time: int, move: Move) -> bool:
        action = self.day.cases[time].actions_by_id.get(move.action)
        return action is not None and not action.is_range and self.is_chosen(time, move)
