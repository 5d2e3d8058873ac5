"""The engine of a day's folder: the search of `master/`, with each time open in some worker."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from datetime import datetime
from functools import partial
from typing import TypeVar

from ralim.base.diagnostics import Diagnostic
from ralim.base.files import PathLike
from ralim.data.case import Case, with_absent
from ralim.data.day import Day, DayPlan, TimedPair, time_text
from ralim.data.plan import Plan
from ralim.evaluate import evaluate
from ralim.formulation.symbols import Host
from ralim.ir.model import Rule, RuleSet, at_time
from ralim.ir.time_checks import costs_per_time, guessed_end
from ralim.openrao.coupling_check import broken_couplings
from ralim.openrao.couplings import absent_actions
from ralim.openrao.day_folder import DayFolder, open_day_folder, said_once
from ralim.openrao.day_results import DayResults
from ralim.openrao.parameters import Parameters, read_parameters
from ralim.openrao.past_couplings import couplings_from_now
from ralim.openrao.time_constraints import TimeConstraints, read_time_constraints
from ralim.optimiser.engines.engine import Disproved, NoPlan, Start, goes_by_goals
from ralim.optimiser.goals.ground import Calls, Ground
from ralim.optimiser.master.effort import DayEffort
from ralim.optimiser.master.feasibility import Feasibility
from ralim.optimiser.master.incumbent import DayIncumbent
from ralim.optimiser.master.links import Links, count_changes
from ralim.optimiser.master.planner import DayPlanner
from ralim.optimiser.master.standing import standing
from ralim.optimiser.master.subproblems import TimeCache, TimeSubproblems
from ralim.optimiser.options import Options
from ralim.optimiser.period.candidates import preventive_part
from ralim.optimiser.period.open_time import OpenTime, Question
from ralim.optimiser.period.times import Source, Times
from ralim.optimiser.problem.objective import (
    BY_MARGIN,
    Objective,
    Outcome,
    crac_prices,
    objective_for,
    vector_of,
)
from ralim.optimiser.problem.problem import Problem
from ralim.optimiser.result.conclusion import Baseline, Confirmed, Conflict, Predicted, Values
from ralim.optimiser.result.confirmation import ConfirmedTime
from ralim.optimiser.result.result import cost_factors
from ralim.optimiser.result.verdict import Assessed, plan_in
from ralim.optimiser.runtime.control import Control
from ralim.plans.agreed import Agreed
from ralim.plans.written import GivenTime
from ralim.verify.plan_space import PlanSpace

T = TypeVar("T")


@contextmanager
def open_many_times(
    day: DayFolder | PathLike,
    parameters: PathLike | None,
    applied: PathLike | None,
    options: Options,
    jobs: int,
    control: Control,
    scheduler: str | None,
    agreed: Agreed | None,
) -> Iterator[ManyTimes]:
    folder = day if isinstance(day, DayFolder) else open_day_folder(day)
    settings = read_parameters(folder.parameters if parameters is None else parameters)
    given = read_time_constraints(folder.constraints) if folder.constraints else TimeConstraints()
    results = None if applied is None else DayResults(applied, [each.time for each in folder.times])
    sources = [
        Source(time, crac, network, settings, results.file(time) if results else None, options)
        for time, crac, network in folder.times
    ]
    times = Times(sources, control)
    with times.on_workers(jobs, scheduler):
        yield ManyTimes(folder, settings, given, results, options, control, times, agreed)


class ManyTimes:
    # Each search already keeps all the workers busy.
    searches_side_by_side = False
    has_value_only_search = False

    def __init__(
        self,
        folder: DayFolder,
        parameters: Parameters,
        constraints: TimeConstraints,
        applied: DayResults | None,
        options: Options,
        control: Control,
        times: Times,
        agreed: Agreed | None,
    ) -> None:
        self._folder, self._sequential = folder, options.sequential
        self._control, self._times = control, times
        self.objective, self.parameters = objective_for(options.objective, parameters), parameters
        every_time = dict.fromkeys(range(len(folder.times)), OpenTime.facts)
        self._facts = facts = list(times.ask("opening the times", every_time).values())
        by_time = list(zip((each.time for each in folder.times), facts, strict=True))
        day = self._day_of({time: its.case for time, its in by_time})
        day, about_past = agreed.onto(day) if agreed else (day, [])
        self.day = day
        self._couplings = couplings_from_now(day, constraints, [its.couplings for its in facts])
        self.has_mnecs = any(its.has_mnecs for its in facts)
        self.plan_space = PlanSpace(
            day,
            DayPlan({time: its.applied for time, its in by_time}),
            [TimedPair(time, *pair) for time, its in by_time for pair in its.never],
            facts[0].host,
        )
        margins = [its.initial_margin for its in facts]
        self.baseline = Baseline(parameters.unit, margins, partial(_on_problems, times))
        self._warnings = [
            *(applied.warnings if applied else ()),
            *about_past,
            *self._couplings.warnings,
            *said_once(dict.fromkeys(warning for its in facts for warning in its.warnings)),
        ]
        self._caches: dict[tuple[int, Question], TimeCache] = {}

    def warnings(self, rules: RuleSet) -> list[Diagnostic]:
        day = self.day.in_zone(rules.zone)
        about_costs = self._about_costs(rules, day)
        return [*about_costs, *self._folder.warnings, *day.warnings, *self._warnings]

    def first_plan(self, rules: RuleSet) -> DayPlan | Conflict:
        feasibility = Feasibility(self.day.in_zone(rules.zone), self.plan_space, self._couplings)
        plan = feasibility.find(rules.rules)
        return feasibility.conflict(rules.rules) if plan is None else plan

    def search(self, starts: Sequence[Start], value_only: bool) -> list[Predicted | NoPlan]:
        return [self.search_for(rules, plans, self.objective) for rules, plans in starts]

    def search_for(
        self, rules: RuleSet, plans: Sequence[DayPlan], objective: Objective | None
    ) -> Predicted | NoPlan:
        return self._predicted(rules, self._search(rules, plans, objective))

    def ground(self, rules: RuleSet) -> Ground:
        space, questions = self.plan_space, self._questions(rules, BY_MARGIN)

        def ask(what: str, calls: Calls[T], /, must_finish: bool = False) -> dict[int, T]:
            on_times = {
                time: partial(OpenTime.on_topologies, question=questions[time], call=call)
                for time, call in calls.items()
            }
            return self._times.ask(what, on_times, until_stopped=not must_finish)

        def keeps_links(plan: DayPlan) -> bool:
            across = [rule for rule in rules.rules if rule.is_across_times]
            return self._fault_of(across, plan) is None

        may_switch = space.host.network_actions
        return Ground(
            self.day, space.applied, space.blocked, may_switch, self._couplings, ask, keeps_links
        )

    def confirm(self, rules: RuleSet, best: Predicted) -> Confirmed | Disproved | NoPlan:
        shown = self.day.in_zone(rules.zone).times
        calls = {
            number: partial(OpenTime.confirm, question=question, time=time, plan=best.plan[time])
            for number, (question, time) in enumerate(
                zip(self._questions(rules, best.objective), shown, strict=True)
            )
        }
        answers = self._times.ask("load flows of the times", calls)
        if disproved := {n: its for n, its in answers.items() if isinstance(its, frozenset)}:
            return Disproved(disproved)
        times: list[ConfirmedTime] = []
        for time, answer in zip(shown, answers.values(), strict=True):
            if not isinstance(answer, ConfirmedTime):
                return NoPlan(f"at {time_text(time)}, {answer}")
            times.append(answer)
        plan = DayPlan({each.solution.time: each.solution.plan for each in times})
        if fault := self._fault_of(rules.rules, plan):
            return NoPlan(fault)
        return Confirmed(times, self._values([each.outcome for each in times]), best)

    def assess(self, rules: RuleSet, given: Sequence[GivenTime]) -> Assessed:
        day, questions = self.day.in_zone(rules.zone), self._questions(rules, self.objective)
        calls = {
            number: partial(OpenTime.assess, question=questions[number], time=time, given=its)
            for number, (time, its) in enumerate(zip(day.times, given, strict=True))
        }
        times = list(self._times.ask("load flows of the times", calls).values())
        values = self._values([each.confirmed.outcome for each in times])
        return Assessed(times, values, broken_couplings(self._couplings, day, plan_in(times)))

    def require_load_flows(self, time: int, contingencies: frozenset[str | None]) -> None:
        self._times.require_load_flows(time, contingencies)
        self._caches = {key: cache for key, cache in self._caches.items() if key[0] != time}

    def _day_of(self, cases: dict[datetime, Case]) -> Day:
        """Return the day. An action that a CRAC lacks stands where that time's network has it."""
        day = Day(cases, str(self._folder.path))
        absent = absent_actions(day, [its.couplings for its in self._facts])
        calls = {time: partial(OpenTime.placed, actions=its) for time, its in absent.items()}
        for time, placed in self._times.ask("opening the times", calls).items():
            cases[day.times[time]] = with_absent(day.cases[time], placed)
        return Day(cases, day.source) if absent else day

    def _search(
        self, rules: RuleSet, starts: Sequence[DayPlan], objective: Objective | None
    ) -> DayIncumbent:
        """An objective that needs a secure day is searched after its fallback has found one."""
        day, space = self.day, self.plan_space
        across = [rule for rule in rules.rules if rule.is_across_times]
        host = Host(network_actions=space.host.network_actions)
        links = Links(day, across, self._couplings, space.applied, host, [day.preventive])
        plans = [[start.at(time) for time in day.times] for start in starts]
        if objective and objective.fallback is None:
            return self._planned(rules, links, objective, plans)
        fallback = (objective and objective.fallback) or BY_MARGIN
        first = self._planned(rules, links, fallback, plans, until_secure=True)
        if first.vector is not None and not first.is_secure:
            first = self._planned(rules, links, fallback, [first.plans])
        # The fallback may have accepted an overload to spare an MNEC, so a secure day may exist.
        if objective is None or first.vector is None or not (first.is_secure or self.has_mnecs):
            return first
        secure = self._planned(rules, links, objective, [first.plans, *plans])
        if secure.vector is None and min(secure.bounds.values()) > -math.inf:
            first.bounds = dict.fromkeys(first.bounds, math.inf)
        return first if secure.vector is None else secure

    def _planned(
        self,
        rules: RuleSet,
        links: Links,
        objective: Objective,
        starts: Sequence[Sequence[Plan]],
        until_secure: bool = False,
    ) -> DayIncumbent:
        day, control = self.day, self._control
        questions = self._questions(rules, objective)
        caches = [self._caches.setdefault(key, TimeCache()) for key in enumerate(questions)]
        subproblems = TimeSubproblems(self._times, control, questions, caches)
        objective = objective.for_day(self.has_mnecs, sum(len(c.actions) for c in day.cases))
        across = [rule for rule in rules.rules if rule.is_across_times]
        incumbent = DayIncumbent(day, objective, partial(self._fault_of, across), self._show)
        effort = DayEffort.on(any(its.is_large for its in self._facts))
        planner = DayPlanner(
            subproblems, links, incumbent, control, effort, self._sequential, until_secure
        )
        planner.run(starts)
        return incumbent

    def _show(self, incumbent: DayIncumbent) -> None:
        if incumbent.vector is not None and not incumbent.failures:
            unit = self.baseline.unit
            self._control.show_standing(
                standing(incumbent.objective, incumbent.vector, incumbent.bounds, unit)
            )

    def _questions(self, rules: RuleSet, objective: Objective) -> list[Question]:
        day, factors = self.day, cost_factors(rules, self.day)
        may_excuse = not goes_by_goals(rules, day)
        return [
            Question(
                at_time(rules.rules, time, length), objective.for_time(len(day), factor), may_excuse
            )
            for time, length, factor in zip(day.times, day.lengths, factors, strict=True)
        ]

    def _predicted(self, rules: RuleSet, incumbent: DayIncumbent) -> Predicted | NoPlan:
        if incumbent.vector is None:
            return NoPlan(self._unserved_time(rules))
        plan = DayPlan(zip(self.day.times, incumbent.plans, strict=True))
        values = Values([outcome.value for outcome in incumbent.outcomes], incumbent.vector)
        return Predicted(plan, incumbent.objective, values, incumbent.bounds)

    def _values(self, outcomes: Sequence[Outcome]) -> Values:
        plans = [preventive_part(outcome.plan) for outcome in outcomes]
        changes = count_changes(self.day, DayPlan(zip(self.day.times, plans, strict=True)))
        vector = vector_of(outcomes, changes, sum(map(len, plans)))
        return Values([outcome.value for outcome in outcomes], vector)

    def _fault_of(self, rules: Sequence[Rule], plan: DayPlan) -> str | None:
        broken = [
            *evaluate(rules, self.day, plan),
            *broken_couplings(self._couplings, self.day, plan),
        ]
        return str(broken[0]) if broken else None

    def _unserved_time(self, rules: RuleSet) -> str | None:
        """Name the first time for which the search has found no legal plan at all."""
        questions = self._questions(rules, self.objective.fallback or self.objective)
        for time, key in zip(self.day.in_zone(rules.zone), enumerate(questions), strict=True):
            if key in self._caches and not any(each.outcome for each in self._caches[key].pool):
                return f"none was found for {time_text(time)}"
        return None

    def _about_costs(self, rules: RuleSet, day: Day) -> list[Diagnostic]:
        actions = (action for case in day.cases for action in case.actions)
        if not (self.objective.is_money and any(any(crac_prices(each)) for each in actions)):
            return []
        if rules.options.costs == "hourly":
            return list(guessed_end(day, "`option costs = hourly`", day.source))
        return list(costs_per_time(rules, day, day.source))


def _on_problems(times: Times, calls: Sequence[Callable[[Problem], T]], /) -> list[T]:
    on_times = {number: partial(_on_problem, call) for number, call in enumerate(calls)}
    return list(times.ask("results of the times", on_times).values())


def _on_problem(call: Callable[[Problem], T], time: OpenTime) -> T:
    return call(time.problem)
