"""Choosing network actions, on a grid whose flows can be worked out by hand."""

from contextlib import nullcontext

import pytest

from ralim.optimiser.grid.powsybl import library
from ralim.optimiser.model.effort import Effort
from ralim.optimiser.search.shortlist import Shortlist
from support.best_plans import local_search_only
from support.grids import make_result
from support.parallel_lines import (
    CURATIVE,
    LOSS,
    at,
    closing,
    cnec,
    ends,
    make_network,
    moving,
    opening,
    redispatch,
)

pytestmark = pytest.mark.grid

SPARES = [closing("one", "SPARE 1"), closing("two", "SPARE 2"), closing("three", "SPARE 3")]


@pytest.fixture(params=["every topology", "local search"])
def method(request):
    with local_search_only() if request.param == "local search" else nullcontext():
        yield request.param


def used(run):
    return [move["action"] for move in run.json["actions"]]


@pytest.mark.parametrize(
    ("rules", "plan", "flow"),
    [
        ("", ["one", "three", "two"], 150),
        ("max_topo <= 1", ["one"], 200),
        ("forbid one", ["three", "two"], 200),
        ("together two, three\nforbid one", ["three", "two"], 200),
        ("together two, three\nforbid one\nmax_ra <= 1", [], 300),
        ("one requires two\nmax_ra <= 2\nexclusive two, three", ["one", "two"], 600 / 3.5),
        ("one requires idle\nforbid two, three", ["idle", "one"], 200),
        ("count(actions where id is idle) >= 1 on preventive\nmax_ra <= 2", ["idle", "one"], 200),
    ],
)
def test_every_construct_binds_network_actions(rules, plan, flow, parallel, method):
    run = parallel([*SPARES, closing("idle", "MAIN")], rules=rules)
    assert (used(run), run.json["worst_margin"]) == (plan, pytest.approx(220 - flow))
    is_proven = method == "every topology"
    assert (run.json["status"] == "optimal", run.json["bound"] is not None) == (
        is_proven,
        is_proven,
    )


def test_range_only_takes_none_and_says_so(parallel):
    run = parallel(SPARES, "--range-only")
    assert (used(run), "one, two, three" in run.err) == ([], True)


def test_no_action_cuts_off_a_load_unless_that_is_allowed(parallel, method):
    assert used(parallel([opening("shed", "FEED")])) == []
    run = parallel([opening("shed", "FEED")], "--allow-islands")
    assert (used(run), run.json["worst_margin"]) == (["shed"], pytest.approx(20, abs=0.01))


def test_nor_does_one_let_a_later_contingency_cut_it_off(parallel, method):
    network = make_network()
    network.create_lines(id="SECOND FEED", **ends("B", "C"), r=0.1, x=5)
    case = {"network": network, "lost": ["FEED"], "cnecs": [cnec("outage", 220)]}
    assert used(parallel([opening("trap", "SECOND FEED")], **case)) == []


def test_a_step_sees_islands_in_the_states_whose_flows_it_leaves_out(parallel, monkeypatch):
    network, shortlists, candidates = make_network(), [], Shortlist.candidates
    network.create_lines(id="SECOND FEED", **ends("B", "C"), r=0.1, x=5)

    def noting(shortlist, everything):
        shortlists.append(candidates(shortlist, everything))
        return shortlists[-1]

    monkeypatch.setattr(Shortlist, "candidates", noting)
    monkeypatch.setattr(Effort, "on", lambda grid: Effort(shortlisted_states=1))
    feeds = [cnec("preventive", 90, "SECOND FEED"), cnec("preventive", 300, "FEED")]
    case = {"network": network, "lost": ["FEED"], "cnecs": [*feeds, cnec("outage", 5000)]}
    with local_search_only():
        assert used(parallel([opening("trap", "SECOND FEED")], **case)) == []
    assert shortlists
    for pairs, _, flow_changes, _ in shortlists:
        assert (pairs, [state.instant for state in flow_changes]) == ([], ["preventive"])


