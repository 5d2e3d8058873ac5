"""Questions about all plans at once, whatever their flows: is there one, and if not, why not.

`find` solves up to three MILPs. The rules' rows alone are a relaxation: if it is infeasible, there
is no plan. Otherwise the full model is solved on the actions that the relaxation used, and then, if
need be, on all actions. The evaluator confirms each plan. Each solve has a limit on its time.

A minimal conflict (an IIS) is found by a deletion filter: see `minimal`.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from fractions import Fraction
from itertools import combinations
from typing import Generic, TypeVar, cast

import numpy as np

from ralim.base.diagnostics import Diagnostic, InputError, error
from ralim.data.case import Case, Pair, State
from ralim.data.day import Day, DayPlan, TimedPair, plan_from, timed_moves
from ralim.data.milp import Floats, Ints, Milp
from ralim.data.milp_builder import MilpBuilder
from ralim.data.plan import Move, Plan
from ralim.evaluate import Tallies, evaluate
from ralim.formulation import symbols as sym
from ralim.formulation import time_symbols as across
from ralim.formulation.build import formulate
from ralim.formulation.clauses import RESOLUTION
from ralim.formulation.symbols import STANDALONE, Host
from ralim.ir.model import Options, Rule
from ralim.ir.selectors import AnyOf
from ralim.lower.assemble import Lowered, lower
from ralim.lower.layout import Layout
from ralim.lower.readback import decided_plan
from ralim.lower.time_data import drift
from ralim.solvers.dispatch import search
from ralim.solvers.search import Found, Search

T = TypeVar("T")
P = TypeVar("P", bound=Plan | DayPlan)

SECONDS_PER_QUESTION = 60.0
#: The weights of the objective, which prefers a plan with few and short moves.
_EFFORT = {
    sym.used: 1,
    sym.applied: 1,
    sym.steps: 1e-2,
    sym.variation: 1e-4,
    sym.moves_up: 1e-2,
    sym.moves_down: 1e-2,
    sym.taps_up: 1e-2,
    sym.taps_down: 1e-2,
    sym.increase: 1e-4,
    sym.decrease: 1e-4,
    sym.up: 1e-4,
    sym.down: 1e-4,
}


_ACROSS_TIMES = (
    across.changed,
    across.started,
    across.stopped,
    across.switched_on,
    across.switched_off,
    *(
        part
        for each in (
            across.setpoint_change.parts,
            across.tap_change.parts,
            across.setpoint_departure.parts,
            across.tap_departure.parts,
        )
        for part in (each.up, each.down)
    ),
    across.amended,
    across.switching_amended,
    *across.AT_START.values(),
)
_MOST_SETTINGS = 256
_MOST_TRIMMED = 2000


class Undecided(InputError):
    """The solver found neither a plan nor a proof that there is none."""


@dataclass(frozen=True)
class PlanSpace(Generic[P]):
    """The plans that a case or a day allows, beside what is applied.

    `states` restricts them to some, at each time.
    """

    case: Case | Day
    applied: P
    blocked: Collection[Pair | TimedPair] = ()
    host: Host = STANDALONE
    states: Sequence[State] | None = None
    nodes: int | None = None
    #: False where nobody reads the plan, so that no time goes into making it short.
    shorten: bool = True

    def find(
        self, kept: Sequence[Rule], broken: Sequence[Rule] = (), resolution: Fraction = RESOLUTION
    ) -> P | None:
        """A short plan that keeps some rules and breaks one of the others, if there is one."""
        if self._answers(self.applied, kept, broken):
            return self.applied
        for number, space in enumerate(self._by_setters([*kept, *broken])):
            if number == _MOST_SETTINGS:
                raise _undecided(broken or kept)
            if (plan := space._solve(kept, broken, resolution)) is not None:
                is_read = self.shorten and isinstance(self.case, Day)
                return self._trimmed(plan, kept, broken) if is_read else plan
        return None

    def _by_setters(self, rules: Sequence[Rule]) -> Iterator[PlanSpace[P]]:
        """Yield a space for each subset of the setters, the smallest subsets first.

        A setter is a network action that sets a tap or a set-point on which a rule has a limit.
        The rows know its effect only if it is applied, so each subset is applied in turn.
        """
        selectors = tuple(term.counted for rule in rules for term in rule.positions)
        if not selectors:
            yield self
            return
        layout = Layout(self.case, self.host, self.applied, self.states, self.blocked)
        setters = _pairs(layout, layout.open_setters(AnyOf(selectors)))
        for size in range(len(setters) + 1):
            for chosen in combinations(setters, size):
                moves = [(getattr(p, "time", None), Move(p.action, p.state)) for p in chosen]
                applied = self._plan([*timed_moves(self.applied), *moves])
                yield replace(self, applied=applied, blocked=[*self.blocked, *setters])

    def _plan(self, moves: Iterable[tuple[datetime | None, Move]]) -> P:
        return cast(P, plan_from(self.case, moves))

    def _trimmed(self, plan: P, kept: Sequence[Rule], broken: Sequence[Rule]) -> P:
        """Drop the moves that the answer does not need. On a day the solver leaves many in."""
        applied = timed_moves(self.applied)
        chosen = [each for each in timed_moves(plan) if each not in applied]
        chosen.sort(key=lambda each: each[1].action)
        if len(chosen) <= _MOST_TRIMMED:
            chosen = minimal(
                chosen, lambda some: self._answers(self._plan(applied + some), kept, broken)
            )
        return self._plan(applied + chosen)

    def _solve(
        self, kept: Sequence[Rule], broken: Sequence[Rule], resolution: Fraction
    ) -> P | None:
        formulation = formulate(kept, Options(), self.host, broken, resolution)
        layout = Layout(self.case, self.host, self.applied, self.states, self.blocked)
        # The rules' own rows, with no set-points behind them, settle most questions much sooner.
        relaxation = lower(
            replace(formulation, families=formulation.families[: formulation.rule_families]), layout
        )
        outcome = self._search(relaxation)
        if outcome.values is None and outcome.complete:
            return None
        layouts = [layout]
        if outcome.values is not None:
            idle = [*self.blocked, *_pairs(layout, _idle_pairs(relaxation, outcome.values))]
            layouts.insert(0, Layout(self.case, self.host, self.applied, self.states, idle))
        for candidate in layouts:
            lowered = lower(formulation, candidate)
            outcome = self._search(lowered)
            if outcome.values is not None:
                decided = timed_moves(decided_plan(lowered, outcome.values))
                plan = self._plan([*timed_moves(self.applied), *decided])
                if self._answers(plan, kept, broken):
                    return plan
        if outcome.values is None and outcome.complete:
            return None
        raise _undecided(broken or kept)

    def least_excess(self, rule: Rule, kept: Sequence[Rule]) -> float:
        """Return the least excess of a rule among the plans that keep `kept`. One must exist."""
        soft, layout = (
            rule.softened,
            Layout(self.case, self.host, self.applied, self.states, self.blocked),
        )
        lowered = lower(formulate([*kept, soft], Options(), self.host), layout)
        objective = -lowered.tallies[soft].coefficients
        found = search(Search(lowered.milp, objective, seconds=SECONDS_PER_QUESTION, gap=0.0))
        if found.values is None:
            raise _undecided([rule])
        decided = timed_moves(decided_plan(lowered, found.values))
        return Tallies(self.case, self._plan([*timed_moves(self.applied), *decided])).of_rule(soft)

    def conflict(self, rules: Sequence[Rule]) -> Diagnostic:
        conflicting, applied = self.minimal_conflict(rules, PlanSpace.find)
        return self.conflict_diagnostic(conflicting, [move for _, move in timed_moves(applied)])

    def conflict_diagnostic(self, conflicting: Sequence[Rule], moves: Sequence[Move]) -> Diagnostic:
        names = " and ".join(cited(rule, conflicting[-1]) for rule in conflicting)
        message, help = f"no plan keeps {names}", "loosen or drop this rule"
        if len(conflicting) > 1:
            message, help = f"{message} together", "loosen or drop one of these rules"
        if moves:
            message += " with the applied " + ", ".join(f"`{m.action}` in {m.state}" for m in moves)
            help += ", or apply fewer actions"
        elif not self.host.network_actions:
            help += "; network actions count only when they are applied"
        return error("conflict", message, conflicting[-1].span if conflicting else None, help)

    def minimal_conflict(
        self, demands: Sequence[T], find: Callable[[PlanSpace[P], Sequence[T]], P | None]
    ) -> tuple[list[T], P]:
        """Reduce demands that no plan keeps, and then the applied actions, to minimal sets.

        `find` looks for a plan that keeps some demands. For rules, that is `PlanSpace.find`.
        """
        conflicting = minimal(list(demands), lambda some: find(self, some) is None)
        moves = minimal(
            timed_moves(self.applied),
            lambda some: find(replace(self, applied=self._plan(some)), conflicting) is None,
        )
        return conflicting, self._plan(moves)

    def _search(self, lowered: Lowered) -> Found:
        if len(lowered.impossible):
            return Found(None, -np.inf, -np.inf, True)
        objective = np.zeros(lowered.milp.shape[1])
        efforts = _EFFORT | dict.fromkeys(_ACROSS_TIMES, 1e-2)
        for variable, weight in efforts.items() if self.shorten else ():
            columns = lowered.columns(variable)
            objective[columns[columns >= 0]] = -weight
        problem = Search(
            _with_cuts(lowered),
            objective,
            nodes=self.nodes,
            seconds=SECONDS_PER_QUESTION,
            any_will_do=True,
        )
        return search(problem)

    def _answers(self, plan: P, kept: Sequence[Rule], broken: Sequence[Rule]) -> bool:
        if evaluate(kept, self.case, plan, self.states):
            return False
        return not broken or bool(evaluate(broken, self.case, plan, self.states))


def _undecided(rules: Sequence[Rule]) -> Undecided:
    names = ", ".join(f"`{rule.name}`" for rule in rules[:8])
    message = f"the solver could not decide a question about {names}"
    return Undecided(error("undecided", message, help="give a CRAC, or use smaller bounds"))


def _pairs(layout: Layout, numbers: Ints) -> Sequence[Pair | TimedPair]:
    return layout.labelled_pairs(numbers)


def _with_cuts(lowered: Lowered) -> Milp:
    """Add the cuts `moves_up <= used`, `moves_down <= used` and `started + stopped <= changed`.

    The last holds only where the network's own position stays the same. The links imply them all,
    but a solver would have to prove each one for each action and state in turn.
    """
    used = lowered.columns(sym.used).tolist()
    cuts = [
        ({flag: 1.0, use: -1.0}, 0.0)
        for direction in (sym.moves_up, sym.moves_down)
        for flag, use in zip(lowered.columns(direction).tolist(), used, strict=True)
        if flag >= 0 and use >= 0
    ]
    if not (layout := lowered.layout).day.is_one_case:
        is_still = (drift(layout) == 0) & (np.nan_to_num(drift(layout, in_taps=True)) == 0)
        is_still &= ~layout.is_sharing  # one action may take its element over from another
        columns = map(lowered.columns, (across.changed, across.started, across.stopped))
        cuts += [
            ({change: -1.0} | {flag: 1.0 for flag in flags if flag >= 0}, 0.0)
            for change, *flags in np.column_stack([*columns])[is_still].tolist()
            if change >= 0 and max(flags) >= 0
        ]
    return MilpBuilder(lowered.milp).at_most(cuts).extended() if cuts else lowered.milp


def _idle_pairs(lowered: Lowered, values: Floats) -> Ints:
    """Return the open pairs that a solution does not use."""
    layout = lowered.layout
    # Taking one member of an aligned group away would set the others free.
    active = (layout.table.attribute("group")[1] >= 0)[layout.action] & layout.host.crac_rows
    for variable in (*_EFFORT, *_ACROSS_TIMES):
        active |= np.append(values, 0.0)[lowered.columns(variable)] > 1e-6
    if not layout.day.is_one_case:  # a change at one time takes a use at another
        active = np.isin(layout.slot, layout.slot[active])
    return np.flatnonzero(~active & layout.is_open)


def cited(rule: Rule, beside: Rule) -> str:
    """Name a rule and its line, for a message that stands at the rule `beside`."""
    if rule.span is None or beside.span is None:
        return f"`{rule.name}`"
    file = "" if rule.span.source is beside.span.source else f" of {rule.span.source.name}"
    return f"`{rule.name}` (line {rule.span.line}{file})"


def minimal(items: list[T], fails: Callable[[list[T]], bool]) -> list[T]:
    """Return a part of the items that still fails, and no longer does if any one is left out.

    It tries to delete runs of items, of half the length in each pass. The last pass tries each one.
    """
    size = len(items)
    while size:
        start = 0
        while start < len(items):
            rest = items[:start] + items[start + size :]
            if fails(rest):
                items = rest
            else:
                start += size
        size = 0 if size == 1 else max(1, min(size // 2, len(items)))
    return items
