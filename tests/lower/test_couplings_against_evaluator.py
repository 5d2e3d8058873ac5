"""The rows of the constraints across times, against the plain loops that `audit` uses."""

from collections import Counter
from datetime import datetime, timedelta
from itertools import accumulate
from random import Random

import numpy as np
import pytest
from scipy.optimize import milp as highs

import ralim
from ralim import Action, Case, Day, DayPlan, Move, Plan, State
from ralim.formulation import symbols as sym
from ralim.formulation.symbols import Host
from ralim.hosts.limits import Limits
from ralim.lower.readback import decided_day
from ralim.openrao.coupling_check import broken_couplings
from ralim.openrao.couplings import Generator, TimeFacts, couplings_of
from ralim.openrao.past_couplings import couplings_from_now
from ralim.openrao.time_constraints import GeneratorConstraint, PstConstraint, TimeConstraints
from ralim.optimiser.master.links import Links
from support.random_pasts import from_now

PREVENTIVE = State("preventive")
NO_RULES = ralim.parse("")
POWERS = (-200, -100, -50, 0, 0, 0, 50, 100, 100, 150, 200, 300)


def draw(chance):
    day, given, facts, key = draw_given(chance)
    return day, couplings_of(day, given, facts), key


def draw_given(chance):
    """A unit, a PST and an HVDC line. Each may have a second action, and one that sets it."""

    def maybe(*values):
        return chance.choice([None, *values])

    steps = [chance.choice([20, 60, 60, 120]) for _ in range(chance.randint(1, 3))]
    times = [datetime(2026, 1, 14) + timedelta(minutes=m) for m in accumulate(steps, initial=0)]
    key, is_pump = chance.choice([1, 2, -1]), chance.random() < 0.4
    taps = {tap: tap + chance.choice([0, 0.05]) * tap * abs(tap) for tap in range(-3, 4)}
    extras = [id for id in ("rd2", "pst2", "trip", "preset", "hold") if chance.random() < 0.35]
    cases, facts = [], []
    for _ in times:
        schedule = chance.choice([0, 0, 0.4, -0.4, 100, 100, 200, 50, *[-100, -200] * is_pump])
        low, high = sorted((-200 / key, 300 / key))
        unit = {"minimum": low, "maximum": high, "initial": schedule / key, "element": "g"}
        pst = {"taps": taps, "initial_tap": chance.choice([0, 0, 1]), "element": "p"}
        actions = [
            Action("rd", "injection", **unit, available=chance.choice([None] * 5 + [["curative"]])),
            Action("rd2", "injection", **unit),
            Action("pst", "pst", **pst, available=chance.choice([None] * 5 + [["curative"]])),
            Action("pst2", "pst", **pst),
            Action("dc", "hvdc", minimum=-100, maximum=100, initial=chance.choice([0, 50])),
            Action("trip", "topo", sets={"g": chance.choice([0, 100]) / key}),
            Action("preset", "topo", sets={"p": 2}),
            Action("hold", "topo", sets={"dc": -50}),
        ]
        actions = [each for each in actions if each.id in ("rd", "pst", "dc", *extras)]
        cases.append(Case(actions, ["c1", "c2"]))
        keys = {each.id: key for each in actions if each.kind == "injection"}
        min_p = -150 if is_pump else chance.choice([0, 100, 100, 100, 50])
        ranges = {"dc": (-50, 100), "pst": (-1, np.inf)}
        ranges = {id: ends for id, ends in ranges.items() if chance.random() < 0.4}
        facts.append(TimeFacts(ranges, {"G": Generator(keys, min_p, 250, schedule)}, {}))
    generator = GeneratorConstraint(
        "G",
        maybe(0, 50, 100),
        maybe(0, -50, -100),
        lead_time=maybe(0.5),
        min_off_time=maybe(1, 2),
        min_on_time=maybe(0.3334, 2, 3),
        shut_down_allowed=chance.random() < 0.85,
        start_up_allowed=chance.random() < 0.85,
    )
    psts = (PstConstraint("pst", maybe(1, 2), maybe(-1, -4)),)
    given = chance.choice([TimeConstraints((generator,))] * 2 + [TimeConstraints(psts=psts)])
    return Day(zip(times, cases, strict=True)), given, facts, key


def draw_plan(chance, day, key):
    """At most one range action on an element, and none back to where the network has it."""
    plans, power = {}, chance.choice(POWERS)
    for time, case in day.items():
        power, moves = chance.choice([power, power, *POWERS[3:], chance.choice(POWERS)]), {}
        for action in case.actions:
            if not case.is_available(action, PREVENTIVE):
                continue
            if not action.is_range and chance.random() < 0.3:
                moves[action.id] = Move(action.id, PREVENTIVE)
            elif action.is_range and chance.random() < (0.8 if action.element == "g" else 0.25):
                tap = chance.randint(-1, 2) if action.taps else None
                target = {"g": power / key, "dc": chance.choice([-50, 100])}.get(action.element)
                target = action.taps[tap] if action.taps else target
                if abs(target - action.initial) > 0.9:
                    moves[action.element] = Move(action.id, PREVENTIVE, target, tap)
        plans[time] = Plan(list(moves.values()))
    return DayPlan(plans)


