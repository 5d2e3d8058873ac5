"""The search for the best plan under goals and soft rules: one level after another.

It starts from plans that it is offered. Where the tree of topologies is complete and its flow rows
are exact, the bound of each level's MILP proves that level.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction
from functools import cached_property, partial

from ralim.data.day import DayPlan
from ralim.data.running import agreed_plans
from ralim.ir.levels import FEWEST_AMENDMENTS, FEWEST_USES, Level, measure_rule, spending
from ralim.ir.model import Goal, RuleSet, Scope, Term, Weighted
from ralim.ir.selectors import EVERY_ACTION
from ralim.optimiser.goals.effort import GoalEffort
from ralim.optimiser.goals.ground import Ground
from ralim.optimiser.goals.level_search import LevelSearch
from ralim.optimiser.goals.pool import Examined, Pool, Standing
from ralim.optimiser.goals.proofs import Proofs
from ralim.optimiser.goals.relaxation import Relaxation
from ralim.optimiser.goals.topology_tree import TopologyTree
from ralim.optimiser.period.topology_flows import TopologyFlows
from ralim.optimiser.problem.goal_values import Attained, least_gain, tie_of
from ralim.optimiser.runtime.control import Control

_MOVES = measure_rule("moves", [Term(Fraction(1), "variation", EVERY_ACTION)], spending(Scope()))
#: Among plans that tie at every level: few actions, and short moves. Nothing is claimed of it.
_TIDINESS = Goal(
    "tidiness",
    "minimize",
    (Weighted(Fraction(10_000), FEWEST_USES.tallies[0].rule), Weighted(Fraction(1), _MOVES)),
)

_Best = tuple[DayPlan, list[Attained]]


class GoalSearch:
    def __init__(
        self, ground: Ground, rules: RuleSet, levels: Sequence[Level], control: Control
    ) -> None:
        self._ground, self._rules, self._levels, self._control = ground, rules, levels, control
        claimed = [level.goal for level in levels]
        # What later levels leave of a goal's `within` goes back to that goal.
        tolerant = [number for number, goal in enumerate(claimed) if goal.within]
        self._regaining = dict(enumerate(tolerant, len(claimed)))
        regained = (replace(claimed[number], within=None) for number in tolerant)
        self._goals = [*claimed, *regained, _TIDINESS]
        self._pool = Pool(ground.day, self._goals, ground.ask, ground.keeps_links)
        self.proofs = Proofs(self._goals, ground.day)
        self._last_offered: Examined | None = None
        self._effort = GoalEffort()
        #: By level, the floors under which it has been searched with that effort.
        self._searched: dict[int, Sequence[float]] = {}

    def offer(self, plan: DayPlan) -> Examined | None:
        """Add a plan to start from. An illegal one is passed over."""
        if examined := self._pool.examine(plan):
            self._last_offered = examined
        return examined

    def best_so_far(self) -> list[DayPlan]:
        return [self._standing.best.plan] if self._pool else []

    def run(self, agreed: DayPlan | None = None) -> _Best | None:
        """Return the best plan and what it attains, or None if no legal plan was offered."""
        if not (self._pool or (agreed and self.offer(agreed))):
            return None
        if agreed:
            if self._rules.has_preferences and self._relaxation:
                self._all_levels(self._relaxation, self._goals.index(FEWEST_AMENDMENTS))
            if kept := self._if_as_good(agreed):
                return kept
        if relaxation := self._relaxation:
            if agreed:
                relaxation.tree.include(self._ground.by_time(agreed))
            self._all_levels(relaxation)
            # A time limit buys more effort.
            while self._control.has_time_limit and not self._is_over:
                self._effort, self._searched = self._effort.widened(), {}
                self._all_levels(relaxation)
        return self._standing.best.plan, self._attained(self._standing.best)

    @property
    def _standing(self) -> Standing:
        return self._pool.standing(len(self._goals))

    @property
    def _is_over(self) -> bool:
        is_proven = all(each.is_proven for each in self._attained(self._standing.best))
        return is_proven or self._effort.is_widest or self._control.should_stop()

    @cached_property
    def _relaxation(self) -> Relaxation | None:
        """None if a stop came before its tree was ready."""
        ground, first = self._ground, self._standing.best
        most = GoalEffort().listed // len(ground.day)
        calls = dict.fromkeys(range(len(ground.day)), partial(TopologyFlows.outline, most=most))
        outlines = list(ground.ask("listing the topologies", calls).values())
        if len(outlines) < len(calls):
            return None
        self._effort = GoalEffort.on(any(outline.is_large for outline in outlines))
        tree = TopologyTree(ground, outlines, first.failing, most)
        if not tree.start(ground.by_time(first.plan), self._effort):
            return None
        return Relaxation(ground, tree, self._rules.rules, self._goals[: len(self._levels)], first)

    def _if_as_good(self, agreed: DayPlan) -> _Best | None:
        """Return the agreed plan if it needs no amendment, and no plan so far is really better."""
        level, own = self._goals.index(FEWEST_AMENDMENTS), self._pool.examine(agreed)
        if own is None or own.merits[level] or None in agreed_plans(self._ground.day):
            return None
        best, _, floors = self._pool.standing(level)
        is_as_good = all(
            merit >= floor - least_gain(goal, floor)
            for goal, merit, floor in zip(self._goals, own.merits, floors, strict=False)
        )
        # Spare time goes into an overload.
        may_go_on = self._control.has_time_limit and min(own.margins) < 0
        if not is_as_good or own.failing != best.failing or may_go_on:
            return None
        # With no amendment, the changes are what they are.
        tie_breaks = zip(self._levels[level:], own.merits[level:], strict=False)
        settled = [Attained(each, merit, merit, merit) for each, merit in tie_breaks]
        return own.plan, [*self._attained(own)[:level], *settled]

    def _all_levels(self, relaxation: Relaxation, count: int | None = None) -> None:
        """Search the first levels, or all of them.

        If a later level's plan is better at an earlier one, the levels between run again, unless
        the effort is that of one pass.
        """
        effort = self._effort
        searched = self._searched
        for _ in range(2 * len(self._goals)):
            floors = self._standing.floors[:count]
            stale = (n for n in range(len(floors)) if not self._are_alike(searched.get(n), floors))
            due = (n for n in stale if effort.passes > 1 or n not in searched)
            if (level := next(due, None)) is None or self._control.should_stop():
                return
            goals, is_claimed = self._goals[: level + 1], level < len(self._levels)
            self._control.show(f"goal {goals[-1].name}", level, len(self._goals))
            if level in self._regaining:
                self.proofs.add(floors[:level], self._standing.reached[self._regaining[level]])
            if (twin := self._twin_of(level)) is not None:
                self.proofs.add(floors[:level], self.proofs.bound(floors[:twin]))
                searched[level] = floors[:level]
                continue
            is_served = is_claimed and not effort.widenings and self._is_served(level)
            parts = relaxation, self._pool, self.proofs, self._control
            is_wished = is_claimed and self._levels[level].origin != "tie-break"
            own = effort if is_wished else effort.for_a_tie(is_claimed)
            LevelSearch(self._ground, goals, *parts, own).run(is_claimed, is_served)
            searched[level] = self._standing.floors[:level]

    def _twin_of(self, level: int) -> int | None:
        """Return an earlier level that has made the very same sum as good as it can be."""
        goal = self._goals[level]
        alike = (n for n, earlier in enumerate(self._goals[:level]) if earlier.has_sum_of(goal))
        return next((n for n in alike if not (self._goals[n].within or self._goals[n].up_to)), None)

    def _are_alike(self, floors: Sequence[float] | None, others: Sequence[float]) -> bool:
        return floors is not None and all(
            abs(own - other) <= tie_of(goal, own)
            for goal, own, other in zip(self._goals, floors, others, strict=False)
        )

    def _is_served(self, level: int) -> bool:
        """Tell whether the ordinary search has had this very level as its objective."""
        _, reached, floors = self._standing
        if any(rule.role == "soft" for _, rule in self._goals[level].tallies):
            return False
        # Redispatch can mostly cure an overload, so one more search for that is worth its time.
        outlines = self._relaxation.tree.outlines if self._relaxation else ()
        is_overload = self._goals[level].has("overload") and not self._goals[level].tallies
        if is_overload and any(o.has_continuous_actions for o in outlines):
            return False
        # Where an overload remains, the search for the least one has also raised the worst margin.
        if self._goals[level].has("margin") and reached[level] < 0:
            earlier = (n for n in range(level) if self._goals[n].has("overload"))
            if any(map(self._is_served, earlier)):
                return True
        is_kept = self._last_offered is None or self._last_offered.merits[level] <= reached[level]
        return is_kept and self.proofs.has_searched(floors[:level])

    def _attained(self, best: Examined) -> list[Attained]:
        _, reached, floors = self._standing
        return [
            Attained(
                level, reached[n], best.merits[n], max(reached[n], self.proofs.bound(floors[:n]))
            )
            for n, level in enumerate(self._levels)
        ]
