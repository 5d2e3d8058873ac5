import json
import math

import pytest

import ralim

PREVENTIVE, CURATIVE = {"instant": "preventive"}, {"instant": "curative"}


def read(write, **lists):
    crac = {"type": "CRAC", "version": "2.6", "contingencies": [{"id": "co"}], **lists}
    return ralim.read_crac(write("crac.json", json.dumps(crac, indent=1))).actions_by_id


def pst(id, *usage, **more):
    relative = {"min": -1, "max": 1, "rangeType": "relativeToPreviousInstant"}
    rules = {"onInstantUsageRules": usage}
    return {"id": id, "networkElementId": id, "ranges": [relative], **rules, **more}


def test_costs_and_effects_are_read(write):
    swap = {"id": "swap", "switchPairs": [{"open": "s1", "close": "s2"}], "activationCost": 7}
    costly = pst("costly", CURATIVE, activationCost=5, variationCosts={"up": 2.5})
    actions = read(write, pstRangeActions=[costly, pst("free", CURATIVE)], networkActions=[swap])
    costs = {id: (a.activation_cost, a.up_cost, a.down_cost) for id, a in actions.items()}
    assert costs == {"costly": (5, 2.5, None), "free": (0, None, None), "swap": (7, None, None)}
    assert actions["swap"].effects == {"s1": "open", "s2": "close"}


@pytest.mark.parametrize(
    ("field", "place"),
    [
        ({"activationCost": "dear"}, "activationCost"),
        ({"activationCost": math.nan}, "activationCost"),
        ({"variationCosts": {"down": []}}, "variationCosts.down"),
        ({"speed": 1.5}, "speed"),
    ],
)
def test_a_bad_cost_or_speed_is_told_with_its_place(write, field, place):
    with pytest.raises(ralim.RalimError) as raised:
        read(write, pstRangeActions=[pst("p", CURATIVE, **field)])
    assert f"pstRangeActions[0].{place}" in str(raised.value)


def test_a_purely_preventive_pst_has_no_range_relative_to_the_previous_instant(write):
    actions = read(write, pstRangeActions=[pst("a", PREVENTIVE), pst("b", PREVENTIVE, CURATIVE)])
    assert (actions["a"].min_change, actions["a"].max_change) == (-math.inf, math.inf)
    assert (actions["b"].min_change, actions["b"].max_change) == (-1, 1)
