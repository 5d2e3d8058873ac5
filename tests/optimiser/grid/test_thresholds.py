"""The rows that a CRAC's thresholds give, where CNECs repeat one another or nearly do."""

import numpy as np
import pytest

from ralim.openrao.crac import open_crac
from ralim.openrao.parameters import read_parameters
from ralim.optimiser.grid.branches import Branches
from ralim.optimiser.grid.network import Network
from ralim.optimiser.grid.thresholds import thresholds_of
from ralim.optimiser.grid.zonal_ptdfs import Zonal
from ralim.optimiser.topologies.box_flows import Reach
from support.grids import make_crac, write_case

pytestmark = pytest.mark.grid

BOTH = {"unit": "megawatt", "side": 1, "min": -100, "max": 200}
VARIANTS = {
    "plain": {"thresholds": [BOTH]},
    "repeated": {"thresholds": [BOTH]},
    "monitored": {"thresholds": [BOTH | {"max": 5}], "optimized": False, "monitored": True},
    "with a reliability margin": {"thresholds": [BOTH], "reliabilityMargin": 10},
    "forward": {"thresholds": [{"unit": "megawatt", "side": 1, "max": 200}]},
    "unbounded": {"thresholds": [BOTH | {"min": -1e300, "max": 1e300}]},
    "two": {"thresholds": [BOTH, {"unit": "megawatt", "side": 2, "min": -50}]},
}
#: The direction, the limit and the side of each row.
ROWS = {
    "plain": [(1, 200, 1), (-1, 100, 1)],
    "repeated": [(1, 200, 1), (-1, 100, 1)],
    "monitored": [(1, 5, 1), (-1, 100, 1)],
    "with a reliability margin": [(1, 190, 1), (-1, 90, 1)],
    "forward": [(1, 200, 1)],
    "two": [(1, 200, 1), (-1, 100, 1), (-1, 50, 2)],
}


@pytest.fixture
def by_state(tmp_path):
    """Each CNEC of a small CRAC in each variant: their entries, and the rows of each state."""
    content = make_crac()
    content["flowCnecs"] = cnecs = [
        cnec | {"id": f"{cnec['id']}/{name}", "optimized": True, "monitored": False} | variant
        for name, variant in VARIANTS.items()
        for cnec in content["flowCnecs"]
    ]
    write_case(tmp_path, content)
    crac, parameters = (
        open_crac(tmp_path / "crac.json"),
        read_parameters(tmp_path / "parameters.json"),
    )
    branches = Branches(Network(tmp_path / "network.xiidm"), crac.monitored_elements)
    return cnecs, *thresholds_of(crac, branches, parameters)


def test_each_cnec_has_its_own_rows_in_its_own_state(by_state):
    cnecs, thresholds, points = by_state
    found = {}
    for state, rows in thresholds.items():
        for n, number in enumerate(rows.cnec):
            cnec = cnecs[number]
            assert state == (cnec["instant"], cnec.get("contingencyId"))
            assert points[state.contingency][rows.point[n]].branch == cnec["networkElementId"]
            assert rows.optimized[n] == cnec["optimized"]
            row = rows.direction[n], rows.limit[n], rows.side[n]
            found.setdefault(cnec["id"], []).append(row)
    variants = {cnec["id"]: cnec["id"].rpartition("/")[2] for cnec in cnecs}
    assert found == {id: ROWS[name] for id, name in variants.items() if name in ROWS}


@pytest.mark.parametrize("swings", [False, True])
def test_the_worst_margin_is_the_least_of_the_optimised_rows(by_state, swings):
    _, thresholds, points = by_state
    chance = np.random.default_rng(0)
    for state, rows in thresholds.items():
        flows, swing = chance.normal(0, 150, (2, 20, len(points[state.contingency])))
        reach = Reach(
            flows, abs(swing) if swings else None, np.zeros(20), np.zeros(20, bool), Zonal()
        )
        expected = reach.margins(rows)[:, rows.optimized].min(axis=1)
        assert reach.worst_margin(rows) == pytest.approx(expected)
