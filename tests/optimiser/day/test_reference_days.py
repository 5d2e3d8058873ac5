"""Days whose best plans are known: from trying every plan, and from OpenRAO's MARMOT."""

import json

import pytest

import ralim

pytestmark = pytest.mark.grid
session = pytest.importorskip("ralim.optimiser.day.session")


@pytest.mark.parametrize("name", ["day1"])
def test_a_small_day_has_its_best_value_under_each_rule_file(cases, name):
    folder = cases / "days/small"
    with session.open_day_session(folder / name) as day:
        for rules, best in json.loads((folder / "index.json").read_text())[name].items():
            solution = day.solve(ralim.load(folder / f"rules/{rules}.rules"))
            assert solution.status == "optimal", rules
            assert solution.overload == pytest.approx(best["overload"], abs=0.02), rules
            assert solution.worst_margin == pytest.approx(best["worst_margin"], abs=0.02), rules
