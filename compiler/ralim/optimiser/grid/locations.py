"""Where the actions of a CRAC are in its network."""

from __future__ import annotations

from typing import NamedTuple

from ralim.openrao import crac_schema as schema
from ralim.openrao.actions import changes_of
from ralim.openrao.crac import Crac
from ralim.optimiser.grid.network import Network

_AT_ONE_LEVEL = ("injections", "switches", "bus_breaker_view_buses")


class Location(NamedTuple):
    substation: str
    country: str
    #: The nominal voltage, in kV.
    voltage: float


def locations_of(crac: Crac, network: Network) -> dict[str, list[Location]]:
    """For each action, where its elements have their ends. One that is not found has none."""
    countries = network.table("substations", "country")["country"].to_dict()
    table = network.table("voltage_levels", "substation_id", "nominal_v")
    at_level = {
        level: Location(substation, countries.get(substation, ""), float(voltage))
        for level, substation, voltage in table[["substation_id", "nominal_v"]].itertuples()
    }
    levels = _voltage_levels(network)
    return {
        id: [
            at_level[level]
            for e in _elements(entry)
            for level in levels.get(network.real_id(e), ())
        ]
        for id, entry in crac.entries.items()
    }


def _voltage_levels(network: Network) -> dict[str, list[str]]:
    """The voltage level of each end of each element."""
    levels: dict[str, list[str]] = {}
    for what in _AT_ONE_LEVEL:
        column = network.table(what, "voltage_level_id")["voltage_level_id"]
        levels |= {id: [level] for id, level in column.items()}
    for what, ends in (("branches", 2), ("3_windings_transformers", 3)):
        columns = [f"voltage_level{end + 1}_id" for end in range(ends)]
        levels |= {id: at for id, *at in network.table(what, *columns)[columns].itertuples()}
    columns = ["converter_station1_id", "converter_station2_id"]
    for id, *stations in network.table("hvdc_lines", *columns)[columns].itertuples():
        levels[id] = [level for station in stations for level in levels.get(station, ())]
    return levels


def _elements(entry: schema.RemedialAction) -> list[str]:
    if isinstance(entry, schema.NetworkAction):
        return [change.element for change in changes_of(entry)]
    if isinstance(entry, schema.InjectionAction):
        return list(entry.network_element_ids_and_keys)
    if isinstance(entry, schema.PstAction | schema.HvdcAction):
        return [entry.network_element_id]
    return []
