import json

import pytest

from support.parallel_lines import CURATIVE, closing, cnec, redispatch

pytestmark = pytest.mark.grid

SPARES = [
    closing("one", "SPARE 1", 100),
    closing("two", "SPARE 2", 30),
    closing("three", "SPARE 3", 35),
]


def outcome(run, *keys):
    return [move["action"] for move in run.json["actions"]], *(run.json[key] for key in keys)


def test_each_objective_has_its_own_best_plan(parallel):
    keys = ("objective", "cost", "objective_bound", "status")
    assert outcome(parallel(SPARES), *keys) == (
        ["one", "three", "two"],
        "margin",
        165,
        pytest.approx(70, abs=0.01),
        "optimal",
    )
    cheapest, fewest = (parallel(SPARES, "--objective", name) for name in ("cost", "actions"))
    assert outcome(cheapest, *keys, "bound") == (
        ["three", "two"],
        "cost",
        65,
        pytest.approx(65, abs=0.01),
        "optimal",
        None,
    )
    assert outcome(fewest, *keys, "bound") == (["one"], "actions", 100, 1, "optimal", None)


def test_with_an_overload_in_every_plan_the_fewest_actions_give_way_to_the_margin(parallel):
    run = parallel(SPARES, "--objective", "actions", cnecs=[cnec("preventive", 100)])
    assert outcome(run, "worst_margin", "objective_value") == (
        ["one", "three", "two"],
        pytest.approx(-50),
        None,
    )


def test_an_overload_is_left_where_it_is_cheaper_than_its_cure(parallel):
    run = parallel([closing("one", "SPARE 1", 90_000)], "--objective", "cost")
    assert outcome(run, "cost", "objective_value") == ([], 0, pytest.approx(80_000))


def test_one_preventive_action_is_preferred_where_it_saves_curative_ones(parallel):
    actions = [closing("early", "SPARE 1", 50), closing("late", "SPARE 1", 80, CURATIVE)]
    case = {"cnecs": [cnec("preventive", 400), cnec("curative", 400)]}
    assert outcome(parallel(actions, "--objective", "cost", **case), "cost") == (["early"], 50)
    assert outcome(parallel(actions, "--objective", "cost", "--sequential", **case), "cost") == (
        ["late"],
        80,
    )


@pytest.mark.parametrize("dc", [True, False])
@pytest.mark.parametrize("down", [2.0, -1.0])
def test_redispatch_stops_where_the_overload_ends(down, dc, parallel):
    actions = [
        a | {"activationCost": 10.0, "variationCosts": {"up": 3.0, "down": down}}
        for a in redispatch()
    ]
    run = parallel([], "--objective", "cost", injectionRangeActions=actions, dc=dc)
    assert 0 <= run.json["worst_margin"] < 0.2
    assert run.json["cost"] == pytest.approx(20 + 160 * (3 + down), rel=0.01)


def test_a_min_cost_parameter_file_sets_the_objective_and_the_results_costs(
    parallel, cli, tmp_path
):
    parallel(SPARES)
    file = tmp_path / "parameters.json"
    file.write_text(file.read_text().replace("MAX_MIN_MARGIN", "MIN_COST"))
    files = (
        "--crac",
        tmp_path / "crac.json",
        "--network",
        tmp_path / "network.xiidm",
        "--parameters",
        file,
    )
    assert "Cost: 65.00" in cli("solve", *files, "-o", tmp_path / "plan.json").out
    costs = json.loads((tmp_path / "plan.json").read_text())["costResults"]
    assert (
        costs["initial"]["virtualCost"]["min-margin-violation-evaluator"],
        costs["curative"]["functionalCost"],
    ) == (80_000, 65)


MNEC = {"optimized": False, "monitored": True}


def test_the_fewest_actions_secure_the_grid_even_at_the_cost_of_an_mnec(parallel):
    case = {"cnecs": [cnec("preventive", 220), cnec("preventive", 100, "SPARE 1") | MNEC]}
    assert outcome(parallel(SPARES[:1], **case)) == ([],)
    fewest = parallel(SPARES[:1], "--objective", "actions", **case)
    assert outcome(fewest, "worst_margin", "objective_value") == (
        ["one"],
        pytest.approx(20, abs=0.01),
        1,
    )


def test_margin_is_given_up_where_that_saves_more_in_mnec_costs(parallel):
    actions = [*SPARES[:2], closing("late", "SPARE 3", usage=CURATIVE, what="open")]
    cnecs = [cnec("preventive", 220), cnec("curative", 294, "SPARE 1") | MNEC]
    run = parallel(actions, rules="exclusive one, two", cnecs=cnecs)
    assert outcome(run, "mnec_cost", "status") == (["two"], 0, "optimal")
