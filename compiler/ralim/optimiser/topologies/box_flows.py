"""The flows that a batch of boxes can have in one situation."""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np

from ralim.data.case import State
from ralim.data.milp import Flags, Floats, Ints
from ralim.data.plan import Plan
from ralim.optimiser.grid.batch_flows import Batch, BatchFlows
from ralim.optimiser.grid.batch_islands import BatchIslands
from ralim.optimiser.grid.situation import Situation
from ralim.optimiser.grid.switching import NoEffect
from ralim.optimiser.grid.switchings import NO_ACTION, toggled_sets
from ralim.optimiser.grid.thresholds import Thresholds
from ralim.optimiser.grid.zonal_ptdfs import Zonal
from ralim.optimiser.model.context import Context
from ralim.optimiser.topologies.boxes import Boxes, Decisions


class Reach(NamedTuple):
    """For each box, the flow at its centre and how far it can swing from there, by point."""

    flows: Floats
    swing: Floats | None
    #: The most by which the flows can be off. It is infinite where they are an estimate.
    error: Floats
    cuts_off: Flags
    zonal: Zonal

    def margins(self, thresholds: Thresholds, sign: float = 1.0) -> Floats:
        """Return the highest margin that each row can have, or with a `sign` of -1 the lowest."""
        margins: Floats = thresholds.limit - thresholds.direction * self.flows[:, thresholds.point]
        return margins if self.swing is None else margins + sign * self.swing[:, thresholds.point]

    def worst_margin(self, thresholds: Thresholds) -> Floats:
        """Return the least of the optimised rows' `margins`, with no table of them all."""
        forward, backward = thresholds.optimized_limits
        flows = self.flows[:, : len(forward)]
        margins = forward - flows
        np.minimum(margins, backward + flows, out=margins)
        if self.swing is not None:
            margins += self.swing[:, : len(forward)]
        return np.asarray(margins.min(axis=1))


class Reversals(NamedTuple):
    """What happens if one switching alone is added to a plan, or taken out of it. Each array has a
    line for each switching."""

    #: The changes, by point.
    flows: Floats
    loop_flows: Floats
    #: Whether it cuts off a customer.
    cuts_off: Flags


