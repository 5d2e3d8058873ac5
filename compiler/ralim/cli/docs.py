from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer

from ralim.base.diagnostics import RalimError
from ralim.base.files import write_whole
from ralim.cli import common


def run(
    rules: common.Rules,
    output: Annotated[
        Path, typer.Option("-o", "--output", help="A .tex, .pdf, .md or .html file.")
    ],
    crac: common.OptionalCracFile = None,
    network: common.OptionalNetworkFile = None,
    day: common.DayPath = None,
    brief: Annotated[
        bool, typer.Option("--brief", help="Write an agreement to sign, with no equations.")
    ] = False,
    check: Annotated[
        bool, typer.Option("--check", help="Write nothing; fail if the output is stale.")
    ] = False,
    settings: common.Settings = None,
    format: common.OutputFormat = common.Format.TEXT,
) -> None:
    """Write the specification of a rule file."""
    from ralim.ir.binding import bind
    from ralim.ir.resolve import load
    from ralim.ir.time_checks import still_relevant
    from ralim.spec.fingerprint import fingerprint_of
    from ralim.spec.output import specification, staleness
    from ralim.verify.failed_examples import failed_examples

    folder = common.open_folder(day, crac=crac)
    common.check_outputs([] if check else [output], [rules, crac, *common.files_of(folder)])
    own = load(rules, common.params(settings))
    case, about_crac = common.optional_case(crac, network, folder, networks=False)
    about_rules = [*still_relevant(about_crac, own), *(bind(own, case) if case else own.warnings)]
    about_rules += failed_examples(own, case) if brief else []
    common.show(about_rules)
    content, about_output = specification(own, output, case, brief)
    common.show(about_output)
    if not check:
        write_whole(output, content)
    elif stale := staleness(output, content):
        raise RalimError(stale)
    line = f"{output} is up to date." if check else f"Wrote {output}."
    found = [*about_rules, *about_output]
    common.report(format, line, found, output=str(output), fingerprint=fingerprint_of(own))
