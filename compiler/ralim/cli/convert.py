from __future__ import annotations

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
            metavar="CRAC", parser=common.input_at, help="A CSE, CIM, flow-based or NC CRAC."
        ),
    ],
    output: Annotated[Path, typer.Option("-o", "--output", help="The JSON CRAC to write.")],
    format: common.OutputFormat = common.Format.TEXT,
) -> None:
    """Save a native CRAC as a JSON CRAC with the same meaning."""
    from ralim.optimiser.grid.crac_import import load_crac

    common.check_outputs([output], [crac])
    check_suffix(output, "a CRAC in JSON", ".json", ".txt")
    loaded = load_crac(crac)
    common.show(loaded.warnings)
    write_whole(output, loaded.file.text)
    line = (
        f"Wrote {output}, with {common.counted(len(loaded.content.flow_cnecs), 'flow CNEC')} "
        f"and {common.counted(len(loaded.entries), 'action')}."
    )
    common.report(format, line, loaded.warnings, output=str(output))
