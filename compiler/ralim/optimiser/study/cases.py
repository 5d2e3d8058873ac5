"""The cases of a study: finding their files, and solving one under each rule set."""

from __future__ import annotations

import os
import tempfile
import threading
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path

from ralim.diagnostics import InputError, RalimError, error
from ralim.ir.model import RuleSet
from ralim.openrao.crac import open_crac
from ralim.openrao.limits import crac_rules
from ralim.optimiser.session import Options, open_session
from ralim.optimiser.study.table import Row

# A cluster's worker may run jobs in several threads, and pypowsybl has one runtime for them all.
_ONE_AT_A_TIME = threading.Lock()


@dataclass(frozen=True)
class Settings:
    options: Options = field(default_factory=Options)
    #: The parameter file for the cases that have none of their own.
    parameters: Path | None = None
    #: The name, in each case's folder, of the RaoResult to take applied actions from.
    applied: str | None = None


@dataclass(frozen=True)
class Job:
    case: str
    #: By role: crac, network, and perhaps parameters and applied.
    files: Mapping[str, Path]
    #: By name: the rules, and the fingerprint of their row.
    variants: Mapping[str, tuple[RuleSet | None, str]]
    settings: Settings

    def failed(self, reason: str) -> list[Row]:
        return [Row.failed(self.case, name, reason) for name in self.variants]


def case_folders(root: Path) -> dict[str, Path]:
    """Return by name each folder under the root that has a `crac.json` or a `network.*`."""
    cases = {}
    for folder, folders, names in os.walk(root):
        folders[:] = sorted(name for name in folders if not name.startswith("."))
        # A link to a case is a case, but links are not followed any deeper.
        links = [Path(folder, name) for name in folders if Path(folder, name).is_symlink()]
        for path, inside in (
            (Path(folder), names),
            *((link, [p.name for p in link.iterdir()]) for link in links),
        ):
            if any(name == "crac.json" or name.startswith("network.") for name in inside):
                cases[path.relative_to(root).as_posix()] = path
    if not cases:
        help = "a case is a folder with `crac.json`, `network.*` and perhaps `parameters.json`"
        raise InputError(
            error("unreadable-file", "there is no case in this folder", str(root), help)
        )
    return dict(sorted(cases.items()))


def files_of(folder: Path, settings: Settings) -> dict[str, Path]:
    networks = sorted(folder.glob("network.*"))
    if len(networks) != 1 or not (folder / "crac.json").is_file():
        message = "a case needs a `crac.json` and exactly one `network.*`"
        raise InputError(error("unreadable-file", message, str(folder)))
    parameters = folder / "parameters.json"
    files = {
        "crac": folder / "crac.json",
        "network": networks[0],
        "parameters": parameters if parameters.exists() else settings.parameters,
        "applied": folder / settings.applied if settings.applied else None,
    }
    return {role: path for role, path in files.items() if path is not None}


def run_job(job: Job) -> list[Row]:
    """Solve a case under each rule set. Whatever goes wrong goes into its rows, never raised."""
    files, settings, rows = job.files, job.settings, []
    try:
        crac = open_crac(files["crac"])
        with (
            _ONE_AT_A_TIME,
            open_session(
                crac,
                files["network"],
                files.get("parameters"),
                files.get("applied"),
                settings.options,
            ) as session,
        ):
            for name, (rules, fingerprint) in job.variants.items():
                session.control.restart_clock()
                try:
                    in_force = crac_rules(crac) if rules is None else rules
                    solution = session.solve(in_force)
                    rows.append(Row.solved(job.case, name, solution, fingerprint))
                except RalimError as failure:
                    rows.append(Row.failed(job.case, name, _reason(failure)))
    except Exception as failure:
        rows += job.failed(_reason(failure))[len(rows) :]
    return rows


def run_packed_job(job: Job, contents: Mapping[str, bytes]) -> list[Row]:
    """Run a job whose files come with it, on a worker that does not see ours."""
    with tempfile.TemporaryDirectory() as folder:
        files = {role: Path(folder, role, job.files[role].name) for role in contents}
        for role, path in files.items():
            path.parent.mkdir()
            path.write_bytes(contents[role])
        return run_job(replace(job, files=files))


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
