"""Actions that cannot act: nowhere at all, or not in some situation."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from ralim.case import Action
from ralim.openrao.crac_schema import InjectionAction
from ralim.optimiser.grid.elements import injection_keys, injection_setpoints
from ralim.optimiser.grid.model import Grid
from ralim.optimiser.grid.situation import Situation
from ralim.optimiser.grid.switching import NoEffect

DISCONNECTED = "an action is not used while an element of it is disconnected, tripped or cut off"
EMULATING = "an HVDC line in AC emulation is not moved until a network action switches that off"
OVERRIDDEN = "an injection action is not moved once a network action has set one of its elements"
_REGULATING = "a PST is not moved where its regulation would undo the move, nor is its group"
# The elements of an injection action may stand this far apart, in MW of set-point.
_SAME_START = 1.0


class Unusable:
    def __init__(self, grid: Grid) -> None:
        self._grid, self._case = grid, grid.case
        self._keys = {
            id: injection_keys(entry, grid.network)
            for id, entry in grid.crac.entries.items()
            if isinstance(entry, InjectionAction) and id not in grid.misfits
        }

    @cached_property
    def everywhere(self) -> dict[str, str]:
        """The actions that are never used, each with the reason."""
        reasons = {a.id: reason for a in self._case.actions if (reason := self._why_never(a))}
        groups = {a.group for a in self._case.actions if reasons.get(a.id) == _REGULATING} - {None}
        return {a.id: _REGULATING for a in self._case.actions if a.group in groups} | reasons

    def in_situation(self, actions: list[Action], situation: Situation) -> dict[str, str]:
        """Return those of these range actions that cannot act here, each with the reason.

        An aligned group stays with its member, since the rest would move out of line.
        """
        reasons = dict(self._idle(actions, situation))
        groups = {a.group: reasons[a.id] for a in actions if a.group and a.id in reasons}
        return {a.id: groups[a.group] for a in actions if a.group in groups and a.group} | reasons

    def _idle(self, actions: list[Action], situation: Situation) -> Iterator[tuple[str, str]]:
        grid, (_, contingency, settings) = self._grid, situation
        connectivity, tripped = grid.connectivity, grid.connectivity.tripped_edges(contingency)
        for action in actions:
            element = grid.network.real_id(action.element)
            if action.kind == "pst":
                # In a group, a tripped PST follows the others and so keeps them free to move.
                if connectivity.edge_of[element] in tripped and not action.group:
                    yield action.id, DISCONNECTED
                continue
            dead = connectivity.topology(settings.toggled, contingency).dead_injections
            parts = self._keys.get(action.id) or grid.network.parts[element]
            # Half of a tie line has no place among the injections, and its power is not read.
            if any(connectivity.injection_of.get(id, -1) in {*dead, -1} for id in parts):
                yield action.id, DISCONNECTED
            elif action.kind == "hvdc" and grid.is_emulating(element, settings):
                yield action.id, EMULATING
            elif not settings.elements_set("power").isdisjoint(parts):
                yield action.id, OVERRIDDEN

    def _why_never(self, action: Action) -> str | None:
        grid = self._grid
        if action.id in grid.misfits:
            return f"an action is not used, as {grid.misfits[action.id]}"
        if not action.is_range:
            return self._why_not_switched(action)
        if action.kind == "counter_trade":
            return "counter-trading is not optimised"
        if action.minimum is None or action.maximum is None:
            return "an action that starts outside a range with an open end is not optimised"
        if action.kind == "pst" and grid.network.real_id(action.element) in grid.regulating:
            return _REGULATING
        return self._why_not_redispatched(action) if action.id in self._keys else None

    def _why_not_switched(self, action: Action) -> str | None:
        grid = self._grid
        for what, element, _ in grid.effects.changes[action.id]:
            if what == "tap" and element in grid.regulating:
                return _REGULATING
            if what in ("open", "close"):
                try:
                    grid.switchgear.after(frozenset(), element, what == "close")
                except NoEffect as reason:
                    return f"an action is not used, as {reason}"
        return None

    def _why_not_redispatched(self, action: Action) -> str | None:
        entry = self._grid.crac.entries[action.id]
        assert isinstance(entry, InjectionAction)
        if np.ptp(injection_setpoints(entry, self._grid.network)) > _SAME_START:
            return (
                "an injection action whose elements do not start in the ratio of its keys is not "
                "optimised"
            )
        for other, keys in self._keys.items():
            if other == action.id:
                break
            is_alike = self._case.actions_by_id[other].element == action.element
            if not is_alike and keys.keys() & self._keys[action.id].keys():
                return (
                    "an injection action with an element that an earlier one sets in another way "
                    "is not optimised"
                )
        return None
