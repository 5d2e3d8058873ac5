"""How much effort the search by goals gets. It is counted, never timed."""

from __future__ import annotations

from dataclasses import dataclass, replace

_WIDENING = 4
_MOST_WIDENINGS = 5
# Setting a MILP up and solving its root take about as long as so many nodes.
_ROOT_NODES = 50


@dataclass
class Budget:
    """The nodes × rows that some MILPs may still use. Each may solve its root in any case."""

    work: int

    @property
    def is_spent(self) -> bool:
        return self.work <= 0

    def nodes_for(self, rows: int) -> int:
        return 1 + max(0, self.work) // (1 + rows)

    def spend(self, nodes: int, rows: int) -> None:
        self.work -= (nodes + _ROOT_NODES) * rows


@dataclass(frozen=True)
class GoalEffort:
    """The defaults are for a grid on which a load flow takes no longer than a small MILP."""

    #: The most topologies of one perimeter that are listed, over all times. Where there are more,
    #: the search takes those near its best plan, in up to `passes` steps.
    listed: int = 30_000
    passes: int = 6
    #: At each time, the contingencies in which a pass looks for other topologies.
    perimeters: int = 6
    #: The topologies that are rated before the first MILP, and those that get their flow rows then.
    rated_at_once: int = 6_000
    linearised_at_once: int = 400
    #: The most MILPs on all plans or on one part of them, and the budget that those share.
    rounds: int = 40
    work: int = 10_000_000
    part_work: int = 200_000
    #: Up to this many range actions, each counted once for each state, are searched together.
    #: Beyond that, those of the best plan and `kernel` more at each time are.
    whole: int = 400
    kernel: int = 30
    #: A window has this many times, and the next starts `stride` later.
    window: int = 4
    stride: int = 3
    #: The preventive topologies that are tried in a window. With None, its MILP chooses among all.
    tries: int | None = None
    #: A MILP on all times is tried first with up to so many set-points and nodes, and else after
    #: the windows. With more than `largest`, only its LP is solved, for the bound.
    small: int = 300
    largest: int = 10_000
    #: Whether a level is left alone once some search on all its plans has ended.
    trusts_first_plans: bool = False
    widenings: int = 0

    @staticmethod
    def on(is_large: bool) -> GoalEffort:
        if not is_large:
            return GoalEffort()
        return GoalEffort(
            listed=300,
            passes=1,
            perimeters=2,
            rated_at_once=300,
            linearised_at_once=0,
            rounds=3,
            whole=12,
            kernel=12,
            window=6,
            stride=6,
            tries=10,
            small=0,
            largest=0,
            trusts_first_plans=True,
        )

    def for_tidying(self) -> GoalEffort:
        """Return the effort for a level of which nothing is claimed."""
        return replace(self, work=self.part_work)

    @property
    def is_widest(self) -> bool:
        return self.widenings >= _MOST_WIDENINGS

    def widened(self) -> GoalEffort:
        return replace(
            self,
            passes=2 * self.passes,
            rounds=2 * self.rounds,
            work=_WIDENING * self.work,
            part_work=_WIDENING * self.part_work,
            whole=2 * self.whole,
            kernel=2 * self.kernel,
            tries=self.tries and 2 * self.tries,
            trusts_first_plans=False,
            widenings=self.widenings + 1,
        )
