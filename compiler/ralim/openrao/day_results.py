"""A day's RaoResults and their summary, in a folder or in OpenRAO's zip."""

from __future__ import annotations

import re
import zipfile
import zlib
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from datetime import datetime
from itertools import chain
from pathlib import Path, PurePosixPath
from typing import Literal

import msgspec

from ralim.base.diagnostics import Diagnostic, InputError, error, warning
from ralim.base.files import (
    MEBIBYTE,
    PathLike,
    check_folder_suffix,
    check_writable,
    write_whole,
    zipped,
)
from ralim.base.folders import check_folder_writable, write_folder
from ralim.data.day import time_text
from ralim.openrao.case_folder import time_in_name
from ralim.openrao.json_file import MAX_JSON_SIZE, JsonFile
from ralim.openrao.result_writer import Costs

SUMMARY = "timeCoupledRaoSummary.json"

Status = Literal["default", "partial-failure", "failure"]

_RESULT_NAME = re.compile(r"raoResult_(.*)\.json", re.IGNORECASE)
_ZIP_FAULTS = (zipfile.BadZipFile, zlib.error, OSError, EOFError, ValueError, RuntimeError)


class _Summary(msgspec.Struct, rename="camel"):
    result_per_timestamp: dict[str, str] = {}


class DayResults:
    """Finds the result of each of these times. A result is read only when it is asked for."""

    def __init__(self, path: PathLike, times: Sequence[datetime], may_lack: bool = False) -> None:
        self._path, self._times = Path(path), times
        self._is_zip = not self._path.is_dir()
        self._members = self._list_zip() if self._is_zip else self._list_folder()
        self.warnings: list[Diagnostic] = []
        self._names = self._assign()
        #: Those that have a result. One that is not the day's is as its file's name has it.
        self.times = [time for time, name in self._names.items() if name in self._members]
        if not may_lack and (lack := self.lack(times)):
            raise InputError(lack)

    def lack(self, times: Sequence[datetime]) -> Diagnostic | None:
        """Return the error for those of the day's times that have no result."""
        if not (missing := [time for time in times if time not in self.times]):
            return None
        more = f", nor for {len(missing) - 1} more" if len(missing) > 1 else ""
        expected = self._names.get(missing[0]) or _names_for(self._times)[missing[0]][1]
        message = f"there is no result for the time {time_text(missing[0])}{more}"
        return error("unreadable-file", message, str(self._path), f"its file would be `{expected}`")

    def file(self, time: datetime) -> JsonFile:
        return self._open(self._names[time])

    def _assign(self) -> dict[datetime, str]:
        """The summary tells which file is whose. A file that it does not list tells by its name."""
        listed = {}
        if SUMMARY in self._members:
            summary = self._open(SUMMARY)
            for key, name in summary.read(_Summary).result_per_timestamp.items():
                if not time_in_name(key):
                    raise InputError(
                        summary.fault(("resultPerTimestamp", key), f"`{key}` is no time")
                    )
                listed[key] = PurePosixPath(name).name
        unlisted = {
            match[1]: name
            for name in self._members
            if name not in listed.values() and (match := _RESULT_NAME.fullmatch(name))
        }
        names: dict[datetime, str] = {}
        strays = []
        for key, name in chain(listed.items(), unlisted.items()):
            if (time := self._time_of(key, name)) is None:
                strays.append(name)
                if written := time_in_name(key):
                    names.setdefault(written, name)
            elif names.setdefault(time, name) != name:
                message = f"`{names[time]}` and `{name}` are both for the time {time_text(time)}"
                raise self._fault("duplicate-id", message, "remove one of them")
        if strays:
            message = (
                f"results for no time of the day are left out: {len(strays)}, as `{strays[0]}`"
            )
            self.warnings.append(warning("left-out", message, str(self._path)))
        return names

    def _time_of(self, key: str, name: str) -> datetime | None:
        """Without an offset from UTC, a name is on the clock of the time's own timestamp."""
        written = time_in_name(key)
        if written is None:
            return None
        if written.tzinfo and self._times[0].tzinfo:
            return next((time for time in self._times if time == written), None)
        clock = written.replace(tzinfo=None)
        found = [time for time in self._times if time.replace(tzinfo=None) == clock]
        if len(found) > 1:
            message = f"`{name}` may be for {time_text(found[0])} or for {time_text(found[1])}"
            help = f"add the offset, as in `{_names_for(self._times)[found[0]][1]}`"
            raise self._fault("bad-value", message, help)
        return next(iter(found), None)

    def _list_folder(self) -> dict[str, str]:
        try:
            return {path.name: path.name for path in sorted(self._path.iterdir())}
        except OSError as cause:
            message = f"cannot read this folder: {(cause.strerror or '').lower()}"
            raise self._fault("unreadable-file", message) from None

    def _list_zip(self) -> dict[str, str]:
        """Return the members by their own names, since people often zip the folder around them."""
        if not self._path.is_file():
            raise self._fault("unreadable-file", "there is no such folder or zip")
        try:
            with zipfile.ZipFile(self._path) as archive:
                paths = archive.namelist()
        except _ZIP_FAULTS:
            help = "a day's result is a folder or a zip, with a RaoResult for each time"
            raise self._fault("wrong-file", "this is no zip, or a damaged one", help) from None
        members: dict[str, str] = {}
        for path in paths:
            name = PurePosixPath(path.replace("\\", "/")).name
            if name in members and (name == SUMMARY or _RESULT_NAME.fullmatch(name)):
                raise self._fault("duplicate-id", f"this zip holds `{name}` twice")
            members[name] = path
        return members

    def _open(self, name: str) -> JsonFile:
        if not self._is_zip:
            return JsonFile(self._path / name)
        try:
            with zipfile.ZipFile(self._path) as archive:
                member = archive.getinfo(self._members[name])
                if member.file_size > MAX_JSON_SIZE:
                    limit = f"{MAX_JSON_SIZE // MEBIBYTE} MiB"
                    raise self._fault("too-large", f"`{name}` is larger than the limit of {limit}")
                # Only these two methods stop unpacking at the size that is asked for.
                if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                    raise ValueError("an unusual method")
                with archive.open(member) as packed:
                    content = packed.read(member.file_size + 1)
        except _ZIP_FAULTS:
            message = f"`{name}` is damaged, has a password, or is packed in an unusual way"
            raise self._fault("unreadable-file", message, "give the unpacked folder") from None
        return JsonFile(self._path / name, content)

    def _fault(self, code: str, message: str, help: str | None = None) -> InputError:
        return InputError(error(code, message, str(self._path), help))


