"""ralim on a drawn case, held against the security analysis, OpenRAO and brute force.

Each check returns what it finds wrong. Run many seeds with

    PYTHONPATH=tests python -m support.cross_checks flows|batches|openrao|optimum|search FIRST LAST
"""

import json
import math
import random
import sys
import tempfile
import traceback
from contextlib import ExitStack, suppress
from dataclasses import replace
from itertools import chain
from pathlib import Path
from unittest.mock import patch

import numpy as np

import ralim
from ralim import Move, Plan, State
from ralim.evaluate import evaluate
from ralim.optimiser.grid import binding
from ralim.optimiser.grid.switching import NoEffect
from support.best_plans import local_search_only
from support.grids import write_json
from support.openrao import run_openrao
from support.random_grids import draw_case
from support.truth import Impossible, Truth, brute_force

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
    moves = {(move["action"], move["instant"], move["contingency"]) for move in actions}
    # The truth does not know what a line holds when its AC emulation ends and nothing moves it.
    is_held = any(id.startswith("acEm") and ("dc", *state) not in moves for id, *state in moves)
    last = solution.case.instants[-1].id
    for until, plan in ((None, []), (last, actions))[: 1 if is_held else 2]:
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


def check_batches(seed, folder):
    """Many plans whose load flows run together, as in a search, against one analysis for each."""
    chance, dc = random.Random(seed), seed % 2 > 0
    draw_case(seed, folder, dc)
    with patch.object(binding, "LARGE_GRID", 0 if seed % 3 == 1 else binding.LARGE_GRID):
        blank = solved(folder, ralim.parse("forbid actions"), range_only=True, sequential=True)
    problem, case, truth = blank._problem, blank.case, Truth(folder)
    grid = problem.grid
    preventive = _drawn_moves(chance, case, case.preventive, grid)
    curative = [state for state in case.states if state.instant == "curative"]
    plans = {}
    for _ in range(4):
        later = (move for state in curative for move in _drawn_moves(chance, case, state, grid))
        plan = Plan([*preventive, *later])
        with suppress(NoEffect):
            plans[plan] = problem.situations(plan, problem.cnec_states)
    grid.confirmed_flows(chain.from_iterable(plans.values()))
    faults = []
    for plan in plans:
        with suppress(Impossible):
            faults += margin_faults(replace(blank, plan=plan), truth, 0.05 if dc else 2)
    return faults


def _drawn_moves(chance, case, state, grid):
    """Some moves of any kind, whether or not the CRAC allows them here."""
    usable = [action for action in case.actions if action.id not in grid.misfits]
    switchings = [action for action in usable if not action.is_range]
    moves = [Move(action.id, state) for action in chance.sample(switchings, chance.randint(0, 1))]
    for action in usable:
        if action.taps and chance.random() < 0.6:
            moves.append(Move(action.id, state, tap=chance.choice(sorted(action.taps))))
        elif action.kind == "hvdc" and chance.random() < 0.2:
            moves.append(Move(action.id, state, setpoint=chance.choice((-150.0, 0.0, 90.0))))
    return moves


def check_openrao(seed, folder):
    """Each CNEC's initial flows and margins against OpenRAO's, in both units, but for the
    differences in docs/openrao.md."""
    dc = seed % 3 > 0
    crac = draw_case(seed, folder, dc)
    _vary_thresholds(random.Random(seed), crac)
    write_json(folder / "crac.json", crac)
    solution = solved(folder, ralim.parse("forbid actions"), range_only=True, sequential=True)
    grid = solution._problem.grid
    if dc and grid.regulating:
        return []
    solution.write(folder / "plan.json")
    reference = run_openrao(folder)
    # Where its load flow fails, OpenRAO writes flows of 0.
    failed = {state.get("contingency") for state in reference.get("computationStatusMap", ())}
    ours, theirs = (
        {each["flowCnecId"]: each.get("initial", {}) for each in result.get("flowCnecResults", ())}
        for result in (json.loads((folder / "plan.json").read_text()), reference)
    )
    for cnec in crac["flowCnecs"]:
        contingency = cnec.get("contingencyId")
        if contingency not in failed and _keeps_the_slack(grid, contingency):
            own, other = (dict(_numbers(each.get(cnec["id"], {}))) for each in (ours, theirs))
            for key, number in other.items():
                if abs(number - own.get(key, math.inf)) > (0.1 if dc else 2):
                    return [f"{cnec['id']}, {key}: {own.get(key)}, not {number}"]
    return []


def _numbers(entry, path=""):
    for key, value in entry.items():
        if isinstance(value, dict):
            yield from _numbers(value, f"{path}{key}.")
        else:
            yield path + key, value


