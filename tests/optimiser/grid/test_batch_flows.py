"""Flows after whole sets of network actions, against a load flow for each set."""

import random
from collections import Counter
from itertools import combinations

import numpy as np
import pytest

from ralim import Move, Plan
from ralim.openrao.crac import open_crac
from ralim.openrao.parameters import read_parameters
from ralim.optimiser.grid.batch_flows import BatchFlows
from ralim.optimiser.grid.batch_islands import BatchIslands
from ralim.optimiser.grid.model import Grid
from ralim.optimiser.grid.network import Network
from ralim.optimiser.grid.switching import NoEffect
from ralim.optimiser.grid.switchings import NO_ACTION, Switchings
from support.random_grids import draw_case

pytestmark = pytest.mark.grid


def verdicts(seed, folder):
    """Yield how each drawn set's batch result stands to the load flow's."""
    draw_case(seed, folder, exotic=seed % 2 > 0, actions=7)
    crac, parameters = open_crac(folder / "crac.json"), read_parameters(folder / "parameters.json")
    grid, chance = Grid(Network(folder / "network.xiidm"), crac, parameters), random.Random(seed)
    usable = [a.id for a in grid.case.actions if not a.is_range and a.id not in grid.misfits]
    ids = sorted(usable, key=grid.effects.order.__getitem__)
    switchings = Switchings(grid, frozenset(), ids)
    every = [its for size in range(5) for its in combinations(range(len(ids)), size)]
    for state in [state for state in grid.thresholds if state.instant != "outage"]:
        sets = chance.sample(every, min(8, len(every)))
        start = grid.timeline(Plan()).at(state)
        islands = BatchIslands(grid, start, switchings, frozenset())
        flows = BatchFlows(grid, start, switchings, [], islands)
        batch = flows.after(np.array([[*its, *[NO_ACTION] * (4 - len(its))] for its in sets]))
        for number, its in enumerate(sets):
            try:
                situation = grid.timeline(Plan([Move(ids[n], state) for n in its])).at(state)
            except NoEffect:
                continue
            if batch.cuts_off[number]:
                toggled = situation.after.toggled
                lost = grid.connectivity.cut_off(toggled, frozenset(), state.contingency)
                yield "cut off" if lost else f"{seed}: {its} cuts nothing off in {state}"
            elif batch.is_exact[number] and np.isfinite(flows.error):
                (real,) = grid.load_flows.run([situation])
                gap = abs(batch.flows[number] - real.power).max() - flows.error
                yield "exact" if gap < 0.005 else f"{seed}: {its} is off by {gap} in {state}"


def test_what_a_batch_is_sure_of_is_what_load_flows_give(tmp_path):
    counts = Counter(each for seed in range(26) for each in verdicts(seed, tmp_path / str(seed)))
    assert counts.keys() == {"exact", "cut off"}
    assert counts["exact"] > 100
