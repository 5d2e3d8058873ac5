import json

import pytest

from support import grids
from support.openrao import run_openrao
from support.parallel_lines import AUTO, closing, cnec, opening

pytestmark = pytest.mark.grid

ON_OVERLOAD = {"onConstraintUsageRules": [{"instant": "auto", "cnecId": "MAIN auto"}]}


def used(run):
    return [(move["action"], move["instant"]) for move in run.json["actions"]]


def test_an_automaton_acts_even_where_it_does_harm(parallel):
    actions = [closing("early", "SPARE 1"), opening("harm", "SPARE 1", usage=AUTO)]
    run = parallel(actions, cnecs=[cnec("preventive", 220), cnec("auto", 650)])
    assert (used(run), run.json["worst_margin"]) == (
        [("early", "preventive"), ("harm", "auto")],
        pytest.approx(20),
    )


def test_a_slower_automaton_acts_only_if_the_faster_left_an_overload(parallel):
    actions = [
        closing(f"spare{n}", f"SPARE {n}", usage=ON_OVERLOAD) | {"speed": 4 - n} for n in (1, 2, 3)
    ]
    assert used(parallel(actions, cnecs=[cnec("auto", 350)])) == [
        ("spare2", "auto"),
        ("spare3", "auto"),
    ]


def test_automatons_are_simulated_for_each_preventive_plan(parallel):
    """Closing the weak line first would keep the strong one from being closed."""
    actions = [closing("weak", "SPARE 2"), closing("strong", "SPARE 1", usage=ON_OVERLOAD)]
    run = parallel(actions, cnecs=[cnec("preventive", 400), cnec("auto", 410)])
    assert (used(run), run.json["status"]) == ([("strong", "auto")], "optimal")


def test_an_automaton_that_breaks_a_rule_leaves_no_plan(parallel):
    run = parallel(
        [closing("one", "SPARE 1", usage=AUTO)],
        cnecs=[cnec("auto", 350)],
        rules="max_ra <= 0 on auto",
    )
    assert (run.code, run.json["status"], run.json["actions"]) == (1, "no_solution", [])
    assert "max_ra is broken in auto" in run.err


@pytest.mark.parametrize("dc", [True, False])
@pytest.mark.parametrize("seed", range(3))
def test_range_automatons_end_on_openraos_taps(seed, dc, cli, tmp_path):
    crac = json.loads(
        json.dumps(grids.make_crac(seed)).replace("curative", "auto").replace("CURATIVE", "AUTO")
    )
    crac["instants"].append({"id": "curative", "kind": "CURATIVE"})
    for limit in (each["thresholds"][0] for each in crac["flowCnecs"] if each["instant"] == "auto"):
        limit |= {"min": limit["min"] + 200, "max": limit["max"] - 200}
    # One batch, and one group at most: OpenRAO shifts several in no defined order.
    crac["pstRangeActions"] = crac["pstRangeActions"][(1, 1, 2)[seed] :]
    for action in crac["pstRangeActions"]:
        action |= AUTO | {"speed": 1, "groupId": "group"}
    files = grids.write_case(tmp_path, crac, grids.make_network(seed), grids.make_parameters(dc))
    ours = {
        (m["action"], m["contingency"]): m["tap"]
        for m in cli("solve", *files, "--format", "json").json["actions"]
    }
    result = run_openrao(tmp_path)
    assert "fell back" not in result["executionDetails"]
    theirs = {
        (entry["rangeActionId"], state["contingency"]): state["tap"]
        for entry in result["rangeActionResults"]
        for state in entry.get("activatedStates", ())
    }
    assert ours == theirs != {}
