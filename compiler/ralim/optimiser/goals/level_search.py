"""The search for one level, among the plans that keep the earlier ones.

A MILP proposes a better plan, and that plan is examined. If it falls short, the relaxation learns
why, and proposes again. A small case is one such MILP. Any other is first improved part by part.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Hashable, Sequence

import numpy as np

from ralim.data.day import timed_moves
from ralim.data.plan import Plan
from ralim.ir.model import Goal
from ralim.lower.assemble import Lowered
from ralim.optimiser.goals.effort import Budget, GoalEffort
from ralim.optimiser.goals.goal_problem import Floor, GoalProblem, Margins
from ralim.optimiser.goals.goal_solver import GoalSolver, Proposal
from ralim.optimiser.goals.ground import Ground
from ralim.optimiser.goals.neighbourhoods import Neighbourhood, neighbourhoods
from ralim.optimiser.goals.pool import Pool, Standing
from ralim.optimiser.goals.proofs import Proofs
from ralim.optimiser.goals.relaxation import Relaxation
from ralim.optimiser.goals.topology_tree import Roots
from ralim.optimiser.model.perimeter_model import LINEAR_AIM, NONLINEAR_AIM
from ralim.optimiser.period.topology_flows import Outline
from ralim.optimiser.problem.goal_values import gap_of, least_gain, tie_of
from ralim.optimiser.runtime.control import Control

# A MILP looks this far above the best margin so far. Its rows need some limit.
_REACH = 1000.0
_ROUNDING = 1e-6
# A plan that keeps coming back falls short for a reason that no row can learn.
_MOST_REPEATS = 3


class LevelSearch:
    def __init__(
        self,
        ground: Ground,
        goals: Sequence[Goal],
        relaxation: Relaxation,
        pool: Pool,
        proofs: Proofs,
        control: Control,
        effort: GoalEffort,
    ) -> None:
        """The last of the `goals` is the one that is sought."""
        self._ground, self._goals, self._goal = ground, goals, goals[-1]
        self._relaxation, self._tree = relaxation, relaxation.tree
        self._pool, self._proofs, self._control, self._effort = pool, proofs, control, effort
        self._proposed = Counter[Hashable]()

    def run(self, is_claimed: bool, is_served: bool) -> None:
        """A level that the ordinary search has served gains nothing from neighbourhoods."""
        effort, is_whole = self._effort, False
        if is_served and (self._is_over or not self._is_small()):
            return
        for _ in range(effort.passes):
            if self._is_over:
                return
            before = self._standing.reached[-1]
            self._tree.include(self._plans(), self._perimeters_to_vary())
            is_whole = self._is_small()
            is_exhausted = is_whole and self._improve(None, effort.work)
            if is_exhausted and self._tree.is_listed:
                return
            parts = neighbourhoods(self._tree, self._plans, self._is_small, effort)
            for part in () if is_exhausted else parts:
                if not _is_preventive(self._goal) or any(not c for _, c in part.moving):
                    self._improve(part, effort.part_work)
            if self._standing.reached[-1] <= before:
                break
        may_prove = is_claimed and self._relaxation.can_prove and not is_whole
        if (
            may_prove
            and (size := self._relaxation.size(self._least_margin)) <= effort.largest_relaxed
        ):
            self._improve(None, effort.work if size <= effort.largest else 0)

    @property
    def _standing(self) -> Standing:
        return self._pool.standing(len(self._goals))

    @property
    def _is_over(self) -> bool:
        _, (*_, reached), (*floors, _) = self._standing
        is_settled = self._proofs.bound(floors) <= reached + gap_of(self._goal, reached)
        return is_settled or self._control.should_stop()

    def _plans(self) -> list[Plan]:
        return self._ground.by_time(self._standing.best.plan)

    @property
    def _least_margin(self) -> float:
        return self._margins(self._standing.reached[-1]).least

    def _is_small(self, times: range | None = None) -> bool:
        times = range(len(self._tree.outlines)) if times is None else times
        return self._relaxation.full_size(self._least_margin, times) <= self._effort.small

    def _bound_by_worst_time(self) -> None:
        """No day has a higher worst margin than one time can have, with no flows at the others.

        A MILP on all times would be slow to prove that.
        """
        forest, margins = self._tree.forest, self._standing.best.margins
        worst = margins.index(min(margins))
        alone = [roots if time == worst else None for time, roots in enumerate(forest)]
        self._propose(alone, None, Budget(self._effort.part_work))

    def _improve(self, part: Neighbourhood | None, work: int) -> bool:
        """Search all plans, or a part of them. Tell whether none is left that could be better."""
        budget = Budget(work)
        has_worst_time = self._goal.has("margin") and len(self._tree.outlines) > 1
        for number in range(self._effort.rounds):
            if has_worst_time and work and not part and self._relaxation.can_prove:
                self._bound_by_worst_time()
            if self._is_over:
                return True
            before, least = self._standing.reached[-1], self._least_margin
            forest = self._tree.forest
            if part:
                best = self._standing.best.plan
                forest = part.explored(self._tree, self._plans(), self._pool.scores(best), least)
            known = self._proofs.bound(self._standing.floors[:-1])
            proposal, is_complete = self._propose(forest, part, budget)
            if proposal is None:
                if is_complete or budget.is_spent:
                    return is_complete
                budget.most_nodes *= 8
                continue
            plan = self._ground.applied + proposal.plan
            self._proposed[key := frozenset(timed_moves(plan))] += 1
            if self._proposed[key] > _MOST_REPEATS:
                break
            is_legal, now = self._pool.examine(plan) is not None, self._standing.reached[-1]
            is_reached = is_legal and now >= proposal.merit - least_gain(self._goal, now)
            if is_reached and all(map(_has_true_rows, self._tree.outlines)):
                if is_complete or budget.is_spent:
                    return is_complete
                continue
            # A large MILP whose first bound tells nothing new is too far from a proof.
            is_idle = not number and self._proofs.bound(self._standing.floors[:-1]) >= known
            if not (part or self._is_small()) and (is_idle or budget.is_spent):
                break
            plans, scores = self._ground.by_time(plan), self._pool.scores(plan)
            runners_up = 0 if part else 2**number
            has_learnt = self._relaxation.learn(plans, scores, proposal.margins, least, runners_up)
            if not (has_learnt or now > before):
                break
        return False

    def _propose(
        self, forest: Roots, part: Neighbourhood | None, budget: Budget
    ) -> tuple[Proposal | None, bool]:
        """Return a better plan by the relaxation, and whether none is better than that one.

        A MILP that holds nothing still also gives a bound.
        """
        goal, (_, (*_, reached), (*floors, _)) = self._goal, self._standing
        lowered, taps, switches = self._relaxation.lowered(self._goals)
        gap = least_gain(goal, reached)
        cutoff = reached + max(gap, _step(lowered, goal) - gap)
        margins, outlines = self._margins(cutoff), self._tree.outlines
        problem = GoalProblem(lowered, forest, outlines, margins, self._relaxation.cuts, switches)
        if part:
            problem.hold(self._plans(), part.moving)
        proposal, bound = None, -math.inf
        if problem.is_possible:
            held = [
                Floor(problem.merit(earlier), floor, _slack(earlier, floor))
                for earlier, floor in zip(self._goals, floors, strict=False)
            ]
            solver = GoalSolver(problem, taps, held, self._control, self._effort, budget)
            proposal, bound = solver.best(
                problem.merit(goal), cutoff, gap, self._plans(), part is None
            )
        # Plain rows say nothing of how far above 0 a relative margin can be.
        is_plain = not margins.are_positive and any(its.has_relative_margins for its in outlines)
        if goal.has("margin") and (bound >= margins.enough - gap or (is_plain and bound > 0)):
            return proposal, False
        # Rows that shut out the best plan itself have met a rounding error, and prove nothing.
        is_unsound = bound == -math.inf and not goal.needs_flows
        if self._relaxation.can_prove and not (part or is_unsound):
            self._proofs.add(floors, reached if bound <= cutoff + _ROUNDING else bound)
        return proposal, bound <= (proposal.merit + 2 * gap if proposal else cutoff + _ROUNDING)

    def _margins(self, cutoff: float) -> Margins:
        """Return the margins that matter to the plans with at least this merit."""
        best, _, (*floors, _) = self._standing
        least, enough = -math.inf, 0.0
        for goal, floor in zip(self._goals, [*floors, cutoff], strict=True):
            if goal.has("margin"):
                least, enough = max(least, floor - _slack(goal, floor)), max(enough, floor)
            elif goal.has("overload") and not goal.tallies:
                least = max(least, min(0.0, floor - _slack(goal, floor)))
        if self._goal.has("margin"):
            enough = max(enough, min(max(cutoff, 0.0) + _REACH, self._proofs.bound(floors)))
        aims = list(map(_aim, self._tree.outlines))
        if not self._goal.needs_flows:
            # The best plan has to stay a solution, so no time aims at more than it has to spare.
            spare = (m - (least if least >= 0 else max(least, min(0.0, m))) for m in best.margins)
            aims = [min(aim, max(0.0, room)) for aim, room in zip(aims, spare, strict=True)]
        return Margins(least, enough, aims)

    def _perimeters_to_vary(self) -> dict[int, list[str | None]]:
        """Return the perimeters in which other topologies are worth a look: the preventive one,
        those in which the best plan acts, and the tightest."""
        wanted: dict[int, list[str | None]] = {}
        for time, scores in enumerate(self._pool.scores(self._standing.best.plan)):
            margins = {c: score.margin for c, score in scores.by_perimeter.items() if c and score}
            acting = {move.state.contingency for move in scores.plan}
            ranked = sorted(margins, key=lambda c: (c not in acting, margins[c]))
            wanted[time] = [None, *ranked[: self._effort.perimeters]]
        return wanted


def _is_preventive(goal: Goal) -> bool:
    """Tell whether no action after a contingency bears on a goal."""
    scopes = (rule.scope for _, rule in goal.tallies)
    return not goal.needs_flows and all(
        s.kinds == ("preventive",) and not s.instants for s in scopes
    )


def _has_true_rows(outline: Outline) -> bool:
    return outline.is_linear or not outline.has_range_actions


def _aim(outline: Outline) -> float:
    if outline.is_exact or not outline.has_continuous_actions:
        return 0.0
    return LINEAR_AIM if outline.is_linear else NONLINEAR_AIM


def _slack(goal: Goal, floor: float) -> float:
    """Return how far a MILP may go below a floor, so that no rounding error makes it infeasible."""
    return tie_of(goal, floor) / 4


def _step(lowered: Lowered, goal: Goal) -> float:
    """Return the least difference between two values of a goal that only counts, and else 0."""
    coefficients = lowered.expression(goal).coefficients
    counted = np.flatnonzero(coefficients)
    is_whole = lowered.milp.integer[counted].all() and (coefficients % 1 == 0).all()
    if goal.needs_flows or not is_whole:
        return 0.0
    return float(np.gcd.reduce(coefficients[counted].astype(np.int64)))
