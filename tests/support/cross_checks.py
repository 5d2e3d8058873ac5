"""ralim on a drawn case, held against the security analysis, OpenRAO and brute force.

Each check returns what it finds wrong. Run many seeds with

    PYTHONPATH=tests python -m support.cross_checks CHECK FIRST LAST

where CHECK is flows, batches, confirmation, openrao, automatons, optimum, goals, bound or search.
"""

import json
import math
import random
import sys
import tempfile
import traceback
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from functools import partial
from itertools import chain, pairwise
from pathlib import Path
from unittest.mock import patch

import numpy as np

import ralim
from ralim import Move, Plan, State
from ralim.evaluate import evaluate
from ralim.optimiser.engines import one_time
from ralim.optimiser.grid import binding
from ralim.optimiser.grid.powsybl import library
from ralim.optimiser.grid.switching import NoEffect
from ralim.optimiser.problem.automatons import Automatons
from support import random_usage as usage
from support.best_plans import local_search_only, on_kernels
from support.grids import write_json
from support.openrao import load_in_openrao, moves_in, run_openrao
from support.random_grids import draw_case
from support.random_physics import vary_physics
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


def margin_faults(solution, truth, tolerance, moves=None):
    """Each CNEC's margin, before and after the plan, against the truth's for the same moves."""
    moves = solution.as_json()["actions"] if moves is None else moves
    for until, plan in ((None, []), (solution.case.instants[-1].id, moves)):
        ours = solution.margins(until)
        for id, margin in truth.margins(plan).items():
            if (margin is None) != (id not in ours) or abs(
                (margin or 0) - ours.get(id, 0)
            ) > tolerance:
                yield f"{id} after {until}: {ours.get(id)}, not {margin}"
                break


def result_faults(solution, folder, tolerance):
    """OpenRAO loads the written result, and a replay of it has the margins that were reported."""
    solution.write(result := folder / "plan.json")
    try:
        load_in_openrao(folder, result)
    except library().PyPowsyblError as refusal:
        yield f"OpenRAO refuses the result: {refusal}"
    moves = moves_in(json.loads(result.read_text()))
    yield from margin_faults(solution, Truth(folder), tolerance, moves)


def check_flows(seed, folder):
    chance, dc = random.Random(seed), seed % 3 > 0
    crac = draw_case(seed, folder, dc)
    if chance.random() < 0.5:
        usage.make_automatons(chance, crac, chance.randint(1, 4))
    if chance.random() < 0.3:
        usage.add_late_instant(chance, crac)
    if chance.random() < 0.4:
        usage.empty_states(chance, crac)
    write_json(folder / "crac.json", crac)
    with patch.object(binding, "LARGE_GRID", 0 if seed % 4 == 1 else binding.LARGE_GRID):
        solution = solved(folder, sequential=not dc or seed % 2 == 0, allow_islands=seed % 5 == 0)
    if not solution.has_plan:
        return ["no plan"]
    return list(result_faults(solution, folder, 0.05 if dc else 2))


def check_automatons(seed, folder):
    """Which automatons act, and the margins that they leave, against OpenRAO's."""
    chance, dc = random.Random(seed), seed % 3 > 0
    crac = draw_case(seed, folder, dc, actions=5, taps=3)
    usage.make_automatons(chance, crac)
    if chance.random() < 0.3:
        usage.make_group(chance, crac)
    if chance.random() < 0.4:
        usage.empty_states(chance, crac)
    # With a worst margin that no automaton changes, OpenRAO never falls back to no action.
    crac["flowCnecs"][0]["thresholds"][0] |= {"min": 90_000, "max": 100_000}
    write_json(folder / "crac.json", crac)
    with _noting_idle_overloads() as swayed_by_noise:
        solution = solved(folder)
    grid, faults = solution._problem.grid, list(result_faults(solution, folder, 0.05 if dc else 2))
    reference = run_openrao(folder)
    if grid.regulating or _warns_of_shares(solution) or "flowCnecResults" not in reference:
        return faults
    if "fell back" in reference["executionDetails"]:  # after a failed load flow
        return faults
    failed = _without_flows(crac, reference) | {
        state.contingency for state in solution.failed_states
    }
    written = json.loads((folder / "plan.json").read_text())
    warned = " ".join(each.message for each in solution.diagnostics).replace(",", " ").split()
    for contingency in set(solution.case.contingencies) - failed - swayed_by_noise:
        # OpenRAO reports each member of a group, also one that was at the common tap already.
        held = {pst["id"] for pst in crac["pstRangeActions"] if "groupId" in pst} - {
            move.action for move in solution.plan if move.state.contingency == contingency
        }
        held = held if len(held) < len(crac["pstRangeActions"]) else set()
        ours, theirs = (
            {
                move["action"]: move.get("tap", move.get("setpoint"))
                for move in moves_in(result)
                if move["contingency"] == contingency and move["action"] not in held
            }
            for result in (written, reference)
        )
        if not _keeps_the_slack(grid, contingency) or _has_no_one_answer(crac, ours, theirs):
            continue
        # OpenRAO's DC sensitivities to an HVDC line are wrong once an injection has tripped.
        if dc and "dc" in ours | theirs and grid.connectivity.tripped_injections(contingency):
            continue
        if _shifts_in_a_row(crac, ours) or _may_leak(solution, contingency):
            continue
        # OpenRAO reports an automaton that cannot act. ralim warns of it.
        theirs = {id: at for id, at in theirs.items() if id in ours or id not in warned}
        if ours.keys() != theirs.keys() or any(
            abs((ours[id] or 0) - (theirs[id] or 0)) > (1.5 if id[0] in "dg" else 0) for id in ours
        ):
            faults.append(f"after {contingency}: {ours}, not {theirs}")
    return faults


