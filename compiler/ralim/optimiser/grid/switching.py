"""Which switches and terminals have to move in order to open or close an element."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Sequence
from functools import cache, cached_property, partial

from ralim.openrao.actions import Change
from ralim.optimiser.grid.network import Gate, Network, Terminal

#: The gates that are not in the position in which the network file has them.
Toggled = frozenset[Gate]


class NoEffect(Exception):
    """A change that cannot be made to the network. The message says why."""


class Switchgear:
    def __init__(self, network: Network) -> None:
        self._network = network
        self._terminals = cache(partial(network.terminals, as_loaded=True))
        self._operated: dict[tuple[str, bool, Toggled], dict[Gate, bool] | None] = {}

    def is_closed(self, gate: Gate, toggled: Collection[Gate] = ()) -> bool:
        if gate.side:
            initially = self._terminals(gate.element)[gate.side - 1].is_connected
        else:
            initially = self._switches[gate.element][1]
        return initially != (gate in toggled)

    def gates_of(self, element: str) -> list[Gate]:
        """Return a switch's gate, or those of an element's ends in bus-breaker voltage levels."""
        if self._network.types[element] == "SWITCH":
            return [Gate(element)]
        return [end.gate for end in self._terminals(element) if not end.is_node_breaker]

    def has_choice_of_switches(self, element: str) -> bool:
        """Tell whether the switches that open or close an element depend on where others stand."""
        is_switch = self._network.types[element] == "SWITCH"
        return not is_switch and any(end.is_node_breaker for end in self._terminals(element))

    def positions(self, toggled: Toggled) -> list[tuple[Gate, bool]]:
        """Return each of these gates, with True if it is now closed."""
        return [(gate, self.is_closed(gate, toggled)) for gate in sorted(toggled)]

    def after(self, toggled: Toggled, element: str, closed: bool) -> Toggled:
        """Return the toggled gates once a switch, or every end of an element, has been moved."""
        wanted = dict.fromkeys(self.gates_of(element), closed)
        if self._network.types[element] != "SWITCH":
            for end in self._terminals(element):
                if end.is_node_breaker:
                    wanted |= self._switches_for(end, closed, toggled)
        return toggled ^ {g for g, value in wanted.items() if self.is_closed(g, toggled) != value}

    def reachable_gates(self, actions: Iterable[Sequence[Change]]) -> set[Gate]:
        """Return the gates that these actions toggle: alone, or after one other action nearby."""
        switchings = [[c for c in changes if c.what in ("open", "close")] for changes in actions]
        alone = {toggled for changes in switchings if (toggled := self._try(changes, frozenset()))}
        gates = {gate for toggled in alone for gate in toggled}
        for changes in switchings:
            levels = {
                end.voltage_level
                for change in changes
                if self._network.types[change.element] != "SWITCH"
                for end in self._terminals(change.element)
                if end.is_node_breaker
            }
            for earlier in alone if levels else ():
                if self._within(earlier, levels):
                    gates |= self._try(changes, earlier)
        return gates

    def _try(self, changes: Sequence[Change], toggled: Toggled) -> Toggled:
        try:
            for what, element, _ in changes:
                toggled = self.after(toggled, element, what == "close")
        except NoEffect:
            return frozenset()
        return toggled

    def _switches_for(self, end: Terminal, closed: bool, toggled: Toggled) -> dict[Gate, bool]:
        id = end.gate.element
        levels = {other.voltage_level for other in self._terminals(id)}
        key = id, closed, self._within(toggled, levels)
        if key not in self._operated:
            self._operated[key] = self._operate(*key, levels)
        if (positions := self._operated[key]) is None:
            if closed:
                raise NoEffect(
                    f"breakers alone do not connect `{id}`, and closing an element operates no "
                    "disconnector and no fictitious switch"
                )
            raise NoEffect(f"`{id}` has no switch that opens it")
        return positions

    def _operate(
        self, id: str, closed: bool, toggled: Toggled, levels: set[str]
    ) -> dict[Gate, bool] | None:
        """Let PowSyBl choose the switches, as it does for OpenRAO. Return None if it cannot."""
        network = self._network
        operate = network.handle.connect if closed else network.handle.disconnect
        # An opening takes the nearest switch of any kind. A closing operates breakers only.
        attempts = [(False, False)] if closed else [(True, False), (True, True)]
        earlier = self.positions(toggled)
        nearby = [switch for switch, (level, _) in self._switches.items() if level in levels]
        with network.scratch():
            network.set_gates(earlier)
            for disconnectors, fictitious in attempts:
                operate(id, operate_disconnectors=disconnectors, operate_fictitious=fictitious)
                if all(end.is_connected == closed for end in network.terminals(id)):
                    break
            else:
                return None
            if not nearby:
                return {}
            is_open = network.table("switches", "open", ids=nearby)["open"]
        return {Gate(switch): not value for switch, value in is_open.items()}

    def _within(self, toggled: Toggled, levels: Collection[str]) -> Toggled:
        return frozenset(
            gate for gate in toggled if not gate.side and self._switches[gate.element][0] in levels
        )

    @cached_property
    def _switches(self) -> dict[str, tuple[str, bool]]:
        """The voltage level of each switch, and whether it is closed in the network file."""
        table = self._network.table("switches", "open", "voltage_level_id")
        rows = zip(table.index, table["voltage_level_id"], table["open"], strict=True)
        return {id: (level, not is_open) for id, level, is_open in rows}
