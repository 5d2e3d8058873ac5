from __future__ import annotations

from typing import TYPE_CHECKING, Annotated

import typer

from ralim.cli import common, solving

if TYPE_CHECKING:
    from ralim.optimiser.explain.explanation import Explanation, Sweep

_BAR_WIDTH = 40


def run(
    crac: common.CracFile,
    network: common.NetworkFile,
    rules: common.OptionalRules = None,
    parameters: solving.ParametersFile = None,
    applied: common.AppliedFile = None,
    sweep: Annotated[
        str | None,
        typer.Option("--sweep", metavar="PARAM=0..6", help="Solve for each value of a param."),
    ] = None,
    objective: solving.ObjectiveOption = None,
    range_only: solving.RangeOnly = False,
    allow_islands: solving.AllowIslands = False,
    sequential: solving.Sequential = False,
    solver: solving.SolverOption = solving.SolverName.SCIP,
    time_limit: solving.TimeLimit = None,
    jobs: solving.Jobs = None,
    report: solving.ReportFile = None,
    settings: common.Settings = None,
    format: common.OutputFormat = common.Format.TEXT,
) -> None:
    """Tell what each rule costs, or which rules conflict."""
    from ralim.inputs import replacement_note, rules_for
    from ralim.openrao.crac import open_crac
    from ralim.optimiser.explain.prices import explain, swept_rules
    from ralim.optimiser.report.page import write_report

    common.check_outputs([report], [crac, network, rules, parameters, applied])
    opened, params = open_crac(crac), common.params(settings)
    own = rules_for(rules, opened, params)
    swept = (
        None
        if sweep is None
        else swept_rules(sweep, lambda more: rules_for(rules, opened, params | more))
    )
    common.show(replacement_note(rules, opened))
    how = solving.options(sequential, solver, time_limit, objective, range_only, allow_islands)
    with solving.session(opened, network, parameters, applied, how, jobs) as session:
        explanation = explain(session, own, swept)
    common.show(explanation.solution.diagnostics)
    if report:
        write_report(report, explanation)
    if format is common.Format.JSON:
        common.say_json(explanation.as_json())
    else:
        _say_explanation(explanation)
    raise solving.exit_for(explanation.solution)


def _say_explanation(explanation: Explanation) -> None:
    solution = explanation.solution
    solving.say_solution(solution, with_plan=False)
    if solution.conflicting_rules:
        common.say(f"Rules to blame: {', '.join(solution.conflicting_rules)}")
    if solution.conflicting_actions:
        moves = (f"{move.action} in {move.state}" for move in solution.conflicting_actions)
        common.say(f"Applied actions to blame: {', '.join(moves)}")
    if explanation.prices:
        common.say()
        rows = [
            (
                price.rule.name,
                *(explanation.worded(gain) for gain in (price.loosened, price.dropped)),
                price.where(),
            )
            for price in explanation.prices
        ]
        common.say_table(("rule", "loosened by one", "dropped", "binds in"), rows)
        if not all(price.is_exact for price in explanation.prices):
            common.say(
                "Not every search proved its plan the best, so these gains compare the best "
                "plans found."
            )
    if explanation.sweep:
        common.say()
        _say_sweep(explanation, explanation.sweep)


def _say_sweep(explanation: Explanation, sweep: Sweep) -> None:
    values = [s.objective_value for _, s in sweep.points if s.objective_value is not None]
    low, span = min(values, default=0), max(values, default=0) - min(values, default=0) or 1
    rows = [
        (
            str(point),
            "overloaded" if solution.worst_margin else solution.status.replace("_", " "),
            "",
        )
        if (value := solution.objective_value) is None
        else (
            str(point),
            explanation.amount(value),
            "#" * (1 + round(_BAR_WIDTH * (value - low) / span)),
        )
        for point, solution in sweep.points
    ]
    common.say_table((sweep.param, explanation.measure, ""), rows)
