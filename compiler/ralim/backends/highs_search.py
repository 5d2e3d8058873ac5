"""A Search in HiGHS, through CVXPY. It has no callbacks, so lazy rows are added between solves."""

from __future__ import annotations

import time
import warnings
from collections.abc import Callable
from typing import Any

import cvxpy as cp
import numpy as np

from ralim.backends.cvxpy import as_constraints
from ralim.backends.search import Found, Search, Watch

_ROWS_PER_ROUND = 30


def search_with_highs(problem: Search, should_stop: Callable[[], bool]) -> Found:
    deadline = np.inf if problem.seconds is None else time.monotonic() + problem.seconds
    built = as_constraints(problem.milp)
    x = built.variables(range(problem.milp.shape[1]))
    constraints = list(built.constraints)
    for column, allowed in problem.discrete.items():
        # One binary for each step up, taken in order, gives branching an even split.
        if len(allowed) == 1:
            constraints.append(x[column] == allowed[0])
            continue
        climbed = cp.Variable(len(allowed) - 1, boolean=True)
        constraints.append(x[column] == allowed[0] + np.diff(allowed) @ climbed)
        constraints += [climbed[1:] <= climbed[:-1]] if len(allowed) > 2 else []
    floor = -np.inf if problem.cutoff is None else problem.cutoff
    objective = problem.objective @ x
    constraints += [] if problem.cutoff is None else [objective >= floor]

    watches = list(map(Watch, problem.lazy))
    values = np.where(
        problem.objective > 0,
        problem.milp.upper,
        np.clip(0, problem.milp.lower, problem.milp.upper),
    )
    bound, solved, complete = np.inf, False, False
    while True:
        count = len(constraints)
        for watch in watches:
            rows = watch.rows
            if new := watch.take_worst(values, _ROWS_PER_ROUND):
                left = rows.matrix[new] @ x[rows.columns] if len(rows.columns) else 0
                constraints.append(left + rows.sign * x[rows.extra[new]] <= rows.upper[new])
        if solved and len(constraints) == count:
            return Found(values, float(problem.objective @ values), bound, complete)
        if should_stop() or time.monotonic() > deadline:
            return Found(None, -np.inf, bound, False)
        model = cp.Problem(cp.Maximize(objective), constraints)
        info = _solve(model, problem, deadline)
        if model.status in (cp.INFEASIBLE, "infeasible_or_unbounded"):
            return Found(None, -np.inf, floor, True)
        solution, complete = built.values(), model.status == cp.OPTIMAL
        if info is None or solution is None or info.primal_solution_status != 2:
            return Found(None, -np.inf, bound, False)
        values, solved = solution, True
        gap = info.objective_function_value - info.mip_dual_bound if model.is_mixed_integer() else 0
        bound = min(bound, float(problem.objective @ values) + max(0, gap))


def _solve(model: Any, problem: Search, deadline: float) -> Any:
    options: dict[str, Any] = {"mip_rel_gap": problem.relative_gap, "mip_abs_gap": problem.gap}
    if problem.nodes is not None:
        options["mip_max_nodes"] = problem.nodes
    if np.isfinite(deadline):
        options["time_limit"] = max(0.01, deadline - time.monotonic())
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # CVXPY calls a stop at a limit inaccurate
        try:
            model.solve(solver=cp.HIGHS, **options)
        except cp.SolverError:
            return None
    return model.solver_stats.extra_stats
