"""On a day too, the rows and the evaluator are two readings of the rules that never differ."""

import re
from collections import Counter
from dataclasses import replace
from itertools import cycle, islice, product
from random import Random

import numpy as np
import pytest
from hypothesis import settings
from scipy.optimize import Bounds, LinearConstraint, milp

import ralim
from ralim.data.day import Day, DayPlan, plan_from, timed_moves
from ralim.evaluate import Tallies, evaluate
from ralim.formulation.build import formulate
from ralim.formulation.symbols import Host
from ralim.ir import resolve
from ralim.lower.tiling import lower_case
from ralim.verify.questions import Questions
from support.random_days import (
    CLOCKS,
    FORMS,
    STEADY_FORMS,
    UPSETS,
    all_day_plans,
    as_table,
    count_plans,
    draw_day,
    draw_plan,
    draw_rule,
    hosted_values,
)
from support.random_pasts import ALL_FORMS, draw_running_day, situations

SETTINGS = (
    "",
    "",
    "option link = classic\n",
    "option costs = hourly\n",
    'timezone "Asia/Tehran"\n',
)


def rows_accept(rules, day, plan, applied):
    """Whether the rows have a solution in which the host's columns are those of the plan."""
    host = Host(network_actions=True)
    lowered = lower_case(formulate(rules.rules, rules.options, host), day, applied)[0]
    rows = lowered.milp
    if len(lowered.impossible) or not rows.shape[0]:
        return not len(lowered.impossible)
    values = hosted_values(lowered, day, plan)
    lower, upper, hosted = rows.lower.copy(), rows.upper.copy(), slice(len(values))
    assert (lower[hosted] <= values).all() and (values <= upper[hosted]).all()
    lower[hosted] = upper[hosted] = values
    found = milp(
        np.zeros(len(lower)),
        constraints=LinearConstraint(rows.matrix, rows.row_lower, rows.row_upper),
        bounds=Bounds(lower, upper),
        integrality=rows.integer,
    )
    assert found.status in (0, 2)
    return found.status == 0


def compared(chance, clock, upsets, form):
    """Hold the rows against the evaluator on one drawn plan, and return whether it is legal."""
    upsets = [each for each in upsets if each != "tso" or form not in STEADY_FORMS]
    day = draw_day(chance, clock, upsets, chance.choice([1, 4, 5, 6, 7, 7]))
    plan = draw_plan(chance, day)
    text = draw_rule(chance, form, day, plan)
    rules = ralim.parse(chance.choice(SETTINGS) + text)
    # Some times are applied as constants. The rows see what a network action sets only then.
    fixed = [time for time in day if chance.random() < 0.15]
    applied = [
        (time, move)
        for time, move in timed_moves(plan)
        if time in fixed or day[time].actions_by_id[move.action].sets
    ]
    is_legal = not evaluate(rules.rules, day, plan)
    assert rows_accept(rules, day, plan, plan_from(day, applied)) == is_legal, text
    return is_legal


@pytest.mark.parametrize("form", FORMS)
def test_the_rows_accept_exactly_the_plans_that_the_evaluator_accepts(form):
    chance, verdicts = Random(form), Counter()
    for clock, upset in islice(cycle(product(CLOCKS, UPSETS)), settings.default.max_examples):
        upsets = [upset, *chance.sample(UPSETS, chance.randrange(3))]
        verdicts[compared(chance, clock, upsets, form)] += 1
    assert min(verdicts[True], verdicts[False]) >= 5


