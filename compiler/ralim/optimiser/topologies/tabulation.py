"""Every preventive setting of a time whose range actions are all PSTs, rated at once.

A *setting* is a topology with a tap for each PST. Its value is the least over the contingencies of
the best that each can do. Flows are worked out once for each topology and taps that a contingency
can end in, and the rules once for all the sets of actions that they cannot tell apart.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from itertools import combinations
from typing import NamedTuple

import numpy as np

from ralim.data.case import Pair
from ralim.data.milp import Flags, Floats, Ints
from ralim.optimiser.grid.switchings import NO_ACTION
from ralim.optimiser.model.context import Context
from ralim.optimiser.problem.objective import TIE, UNLIMITED
from ralim.optimiser.problem.perimeter import Perimeter
from ralim.optimiser.problem.plan_check import are_compatible
from ralim.optimiser.runtime.scheduler import FlowRequest, Task
from ralim.optimiser.topologies.box_rules import may_set_a_range
from ralim.optimiser.topologies.boxes import BOUND, ESTIMATE, Boxes, Decisions
from ralim.optimiser.topologies.legal_topologies import LegalTopologies, Topologies
from ralim.optimiser.topologies.propagation import distinct_lines, members
from ralim.optimiser.topologies.rating import Rater

# For each setting that a time may have, flows may be worked out in this many situations.
_SITUATIONS_PER_SETTING = 8
# One situation takes as long as trying this many of a contingency's choices.
_CHOICES_PER_SITUATION = 200
# More would need gigabytes.
_MOST_CHOICES = 20_000_000
_MOST_BITS = 62


class Settings(NamedTuple):
    """The tables have a row for each topology, and a column for each line of `angles`."""

    topologies: Topologies
    ranges: list[Pair]
    angles: Floats
    #: Where each PST stands before its action, for each line of `angles`.
    before: Floats
    #: No plan with the setting has a higher value. It is -inf where none is legal.
    bound: Floats
    #: Where the DC model is not exact, even before any later action.
    is_rough: Flags
    #: Whether the bounds have all that the contingencies can do, and no more.
    is_tight: bool


class _Choices(NamedTuple):
    """What a contingency can do after some settings. The axes are the preventive topology, the
    contingency's own, and the taps before and after, in the order of those before."""

    rows: Ints
    #: The column of `Settings` that each choice of taps follows.
    columns: Ints
    value: Floats
    loss: Floats

    def raise_to_best(self, best: Floats, values: Floats) -> None:
        columns, firsts = np.unique(self.columns, return_index=True)
        own, place = np.maximum.reduceat(values.max(axis=1), firsts, 1), np.ix_(self.rows, columns)
        best[place] = np.maximum(best[place], own)