def test_actions_that_conflict_are_not_taken_in_one_state(parallel, method):
    both = closing("swap", "SPARE 1")
    both["terminalsConnectionActions"].append({"networkElementId": "SPARE 2", "actionType": "open"})
    assert used(parallel([both, closing("two", "SPARE 2")])) == ["swap"]


def test_a_later_state_may_undo_an_action(parallel):
    actions = [closing("close", "SPARE 1"), opening("reopen", "SPARE 1", usage=CURATIVE)]
    cnecs = [cnec("preventive", 220), cnec("curative", 100, "SPARE 1")]
    assert used(parallel(actions, cnecs=cnecs)) == ["close", "reopen"]
    assert used(parallel(actions, cnecs=cnecs, rules="no_reversal for actions")) == []


def test_closing_the_line_that_tripped_does_nothing(parallel):
    actions = [opening("open", "OTHER"), closing("back", "OTHER", usage=CURATIVE)]
    run = parallel(
        actions,
        cnecs=[cnec("curative", 500)],
        rules="count(actions where id is open) >= 1 on preventive",
    )
    assert (used(run), run.json["worst_margin"]) == (["open"], pytest.approx(-100))


@pytest.mark.parametrize(
    ("early", "late", "count"), [(310, 700, 0), (310, 400, 1), (100, 450, 1), (900, 400, 2)]
)
def test_a_contingency_switches_only_while_overloaded_or_limiting(
    early, late, count, parallel, method
):
    actions = [closing(f"spare{n}", f"SPARE {n}", usage=CURATIVE) for n in (1, 2)]
    assert (
        len(used(parallel(actions, cnecs=[cnec("preventive", early), cnec("curative", late)])))
        == count
    )


@pytest.mark.parametrize(("limit", "plan"), [(600, ["one"]), (600.01, [])])
def test_a_flow_rule_is_met_at_a_margin_of_exactly_zero(limit, plan, parallel):
    usage = {"onConstraintUsageRules": [{"instant": "curative", "cnecId": "MAIN curative"}]}
    assert (
        used(parallel([closing("one", "SPARE 1", usage=usage)], cnecs=[cnec("curative", limit)]))
        == plan
    )


def with_link(network):
    for bus in "AB":
        network.create_vsc_converter_stations(
            id=f"C{bus}",
            voltage_level_id=f"V{bus}",
            bus_id=bus,
            loss_factor=0,
            voltage_regulator_on=False,
            target_q=0,
        )
    network.create_hvdc_lines(
        id="LINK",
        converter_station1_id="CA",
        converter_station2_id="CB",
        r=0,
        nominal_v=400,
        max_p=500,
        target_p=0,
        converters_mode="SIDE_1_RECTIFIER_SIDE_2_INVERTER",
    )
    network.create_extensions(
        "hvdcAngleDroopActivePowerControl", id="LINK", droop=279.2527, p0=0.0, enabled=True
    )
    return network


@pytest.mark.parametrize("dc", [True, False])
def test_ac_emulation_is_ended_so_that_a_line_can_move_from_the_flow_it_holds(dc, parallel, method):
    """The droop makes the link as strong as a line, so it carries 300 MW after the loss."""
    link = moving("link", 0, 500, CURATIVE, networkElementId="LINK")
    link["ranges"].append({"min": -50, "max": 50, "rangeType": "relativeToPreviousInstant"})
    case = {
        "network": with_link(make_network()),
        "cnecs": [cnec("curative", 220)],
        "hvdcRangeActions": [link],
        "dc": dc,
    }
    run = parallel(**case)
    assert used(run) == ["acEmulationDeactivation_LINK", "link"]
    assert run.json["actions"][1]["setpoint"] == pytest.approx(350, abs=0.5)
    assert used(parallel(rules="max_ra <= 1", **case)) == []


