"""All that the search by goals has learnt of the flows: for each time, a tree of topologies.

The roots are the preventive topologies. Under a root, each contingency may have its own. A node
starts with a rating, which is optimistic, and gets its flow rows once a plan is drawn to it.
A contingency that has no nodes under a root is taken to be harmless there.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

import numpy as np

from ralim.data.case import State
from ralim.data.milp import Flags
from ralim.data.plan import Move, Plan
from ralim.optimiser.goals.effort import GoalEffort
from ralim.optimiser.goals.ground import Ground
from ralim.optimiser.period.topology_flows import (
    FlowRows,
    Flows,
    Outline,
    Rating,
    Topology,
    TopologyFlows,
)

# A node starts with this many of each state's tightest rows in the MILP.
_FIRST_ROWS = 4
# Where flows are not linear, new rows replace the old. After so many visits they are added to the
# old, so that the search cannot go round in circles.
_FRESH_VISITS = 4


class Block(NamedTuple):
    rows: FlowRows
    #: The rows that are in the MILP. Others join when a solution exceeds them.
    needed: Flags


@dataclass(eq=False)
class Node:
    topology: Topology
    #: No plan here has a higher worst margin, or a lower MNEC cost. -inf if none is legal.
    margin: float = math.inf
    mnec_cost: float = 0.0
    blocks: list[Block] = field(default_factory=list)
    visits: int = 0
    #: For a root: by contingency, the nodes under it.
    after: dict[str, dict[Topology, Node]] = field(default_factory=dict)


#: By time, the roots that a MILP may choose from. A time with None has no flows in it.
Roots = Sequence[Collection[Node] | None]


class Place(NamedTuple):
    """A node, with its time, its perimeter and its root."""

    time: int
    contingency: str | None
    root: Node
    node: Node


class TopologyTree:
    def __init__(
        self,
        ground: Ground,
        outlines: Sequence[Outline],
        failing: Sequence[frozenset[State]],
        most: int,
    ) -> None:
        """`failing` has each time's states whose load flow fails in the first plan. They are left
        out, and no other state may fail. `most` topologies of a perimeter are listed."""
        self._ask, self.outlines, self._is_switching = ground.ask, outlines, ground.is_switching
        self._failing, self._most = failing, most
        self.roots: list[dict[Topology, Node]] = [{} for _ in outlines]
        #: Counts what has been learnt, so that a caller can tell whether it has grown.
        self.version = 0
        #: By time, the plan around which flows were last worked out.
        self._arounds: dict[int, frozenset[Move]] = {}

    @property
    def is_listed(self) -> bool:
        """Whether every topology is in the tree, or will be as it grows."""
        return all(None not in outline.topologies.values() for outline in self.outlines)

    @property
    def forest(self) -> Roots:
        return [roots.values() for roots in self.roots]

    def start(self, plans: Sequence[Plan], effort: GoalEffort) -> bool:
        """Add the roots, and as much under them as is cheap. Tell whether no stop came between."""
        listed = [t for t, its in enumerate(self.outlines) if its.topologies[None] is not None]
        none: list[Topology] = [frozenset()]
        calls = {
            t: partial(TopologyFlows.every, wanted={None: none}, most=self._most) for t in listed
        }
        answers = self._ask("listing the topologies", calls)
        for time, ratings in answers.items():
            self.roots[time] = _nodes(ratings[None][0])
        if len(answers) < len(listed):
            return False
        self.include(plans)
        later = sum(
            len(roots) * (count or math.inf)
            for roots, outline in zip(self.roots, self.outlines, strict=True)
            for contingency, count in outline.topologies.items()
            if contingency
        )
        if later <= effort.rated_at_once:
            self.expand({t: list(roots.values()) for t, roots in enumerate(self.roots)}, plans)
        unknown = [place for place in self.places(-math.inf) if self._needs_visit(place)]
        if len(unknown) <= effort.linearised_at_once:
            self.visit(unknown, plans)
        return True

    def include(
        self, plans: Sequence[Plan], near: Mapping[int, Sequence[str | None]] | None = None
    ) -> None:
        """Give the plans' topologies their flow rows. Where topologies cannot be listed, add those
        with one action less, those of the other times and, in the perimeters `near`, some more."""
        calls = {
            t: partial(TopologyFlows.near, plan=plans[t], contingencies=unlisted)
            for t, its in (near or {}).items()
            if (unlisted := [c for c in its if self.outlines[t].topologies[c] is None])
        }
        nearby = self._ask("topologies near the plan", calls)
        own = [self.topology_of(time, plan, None) for time, plan in enumerate(plans)]
        new: list[Place] = []
        for time, outline in enumerate(self.outlines):
            roots = self.roots[time]
            if outline.topologies[None] is None:
                others = [*own[max(0, time - 1) : time + 2], *nearby.get(time, {}).get(None, ())]
                offered = (
                    each for each in others if all(self._is_switching(time, m) for m in each)
                )
                for topology in (*_with_fewer(own[time]), *offered):
                    root = roots.setdefault(topology, Node(topology))
                    new.append(Place(time, None, root, root))
            roots.setdefault(own[time], Node(own[time]))
        self.expand({time: [self.roots[time][each]] for time, each in enumerate(own)}, plans)
        for time, plan in enumerate(plans):
            root = self.roots[time][own[time]]
            for contingency, nodes in root.after.items():
                if self.outlines[time].topologies[contingency] is None:
                    fewer = _with_fewer(self.topology_of(time, plan, contingency))
                    for topology in (*fewer, *nearby.get(time, {}).get(contingency, ())):
                        new.append(
                            Place(
                                time, contingency, root, nodes.setdefault(topology, Node(topology))
                            )
                        )
            own_places = self.places_of(time, plan)
            if not self.outlines[time].is_linear and self._arounds.get(time) != frozenset(plan):
                for place in (each for each in own_places if each.node.blocks):
                    place.node.visits = 0
            new += own_places
        self.visit([place for place in dict.fromkeys(new) if not place.node.visits], plans)

    def expand(self, roots: Mapping[int, Sequence[Node]], plans: Sequence[Plan]) -> None:
        """Give these roots the nodes of every contingency.

        One whose topologies cannot be listed gets none but the plan's, and the one with no action.
        """
        wanted: dict[int, dict[str | None, list[Node]]] = {}
        for time, its in roots.items():
            for contingency, count in self.outlines[time].topologies.items():
                due = [root for root in its if contingency and contingency not in root.after]
                if due and count is not None:
                    wanted.setdefault(time, {})[contingency] = due
                for root in due if count is None and contingency else ():
                    own = self.topology_of(time, plans[time], contingency)
                    root.after[str(contingency)] = _nodes(map(Rating, (frozenset(), own)))
                    self.version += 1
        calls = {
            time: partial(
                TopologyFlows.every,
                wanted={c: [root.topology for root in due] for c, due in its.items()},
                most=self._most,
            )
            for time, its in wanted.items()
        }
        for time, ratings in self._ask("rating the topologies", calls).items():
            for contingency, due in wanted[time].items():
                for root, its_ratings in zip(due, ratings[contingency], strict=True):
                    root.after[str(contingency)] = _nodes(its_ratings)
                    self.version += 1

    def visit(self, places: Sequence[Place], plans: Sequence[Plan]) -> None:
        """Work out the nodes' flows, linear around the set-points of their time's plan."""
        due: dict[int, list[Place]] = {}
        for place in places:
            due.setdefault(place.time, []).append(place)
        calls = {}
        for time, its in due.items():
            self._arounds[time] = frozenset(plans[time])
            others = [move for move in plans[time] if not self._is_switching(time, move)]
            arounds = [
                (c, Plan([*sorted(root.topology | node.topology, key=str), *others]))
                for _, c, root, node in its
            ]
            calls[time] = partial(TopologyFlows.flows, places=arounds)
        for time, answers in self._ask("flows of the topologies", calls).items():
            for place, flows in zip(due[time], answers, strict=True):
                self._learn(time, place.node, flows)

    def places(self, least_margin: float) -> Iterator[Place]:
        """Yield the nodes in which a plan may have this margin."""
        for time, roots in enumerate(self.roots):
            for root in promising(roots.values(), least_margin):
                yield from self.places_under(time, root, least_margin)

    def places_under(self, time: int, root: Node, least_margin: float) -> Iterator[Place]:
        """`root` may be a copy that has only some of the nodes under the tree's own."""
        own = self.roots[time][root.topology]
        yield Place(time, None, own, own)
        for contingency, nodes in root.after.items():
            for node in promising(nodes.values(), least_margin):
                yield Place(time, contingency, own, node)

    def root(self, time: int, topology: Topology) -> Node | None:
        """Return a root, which is added if need be. None if the time cannot have this topology."""
        is_offered = all(self._is_switching(time, move) for move in topology)
        if is_offered and self.outlines[time].topologies[None] is None:
            self.roots[time].setdefault(topology, Node(topology))
        return self.roots[time].get(topology)

    def places_of(self, time: int, plan: Plan) -> list[Place]:
        """Return the nodes that a plan is in. One that its rating has ruled out is made anew."""
        own = self.topology_of(time, plan, None)
        root = self.roots[time].setdefault(own, Node(own))
        places = [Place(time, None, root, root)]
        for contingency, nodes in root.after.items():
            own = self.topology_of(time, plan, contingency)
            places.append(Place(time, contingency, root, nodes.setdefault(own, Node(own))))
        return places

    def topology_of(self, time: int, plan: Plan, contingency: str | None) -> Topology:
        own = (move for move in plan if move.state.contingency == contingency)
        return frozenset(move for move in own if self._is_switching(time, move))

    def unknown(self, least_margin: float) -> list[Place]:
        """Return the promising nodes whose rating a visit could lower."""
        return list(filter(self._needs_visit, self.places(least_margin)))

    def _needs_visit(self, place: Place) -> bool:
        """With no range action, a finite rating is the margin itself."""
        is_rated = (
            math.isfinite(place.node.margin) and not self.outlines[place.time].has_range_actions
        )
        return not (place.node.visits or is_rated)

    def _learn(self, time: int, node: Node, flows: Flows | None) -> None:
        self.version, node.visits = self.version + 1, node.visits + 1
        if flows is None or not self._failing[time].issuperset(flows.score.failed):
            # With other set-points the load flows may converge, and rows from there stay valid.
            node.margin = node.margin if node.blocks else -math.inf
        elif not flows.rows:
            node.margin, node.mnec_cost = flows.score.margin, flows.score.mnec_cost
        else:
            is_replaced = not self.outlines[time].is_linear and node.visits <= _FRESH_VISITS
            new = [Block(rows, np.arange(len(rows.limit)) < _FIRST_ROWS) for rows in flows.rows]
            node.blocks = new if is_replaced else [*node.blocks, *new]


def promising(nodes: Iterable[Node], least_margin: float) -> list[Node]:
    """Return the nodes that may have this margin, as may some node of each contingency after."""
    return [
        node
        for node in nodes
        if node.margin >= least_margin
        and node.margin > -math.inf
        and all(promising(later.values(), least_margin) for later in node.after.values())
    ]


def _nodes(ratings: Iterable[Rating]) -> dict[Topology, Node]:
    return {rating.topology: Node(*rating) for rating in ratings}


def _with_fewer(topology: Topology) -> list[Topology]:
    return [topology, frozenset(), *(topology - {move} for move in sorted(topology, key=str))]
