"""Branches with x = 0 share their flow as in OpenRAO."""

import pytest

from support.grids import add_current_limits
from support.openrao import run_openrao, worst_margin
from support.parallel_lines import at, closing, cnec, ends, make_network

pytestmark = pytest.mark.grid


@pytest.fixture(params=[0, 500], ids=["large", "small"], autouse=True)
def size(request, monkeypatch):
    monkeypatch.setattr("ralim.optimiser.grid.binding.LARGE_GRID", request.param)


def with_shorts(count):
    network = make_network()
    for number in range(count):
        network.create_lines(id=f"SHORT {number}", **ends("A", "B"), r=0, x=0)
    add_current_limits(network)
    return network


@pytest.mark.parametrize("watched", range(3))
@pytest.mark.parametrize("instant", ["preventive", "outage"])
def test_parallel_ones_carry_equal_shares(watched, instant, parallel):
    run = parallel(network=with_shorts(3), cnecs=[cnec(instant, 150, f"SHORT {watched}")])
    assert run.json["worst_margin"] == pytest.approx(-50, abs=0.01)


def test_in_ac_the_shares_are_openraos(parallel, tmp_path):
    cnecs = [cnec("preventive", 400, "SHORT 1")]
    run = parallel(network=with_shorts(2), cnecs=cnecs, dc=False)
    assert run.json["worst_margin"] == pytest.approx(worst_margin(run_openrao(tmp_path)), abs=0.5)


def test_one_that_is_open_at_one_end_carries_nothing_until_it_is_closed(parallel):
    network = with_shorts(2)
    network.update_lines(id="SHORT 0", connected1=False)
    cnecs = [cnec("preventive", 350, f"SHORT {number}") for number in range(2)]
    run = parallel([closing("close", "SHORT 0")], network=network, cnecs=cnecs)
    margins = run.json["initial_margin"], run.json["worst_margin"]
    assert margins == pytest.approx((-250, 50), abs=0.01)


@pytest.mark.parametrize(("lost", "is_named"), [("OTHER", False), ("C", True)])
def test_a_coupler_in_their_loop_has_no_impedance_at_all(lost, is_named, parallel):
    network = with_shorts(1)
    network.create_buses(id="B2", voltage_level_id="VB")
    network.create_switches(
        id="COUPLER", voltage_level_id="VB", bus1_id="B", bus2_id="B2", kind="BREAKER"
    )
    network.create_lines(id="BEHIND", **at("A", 1), voltage_level2_id="VB", bus2_id="B2", r=0, x=0)
    cnecs = [cnec("preventive", 250, "BEHIND"), cnec("outage", 900)]
    run = parallel(network=network, cnecs=cnecs, lost=[lost])
    assert run.json["worst_margin"] == pytest.approx(-50, abs=0.01)
    assert ("OpenRAO may give it another share" in run.err) == is_named
