import pytest

import ralim
from ralim import Move, Plan, State
from ralim.evaluate import uses
from support.plans import CURATIVE, PREVENTIVE, case_of, injection, plan_of, pst, topo


def used(case, plan):
    return {
        state: [(use.action.id, use.steps) for use in each]
        for state, each in uses(case, plan).items()
        if each
    }


def test_holding_a_position_is_free():
    plan = plan_of(("a", PREVENTIVE, 1.0), ("a", CURATIVE, 1.0), ("b", PREVENTIVE, 0.0))
    assert used(case_of(pst("a"), injection("b")), plan) == {PREVENTIVE: [("a", 2)]}


def test_two_actions_on_one_element_share_its_set_point():
    case = case_of(pst("early", element="T"), pst("late", element="T"))
    plan = plan_of(("early", PREVENTIVE, 2.0), ("late", CURATIVE, 0.0))
    assert used(case, plan) == {PREVENTIVE: [("early", 4)], CURATIVE: [("late", 4)]}


def test_a_network_action_that_sets_a_tap_is_no_use_of_the_pst():
    case = case_of(pst("a"), topo("set", sets={"a": 5}))
    plan = Plan([Move("a", CURATIVE, tap=5), Move("set", CURATIVE)])
    assert used(case, plan) == {CURATIVE: [("set", 1)]}


@pytest.mark.parametrize(
    ("move", "said"),
    [
        (Move("aa", PREVENTIVE, 1.0), "no action `aa`"),
        (Move("a", State("later", "co"), 1.0), "no instant `later`"),
        (Move("a", State("curative", "x"), 1.0), "no contingency `x`"),
        (Move("a", State("curative"), 1.0), "no state"),
        (Move("a", PREVENTIVE), "no set-point"),
        (Move("a", PREVENTIVE, float("nan")), "not a finite number"),
        (Move("a", PREVENTIVE, tap=99), "no tap 99"),
    ],
)
def test_a_plan_that_does_not_fit_the_case_is_an_error(move, said):
    with pytest.raises(ralim.InputError, match=said):
        uses(case_of(pst("a")), Plan([move]))
