import json

import pytest

from support import grids
from support.openrao import load_in_openrao, moves_in, run_openrao
from support.parallel_lines import (
    AUTO,
    CURATIVE,
    add_pst,
    closing,
    cnec,
    make_network,
    moving,
    opening,
    setting_tap,
)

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


def shifter(id="pst", element="PST", usage=AUTO, **more):
    return moving(id, -5, 5, usage, networkElementId=element, **more)


def with_pst(parallel, actions, psts, *options, cnecs=None, **case):
    """After the loss of OTHER, MAIN carries 300 MW less 34.9 for each tap."""
    case = {"network": add_pst(make_network()), "pstRangeActions": psts} | case
    return parallel(actions, *options, cnecs=cnecs or [cnec("auto", 220)], **case)


@pytest.mark.parametrize(("speed", "margin"), [(1, 24.72), (9, -45.09)])
def test_the_slower_of_a_tap_action_and_a_pst_has_the_last_word(speed, margin, parallel, tmp_path):
    action = setting_tap("to one", 1, AUTO) | {"speed": speed}
    run = with_pst(parallel, [action], [shifter(speed=5)], "-o", tmp_path / "plan.json")
    assert run.json["worst_margin"] == pytest.approx(margin, abs=0.01)
    (written,) = json.loads((tmp_path / "plan.json").read_text())["flowCnecResults"]
    assert written["auto"]["megawatt"]["margin"] == pytest.approx(margin, abs=0.01)
    load_in_openrao(tmp_path, tmp_path / "plan.json")


def test_a_curative_move_starts_from_the_tap_that_the_slowest_automaton_left(
    parallel, cli, write, tmp_path
):
    one_tap = {"ranges": [{"min": -1, "max": 1, "rangeType": "relativeToPreviousInstant"}]}
    psts = [shifter(speed=1), shifter("late", usage=CURATIVE) | one_tap]
    run = with_pst(
        parallel,
        [setting_tap("back", -1, AUTO) | {"speed": 5}],
        psts,
        "-o",
        tmp_path / "plan.json",
        cnecs=[cnec("auto", 220) | {"optimized": False, "monitored": True}, cnec("curative", 220)],
    )
    assert {move["action"]: move.get("tap") for move in run.json["actions"]} == {
        "pst": 3,
        "back": None,
        "late": 0,
    }
    rules = write("steps.rules", "sum(steps of actions) <= 1 on curative")
    files = ("--crac", tmp_path / "crac.json", "--network", tmp_path / "network.xiidm")
    assert cli("audit", rules, *files, "--result", tmp_path / "plan.json").code == 0


@pytest.mark.parametrize(("speed", "paid"), [(0, 70), (1, 30)])
def test_twins_of_one_batch_are_both_paid_for(speed, paid, parallel):
    twins = [
        closing("a", "SPARE 1", 30, AUTO),
        closing("b", "SPARE 1", 40, AUTO) | {"speed": speed},
    ]
    assert parallel(twins, "--objective", "cost", cnecs=[cnec("auto", 350)]).json["cost"] == paid


@pytest.mark.parametrize(
    ("second", "moves"),
    [({}, 2), ({"speed": 2}, 0), (CURATIVE, 0)],
    ids=["alike", "slower", "no automaton"],
)
def test_an_aligned_group_moves_whole_or_not_at_all(second, moves, parallel, tmp_path):
    network = add_pst(add_pst(make_network()), "PST 2")
    cnecs = [cnec("preventive", 900), cnec("auto", 150)]
    psts = [shifter(speed=1, groupId="g"), shifter("pst2", "PST 2", speed=1, groupId="g") | second]
    run = with_pst(parallel, [], psts, network=network, cnecs=cnecs)
    assert len(run.json["actions"]) == len(moves_in(run_openrao(tmp_path))) == moves
    assert ("only if all its members are" in run.err) == (not moves)
