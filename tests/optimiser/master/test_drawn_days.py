"""Drawn days against a brute force, and against PowSyBl's own load flows."""

import pytest

from support import best_days, drawn_days, exotic_days, ieee_days
from support.drawn_day_rules import KINDS

pytestmark = pytest.mark.grid

SEEDS = {"usual": range(12), "regions": (12, 13, 14, 16, 17), "kernels": range(18, 21)}
SEEDS["gathering"] = range(21, 24)


def test_the_seeds_draw_every_kind_of_day_and_of_rule():
    drawn = set().union(*(drawn_days.draw(s).features for its in SEEDS.values() for s in its))
    assert drawn >= {
        *KINDS,
        *("margin", "cost", "actions", "hours", "quarter hours", "uneven times", "during"),
        *("PST", "redispatch", "curative", "curative limit", "MNECs", "come and go"),
        *("own taps change", "pstConstraints", "relativeToPreviousTimeStep"),
    }


@pytest.mark.parametrize(("way", "seed"), [(way, s) for way, its in SEEDS.items() for s in its])
def test_a_drawn_day_has_the_best_plan_or_a_true_bound(way, seed, tmp_path):
    drawn_days.write(day := drawn_days.draw(seed), tmp_path)
    solution = best_days.solved(day, tmp_path, way)
    assert list(best_days.faults(day, solution, way in best_days.PROVING_WAYS)) == []


@pytest.mark.parametrize("seed", range(8))
def test_a_day_under_the_calendar_and_a_table_by_the_hour_has_the_best_plan(seed, tmp_path):
    drawn_days.write(day := drawn_days.draw_with_calendar(seed), tmp_path)
    assert list(best_days.faults(day, best_days.solved(day, tmp_path))) == []


@pytest.mark.parametrize("seed", range(4))
def test_a_day_with_hvdc_automatons_or_ac_flows_has_the_margins_of_load_flows(seed, tmp_path):
    assert exotic_days.check(seed, tmp_path)[0] == []


@pytest.mark.parametrize("seed", [3, 11, 13])
def test_a_day_with_thousands_of_settings_equals_a_dynamic_programme(seed, tmp_path):
    ieee_days.write(day := ieee_days.draw(seed), tmp_path)
    assert list(ieee_days.faults(day, ieee_days.solved(day, tmp_path))) == []
