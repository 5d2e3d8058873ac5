"""Days whose best plans are known: from trying every plan, and from OpenRAO's MARMOT."""

import json
from unittest.mock import patch

import pytest

import ralim
from ralim.optimiser import session
from ralim.optimiser.search.topology_tree import TopologyTree
from support.openrao import load_in_openrao

pytestmark = pytest.mark.grid

SCENARIOS = [
    *(f"4.1.{number}" for number in (1, 2, 3, 4, "4.bis", 5)),
    *(f"4.2.{number}" for number in range(1, 11)),
    *(f"4.3.{number}" for number in range(1, 5)),
]


@pytest.mark.parametrize("name", ["day1", "day5", "day7", "day8"])
def test_a_small_day_has_its_best_value_under_each_rule_file(cases, name):
    folder = cases / "days/small"
    with session.open_day_session(folder / name) as day:
        for rules, best in json.loads((folder / "index.json").read_text())[name].items():
            solution = day.solve(ralim.load(folder / f"rules/{rules}.rules"))
            assert solution.status == "optimal", rules
            assert solution.overload == pytest.approx(best["overload"], abs=0.02), rules
            assert solution.worst_margin == pytest.approx(best["worst_margin"], abs=0.02), rules


@pytest.mark.parametrize("name", ["day5", "day19"])
def test_a_day_on_an_ieee_grid_has_its_best_value(cases, name):
    folder = cases / "days/ieee" / name
    best = json.loads((folder.parent / "index.json").read_text())[name]
    solution = ralim.solve(ralim.load(folder / "a.rules"), ralim.read_day(folder / "day"), jobs=1)
    assert solution.status == "optimal"
    assert (solution.overload, solution.worst_margin) == pytest.approx(
        (best["overload"], best["worst_margin"]), abs=0.02
    )


def test_an_hour_with_redispatch_and_curative_switching_is_one_milp(cases, cli):
    """The plain MILP of `benchmarks/day_peer.py` gives this cost."""
    folder = cases / "days/corridor"
    hour, settings = folder / "day1/20260114T1800", folder / "day1/parameters.json"
    files = "--crac", hour / "crac.json", "--network", hour / "network.xiidm"
    with patch.object(TopologyTree, "run", side_effect=AssertionError):
        run = cli(
            "solve", folder / "hourly.rules", *files, "--parameters", settings, "--format", "json"
        )
    assert run.json["status"] == "optimal"
    assert run.json["objective_value"] == pytest.approx(7733.5, abs=0.1)


@pytest.mark.parametrize("name", SCENARIOS)
def test_a_scenario_costs_no_more_than_marmots_plan(cases, name, cli, tmp_path):
    day, out = cases / "days/marmot" / name, tmp_path / "out"
    marmot = json.loads((day.parent / "index.json").read_text())[name]
    solution = cli("solve", "--day", day, "-o", out, "--format", "json").json
    # There MARMOT keeps a unit on at 1.001 MW for two hours too, but writes and prices that as 1.
    rounding = 2 * 0.001 * 50 * (name == "4.3.4")
    assert solution["status"] == "optimal"
    assert (
        round(solution["objective_value"] + solution["mnec_cost"], 2)
        <= marmot["objective"] + rounding
    )
    assert cli("audit", "--day", day, "--result", out).code == 0
    for time in day.glob("*/"):
        load_in_openrao(time, out / f"raoResult_{time.name.replace('T', '')}.json")


def test_the_scenario_that_no_plan_can_serve_names_its_generator_and_times(cases):
    solution = ralim.solve(None, ralim.read_day(cases / "days/marmot/4.1.6"))
    assert (solution.status, solution.has_plan) == ("infeasible", False)
    assert solution.conflicting_constraints == ("RD_RA_FR_FFR1AA1_GENERATOR",)
    assert [time.hour for time in solution.conflicting_times] == [0, 1, 2]
    assert f"`{solution.conflicting_constraints[0]}`" in solution.diagnostics[-1].message
