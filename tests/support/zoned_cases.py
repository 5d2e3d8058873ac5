"""Drawn cases with bidding zones on the nine-bus grid, and their best plans by brute force.

python -m support.zoned_cases FIRST LAST [days|goals]      in tests/, holds `solve` against it
"""

import math
import random
import sys
import tempfile
from itertools import chain, combinations, product
from pathlib import Path

import ralim
from ralim.optimiser.grid.powsybl import library
from support import grids
from support.core_truth import CODES, CoreTruth, solved

DAY = "2026-01-13T23:00Z/2026-01-14T23:00Z"
TIME = "2026-01-14T10:30:00+01:00"
APPROXIMATIONS = ("FIXED_PTDF", "UPDATE_PTDF_WITH_TOPO", "UPDATE_PTDF_WITH_TOPO_AND_PST")
#: By country, each node's factor among the generators, and among the loads.
KEYS = {
    "NL": ({"N1": 3, "N2": 1}, {}),
    "DE": ({"E2": 1}, {"E3": 1}),
    "FR": ({"S3": 1}, {"S1": 1, "S2": 2}),
}
#: Each PST has this many taps either way.
TAPS = 2


def zoned_network(seed, **more):
    """Its injections are named as a GLSK file needs them."""
    text = grids.make_network(seed, **more).save_to_string()
    for bus in grids.BUSES:
        text = text.replace(f"G {bus}", f"{bus}_generator").replace(f"L {bus}", f"{bus}_load")
    return library().network.load_from_string("network.xiidm", text)


def glsk_text(*periods):
    """Each period is an interval and its keys."""
    series = []
    for interval, keys in periods or [(DAY, KEYS)]:
        for country, (generators, loads) in keys.items():
            shares = (70, 30) if loads else (100, 0)
            for kind, share, factors in zip(
                ("Z02", "Z05"), shares, (generators, loads), strict=True
            ):
                nodes = "".join(
                    f'      <ManualNodes><NodeName v="{node}"/><Factor v="{factor}"/></ManualNodes>\n'
                    for node, factor in factors.items()
                )
                series += [
                    f'  <GSKSeries>\n    <BusinessType v="{kind}" share="{share}"/>\n'
                    f'    <Area v="{CODES.get(country, country)}"/>\n    <ManualGSK_Block>\n'
                    f'      <TimeInterval v="{interval}"/>\n{nodes}    </ManualGSK_Block>\n'
                    "  </GSKSeries>\n"
                ] * bool(factors)
    head = '<?xml version="1.0" encoding="UTF-8"?>\n<GSKDocument>\n'
    return f'{head}  <GSKTimeInterval v="{DAY}"/>\n{"".join(series)}</GSKDocument>\n'


def refprog_text(exchanges):
    """By the two countries, the MW of each position."""
    series = "".join(
        f'  <PublicationTimeSeries>\n    <OutArea v="{CODES.get(out, out)}"/>\n'
        f'    <InArea v="{CODES.get(into, into)}"/>\n    <Period>\n'
        f'      <TimeInterval v="{DAY}"/>\n      <Resolution v="PT60M"/>\n'
        + "".join(
            f'      <Interval><Pos v="{place}"/><Qty v="{power}"/></Interval>\n'
            for place, power in steps.items()
        )
        + "    </Period>\n  </PublicationTimeSeries>\n"
        for (out, into), steps in exchanges.items()
    )
    return f"<PublicationDocument>\n{series}</PublicationDocument>\n"


def zoned_parameters(dc=True, relative=None, loop_flows=None, excuses=False, cost=3.0, **more):
    """`relative` and `loop_flows` are their approximations, or None for no such term."""
    top = grids.make_parameters(dc)
    search = top["extensions"]["open-rao-search-tree-parameters"]
    if relative:
        boundaries = ["{NL}-{DE}", "{DE}-{FR}", "{NL}-{FR}"]
        top["objective-function"] = {"type": "MAX_MIN_RELATIVE_MARGIN"}
        top["relative-margins-parameters"] = {"ptdf-boundaries": boundaries}
        search["relative-margins-parameters"] = {"ptdf-approximation": relative}
    if loop_flows:
        top["loop-flow-parameters"] = {"acceptable-increase": 10.0, **more}
        search["loop-flow-parameters"] = {"ptdf-approximation": loop_flows, "violation-cost": cost}
    top["not-optimized-cnecs"] = {"do-not-optimize-curative-cnecs-for-tsos-without-cras": excuses}
    return top


