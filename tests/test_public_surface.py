"""What programs may rely on. A later release may add to these lists, and never take away."""

import dataclasses
import inspect
import operator

import pyscipopt
import pytest
import typer.main

import ralim
from ralim.cli.app import build
from support.grids import make_result

IMPORTS = "crac_parameters timestamp network_options"
NAMES = {
    "load": "path params",
    "parse": "text params",
    "read_crac": f"path network {IMPORTS}",
    "compile": f"rules case applied variations network_actions constraints agreed now network {IMPORTS}",
    "render": f"rules format crac network {IMPORTS} brief",
    "diff": f"old new crac network {IMPORTS}",
    "audit": f"rules crac result network agreed now {IMPORTS}",
    "assess": f"rules crac result network parameters jobs objective allow_islands agreed now {IMPORTS} glsk refprog hubs",
    "solve": f"rules crac network parameters applied sequential solver time_limit jobs objective range_only allow_islands agreed now {IMPORTS} glsk refprog hubs",
    "Action": "id kind tso group available minimum maximum initial taps min_tap max_tap initial_tap min_change max_change element imbalance elementary_actions sets attributes activation_cost up_cost down_cost effects",
    "Case": "actions contingencies instants source",
    "Instant": "id kind",
    "State": "instant contingency",
    "Pair": "action state",
    "Move": "action state setpoint tap",
    "Plan": "moves",
    "read_day": "path crac_parameters network_options",
    "Day": "cases source end",
    "DayPlan": "plans",
    "TimedPair": "time action state",
}
ATTRIBUTES = {
    "Rules": "title warnings fingerprint",
    "Limits": "pairs network_pairs to_cvxpy add_to_scip add_to_linopy add_to_pyomo write",
    "Handle": "used used_pairs origin plan goals payments",
    "DaySolution": "amendments status plan unit day times worst_margin overload bound overload_bound limiting_cnec limiting_time diagnostics write as_json objective cost objective_value objective_bound violations is_secure write_networks worst_relative_margin loop_flow_cost",
    "Solution": "amendments status plan unit worst_margin bound limiting_cnec diagnostics margins write as_json objective cost objective_value objective_bound margin_of_other_states violations is_secure write_networks worst_relative_margin loop_flow_cost",
    "Audit": "violations warnings as_json goals payments excesses amendments",
    "Violation": "rule instant contingency tso value bound actions",
    "Difference": "verdict witnesses coverage is_proven as_json changed_goals",
    "Diagnostic": "file line column severity code message help",
}
METHODS = {
    "Case.from_frame": "frame contingencies instants",
    "Day.from_frame": "frame contingencies instants times",
    "Plan.to_frame": "self",
    "DayPlan.to_frame": "self",
}
ERRORS = ("RalimError", "InputError", "RuleError", "ConflictError")
SEARCH = "--parameters --applied --sequential --solver --time-limit --jobs --set --format --objective --range-only --allow-islands"
IMPORT = "--network --crac-parameters --timestamp --network-option"
FLAGS = {
    "demo": "",
    "check": f"--crac --day --network --strict --deep --set --format --changed {IMPORT}",
    "docs": f"-o --output --crac --day --brief --check --set --format {IMPORT}",
    "compile": f"--crac --day -o --output --network --applied --network-actions --constraints --agreed --now --set --format {IMPORT}",
    "solve": f"--crac --day --scheduler --network -o --output --networks --report --agreed --now {SEARCH} {IMPORT} --glsk --refprog --hubs",
    "assess": f"--agreed --now --crac --day --scheduler --network --result -o --output --networks --report --parameters --jobs --set --format --objective --allow-islands {IMPORT} --glsk --refprog --hubs",
    "audit": f"--crac --day --result --network --agreed --now --set --format {IMPORT}",
    "explain": f"--crac --day --scheduler --network --sweep --report --agreed --now {SEARCH} {IMPORT} --glsk --refprog --hubs",
    "diff": f"--crac --day --network --set --format {IMPORT}",
    "study": f"--cases --days -o --output --crac-limits --crac-parameters --network-option --scheduler {SEARCH}",
    "actions": f"--crac --day --network -o --output --format {IMPORT}",
    "import": f"-o --output --format {IMPORT}",
    "export": f"--crac --day -o --output --partial --set --format {IMPORT}",
    "convert": f"-o --output --format {IMPORT}",
    "fmt": "--check --set --format",
    "lsp": f"--crac --day --stdio {IMPORT}",
}


