"""A Search in SCIP, in one tree: lazy rows are added and real taps branched on as it goes."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from pyscipopt import (
    SCIP_EVENTTYPE,
    SCIP_PARAMSETTING,
    SCIP_RESULT,
    Conshdlr,
    Eventhdlr,
    ExprCons,
    Model,
    Variable,
)

from ralim.backends.built import Built
from ralim.backends.scip import add_rows, terms_of, weighted_sum
from ralim.backends.search import ON_VALUE, Found, Search, Watch
from ralim.milp import Floats

_GLANCE_NODES = 300
_TIDYING_NODES = 50
# On a day's MILP, SCIP's usual restarts, cuts and strong branching take most of the time.
_FOR_A_LONG_SEARCH = {
    "misc/catchctrlc": False,
    "misc/usesymmetry": 0,
    "presolving/maxrestarts": 0,
    "separating/maxroundsroot": 5,
    "separating/maxrounds": 0,
    "branching/relpscost/maxreliable": 1,
}


def search_with_scip(problem: Search, should_stop: Callable[[], bool]) -> Found:
    if problem.any_will_do and (found := _glance(problem)):
        return found
    model, built, variables = _model_of(problem)
    model.setParams({"limits/absgap": problem.gap, "limits/gap": problem.relative_gap})
    if problem.nodes is not None:
        model.setParam("limits/totalnodes", problem.nodes)
    if problem.patience is not None:
        model.setParam("limits/stallnodes", problem.patience)
    if problem.cutoff is not None:
        model.setObjlimit(problem.cutoff)
    if problem.lazy or problem.discrete:
        _add_handlers(model, problem, variables, should_stop)
    elif problem.is_long:
        model.setPresolve(SCIP_PARAMSETTING.FAST)
        model.setParams(_FOR_A_LONG_SEARCH)
        model.includeEventhdlr(_Stopper(should_stop), "stopper", "stopper")
    if problem.any_will_do:
        model.setParam("limits/solutions", 1)
        model.optimize()
        model.setParams(
            {"limits/solutions": -1, "limits/totalnodes": model.getNTotalNodes() + _TIDYING_NODES}
        )
    if not problem.any_will_do or model.getStatus() == "sollimit":
        model.optimize()

    status, values = model.getStatus(), built.values()
    floor = -np.inf if problem.cutoff is None else problem.cutoff
    objective = -np.inf if values is None else float(problem.objective @ values)
    if objective <= floor:
        values, objective = None, -np.inf
    bound = floor if status == "infeasible" else max(floor, model.getDualbound())
    if status == "userinterrupt" and not should_stop():
        raise KeyboardInterrupt
    complete = status in ("optimal", "infeasible", "gaplimit")
    nodes = model.getNTotalNodes()
    _free(model)
    return Found(values, objective, np.inf if bound >= 1e19 else bound, complete, nodes)


def _model_of(problem: Search) -> tuple[Any, Built, list[Any]]:
    """Return a model with the rows, the objective and the time limit, and its variables."""
    model = Model()
    model.hideOutput()
    built = add_rows(model, problem.milp, named=False)
    variables = built.variables(range(problem.milp.shape[1]))
    weighted = np.flatnonzero(problem.objective)
    objective = weighted_sum(
        terms_of(built.variables(weighted.tolist())), problem.objective[weighted]
    )
    model.setObjective(objective, "maximize")
    if problem.seconds is not None:
        model.setParam("limits/time", max(problem.seconds, 0.01))
    return model, built, variables


def _free(model: Any) -> None:
    """A model and its handlers hold each other, so the memory would wait for the collector."""
    getattr(model, "free", model.freeProb)()  # PySCIPOpt 6.0 has no `free`


def _glance(problem: Search) -> Found | None:
    """Return a solution or a proof that there is none. None leaves it to the full search.

    A model of many like actions is small and very symmetric. SCIP's cuts, slow heuristics and
    search for symmetry take seconds on it, past any time limit, and plain branching mostly
    settles it at once.
    """
    model, built, _ = _model_of(problem)
    model.setSeparating(SCIP_PARAMSETTING.OFF)
    model.setHeuristics(SCIP_PARAMSETTING.FAST)
    model.setPresolve(SCIP_PARAMSETTING.FAST)
    model.setParams(
        {"misc/usesymmetry": 0, "limits/totalnodes": _GLANCE_NODES, "limits/stallnodes": 50}
    )
    model.optimize()
    status, values = model.getStatus(), built.values()
    _free(model)
    if status == "userinterrupt":
        raise KeyboardInterrupt
    if values is not None:
        return Found(values, float(problem.objective @ values), np.inf, status == "optimal")
    return Found(None, -np.inf, -np.inf, True) if status == "infeasible" else None


def _add_handlers(
    model: Any, problem: Search, variables: list[Any], should_stop: Callable[[], bool]
) -> None:
    # These models are tiny, and SCIP's fixed effort would swamp them. Its reductions also
    # assume that it has seen every row.
    model.setPresolve(SCIP_PARAMSETTING.OFF)
    model.setSeparating(SCIP_PARAMSETTING.OFF)
    model.setHeuristics(SCIP_PARAMSETTING.OFF)
    model.setParams(
        {
            "misc/allowstrongdualreds": False,
            "misc/allowweakdualreds": False,
            "misc/usesymmetry": 0,
            "misc/catchctrlc": False,
            "misc/usesmalltables": True,
            "timing/statistictiming": False,
            "lp/presolving": False,
            "conflict/enable": False,
            "constraints/linear/propfreq": -1,
            "branching/relpscost/maxreliable": 1,
        }
    )
    if problem.best_first:
        model.setParam("nodeselection/bfs/stdpriority", 1_000_000)
    # Rows are enforced before integrality, so that bounds are true early; taps come after it.
    for name, handler, priority in (
        ("lazy_rows", _LazyRows(problem, variables, should_stop), 1),
        ("discrete_values", _DiscreteValues(problem, variables), -1),
    ):
        model.includeConshdlr(
            handler, name, name, enfopriority=priority, chckpriority=-1, needscons=False
        )


class _Stopper(Eventhdlr):  # type: ignore[misc]
    def __init__(self, should_stop: Callable[[], bool]) -> None:
        self._should_stop = should_stop

    def eventinit(self) -> None:
        self.model.catchEvent(SCIP_EVENTTYPE.LPEVENT | SCIP_EVENTTYPE.NODESOLVED, self)

    def eventexec(self, event: Any) -> None:
        if self._should_stop():
            self.model.interruptSolve()


class _Handler(Conshdlr):  # type: ignore[misc]
    def __init__(self, variables: list[Any], columns: list[int]) -> None:
        self._columns = np.array(columns, dtype=np.intp)
        self._watched = [variables[column] for column in columns]
        self._values = np.zeros(len(variables))

    def values(self, solution: Any = None) -> Floats:
        get = self.model.getSolVal
        self._values[self._columns] = [get(solution, variable) for variable in self._watched]
        return self._values

    def lp_values(self) -> Floats:
        self._values[self._columns] = list(map(Variable.getLPSol, self._watched))
        return self._values

    def is_kept(self, values: Floats) -> bool:
        raise NotImplementedError

    def conscheck(self, constraints: Any, solution: Any, *flags: bool) -> dict[str, Any]:
        return {
            "result": SCIP_RESULT.FEASIBLE
            if self.is_kept(self.values(solution))
            else SCIP_RESULT.INFEASIBLE
        }

    def consenfops(self, *arguments: Any) -> dict[str, Any]:
        return {
            "result": SCIP_RESULT.FEASIBLE if self.is_kept(self.values()) else SCIP_RESULT.SOLVELP
        }

    def conslock(self, *arguments: Any) -> None:
        """No locks: the reductions that would need them are switched off."""


class _LazyRows(_Handler):
    def __init__(
        self, problem: Search, variables: list[Any], should_stop: Callable[[], bool]
    ) -> None:
        columns = {
            c for rows in problem.lazy for c in np.union1d(rows.columns, rows.extra).tolist()
        }
        super().__init__(variables, sorted(columns))
        self._watches = list(map(Watch, problem.lazy))
        self._terms, self._should_stop = terms_of(variables), should_stop

    def is_kept(self, values: Floats) -> bool:
        return not any(watch.exceeded(values) for watch in self._watches)

    def consenfolp(self, *arguments: Any) -> dict[str, Any]:
        if self._should_stop():
            self.model.interruptSolve()
        values, result = self.lp_values(), SCIP_RESULT.FEASIBLE
        for watch in self._watches:
            rows = watch.rows
            for row in watch.take_worst(values):
                columns, weights = rows.terms(row)
                left = weighted_sum(self._terms[columns], weights)
                self.model.addCons(ExprCons(left, None, rows.upper[row]))
                result = SCIP_RESULT.CONSADDED
        return {"result": result}


class _DiscreteValues(_Handler):
    """A column between two of its values is at most the lower, or at least the higher."""

    def __init__(self, problem: Search, variables: list[Any]) -> None:
        super().__init__(variables, list(problem.discrete))
        width = max(map(len, problem.discrete.values()), default=0)
        self._allowed = np.full((len(self._columns), width + 2), np.inf)
        self._allowed[:, 0] = -np.inf
        for row, values in zip(self._allowed, problem.discrete.values(), strict=True):
            row[1 : len(values) + 1] = values
        self._rows = np.arange(len(self._columns))
        self._weights = np.full(len(self._columns), 1e-6)
        for rows in problem.lazy:
            sway = np.zeros(len(variables))
            sway[rows.columns] = abs(rows.matrix).max(axis=0, initial=0)
            self._weights = np.maximum(self._weights, sway[self._columns])

    def _neighbours(self, values: Floats) -> tuple[Floats, Floats, Floats]:
        own = values[self._columns]
        above = (self._allowed < own[:, None]).sum(axis=1)
        low, high = self._allowed[self._rows, above - 1], self._allowed[self._rows, above]
        distance = np.minimum(own - low, high - own)
        return low, high, np.where(distance > ON_VALUE * np.maximum(1, abs(own)), distance, 0.0)

    def is_kept(self, values: Floats) -> bool:
        return not self._neighbours(values)[2].any()

    def consenfolp(self, *arguments: Any) -> dict[str, Any]:
        model, values = self.model, self.lp_values()
        low, high, distance = self._neighbours(values)
        if not distance.any():
            return {"result": SCIP_RESULT.FEASIBLE}
        chosen = int(np.argmax(distance * self._weights))
        variable = model.getTransformedVar(self._watched[chosen])
        value, estimate, result = (
            values[self._columns[chosen]],
            model.getLocalEstimate(),
            SCIP_RESULT.CUTOFF,
        )
        if low[chosen] >= variable.getLbLocal() - ON_VALUE:
            child = model.createChild(low[chosen] - value, estimate)
            model.chgVarUbNode(child, variable, max(low[chosen], variable.getLbLocal()))
            result = SCIP_RESULT.BRANCHED
        if high[chosen] <= variable.getUbLocal() + ON_VALUE:
            child = model.createChild(value - high[chosen], estimate)
            model.chgVarLbNode(child, variable, min(high[chosen], variable.getUbLocal()))
            result = SCIP_RESULT.BRANCHED
        return {"result": result}
