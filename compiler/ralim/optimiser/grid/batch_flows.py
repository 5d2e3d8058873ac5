"""The DC flows of one situation after each of many sets of network actions.

A topology differs from the one that the DC model factorised in a few edges, so its flows need
one linear system of that size. The systems of a whole batch are stacked, and solved at once.
"""

from __future__ import annotations

from collections.abc import Container, Sequence
from typing import NamedTuple

import numpy as np

from ralim.milp import Flags, Floats, Ints
from ralim.optimiser.grid.model import Grid
from ralim.optimiser.grid.situation import Situation
from ralim.optimiser.grid.switching import Toggled
from ralim.optimiser.grid.switchings import Switchings

# In MW per radian, no path between two nodes is as weak as this.
_NO_PATH = 0.1


class Batch(NamedTuple):
    """It has a line for each set. Flows are in the unit of the margins."""

    #: By point, with the range actions where the situation has them.
    flows: Floats
    #: By range element and point, for one unit of set-point.
    sensitivities: Floats
    #: False where the flows are only an estimate, as when an injection is lost.
    is_exact: Flags
    #: True where a load or a generator is sure to be cut off that the baseline keeps.
    cuts_off: Flags


class BatchFlows:
    def __init__(
        self,
        grid: Grid,
        situation: Situation,
        switchings: Switchings,
        elements: Sequence[int],
        baseline: Toggled,
    ) -> None:
        """`elements` are those of `Grid.elements` whose sensitivities are wanted."""
        connectivity, contingency = grid.connectivity, situation.contingency
        self._switchings, self._count = switchings, len(elements)
        self._islands = _Islands(grid, situation, switchings.edges, baseline)
        topology = connectivity.topology(situation.after.toggled, contingency)
        self._are_open = _among(switchings.edges, topology.open_edges)
        self._are_tripped = _among(switchings.edges, connectivity.tripped_edges(contingency))

        # The model keeps each island on one edge. That can stay so unless an action reaches it.
        removed = topology.open_edges - (topology.island_ties if self._islands.stay else set())
        reference = connectivity.initial.open_edges - connectivity.initial.island_ties
        # Closings come first, so that no opening is taken for the last link to an island.
        edges = sorted({*switchings.edges, *(removed ^ reference)})
        edges.sort(key=lambda edge: edge not in reference)
        place = {edge: number for number, edge in enumerate(edges)}
        self._switched = [place[edge] for edge in switchings.edges]
        self._in_reference = _among(edges, reference)
        self._flipped = _among(edges, removed ^ reference)

        moves = grid.setpoints(situation) - grid.setpoints(Situation())
        offsets = grid.dc.offsets(situation.after, moves)
        self._controls = offsets[switchings.controls]
        causes = np.zeros((1 + len(offsets), 1 + len(elements) + len(switchings.controls)))
        causes[:, 0] = np.append(1.0, offsets)
        causes[1:, 1 : 1 + len(elements)] = grid.dc.weights(situation.after)[:, list(elements)]
        causes[1:, 1 + len(elements) :] = np.eye(len(offsets))[:, switchings.controls]

        rows, in_amperes = grid.monitoring.rows(contingency), grid.parameters.unit != "MW"
        scale = grid.monitoring.amperes_per_megawatt[rows] if in_amperes else np.ones(len(rows))
        #: The most by which a flow that `is_exact` can be off. It may be infinite.
        self.error = grid.model_error(situation) * float(scale.max(initial=1.0))
        # Each table has one more edge, which pads the sets and does nothing.
        of_edges, of_points = grid.dc.responses(contingency, edges, causes)
        size = len(edges)
        self._coupling = _padded(of_edges[:, :size], columns=1)
        self._edge_flows = _padded(of_edges[:, size:])
        self._spread = _padded(of_points[:, :size].T * scale)
        self._point_flows = of_points[:, size:].T * scale

    def after(self, sets: Ints) -> Batch:
        switchings = self._switchings
        are_open = switchings.are_open(sets, self._are_open) | self._are_tripped
        is_flipped = np.tile(self._flipped, (len(sets), 1))
        is_flipped[:, self._switched] = are_open ^ self._in_reference[self._switched]
        flipped = padded_places(is_flipped)
        shifts = self._shifts(flipped)
        table = self._point_flows - shifts.transpose(2, 1, 0) @ self._spread[flipped]
        is_live, keeps_injections, cuts_off = self._islands.after(are_open)
        if is_live is not None:
            table *= is_live[:, None, :]
        flows, sensitivities = table[:, 0], table[:, 1 : 1 + self._count]
        if switchings.controls:
            changes = switchings.control_changes(sets, self._controls)
            flows = flows + np.einsum("nc,ncp->np", changes, table[:, 1 + self._count :])
        is_plain = switchings.are_plain(sets)
        return Batch(flows, sensitivities, is_plain & keeps_injections, is_plain & cuts_off)

    def _shifts(self, flipped: Ints) -> Floats:
        """Return the phase shifts that stand for the flipped edges: by edge, cause and set.

        This is Gauss-Jordan elimination. A library's solver would stop at the last link to an
        island, which is singular. Here that link stays closed, as it does in the DC model.
        """
        edges, size = flipped.T, flipped.shape[1]
        system = np.concatenate(
            [self._coupling[edges[:, None], edges], self._edge_flows[edges].transpose(0, 2, 1)], 1
        )
        is_closing = np.append(self._in_reference, False)[edges]
        for step in range(size):
            pivot = system[step, step]
            row = system[step, step + 1 :] / np.where(
                is_closing[step] | (abs(pivot) >= _NO_PATH), pivot, np.inf
            )
            system[:, step + 1 :] -= system[:, step, None] * row
            system[step, step + 1 :] = row
        return system[:, size:]


