"""One plain MILP in HiGHS for each hour of a small day, as a modeller would write it by hand.

    python tests/benchmarks/day_peer.py DAY [MOST_CURATIVE_ACTIONS]

It minimises cost, with bus angles in each state and a big M for each line that may be opened. It
takes only what such a day has: DC, evenly spaced taps, lines to open, and preventive redispatch.
"""

import json
import sys
from pathlib import Path

import highspy
import numpy as np
import pypowsybl

PENALTY = 1000.0
BIG_M = 6000.0


def best_cost(folder, most_curative):
    crac = json.loads((folder / "crac.json").read_text())
    network = pypowsybl.network.load(next(folder.glob("network.*")))
    model = highspy.Highs()
    model.silent()
    model.setOptionValue("threads", 1)
    costs = [PENALTY * (overload := model.addVariable())]

    def moved(action, start, low, high, integer=False):
        """Return an action's new position, and the binary of its use."""
        add = model.addIntegral if integer else model.addVariable
        up, down, used = add(0, high - low), add(0, high - low), model.addBinary()
        model.addConstr(up + down <= (high - low) * used)
        model.addConstr(low <= start + up - down <= high)
        rates = action.get("variationCosts", {})
        costs.append(rates.get("up", 0) * up + rates.get("down", 0) * down)
        costs.append(action.get("activationCost", 0) * used)
        return start + up - down, used

    generators, loads = network.get_generators(), network.get_loads()
    powers, surplus = dict(generators.target_p), 0
    for action in crac["injectionRangeActions"]:
        (unit,), (span,) = action["networkElementIdsAndKeys"], action["ranges"]
        powers[unit], _ = moved(action, generators.target_p[unit], span["min"], span["max"])
        surplus += powers[unit] - generators.target_p[unit]
    model.addConstr(surplus == 0)

    def act(taps, opened):
        """Return the taps and the open lines after one state's actions, and the actions' uses."""
        taps, opened, uses = dict(taps), dict(opened), []
        for action in crac["pstRangeActions"]:
            pst, (span,) = action["networkElementId"], action["ranges"]
            taps[pst], used = moved(action, taps[pst], span["min"], span["max"], integer=True)
            uses.append(used)
        for action in crac["networkActions"]:
            line = action["terminalsConnectionActions"][0]["networkElementId"]
            uses.append(used := model.addBinary())
            opened[line] = opened.get(line, 0) + used
            model.addConstr(opened[line] <= 1)
            costs.append(action["activationCost"] * used)
        return (taps, opened), uses

    branches = [network.get_lines(), network.get_2_windings_transformers()]
    steps = network.get_phase_tap_changer_steps().alpha
    volts = network.get_voltage_levels().nominal_v.max()

    def add_state(instant, contingency, taps, opened):
        angles = {
            bus: model.addVariable(-2, 2) for bus in sorted({*generators.bus_id, *loads.bus_id})
        }
        model.addConstr(angles[min(angles)] == 0)
        balance, flows = dict.fromkeys(angles, 0), {}
        for id, branch in (each for table in branches for each in table.iterrows()):
            if id in contingency.get("networkElementsIds", ()):
                continue
            shift = np.radians(steps[id, 1]) * taps[id] if id in taps else 0
            drawn = volts**2 / branch.x * (angles[branch.bus1_id] - angles[branch.bus2_id] + shift)
            flows[id] = flow = model.addVariable(-BIG_M, BIG_M)
            is_open = opened.get(id, 0)
            for sign in (1, -1):
                model.addConstr(sign * (flow - drawn) <= BIG_M * is_open)
                if id in opened:
                    model.addConstr(sign * flow <= BIG_M * (1 - is_open))
            balance[branch.bus1_id] -= flow
            balance[branch.bus2_id] += flow
        for unit, bus in generators.bus_id.items():
            balance[bus] += powers[unit]
        for bus, terms in balance.items():
            model.addConstr(terms == loads.p0[loads.bus_id == bus].sum())
        for cnec in crac["flowCnecs"]:
            is_here = (cnec["instant"], cnec.get("contingencyId")) == (
                instant,
                contingency.get("id"),
            )
            if is_here and (flow := flows.get(cnec["networkElementId"])) is not None:
                model.addConstr(flow - overload <= cnec["thresholds"][0]["max"])
                model.addConstr(flow + overload >= cnec["thresholds"][0]["min"])

    preventive, _ = act(network.get_phase_tap_changers().tap, {})
    add_state("preventive", {}, *preventive)
    for contingency in crac["contingencies"]:
        add_state("outage", contingency, *preventive)
        curative, uses = act(*preventive)
        model.addConstr(sum(uses) <= most_curative)
        add_state("curative", contingency, *curative)
    model.minimize(sum(costs))
    assert model.getModelStatus() == highspy.HighsModelStatus.kOptimal
    return model.getObjectiveValue()


def main(day, most_curative=2):
    hours = sorted(file.parent for file in Path(day).glob("*/crac.json"))
    cost = sum(best_cost(hour, int(most_curative)) for hour in hours)
    print(json.dumps({"objective_value": cost, "objective_bound": cost, "status": "optimal"}))


if __name__ == "__main__":
    main(*sys.argv[1:])
