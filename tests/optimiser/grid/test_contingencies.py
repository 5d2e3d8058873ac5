"""Contingencies of every element, on pypowsybl's bundled networks and on made-up ones."""

import json

import pytest

import ralim
from ralim.optimiser.grid.powsybl import library
from support import grids
from support.grids import make_result
from support.openrao import run_openrao
from support.parallel_lines import (
    AUTO,
    CURATIVE,
    PREVENTIVE,
    add_bus,
    add_hvdc,
    at,
    closing,
    cnec,
    ends,
    make_network,
    opening,
)
from support.truth import Truth

pytestmark = pytest.mark.grid

_CONTAINERS = ("NETWORK", "SUBSTATION", "VOLTAGE_LEVEL", "AREA")

# These leave two like halves. Which one OpenLoadFlow keeps, or whether it fails, varies by run.
_HALVING = (
    "S3VL1_BBS",
    "S1VL2_BBS1",
    "S1VL1_BBS",
    "S1VL2_COUPLER",
    "TWT",
    "S1VL1_TWT_BREAKER",
    "S1VL2_TWT_BREAKER",
)


def every_contingency(network):
    types = network.get_identifiables()["type"]
    switches = network.get_switches()
    elements = [
        id
        for id in types.index[~types.isin(_CONTAINERS)]
        if id not in switches.index or switches.kind[id] == "BREAKER"
    ]
    states = [("preventive", None), *(("outage", id) for id in elements)]
    return {
        **{key: value for key, value in grids.make_crac().items() if key != "pstRangeActions"},
        "contingencies": [{"id": id, "networkElementsIds": [id]} for id in elements],
        "flowCnecs": [
            {
                **cnec("preventive", 1000, branch),
                "id": f"{branch} after {lost}",
                "instant": instant,
                **({"contingencyId": lost} if lost else {}),
            }
            for instant, lost in states
            for branch in network.get_branches().index
        ],
    }


@pytest.mark.parametrize("dc", [True, False])
@pytest.mark.parametrize(
    "name",
    ["four_substations_node_breaker_network", "micro_grid_be_network", "micro_grid_nl_network"],
)
def test_every_element_of_a_bundled_network(name, dc, tmp_path):
    network = getattr(library().network, f"create_{name}")()
    crac = every_contingency(network)
    grids.write_case(tmp_path, crac, network, grids.make_parameters(dc))
    ours = ralim.solve(
        None,
        tmp_path / "crac.json",
        tmp_path / "network.xiidm",
        parameters=tmp_path / "parameters.json",
    ).margins(None)
    truth = Truth(tmp_path)
    expected = {id: margin for id, margin in truth.margins([]).items() if margin is not None}
    # OpenLoadFlow says nothing of a synchronous area that a contingency leaves alone.
    area = network.get_buses()["synchronous_component"]
    terminals, switches = network.get_terminals(), network.get_switches()
    area_of = terminals["bus_id"].map(area).groupby(level=0).first().to_dict()
    level_area = terminals["bus_id"].map(area).groupby(terminals["voltage_level_id"]).first()
    area_of |= switches["voltage_level_id"].map(level_area).to_dict()
    for lost in truth.outages:
        for branch in network.get_branches().index:
            is_elsewhere = area_of.get(lost, area_of[branch]) != area_of[branch]
            is_elsewhere &= lost not in network.get_vsc_converter_stations().index
            if is_elsewhere and f"{branch} after {lost}" in expected:
                expected[f"{branch} after {lost}"] = expected[f"{branch} after None"]
    # In AC some losses are more than the generators can make up, and fail in OpenRAO too.
    assert len(expected) >= (1 if dc else 0.6) * len(crac["flowCnecs"])
    certain = {id for id in {*ours, *expected} if id.partition(" after ")[2] not in _HALVING}
    assert {id: ours.get(id) for id in certain} == pytest.approx(
        {id: expected.get(id) for id in certain}, abs=0.02 if dc else 1
    )


