"""What `solve` and `assess` return for a case."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

from ralim.base.diagnostics import Diagnostic
from ralim.base.files import PathLike, write_whole
from ralim.data.case import Case, State
from ralim.data.plan import NO_MOVES, Plan
from ralim.evaluate import Amendment, GoalValue, Violation
from ralim.ir.model import RuleSet
from ralim.openrao.result_writer import check_result_name
from ralim.optimiser.problem.objective import ObjectiveName, objective_for
from ralim.optimiser.problem.problem import Problem
from ralim.optimiser.result.networks import write_networks
from ralim.optimiser.result.past import amendments_of, as_a_whole, orders_json
from ralim.optimiser.result.plan_sheets import write_plan_table
from ralim.optimiser.result.rao_result import rao_result
from ralim.optimiser.result.result import Result, Status
from ralim.plans.table import is_table_name


@dataclass(frozen=True)
class Solution:
    status: Status
    #: The applied actions, the automatons, and the actions that were chosen.
    plan: Plan
    unit: str
    rules: RuleSet = field(repr=False)
    _problem: Problem = field(repr=False, compare=False)
    _result: Result = field(repr=False, compare=False)
    #: None if there is no plan, no optimised CNEC, or a state whose load flow fails.
    worst_margin: float | None = None
    #: Under the margin objective it is `objective_bound`, and otherwise None.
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
    objective: ObjectiveName = "margin"
    #: The plan's activation and variation costs.
    cost: float | None = None
    #: The worst margin as the parameter file counts it, the cost with the overload penalty, or the
    #: number of actions. Under the actions objective it is None if the plan leaves an overload.
    objective_value: float | None = None
    #: No plan has a better objective value without a higher cost of MNECs and loop flows.
    objective_bound: float | None = None
    #: Where some load flows fail: the worst margin of the other states. It proves nothing safe.
    margin_of_other_states: float | None = None
    #: The value of each of the file's goals, in their order.
    goals: tuple[GoalValue, ...] = ()
    #: What is paid for the soft rules with a price. `cost` includes it.
    payments: float = 0.0
    #: The places at which a soft rule is broken.
    excesses: tuple[Violation, ...] = ()
    #: None unless margins are relative. Unlike `worst_margin`, it leaves out excused CNECs.
    worst_relative_margin: float | None = None
    loop_flow_cost: float = 0.0

    @property
    def case(self) -> Case:
        return self._problem.case

    @property
    def has_plan(self) -> bool:
        """True also where a state failed: the plan then serves the other states."""
        return self._result.has_plan

    @property
    def violations(self) -> tuple[Violation, ...]:
        """What a plan that was given to `assess` breaks. One that `solve` found breaks nothing."""
        return self._result.violations or ()

    @property
    def amendments(self) -> tuple[Amendment, ...]:
        """Where the plan's preventive positions differ from those of an agreed plan."""
        return amendments_of(self._result)

    @property
    def is_secure(self) -> bool:
        """Whether the plan is legal, every load flow converges, and nothing is overloaded."""
        return self._result.is_secure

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
            "diagnostics": [diagnostic.as_json() for diagnostic in self.diagnostics],
            "objective": self.objective,
            "cost": self.cost,
            "objective_value": self.objective_value,
            "objective_bound": self.objective_bound,
            "margin_of_other_states": self.margin_of_other_states,
            "worst_relative_margin": self.worst_relative_margin,
            "loop_flow_cost": self.loop_flow_cost,
            **self._result.preferences_json(),
            "amendments": [amendment.as_json() for amendment in self.amendments],
            "orders": orders_json(as_a_whole(self._result)),
            **self._result.verdict_json(),
        }

    def margins(self, after: str | None, optimized_only: bool = False) -> dict[str, float]:
        """Return each flow CNEC's margin after the actions up to an instant; None is before any."""
        problem, grid = self._problem, self._problem.grid
        cnecs, states = problem.crac.content.flow_cnecs, problem.cnec_states
        timeline = grid.timeline(NO_MOVES if after is None else self.plan)
        all_flows = grid.real_flows(timeline.at(state, after) for state in states)
        by_id: dict[str, float] = {}
        for state, flows in zip(states, all_flows, strict=True):
            if flows is not None:
                thresholds = grid.thresholds[state]
                numbers, margins = thresholds.by_cnec(thresholds.row_margins(flows))
                ids = [cnecs[number].id for number in numbers.tolist()]
                by_id.update(zip(ids, margins.round(2).tolist(), strict=True))
        if optimized_only:
            return {
                cnec.id: by_id[cnec.id] for cnec in cnecs if cnec.optimized and cnec.id in by_id
            }
        return by_id

    def write_networks(self, folder: PathLike) -> None:
        """Write the network with the preventive actions applied, as `network.xiidm` in a folder."""
        write_networks(folder, self._result)

    def write(self, path: PathLike) -> None:
        """Write the plan, its flows and its margins as a RaoResult, or the plan as a table."""
        if is_table_name(path):
            write_plan_table(path, self._result)
            return
        check_result_name(path)
        objective = objective_for(self.objective, self._problem.parameters)
        details = self._result.origin
        write_whole(path, rao_result(self._problem, self.plan, objective, details))
