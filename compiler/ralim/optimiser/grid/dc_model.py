"""DC flows and sensitivities in any topology, from one factorisation.

The grid is factorised with every switchable edge closed. Opening edges is then the same as
putting on them the phase shifts that bring their flows to zero: a small dense system, the
multi-outage form of line outage distribution factors. A pivot on the edges that are open from
the start makes closing one of those the same kind of step.

An island would make that system singular, so it keeps one edge to the rest. That is exact if
the island has no injection. Otherwise the sensitivities still hold, but the flows are estimates.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from typing import Literal, NamedTuple

import numpy as np

from ralim.data.milp import Floats, Ints
from ralim.optimiser.grid.circuit import SHORT, Circuit
from ralim.optimiser.grid.connectivity import Connectivity, Topology, components
from ralim.optimiser.grid.linear_solver import solver_for
from ralim.optimiser.grid.network import Droop


class Control(NamedTuple):
    """A PST's angle in degrees, the MW that an injection or a zone adds, or an HVDC set-point."""

    kind: Literal["angle", "injection", "hvdc", "zone"]
    element: str


class HvdcLine(NamedTuple):
    #: The two converters, by their place among the injections.
    converters: tuple[int, int]
    #: The MW that each converter produces for one more MW of set-point.
    shares: tuple[float, float]
    droop: Droop | None


