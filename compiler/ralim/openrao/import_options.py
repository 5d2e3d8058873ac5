"""An input together with what it takes to import it, so that both travel as one path."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from datetime import datetime
from pathlib import Path
from typing import Any, Protocol, runtime_checkable

from ralim.base import cells
from ralim.base.diagnostics import InputError, error
from ralim.base.files import PathLike, check_path
from ralim.openrao.zone_files import NO_ZONE_FILES, ZoneFiles

TIMESTAMP_EXAMPLE = "2026-01-14T00:30+01:00"
_FILE_OPTIONS = ("network", "crac_parameters", *ZoneFiles._fields)


@runtime_checkable
class PowsyblNetwork(Protocol):
    """pypowsybl's `Network`."""

    def save_to_binary_buffer(self, *args: Any, **kwargs: Any) -> Any: ...


@runtime_checkable
class PowsyblCrac(Protocol):
    """pypowsybl's `Crac`."""

    def get_flow_cnecs(self) -> Any: ...


NetworkLike = PathLike | PowsyblNetwork
CracLike = PathLike | PowsyblCrac


@dataclass(frozen=True)
class ImportOptions:
    #: The network that a native CRAC is imported against.
    network: NetworkLike | None = None
    #: OpenRAO's CRAC creation parameter file.
    crac_parameters: PathLike | None = None
    #: It stands in for a JSON CRAC's own. Only a folder's time may lack an offset from UTC.
    timestamp: datetime | None = None
    #: PowSyBl's import settings.
    network_options: Mapping[str, str] = field(default_factory=dict)
    #: The files on bidding zones. Only a solve reads them, at the CRAC's time.
    glsk: PathLike | None = None
    refprog: PathLike | None = None
    hubs: PathLike | None = None

    @property
    def zone_files(self) -> ZoneFiles:
        return ZoneFiles(self.glsk, self.refprog, self.hubs)

    @property
    def given(self) -> dict[str, Any]:
        """The options that are set, by their names."""
        return {name: value for name, value in vars(self).items() if value}


@dataclass(frozen=True)
class Input:
    """A CRAC, a network or a day's folder. Code that imports nothing takes it for a plain path."""

    given: CracLike | NetworkLike
    options: ImportOptions = field(default_factory=ImportOptions)
    #: For messages, where that is not its path.
    name: str | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.given, PowsyblNetwork | PowsyblCrac):
            check_path(self.given)

    def __fspath__(self) -> str:
        if isinstance(self.given, str | os.PathLike):
            return os.fspath(self.given)
        return f"<pypowsybl's {type(self.given).__name__}>"

    def __str__(self) -> str:
        return self.name or os.fspath(self)

    @property
    def is_file(self) -> bool:
        return isinstance(self.given, str | os.PathLike)

    @property
    def network(self) -> Input | None:
        """The network that its options name, with those options."""
        given = self.options.network
        return None if given is None else replace(as_input(given), options=self.options)

    @property
    def files(self) -> list[Path]:
        """Its own path, and those that its options name."""
        named = self.given, *(getattr(self.options, name) for name in _FILE_OPTIONS)
        return [Path(each) for each in named if isinstance(each, str | os.PathLike)]

    def read_from(self, copies: Mapping[Path, Path]) -> Input:
        """Return the same input with each of its files at another place, under its old name."""

        def moved(given: Any) -> Input | None:
            return Input(copies[Path(given)], name=str(given)) if given else None

        return replace(self, given=copies[Path(self)], name=str(self)).with_options(
            **{name: moved(getattr(self.options, name)) for name in _FILE_OPTIONS}
        )

    def with_options(self, **changes: Any) -> Input:
        return replace(self, options=replace(self.options, **changes))


def as_input(given: CracLike | NetworkLike) -> Input:
    return given if isinstance(given, Input) else Input(given)


def import_options(
    network: NetworkLike | None = None,
    crac_parameters: PathLike | None = None,
    timestamp: datetime | str | None = None,
    network_options: Mapping[str, object] | None = None,
    zone_files: ZoneFiles = NO_ZONE_FILES,
) -> ImportOptions:
    """Return the options that a user has given, checked."""
    if network is not None and not isinstance(network, PowsyblNetwork | PowsyblCrac):
        check_path(network)
    for path in (crac_parameters, *zone_files):
        if path is not None:
            check_path(path)
    try:
        settings = cells.labelled(network_options or {}, cells.text, _setting_text)
    except cells.Unreadable as fault:
        raise InputError(error("bad-call", f"`network_options` {fault}")) from None
    try:
        time = None if timestamp is None else zoned_moment(timestamp)
    except cells.Unreadable as fault:
        help = f"write it as {TIMESTAMP_EXAMPLE}"
        raise InputError(error("bad-call", f"the timestamp {fault}", help=help)) from None
    return ImportOptions(network, crac_parameters, time, settings, *zone_files)


def zoned_moment(written: object) -> datetime:
    time = cells.moment(written)
    if time.tzinfo is None:
        raise cells.Unreadable(f"`{written}` has no offset from UTC, which decides the hour")
    return time


def _setting_text(value: object) -> str:
    if isinstance(value, list | tuple):
        return ",".join(map(str, value))
    return str(value).lower() if isinstance(value, bool) else str(value)
