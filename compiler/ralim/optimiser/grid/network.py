"""A network in pypowsybl: finding its elements, and changing them in a scratch variant."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager, suppress
from copy import copy
from dataclasses import replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any, NamedTuple

from ralim.base.diagnostics import InputError, error
from ralim.openrao.import_options import NetworkLike, as_input
from ralim.optimiser.grid.network_files import full_settings, load_network
from ralim.optimiser.grid.powsybl import explained, in_background, library

BRANCH_TYPES = ("LINE", "TWO_WINDINGS_TRANSFORMER", "TIE_LINE")
HALF_LINE_TYPES = ("BOUNDARY_LINE", "DANGLING_LINE")

_SCRATCH = "ralim"
_ID_SOURCE = "iidm.import.cgmes.source-for-iidm-id"
_POWER = {
    "GENERATOR": ("generators", "target_p"),
    "LOAD": ("loads", "p0"),
    "BOUNDARY_LINE": ("boundary_lines", "p0"),
    "DANGLING_LINE": ("boundary_lines", "p0"),
    "BATTERY": ("batteries", "target_p"),
}
_SIDED_TABLES = {
    "LINE": ("lines", "12"),
    "TWO_WINDINGS_TRANSFORMER": ("2_windings_transformers", "12"),
    "THREE_WINDINGS_TRANSFORMER": ("3_windings_transformers", "123"),
}
_RECTIFIER_FIRST = "SIDE_1_RECTIFIER_SIDE_2_INVERTER"
_INVERTER_FIRST = "SIDE_1_INVERTER_SIDE_2_RECTIFIER"


class Gate(NamedTuple):
    """What can be open or closed: a switch, or a terminal in a bus-breaker voltage level."""

    element: str
    #: The terminal's side, from 1. It is 0 for a switch.
    side: int = 0


class Terminal(NamedTuple):
    gate: Gate
    voltage_level: str
    is_connected: bool
    is_node_breaker: bool


class Droop(NamedTuple):
    """AC emulation: an HVDC line carries `offset` plus `gain` MW for each degree across it."""

    offset: float
    gain: float
    lowest: float
    highest: float


class Network:
    """Between calls, the working variant is the network as it was loaded."""

    def __init__(self, given: NetworkLike) -> None:
        self._source = source = as_input(given)
        self.name = str(source)
        self._ends: dict[str, Any] = {}
        self._base = self.handle.get_working_variant_id()
        if source.is_file:
            self._source = replace(source, given=Path(source).absolute(), name=self.name)
        #: A second copy, on which PowSyBl can compute at the same time. Reading it may fail.
        self.twin: Future[Network | None] | None = None

    @cached_property
    def handle(self) -> Any:
        """pypowsybl's own object."""
        with explained("read this network", self.name):
            return load_network(self._source)

    @property
    def import_settings(self) -> dict[str, str]:
        """Those that the user has given, by their full names."""
        return full_settings(self._source.options.network_options)

    def with_ids_like(self, ids: Iterable[str]) -> Network:
        """Return the network under the CGMES files' own `rdf:ID`s, if these ids are such.

        By default PowSyBl drops the underscore that starts an `rdf:ID`.
        """
        distinct = set(ids)
        marked = [id for id in distinct if id.startswith("_")]
        if not (marked and self._source.is_file and self.handle.source_format == "CGMES"):
            return self
        fit_if_read_again = sum(self.find(id[1:]) is not None for id in marked)
        fit_now = sum(self.find(id) is not None for id in distinct)
        if fit_if_read_again <= fit_now or _ID_SOURCE in self.import_settings:
            return self
        self.release()
        options = {**self._source.options.network_options, _ID_SOURCE: "rdfID"}
        return Network(self._source.with_options(network_options=options))

    def release(self) -> None:
        """Free pypowsybl's memory. The file is read again when the network is next needed."""
        self.__dict__.pop("handle", None)

    def start_twin(self) -> None:
        twin = copy(self)

        def read() -> Network | None:
            try:
                twin.handle = load_network(self._source)
                twin.table("buses", "synchronous_component")  # PowSyBl keeps them for an analysis
            except (InputError, library().PyPowsyblError):
                return None
            return twin

        self.twin = in_background(read)

    @cached_property
    def voltage_level_count(self) -> int:
        return list(self.types.values()).count("VOLTAGE_LEVEL")

    @cached_property
    def types(self) -> dict[str, str]:
        types = self.handle.get_identifiables()["type"]
        return dict(zip(types.index.tolist(), types.tolist(), strict=True))

    @cached_property
    def _aliases(self) -> dict[str, str]:
        return {alias: id for id, alias in self.handle.get_aliases()["alias"].items()}

    def find(self, id: str) -> str | None:
        """Return the network's id for an id or an alias, or None if it has neither."""
        return id if id in self.types else self._aliases.get(id)

    def real_id(self, id: str) -> str:
        """Return the id that an alias stands for. Any other text is returned as it is."""
        return self.find(id) or id

    def type_of(self, id: str) -> str | None:
        return self.types.get(self.real_id(id))

    def table(self, what: str, *columns: str, ids: list[str] | None = None) -> Any:
        selection = {} if ids is None else {"id": ids}
        return getattr(self.handle, f"get_{what}")(attributes=list(columns), **selection)

    @contextmanager
    def scratch(self) -> Iterator[None]:
        """Work on a fresh copy of the network as it was loaded."""
        self.handle.clone_variant(self._base, _SCRATCH, True)
        self.handle.set_working_variant(_SCRATCH)
        try:
            yield
        finally:
            self.handle.set_working_variant(self._base)

    def terminals(self, id: str, as_loaded: bool = False) -> list[Terminal]:
        """Return each end of an element. A tie line or an HVDC line has those of its parts.

        `as_loaded` is far quicker for many elements, and does not see a scratch variant.
        """
        if parts := self.parts.get(id):
            return [terminal for part in parts for terminal in self.terminals(part, as_loaded)]
        what, sides = _SIDED_TABLES.get(self.types[id], ("injections", [""]))
        columns = [(f"voltage_level{side}_id", f"connected{side}", f"node{side}") for side in sides]
        names = [name for of_a_side in columns for name in of_a_side]
        if as_loaded and what not in self._ends:
            self._ends[what] = self.table(what, *names)
        row = (self._ends[what] if as_loaded else self.table(what, *names, ids=[id])).loc[id]
        return [
            Terminal(Gate(id, side), row[level], bool(row[connected]), bool(row[node] >= 0))
            for side, (level, connected, node) in enumerate(columns, 1)
        ]

    @cached_property
    def parts(self) -> dict[str, tuple[str, str]]:
        """The two halves of each tie line, and the two converters of each HVDC line."""
        tables = (
            self.table("tie_lines", "boundary_line1_id", "boundary_line2_id"),
            self.table("hvdc_lines", "converter_station1_id", "converter_station2_id"),
        )
        return {id: (first, second) for table in tables for id, first, second in table.itertuples()}

    def half_of(self, id: str) -> int | None:
        """Return 1 or 2 for that half of a tie line, 0 for another element, and None for none."""
        return None if (found := self.find(id)) is None else self._halves.get(found, 0)

    @cached_property
    def _halves(self) -> dict[str, int]:
        ties = (parts for id, parts in self.parts.items() if self.types[id] == "TIE_LINE")
        return {half: side for halves in ties for side, half in enumerate(halves, 1)}

    @cached_property
    def lcc_lines(self) -> list[str]:
        """The HVDC lines with line-commutated converters."""
        converters = self.table("lcc_converter_stations", "loss_factor").index
        return [id for id, (first, _) in self.parts.items() if first in converters]

    def set_gates(self, positions: Iterable[tuple[Gate, bool]]) -> None:
        """Close each gate that is given with True, and open the others."""
        switches = {}
        for (id, side), closed in positions:
            if not side:
                switches[id] = not closed
            elif self.types[id] in _SIDED_TABLES:
                update = getattr(self.handle, f"update_{_SIDED_TABLES[self.types[id]][0]}")
                update(id=id, **{f"connected{side}": closed})
            else:
                (self.handle.connect if closed else self.handle.disconnect)(id)
                if self.terminals(id)[0].is_connected != closed:
                    message = f"cannot {'connect' if closed else 'disconnect'} `{id}`"
                    raise InputError(error("bad-network", message, self.name))
        if switches:
            self.handle.update_switches(id=list(switches), open=list(switches.values()))

    @cached_property
    def tap_tables(self) -> dict[str, dict[int, float]]:
        """The angle of each tap of each phase shifter."""
        tables: dict[str, dict[int, float]] = {}
        # The steps do not come in the order of their taps.
        for (id, tap), angle in sorted(
            self.table("phase_tap_changer_steps", "alpha")["alpha"].items()
        ):
            tables.setdefault(id, {})[int(tap)] = float(angle)
        return tables

    def taps(self) -> dict[str, int]:
        """Return the tap that each phase shifter is on."""
        return {id: int(tap) for id, tap in self.table("phase_tap_changers", "tap")["tap"].items()}

    def set_taps(self, taps: dict[str, int]) -> None:
        if taps:
            self.handle.update_phase_tap_changers(id=list(taps), tap=list(taps.values()))

    def has_power(self, id: str) -> bool:
        return self.type_of(id) in _POWER

    def power(self, id: str) -> float:
        """Return an injection's power in the network as it was loaded."""
        return self._powers[id]

    @cached_property
    def _powers(self) -> dict[str, float]:
        tables = {_POWER[type] for type in _POWER.keys() & self.types.values()}
        columns = (self.table(what, column)[column] for what, column in tables)
        return {id: float(power) for column in columns for id, power in column.items()}

    def set_power(self, id: str, value: float) -> None:
        what, column = _POWER[self.types[id]]
        getattr(self.handle, f"update_{what}")(id=id, **{column: value})

    def injection_sign(self, id: str) -> float:
        """Return 1 if the element's power is given as produced, and -1 if as consumed."""
        return 1.0 if _POWER[self.types[id]][1] == "target_p" else -1.0

    def hvdc_setpoint(self, id: str) -> float:
        """Return an HVDC line's set-point, positive from side 1 to side 2."""
        power = float(self.handle.get_hvdc_lines(id=id)["target_p"].iloc[0])
        return (-power if self.is_inverter_first(id) else power) + 0.0

    def is_inverter_first(self, id: str) -> bool:
        return bool(self.handle.get_hvdc_lines(id=id)["converters_mode"].iloc[0] == _INVERTER_FIRST)

    def set_hvdc_setpoint(self, id: str, value: float) -> None:
        mode = _RECTIFIER_FIRST if value >= 0 else _INVERTER_FIRST
        self.handle.update_hvdc_lines(id=id, target_p=abs(value), converters_mode=mode)

    def end_ac_emulation(self, id: str) -> None:
        self.handle.update_extensions("hvdcAngleDroopActivePowerControl", id=id, enabled=False)

    def droops(self) -> dict[str, Droop]:
        """Return the HVDC lines that are set to follow the angles and not a set-point."""
        if "HVDC_LINE" not in self.types.values():
            return {}
        controls = self.handle.get_extensions("hvdcAngleDroopActivePowerControl")
        ranges = self.handle.get_extensions("hvdcOperatorActivePowerRange")
        ratings = self.table("hvdc_lines", "max_p")["max_p"]
        return {
            id: Droop(
                float(control["p0"]),
                float(control["droop"]),
                -float(ranges["opr_from_cs2_to_cs1"].get(id, ratings[id])),
                float(ranges["opr_from_cs1_to_cs2"].get(id, ratings[id])),
            )
            for id, control in controls.iterrows()
            if control["enabled"]
        }


def start_reading(path: NetworkLike) -> Future[Network]:
    """Have PowSyBl read a command's one network while Python does other work. Any error waits in
    the future."""
    with suppress(InputError):
        library(for_one_network=True)
    return in_background(partial(Network, path))
