"""The subproblems of one time of a day, solved with the search of one time."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import combinations, product
from typing import NamedTuple

import numpy as np

from ralim.data.case import Action
from ralim.data.plan import NO_MOVES, Move, Plan
from ralim.formulation import symbols as sym
from ralim.formulation.build import formulate
from ralim.formulation.symbols import Host
from ralim.ir.model import Options
from ralim.lower.assemble import lower
from ralim.lower.layout import Layout
from ralim.optimiser.grid.switchings import NO_ACTION
from ralim.optimiser.model.context import Context
from ralim.optimiser.model.effort import MilpEffort
from ralim.optimiser.period.candidates import Candidate, Point, Region, preventive_part
from ralim.optimiser.period.regions import region_around
from ralim.optimiser.problem.objective import Outcome
from ralim.optimiser.problem.perimeter import Perimeter, Perimeters
from ralim.optimiser.runtime.scheduler import Task, in_parallel, in_turns, solve
from ralim.optimiser.search.incumbent import Incumbent
from ralim.optimiser.search.network_choice import NetworkChoice
from ralim.optimiser.search.planner import Strategy, find_plan
from ralim.optimiser.search.pruning import AS_GOOD, pruned
from ralim.optimiser.search.setpoints import SetpointOptimiser
from ralim.optimiser.search.subproblems import Subproblems, falling_short
from ralim.optimiser.search.topology_tree import TopologyTree
from ralim.optimiser.topologies.enumeration import Enumeration
from ralim.optimiser.topologies.ranking import Choice as Topology
from ralim.solvers.search import Search


class Extent(NamedTuple):
    """A time's numbers of preventive topologies and points. Infinite if they cannot be listed."""

    topologies: float
    points: float
    #: Whether regions describe the time exactly, once its contingencies are in them.
    is_linear: bool


