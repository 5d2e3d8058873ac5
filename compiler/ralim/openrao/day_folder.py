"""The folder of a day: its times, and which files belong to each. No CRAC or network is kept."""

from __future__ import annotations

import os
import re
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path
from typing import NamedTuple

from ralim.base import cells
from ralim.base.diagnostics import Diagnostic, InputError, error, warning
from ralim.base.files import PathLike
from ralim.data.day import time_text
from ralim.openrao.case_folder import (
    CRAC_PARAMETERS,
    CRACS,
    JSON_CRAC,
    CaseFolder,
    case_folder,
    names_in,
    time_in_name,
)
from ralim.openrao.import_options import Input, as_input

_PARAMETERS, _CONSTRAINTS = "parameters.json", "constraints.json"
_LIKE_A_TIMES_FILE = re.compile(r"crac.*\.(json|xml|zip)|\.([xj]?iidm|uct)", re.IGNORECASE)
_LAYOUT = (
    "a day has a folder for each time, with `crac.json`, `crac.xml` or `crac.zip`, and one "
    "`network.*`; one that all times share may lie beside those folders"
)


class TimeFiles(NamedTuple):
    time: datetime
    crac: Input
    network: Input

    @property
    def limits_file(self) -> Path | None:
        """The file with the CRAC's limits. A native CRAC has them in its creation parameters."""
        holder = (
            self.crac if Path(self.crac).name == JSON_CRAC else self.crac.options.crac_parameters
        )
        return Path(holder) if holder else None


@dataclass(frozen=True)
class DayFolder:
    path: Path
    #: In the order of the times.
    times: tuple[TimeFiles, ...]
    parameters: Path | None
    constraints: Path | None
    warnings: tuple[Diagnostic, ...]
    #: The folder of each time.
    folders: tuple[Path, ...]
    #: The times that lack a CRAC or a network, each with its error. Only a past time may.
    incomplete: tuple[tuple[datetime, Diagnostic], ...] = ()

    def only(self, times: Collection[datetime]) -> DayFolder:
        kept = [
            each for each in zip(self.times, self.folders, strict=True) if each[0].time in times
        ]
        own, folders = zip(*kept, strict=True)
        return replace(self, times=own, folders=folders, incomplete=())

    @property
    def files(self) -> list[Path]:
        of_times = dict.fromkeys(file for each in self.times for file in each.crac.files)
        return [*of_times, *filter(None, (self.parameters, self.constraints))]

    def place_of(self, file: Path | None) -> str:
        """Return a file's path in the day. Creation parameters from elsewhere serve as its own."""
        is_inside = file is not None and file.parent in (self.path, *self.folders)
        return file.relative_to(self.path).as_posix() if file and is_inside else CRAC_PARAMETERS


def open_day_folder(path: PathLike, may_have_past: bool = False) -> DayFolder:
    """With `may_have_past`, a time that lacks its files is no error yet."""
    if not isinstance(path, str | os.PathLike):
        message = f"the path of a day's folder is needed, and this is {cells.described(path)}"
        raise InputError(error("bad-call", message))
    root, options = Path(path), as_input(path).options
    if options.timestamp:
        raise InputError(error("bad-call", "a day has its own times, so leave the timestamp out"))
    names = names_in(root, _LAYOUT)
    top = case_folder(root, names)
    cases: list[_TimedCase] = []
    incomplete: list[tuple[datetime, Diagnostic]] = []
    notes = list(_misplaced_settings(root, names, is_top=True))
    for folder in (root / name for name in names):
        if folder in top.networks:
            continue
        if folder.is_dir() or (folder.is_symlink() and time_in_name(folder.name)):
            inside = names_in(folder, _LAYOUT)
            own = case_folder(folder, inside)
            if own.crac or own.networks or time_in_name(folder.name):
                case = own.under(top).given(options.crac_parameters)
                if may_have_past and (lack := _lack(case)) and (time := case.time()):
                    incomplete.append((time, lack))
                    continue
                cases.append(_timed(case))
                notes += _misplaced_settings(folder, inside, is_top=False)
                notes += _unread_by(own, inside)
            elif any(file for name in CRACS for file in folder.glob(f"*/{name}")):
                message = "the CRACs under this folder are too deep, and are left out"
                notes.append(warning("left-out", message, str(folder), _LAYOUT))
            elif alike := next(filter(_LIKE_A_TIMES_FILE.search, inside), None):
                message = f"this folder has `{alike}` but no `{JSON_CRAC}`, and is left out"
                notes.append(warning("left-out", message, str(folder), _LAYOUT))
        elif folder.suffix == ".zip" and time_in_name(folder.stem) and folder.stem not in names:
            message = "this time is packed, and is left out"
            notes.append(warning("left-out", message, str(folder), "unpack it into a folder"))
    if incomplete and not cases:
        raise InputError(incomplete[-1][1])
    if not cases:
        help = "give one time's files with `--crac` and `--network`" if top.crac else _LAYOUT
        raise InputError(error("unreadable-file", "this folder has no time", str(root), help))
    parameters, constraints = (
        root / name if name in names else None for name in (_PARAMETERS, _CONSTRAINTS)
    )
    in_order = _in_order(cases)
    times = tuple(TimeFiles(time, *case.inputs(time, options)) for time, case in in_order)
    notes += _unread_crac_parameters([case for _, case in in_order], options.crac_parameters)
    folders = tuple(case.path for _, case in in_order)
    return DayFolder(root, times, parameters, constraints, tuple(notes), folders, (*incomplete,))