@contextmanager
def _noting_idle_overloads():
    """Collect the contingencies where a range automaton has no hold on its worst CNEC.

    OpenRAO then follows the rounding error of a sensitivity to one end of the range, and ralim
    the losses of an HVDC line.
    """
    found, worst_within_reach = set(), Automatons._worst

    def worst(self, watched, linearisation, setpoints, columns):
        result = worst_within_reach(self, watched, linearisation, setpoints, columns)
        flows, thresholds = linearisation.flows(setpoints), self._grid.thresholds
        for state, rows in watched:
            least = thresholds[state].row_margins(flows)[rows].min(initial=0)
            if least < (result[1] if result else 0) - 1e-9 or (result and abs(result[2]) < 0.02):
                found.add(state.contingency)
        return result

    with patch.object(Automatons, "_worst", worst):
        yield found


def _may_leak(solution, contingency):
    """Whether an HVDC automaton acts after another contingency too. OpenRAO 7.3 can carry its
    set-point over: two copies of one contingency then get different results."""
    after = {move.state.contingency for move in solution.plan if move.action == "dc"}
    return bool(after - {contingency})


def _shifts_in_a_row(crac, ours):
    """Whether a range automaton follows another with no network automaton between them.

    OpenRAO has no sensitivities for the second one, and leaves it where it is.
    """
    acted = [action for action in usage.all_actions(crac) if action["id"] in ours]
    turns = sorted({(action.get("speed", 0), "ranges" in action) for action in acted})
    return any(first and second for (_, first), (_, second) in pairwise(turns))


def _has_no_one_answer(crac, ours, theirs):
    """Whether two network automatons of one batch set one element otherwise, in no defined order."""
    seen = {}
    for action in crac["networkActions"]:
        if action["id"] in {*ours, *theirs}:
            for key in (key for key in action if key.endswith("Actions")):
                for each in action[key]:
                    if (
                        seen.setdefault((action.get("speed"), each["networkElementId"]), each)
                        != each
                    ):
                        return True
    return False


def check_batches(seed, folder):
    """Many plans whose load flows run together, as in a search, against one analysis for each."""
    draw_case(seed, folder, dc := seed % 2 > 0)
    return _batch_faults(seed, folder, dc, is_large=seed % 3 == 1, most_switchings=1)


def check_confirmation(seed, folder):
    """The same for a large grid's DC sensitivity analysis, with and without a twin."""
    draw_case(seed, folder, exotic=seed % 3 == 0)
    with patch.object(one_time, "WORTH_A_TWIN", 0 if seed % 2 else one_time.WORTH_A_TWIN):
        return _batch_faults(seed, folder, dc=True, is_large=True, most_switchings=3)


def _batch_faults(seed, folder, dc, is_large, most_switchings):
    chance = random.Random(seed)
    if seed % 5 in (0, 1, 4):
        vary_physics(random.Random(seed), folder)
    with patch.object(binding, "LARGE_GRID", 0 if is_large else binding.LARGE_GRID):
        blank = solved(folder, ralim.parse("forbid actions"), range_only=True, sequential=True)
    problem, case, truth = blank._problem, blank.case, Truth(folder)
    grid = problem.grid
    preventive = _drawn_moves(chance, case, case.preventive, grid, 1)
    curative = [state for state in case.states if state.instant == "curative"]
    plans = {}
    for _ in range(4):
        later = (
            move
            for state in curative
            for move in _drawn_moves(chance, case, state, grid, most_switchings)
        )
        plan = Plan([*preventive, *later])
        with suppress(NoEffect):
            plans[plan] = problem.situations(plan, problem.cnec_states)
    grid.confirmed_flows(chain.from_iterable(plans.values()))
    faults = []
    for plan in plans:
        with suppress(Impossible):
            faults += margin_faults(replace(blank, plan=plan), truth, 0.05 if dc else 2)
    return faults


