"""An action that is offered and cannot be used is named, with the true cause."""

import pytest

from support.parallel_lines import (
    CURATIVE,
    PREVENTIVE,
    add_bus,
    add_hvdc,
    add_pst,
    at,
    closing,
    cnec,
    ends,
    make_network,
    moving,
    opening,
    redispatch,
    setting_tap,
)

pytestmark = pytest.mark.grid


def test_a_deliberate_generator_trip(parallel):
    network = make_network()
    network.create_generators(
        id="PEAKER",
        **at("A"),
        target_p=200,
        min_p=0,
        max_p=900,
        voltage_regulator_on=False,
        target_q=0,
    )
    network.update_generators(id=["GA", "GB"], target_p=[300, 100])
    actions = [opening("trip", "PEAKER")]
    refused = parallel(actions, network=network)
    assert refused.json["actions"] == []
    assert "trip (cuts off `PEAKER`)" in refused.err
    allowed = parallel(actions, "--allow-islands", network=network)
    assert [move["action"] for move in allowed.json["actions"]] == ["trip"]
    assert "cuts off" not in allowed.err


@pytest.mark.parametrize(("power", "plan"), [(300, []), (0, ["strand"])])
def test_a_converter_that_carries_power_is_not_stranded(power, plan, parallel):
    network = make_network()
    add_bus(network, "D")
    network.create_lines(id="SPUR", **ends("D", "B"), r=0.1, x=5)
    run = parallel(
        [opening("strand", "SPUR", usage=CURATIVE)],
        network=add_hvdc(network, "AD", power),
        cnecs=[cnec("curative", 100, "SPUR")],
        rules="max_topo >= 1 on curative" if plan else None,
    )
    assert [move["action"] for move in run.json["actions"]] == plan
    assert ("strand (cuts off `CD`" in run.err) == (not plan)


@pytest.mark.parametrize(
    ("second", "closes"),
    [
        ({"kind": "BREAKER"}, True),
        ({"kind": "DISCONNECTOR"}, False),
        ({"kind": "BREAKER", "fictitious": True}, False),
    ],
    ids=["a breaker", "a disconnector", "a fictitious switch"],
)
def test_closing_a_line_operates_real_breakers_only(second, closes, parallel):
    network = make_network()
    network.create_voltage_levels(
        id="VN", substation_id="S", nominal_v=400, topology_kind="NODE_BREAKER"
    )
    network.create_busbar_sections(id="BAR", voltage_level_id="VN", node=0)
    network.create_internal_connections(voltage_level_id="VN", node1=0, node2=1)
    network.create_lines(id="IN", **at("A", 1), voltage_level2_id="VN", node2=1, r=0.1, x=5)
    in_series = {"voltage_level_id": "VN", "open": True}
    network.create_switches(id="S1", node1=3, node2=2, kind="BREAKER", **in_series)
    network.create_switches(id="S2", node1=2, node2=0, **second, **in_series)
    network.create_lines(id="OUT", voltage_level1_id="VN", node1=3, **at("B", 2), r=0.1, x=5)
    run = parallel([closing("close", "OUT")], network=network)
    assert run.json["worst_margin"] == pytest.approx(20 if closes else -80, abs=0.01)
    assert ("`OUT`" in run.err and ": close" in run.err) != closes


def test_a_pst_whose_tap_a_network_action_sets(parallel):
    pst = moving("pst", -1, 1, networkElementId="PST")
    run = parallel(
        [setting_tap("to two", 2)], network=add_pst(make_network()), pstRangeActions=[pst]
    )
    assert [move["action"] for move in run.json["actions"]] == ["to two"]
    assert "where a network action sets its tap: pst" in run.err


def test_redispatch_goes_on_from_a_generator_action(parallel):
    """The action leaves 500 MW on GA and 100 on GB. Redispatch may add 150 to that shift."""
    powers = [
        {"networkElementId": id, "activePowerValue": power}
        for id, power in (("GA", 500), ("GB", 100))
    ]
    action = {"id": "turn down", "operator": "FR", **PREVENTIVE, "generatorActions": powers}
    further = {"ranges": [{"min": -150, "max": 150, "rangeType": "relativeToPreviousInstant"}]}
    run = parallel(
        [action],
        cnecs=[cnec("preventive", 900), cnec("curative", 300)],
        injectionRangeActions=[each | further for each in redispatch(usage=CURATIVE)],
    )
    assert run.json["worst_margin"] == pytest.approx(-50, abs=0.01)
    assert run.json["status"] == "optimal"
    assert "left-out" not in run.err


def test_a_relative_range_goes_on_from_another_action_on_its_element(parallel):
    further = {"ranges": [{"min": -150, "max": 150, "rangeType": "relativeToPreviousInstant"}]}
    early = [
        moving("early a", 400, 600, networkElementIdsAndKeys={"GA": 1.0}),
        moving("early b", 0, 200, networkElementIdsAndKeys={"GB": 1.0}),
    ]
    run = parallel(
        cnecs=[cnec("preventive", 900), cnec("curative", 300)],
        injectionRangeActions=[*early, *(each | further for each in redispatch(usage=CURATIVE))],
    )
    assert run.json["worst_margin"] == pytest.approx(50, abs=0.01)
