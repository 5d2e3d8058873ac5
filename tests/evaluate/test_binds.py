import pytest

import ralim
from ralim.evaluate import readings
from support.plans import CURATIVE, PREVENTIVE, case_of, injection, plan_of, pst, topo

DEGREES = "sum(variation of actions where kind is pst)"
CASE = case_of(
    pst("p", "FR", attributes={"minutes": 4}, up_cost=3, down_cost=3),
    pst("q", "BE", attributes={"minutes": 4}, activation_cost=50),
    injection("g", "FR", attributes={"minutes": 6}, up_cost=10),
    topo("t", "BE", attributes={"minutes": 5}, activation_cost=50, effects={"s": "open"}),
    topo("u", "BE", attributes={"minutes": 5}, activation_cost=50, effects={"s": "close"}),
)
P, Q, T = ("p", CURATIVE, 1.5), ("q", CURATIVE, 0.5), ("t", CURATIVE)


@pytest.mark.parametrize(
    ("text", "moves", "binds"),
    [
        ("5 * max_pst <= 9", [P], True),
        ("5 * max_pst <= 10", [P], False),
        ("max_ra <= 1", [P], True),
        ("max_ra <= 1", [], False),
        ("max_tso <= 1.5", [P], True),
        ("max_ra >= 1.5", [P, Q], True),
        (f"{DEGREES} <= 1.9", [P], True),
        (f"{DEGREES} <= 2", [P], False),
        (f"{DEGREES} <= 0.4", [], True),
        ("sum(increase of actions where id is g) <= 10.5", [("g", CURATIVE, 10)], True),
        ("sum(increase of actions where id is g) <= 11", [("g", CURATIVE, 10)], False),
        ("sum(minutes of actions) <= 7", [P], True),
        ("sum(minutes of actions) <= 8", [P], False),
        ("sum(cost of actions) <= 11", [P], True),
        ("sum(cost of actions) <= 12", [P], False),
        ("2 * max_pst <= 3 cumulative from preventive", [("p", PREVENTIVE, 1)], True),
        ("when max_topo >= 1 then max_pst <= 1", [P, Q], True),
        ("when max_topo >= 2 then max_pst <= 1", [P, Q], False),
        ("when max_topo >= 1 then 2 * max_pst <= 3", [P, T], True),
        ("exclusive p, q", [P], True),
        ("exclusive p, q", [], False),
        ("together p, q", [], True),
        ("p requires t or u", [], True),
        ("p requires t or u", [T], False),
        ("min_move 3 taps for actions", [], True),
        ("min_move 1 tap for actions", [], False),
        ("min_move 2 taps for actions where id is p", [P], False),
        ("min_move 2 taps for actions", [P], True),
        ("no_reversal for actions", [], False),
        ("no_reversal for actions", [("p", PREVENTIVE, 1)], True),
        ("no_reversal for actions", [("t", PREVENTIVE)], True),
        ("no_reversal for actions where id is q", [("p", PREVENTIVE, 1)], False),
    ],
)
def test_a_rule_binds_where_one_more_step_would_break_it(text, moves, binds):
    found = list(readings(ralim.parse(text).rules, CASE, plan_of(*moves), [CURATIVE]))
    assert all(reading.holds for reading in found)
    assert any(reading.binds for reading in found) == binds


def test_the_step_is_the_next_tap_of_an_uneven_table():
    case = case_of(pst("p", taps={0: 0.0, 1: 0.1, 2: 3.0}))
    plan = plan_of(("p", CURATIVE, 0.1))
    (reading,) = readings(ralim.parse(f"{DEGREES} <= 2").rules, case, plan, [CURATIVE])
    assert reading.binds
