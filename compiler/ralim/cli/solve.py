from __future__ import annotations

from ralim.cli import common, handover, solving


def run(
    crac: common.OptionalCracFile = None,
    network: common.OptionalNetworkFile = None,
    rules: common.OptionalRules = None,
    day: common.DayPath = None,
    parameters: solving.ParametersFile = None,
    applied: common.AppliedFile = None,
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
    output: handover.PlanFile = None,
    networks: handover.NetworksFolder = None,
    report: solving.ReportFile = None,
    settings: common.Settings = None,
    format: common.OutputFormat = common.Format.TEXT,
) -> None:
    """Find the best plan that keeps the rules."""
    inputs = solving.Inputs(rules, crac, network, day, parameters, applied, agreed, now)
    outputs = handover.Outputs(output, networks, report)
    outputs.check(inputs)  # its imports run while the network is read
    own, notes = inputs.rules(common.params(settings))
    common.show(notes)
    how = solving.options(sequential, solver, time_limit, objective, range_only, allow_islands)
    with inputs.session(inputs.start(own), how, jobs, scheduler) as session:
        result = session.solve(own)
        outputs.write_from_grid(result)
    outputs.show(result, format)
    raise solving.exit_for(result)
