"""Settings that are put on the network itself, against the same on a copy."""

import random
from contextlib import nullcontext

import pytest

from ralim import Move, Plan
from ralim.openrao.crac import open_crac
from ralim.openrao.parameters import read_parameters
from ralim.optimiser.grid.model import Grid
from ralim.optimiser.grid.network import Network
from ralim.optimiser.grid.switching import NoEffect
from support.random_grids import draw_case

pytestmark = pytest.mark.grid


def drawn_settings(seed, folder):
    """Yield a grid with each of some settings that change its network."""
    draw_case(seed, folder, actions=7)
    crac, parameters = open_crac(folder / "crac.json"), read_parameters(folder / "parameters.json")
    grid, chance = Grid(Network(folder / "network.xiidm"), crac, parameters), random.Random(seed)
    state, usable = grid.case.preventive, [a for a in grid.case.actions if a.id not in grid.misfits]
    switchings = [action.id for action in usable if not action.is_range]
    for _ in range(3):
        moves = [Move(id, state) for id in chance.sample(switchings, 2)]
        moves += [Move(a.id, state, tap=chance.choice((-1, 1))) for a in usable if a.taps]
        try:
            yield grid, grid.timeline(Plan(moves)).at(state).after
        except NoEffect:
            continue


@pytest.mark.parametrize("ctrl_c", [False, True])
def test_a_borrowed_network_has_the_settings_and_is_given_back_as_it_was(tmp_path, ctrl_c):
    on_itself = set()
    for seed in range(12):
        for grid, settings in drawn_settings(seed, tmp_path / str(seed)):
            handle = grid.network.handle
            loaded, variant = handle.save_to_string(), handle.get_working_variant_id()
            with grid._staging.staged(settings):
                expected = handle.save_to_string()
            ending = pytest.raises(KeyboardInterrupt) if ctrl_c else nullcontext()
            with ending, grid._staging.borrowed(settings):
                assert handle.save_to_string() == expected
                if expected != loaded:
                    on_itself.add(handle.get_working_variant_id() == variant)
                if ctrl_c:
                    raise KeyboardInterrupt
            assert handle.save_to_string() == loaded
    assert on_itself == {True, False}
