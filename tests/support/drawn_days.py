"""Seeded days of a few times on six buses, small enough for `every_day` to try every plan."""

import json
import math
import random
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta
from itertools import accumulate, pairwise

import numpy as np

from support import drawn_calendar_rules, ieee_cases
from support.drawn_day_rules import KINDS, Rule, draw_curative_rule, draw_rule
from support.every_plan import Action, Branch, Cnec, flows
from support.grids import write_json

_BUSES, _MOST_PLANS = 6, 70_000
_STEPS = {"hours": [60], "quarter hours": [15], "uneven times": [15, 60, 120]}


@dataclass
class DrawnDay:
    objective: str
    times: list
    actions: list
    #: For each time an `ieee_cases.Drawn`, with the actions that its CRAC has.
    cases: list
    #: By time and action, where the network has it. That is 0 but for a PST.
    own_positions: np.ndarray
    #: What was drawn, so that a run can tell what it has covered.
    features: set
    rules: list = field(default_factory=list)
    curative_rules: list = field(default_factory=list)
    #: OpenRAO's, on the PST. The text of each is its part of a file.
    constraints: list = field(default_factory=list)
    #: The columns of a table by the hour, each by time and action.
    table: dict = field(default_factory=dict)
    #: How many of the times are past.
    elapsed: int = 0

    @property
    def is_ahead(self):
        return np.arange(len(self.times)) >= self.elapsed

    @property
    def kinds(self):
        return ["topo" if a.closes else "pst" if a.pst else "injection" for a in self.actions]

    @property
    def sizes(self):
        """A redispatch is two of a CRAC's actions, one up and one down."""
        return np.array([len(action.buses) or 1 for action in self.actions])

    @property
    def is_there(self):
        ids = [{action.id for action in case.actions} for case in self.cases]
        return np.array([[action.id in its for action in self.actions] for its in ids])

    @property
    def text(self):
        rules = "".join(f"{rule.text}\n" for rule in (*self.rules, *self.curative_rules))
        return 'data "day.csv"\n' * bool(self.table) + rules


def draw(seed):
    chance, objective = random.Random(seed), ("margin", "cost", "actions")[seed % 3]
    features = {objective, clock := chance.choice(list(_STEPS))}
    shares = {"curative": 0.6, "PST": 0.7, "redispatch": 0.2, "come and go": 0.4, "MNECs": 0.15}
    features |= {name for name, share in shares.items() if chance.random() < share}
    grid = _draw_grid(chance, objective, features)
    count, choices = chance.randint(3, 6), math.prod(len(a.positions) or 2 for a in grid.actions)
    while choices**count > _MOST_PLANS:
        count -= 1
    steps = (timedelta(minutes=chance.choice(_STEPS[clock])) for _ in range(count - 1))
    times = list(accumulate(steps, initial=datetime(2026, 1, 14, *chance.choice([(8,), (23, 30)]))))
    own = np.zeros((count, len(grid.actions)), dtype=int)
    if "PST" in features and chance.random() < 0.5:
        features.add("own taps change")
        own[:, 0] = chance.choices((-1, 0, 1), k=count)
    cases = [_at_one_time(chance, grid, features) for _ in times]
    day = DrawnDay(objective, times, grid.actions, cases, own, features)
    kinds = [kind for kind in KINDS if kind != "steps" or "PST" in features]
    day.rules = [
        draw_rule(chance, day, k) for k in chance.sample(kinds, chance.choice((1, 2, 2, 3)))
    ]
    if "curative" in features and chance.random() < 0.5:
        day.curative_rules.append(draw_curative_rule(chance, times))
    if "PST" in features and chance.random() < 0.35:
        day.constraints.append(_draw_ramp(chance, day))
    features |= {rule.kind for rule in (*day.rules, *day.curative_rules, *day.constraints)}
    features |= {"during"} if "during" in day.text else set()
    return day


def draw_with_calendar(seed):
    """The same day from a Sunday night on, under rules on the calendar and a table by the hour."""
    day, chance = draw(seed), random.Random(seed)
    day.times = [datetime(2026, 1, 18, 23, 30) + (time - day.times[0]) for time in day.times]
    day.table, day.curative_rules = drawn_calendar_rules.draw_table(chance, day), []
    kinds = [kind for kind in drawn_calendar_rules.KINDS if kind != "rate" or "PST" in day.features]
    kinds = dict.fromkeys([kinds[seed % len(kinds)], chance.choice(kinds)])
    day.rules = [drawn_calendar_rules.draw_rule(chance, day, kind) for kind in kinds]
    day.features = (day.features - {*KINDS, "during", "curative limit"}) | set(kinds)
    return day


