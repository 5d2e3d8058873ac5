"""OpenRAO's constraints across times, held against a plan."""

import json
import math
import random
from datetime import datetime, timedelta

import pytest

from ralim import Action, Case, Day, DayPlan, Move, Plan, State
from ralim.day_inputs import open_day
from ralim.openrao.coupling_check import broken_couplings
from ralim.openrao.couplings import Generator, TimeFacts, couplings_of
from ralim.openrao.time_constraints import (
    GeneratorConstraint,
    PstConstraint,
    TimeConstraints,
    read_time_constraints,
)

PREVENTIVE = State("preventive")
TAPS = {tap: tap / 2 for tap in range(-9, 10)}


def times(count, step=1.0):
    return [datetime(2026, 1, 14) + timedelta(hours=step * n) for n in range(count)]


def unit_day(schedule, step=1.0, key=2.0, more=(), min_p=100):
    """A generator of 100 to 500 MW, whose network has it at these powers."""
    cases = [Case([Action("rd", "injection", "BE", initial=p / key), *more]) for p in schedule]
    facts = [TimeFacts({}, {"g": Generator({"rd": key}, min_p, 500, p)}, {}) for p in schedule]
    return Day(zip(times(len(cases), step), cases, strict=True)), facts


def broken(powers, schedule=None, step=1.0, key=2.0, min_p=100, **given):
    day, facts = unit_day(schedule or [0] * len(powers), step, key, min_p=min_p)
    couplings = couplings_of(day, TimeConstraints((GeneratorConstraint("g", **given),)), facts)
    plans = (Plan([] if p is None else [Move("rd", PREVENTIVE, p / key)]) for p in powers)
    found = broken_couplings(couplings, day, DayPlan(zip(day, plans, strict=True)))
    return [(each.rule, day.times.index(each.time)) for each in found]


@pytest.mark.parametrize(
    ("powers", "given", "expected"),
    [
        ([0, 0.4, 100, 500], {}, [("minP", 1)]),
        ([None, 100], {"schedule": [0.4, 0]}, []),
        ([0, 0], {"schedule": [50, 0], "shut_down_allowed": False}, []),
        ([100, 100], {"schedule": [50, 0], "start_up_allowed": False}, [("startUpAllowed", 0)]),
        ([0, 100], {"schedule": [100, 100], "min_off_time": 2}, [("minOffTime", 1)]),
        ([100, 0, 0], {"schedule": [100, 0, 0], "min_on_time": 2}, []),
        ([-200, -301, 0, 20], {"min_p": -300}, [("minP", 1)]),
        ([None, -150], {"schedule": [-200, 0]}, []),
        (
            [-200, -100, 0],
            {"min_p": -300, "upward_power_gradient": 99},
            [("upwardPowerGradient", 1)],
        ),
        ([0, -52], {"min_p": -300, "downward_power_gradient": -50}, [("downwardPowerGradient", 1)]),
        ([50, 501, -3], {}, [("minP", 0), ("maxP", 1), ("minP", 2)]),
        ([400, 0, 150, 200, 251], {"upward_power_gradient": 50}, [("upwardPowerGradient", 4)]),
        ([0, 151], {"upward_power_gradient": 50}, [("upwardPowerGradient", 1)]),
        ([150, 0, 151, 0], {"downward_power_gradient": -50}, [("downwardPowerGradient", 3)]),
        ([0, 100, 0, 100], {"lead_time": 1.5}, [("leadTime", 3)]),
        ([100, 0, 0, 100], {"lead_time": 1, "lag_time": 1.25}, [("lagTime + leadTime", 3)]),
        ([100, 0, 100, 0, 100], {"min_on_time": 2}, [("minOnTime", 1), ("minOnTime", 3)]),
        ([100, 100], {"start_up_allowed": False}, [("startUpAllowed", 0)]),
        ([0, 100, 0], {"shut_down_allowed": False}, [("shutDownAllowed", 2)]),
    ],
)
def test_a_violation_names_its_key_and_its_time(powers, given, expected):
    assert broken(powers, **given) == expected


def test_the_schedule_alone_can_break_them():
    assert broken([None, None], [100, 300], upward_power_gradient=50)
    assert not broken([250, None], [100, 300], upward_power_gradient=50)


def keeps_by_steps(powers, first, step, given):
    """The same constraints in whole steps, as OpenRAO's MILP has them, and from the first time on."""
    on = [power > 0.499 for power in powers]
    up, down = given.get("upward_power_gradient", 1e9), given.get("downward_power_gradient", -1e9)
    lead, lag, least_off, least_on = (
        given.get(key, 0) for key in ("lead_time", "lag_time", "min_off_time", "min_on_time")
    )
    holds = [power == 0 or 100 <= power <= 500 for power in powers]
    holds += [given["start_up_allowed"] or first or not on[0]]
    holds += [given["shut_down_allowed"] or not first or on[0]]
    if on[0] and not first:
        holds += on[: math.ceil(least_on / step)]
    elif first and not on[0]:
        holds += [not any(on[: math.ceil((lag + lead + least_off) / step)])]
    for t in range(1, len(powers)):
        if on[t - 1] and on[t]:
            holds += [down * step <= powers[t] - powers[t - 1] <= up * step]
        elif on[t]:
            holds += [given["start_up_allowed"], powers[t] <= 100 + up * step]
            holds += [not any(on[max(0, t - math.ceil(lead / step)) : t])]
            holds += on[t : t + math.ceil(least_on / step)]
        elif on[t - 1]:
            holds += [given["shut_down_allowed"], powers[t - 1] <= 100 - down * step]
            holds += [not any(on[t : t + math.ceil((lag + lead + least_off) / step)])]
    return all(holds)