def test_the_python_names():
    assert set(ralim.__all__) == {*NAMES, *ATTRIBUTES, *ERRORS}
    for name, arguments in NAMES.items():
        assert list(inspect.signature(getattr(ralim, name)).parameters) == arguments.split()
    for name, attributes in ATTRIBUTES.items():
        kind = getattr(ralim, name)
        fields = (
            {field.name for field in dataclasses.fields(kind)}
            if dataclasses.is_dataclass(kind)
            else set()
        )
        assert set(attributes.split()) <= fields | set(dir(kind))
    assert all(issubclass(getattr(ralim, name), ralim.RalimError) for name in ERRORS)


@pytest.mark.parametrize("name", METHODS)
def test_the_methods_and_their_arguments(name):
    method = operator.attrgetter(name)(ralim)
    assert list(inspect.signature(method).parameters) == METHODS[name].split()


def test_a_goal_of_a_handle_and_of_an_audit():
    rules, case = ralim.parse("minimize max_ra"), ralim.Case([ralim.Action("open", "topo")])
    limits = ralim.compile(rules, case)
    (goal,) = limits.add_to_scip(pyscipopt.Model(), [], network_actions=[1]).goals
    assert {"name", "sense", "expression", "tolerated"} <= set(dir(goal))
    (value,) = ralim.audit(rules, case, ralim.Plan()).as_json()["goals"]
    assert list(value) == ["name", "sense", "value", "bound"]


def test_the_commands_and_their_flags():
    commands = typer.main.get_command(build()).commands
    flags = {
        name: {o for p in command.params for o in p.opts if o.startswith("-")}
        for name, command in commands.items()
    }
    assert flags == {name: set(each.split()) for name, each in FLAGS.items()}


SOLVE_KEYS = (
    "status worst_margin unit bound limiting_cnec actions initial_margin mnec_cost failed_states "
    "stopped_early conflicting_rules conflicting_actions diagnostics objective cost objective_value objective_bound margin_of_other_states"
    " worst_relative_margin loop_flow_cost goals payments excesses levels amendments orders"
)


@pytest.mark.parametrize(
    ("command", "keys", "listed", "inner_keys"),
    [
        ("check", "diagnostics", "diagnostics", "file line column severity code message help"),
        ("solve", SOLVE_KEYS, "actions", "action instant contingency tap"),
        (
            "explain",
            f"{SOLVE_KEYS} rules sweep gain_unit goal_prices",
            "rules",
            "rule binding gain_if_loosened gain_if_dropped exact worst_margin_if_dropped text actions_if_loosened actions_if_dropped masked_by gain_if_unmasked overload_if_dropped overload_if_loosened overload_if_unmasked cost_if_loosened cost_if_dropped cost_if_unmasked levels_if_loosened levels_if_dropped",
        ),
        (
            "audit",
            "violations goals payments excesses amendments",
            "violations",
            "rule instant contingency tso value bound actions sense group",
        ),
        (
            "assess",
            f"{SOLVE_KEYS} violations secure",
            "violations",
            "rule instant contingency tso value bound actions sense group",
        ),
        (
            "diff",
            "verdict witnesses coverage proven changed_goals",
            "witnesses",
            "allowed_by refused_by description actions violations",
        ),
        (
            "study",
            "summary rows resumed diagnostics",
            "rows",
            "case rules status worst_margin unit bound limiting_cnec actions message fingerprint objective cost objective_value",
        ),
    ],
)
def test_the_json_keys(command, keys, listed, inner_keys, cli, write, small_case, tmp_path):
    folder, grid = small_case
    result = write(
        "result.json",
        make_result(("pst_north", "preventive", None, 1), ("pst_east", "preventive", None, 1)),
    )
    arguments = {
        "check": [],
        "audit": [*grid[:2], "--result", result],
        "assess": [*grid, "--result", result],
        "diff": [write("b.rules", "")],
        "study": ["--cases", folder, "-o", tmp_path / "out.csv"],
    }
    found = cli(
        command,
        write("a.rules", "max_ra <= 1\nmax_ra <= 2"),
        *arguments.get(command, grid),
        "--format",
        "json",
    ).json
    assert (list(found), list(found[listed][0])) == (keys.split(), inner_keys.split())
