"""Small days, plans and rules across their times, each drawn from a seeded `random.Random`.

A drawn rule's bound lies at or just beside what the plan comes to, so that a miscount shows.
"""

import math
import re
from dataclasses import replace
from datetime import datetime, timedelta
from itertools import accumulate, product

import ralim
from ralim import Action, Case, Plan
from ralim.data.case import varied, with_absent
from ralim.data.day import Day, DayPlan
from ralim.evaluate import readings
from ralim.evaluate.usage import positions_in
from ralim.formulation import symbols as sym
from support.random_rules import (
    MEGAWATTS,
    ONE_INSTANT,
    TAP_TABLES,
    TWO_INSTANTS,
    all_plans,
    choices,
)

#: The nights on which the clocks go forward and back, hour by hour.
SPRING = [f"2026-03-29T0{hour}:00+0{1 + (hour > 1)}:00" for hour in (0, 1, 3, 4, 5, 6, 7)]
AUTUMN = [f"2026-10-25T0{hour}:00+02:00" for hour in (0, 1, 2)]
AUTUMN += [f"2026-10-25T0{hour}:00+01:00" for hour in (2, 3, 4, 5)]
_STEPS = {"hours": [60], "quarters": [15], "uneven": [15, 60, 120], "dates": [720], "weeks": [2880]}
CLOCKS = (*_STEPS, "spring", "autumn")
#: What differs from time to time.
UPSETS = ("absent", "barred", "drift", "tso", "contingency", "setter", "shared", "scheduled")
_CELLS = {
    "minutes": [0, 2, 2.5, 7, -1],
    "bay": ["north", "south", None],
    "rest": [1, 2, 0.5, 3, None],
}


def draw_times(chance, clock, count):
    if clock not in _STEPS:
        return (SPRING if clock == "spring" else AUTUMN)[:count]
    steps = [timedelta(minutes=chance.choice(_STEPS[clock])) for _ in range(count - 1)]
    first = chance.choice(["2026-01-14 00:00", "2026-01-14 22:00", "2026-01-18 23:30"])
    return list(accumulate(steps, initial=datetime.fromisoformat(first)))


def draw_day(chance, clock, upsets=(), times=7, ids="abcd", is_preventive=False):
    instants = chance.choice([ONE_INSTANT, TWO_INSTANTS])
    places = [id for id, _ in instants]
    usual = [
        _action(chance, id, {"preventive"} if is_preventive else _some(chance, places))
        for id in ids
    ]
    if "setter" in upsets and (psts := [action for action in usual if action.taps]):
        sets = {psts[0].id: chance.choice(list(psts[0].taps))}
        usual = [action if action.is_range else replace(action, sets=sets) for action in usual]
    if "shared" in upsets:
        usual[1] = replace(usual[0], id=ids[1], available=usual[1].available, activation_cost=1)
    if {"shared", "scheduled"} & set(upsets):
        usual = [_switching(chance, action) for action in usual]
    cases = {}
    for time in draw_times(chance, clock, times):
        here = _as_the_network_has_them(chance, usual, upsets)
        actions = list(filter(None, (_at_one_time(chance, action, upsets) for action in here)))
        if "absent" in upsets:
            chance.shuffle(actions)
        contingencies = [c for c in ("co1", "co2") if "contingency" not in upsets or _toss(chance)]
        ids_here = {action.id for action in actions}
        placed = [action for action in here if action.id not in ids_here and _toss(chance)]
        cases[time] = with_absent(Case(actions, contingencies, instants), placed)
    return Day(cases)


def _switching(chance, action):
    if action.is_range or action.sets:
        return action
    return replace(action, effects={"line": chance.choice(["close", "close", "open"])})


def _as_the_network_has_them(chance, actions, upsets):
    """Actions on one element start at one position."""
    starts, line = {}, chance.choice(["open", "close"]) if "scheduled" in upsets else None
    for action in actions:
        if action.is_range and "drift" in upsets and chance.random() < 0.4:
            starts[action.element] = {"initial": chance.choice(MEGAWATTS)}
            if action.taps:
                tap = chance.choice(list(action.taps))
                starts[action.element] = {"initial": None, "initial_tap": tap}
    return [
        varied(each, **starts.get(each.element, {}), _is_in_place=each.effects == {"line": line})
        for each in actions
    ]


def _toss(chance):
    return chance.random() < 0.5


def _some(chance, places):
    return {id for id in places if chance.random() < (0.85 if id == "preventive" else 0.3)}