def zoned_crac(seed):
    """One TSO has a preventive PST, and another a PST and a line that are curative too."""
    chance, crac = random.Random(f"crac {seed}"), grids.make_crac(seed, taps=TAPS)
    scale = chance.choice([0.7, 1.0, 1.3, 1.6])
    for cnec in crac["flowCnecs"]:
        line, (threshold,) = cnec["networkElementId"], cnec["thresholds"]
        threshold |= {"min": scale * threshold["min"], "max": scale * threshold["max"]}
        cnec["reliabilityMargin"] = chance.choice([0.0, 20.0])
        cnec["monitored"] = line == "N1-N2" and seed % 3 == 0
        if line[0] != line[3] and cnec["instant"] != "outage":
            value, unit = chance.choice([(0.1, "percent_imax"), (90, "megawatt"), (200, "ampere")])
            limit = {"inputThreshold": value, "inputThresholdUnit": unit}
            cnec["extensions"] = {"LoopFlowThreshold": limit}
    early, both = crac["pstRangeActions"] = chance.sample(crac["pstRangeActions"], 2)
    early["onInstantUsageRules"] = [{"instant": "preventive"}]
    lines = chance.sample(["N2-E2", "S3-N1", "E3-S1"], 2)
    crac["networkActions"] = [
        {
            "id": f"open {line}",
            "operator": both["operator"],
            "onInstantUsageRules": [{"instant": instant}],
            "terminalsConnectionActions": [{"networkElementId": line, "actionType": "open"}],
        }
        for line, instant in zip(lines, ("preventive", "curative"), strict=True)
    ]
    return (
        {key: crac[key] for key in ("type", "version", "id", "name")} | {"timestamp": TIME} | crac
    )


def drawn_parameters(seed):
    chance = random.Random(f"parameters {seed}")
    relative, loop_flows = (chance.choice([None, *APPROXIMATIONS]) for _ in range(2))
    countries = chance.choice([[], [], ["FR"]])
    excuses, cost = chance.random() < 0.5, chance.choice([0.5, 3.0, 100.0])
    return zoned_parameters(True, relative, loop_flows, excuses, cost, countries=countries)


def write_zoned_case(folder, seed, parameters=None, crac=None):
    """Every second case has a reference programme, and every fourth one that does not balance."""
    network = zoned_network(seed, taps=TAPS)
    grids.write_case(
        folder, crac or zoned_crac(seed), network, parameters or drawn_parameters(seed)
    )
    (folder / "glsk.xml").write_text(glsk_text())
    if seed % 2:
        exchanges = {("NL", "FR"): {11: 1100, 12: 800}, ("NL", "DE"): {11: 150, 12: 400}}
        exchanges |= {("BE", "FR"): {11: 200}} if seed % 4 == 3 else {}
        (folder / "refprog.xml").write_text(refprog_text(exchanges))
    return folder


def best_by_preventive(truth):
    """For each set of preventive steps, each plan's worst margin, cost and curative uses."""
    early_states = [state for state in truth.cnecs if state[0] != "curative"]
    fronts = {}
    for early in _choices(truth, "preventive", ()):
        if any(_cuts_off(truth, early, c) for c in (None, *truth.outages)):
            continue
        parts = [[_terms(truth, state, early)] for state in early_states]
        for contingency in truth.outages:
            later = (early + late for late in _choices(truth, "curative", early))
            whole = (steps for steps in later if not _cuts_off(truth, steps, contingency))
            parts.append([_terms(truth, ("curative", contingency), steps) for steps in whole])
        fronts[early] = [
            (min(margins), sum(costs), sum(uses))
            for margins, costs, uses in (zip(*chosen, strict=True) for chosen in product(*parts))
        ]
    return fronts


def faults_of_draw(folder, seed, parameters=None, **flags):
    """Return the status, and where `solve` and the brute force disagree."""
    solution = solved(write_zoned_case(folder, seed, parameters), **flags)
    truth = CoreTruth(folder)
    worth = truth.worth(solution.as_json()["actions"])
    best = max(
        margin - cost for each in best_by_preventive(truth).values() for margin, cost, _ in each
    )
    reported = solution.objective_value, solution.worst_margin
    reported += solution.loop_flow_cost, solution.mnec_cost
    checks = {
        f"reported {reported}, and the truth is {worth}": all(map(_is_near, reported, worth)),
        f"{worth.value} is not the best, {best}": _is_near(worth.value, best),
        f"the bound {solution.bound} is too low": solution.bound is None
        or solution.bound - worth.loop_flow_cost - worth.mnec_cost > best - _tolerance(best),
    }
    return solution.status, [fault for fault, holds in checks.items() if not holds]


def write_zoned_day(folder, seed):
    """Two hours that share the files on zones, with other keys and exchanges in each."""
    folder.mkdir(exist_ok=True)
    for hour in (10, 11):
        crac = zoned_crac(seed) | {"timestamp": f"2026-01-14T{hour}:30+01:00"}
        for cnec in crac["flowCnecs"] if hour == 11 else ():
            cnec["thresholds"][0]["max"] *= 0.7 if cnec["operator"] == "EAST" else 1.2
        write_zoned_case(folder / str(hour), 2 * seed + 1, drawn_parameters(seed), crac)
        later = KEYS | {"NL": ({"N1": 1, "N2": 5}, {})}
        periods = (
            ("2026-01-13T23:00Z/2026-01-14T10:00Z", KEYS),
            ("2026-01-14T10:00Z/2026-01-14T23:00Z", later),
        )
        (folder / str(hour) / "glsk.xml").write_text(glsk_text(*periods))
    truths = [CoreTruth(folder / str(hour)) for hour in (10, 11)]
    fronts = [best_by_preventive(truth) for truth in truths]
    for hour, name in product((10, 11), ("glsk.xml", "refprog.xml", "parameters.json")):
        (folder / str(hour) / name).replace(folder / name)
    return truths, fronts


