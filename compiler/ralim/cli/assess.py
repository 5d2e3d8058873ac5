from __future__ import annotations

import typer

from ralim.cli import common, handover, solving


def run(
    result: common.GivenPlanFile,
    rules: common.OptionalRules = None,
    crac: common.OptionalCracFile = None,
    network: common.OptionalNetworkFile = None,
    day: common.DayPath = None,
    parameters: solving.ParametersFile = None,
    agreed: common.AgreedFile = None,
    now: common.Now = None,
    objective: solving.ObjectiveOption = None,
    allow_islands: solving.AllowIslands = False,
    jobs: solving.Jobs = None,
    scheduler: solving.SchedulerAddress = None,
    output: handover.PlanFile = None,
    networks: handover.NetworksFolder = None,
    report: solving.ReportFile = None,
    settings: common.Settings = None,
    format: common.OutputFormat = common.Format.TEXT,
) -> None:
    """Tell by load flows whether a given plan is secure, and what it breaks."""
    inputs = solving.Inputs(rules, crac, network, day, parameters, None, agreed, now)
    outputs = handover.Outputs(output, networks, report)
    outputs.check(inputs, [result])
    own, notes = inputs.rules(common.params(settings))
    common.show(notes)
    start = inputs.start(own, result)
    how = solving.options(False, solving.SolverName.SCIP, None, objective, False, allow_islands)
    # One time's workers only solve MILPs.
    with inputs.session(start, how, jobs if day else 1, scheduler) as session:
        assessed = session.assess(own, start.judged)
        outputs.write_from_grid(assessed)
    outputs.show(assessed, format)
    raise typer.Exit(0 if assessed.is_secure else common.FINDING)
