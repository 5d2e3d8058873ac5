"""The cases of a study: finding their files, and solving one under each rule set."""

from __future__ import annotations

import os
import tempfile
import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from datetime import datetime
from pathlib import Path
from typing import Any

from ralim.base.diagnostics import InputError, RalimError, error
from ralim.ir.model import RuleSet
from ralim.openrao.case_folder import (
    CRAC_PARAMETERS,
    JSON_CRAC,
    CaseFolder,
    case_folder,
    time_in_name,
)
from ralim.openrao.day_folder import open_day_folder
from ralim.openrao.day_limits import day_limits
from ralim.openrao.import_options import ImportOptions, Input
from ralim.openrao.limits import crac_rules
from ralim.openrao.zone_files import ZoneFiles
from ralim.optimiser.grid.crac_import import load_crac
from ralim.optimiser.options import Options
from ralim.optimiser.session import Session, open_day_session, open_session
from ralim.optimiser.study.setting_files import PARAMETERS, parameters_for
from ralim.optimiser.study.table import Row

# A cluster's worker may run jobs in several threads, and pypowsybl has one runtime for them all.
_ONE_AT_A_TIME = threading.Lock()
_APPLIED = ".applied"
_LAYOUT = (
    "a case is a folder with `crac.json`, `crac.xml` or `crac.zip`, one `network.*`, and perhaps "
    "`parameters.json`"
)


@dataclass(frozen=True)
class Settings:
    options: Options = field(default_factory=Options)
    #: The parameter file for the cases that have none of their own.
    parameters: Path | None = None
    #: The name, in each case's folder, of the RaoResult to take applied actions from.
    applied: str | None = None
    #: Whether every case is a day. Otherwise a day is one case only under a rule across times.
    as_days: bool = False
    #: Its creation parameters serve the cases that have none of their own.
    imports: ImportOptions = field(default_factory=ImportOptions)


@dataclass(frozen=True)
class Job:
    case: str
    #: Of one time, by role: crac, network, and perhaps parameters, applied, the creation parameters
    #: and the files on zones. Of a day, by the path that each has in the day's folder.
    files: Mapping[str, Path]
    #: By name: the rules, and the fingerprint of their row.
    variants: Mapping[str, tuple[RuleSet | None, str]]
    settings: Settings
    day: Path | None = None
    #: Of one time, unless it has a JSON CRAC of its own: the time to read its CRAC at.
    time: datetime | None = None
    #: Of a day: the folders of the times that have no file of their own.
    empty_folders: Sequence[str] = ()

    def failed(self, reason: str) -> list[Row]:
        return [Row.failed(self.case, name, reason) for name in self.variants]


def case_folders(root: Path) -> dict[str, CaseFolder]:
    """Return by name each folder under the root that has a CRAC or a network.

    A day's time takes what it lacks from the folder above, which is then no case itself.
    """
    found: dict[Path, CaseFolder] = {}
    for folder, folders, names in os.walk(root):
        folders[:] = sorted(name for name in folders if not name.startswith("."))
        found[Path(folder)] = case_folder(Path(folder), names)
        # A link to a case is a case, but links are not followed any deeper.
        for link in filter(Path.is_symlink, (Path(folder, name) for name in folders)):
            found[link] = case_folder(link, [path.name for path in link.iterdir()])
    cases, lenders = {}, set()
    for path, own in found.items():
        top = own if path == root else found[path.parent]
        # A stray folder inside a whole case is no time of it.
        case = own.under(top) if not top.is_whole or _has_a_time(own) else own
        if own.crac or own.networks or (case.is_whole and time_in_name(path.name)):
            cases[path] = case
            if (case.crac, case.networks) != (own.crac, own.networks):
                lenders.add(path.parent)
    if not cases:
        raise InputError(
            error("unreadable-file", "there is no case in this folder", str(root), _LAYOUT)
        )
    by_name = {path.relative_to(root).as_posix(): cases[path] for path in cases.keys() - lenders}
    return dict(sorted(by_name.items()))


def day_folders(root: Path, cases: Mapping[str, CaseFolder], must_be_days: bool) -> dict[str, Path]:
    """Return by name the folders whose cases are the times of a day."""
    parents = {
        Path(name).parent.as_posix()
        for name, case in cases.items()
        if name != "." and (must_be_days or _has_a_time(case))
    }
    if must_be_days and not parents:
        help = "a day has a folder for each time; give one time with `--cases`"
        raise InputError(
            error("unreadable-file", "there is no day in this folder", str(root), help)
        )
    return {name: root / name for name in sorted(parents)}


def _has_a_time(case: CaseFolder) -> bool:
    with suppress(InputError):
        return bool(time_in_name(case.path.name) or case.time())
    return False


