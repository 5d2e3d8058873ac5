from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer

from ralim.cli import common

_MEANINGS = {
    "equivalent": "the two allow the same plans",
    "tighter": "the new rules allow fewer plans",
    "looser": "the new rules allow more plans",
    "incomparable": "each allows a plan that the other refuses",
}


def run(
    old: Annotated[Path, typer.Argument(metavar="OLD", help="The rule file as it was.")],
    new: Annotated[Path, typer.Argument(metavar="NEW", help="The rule file as it is.")],
    crac: common.OptionalCracFile = None,
    network: common.OptionalNetworkFile = None,
    settings: common.Settings = None,
    format: common.OutputFormat = common.Format.TEXT,
) -> None:
    """Compare two rule files by the plans that they allow."""
    from ralim.ir.resolve import load_all
    from ralim.verify.diff import diff

    before, after = load_all([old, new], common.params(settings))
    case, about_crac = common.optional_case(crac, network)
    difference = diff(before, after, case)
    common.show([*about_crac, *difference.warnings])
    if format is common.Format.JSON:
        common.say_json(difference.as_json())
    else:
        common.say(f"{difference.verdict}: {_MEANINGS[difference.verdict]}.")
        if not difference.is_proven:
            common.say("That holds in the cases tried, and is no proof for others.")
        for witness in difference.witnesses:
            common.say()
            common.say(f"The {witness.allowed_by} rules allow this plan:")
            for line in witness.in_words():
                common.say(f"  {line}")
            common.say(f"The {witness.refused_by} rules refuse it: {witness.violations[0]}.")
        common.say()
        common.say(f"Covered: {difference.coverage}.")
    raise typer.Exit(0 if difference.verdict == "equivalent" else common.FINDING)
