"""Sifting against trying every choice, on drawn problems of picking one item from each group."""

from itertools import product

import numpy as np
import pytest

from ralim.data.milp_builder import MilpBuilder, nonzero, only_columns
from ralim.solvers.dispatch import search
from ralim.solvers.search import Search
from ralim.solvers.sifting import Sifting

ITEMS = 100
GROUPS = [slice(0, ITEMS), slice(ITEMS, 2 * ITEMS)]


def drawn(seed):
    """Two items have to weigh exactly so much together, which leaves the LP a wide gap."""
    chance = np.random.default_rng(seed)
    gains, weights = chance.normal(size=2 * ITEMS), chance.integers(0, 600, 2 * ITEMS) * 2.0
    target = 600.0 + seed % 2
    ones = np.ones(2 * ITEMS)
    rows = MilpBuilder(only_columns(0 * ones, ones, ones > 0))
    for group in GROUPS:
        rows.add(nonzero(ones[group], group.start), 1.0, 1.0)
    rows.add(nonzero(weights), target, target)
    pairs = product(range(ITEMS), range(ITEMS, 2 * ITEMS))
    fitting = {(a, b): gains[a] + gains[b] for a, b in pairs if weights[a] + weights[b] == target}
    return rows.simplified(), gains, fitting


@pytest.mark.parametrize("seed", range(3))
def test_sifting_finds_the_optimum_or_that_there_is_none(seed):
    milp, gains, fitting = drawn(seed)
    found = Sifting(GROUPS, search, lambda: False).search(Search(milp, gains))
    best = max(fitting.values(), default=-np.inf)
    assert found.complete
    assert (found.objective, found.bound) == pytest.approx((best, best), abs=2e-4)


def test_narrowing_drops_items_but_none_that_can_reach_the_floor():
    milp, gains, fitting = drawn(0)
    floor = sorted(fitting.values())[-3]
    upper = Sifting(GROUPS, search, lambda: False).narrowed(milp, gains, floor).upper
    assert upper.sum() < 2 * ITEMS
    assert all(upper[a] and upper[b] for (a, b), gain in fitting.items() if gain >= floor)