class TimeSearch:
    """One time, under its own rules and one objective."""

    def __init__(self, context: Context) -> None:
        self._context, self._problem = context, context.problem
        self._setpoints, self._enumeration = SetpointOptimiser(context), Enumeration(context)
        self._choice = NetworkChoice(context, self._setpoints, self._enumeration)
        self._early = context.perimeters.preventive_with()
        self._known_most_moved: int | None = None

    def alone(self, strategy: Strategy, starts: Sequence[Plan]) -> Task[tuple[Plan | None, float]]:
        """Return the time's best plan as if there were no other times, and a bound on its value."""
        incumbent = yield from find_plan(self._context, strategy, [self._problem.applied, *starts])
        # A bound that counts the preventive uses is no bound for a day that leaves them out.
        counts_changes = self._context.objective.counts_changes
        return incumbent.plan, 0.0 if counts_changes else incumbent.upper_bound

    def extent(self, most: int) -> Task[Extent]:
        context = self._context
        actions = context.availability.range_actions(context.case.preventive)
        topologies = self._topologies(None, most)
        count = math.inf if topologies is None else len(topologies)
        # By the number of range actions that move, how many settings there are.
        by_size = [1.0]
        for ways in (len(_other_taps(a)) if a.taps else math.inf for a in actions):
            longer = [0.0, *(each * ways if each and ways else 0.0 for each in by_size)]
            by_size = [sum(pair) for pair in zip([*by_size, 0.0], longer, strict=True)]
        is_finite = math.isfinite(count * sum(by_size))
        settings = sum(by_size[: 1 + (yield from self._most_moved())] if is_finite else by_size)
        everything = context.perimeters.preventive_with(context.perimeters.later_states)
        return Extent(count, count and count * settings, context.is_linear(everything))

    def every_point(self, most: int) -> Task[list[Point]]:
        state = self._context.case.preventive
        settings = [
            [Move(a.id, state, (a.taps or {})[tap], tap) for tap in _other_taps(a)]
            for a in self._context.availability.range_actions(state)
        ]
        most_moved = yield from self._most_moved()
        plans = (
            topology + Plan(moves)
            for topology in self._topologies(None, most) or ()
            for size in range(1 + most_moved)
            for moved in combinations(settings, size)
            for moves in product(*moved)
        )
        return list(filter(None, (yield from self.points(plans))))

    def points(self, plans: Iterable[Plan]) -> Task[list[Point | None]]:
        """Return the point of each plan's preventive moves, or None if they are not legal."""
        return (yield from in_turns(map(self._point, plans)))

    def every_region(self, most: int, effort: MilpEffort) -> Task[list[Candidate]]:
        """Return candidates that together hold every plan of the time."""
        plans = [self._problem.applied + each for each in self._topologies(None, most) or ()]
        return (yield from self._relaxations(plans, (), effort))

    def split(
        self, switchings: Plan, active: tuple[str, ...], most: int, effort: MilpEffort
    ) -> Task[list[Candidate] | None]:
        """Return a region for each topology of the last active contingency, if they are few."""
        if (topologies := self._topologies(active[-1], most)) is None:
            return None
        plans = [switchings + topology for topology in topologies]
        return (yield from self._relaxations(plans, active, effort))

    def regions(
        self,
        plans: Sequence[Plan],
        active: tuple[str, ...],
        effort: MilpEffort,
        radius: float | None = None,
    ) -> Task[list[Candidate | None]]:
        """Return the region of each plan's network actions, with flows exact at its set-points."""
        tasks = [self._candidate_around(plan, active, effort, False, radius) for plan in plans]
        return (yield from in_parallel(tasks))

    def complete(
        self, points: Sequence[Point], hints: Sequence[Plan], enough: float, proves: bool
    ) -> Task[list[Point]]:
        """Return the points with their contingencies solved, for a value of `enough` at most."""
        enough = math.inf if self._problem.soft_limits else enough
        return (yield from in_parallel([self._completed(p, hints, enough, proves) for p in points]))

    def finish(self, plan: Plan, enough: float) -> Task[Outcome | None]:
        """Minimise each contingency's overload, and then leave it only the actions that it needs
        for a margin of `enough`."""
        context = self._context
        margin = self._problem.score(plan, context.objective, context.case.states).margin
        if margin < 0 and context.objective.maximises_margin:
            plan = yield from self._subproblems().finish(plan)
        perimeters = [context.perimeters.after(c, enough) for c in context.perimeters.later_states]
        tasks = [self._lightened(context.within(plan, p), p) for p in perimeters]
        parts = zip(perimeters, (yield from in_parallel(tasks)), strict=True)
        later = [m for p, part in parts for m in part if m.state.contingency in p.contingencies]
        early = [m for m in plan if m.state.contingency not in context.perimeters.later_states]
        incumbent = Incumbent(context, is_shown=False)
        yield from incumbent.update(Plan([*early, *later]))
        return self._outcome(incumbent)

    def _lightened(self, plan: Plan, perimeter: Perimeter) -> Task[Plan]:
        """Take out a contingency's moves, all at once or singly, while it keeps its target."""
        context = self._context
        best = yield from context.rate(plan, perimeter)
        while best is not None and not context.objective.has_prices:
            own = [m for m in best.plan if m.state.contingency and self._problem.is_chosen(m)]
            for dropped in dict.fromkeys(filter(None, [tuple(own), *((move,) for move in own)])):
                lighter = Plan([move for move in best.plan if move not in dropped])
                new = yield from context.settle_and_rate(lighter, perimeter)
                if new and new.score.is_as_good_as(best.score, perimeter.target):
                    best, plan = new, new.plan
                    break
            else:
                break
        return (yield from pruned(context, self._setpoints, plan, perimeter))

    def _most_moved(self) -> Task[int]:
        """Return the most range actions that the rules let the preventive state move."""
        if self._known_most_moved is not None:
            return self._known_most_moved
        context, state = self._context, self._context.case.preventive
        offered = len(context.availability.range_actions(state))
        if offered < 2 or not context.effort.is_thorough:
            return offered
        host = Host(crac_rows=True, real_taps=True, network_actions=True)
        layout = Layout(context.case, host, self._problem.applied, [state])
        lowered = lower(formulate(context.rules, Options(), host), layout)
        uses = lowered.columns(sym.used)[layout.is_open & layout.is_range]
        objective = np.zeros(lowered.milp.shape[1])
        objective[uses[uses >= 0]] = 1.0
        found = yield from solve(Search(lowered.milp, objective, nodes=100))
        self._known_most_moved = int(min(offered, max(0.0, found.bound + (uses < 0).sum() + 1e-3)))
        return self._known_most_moved

    def _topologies(self, contingency: str | None, most: int) -> list[Plan] | None:
        if not self._context.availability.has_network_actions:
            return [NO_MOVES]
        found = self._enumeration.legal.every(contingency, 4 * most)
        if found is None or len(found.sets) > most:
            return None
        return [
            Plan([Move(*found.pairs[number]) for number in numbers if number != NO_ACTION])
            for numbers in found.sets.tolist()
        ]

    def _point(self, plan: Plan) -> Task[Point | None]:
        context, problem = self._context, self._problem
        known = context.case.actions_by_id
        chosen = [m for m in preventive_part(plan) if m.action in known and problem.is_chosen(m)]
        if not all(self._can_be_made(move, known[move.action]) for move in chosen):
            return None
        moves = [_exact(move, known[move.action]) for move in chosen]
        rated = yield from context.settle_and_rate(problem.applied + Plan(moves), self._early)
        if rated is None or (context.objective.must_be_secure and rated.score.margin < 0):
            return None
        preventive = preventive_part(rated.plan)
        early = problem.outcome(rated.plan, rated.score, context.objective)
        sizes = {s.action.id: _size(s.action, s.start, s.end) for s in problem.shifts(preventive)}
        bound = -math.inf if early.failures else math.inf if context.has_rebates else early.value
        if context.perimeters.later_states:
            return Point(preventive, sizes, early, bound)
        return Point(preventive, sizes, early, min(bound, early.value), early, is_settled=True)

    def _can_be_made(self, move: Move, action: Action) -> bool:
        """A move may come from another time, where its action had other taps or was available."""
        availability = self._context.availability
        offered = availability.range_actions if action.is_range else availability.network_actions
        return action in offered(move.state) and (not action.taps or move.tap in action.taps)

    def _relaxations(
        self, plans: Sequence[Plan], active: tuple[str, ...], effort: MilpEffort
    ) -> Task[list[Candidate]]:
        tasks = (self._candidate_around(p, active, effort, self._affords_bounds) for p in plans)
        return list(filter(None, (yield from in_turns(tasks))))

    @cached_property
    def _affords_bounds(self) -> bool:
        """A bound costs load flows at both ends of the range of each action that is no PST."""
        availability = self._context.availability
        kinds = {a.kind for state in availability.states for a in availability.range_actions(state)}
        return self._context.effort.is_thorough or kinds <= {"pst"}

    def _candidate_around(
        self,
        plan: Plan,
        active: tuple[str, ...],
        effort: MilpEffort,
        wants_bound: bool,
        radius: float | None = None,
    ) -> Task[Region | Point | None]:
        context = self._context
        perimeter = context.perimeters.preventive_with(active)
        around = yield from context.settle(context.within(plan, perimeter), perimeter)
        if around is None:
            return None
        if not context.availability.movable(around, [context.case.preventive]):
            return (yield from self._point(around))
        return (yield from region_around(context, around, active, effort, wants_bound, radius))

    def _completed(
        self, point: Point, hints: Sequence[Plan], enough: float, proves: bool
    ) -> Task[Point]:
        context, subproblems = self._context, self._subproblems()
        start = context.within(point.preventive, self._early)
        hints = [*hints, *([point.outcome.plan] if point.outcome else [])]
        completion = yield from subproblems.complete(start, hints, target=enough)
        incumbent = Incumbent(context, is_shown=False)
        yield from incumbent.update(completion.plan)
        outcome, bound = self._outcome(incumbent), point.bound
        if outcome and not outcome.failures and outcome.value >= enough:
            return replace(point, outcome=outcome)
        is_proven = outcome and outcome.value >= bound - AS_GOOD
        if proves and not (is_proven or context.control.should_stop()):
            yield from _TreeAfter(self._after_preventive, incumbent).search(start)
            outcome, bound = self._outcome(incumbent), min(bound, self._bound(incumbent, point))
        short = falling_short(context, completion, (), point.early.margin)
        return replace(
            point,
            bound=bound,
            outcome=outcome,
            is_settled=not context.control.should_stop(),
            short=tuple(short),
        )

    def _subproblems(self) -> Subproblems:
        return Subproblems(self._context, self._setpoints, self._choice)

    @cached_property
    def _after_preventive(self) -> tuple[Context, SetpointOptimiser, Enumeration, Subproblems]:
        context = self._context.varied()
        context.perimeters = _LaterOnly(context.case, context.availability, context.automatons)
        setpoints, enumeration = SetpointOptimiser(context), Enumeration(context)
        choice = NetworkChoice(context, setpoints, enumeration)
        return context, setpoints, enumeration, Subproblems(context, setpoints, choice)

    def _outcome(self, incumbent: Incumbent) -> Outcome | None:
        if incumbent.plan is None:
            return None
        return self._problem.outcome(incumbent.plan, incumbent.score, self._context.objective)

    def _bound(self, incumbent: Incumbent, point: Point) -> float:
        objective = self._context.objective
        bound = incumbent.upper_bound + self._problem.uncounted(point.preventive, objective)
        is_whole = objective.counts_uses and not self._problem.soft_limits
        return math.floor(bound + 1e-3) if is_whole and math.isfinite(bound) else bound