def job_of_day(name: str, root: Path, settings: Settings) -> Job:
    """Return the job of a day, with no rules yet."""
    folder = root / name
    day = open_day_folder(Input(folder, settings.imports))
    files = {day.place_of(file): file for file in day.files}
    if settings.applied:
        # The results get a place of their own, since their name may lead out of the day.
        applied = folder / settings.applied
        results = sorted(applied.glob("*.json")) if applied.is_dir() else [applied]
        files |= {f"{_APPLIED}/{file.name}": file for file in results}
    if parameters := parameters_for(folder, root, settings.parameters):
        files[PARAMETERS] = parameters
    # The order of the files is part of the fingerprints that tables hold.
    files = ({PARAMETERS: settings.parameters} if settings.parameters else {}) | files
    filled = {file.parent for file in day.files}
    empty = [each.name for each in day.folders if each not in filled]
    return Job(name, files, {}, settings, folder, empty_folders=empty)


def job_of_time(name: str, case: CaseFolder, root: Path, settings: Settings) -> Job:
    """Return the job of one time, with no rules yet."""
    folder = case.path
    if case.crac is None or len(case.networks) != 1:
        message = "a case needs a `crac.json` or a native CRAC, and exactly one `network.*`"
        raise InputError(error("unreadable-file", message, str(folder), _LAYOUT))
    case = case.given(settings.imports.crac_parameters)
    paths = {
        "crac": case.crac,
        "network": case.networks[0],
        "parameters": parameters_for(folder, root, settings.parameters),
        "applied": folder / settings.applied if settings.applied else None,
        CRAC_PARAMETERS: case.crac_parameters if case.is_native else None,
        **{kind: path and Path(path) for kind, path in case.zone_files._asdict().items()},
    }
    files = {role: path for role, path in paths.items() if path is not None}
    time = None if case.crac == folder / JSON_CRAC else case.time()
    return Job(name, files, {}, settings, time=time)


def run_job(job: Job) -> list[Row]:
    """Solve a case under each rule set. Whatever goes wrong goes into its rows, never raised."""
    rows = []
    try:
        with _ONE_AT_A_TIME, _opened(job) as (session, own_limits):
            for name, (rules, fingerprint) in job.variants.items():
                session.control.restart_clock()
                try:
                    result = session.solve(own_limits() if rules is None else rules)
                    rows.append(Row.solved(job.case, name, result, fingerprint))
                except RalimError as failure:
                    rows.append(Row.failed(job.case, name, _reason(failure)))
    except Exception as failure:
        rows += job.failed(_reason(failure))[len(rows) :]
    return rows


@contextmanager
def _opened(job: Job) -> Iterator[tuple[Session, Callable[[], RuleSet]]]:
    """Yield the case's session, and a function that reads its CRACs' own limits."""
    files, options = job.files, job.settings.options
    imports = replace(job.settings.imports, crac_parameters=files.get(CRAC_PARAMETERS))
    if job.day is None:
        zone_files: dict[str, Any] = {kind: files.get(kind) for kind in ZoneFiles._fields}
        imports = replace(imports, network=files["network"], timestamp=job.time, **zone_files)
        crac, network = load_crac(Input(files["crac"], imports)), Input(files["network"], imports)
        others = files.get("parameters"), files.get("applied")
        with open_session(crac, network, *others, options) as session:
            yield session, lambda: crac_rules(crac)
        return
    day = open_day_folder(Input(job.day, imports))
    results = [file for place, file in files.items() if place.startswith(f"{_APPLIED}/")]
    applied = job.day / job.settings.applied if job.settings.applied else None
    if results:
        applied = results[0].parent if results[0].suffix == ".json" else results[0]
    with open_day_session(day, files.get(PARAMETERS), applied, options) as session:
        yield session, lambda: day_limits(day, load_crac)


def run_packed_job(job: Job, contents: Mapping[str, bytes]) -> list[Row]:
    """Run a job whose files come with it, on a worker that does not see ours."""
    with tempfile.TemporaryDirectory() as folder:
        files = {
            key: Path(folder, key) if job.day else Path(folder, key, job.files[key].name)
            for key in contents
        }
        for key, path in files.items():
            path.parent.mkdir(exist_ok=True)
            path.write_bytes(contents[key])
        for name in job.empty_folders:
            Path(folder, name).mkdir()
        return run_job(replace(job, files=files, day=job.day and Path(folder)))


def _reason(failure: Exception) -> str:
    if not isinstance(failure, RalimError):
        return f"{type(failure).__name__}: {failure}"
    first = next(
        (diagnostic for diagnostic in failure.diagnostics if diagnostic.severity == "error"),
        failure.diagnostics[0],
    )
    place = "".join(
        f"{part}:" for part in (first.file and Path(first.file).name, first.line) if part
    )
    return f"{place} {first.message}".strip()