@contextmanager
def at_time(time: datetime) -> Iterator[None]:
    """Name the time in each error about its files, since its folder may have any name."""
    try:
        yield
    except InputError as failure:
        raise InputError(
            *(
                each
                if each.code == "missing-library"
                else replace(each, message=f"at {time_text(time)}, {each.message}")
                for each in failure.diagnostics
            )
        ) from None


def said_once(found: Iterable[Diagnostic]) -> list[Diagnostic]:
    """Return each warning at the first file that has it, with the number of the others."""
    alike: dict[tuple[str, str], list[Diagnostic]] = {}
    for each in found:
        alike.setdefault((each.code, each.message), []).append(each)
    return [
        replace(
            first, message=f"{first.message} (here and in {len(others)} more of the day's files)"
        )
        if others
        else first
        for first, *others in alike.values()
    ]


class _TimedCase(NamedTuple):
    time: datetime
    case: CaseFolder


def _lack(case: CaseFolder) -> Diagnostic | None:
    if case.crac and len(case.networks) == 1:
        return None
    whose = f"the time {time_text(time)}" if (time := case.time()) else "this folder"
    found = " and ".join(f"`{each.name}`" for each in case.networks[:2]) or "no network"
    message = f"{whose} has {found if case.crac else f'no `{JSON_CRAC}`'}"
    return error("unreadable-file", message, str(case.path), _LAYOUT)


def _timed(case: CaseFolder) -> _TimedCase:
    time, folder = case.time(), str(case.path)
    if (lack := _lack(case)) and (time or case.crac is None):
        raise InputError(lack)
    if time is None and case.crac == case.path / JSON_CRAC:
        message = "this CRAC has no `timestamp`, and the name of its folder is no time"
        help = 'add `"timestamp": "2026-01-14T00:30+01:00"`, or name the folder `20260114T0030`'
        raise InputError(error("bad-value", message, str(case.crac), help))
    if time is None:
        message = "the name of this folder is no time, and no file of its own gives one"
        raise InputError(error("bad-value", message, folder, "name it like `20260114T0030Z`"))
    return _TimedCase(time, case)


def _in_order(cases: list[_TimedCase]) -> list[_TimedCase]:
    zoned = [each.time for each in cases if each.time.tzinfo]
    by_time: dict[datetime, _TimedCase] = {}
    for time, case in cases:
        if zoned and not time.tzinfo:
            time = _with_offset(time, zoned, case)
        first = by_time.setdefault(time, _TimedCase(time, case)).case
        if first is not case:
            message = (
                f"the folders `{first.path.name}` and `{case.path.name}` both have the time "
                f"{time_text(time)}"
            )
            help = "a time is its CRAC's `timestamp`: mend one of the two, or remove its folder"
            raise InputError(error("duplicate-id", message, str(case.crac), help))
    return [by_time[time] for time in sorted(by_time)]


def _with_offset(naive: datetime, zoned: list[datetime], case: CaseFolder) -> datetime:
    """A time with no offset from UTC takes that of the times around it, if they agree."""
    clocks = [(time.replace(tzinfo=None), time) for time in zoned]
    before = max((time for clock, time in clocks if clock <= naive), default=None)
    after = min((time for clock, time in clocks if clock >= naive), default=None)
    zones = {time.tzinfo for time in (before, after) if time}
    if len(zones) > 1:
        message = f"the clocks change around {time_text(naive)}, which has no offset from UTC"
        help = 'give the CRAC a timestamp with one, as in "2026-10-25T02:30+01:00"'
        raise InputError(error("bad-value", message, str(case.crac), help))
    return naive.replace(tzinfo=zones.pop())


def _unread_by(own: CaseFolder, names: list[str]) -> Iterator[Diagnostic]:
    """Yield a warning for a file that looks like a time's own, where a shared one is read."""
    lacks = ((not own.crac, "crac", "CRAC"), (not own.networks, "network", "network"))
    for name in filter(_LIKE_A_TIMES_FILE.search, names):
        for is_lacking, stem, what in lacks:
            is_alike = ("crac" in name.lower()) == (stem == "crac") and name != CRAC_PARAMETERS
            if is_lacking and is_alike:
                message = f"this file is not read, and its time has the day's shared {what}"
                help = f"to have it read, name it `{stem}{Path(name).suffix.lower()}`"
                yield warning("left-out", message, str(own.path / name), help)


def _unread_crac_parameters(
    cases: list[CaseFolder], given: PathLike | None
) -> Iterator[Diagnostic]:
    read = {case.crac_parameters for case in cases if case.is_native}
    offered = [*(case.crac_parameters for case in cases), Path(given) if given else None]
    unread = [file for file in dict.fromkeys(offered) if file and file not in read]
    message = "these creation parameters serve no native CRAC of the day, and are not read"
    yield from said_once(warning("left-out", message, str(file)) for file in unread)


def _misplaced_settings(folder: Path, names: list[str], is_top: bool) -> Iterator[Diagnostic]:
    """Yield a warning for each file that looks like the day's settings, and is not read."""
    for name in names:
        for wanted in (_PARAMETERS, _CONSTRAINTS):
            is_alike = Path(wanted).stem in name.lower() and ".json" in name.lower()
            if is_alike and name != CRAC_PARAMETERS and not (is_top and wanted in names):
                help = f"a day has one `{wanted}`, beside the folders of its times"
                message = f"`{folder.name}/{name}` is not read"
                yield warning("left-out", message, str(folder / name), help)
