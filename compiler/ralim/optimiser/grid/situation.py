"""What the grid looks like in each state of a plan."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Mapping
from typing import NamedTuple

from ralim.case import Case, State
from ralim.openrao import crac_schema as schema
from ralim.openrao.actions import Change
from ralim.openrao.crac import Crac
from ralim.optimiser.grid.elements import network_changes
from ralim.optimiser.grid.network import Gate, Network
from ralim.optimiser.grid.switching import NoEffect, Switchgear, Toggled
from ralim.plan import Move, Plan


class Settings(NamedTuple):
    """All that some actions have done to the network."""

    toggled: Toggled = frozenset()
    #: What network actions have set: powers, shunts, the end of AC emulation, and the taps
    #: of the PSTs that have no range action.
    values: tuple[Change, ...] = ()
    #: By element of a range action: the tap of a PST, the set-point of the others.
    positions: tuple[tuple[str, float], ...] = ()

    def moved(self, positions: Mapping[str, float]) -> Settings:
        return self._replace(positions=tuple(sorted({**dict(self.positions), **positions}.items())))

    def elements_set(self, what: str) -> set[str]:
        return {change.element for change in self.values if change.what == what}


class Situation(NamedTuple):
    """The settings when a contingency strikes, and those that later actions have led to."""

    before: Settings = Settings()
    contingency: str | None = None
    after: Settings = Settings()

    def at_initial_positions(self) -> Situation:
        before, contingency, after = self
        return Situation(Settings(*before[:2]), contingency, Settings(*after[:2]))


class Effects:
    """What each action does to the settings."""

    def __init__(
        self,
        crac: Crac,
        network: Network,
        switchgear: Switchgear,
        misfits: Mapping[str, str],
        emulating: Collection[str],
    ) -> None:
        self._switchgear, self._misfits, self._emulating = switchgear, misfits, emulating
        entries = {id: entry for id, entry in crac.entries.items() if id not in misfits}
        actions = {id: e for id, e in entries.items() if isinstance(e, schema.NetworkAction)}
        self.changes = {id: network_changes(entry, network) for id, entry in actions.items()}
        #: For each switch pair of a network action, the switch that opens and the one that closes.
        self.pairs = {
            id: [(network.real_id(p.open), network.real_id(p.close)) for p in entry.switch_pairs]
            for id, entry in actions.items()
        }
        #: The name that range actions have for each PST and HVDC line that they move.
        self.range_elements = {
            network.real_id(entry.network_element_id): entry.network_element_id
            for entry in entries.values()
            if isinstance(entry, schema.PstAction | schema.HvdcAction)
        }
        #: Within a state, network actions act by speed, and then in the order of the CRAC.
        self.order = {id: (e.speed or 0, n) for n, (id, e) in enumerate(crac.entries.items())}

    def apply(self, settings: Settings, action: str, hvdc_flow: Callable[[str], float]) -> Settings:
        """Return the settings after a network action. Raise `NoEffect` if it cannot be taken.

        `hvdc_flow` tells what a line carries: it goes on with that when its AC emulation ends.
        """
        if action in self._misfits:
            raise NoEffect(self._misfits[action])
        toggled, values, positions = settings.toggled, settings.values, {}
        for pair in self.pairs[action]:
            if len({self._switchgear.is_closed(Gate(switch), toggled) for switch in pair}) == 1:
                raise NoEffect(f"exactly one of `{pair[0]}` and `{pair[1]}` has to be open")
        for change in self.changes[action]:
            what, element, value = change
            if what in ("open", "close"):
                toggled = self._switchgear.after(toggled, element, what == "close")
            elif what == "tap" and element in self.range_elements:
                positions[self.range_elements[element]] = value or 0.0
            elif what != "no_ac_emulation":
                values = tuple(sorted([*(c for c in values if c[:2] != change[:2]), change]))
            elif element in self._emulating and change not in values:
                values = tuple(sorted([*values, change]))
                positions[self.range_elements.get(element, element)] = hvdc_flow(element)
        changed = Settings(toggled, values, settings.positions)
        return changed.moved(positions) if positions else changed


class Timeline:
    """A plan, followed through the states."""

    def __init__(
        self,
        case: Case,
        effects: Effects,
        hvdc_flow: Callable[[Situation, str], float],
        plan: Plan,
    ) -> None:
        self._case, self._effects, self._hvdc_flow = case, effects, hvdc_flow
        self._instants = list(case.instant_kinds)
        self._moves: dict[tuple[str, str | None], list[Move]] = {}
        for move in plan:
            self._moves.setdefault(move.state, []).append(move)
        self._situations: dict[tuple[str | None, int], Situation] = {}

    def at(self, state: State, until: str | None = None) -> Situation:
        """Return the situation in a state. With `until`, the moves after that instant wait."""
        count = self._instants.index(state.instant) + 1
        if until is not None:
            count = min(count, self._instants.index(until) + 1)
        return self._after_instants(state.contingency, count)

    def before(self, state: State, instant: str | None = None) -> Situation:
        """Return a state's situation ahead of the moves of an instant, by default its own."""
        order = self._instants.index
        count = min(order(state.instant) + 1, order(instant or state.instant))
        return self._after_instants(state.contingency, count)

    def switched(self, state: State) -> Situation:
        """Return a state's situation after its network actions, and ahead of its range actions."""
        start, actions = self.before(state), self._case.actions_by_id
        moves = [move for move in self._moves.get(state, ()) if not actions[move.action].is_range]
        return start._replace(after=self._apply(start, moves)) if moves else start

    def _after_instants(self, contingency: str | None, count: int) -> Situation:
        if (situation := self._situations.get((contingency, count))) is None:
            if count == 0:
                situation = Situation(contingency=contingency)
            elif count == 1 and contingency is not None:
                situation = self._after_instants(None, 1)._replace(contingency=contingency)
            else:
                situation = self._after_instants(contingency, count - 1)
                if moves := self._moves.get((self._instants[count - 1], contingency)):
                    after = self._apply(situation, moves)
                    before = after if contingency is None else situation.before
                    situation = Situation(before, contingency, after)
            self._situations[contingency, count] = situation
        return situation

    def _apply(self, start: Situation, moves: Iterable[Move]) -> Settings:
        settings, positions, network_actions = start.after, {}, []
        for move in moves:
            action = self._case.actions_by_id[move.action]
            if not action.is_range:
                network_actions.append(action.id)
            elif action.taps:
                tap = action.nearest_tap(move.setpoint or 0.0) if move.tap is None else move.tap
                positions[action.element] = float(tap or 0)
            else:
                positions[action.element] = move.setpoint or 0.0
        for id in sorted(network_actions, key=self._effects.order.__getitem__):
            settings = self._effects.apply(settings, id, lambda line: self._hvdc_flow(start, line))
        return settings.moved(positions) if positions else settings