@pytest.mark.parametrize("form", FORMS)
def test_a_table_by_the_hour_is_read_alike_by_both_and_as_attributes_are(form, tmp_path):
    chance, verdicts = Random(form), Counter()
    for clock, upset in islice(cycle(product(CLOCKS, UPSETS)), settings.default.max_examples // 3):
        upsets = ["cells", upset] if upset != "tso" or form not in STEADY_FORMS else ["cells"]
        day = draw_day(chance, clock, upsets, chance.choice([4, 5, 7]))
        plan = draw_plan(chance, day)
        text = draw_rule(chance, form, day, plan)
        while form != "logic" and not re.search("minutes|bay|rest", text):
            text = draw_rule(chance, form, day, plan)
        (tmp_path / "t.csv").write_text(as_table(day), encoding="utf-8")
        rules = resolve.parse(f'data "t.csv"\n{text}', name=str(tmp_path / "a.rules"))
        found = evaluate(rules.rules, day, plan)
        setters = [(t, m) for t, m in timed_moves(plan) if day[t].actions_by_id[m.action].sets]
        assert rows_accept(rules, day, plan, plan_from(day, setters)) == (not found), text
        if not found:  # with attributes, a group that is selected and bounded apart has no limit
            assert not evaluate(ralim.parse(text).rules, day, plan), text
        elif "rest" not in text or "per" not in text:
            assert set(found) == set(evaluate(ralim.parse(text).rules, day, plan)), text
        verdicts[not found] += 1
    assert min(verdicts[True], verdicts[False]) >= 2


def searched(chance, clock, form):
    """Hold the solver's search for a breach against every plan. Return whether there is one."""
    day = None
    while day is None or count_plans(day) > 300:
        upsets = chance.sample(["absent", "barred", "drift", "scheduled"], chance.randrange(3))
        day = draw_day(chance, clock, upsets, chance.choice([3, 4]), "ab", is_preventive=True)
    plan = draw_plan(chance, day)
    texts = [draw_rule(chance, each, day, plan) for each in (chance.choice(FORMS), form)]
    kept, broken = (ralim.parse(text).rules for text in texts)
    found = Questions(day, [*kept, *broken], is_probe=False).find(kept, broken)
    plans = all_day_plans(day) if found is None else [found]
    breaches = (each for each in plans if evaluate(broken, day, each))
    assert any(not evaluate(kept, day, each) for each in breaches) == (found is not None), texts
    return found is not None


def test_a_breach_is_found_whenever_brute_force_finds_one():
    chance = Random(0)
    questions = islice(cycle(product(CLOCKS, FORMS)), settings.default.max_examples)
    verdicts = Counter(searched(chance, clock, form) for clock, form in questions)
    assert min(verdicts[True], verdicts[False]) >= 20


def test_the_drawn_rules_have_every_aggregate_of_every_collection_and_every_form():
    chance = Random(0)
    day = draw_day(chance, "hours", times=2)
    plan = draw_plan(chance, day)
    texts = "\n".join(draw_rule(chance, form, day, plan) for form in FORMS * 150)
    aggregates = ("", "tsos", "times", "distinct bay", "steps", "minutes", "cost", "variation")
    wanted = [
        rf"\({aggregate}{' of ' * bool(aggregate)}{collection}"
        for aggregate in (*aggregates, "increase", "decrease", r"minutes \* \w+")
        for collection in ("actions", "changes", "starts")
    ]
    wanted += [r"of actions where kind is not pst\) .*day", "over rest", "min_off rest", "<= rest"]
    wanted += ["week", "during sun", "MW/h", "rest taps/h"]
    wanted += [r"during \d+:", r"during \d+-", "tap where", "setpoint where", r"min_move .*rest"]
    assert [pattern for pattern in wanted if not re.search(pattern, texts)] == []


def applied_of(chance, day, plan):
    """The rows see what a network action sets only if it is applied."""
    fixed = [time for time in day if chance.random() < 0.15]
    moves = timed_moves(plan)
    return plan_from(
        day, [(t, m) for t, m in moves if t in fixed or day[t].actions_by_id[m.action].sets]
    )


@pytest.mark.parametrize("form", ALL_FORMS)
def test_the_rows_and_the_evaluator_agree_on_a_past_and_an_agreed_plan(form):
    chance, verdicts = Random(form), Counter()
    for clock, upset in situations(settings.default.max_examples // 3):
        upsets = [upset, *chance.sample(UPSETS, chance.randrange(3))]
        day, plan, _, text = draw_running_day(chance, clock, upsets, form)
        (rule,) = (rules := ralim.parse(chance.choice(SETTINGS) + text)).rules
        if rule.is_across_times and chance.random() < 0.25:
            excess = Tallies(day, plan).of_rule(rule.softened)
            allowance = max(0.0, excess - chance.choice([0, 0.5]))
            rules = replace(rules, rules=(replace(rule, allowance=allowance),))
        is_legal = not evaluate(rules.rules, day, plan)
        assert rows_accept(rules, day, plan, applied_of(chance, day, plan)) == is_legal, text
        verdicts[is_legal] += 1
    assert min(verdicts[True], verdicts[False]) >= 1


@pytest.mark.parametrize("form", FORMS)
def test_a_past_that_breaks_nothing_leaves_each_rule_its_meaning(form):
    chance, seen = Random(form), Counter()
    for clock, upset in situations(settings.default.max_examples // 3):
        day, rest, plan, text = draw_running_day(chance, clock, [upset], form)
        rules = ralim.parse(text).rules
        times = day.whole.times[: day.elapsed]
        past = Day(zip(times, day.whole.cases, strict=False), end=day.times[0])
        so_far = evaluate(rules, past, DayPlan({time: plan.at(time) for time in times}))
        as_a_whole = evaluate(rules, day.whole, plan)
        from_now_on = evaluate(rules, day, rest)
        if not so_far:
            assert from_now_on == as_a_whole, text
        assert as_a_whole or not from_now_on, text
        assert all(each.time in day for each in from_now_on), text
        seen[bool(so_far)] += 1
    assert seen[False]
