"""What `solve` returns."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Any, Literal

from ralim.case import Case, State
from ralim.diagnostics import Diagnostic
from ralim.files import PathLike, write_whole
from ralim.ir.model import RuleSet
from ralim.openrao.result_writer import Costs, result_json
from ralim.optimiser.search.problem import Problem
from ralim.plan import NO_MOVES, Plan

Status = Literal["optimal", "feasible", "infeasible", "no_solution"]


@dataclass(frozen=True)
class Solution:
    status: Status
    #: The applied actions and the moves that were found.
    plan: Plan
    unit: str
    rules: RuleSet = field(repr=False)
    _problem: Problem = field(repr=False, compare=False)
    #: None if there is no plan, no optimised CNEC, or a state whose load flow fails.
    worst_margin: float | None = None
    #: No plan that keeps the rules, and the MNECs as well as this one, has a higher margin.
    bound: float | None = None
    limiting_cnec: str | None = None
    #: The worst margin with no action at all.
    initial_margin: float | None = None
    mnec_cost: float = 0.0
    failed_states: tuple[State, ...] = ()
    stopped_early: bool = False
    #: Where it is infeasible: a minimal set of rules and applied actions that no plan keeps.
    conflicting_rules: tuple[str, ...] = ()
    conflicting_actions: Plan = NO_MOVES
    diagnostics: tuple[Diagnostic, ...] = field(default=(), repr=False)

    @property
    def case(self) -> Case:
        return self._problem.case

    @property
    def has_plan(self) -> bool:
        """True also where a state failed: the plan then serves the other states."""
        return self.status in ("optimal", "feasible") or bool(self.failed_states)

    def as_json(self) -> dict[str, Any]:
        return {
            "status": self.status,
            "worst_margin": self.worst_margin,
            "unit": self.unit,
            "bound": self.bound,
            "limiting_cnec": self.limiting_cnec,
            "actions": [move.as_json() for move in self.plan],
            "initial_margin": self.initial_margin,
            "mnec_cost": self.mnec_cost,
            "failed_states": [state._asdict() for state in self.failed_states],
            "stopped_early": self.stopped_early,
            "conflicting_rules": list(self.conflicting_rules),
            "conflicting_actions": [move.as_json() for move in self.conflicting_actions],
            "diagnostics": [each.as_json() for each in self.diagnostics],
        }

    def margins(self, after: str | None, optimized_only: bool = False) -> dict[str, float]:
        """Each flow CNEC's margin after the actions up to an instant, or, for None, before any."""
        problem = self._problem
        cnecs, plan = problem.crac.content.flow_cnecs, Plan() if after is None else self.plan
        found: dict[str, float] = {}
        for state, rows in zip(
            problem.watched, problem.row_margins(plan, problem.watched, after), strict=True
        ):
            if rows is not None:
                numbers, margins = problem.grid.thresholds[state].by_cnec(rows)
                found.update(
                    zip(
                        [cnecs[n].id for n in numbers.tolist()],
                        margins.round(2).tolist(),
                        strict=True,
                    )
                )
        if optimized_only:
            return {
                cnec.id: found[cnec.id] for cnec in cnecs if cnec.optimized and cnec.id in found
            }
        return found

    def write(self, path: PathLike) -> None:
        """Write the plan and its margins as a RaoResult."""
        problem, case = self._problem, self._problem.case
        moments = {"initial": None} | {instant.id: instant.id for instant in case.instants}
        costs, margins = {}, {}
        for moment, instant in moments.items():
            score = problem.score(Plan() if instant is None else self.plan, until=instant)
            costs[moment] = Costs(finite(score.margin), score.mnec_cost)
            if instant is None or case.instant_kinds[instant] != "outage":
                margins[moment] = self.margins(instant)
        order = list(moments)
        shown = {own: [m for m in margins if order.index(m) <= order.index(own)] for own in order}
        by_cnec = {
            cnec.id: {m: margins[m][cnec.id] for m in shown[cnec.instant] if cnec.id in margins[m]}
            for cnec in problem.crac.content.flow_cnecs
        }
        details = f"Solved by ralim: {self.status}"
        write_whole(
            path,
            result_json(case, self.plan, details, self.unit, costs, by_cnec, self.failed_states),
        )


def finite(margin: float) -> float | None:
    return round(margin, 6) + 0.0 if math.isfinite(margin) else None