class DcModel:
    """Its table has a row for each switchable edge and then each monitored one. The columns are
    the switchable edges, the initial flows, and the controls."""

    def __init__(
        self,
        circuit: Circuit,
        connectivity: Connectivity,
        monitored: Ints,
        controls: Sequence[Control],
        hvdc_lines: Mapping[str, HvdcLine],
        zone_keys: Mapping[str, Mapping[str, float]],
        participation: Floats,
    ) -> None:
        self._circuit, self._connectivity, self._zone_keys = circuit, connectivity, zone_keys
        self._monitored, self._hvdc_lines = monitored, hvdc_lines
        self._controls = controls
        self._emulated = self._lines_that_can_emulate()
        # An HVDC line in AC emulation is one more edge, which opens when the emulation ends.
        self._droop_edges = {id: len(circuit.edges.ids) + n for n, id in enumerate(self._emulated)}
        switchable = [*connectivity.switchable, *self._droop_edges.values()]
        self._place = {edge: number for number, edge in enumerate(switchable)}
        self._size = len(switchable)
        self._table = self._responses(np.array(switchable, dtype=np.intp), participation)
        self._reference = self._removed(connectivity.initial, ())
        self._pivot(sorted(self._reference))

    def linearise(self, topology: Topology, ended: Collection[str], rows: Ints) -> Floats:
        """Return a row for each of these monitored edges: its flow, then its sensitivities.

        `ended` are the HVDC lines whose AC emulation is off.
        """
        table, flipped = self._table, self._flipped(topology, ended)
        result = table[self._size + rows, self._size :]
        if len(flipped):
            shifts = np.linalg.solve(table[np.ix_(flipped, flipped)], table[flipped, self._size :])
            result -= table[np.ix_(self._size + rows, flipped)] @ shifts
        result[~self._connectivity.carries_flow(topology, self._monitored[rows])] = 0.0
        result[:, 1 + self._idle_controls(topology, ended)] = 0.0
        return result

    def responses(self, edges: Sequence[int], rows: Ints) -> tuple[Floats, Floats]:
        """Return the table's rows for some switchable edges, and for these monitored ones. Of
        the switchable edges, only those have a column."""
        places = np.array([self._place[edge] for edge in edges], dtype=np.intp)
        columns = np.append(places, np.arange(self._size, self._table.shape[1]))
        table = self._table[np.append(places, self._size + rows)].take(columns, axis=1)
        return table[: len(places)], table[len(places) :]

    def _lines_that_can_emulate(self) -> dict[str, HvdcLine]:
        """A line with a converter that no switching can connect would be an island's only edge."""
        if not (lines := {id: line for id, line in self._hvdc_lines.items() if line.droop}):
            return lines
        edges, nodes = self._circuit.edges, self._circuit.injections.node
        may_close = edges.is_closed.copy()
        may_close[list(self._connectivity.switchable)] = True
        parts = components(len(self._circuit.weight), edges.start[may_close], edges.end[may_close])
        return {
            id: line
            for id, line in lines.items()
            if len(set(parts[nodes[list(line.converters)]])) == 1
        }

    def _flipped(self, topology: Topology, ended: Collection[str]) -> Ints:
        """Return the indices of the edges whose open or closed state differs from the table's."""
        return np.array(sorted(self._removed(topology, ended) ^ self._reference), dtype=np.intp)

    def _removed(self, topology: Topology, ended: Collection[str]) -> frozenset[int]:
        droops = [
            self._droop_edges[id]
            for id in self._emulated
            if not self._is_emulating(id, topology, ended)
        ]
        return frozenset(
            self._place[e] for e in (*topology.open_edges - topology.island_ties, *droops)
        )

    def _is_emulating(self, id: str, topology: Topology, ended: Collection[str]) -> bool:
        is_whole = topology.dead_injections.isdisjoint(self._hvdc_lines[id].converters)
        return id in self._emulated and id not in ended and is_whole

    def _idle_controls(self, topology: Topology, ended: Collection[str]) -> Ints:
        dead, idle = topology.dead_injections, []
        for number, (kind, id) in enumerate(self._controls):
            if kind == "injection":
                if self._connectivity.injection_of.get(id) in dead:
                    idle.append(number)
            elif kind == "hvdc" and (
                self._is_emulating(id, topology, ended)
                or not dead.isdisjoint(self._hvdc_lines[id].converters)
            ):
                idle.append(number)
        return np.array(idle, dtype=np.intp)

    def _pivot(self, places: list[int]) -> None:
        """Open these edges in the table. An open edge's row holds its equivalent phase shift."""
        table = self._table
        inverse = np.linalg.inv(table[np.ix_(places, places)])
        columns, rows = table[:, places] @ inverse, table[places].copy()
        table -= columns @ rows
        table[:, places] = columns
        table[places] = -inverse @ rows
        table[np.ix_(places, places)] = inverse

    def _responses(self, switchable: Ints, participation: Floats) -> Floats:
        """Factorise the grid with all switchable edges closed, and fill the table.

        The unknowns are the angles, and the flows of the edges that have almost no reactance.
        """
        start, end, reactance, shift, is_closed = self._edges()
        is_closed[switchable] = True
        is_short = is_closed & (abs(reactance) < SHORT)
        admittance = np.where(is_closed & ~is_short, 1 / reactance, 0.0)
        nodes, short = len(self._circuit.weight), np.flatnonzero(is_short)
        size, unknown = nodes + len(short), nodes + np.cumsum(is_short) - 1
        parts = components(nodes, start[is_closed], end[is_closed])
        grounded, ones = np.unique(parts, return_index=True)[1], np.ones(len(short))
        entries = [
            (start, start, admittance),
            (end, end, admittance),
            (start, end, -admittance),
            (end, start, -admittance),
            (grounded, grounded, np.full(len(grounded), 1e4)),
            (start[short], unknown[short], ones),
            (end[short], unknown[short], -ones),
            (unknown[short], start[short], ones),
            (unknown[short], end[short], -ones),
            (unknown[short], unknown[short], -reactance[short]),
        ]
        solve, at_a_time = solver_for(size, *map(np.concatenate, zip(*entries, strict=True)))

        rows, powers = np.append(switchable, self._monitored), self._powers(participation)
        edges, columns, angles = self._shifts(switchable, shift)
        width = self._size + powers.shape[1]
        table = np.empty((len(rows), width))
        for first in range(0, width, at_a_time or width):
            run = np.arange(first, min(width, first + (at_a_time or width)))
            right = np.zeros((size, len(run)))
            right[:nodes, run >= self._size] = powers[:, run[run >= self._size] - self._size]
            gaps = np.zeros((len(rows), len(run)))
            for number in np.flatnonzero(np.isin(columns, run)).tolist():
                edge, column, angle = edges[number], columns[number] - first, angles[number]
                gaps[rows == edge, column] += angle
                right[start[edge], column] -= admittance[edge] * angle
                right[end[edge], column] += admittance[edge] * angle
                if is_short[edge]:
                    right[unknown[edge], column] -= angle
            solution = solve(right)
            flows = admittance[rows, None] * (gaps + solution[start[rows]] - solution[end[rows]])
            table[:, run] = np.where(is_short[rows, None], solution[unknown[rows]], flows)
        return table

    def _edges(self) -> list[np.ndarray]:
        edges, nodes = self._circuit.edges, self._circuit.injections.node
        columns = [edges.start, edges.end, edges.reactance, edges.shift, edges.is_closed.copy()]
        for (first, second), _, droop in self._emulated.values():
            assert droop is not None
            reactance = np.radians(1 / max(droop.gain, 1e-3))
            row = (nodes[first], nodes[second], reactance, droop.offset * reactance, True)
            columns = [np.append(column, value) for column, value in zip(columns, row, strict=True)]
        return columns

    def _shifts(self, switchable: Ints, initial: Floats) -> tuple[Ints, Ints, Floats]:
        """Return the phase shifts that the table's columns stand for: edges, columns, radians."""
        entries = [(edge, number, 1.0) for number, edge in enumerate(switchable.tolist())]
        entries += [(edge, self._size, initial[edge]) for edge in np.flatnonzero(initial).tolist()]
        for column, (kind, id) in enumerate(self._controls, self._size + 1):
            if kind == "angle":
                entries.append((self._connectivity.edge_of[id], column, np.radians(1.0)))
        edges, columns, angles = np.array(entries).reshape(-1, 3).T
        return edges.astype(np.intp), columns.astype(np.intp), angles

    def _powers(self, participation: Floats) -> Floats:
        """Return the MW at each node: initially, and then for one unit of each control."""
        circuit, connectivity = self._circuit, self._connectivity
        nodes, area = circuit.injections.node, connectivity.area[connectivity.block]
        powers = np.zeros((len(circuit.weight), 1 + len(self._controls)))
        initial = circuit.injections.power.copy()
        for line in self._emulated.values():
            initial[list(line.converters)] = 0.0
        powers[:, 0] = np.bincount(nodes, initial, len(powers))
        for node in circuit.slack_nodes:
            powers[node, 0] -= powers[area == area[node], 0].sum()
        for column, (kind, id) in enumerate(self._controls, 1):
            if kind == "angle":
                continue
            if kind == "hvdc":
                shares = dict(zip(*self._hvdc_lines[id][:2], strict=True))
            else:  # half of a tie line has a set-point, but injects nothing
                keys = self._zone_keys[id] if kind == "zone" else {id: 1.0}
                number = connectivity.injection_of
                shares = {number[each]: key for each, key in keys.items() if each in number}
            for injection, share in shares.items():
                balancing = participation * (area == area[nodes[injection]])
                if balancing.any():
                    powers[nodes[injection], column] += share
                    powers[:, column] -= share * balancing / balancing.sum()
        return powers
