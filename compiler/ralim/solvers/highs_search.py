"""A Search in HiGHS. HiGHS takes no rows during a solve, so lazy rows are added between solves."""

from __future__ import annotations

from collections.abc import Callable
from itertools import pairwise
from typing import Any

import highspy
import numpy as np

from ralim.data.milp import Flags, Floats
from ralim.solvers.search import NOTHING, Found, Search, Watch

_ROWS_PER_ROUND = 30
_Status = highspy.HighsModelStatus


def search_with_highs(problem: Search, should_stop: Callable[[], bool]) -> Found:
    milp, objective = problem.milp, problem.objective
    solver = highs_model(problem, milp.integer, should_stop)
    solver.setOptionValue("mip_rel_gap", 0.0)
    solver.setOptionValue("mip_abs_gap", float(problem.gap))
    if problem.nodes is not None:
        solver.setOptionValue("mip_max_nodes", min(problem.nodes, highspy.kHighsIInf))
    for column, allowed in problem.discrete.items():
        _hold_to_values(solver, column, allowed)
    is_linear = not milp.integer.any() and solver.getNumCol() == milp.shape[1]
    floor = -np.inf if problem.cutoff is None else problem.cutoff
    if problem.cutoff is not None:
        weighted = np.flatnonzero(objective)
        _add_row(solver, floor, np.inf, weighted, objective[weighted])

    watches, bound = list(map(Watch, problem.lazy)), np.inf
    hoped = np.where(objective > 0, milp.upper, np.clip(0, milp.lower, milp.upper))
    add_exceeded_rows(solver, watches, hoped, _ROWS_PER_ROUND)
    while not should_stop():
        solver.run()
        status, info = solver.getModelStatus(), solver.getInfo()
        if status in (_Status.kInfeasible, _Status.kUnboundedOrInfeasible):
            return Found(None, -np.inf, floor, True)
        if info.primal_solution_status != highspy.kSolutionStatusFeasible:
            break
        values = np.array(solver.getSolution().col_value)[: milp.shape[1]]
        value, is_optimal = float(objective @ values), status == _Status.kOptimal
        if not is_linear:
            bound = min(bound, max(value, info.mip_dual_bound))
        elif is_optimal:  # a linear program that was cut short bounds nothing
            bound = min(bound, value)
        if not add_exceeded_rows(solver, watches, values, _ROWS_PER_ROUND):
            return Found(values, value, bound, is_optimal)
    return NOTHING._replace(bound=bound)


def highs_model(problem: Search, integer: Flags, should_stop: Callable[[], bool]) -> Any:
    """Return HiGHS with the Milp, the objective and the limit on time."""
    milp, solver = problem.milp, highspy.Highs()
    solver.silent()
    status = solver.passModel(
        *milp.shape[::-1],
        len(milp.data),
        int(highspy.MatrixFormat.kRowwise),
        int(highspy.ObjSense.kMaximize),
        0.0,
        problem.objective,
        milp.lower,
        milp.upper,
        milp.row_lower,
        milp.row_upper,
        milp.indptr.astype(np.int32),
        milp.indices.astype(np.int32),
        milp.data,
        integer.astype(np.int32),
    )
    check(status)
    if problem.seconds is not None:
        solver.setOptionValue("time_limit", max(0.01, float(problem.seconds)))

    def ask(event: Any) -> None:
        event.data_in.user_interrupt = should_stop()

    for callback in (solver.cbSimplexInterrupt, solver.cbIpmInterrupt, solver.cbMipInterrupt):
        callback.subscribe(ask)
    return solver


def add_exceeded_rows(solver: Any, watches: list[Watch], values: Floats, *count: int) -> bool:
    """Add the lazy rows that the values exceed the most, and tell whether there were any."""
    before = solver.getNumRow()
    for watch in watches:
        for row in watch.take_worst(values, *count):
            _add_row(solver, -np.inf, watch.rows.upper[row], *watch.rows.terms(row))
    return bool(solver.getNumRow() > before)


def _hold_to_values(solver: Any, column: int, allowed: Floats) -> None:
    """One binary for each step up, taken in order, gives branching an even split."""
    steps = range(first := solver.getNumCol(), first + len(allowed) - 1)
    for step in steps:
        solver.addVar(0.0, 1.0)
        solver.changeColIntegrality(step, highspy.HighsVarType.kInteger)
    _add_row(solver, allowed[0], allowed[0], [column, *steps], [1.0, *-np.diff(allowed)])
    for pair in pairwise(steps):
        _add_row(solver, 0.0, np.inf, pair, [1.0, -1.0])


def _add_row(solver: Any, lower: float, upper: float, columns: Any, weights: Any) -> None:
    terms = np.asarray(columns, dtype=np.int32), np.asarray(weights, dtype=float)
    check(solver.addRow(lower, upper, len(columns), *terms))


def check(status: Any) -> None:
    if status == highspy.HighsStatus.kError:
        raise ValueError("HiGHS refuses the model")