def _vary_thresholds(chance, crac):
    """Give the CNECs of a drawn CRAC thresholds in any unit, on any side, in any direction."""
    for cnec in crac["flowCnecs"]:
        (threshold,) = cnec["thresholds"]
        sides = chance.choice(([1], [2], [1, 2])) if cnec["networkElementId"] != "EXPORT" else [1]
        cnec["reliabilityMargin"] = chance.choice((0.0, 0.0, 20.0))
        cnec["thresholds"] = []
        for side in sides:
            unit, scale = chance.choice((("megawatt", 1), ("ampere", 1.5), ("percent_imax", 1e-3)))
            ends = chance.choice((["min"], ["max"], ["min", "max"]))
            limits = {end: threshold[end] * scale for end in ends}
            cnec["thresholds"].append({"unit": unit, "side": side, **limits})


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
    crac = draw_case(seed, folder, exotic=False)
    text, objective = chance.choice(RULES), chance.choice(("margin", "margin", "cost", "actions"))
    _thin_out(chance, crac)
    if objective != "actions" and chance.random() < 0.4:
        _make_mnecs(chance, crac)
    write_json(folder / "crac.json", crac)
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
        ours -= solution.mnec_cost
        faults += margin_faults(solution, truth, 0.05)
        if solution.status != "optimal":
            faults.append(solution.status)
    if not (ours == best or abs(ours - best) <= 0.011 + (objective == "cost") * 1e-5 * abs(best)):
        faults.append(f"{ours} ({solution.status}), not {best}")
    return [f"{objective} under {json.dumps(text)}: {fault}" for fault in faults]


def check_search(seed, folder):
    """What must hold of any search, with automatons, MNECs, groups and two curative instants."""
    chance, dc = random.Random(seed), seed % 4 > 0
    crac = draw_case(seed, folder, dc, exotic=seed % 2 == 0, actions=4)
    has_automatons = _vary(chance, crac)
    _thin_out(chance, crac)
    write_json(folder / "crac.json", crac)
    text, objective = chance.choice(RULES), chance.choice(("margin", "margin", "cost", "actions"))
    with ExitStack() as stack:
        if chance.random() < 0.5:  # the local search in place of the tree
            stack.enter_context(local_search_only())
        if chance.random() < 0.25:
            stack.enter_context(patch.object(binding, "LARGE_GRID", 0))
        options = {"objective": objective, "solver": "highs" if seed % 11 == 0 else "scip"}
        flags = ({}, {"sequential": True}, *([] if has_automatons else [{"range_only": True}]))
        best, *others = (solved(folder, ralim.parse(text), **options, **more) for more in flags)

    def worth(solution):
        if solution.worst_margin is None:
            return -math.inf
        return (
            WORTH[objective](solution.worst_margin, solution.cost, len(solution.plan))
            - solution.mnec_cost
        )

    faults = list(margin_faults(best, Truth(folder), 0.05 if dc else 2)) if best.has_plan else []
    slack = 0.02 * (1000 if objective == "cost" else 1)
    faults += [
        f"{worth(best)} is worse than {worth(other)}"
        for other in others
        if worth(best) < worth(other) - slack
    ]
    faults += map(
        str, ralim.audit(best.rules, best.case, best.plan).violations if best.has_plan else ()
    )
    return [f"{objective} under {json.dumps(text)}: {fault}" for fault in faults]


def _thin_out(chance, crac):
    """Half of the time keep only a few CNECs, so that some states have none."""
    if chance.random() < 0.5:
        actions = json.dumps({key: its for key, its in crac.items() if key.endswith("Actions")})
        optimized = [cnec for cnec in crac["flowCnecs"] if cnec["optimized"]]
        kept = chance.sample(optimized, chance.randint(1, 4))
        crac["flowCnecs"] = [c for c in crac["flowCnecs"] if c in kept or f'"{c["id"]}"' in actions]


def _make_mnecs(chance, crac):
    for cnec in chance.sample(crac["flowCnecs"], len(crac["flowCnecs"]) // 2):
        cnec |= {"optimized": False, "monitored": True}


def _vary(chance, crac):
    """Change a drawn CRAC in place, and return whether it now has automatons."""
    cnecs, psts = crac["flowCnecs"], crac["pstRangeActions"]
    curative = [cnec for cnec in cnecs if cnec["instant"] == "curative"]
    if chance.random() < 0.3:
        crac["instants"].append({"id": "late", "kind": "CURATIVE"})
        cnecs += [cnec | {"id": f"{cnec['id']} late", "instant": "late"} for cnec in curative]
        for action in chance.sample([*crac["networkActions"], *psts], 2):
            action.setdefault("onInstantUsageRules", []).append({"instant": "late"})
    if chance.random() < 0.2:
        _make_mnecs(chance, crac)
    if chance.random() < 0.2:
        for pst in psts:
            pst["groupId"] = "group"
    if chance.random() > 0.3:
        return False
    cnecs += [cnec | {"id": f"{cnec['id']} auto", "instant": "auto"} for cnec in curative]
    for action in chance.sample(
        [*crac["networkActions"], *psts, *crac.get("hvdcRangeActions", ())], 2
    ):
        watched = {
            "onConstraintUsageRules": [
                {"instant": "auto", "cnecId": f"{chance.choice(curative)['id']} auto"}
            ]
        }
        action |= chance.choice((watched, {"onInstantUsageRules": [{"instant": "auto"}]})) | {
            "speed": 0
        }
    return True


if __name__ == "__main__":
    check, seeds = globals()[f"check_{sys.argv[1]}"], range(int(sys.argv[2]), int(sys.argv[3]) + 1)
    wrong = 0
    for seed in seeds:
        with tempfile.TemporaryDirectory() as name:
            try:
                faults = check(seed, Path(name))
            except Exception as failure:
                faults = [traceback.format_exception(failure)[-2].strip() + f" {failure!r}"[:300]]
        wrong += bool(faults)
        for fault in faults:
            print(seed, fault, flush=True)
    print(f"{wrong} of {len(seeds)} cases have a finding")
