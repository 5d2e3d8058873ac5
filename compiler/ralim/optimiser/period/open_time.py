"""One time, with its CRAC bound to its network: a case alone, or a time of a day in its worker."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from datetime import datetime
from functools import cached_property, lru_cache
from typing import NamedTuple, TypeVar

from ralim.base.diagnostics import Diagnostic
from ralim.data.case import Action, Case, Pair
from ralim.data.plan import NO_MOVES, Plan
from ralim.evaluate import unavailable_moves
from ralim.formulation.symbols import Host
from ralim.ir.model import Rule
from ralim.lower.findings import stuck_actions
from ralim.lower.layout import Layout
from ralim.openrao.couplings import TimeFacts, time_facts
from ralim.openrao.crac import Crac
from ralim.openrao.crac_schema import RemedialAction
from ralim.openrao.parameters import Parameters
from ralim.openrao.result import RaoResult
from ralim.openrao.zone_files import read_zones
from ralim.optimiser.grid.generators import generators_of
from ralim.optimiser.grid.model import Grid
from ralim.optimiser.grid.network import Network
from ralim.optimiser.grid.standing import Standing
from ralim.optimiser.model.context import Context
from ralim.optimiser.options import Options
from ralim.optimiser.period.time_search import TimeSearch
from ralim.optimiser.period.topology_flows import TopologyFlows
from ralim.optimiser.problem.applied import checked_applied
from ralim.optimiser.problem.automatons import Automatons
from ralim.optimiser.problem.availability import Availability
from ralim.optimiser.problem.left_out import SINGLE_TIME_STEP, left_out
from ralim.optimiser.problem.objective import Objective, objective_for
from ralim.optimiser.problem.problem import Problem
from ralim.optimiser.problem.triggers import Triggers
from ralim.optimiser.problem.unusable import Unusable
from ralim.optimiser.result.assessment import AssessedTime, assessed_time, settled
from ralim.optimiser.result.confirmation import (
    ConfirmedTime,
    confirmed_time,
    disproved_contingencies,
)
from ralim.optimiser.runtime.scheduler import Scheduler, Task
from ralim.plans.written import GivenTime

T = TypeVar("T")


class Question(NamedTuple):
    """The rules that hold within one time, and that time's objective."""

    rules: tuple[Rule, ...]
    objective: Objective
    #: False if every optimised CNEC counts, as it does in the overload of a search by goals.
    may_excuse: bool = True


class Facts(NamedTuple):
    """What a day needs to know of a time before any search. `OpenTime` explains the fields."""

    case: Case
    applied: Plan
    never: frozenset[Pair]
    host: Host
    couplings: TimeFacts
    initial_margin: float
    has_mnecs: bool
    is_large: bool
    warnings: list[Diagnostic]


