"""A few seeds of each cross-check. `support/cross_checks.py` tells how to run thousands."""

import pytest

from support import cross_checks

pytestmark = pytest.mark.grid


@pytest.mark.parametrize("seed", range(12))
def test_margins_are_the_security_analysiss(seed, tmp_path):
    assert cross_checks.check_flows(seed, tmp_path) == []


@pytest.mark.parametrize("seed", range(12, 20))
def test_margins_hold_where_the_grid_is_treated_as_large(seed, tmp_path, monkeypatch):
    monkeypatch.setattr("ralim.optimiser.grid.binding.LARGE_GRID", 0)
    assert cross_checks.check_flows(seed, tmp_path) == []


FOUND_IN_BATCHES = {
    "a second strategy after an HVDC line is lost, in DC": 113,
    "a second strategy after an HVDC line is lost, in AC": 186,
    "a tripped bus that fails beside other contingencies": 1410,
    "a busbar with a converter, beside another busbar": 1585,
}


@pytest.mark.parametrize("seed", FOUND_IN_BATCHES.values(), ids=FOUND_IN_BATCHES)
def test_load_flows_give_the_same_together_as_alone(seed, tmp_path):
    assert cross_checks.check_batches(seed, tmp_path) == []


@pytest.mark.parametrize("seed", range(6))
def test_initial_margins_are_openraos(seed, tmp_path):
    assert cross_checks.check_openrao(seed, tmp_path) == []


@pytest.mark.parametrize("seed", range(12))
def test_the_plan_is_the_optimum_of_brute_force(seed, tmp_path):
    assert cross_checks.check_optimum(seed, tmp_path) == []


@pytest.mark.parametrize("seed", range(1, 7))
def test_the_default_is_legal_and_no_worse_than_the_narrower_searches(seed, tmp_path):
    assert cross_checks.check_search(seed, tmp_path) == []
