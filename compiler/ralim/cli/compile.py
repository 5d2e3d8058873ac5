from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer

from ralim.cli import common


def run(
    rules: common.Rules,
    crac: common.CracFile,
    output: Annotated[Path, typer.Option("-o", "--output", help="An .lp or .mps file.")],
    network: common.OptionalNetworkFile = None,
    applied: common.AppliedFile = None,
    network_actions: Annotated[
        bool, typer.Option("--network-actions", help="Give each network action a binary.")
    ] = False,
    settings: common.Settings = None,
    format: common.OutputFormat = common.Format.TEXT,
) -> None:
    """Write the rules' rows for a CRAC as an LP or an MPS file."""
    from ralim.inputs import open_case, replacement_note
    from ralim.ir.resolve import load
    from ralim.lower.limits import compile
    from ralim.openrao.crac import open_crac

    common.check_outputs([output], [rules, crac, network, applied])
    own, opened = load(rules, common.params(settings)), open_crac(crac)
    case, fixed, warnings = open_case(opened, network, applied)
    limits = compile(own, case, fixed, network_actions=network_actions)
    found = [*replacement_note(rules, opened), *warnings, *limits.warnings]
    common.show(found)
    limits.write(output)
    rows, columns = limits.milp.shape
    line = f"Wrote {output}: {common.counted(rows, 'row')}, {common.counted(columns, 'column')}."
    common.report(format, line, found, output=str(output), rows=rows, columns=columns)