class OpenTime:
    def __init__(
        self,
        crac: Crac,
        network: Network,
        parameters: Parameters,
        applied: RaoResult | None,
        options: Options,
        scheduler: Scheduler,
        is_of_a_day: bool = False,
    ) -> None:
        may_switch = applied is None and not options.range_only
        parameters = replace(parameters, zones=read_zones(crac.zone_files, crac.time))
        grid = Grid(network, crac, parameters, may_switch, is_of_a_day)
        fixed = NO_MOVES if applied is None else checked_applied(grid, applied)
        self.objective = objective_for(options.objective, parameters)
        problem = Problem(grid, fixed, may_switch, options.allow_islands)
        self.problem = problem.without_excuses if self.objective.must_be_secure else problem
        grid.start_on_initial_flows()
        self.control = scheduler.control
        #: What the rows of this time's plans have variables for.
        self.host = Host(
            crac_rows=True, real_taps=True, network_actions=may_switch, automatons=may_switch
        )
        #: The searches that a day asks for, of which the last two keep their caches.
        self.search = lru_cache(2)(self._search)
        self._topology_flows = lru_cache(1)(lambda question: TopologyFlows(self.context(question)))
        self._options, self._scheduler = options, scheduler
        self._about_applied = applied.file.warnings if applied else []
        self._on_load_flows: frozenset[str | None] = frozenset()
        self._start_afresh()

    @property
    def never(self) -> frozenset[Pair]:
        """The pairs that have a usage rule, and that no plan can use all the same."""
        return self._availability.never

    @cached_property
    def initial_margin(self) -> float:
        """With no action. It is infinite if no CNEC is optimised, and NaN if a load flow fails."""
        score = self.problem.confirmed_score(NO_MOVES, self.objective)
        return math.nan if score.failed else score.plain_margin

    @cached_property
    def warnings(self) -> list[Diagnostic]:
        """The warnings that are the same under every rule set."""
        problem = self.problem
        layout = Layout(problem.case, Host(crac_rows=True), problem.applied, None, self.never)
        return [
            *self._about_applied,
            *unavailable_moves(problem.case, problem.applied),
            *left_out(problem, self._availability, self._options.objective),
            *stuck_actions(layout),
        ]

    def context(self, question: Question) -> Context:
        problem = self.problem if question.may_excuse else self.problem.without_excuses
        parts = problem, self._availability, self._automatons
        return Context(*parts, question.rules, question.objective, self.control)

    def run(self, task: Task[T]) -> T:
        return self._scheduler.run(task)

    def require_load_flows(self, contingencies: frozenset[str | None]) -> None:
        if not contingencies <= self._on_load_flows:
            self._on_load_flows |= contingencies
            self.problem.grid.require_load_flows(contingencies)
            self._start_afresh()

    # The calls of a day. Their arguments and answers may travel between processes.

    def facts(self) -> Facts:
        problem, grid, initial_margin = self.problem, self.problem.grid, self.initial_margin
        return Facts(
            problem.case,
            problem.applied,
            self.never,
            self.host,
            time_facts(problem.crac, generators_of(problem.crac, grid.network)),
            initial_margin,
            bool(problem.soft_limits),
            grid.is_large,
            [each for each in self.warnings if not each.message.startswith(SINGLE_TIME_STEP)],
        )

    def placed(self, actions: Sequence[tuple[Action, RemedialAction]]) -> list[Action]:
        return list(Standing(self.problem.grid.network).placed(actions))

    def on_topologies(self, question: Question, call: Callable[[TopologyFlows], Task[T]]) -> T:
        return self.run(call(self._topology_flows(question)))

    def confirm(
        self, question: Question, time: datetime, plan: Plan
    ) -> ConfirmedTime | frozenset[str | None] | str:
        """Return the confirmed plan, or the mispredicted contingencies, or what the plan breaks."""
        context = self.context(question)
        return disproved_contingencies(context, plan) or confirmed_time(context, time, plan)

    def assess(self, question: Question, time: datetime, given: GivenTime) -> AssessedTime:
        """Confirm a given plan, legal or not. Its automatons rest on no disproved prediction."""
        case = self.problem.case
        written = given.read(self.problem.crac)
        uses = written.fitted(case)
        while True:
            # A broken rule is no sign of mispredicted flows here.
            context = self.context(question._replace(rules=()))
            acting = self.run(settled(context, uses))
            doubted = frozenset([None, *case.contingencies])
            if not any(context.checker.switching_faults(acting.plan, case.states)):
                doubted = disproved_contingencies(context, acting.plan)
            if doubted <= self._on_load_flows:
                return assessed_time(self.context(question), time, written, uses, acting)
            self.require_load_flows(doubted)

    def rest(self) -> None:
        """Free the Java network and, on a large grid, the caches. All are soon made again."""
        grid = self.problem.grid
        grid.network.release()
        if grid.is_large:
            grid.forget()
            self.search.cache_clear()
            self._topology_flows.cache_clear()

    def _search(self, question: Question) -> TimeSearch:
        return TimeSearch(self.context(question))

    def _start_afresh(self) -> None:
        """Set up all that rests on predicted flows: what is available, and what automatons do."""
        problem, may_switch = self.problem, self.problem.simulates_automatons
        triggers, unusable = Triggers(problem), Unusable(problem.grid)
        self._availability = Availability(problem, triggers, unusable, may_switch=may_switch)
        self._automatons = Automatons(problem, triggers, unusable)
        self.search.cache_clear()
        self._topology_flows.cache_clear()
