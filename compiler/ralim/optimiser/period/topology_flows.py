"""What the search by goals asks of one time: its topologies, their flows, and a plan's scores.

A perimeter goes by its contingency here, and the preventive one by None. The answers are plain
data, since workers send them.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ralim.data.case import Action, Pair, State
from ralim.data.milp import Floats, Ints
from ralim.data.plan import Move, Plan
from ralim.optimiser.grid.model import Linearisation
from ralim.optimiser.grid.switchings import NO_ACTION, toggled_sets
from ralim.optimiser.grid.thresholds import Thresholds
from ralim.optimiser.grid.zonal_ptdfs import Zonal
from ralim.optimiser.model.context import Context
from ralim.optimiser.problem.counted_margins import SAFE_SUM, relative
from ralim.optimiser.problem.objective import Score
from ralim.optimiser.problem.perimeter import Perimeter
from ralim.optimiser.runtime.scheduler import FlowRequest, Task, in_turns
from ralim.optimiser.search.bounds import is_exactly_linear
from ralim.optimiser.topologies.boxes import BOUND, ESTIMATE, Decisions
from ralim.optimiser.topologies.enumeration import Enumeration
from ralim.optimiser.topologies.legal_topologies import Topologies, stacked
from ralim.optimiser.topologies.propagation import distinct_lines
from ralim.optimiser.topologies.rating import Rater

#: The network actions that the search chose for one perimeter.
Topology = frozenset[Move]

# A state sends this many of its tightest rows at once. Others follow if a plan exceeds them.
_MOST_ROWS = 400
# Near a plan, this many topologies of each size are kept, and this many steps are taken further.
_BEST_OF_A_SIZE, _FURTHER = 2, 4


class Outline(NamedTuple):
    """What a time has to decide, and how well flow rows describe it."""

    #: By perimeter, the number of its topologies. None if they are too many to list.
    topologies: Mapping[str | None, int | None]
    has_range_actions: bool
    has_continuous_actions: bool
    is_linear: bool
    #: Whether the flow rows and the ratings hold for every plan, so that they can prove a bound.
    is_exact: bool
    #: Whether the plan decides what the automatons do.
    has_varying_automatons: bool
    is_large: bool
    has_relative_margins: bool


class Rating(NamedTuple):
    """What is known of a topology before its flows are worked out."""

    topology: Topology
    #: No plan with it has a higher worst margin in the perimeter, or a lower MNEC cost there.
    margin: float = math.inf
    mnec_cost: float = 0.0


class FlowRows(NamedTuple):
    """One state's rows `lines @ set-points + worst margin <= limit`.

    For a soft limit, `- shortfall` takes the place of the worst margin.
    """

    state: State
    elements: tuple[str, ...]
    lines: Floats
    limit: Floats
    #: The number of the shortfall, or -1 for an optimised CNEC.
    mnec: Ints
    #: What one MW or A of the shortfall costs.
    cost: Floats
    #: What a positive margin is divided by: its PTDF sum if it is relative, and else 1.
    divisor: Floats


class Flows(NamedTuple):
    """A perimeter in one topology. It has no rows if no set-point can change its score."""

    score: Score
    rows: list[FlowRows]


class Scores(NamedTuple):
    """A plan with its automatons, and each perimeter's score. None where the plan is not legal."""

    plan: Plan
    by_perimeter: Mapping[str | None, Score | None]
    #: The plan's moves that no overload makes available, and those that its topology rules out.
    untriggered: frozenset[Move]
    stuck: frozenset[Move]


