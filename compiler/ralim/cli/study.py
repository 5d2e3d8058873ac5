from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer

from ralim.cli import common, solving
from ralim.diagnostics import error


def run(
    rules: Annotated[
        list[Path],
        typer.Argument(metavar="RULES...", help="Rule files. The first is the baseline."),
    ],
    cases: Annotated[
        Path, typer.Option("--cases", metavar="DIR", help="A folder of case folders.")
    ],
    output: Annotated[
        Path, typer.Option("-o", "--output", help="The CSV. A second run resumes from it.")
    ] = Path("study.csv"),
    crac_limits: Annotated[
        bool, typer.Option("--crac-limits", help="Take each CRAC's own limits as the baseline.")
    ] = False,
    parameters: solving.ParametersFile = None,
    applied: Annotated[
        str | None,
        typer.Option(
            "--applied", metavar="NAME", help="The RaoResult in each case's folder to apply."
        ),
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option("--scheduler", metavar="ADDRESS", help="A Dask scheduler.")
    ] = None,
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
    from ralim.optimiser.study.table import summarise

    variants = variants_of(rules, crac_limits, common.params(settings))
    how = Settings(sequential, solver.plain, time_limit, parameters, applied)
    with solving.progress_bar() as progress:
        result = study(variants, cases, output, how, solving.job_count(jobs), scheduler, progress)
    unsolved = [row for row in result.rows if row.status not in ("optimal", "feasible")]
    common.show(
        error("case-failed", f"{row.case} under {row.rules}: {row.message}") for row in unsolved
    )
    summaries = summarise(result.rows)
    if format is common.Format.JSON:
        rows = [row._asdict() for row in result.rows]
        common.say_json(
            {
                "summary": [each._asdict() for each in summaries],
                "rows": rows,
                "resumed": result.resumed,
            }
        )
    else:
        headings = (
            "rules",
            "solved",
            "unsolved",
            "overloaded",
            "mean margin",
            "mean change",
            "worse",
            "better",
            "largest loss",
        )
        table = [
            (
                each.rules,
                *map(str, (each.solved, each.unsolved, each.overloaded)),
                "" if each.mean_margin is None else f"{each.mean_margin:.2f} {each.unit}",
                "" if each.mean_change is None else f"{each.mean_change:+.2f} {each.unit}",
                *map(str, (each.worse, each.better)),
                ""
                if each.largest_loss is None
                else f"{each.largest_loss:.2f} {each.unit} in {each.largest_loss_case}",
            )
            for each in summaries
        ]
        common.say_table(headings, table)
        common.say()
        common.say(
            f"Wrote {output}: {common.counted(len(result.rows), 'row')}, of which "
            f"{result.resumed} from an earlier run."
        )
        if remarks := sum(bool(row.message) for row in result.rows) - len(unsolved):
            common.say(f"The `message` column has warnings for {common.counted(remarks, 'row')}.")
    raise typer.Exit(common.FINDING if unsolved else 0)
