"""Seeded switching problems on the IEEE 30, 57 and 118 bus grids, which pypowsybl ships.

Only the grids' branches and reactances are kept. Powers, busbar splits, spare lines, PSTs,
limits, actions and rules are drawn. A `Drawn` case is plain data, from which `write` makes
OpenRAO's files and `every_plan` the right answer.
"""

import random
from dataclasses import dataclass, field
from functools import cache

import numpy as np
import pandas

from ralim.optimiser.grid.powsybl import library
from support.drawn_rules import draw_rules
from support.every_plan import SWITCH, Action, Branch, Cnec, flows, worst_margins
from support.grids import make_parameters, write_case

TSOS = ("BE", "FR", "NL")
COSTS = (0, 10, 50, 200, 5000)
#: What each kind of case has: network actions, the most in a state, and its range actions.
KINDS = {
    "preventive": ((15, 40), (2, 4), 0),
    "only together": ((15, 40), (2, 3), 0),
    "with PSTs": ((15, 40), (2, 3), 2),
    "with redispatch": ((15, 25), (2, 2), 0),
    "curative": ((15, 30), (1, 2), 0),
    "curative with PSTs": ((15, 20), (1, 2), 1),
}


@dataclass
class Drawn:
    kind: str
    objective: str
    #: The substation of each bus, and the MW that the bus produces.
    stations: list
    powers: list
    branches: list
    actions: list = field(default_factory=list)
    contingencies: list = field(default_factory=list)
    cnecs: list = field(default_factory=list)
    rules: list = field(default_factory=list)

    @property
    def text(self):
        return "\n".join(rule.text for rule in self.rules)


def draw(seed):
    chance = random.Random(seed)
    kind = list(KINDS)[seed % len(KINDS)]
    sizes, limits, most_psts = KINDS[kind]
    case = _draw_grid(chance, kind, chance.randint(min(1, most_psts), most_psts))
    count, most = chance.randint(*sizes), chance.randint(*limits)
    ranges = _range_actions(chance, case)
    groups = _network_actions(chance, case)
    _draw_cnecs(chance, case)
    if kind == "only together":
        at_first, *alone = worst_margins(case, [[], *([a] for group in groups for a in group)])
        helps = dict(
            zip((a.id for g in groups for a in g), np.array(alone) > at_first + 0.01, strict=True)
        )
        groups = [[action for action in group if not helps[action.id]] for group in groups]
    case.actions = [action for group in groups for action in group][:count] + ranges
    for action in case.actions:
        action.tso, action.cost = chance.choice(TSOS), chance.choice(COSTS)
        if kind.startswith("curative"):
            action.preventive, action.curative = chance.choice([(1, 0), (0, 1), (1, 1)])
            if action.curative and chance.random() < 0.15:
                action.trigger = chance.choice([c for c in case.cnecs if c.instant == "curative"])
    case.rules = draw_rules(chance, case.actions, most, kind.startswith("curative"))
    return case


@cache
def _ieee(size):
    network = getattr(library().network, f"create_ieee{size}")()
    buses = {id: number for number, id in enumerate(network.get_buses().index)}
    voltages = network.get_voltage_levels()["nominal_v"]
    table = pandas.concat([network.get_lines(), network.get_2_windings_transformers()])
    ohms = table["x"] * (400 / voltages[table["voltage_level2_id"]].to_numpy()) ** 2
    ends = (table[f"bus{side}_id"].map(buses) for side in "12")
    return list(zip(*ends, ohms.abs().clip(5, 500).round(2), strict=True))


