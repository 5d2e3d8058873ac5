from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ralim.base.diagnostics import Diagnostic
from ralim.base.files import PathLike, check_folder_suffix, check_suffix, write_whole
from ralim.base.folders import check_folder_writable, write_folder
from ralim.cli import common, import_flags

if TYPE_CHECKING:
    from ralim.ir.model import RuleSet
    from ralim.openrao.day_folder import DayFolder
    from ralim.openrao.export import Bounds
    from ralim.openrao.import_options import Input
    from ralim.openrao.json_file import JsonFile


def run(
    rules: common.Rules,
    output: Annotated[
        Path, typer.Option("-o", "--output", help="The JSON file or, for a day, a folder.")
    ],
    crac: common.OptionalCracFile = None,
    day: common.DayPath = None,
    crac_parameters: import_flags.CracParametersFile = None,
    partial: Annotated[
        bool, typer.Option("--partial", help="Leave out the rules that OpenRAO cannot enforce.")
    ] = False,
    settings: common.Settings = None,
    format: common.OutputFormat = common.Format.TEXT,
) -> None:
    """Write these rules as the usage limits of a CRAC or of creation parameters, for OpenRAO."""
    from ralim.ir.resolve import load
    from ralim.openrao.export import with_limits

    if folder := common.open_folder(day, crac=crac):
        check_folder_writable(output)
        check_folder_suffix(output, "a folder of CRACs")
        files, warnings = _of_day(load(rules, common.params(settings)), folder, partial)
        common.show(warnings)
        write_folder(output, files)
    else:
        common.check_outputs([output], [rules])
        check_suffix(output, "a JSON file", ".json", ".txt")
        if crac_parameters is None:
            common.needed(crac, "crac")
        own = load(rules, common.params(settings))
        file, bounds = _file_and_bounds(own, crac, crac_parameters, partial)
        # The output may take the place of the file that it is made from, and of no other.
        read = crac.files if crac else ()
        common.check_outputs([output], [each for each in read if each != Path(file.name)])
        common.show(warnings := bounds.warnings)
        write_whole(output, with_limits(file, [bounds]))
    common.report(format, f"Wrote {output}.", warnings, output=str(output))


def _file_and_bounds(
    rules: RuleSet, crac: Input | None, crac_parameters: PathLike | None, partial: bool
) -> tuple[JsonFile, Bounds]:
    """Return the file that is to hold the limits, and what the rules come to."""
    from ralim.openrao.export import bounds_for
    from ralim.openrao.native.creation_parameters import CreationParameters
    from ralim.openrao.native.stand_in import stand_in_crac
    from ralim.optimiser.grid.crac_import import ImportedCrac, load_crac

    parameters = CreationParameters(crac_parameters)
    if crac is None:
        loaded = stand_in_crac(rules, parameters)
    else:
        loaded = load_crac(crac, warn_of_unread_parameters=False)
    if isinstance(loaded, ImportedCrac):
        file = loaded.parameters
    else:
        file = parameters.to_export_into() if crac_parameters else loaded.file
    return file, bounds_for(rules, loaded, partial)


def _of_day(
    rules: RuleSet, folder: DayFolder, partial: bool
) -> tuple[list[tuple[str, bytes]], list[Diagnostic]]:
    """Each file that holds limits, under the name that it has in the day's folder."""
    from ralim.openrao.day_folder import at_time, said_once
    from ralim.openrao.export import with_limits

    by_name: dict[str, tuple[JsonFile, list[Bounds]]] = {}
    warnings: list[Diagnostic] = []
    for files in folder.times:
        with at_time(files.time):
            file, bounds = _file_and_bounds(rules, files.crac, None, partial)
        name = folder.place_of(files.limits_file)
        by_name.setdefault(name, (file, []))[1].append(bounds)
        warnings += bounds.warnings
    written = [(name, with_limits(*each).encode()) for name, each in by_name.items()]
    return written, [*folder.warnings, *said_once(dict.fromkeys(warnings))]
