"""A network in pypowsybl: finding its elements, and changing them in a scratch variant."""

from __future__ import annotations

import codecs
import os
import re
import tempfile
from collections.abc import Iterable
from functools import cached_property
from pathlib import Path
from typing import Any

from ralim.diagnostics import InputError, error
from ralim.files import MEBIBYTE, PathLike, decode, read_bytes
from ralim.openrao.actions import Change
from ralim.optimiser.grid.powsybl import explained, library

MAX_NETWORK_SIZE = 2048 * MEBIBYTE

_SCRATCH = "ralim"
_POWER = {
    "GENERATOR": ("generators", "target_p"),
    "LOAD": ("loads", "p0"),
    "BOUNDARY_LINE": ("boundary_lines", "p0"),
    "DANGLING_LINE": ("boundary_lines", "p0"),
    "BATTERY": ("batteries", "target_p"),
}
_RECTIFIER_FIRST = "SIDE_1_RECTIFIER_SIDE_2_INVERTER"
_INVERTER_FIRST = "SIDE_1_INVERTER_SIDE_2_RECTIFIER"


class Network:
    def __init__(self, path: PathLike) -> None:
        self.name = os.fspath(path)
        self.handle = _load(Path(path))
        self._base = self.handle.get_working_variant_id()

    @cached_property
    def types(self) -> dict[str, str]:
        types: dict[str, str] = self.handle.get_identifiables()["type"].to_dict()
        return types

    @cached_property
    def _aliases(self) -> dict[str, str]:
        return {alias: id for id, alias in self.handle.get_aliases()["alias"].items()}

    def find(self, id: str) -> str | None:
        """The network's own id for an id or an alias."""
        return id if id in self.types else self._aliases.get(id)

    def own(self, id: str) -> str:
        return self.find(id) or id

    def type_of(self, id: str) -> str | None:
        return self.types.get(self.own(id))

    def table(self, what: str, *columns: str) -> Any:
        return getattr(self.handle, f"get_{what}")(attributes=list(columns))

    def read_base(self) -> None:
        """Let `table` tell of the network as it was loaded."""
        self.handle.set_working_variant(self._base)

    def reset(self) -> None:
        """Start from the network as it was loaded, in the scratch variant."""
        self.handle.clone_variant(self._base, _SCRATCH, True)
        self.handle.set_working_variant(_SCRATCH)

    def apply(self, changes: Iterable[Change]) -> None:
        for what, element, value in changes:
            id, kind = self.own(element), self.type_of(element)
            with explained(f"change `{element}`", self.name):
                if what in ("open", "close"):
                    self._switch(id, what == "close")
                elif what == "tap":
                    self.set_taps({id: round(value or 0)})
                elif what == "no_ac_emulation":
                    if id in self.emulating_ac:
                        self.handle.update_extensions(
                            "hvdcAngleDroopActivePowerControl", id=id, enabled=False
                        )
                elif what == "sections" or kind == "SHUNT_COMPENSATOR":
                    self.handle.update_shunt_compensators(id=id, section_count=round(value or 0))
                else:
                    self.set_power(id, value or 0.0)

    def trip(self, elements: Iterable[str]) -> None:
        self.apply(Change("open", element) for element in elements)

    def set_taps(self, taps: dict[str, int]) -> None:
        if taps:
            self.handle.update_phase_tap_changers(id=list(taps), tap=list(taps.values()))

    def has_power(self, id: str) -> bool:
        return self.type_of(id) in _POWER

    def power(self, id: str) -> float:
        what, column = _POWER[self.types[id]]
        return float(
            getattr(self.handle, f"get_{what}")(id=id, attributes=[column])[column].iloc[0]
        )

    def set_power(self, id: str, value: float) -> None:
        what, column = _POWER[self.types[id]]
        getattr(self.handle, f"update_{what}")(id=id, **{column: value})

    def injection_sign(self, id: str) -> float:
        return 1.0 if _POWER[self.types[id]][1] == "target_p" else -1.0

    def hvdc_setpoint(self, id: str) -> float:
        """Positive from side 1 to side 2."""
        power = float(self.handle.get_hvdc_lines(id=id)["target_p"].iloc[0])
        return (-power if self.is_inverter_first(id) else power) + 0.0

    def is_inverter_first(self, id: str) -> bool:
        return bool(self.handle.get_hvdc_lines(id=id)["converters_mode"].iloc[0] == _INVERTER_FIRST)

    def hvdc_flow(self, id: str) -> float:
        """What the line carries after a load flow, signed like its set-point."""
        line = self.handle.get_hvdc_lines(id=id).iloc[0]
        stations = self.table("vsc_converter_stations", "p")["p"]
        first, second = (
            float(stations.get(line[f"converter_station{side}_id"], 0)) for side in "12"
        )
        return first if first > 0 else -second

    def set_hvdc_setpoint(self, id: str, value: float) -> None:
        mode = _RECTIFIER_FIRST if value >= 0 else _INVERTER_FIRST
        self.handle.update_hvdc_lines(id=id, target_p=abs(value), converters_mode=mode)

    @cached_property
    def emulating_ac(self) -> frozenset[str]:
        """The HVDC lines whose flow follows the angles and not a set-point."""
        working = self.handle.get_working_variant_id()
        self.read_base()
        controls = self.handle.get_extensions("hvdcAngleDroopActivePowerControl")
        self.handle.set_working_variant(working)
        return frozenset(controls.index[controls["enabled"].astype(bool)])

    def _switch(self, id: str, closed: bool) -> None:
        if self.types[id] == "SWITCH":
            self.handle.update_switches(id=id, open=not closed)
        elif self.types[id] == "HVDC_LINE":
            line = self.handle.get_hvdc_lines(id=id).iloc[0]
            for side in "12":
                self._switch(line[f"converter_station{side}_id"], closed)
        elif closed:
            self.handle.connect(id)
        elif not self.handle.disconnect(id):
            # In a node-breaker substation with no breaker in the way, a disconnector has to do.
            self.handle.disconnect(id, operate_disconnectors=True, operate_fictitious=True)


def _load(path: Path) -> Any:
    networks = library().network
    with explained("read this network", str(path)):
        # PowSyBl reads a relative path from the folder it started in, not the current one.
        absolute = path.absolute()
        if path.is_dir():
            return networks.load(absolute)
        data = read_bytes(path, MAX_NETWORK_SIZE)
        if not data.strip():
            raise InputError(error("bad-network", "the file is empty", str(path)))
        # PowSyBl may not find a path that is not ASCII, nor read a marked or upper-case file.
        suffix = "".join(each for each in path.suffixes[-2:] if each.isascii())
        is_marked = data.startswith((codecs.BOM_UTF8, codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        if str(absolute).isascii() and path.suffix == path.suffix.lower() and not is_marked:
            return networks.load(absolute)
        if is_marked:
            text = decode(data, str(path))[0]
            data = re.sub(r"""^(<\?xml[^>]*encoding=)["'][^"']*["']""", r'\1"UTF-8"', text).encode()
        with tempfile.TemporaryDirectory() as folder:
            copy = Path(folder, f"network{suffix.lower()}")
            copy.write_bytes(data)
            return networks.load(copy)
