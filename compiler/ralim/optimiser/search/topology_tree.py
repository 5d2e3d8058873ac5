"""Branch and bound over topologies, where the rules leave few of them.

A node fixes the network actions of the preventive state and of some contingencies. Its
relaxation optimises the set-points of these, and leaves the other contingencies out. The best
node is completed by the subproblems, which may give a better incumbent. If a contingency falls
short, the node gets a child for each of that one's topologies; otherwise it is solved.

Every child fixes one more contingency, so the tree is finite. It is left early when its work
is used up. The upper bound is the highest of any node that was closed or left, so it covers
every choice. Where nodes have no proven bound, as in AC, estimates prune them and none is given.
"""

from __future__ import annotations

import heapq
import math
from itertools import count
from typing import NamedTuple

from ralim.optimiser.model.context import Context, Rated
from ralim.optimiser.problem.objective import LEAST_GAIN
from ralim.optimiser.runtime.scheduler import Task
from ralim.optimiser.search.bounds import upper_bound
from ralim.optimiser.search.decomposition import IN_FULL
from ralim.optimiser.search.incumbent import Incumbent
from ralim.optimiser.search.legal_topologies import LegalTopologies
from ralim.optimiser.search.setpoints import SetpointOptimiser
from ralim.optimiser.search.subproblems import Subproblems, falling_short
from ralim.plan import Plan

#: In the units of `SetpointOptimiser.work`.
_MOST_WORK = {"linear": 6_000, "nonlinear": 1_500}


class _Node(NamedTuple):
    fixed: tuple[str, ...]
    relaxation: Rated
    #: Proven for every plan under this node. It may be infinite.
    bound: float


class TopologyTree:
    def __init__(
        self,
        context: Context,
        incumbent: Incumbent,
        setpoints: SetpointOptimiser,
        topologies: LegalTopologies,
        subproblems: Subproblems,
        is_limited: bool = True,
    ) -> None:
        self._context, self._incumbent, self._subproblems = context, incumbent, subproblems
        self._setpoints, self._topologies = setpoints, topologies
        self._open: list[tuple[int, float, int, _Node]] = []
        self._numbers = count()
        self._closed_bound = -math.inf
        self._is_exhausted, self._is_limited = True, is_limited
        self._most_work = (
            setpoints.work + _MOST_WORK["linear" if context.grid.is_linear(None) else "nonlinear"]
        )

    def run(self) -> Task[bool]:
        """Search the tree, and tell whether all of it was searched."""
        context, incumbent = self._context, self._incumbent
        yield from self._branch(context.problem.applied, (), None, math.inf)
        while self._open:
            context.control.show("topologies", 0, len(self._open))
            node = heapq.heappop(self._open)[-1]
            if not self._is_promising(node) or self._must_leave():
                self._close(node.bound)
                continue
            master = node.relaxation
            hints = [incumbent.plan] if incumbent.plan else []
            completion = yield from self._subproblems.complete(
                master.plan, hints, node.fixed, master.score.margin
            )
            yield from incumbent.update(completion.plan)
            short = falling_short(context, completion, node.fixed, master.score.margin)
            if short and self._is_promising(node):
                yield from self._branch(master.plan, (*node.fixed, short[0]), short[0], node.bound)
            else:
                self._close(node.bound)
        incumbent.tighten(self._closed_bound)
        return self._is_exhausted

    def _branch(
        self, plan: Plan, fixed: tuple[str, ...], contingency: str | None, bound: float
    ) -> Task[None]:
        """Open a node for each topology after the contingency, or before any for None."""
        context = self._context
        perimeter = context.perimeters.preventive_with(fixed)
        earlier = context.without_range_moves(plan, perimeter)
        earlier = yield from context.automatons.after(earlier, [contingency])
        if (choices := self._topologies.few(earlier, contingency)) is None:
            self._is_exhausted = False
            self._close(bound)
            return
        for choice in choices:
            if self._must_leave():
                self._close(bound)
                return
            cutoff = self._incumbent.cutoff
            own_bound = yield from upper_bound(
                context, self._setpoints, perimeter, earlier + choice, IN_FULL, cutoff
            )
            own_bound = min(bound, own_bound)
            relaxation = None
            if own_bound > cutoff + 1e-9 or math.isinf(cutoff):
                to_beat = cutoff - 1.0 if math.isinf(own_bound) else -math.inf
                relaxation = yield from self._setpoints.optimise(
                    perimeter, plan + choice, IN_FULL, to_beat
                )
            if relaxation is None:
                self._close(own_bound)
            else:
                score, node = relaxation.score, _Node(fixed, relaxation, own_bound)
                heapq.heappush(
                    self._open, (len(score.failed), -score.value, next(self._numbers), node)
                )

    def _is_promising(self, node: _Node) -> bool:
        incumbent = self._incumbent
        return incumbent.plan is None or node.relaxation.score.beats(incumbent.score, LEAST_GAIN)

    def _must_leave(self) -> bool:
        control = self._context.control
        is_spent = self._is_limited and self._setpoints.work > self._most_work
        if is_spent or control.should_stop():
            self._is_exhausted = False
            return True
        return False

    def _close(self, bound: float) -> None:
        self._closed_bound = max(self._closed_bound, bound)