class TopologyFlows:
    def __init__(self, context: Context) -> None:
        """The context's objective is the margin, and it excuses no CNEC."""
        self._context, self._availability = context, context.availability
        self._enumeration = Enumeration(context)
        later = {c: context.perimeters.after(c) for c in context.perimeters.later_states}
        self._perimeters: dict[str | None, Perimeter] = {None: context.perimeters.preventive_with()}
        self._perimeters.update(later.items())

    def outline(self, most: int) -> Task[Outline]:
        context = self._context
        yield self._flows_of(context.problem.applied, self._perimeters[None])
        listed = {contingency: self._listed(contingency, most) for contingency in self._perimeters}
        return Outline(
            {contingency: its and len(its.sets) for contingency, its in listed.items()},
            bool(self._range_actions),
            any(not action.taps for action in self._range_actions),
            self._is_linear,
            self._is_exact,
            any(map(context.automatons.depend_on_flows, context.perimeters.later_states)),
            context.grid.is_large,
            context.problem.parameters.is_relative,
        )

    def every(
        self, wanted: Mapping[str | None, Sequence[Topology]], most: int
    ) -> Task[dict[str | None, list[list[Rating]]]]:
        """Return the legal topologies of perimeters, after each of some preventive topologies."""
        ratings = {}
        for contingency, earlier in wanted.items():
            listed = self._listed(contingency, most)
            assert listed is not None
            ratings[contingency] = yield from self._rated(contingency, earlier, listed)
        return ratings

    def near(
        self, plan: Plan, contingencies: Sequence[str | None]
    ) -> Task[dict[str | None, list[Topology]]]:
        """Return the most promising topologies a step or two from the plan's, or from none."""
        found = {}
        for contingency in contingencies:
            perimeter = self._perimeters[contingency]
            around = self._context.within(plan, perimeter)
            yield self._flows_of(around, perimeter)
            found[contingency] = self._near(perimeter, around)
        return found

    def flows(self, places: Sequence[tuple[str | None, Plan]]) -> Task[list[Flows | None]]:
        """Return each perimeter's flows around its plan, or None if it cannot be so switched."""
        return (yield from in_turns(self._flows(self._perimeters[c], plan) for c, plan in places))

    def scores(self, plan: Plan) -> Task[Scores]:
        context, perimeters = self._context, self._perimeters
        tasks = (context.settle_and_rate(context.within(plan, p), p) for p in perimeters.values())
        rated = dict(zip(perimeters, (yield from in_turns(tasks)), strict=True))
        untriggered, stuck = set[Move](), set[Move]()
        for perimeter in (perimeters[c] for c, each in rated.items() if each is None):
            if settled := (yield from context.settle(context.within(plan, perimeter), perimeter)):
                states = list(dict.fromkeys([context.case.preventive, *perimeter.optimised]))
                idle = self._availability.untriggered(context.grid.timeline(settled), states)
                movable = self._availability.movable(settled, states)
                for move in filter(context.problem.is_chosen, settled):
                    if (pair := Pair(move.action, move.state)) in idle:
                        untriggered.add(move)
                    elif not (pair in movable or context.problem.is_switching(move)):
                        stuck.add(move)
        moves = dict.fromkeys(move for each in rated.values() if each for move in each.plan)
        scores = {contingency: each and each.score for contingency, each in rated.items()}
        return Scores(Plan(list(moves)), scores, frozenset(untriggered), frozenset(stuck))

    @cached_property
    def _range_actions(self) -> list[Action]:
        availability = self._availability
        by_id = {
            a.id: a for state in availability.states for a in availability.range_actions(state)
        }
        return list(by_id.values())

    @cached_property
    def _ranges(self) -> dict[str, tuple[float, float]]:
        """By element, the lowest and the highest set-point that any of its actions can give it."""
        ends: dict[str, list[float]] = {}
        for action in self._range_actions:
            own = (action.minimum, action.maximum, action.initial)
            ends.setdefault(action.element, []).extend(end or 0.0 for end in own)
        return {element: (min(its), max(its)) for element, its in ends.items()}

    @cached_property
    def _is_linear(self) -> bool:
        perimeters = self._context.perimeters
        return self._context.is_linear(perimeters.preventive_with(perimeters.later_states))

    @cached_property
    def _is_exact(self) -> bool:
        context, availability = self._context, self._availability
        if not self._range_actions:
            return True
        elements = {action.element for action in self._range_actions}
        switchings = (
            a for state in availability.states for a in availability.network_actions(state)
        )
        if availability.splits_groups or any(not elements.isdisjoint(a.sets) for a in switchings):
            return False
        # For any action but a PST, the test costs load flows at both ends of its range.
        is_affordable = context.effort.is_thorough or all(a.taps for a in self._range_actions)
        is_linear = self._is_linear and context.grid.has_constant_sensitivities
        return is_linear and is_affordable and is_exactly_linear(context)

    def _listed(self, contingency: str | None, most: int) -> Topologies | None:
        perimeter = self._perimeters[contingency]
        if not any(map(self._availability.network_actions, perimeter.optimised)):
            return Topologies([], np.zeros((1, 0), dtype=np.intp))
        listed = self._enumeration.of(perimeter, contingency)
        return listed if listed and len(listed.sets) <= most else None

    def _rated(
        self, contingency: str | None, earlier: Sequence[Topology], listed: Topologies
    ) -> Task[list[list[Rating]]]:
        context, perimeter = self._context, self._perimeters[contingency]
        own = [_topology(listed.pairs, numbers) for numbers in listed.sets.tolist()]
        has_automatons = contingency is not None and context.automatons.states_of(contingency)
        if has_automatons or len(earlier) * len(own) < 2:
            return [list(map(Rating, own)) for _ in earlier]
        before = sorted({Pair(m.action, m.state) for each in earlier for m in each}, key=self._turn)
        number = {pair: place for place, pair in enumerate(before)}
        heads = stacked(
            np.array([sorted(number[Pair(m.action, m.state)] for m in each)], dtype=np.intp)
            for each in earlier
        )
        tails = np.where(listed.sets == NO_ACTION, NO_ACTION, listed.sets + len(before))
        sets = np.hstack([np.repeat(heads, len(own), axis=0), np.tile(tails, (len(earlier), 1))])
        states = dict.fromkeys([context.case.preventive, *perimeter.optimised])
        ranges = [Pair(a.id, s) for s in states for a in self._availability.range_actions(s)]
        yield self._flows_of(context.problem.applied, perimeter)
        decisions = Decisions(before + listed.pairs, ranges)
        rater = Rater(context, perimeter, context.problem.applied, decisions)
        boxes, places = rater.rate(rater.boxes(sets), -np.inf)
        ratings: list[list[Rating]] = [[] for _ in earlier]
        for place, margin, loss in zip(
            places.tolist(),
            boxes.margin[:, BOUND].tolist(),
            boxes.loss[:, BOUND].tolist(),
            strict=True,
        ):
            head, tail = divmod(place, len(own))
            ratings[head].append(Rating(own[tail], *((margin, loss) if self._is_exact else ())))
        return ratings

    def _turn(self, pair: Pair) -> tuple[int, int]:
        return self._context.grid.effects.order[pair.action]

    def _near(self, perimeter: Perimeter, around: Plan) -> list[Topology]:
        """The topologies are rated with the plan's set-points held."""
        if not (pairs := self._enumeration.legal.offered(perimeter.optimised)):
            return []
        rater = Rater(self._context, perimeter, around, Decisions(pairs, []))
        taken = np.flatnonzero([Move(*pair) in around.moves for pair in pairs])
        singles = np.arange(len(pairs))[:, None]

        def best_first(sets: Ints) -> Ints:
            boxes, _ = rater.rate(rater.boxes(sets[np.sort(distinct_lines(sets)[0])]), -np.inf)
            value = rater.value(boxes.margin, boxes.loss)[:, ESTIMATE]
            return boxes.sets[np.argsort(-value.round(5), kind="stable")]

        starts = [taken, taken[:0], *(np.delete(taken, n) for n in range(len(taken)))]
        rated = best_first(stacked(toggled_sets(singles, start) for start in starts))
        starts += (each[each != NO_ACTION] for each in rated[:_FURTHER])
        by_size: dict[int, list[Topology]] = {}
        for numbers in best_first(stacked(toggled_sets(singles, each) for each in starts)).tolist():
            alike = by_size.setdefault(len(topology := _topology(pairs, numbers)), [])
            alike += [topology] * (len(alike) < _BEST_OF_A_SIZE)
        return [topology for alike in by_size.values() for topology in alike]

    def _flows_of(
        self, plan: Plan, perimeter: Perimeter, is_linearised: bool = False
    ) -> FlowRequest:
        situations = self._context.problem.situations(plan, perimeter.monitored)
        return FlowRequest(self._context.grid, situations, is_linearised)

    def _flows(self, perimeter: Perimeter, plan: Plan) -> Task[Flows | None]:
        context, grid = self._context, self._context.grid
        around = yield from context.settle(context.within(plan, perimeter), perimeter)
        if around is None:
            return None
        movers = self._movers(around, perimeter)
        yield (request := self._flows_of(around, perimeter, bool(movers)))
        score = context.problem.score(around, context.objective, perimeter.monitored)
        if not movers:
            return Flows(score, [])
        states = [state for state in perimeter.monitored if state in grid.thresholds]
        rows = []
        situations = request.situations
        found = grid.linearise(situations), grid.zonal(situations)
        for state, situation, linear, zonal in zip(states, situations, *found, strict=True):
            history = context.case.history(state)
            free = list(dict.fromkeys(element for element, its in movers if its in history))
            if linear is not None and zonal is not None:
                rows.append(self._rows(state, linear, zonal, grid.setpoints(situation), free))
        return Flows(score, rows)

    def _movers(self, plan: Plan, perimeter: Perimeter) -> list[tuple[str, State]]:
        """Return the elements that can move in each state, save those that a switching sets: the
        rules' rows do not know where that leaves them."""
        context = self._context
        states = list(dict.fromkeys([context.case.preventive, *perimeter.optimised]))
        actions, switchings = context.case.actions_by_id, filter(context.problem.is_switching, plan)
        set_elements = {element for move in switchings for element in actions[move.action].sets}
        pairs = sorted(self._availability.movable(plan, states), key=str)
        return [
            (actions[id].element, s) for id, s in pairs if actions[id].element not in set_elements
        ]

    def _rows(
        self,
        state: State,
        linear: Linearisation,
        zonal: Zonal,
        setpoints: Floats,
        free: Sequence[str],
    ) -> FlowRows:
        """Return the rows that can bind within the ranges, the tightest first."""
        context, thresholds = self._context, self._context.grid.thresholds[state]
        columns = [context.grid.elements[element] for element in free]
        at, sensitivities = setpoints[columns], linear.sensitivities[:, columns]
        low, high = np.array([self._ranges[element] for element in free]).reshape(-1, 2).T
        reach = np.maximum(abs(high - at), abs(at - low))
        flows, swing = linear.flows(setpoints), abs(sensitivities) @ reach

        def part(rows: Thresholds, room: Floats, *rest: Floats | Ints | float) -> list[Floats]:
            lines = rows.direction[:, None] * sensitivities[rows.point]
            return [lines, *np.broadcast_arrays(room + lines @ at, *rest)]

        margins = thresholds.row_margins(flows)
        least, now, most = (
            relative(thresholds, margins + sign * swing[thresholds.point], zonal)
            for sign in (-1, 0, 1)
        )
        kept = np.flatnonzero(
            thresholds.optimized & (least <= most[thresholds.optimized].min(initial=np.inf))
        )
        kept = kept[np.argsort(now[kept], kind="stable")[:_MOST_ROWS]]
        rows = thresholds.only(kept)
        divisor = 1.0 if zonal.sums is None else np.maximum(zonal.sums[rows.point], SAFE_SUM)
        parts = [part(rows, margins[kept], -1, 0.0, divisor)]
        for limits in context.problem.soft_limits.get(state, ()):
            room = limits.thresholds.row_margins(limits.limited(flows, zonal))
            rows = limits.thresholds.only(can_exceed := room < swing[limits.thresholds.point])
            shortfalls = 2 * rows.cnec + limits.is_on_loop_flows
            parts.append(part(rows, room[can_exceed], shortfalls, limits.cost, 1.0))
        lines, limit, mnec, cost, divisors = map(np.concatenate, zip(*parts, strict=True))
        return FlowRows(state, tuple(free), lines, limit, mnec, cost, divisors)


def _topology(pairs: Sequence[Pair], numbers: Sequence[int]) -> Topology:
    return frozenset(Move(*pairs[number]) for number in numbers if number != NO_ACTION)
