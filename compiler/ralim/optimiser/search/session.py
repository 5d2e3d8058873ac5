"""A CRAC and its network, loaded once and solved under as many rule sets as wanted."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property

from ralim.backends.search import Solver
from ralim.diagnostics import Diagnostic, InputError, error
from ralim.evaluate import unavailable_moves
from ralim.files import PathLike
from ralim.formulation.symbols import Host
from ralim.ir.binding import bind
from ralim.ir.model import RuleSet
from ralim.lower.findings import stuck_actions
from ralim.lower.layout import Layout
from ralim.openrao.crac import Crac
from ralim.openrao.parameters import read_parameters
from ralim.openrao.result import open_result
from ralim.optimiser.grid.model import Grid
from ralim.optimiser.grid.network import Network
from ralim.optimiser.search.availability import Availability
from ralim.optimiser.search.confirmation import disproved
from ralim.optimiser.search.control import Control, Progress
from ralim.optimiser.search.left_out import left_out
from ralim.optimiser.search.planner import Planner
from ralim.optimiser.search.problem import Problem
from ralim.optimiser.search.refine import Optimiser
from ralim.optimiser.search.remarks import remarks
from ralim.optimiser.search.solution import Solution, Status, finite
from ralim.plan import NO_MOVES, Plan
from ralim.verify.plan_space import PlanSpace

# Below this many range actions in curative states, starting workers takes longer than it saves.
_WORTH_WORKERS = 300


@contextmanager
def open_session(
    crac: Crac,
    network: PathLike,
    parameters: PathLike | None = None,
    applied: PathLike | None = None,
    *,
    solver: Solver = "scip",
    time_limit: float | None = None,
    jobs: int = 1,
    progress: Progress | None = None,
) -> Iterator[Session]:
    if (
        solver not in ("scip", "highs")
        or jobs < 1
        or not (time_limit is None or 0 <= time_limit < 1e9)
    ):
        message = (
            "the solver is `scip` or `highs`, jobs are 1 or more, and a time limit is 0 seconds "
            "or more"
        )
        raise InputError(error("bad-call", message))
    control = Control(solver, time_limit, jobs, progress)
    settings = read_parameters(parameters)
    result = None if applied is None else open_result(applied, crac)
    try:
        ranges = len(crac.entries) - len(crac.content.network_actions)
        if ranges * len(crac.contingencies) >= _WORTH_WORKERS:
            control.start_workers()
        control.progress("network", 0, 1)
        grid = Grid(Network(network), crac, settings)
        problem = Problem(grid, NO_MOVES if result is None else result.applied(grid.case))
        yield Session(problem, control, result.file.warnings if result else [])
    finally:
        control.close()


class Session:
    def __init__(self, problem: Problem, control: Control, warnings: Sequence[Diagnostic]) -> None:
        self.problem, self.control = problem, control
        self._availability = Availability(problem)
        self._warnings = warnings

    def solve(
        self, rules: RuleSet, sequential: bool = False, known: Sequence[Plan] = ()
    ) -> Solution:
        """`known` are plans to start from; those that break a rule are passed over."""
        problem, control, never = self.problem, self.control, self._availability.never
        diagnostics = [*bind(rules, problem.case), *self._about_case]
        space = PlanSpace(
            problem.case, problem.applied, never, Host(crac_rows=True, real_taps=True)
        )
        if (fallback := space.find(rules.rules)) is None:
            guilty, moves = space.minimal_conflict(rules.rules)
            return replace(
                self._bare(
                    "infeasible", rules, [*diagnostics, space.conflict_diagnostic(guilty, moves)]
                ),
                conflicting_rules=tuple(rule.name for rule in guilty),
                conflicting_actions=Plan(moves),
            )
        with control.catching_ctrl_c():
            planner = self._search(rules, sequential, [fallback, *known])
        if planner.best is None:
            message = (
                "no plan was found that keeps the rules with the actions that the flows make "
                "available"
            )
            return self._bare("no_solution", rules, [*diagnostics, error("no-solution", message)])
        order, score = {state: n for n, state in enumerate(problem.case.states)}, planner.score
        found = replace(
            self._bare("no_solution", rules, [*diagnostics, *remarks(problem, score)]),
            plan=Plan(sorted(planner.best, key=lambda move: (order[move.state], move.action))),
            mnec_cost=round(score.mnec_cost, 6),
            failed_states=score.failed,
        )
        if score.failed:
            return found
        cnecs, bound = problem.crac.content.flow_cnecs, finite(planner.bound)
        return replace(
            found,
            status="optimal" if bound is not None and planner.is_proven else "feasible",
            worst_margin=finite(score.margin),
            bound=bound,
            limiting_cnec=None if score.limiting is None else cnecs[score.limiting].id,
        )

    @cached_property
    def _about_case(self) -> list[Diagnostic]:
        """The warnings that are the same under every set of rules."""
        problem, never = self.problem, self._availability.never
        layout = Layout(problem.case, Host(crac_rows=True), problem.applied, None, never)
        return [
            *self._warnings,
            *unavailable_moves(problem.case, problem.applied),
            *left_out(problem, self._availability),
            *stuck_actions(layout),
        ]

    def _search(self, rules: RuleSet, sequential: bool, starts: Sequence[Plan]) -> Planner:
        """Where load flows disprove the sensitivities, the search runs again on load flows."""
        problem, control = self.problem, self.control
        optimiser = Optimiser(problem, self._availability, rules.rules)
        while True:
            control.progress("sensitivities", 0, 1)
            planner = Planner(optimiser, control)
            for plan in starts:
                planner.offer(plan)
            planner.run(sequential)
            control.progress("load flows", 0, 1)
            if planner.best is None or not (
                bent := disproved(problem, planner.best, planner.score)
            ):
                return planner
            problem.follow_load_flows(bent)
            starts = [*starts, planner.best]

    def _bare(self, status: Status, rules: RuleSet, diagnostics: Sequence[Diagnostic]) -> Solution:
        problem = self.problem
        initial = problem.score(NO_MOVES)
        return Solution(
            status,
            NO_MOVES,
            problem.parameters.unit,
            rules,
            problem,
            initial_margin=None if initial.failed else finite(initial.margin),
            stopped_early=self.control.should_stop(),
            diagnostics=tuple(diagnostics),
        )
