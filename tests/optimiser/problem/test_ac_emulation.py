"""An end of AC emulation is known by what it does, and the result has the flow that it holds."""

import json

import pytest

from support.openrao import load_in_openrao, moves_in
from support.parallel_lines import AUTO, CURATIVE, add_hvdc, closing, cnec, make_network, moving
from support.truth import Truth

pytestmark = pytest.mark.grid

# As strong as MAIN, in MW for each degree.
DROOP = 279.25
HOLD = {
    "id": "hold",
    "operator": "FR",
    "acEmulationDeactivationActions": [{"networkElementId": "LINK"}],
}


@pytest.fixture
def emulating(parallel, tmp_path):
    def run(actions, usage, cnecs, *options, reach=500, **more):
        link = moving("link", -reach, reach, usage, networkElementId="LINK", **more)
        network = add_hvdc(make_network(), droop=DROOP)
        output = () if options else ("-o", tmp_path / "plan.json")
        return parallel(
            actions, *options, *output, network=network, hvdcRangeActions=[link], cnecs=cnecs
        )

    return run


def used(run):
    return [move["action"] for move in run.json["actions"]]


def test_the_cracs_own_action_gains_the_usage_rules_of_its_line(emulating, tmp_path):
    run = emulating([HOLD], CURATIVE, [cnec("curative", 220)])
    assert (used(run), run.json["worst_margin"]) == (["hold", "link"], pytest.approx(120, abs=0.01))
    load_in_openrao(tmp_path, tmp_path / "plan.json")


@pytest.mark.parametrize(("limit", "plan"), [(400, []), (220, ["hold", "link"])])
def test_it_is_no_automaton_unless_its_line_has_to_move(limit, plan, emulating):
    assert used(emulating([HOLD | AUTO], AUTO, [cnec("auto", limit)], speed=1)) == plan


def test_an_automaton_does_not_take_over_a_flow_outside_its_range(emulating):
    """LINK carries 300 MW. Drawn back to 250, it would add to the overload of MAIN."""
    run = emulating([HOLD], AUTO, [cnec("auto", 220)], reach=250, speed=1)
    assert (used(run), run.json["worst_margin"]) == ([], pytest.approx(-80, abs=0.01))
    assert "outside its range: link" in run.err


@pytest.mark.parametrize(("speed", "held"), [(0, 200), (9, 300)])
def test_the_line_holds_the_flow_that_the_faster_automatons_leave(speed, held, emulating):
    spare = closing("one", "SPARE 1", usage=AUTO) | {"speed": speed}
    run = emulating([HOLD, spare], AUTO, [cnec("auto", 150)], speed=5)
    (end,) = (move for move in run.json["actions"] if move["action"] == "hold")
    assert end["held_flows"] == {"LINK": pytest.approx(held, abs=0.01)}


@pytest.mark.parametrize("own", [[HOLD], []], ids=["the CRAC's action", "ralim's"])
def test_a_replay_of_a_line_that_only_holds_gives_the_same_flows(own, emulating, write, tmp_path):
    """Left in emulation, LINK would take half of the 300 MW that OTHER no longer carries."""
    usage = {"onInstantUsageRules": [{"instant": "preventive"}]}
    rules = write("hold.rules", "max_topo >= 1 on preventive\nforbid link")
    cnecs, plan = [cnec("outage", 500)], tmp_path / "plan.json"
    run = emulating(own, usage, cnecs, rules, "-o", plan)
    assert run.json["worst_margin"] == pytest.approx(100, abs=0.01)
    replayed = Truth(tmp_path).margins(moves_in(json.loads(plan.read_text())))
    assert replayed == {"MAIN outage": pytest.approx(100, abs=0.01)}
    again = emulating(own, usage, cnecs, rules, "--applied", plan)
    assert (again.code, again.json["worst_margin"]) == (0, pytest.approx(100, abs=0.01))
