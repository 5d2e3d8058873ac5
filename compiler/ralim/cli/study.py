from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ralim.base.diagnostics import InputError, error
from ralim.cli import common, import_flags, solving
from ralim.openrao.import_options import import_options

if TYPE_CHECKING:
    from ralim.optimiser.problem.objective import Objective
    from ralim.optimiser.study.table import Summary


def run(
    rules: Annotated[
        list[Path],
        typer.Argument(metavar="RULES...", help="Rule files. The first is the baseline."),
    ],
    cases: Annotated[
        Path | None,
        typer.Option(
            "--cases",
            metavar="DIR",
            help="A folder of case folders. Under a rule across times, each day in it is one case.",
        ),
    ] = None,
    days: Annotated[
        Path | None, typer.Option("--days", metavar="DIR", help="A folder of days, or one day.")
    ] = None,
    output: Annotated[
        Path, typer.Option("-o", "--output", help="The CSV. A second run resumes from it.")
    ] = Path("study.csv"),
    crac_limits: Annotated[
        bool, typer.Option("--crac-limits", help="Take each CRAC's own limits as the baseline.")
    ] = False,
    parameters: solving.ParametersFile = None,
    crac_parameters: import_flags.CracParametersFile = None,
    network_option: import_flags.NetworkOptions = None,
    applied: Annotated[
        str | None,
        typer.Option(
            "--applied", metavar="NAME", help="The RaoResult in each case's folder to apply."
        ),
    ] = None,
    scheduler: solving.SchedulerAddress = None,
    objective: solving.ObjectiveOption = None,
    range_only: solving.RangeOnly = False,
    allow_islands: solving.AllowIslands = False,
    sequential: solving.Sequential = False,
    solver: solving.SolverOption = solving.SolverName.SCIP,
    time_limit: solving.TimeLimit = None,
    jobs: solving.Jobs = None,
    settings: common.Settings = None,
    format: common.OutputFormat = common.Format.TEXT,
) -> None:
    """Solve many cases under each rule file, and compare."""
    from ralim.optimiser.study.cases import Settings
    from ralim.optimiser.study.study import study, variants_of
    from ralim.optimiser.study.table import columns_of, summarise

    if (root := cases or days) is None or (cases and days):
        raise InputError(error("bad-call", "this needs either `--cases` or `--days`"))
    variants = variants_of(rules, crac_limits, common.params(settings))
    how = solving.options(sequential, solver, time_limit, objective, range_only, allow_islands)
    imports = import_options(
        None, crac_parameters, None, import_flags.network_options(network_option)
    )
    with solving.progress_bar() as progress:
        result = study(
            variants,
            root,
            output,
            Settings(how, parameters, applied, days is not None, imports),
            solving.job_count(jobs),
            scheduler,
            progress,
            common.show,
        )
    unsolved = [row for row in result.rows if row.status not in ("optimal", "feasible")]
    common.show(
        error("case-failed", f"{row.case} under {row.rules}: {row.message}") for row in unsolved
    )
    summaries = summarise(result.rows)
    if format is common.Format.JSON:
        columns = columns_of(result.rows)
        rows = [dict(zip(columns, row, strict=False)) for row in result.rows]
        common.say_json(
            {
                "summary": [each._asdict() for each in summaries],
                "rows": rows,
                "resumed": result.resumed,
                "diagnostics": [each.as_json() for each in result.warnings],
            }
        )
    else:
        _say_summaries(summaries)
        common.say(
            f"Wrote {output}: {common.counted(len(result.rows), 'row')}, of which "
            f"{result.resumed} from an earlier run."
        )
        if remarks := sum(bool(row.message) for row in result.rows) - len(unsolved):
            common.say(f"The `message` column has warnings for {common.counted(remarks, 'row')}.")
    raise typer.Exit(common.FINDING if unsolved else 0)


def _say_summaries(summaries: list[Summary]) -> None:
    """Each objective has a table of its own."""
    from ralim.optimiser.problem.objective import OBJECTIVES

    for name in dict.fromkeys(each.objective for each in summaries):
        objective = OBJECTIVES[name]
        cells = [_cells(each, objective) for each in summaries if each.objective == name]
        common.say_table(list(cells[0]), [list(row.values()) for row in cells])
        if objective.is_money and any(each.overloaded for each in summaries):
            common.say("Worse, better and the largest loss go by cost plus the overload's penalty.")
        common.say()
    means = [
        (each.rules, what, _amount(value))
        for each in summaries
        for what, value in (
            *((f"goal {name}", value) for name, value in each.mean_goals.items()),
            *((f"excess of {name}", value) for name, value in each.mean_excesses.items()),
            *[("payments", each.mean_payments)] * bool(each.mean_payments),
        )
    ]
    if means:
        common.say_table(("rules", "goals and soft rules", "mean"), means)
        common.say("Worse and better go by the objective alone, which comes after the goals.")
        common.say()


def _cells(summary: Summary, objective: Objective) -> dict[str, str]:
    """Return a rule file's cells by their headings."""
    unit = f" {summary.unit}"
    if objective.is_money:
        means = {
            "mean cost": _amount(summary.mean_cost),
            "cost change": _amount(summary.mean_cost_change, sign="+"),
            "mean overload": _amount(summary.mean_overload, unit),
            "overload change": _amount(summary.mean_overload_change, unit, "+"),
        }
        loss = f"cost {_amount(summary.largest_loss_cost_change, sign='+')}"
        if summary.largest_loss_overload_change:
            loss += f", overload {_amount(summary.largest_loss_overload_change, unit, '+')}"
    else:
        wording = objective.wording
        unit = wording.suffix_of_mean(summary.unit)
        means = {
            f"mean {wording.noun}": _amount(summary.mean_value, unit),
            f"mean {wording.gain_noun}": _amount(summary.mean_change, unit, "+"),
        }
        loss = _amount(summary.largest_loss, unit)
    case = summary.largest_loss_case
    return {
        "rules": summary.rules,
        "solved": str(summary.solved),
        "unsolved": str(summary.unsolved),
        "overloaded": str(summary.overloaded),
        **means,
        "worse": str(summary.worse),
        "better": str(summary.better),
        "largest loss": "" if case is None else f"{loss} in {case}",
    }


def _amount(number: float | None, unit: str = "", sign: str = "") -> str:
    return "" if number is None else f"{number:{sign}.2f}{unit}"
