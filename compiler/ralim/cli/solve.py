from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer

from ralim.cli import common, solving


def run(
    crac: common.CracFile,
    network: common.NetworkFile,
    rules: common.OptionalRules = None,
    parameters: solving.ParametersFile = None,
    applied: common.AppliedFile = None,
    objective: solving.ObjectiveOption = None,
    range_only: solving.RangeOnly = False,
    allow_islands: solving.AllowIslands = False,
    sequential: solving.Sequential = False,
    solver: solving.SolverOption = solving.SolverName.SCIP,
    time_limit: solving.TimeLimit = None,
    jobs: solving.Jobs = None,
    output: Annotated[
        Path | None, typer.Option("-o", "--output", help="Write a RaoResult.")
    ] = None,
    report: solving.ReportFile = None,
    settings: common.Settings = None,
    format: common.OutputFormat = common.Format.TEXT,
) -> None:
    """Find the best plan that keeps the rules."""
    from ralim.inputs import replacement_note, rules_for
    from ralim.openrao.crac import open_crac

    common.check_outputs([output, report], [crac, network, rules, parameters, applied])
    opened = open_crac(crac)
    own = rules_for(rules, opened, common.params(settings))
    common.show(replacement_note(rules, opened))
    how = solving.options(sequential, solver, time_limit, objective, range_only, allow_islands)
    with solving.session(opened, network, parameters, applied, how, jobs) as session:
        solution = session.solve(own)
    common.show(solution.diagnostics)
    if output and solution.has_plan:
        solution.write(output)
    if report:
        from ralim.optimiser.explain.explanation import Explanation
        from ralim.optimiser.report.page import write_report

        write_report(report, Explanation(solution))
    if format is common.Format.JSON:
        common.say_json(solution.as_json())
    else:
        solving.say_solution(solution)
    raise solving.exit_for(solution)