class _Islands:
    """The *parts* of the grid that some edges cannot split, and which of them stay supplied."""

    def __init__(
        self, grid: Grid, situation: Situation, edges: Sequence[int], baseline: Toggled
    ) -> None:
        connectivity, contingency = grid.connectivity, situation.contingency
        topology = connectivity.topology(situation.after.toggled, contingency)
        roots, part = np.unique(
            connectivity.parts(topology.open_edges.union(edges)), return_inverse=True
        )
        count, ends = len(roots), connectivity.ends[:, list(edges)]
        self._ends, areas = part[ends], connectivity.area[ends]
        self._touches = np.zeros((len(edges), count), dtype=np.float32)
        self._touches[np.arange(len(edges)), self._ends] = 1.0
        are_live = topology.is_live[ends].all(axis=0)
        self._joins_areas = connectivity.initial.is_live[ends].all(axis=0)
        self._joins_areas &= areas[0] != areas[1]
        #: Whether none of the edges can join what is apart now.
        self.stay = bool(are_live.all() and not self._joins_areas.any())

        # Supply spreads from the part of each synchronous area that has the most buses.
        weights = connectivity.weights
        live_areas = np.unique(connectivity.area[topology.is_live])
        self._weights = np.array(
            [np.bincount(part, weights * (connectivity.area == a), count) for a in live_areas]
        ).T
        self._sources = np.bincount(self._weights.argmax(axis=0), minlength=count) > 0
        self._was_live = np.bincount(part, topology.is_live, count) > 0

        homes = part[connectivity.injection_blocks]
        self._has_injection = np.bincount(homes, minlength=count) > 0
        lost = connectivity.topology(baseline, contingency).dead_injections
        # Only a customer that is supplied now is sure to be connected to its part.
        is_supplied = connectivity.is_customer.copy()
        is_supplied[list(lost | topology.dead_injections)] = False
        self._has_customer = np.bincount(homes[is_supplied], minlength=count) > 0
        monitoring = grid.monitoring
        monitored = monitoring.edge[monitoring.branch[monitoring.rows(contingency)]]
        starts = part[connectivity.ends[0, monitored]]
        self._points = np.where(monitored >= 0, starts, self._sources.argmax())

    def after(self, are_open: Flags) -> tuple[Flags | None, Flags, Flags]:
        """Tell for each set which points are live, or None if all are, whether it keeps the same
        injections, and whether it cuts off a customer."""
        is_live = np.tile(self._sources, (len(are_open), 1))
        first, second = self._ends
        while (spreading := (is_live[:, first] != is_live[:, second]) & ~are_open).any():
            is_live |= spreading @ self._touches > 0
        is_main = (is_live @ self._weights > self._weights.sum(axis=0) / 2).all(axis=1)
        is_main &= are_open[:, self._joins_areas].all(axis=1)
        keeps_injections = (is_live == self._was_live)[:, self._has_injection].all(axis=1)
        cuts_off = ~is_live[:, self._has_customer].all(axis=1)
        points = None if is_live.all() else is_live[:, self._points]
        return points, is_main & keeps_injections, is_main & cuts_off


def _among(edges: Sequence[int], others: Container[int]) -> Flags:
    return np.array([edge in others for edge in edges], dtype=bool)


def _padded(table: Floats, columns: int = 0) -> Floats:
    """Return the table with one more line of zeros, and so many more columns."""
    padded = np.zeros((len(table) + 1, table.shape[1] + columns))
    padded[:-1, : table.shape[1]] = table
    return padded


def padded_places(flags: Flags) -> Ints:
    """Return for each line the places that are True, in rising order, padded with -1."""
    lines, places = np.divmod(np.flatnonzero(flags), flags.shape[1] or 1)  # quicker than nonzero
    counts = np.bincount(lines, minlength=len(flags))
    padded = np.full((len(flags), counts.max(initial=0)), -1)
    padded[lines, np.arange(len(lines)) - (np.cumsum(counts) - counts)[lines]] = places
    return padded
