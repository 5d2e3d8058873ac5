"""The case of a past time that has no files, and stand-ins for actions that no CRAC has."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace

from ralim.base.diagnostics import InputError, error
from ralim.data.case import Action, Case, varied
from ralim.openrao.actions import Start
from ralim.plans.written import GivenUse


def stand_ins(uses: Iterable[GivenUse]) -> Iterator[Action]:
    """Yield an action for each id, of the kind that its position suggests. It has no TSO."""
    by_id: dict[str, list[GivenUse]] = {}
    for use in uses:
        by_id.setdefault(use.move.action, []).append(use)
    for id, its in by_id.items():
        start = its[0].initial or 0.0
        if taps := [use.move.tap for use in its if use.move.tap is not None]:
            taps += [round(use.initial or 0) for use in its]
            # Its angles are not known, so a tap is taken for a degree.
            angles = {tap: float(tap) for tap in range(min(taps), max(taps) + 1)}
            yield Action(id, "pst", available=(), taps=angles, initial_tap=round(start))
        elif any(use.move.setpoint is not None for use in its):
            yield Action(id, "injection", available=(), minimum=start, maximum=start, initial=start)
        else:
            yield Action(id, "topo", available=())


def case_before(
    later: Case, used: Sequence[tuple[Action, GivenUse]], starts: Mapping[str, Start]
) -> Case:
    """Return the case of the time before `later`, at which these actions were used.

    An action stands where the plan says that it starts, and otherwise as it does in `later`.
    """
    own = {action.id: action for action in (*later._absent, *later.actions)}
    actions = {action.id: action for action, _ in used} | own
    rows = {action.id: use for action, use in used}
    by_element = {
        action.element: (starts[id], rows.get(id))
        for id, action in actions.items()
        if action.is_range and starts.get(id, Start()) != Start()
    }
    for id, action in actions.items():
        if id in rows and not later.is_available(action, later.preventive):
            action = varied(action, available=None)
        if action.is_range and action.element in by_element:
            action = _started(action, *by_element[action.element])
        elif id in rows and action._is_in_network:
            action = varied(action, _is_in_network=False, _is_in_place=False)
        actions[id] = action
    if all(later.actions_by_id.get(id) is action for id, action in actions.items()):
        return later
    return replace(later, actions=list(actions.values()))


def _started(action: Action, start: Start, use: GivenUse | None) -> Action:
    if start.tap is None or not action.taps:
        if start.setpoint in (None, action.initial):
            return action
        return varied(action, initial=start.setpoint, initial_tap=start.tap)
    if start.tap not in action.taps:
        fault = error("bad-plan", f"`{action.id}` has no tap {start.tap} to start from")
        raise InputError(use.placed(fault) if use else fault)
    is_there = start.tap == action.initial_tap
    return action if is_there else varied(action, initial=None, initial_tap=start.tap)
