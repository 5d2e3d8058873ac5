from __future__ import annotations

import sys
from collections import Counter
from collections.abc import Container
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ralim.base.diagnostics import Diagnostic, InputError, error, warning
from ralim.base.files import check_suffix, write_whole
from ralim.cli import common
from ralim.data.workbook import is_workbook, read_worksheet, write_workbook
from ralim.ir.table_file import as_csv

if TYPE_CHECKING:
    from ralim.openrao.crac import Crac
    from ralim.openrao.day_folder import DayFolder
    from ralim.openrao.import_options import Input

_FROM_CRAC = ("id", "kind", "tso", "group")
_FROM_NETWORK = ("substation", "country", "voltage")


def run(
    crac: common.OptionalCracFile = None,
    network: common.OptionalNetworkFile = None,
    day: common.DayPath = None,
    output: Annotated[
        Path | None,
        typer.Option(
            "-o", "--output", help="A .csv or .xlsx file. The default is standard output."
        ),
    ] = None,
    format: common.OutputFormat = common.Format.TEXT,
) -> None:
    """Write a table of the CRAC's actions, to add your own columns to."""
    folder = common.open_folder(day, crac=crac, network=network)
    common.check_outputs([output], [crac, network, *common.files_of(folder)])
    if output:
        check_suffix(output, "a CSV file or an `.xlsx` workbook", ".csv", ".xlsx", ".txt")
        _check_no_work_is_lost(output)
    headings = [*_FROM_CRAC, *(_FROM_NETWORK if network or folder else ())]
    rows, warnings = _of_day(folder) if folder else _rows(common.needed(crac, "crac"), network)
    common.show(warnings)

    if output and is_workbook(output):
        write_workbook(output, "Actions", headings, (_typed(headings, r) for r in rows.values()))
    elif output:
        write_whole(output, as_csv(headings, rows.values()))
    if output or format is common.Format.JSON:
        common.report(
            format,
            f"Wrote {output}, with {common.counted(len(rows), 'action')}.",
            warnings,
            output=str(output) if output else None,
            actions=[dict(zip(headings, row, strict=True)) for row in rows.values()],
        )
    elif sys.stdout.isatty():
        common.say_table(headings, rows.values())
    else:
        sys.stdout.buffer.write(as_csv(headings, rows.values()))


def _rows(
    crac: Input, network: Input | None, known: Container[str] = ()
) -> tuple[dict[str, list[str]], list[Diagnostic]]:
    """The row of each action that is not known yet. With none, the network is not read."""
    from ralim.optimiser.grid.crac_import import load_crac

    opened = load_crac(crac)
    actions = (action for action in opened.case().actions if action.id not in known)
    rows = {a.id: [a.id, a.kind, a.tso or "", a.group or ""] for a in actions}
    if network is None or (known and not rows):
        return rows, list(opened.warnings)
    located, about_places = _locate(opened, network, known)
    return {id: row + located[id] for id, row in rows.items()}, [*opened.warnings, *about_places]


def _of_day(folder: DayFolder) -> tuple[dict[str, list[str]], list[Diagnostic]]:
    """Each action as the first time that has it tells."""
    from ralim.openrao.day_folder import at_time, said_once

    rows: dict[str, list[str]] = {}
    warnings = []
    for time, crac, network in folder.times:
        with at_time(time):
            added, found = _rows(crac, network, rows)
        rows |= added
        warnings += found
    return rows, [*folder.warnings, *said_once(warnings)]


def _typed(headings: list[str], row: list[str]) -> list[str | float]:
    cells = zip(headings, row, strict=True)
    return [float(cell) if cell and heading == "voltage" else cell for heading, cell in cells]


def _locate(
    crac: Crac, path: Input, known: Container[str]
) -> tuple[dict[str, list[str]], list[Diagnostic]]:
    """Each action's cells from the network, and warnings where one cell cannot tell it all."""
    from ralim.ir.data_checks import some_of
    from ralim.ir.spelling import number_text
    from ralim.optimiser.grid.crac_import import network_for
    from ralim.optimiser.grid.locations import locations_of

    cells: dict[str, list[str]] = {}
    nowhere, spread = [], []
    for id, ends in locations_of(crac, network_for(crac, path)).items():
        if id in known:
            continue
        if not ends:
            cells[id] = [""] * len(_FROM_NETWORK)
            nowhere.append(id)
            continue
        ends_in = Counter(end.substation for end in ends)
        main = max(ends, key=lambda end: (ends_in[end.substation], end.voltage))
        cells[id] = [main.substation, main.country, number_text(main.voltage)]
        if len(ends_in) > 1:
            spread.append(id)
    notes = (
        (nowhere, "have no element in the network, so their cells are empty"),
        (spread, "reach into several substations, and are listed under one"),
    )
    return cells, [
        warning("left-out", f"these actions {note}: {some_of(ids)}", str(path), "review their rows")
        for ids, note in notes
        if ids
    ]


def _check_no_work_is_lost(output: Path) -> None:
    from ralim.ir.data_file import read_sheet

    if not output.is_file() or not output.stat().st_size:
        return
    try:
        if is_workbook(output):
            sheet = read_worksheet(output)
            headings = [cell.text for row in sheet.rows[:1] for cell in row.cells]
            has_one_sheet = not sheet.others
        else:
            headings, has_one_sheet = read_sheet(output).headings, True
        written = {*_FROM_CRAC, *_FROM_NETWORK}
        is_plain = has_one_sheet and all(heading.casefold() in written for heading in headings)
    except InputError:
        is_plain = False
    if not is_plain:
        message = "this file holds more than `ralim actions` writes, which would be lost"
        raise InputError(error("bad-call", message, str(output), "choose another name"))
