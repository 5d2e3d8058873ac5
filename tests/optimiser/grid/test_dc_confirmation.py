"""How the outages of an analysis are shared between a network and its twin."""

import numpy as np

from ralim.optimiser.grid.dc_confirmation import _halves
from ralim.optimiser.grid.sensitivity import Outage, Question


def questions(count, variables, name="co"):
    return {Outage(f"{name} {n}"): Question(np.arange(3), variables(n)) for n in range(count)}


def test_outages_with_rare_psts_go_together_and_are_fewer():
    common = questions(150, lambda n: ["common"])
    rare = questions(30, lambda n: ["common", f"rare {n}"], "other")
    own, shared = _halves(rare | common, 0)
    assert sorted([*own, *shared]) == sorted([*common, *rare])
    assert shared.keys() >= rare.keys()
    assert len(shared) < len(own) / 2


def test_a_twin_with_other_work_takes_less():
    batch = questions(400, lambda n: ["pst"])
    shares = [len(_halves(batch, load)[1]) for load in (0, 1_500, 15_000)]
    assert shares[0] > shares[1] > shares[2] == 0


def test_one_outage_stays_on_the_network():
    own, shared = _halves(questions(1, lambda n: ["pst"]), 0)
    assert (len(own), shared) == (1, {})
