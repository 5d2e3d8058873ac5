"""A goal's expression, made as good as a plan allows, has the value that the evaluator counts."""

import re
from itertools import cycle, islice, product
from random import Random

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import Bounds, LinearConstraint, milp

import ralim
from ralim.data.day import as_day, plan_from, timed_moves
from ralim.evaluate import Tallies
from ralim.formulation.build import formulate
from ralim.formulation.symbols import Host
from ralim.ir import resolve
from ralim.lower.tiling import lower_case
from support import random_days, random_rules
from support.random_days import CLOCKS, FORMS, STEADY_FORMS, UPSETS, hosted_values
from support.random_pasts import ALL_FORMS, draw_running_day, situations
from support.random_rules import joined, one_of


def best_value(rules, day, plan, applied):
    """Return the first goal's expression at its best, with the host's columns on the plan."""
    goal = rules.goals[0]
    formulation = formulate(rules.counted, rules.options, Host(network_actions=True))
    lowered = lower_case(formulation, day, applied)[0]
    rows, expression = lowered.milp, lowered.expression(goal)
    assert not len(lowered.impossible)
    if expression.is_constant:
        return expression.constant
    values = hosted_values(lowered, day, plan)
    lower, upper = rows.lower.copy(), rows.upper.copy()
    lower[: len(values)] = upper[: len(values)] = values
    found = milp(
        -goal.sign * expression.coefficients,
        constraints=LinearConstraint(rows.matrix, rows.row_lower, rows.row_upper),
        bounds=Bounds(lower, upper),
        integrality=rows.integer,
        options={"mip_rel_gap": 0},
    )
    assert found.status == 0
    return expression.at(np.array(found.x))


def compared(text, day, plan, fixed=(), name="<rules>"):
    rules = resolve.parse(text, name=name, attributes=True)
    applied = [
        (time, move)
        for time, move in timed_moves(plan)
        if time in fixed or day[time].actions_by_id[move.action].sets
    ]
    counted = Tallies(day, plan).of_goal(rules.goals[0])
    expected = pytest.approx(counted, abs=1e-3)
    assert best_value(rules, day, plan, plan_from(day, applied)) == expected, text
    return counted


measures = st.one_of(
    random_rules.count_measures,
    random_rules.weighted,
    random_rules.priced,
    random_rules.taps,
    random_rules.setpoints,
    one_of("sum(decrease of actions where kind is not pst) + 3 * max_tso"),
)
scopes = one_of("", "", " on curative", " on preventive", " after co1", " except BE")
goal_texts = st.one_of(
    joined(one_of("minimize ", "maximize "), measures, scopes),
    joined("prefer ", random_rules.one_rule()),
    joined("minimize 2 * cost + max_topo\n", random_rules.one_rule(), " else pay 7"),
)


@given(goal_texts, random_rules.cases(), st.data())
@settings(max_examples=4 * settings.default.max_examples)
def test_on_one_crac(text, case, data):
    day, plan = as_day(case), data.draw(random_rules.plans(case))
    day = ralim.Day({day.times[0]: case})
    compared(text, day, ralim.DayPlan({day.times[0]: plan}))


def test_a_goal_may_begin_with_a_sign_and_compare_a_column():
    assert ralim.parse("minimize -max_ra where minutes >= 2 or not rest < 1").goals
    named = "measure minimize = max_ra\nminimize - max_topo where minutes >= 2 <= 1"
    assert ralim.parse(named).rules


@pytest.mark.parametrize("form", [*FORMS, "minimize", "maximize"])
def test_on_a_day(form):
    chance, values = Random(form), set()
    for clock, upset in islice(cycle(product(CLOCKS, UPSETS)), settings.default.max_examples):
        upsets = [upset] * (upset != "tso" or form not in STEADY_FORMS)
        day = random_days.draw_day(chance, clock, upsets, chance.choice([1, 4, 5, 6, 7, 7]))
        plan = random_days.draw_plan(chance, day)
        if form in FORMS:
            text = f"prefer {random_days.draw_rule(chance, form, day, plan)}"
        else:
            text = f"{form} {random_days.draw_goal_measure(chance)}"
        options = chance.choice(["", "option costs = hourly\n", "option link = classic\n"])
        values.add(compared(options + text, day, plan, [t for t in day if chance.random() < 0.15]))
    assert len(values) > 2


@pytest.mark.parametrize("form", ["minimize", "maximize", "week", "min_on", "min_off"])
def test_with_a_table_by_the_hour(form, tmp_path):
    chance, values = Random(form), set()
    for clock in islice(cycle(CLOCKS), settings.default.max_examples // 4):
        day = random_days.draw_day(chance, clock, ["cells", chance.choice(["absent", "drift"])], 5)
        plan, text = random_days.draw_plan(chance, day), ""
        while not re.search("minutes|bay|rest", text):
            if form in FORMS:
                text = f"prefer {random_days.draw_rule(chance, form, day, plan)}"
            else:
                text = f"{form} {random_days.draw_goal_measure(chance)}"
        (tmp_path / "t.csv").write_text(random_days.as_table(day), encoding="utf-8")
        values.add(compared(f'data "t.csv"\n{text}', day, plan, name=str(tmp_path / "a.rules")))
    assert len(values) > 1


def test_with_a_past_and_an_agreed_plan():
    chance, values = Random(0), set()
    for (clock, upset), form in zip(
        situations(settings.default.max_examples // 2), cycle(ALL_FORMS), strict=False
    ):
        day, plan, _, text = draw_running_day(chance, clock, [upset], form)
        measure = random_days.draw_goal_measure(chance).replace("starts", "amendments")
        values.add(compared(chance.choice([f"prefer {text}", f"minimize {measure}"]), day, plan))
    assert len(values) > 5
