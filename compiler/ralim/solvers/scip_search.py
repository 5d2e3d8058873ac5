"""A Search in SCIP, in one tree: lazy rows are added and real taps branched on as it goes."""

from __future__ import annotations

import atexit
from collections.abc import Callable, Hashable
from contextlib import suppress
from typing import Any

import numpy as np
from pyscipopt import SCIP_EVENTTYPE, SCIP_PARAMSETTING, Eventhdlr, Model

from ralim.backends.built import Built
from ralim.backends.scip import add_rows, terms_of, weighted_sum
from ralim.solvers.scip_handlers import Handlers
from ralim.solvers.search import NOTHING, Found, Search

_GLANCE_NODES = 300
_TIDYING_NODES = 50
# On a day's master problem, SCIP's usual restarts, cuts and strong branching take most of the time.
_FOR_A_LONG_SEARCH = {
    "misc/usesymmetry": 0,
    "presolving/maxrestarts": 0,
    "separating/maxroundsroot": 5,
    "separating/maxrounds": 0,
    "branching/relpscost/maxreliable": 1,
}
_STEPS = (
    SCIP_EVENTTYPE.PRESOLVEROUND
    | SCIP_EVENTTYPE.LPEVENT
    | SCIP_EVENTTYPE.ROWADDEDLP
    | SCIP_EVENTTYPE.NODESOLVED
)
_NO_COUNT, _NO_AMOUNT = -1, 1e20
# Up to this many nodes, building the model is a large share of a search.
_FEW_NODES = 200
_MOST_IDLE = 16


def search_with_scip(problem: Search, should_stop: Callable[[], bool]) -> Found:
    if problem.lazy or problem.discrete:
        return _with_handlers(problem, should_stop)
    if problem.any_will_do and (found := _glance(problem, should_stop)):
        return found
    model, built, _ = _model_of(problem)
    _set_limits(model, problem)
    _stop_when(model, should_stop)
    if problem.is_long:
        model.setPresolve(SCIP_PARAMSETTING.FAST)
        model.setParams(_FOR_A_LONG_SEARCH)
    if not problem.has_cuts:
        model.setSeparating(SCIP_PARAMSETTING.OFF)
    if problem.any_will_do:
        model.setParam("limits/solutions", 1)
        model.optimize()
        model.setParams(
            {"limits/solutions": -1, "limits/totalnodes": model.getNTotalNodes() + _TIDYING_NODES}
        )
    if not problem.any_will_do or model.getStatus() == "sollimit":
        model.optimize()
    found = _found(model, built, problem)
    _free(model)
    return found


class _Reusable:
    """A model with handlers. Similar contingencies differ only in lazy rows and some bounds, so
    one model serves them in turn. No search depends on an earlier one."""

    def __init__(self, problem: Search) -> None:
        self.model, self._built, self._variables = _model_of(problem)
        self._milp, self._handlers = problem.milp, Handlers(self.model, self._variables)
        self.model.setParam("limits/maxorigsol", 0)
        if problem.best_first:
            self.model.setParam("nodeselection/bfs/stdpriority", 1_000_000)

    @staticmethod
    def key(problem: Search) -> Hashable:
        """Return the parts of a search that cannot be changed in a built model."""
        milp = problem.milp
        rows = milp.indptr, milp.indices, milp.data, milp.row_lower, milp.row_upper
        integers = milp.integer, milp.lower[milp.integer], milp.upper[milp.integer]
        arrays = (*rows, *integers, problem.objective)
        return problem.best_first, *(array.tobytes() for array in arrays)

    def search(self, problem: Search, should_stop: Callable[[], bool]) -> Found:
        model, old, new = self.model, self._milp, problem.milp
        for column in np.flatnonzero((old.lower != new.lower) | (old.upper != new.upper)):
            variable = self._variables[column]
            # SCIP ignores a change within its tolerance, so both bounds are lifted first.
            model.chgVarLb(variable, None)
            model.chgVarUb(variable, None)
            model.chgVarUb(variable, new.upper[column])
            model.chgVarLb(variable, new.lower[column])
        self._milp = new
        self._handlers.enforce(problem, should_stop)
        _set_limits(model, problem)
        model.optimize()
        found = _found(model, self._built, problem)
        model.freeTransform()
        return found


# A model is taken out while it is in use, so no two threads share one.
_idle: dict[Hashable, _Reusable] = {}


