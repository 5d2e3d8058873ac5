from __future__ import annotations

import os
from contextlib import suppress
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ralim.base.diagnostics import Diagnostic, InputError, error
from ralim.cli import common

if TYPE_CHECKING:
    from ralim.verify.check import Checked


class CheckFormat(StrEnum):
    TEXT = "text"
    JSON = "json"
    GITHUB = "github"
    SARIF = "sarif"
    JUNIT = "junit"


def run(
    paths: Annotated[
        list[Path] | None, typer.Argument(metavar="PATH...", help="Rule files, or folders of them.")
    ] = None,
    crac: common.OptionalCracFile = None,
    network: common.OptionalNetworkFile = None,
    day: common.DayPath = None,
    strict: Annotated[bool, typer.Option("--strict", help="Fail on warnings too.")] = False,
    deep: Annotated[
        bool, typer.Option("--deep", help="Look for redundancy with the solver in a long file too.")
    ] = False,
    settings: common.Settings = None,
    format: Annotated[
        CheckFormat, typer.Option("--format", help="The form of standard output.")
    ] = CheckFormat.TEXT,
    changed: Annotated[
        bool,
        typer.Option(
            "--changed",
            help="PATHs are changed files of any kind: check the rule files that depend on them.",
        ),
    ] = False,
) -> None:
    """Compile every rule, down to rows and to math, and run the files' tests."""
    from ralim.ir.time_checks import still_relevant
    from ralim.verify import ci_formats
    from ralim.verify.check import Checked, check_files, distinct_findings
    from ralim.verify.project import affected_files

    if not paths and not changed:
        raise InputError(error("bad-call", "name a rule file or a folder", help="`ralim check .`"))
    paths = paths or []
    data = crac or day
    if changed:
        of_day = (path for path in paths if day and _is_under(path, Path(day)))
        shared = [*(data.files if data else ()), *of_day]
        with suppress(InputError):  # it is reported below
            shared += common.files_of(common.open_folder(day))  # links may lead out of the folder
        paths = affected_files(paths, shared)
    try:
        folder = common.open_folder(day, crac=crac, network=network)
        case, about_crac = common.optional_case(crac, network, folder)
        results = check_files(paths, case, common.params(settings), deep or None, not changed)
    except InputError as failure:  # a CI system still needs its report
        results, about_crac = [Checked.unreadable(failure, _first_file(paths))], []
    about_crac = still_relevant(about_crac, *(each.rules for each in results))
    found = [*about_crac, *distinct_findings(results)]
    if format is CheckFormat.JSON:
        common.say_json({"diagnostics": [each.as_json() for each in found]})
    elif format is CheckFormat.SARIF:
        common.say_json(ci_formats.sarif(found, results[0].file if results else str(data)))
    elif format is CheckFormat.JUNIT:
        suites = [(result.file, result.items()) for result in results]
        if data and about_crac:
            whole = ci_formats.Item("file", Path(data).name, None, tuple(about_crac))
            suites.append((str(data), [whole]))
        print(ci_formats.junit(suites, strict))
    elif format is CheckFormat.GITHUB:
        print(*(ci_formats.github_annotation(each) + "\n" for each in found), sep="", end="")
    else:
        common.show(found)
        common.say(_summary(results, found))
    if not all(result.is_readable for result in results):
        raise typer.Exit(common.WRONG_CALL)
    raise typer.Exit(common.FINDING if ci_formats.fails(found, strict) else 0)


def _is_under(path: Path, folder: Path) -> bool:
    return Path(os.path.realpath(path.parent)).is_relative_to(os.path.realpath(folder))


def _first_file(paths: list[Path]) -> Path:
    from ralim.ir.includes import rule_files

    try:
        return rule_files(paths[:1])[0] if paths else Path()
    except InputError:
        return paths[0]


def _summary(results: list[Checked], found: list[Diagnostic]) -> str:
    from ralim.verify.check import count_distinct

    rules = count_distinct(rule for result in results for rule in result.hard_and_priced)
    goals = count_distinct(goal for result in results for goal in result.rules.goals)
    tests = count_distinct(test for result in results for test in result.rules.examples)
    errors = sum(each.severity == "error" for each in found)
    statements = common.counted(rules, "rule") + f", {common.counted(goals, 'goal')}" * bool(goals)
    return (
        f"Checked {statements} and {common.counted(tests, 'test')} in "
        f"{common.counted(len(results), 'file')}: "
        f"{common.counted(errors, 'error')}, {common.counted(len(found) - errors, 'warning')}."
    )
