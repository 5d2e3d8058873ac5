"""Sets of network actions as padded lines of a table, against Python's own sets."""

from itertools import combinations

import numpy as np
import pytest

from ralim.optimiser.grid.switchings import NO_ACTION, toggled_sets

EVERY_SET = [its for size in range(4) for its in combinations(range(5), size)]


@pytest.mark.parametrize("actions", [(), (2,), (0, 4), (0, 1, 2, 3, 4)])
def test_toggling_gives_the_symmetric_difference_in_rising_order(actions):
    sets = np.array([[*its, *[NO_ACTION] * (3 - len(its))] for its in EVERY_SET])
    toggled = toggled_sets(sets, np.array(actions, dtype=np.intp))
    expected = [sorted(set(its) ^ set(actions)) for its in EVERY_SET]
    width = max(map(len, expected))
    assert toggled.tolist() == [its + [NO_ACTION] * (width - len(its)) for its in expected]