def _draw_grid(chance, objective, features):
    ends = [(bus, (bus + 1) % _BUSES) for bus in range(_BUSES)] + [(0, 3), (1, 4), (2, 5), (0, 2)]
    lines = [Branch(f"L{n}", *its, chance.randrange(20, 90)) for n, its in enumerate(ends)]
    spare = [Branch(f"S{n}", *chance.sample(range(_BUSES), 2), 50, False) for n in range(2)]
    powers = [chance.choice((-1, 1)) * chance.randrange(80, 400) for _ in range(_BUSES)]
    grid = ieee_cases.Drawn("day", objective, list(range(_BUSES)), powers, lines + spare)
    shifter, *others = chance.sample(lines, 6)
    grid.contingencies = [line.id for line in others[: chance.randint(1, 2)]]
    if "PST" in features:
        reach = 1 if "redispatch" in features else chance.choice((1, 1, 2))
        shifter.angles = {tap: 1.5 * tap for tap in range(-reach, reach + 1)}
        grid.actions.append(Action("pst", pst=shifter.id, positions=list(shifter.angles)))
    if "redispatch" in features:
        buses = chance.sample(range(_BUSES), 2)
        grid.actions.append(Action("redispatch", buses=buses, positions=(-40, 0, 40)))
    switchings = [Action(f"open_{line.id}", {line.id: False}) for line in others[2:]]
    switchings += [Action(f"close_{line.id}", {line.id: True}) for line in spare]
    grid.actions += chance.sample(
        switchings, max(1, chance.randint(3, 4) - 2 * len(grid.actions) + bool(grid.actions))
    )
    for action in grid.actions:
        action.tso, action.cost = chance.choice(("BE", "FR")), chance.choice((0, 10, 50, 200))
        action.rate = chance.choice((0, 5))
        if "curative" in features:
            action.preventive, action.curative = chance.choice([(1, 0), (0, 1), (1, 1), (1, 1)])

    highest = abs(flows(grid, [{}, *({id: False} for id in grid.contingencies)])[0]).max(axis=0)
    for place, number in enumerate(chance.sample(range(len(lines)), 6)):
        share = chance.uniform(0.85, 1.1) if place < 2 else chance.uniform(1.2, 1.8)
        limit, id = round(highest[number] * share) + 20.37, lines[number].id
        is_mnec = "MNECs" in features and place % 3 == 1
        grid.cnecs.append(Cnec(id, "preventive", None, limit, is_mnec))
        later = {"outage": 1.3, "curative": 1.0} if "curative" in features else {"outage": 1.0}
        for instant, slack in later.items():
            grid.cnecs += [Cnec(id, instant, c, limit * slack, is_mnec) for c in grid.contingencies]
    return grid


def _at_one_time(chance, grid, features):
    actions = []
    for action in grid.actions:
        upset = chance.random() if "come and go" in features else 1.0
        if upset > 0.12:
            actions.append(action if upset > 0.24 else replace(action, preventive=0))
    powers = [round(power * chance.uniform(0.7, 1.25), 1) for power in grid.powers]
    return replace(grid, powers=powers, actions=actions)


def _draw_ramp(chance, day):
    fall, rise = -chance.choice((0, 1, 1, 4)), chance.choice((0, 1, 1, 4))
    hours = np.array([(b - a) / timedelta(hours=1) for a, b in pairwise(day.times)])
    kind = chance.choice(("pstConstraints", "relativeToPreviousTimeStep"))
    entry = {"pstId": "pst", "downwardTapGradient": fall, "upwardTapGradient": rise}
    if kind != "pstConstraints":
        entry, hours = {"min": fall, "max": rise, "rangeType": kind}, 1
    psts = [next((a for a in case.actions if a.pst), None) for case in day.cases]
    is_linked = [bool(a and b and (a.preventive or b.preventive)) for a, b in pairwise(psts)]

    def holds(days):
        steps = np.diff(days.positions[:, :, 0])
        is_kept = (steps >= fall * hours) & (steps <= rise * hours)
        return is_kept[:, is_linked & day.is_ahead[1:]].all(axis=1)

    return Rule(kind, entry, holds)


def write(day, folder):
    """Write the day's folder, with its rules in `day.rules`."""
    entries = {rule.kind: rule.text for rule in day.constraints}
    for time, case, own in zip(day.times, day.cases, day.own_positions, strict=True):
        (place := folder / f"{time:%Y%m%dT%H%M}").mkdir(parents=True)
        # The network has all the units, also where its CRAC lacks the redispatch.
        ieee_cases.write(replace(case, actions=day.actions), place)
        network = (place / "network.xiidm").read_text("utf-8")
        network = network.replace(' tapPosition="0"', f' tapPosition="{own[0]}"')
        ieee_cases.write(case, place)
        (place / "network.xiidm").write_text(network, encoding="utf-8")
        (place / "parameters.json").replace(folder / "parameters.json")
        (place / "case.rules").unlink()
        crac = json.loads((place / "crac.json").read_text("utf-8"))
        for pst in crac["pstRangeActions"]:
            pst["ranges"] += filter(None, [entries.get("relativeToPreviousTimeStep")])
        write_json(place / "crac.json", crac)
    if "pstConstraints" in entries:
        head = {"type": "OpenRAO Time-Coupled Constraints", "version": "1.1"}
        write_json(
            folder / "constraints.json", head | {"pstConstraints": [entries["pstConstraints"]]}
        )
    if day.table:
        (folder / "day.csv").write_text(drawn_calendar_rules.table_text(day), encoding="utf-8")
    (folder / "day.rules").write_text(day.text, encoding="utf-8")
