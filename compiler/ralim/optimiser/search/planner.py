"""The order of the search. Each stage leaves a legal incumbent, so the search can stop after any.

1. In sequence, as OpenRAO does: the preventive perimeter, then each contingency.
2. All states together: the topology tree and, unless that was exhausted, the decomposition.
3. Stages 1 and 2 without network actions, unless a bound shows that this cannot do better.
4. Finishing: the contingencies that were passed over, and pruning.
5. With a time limit, stages 2 and 4 again with ever wider effort.

Where flows are not linear, stages 1 and 2 end by trying the neighbouring taps. `Effort` says how
far each stage goes.

An objective that needs a secure plan takes two runs: the first maximises its fallback, the margin,
until the grid is secure, and the second optimises the objective itself.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

from ralim.data.plan import Plan
from ralim.optimiser.model.context import Context, Rated
from ralim.optimiser.problem.perimeter import Perimeter
from ralim.optimiser.runtime.scheduler import Task, until
from ralim.optimiser.search.bounds import upper_bound
from ralim.optimiser.search.decomposition import Decomposition, boundable
from ralim.optimiser.search.finishing import finish
from ralim.optimiser.search.incumbent import Incumbent
from ralim.optimiser.search.neighbouring_taps import try_neighbouring_taps
from ralim.optimiser.search.network_choice import NetworkChoice
from ralim.optimiser.search.one_milp import search_in_one_milp
from ralim.optimiser.search.pruning import AS_GOOD, prune_preventive
from ralim.optimiser.search.setpoints import SetpointOptimiser
from ralim.optimiser.search.subproblems import Subproblems, falling_short
from ralim.optimiser.search.topology_tree import TopologyTree
from ralim.optimiser.topologies.enumeration import Enumeration

# A linearisation has to predict this much gain for load flows to be spent on its plan.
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
    if (fallback := context.objective.fallback) is None:
        return (yield from _Planner(context, strategy).run(starts))
    by_margin = _Planner(context.varied(fallback), replace(strategy, until_secure=True))
    widest = yield from by_margin.run(starts)
    if widest.plan is None or not (by_margin.is_secure or context.problem.soft_limits):
        return widest
    # The search for margin may have accepted an overload to spare an MNEC. The next accepts none.
    fewest = yield from _Planner(context, strategy).run([widest.plan, *starts])
    if fewest.plan is None:
        if fewest.upper_bound > -math.inf:  # a secure plan may exist all the same
            widest.forget_bound()
        return widest
    return fewest


class _Planner:
    def __init__(
        self, context: Context, strategy: Strategy, incumbent: Incumbent | None = None
    ) -> None:
        """Given an incumbent, it is a stage of another planner, and never widens its effort."""
        self._context, self._strategy = context, strategy
        self.incumbent = incumbent or Incumbent(context, is_shown=not strategy.value_only)
        self._may_use_time_limit = context.control.has_time_limit and incumbent is None
        self._setpoints, self._enumeration = SetpointOptimiser(context), Enumeration(context)
        self._choice = NetworkChoice(context, self._setpoints, self._enumeration)
        self._subproblems = Subproblems(context, self._setpoints, self._choice)
        self._decomposition = Decomposition(
            context, self.incumbent, self._setpoints, self._choice, self._subproblems
        )

    @property
    def is_secure(self) -> bool:
        score = self.incumbent.score
        return self.incumbent.plan is not None and score.margin >= 0 and not score.failed

    def run(self, starts: Sequence[Plan]) -> Task[Incumbent]:
        context, incumbent, strategy = self._context, self.incumbent, self._strategy
        for plan in starts:
            yield from incumbent.update(plan)
        # With prices, a plan that is proven has nothing left to gain in any state.
        is_complete = self._is_done() or (incumbent.is_proven and context.objective.has_prices)
        if not (is_complete or strategy.sequential):
            whole = search_in_one_milp(context, incumbent, self._setpoints, self._enumeration.legal)
            is_complete = bool((yield from until(context.control.should_stop, whole)))
        if not (is_complete or (context.control.should_stop() and incumbent.plan is not None)):
            yield from self._in_sequence()
        is_complete |= strategy.sequential or self._is_done()
        if not (is_complete or context.control.should_stop()):
            yield from until(context.control.should_stop, self._as_if_finished())
            is_complete = yield from self._all_states_together()
            yield from try_neighbouring_taps(context, incumbent)
            if context.availability.has_network_actions and not strategy.value_only:
                yield from self._without_switching(starts)
        yield from self._finish()
        # A time limit buys more effort, but only once a finished plan is in hand.
        if self._may_use_time_limit and not is_complete:
            yield from self._widen()
        return incumbent

    def decompose_from(self, plan: Plan, active: Sequence[str]) -> Task[list[str]]:
        """Run the decomposition alone, and return the contingencies that are active at its end."""
        yield from self.incumbent.update(plan)
        self._decomposition.activate(active)
        yield from self._decomposition.run(in_full=False)
        return self._decomposition.active

    def _is_done(self) -> bool:
        return self._strategy.until_secure and self.is_secure

    def _in_sequence(self) -> Task[None]:
        """Optimise the perimeters one after the other, and make the worst contingency active."""
        context, incumbent, is_quick = self._context, self.incumbent, self._strategy.value_only
        context.control.show("preventive")
        perimeter, start = context.perimeters.preventive_with(), context.problem.applied
        hints = [incumbent.plan] if is_quick and incumbent.plan else []
        if hints:
            start = context.within(hints[0], perimeter)
        best = yield from self._best_preventive(perimeter, start)
        plan = start if best is None else best.plan
        yield from incumbent.update(plan)
        # Load flows are far quicker for all contingencies at once than for the worst few first.
        at_once = not (is_quick or context.is_linear(perimeter))
        completion = yield from self._subproblems.complete(
            plan, hints, all_setpoints=at_once, in_full=1
        )
        # At a tie this plan wins: each of its states is as good as it can be.
        yield from incumbent.update(completion.plan, by=-1e-6)
        yield from try_neighbouring_taps(context, incumbent)
        stuck = [contingency for contingency, score in completion.scores.items() if score is None]
        self._decomposition.activate(stuck or falling_short(context, completion, (), math.inf)[:1])

    def _best_preventive(self, perimeter: Perimeter, start: Plan) -> Task[Rated | None]:
        effort, optimise = self._context.effort, self._setpoints.optimise
        may_switch = self._context.availability.has_network_actions
        on_the_way = effort.preventive_steps if may_switch else effort.one_perimeter
        best = yield from optimise(perimeter, start, on_the_way)
        best = yield from self._choice.improve(perimeter, start, best, on_the_way)
        if best is None or on_the_way == effort.one_perimeter:
            return best
        return (yield from optimise(perimeter, best.plan, effort.one_perimeter))

    def _as_if_finished(self) -> Task[None]:
        """Try the sequential plan without its needless preventive actions, as finishing would.

        An action that helps the preventive perimeter may hinder a contingency. Without this step,
        the full search could end worse than a sequential one.
        """
        plan, pruned = self.incumbent.plan, Incumbent(self._context, is_shown=False)
        if plan is None or self._strategy.value_only:
            return
        pruned.plan, pruned.score = plan, self.incumbent.score
        yield from prune_preventive(self._context, pruned)
        if pruned.plan is not None and not self._subproblems.has_seen(pruned.plan):
            completion = yield from self._subproblems.complete(pruned.plan, in_full=1)
            yield from self.incumbent.update(completion.plan)

    def _all_states_together(self) -> Task[bool]:
        """Tell whether the search was complete, so that more effort would find nothing."""
        context, effort = self._context, self._context.effort
        has_network_actions = context.availability.has_network_actions
        if context.control.should_stop():
            return False
        if has_network_actions:
            parts = self._setpoints, self._enumeration, self._subproblems
            if self.incumbent.is_proven or (
                yield from TopologyTree(context, self.incumbent, *parts).run()
            ):
                return True
        is_linear = all(map(context.grid.is_linear, [None, *context.case.contingencies]))
        if effort.linearisations and not is_linear:
            yield from self._on_linearisations()
            return not has_network_actions
        # The last pass is the slowest, and its main use is the bound. With network actions it
        # gives no bound.
        in_full = effort.is_thorough or not has_network_actions
        return (yield from self._decomposition.run(in_full)) and not has_network_actions

    def _widen(self) -> Task[None]:
        """Search again with more effort, until that can find no more or the time is up."""
        context, incumbent, is_complete = self._context, self.incumbent, False
        while not (
            is_complete or incumbent.is_proven or self._is_done() or context.control.should_stop()
        ):
            context = context.varied(effort=context.effort.widened())
            wider, finished = _Planner(context, self._strategy, incumbent), incumbent.plan
            wider._decomposition.activate(self._decomposition.active)
            is_complete = (yield from wider._all_states_together()) or context.effort.is_widest
            self._decomposition.activate(wider._decomposition.active)
            if incumbent.plan is not finished:
                yield from self._finish()

    def _on_linearisations(self) -> Task[None]:
        """Run the decomposition on flows that are linear around a plan.

        Load flows at each step would take too long, so only the resulting plan gets them. The
        flows are then linearised again around that plan.
        """
        context, incumbent, plan = self._context, self.incumbent, self.incumbent.plan
        for _ in range(context.effort.linearisations):
            if plan is None or context.control.should_stop() or self._is_done():
                break
            linear = context.varied(problem=context.problem.linearised_at(plan))
            trial = _Planner(linear, self._strategy, Incumbent(linear, is_shown=False))
            self._decomposition.activate(
                (yield from trial.decompose_from(plan, self._decomposition.active))
            )
            proposal = trial.incumbent.plan
            if proposal is None or not trial.incumbent.score.beats(
                incumbent.score, _WORTH_LOAD_FLOWS
            ):
                break
            plan = (
                yield from self._subproblems.complete(proposal, active=self._decomposition.active)
            ).plan
            yield from incumbent.update(plan)

    def _without_switching(self, starts: Sequence[Plan]) -> Task[None]:
        """Make sure that the plan is no worse than one with range actions alone."""
        incumbent = self.incumbent
        if incumbent.is_proven or self._is_done() or self._context.control.should_stop():
            return
        context = self._context.varied(availability=self._context.availability.without_switching())
        reached = [c for c in self._decomposition.active if c in context.perimeters.later_states]
        perimeter = context.perimeters.preventive_with(boundable(context, reached))
        plan, cutoff = context.problem.applied, incumbent.cutoff
        bound = yield from upper_bound(
            context, self._setpoints, perimeter, plan, context.effort.in_full, cutoff, False
        )
        if bound > cutoff + 1e-9:
            plain = [p for p in starts if not any(map(context.problem.is_switching, p))]
            rival = Incumbent(context, is_shown=False)
            yield from _Planner(context, self._strategy, rival).run(plain)
            if rival.plan is not None:
                yield from incumbent.update(rival.plan, by=-AS_GOOD)

    def _finish(self) -> Task[None]:
        context = self._context
        is_late = context.control.should_stop() and not context.effort.is_thorough
        if not (self._strategy.value_only or self._is_done() or is_late):
            finishing = finish(context, self.incumbent, self._setpoints, self._subproblems)
            yield from until(context.control.is_overdue, finishing)
