import numpy as np
import pytest

from ralim.openrao.crac import open_crac
from ralim.openrao.parameters import Parameters
from ralim.optimiser.grid.model import Grid
from ralim.optimiser.grid.network import Network
from ralim.optimiser.grid.situation import Situation
from support import grids

pytestmark = pytest.mark.grid


@pytest.mark.parametrize(
    "tripped", [["N2-S2"], ["N2-S2", "E3-S1"], ["PST EAST"], ["N2-E2", "E1-E2", "E2-E3"], []]
)
def test_outage_factors_foretell_the_load_flow_after_any_taps(tripped, tmp_path):
    crac = grids.make_crac()
    crac["contingencies"][0]["networkElementsIds"] = tripped
    grids.write_case(tmp_path, crac)
    grid = Grid(
        Network(tmp_path / "network.xiidm"), open_crac(tmp_path / "crac.json"), Parameters()
    )
    situation = Situation((), "loss of N2-S2", (), (("PST EAST", 5), ("PST SOUTH", -7)))
    (foretold,) = grid.flows([situation])
    assert np.abs(foretold).max() > 100
    assert foretold == pytest.approx(grid.load_flow(situation), abs=1e-6)
