"""The network as numbered nodes and edges, with the DC data of each."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ralim.data.milp import Flags, Floats, Ints
from ralim.optimiser.grid.network import Gate, Network
from ralim.optimiser.grid.powsybl import PROVIDER, library

#: In radians per MW. A closed switch has this, so that a loop of switches shares its flow.
SWITCH_REACTANCE = 1e-11
#: An edge with less reactance is treated as a switch.
SHORT = 1e-8
# OpenLoadFlow's per-unit base, in MVA.
_BASE_POWER = 100.0
# In MW.
_NO_POWER = 0.01


@dataclass(frozen=True)
class Edges:
    """Branches, the legs of three-winding transformers, and switches.

    The flow from `start` to `end` is (their angle difference + `shift`) / `reactance`.
    """

    ids: list[str]
    start: Ints
    end: Ints
    reactance: Floats
    shift: Floats
    is_closed: Flags
    #: The side of a three-winding transformer that the edge is the leg of; 0 for the rest.
    leg: Ints
    is_switch: Flags


@dataclass(frozen=True)
class Injections:
    ids: list[str]
    types: list[str]
    node: Ints
    #: What each produces in the initial DC load flow, in MW.
    power: Floats
    is_closed: Flags


@dataclass(frozen=True)
class Circuit:
    """Nodes are the buses of the bus-breaker view, and then the transformers' star points."""

    #: The node of each bus of the bus-breaker view, and of each busbar section.
    nodes: dict[str, int]
    #: Each node's share of a bus. The part of the grid with the most buses is the main one.
    weight: Floats
    #: The nodes that the initial DC load flow reached.
    is_computed: Flags
    #: One node of each slack bus of the initial load flow.
    slack_nodes: list[int]
    #: The largest mismatch that the initial load flow left on a slack bus, in MW.
    slack_mismatch: float
    #: The MW that it shared out among the units. Infinite unless it solved just one area.
    shared_slack: float
    #: The initial flow at side 1 of each monitored branch, by id.
    initial_flows: Any
    #: Whether any power flows in the initial load flow. True also if that load flow fails.
    carries_power: bool
    edges: Edges
    injections: Injections


def read_circuit(
    network: Network,
    gates: Collection[Gate],
    tripped: Collection[str],
    monitored: list[str],
    parameters: Any,
) -> Circuit:
    """Read the circuit, with an edge for each switch that a contingency or an action can move."""
    with network.scratch():
        _retain_switches(network, gates, tripped)
        try:
            results = library().loadflow.run_dc(network.handle, parameters, PROVIDER)
        except library().PyPowsyblError:
            results = []  # the model will then fail its test, and flows will come from load flows
        buses = network.table("bus_breaker_view_buses", "bus_id")
        reader = _Reader(network, buses.index, parameters)
        edges, (injections, busbars) = reader.edges(), reader.injections()
        areas = network.table("buses", "synchronous_component")["synchronous_component"]
        initial_flows = network.table("branches", "p1", ids=monitored)["p1"]
        is_solved = any(result.status.name == "CONVERGED" for result in results)
        carries_power = not is_solved or _carries_power(network, injections, initial_flows)
    names, bus_of, sizes = np.unique(
        buses["bus_id"].to_numpy(dtype=str), return_inverse=True, return_counts=True
    )
    in_bus = names[bus_of] != ""
    solved = [result for result in results if result.status.name == "CONVERGED"]
    computed = {result.synchronous_component_num for result in solved} or {0}
    is_computed = buses["bus_id"].isin(areas.index[areas.isin(computed)]).to_numpy()
    slacks = [s for r in results for s in r.slack_bus_results if s.id in areas.index]
    stars = np.zeros(np.count_nonzero(edges.leg == 1))
    return Circuit(
        dict(zip(buses.index, range(len(buses)), strict=True)) | busbars,
        np.append(np.where(in_bus, 1 / sizes[bus_of], 0.0), stars),
        np.append(is_computed, stars > 0),
        [int(np.argmax(names[bus_of] == slack.id)) for slack in slacks],
        max((abs(slack.active_power_mismatch) for slack in slacks), default=0.0),
        abs(solved[0].distributed_active_power) if len(solved) == 1 else np.inf,
        initial_flows,
        carries_power,
        edges,
        injections,
    )


