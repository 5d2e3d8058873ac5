from __future__ import annotations

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ralim.base.diagnostics import Diagnostic, InputError, error, warning
from ralim.cli import common
from ralim.openrao.import_options import Input

if TYPE_CHECKING:
    from ralim.data.case import Case
    from ralim.data.day import Day, DayPlan
    from ralim.data.plan import Plan
    from ralim.ir.model import RuleSet
    from ralim.openrao.day_folder import DayFolder
    from ralim.plans.agreed import Replanning


def run(
    rules: common.Rules,
    output: Annotated[Path, typer.Option("-o", "--output", help="An .lp or .mps file.")],
    crac: common.OptionalCracFile = None,
    network: common.OptionalNetworkFile = None,
    day: common.DayPath = None,
    applied: common.AppliedFile = None,
    agreed: common.AgreedFile = None,
    now: common.Now = None,
    network_actions: Annotated[
        bool, typer.Option("--network-actions", help="Give each network action a binary.")
    ] = False,
    constraints: Annotated[
        bool, typer.Option("--constraints", help="Add the day's own constraints across times.")
    ] = False,
    settings: common.Settings = None,
    format: common.OutputFormat = common.Format.TEXT,
) -> None:
    """Write the rules' rows for a CRAC or a day as an LP or an MPS file."""
    from ralim.hosts.limits import compile, idle_rules, write_rows
    from ralim.ir.resolve import load
    from ralim.plans.agreed import Replanning
    from ralim.verify.past import in_force_for_host

    folder = common.open_folder(day, now, crac=crac, network=network)
    if constraints and folder is None:
        raise InputError(error("bad-call", "`--constraints` goes with `--day`"))
    common.check_outputs(
        [output], [rules, crac, network, applied, agreed, *common.files_of(folder)]
    )
    source = folder or common.needed(crac, "crac")
    own, start = load(rules, common.params(settings)), Replanning(agreed, now)
    case, fixed, warnings = (
        _of_crac(own, source, network, applied, start)
        if isinstance(source, Input)
        else _of_day(own, source, applied, start, constraints)
    )
    in_force = partial(in_force_for_host, case)
    limits = compile(own, case, fixed, False, network_actions, constraints, in_force)
    found = [*warnings, *limits.warnings, *idle_rules(limits)]
    common.show(found)
    common.show(left_out := write_rows(limits, output))
    found += left_out
    rows, columns = limits.milp.shape
    line = f"Wrote {output}: {common.counted(rows, 'row')}, {common.counted(columns, 'column')}."
    common.report(format, line, found, output=str(output), rows=rows, columns=columns)


def _of_crac(
    rules: RuleSet, crac: Input, network: Input | None, applied: Path | None, start: Replanning
) -> tuple[Case, Plan, list[Diagnostic]]:
    from ralim.inputs import open_case, replacement_note
    from ralim.optimiser.grid.crac_import import load_crac

    opened = load_crac(crac)
    case, fixed, warnings, _ = open_case(opened, network, applied)
    case, about_agreed = start.onto(case, rules.zone)
    return case, fixed, [*replacement_note(rules, opened), *warnings, *about_agreed]


def _of_day(
    rules: RuleSet, folder: DayFolder, applied: Path | None, start: Replanning, constraints: bool
) -> tuple[Day, DayPlan, list[Diagnostic]]:
    from ralim.day_inputs import folder_from_now
    from ralim.openrao.couplings import STEP_RANGE
    from ralim.openrao.day_limits import replaced_limits

    day, fixed, warnings, facts, _ = folder_from_now(folder, start, rules.zone).open(
        rules.zone, applied
    )
    left_out = [f"`{folder.constraints.name}`"] if folder.constraints else []
    left_out += [f"the ranges `{STEP_RANGE}`"] * any(each.step_ranges for each in facts)
    if left_out and not constraints:
        message = f"the rows are those of the rules, without {' and '.join(left_out)}"
        help = "add `--constraints`, or keep that in your own model; `ralim audit --day` checks it"
        warnings.append(warning("left-out", message, str(folder.path), help))
    return day, fixed, [*replaced_limits(rules, folder), *warnings]