def test_drawn_plans_are_judged_as_in_whole_steps():
    chance, verdicts, keys = random.Random(0), [], set()
    for _ in range(1500):
        hours = ("lead_time", "lag_time", "min_off_time", "min_on_time")
        given = {key: chance.choice([0.25, 1, 1.25, 2]) for key in hours}
        given |= {"upward_power_gradient": 100, "downward_power_gradient": -200}
        given = {key: value for key, value in given.items() if chance.random() < 0.3}
        given |= {key: chance.random() < 0.8 for key in ("start_up_allowed", "shut_down_allowed")}
        powers = chance.choices([0, 50, 100, 150, 200, 300, 600], [30, 1, 15, 8, 4, 4, 1], k=5)
        first, step = chance.choice([0, 200]), chance.choice([0.5, 1, 2])
        found = broken(powers, [first] * 5, step, chance.choice([1, -0.5]), **given)
        assert (not found) == keeps_by_steps(powers, first, step, given), (powers, step, given)
        verdicts.append(not found)
        keys.update(key for rule, _ in found for key in rule.split(" + "))
    assert 0.2 < sum(verdicts) / len(verdicts) < 0.8 and len(keys) == 10


def pst_day(schedule, step=1.0):
    psts = [Action("p", "pst", taps=TAPS, initial_tap=tap or 0) for tap in schedule]
    cases = [Case([] if tap is None else [p]) for tap, p in zip(schedule, psts, strict=True)]
    return Day(zip(times(len(cases), step), cases, strict=True))


def test_a_tap_gradient_goes_by_the_hour_and_a_step_range_by_the_time():
    day = pst_day([0, 0, 0, 0], step=0.5)
    facts = [TimeFacts({"p": (-1, 5)}, {}, {})] * 4
    couplings = couplings_of(day, TimeConstraints(psts=(PstConstraint("p", 4, -6),)), facts)
    plans = (Plan([Move("p", PREVENTIVE, tap=tap)]) for tap in (6, 9, 7, 7))
    found = broken_couplings(couplings, day, DayPlan(zip(day, plans, strict=True)))
    assert list(map(str, found)) == [
        "pstConstraints is broken for p at 2026-01-14 00:30, in taps: 3 where it must be at most 2 (p)",
        "relativeToPreviousTimeStep is broken for p at 2026-01-14 01:00, in taps: -2 where it must be at least -1 (p)",
    ]
    assert found[0].as_json()["time"] == "2026-01-14T00:30:00" and len(couplings) == 2


def test_what_is_not_held_is_named():
    day = pst_day([0, None, 5, 9])
    psts = (PstConstraint("p", 1), PstConstraint("q", 1))
    couplings = couplings_of(day, TimeConstraints(psts=psts), [TimeFacts({}, {}, {})] * 4)
    assert [each.time for each in broken_couplings(couplings, day, DayPlan())] == [day.times[3]]
    gap, unknown = (each.message for each in couplings.warnings)
    assert "from 2026-01-14 00:00 to 2026-01-14 01:00" in gap and "`q`" in unknown

    day, facts = unit_day([0, 0], more=[Action("trip", "topo", effects={"g": "open"})])
    given = TimeConstraints((GeneratorConstraint("g"),))
    assert "`trip`" in couplings_of(day, given, facts).warnings[0].message
    partly = couplings_of(day, given, [facts[0], TimeFacts({}, {}, {})])
    assert not partly and "`g` at 2026-01-14 01:00" in partly.warnings[0].message


@pytest.mark.grid
@pytest.mark.parametrize("name", ["4.1.1", "4.1.5", "4.2.9", "4.3.4"])
def test_marmots_plans_keep_them_and_no_longer_with_one_time_moved(name, cases):
    folder = cases / "days/marmot"
    setpoints = json.loads((folder / "index.json").read_text())[name]["set_points"]
    day, _, _, facts, _ = open_day(folder / name)
    couplings = couplings_of(day, read_time_constraints(folder / name / "constraints.json"), facts)

    def violations(setpoints):
        plans = {
            time + "+01:00": Plan([Move(id, PREVENTIVE, value) for id, value in moves.items()])
            for time, moves in setpoints.items()
        }
        return broken_couplings(couplings, day, DayPlan(plans))

    assert couplings.units and not couplings.warnings and not violations(setpoints)
    second = list(setpoints)[1]
    assert violations(setpoints | {second: dict.fromkeys(setpoints[second], 0)})
