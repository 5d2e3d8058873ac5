from __future__ import annotations

from typing import Annotated

import typer

from ralim.cli import common
from ralim.diagnostics import RalimError
from ralim.files import write_whole


def run(
    paths: common.Paths,
    check: Annotated[
        bool, typer.Option("--check", help="Write nothing; fail if a file would change.")
    ] = False,
    settings: Annotated[list[str] | None, typer.Option("--set", hidden=True)] = None,
) -> None:
    """Format rule files in place."""
    from ralim.ir.includes import rule_files
    from ralim.verify.formatting import formatted

    code = 0
    for path in rule_files(paths):
        try:
            if (content := formatted(path)) is None:
                continue
            if check:
                code = max(code, common.FINDING)
            else:
                write_whole(path, content)
            common.say(f"{'Would format' if check else 'Formatted'} {path}.")
        except RalimError as failure:
            common.show(failure.diagnostics)
            code = max(code, common.exit_code(failure))
    raise typer.Exit(code)