def _drawn_moves(chance, case, state, grid, most_switchings):
    """Some moves of any kind, whether or not the CRAC allows them here."""
    usable = [action for action in case.actions if action.id not in grid.misfits]
    switchings = [action for action in usable if not action.is_range and action.id != "hold"]
    count = min(len(switchings), chance.randint(0, most_switchings))
    moves = [Move(action.id, state) for action in chance.sample(switchings, count)]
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
    if (dc and grid.regulating) or _warns_of_shares(solution):
        return []
    solution.write(folder / "plan.json")
    reference = run_openrao(folder)
    failed = _without_flows(crac, reference)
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


def _warns_of_shares(solution):
    return any("another share of the flow" in each.message for each in solution.diagnostics)


def _without_flows(crac, reference):
    """The contingencies after which OpenRAO's load flow fails, or gives every line no flow."""
    after = {cnec["id"]: cnec.get("contingencyId") for cnec in crac["flowCnecs"]}
    flowing = {}
    for each in reference.get("flowCnecResults", ()):
        for instant in {"initial", "auto"} & each.keys():
            key = after[each["flowCnecId"]], instant
            has_flow = any(number for name, number in _numbers(each[instant]) if "flow" in name)
            flowing[key] = flowing.get(key) or has_flow
    failed = {state.get("contingency") for state in reference.get("computationStatusMap", ())}
    return failed | {contingency for (contingency, _), flows in flowing.items() if not flows}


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
    handle = grid.network.handle
    left = handle.get_generators().query("connected")["max_p"]
    left = left.drop(list(grid.crac.contingencies.get(contingency, ())), errors="ignore")
    is_shared_out = left.sum() > handle.get_loads()["p0"].sum()
    if may_move and not (grid.parameters.load_flow["distributedSlack"] and is_shared_out):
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
    best, ours = brute_force(truth, partial(_is_legal, solution), WORTH[objective]), -math.inf
    faults = []
    if solution.worst_margin is not None:
        ours = WORTH[objective](solution.worst_margin, solution.cost, len(solution.plan))
        ours -= solution.mnec_cost
        faults += result_faults(solution, folder, 0.05)
        if solution.status != "optimal":
            faults.append(solution.status)
    if not (ours == best or abs(ours - best) <= 0.011 + (objective == "cost") * 1e-5 * abs(best)):
        faults.append(f"{ours} ({solution.status}), not {best}")
    return [f"{objective} under {json.dumps(text)}: {fault}" for fault in faults]


def _is_legal(solution, steps, contingency):
    plan = Plan([Move(id, State(instant, after), tap=tap) for (id, instant, tap), after in steps])
    states = [state for state in solution.case.states if state.contingency == contingency]
    return not evaluate(solution.rules.rules, solution.case, plan, states)


def check_goals(seed, folder):
    """The overload, a goal and the margin, in this order. Odd seeds are AC."""
    chance = random.Random(seed)
    crac = draw_case(seed, folder, dc=seed % 2 == 0, exotic=False)
    _thin_out(chance, crac)
    write_json(folder / "crac.json", crac)
    goal, hard = chance.choice(("max_ra", "cost")), chance.choice(RULES)
    solution = solved(folder, ralim.parse(f"{hard}\nminimize {goal}"))

    def worth(margin, spending, count):
        spent = count if goal == "max_ra" else spending
        return 1e12 * min(0, round(margin, 2)) - 1e4 * spent + min(margin, 4000)

    best = brute_force(Truth(folder), partial(_is_legal, solution), worth)
    if solution.worst_margin is None:
        return [] if best == -math.inf else [f"{solution.status}, where the best is {best}"]
    ours = worth(solution.worst_margin, solution.cost, len(solution.plan))
    faults = list(result_faults(solution, folder, 0.05))
    if abs(ours - best) > 0.05:
        faults.append(f"{ours} ({solution.status}), not {best}")
    return [f"{goal} under {json.dumps(hard)}: {fault}" for fault in faults]


def check_bound(seed, folder):
    """Where flows may not be linear, no plan betters a bound or a plan that is called optimal."""
    draw_case(seed, folder, exotic=False, actions=2)
    vary_physics(random.Random(seed), folder)
    with patch.object(binding, "LARGE_GRID", 0 if seed % 2 else binding.LARGE_GRID):
        solution = solved(folder)
    if solution.worst_margin is None:
        return []
    best = brute_force(Truth(folder), lambda *_: True, WORTH["margin"])
    bound = solution.worst_margin if solution.status == "optimal" else solution.objective_bound
    faults = list(result_faults(solution, folder, 0.05))
    if bound is not None and bound < best - 0.011:
        faults.append(f"{best} betters the bound {bound} ({solution.status})")
    return faults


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
            if seed % 3 == 0:
                stack.enter_context(on_kernels())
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

    faults = list(result_faults(best, folder, 0.05 if dc else 2)) if best.has_plan else []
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
    if chance.random() < 0.3:
        usage.add_late_instant(chance, crac)
    if has_automatons := chance.random() < 0.3:
        usage.make_automatons(chance, crac, chance.randint(1, 3))
    if chance.random() < 0.2:
        _make_mnecs(chance, crac)
    if chance.random() < 0.2:
        usage.make_group(chance, crac)
    return has_automatons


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
