"""Which sets of network actions the rules leave open, read off the compiler's own rows.

The sets are enumerated by size. One is dropped, with all that extend it, when bound propagation
shows that the rows cannot hold. Propagation can miss a conflict but never invents one, so no
legal set is lost; the MILP and the plan checker judge those that remain.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ralim.case import Pair, State
from ralim.formulation import symbols as sym
from ralim.formulation.algebra import variables_of
from ralim.formulation.build import Formulation, formulate
from ralim.formulation.symbols import Host
from ralim.ir.model import Options
from ralim.lower.assemble import lower
from ralim.lower.layout import Layout
from ralim.milp import Floats, Milp
from ralim.optimiser.grid.switching import NoEffect
from ralim.optimiser.model.context import Context
from ralim.optimiser.problem.plan_check import are_compatible
from ralim.plan import Move, Plan

#: How many sets are enumerated before a perimeter is taken to have too many.
_MOST_ENUMERATED = {"small": 1100, "large": 64}
#: How many of them are tried, once those with an idle action are gone.
_MOST_TRIED = {"small": 300, "large": 16}
_TOLERANCE, _HUGE = 1e-6, 1e12

_Step = tuple[str, str]


class _Rules(NamedTuple):
    """What the rules say of a chain of states. Each step is an action and an instant."""

    #: The legal sets, smallest first, or None if they are too many.
    sets: list[tuple[_Step, ...]] | None
    forbidden: frozenset[_Step]
    #: The steps that some rule gains from, as `together` and `requires` do.
    wanted: frozenset[_Step]


class LegalTopologies:
    def __init__(self, context: Context) -> None:
        self._context = context
        self._size = "large" if context.grid.is_large else "small"
        self._by_signature: dict[object, _Rules] = {}
        self._by_contingency: dict[str | None, _Rules] = {}

    def few(self, plan: Plan, contingency: str | None) -> list[Plan] | None:
        """Return each choice of network actions after a contingency, or before any for None.

        `plan` has the earlier actions. None is returned if the choices are too many to try.
        """
        if (sets := self._rules(contingency).sets) is None:
            return None
        choices = [Plan([Move(id, State(at, contingency)) for id, at in steps]) for steps in sets]
        useful = [choice for choice in choices if not self._has_idle_action(plan, choice)]
        return useful if len(useful) <= _MOST_TRIED[self._size] else None

    @cached_property
    def wants_range_actions(self) -> bool:
        """Whether some rule can be met by using a range action that does nothing for the flows."""
        relations = (family.relation for family in self._formulation.families)
        return any(v is sym.used and gains for r in relations for v, gains in variables_of(r))

    def is_forbidden(self, pair: Pair) -> bool:
        return (pair.action, pair.state.instant) in self._rules(pair.state.contingency).forbidden

    def is_wanted(self, pair: Pair) -> bool:
        return (pair.action, pair.state.instant) in self._rules(pair.state.contingency).wanted

    def _has_idle_action(self, plan: Plan, choice: Plan) -> bool:
        """Tell whether a choice has an action that changes nothing and that no rule asks for."""
        grid = self._context.grid
        if not choice:
            return False
        contingency = choice.moves[0].state.contingency
        if contingency is not None and self._context.automatons.depend_on_flows(contingency):
            return False
        timeline = grid.topologies(plan + choice)
        for move in choice:
            if grid.case.actions_by_id[move.action].sets or self.is_wanted(
                Pair(move.action, move.state)
            ):
                continue
            try:
                start = timeline.before(move.state).after
                if grid.effects.apply(start, move.action, lambda line: 0.0) == start:
                    return True
            except NoEffect:
                return False  # the plan checker will refuse it, unless a sibling makes it possible
        return False

    def _rules(self, contingency: str | None) -> _Rules:
        if contingency not in self._by_contingency:
            context, availability = self._context, self._context.availability
            history = [s for s in context.case.states if s.contingency in (None, contingency)]
            signature = (
                contingency is None,
                tuple(rule.scope.covers_contingency(contingency) for rule in context.rules),
                tuple(
                    tuple(action.id for action in actions)
                    for state in history
                    for actions in (
                        availability.range_actions(state),
                        availability.network_actions(state),
                        context.automatons.actions_in(state),
                    )
                ),
            )
            if signature not in self._by_signature:
                self._by_signature[signature] = self._read(history, contingency)
            self._by_contingency[contingency] = self._by_signature[signature]
        return self._by_contingency[contingency]

    @cached_property
    def _formulation(self) -> Formulation:
        whole = formulate(
            self._context.rules, Options(), Host(network_actions=True, automatons=True)
        )
        return replace(whole, families=whole.families[: whole.rule_families])

    def _read(self, history: list[State], contingency: str | None) -> _Rules:
        context = self._context
        never = [pair for pair in context.availability.never if pair.state in history]
        layout = Layout(context.case, self._formulation.host, live=history, blocked=never)
        lowered = lower(self._formulation, layout)
        pairs = [
            Pair(action.id, state)
            for state in history
            if state.contingency == contingency
            for action in context.availability.network_actions(state)
        ]
        places = [layout.pair_at[layout.state_number[s], layout.table.number[a]] for a, s in pairs]
        columns = lowered.columns(sym.applied)[places].tolist()
        steps = [(pair.action, pair.state.instant) for pair in pairs]
        rows = _Rows(lowered.milp)
        if len(lowered.impossible) or (root := rows.propagate(rows.lower, rows.upper)) is None:
            return _Rules([], frozenset(steps), frozenset())
        return _Rules(
            self._enumerate(rows, root, steps, columns),
            frozenset(step for step, c in zip(steps, columns, strict=True) if root[1][c] < 0.5),
            frozenset(step for step, c in zip(steps, columns, strict=True) if c in rows.helpful),
        )

    def _enumerate(
        self, rows: _Rows, root: tuple[Floats, Floats], steps: Sequence[_Step], columns: list[int]
    ) -> list[tuple[_Step, ...]] | None:
        effects, most = self._context.grid.effects, _MOST_ENUMERATED[self._size]
        sets: list[tuple[_Step, ...]] = []
        queue: deque[tuple[tuple[int, ...], tuple[Floats, Floats]]] = deque([((), root)])
        seen = 1
        while queue:
            chosen, (low, high) = queue.popleft()
            first = chosen[-1] + 1 if chosen else 0
            if rows.propagate(low, _with(high, columns[first:], 0.0)):
                sets.append(tuple(steps[number] for number in chosen))
            for number in range(first, len(steps)):
                action, instant = steps[number]
                siblings = (steps[other][0] for other in chosen if steps[other][1] == instant)
                if high[columns[number]] < 0.5 or not all(
                    are_compatible(effects, action, sibling) for sibling in siblings
                ):
                    continue
                skipped = _with(high, columns[first:number], 0.0)
                if bounds := rows.propagate(_with(low, [columns[number]], 1.0), skipped):
                    queue.append(((*chosen, number), bounds))
                    if (seen := seen + 1) > most:
                        return None
        return sets


def _with(bounds: Floats, columns: list[int], value: float) -> Floats:
    changed = bounds.copy()
    changed[columns] = value
    return changed


class _Rows:
    """A MILP's rows, each as `terms <= limit`."""

    def __init__(self, milp: Milp) -> None:
        row = np.repeat(np.arange(milp.shape[0]), np.diff(milp.indptr))
        limits = np.append(milp.row_upper, -milp.row_lower)
        row, data = np.append(row, row + milp.shape[0]), np.append(milp.data, -milp.data)
        kept = np.isfinite(limits[row]) & (data != 0)
        self._row, self._column, self._data = row[kept], np.tile(milp.indices, 2)[kept], data[kept]
        self._limits, self._integer = limits, milp.integer
        self.lower, self.upper = np.maximum(milp.lower, -_HUGE), np.minimum(milp.upper, _HUGE)
        #: The columns that make room in some row as they grow.
        self.helpful = set(self._column[self._data < 0].tolist())

    def propagate(self, low: Floats, high: Floats) -> tuple[Floats, Floats] | None:
        """Return the bounds with every integer tightened, or None if a row cannot hold."""
        row, column, data = self._row, self._column, self._data
        while not (low > high + _TOLERANCE).any():
            least = data * np.where(data > 0, low[column], high[column])
            slack = self._limits - np.bincount(row, least, len(self._limits))
            if (slack < -_TOLERANCE).any():
                return None
            span = np.floor(slack[row] / abs(data) + _TOLERANCE)
            tighter = self._integer[column] & (span < (high - low)[column])
            if not tighter.any():
                return low, high
            capped, lifted = tighter & (data > 0), tighter & (data < 0)
            ceilings, floors = (
                low[column[capped]] + span[capped],
                high[column[lifted]] - span[lifted],
            )
            low, high = low.copy(), high.copy()
            np.minimum.at(high, column[capped], ceilings)
            np.maximum.at(low, column[lifted], floors)
        return None
