"""The search over states: first one after the other, as OpenRAO does, then all together."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import cycle, islice

import numpy as np

from ralim.case import Pair, State
from ralim.optimiser.grid.situation import Course
from ralim.optimiser.search.control import Control, Steps, Stopped
from ralim.optimiser.search.curvature import curvature
from ralim.optimiser.search.margin_model import Stage
from ralim.optimiser.search.problem import Score
from ralim.optimiser.search.refine import LEAST_GAIN, Effort, Optimiser
from ralim.plan import Move, Plan

ONE_STAGE = Effort(nodes=20_000, patience=1_500)
BY_CHOICE = Effort(nodes=6_000, patience=2_000, by_choice=True)
ONE_STATE_FREE = Effort(nodes=3_000, best_first=True)
IN_FULL = Effort(nodes=12_000, best_first=True)
MAX_ROUNDS = 12
CONTINGENCIES_PER_ROUND = 2
#: A plan this close to the bound, in MW, is optimal.
OPTIMALITY_GAP = 0.01


class Planner:
    """`best` is a legal plan or None at every moment, so the search can stop at any."""

    def __init__(self, optimiser: Optimiser, control: Control) -> None:
        self._optimiser, self._control = optimiser, control
        self._problem = problem = optimiser.problem
        self._availability = optimiser.availability
        self.best: Plan | None = None
        self.score = Score()
        #: No plan has a higher worst margin less MNEC cost.
        self.ceiling = math.inf
        self._floor = -math.inf
        self._completed: dict[frozenset[Move], tuple[Plan, list[str]]] = {}

        #: For each contingency, its states from the first one that has an action to decide.
        self._reached: dict[str, list[State]] = {}
        self._unreached = [problem.case.preventive]
        for state in problem.case.states[1:]:
            if state.contingency in self._reached or self._availability.has_actions(state):
                self._reached.setdefault(state.contingency or "", []).append(state)
            else:
                self._unreached.append(state)

    @property
    def bound(self) -> float:
        """On the worst margin of any plan that costs no more in MNECs than the best."""
        return max(self.score.margin, self.ceiling + self.score.mnec_cost)

    @property
    def is_proven(self) -> bool:
        return self.best is not None and self.bound <= self.score.margin + OPTIMALITY_GAP

    def offer(self, plan: Plan, by: float = LEAST_GAIN) -> bool:
        if not self._optimiser.is_legal(plan):
            return False
        score = self._problem.score(plan)
        if self.best is None or (score.beats(self.score, by) and score.margin >= self._floor):
            self.best, self.score = plan, score
            return True
        return False

    def run(self, sequential: bool) -> None:
        with suppress(Stopped):
            self._control.progress("preventive", 0, 1)
            stage = self._stage([], self._availability.never)
            preventive = self._control.run(self._optimiser.refine(stage, ONE_STAGE))
            plan, stuck = self._complete(preventive or self._problem.applied)
            # At a tie this plan wins: each of its states is as good as it can be.
            self.offer(plan, by=-1e-6)
            if not sequential:
                self._floor = self.score.margin - 1e-9 if self.best else -math.inf
                self._together(stuck or self._worst(plan, [], math.inf)[:1])

    def _stage(self, contingencies: Sequence[str], blocked: Collection[Pair]) -> Stage:
        later = [state for contingency in contingencies for state in self._reached[contingency]]
        decided = [self._problem.case.preventive, *later]
        return Stage(decided, [*self._unreached, *later], self._problem.applied, blocked)

    def _complete(self, plan: Plan) -> tuple[Plan, list[str]]:
        """Its preventive moves with each contingency's own best, and those that have no plan."""
        problem, control = self._problem, self._control
        moves = [
            move
            for move in plan
            if move.state.contingency is None and move not in problem.applied.moves
        ]
        if (key := frozenset(moves)) not in self._completed:
            fixed = problem.applied + Plan(moves)
            contingencies = list(self._reached)
            results: dict[int, Plan | None] = {}
            try:
                control.progress("contingencies", 0, len(contingencies))
                steps = [self._after(contingency, fixed, plan) for contingency in contingencies]
                for number, result in control.run_each(steps):
                    results[number] = result
                    control.progress("contingencies", len(results), len(contingencies))
            finally:
                own = (move for _, each in sorted(results.items()) for move in each or ())
                whole = Plan(list(dict.fromkeys([*fixed, *own])))
                if len(results) < len(contingencies):
                    self.offer(whole)
            stuck = [
                contingencies[number] for number, each in sorted(results.items()) if each is None
            ]
            self._completed[key] = whole, stuck
        return self._completed[key]

    def _after(self, contingency: str, fixed: Plan, hint: Plan) -> Steps[Plan | None]:
        """The best plan for one contingency. A later instant's conditions depend on it."""
        availability, states = self._availability, self._reached[contingency]
        own = {pair for pair in availability.never if pair.state.contingency == contingency}
        blocked = own | availability.untriggered(fixed, states[:1])
        hinted = [move for move in hint if move.state in states and move not in fixed.moves]
        hinted *= not availability.splits_groups  # it may have been found with other members
        while True:
            usable = not blocked.intersection(Pair(move.action, move.state) for move in hinted)
            start = fixed + Plan(hinted) if hinted and usable else None
            plan = yield from self._optimiser.refine(
                Stage(states, states, fixed, blocked), ONE_STAGE, start
            )
            used = {Pair(move.action, move.state) for move in plan or () if move not in fixed.moves}
            if plan is None or not (unmet := used & availability.untriggered(plan, states)):
                return plan
            first = min((pair.state for pair in unmet), key=states.index)
            blocked |= availability.untriggered(plan, [first])

    def _together(self, active: list[str]) -> None:
        """Quick passes for a good plan, then a full one. A time limit lets that go on."""
        control, effort = self._control, IN_FULL
        self._improve(active, partial(self._solved, BY_CHOICE))
        self._tighten(active, IN_FULL, real_taps=False)
        self._improve(active, self._state_by_state)
        while True:
            cut_short = control.cut_short
            self._improve(active, partial(self._solved, effort))
            # A proof is harder than the search for a plan, so it waits for that to have ended.
            if control.cut_short == cut_short:
                self._tighten(active, effort._replace(nodes=2 * effort.nodes), real_taps=True)
            if control.cut_short == cut_short or not control.has_time_limit:
                return
            effort = effort._replace(nodes=4 * effort.nodes)

    def _improve(
        self, active: list[str], find: Callable[[Stage, Plan | None], Plan | None]
    ) -> None:
        """Solve the preventive state with the contingencies that bind, adding more as needed."""
        for number in range(MAX_ROUNDS):
            if self.is_proven:
                return
            self._control.progress("all states together", number, MAX_ROUNDS)
            stage = self._stage(active, self._availability.never)
            joint = find(stage, self._within(self.best, stage))
            self._control.check()
            if joint is None:
                return
            plan, stuck = self._complete(joint)
            self.offer(plan)
            promised = self._problem.score(joint, stage.judged).margin
            new = [c for c in stuck if c not in active] or self._worst(plan, active, promised)
            if not new:
                return
            active += new[:CONTINGENCIES_PER_ROUND]

    def _solved(self, effort: Effort, stage: Stage, start: Plan | None) -> Plan | None:
        return self._control.run(self._optimiser.refine(stage, effort, start))

    def _state_by_state(self, stage: Stage, plan: Plan | None) -> Plan | None:
        """Each state in turn chooses its actions anew, while the others only adjust theirs."""
        case, unchanged = self._problem.case, 0
        # Taking one member of an aligned group away would set the others free.
        loners = [action for action in case.actions if action.is_range and action.group is None]
        for free in islice(cycle(stage.decided), MAX_ROUNDS):
            if plan is None or unchanged == len(stage.decided) or len(stage.decided) == 1:
                break
            idle = {Pair(action.id, s) for s in stage.decided if s != free for action in loners}
            idle -= {Pair(move.action, move.state) for move in plan}
            better = self._solved(
                ONE_STATE_FREE, replace(stage, blocked={*stage.blocked, *idle}), plan
            )
            plan, unchanged = better, unchanged + 1 if better == plan else 1
        return plan

    def _within(self, plan: Plan | None, stage: Stage) -> Plan | None:
        """The part of a plan that a stage decides, if the stage allows it."""
        moves = [m for m in plan or () if m.state in stage.decided and m not in stage.fixed.moves]
        if plan is None or any(Pair(move.action, move.state) in stage.blocked for move in moves):
            return None
        return stage.fixed + Plan(moves)

    def _worst(self, plan: Plan, active: list[str], promised: float) -> list[str]:
        """The other contingencies that fall short of a margin or cost in MNECs, worst first."""
        scores = {
            c: self._problem.score(plan, states)
            for c, states in self._reached.items()
            if c not in active
        }
        short = [
            c
            for c, s in scores.items()
            if s.margin < promised - LEAST_GAIN or s.mnec_cost > LEAST_GAIN
        ]
        return sorted(
            short,
            key=lambda c: (
                min(scores[c].margin, promised) - scores[c].mnec_cost
                if math.isfinite(promised)
                else scores[c].value
            ),
        )

    def _tighten(self, active: list[str], effort: Effort, real_taps: bool) -> None:
        """A bound from a relaxation: some of the contingencies, and moves for free."""
        problem, grid, availability = self._problem, self._problem.grid, self._availability
        if not grid.has_constant_slopes or self.best is None or self.is_proven:
            return
        self._control.check()
        self._control.progress("bound", 0, 1)
        # A group that a condition splits is freer than the model's, so leave such states out.
        stage = self._stage([] if availability.splits_groups else active, availability.never)
        movers = [
            a
            for a in problem.case.actions
            if a.element in grid.elements and a.is_range and a.id not in availability.immovable
        ]
        course = Course(problem.case, problem.applied)
        bends = {
            s: curvature(grid, course.at(s), movers) for s in stage.judged if s in grid.thresholds
        }
        slack = max(bends.values(), default=0.0)
        model = self._optimiser.model(stage, problem.applied, 0.0 if slack < 1e-6 else None)
        if not model.has_margin or math.isinf(slack):
            return
        for state, floors in problem.mnec_floors.items():
            if problem.parameters.mnec and state in bends:
                monitored = len(set(grid.thresholds[state].cnec[np.isfinite(floors)]))
                slack += problem.parameters.mnec.violation_cost * monitored * bends[state]
        search = effort.on(model.search(penalised=False, real_taps=real_taps))
        found = self._control.search(replace(search, cutoff=self.score.value - slack))
        self.ceiling = min(self.ceiling, found.bound + slack)