def test_openrao_loads_a_result_that_ends_ac_emulation_and_ralim_reads_it_back(parallel, tmp_path):
    link = moving("link", 0, 500, CURATIVE, networkElementId="LINK")
    case = {
        "network": with_link(make_network()),
        "cnecs": [cnec("curative", 220)],
        "hvdcRangeActions": [link],
    }
    first = parallel([], "-o", tmp_path / "plan.json", **case)
    rao = library().rao
    crac = rao.Crac.from_file_source(case["network"], str(tmp_path / "crac.json"))
    assert (
        len(
            rao.RaoResult.from_file_source(
                crac, str(tmp_path / "plan.json")
            ).get_range_action_results()
        )
        == 1
    )
    assert used(parallel([], "--applied", tmp_path / "plan.json", **case)) == used(first) != []


def test_a_unit_is_redispatched_from_the_power_that_a_network_action_sets(parallel):
    usage = {"id": "turn down", "onInstantUsageRules": [{"instant": "preventive"}]}
    action = usage | {"generatorActions": [{"networkElementId": "GA", "activePowerValue": 500.0}]}
    run = parallel(
        [action],
        injectionRangeActions=redispatch(),
        rules="count(actions where kind is topo) >= 1 on preventive",
    )
    assert used(run) == ["a", "b", "turn down"]


def test_range_only_and_applied_exclude_each_other(parallel, write):
    assert parallel(SPARES, "--range-only", "--applied", write("r.json", make_result())).code == 2


def test_at_the_time_limit_the_plan_so_far_is_legal(parallel):
    run = parallel(SPARES, "--time-limit", "0", rules="max_topo = 2 on preventive")
    assert (len(used(run)), run.json["status"], run.json["stopped_early"]) == (2, "feasible", True)


def test_the_plan_shows_what_a_network_action_does(cli, parallel, tmp_path):
    parallel([closing("one", "SPARE 1", usage=CURATIVE)], cnecs=[cnec("curative", 220)])
    run = cli("solve", "--crac", tmp_path / "crac.json", "--network", tmp_path / "network.xiidm")
    assert run.out.splitlines()[2].split() == [
        "curative",
        *LOSS.split(),
        "one",
        "FR",
        "close",
        "SPARE",
        "1",
    ]


def test_preventive_actions_are_tried_where_only_a_curative_state_has_a_cnec(parallel):
    actions = [closing("early", "SPARE 1"), closing("late", "SPARE 2", usage=CURATIVE)]
    run = parallel(actions, cnecs=[cnec("curative", 500)])
    assert (used(run), run.json["status"]) == (["early", "late"], "optimal")
    assert run.json["worst_margin"] == pytest.approx(260, abs=0.01)


def test_an_export_over_a_boundary_line_is_not_cut_off_unasked(parallel):
    network = make_network()
    network.remove_elements("FAR")
    network.create_boundary_lines(id="X", **at("C"), p0=200, q0=0, r=0.1, x=1, g=0, b=0)
    actions = [opening("cut", "FEED")]
    assert used(parallel(actions, network=network)) == []
    assert used(parallel(actions, "--allow-islands", network=network)) == ["cut"]


@pytest.mark.parametrize("objective", ["cost", "actions"])
@pytest.mark.parametrize("flags", [[], ["--sequential"]])
@pytest.mark.parametrize("dc", [True, False])
def test_a_secure_grid_that_needs_no_action_is_proven(dc, flags, objective, parallel, method):
    run = parallel(SPARES, "--objective", objective, *flags, cnecs=[cnec("curative", 700)], dc=dc)
    assert [run.json[key] for key in ("status", "actions", "objective_bound")] == ["optimal", [], 0]


def test_an_idle_preventive_action_counts_for_a_curative_rule(parallel):
    actions = [closing("idle", "MAIN"), closing("one", "SPARE 1") | CURATIVE]
    rules = "one requires idle on curative cumulative from preventive"
    run = parallel(actions, rules=rules, cnecs=[cnec("curative", 350)])
    assert (used(run), run.json["status"]) == (["idle", "one"], "optimal")
    assert run.json["worst_margin"] == pytest.approx(50)
