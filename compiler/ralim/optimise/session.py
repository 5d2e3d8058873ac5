"""A CRAC and its network, loaded once and solved under as many rule sets as wanted."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from ralim.backends.search import Solver
from ralim.diagnostics import Diagnostic, InputError, error, warning
from ralim.evaluate import evaluate
from ralim.files import PathLike
from ralim.formulation.symbols import Host
from ralim.grid.model import Grid
from ralim.grid.network import Network
from ralim.grid.situation import Course
from ralim.ir.binding import bind
from ralim.ir.model import RuleSet
from ralim.lower.findings import stuck_actions
from ralim.lower.layout import Layout
from ralim.openrao.crac import Crac
from ralim.openrao.parameters import read_parameters
from ralim.openrao.result import open_result
from ralim.optimise.availability import Availability
from ralim.optimise.control import Control, Progress
from ralim.optimise.left_out import left_out
from ralim.optimise.plan_space import PlanSpace
from ralim.optimise.planner import Planner
from ralim.optimise.problem import Problem, Score
from ralim.optimise.refine import Optimiser
from ralim.optimise.solution import Solution, finite
from ralim.plan import NO_MOVES, Plan

# Below this many range actions in curative states, starting workers takes longer than it saves.
_WORTH_WORKERS = 300
# Up to this many network elements times states, every state is confirmed by a load flow.
_CONFIRM_ALL = 100_000
_SAME_FLOW = 0.005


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
        problem, control = self.problem, self.control
        diagnostics = bind(rules, problem.case)
        with control.catching_ctrl_c():
            control.progress("sensitivities", 0, 1)
            initial = problem.score(NO_MOVES)
            diagnostics += [*self._warnings, *left_out(problem, self._availability), *self._stuck()]
            nothing = Solution(
                "infeasible",
                NO_MOVES,
                problem.parameters.unit,
                rules,
                problem,
                initial_margin=None if initial.failed else finite(initial.margin),
            )
            fallback: Plan | None = problem.applied
            if evaluate(rules.rules, problem.case, problem.applied):
                host = Host(crac_rows=True, real_taps=True)
                space = PlanSpace(problem.case, problem.applied, self._availability.never, host)
                if (fallback := space.find(rules.rules)) is None:
                    guilty, moves = space.blame(rules.rules)
                    return replace(
                        nothing,
                        conflicting_rules=tuple(rule.name for rule in guilty),
                        conflicting_actions=Plan(moves),
                        diagnostics=(*diagnostics, space.told(guilty, moves)),
                    )
            planner, score = self._search(rules, sequential, [fallback or NO_MOVES, *known])
        nothing = replace(nothing, status="no_solution", stopped_early=control.should_stop())
        if planner.best is None:
            message = (
                "no plan was found that keeps the rules with the actions that the flows make "
                "available"
            )
            return replace(nothing, diagnostics=(*diagnostics, error("no-solution", message)))
        order = {state: number for number, state in enumerate(problem.case.states)}
        plan = Plan(sorted(planner.best, key=lambda move: (order[move.state], move.action)))
        diagnostics += self._remarks(score)
        found = replace(
            nothing, plan=plan, diagnostics=tuple(diagnostics), mnec_cost=round(score.mnec_cost, 6)
        )
        if score.failed:
            return replace(found, failed_states=score.failed)
        bound = finite(max(planner.bound, score.margin))
        return replace(
            found,
            status="optimal" if bound is not None and planner.is_proven else "feasible",
            worst_margin=finite(score.margin),
            bound=bound,
            limiting_cnec=None
            if score.limiting is None
            else problem.crac.content.flow_cnecs[score.limiting].id,
        )

    def _search(
        self, rules: RuleSet, sequential: bool, starts: Sequence[Plan]
    ) -> tuple[Planner, Score]:
        planner = Planner(Optimiser(self.problem, self._availability, rules.rules), self.control)
        for plan in starts:
            planner.offer(plan)
        planner.run(sequential)
        if (
            planner.best is not None
            and self.problem.grid.is_linear
            and not self._confirm(planner.best, planner.score)
        ):
            self.problem.grid.is_linear = False
            return self._search(rules, sequential, [*starts, planner.best])
        return planner, planner.score

    def _confirm(self, plan: Plan, score: Score) -> bool:
        """Whether load flows give the flows that the sensitivities foretold.

        PSTs and tripped branches are linear in DC, so on a large grid the limiting state stands
        for all the states that have nothing else.
        """
        problem, grid = self.problem, self.problem.grid
        self.control.progress("load flows", 0, 1)
        course = Course(problem.case, plan)
        shifters = {action.element for action in problem.case.actions if action.kind == "pst"}
        is_small = len(grid.network.types) * len(problem.watched) <= _CONFIRM_ALL
        for state in problem.watched:
            situation = course.at(state)
            is_plain = all(element in shifters for element, _ in situation.positions)
            if (
                is_small
                or not is_plain
                or state in score.failed
                or score.limiting in grid.thresholds[state].cnec
            ):
                (foretold,), real = grid.flows([situation]), grid.load_flow(situation)
                if (foretold is None) != (real is None):
                    return False
                if (
                    foretold is not None
                    and real is not None
                    and np.abs(foretold - real).max() > _SAME_FLOW
                ):
                    return False
        return True

    def _stuck(self) -> list[Diagnostic]:
        problem = self.problem
        return stuck_actions(
            Layout(
                problem.case, Host(crac_rows=True), problem.applied, None, self._availability.never
            )
        )

    def _remarks(self, score: Score) -> Iterator[Diagnostic]:
        network = self.problem.grid.network.name
        for contingency in dict.fromkeys(state.contingency for state in score.failed):
            where = (
                "before any contingency"
                if contingency is None
                else f"after contingency `{contingency}`"
            )
            instants = ", ".join(s.instant for s in score.failed if s.contingency == contingency)
            rest = (
                f"the worst margin of the other states is {score.margin:.2f} "
                f"{self.problem.parameters.unit}"
            )
            message = (
                f"the load flow fails {where} ({instants}), so the plan is not known to be safe"
            )
            yield error(
                "load-flow-failed", message, network, rest if math.isfinite(score.margin) else None
            )
        if score.limiting is None and not score.failed:
            yield warning(
                "no-cnec",
                "the CRAC has no optimised flow CNEC, so there is no worst margin",
                self.problem.crac.name,
            )
        if score.mnec_cost > 0.01:
            message = (
                "the plan lets monitored CNECs fall below their allowance, at a cost of "
                f"{score.mnec_cost:.2f}"
            )
            yield warning("mnec-violated", message, self.problem.crac.name)