def _draw_grid(chance, kind, psts):
    size = chance.choice((30, 57, 118))
    branches = [Branch(f"L{n}", *line) for n, line in enumerate(_ieee(size))]
    powers = [-round(chance.uniform(5, 60), 1) for _ in range(size)]
    for bus in chance.sample(range(size), size // 5):
        powers[bus] = round(chance.uniform(60, 220), 1)
    objective = chance.choice(("margin", "margin", "cost", "actions"))
    case = Drawn(kind, objective, list(range(size)), powers, branches)
    for branch in chance.sample(_meshed(case), psts):
        reach = chance.choice((3, 6, 16) if psts == 1 else (3, 5))
        branch.angles = {tap: round(tap * 12 / reach, 4) for tap in range(-reach, reach + 1)}
    return case


def _meshed(case):
    """The closed lines whose loss cuts nothing off."""
    lines = [b for b in case.branches if b.is_closed and b.reactance != SWITCH and not b.angles]
    _, is_whole = flows(case, [{branch.id: False} for branch in lines])
    return [branch for branch, kept in zip(lines, is_whole, strict=True) if kept]


def _network_actions(chance, case):
    """Return groups of actions, in a drawn order. Those of a busbar split are one group."""
    groups, buses = [], len(case.powers)
    feeders = {bus: [b for b in case.branches if bus in (b.start, b.end)] for bus in range(buses)}
    touched = {branch.id for branch in case.branches if branch.angles}
    for bus in chance.sample(range(buses), buses):
        own = [branch for branch in feeders[bus] if branch.id not in touched]
        if len(own) >= 3 and len(case.powers) < buses + 4:
            groups.append(_split(case, bus, chance.sample(own, 3)))
            touched |= {branch.id for branch in own}
    lines = [branch for branch in _meshed(case) if branch.id not in touched]
    for line in chance.sample(lines, len(lines)):
        group = [Action(f"open_{line.id}", {line.id: False})]
        if chance.random() < 0.1:  # it changes no flow, unless it undoes the opening
            group.append(Action(f"close_{line.id}", {line.id: True}))
        groups.append(group)
    for number in range(8):
        first, second = chance.sample(range(buses), 2)
        case.branches.append(Branch(f"S{number}", first, second, chance.uniform(80, 400), False))
        groups.append([Action(f"close_S{number}", {f"S{number}": True})])
    splits, others = groups[:3], groups[3:]
    return splits + chance.sample(others, len(others))


def _split(case, bus, lines):
    """Give a bus a second bar with some of its power, and let lines be moved over to it."""
    bar = len(case.powers)
    case.stations.append(bus)
    case.powers.append(round(case.powers[bus] * 0.4, 1))
    case.powers[bus] -= case.powers[bar]
    case.branches.append(Branch(f"CB{bus}", bus, bar, SWITCH))
    actions = [Action(f"split_B{bus}", {f"CB{bus}": False})]
    for line in lines:
        far = line.end if line.start == bus else line.start
        case.branches.append(Branch(f"{line.id}b", bar, far, line.reactance, False))
        actions.append(Action(f"move_{line.id}", {line.id: False, f"{line.id}b": True}))
    return actions


def _range_actions(chance, case):
    rate = chance.choice((0, 5))
    actions = [
        Action(f"pst_{branch.id}", pst=branch.id, positions=list(branch.angles), rate=rate)
        for branch in case.branches
        if branch.angles
    ]
    if case.kind == "with redispatch":
        buses = chance.sample([bus for bus, power in enumerate(case.powers) if power > 0], 2)
        actions.append(Action("redispatch", buses=buses, positions=range(-40, 41), rate=rate))
    return actions


def _draw_cnecs(chance, case):
    """Give the busiest lines limits around their flows, so that a few are overloaded."""
    case.contingencies = [line.id for line in chance.sample(_meshed(case), chance.randint(2, 3))]
    states, _ = flows(case, [{}, *({id: False} for id in case.contingencies)])
    highest = abs(states).max(axis=0)
    lines = [n for n in np.argsort(-highest)[:40] if case.branches[n].reactance != SWITCH]
    later = ["outage", "curative"] if case.kind.startswith("curative") else ["outage"]
    has_mnecs = chance.random() < 0.15
    for place, number in enumerate(chance.sample(lines, chance.randint(12, 25))):
        share = chance.uniform(0.7, 0.95) if place < 2 else chance.uniform(1.05, 1.6)
        limit, id = round(highest[number] * share + 5), case.branches[number].id
        is_mnec = has_mnecs and place % 3 == 2
        case.cnecs.append(Cnec(id, "preventive", None, limit, is_mnec))
        for instant in later:
            slack = 1.3 if instant != later[-1] else 1.0
            case.cnecs += [Cnec(id, instant, c, limit * slack, is_mnec) for c in case.contingencies]


def write(case, folder):
    crac = {
        "type": "CRAC",
        "version": "2.10",
        "id": "drawn",
        "name": "drawn",
        "instants": [{"id": id, "kind": id.upper()} for id in ("preventive", "outage", "curative")],
        "contingencies": [{"id": id, "networkElementsIds": [id]} for id in case.contingencies],
        "flowCnecs": [_cnec_entry(cnec) for cnec in case.cnecs],
        "pstRangeActions": [],
        "injectionRangeActions": [],
        "networkActions": [],
    }
    for action in case.actions:
        for key, entry in _action_entries(case, action):
            crac[key].append(_usage(action) | entry)
    (folder / "case.rules").write_text(case.text + "\n", encoding="utf-8")
    return write_case(folder, crac, _network(case), make_parameters())


def _cnec_entry(cnec):
    return {
        "id": cnec.id,
        "networkElementId": cnec.branch,
        "instant": cnec.instant,
        **({"contingencyId": cnec.contingency} if cnec.contingency else {}),
        "optimized": not cnec.is_mnec,
        "monitored": cnec.is_mnec,
        "thresholds": [{"unit": "megawatt", "min": -cnec.limit, "max": cnec.limit, "side": 1}],
    }


def _usage(action):
    instants = ["preventive"] * action.preventive
    entry = {"id": action.id, "operator": action.tso, "activationCost": float(action.cost)}
    if action.trigger:
        entry["onConstraintUsageRules"] = [{"instant": "curative", "cnecId": action.trigger.id}]
    else:
        instants += ["curative"] * action.curative
    return entry | {"onInstantUsageRules": [{"instant": instant} for instant in instants]}


def _action_entries(case, action):
    def ranged(start, **more):
        low, high = start + action.positions[0], start + action.positions[-1]
        ranges = [{"min": low, "max": high, "rangeType": "absolute"}]
        return more | {
            "ranges": ranges,
            "variationCosts": dict.fromkeys(("up", "down"), action.rate),
        }

    if action.pst:
        yield "pstRangeActions", ranged(0, networkElementId=action.pst)
    for bus in action.buses:
        keys = {f"R{bus}": 1.0}
        yield "injectionRangeActions", ranged(50, id=f"R{bus}", networkElementIdsAndKeys=keys)
    if action.closes:
        changes = [
            {"networkElementId": id, "actionType": "close" if closes else "open"}
            for id, closes in action.closes.items()
        ]
        is_switch = action.id.startswith("split")
        yield (
            "networkActions",
            {"switchActions" if is_switch else "terminalsConnectionActions": changes},
        )


def _network(case):
    network = library().network.create_empty("drawn")
    levels = [f"V{station}" for station in case.stations]
    names = list(dict.fromkeys(levels))
    network.create_substations(id="S", country="FR")
    network.create_voltage_levels(
        _table(id=names, substation_id="S", nominal_v=400.0, topology_kind="BUS_BREAKER")
    )
    network.create_buses(id=[f"B{bus}" for bus in range(len(levels))], voltage_level_id=levels)

    def at(buses, side=""):
        return {
            f"voltage_level{side}_id": [levels[bus] for bus in buses],
            f"bus{side}_id": [f"B{bus}" for bus in buses],
        }

    def between(branches):
        ends = at([b.start for b in branches], 1) | at([b.end for b in branches], 2)
        return ends | {
            "id": [b.id for b in branches],
            "r": 0.0,
            "x": [b.reactance for b in branches],
        }

    lines = [b for b in case.branches if b.reactance != SWITCH and not b.angles]
    network.create_lines(_table(**between(lines), g1=0.0, b1=0.0, g2=0.0, b2=0.0))
    spare = [line.id for line in lines if not line.is_closed]
    network.update_lines(_table(id=spare, connected1=False, connected2=False))
    for branch in case.branches:
        if branch.reactance == SWITCH:
            ends = {"bus1_id": f"B{branch.start}", "bus2_id": f"B{branch.end}"}
            level = levels[branch.start]
            network.create_switches(id=branch.id, voltage_level_id=level, kind="BREAKER", **ends)
        elif branch.angles:
            ratings = {"rated_u1": 400.0, "rated_u2": 400.0, "g": 0.0, "b": 0.0}
            network.create_2_windings_transformers(_table(**between([branch]), **ratings))
            changer = {"regulation_mode": "CURRENT_LIMITER", "target_deadband": 0.0, "tap": 0}
            steps = dict.fromkeys("rxgb", 0.0) | {"rho": 1.0, "alpha": list(branch.angles.values())}
            network.create_phase_tap_changers(
                _table(id=[branch.id], low_tap=min(branch.angles), **changer),
                _table(id=branch.id, **steps),
            )

    # Each unit that is redispatched starts at 50 MW. Bus 0 makes up the balance.
    units = [bus for action in case.actions for bus in action.buses]
    powers = np.array(case.powers) - 50 * np.isin(np.arange(len(levels)), units)
    powers[0] -= sum(case.powers) + 5000
    buses = range(len(levels))
    network.create_loads(_table(id=[f"D{bus}" for bus in buses], **at(buses), p0=-powers, q0=0.0))
    limits = {"min_p": 0.0, "max_p": 9000.0, "target_v": 400.0, "voltage_regulator_on": True}
    network.create_generators(
        _table(
            id=["G", *(f"R{bus}" for bus in units)],
            **at([0, *units]),
            target_p=[5000.0, *(50.0 for _ in units)],
            **limits,
        )
    )
    return network


def _table(**columns):
    return pandas.DataFrame(columns).set_index("id")
