"""What `solve` and `assess` return for a day. No grid hangs on it."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from functools import partial
from itertools import chain
from typing import Any, NamedTuple

from ralim.base.diagnostics import Diagnostic
from ralim.base.files import PathLike
from ralim.data.case import State
from ralim.data.day import Day, DayPlan
from ralim.data.plan import Plan
from ralim.evaluate import Amendment, GoalValue, Violation
from ralim.ir.model import RuleSet
from ralim.openrao.day_results import check_results_writable, write_day_results
from ralim.openrao.result_writer import Costs, result_json
from ralim.optimiser.problem.objective import Objective, ObjectiveName
from ralim.optimiser.problem.problem import Problem
from ralim.optimiser.result.networks import write_networks
from ralim.optimiser.result.past import amendments_of, as_a_whole, orders_json, starts_json
from ralim.optimiser.result.plan_sheets import write_plan_table
from ralim.optimiser.result.rao_result import costs_by_moment, rao_result
from ralim.optimiser.result.result import Result, Status, TimeSolution, cost_factors
from ralim.plans.table import is_table_name


class TimeResult(NamedTuple):
    """A time's RaoResult, and its costs before any action and after each instant."""

    content: bytes
    costs: Mapping[str, Costs]


@dataclass(frozen=True)
class DaySolution:
    """A field that `Solution` also has means the same here, over the times from now on.

    `plan`, `day` and `times` have the past too.
    """

    status: Status
    plan: DayPlan
    unit: str
    rules: RuleSet = field(repr=False)
    day: Day = field(repr=False, compare=False)
    times: tuple[TimeSolution, ...] = field(repr=False)
    _result: Result = field(repr=False, compare=False)
    worst_margin: float | None = None
    limiting_cnec: str | None = None
    limiting_time: datetime | None = None
    initial_margin: float | None = None
    #: The sum over the times of each one's worst overload, with the plan and with no action.
    overload: float | None = None
    initial_overload: float | None = None
    #: An upper bound on the worst margin of the plans that have no more overload than this one.
    bound: float | None = None
    #: A lower bound on the overload of any plan. Only the margin objective gives these two bounds.
    overload_bound: float | None = None
    mnec_cost: float = 0.0
    failed_states: tuple[tuple[datetime, State], ...] = ()
    stopped_early: bool = False
    #: Where it is infeasible: a minimal set of rules, constraints and applied actions that no
    #: plan keeps, and the times at which they clash. A constraint goes by its generator or action.
    conflicting_rules: tuple[str, ...] = ()
    conflicting_constraints: tuple[str, ...] = ()
    conflicting_times: tuple[datetime, ...] = ()
    conflicting_actions: DayPlan = field(default_factory=DayPlan)
    diagnostics: tuple[Diagnostic, ...] = field(default=(), repr=False)
    objective: ObjectiveName = "margin"
    cost: float | None = None
    #: The worst margin, the cost with the overload penalties, or the number of preventive changes
    #: and later actions. Under the actions objective it is None if the plan leaves an overload.
    objective_value: float | None = None
    objective_bound: float | None = None
    margin_of_other_states: float | None = None
    #: The value of each of the file's goals, in their order.
    goals: tuple[GoalValue, ...] = ()
    #: What is paid for the soft rules with a price. `cost` includes it.
    payments: float = 0.0
    #: The places at which a soft rule is broken.
    excesses: tuple[Violation, ...] = ()
    worst_relative_margin: float | None = None
    loop_flow_cost: float = 0.0

    @property
    def case(self) -> Day:
        return self.day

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

    def beats(self, other: DaySolution, by: float = 0.0) -> bool:
        """Tell whether this plan is better by the objective, and by more than `by`."""
        return self._result.beats(other._result, by)

    def as_json(self) -> dict[str, Any]:
        whole = as_a_whole(self._result)
        times = zip(self.times, starts_json(whole), strict=True)
        return {
            "status": self.status,
            "worst_margin": self.worst_margin,
            "overload": self.overload,
            "unit": self.unit,
            "bound": self.bound,
            "overload_bound": self.overload_bound,
            "limiting_cnec": self.limiting_cnec,
            "limiting_time": self.limiting_time and self.limiting_time.isoformat(),
            "actions": self.plan.as_json(),
            "times": [time.as_json() | starts for time, starts in times],
            "initial_margin": self.initial_margin,
            "mnec_cost": self.mnec_cost,
            "failed_states": [
                {"time": time.isoformat(), **state._asdict()} for time, state in self.failed_states
            ],
            "stopped_early": self.stopped_early,
            "conflicting_rules": list(self.conflicting_rules),
            "conflicting_constraints": list(self.conflicting_constraints),
            "conflicting_times": [time.isoformat() for time in self.conflicting_times],
            "conflicting_actions": self.conflicting_actions.as_json(),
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
            "orders": orders_json(whole),
            **self._result.verdict_json(),
        }

    def rao_results(self) -> Iterator[bytes]:
        """Yield each time's plan, flows and margins as a RaoResult."""
        return chain(self._past_results(), (result.content for result in self._time_results()))

    def write_networks(self, folder: PathLike) -> None:
        """Write each time's network with the preventive actions applied, as XIIDM."""
        write_networks(folder, self._result)

    def write(self, path: PathLike) -> None:
        """Write the RaoResults and their summary: as a zip if the name says so, else a folder.

        Under the name of a `.csv` or `.xlsx` file, write the plan as a table.
        """
        if is_table_name(path):
            write_plan_table(path, self._result)
            return
        check_results_writable(path)
        results = self._time_results()
        costs = {
            moment: self._day_costs([result.costs[moment] for result in results])
            for moment in results[0].costs
        }
        contents = chain(self._past_results(), (result.content for result in results))
        has_failed = bool(self.failed_states)
        write_day_results(
            path, self.day.stamps, contents, costs, "partial-failure" if has_failed else "default"
        )

    def _day_costs(self, costs: Sequence[Costs]) -> Costs:
        """Costs add up over the times, and of margins the worst counts."""
        known = [each.functional for each in costs if each.functional is not None]
        virtual = {name: sum(each.virtual[name] for each in costs) for name in costs[0].virtual}
        is_money = self._result.objective.is_money
        return Costs(sum(known) if is_money else max(known, default=None), virtual)

    def _past_results(self) -> Iterator[bytes]:
        """The past has its actions, and no flows."""
        for time in (time for time in self.times if time.past):
            states = time.case.states
            plan = Plan([move for move in time.plan if move.state in states])
            yield b"".join(result_json(time.case, plan, "Past, as given", {}, [], (), (), states))

    def _time_results(self) -> list[TimeResult]:
        result = self._result
        objective, count = result.objective, len(result.day)
        calls = [
            partial(_time_result, time.plan, objective.for_time(count, factor), result.origin)
            for time, factor in zip(result.times, cost_factors(self.rules, result.day), strict=True)
        ]
        return result.on_problems(calls)


def _time_result(plan: Plan, objective: Objective, origin: str, problem: Problem) -> TimeResult:
    content = rao_result(problem, plan, objective, origin)
    return TimeResult(b"".join(content), costs_by_moment(problem, plan, objective))