@pytest.mark.parametrize("large_from", [0, 500])
def test_what_is_certain_where_a_contingency_halves_an_area(large_from, tmp_path, monkeypatch):
    monkeypatch.setattr("ralim.optimiser.grid.binding.LARGE_GRID", large_from)
    network = library().network.create_four_substations_node_breaker_network()
    grids.write_case(tmp_path, every_contingency(network), network)
    files = [tmp_path / name for name in ("crac.json", "network.xiidm", "parameters.json")]
    margins = ralim.solve(None, *files[:2], parameters=files[2]).margins(None)
    flows = {id: round(1000 - margin) for id, margin in margins.items()}
    assert [flows[f"{id} after None"] for id in ("LINE_S2S3", "LINE_S3S4", "TWT")] == [110, 240, 80]
    # A branch that has lost a busbar or a breaker carries nothing.
    assert flows["LINE_S2S3 after S3VL1_BBS"] == flows["LINE_S3S4 after S3VL1_BBS"] == 0
    lose_the_transformer = [id for id in _HALVING if id not in ("S3VL1_BBS", "S1VL2_COUPLER")]
    assert {flows[f"TWT after {id}"] for id in lose_the_transformer} == {0}
    # The lines are in the other synchronous area, behind two HVDC lines that these leave alone.
    for lost in ("S1VL1_BBS", "TWT", "S1VL1_TWT_BREAKER", "S1VL2_TWT_BREAKER"):
        assert flows[f"LINE_S3S4 after {lost}"] == 240
    # The transformer feeds one load of 80 MW, or that load is lost.
    assert {flows["TWT after S1VL2_COUPLER"], flows["TWT after S3VL1_BBS"]} <= {0, 80}


@pytest.mark.parametrize("large_from", [0, 500])
@pytest.mark.parametrize("balance", ["PROPORTIONAL_TO_LOAD", "PROPORTIONAL_TO_GENERATION_P_MAX"])
@pytest.mark.parametrize("lost", ["LINK", "CA"])
def test_the_loss_of_an_lcc_line_leaves_the_flows_of_a_grid_without_it(
    lost, balance, large_from, parallel, monkeypatch
):
    monkeypatch.setattr("ralim.optimiser.grid.binding.LARGE_GRID", large_from)

    def network():
        short_of_power = make_network()
        short_of_power.create_loads(id="HOME", **at("A"), p0=150, q0=0)
        return short_of_power

    settings = grids.with_load_flow(grids.make_parameters(), balanceType=balance)
    without = parallel(network=network(), parameters=settings)
    after_loss = parallel(
        network=add_hvdc(network(), power=200, lcc=True),
        lost=[lost],
        cnecs=[cnec("outage", 220)],
        parameters=settings,
    )
    assert after_loss.json["worst_margin"] == pytest.approx(without.json["worst_margin"], abs=0.01)


def with_tee():
    """A three-ended circuit whose tee point has no switch at all."""
    network = make_network()
    network.create_voltage_levels(
        id="VT", substation_id="S", nominal_v=400, topology_kind="NODE_BREAKER"
    )
    for node, bus in enumerate("ABB", 1):
        network.create_internal_connections(voltage_level_id="VT", node1=0, node2=node)
        network.create_lines(
            id=f"LEG {node}",
            voltage_level1_id="VT",
            node1=node,
            voltage_level2_id=f"V{bus}",
            bus2_id=bus,
            r=0.1,
            x=5,
        )
    return network


@pytest.mark.parametrize("large_from", [0, 500])
def test_a_line_with_no_switch_trips_all_the_same(large_from, parallel, monkeypatch):
    monkeypatch.setattr("ralim.optimiser.grid.binding.LARGE_GRID", large_from)
    run = parallel(network=with_tee(), lost=["LEG 1"], cnecs=[cnec("outage", 220)])
    assert run.json["worst_margin"] == pytest.approx(-80)


def test_an_opening_that_no_switch_can_make_is_named_and_cannot_be_applied(parallel, write):
    actions = [opening("leg", "LEG 2")]
    assert "`LEG 2` has no switch that opens it: leg" in parallel(actions, network=with_tee()).err
    applied = write("r.json", make_result(("leg", "preventive", None, None)))
    run = parallel(actions, "--applied", applied, network=with_tee())
    assert (run.code, "has no switch that opens it" in run.err) == (2, True)


@pytest.mark.parametrize("large_from", [0, 500])
def test_losing_the_slack_bus_does_not_blank_the_grid(large_from, parallel, monkeypatch):
    """OpenLoadFlow's DC sensitivity analysis gives no flow at all here, which would read as secure."""
    monkeypatch.setattr("ralim.optimiser.grid.binding.LARGE_GRID", large_from)
    network = make_network()
    network.create_extensions("slackTerminal", voltage_level_id="VC", element_id="FAR")
    run = parallel(network=network, lost=["FEED"], cnecs=[cnec("outage", 150)])
    assert run.json["worst_margin"] == pytest.approx(-50, abs=0.01)


def test_a_contingency_on_an_open_line_changes_nothing(parallel):
    assert parallel(lost=["SPARE 1"], cnecs=[cnec("outage", 220)]).json[
        "worst_margin"
    ] == pytest.approx(-80)


