"""Bidding zones bound to a network: their keys, their net positions and their boundaries."""

from __future__ import annotations

import re
import tempfile
from collections import Counter
from collections.abc import Iterator, Mapping
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from ralim.base.diagnostics import InputError, error
from ralim.data.milp import Floats
from ralim.openrao.parameters import Parameters
from ralim.openrao.zone_codes import EIC_OF_COUNTRY, zone_name
from ralim.openrao.zone_files import ANY_TIME, Glsk
from ralim.optimiser.grid.network import Network
from ralim.optimiser.grid.powsybl import PROVIDER, explained, library

#: By injection, its share of each MW that a zone adds.
Keys = Mapping[str, float]
# Its words depend on the build of pypowsybl.
_NULL_POINTER = re.compile("NullPointerException|Stack trace is imprecise")


class Zones:
    """Arrays have an entry for each zone of `keys`, in that order."""

    def __init__(self, network: Network, parameters: Parameters, settings: Any) -> None:
        """`settings` are those of the load flow. The parameters must have a GLSK."""
        self._network, self._settings = network, settings
        self._data = data = parameters.zones
        assert data.glsk is not None and data.files.glsk is not None
        self.name, self._nodes = str(data.files.glsk), data.glsk.nodes
        self._boundaries = parameters.relative.boundaries if parameters.relative else ()
        if parameters.relative and not self._boundaries:
            message = "a relative margin needs `ptdf-boundaries`, in `relative-margins-parameters`"
            help = 'write them as ["{FR}-{BE}", "{FR}-{DE}"]'
            raise InputError(error("bad-value", message, parameters.source, help))
        named = data.net_positions or {}
        self._hubs = {hub: node for hub, node in (data.hubs or {}).items() if hub in named}
        keys = self._keys_in(data.glsk)
        keys |= {hub: {id: 1.0} for hub, node in self._hubs.items() if (id := self._at(node))}
        #: By EIC, the zones that have a key in the main synchronous area.
        self.keys = {zone: _normalised(its) for zone, its in keys.items() if any(its.values())}
        if not self.keys:
            message = "no node of this GLSK file is in the network, and in service"
            help = (
                "node `N` stands for `N_generator`, `N_load`, or the boundary line that ends at N"
            )
            raise InputError(error("unknown-element", message, self.name, help))
        if self._boundaries and not self.boundaries.any():
            message = (
                "none of the `ptdf-boundaries` has two zones with keys, so every PTDF sum is 0. "
                f"The zones with keys are {', '.join(map(zone_name, self.keys))}"
            )
            raise InputError(error("bad-value", message, self.name))

    @cached_property
    def boundaries(self) -> Floats:
        """By zone and boundary, the sign. A boundary with fewer than two zones counts for 0."""
        signs, zones = np.zeros((len(self.keys), len(self._boundaries))), list(self.keys)
        for number, boundary in enumerate(self._boundaries):
            known = [(zone, sign) for zone, sign in boundary if zone in self.keys]
            for zone, sign in known if len(known) > 1 else ():
                signs[zones.index(zone), number] += sign
        return signs

    @cached_property
    def net_positions(self) -> Floats:
        return np.array([self._positions.get(zone, 0.0) for zone in self.keys])

    def omissions(self, has_loop_flows: bool) -> Iterator[tuple[str, list[str]]]:
        """Yield what the files name and the network cannot give, each with its ids."""
        yield "these nodes of the GLSK are not in the network, or not in service", self._idle_nodes
        bordering = dict.fromkeys(zone for boundary in self._boundaries for zone, _ in boundary)
        yield (
            "these zones have no keys, and drop out of the `ptdf-boundaries`",
            [zone_name(zone) for zone in bordering if zone not in self.keys],
        )
        if not has_loop_flows:
            return
        yield (
            "these zones have no keys, so their net positions make no commercial flow",
            [zone_name(z) for z, mw in self._positions.items() if z not in self.keys and mw],
        )
        yield (
            "these zones have no net position, and make no commercial flow",
            [zone_name(zone) for zone in self.keys if zone not in self._positions],
        )
        yield (
            "these virtual hubs have no injection in service at their node",
            [f"{hub} ({node.strip()})" for hub, node in self._hubs.items() if not self._at(node)],
        )

    def _keys_in(self, glsk: Glsk) -> dict[str, Keys]:
        powsybl, handle, keys = library(), self._network.handle, dict[str, Keys]()
        with tempfile.TemporaryDirectory() as folder:
            (path := Path(folder, "glsk.xml")).write_bytes(glsk.document)
            with explained("read these GLSKs", self.name, "bad-value"):
                document = powsybl.glsk.load(path)
        # One zone at a time, since the reader fails on a zone that has no node in service.
        for zone in sorted(document.get_countries()):
            with explained(f"read the keys of {zone_name(zone)}", self.name, "bad-value"):
                try:
                    ids = document.get_points_for_country(handle, zone, ANY_TIME)
                    factors = document.get_glsk_factors(handle, zone, ANY_TIME)
                except powsybl.PyPowsyblError as failure:
                    if not _NULL_POINTER.search(str(failure)):
                        raise
                    continue
            keys[zone] = dict(sorted(zip(ids, np.nan_to_num(factors).tolist(), strict=True)))
        return keys

    @property
    def _idle_nodes(self) -> list[str]:
        ends, idle = self._network.table("boundary_lines", "pairing_key")["pairing_key"], []
        for zone, nodes in self._nodes.items():
            used = {ends.get(id) or id.rpartition("_")[0] for id in self.keys.get(zone, ())}
            idle += [node.strip() for node in nodes if node not in used]
        return list(dict.fromkeys(idle))

    def _at(self, node: str) -> str | None:
        """Return an injection in service at a hub's node. All have the same PTDFs."""
        return self._injections.get(node.strip())

    @cached_property
    def _injections(self) -> dict[str, str]:
        network, found = self._network, dict[str, str]()
        areas = network.table("buses", "synchronous_component")["synchronous_component"]
        halves = network.table("boundary_lines", "pairing_key", "bus_id", "paired")
        tables = [network.table(w, "bus_breaker_bus_id", "bus_id") for w in ("loads", "generators")]
        for table in (*tables, halves[~halves["paired"].astype(bool)]):
            for id, node, bus, *_ in table.itertuples():
                if node and areas.get(bus) == 0:
                    found.setdefault(node.strip(), id)
        return found

    @cached_property
    def _positions(self) -> Mapping[str, float]:
        if self._data.net_positions is not None:
            return self._data.net_positions
        network, loadflow = self._network, library().loadflow
        run = loadflow.run_dc if self._settings.dc else loadflow.run_ac
        with network.scratch(), explained("compute the net positions", network.name):
            results = run(network.handle, self._settings, provider=PROVIDER)
            if results[0].status.name != "CONVERGED":
                message = "the load flow with no action fails, so the zones have no net positions"
                help = "a reference programme gives them: see `--refprog`"
                raise InputError(error("load-flow-failed", message, network.name, help))
            exports = _exports(network)
        return {EIC_OF_COUNTRY.get(country, country): mw for country, mw in exports.items()}