def tabulate(
    context: Context, legal: LegalTopologies, most: int, is_linear: Callable[[], bool]
) -> Task[Settings | None]:
    """Return None if there are more than `most` settings. `is_linear` tells whether load flows
    agree with the flows that are taken as linear."""
    early, availability = context.perimeters.preventive_with(), context.availability
    if not all(action.taps for action in availability.range_actions(context.case.preventive)):
        return None
    situations = _SITUATIONS_PER_SETTING * most
    most = min(most, situations // len(early.contingencies))
    topologies = legal.listed(None, most)
    if topologies is None or not len(topologies.sets):
        return None
    applied, ranges = context.problem.applied, _ranges(context, early)
    rater = Rater(context, early, applied, Decisions(topologies.pairs, ranges))
    examples, kind = rater.rules.kinds(topologies.sets)
    points = rater.rules.points(rater.boxes(topologies.sets[examples]), most // len(kind))
    if not points:
        return None
    firsts, column = distinct_lines(points.low)
    taps, is_legal = points[firsts], np.zeros((len(examples), len(firsts)), dtype=bool)
    is_legal[points.topology, column] = True
    before = np.array([axis.before(taps)[0] for axis in rater.rules.axes]).reshape(-1, len(taps)).T
    is_legal, bound = is_legal[kind], np.where(is_legal[kind], UNLIMITED, -np.inf)
    yield FlowRequest(context.grid, context.problem.situations(applied, early.monitored))
    if not (_is_modelled(context) and is_linear()):
        return Settings(topologies, ranges, taps.low, before, bound, is_legal, False)

    value, loss, is_rough = _rated(rater, topologies.sets, taps)
    if not context.objective.counts_changes:
        loss += _on_sets(rater, topologies.sets)[:, None] + _on_moves(rater, taps)
    loss += context.problem.spending(applied, context.objective)
    loss -= context.problem.uncounted(applied, context.objective)
    later, is_tight = [], not (is_rough & is_legal).any()
    situations //= max(1, len(context.perimeters.later_states))
    for contingency in context.perimeters.later_states:
        after = context.perimeters.after(contingency)
        own = legal.listed(contingency, _most_choices(situations) // bound.size)
        if own is None or context.automatons.states_of(contingency) or availability.splits_groups:
            is_tight = False
            continue
        yield FlowRequest(context.grid, context.problem.situations(applied, after.monitored))
        its = _Contingency(context, after, topologies, ranges, own)
        if is_rated := its.rate(taps, situations):
            later.append(its)
        is_tight &= is_rated and its.is_tight
    for its in later:
        value = np.minimum(value, its.best_value(bound.shape))
    bound = np.minimum(bound, _after_losses(value, [its for its in later if its.has_losses]) - loss)
    return Settings(topologies, ranges, taps.low, before, bound, is_rough & is_legal, is_tight)


def _after_losses(value: Floats, later: list[_Contingency]) -> Floats:
    """Return the value of the best worst margin, less what the contingencies lose on the way.

    A contingency may settle for less margin in order to lose less. The result is still a bound if
    each is charged only its share of the margin that it gives up.
    """
    result = np.zeros(value.shape) if later else value
    for its in later:
        best = np.full(value.shape, -np.inf)
        for choices in its.choices():
            enough = value[np.ix_(choices.rows, choices.columns)][:, None]
            choices.raise_to_best(
                best, np.minimum(choices.value, enough) / len(later) - choices.loss
            )
        result += best
    return result


class _Contingency:
    def __init__(
        self,
        context: Context,
        perimeter: Perimeter,
        earlier: Topologies,
        earlier_ranges: list[Pair],
        own: Topologies,
    ) -> None:
        self._context, self._state = context, perimeter.monitored[0]
        ranges = earlier_ranges + _ranges(context, perimeter)
        decisions = Decisions(earlier.pairs + own.pairs, ranges)
        self._rater = Rater(context, perimeter, context.problem.applied, decisions)
        self._heads = earlier.sets
        self._tails = np.where(own.sets == NO_ACTION, NO_ACTION, own.sets + len(earlier.pairs))
        self.has_losses = self.is_tight = False

    def rate(self, taps: Boxes, most: int) -> bool:
        """Rate the choices after these preventive taps in up to `most` situations, and tell whether
        that was enough. Where each tap is too much, the PSTs are rated with their whole ranges."""
        rater, (sets, self._topology) = self._rater, self._final_topologies()
        heads, self._head_kind = rater.rules.kinds(self._heads)
        tails, self._tail_kind = rater.rules.kinds(self._tails)
        kinds = self._joined(np.repeat(heads, len(tails)), np.tile(tails, len(heads)))
        if len(kinds) * len(taps) > most:
            return False
        column, earlier = np.tile(np.arange(len(taps)), len(kinds)), slice(taps.low.shape[1])
        boxes = rater.boxes(kinds)[np.repeat(np.arange(len(kinds)), len(taps))].but(parent=column)
        boxes.low[:, earlier] = boxes.high[:, earlier] = taps.low[column]
        each = min(_most_choices(most) // (self._topology.size * len(taps)), most // len(boxes))
        final = [n for n in range(boxes.low.shape[1]) if not self._is_replaced(n)]
        for is_split in (True, False):
            moves = (
                rater.rules.points(boxes, each) if is_split else boxes[rater.rules.may_hold(boxes)]
            )
            if moves is None:
                continue
            ends = np.hstack([moves.low[:, final], moves.high[:, final]])
            examples, self._taps = distinct_lines(ends)
            if len(sets) * len(examples) <= most:
                self._take(moves, *_rated(rater, sets, moves[examples]))
                return True
        return False

    def _take(self, moves: Boxes, value: Floats, loss: Floats, is_rough: Flags) -> None:
        rater, self._moves, self._value, self._loss = self._rater, moves, value, loss
        self._on_moves, self._on_sets = _on_moves(rater, moves), _on_sets(rater, self._tails)
        self.has_losses = any(each.any() for each in (loss, self._on_moves, self._on_sets))
        conditional = map(self._context.availability.conditional, rater.perimeter.optimised)
        self.is_tight = not (is_rough.any() or any(conditional) or (moves.low < moves.high).any())

    def best_value(self, shape: tuple[int, ...]) -> Floats:
        best = np.full(shape, -np.inf)
        for choices in self.choices(with_losses=False):
            choices.raise_to_best(best, choices.value)
        return best

    def choices(self, with_losses: bool = True) -> Iterator[_Choices]:
        moves, count = self._moves, self._tail_kind.max(initial=0) + 1
        kinds, firsts = np.unique(moves.topology, return_index=True)
        for kind, own in zip(kinds, np.split(np.arange(len(moves)), firsts[1:]), strict=False):
            rows = np.flatnonzero(self._head_kind == kind // count)
            tails = np.flatnonzero(self._tail_kind == kind % count)
            place = self._topology[np.ix_(rows, tails)][:, :, None], self._taps[own]
            loss = self._on_sets[tails, None] + self._on_moves[own]
            loss = loss + self._loss[place] if with_losses and self._loss.any() else loss
            yield _Choices(rows, moves.parent[own], self._value[place], loss)

    def _joined(self, heads: Ints, tails: Ints) -> Ints:
        return np.hstack([self._heads[heads], self._tails[tails]])

    def _final_topologies(self) -> tuple[Ints, Ints]:
        """Return a set for each topology that the states can have, and each one's number by the
        preventive set and the contingency's. An action does the same earlier or at once."""
        context, pairs = self._context, self._rater.decisions.switchings
        shape, ids = (len(self._heads), len(self._tails)), {pair.action for pair in pairs}
        commute = all(are_compatible(context.grid.effects, *two) for two in combinations(ids, 2))
        commute &= not any(context.grid.effects.pairs[id] for id in ids)
        keys = np.arange(shape[0] * shape[1])
        if commute and len(pairs) <= _MOST_BITS and not context.problem.excusable:
            names = [(id, s if s.contingency and s != self._state else None) for id, s in pairs]
            bits = np.array([1 << names.index(name) for name in names], dtype=np.int64)
            heads, tails = (members(s, len(pairs)) @ bits for s in (self._heads, self._tails))
            keys = (heads[:, None] | tails).ravel()
        _, examples, numbers = np.unique(keys, return_index=True, return_inverse=True)
        return self._joined(*np.divmod(examples, shape[1])), numbers.reshape(shape)

    def _is_replaced(self, axis: int) -> bool:
        """Tell whether no state of the contingency has the position on this axis."""
        pairs = zip(self._rater.decisions.ranges, self._rater.rules.axes, strict=True)
        is_followed = any(pair.state == self._state and its.previous == axis for pair, its in pairs)
        return is_followed and not self._context.problem.excusable


def _most_choices(situations: int) -> int:
    return min(_CHOICES_PER_SITUATION * situations, _MOST_CHOICES)


def _ranges(context: Context, perimeter: Perimeter) -> list[Pair]:
    actions = context.availability.range_actions
    return [Pair(action.id, state) for state in perimeter.optimised for action in actions(state)]


def _is_modelled(context: Context) -> bool:
    availability = context.availability
    switchings = (a for state in availability.states for a in availability.network_actions(state))
    if context.has_rebates or any(may_set_a_range(context, action.id) for action in switchings):
        return False
    return context.grid.is_linear(None)


def _rated(rater: Rater, sets: Ints, taps: Boxes) -> tuple[Floats, Floats, Flags]:
    """Return by set and box the value of the worst margin, the cost of the soft limits, and
    whether those are only bounds."""
    shape, boxes = (len(sets), len(taps)), rater.boxes(sets)
    boxes = boxes[np.repeat(np.arange(len(sets)), len(taps))]
    boxes.low[:], boxes.high[:] = (np.tile(each, (len(sets), 1)) for each in (taps.low, taps.high))
    boxes.loss[:] = 0.0
    is_legal = rater.add_flows(boxes)
    value = np.minimum(rater.value(boxes.margin, np.zeros(1)), UNLIMITED)
    value[~is_legal] = -np.inf
    is_rough = value[:, BOUND] - boxes.loss[:, BOUND] > (value - boxes.loss)[:, ESTIMATE] + TIE
    parts = value[:, BOUND], boxes.loss[:, BOUND], is_rough
    return parts[0].reshape(shape), parts[1].reshape(shape), parts[2].reshape(shape)


def _on_moves(rater: Rater, boxes: Boxes) -> Floats:
    """Return what the perimeter's own range actions spend."""
    return rater.rules.least_spending(boxes.but(sets=boxes.sets[:, :0]))


def _on_sets(rater: Rater, sets: Ints) -> Floats:
    return np.asarray(rater.rules.use_prices[sets].sum(axis=1))
