from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer

from ralim.cli import common
from ralim.files import write_whole


def run(
    rules: common.Rules,
    crac: common.CracFile,
    output: Annotated[Path, typer.Option("-o", "--output", help="The CRAC to write.")],
    partial: Annotated[
        bool, typer.Option("--partial", help="Leave out the rules that OpenRAO cannot enforce.")
    ] = False,
    settings: common.Settings = None,
    format: common.OutputFormat = common.Format.TEXT,
) -> None:
    """Write the CRAC with these rules as its usage limits, for OpenRAO."""
    from ralim.ir.resolve import load
    from ralim.openrao.crac import open_crac
    from ralim.openrao.export import export_limits

    common.check_outputs([output], [rules])
    exported = export_limits(load(rules, common.params(settings)), open_crac(crac), partial)
    common.show(exported.warnings)
    write_whole(output, exported.text)
    common.report(format, f"Wrote {output}.", exported.warnings, output=str(output))