def _carries_power(network: Network, injections: Injections, monitored_flows: Any) -> bool:
    def has_some(powers: Any) -> bool:
        return bool((abs(powers) > _NO_POWER).any())

    # With no injection, a PST can still drive a flow round a loop.
    return has_some(injections.power) and (
        has_some(monitored_flows)
        or has_some(network.table("branches", "p1")["p1"])
        or has_some(network.table("boundary_lines", "p")["p"])
    )


def _retain_switches(network: Network, gates: Collection[Gate], tripped: Collection[str]) -> None:
    """Keep these switches, and all around a tripped busbar, in the bus-breaker view."""
    switches = network.table("switches", "retained", "voltage_level_id")
    busbars = [id for id in tripped if network.types[id] == "BUSBAR_SECTION"]
    levels = {network.terminals(id)[0].voltage_level for id in busbars}
    named = [*tripped, *(gate.element for gate in gates)]
    needed = switches.index.isin(named) | switches["voltage_level_id"].isin(levels)
    if ids := list(switches.index[needed & ~switches["retained"].astype(bool)]):
        network.handle.update_switches(id=ids, retained=[True] * len(ids))


class _Reader:
    def __init__(self, network: Network, buses: Any, parameters: Any) -> None:
        self._network, self._buses = network, buses
        self._voltages = network.table("voltage_levels", "nominal_v")["nominal_v"]
        self._uses_ratio = parameters.dc_use_transformer_ratio
        self._uses_resistance = (
            parameters.provider_parameters.get("dcApproximationType") == "IGNORE_G"
        )
        #: In radians per MW: the least reactance, to which OpenLoadFlow raises any lower one.
        self._least = (
            float(parameters.provider_parameters.get("lowImpedanceThreshold", 1e-8)) / _BASE_POWER
        )
        self._parts: list[tuple[Any, ...]] = []

    def edges(self) -> Edges:
        self._add_lines()
        self._add_tie_lines()
        self._add_transformers()
        self._add_legs()
        ends = ("bus_breaker_bus1_id", "bus_breaker_bus2_id")
        switches = self._network.table("switches", "open", "retained", *ends)
        switches = switches[switches["retained"].astype(bool)]
        start, end = (self._buses.get_indexer(switches[name]) for name in ends)
        self._add(switches.index, start, end, 0.0, 0.0, ~switches["open"].to_numpy(dtype=bool))
        ids, start, end, reactance, shift, is_closed, leg = map(
            np.concatenate, zip(*self._parts, strict=True)
        )
        is_switch = np.arange(len(ids)) >= len(ids) - len(switches)
        reactance[abs(reactance) < self._least] = self._least
        reactance[is_switch] = SWITCH_REACTANCE
        return Edges(ids.tolist(), start, end, reactance, shift, is_closed, leg, is_switch)

    def injections(self) -> tuple[Injections, dict[str, int]]:
        """Return the injections, and the node of each busbar section."""
        columns = ("type", "bus_breaker_bus_id", "connected", "node", "p")
        table = self._network.table("injections", *columns)
        busbars = table[table["type"] == "BUSBAR_SECTION"]
        halves = [
            half
            for id, parts in self._network.parts.items()
            if self._network.types[id] == "TIE_LINE"
            for half in parts
        ]
        table = table.drop([*busbars.index, *halves])
        injections = Injections(
            list(table.index),
            list(table["type"]),
            self._nodes(table),
            -np.nan_to_num(table["p"].to_numpy(dtype=float)),
            self._is_closed(table),
        )
        return injections, dict(zip(busbars.index, self._nodes(busbars).tolist(), strict=True))

    def _add_lines(self) -> None:
        lines = self._network.table("lines", "r", "x", *self._end_columns("12"))
        base = self._voltage(lines, "1") * self._voltage(lines, "2")
        self._add_branches(lines, self._reactance(lines["r"], lines["x"]) / base, 0.0)

    def _add_tie_lines(self) -> None:
        network = self._network
        ties = {id: parts for id, parts in network.parts.items() if network.types[id] == "TIE_LINE"}
        if not ties:
            return
        halves = network.table("boundary_lines", "r", "x", *self._end_columns([""]))
        first, second = (halves.loc[[parts[side] for parts in ties.values()]] for side in (0, 1))
        r, x = (first[name].to_numpy() + second[name].to_numpy() for name in "rx")
        reactance = self._reactance(r, x) / (self._voltage(first) * self._voltage(second))
        is_closed = self._is_closed(first) & self._is_closed(second)
        self._add(list(ties), self._nodes(first), self._nodes(second), reactance, 0.0, is_closed)

    def _add_transformers(self) -> None:
        columns = ("r_at_current_tap", "x_at_current_tap", "rho", "alpha")
        table = self._network.table("2_windings_transformers", *columns, *self._end_columns("12"))
        reactance = self._through_winding(
            table, columns, self._voltage(table, "1"), self._voltage(table, "2")
        )
        self._add_branches(table, reactance, table["alpha"].to_numpy(dtype=float))

    def _add_legs(self) -> None:
        if "THREE_WINDINGS_TRANSFORMER" not in self._network.types.values():
            return
        table = self._network.handle.get_3_windings_transformers(all_attributes=True)
        stars, star_voltage = len(self._buses) + np.arange(len(table)), table["rated_u0"].to_numpy()
        for side in "123":
            columns = (f"r{side}_at_current_tap", f"x{side}_at_current_tap", f"rho{side}")
            self._add(
                table.index,
                self._nodes(table, side),
                stars,
                self._through_winding(table, columns, self._voltage(table, side), star_voltage),
                table[f"alpha{side}"].to_numpy(dtype=float),
                self._is_closed(table, side),
                int(side),
            )

    def _through_winding(
        self, table: Mapping[str, Any], columns: tuple[str, ...], first: Floats, second: Floats
    ) -> Floats:
        r, x, ratio = (np.asarray(table[name], dtype=float) for name in columns[:3])
        reactance: Floats = self._reactance(r, x) / second**2
        return reactance / (ratio * first / second) if self._uses_ratio else reactance

    def _add_branches(self, table: Any, reactance: Floats, degrees: Floats | float) -> None:
        is_closed = self._is_closed(table, "1") & self._is_closed(table, "2")
        start, end = self._nodes(table, "1"), self._nodes(table, "2")
        self._add(table.index, start, end, reactance, degrees, is_closed)

    def _add(
        self,
        ids: Any,
        start: Ints,
        end: Ints,
        reactance: Floats | float,
        degrees: Floats | float,
        is_closed: Flags,
        leg: int = 0,
    ) -> None:
        zeros = np.zeros(len(ids))
        shift = zeros + np.radians(np.nan_to_num(degrees))
        ids, legs = np.array(ids, dtype=object), np.full(len(ids), leg)
        self._parts.append((ids, start, end, zeros + reactance, shift, is_closed, legs))

    def _reactance(self, r: Any, x: Any) -> Floats:
        resistance, reactance = np.asarray(r, dtype=float), np.asarray(x, dtype=float)
        if not self._uses_resistance:
            return reactance
        equivalent: Floats = reactance + resistance**2 / np.where(reactance == 0, np.inf, reactance)
        return equivalent

    def _end_columns(self, sides: Collection[str]) -> list[str]:
        patterns = ("voltage_level{}_id", "bus_breaker_bus{}_id", "connected{}", "node{}")
        return [pattern.format(side) for side in sides for pattern in patterns]

    def _nodes(self, table: Any, side: str = "") -> Ints:
        nodes: Ints = self._buses.get_indexer(table[f"bus_breaker_bus{side}_id"])
        if (nodes < 0).any():
            raise LookupError(f"`{table.index[nodes.argmin()]}` is on no bus")
        return nodes

    def _voltage(self, table: Any, side: str = "") -> Floats:
        return np.asarray(self._voltages.reindex(table[f"voltage_level{side}_id"]), dtype=float)

    def _is_closed(self, table: Any, side: str = "") -> Flags:
        # In a node-breaker voltage level the switches decide, and they are edges of their own.
        is_node_breaker = table[f"node{side}"].to_numpy(dtype=int) >= 0
        is_closed: Flags = is_node_breaker | table[f"connected{side}"].to_numpy(dtype=bool)
        return is_closed