#: Under it, both hours have the same preventive moves.
STILL = "max_changes <= 0 during 11:00-12:00"


def faults_of_day(folder, seed):
    truths, fronts = write_zoned_day(folder, seed)
    solution = ralim.solve(ralim.parse(STILL), folder)
    actions = solution.as_json()["actions"]
    values = [
        truth.worth([move for move in actions if move["time"] == time.time.isoformat()]).value
        for truth, time in zip(truths, solution.times, strict=True)
    ]
    days = [[max(m - c for m, c, _ in its[early]) for its in fronts] for early in fronts[0]]
    best, own = max(map(_levels, days)), _levels(values)
    checks = {f"{own} is not the best, {best}": all(map(_is_near, own, best))}
    return solution.status, [fault for fault, holds in checks.items() if not holds]


#: With the first, the ordinary search gives no bound on the margin, and need not find the best.
GOALS = ("minimize count(actions) on curative\nmaximize margin", "maximize margin up to 5000 MW")


def faults_under_goals(folder, seed, parameters=None):
    """The levels are the overload, the soft limits, perhaps the curative actions, and the margin."""
    counts_actions = seed % 2 == 0
    rules = ralim.parse(GOALS[not counts_actions])
    solution = solved(write_zoned_case(folder, seed, parameters), rules=rules)
    truth = CoreTruth(folder)
    truth.idle = set()  # under goals nobody is excused

    def levels(margin, cost, later):
        return round(min(0, margin), 3), -round(cost, 2), -later * counts_actions, margin

    actions = solution.as_json()["actions"]
    worth = truth.worth(actions)
    later = sum(move["instant"] == "curative" for move in actions)
    own = levels(worth.margin, worth.loop_flow_cost + worth.mnec_cost, later)
    best = max(levels(*each) for its in best_by_preventive(truth).values() for each in its)
    checks = {
        f"{own} is not the best, {best}": all(map(_is_near, own, best)),
        f"reported {solution.objective_value}": _is_near(solution.objective_value, worth.margin),
        f"reported {solution.worst_margin}": _is_near(solution.worst_margin, worth.plain_margin),
    }
    return solution.status, [fault for fault, holds in checks.items() if not holds]


def _levels(values):
    return round(sum(min(0, value) for value in values), 3), min(values)


def _tolerance(value):
    """The truth's PTDFs are differences of load flows, and good to some five digits."""
    return 0.02 + 1e-4 * abs(value)


def _is_near(own, true):
    return own == true or abs(own - true) <= _tolerance(true) or (own is None and math.isinf(true))


def _terms(truth, state, steps):
    worth = truth.worth_in(state, steps)
    uses = sum(instant == "curative" for _, instant, _ in steps)
    return worth.margin, worth.loop_flow_cost + worth.mnec_cost, uses


def _cuts_off(truth, steps, contingency):
    return bool(truth.run(tuple(step for step in steps if step[2] is None), contingency)[1])


def _choices(truth, instant, earlier):
    """Each set of steps at an instant, with the network actions first."""
    offered = [
        a for a in truth.actions.values() if {"instant": instant} in a["onInstantUsageRules"]
    ]
    switchings = [(action["id"], instant, None) for action in offered if "ranges" not in action]
    standing = {id: tap for id, _, tap in earlier}
    taps = [
        [
            (pst["id"], instant, tap) if tap != standing.get(pst["id"], 0) else None
            for tap in range(-TAPS, TAPS + 1)
        ]
        for pst in offered
        if "ranges" in pst
    ]
    sets = chain.from_iterable(combinations(switchings, n) for n in range(len(switchings) + 1))
    return [(*chosen, *filter(None, moves)) for chosen in sets for moves in product(*taps)]


def main():
    kinds = {"days": faults_of_day, "goals": faults_under_goals}
    check, failed = kinds.get(sys.argv[-1], faults_of_draw), 0
    for seed in range(int(sys.argv[1]), int(sys.argv[2]) + 1):
        with tempfile.TemporaryDirectory() as folder:
            status, faults = check(Path(folder), seed)
        print(f"{seed:4} {status}", *faults, sep="  ! ", flush=True)
        failed += bool(faults)
    sys.exit(f"{failed} cases fail" if failed else 0)


if __name__ == "__main__":
    main()