def _action(chance, id, available):
    pick = chance.choice
    kind = pick(["pst", "pst", "injection", "hvdc", "topo", "topo"])
    details = {"minimum": MEGAWATTS[0], "maximum": MEGAWATTS[-1], "initial": pick(MEGAWATTS)}
    if kind == "pst":
        details = {"taps": (taps := pick(TAP_TABLES)), "initial_tap": pick(list(taps))}
    elif kind == "topo":
        details = {"elementary_actions": pick([1, 2])}
    details["attributes"] = {name: pick(cells) for name, cells in _CELLS.items()}
    details |= {name: pick([None, 0.5, 2, -1]) for name in ("up_cost", "down_cost")}
    tso, cost = pick(["BE", "FR", None]), pick([0, 3, 10])
    return Action(id, kind, tso, available=available, activation_cost=cost, **details)


def _at_one_time(chance, action, upsets):
    if "cells" in upsets and _toss(chance):
        action = varied(action, attributes={n: chance.choice(each) for n, each in _CELLS.items()})
    match chance.choice([None, None, *upsets]):
        case "absent":
            return None
        case "barred":
            return varied(action, available={"curative1"})
        case "tso":
            return varied(action, tso=chance.choice(["FR", "BE", None]))
    return action


def as_table(day):
    """The day's attributes as a table by the hour. Its first rows have an empty time."""
    lines = [f"id,time,{','.join(_CELLS)}"]
    for number, (time, actions) in enumerate(zip(day.times, day.actions, strict=True)):
        for action in actions:
            cells = ("" if cell is None else str(cell) for cell in action.attributes.values())
            lines.append(",".join([action.id, str(time) * bool(number), *cells]))
    return "\n".join(lines)


def draw_plan(chance, day):
    """Most moves are held for a while: a plan that changes all the time breaks every duration."""
    plans, held, restlessness = {}, {}, chance.choice([0.3, 0.7])
    for time, case in day.items():
        moves = []
        for options in choices(case):
            pair = options[0].action, options[0].state
            if pair not in held or chance.random() < restlessness:
                held[pair] = chance.choice([None, None, *filter(None, options)])
            moves.append(held[pair])
        by_element = {(case.actions_by_id[m.action].element, m.state): m for m in moves if m}
        plans[time] = Plan(list(by_element.values()))
    return DayPlan(plans)


def hosted_values(lowered, day, plan):
    """The values that a host's own columns have on a plan."""
    layout = lowered.layout
    values = []
    for variable, pairs in lowered.hosted.items():
        for time, id, state in layout.timed_pairs(pairs):
            action, slots = day[time].actions_by_id[id], layout.table.number
            if variable is sym.applied:
                is_no_use = action._is_in_place and state == day.preventive
                values.append(ralim.Move(id, state) in plan.at(time).moves and not is_no_use)
            else:  # the actions on one element take their turns in the order of the slots
                so_far = [
                    m
                    for m in plan.at(time)
                    if not (
                        m.state == state
                        and slots[m.action] > slots[id]
                        and day[time].actions_by_id[m.action].is_range
                    )
                ]
                values.append(positions_in(day[time], ralim.Plan(so_far), state)(action).setpoint)
    return values


def all_day_plans(day):
    each = (list(all_plans(case)) for case in day.cases)
    return (DayPlan(zip(day.times, plans, strict=True)) for plans in product(*each))


def count_plans(day):
    return math.prod(len(options) for case in day.cases for options in choices(case))


_CONDITIONS = ("kind is pst", "kind is topo", "tso is FR", "id in {a, b}", "minutes > 2")
_COUNTS = ("count(", "count(tsos of ", "count(times of ", "count(distinct bay of ")
_COUNTS += ("count(distinct action of ", "sum(steps of ", "sum(minutes of ", "sum(cost of ")
_DURATIONS = ("2 h", "3 h", "30 min", "45 min", "1 h", "90 min", "24 h")
_DURING = ("23:00-02:00", "00:00-01:00, 02:00-03:30", "2026-01-15 00:00 to 2026-01-15 13:00")
_DURING += ("sun, thu", "wed 23:00-01:00, fri-sun 01:00-03:00")
_OF_ONE_TIME = (
    "max_ra on curative cumulative from preventive",
    "max_ra per tso after co2",
    "sum(cost of actions) per bay on curative cumulative",
    "tap where kind is pst per action",
    "setpoint where kind is not pst on curative",
)
_OTHERS_OF_ONE_TIME = (
    "forbid a on curative",
    "no_reversal for actions where id is a",
    "min_move 20 * rest for actions where kind is not pst",
    "together a, b on preventive",
    "together a, b, c cumulative from preventive",
    "c requires a or b, d",
)
#: A day in which an action's TSO changes is refused under these.
STEADY_FORMS = ("min_on", "min_off", "max_on", "logic")
FORMS = ("each time", "rate", "day", "week", "over", "when", "one time", *STEADY_FORMS)