def fixed_to(plan, lowered, milp, moves_are_added):
    """The columns' bounds, with the preventive moves fixed; None if these are out of bounds."""
    layout, low, high = lowered.layout, milp.lower.copy(), milp.upper.copy()
    columns = np.maximum(lowered.columns(sym.setpoint), lowered.columns(sym.applied))
    taps = lowered.columns(sym.tap)
    pairs = np.flatnonzero(layout.is_open & (layout.state < layout.clock.size))
    standing = {}
    for pair, (time, id, _) in zip(pairs, layout.timed_pairs(pairs), strict=True):
        actions, moves = layout.day[time].actions_by_id, {m.action: m for m in plan.at(time)}
        action, column = actions[id], columns[pair]
        value = float(id in moves)
        if action.is_range:
            start = action.initial_tap if action.taps else action.initial
            if id in moves:
                target = moves[id].tap if action.taps else moves[id].setpoint
                set_to = [actions[each].sets.get(action.element) for each in moves]
                shift = sum(to - start for to in set_to if to is not None) * moves_are_added
                standing[time, action.element] = target - shift
            value = standing.get((time, action.element), start)
            if action.taps and moves_are_added:  # the master problem ties a tap to its angle
                column = taps[pair]
            elif action.taps:
                value = action.taps[value]
        if column >= 0:
            if not low[column] - 1e-9 <= value <= high[column] + 1e-9:
                return None
            low[column] = high[column] = value
    return low, high


def solved(milp, bounds, objective=0.0):
    rows = (milp.matrix, milp.row_lower, milp.row_upper) if milp.shape[0] else None
    costs = np.zeros(milp.shape[1]) + objective
    return highs(costs, integrality=milp.integer, bounds=bounds, constraints=rows).x


def rows_for_a_host(day, couplings, applied=None):
    try:
        host = Host(network_actions=True)
        return Limits(NO_RULES, day, applied or DayPlan(), host, couplings)._lowered
    except ralim.ConflictError:
        return None


@pytest.mark.parametrize("is_master", [False, True])
def test_the_rows_allow_a_plan_exactly_if_the_evaluator_does(is_master, seeds=range(40)):
    seen = Counter()
    for seed in seeds:
        day, couplings, key = draw(chance := Random(seed))
        if is_master:
            links = Links(day, [], couplings, DayPlan(), Host(network_actions=True), [PREVENTIVE])
            lowered, milp = None if links.impossible else links.lowered, links.milp
        else:
            milp = (lowered := rows_for_a_host(day, couplings)) and lowered.milp
        for _ in range(8):
            plan = draw_plan(chance, day, key)
            broken = {each.rule for each in broken_couplings(couplings, day, plan)}
            if lowered is None:
                assert broken, seed
            elif bounds := fixed_to(plan, lowered, milp, is_master):
                assert (solved(milp, bounds) is None) == bool(broken), (seed, plan, broken)
                seen.update(broken or ["legal"])
    assert seen["legal"] > 30
    assert set(seen) >= {
        *("minP", "maxP", "upwardPowerGradient", "downwardPowerGradient", "minOnTime"),
        *("startUpAllowed", "shutDownAllowed", "pstConstraints", "relativeToPreviousTimeStep"),
    }


def test_no_corner_of_a_hosts_rows_breaks_a_constraint(seeds=range(70, 90)):
    corners = 0
    for seed in seeds:
        day, couplings, key = draw(chance := Random(seed))
        drawn = draw_plan(chance, day, key) if seed % 3 == 0 else {}
        applied = DayPlan(
            {t: Plan([m for m in plan if m.setpoint is None]) for t, plan in drawn.items()}
        )
        lowered = rows_for_a_host(day, couplings, applied)
        for _ in range(3 if lowered else 0):
            milp = lowered.milp
            objective = np.array([chance.uniform(-1, 1) for _ in milp.lower])
            if (values := solved(milp, (milp.lower, milp.upper), objective)) is not None:
                plan = applied + decided_day(lowered, values)
                assert not broken_couplings(couplings, day, plan), (seed, plan)
                corners += 1
    assert corners > 30


def test_the_constraints_across_times_start_from_the_past(seeds=range(15)):
    seen = Counter()
    for seed in seeds:
        whole, given, facts, key = draw_given(chance := Random(seed))
        # The past is given the generators of the first time to plan.
        elapsed = chance.randrange(1, len(whole))
        least = facts[elapsed].generators["G"].min_p
        facts = [
            f._replace(generators={"G": f.generators["G"]._replace(min_p=least)}) for f in facts
        ]
        for _ in range(6):
            plan = draw_plan(chance, whole, key)
            day = from_now(whole, plan, elapsed)
            couplings = couplings_from_now(day, given, facts[elapsed:])
            broken = broken_couplings(couplings, day, plan)
            if not any(
                each.code in ("past-breaks-rule", "left-out") for each in couplings.warnings
            ):
                as_a_whole = broken_couplings(couplings_of(whole, given, facts), whole, plan)
                assert broken == [each for each in as_a_whole if each.time in day], seed
                seen["as a whole"] += 1
            if (lowered := rows_for_a_host(day, couplings)) is None:
                assert broken, seed
            elif bounds := fixed_to(plan, lowered, lowered.milp, False):
                assert (solved(lowered.milp, bounds) is None) == bool(broken), (seed, broken)
                seen.update(
                    [each.rule for each in broken if each.time == day.times[0]] or ["legal"]
                )
    assert min(seen["legal"], seen["as a whole"]) > 5
    assert set(seen) >= {"upwardPowerGradient", "downwardPowerGradient", "pstConstraints"}
