"""Drawn hours and days under drawn goals, against a brute force at every level."""

import pytest

from support.best_goals import drawn, faults, solved

pytestmark = pytest.mark.grid

# 39 and 65 hold a margin at its very best, and 45 has a PST that one time's CRAC lacks.
SEEDS = (0, 1, 2, 3, 5, 7, 39, 45, 65)


@pytest.mark.parametrize("seed", SEEDS)
def test_every_level_is_at_its_best_and_proven(seed, tmp_path):
    day, wishes, plans = drawn(seed)
    solution = solved(day, wishes, tmp_path, solver="highs" if seed % 2 else "scip")
    assert not list(faults(day, wishes, plans, solution))


@pytest.mark.parametrize("seed", SEEDS[:4])
def test_with_the_effort_of_a_large_grid_no_claim_is_false(seed, tmp_path):
    day, wishes, plans = drawn(seed)
    found = faults(day, wishes, plans, solved(day, wishes, tmp_path, "large"), must_prove=False)
    assert not [fault for fault in found if not fault.startswith("short")]
