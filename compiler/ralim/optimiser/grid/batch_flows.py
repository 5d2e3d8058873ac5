"""The DC flows of one situation after each of many sets of network actions.

A topology differs from the one that the DC model factorised in a few edges, so its flows need
one linear system of that size. The systems of a whole batch are stacked, and solved at once.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ralim.data.milp import Flags, Floats, Ints
from ralim.optimiser.grid.batch_islands import BatchIslands, among
from ralim.optimiser.grid.model import Grid
from ralim.optimiser.grid.situation import Situation
from ralim.optimiser.grid.switchings import Switchings

# In MW per radian. A lower susceptance between two nodes means that no path joins them.
_NO_PATH = 0.1
# The size of a chunk, in numbers, that fits in the processor's cache.
_IN_CACHE = 50_000


class Batch(NamedTuple):
    """Each array has one row for each set of actions. Flows are in the unit of the margins."""

    #: By point, with the range actions where the situation has them.
    flows: Floats
    #: By range element and point, for one unit of set-point.
    sensitivities: Floats
    #: False where the flows are only an estimate, as when an injection is lost.
    is_exact: Flags
    #: True where the set surely cuts off a load or a generator that the baseline supplies.
    cuts_off: Flags
    #: By point and zone, in MW per MW. It has no zone unless the PTDFs follow the actions.
    ptdfs: Floats


class BatchFlows:
    def __init__(
        self,
        grid: Grid,
        situation: Situation,
        switchings: Switchings,
        elements: Sequence[int],
        islands: BatchIslands,
        points: Ints | slice = slice(None),
    ) -> None:
        """`elements` are those of `Grid.elements` whose sensitivities are wanted, and `points`
        those of the contingency's whose flows are."""
        connectivity, contingency = grid.connectivity, situation.contingency
        self._switchings, self._count = switchings, len(elements)
        self._islands, self._points = islands, points
        topology = connectivity.topology(situation.after.toggled, contingency)

        # The DC model ties each island to the grid by one edge. It serves unless an action
        # touches the island.
        removed = topology.open_edges - (topology.island_ties if islands.stay else set())
        reference = connectivity.initial.open_edges - connectivity.initial.island_ties
        # Closings come first, so that no opening is taken for the last link to an island.
        edges = sorted({*switchings.edges, *(removed ^ reference)})
        edges.sort(key=lambda edge: edge not in reference)
        place = {edge: number for number, edge in enumerate(edges)}
        self._switched = [place[edge] for edge in switchings.edges]
        self._in_reference = among(edges, reference)
        self._flipped = among(edges, removed ^ reference)

        moves = grid.setpoints(situation) - grid.setpoints(Situation())
        offsets = grid.dc.offsets(situation.after, moves)
        self._controls = offsets[switchings.controls]
        self._zones, controls = len(grid.dc.zones), [*grid.dc.zones, *switchings.controls]
        causes = np.zeros((1 + len(offsets), 1 + len(elements) + len(controls)))
        causes[:, 0] = np.append(1.0, offsets)
        causes[1:, 1 : 1 + len(elements)] = grid.dc.weights(situation.after)[:, list(elements)]
        causes[1:, 1 + len(elements) :] = np.eye(len(offsets))[:, controls]

        rows, in_amperes = grid.monitoring.rows(contingency)[points], grid.parameters.unit != "MW"
        scale = grid.monitoring.amperes_per_megawatt[rows] if in_amperes else np.ones(len(rows))
        self._scale = scale
        #: The largest error of a flow that is marked `is_exact`. It may be infinite.
        self.error = grid.model_error(situation) * float(scale.max(initial=1.0))
        # Each table has one more edge, which pads the sets and does nothing.
        of_edges, of_points = grid.dc.responses(contingency, edges, points)
        size = len(edges)
        self._coupling = _padded(of_edges[:, :size], columns=1)
        self._edge_flows = _padded(of_edges[:, size:] @ causes)
        self._spread = _padded(of_points[:, :size].T * scale)
        self._point_flows = (of_points[:, size:] @ causes).T * scale

    def after(self, sets: Ints) -> Batch:
        switchings = self._switchings
        are_open, is_live, keeps_injections, cuts_off = self._islands.after(sets)
        is_flipped = np.tile(self._flipped, (len(sets), 1))
        is_flipped[:, self._switched] = are_open ^ self._in_reference[self._switched]
        flipped = _padded_places(is_flipped)
        shifts = self._shifts(flipped).transpose(2, 1, 0)
        table = np.empty((len(sets), *self._point_flows.shape))
        size = 1 + _IN_CACHE // (1 + flipped.shape[1] * self._spread.shape[1])
        for run in (slice(first, first + size) for first in range(0, len(sets), size)):
            np.subtract(self._point_flows, shifts[run] @ self._spread[flipped[run]], out=table[run])
        if is_live is not None:
            table *= is_live[:, None, self._points]
        flows, sensitivities = table[:, 0], table[:, 1 : 1 + self._count]
        ptdfs, by_control = np.split(table[:, 1 + self._count :], [self._zones], axis=1)
        if switchings.controls:
            changes = switchings.control_changes(sets, self._controls)
            flows = flows + np.einsum("nc,ncp->np", changes, by_control)
        ptdfs = (ptdfs / self._scale).transpose(0, 2, 1)
        return Batch(flows, sensitivities, keeps_injections, cuts_off, ptdfs)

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


def _padded(table: Floats, columns: int = 0) -> Floats:
    """Return the table with one more row of zeros, and the given number of extra columns."""
    padded = np.zeros((len(table) + 1, table.shape[1] + columns))
    padded[:-1, : table.shape[1]] = table
    return padded


def _padded_places(flags: Flags) -> Ints:
    """Return for each row the indices that are True, in rising order, padded with -1."""
    lines, places = np.divmod(np.flatnonzero(flags), flags.shape[1] or 1)  # quicker than nonzero
    counts = np.bincount(lines, minlength=len(flags))
    padded = np.full((len(flags), counts.max(initial=0)), -1)
    padded[lines, np.arange(len(lines)) - (np.cumsum(counts) - counts)[lines]] = places
    return padded
