"""ralim on a drawn case, held against the security analysis, OpenRAO and brute force.

Each check returns what it finds wrong. Run many seeds with

    PYTHONPATH=tests python -m support.cross_checks flows|openrao|optimum FIRST LAST
"""

import json
import math
import random
import sys
import tempfile
from pathlib import Path

import numpy as np

import ralim
from ralim import Move, Plan, State
from ralim.evaluate import evaluate
from support.openrao import run_openrao
from support.random_grids import draw_case
from support.truth import Truth, brute_force

RULES = (
    "",
    "max_ra <= 1",
    "max_ra <= 2\nmax_topo <= 1",
    "max_ra per tso <= 1",
    "max_tso <= 1",
    "together n0, n1",
    "n0 requires n1 or n2\nmax_ra <= 3",
    "p0 requires n0",
    "exclusive n0, n1, p0",
    "max_topo >= 1 on curative",
    "when max_topo >= 1 then max_pst <= 0",
    "max_ra <= 2 on curative cumulative from preventive",
    "no_reversal for actions\nmax_ra <= 2",
    "sum(cost of actions) <= 60",
    "max_elementary_actions <= 2",
)
WORTH = {
    "margin": lambda margin, spending, count: margin,
    "cost": lambda margin, spending, count: -spending - 1000 * max(0, -margin),
    "actions": lambda margin, spending, count: 1e6 - count if margin >= 0 else margin,
}


def solved(folder, rules=None, **options):
    files = (folder / name for name in ("crac.json", "network.xiidm"))
    return ralim.solve(rules, *files, parameters=folder / "parameters.json", **options)


def margin_faults(solution, truth, tolerance):
    """Each CNEC's margin, before and after the plan, against the security analysis."""
    actions = solution.as_json()["actions"]
    moves = {(move["action"], move["contingency"]) for move in actions}
    # The truth does not know what a line holds when its AC emulation ends and nothing moves it.
    is_held = any(id.startswith("acEm") and ("dc", after) not in moves for id, after in moves)
    for until, plan in ((None, []), ("curative", actions))[: 1 if is_held else 2]:
        ours = solution.margins(until)
        for id, margin in truth.margins(plan).items():
            if (margin is None) != (id not in ours) or abs(
                (margin or 0) - ours.get(id, 0)
            ) > tolerance:
                yield f"{id} after {until}: {ours.get(id)}, not {margin}"
                break


def check_flows(seed, folder):
    dc = seed % 3 > 0
    draw_case(seed, folder, dc)
    solution = solved(folder, sequential=not dc or seed % 2 == 0, allow_islands=seed % 5 == 0)
    faults = list(margin_faults(solution, Truth(folder), 0.05 if dc else 2))
    return faults + ["no plan"] * (not solution.has_plan)


def check_openrao(seed, folder):
    """Each CNEC's initial margin against OpenRAO's, but for the differences in docs/openrao.md."""
    dc = seed % 3 > 0
    crac = draw_case(seed, folder, dc)
    solution = solved(folder, ralim.parse("forbid actions"), range_only=True, sequential=True)
    grid, ours = solution._problem.grid, solution.margins(None)
    if dc and grid.regulating:
        return []
    comparable = {
        cnec["id"]
        for cnec in crac["flowCnecs"]
        if _keeps_the_slack(grid, cnec.get("contingencyId"))
    }
    for result in run_openrao(folder).get("flowCnecResults", ()):
        id, margin = (
            result["flowCnecId"],
            result.get("initial", {}).get("megawatt" if dc else "ampere", {}).get("margin"),
        )
        if (
            id in comparable
            and margin is not None
            and abs(margin - ours.get(id, math.inf)) > (0.05 if dc else 2)
        ):
            return [f"{id}: {ours.get(id)}, not {margin}"]
    return []


def _keeps_the_slack(grid, contingency):
    """Whether the slack bus is where OpenRAO has it, and stays in the grid.

    Any tripped bus, busbar or switch in the CRAC makes OpenLoadFlow choose among other buses.
    """
    tripped = {
        grid.network.types[id] for elements in grid.crac.contingencies.values() for id in elements
    }
    may_move = bool(tripped & {"BUS", "BUSBAR_SECTION", "SWITCH"})
    if may_move and not grid.parameters.load_flow["distributedSlack"]:
        return False
    is_live = grid.connectivity.topology(frozenset(), contingency).is_live[grid.connectivity.block]
    lost = np.flatnonzero(grid.circuit.is_computed & ~is_live).tolist()
    if set(lost) & set(grid.circuit.slack_nodes):
        return False
    if may_move:  # then it is the bus with the most branches, which any substation may have
        degree = np.bincount(
            np.append(grid.circuit.edges.start, grid.circuit.edges.end), minlength=len(is_live)
        )
        return not lost or degree[lost].max() < degree.max() - 2
    return True


def check_optimum(seed, folder):
    chance = random.Random(seed)
    draw_case(seed, folder, exotic=False)
    text, objective = chance.choice(RULES), chance.choice(("margin", "margin", "cost", "actions"))
    rules, truth = ralim.parse(text), Truth(folder)
    solution = solved(folder, rules, objective=objective)

    def is_legal(steps, contingency):
        plan = Plan(
            [Move(id, State(instant, after), tap=tap) for (id, instant, tap), after in steps]
        )
        states = [state for state in solution.case.states if state.contingency == contingency]
        return not evaluate(rules.rules, solution.case, plan, states)

    best, ours = brute_force(truth, is_legal, WORTH[objective]), -math.inf
    faults = []
    if solution.worst_margin is not None:
        ours = WORTH[objective](solution.worst_margin, solution.cost, len(solution.plan))
        faults += margin_faults(solution, truth, 0.05)
        if solution.status != "optimal":
            faults.append(solution.status)
    if not (ours == best or abs(ours - best) <= 0.011 + (objective == "cost") * 1e-5 * abs(best)):
        faults.append(f"{ours} ({solution.status}), not {best}")
    return [f"{objective} under {json.dumps(text)}: {fault}" for fault in faults]


if __name__ == "__main__":
    check, seeds = globals()[f"check_{sys.argv[1]}"], range(int(sys.argv[2]), int(sys.argv[3]) + 1)
    wrong = 0
    for seed in seeds:
        with tempfile.TemporaryDirectory() as name:
            try:
                faults = check(seed, Path(name))
            except Exception as failure:
                faults = [repr(failure)[:300]]
        wrong += bool(faults)
        for fault in faults:
            print(seed, fault, flush=True)
    print(f"{wrong} of {len(seeds)} cases have a finding")