def test_a_monitored_line_in_an_island_is_named(parallel):
    network = make_network()
    for bus in "DE":
        network.create_voltage_levels(
            id=f"V{bus}", substation_id="S", nominal_v=400, topology_kind="BUS_BREAKER"
        )
        network.create_buses(id=bus, voltage_level_id=f"V{bus}")
    network.create_lines(id="APART", **ends("D", "E"), r=0.1, x=5)
    assert (
        "carry no flow: APART"
        in parallel(network=network, cnecs=[cnec("preventive", 9, "APART")]).err
    )


@pytest.mark.parametrize("dc", [True, False])
def test_the_result_has_openraos_flows(dc, parallel, tmp_path):
    both = cnec("curative", 220)
    both["thresholds"].append({"unit": "ampere", "max": 300, "side": 2})
    parallel(
        [closing("one", "SPARE 1")],
        "-o",
        tmp_path / "plan.json",
        cnecs=[cnec("preventive", 220), both],
        dc=dc,
    )

    def flat(value, path=()):
        if isinstance(value, dict):
            return {
                key: number
                for name, inner in value.items()
                for key, number in flat(inner, (*path, name)).items()
            }
        return {path: value}

    ours, theirs = (
        flat({entry.pop("flowCnecId"): entry for entry in result["flowCnecResults"]})
        for result in (json.loads((tmp_path / "plan.json").read_text()), run_openrao(tmp_path))
    )
    assert ours == pytest.approx(theirs, abs=0.6)


def test_a_tripped_bus_with_a_coupler_and_a_tie_line_on_it(parallel):
    """OpenLoadFlow fails to open either at one end."""
    network = make_network()
    network.create_buses(id="A2", voltage_level_id="VA")
    network.create_switches(
        id="COUPLER", voltage_level_id="VA", bus1_id="A", bus2_id="A2", kind="BREAKER", open=False
    )
    for half, level, bus in (("H1", "VA", "A2"), ("H2", "VB", "B")):
        network.create_boundary_lines(
            id=half,
            voltage_level_id=level,
            bus_id=bus,
            p0=0,
            q0=0,
            r=0.1,
            x=5,
            g=0,
            b=0,
            pairing_key="X",
        )
    network.create_tie_lines(id="TIE", boundary_line1_id="H1", boundary_line2_id="H2")
    run = parallel(
        network=network, lost=["A2"], cnecs=[cnec("outage", 220), cnec("preventive", 220)]
    )
    assert (run.json["limiting_cnec"], run.json["worst_margin"]) == (
        "MAIN outage",
        pytest.approx(-80),
    )


@pytest.mark.parametrize(("unit", "margin"), [("AMPERE", -169.8), ("MEGAWATT", -66.17)])
def test_a_dc_current_is_taken_at_the_voltage_of_its_own_side(unit, margin, parallel, tmp_path):
    network = make_network()
    add_bus(network, "D", 225)
    network.create_2_windings_transformers(
        id="T", **ends("B", "D"), rated_u1=400, rated_u2=225, r=0.1, x=5
    )
    network.create_loads(id="LOW", **at("D"), p0=300, q0=0)
    limit = {"thresholds": [{"unit": "ampere", "min": -600, "max": 600, "side": 2}]}
    parallel(cnecs=[cnec("preventive", 0, "T") | limit], network=network)
    file = tmp_path / "parameters.json"
    file.write_text(file.read_text().replace("MAX_MIN_MARGIN", f"MAX_MIN_MARGIN_IN_{unit}"))
    solution = ralim.solve(
        None, tmp_path / "crac.json", tmp_path / "network.xiidm", parameters=file
    )
    solution.write(tmp_path / "plan.json")
    (written,) = json.loads((tmp_path / "plan.json").read_text())["flowCnecResults"]
    assert solution.worst_margin == pytest.approx(margin, abs=0.01)
    assert written["initial"]["ampere"] == {"margin": -169.8, "side2": {"flow": 769.8}}


@pytest.mark.parametrize("dc", [True, False])
@pytest.mark.parametrize("has_generator", [True, False])
def test_a_monitored_line_in_an_island_that_may_live_on_is_named(has_generator, dc, parallel):
    network = make_network()
    for bus, neighbour in ("DC", "EA"):
        add_bus(network, bus)
        network.create_lines(id=neighbour + bus, **ends(neighbour, bus), r=0.1, x=5)
    if has_generator:
        network.create_generators(
            id="GD",
            **at("D"),
            target_p=200,
            min_p=0,
            max_p=900,
            target_v=400,
            voltage_regulator_on=True,
        )
    run = parallel(cnecs=[cnec("curative", 100, "CD")], network=network, lost=["FEED"], dc=dc)
    named = [
        each["message"][-2:] for each in run.json["diagnostics"] if "island" in each["message"]
    ]
    assert named == ["CD"] * has_generator


