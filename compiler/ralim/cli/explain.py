from __future__ import annotations

from typing import TYPE_CHECKING, Annotated

import typer

from ralim.cli import common, solving

if TYPE_CHECKING:
    from ralim.optimiser.explain.explanation import Explanation, Sweep

_BAR_WIDTH = 40
_MOST_DIFFERENCES = 8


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
    from ralim.optimiser.explain.prices import explain
    from ralim.optimiser.explain.sweep import swept_rules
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
    from ralim.optimiser.explain.explanation import label_of

    solution = explanation.solution
    solving.say_solution(solution, with_plan=False)
    if blamed := [rule for rule in solution.rules.rules if rule.name in solution.conflicting_rules]:
        common.say(f"Rules to blame: {'; '.join(map(label_of, blamed))}")
    if solution.conflicting_actions:
        moves = (f"{move.action} in {move.state}" for move in solution.conflicting_actions)
        common.say(f"Applied actions to blame: {', '.join(moves)}")
    if explanation.prices:
        common.say()
        _say_prices(explanation)
    for changes, gain, differences in explanation.arguments():
        common.say()
        common.say(f"With {', or '.join(changes)}: {gain}")
        for line in differences[:_MOST_DIFFERENCES]:
            common.say(f"  {line}")
        if rest := differences[_MOST_DIFFERENCES:]:
            common.say(f"  and {len(rest)} more, which `--report` lists")
    if explanation.sweep:
        common.say()
        _say_sweep(explanation, explanation.sweep)


def _say_prices(explanation: Explanation) -> None:
    from ralim.optimiser.explain.explanation import label_of

    rows = [
        (
            label_of(price.rule),
            *(explanation.worded(variant) for variant in (price.loosened, price.dropped)),
            price.where(),
        )
        for price in explanation.prices
    ]
    common.say_table(("rule", "loosened by one", "dropped", "binds in"), rows)
    for price in explanation.prices:
        if price.masked_by:
            others = " and ".join(f"`{label_of(rule)}`" for rule in price.masked_by)
            common.say(f"`{label_of(price.rule)}` is masked by {others}.")
    if not all(price.is_exact for price in explanation.prices):
        common.say(
            "Not every search proved its plan the best, so these gains compare the best plans "
            "found."
        )


def _say_sweep(explanation: Explanation, sweep: Sweep) -> None:
    values = [s.objective_value for _, s in sweep.points if s.objective_value is not None]
    low, span = min(values, default=0), max(values, default=0) - min(values, default=0) or 1
    rows = [
        (
            str(point),
            "overloaded"
            if solution.worst_margin is not None
            else solution.status.replace("_", " "),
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
