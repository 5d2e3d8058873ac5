"""A first, cheap look at whether a Milp has a solution.

A model of many like actions is small and very symmetric. SCIP's cuts, slow heuristics and search
for symmetry take seconds on it, past any time limit, and plain branching mostly settles it at once.
"""

from __future__ import annotations

import numpy as np
from pyscipopt import SCIP_PARAMSETTING, Model, quicksum

from ralim.backends.scip import add_rows
from ralim.backends.search import Found, Search

_NODES = 300


def glance(problem: Search) -> Found | None:
    """Return a solution or a proof that there is none. None leaves it to the full search."""
    model = Model()
    model.hideOutput()
    model.setSeparating(SCIP_PARAMSETTING.OFF)
    model.setHeuristics(SCIP_PARAMSETTING.FAST)
    model.setPresolve(SCIP_PARAMSETTING.FAST)
    model.setParams({"misc/usesymmetry": 0, "limits/totalnodes": _NODES, "limits/stallnodes": 50})
    if problem.seconds is not None:
        model.setParam("limits/time", problem.seconds)
    built = add_rows(model, problem.milp, named=False)
    weighted = np.flatnonzero(problem.objective).tolist()
    terms = zip(problem.objective[weighted].tolist(), built.variables(weighted), strict=True)
    model.setObjective(quicksum(weight * each for weight, each in terms), "maximize")
    model.optimize()
    status, values = model.getStatus(), built.values()
    model.freeProb()
    if status == "userinterrupt":
        raise KeyboardInterrupt
    if values is not None:
        return Found(values, float(problem.objective @ values), np.inf, status == "optimal")
    return Found(None, -np.inf, -np.inf, True) if status == "infeasible" else None
