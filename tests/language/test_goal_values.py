"""What each goal of goals.rules is worth on its plans. These may never change."""

from dataclasses import replace
from pathlib import Path

import pytest

import ralim
from ralim.evaluate import preferences
from ralim.verify.example_plans import PlanBuilder

RULES = ralim.load(Path(__file__).with_name("goals.rules"))
#: On the plans `switching`, `redispatch` and `taps`.
VALUES = {
    "touches": (6, 4, 6),
    "uses": (5, 6, 7),
    "later": (0, 0, 2),
    "rooms": (3, 3, 6),
    "wind": (0, 450, 0),
    "hours": (0, 3, 0),
    "mornings": (2, 0, 1),
    "money": (2000, 1300, 2180),
    "two": (2, 3, 1),
    "exact": (2, 2, 2),
    "never": (5, 0, 1),
    "apart": (2, 0, 0),
    "along": (1, 0, 1),
    "needs": (3, 0, 0),
    "far": (0, 0, 3),
    "onward": (0, 0, 2),
    "calm": (0, 0, 1),
    "held": (3, 0, 1),
    "rested": (1, 0, 0),
    "brief": (2, 0, 0),
    "spaced": (6, 4, 9),
    "secure": (None, None, None),
    "spare": (None, None, None),
}
PAYMENTS = (2000, 1300, 2000)


@pytest.mark.parametrize("number", range(len(PAYMENTS)))
def test_each_goal_has_its_value(number):
    builder = PlanBuilder(RULES.examples[number], replace(RULES, rules=RULES.counted), None)
    day, plan, _ = builder.plan(tap_step=0.5)
    found = preferences(RULES, day, plan)
    assert {goal.name: goal.value for goal in found.goals} == {
        name: values[number] for name, values in VALUES.items()
    }
    assert found.payments == PAYMENTS[number]


def test_the_order_the_senses_and_the_room_are_as_written():
    goals = {goal.name: goal for goal in RULES.goals}
    assert list(goals) == list(VALUES)
    assert [name for name in goals if goals[name].sign > 0] == ["hours", "mornings", "spare"]
    assert [goals[name].allowance(-200) for name in ("wind", "money", "uses")] == [10, 4, 0]
    assert [goals["spare"].capped(margin) for margin in (49, 51)] == [49, 50]


def test_a_files_own_measure_goes_before_the_word_of_a_goal():
    for word in ("cost", "margin", "overload"):
        (own,) = ralim.parse(f"measure {word} = max_ra\ng: minimize {word}").goals
        assert own == ralim.parse("g: minimize max_ra").goals[0]