def check_results_writable(path: PathLike) -> None:
    """Fail now, not after a long search, if a day's results have no place to go."""
    if _is_zip_name(Path(path)):
        check_writable(path)
    else:
        check_folder_writable(path)
        check_folder_suffix(path, "a folder or a zip of RaoResults", ".zip")


def write_day_results(
    path: PathLike,
    times: Sequence[datetime],
    results: Iterable[bytes],
    costs: Mapping[str, Costs],
    status: Status = "default",
) -> None:
    """Write all of the files or none: as a zip if the name ends in `.zip`, and else as a folder.

    `results` has each time's RaoResult, and may make them one by one. `costs` are the whole
    day's, keyed by `initial` and by the ids of instants. A folder's other files stay.
    """
    names = _names_for(times)
    summary = {
        "type": "TIME_COUPLED_RAO_SUMMARY",
        "version": "1.0",
        "info": "Generated by ralim",
        "computationStatus": status,
        "costResults": {
            moment: {
                "functionalCost": round(float(functional), 2) + 0.0,
                "virtualCost": {name: round(float(cost), 2) for name, cost in virtual.items()},
            }
            for moment, (functional, virtual) in costs.items()
            if functional is not None
        },
        "resultPerTimestamp": dict(names.values()),
    }
    files = chain(
        zip((name for _, name in names.values()), results, strict=True),
        [(SUMMARY, msgspec.json.format(msgspec.json.encode(summary), indent=2) + b"\n")],
    )
    if _is_zip_name(Path(path)):
        write_whole(path, zipped(files))
    else:
        write_folder(path, files)


def digits_for(times: Sequence[datetime]) -> dict[datetime, str]:
    """Return each time as a file's name has it."""
    return {
        time: shown.strftime("%Y%m%d%H%M%S%z" if shown.second else "%Y%m%d%H%M%z")
        for time, shown in _as_named(times).items()
    }


def _names_for(times: Sequence[datetime]) -> dict[datetime, tuple[str, str]]:
    """Return each time's key in the summary, and its file's name."""
    digits = digits_for(times)
    return {
        time: (time_text(shown), f"raoResult_{digits[time]}.json")
        for time, shown in _as_named(times).items()
    }


def _as_named(times: Sequence[datetime]) -> dict[datetime, datetime]:
    """When the clocks go back, OpenRAO would give two times one name. These keep their offsets."""
    clocks = {time: time.replace(tzinfo=None) for time in times}
    count = Counter(clocks.values())
    return {time: time if count[clock] > 1 else clock for time, clock in clocks.items()}


def _is_zip_name(path: Path) -> bool:
    return path.suffix.lower() == ".zip"