class _LaterOnly(Perimeters):
    """Perimeters in which the preventive moves stay as they are given."""

    def preventive_with(self, contingencies: Iterable[str] = ()) -> Perimeter:
        whole = super().preventive_with(contingencies)
        return replace(whole, optimised=whole.optimised[1:])


class _TreeAfter(TopologyTree):
    """The part of the topology tree that lies under given preventive moves."""

    def __init__(
        self, parts: tuple[Context, SetpointOptimiser, Enumeration, Subproblems], best: Incumbent
    ) -> None:
        super().__init__(parts[0], best, *parts[1:])

    def search(self, preventive: Plan) -> Task[None]:
        yield from self._visit(preventive, (), Topology(NO_MOVES, preventive, math.inf, math.inf))
        self._incumbent.tighten(self._closed_bound)


def _other_taps(action: Action) -> list[int]:
    taps = range(action.min_tap or 0, (action.max_tap or 0) + 1)
    return [tap for tap in taps if tap != action.initial_tap]


def _exact(move: Move, action: Action) -> Move:
    if action.taps and move.tap is not None:
        return Move(move.action, move.state, action.taps[move.tap], move.tap)
    return Move(move.action, move.state, move.setpoint)


def _size(action: Action, start: float, end: float) -> tuple[float, int]:
    if not action.taps:
        return end - start, 0
    return action.taps[round(end)] - action.taps[round(start)], round(end - start)
