from __future__ import annotations

import sys
from pathlib import Path
from typing import Annotated

import typer

from ralim.base.files import check_suffix, write_whole
from ralim.cli import common
from ralim.openrao.import_options import Input


def run(
    crac: Annotated[
        Input,
        typer.Argument(
            metavar="FILE",
            parser=common.input_at,
            help="A CRAC, or a parameter file that holds limits.",
        ),
    ],
    output: Annotated[
        Path | None,
        typer.Option("-o", "--output", help="The rule file. The default is standard output."),
    ] = None,
    format: common.OutputFormat = common.Format.TEXT,
) -> None:
    """Turn OpenRAO's usage limits into rules."""
    from ralim.openrao.limits import import_limits
    from ralim.optimiser.grid.crac_import import file_with_limits

    common.check_outputs([output], [crac])
    if output:
        check_suffix(output, "a rule file", ".rules", ".txt")
    imported = import_limits(file_with_limits(crac))
    common.show(imported.warnings)
    if output:
        write_whole(output, imported.text)
    if output or format is common.Format.JSON:
        keys = {"output": str(output) if output else None, "text": imported.text}
        common.report(format, f"Wrote {output}.", imported.warnings, **keys)
    elif sys.stdout.isatty():
        print(imported.text, end="")
    else:  # it is going into a rule file, which must not depend on the console's encoding
        sys.stdout.buffer.write(imported.text.encode())
