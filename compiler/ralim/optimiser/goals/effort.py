"""How much effort the search by goals gets. It is counted, never timed."""

from __future__ import annotations

from dataclasses import dataclass, replace

_WIDENING = 4
_MOST_WIDENINGS = 5
_PART_WORK = 200_000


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
    #: The most MILPs in one pass of one level, and the limit on nodes x rows of each.
    rounds: int = 40
    work: int = 20_000_000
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
            work=200_000,
            whole=12,
            kernel=12,
            window=6,
            stride=6,
            tries=10,
            small=0,
            largest=0,
            trusts_first_plans=True,
        )

    def for_a_part(self) -> GoalEffort:
        """Return the effort for a neighbourhood, in which a proof is of no use."""
        return replace(self, work=min(self.work, _PART_WORK * _WIDENING**self.widenings))

    def for_tidying(self) -> GoalEffort:
        """Return the effort for a level of which nothing is claimed."""
        return replace(self, work=self.work // 100)

    @property
    def is_widest(self) -> bool:
        return self.widenings >= _MOST_WIDENINGS

    def widened(self) -> GoalEffort:
        return replace(
            self,
            passes=2 * self.passes,
            rounds=2 * self.rounds,
            work=_WIDENING * self.work,
            whole=2 * self.whole,
            kernel=2 * self.kernel,
            tries=self.tries and 2 * self.tries,
            trusts_first_plans=False,
            widenings=self.widenings + 1,
        )
