"""What the rules and the CRAC's ranges say of a batch of boxes, and the least that each spends."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ralim.data.case import SAME_SETPOINT, Action, Pair
from ralim.data.milp import Flags, Floats, Ints
from ralim.data.plan import Plan
from ralim.formulation import symbols as sym
from ralim.optimiser.model.context import Context
from ralim.optimiser.problem.perimeter import Perimeter
from ralim.optimiser.topologies.boxes import (
    CONTINUOUS_CELLS,
    Axis,
    Boxes,
    Decisions,
    split,
    spreads,
)
from ralim.optimiser.topologies.propagation import OneSidedRows, distinct_lines, members

# The contingencies of a time, and the times of a day, mostly have the same rows.
_POINTS: dict[object, Boxes | None] = {}
_REMEMBERED = 16
_SAMPLE = 50


def may_set_a_range(context: Context, network_action: str) -> bool:
    effects = context.grid.effects
    return any(
        what in ("power", "no_ac_emulation")
        or (what == "tap" and element in effects.range_elements)
        for what, element, _ in effects.changes[network_action]
    )


class BoxRules:
    def __init__(
        self, context: Context, perimeter: Perimeter, fixed: Plan, decisions: Decisions
    ) -> None:
        self._context, self._perimeter, self._decisions = context, perimeter, decisions
        opened, actions = [*decisions.switchings, *decisions.ranges], context.case.actions_by_id
        live = list(dict.fromkeys([*(pair.state for pair in opened), *perimeter.monitored]))
        offered = {Pair(a.id, state) for state in live for a in context.availability.offered(state)}
        self._lowered = lowered = context.lowerings.lower(
            context.switching_formulation, fixed, live, offered.difference(opened)
        )
        self._rows = OneSidedRows(lowered.milp)
        self._switches = lowered.columns(sym.applied)[self._places(decisions.switchings)]
        self._kinds = np.append(self._rows.kinds(self._switches), 0)
        ranges = self._places(decisions.ranges)
        self._columns = np.concatenate(
            [
                self._switches,
                *(lowered.columns(v)[ranges] for v in (sym.setpoint, sym.up, sym.down)),
            ]
        )
        self.axes = [self._axis(pair, ranges) for pair in ranges.tolist()]

        #: What each switching spends in the perimeter's own states.
        self.use_prices = np.zeros(len(decisions.switchings) + 1)
        self._sets_a_range = np.zeros(len(decisions.switchings) + 1, dtype=bool)
        for number, (id, state) in enumerate(decisions.switchings):
            if state in perimeter.optimised:
                self.use_prices[number] = context.objective.prices(actions[id]).use
            self._sets_a_range[number] = may_set_a_range(context, id)

    def kinds(self, sets: Ints) -> tuple[Ints, Ints]:
        """Return one set of each kind that the rules tell apart, and each set's kind."""
        return distinct_lines(
            np.column_stack([np.sort(self._kinds[sets]), self._sets_a_range[sets].any(axis=1)])
        )

    def points(self, boxes: Boxes, most: int) -> Boxes | None:
        """Return the boxes' pieces that have one tap for each PST and may keep the rules, sorted by
        `topology` and `parent`. None means that there are more than `most` for each box."""
        milp, actions = self._lowered.milp, self._context.case.actions_by_id
        weights = np.array([float(bool(actions[id].taps)) for id, _ in self._decisions.ranges])
        arrays = (
            *(milp.indptr, milp.indices, milp.data, milp.row_lower, milp.row_upper),
            *(milp.lower, milp.upper, milp.integer, self._columns, self._sets_a_range, weights),
            *(np.append(axis.lows, [axis.previous, axis.start]) for axis in self.axes),
            *(boxes.sets, boxes.topology, boxes.parent, boxes.low, boxes.high),
        )
        key = most, len(self._lowered.impossible), *(array.tobytes() for array in arrays)
        if (known := _POINTS.get(key, boxes)) is boxes:
            # A sample shows soon if they are far too many.
            sample, known = boxes[:: 1 + len(boxes) // _SAMPLE], None
            if (
                len(boxes) < _SAMPLE
                or self._points(sample, weights, most * len(sample)) is not None
            ):
                known = self._points(boxes, weights, most * len(boxes))
            if not self._context.control.should_stop():
                if len(_POINTS) >= _REMEMBERED:
                    _POINTS.clear()
                _POINTS[key] = known
        return known

    def _points(self, boxes: Boxes, weights: Floats, most: int) -> Boxes | None:
        done = []
        while True:
            boxes = boxes[self.may_hold(boxes)]
            if len(boxes) > most:
                return None
            can_split = np.asarray(spreads(boxes, self.axes, weights).any(axis=1))
            done.append(boxes[~can_split])
            most -= len(done[-1])
            if not can_split.any():
                points = Boxes.joined(done)
                return points[np.lexsort([points.parent, points.topology])]
            boxes, _ = split(boxes[can_split], self.axes, weights)

    def may_hold(self, boxes: Boxes) -> Flags:
        """Tell which boxes may have a plan that keeps the rules."""
        is_unknown = self._start_elsewhere(boxes)
        if len(self._lowered.impossible):
            return is_unknown
        kinds = np.sort(self._kinds[boxes.sets], axis=1)
        examples, like = distinct_lines(np.hstack([kinds, boxes.low, boxes.high]))
        boxes = boxes[examples]
        chosen = members(boxes.sets, len(self._switches))
        least, most = self._changes(boxes)
        low = np.hstack([chosen, boxes.low, np.maximum(0, least), np.maximum(0, -most)])
        high = np.hstack([chosen, boxes.high, np.maximum(0, most), np.maximum(0, -least)])
        exists = self._columns >= 0
        holds, _ = self._rows.propagate(
            self._columns[exists],
            low[:, exists],
            high[:, exists],
            self._context.control.should_stop,
        )
        return holds[like] | is_unknown

    def must_move(self, boxes: Boxes) -> Flags:
        """Tell for each box and axis whether every plan in the box uses that range action."""
        least, most = self._changes(boxes)
        is_off_start: Flags = (least > SAME_SETPOINT) | (most < -SAME_SETPOINT)
        return is_off_start & ~self._start_elsewhere(boxes)[:, None]

    def least_spending(self, boxes: Boxes) -> Floats:
        """Return what each box has to spend in the perimeter's own states."""
        context, spending = self._context, self.use_prices[boxes.sets].sum(axis=1)
        if not context.objective.has_prices:
            return np.zeros(len(boxes))
        must_move = self.must_move(boxes)
        for number, (id, state) in enumerate(self._decisions.ranges):
            if state in self._perimeter.optimised:
                action = context.case.actions_by_id[id]
                prices = context.objective.prices(action)
                low, high = _in_steps(action, boxes.low[:, number], boxes.high[:, number])
                first, last = _in_steps(action, *self.axes[number].before(boxes))
                move = prices.up * np.maximum(0, low - last)
                move += prices.down * np.maximum(0, first - high)
                spending += must_move[:, number] * (prices.use + move)
        return np.asarray(spending)

    def _start_elsewhere(self, boxes: Boxes) -> Flags:
        """Tell where a network action may set a range action's element. The rows here, and the
        axes, take the element to stand where the fixed moves have left it."""
        return np.asarray(self._sets_a_range[boxes.sets].any(axis=1))

    def _changes(self, boxes: Boxes) -> tuple[Floats, Floats]:
        """Return the least and the most by which each set-point rises."""
        least, most = boxes.low.copy(), boxes.high.copy()
        for number, axis in enumerate(self.axes):
            low, high = axis.before(boxes)
            least[:, number] -= high
            most[:, number] -= low
        return least, most

    def _places(self, pairs: Sequence[Pair]) -> Ints:
        layout = self._lowered.layout
        places = [layout.pair_at[layout.state_number[s], layout.table.number[a]] for a, s in pairs]
        return np.array(places, dtype=np.intp)

    def _axis(self, pair: int, ranges: Ints) -> Axis:
        layout = self._lowered.layout
        positions, action = layout.positions, layout.action[pair]
        low, high = positions.after.low[pair], positions.after.high[pair]
        if layout.table.has_taps[action]:
            angles = layout.table.taps.allowed[action]
            lows = highs = angles[(angles >= low - 1e-9) & (angles <= high + 1e-9)]
        else:
            ends = np.linspace(low, high, CONTINUOUS_CELLS + 1 if low < high else 2)
            lows, highs = ends[:-1], ends[1:]
        previous = np.flatnonzero(ranges == positions.previous[pair]).max(initial=-1)
        return Axis(lows, highs, int(previous), float(positions.before.low[pair]))


def _in_steps(action: Action, low: Floats, high: Floats) -> tuple[Floats, Floats]:
    """Return an interval of set-points in the unit that has a price: taps for a PST."""
    if not action.taps:
        return low, high
    angles, taps = np.array(sorted((angle, tap) for tap, angle in action.taps.items())).T
    if not ((np.diff(angles) > 0).all() and len(set(np.sign(np.diff(taps)))) < 2):
        return np.full(len(low), taps.min()), np.full(len(low), taps.max())
    ends = np.interp(low, angles, taps), np.interp(high, angles, taps)
    return np.minimum(*ends), np.maximum(*ends)