def _normalised(keys: Keys) -> Keys:
    """OpenLoadFlow scales a zone's keys in this way."""
    total = sum(map(abs, keys.values()))
    return {id: key / total for id, key in keys.items()}


def _exports(network: Network) -> dict[str, float]:
    """Return what leaves each country in a load flow. As in OpenRAO, no transformer counts."""
    countries = network.table("substations", "country")["country"]
    levels = network.table("voltage_levels", "substation_id")["substation_id"]
    country = levels.map(countries).fillna("").to_dict()
    lines = network.table("lines", "voltage_level1_id", "p1", "voltage_level2_id", "p2").fillna(0)
    ends = network.table("injections", "voltage_level_id", "p").fillna(0)
    links = lines.to_numpy().tolist()
    for id, converters in network.parts.items():
        if network.types[id] == "HVDC_LINE":
            links.append(ends.loc[list(converters)].to_numpy().ravel().tolist())
    exports: Counter[str] = Counter()
    for first, sent, second, sent_back in links:
        if country[first] != country[second]:
            exports[country[first]] += (sent - sent_back) / 2
            exports[country[second]] -= (sent - sent_back) / 2
    for level, sent in network.table("boundary_lines", "voltage_level_id", "p").fillna(0).values:
        exports[country[level]] += sent
    return {name: float(power) for name, power in exports.items() if name}
