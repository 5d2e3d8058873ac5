"""The files of one time in their folder. The folder above may hold those that several share."""

from __future__ import annotations

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any, NamedTuple

from msgspec import Struct

from ralim.base import cells
from ralim.base.diagnostics import InputError, error
from ralim.base.files import PathLike, read_bytes
from ralim.openrao.import_options import TIMESTAMP_EXAMPLE, ImportOptions, Input
from ralim.openrao.json_file import MAX_JSON_SIZE, JsonFile
from ralim.openrao.native.creation_parameters import CreationParameters
from ralim.openrao.native.formats import native_document
from ralim.openrao.zone_files import ZoneFiles

JSON_CRAC, CRAC_PARAMETERS = "crac.json", "crac-parameters.json"
#: Of several in one folder the first is read, so that a converted CRAC may lie beside its source.
CRACS = (JSON_CRAC, "crac.xml", "crac.zip")
_TIME_AS_NAME = re.compile(
    r"(\d{4})-?(\d\d)-?(\d\d)[T_ -]?(\d\d):?(\d\d)(?::?(\d\d))?(Z|[+-]\d\d(?::?\d\d)?)?", re.ASCII
)


class CaseFolder(NamedTuple):
    path: Path
    crac: Path | None
    #: A case needs exactly one.
    networks: Sequence[Path]
    crac_parameters: Path | None
    zone_files: ZoneFiles

    @property
    def is_native(self) -> bool:
        return self.crac is not None and self.crac.name != JSON_CRAC

    @property
    def is_whole(self) -> bool:
        return bool(self.crac and self.networks)

    def under(self, shared: CaseFolder) -> CaseFolder:
        """Return the case with what it lacks taken from the folder above."""
        return CaseFolder(
            self.path,
            self.crac or shared.crac,
            self.networks or shared.networks,
            self.crac_parameters or shared.crac_parameters,
            self.zone_files.or_else(shared.zone_files),
        )

    def given(self, crac_parameters: PathLike | None) -> CaseFolder:
        """Return the case with the user's creation parameters, unless it has its own."""
        if crac_parameters is None or self._own(self.crac_parameters):
            return self
        return self._replace(crac_parameters=Path(crac_parameters))

    def inputs(self, time: datetime | None, options: ImportOptions) -> tuple[Input, Input]:
        """Return the CRAC and the network, ready to be imported at this time."""
        assert self.crac is not None
        own = replace(
            options,
            network=self.networks[0],
            crac_parameters=self.crac_parameters if self.is_native else None,
            timestamp=time,
            **options.zone_files.or_else(self.zone_files)._asdict(),
        )
        return Input(self.crac, own), Input(self.networks[0], own)

    def time(self) -> datetime | None:
        """Return the time that the folder's own files or its name give. Shared files give none."""
        named, own_crac = time_in_name(self.path.name), self._own(self.crac)
        if not self.is_native:
            return (_timestamp(own_crac) if own_crac else None) or named
        parameters = self._own(self.crac_parameters)
        written = CreationParameters(parameters).timestamp() if parameters else None
        if named and written and not named.tzinfo:
            is_same = named.replace(tzinfo=UTC) == written
            return written if is_same else named.replace(tzinfo=written.tzinfo)
        return named or written or (_only_hour(own_crac) if own_crac else None)

    def _own(self, file: Path | None) -> Path | None:
        return file if file and file.parent == self.path else None


def case_folder(folder: Path, names: Sequence[str]) -> CaseFolder:
    """Return what a folder itself has. `names` are those of its files."""
    return CaseFolder(
        folder,
        next((folder / name for name in CRACS if name in names), None),
        [folder / name for name in sorted(names) if name.startswith("network.")],
        folder / CRAC_PARAMETERS if CRAC_PARAMETERS in names else None,
        ZoneFiles.among(folder, names),
    )


def names_in(folder: Path, help: str | None = None) -> list[str]:
    try:
        return sorted(path.name for path in folder.iterdir() if not path.name.startswith("."))
    except (OSError, ValueError) as cause:
        reason = (getattr(cause, "strerror", None) or str(cause)).lower()
        message = f"cannot read this folder: {reason}"
        raise InputError(error("unreadable-file", message, str(folder), help)) from None


def time_in_name(name: str) -> datetime | None:
    """Return the time that a name spells, as `20260114T0030` or `20261025T0230+0100` do."""
    if match := _TIME_AS_NAME.fullmatch(name):
        year, month, day, hour, minute, second, offset = match.groups("")
        with suppress(ValueError):
            return datetime.fromisoformat(
                f"{year}-{month}-{day}T{hour}:{minute}:{second or '00'}{offset}"
            )
    return None


class _Stamp(Struct):
    timestamp: Any = None


def _timestamp(crac: Path) -> datetime | None:
    file = JsonFile(crac)
    written = file.read(_Stamp).timestamp
    try:
        return None if written is None else cells.moment(written)
    except cells.Unreadable as fault:
        help = f'write it as "{TIMESTAMP_EXAMPLE}"'
        raise InputError(file.fault(("timestamp",), f"the timestamp {fault}", help=help)) from None


def _only_hour(crac: Path) -> datetime | None:
    """Return the start of a native CRAC that is for an hour or less."""
    document = native_document(read_bytes(crac, MAX_JSON_SIZE), str(crac))
    period = document and document.period
    return period.start if period and period.end - period.start <= timedelta(hours=1) else None