class BoxFlows:
    def __init__(
        self,
        context: Context,
        decisions: Decisions,
        state: State,
        fixed: Plan,
        around: Plan,
    ) -> None:
        """The decisions up to `state` are added to the `fixed` moves. Where the DC model is not
        exact, it gives the change from the flows of the plan `around`."""
        self._grid, self._state, self._around = (grid := context.grid), state, around
        history, actions = set(context.case.history(state)), context.case.actions_by_id
        self._start = situation = self._situation(fixed)
        reaching = [n for n, pair in enumerate(decisions.switchings) if pair.state in history]
        self._pairs = [decisions.switchings[number] for number in reaching]
        self._actions = np.full(len(decisions.switchings) + 1, NO_ACTION)
        self._actions[reaching] = np.arange(len(reaching))
        # The last axis on an element has its set-point.
        axes = {
            grid.elements[actions[pair.action].element]: number
            for number, pair in enumerate(decisions.ranges)
            if pair.state in history
        }
        self._elements, self._axes = list(axes), list(axes.values())
        self._standing = grid.setpoints(situation)[self._elements]
        try:
            forced = Plan([move for move in fixed if not context.problem.is_chosen(move)])
            baseline = grid.topologies(forced).at(state).after.toggled
        except NoEffect:  # an automaton that only the chosen actions make possible
            baseline = frozenset()
        ids = tuple(pair.action for pair in self._pairs)
        self._switchings = context.switchings(situation.after.toggled, ids)
        self._islands = BatchIslands(grid, situation, self._switchings, baseline)

    def of(self, boxes: Boxes) -> Reach:
        _, examples, like = np.unique(boxes.topology, return_index=True, return_inverse=True)
        batch = self._batch.after(self._actions[boxes.sets[examples]])
        flows, swing = batch.flows[like], None
        if self._axes:
            low, high = boxes.low[:, self._axes], boxes.high[:, self._axes]
            sensitivities = batch.sensitivities[like]
            flows += np.einsum("ne,nep->np", (low + high) / 2 - self._standing, sensitivities)
            swing = np.einsum("ne,nep->np", (high - low) / 2, abs(sensitivities))
        if np.isinf(self._batch.error):
            flows += self._correction
        error = np.where(batch.is_exact[like], self._batch.error, np.inf)
        return Reach(flows, swing, error, batch.cuts_off[like], self._zonal(batch, like))

    def reversals(self, points: Ints) -> Reversals:
        """Return the reversals around the plan `around`, at some points."""
        count, sets = len(self._pairs), self._actions[:-1]
        # The last set reverses nothing. `NO_ACTION` indexes it, for switchings after this state.
        one_off = toggled_sets(np.append(np.arange(count), NO_ACTION)[:, None], self._taken[0])
        if len(points):
            flows, _, _, cuts_off, ptdfs = self._batch_at(points).after(one_off)
        else:
            flows, cuts_off = np.zeros((count + 1, 0)), self._islands.after(one_off).cuts_off
        loop_flows = flows
        if len(points) and (zones := self._grid.ptdfs):
            commercial = zones.of_batch(ptdfs, self._state.contingency, points).commercial
            loop_flows = flows if commercial is None else flows - commercial
        changes = (each[sets] - each[-1] for each in (flows, loop_flows))
        return Reversals(next(changes), next(changes), cuts_off[sets] & ~cuts_off[-1])

    def sways(self) -> dict[int, float]:
        """Return, by axis, the most that a unit of set-point changes a flow."""
        sensitivities = self._batch.after(self._taken).sensitivities[0]
        return dict(zip(self._axes, abs(sensitivities).max(axis=1, initial=0), strict=True))

    @cached_property
    def _batch(self) -> BatchFlows:
        return self._batch_at(slice(None))

    def _batch_at(self, points: Ints | slice) -> BatchFlows:
        parts = self._grid, self._start, self._switchings, self._elements, self._islands
        return BatchFlows(*parts, points)

    @cached_property
    def _taken(self) -> Ints:
        used = {(move.action, move.state) for move in self._around}
        return np.flatnonzero([pair in used for pair in self._pairs])[None, :]

    @cached_property
    def _correction(self) -> Floats | float:
        situation, batch = self._situation(self._around), self._batch.after(self._taken)
        if not batch.flows.size or (real := self._grid.flows([situation])[0]) is None:
            return 0.0
        moves = self._grid.setpoints(situation)[self._elements] - self._standing
        return np.asarray(real - batch.flows[0] - moves @ batch.sensitivities[0])

    def _zonal(self, batch: Batch, like: Ints) -> Zonal:
        """Return each box's PTDF sums and commercial flows. Fixed ones are the same for all."""
        known, ptdfs = self._zonal_around, self._grid.ptdfs
        if ptdfs is None or not self._grid.parameters.updates_ptdfs:
            return known
        moving = ptdfs.of_batch(batch.ptdfs, self._state.contingency)
        sums, commercial = (
            fixed if own is None else own[like] + correction
            for fixed, own, correction in zip(known, moving, self._zonal_correction, strict=True)
        )
        return Zonal(None if sums is None else abs(sums), commercial)

    @cached_property
    def _zonal_around(self) -> Zonal:
        return self._grid.zonal([self._situation(self._around)])[0] or Zonal()

    @cached_property
    def _zonal_correction(self) -> list[Floats | float]:
        if self._grid.ptdfs is None or np.isfinite(self._batch.error):
            return [0.0, 0.0]
        batch = self._batch.after(self._taken)
        modelled = self._grid.ptdfs.of_batch(batch.ptdfs, self._state.contingency)
        pairs = zip(self._zonal_around, modelled, strict=True)
        return [0.0 if real is None or own is None else real - own[0] for real, own in pairs]

    def _situation(self, plan: Plan) -> Situation:
        return self._grid.timeline(plan).at(self._state)
