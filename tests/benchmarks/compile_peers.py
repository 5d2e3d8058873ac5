"""The four classic limits and the link rows, written by hand in each library.

Each takes plain data and returns a solver-ready form. The host hands in the variations.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

MAX_RA, MAX_TSO, MAX_RA_PER_TSO, MAX_PST_PER_TSO = 5, 2, 3, 2


class Data(NamedTuple):
    states: int
    tsos: int
    tso_of: np.ndarray
    is_pst: np.ndarray
    width: np.ndarray


def make_data(actions=200, tsos=10, states=1000):
    number = np.arange(actions)
    return Data(states, tsos, number % tsos, number // tsos % 2 == 0, 10.0 + number % 7)


def _membership(data, only=None):
    actions = np.flatnonzero(np.ones_like(data.is_pst) if only is None else only)
    return sp.csr_array(
        (np.ones(len(actions)), (data.tso_of[actions], actions)), (data.tsos, len(data.width))
    )


def with_scipy(data):
    actions, member = len(data.width), _membership(data)

    def each_state(block):
        return sp.kron(sp.eye_array(data.states), block, format="csr")

    every = sp.eye_array(actions * data.states, format="csr")
    blocks = [
        [every, each_state(sp.diags_array(-data.width)), None],
        [None, each_state(np.ones((1, actions))), None],
        [None, every, each_state(-member.T)],
        [None, None, each_state(np.ones((1, data.tsos)))],
        [None, each_state(member), None],
        [None, each_state(_membership(data, data.is_pst)), None],
    ]
    bounds = [0, MAX_RA, 0, MAX_TSO, MAX_RA_PER_TSO, MAX_PST_PER_TSO]
    sizes = np.array([actions, 1, actions, 1, data.tsos, data.tsos]) * data.states
    return sp.block_array(blocks, format="csr"), np.repeat(bounds, sizes)


def with_linopy(data):
    import linopy
    import pandas as pd
    import xarray as xr

    state, action = (
        pd.RangeIndex(data.states, name="state"),
        pd.RangeIndex(len(data.width), name="action"),
    )
    model = linopy.Model()
    variation = model.add_variables(lower=0, coords=[state, action], name="variation")
    used = model.add_variables(binary=True, coords=[state, action], name="used")
    acts = model.add_variables(
        0, 1, coords=[state, pd.RangeIndex(data.tsos, name="tso")], name="acts"
    )
    tso_of = xr.DataArray(data.tso_of, coords=[action], name="tso")
    psts = np.flatnonzero(data.is_pst)
    model.add_constraints(variation - xr.DataArray(data.width, coords=[action]) * used <= 0)
    model.add_constraints(used.sum("action") <= MAX_RA)
    model.add_constraints(used - acts.isel(tso=tso_of.rename(None)) <= 0)
    model.add_constraints(acts.sum("tso") <= MAX_TSO)
    model.add_constraints(used.groupby(tso_of).sum() <= MAX_RA_PER_TSO)
    model.add_constraints(
        used.isel(action=psts).groupby(tso_of.isel(action=psts)).sum() <= MAX_PST_PER_TSO
    )
    return model.matrices.A


def with_cvxpy(data):
    import cvxpy as cp

    shape, member = (data.states, len(data.width)), _membership(data)
    variation, used = cp.Variable(shape), cp.Variable(shape, boolean=True)
    acts = cp.Variable((data.states, data.tsos), bounds=[0, 1])
    constraints = [
        variation <= used @ sp.diags_array(data.width).tocsr(),
        cp.sum(used, axis=1) <= MAX_RA,
        used <= acts @ member,
        cp.sum(acts, axis=1) <= MAX_TSO,
        used @ member.T <= MAX_RA_PER_TSO,
        used @ _membership(data, data.is_pst).T <= MAX_PST_PER_TSO,
    ]
    return cp.Problem(cp.Maximize(cp.sum(variation)), constraints).get_problem_data(cp.HIGHS)[0][
        "A"
    ]


def with_pyscipopt(data):
    from pyscipopt import Model, quicksum

    model, tso_of, width = Model(), data.tso_of.tolist(), data.width.tolist()
    own = [np.flatnonzero(data.tso_of == tso).tolist() for tso in range(data.tsos)]
    psts = [[action for action in actions if data.is_pst[action]] for actions in own]
    for _ in range(data.states):
        variation = [model.addVar() for _ in width]
        used = [model.addVar(vtype="B") for _ in width]
        acts = [model.addVar(ub=1) for _ in own]
        for action, tso in enumerate(tso_of):
            model.addCons(variation[action] <= width[action] * used[action])
            model.addCons(used[action] <= acts[tso])
        model.addCons(quicksum(used) <= MAX_RA)
        model.addCons(quicksum(acts) <= MAX_TSO)
        for tso in range(data.tsos):
            model.addCons(quicksum(used[action] for action in own[tso]) <= MAX_RA_PER_TSO)
            model.addCons(quicksum(used[action] for action in psts[tso]) <= MAX_PST_PER_TSO)
    return model