def _with_handlers(problem: Search, should_stop: Callable[[], bool]) -> Found:
    key = _Reusable.key(problem)
    reusable = _idle.pop(key, None) or _Reusable(problem)
    found = reusable.search(problem, should_stop)
    if found.complete and found.nodes <= _FEW_NODES and not should_stop():
        _idle[key] = reusable
        _free_idle(keep=_MOST_IDLE)
    else:
        _free(reusable.model)
    return found


@atexit.register
def _free_idle(keep: int = 0) -> None:
    for key in list(_idle)[::-1][keep:]:
        with suppress(KeyError):  # another thread has taken it
            _free(_idle.pop(key).model)


def _set_limits(model: Any, problem: Search) -> None:
    _limit_time(model, problem.seconds)
    model.setParams(
        {
            "limits/absgap": problem.gap,
            "limits/totalnodes": _NO_COUNT if problem.nodes is None else problem.nodes,
            "limits/stallnodes": _NO_COUNT if problem.patience is None else problem.patience,
        }
    )
    model.setObjlimit(-_NO_AMOUNT if problem.cutoff is None else problem.cutoff)


def _limit_time(model: Any, seconds: float | None) -> None:
    model.setParam("limits/time", _NO_AMOUNT if seconds is None else max(seconds, 0.01))


def _found(model: Any, built: Built, problem: Search) -> Found:
    status, values = model.getStatus(), built.values()
    floor = -np.inf if problem.cutoff is None else problem.cutoff
    objective = -np.inf if values is None else float(problem.objective @ values)
    if objective <= floor:
        values, objective = None, -np.inf
    bound = floor if status == "infeasible" else max(floor, model.getDualbound())
    complete = status in ("optimal", "infeasible", "gaplimit")
    nodes = model.getNTotalNodes()
    return Found(values, objective, np.inf if bound >= 1e19 else bound, complete, nodes)


def _model_of(problem: Search) -> tuple[Any, Built, list[Any]]:
    """Return a model with the rows and the objective, and its variables."""
    model = Model()
    model.hideOutput()
    built = add_rows(model, problem.milp, named=False)
    variables = built.variables(range(problem.milp.shape[1]))
    weighted = np.flatnonzero(problem.objective)
    objective = weighted_sum(
        terms_of(built.variables(weighted.tolist())), problem.objective[weighted]
    )
    model.setObjective(objective, "maximize")
    return model, built, variables


def _free(model: Any) -> None:
    """A model and its handlers hold each other, so the memory would wait for the collector."""
    getattr(model, "free", model.freeProb)()  # PySCIPOpt 6.0 has no `free`


def _glance(problem: Search, should_stop: Callable[[], bool]) -> Found | None:
    """Return a solution or a proof that there is none. None leaves it to the full search.

    A model of many like actions is small and very symmetric. SCIP's cuts, slow heuristics and
    search for symmetry take seconds on it, past any time limit, and plain branching mostly
    settles it at once.
    """
    model, built, _ = _model_of(problem)
    _limit_time(model, problem.seconds)
    _stop_when(model, should_stop)
    model.setSeparating(SCIP_PARAMSETTING.OFF)
    model.setHeuristics(SCIP_PARAMSETTING.FAST)
    model.setPresolve(SCIP_PARAMSETTING.FAST)
    model.setParams(
        {"misc/usesymmetry": 0, "limits/totalnodes": _GLANCE_NODES, "limits/stallnodes": 50}
    )
    model.optimize()
    status, values = model.getStatus(), built.values()
    _free(model)
    if values is not None:
        return Found(values, float(problem.objective @ values), np.inf, status == "optimal")
    if status == "infeasible":
        return Found(None, -np.inf, -np.inf, True)
    return NOTHING if should_stop() else None


def _stop_when(model: Any, should_stop: Callable[[], bool]) -> None:
    # SCIP's own handler would keep Ctrl-C from Python's, and print to standard output.
    model.setParam("misc/catchctrlc", False)
    model.includeEventhdlr(_Stopper(should_stop), "stopper", "stopper")


class _Stopper(Eventhdlr):  # type: ignore[misc]
    def __init__(self, should_stop: Callable[[], bool]) -> None:
        self._should_stop = should_stop

    def eventinit(self) -> None:
        self.model.catchEvent(_STEPS, self)

    def eventexec(self, event: Any) -> None:
        if self._should_stop():
            self.model.interruptSolve()