@pytest.mark.parametrize("dc", [True, False])
def test_a_monitored_line_to_a_dead_end_neither_fails_a_state_nor_is_an_island(dc, parallel):
    network = make_network()
    network.create_voltage_levels(
        id="VE", substation_id="S", nominal_v=400, topology_kind="NODE_BREAKER"
    )
    network.create_busbar_sections(id="BAR", voltage_level_id="VE", node=0)
    for node, id in enumerate(("STUB", "LINK"), 1):
        network.create_switches(
            id=f"{id} breaker", voltage_level_id="VE", node1=0, node2=node, kind="BREAKER"
        )
        network.create_lines(id=id, voltage_level1_id="VE", node1=node, **at("B", 2), r=0.1, x=5)
    cut = {
        "id": "cut",
        "operator": "FR",
        **PREVENTIVE,
        "switchActions": [{"networkElementId": "STUB breaker", "actionType": "open"}],
    }
    run = parallel(
        [cut, closing("one", "SPARE 1", usage=CURATIVE)],
        rules="max_topo >= 1 on preventive",
        cnecs=[cnec("curative", 400), cnec("curative", 400, "STUB")],
        network=network,
        dc=dc,
    )
    assert [move["action"] for move in run.json["actions"]] == ["cut", "one"]
    assert run.json["worst_margin"] > 90
    assert "island" not in run.err


@pytest.mark.parametrize("lost", ["LINK", "CA"])
def test_the_loss_of_an_hvdc_line_that_an_automaton_has_stopped_is_no_failure(lost, parallel):
    network = make_network()
    add_bus(network, "D")
    network.create_lines(id="SPUR", **ends("D", "B"), r=0.1, x=5)
    run = parallel(
        [opening("strand", "SPUR", usage=AUTO)],
        network=add_hvdc(network, "AD", 100),
        lost=[lost],
        cnecs=[cnec("auto", 220)],
    )
    assert run.json["worst_margin"] == pytest.approx(-80, abs=0.01)


def test_a_busbar_with_a_converter_stops_its_line_whatever_else_trips(parallel, monkeypatch):
    """In one analysis with another busbar, OpenLoadFlow keeps the other converter running."""
    monkeypatch.setattr("ralim.optimiser.grid.binding.LARGE_GRID", 0)
    network, level = make_network(), {"voltage_level_id": "VN"}
    network.create_voltage_levels(
        id="VN", substation_id="S", nominal_v=400, topology_kind="NODE_BREAKER"
    )
    for bar in (0, 1):
        network.create_busbar_sections(id=f"BAR {bar}", node=bar, **level)
        network.create_switches(id=f"TO {bar}", node1=bar, node2=10 + bar, kind="BREAKER", **level)
        network.create_lines(
            id=f"L{bar}", voltage_level1_id="VN", node1=10 + bar, **at("B", 2), r=0.1, x=5
        )
    network.create_switches(id="COUPLER", node1=0, node2=1, kind="BREAKER", **level)
    network.create_switches(id="BREAKER", node1=5, node2=6, kind="BREAKER", **level)
    for bar in (0, 1):
        network.create_switches(
            id=f"S{bar}", node1=6, node2=bar, kind="DISCONNECTOR", open=bool(bar), **level
        )
    for id, place in (("CA", at("A")), ("CN", {"node": 5, **level})):
        network.create_vsc_converter_stations(
            id=id, **place, loss_factor=0.0, voltage_regulator_on=False, target_q=0
        )
    network.create_hvdc_lines(
        id="LINK",
        converter_station1_id="CA",
        converter_station2_id="CN",
        r=0,
        nominal_v=400,
        max_p=600,
        target_p=200,
        converters_mode="SIDE_1_RECTIFIER_SIDE_2_INVERTER",
    )
    bars = ["BAR 0", "BAR 1"]
    run = parallel(
        network=network,
        contingencies=[{"id": id, "networkElementsIds": [id]} for id in bars],
        cnecs=[cnec("outage", 220) | {"id": id, "contingencyId": id} for id in bars],
    )
    assert (run.json["limiting_cnec"], run.json["worst_margin"]) == ("BAR 0", pytest.approx(-80))
