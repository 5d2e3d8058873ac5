"""Which sets of network actions the rules leave open, read off the compiler's own rows.

The sets of one chain of states are enumerated by size. A set is dropped, with all its extensions,
when propagation shows that the rows cannot hold.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import replace
from functools import cache, cached_property
from itertools import combinations
from typing import NamedTuple

import numpy as np

from ralim.data.case import Pair, State
from ralim.data.milp import Flags, Ints
from ralim.data.plan import Move, Plan
from ralim.formulation import symbols as sym
from ralim.formulation.algebra import variables_of
from ralim.formulation.build import Formulation, formulate
from ralim.formulation.symbols import Host
from ralim.ir.model import Options
from ralim.lower.assemble import lower
from ralim.lower.layout import Layout
from ralim.optimiser.grid.switching import NoEffect
from ralim.optimiser.grid.switchings import NO_ACTION
from ralim.optimiser.model.context import Context
from ralim.optimiser.problem.plan_check import are_compatible
from ralim.optimiser.topologies.propagation import OneSidedRows, distinct_lines, members


class Topologies(NamedTuple):
    """Some network actions in the order in which they act, and a batch of sets of them."""

    pairs: list[Pair]
    sets: Ints


class LegalTopologies:
    def __init__(self, context: Context) -> None:
        self._context = context
        self._by_signature: dict[object, _Chain] = {}
        self._chain, self._wanted = cache(self._chain_of), cache(self._wanted_by_any)

    def every(self, contingency: str | None, most: int) -> Topologies | None:
        """Return each set of network actions after a contingency, or before any for None.

        They come smallest first. None is returned if there are more than `most` to look at, or if
        time runs out.
        """
        chain = self._chain(contingency)
        if (sets := chain.sets(most, self._context.control.should_stop)) is None:
            return None
        return Topologies([Pair(id, State(at, contingency)) for id, at in chain.steps], sets)

    def listed(self, contingency: str | None, most: int) -> Topologies | None:
        """Return the same if there are `most` sets or fewer."""
        if not self._context.availability.has_network_actions:
            return Topologies([], np.zeros((1, 0), dtype=np.intp))
        # The enumeration also visits illegal sets, which become legal with one more action.
        found = self.every(contingency, 4 * most)
        return found if found and len(found.sets) <= most else None

    def plans(self, contingency: str | None, most: int) -> list[Plan] | None:
        if (found := self.listed(contingency, most)) is None:
            return None
        return [
            Plan([Move(*found.pairs[number]) for number in numbers if number != NO_ACTION])
            for numbers in found.sets.tolist()
        ]

    def offered(self, states: Iterable[State]) -> list[Pair]:
        """Return the network actions in these states that no rule forbids outright."""
        return [
            Pair(id, state)
            for state in states
            for id, instant in self._chain(state.contingency).steps
            if instant == state.instant
        ]

    def is_wanted(self, pair: Pair) -> bool:
        """Tell whether using the action can help to satisfy a rule, such as `requires`.

        A rule of any contingency may count a preventive action.
        """
        return (pair.action, pair.state.instant) in self._wanted(pair.state.contingency)

    def _wanted_by_any(self, own: str | None) -> set[tuple[str, str]]:
        contingencies = [None, *self._context.case.contingencies] if own is None else [own]
        return {step for contingency in contingencies for step in self._chain(contingency).wanted}

    def has_needless_action(self, plan: Plan, switchings: Plan) -> bool:
        """Tell whether one of the switchings changes nothing, and no rule or rebate needs it.

        The same set without that action is then legal too, and as good.
        """
        context, whole = self._context, plan + switchings
        for move in switchings:
            contingency = move.state.contingency
            if (
                context.has_rebates
                or context.case.actions_by_id[move.action].sets
                or self.is_wanted(Pair(move.action, move.state))
                or (contingency is not None and context.automatons.depend_on_flows(contingency))
            ):
                continue
            plans = whole, Plan([other for other in whole if other != move])
            with suppress(NoEffect):
                used, unused = (context.grid.topologies(p).at(move.state).after for p in plans)
                if used == unused:
                    return True
        return False

    @cached_property
    def wants_range_actions(self) -> bool:
        """Whether some rule can be met by using a range action that does nothing for the flows."""
        relations = (family.relation for family in self._formulation.families)
        return any(v is sym.used and gains for r in relations for v, gains in variables_of(r))

    def _chain_of(self, contingency: str | None) -> _Chain:
        """Contingencies that have the same rules and actions share a chain."""
        context, availability = self._context, self._context.availability
        history = [s for s in context.case.states if s.contingency in (None, contingency)]
        signature = (
            contingency is None,
            tuple(rule.scope.covers_contingency(contingency) for rule in context.rules),
            tuple(
                (state.instant, *(action.id for action in actions))
                for state in history
                for actions in (
                    availability.range_actions(state),
                    availability.network_actions(state),
                    context.automatons.actions_in(state),
                )
            ),
        )
        if signature not in self._by_signature:
            self._by_signature[signature] = _Chain(context, self._formulation, history)
        return self._by_signature[signature]

    @cached_property
    def _formulation(self) -> Formulation:
        whole = formulate(
            self._context.rules, Options(), Host(network_actions=True, automatons=True)
        )
        return replace(whole, families=whole.families[: whole.rule_families])


class _Chain:
    """The legal sets of network actions in one contingency's states, or in the preventive state."""

    def __init__(self, context: Context, formulation: Formulation, history: list[State]) -> None:
        self._effects = effects = context.grid.effects
        never = [pair for pair in context.availability.never if pair.state in history]
        layout = Layout(context.case, formulation.host, live=history, blocked=never)
        lowered = lower(formulation, layout)
        pairs = [
            Pair(id, state)
            for state in history
            if state.contingency == history[-1].contingency
            for id in sorted(
                (action.id for action in context.availability.network_actions(state)),
                key=effects.order.__getitem__,
            )
        ]
        places = [layout.pair_at[layout.state_number[s], layout.table.number[a]] for a, s in pairs]
        columns, self._rows = lowered.columns(sym.applied)[places], OneSidedRows(lowered.milp)
        nothing = np.zeros((1, len(pairs)))
        holds, highest = self._rows.propagate(columns, nothing, nothing + 1)
        self._is_possible = bool(holds[0]) and not len(lowered.impossible)
        allowed = np.flatnonzero((highest[0] > 0.5) & self._is_possible)
        self._columns = columns[allowed]
        #: Each action that may be used, with its instant.
        self.steps = [(pairs[n].action, pairs[n].state.instant) for n in allowed]
        is_helpful = np.isin(lowered.columns(sym.applied), list(self._rows.helpful))
        #: The actions whose use adds slack to some row, here or in the preventive state.
        self.wanted = {
            (id, state.instant) for id, state in layout.pairs(np.flatnonzero(is_helpful))
        }
        self._sets: Ints | None = None
        # The number of sets that the enumeration visits: a lower bound until it has finished.
        self._looks = 0

    def sets(self, most: int, should_stop: Callable[[], bool]) -> Ints | None:
        if self._sets is None and self._looks <= most:
            self._sets = self._enumerate(most, should_stop)
        return self._sets if self._looks <= most else None

    def _enumerate(self, most: int, should_stop: Callable[[], bool]) -> Ints | None:
        count, kinds = len(self.steps), self._rows.kinds(self._columns)
        legal: list[Ints] = []
        sets, self._looks = np.zeros((int(self._is_possible), 0), dtype=np.intp), 1
        while len(sets):
            # Actions that no row tells apart are judged once for all.
            last = sets.max(axis=1, initial=-1, keepdims=True)
            examples, like = distinct_lines(np.hstack([np.sort(kinds[sets], axis=1), last]))
            chosen = members(sets[examples], count).astype(float)
            is_later = np.arange(count) > last[examples]
            is_legal, _ = self._rows.propagate(self._columns, chosen, chosen, should_stop)
            legal.append(sets[is_legal[like]])
            may_grow, highest = self._rows.propagate(
                self._columns, chosen, chosen + is_later, should_stop
            )
            if should_stop():
                return None
            may_add = (may_grow[:, None] & is_later & (highest > 0.5))[like]
            for actions in sets.T:
                may_add &= self._compatible[actions]
            self._looks += int(may_add.sum())
            if self._looks > most:
                return None
            parents, added = np.nonzero(may_add)
            sets = np.column_stack([sets[parents], added])
        return stacked(legal)

    @cached_property
    def _compatible(self) -> Flags:
        compatible = np.ones((len(self.steps),) * 2, dtype=bool)
        sharing: dict[tuple[str, str], dict[int, None]] = {}
        for number, (id, instant) in enumerate(self.steps):
            for change in self._effects.changes[id]:
                sharing.setdefault((change.element, instant), {})[number] = None
        for numbers in sharing.values():
            for first, second in combinations(numbers, 2):
                ids = self.steps[first][0], self.steps[second][0]
                compatible[first, second] = are_compatible(self._effects, *ids)
        return compatible


def stacked(batches: Iterable[Ints]) -> Ints:
    """Return batches of sets of any sizes as one."""
    filled = [sets for sets in batches if len(sets)]
    width = max((sets.shape[1] for sets in filled), default=0)
    padded = [
        np.pad(sets, ((0, 0), (0, width - sets.shape[1])), constant_values=NO_ACTION)
        for sets in filled
    ]
    return np.vstack([np.zeros((0, width), dtype=np.intp), *padded])
