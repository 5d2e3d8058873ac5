"""The subproblems of one time of a day, solved with the search of one time."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import NamedTuple

from ralim.data.case import Action
from ralim.data.plan import NO_MOVES, Move, Plan
from ralim.optimiser.model.context import Context
from ralim.optimiser.period.candidates import Candidate, Point, Region, Table, preventive_part
from ralim.optimiser.period.regions import region_around, whole_region
from ralim.optimiser.period.tables import table_of
from ralim.optimiser.problem.objective import UNLIMITED, Outcome
from ralim.optimiser.problem.perimeter import Perimeter, Perimeters
from ralim.optimiser.runtime.scheduler import Task, in_parallel, in_turns
from ralim.optimiser.search.bounds import is_exactly_linear, widest_margin
from ralim.optimiser.search.incumbent import Incumbent
from ralim.optimiser.search.network_choice import NetworkChoice
from ralim.optimiser.search.planner import Strategy, find_plan
from ralim.optimiser.search.pruning import AS_GOOD, pruned
from ralim.optimiser.search.setpoints import SetpointOptimiser
from ralim.optimiser.search.subproblems import Subproblems, falling_short
from ralim.optimiser.search.topology_tree import TopologyTree
from ralim.optimiser.topologies.enumeration import Enumeration
from ralim.optimiser.topologies.ranking import Choice as Topology
from ralim.optimiser.topologies.tabulation import tabulate

_FEW_CONTINGENCIES = 3


class Aims(NamedTuple):
    """How far a point's contingencies are searched."""

    #: No value above this is of use.
    enough: float
    #: They are not searched at all if the first hint's own moves give this value, or if it is None.
    promised: float | None
    #: Whether they are searched to a proof.
    proves: bool

    @property
    def sought(self) -> float:
        return self.enough if self.promised is None else min(self.enough, self.promised)


class Listing(NamedTuple):
    """Every preventive setting of a time."""

    table: Table
    #: Whether its bounds are tight, or its rows so few that all could be rated one by one.
    is_enough: bool


class TimeSearch:
    """One time, under its own rules and one objective."""

    def __init__(self, context: Context) -> None:
        self._context, self._problem = context, context.problem
        self._setpoints, self._enumeration = SetpointOptimiser(context), Enumeration(context)
        self._choice = NetworkChoice(context, self._setpoints, self._enumeration)
        self._early = context.perimeters.preventive_with()

    def alone(self, strategy: Strategy, starts: Sequence[Plan]) -> Task[tuple[Point | None, float]]:
        """Return the time's best plan as if there were no other times, and a bound on its value."""
        incumbent = yield from find_plan(self._context, strategy, [self._problem.applied, *starts])
        # A bound that counts the preventive uses is no bound for a day that leaves them out.
        bound = 0.0 if self._context.objective.counts_changes else incumbent.upper_bound
        bound = min(bound, widest_margin(self._context))
        if incumbent.plan is not None and self._context.objective.is_money:
            # Whole MW have no rounding error, so aiming beyond a threshold costs money for nothing.
            yield from incumbent.update(Plan(list(map(_rounded, incumbent.plan))), by=0.0)
        if incumbent.plan is None or (point := (yield from self._point(incumbent.plan))) is None:
            return None, bound
        point.outcome = point.outcome or (yield from self._tried(point, incumbent.plan))
        return point, bound

    def listing(self, most: int, one_by_one: int) -> Task[Listing | None]:
        """List up to `most` settings. Up to `one_by_one` may need load flows to be rated."""
        is_linear = partial(is_exactly_linear, self._context)
        settings = yield from tabulate(self._context, self._enumeration.legal, most, is_linear)
        if settings is None:
            return None
        table, rough = table_of(self._context, settings), int(settings.is_rough.sum())
        if rough == len(table) <= one_by_one:
            points = yield from self.points(map(table.plan, range(len(table))))
            return Listing(Table.of(points), True)
        if rough == len(table) and table.bound.min() >= UNLIMITED:
            return None
        return Listing(table, settings.is_tight or len(table) <= one_by_one)

    def points(self, plans: Iterable[Plan]) -> Task[list[Point | None]]:
        """Return the point of each plan's preventive moves, or None if they are not legal."""
        return (yield from in_turns(map(self._point, plans)))

    def whole(
        self, active: tuple[str, ...] | None, most: int, top: float
    ) -> Task[Candidate | None]:
        """Return a region that holds every plan. By default all contingencies are active if they
        are few, and else none."""
        context, legal = self._context, self._enumeration.legal
        every = tuple(context.perimeters.later_states)
        if active is None and 0 < len(every) <= _FEW_CONTINGENCIES:
            region = yield from whole_region(context, legal, every, most, top)
            if region is not None:
                return region
        return (yield from whole_region(context, legal, active or (), most, top))

    def around(
        self, plan: Plan, active: tuple[str, ...], radius: float | None
    ) -> Task[Region | Point | None]:
        """Return the region of a plan's network actions, with flows exact at its set-points."""
        context = self._context
        perimeter = context.perimeters.preventive_with(active)
        around = yield from context.settle(context.within(plan, perimeter), perimeter)
        if around is None:
            return None
        if not context.availability.movable(around, [context.case.preventive]):
            return (yield from self._point(around))
        return (yield from region_around(context, around, active, radius))

    def complete(
        self, points: Sequence[Point], hints: Sequence[Plan], aims: Aims
    ) -> Task[list[Point]]:
        """Return the points with their contingencies solved."""
        aims = aims._replace(enough=math.inf) if self._problem.soft_limits else aims
        return (yield from in_parallel([self._completed(point, hints, aims) for point in points]))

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

    def _tried(self, point: Point, hint: Plan) -> Task[Outcome | None]:
        """Return the outcome of a point with another plan's moves after the contingencies."""
        later = [m for m in hint if m.state.contingency and self._problem.is_chosen(m)]
        incumbent = Incumbent(self._context, is_shown=False)
        yield from incumbent.update(
            self._context.within(point.preventive, self._early) + Plan(later)
        )
        return self._outcome(incumbent)

    def _completed(self, point: Point, hints: Sequence[Plan], aims: Aims) -> Task[Point]:
        context, subproblems, (enough, promised, proves) = self._context, self._subproblems(), aims
        if promised != math.inf:
            if (tried := (yield from self._tried(point, hints[0]))) and tried.beats(point.outcome):
                point = replace(point, outcome=tried)
            if promised is None or (tried and not tried.failures and tried.value >= promised):
                return point
        start = context.within(point.preventive, self._early)
        hints = [*hints, *([point.outcome.plan] if point.outcome else [])]
        completion = yield from subproblems.complete(start, hints, target=enough)
        incumbent = Incumbent(context, is_shown=False)
        for plan in (completion.plan, *([point.outcome.plan] if point.outcome else [])):
            yield from incumbent.update(plan)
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


def _rounded(move: Move) -> Move:
    if move.tap is not None or move.setpoint is None:
        return move
    return Move(move.action, move.state, float(round(move.setpoint)))


def _exact(move: Move, action: Action) -> Move:
    if action.taps and move.tap is not None:
        return Move(move.action, move.state, action.taps[move.tap], move.tap)
    return Move(move.action, move.state, move.setpoint)


def _size(action: Action, start: float, end: float) -> tuple[float, int]:
    if not action.taps:
        return end - start, 0
    return action.taps[round(end)] - action.taps[round(start)], round(end - start)
