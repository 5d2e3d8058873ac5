import cvxpy
import numpy as np
import pyscipopt
import pytest

import ralim
from ralim import Action, Case


def limits_of(reach, text="max_ra <= 1", **fields):
    actions = [
        Action(id, "hvdc", minimum=-reach, maximum=reach, initial=0, **fields) for id in "ab"
    ]
    return ralim.compile(ralim.parse(text), Case(actions))


def test_a_range_of_no_limit_is_named_when_it_is_compiled():
    found = limits_of(1e9).warnings
    assert [(each.code, each.message[:3]) for each in found] == [
        ("wide-range", f"`{id}`") for id in "ab"
    ]
    assert not limits_of(1e4).warnings
    assert not limits_of(1e9, min_change=-500, max_change=500).warnings


@pytest.mark.parametrize("link", ["tight", "classic"])
@pytest.mark.parametrize("handed", ["setpoints", "variations"])
@pytest.mark.parametrize("solver", ["scip", "highs"])
@pytest.mark.parametrize("reach", [1e3, 1e9, 2147483647, 1e12])
def test_a_plan_is_the_hosts_solution_or_an_error(reach, solver, handed, link):
    limits = limits_of(reach, f"option link = {link}\nmax_ra <= 1")
    if solver == "scip":
        model = pyscipopt.Model()
        model.hideOutput()
        x = [model.addVar(ub=100) for _ in limits.pairs]
        handle = limits.add_to_scip(model, **{handed: x})
        model.setObjective(pyscipopt.quicksum(x), "maximize")
        model.optimize()
        values = [model.getVal(each) for each in x]
    else:
        x = cvxpy.Variable(2, bounds=[0, 100])
        handle = limits.to_cvxpy(**{handed: x})
        cvxpy.Problem(cvxpy.Maximize(cvxpy.sum(x)), handle.constraints).solve(solver="HIGHS")
        values = x.value
    moved = [pair.action for pair, value in zip(limits.pairs, values, strict=True) if value > 0.1]
    try:
        assert [move.action for move in handle.plan()] == moved
    except ralim.ConflictError as failure:
        assert reach > 1e3
        assert failure.diagnostics[0].code == "uncounted-move"


def drifted(limits, by):
    """A solution in which the first action moves by this much while every binary is 0."""
    x = cvxpy.Variable(len(limits.pairs))
    handle = limits.to_cvxpy(x)
    cvxpy.Problem(cvxpy.Minimize(cvxpy.sum(handle.used)), handle.constraints).solve(solver="HIGHS")
    x.value = np.array([by, 0.0])
    return handle


@pytest.mark.filterwarnings("error::UserWarning")
def test_rounding_passes_a_drift_warns_and_a_move_raises():
    limits = limits_of(500)
    assert not drifted(limits, 5e-4).plan()
    with pytest.warns(UserWarning, match=r"`a` moves by 0.05 MW"):
        assert not drifted(limits, 0.05).plan()
    with pytest.raises(
        ralim.ConflictError, match="`a` moves by 40 MW in preventive, but its binary is 0"
    ):
        drifted(limits, -40).plan()


@pytest.mark.filterwarnings("error::UserWarning")
def test_the_free_move_of_approximated_taps_is_no_slip():
    actions = [Action(id, "pst", taps={-1: -1, 0: 0, 1: 1}, initial_tap=0) for id in "ab"]
    rules = ralim.parse("option pst_model = approximated_integers\nmax_ra <= 1")
    limits = ralim.compile(rules, Case(actions))
    assert not drifted(limits, 0.3).plan()
    with pytest.raises(ralim.ConflictError, match="uncounted-move"):
        drifted(limits, 0.4).plan()


def test_half_a_network_action_is_not_rounded_away():
    limits = ralim.compile(ralim.parse("max_ra <= 1"), Case([Action(id, "topo") for id in "ab"]))
    applied = cvxpy.Variable(2, bounds=[0, 0.5])
    handle = limits.to_cvxpy([], network_actions=applied)
    cvxpy.Problem(cvxpy.Maximize(cvxpy.sum(applied)), handle.constraints).solve(solver="HIGHS")
    with pytest.raises(ralim.ConflictError, match="neither 0 nor 1"):
        handle.plan()
