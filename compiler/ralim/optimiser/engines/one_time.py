"""The engine of a case alone: the search of `search/`, with the grid in this process."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future
from contextlib import closing, contextmanager
from functools import partial
from typing import TypeVar

from ralim.base.diagnostics import Diagnostic
from ralim.base.files import PathLike
from ralim.data.day import DayPlan, agree_in_place, as_day
from ralim.data.plan import NO_MOVES, Plan
from ralim.ir.model import RuleSet
from ralim.openrao.couplings import Couplings
from ralim.openrao.crac import Crac
from ralim.openrao.import_options import NetworkLike
from ralim.openrao.parameters import read_parameters
from ralim.openrao.result import open_result
from ralim.optimiser.engines.engine import Disproved, NoPlan, Start, goes_by_goals
from ralim.optimiser.goals.ground import Calls, Ground
from ralim.optimiser.grid.crac_import import network_for
from ralim.optimiser.grid.dc_confirmation import WORTH_A_TWIN
from ralim.optimiser.grid.linear_solver import import_sparse_solver
from ralim.optimiser.grid.network import Network
from ralim.optimiser.options import Options
from ralim.optimiser.period.open_time import OpenTime, Question
from ralim.optimiser.problem.objective import BY_MARGIN, Objective, best_vector
from ralim.optimiser.problem.problem import Problem
from ralim.optimiser.result.conclusion import Baseline, Confirmed, Conflict, Predicted, Values
from ralim.optimiser.result.confirmation import confirmed_time, disproved_contingencies
from ralim.optimiser.result.untouched import reason_to_leave_untouched
from ralim.optimiser.result.verdict import Assessed
from ralim.optimiser.runtime.control import Control
from ralim.optimiser.runtime.scheduler import Scheduler, in_parallel
from ralim.optimiser.search.incumbent import Incumbent
from ralim.optimiser.search.planner import Strategy, find_plan
from ralim.plans.agreed import AgreedForCase
from ralim.plans.written import GivenTime
from ralim.verify.plan_space import PlanSpace

T = TypeVar("T")

# Below this many actions in curative states, starting workers takes longer than it saves.
_WORTH_WORKERS = 300


@contextmanager
def open_one_time(
    crac: Crac,
    network: NetworkLike | Future[Network],
    parameters: PathLike | None,
    applied: PathLike | None,
    options: Options,
    jobs: int,
    control: Control,
    agreed: AgreedForCase | None,
) -> Iterator[OneTime]:
    settings = read_parameters(parameters)
    result = None if applied is None else open_result(applied, crac)
    with closing(Scheduler(control, jobs)) as scheduler:
        if len(crac.entries) * len(crac.contingencies) >= _WORTH_WORKERS:
            scheduler.start_workers()
        control.show("network")
        if isinstance(network, Future) and not network.done():
            import_sparse_solver()  # a network that takes this long is large, and will need it
        loaded = network_for(crac, network)
        if settings.dc and loaded.voltage_level_count >= WORTH_A_TWIN:
            loaded.start_twin()
        yield OneTime(OpenTime(crac, loaded, settings, result, options, scheduler), options, agreed)


class OneTime:
    searches_side_by_side = True
    has_value_only_search = True

    def __init__(self, time: OpenTime, options: Options, agreed: AgreedForCase | None) -> None:
        agreement, self._about_agreed = agreed(time.problem.case) if agreed else (None, [])
        if agreement:
            agree_in_place(time.problem.case, agreement)
        self.time, self._problem, self._sequential = time, time.problem, options.sequential
        self.day, self.objective = as_day(time.problem.case), time.objective
        self.parameters = time.problem.parameters

    @property
    def has_mnecs(self) -> bool:
        return bool(self._problem.soft_limits)

    @property
    def plan_space(self) -> PlanSpace[Plan]:
        problem, time = self._problem, self.time
        return PlanSpace(problem.case, problem.applied, time.never, time.host)

    @property
    def baseline(self) -> Baseline:
        unit = self._problem.parameters.unit
        return Baseline(unit, [self.time.initial_margin], partial(_on_problem, self._problem))

    def warnings(self, rules: RuleSet) -> list[Diagnostic]:
        return [*self._about_agreed, *self.time.warnings]

    def first_plan(self, rules: RuleSet) -> DayPlan | Conflict:
        problem, space = self._problem, self.plan_space
        if (plan := space.find(rules.rules)) is not None:
            # The automatons are left out: the search simulates them on the flows.
            return self._wrapped(problem.applied + Plan(list(filter(problem.is_chosen, plan))))
        at_fault, applied = space.minimal_conflict(rules.rules, PlanSpace.find)
        diagnostic = space.conflict_diagnostic(at_fault, list(applied))
        return Conflict(at_fault, [], self._wrapped(applied), [], diagnostic)

    def search(self, starts: Sequence[Start], value_only: bool) -> list[Predicted | NoPlan]:
        self.time.control.show("sensitivities")
        strategy = Strategy(self._sequential, value_only)
        searches = [
            find_plan(
                self.time.context(self._question(rules, self.objective)),
                strategy,
                [plan.at(self.day.times[0]) for plan in plans],
            )
            for rules, plans in starts
        ]
        return list(map(self._predicted, self.time.run(in_parallel(searches))))

    def search_for(
        self, rules: RuleSet, plans: Sequence[DayPlan], objective: Objective | None
    ) -> Predicted | NoPlan:
        context = self.time.context(self._question(rules, objective or BY_MARGIN))
        strategy = Strategy(self._sequential, until_secure=objective is None)
        starts = [plan.at(self.day.times[0]) for plan in plans]
        return self._predicted(self.time.run(find_plan(context, strategy, starts)))

    def ground(self, rules: RuleSet) -> Ground:
        time, question = self.time, self._question(rules, BY_MARGIN)

        def ask(what: str, calls: Calls[T], /, must_finish: bool = False) -> dict[int, T]:
            time.control.show(what)
            if time.control.should_stop() and not must_finish:
                return {}
            return {number: time.on_topologies(question, call) for number, call in calls.items()}

        applied = self._wrapped(self._problem.applied)
        return Ground(self.day, applied, time.never, time.host.network_actions, Couplings(), ask)

    def confirm(self, rules: RuleSet, best: Predicted) -> Confirmed | Disproved | NoPlan:
        self.time.control.show("load flows")
        context = self.time.context(self._question(rules, self.objective))
        plan = best.plan[self.day.times[0]]
        if disproved := disproved_contingencies(context, plan):
            return Disproved({0: disproved})
        # OpenRAO's comparison with the untouched grid knows nothing of goals.
        fallback = reason_to_leave_untouched(context, NO_MOVES if best.attained else plan)
        untouched = self.time.run(fallback)
        time = confirmed_time(context, self.day.times[0], NO_MOVES if untouched else plan)
        if isinstance(time, str):
            return NoPlan(time)
        values = _values(self._problem.confirmed_score(time.solution.plan, best.objective).value)
        if untouched:
            # The two plans differ in value, and that is no error of the predicted flows.
            time = time._replace(diagnostics=(untouched, *time.diagnostics))
            best = best._replace(values=values)
        return Confirmed([time], values, best)

    def assess(self, rules: RuleSet, given: Sequence[GivenTime]) -> Assessed:
        self.time.control.show("load flows")
        time = self.time.assess(self._question(rules, self.objective), self.day.times[0], *given)
        score = self._problem.confirmed_score(time.confirmed.solution.plan, self.objective)
        return Assessed([time], _values(score.value))

    def require_load_flows(self, time: int, contingencies: frozenset[str | None]) -> None:
        self.time.require_load_flows(contingencies)

    def _question(self, rules: RuleSet, objective: Objective) -> Question:
        return Question(rules.rules, objective, not goes_by_goals(rules, self.day))

    def _predicted(self, incumbent: Incumbent) -> Predicted | NoPlan:
        if incumbent.plan is None:
            fault = incumbent.first_fault
            return NoPlan(fault and f"in the first plan tried, {fault}")
        # For one time, the last main level is its value, and any earlier one follows from that.
        bounds = {incumbent.objective.main_levels[-1]: incumbent.upper_bound}
        values = _values(incumbent.score.value)
        return Predicted(self._wrapped(incumbent.plan), incumbent.objective, values, bounds)

    def _wrapped(self, plan: Plan) -> DayPlan:
        return DayPlan({self.day.times[0]: plan})


def _values(value: float) -> Values:
    return Values([value], best_vector([value]))


def _on_problem(problem: Problem, calls: Sequence[Callable[[Problem], T]], /) -> list[T]:
    return [call(problem) for call in calls]
