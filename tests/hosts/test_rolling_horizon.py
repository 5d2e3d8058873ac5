"""A host's rows start from the past, and hold the plan against the agreed one."""

import warnings
from datetime import datetime, time

import cvxpy as cp
import pytest

import ralim
from ralim import Action, Case, Day, DayPlan, InputError, Move, Plan

UNIT = Action("unit", "injection", "FR", minimum=0, maximum=100, initial=0)


def hour(number):
    return datetime(2026, 1, 14, number)


def window(*hours, actions=(UNIT,)):
    return Day({hour(each): Case(actions) for each in hours})


def powers(*megawatts, first=0, action="unit"):
    moves = [Plan([Move(action, "preventive", each)] * bool(each)) for each in megawatts]
    return DayPlan({hour(first + number): plan for number, plan in enumerate(moves)})


def planned(text, day, sense=cp.Maximize, **keywords):
    """Return the highest, or the lowest, plan that the rows allow, and the warnings."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        limits = ralim.compile(ralim.parse(text), day, **keywords)
    power = cp.Variable(len(limits.pairs), bounds=[0, 100])
    handle = limits.to_cvxpy(power)
    cp.Problem(sense(cp.sum(power)), handle.constraints).solve(cp.HIGHS)
    return handle.plan(), limits.warnings


def megawatts(plan):
    return [round(sum(move.setpoint for move in each), 3) for each in plan.values()]


def test_a_ramp_holds_across_two_windows():
    first, _ = planned("sum(variation of changes where kind is injection) <= 30 MW", window(0, 1))
    second, found = planned(
        "sum(variation of changes where kind is injection) <= 30 MW", window(2, 3), agreed=first
    )
    assert megawatts(second) == [30, 60, 90, 100] and not found


def test_a_plan_remembers_where_its_actions_started():
    scheduled = Action("unit", "injection", minimum=0, maximum=100, initial=80)
    budget = "sum(increase of actions where kind is injection) per day <= 50 MWh"
    first, _ = planned(budget, window(0, actions=[scheduled]))
    assert megawatts(planned(budget, window(1), agreed=first)[0]) == [100, 30]


@pytest.mark.parametrize("now", ["02:00", "2026-01-14 01:30", time(2), hour(2)])
def test_now_cuts_a_day_in_two(now):
    budget = "sum(variation of actions where kind is injection) per day <= 100 MWh"
    plan, found = planned(budget, window(0, 1, 2), agreed=powers(30, 30, 5), now=now)
    assert megawatts(plan) == [30, 30, 40] and not found


@pytest.mark.parametrize(
    ("text", "past", "sense", "rest"),
    [
        (
            "sum(variation of actions where kind is injection) per day <= 50 MWh",
            (40, 40),
            cp.Maximize,
            [0, 0],
        ),
        ("max_changes per day <= 1", (20, 40), cp.Maximize, [40, 40]),
        (
            "sum(variation of changes where kind is injection) <= 10 MW",
            (0, 50),
            cp.Maximize,
            [60, 70],
        ),
        ("min_on 4 h for actions", (50, 0), cp.Minimize, [0, 0]),
        ("max_on 1 h for actions", (50, 50), cp.Maximize, [0, 100]),
        ("setpoint of unit <= 20 MW", (50, 50), cp.Maximize, [20, 20]),
    ],
)
def test_a_broken_rule_is_a_warning(text, past, sense, rest):
    plan, found = planned(text, window(2, 3), sense, agreed=powers(*past))
    assert megawatts(plan) == [*past, *rest]
    assert [each.code for each in found] == ["past-breaks-rule"]


def test_a_sum_that_uses_can_lower_has_to_be_made_up():
    middle = Action("unit", "injection", minimum=0, maximum=100, initial=50)
    neutral = "sum(increase of actions where kind is injection) - sum(decrease of actions where kind is injection) per day <= 0 MWh"
    plan, found = planned(neutral, window(1, actions=[middle]), agreed=powers(80))
    assert megawatts(plan) == [80, 20] and not found


def test_a_past_beyond_its_range_passes_a_ramp_by_the_least_that_will_do():
    ramp = "ramp: sum(variation of changes where kind is injection) <= 40 MW during 01:00-09:00"
    plan, found = planned(ramp, window(1, 2), cp.Minimize, agreed=powers(150))
    assert megawatts(plan) == [150, 100, 60]
    assert "no plan keeps `ramp`" in found[0].message and "excess of 10" in found[0].message
    with pytest.warns(UserWarning, match="past-breaks-rule"):
        for rest, count in (((100, 60), 0), ((90, 60), 1)):
            audit = ralim.audit(ralim.parse(ramp), window(1, 2), powers(150, *rest), now="01:00")
            assert len(audit.violations) == count


def test_a_past_that_broke_nothing_excuses_nothing():
    with pytest.raises(ralim.ConflictError, match="min_on"):
        gone = Action(
            "unit", "injection", minimum=0, maximum=100, initial=0, available=["curative"]
        )
        planned("min_on 3 h for actions", window(1, 2, actions=[gone]), agreed=powers(50))


def test_notice_counts_from_now():
    agreed, rule = powers(10, 20, 30, 40), "notice 90 min for actions"
    assert megawatts(planned(rule, window(1, 2, 3), agreed=agreed)[0]) == [10, 20, 30, 100]
    early = planned(rule, window(1, 2, 3), agreed=agreed, now="00:15")[0]
    assert megawatts(early) == [10, 20, 100, 100]


def test_a_time_that_the_agreed_plan_does_not_reach_has_no_amendment():
    plan, _ = planned("max_amendments <= 0", window(1, 2), agreed=powers(10, 20))
    assert megawatts(plan) == [10, 20, 100]


def test_a_rule_on_amendments_warns_where_nothing_is_agreed():
    with pytest.warns(UserWarning, match="no-agreed-plan"):
        ralim.compile(ralim.parse("max_amendments <= 0"), window(0, 1))


def test_an_action_that_no_crac_has_still_counts():
    agreed = powers(30, 30, action="old")
    plan, found = planned("max_starts per day <= 1", window(1, 2), agreed=agreed)
    assert megawatts(plan) == [30, 0, 0] and found[0].code == "unmatched-name"
    with pytest.warns(UserWarning):
        audit = ralim.audit(
            ralim.parse("max_amendments per action <= 0"), window(1, 2), plan, agreed=agreed
        )
    assert audit.amendments == (("old", hour(1), 30, 0),) and len(audit.violations) == 1


def test_orders_hold(tmp_path):
    table = tmp_path / "plan.csv"
    table.write_text(
        "time,action,setpoint,status\n00:00,unit,25,ordered\n01:00,unit,,Rejected\n02:00,unit,5,\n"
    )
    assert megawatts(planned("", window(0, 1, 2), agreed=table)[0]) == [25, 0, 100]
    table.write_text("time,action,setpoint,status\n00:00,unit,125,ordered\n")
    with pytest.raises(InputError, match=r"plan.csv:2.*ordered `unit` at .* is at 125 MW"):
        planned("", window(0, 1), agreed=table)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"now": "03:00"}, "no time is left to plan"),
        ({"now": "noon"}, "`noon` is no time"),
        ({"now": 12}, "`now`"),
        ({"agreed": powers(5, first=9)}, "later times"),
        ({"agreed": {"2025-01-14 00:00": Plan()}}, "long before the day"),
    ],
)
def test_bad_input(keywords, message):
    with pytest.raises(InputError, match=message):
        ralim.compile(ralim.parse(""), window(1, 2), **keywords)
