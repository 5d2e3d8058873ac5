"""The order of the search. Each stage leaves a legal incumbent, so it can stop after any.

1. In sequence, as OpenRAO does: the preventive perimeter, then each contingency.
2. All states together: the topology tree where topologies are few, else the decomposition.
3. The same without network actions, unless a bound shows that it cannot do better.
4. Finishing: neighbouring taps, the contingencies that were passed over, and pruning.

The actions objective runs this twice: for margin until the grid is secure, then for the count.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

from ralim.case import Pair
from ralim.optimiser.search.bounds import upper_bound
from ralim.optimiser.search.context import Context
from ralim.optimiser.search.decomposition import IN_FULL, Decomposition, boundable
from ralim.optimiser.search.incumbent import Incumbent
from ralim.optimiser.search.neighbouring_taps import try_neighbouring_taps
from ralim.optimiser.search.network_choice import NetworkChoice
from ralim.optimiser.search.objective import LEAST_GAIN, Objective
from ralim.optimiser.search.pruning import AS_GOOD, prune_curative, prune_preventive
from ralim.optimiser.search.scheduler import Task
from ralim.optimiser.search.setpoints import SetpointOptimiser
from ralim.optimiser.search.subproblems import ONE_PERIMETER, Subproblems, falling_short
from ralim.optimiser.search.topology_tree import TopologyTree
from ralim.plan import Plan

_MOST_LINEARISATIONS = 3
# A linearisation has to promise this much gain for load flows to be spent on its plan.
_WORTH_LOAD_FLOWS = 0.5


@dataclass(frozen=True)
class Strategy:
    sequential: bool = False
    #: Only the objective's value is wanted, from a good start: `explain` prices rules so.
    value_only: bool = False
    #: Stop as soon as no CNEC is overloaded.
    until_secure: bool = False


def find_plan(context: Context, strategy: Strategy, starts: Sequence[Plan]) -> Task[Incumbent]:
    """Search, and return the incumbent. Of the starts, those that are not legal are passed over."""
    if context.objective.name != "actions":
        return (yield from _Planner(context, strategy).run(starts))
    by_margin = _Planner(context.varied(Objective()), replace(strategy, until_secure=True))
    widest = yield from by_margin.run(starts)
    if widest.plan is None or not by_margin.is_secure:
        return widest
    planner = _Planner(context, strategy)
    planner.incumbent.require_margin(0.0)
    return (yield from planner.run([widest.plan, *starts]))


class _Planner:
    def __init__(self, context: Context, strategy: Strategy, is_shown: bool = True) -> None:
        self._context, self._strategy = context, strategy
        self.incumbent = Incumbent(context, is_shown and not strategy.value_only)
        self._setpoints = SetpointOptimiser(context)
        self._choice = NetworkChoice(context, self._setpoints)
        self._subproblems = Subproblems(context, self._setpoints, self._choice)

    @property
    def is_secure(self) -> bool:
        score = self.incumbent.score
        return self.incumbent.plan is not None and score.margin >= 0 and not score.failed

    def run(self, starts: Sequence[Plan]) -> Task[Incumbent]:
        context, incumbent, strategy = self._context, self.incumbent, self._strategy
        for plan in starts:
            yield from incumbent.update(plan)
        active = [] if self._is_done() else (yield from self._in_sequence(starts))
        if not (strategy.sequential or self._is_done()):
            if not context.objective.has_spending and incumbent.plan and not incumbent.score.failed:
                incumbent.require_margin(incumbent.score.margin - 2 * AS_GOOD)
            active = yield from self._together(active)
            yield from try_neighbouring_taps(context, incumbent)
            if context.availability.has_network_actions and not strategy.value_only:
                yield from self._without_switching(starts, active)
        if not (strategy.value_only or self._is_done()):
            yield from self._finish()
        return incumbent

    def _is_done(self) -> bool:
        return self._strategy.until_secure and self.is_secure

    def _in_sequence(self, starts: Sequence[Plan]) -> Task[list[str]]:
        """Optimise the perimeters one after the other. Return the contingencies to start from."""
        context, incumbent, is_quick = self._context, self.incumbent, self._strategy.value_only
        context.control.show("preventive")
        perimeter, start = context.perimeters.preventive_with(), context.problem.applied
        hints = [incumbent.plan] if is_quick and incumbent.plan else []
        if hints:
            start = context.within(hints[0], perimeter)
        best = yield from self._setpoints.optimise(perimeter, start, ONE_PERIMETER)
        best = yield from self._choice.improve(perimeter, start, best, ONE_PERIMETER)
        plan = start if best is None else best.plan
        yield from incumbent.update(plan)
        # Load flows are far quicker for all contingencies at once than for the worst few first.
        at_once = not (is_quick or context.is_linear(perimeter))
        completion = yield from self._subproblems.complete(plan, hints, all_setpoints=at_once)
        # At a tie this plan wins: each of its states is as good as it can be.
        yield from incumbent.update(completion.plan, by=-1e-6)
        yield from try_neighbouring_taps(context, incumbent)
        stuck = [contingency for contingency, score in completion.scores.items() if score is None]
        return stuck or falling_short(context, completion, (), math.inf)[:1]

    def _together(self, active: list[str]) -> Task[list[str]]:
        context, incumbent = self._context, self.incumbent
        parts = context, incumbent, self._setpoints
        if context.availability.has_network_actions:
            tree = TopologyTree(*parts, self._choice.topologies, self._subproblems)
            if (yield from tree.run()):
                return active
        everything = context.perimeters.preventive_with(context.perimeters.later_states)
        if context.grid.is_large and not all(map(context.grid.is_linear, everything.contingencies)):
            return (yield from self._on_linearisations(active))
        decomposition = Decomposition(*parts, self._choice, self._subproblems, active)
        # On a large grid the last pass takes the most time, and finds the least.
        is_hurried = self._strategy.value_only or context.availability.has_network_actions
        in_full = context.control.has_time_limit or not (context.grid.is_large and is_hurried)
        yield from decomposition.run(in_full)
        return decomposition.active

    def _on_linearisations(self, active: list[str]) -> Task[list[str]]:
        """Run the decomposition on flows that are linear around a plan.

        Load flows at each of its steps would take too long. They judge its result, around which
        the flows are then linearised again.
        """
        context, incumbent, plan = self._context, self.incumbent, self.incumbent.plan
        for _ in range(_MOST_LINEARISATIONS):
            if plan is None or context.control.should_stop() or self._is_done():
                break
            linear = context.varied(problem=context.problem.linearised_at(plan))
            trial = _Planner(linear, self._strategy, is_shown=False)
            yield from trial.incumbent.update(plan)
            parts = linear, trial.incumbent, trial._setpoints, trial._choice, trial._subproblems
            yield from Decomposition(*parts, active).run(in_full=False)
            found = trial.incumbent.plan
            if found is None or not trial.incumbent.score.beats(incumbent.score, _WORTH_LOAD_FLOWS):
                break
            plan = (yield from self._subproblems.complete(found, active=active)).plan
            yield from incumbent.update(plan)
        return active

    def _without_switching(self, starts: Sequence[Plan], active: list[str]) -> Task[None]:
        """Make sure that the plan is no worse than one with range actions alone."""
        incumbent = self.incumbent
        if incumbent.is_proven or self._is_done() or self._context.control.should_stop():
            return
        context = self._context.varied(availability=self._context.availability.without_switching())
        reached = [c for c in active if c in context.perimeters.later_states]
        perimeter = context.perimeters.preventive_with(boundable(context, reached))
        plan, cutoff = context.problem.applied, incumbent.cutoff
        bound = yield from upper_bound(
            context, self._setpoints, perimeter, plan, IN_FULL, cutoff, False
        )
        if bound > cutoff + 1e-9:
            plain = [p for p in starts if not any(map(context.problem.is_switching, p))]
            rival = yield from _Planner(context, self._strategy, is_shown=False).run(plain)
            if rival.plan is not None:
                incumbent.require_margin(0.0 if context.objective.name == "actions" else -math.inf)
                yield from incumbent.update(rival.plan, by=-AS_GOOD)

    def _finish(self) -> Task[None]:
        context, incumbent = self._context, self.incumbent
        yield from prune_preventive(context, incumbent)
        if incumbent.plan is not None and not context.objective.has_spending:
            yield from incumbent.update(
                (yield from self._subproblems.finish(incumbent.plan)), -AS_GOOD
            )
        yield from prune_curative(context, incumbent, self._setpoints)
        yield from prune_preventive(context, incumbent)
        if context.objective.name == "actions":
            yield from self._widen_margin()

    def _widen_margin(self) -> Task[None]:
        """Give the fewest actions the set-points that leave the most margin."""
        if (plan := self.incumbent.plan) is None:
            return
        context = self._context.varied(Objective())
        perimeter = context.perimeters.preventive_with(context.perimeters.later_states)
        moved = {Pair(move.action, move.state) for move in plan}
        groups = {(context.case.actions_by_id[id].group, state) for id, state in moved}
        held = frozenset(
            Pair(action.id, state)
            for state in perimeter.optimised
            for action in context.availability.range_actions(state)
            if (action.id, state) not in moved
            and not (action.group and (action.group, state) in groups)
        )
        optimiser = SetpointOptimiser(context)
        widest = yield from optimiser.optimise(replace(perimeter, held=held), plan, ONE_PERIMETER)
        if widest is not None and widest.score.margin > self.incumbent.score.margin + LEAST_GAIN:
            yield from self.incumbent.update(widest.plan, by=-AS_GOOD)
