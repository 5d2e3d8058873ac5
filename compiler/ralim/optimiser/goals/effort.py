"""How much effort the search by goals gets. It is counted, never timed."""

from __future__ import annotations

from dataclasses import dataclass, replace

_WIDENING = 4
_MOST_WIDENINGS = 5
# Setting a MILP up and solving its root take about as long as a node for so many rows.
_ROWS_PER_ROOT_NODE = 50


@dataclass
class Budget:
    """The nodes × rows that some MILPs may still use. Each may solve its root in any case."""

    work: int
    #: The most nodes of one MILP. A better plan tightens the rows so much that a new start pays.
    most_nodes: int = 100

    @property
    def is_spent(self) -> bool:
        return self.work <= 0

    def nodes_for(self, rows: int) -> int:
        return min(self.most_nodes, 1 + max(0, self.work) // (1 + rows))

    def spend(self, nodes: int, rows: int) -> None:
        self.work -= (nodes + rows // _ROWS_PER_ROOT_NODE) * rows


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
    #: The preventive topologies that are tried in a window that is not small, times the number of
    #: perimeters of a time.
    tries: int = 30
    #: With more perimeters than this at a time, a neighbourhood holds the preventive actions.
    joint: int = 1_000
    #: In rows: a MILP on all times is tried first if it is `small`, and else after the
    #: windows, up to `largest`. Its LP still gives a bound up to `largest_relaxed`.
    small: int = 2_000
    largest: int = 30_000
    largest_relaxed: int = 30_000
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
            tries=110,
            joint=80,
            small=0,
            largest=0,
        )

    def for_a_tie(self, is_claimed: bool) -> GoalEffort:
        """Return the effort for a level that only breaks ties."""
        work = self.work if is_claimed else self.part_work
        return replace(self, work=work, tries=self.tries // 4, joint=self.joint // 2)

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
            tries=2 * self.tries,
            joint=2 * self.joint,
            widenings=self.widenings + 1,
        )
