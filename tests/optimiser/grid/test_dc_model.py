"""The DC model against load flows, in topologies that the search never has to confirm."""

import random

import pytest

from ralim import Move, Plan
from ralim.openrao.crac import open_crac
from ralim.openrao.parameters import read_parameters
from ralim.optimiser.grid.model import Grid
from ralim.optimiser.grid.network import Network
from ralim.optimiser.grid.switching import NoEffect
from support.random_grids import draw_case

pytestmark = pytest.mark.grid


def mispredictions(seed, folder):
    """How many situations were compared, and the errors that were too large."""
    draw_case(seed, folder, actions=7)
    grid = Grid(
        Network(folder / "network.xiidm"),
        open_crac(folder / "crac.json"),
        read_parameters(folder / "parameters.json"),
    )
    chance, case, errors = random.Random(seed), grid.case, []
    states = [state for state in grid.thresholds if state.instant != "outage"]
    switchings = [action.id for action in case.actions if not action.is_range]
    for _ in range(6 * grid.has_constant_sensitivities):
        moves = [Move(id, chance.choice(states)) for id in chance.sample(switchings, 3)]
        moves += [
            Move(a.id, chance.choice(states), tap=chance.choice((-1, 1)))
            for a in case.actions
            if a.taps
        ]
        try:
            situations = [grid.timeline(Plan(moves)).at(state) for state in states]
        except NoEffect:
            continue
        for predicted, real in zip(
            grid.flows(situations), grid.load_flows.run(situations), strict=True
        ):
            errors.append(abs(predicted - real.power).max())
    return len(errors), [error for error in errors if error > 0.005]


@pytest.mark.parametrize("most_dense", [0, 1000])
def test_flows_in_drawn_topologies_are_the_load_flows(most_dense, tmp_path, monkeypatch):
    monkeypatch.setattr("ralim.optimiser.grid.linear_solver.MOST_DENSE", most_dense)
    counts, errors = zip(
        *(mispredictions(seed, tmp_path / str(seed)) for seed in range(16)), strict=True
    )
    assert sum(counts) > 100
    assert not any(errors)
