from __future__ import annotations

from enum import StrEnum
from typing import Annotated

import typer

from ralim.cli import common
from ralim.diagnostics import InputError


class CheckFormat(StrEnum):
    TEXT = "text"
    JSON = "json"
    GITHUB = "github"
    SARIF = "sarif"
    JUNIT = "junit"


def run(
    paths: common.Paths,
    crac: common.OptionalCracFile = None,
    network: common.OptionalNetworkFile = None,
    strict: Annotated[bool, typer.Option("--strict", help="Fail on warnings too.")] = False,
    deep: Annotated[
        bool, typer.Option("--deep", help="Look for redundancy with the solver in a long file too.")
    ] = False,
    settings: common.Settings = None,
    format: Annotated[
        CheckFormat, typer.Option("--format", help="The form of standard output.")
    ] = CheckFormat.TEXT,
) -> None:
    """Compile every rule, down to rows and to math, and run the files' tests."""
    from ralim.verify import ci_formats
    from ralim.verify.check import Checked, check_files

    try:
        case, about_crac = common.optional_case(crac, network)
        results = check_files(paths, case, common.params(settings), deep or None)
    except InputError as failure:  # a CI system still needs its report
        results, about_crac = [Checked.unreadable(failure)], []
    # An included file's findings come up once for each file that includes it.
    every = (*about_crac, *(each for result in results for each in result.diagnostics))
    found = list({str(each): each for each in every}.values())
    if format is CheckFormat.JSON:
        common.say_json({"diagnostics": [each.as_json() for each in found]})
    elif format is CheckFormat.SARIF:
        common.say_json(ci_formats.sarif(found))
    elif format is CheckFormat.JUNIT:
        suites = [(result.file, result.items()) for result in results]
        suites += [(str(crac), [ci_formats.Item("file", "file", None, tuple(about_crac))])] * bool(
            about_crac
        )
        print(ci_formats.junit(suites, strict))
    elif format is CheckFormat.GITHUB:
        print(*(ci_formats.github_annotation(each) + "\n" for each in found), sep="", end="")
    else:
        common.show(found)
        errors = sum(each.severity == "error" for each in found)
        rules, tests = (
            sum(len(getattr(r.rules, part)) for r in results) for part in ("rules", "examples")
        )
        common.say(
            f"Checked {common.counted(rules, 'rule')} and {common.counted(tests, 'test')} in "
            f"{common.counted(len(results), 'file')}: "
            f"{common.counted(errors, 'error')}, {common.counted(len(found) - errors, 'warning')}."
        )
    if not all(result.is_readable for result in results):
        raise typer.Exit(common.WRONG_CALL)
    raise typer.Exit(common.FINDING if ci_formats.fails(found, strict) else 0)
