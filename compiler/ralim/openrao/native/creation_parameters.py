"""OpenRAO's CRAC creation parameter file: how a native CRAC is imported, and its usage limits."""

from __future__ import annotations

import json
from collections.abc import Iterator
from datetime import datetime
from functools import cached_property
from typing import Any

from ralim.base import cells
from ralim.base.diagnostics import InputError, error
from ralim.base.files import PathLike, read_bytes
from ralim.openrao.import_options import TIMESTAMP_EXAMPLE, zoned_moment
from ralim.openrao.json_file import MAX_JSON_SIZE, JsonFile
from ralim.openrao.limits import KEY, import_limits

_FACTORY = {"crac-factory": "CracImplFactory"}
_OWN_KEYS = {*_FACTORY, "default-monitored-line-side", KEY, "extensions"}
_TIMESTAMP = "timestamp"
#: pypowsybl fails on this setting of the flow-based format.
INTERNAL_HVDCS = "internal-hvdcs"


class CreationParameters:
    def __init__(self, path: PathLike | None) -> None:
        self.name = None if path is None else str(path)
        self.file = (
            _file_of(_FACTORY)
            if path is None
            else JsonFile(str(path), read_bytes(path, MAX_JSON_SIZE))
        )
        what, keys = self.file.what, self.file.value.keys()
        if what != "a parameter file" and not keys <= _OWN_KEYS:
            message = f"this is {what}, not a CRAC creation parameter file"
            raise InputError(error("wrong-file", message, self.name))
        if "version" in keys and "crac-factory" not in keys:
            message = "this is a RAO parameter file, not a CRAC creation parameter file"
            raise InputError(
                error("wrong-file", message, self.name, "it goes after `--parameters`")
            )
        self._extensions: dict[str, dict[str, Any]] = self.file.value.get("extensions", {})
        if not isinstance(self._extensions, dict) or not all(
            isinstance(each, dict) for each in self._extensions.values()
        ):
            raise InputError(self.file.fault(("extensions",), "an object of objects is needed"))

    @cached_property
    def limits(self) -> list[dict[str, Any]]:
        """The entries as they are written, once they are found to be sound."""
        if KEY in self.file.value:
            import_limits(self.file)
        return self.file.value.get(KEY) or []

    def settings(self, extension: str) -> dict[str, Any]:
        return self._extensions.get(extension, {})

    def timestamp(self, extension: str | None = None) -> datetime | None:
        """Return the timestamp of one format, or else the first of any format."""
        return next(self._timestamps([extension] if extension else list(self._extensions)), None)

    def for_importer(self, extension: str, time: datetime | None) -> dict[str, Any]:
        """Return the content with the timestamp to import at, if the format takes one."""
        extensions = {}
        for name in dict.fromkeys([*self._extensions, extension]):
            settings = {k: v for k, v in self.settings(name).items() if k != INTERNAL_HVDCS}
            # Java reads every format's timestamp, and in fewer spellings.
            if its_time := time if time and name == extension else self.timestamp(name):
                settings[_TIMESTAMP] = its_time.isoformat()
            if settings:
                extensions[name] = settings
        return {**_FACTORY, **self.file.value, "extensions": extensions}

    def to_export_into(self, extension: str = "", time: datetime | None = None) -> JsonFile:
        """Return the user's file, or else a new one with what this import has needed."""
        is_given = self.name is not None and self.file.value
        return self.file if is_given else _file_of(self.for_importer(extension, time))

    def _timestamps(self, extensions: list[str]) -> Iterator[datetime]:
        for extension in extensions:
            if (written := self.settings(extension).get(_TIMESTAMP)) is None:
                continue
            try:
                yield zoned_moment(written)
            except cells.Unreadable as fault:
                place, help = ("extensions", extension, _TIMESTAMP), f"as in {TIMESTAMP_EXAMPLE}"
                fault_there = self.file.fault(place, f"the timestamp {fault}", help=help)
                raise InputError(fault_there) from None


def _file_of(content: dict[str, Any]) -> JsonFile:
    return JsonFile("", json.dumps(content, indent=2).encode() + b"\n")