def draw_rule(chance, form, day, plan):
    pick = chance.choice
    tail = pick(["", "", f" during {pick(_DURING)}"]) + pick(["", "", "", " except BE"])
    if form in ("min_on", "min_off", "max_on"):
        whom = pick(["", "", f" where id is {pick('ab')}", f" where {pick(_CONDITIONS)}"])
        return f"{form} {pick([*_DURATIONS, 'rest'])} for actions{whom}{tail}"
    if form == "logic":
        body = pick(["exclusive a, b", "together a, b", "a requires b or c"])
        return f"{body} over {pick(_DURATIONS)}{tail}"
    if form == "one time":
        if _toss(chance):
            return pick(_OTHERS_OF_ONE_TIME) + tail
        measure, *clauses = re.split(r"(?= on | after )", pick(_OF_ONE_TIME), maxsplit=1)
        return (
            _bounded(chance, measure, "".join(clauses) + tail, day, plan) + "".join(clauses) + tail
        )
    if form == "rate":
        return _rate(chance, tail, day, plan)
    period = pick(["each time", "day", "week", "over"]) if form == "when" else form
    fields = pick([[], [], ["tso"], ["action"], ["action"], ["bay", "kind"]])
    if period == "over":
        tail = f" over {pick([*_DURATIONS, *['rest'] * 3 * (fields == ['action'])])}{tail}"
    limits = []
    for _ in range(1 + (form == "when")):
        per = ", ".join(fields + [period] * (period in ("day", "week")))
        measure = _measure(chance, period != "each time") + f" per {per}" * bool(per)
        if fields in (["action"], ["tso"]) and chance.random() < 0.25:
            bound = "rest" if fields == ["action"] else "{FR: 1, BE: 2}"
            limits.append(f"{measure} {pick(['<=', '<=', '>='])} {bound}")
        else:
            limits.append(_bounded(chance, measure, tail, day, plan))
    return "when " * (form == "when") + " then ".join(limits) + tail


def _rate(chance, tail, day, plan):
    pick = chance.choice
    size = pick(["variation", "increase", "decrease"])
    measure, unit = pick(
        [
            (f"sum({size} of changes where kind is not pst)", "MW/h"),
            (f"sum({size} of changes where kind is pst)", "deg/h"),
            ("sum(steps of changes)", "taps/h"),
        ]
    )
    if chance.random() < 0.3:
        return f"{measure} per action <= {pick([1, 30])} * rest {unit}{tail}"
    measure += pick(["", " per action", " per tso"])
    found = readings(ralim.parse(f"{measure} <= 1 {unit}{tail}").rules, day, plan)
    most = max((each.value / each.bound for each in found), default=0) * pick([1, 0.9])
    limit = f"{measure} {pick(['<=', '<=', '<=', '>='])} {most:.15g} {unit}"
    return pick([limit, limit, f"when max_starts >= 1 then {limit}"]) + tail


def draw_amendment_rule(chance, form, day, plan):
    if form == "notice":
        whom = chance.choice(["", "", " where id is a", f" where {chance.choice(_CONDITIONS)}"])
        tail = chance.choice(["", "", f" during {chance.choice(_DURING)}", " except BE"])
        return f"notice {chance.choice([*_DURATIONS, 'rest'])} for actions{whom}{tail}"
    per = chance.choice(["", "", " per tso", " per day", " per action, day"])
    tail = "" if "day" in per else chance.choice(["", f" over {chance.choice(_DURATIONS)}"])
    measure = re.sub("changes|starts", "amendments", _measure(chance, is_summed=False))
    return _bounded(chance, measure + per, tail, day, plan) + tail


def draw_goal_measure(chance):
    tail = chance.choice(["", "", f" during {chance.choice(_DURING)}", " except BE"])
    return _measure(chance, is_summed=True) + tail


def _measure(chance, is_summed):
    pick = chance.choice
    of = pick(["changes", "changes", "starts", *["actions"] * is_summed])
    size = pick(["variation", "increase", "decrease"])
    counts = [
        f"{pick(_COUNTS)}{of}{pick(['', '', f' where {pick(_CONDITIONS)}'])})" for _ in range(2)
    ]
    return pick(
        [
            *counts * 2,
            f"{counts[0]} {pick('+-')} {counts[1]}",
            f"sum({size} of {of} where kind is not pst)",
            f"sum({size} of {pick(['changes', 'starts'])} where kind is pst)",
            f"sum(minutes * {pick([size, 'steps'])} of {of})",
        ]
    )


def _bounded(chance, measure, tail, day, plan):
    rules = ralim.parse(f"{measure} <= 0{tail}").rules
    values = [each.value for each in readings(rules, day, plan)] or [0]
    sense = chance.choice(["<=", "<=", ">=", ">=", "="])
    beyond = chance.choice([0, 0.25])
    bound = max(values) - beyond if sense == "<=" else min(values) + beyond
    return f"{measure} {sense} {bound:.8f}"
