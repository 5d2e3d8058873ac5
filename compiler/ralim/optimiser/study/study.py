"""Many cases under several rule files. The CSV is the store, so that a second run resumes."""

from __future__ import annotations

import hashlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from importlib.metadata import version
from pathlib import Path

from ralim.base.diagnostics import Diagnostic, InputError
from ralim.base.files import PathLike, check_suffix, check_writable, read_bytes
from ralim.ir.model import Options, RuleSet
from ralim.ir.resolve import Params, load_all
from ralim.openrao.case_folder import CaseFolder
from ralim.optimiser.grid.network_files import MAX_NETWORK_SIZE
from ralim.optimiser.runtime.control import Progress
from ralim.optimiser.study.cases import (
    Job,
    Settings,
    case_folders,
    day_folders,
    job_of_day,
    job_of_time,
)
from ralim.optimiser.study.runners import run_locally, run_on_cluster
from ralim.optimiser.study.setting_files import unread_settings
from ralim.optimiser.study.table import Row, read_rows, write_rows


@dataclass(frozen=True)
class Study:
    rows: list[Row]
    #: How many rows an earlier run had solved already.
    resumed: int
    warnings: list[Diagnostic]


def variants_of(
    files: Sequence[Path], crac_limits: bool, params: Params
) -> dict[str, RuleSet | None]:
    """Return the rule sets by name, the baseline first. None is each CRAC's own limits."""
    baseline: dict[str, RuleSet | None] = {"CRAC limits": None} if crac_limits else {}
    return baseline | dict(zip(map(str, files), load_all(files, params), strict=True))


def study(
    variants: Mapping[str, RuleSet | None],
    cases: PathLike,
    output: PathLike,
    settings: Settings,
    jobs: int = 1,
    scheduler: str | None = None,
    progress: Progress = lambda what, done, total: None,
    warn: Callable[[list[Diagnostic]], None] = lambda warnings: None,
) -> Study:
    """`warn` gets the warnings about the files before any case is solved."""
    settings.options.check(jobs, settings.applied is not None)
    check_writable(output)
    check_suffix(output, "a CSV file", ".csv", ".txt")
    root = Path(cases)
    times = case_folders(root)
    folders, days = _folders(root, times, variants, settings.as_days)
    earlier = {
        (row.case, row.rules, row.fingerprint): row
        for row in read_rows(output)
        if row.status != "error"
    }
    rows: dict[tuple[str, str], Row] = {}
    todo, files_by_case = [], {}
    for name, folder in folders.items():
        try:
            if name in days:
                job = job_of_day(name, root, settings)
            else:
                job = job_of_time(name, times[name], root, settings)
            prints = _fingerprints(job, variants)
        except InputError as failure:
            rows |= {
                (name, variant): Row.failed(name, variant, str(failure.diagnostics[0].message))
                for variant in variants
            }
            continue
        files_by_case[folder] = job.files.values()
        rows |= {
            (name, variant): row
            for variant in variants
            if (row := earlier.get((name, variant, prints[variant])))
        }
        if open_ones := {
            variant: (variants[variant], prints[variant])
            for variant in variants
            if (name, variant) not in rows
        }:
            todo.append(replace(job, variants=open_ones))
    of_times = [each.path for each in times.values()]
    given = settings.parameters, settings.imports.crac_parameters
    warn(unread := unread_settings(root, of_times, files_by_case, *given))
    resumed = sum(row.status != "error" for row in rows.values())

    def ordered() -> list[Row]:
        return [
            rows[name, variant]
            for name in folders
            for variant in variants
            if (name, variant) in rows
        ]

    progress("cases", 0, len(todo))
    results = run_locally(todo, jobs) if scheduler is None else run_on_cluster(todo, scheduler)
    for done, solved in enumerate(results, 1):
        rows |= {(row.case, row.rules): row for row in solved}
        write_rows(output, ordered())
        progress("cases", done, len(todo))
    write_rows(output, ordered())
    return Study(ordered(), resumed, unread)


def _folders(
    root: Path,
    cases: Mapping[str, CaseFolder],
    variants: Mapping[str, RuleSet | None],
    as_days: bool,
) -> tuple[dict[str, Path], dict[str, Path]]:
    """Return by name the folder of each case, and those of them that are days."""
    days = {}
    rules = (rule for each in variants.values() if each for rule in each.counted)
    # Hour by hour, a rule across times would do nothing.
    if as_days or any(rule.is_across_times for rule in rules):
        days = day_folders(root, cases, must_be_days=as_days)
    alone = {
        name: case.path for name, case in cases.items() if Path(name).parent.as_posix() not in days
    }
    return dict(sorted((alone | days).items())), days


def _fingerprints(job: Job, variants: Mapping[str, RuleSet | None]) -> dict[str, str]:
    """Return a hash of each row's files, rules and settings. If it changes, the row is redone."""
    # A new release may correct a result.
    digest = hashlib.sha256(repr((version("ralim"), job.settings.options)).encode())
    for more in (job.time, job.empty_folders, job.settings.imports.network_options):
        digest.update(ascii(more).encode() if more else b"")
    for role, path in job.files.items():
        digest.update(role.encode() + hashlib.sha256(read_bytes(path, MAX_NETWORK_SIZE)).digest())
    meanings = {name: rules and _meaning(rules) for name, rules in variants.items()}
    return {
        name: hashlib.sha256(digest.digest() + ascii(meaning).encode()).hexdigest()[:16]
        for name, meaning in meanings.items()
    }


def _meaning(rules: RuleSet) -> list[object]:
    options = [] if rules.options == Options() else [rules.options]
    wishes = [*rules.goals, *rules.priced]
    return [*((rule.body, rule.scope) for rule in rules.rules), *options, *wishes]
