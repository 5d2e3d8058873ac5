from __future__ import annotations

from typing import Annotated

import typer

from ralim.cli import common, solving


def run(
    crac: common.OptionalCracFile = None,
    network: common.OptionalNetworkFile = None,
    rules: common.OptionalRules = None,
    day: common.DayPath = None,
    parameters: solving.ParametersFile = None,
    applied: common.AppliedFile = None,
    sweep: Annotated[
        str | None,
        typer.Option("--sweep", metavar="PARAM=0..6", help="Solve for each value of a param."),
    ] = None,
    agreed: common.AgreedFile = None,
    now: common.Now = None,
    objective: solving.ObjectiveOption = None,
    range_only: solving.RangeOnly = False,
    allow_islands: solving.AllowIslands = False,
    sequential: solving.Sequential = False,
    solver: solving.SolverOption = solving.SolverName.SCIP,
    time_limit: solving.TimeLimit = None,
    jobs: solving.Jobs = None,
    scheduler: solving.SchedulerAddress = None,
    report: solving.ReportFile = None,
    settings: common.Settings = None,
    format: common.OutputFormat = common.Format.TEXT,
) -> None:
    """Tell what each rule costs, or which rules conflict."""
    from ralim.cli.explanation_text import say_explanation
    from ralim.optimiser.explain.prices import explain
    from ralim.optimiser.explain.sweep import swept_rules
    from ralim.optimiser.report.page import check_report_name, write_report

    inputs = solving.Inputs(rules, crac, network, day, parameters, applied, agreed, now)
    common.check_outputs([report], inputs.files)
    if report:
        check_report_name(report)
    params = common.params(settings)
    own, notes = inputs.rules(params)
    swept = None if sweep is None else swept_rules(sweep, lambda p: inputs.rules(params | p)[0])
    common.show(notes)
    how = solving.options(sequential, solver, time_limit, objective, range_only, allow_islands)
    with inputs.session(inputs.start(own), how, jobs, scheduler) as session:
        explanation = explain(session, own, swept)
    common.show(explanation.result.diagnostics)
    if report:
        write_report(report, explanation)
    if format is common.Format.JSON:
        common.say_json(explanation.as_json())
    else:
        say_explanation(explanation)
    raise solving.exit_for(explanation.result)
