"""Parts of a plan that are chosen anew while the rest is held, where one MILP would be too hard."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import islice
from typing import NamedTuple

from ralim.data.plan import Move, Plan
from ralim.optimiser.goals.effort import GoalEffort
from ralim.optimiser.goals.topology_tree import Node, Roots, TopologyTree, promising
from ralim.optimiser.period.topology_flows import Scores, Topology

# With the preventive actions held, so many contingencies are chosen anew in one MILP.
_CONTINGENCIES = 10

#: Perimeters, each by its time and its contingency.
Perimeters = frozenset[tuple[int, str | None]]


class Neighbourhood(NamedTuple):
    #: Where range actions may move, and where another topology may be chosen.
    moving: Perimeters
    switching: Perimeters = frozenset()
    #: The preventive topology that the times in `moving` get, from the one that they have.
    rerooted: Callable[[Topology], Topology] | None = None

    def explored(
        self, tree: TopologyTree, plans: Sequence[Plan], scores: Sequence[Scores], least: float
    ) -> Roots:
        """Return the part of the tree that it can reach, for plans with at least this margin.

        Flows are worked out at once where that is cheap, and else as plans are drawn to them.
        """

        def forest() -> list[list[Node]]:
            return [self._roots(tree, time, plan, scores[time]) for time, plan in enumerate(plans)]

        tree.include(plans)
        open_times = [time for time in range(len(plans)) if (time, None) in self.moving]
        reached = forest()
        roots = {
            time: [tree.roots[time][each.topology] for each in promising(reached[time], least)]
            for time in open_times
        }
        if sum(map(len, roots.values())) <= GoalEffort.rated_at_once:
            tree.expand(roots, plans)
        unknown = [
            place
            for time, its in enumerate(forest())
            if time in open_times and tree.outlines[time].is_linear
            for root in promising(its, least)
            for place in tree.places_under(time, root, least)
            if not place.node.visits
        ]
        tree.visit(unknown if len(unknown) <= GoalEffort.linearised_at_once else [], plans)
        return forest()

    def _roots(self, tree: TopologyTree, time: int, plan: Plan, scores: Scores) -> list[Node]:
        """A perimeter that nothing here bears on is one node with the plan's own score."""

        def nodes(contingency: str | None, known: dict[Topology, Node]) -> list[Node]:
            own = tree.topology_of(time, plan, contingency)
            if (time, contingency) in self.switching:
                return list(known.values())
            if {(time, None), (time, contingency)} & (self.moving | self.switching):
                return [known.setdefault(own, Node(own))]
            score = scores.by_perimeter[contingency]
            assert score is not None
            return [Node(own, score.margin, score.mnec_cost)]

        own_root = tree.places_of(time, plan)[0].root
        if self.rerooted and (time, None) in self.moving:
            new = tree.root(time, self.rerooted(own_root.topology))
            offered = [new] if new else []
        else:
            offered = nodes(None, tree.roots[time])
        roots = []
        for root in offered:
            after = (own_root if root.topology == own_root.topology else root).after
            later = {c: {n.topology: n for n in nodes(c, known)} for c, known in after.items()}
            roots.append(replace(root, after=later))
        return roots


def neighbourhoods(
    tree: TopologyTree,
    best_plans: Callable[[], Sequence[Plan]],
    is_small: Callable[[range], bool],
    effort: GoalEffort,
) -> Iterator[Neighbourhood]:
    """Yield all set-points first, and then a few times after another.

    A MILP that chooses the preventive topology has a copy of all later flows for each. Unless
    it is small, it is quicker to try some topologies one by one.
    """
    outlines, every_time = tree.outlines, range(len(tree.outlines))

    def perimeters(times: range) -> Perimeters:
        return frozenset((time, each) for time in times for each in outlines[time].topologies)

    # New preventive set-points bring the flows of every contingency into one MILP.
    may_move_first = len(outlines[0].topologies) <= effort.joint
    if may_move_first and any(outline.has_range_actions for outline in outlines):
        yield Neighbourhood(perimeters(every_time))
    for first in every_time[
        : max(1, len(outlines) - effort.window + effort.stride) : effort.stride
    ]:
        window = perimeters(times := every_time[first : first + effort.window])
        switching = frozenset((time, c) for time, c in window if outlines[time].topologies[c] != 1)
        if is_small(times):
            yield Neighbourhood(window, switching)
            continue
        if may_move_first and times != every_time:
            yield Neighbourhood(window)
        contingencies = [each for each in outlines[first].topologies if each]
        for start in range(0, len(contingencies), _CONTINGENCIES):
            some = contingencies[start : start + _CONTINGENCIES]
            if later := frozenset(each for each in window if each[1] in some):
                yield Neighbourhood(later, later & switching)
        if may_move_first and any(contingency is None for _, contingency in switching):
            count = effort.tries // len(outlines[first].topologies)
            changes = islice(_other_topologies(tree, times, best_plans()), count)
            yield from (Neighbourhood(window, rerooted=each) for each in changes)


def _other_topologies(
    tree: TopologyTree, times: range, plans: Sequence[Plan]
) -> Iterator[Callable[[Topology], Topology]]:
    """Yield ways to change the topology of these times: without an action, or one for them all."""
    own = [tree.topology_of(time, plans[time], None) for time in times]
    for move in sorted(frozenset().union(*own), key=str):
        yield partial(_without, move)
    known = (topology for time in times for topology in tree.roots[time])
    for topology in dict.fromkeys([*own, *sorted(known, key=len)]):
        if not all(
            topology == each or (topology < each and len(each - topology) == 1) for each in own
        ):
            yield partial(_instead, topology)


def _without(move: Move, topology: Topology) -> Topology:
    return topology - {move}


def _instead(new: Topology, _: Topology) -> Topology:
    return new
