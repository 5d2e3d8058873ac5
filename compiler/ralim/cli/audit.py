from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer

from ralim.cli import common


def run(
    crac: common.CracFile,
    result: Annotated[Path, typer.Option("--result", help="A RaoResult.")],
    rules: common.OptionalRules = None,
    network: common.OptionalNetworkFile = None,
    settings: common.Settings = None,
    format: common.OutputFormat = common.Format.TEXT,
) -> None:
    """Tell whether a RaoResult keeps the rules."""
    from ralim.inputs import audit_result

    audit = audit_result(rules, crac, result, network, common.params(settings))
    common.show(audit.warnings)
    if format is common.Format.JSON:
        common.say_json(audit.as_json())
    else:
        for violation in audit.violations:
            common.say(str(violation))
        common.say(
            f"Held {common.counted(audit.uses, 'use')} of actions against "
            f"{common.counted(len(audit.rules.rules), 'rule')}: "
            f"{common.counted(len(audit.violations), 'violation')}."
        )
    raise typer.Exit(common.FINDING if audit.violations else 0)
