"""Rating a batch of boxes in a perimeter, with no MILP and no load flow.

Each CNEC is given the set-points of the box that suit it best, and each range action its
shortest move. So a rating is an upper bound, and it is the plan's exact value once the box is a
point. Where the DC model is not exact, a state gives an estimate and no bound.
"""

from __future__ import annotations

from functools import cache, cached_property

import numpy as np

from ralim.data.case import State
from ralim.data.milp import Flags, Floats, Ints
from ralim.data.plan import Move, Plan
from ralim.optimiser.grid.switchings import NO_ACTION
from ralim.optimiser.model.context import Context
from ralim.optimiser.problem.counted_margins import counted, relative
from ralim.optimiser.problem.perimeter import Perimeter
from ralim.optimiser.problem.triggers import ZERO_MARGIN
from ralim.optimiser.topologies.box_flows import BoxFlows, Reach
from ralim.optimiser.topologies.box_rules import BoxRules
from ralim.optimiser.topologies.boxes import BOUND, ESTIMATE, Boxes, Decisions, split, spreads

# About this many flows are worked out at a time.
_CHUNK = 400_000


class Rater:
    """The decisions may include states before the perimeter. Those earlier decisions are taken as
    the boxes have them: they are not split here, and their spending is not counted."""

    def __init__(
        self, context: Context, perimeter: Perimeter, around: Plan, decisions: Decisions
    ) -> None:
        """`around` is a settled plan. All of it is fixed but the decisions."""
        self._context, self.perimeter, self.decisions = context, perimeter, decisions
        opened = {*decisions.switchings, *decisions.ranges}
        self.fixed = Plan([move for move in around if (move.action, move.state) not in opened])
        self._around, self._open_states = around, {pair.state for pair in opened}
        self.rules = BoxRules(context, perimeter, self.fixed, decisions)
        #: False where set-points can change what is taken as fixed: automatons, or aligned groups.
        self.knows_rules = not (
            context.moves_automatons(perimeter) or context.availability.splits_groups
        )
        self._flows = cache(self._flows_in)
        #: The pairs of a box and a state that have been rated.
        self.work = 0
        #: The highest bound of any box that a cutoff has dropped.
        self.dropped = -np.inf

    def boxes(self, sets: Ints) -> Boxes:
        """Return a box for each set, with the whole of every range."""
        count, axes, context = len(sets), self.rules.axes, self._context
        low = np.tile(np.array([axis.lows[0] for axis in axes]), (count, 1))
        high = np.tile(np.array([axis.highs[-1] for axis in axes]), (count, 1))
        zeros, margin = np.zeros(count, dtype=np.intp), np.full((count, 2), np.inf)
        loss = np.full((count, 2), float(context.problem.spending(self.fixed, context.objective)))
        return Boxes(sets, np.arange(count), zeros, low, high, zeros, margin, loss)

    def rate(self, boxes: Boxes, cutoff: float) -> tuple[Boxes, Ints]:
        """Add the perimeter's margins and losses to those that the boxes bring. Return the boxes
        that may be legal and are above the cutoff, and their places in the batch."""
        places = np.arange(len(boxes))
        if self.knows_rules:
            places = places[self.rules.may_hold(boxes)]
        rated, kept = [boxes[:0]], [places[:0]]
        for first in range(0, len(places), self._chunk):
            if self._context.control.should_stop():
                self.dropped = np.inf  # nothing is known of the boxes that are left
                break
            chunk = places[first : first + self._chunk]
            own = boxes[chunk]
            own.loss[:] += self.rules.least_spending(own)[:, None]
            is_kept = self._are_available(own)
            for states in self._states:
                is_kept = self._above(own, is_kept, cutoff)
                if not is_kept.all():
                    own, chunk = own[is_kept], chunk[is_kept]
                is_kept = self._add_states(own, states) if len(own) else np.zeros(0, dtype=bool)
            is_kept = self._above(own, is_kept, cutoff)
            rated.append(own[is_kept])
            kept.append(chunk[is_kept])
        return Boxes.joined(rated), np.concatenate(kept)

    def add_flows(self, boxes: Boxes) -> Flags:
        """Add the perimeter's margins and the cost of its soft limits to the boxes, whatever the
        rules say. Tell which boxes keep to the rule on islands."""
        are_legal = np.ones(len(boxes), dtype=bool)
        for run in (slice(n, n + self._chunk) for n in range(0, len(boxes), self._chunk)):
            for states in self._states:
                are_legal[run] &= self._add_states(boxes[run], states)
        return are_legal

    def value(self, margin: Floats, loss: Floats) -> Floats:
        """Return `Objective.margin_value` less the loss, but infinite where no CNEC limits it."""
        objective = self._context.objective
        if objective.maximises_margin:
            return margin - loss
        enough = min(objective.threshold, self.perimeter.target)
        value = objective.weight * np.minimum(0.0, margin - enough) - loss
        if objective.must_be_secure:
            return np.where(margin >= enough - ZERO_MARGIN, value, -np.inf)
        return value

    def can_split(self, boxes: Boxes) -> Flags:
        return np.asarray(spreads(boxes, self.rules.axes, self._weights).any(axis=1))

    def split(self, boxes: Boxes) -> tuple[Boxes, Ints]:
        """Return the pieces, which are yet to be rated, and the box that each came from."""
        return split(boxes, self.rules.axes, self._weights)

    def length(self, boxes: Boxes) -> Floats:
        """Return how many actions each box has to use, and a little for how far they move."""
        moves = self.rules.must_move(boxes)
        starts = np.array([axis.start for axis in self.rules.axes])
        distance = np.tanh(abs(boxes.low - starts) / 100) * moves
        return np.asarray(
            (boxes.sets != NO_ACTION).sum(axis=1) + (moves + distance).sum(axis=1) / 4
        )

    def plan(self, box: Boxes) -> Plan:
        """Return one box's network actions, and its set-points if it is a point."""
        switchings, ranges = self.decisions
        moves = [Move(*switchings[number]) for number in box.sets[0] if number != NO_ACTION]
        if (box.low == box.high).all():
            for number in np.flatnonzero(self.rules.must_move(box)[0]).tolist():
                action, setpoint = ranges[number].action, float(box.low[0, number])
                tap = self._context.case.actions_by_id[action].nearest_tap(setpoint)
                moves.append(Move(*ranges[number], setpoint, tap))
        return Plan([move for move in moves if move.state in self.perimeter.optimised])

    def flows(self, state: State) -> BoxFlows:
        """States of one contingency between which nothing happens share their flows."""
        return self._flows(self._first_alike(state))

    def _above(self, boxes: Boxes, are_legal: Flags, cutoff: float) -> Flags:
        bounds = np.where(are_legal, self.value(boxes.margin, boxes.loss)[:, BOUND], -np.inf)
        self.dropped = bounds.max(where=bounds <= cutoff, initial=self.dropped)
        return bounds > cutoff

    def _add_states(self, boxes: Boxes, states: list[State]) -> Flags:
        """Add the margins and soft limits of states that share their flows. Tell which boxes
        keep to the rule on islands."""
        problem, reach = self._context.problem, self.flows(states[0]).of(boxes)
        self.work += len(boxes)
        for state in states:
            if state not in problem.grid.thresholds:
                continue
            boxes.margin[:] = np.minimum(boxes.margin, self._worst_margins(boxes, state, reach))
            for limits in problem.soft_limits.get(state, ()):
                limited = reach._replace(flows=limits.limited(reach.flows, reach.zonal))
                margins = limited.margins(limits.thresholds)
                boxes.loss[:, ESTIMATE] += limits.paid(margins)
                boxes.loss[:, BOUND] += limits.paid(margins + reach.error[:, None])
        return ~reach.cuts_off | problem.allows_islands

    def _worst_margins(self, boxes: Boxes, state: State, reach: Reach) -> Floats:
        """Return both columns of each box's highest worst margin, as the objective counts it.

        A CNEC is excused if the most that it can have is above the least that it can have had.
        """
        problem = self._context.problem
        rows, excusable = problem.grid.thresholds[state], problem.excusable.get(state)
        if excusable is None and reach.zonal.sums is None:
            worst = reach.worst_margin(rows)
            return np.column_stack([worst, worst + reach.error])
        earlier = self._before_curative(boxes, state, reach) if excusable else reach
        highest = reach.margins(rows)

        def least_counted(error: Floats | float, earlier_error: Floats | float) -> Floats:
            now, before = relative(rows, highest + error, reach.zonal), None
            if excusable:
                before = relative(rows, earlier.margins(rows, -1.0) - earlier_error, earlier.zonal)
            return np.asarray(counted(rows, now, excusable, before).min(axis=1))

        estimate = bound = least_counted(0.0, 0.0)
        if np.isfinite(reach.error).any() and (reach.error + earlier.error).any():
            bound = least_counted(reach.error[:, None], earlier.error[:, None])
        return np.column_stack([estimate, np.where(np.isinf(reach.error), np.inf, bound)])

    def _before_curative(self, boxes: Boxes, state: State, reach: Reach) -> Reach:
        case = self._context.case
        last = [s for s in case.history(state) if case.instant_kinds[s.instant] != "curative"][-1]
        # With no instant between the two, the DC model has no such flows, and all may be excused.
        if last.contingency is None or self._first_alike(last) == self._first_alike(state):
            return reach
        return self.flows(last).of(boxes)

    def _are_available(self, boxes: Boxes) -> Flags:
        """Tell which boxes can have the overloads that their actions' usage rules ask for."""
        context, (switchings, ranges) = self._context, self.decisions
        are_available, reaches = np.ones(len(boxes), dtype=bool), dict[State, Reach]()
        for state in self.perimeter.optimised:
            for pair in context.availability.conditional(state):
                if pair in switchings:
                    is_used = (boxes.sets == switchings.index(pair)).any(axis=1)
                elif pair in ranges:
                    is_used = self.rules.must_move(boxes)[:, ranges.index(pair)]
                else:
                    continue
                is_met = np.zeros(len(boxes), dtype=bool)
                for home, rows in context.availability.triggers.watched(pair):
                    earlier = [s.instant for s in context.case.history(state)[:-1]]
                    at = [s for s in context.case.history(home) if s.instant in earlier][-1]
                    # The DC model is asked only about states of this perimeter's own history.
                    if at.contingency != home.contingency or at not in context.case.history(state):
                        is_met[:] = True
                        continue
                    if at not in reaches:
                        reaches[at] = self.flows(at).of(boxes)
                    lowest = reaches[at].margins(context.grid.thresholds[home], -1.0)[:, rows]
                    is_met |= lowest.min(axis=1) - reaches[at].error <= ZERO_MARGIN
                are_available &= is_met | ~is_used
        return are_available

    @cached_property
    def _states(self) -> list[list[State]]:
        """The states that are rated, grouped by their flows. The tightest come first, so that
        most boxes are dropped early."""
        context, groups = self._context, dict[State, list[State]]()
        for state in self.perimeter.monitored:
            if state in context.grid.thresholds or state.contingency is None:
                groups.setdefault(self._first_alike(state), []).append(state)
        return sorted(
            groups.values(),
            key=lambda states: (
                context.problem.score(self._around, context.objective, states).margin
            ),
        )

    @cached_property
    def _weights(self) -> Floats:
        """How much each axis sways the flows; 0 for one that is not split here."""
        ranges = self.decisions.ranges
        # An action that sways nothing is split all the same, since a rule may ask for its use.
        weights = np.full(len(ranges), 1e-6)
        for states in self._states if ranges else ():
            for number, sway in self.flows(states[0]).sways().items():
                weights[number] = max(weights[number], sway)
        return np.where([pair.state in self.perimeter.optimised for pair in ranges], weights, 0.0)

    @cached_property
    def _chunk(self) -> int:
        rows = self._context.grid.monitoring.rows
        points = max(len(rows(contingency)) for contingency in self.perimeter.contingencies)
        causes = 1 + len(self.decisions.ranges) + len(self._context.grid.dc.zones)
        return max(1, _CHUNK // ((20 + points) * causes))

    def _first_alike(self, state: State) -> State:
        acting = self._open_states | {move.state for move in self.fixed}
        history = self._context.case.history(state)
        return next(s for s in reversed(history) if s in acting or s in history[:2])

    def _flows_in(self, state: State) -> BoxFlows:
        return BoxFlows(self._context, self.decisions, state, self.fixed, self._around)
