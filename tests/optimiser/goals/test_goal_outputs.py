"""Goals and soft rules in what `solve`, `explain`, `assess` and `study` give.

A sends 600 MW over MAIN and OTHER, and MAIN may carry 220. Closing SPARE 1 leaves it 200, and so
does closing both SPARE 2 and SPARE 3. All three leave it 150.
"""

import csv

import pytest

from ralim.optimiser.study.table import read_rows
from support import cross_checks
from support.parallel_lines import closing, write_parallel_lines

pytestmark = pytest.mark.grid


@pytest.fixture
def grid(tmp_path):
    actions = [closing("one", "SPARE 1", 100), closing("two", "SPARE 2", 10), closing("three", "SPARE 3", 10)]  # fmt: skip
    return write_parallel_lines(tmp_path / "cases" / "case", actions)


@pytest.fixture
def run(cli, write, grid):
    return lambda command, text, *more: cli(command, write("a.rules", text), *grid, *more)


def used(found):
    return sorted(move["action"] for move in found["actions"])


@pytest.mark.parametrize(
    ("text", "actions"),
    [
        ("minimize max_ra\nminimize cost", ["one"]),
        ("minimize cost\nminimize max_ra", ["three", "two"]),
        ("minimize cost within 80\nminimize max_ra", ["one"]),
        ("minimize cost within 79\nminimize max_ra", ["three", "two"]),
        ("minimize cost\nmax_ra <= 1 else pay 79", ["three", "two"]),
        ("minimize cost\nmax_ra <= 1 else pay 81", ["one"]),
        ("maximize margin up to 20 MW\nminimize cost", ["three", "two"]),
        ("maximize margin up to 21 MW\nminimize cost", ["one", "three"]),
        ("minimize max_ra\nminimize overload", []),
        ("prefer max_ra <= 0", ["one"]),
    ],
)
def test_the_order_of_the_levels_decides(run, text, actions):
    found = run("solve", text, "--format", "json").json
    assert found["status"] == "optimal"
    assert used(found) in (actions, [id.replace("three", "two") for id in actions])


def test_the_values_the_payments_and_the_excesses(run):
    text = "cheap: minimize cost\nfew: max_ra <= 1 else pay 30"
    found = run("solve", text, "--format", "json").json
    assert found["goals"] == [{"name": "cheap", "sense": "minimize", "value": 50, "bound": 50}]
    assert (found["cost"], found["payments"]) == (50, 30)
    assert [(each["rule"], each["value"]) for each in found["excesses"]] == [("few", 2)]
    assert [each["name"] for each in found["levels"]] == ["overload", "mnec cost", "cheap", "margin", "changes"]  # fmt: skip
    printed = run("solve", text).out
    assert "The soft rule few is broken" in printed and "Goal 1, minimize cheap: 50" in printed


def test_a_goal_that_cannot_vary_gets_a_warning(run):
    found = run("solve", "minimize max_pst", "--format", "json").json
    assert "matches-nothing" in [each["code"] for each in found["diagnostics"]]


def test_a_given_plan_has_its_goals_too(run, write):
    plan = write("plan.csv", "action\ntwo\nthree\n")
    found = run("assess", "maximize margin\nmax_ra <= 1 else pay 30", "--result", plan, "--format", "json").json  # fmt: skip
    assert found["secure"] and found["payments"] == 30
    assert [(goal["value"], goal["bound"]) for goal in found["goals"]] == [(pytest.approx(20, abs=0.01), None)]  # fmt: skip


def test_explain_sets_the_levels_side_by_side(run, tmp_path):
    text = "param n = 1\nfew: max_ra <= n\ncheap: minimize cost"
    found = run("explain", text, "--format", "json", "--sweep", "n=1,2").json

    def values(levels):
        return [round(each["value"]) for each in levels if each["name"] in ("cheap", "margin")]

    assert values(found["levels"]) == [100, 20]
    assert values(found["rules"][0]["levels_if_loosened"]) == [20, 20]
    assert [point["goals"][0]["value"] for point in found["sweep"]["points"]] == [100, 20]
    (price,) = run("explain", "cheap: minimize cost", "--format", "json").json["goal_prices"]
    assert (price["goal"], values(price["levels_if_dropped"])) == ("cheap", [120, 70])
    report = tmp_path / "report.html"
    rows = [line.split() for line in run("explain", text, "--report", report).out.splitlines()]
    assert ["few,", "dropped", "-80", "+1"] in rows
    assert "few, loosened by one" in report.read_text("utf-8")


def test_a_study_has_each_goal_and_resumes_only_under_the_same_ones(cli, write, grid, tmp_path):
    table = tmp_path / "study.csv"

    def study(text):
        rules = write("a.rules", text)
        return cli(
            "study", rules, "--cases", tmp_path / "cases", "-o", table, "--format", "json"
        ).json

    text = "cheap: minimize cost\nfew: max_ra <= 1 else pay 30"
    (summary,) = study(text)["summary"]
    assert (summary["mean_goals"], summary["mean_excesses"]) == ({"cheap": 50}, {"few": 1})
    (row,) = csv.DictReader(table.read_text("utf-8").splitlines())
    assert (row["goals"], row["excesses"]) == ("cheap=50", "few=1")
    assert read_rows(table)[0].goals == {"cheap": 50}
    assert study(text)["resumed"] == 1
    assert study(text.replace("30", "90"))["rows"][0]["goals"] == {"cheap": 100}


@pytest.mark.parametrize("seed", range(4))
def test_drawn_grids_in_dc_and_ac_equal_a_brute_force_by_load_flows(seed, tmp_path):
    assert cross_checks.check_goals(seed, tmp_path) == []
