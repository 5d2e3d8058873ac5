"""The search for the best plan under goals and soft rules: one level after another.

1. The ordinary search gives a first plan, as secure as it can make it.
2. For each level, a MILP over all states and times proposes a better plan that keeps the earlier
   levels. It is optimistic about the topologies whose flows it does not know yet.
3. The plan is examined. If it falls short, the tree learns those flows, and step 2 runs again.

Where the tree holds every topology and its rows are exact, the MILP's bound proves the level.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Collection, Hashable, Sequence
from dataclasses import replace
from fractions import Fraction
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from ralim.data.case import Pair
from ralim.data.day import Day, DayPlan, TimedPair, timed_moves
from ralim.data.plan import Move, Plan
from ralim.data.running import agreed_plans
from ralim.evaluate import evaluate
from ralim.formulation.build import formulate
from ralim.formulation.couplings import coupling_families
from ralim.formulation.symbols import Host
from ralim.ir.levels import FEWEST_AMENDMENTS, FEWEST_USES, Level, measure_rule, spending
from ralim.ir.model import Goal, Options, Rule, RuleSet, Scope, Term, Weighted
from ralim.ir.selectors import EVERY_ACTION
from ralim.lower.assemble import Lowered, lower
from ralim.lower.layout import Layout
from ralim.openrao.coupling_check import broken_couplings
from ralim.openrao.couplings import Couplings
from ralim.optimiser.goals.effort import GoalEffort
from ralim.optimiser.goals.goal_problem import Cut, Floor, GoalProblem, Margins
from ralim.optimiser.goals.goal_solver import GoalSolver, Proposal
from ralim.optimiser.goals.neighbourhoods import Neighbourhood, neighbourhoods
from ralim.optimiser.goals.pool import Examined, Pool, Standing
from ralim.optimiser.goals.taps import Taps
from ralim.optimiser.goals.topology_tree import Ask, Place, Roots, TopologyTree, promising
from ralim.optimiser.period.topology_flows import Outline, Scores, TopologyFlows
from ralim.optimiser.problem.goal_values import (
    Attained,
    highest_merit,
    least_gain,
    plain_bound,
    tie_of,
)
from ralim.optimiser.runtime.control import Control

# How far past a threshold a margin is aimed where rows are not exact, in MW or A.
_LINEAR_AIM, _NONLINEAR_AIM = 2e-4, 0.05
# A MILP looks this far above the best margin so far. Its rows need some limit.
_REACH = 1000.0
_ROUNDING = 1e-6
# A plan that keeps coming back falls short for a reason that no row can learn.
_MOST_REPEATS = 3

_MOVES = measure_rule("moves", [Term(Fraction(1), "variation", EVERY_ACTION)], spending(Scope()))
#: Among plans that tie at every level: few actions, and short moves. Nothing is claimed of it.
_TIDINESS = Goal(
    "tidiness",
    "minimize",
    (Weighted(Fraction(10_000), FEWEST_USES.tallies[0].rule), Weighted(Fraction(1), _MOVES)),
)


class Ground(NamedTuple):
    """What the search by goals needs of an engine, under one rule set."""

    day: Day
    applied: DayPlan
    #: The pairs that no plan can use.
    blocked: Collection[Pair | TimedPair]
    may_switch: bool
    couplings: Couplings
    ask: Ask


class _Proof(NamedTuple):
    """No plan that keeps these floors at the earlier levels has a higher merit."""

    floors: Sequence[float]
    bound: float


class GoalSearch:
    def __init__(
        self, ground: Ground, rules: RuleSet, levels: Sequence[Level], control: Control
    ) -> None:
        self._ground, self._rules, self._levels, self._control = ground, rules, levels, control
        self._goals = [*(level.goal for level in levels), _TIDINESS]
        self._pool = Pool(ground.day, self._goals, ground.ask, self._keeps_links)
        self._most = GoalEffort().listed // len(ground.day)
        self._outlines = self._outlined()
        self._effort = GoalEffort.on(any(outline.is_large for outline in self._outlines))
        self._plain_bounds = [plain_bound(goal, ground.day) for goal in self._goals]
        self._proofs: dict[int, list[_Proof]] = {}
        self._offered: list[Examined] = []
        self._cuts: list[Cut] = []
        self._proposed = Counter[Hashable]()
        self._lowerings: dict[tuple[Rule, ...], tuple[Lowered, Taps]] = {}
        #: False once a cut may have removed a legal plan.
        self._cuts_are_exact = True

    def offer(self, plan: DayPlan) -> Examined | None:
        """Add a plan to start from. An illegal one is passed over."""
        if examined := self._pool.examine(plan):
            self._offered.append(examined)
        return examined

    def best_so_far(self) -> list[DayPlan]:
        return [self._pool.standing(len(self._goals)).best.plan] if self._pool else []

    def know_bound(self, floors: Sequence[float], bound: float) -> None:
        """Take note of a bound on the level after those that have these floors."""
        self._proofs.setdefault(len(floors), []).append(_Proof(floors, bound))

    def run(self, agreed: DayPlan | None = None) -> tuple[DayPlan, list[Attained]] | None:
        """Return the best plan and what it attains, or None if no legal plan was offered."""
        if not (self._pool or (agreed and self.offer(agreed))):
            return None
        is_started = cache(self._start_tree)
        if agreed:
            if self._rules.has_preferences and is_started():
                self._all_levels(self._goals.index(FEWEST_AMENDMENTS))
            if kept := self._if_as_good(agreed):
                return kept
        if is_started():
            if agreed:
                self._tree.include([agreed.at(time) for time in self._ground.day.times])
            self._all_levels()
            while self._control.has_time_limit and not self._is_over:
                self._effort = self._effort.widened()
                self._all_levels()
        best = self._pool.standing(len(self._goals)).best
        return best.plan, self._attained(best)

    def _start_tree(self) -> bool:
        """Tell whether no stop came between."""
        self._start(first := self._pool.standing(len(self._goals)).best)
        return self._tree.start(self._plans(first), self._effort)

    def _if_as_good(self, agreed: DayPlan) -> tuple[DayPlan, list[Attained]] | None:
        """Return the agreed plan if it needs no amendment, and no plan so far is really better."""
        day, level = self._ground.day, self._goals.index(FEWEST_AMENDMENTS)
        own = self._pool.examine(agreed)
        if own is None or own.merits[level] or None in agreed_plans(day):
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

    @property
    def _is_over(self) -> bool:
        attained = self._attained(self._pool.standing(len(self._goals)).best)
        is_proven = all(each.is_proven for each in attained)
        return is_proven or self._effort.is_widest or self._control.should_stop()

    def _outlined(self) -> list[Outline]:
        calls = dict.fromkeys(
            range(len(self._ground.day)), partial(TopologyFlows.outline, most=self._most)
        )
        return list(self._ground.ask("listing the topologies", calls, must_finish=True).values())

    def _start(self, first: Examined) -> None:
        """The rows take the first plan's automatons as given, and its failed states as lost."""
        day, _, blocked, may_switch, _, ask = self._ground
        self._tree = TopologyTree(
            ask, self._outlines, self._is_switching, first.failing, self._most
        )
        given = {
            time: Plan([m for m in first.plan.at(time) if not self._is_chosen(number, m)])
            for number, time in enumerate(day.times)
        }
        host = Host(crac_rows=True, network_actions=may_switch)
        self._layout = Layout(day, host, DayPlan(given), None, blocked)
        rules = [*self._rules.rules, *(r for goal in self._goals[:-1] for _, r in goal.tallies)]
        self._has_exact_rows = not any(first.failing) and all(
            its.is_exact and not (its.has_varying_automatons and _bears_on(its, rules, day))
            for its in self._outlines
        )

    def _all_levels(self, count: int | None = None) -> None:
        """Search the first levels, or all of them.

        If a later level's plan is better at an earlier one, the levels between run again.
        """
        searched: dict[int, Sequence[float]] = {}
        for _ in range(2 * len(self._goals)):
            floors = self._pool.standing(len(self._goals)).floors[:count]
            due = (n for n in range(len(floors)) if not self._are_alike(searched.get(n), floors))
            if (level := next(due, None)) is None or self._control.should_stop():
                return
            self._control.show(f"goal {self._goals[level].name}", level, len(self._goals))
            self._optimise(level)
            searched[level] = self._pool.standing(level).floors

    def _are_alike(self, floors: Sequence[float] | None, others: Sequence[float]) -> bool:
        return floors is not None and all(
            abs(own - other) <= tie_of(goal, own)
            for goal, own, other in zip(self._goals, floors, others, strict=False)
        )

    def _optimise(self, level: int) -> None:
        """A small case is one MILP. Any other is first improved part by part."""
        effort = self._effort.for_tidying() if self._goals[level] is _TIDINESS else self._effort
        if effort.trusts_first_plans and self._is_served(level):
            return
        for _ in range(effort.passes):
            before = self._pool.standing(level + 1)
            if self._is_settled(level, before):
                return
            self._tree.include(self._plans(before.best), self._perimeters_of(before.best))
            if self._size(level) <= effort.small:
                self._improve(level, None, effort)
                if self._tree.is_listed:
                    return
            else:
                for part in neighbourhoods(self._tree, partial(self._best_plans, level), effort):
                    self._improve(level, part, effort.for_a_part())
            if self._pool.standing(level + 1).reached[level] <= before.reached[level]:
                break
        size = self._size(level)
        if self._can_prove and effort.small < size and self._goals[level] is not _TIDINESS:
            self._improve(
                level, None, effort if size <= effort.largest else replace(effort, work=0)
            )

    def _is_served(self, level: int) -> bool:
        """Tell whether the ordinary search has had this very level as its objective."""
        goal, standing = self._goals[level], self._pool.standing(level + 1)
        if any(rule.role == "soft" for _, rule in goal.tallies):
            return False
        is_kept = all(plan.merits[level] <= standing.reached[level] for plan in self._offered[-1:])
        return is_kept and bool(self._bounds(level, standing.floors))

    def _best_plans(self, level: int) -> list[Plan]:
        return self._plans(self._pool.standing(level + 1).best)

    def _size(self, level: int) -> int:
        """Return the number of range actions' pairs and of nodes that a MILP on all would have."""
        standing = self._pool.standing(level + 1)
        least = self._margins(
            [*standing.floors[:level], standing.reached[level]], standing.best
        ).least
        pairs = int((self._layout.is_open & self._layout.is_range).sum())
        return pairs + sum(
            1 + pairs * bool(p.node.blocks) // len(self._layout.states)
            for p in self._tree.places(least)
        )

    def _improve(self, level: int, part: Neighbourhood | None, effort: GoalEffort) -> None:
        for number in range(effort.rounds):
            if self._control.should_stop() or not self._round(level, part, effort, 2**number):
                return

    def _is_settled(self, level: int, standing: Standing) -> bool:
        goal, reached = self._goals[level], standing.reached[level]
        return self._bound(level, standing.floors) <= reached + least_gain(goal, reached)

    def _round(
        self, level: int, part: Neighbourhood | None, effort: GoalEffort, runners_up: int
    ) -> bool:
        """Propose a plan, and examine it. Tell whether another round may find a better one."""
        goal, standing = self._goals[level], self._pool.standing(level + 1)
        if self._is_settled(level, standing):
            return False
        lowered, taps = self._lowered(level)
        reached, floors = standing.reached[level], standing.floors[:level]
        gap = least_gain(goal, reached)
        cutoff = reached + max(gap, _step(lowered, goal) - gap)
        margins = self._margins([*floors, cutoff], standing.best)
        plans, forest = self._plans(standing.best), self._tree.forest
        if part:
            forest = self._forest_of(part, standing.best, margins.least)
        problem = GoalProblem(lowered, forest, self._outlines, margins, self._cuts)
        if part:
            problem.hold(plans, part.moving)
        proposal, bound = None, -math.inf
        if problem.is_possible:
            held = [
                Floor(problem.merit(earlier), floor, _slack(earlier, floor))
                for earlier, floor in zip(self._goals, floors, strict=False)
            ]
            solver = GoalSolver(problem, taps, held, self._control, effort)
            proposal, bound = solver.best(problem.merit(goal), cutoff, gap, plans)
        is_capped = goal.has("margin") and bound >= margins.enough - gap
        # Rows that shut out the best plan itself have met a rounding error, and prove nothing.
        is_unsound = bound == -math.inf and not goal.needs_flows
        if self._can_prove and not (part or is_capped or is_unsound):
            self.know_bound(floors, reached if bound <= cutoff + _ROUNDING else bound)
        if proposal is None:
            return False
        plan = self._ground.applied + proposal.plan
        self._proposed[key := (level, frozenset(timed_moves(plan)))] += 1
        if self._proposed[key] > _MOST_REPEATS:
            return False
        examined = self._pool.examine(plan)
        now = self._pool.standing(level + 1).reached[level]
        if now >= proposal.merit - gap and self._are_rows_true(examined):
            return is_capped
        return self._learn(plan, proposal, margins, 0 if part else runners_up) or now > reached

    def _forest_of(self, part: Neighbourhood, best: Examined, least: float) -> Roots:
        """Return the nodes that a neighbourhood can reach. Their flows are worked out at once
        where that is cheap, and else as plans are drawn to them."""
        tree, plans, scores = self._tree, self._plans(best), self._pool.scores(best.plan)
        tree.include(plans)
        roots = {
            time: promising(tree.roots[time].values(), least) for time, c in part.switching if not c
        }
        for time in (time for time, c in part.moving if part.rerooted and not c):
            roots[time] = list(filter(None, [part.new_root(tree, time, plans[time])]))
        if sum(map(len, roots.values())) <= self._effort.rated_at_once:
            tree.expand(dict(sorted(roots.items())), plans)
        unknown = [
            place
            for time, its in enumerate(part.forest(tree, plans, scores))
            if (time, None) in part.moving and self._outlines[time].is_linear
            for root in promising(its, least)
            for place in tree.places_under(time, root, least)
            if not place.node.visits
        ]
        tree.visit(unknown if len(unknown) <= GoalEffort.linearised_at_once else [], plans)
        return part.forest(tree, plans, scores)

    def _are_rows_true(self, examined: Examined | None) -> bool:
        return examined is not None and all(
            its.is_linear or not its.has_range_actions for its in self._outlines
        )

    def _learn(self, plan: DayPlan, proposal: Proposal, margins: Margins, runners_up: int) -> bool:
        """Mend what made the MILP expect too much of a plan. Tell whether anything was learnt."""
        tree, by_time = self._tree, self._pool.scores(plan)
        plans, before = [plan.at(time) for time in self._ground.day.times], tree.version
        least, cuts = margins.least, len(self._cuts)
        roots = {time: [tree.places_of(time, its)[0].root] for time, its in enumerate(plans)}
        for time, its in roots.items():
            bare = (r for r in promising(tree.roots[time].values(), least) if not r.after)
            its += sorted((r for r in bare if r not in its), key=lambda r: -r.margin)[:runners_up]
        tree.expand(roots, plans)
        due: list[Place] = []
        for time, scores in enumerate(by_time):
            for place in tree.places_of(time, plans[time]):
                score = scores.by_perimeter[place.contingency]
                is_short = score is None or score.margin < proposal.margins[time] - _ROUNDING
                is_new = not place.node.visits and (is_short or bool(score and score.mnec_cost))
                has_rows = bool(place.node.blocks) and score is not None
                if is_new or (has_rows and (is_short or not self._outlines[time].is_linear)):
                    due.append(place)
            self._cut_off(time, plans[time], scores)
        others = sorted(tree.unknown(least), key=lambda place: -place.node.margin)
        tree.visit(list(dict.fromkeys([*due, *others[: runners_up * len(plans)]])), plans)
        return tree.version > before or len(self._cuts) > cuts

    def _cut_off(self, time: int, plan: Plan, scores: Scores) -> None:
        """Forbid the choices that make a perimeter illegal, which the rows cannot foresee: an
        action that needs an overload and has none, or a rule that an automaton breaks."""
        case = self._ground.day.cases[time]
        for contingency in (c for c, score in scores.by_perimeter.items() if score is None):
            states = frozenset(s for s in case.states if s.contingency in (None, contingency))
            own = [m for m in plan if m.state in states and self._is_chosen(time, m)]
            idle = [move for move in own if move in scores.untriggered | scores.stuck][:1]
            for move in idle:
                history = frozenset(case.history(move.state))
                states = history if move in scores.stuck else history - {move.state}
            switchings = (m for m in own if m.state in states and self._is_switching(time, m))
            cut = Cut(time, states, (*switchings, *(Move(m.action, m.state) for m in idle)))
            if cut not in self._cuts:
                self._cuts.append(cut)
                # Other set-points might have made these choices legal.
                self._cuts_are_exact &= bool(scores.stuck.intersection(idle)) or not any(
                    a.is_range and case.is_available(a, s) for a in case.actions for s in states
                )

    @property
    def _can_prove(self) -> bool:
        return self._has_exact_rows and self._cuts_are_exact and self._tree.is_listed

    def _margins(self, floors: Sequence[float], best: Examined) -> Margins:
        """Return the margins that matter to plans with these merits at the first levels."""
        least, enough = -math.inf, 0.0
        for level, (goal, floor) in enumerate(zip(self._goals, floors, strict=False)):
            if goal.has("margin"):
                is_sought = level == len(floors) - 1
                top = min(max(floor, 0.0) + _REACH, highest_merit(goal)) if is_sought else floor
                least, enough = max(least, floor - _slack(goal, floor)), max(enough, top, floor)
            elif goal.has("overload") and not goal.tallies:
                least = max(least, min(0.0, floor - _slack(goal, floor)))
        aims = list(map(self._aim, self._outlines))
        if not self._goals[len(floors) - 1].needs_flows:
            # The best plan has to stay a solution, so no time aims at more than it has to spare.
            spare = (m - (least if least >= 0 else max(least, min(0.0, m))) for m in best.margins)
            aims = [min(aim, max(0.0, room)) for aim, room in zip(aims, spare, strict=True)]
        return Margins(least, enough, aims)

    def _aim(self, outline: Outline) -> float:
        if outline.is_exact or not outline.has_continuous_actions:
            return 0.0
        return _LINEAR_AIM if outline.is_linear else _NONLINEAR_AIM

    def _lowered(self, level: int) -> tuple[Lowered, Taps]:
        """Return the rows of the rules, with the tallies of the levels so far."""
        # A cut needs the binaries that tell which actions are used.
        goals = [*self._goals[: level + 1], *[FEWEST_USES] * bool(self._cuts)]
        tallies = tuple(dict.fromkeys(rule for goal in goals for _, rule in goal.tallies))
        if tallies not in self._lowerings:
            couplings = self._ground.couplings
            families = coupling_families("added") if couplings else ()
            rules = [*self._rules.rules, *tallies]
            formulation = formulate(rules, Options(), self._layout.host, couplings=families)
            lowered = lower(formulation, self._layout, couplings)
            self._lowerings = {tallies: (lowered, Taps(lowered))}
        return self._lowerings[tallies]

    def _bounds(self, level: int, floors: Sequence[float]) -> list[float]:
        """Return the bound of each search that has covered the plans which keep these floors."""
        return [
            proof.bound
            for proof in self._proofs.get(level, ())
            if all(
                now >= then - tie_of(goal, now)
                for goal, then, now in zip(self._goals, proof.floors, floors, strict=False)
            )
        ]

    def _bound(self, level: int, floors: Sequence[float]) -> float:
        return min([self._plain_bounds[level], *self._bounds(level, floors)])

    def _attained(self, best: Examined) -> list[Attained]:
        _, reached, floors = self._pool.standing(len(self._goals))
        return [
            Attained(level, reached[n], best.merits[n], max(reached[n], self._bound(n, floors)))
            for n, level in enumerate(self._levels)
        ]

    def _perimeters_of(self, best: Examined) -> dict[int, list[str | None]]:
        """Return the perimeters in which other topologies are worth a look: the preventive one,
        those in which the plan acts, and the tightest."""
        wanted: dict[int, list[str | None]] = {}
        for time, scores in enumerate(self._pool.scores(best.plan)):
            margins = {c: score.margin for c, score in scores.by_perimeter.items() if c and score}
            acting = {move.state.contingency for move in scores.plan}
            ranked = sorted(margins, key=lambda c: (c not in acting, margins[c]))
            wanted[time] = [None, *ranked[: self._effort.perimeters]]
        return wanted

    def _plans(self, examined: Examined) -> list[Plan]:
        return [examined.plan.at(time) for time in self._ground.day.times]

    def _is_chosen(self, time: int, move: Move) -> bool:
        day, applied = self._ground.day, self._ground.applied
        is_automatic = day.cases[time].instant_kinds[move.state.instant] == "auto"
        return not is_automatic and move not in applied.at(day.times[time]).moves

    def _is_switching(self, time: int, move: Move) -> bool:
        action = self._ground.day.cases[time].actions_by_id.get(move.action)
        return action is not None and not action.is_range and self._is_chosen(time, move)

    def _keeps_links(self, plan: DayPlan) -> bool:
        day, couplings = self._ground.day, self._ground.couplings
        if day.is_one_case:
            return True
        across = [rule for rule in self._rules.rules if rule.is_across_times]
        return not (evaluate(across, day, plan) or broken_couplings(couplings, day, plan))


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


def _bears_on(outline: Outline, rules: Sequence[Rule], day: Day) -> bool:
    """Tell whether what the automatons do matters beyond the flows of each topology."""
    automatic = {instant.id for instant in day.instants if instant.kind == "auto"}
    return outline.has_range_actions or any(
        automatic.intersection([instant, *rule.scope.window(day.instants, instant)])
        for rule in rules
        for instant in rule.scope.covered_instants(day.instants)
    )
