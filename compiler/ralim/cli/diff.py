from __future__ import annotations

from collections.abc import Iterator
from enum import StrEnum
from typing import TYPE_CHECKING, Annotated

import typer

from ralim.base.diagnostics import Diagnostic, RalimError
from ralim.cli import common

if TYPE_CHECKING:
    from ralim.verify.diff import Difference

_MEANINGS = {
    "equivalent": "the two allow the same plans",
    "tighter": "the new rules allow fewer plans",
    "looser": "the new rules allow more plans",
    "incomparable": "each allows a plan that the other refuses",
}
_NO_PROOF = "That holds in the cases tried, and is no proof for others."
_OTHER_GOALS = "The goals or soft rules have changed, so another plan may be the best:"


class DiffFormat(StrEnum):
    TEXT = "text"
    JSON = "json"
    MARKDOWN = "markdown"


def run(
    old: Annotated[
        str, typer.Argument(metavar="OLD", help="The rule file as it was, or REV:FILE from Git.")
    ],
    new: Annotated[
        str, typer.Argument(metavar="NEW", help="The rule file as it is, or REV:FILE from Git.")
    ],
    crac: common.OptionalCracFile = None,
    network: common.OptionalNetworkFile = None,
    day: common.DayPath = None,
    settings: common.Settings = None,
    format: Annotated[
        DiffFormat, typer.Option("--format", help="The form of standard output.")
    ] = DiffFormat.TEXT,
) -> None:
    """Compare two rule files by the plans that they allow, and by their goals."""
    from ralim.ir.resolve import load_all
    from ralim.ir.time_checks import still_relevant
    from ralim.revisions import revisions
    from ralim.verify.ci_formats import markdown_block
    from ralim.verify.diff import diff

    try:
        with revisions() as copies:
            before, after = load_all(map(copies.path_of, (old, new)), common.params(settings))
            folder = common.open_folder(day, crac=crac, network=network)
            case, about_crac = common.optional_case(crac, network, folder)
            difference = diff(before, after, case)
    except RalimError as failure:
        if format is DiffFormat.MARKDOWN:
            print("### The rules could not be compared\n")
            print(markdown_block(str(failure).split("\n")))
        raise
    found = [
        *copies.warnings,
        *still_relevant(about_crac, before, after),
        *map(copies.renamed, difference.warnings),
    ]
    common.show(found)
    if format is DiffFormat.JSON:
        common.say_json(difference.as_json())
    elif format is DiffFormat.MARKDOWN:
        print(*_as_markdown(difference, f"{old} → {new}", found), sep="\n\n")
    else:
        _say(difference)
    is_same = difference.verdict == "equivalent" and not difference.changed_goals
    raise typer.Exit(0 if is_same else common.FINDING)


def _say(difference: Difference) -> None:
    common.say(f"{difference.verdict}: {_MEANINGS[difference.verdict]}.")
    if not difference.is_proven:
        common.say(_NO_PROOF)
    for witness in difference.witnesses:
        common.say()
        common.say(f"The {witness.allowed_by} rules allow this plan:")
        for line in witness.in_words():
            common.say(f"  {line}")
        common.say(f"The {witness.refused_by} rules refuse it: {witness.violations[0]}.")
    if difference.goal_changes:
        common.say()
        common.say(_OTHER_GOALS)
        for change in difference.goal_changes:
            common.say(f"  {change.in_words}")
    common.say()
    common.say(f"Covered: {difference.coverage}.")


def _as_markdown(difference: Difference, files: str, found: list[Diagnostic]) -> Iterator[str]:
    """Yield the paragraphs. Whatever may hold a user's text stands in a block of code."""
    from ralim.verify.ci_formats import markdown_block

    yield f"### {difference.verdict.capitalize()}: {_MEANINGS[difference.verdict]}"
    if not difference.is_proven:
        yield _NO_PROOF
    for witness in difference.witnesses:
        yield f"The {witness.allowed_by} rules allow this plan:"
        yield markdown_block(witness.in_words())
        yield f"The {witness.refused_by} rules refuse it:"
        yield markdown_block([str(witness.violations[0])])
    if difference.goal_changes:
        yield _OTHER_GOALS
        yield markdown_block(change.in_words for change in difference.goal_changes)
    yield "Compared:"
    yield markdown_block([files, difference.coverage])
    if found:
        yield "Warnings:"
        yield markdown_block(line for each in found for line in str(each).split("\n"))
