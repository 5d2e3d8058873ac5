"""The search against a brute force. `support/best_plans.py` tells how to run hundreds of cases."""

import json

import pytest

import ralim
from support.best_plans import faults, solved, truth_of
from support.ieee_cases import draw, write

pytestmark = pytest.mark.grid


@pytest.mark.parametrize("seed", range(18))
def test_the_plan_is_the_best_of_all_and_is_proven(seed, tmp_path):
    write(case := draw(seed), tmp_path)
    assert list(faults(case, solved(case, tmp_path), *truth_of(case))) == []


def test_the_plans_that_a_local_search_misses(cases):
    index = json.loads((cases / "missed-plans" / "index.json").read_text())
    found, expected = {}, {}
    for name, entry in index.items():
        folder = cases / "missed-plans" / name
        solution = ralim.solve(
            folder / "case.rules",
            folder / "crac.json",
            next(folder.glob("network.*")),
            parameters=folder / "parameters.json",
            objective=entry.get("flags", [None])[-1],
        )
        value = entry.get("objective_value", entry.get("worst_margin"))
        found[name] = solution.status, solution.objective_value
        expected[name] = "optimal", pytest.approx(value, abs=0.01)
    assert len(found) >= 9
    assert found == expected
