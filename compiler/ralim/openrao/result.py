"""Reading a RaoResult of any version: its plan, and where it says that the actions started."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from typing import Any

from msgspec import Struct

from ralim.base.diagnostics import InputError, did_you_mean, warning
from ralim.base.files import PathLike
from ralim.data.case import Case, State
from ralim.data.plan import Move, Plan, holding
from ralim.evaluate import plan_faults
from ralim.openrao.actions import Start
from ralim.openrao.crac import MAX_FAULTS, Crac
from ralim.openrao.crac_schema import (
    HvdcAction,
    NetworkAction,
    PstAction,
    RemedialAction,
    Setpoint,
    Tap,
)
from ralim.openrao.json_file import JsonFile, Place

NEWEST_RESULT = (1, 8)
#: The key under `extensions` that holds what OpenRAO has no place for.
EXTENSION = "ralim"

_LISTS = {
    "networkActionResults": "network_action_results",
    "rangeActionResults": "range_action_results",
    "pstRangeActionResults": "pst_range_action_results",
    "hvdcRangeActionResults": "hvdc_range_action_results",
    "standardRangeActionResults": "standard_range_action_results",
}


class _Activation(Struct, rename="camel", forbid_unknown_fields=True):
    instant: str
    contingency: str | None = None
    setpoint: Setpoint | None = None
    tap: Tap | None = None


class _Entry(Struct, rename="camel", forbid_unknown_fields=True):
    network_action_id: str | None = None
    range_action_id: str | None = None
    pst_range_action_id: str | None = None
    hvdc_range_action_id: str | None = None
    initial_tap: Tap | None = None
    initial_setpoint: float | None = None
    activated_states: list[_Activation] = []
    pst_network_element_id: Any = None
    hvdc_network_element_id: Any = None
    after_pra_tap: Any = None
    after_pra_setpoint: Any = None

    @property
    def id(self) -> str | None:
        ids = (
            self.network_action_id,
            self.range_action_id,
            self.pst_range_action_id,
            self.hvdc_range_action_id,
        )
        return next((id for id in ids if id is not None), None)


class _HeldFlows(Struct, rename="camel"):
    network_action_id: str
    instant: str
    megawatts: dict[str, Setpoint]
    contingency: str | None = None


class _Added(Struct, rename="camel"):
    network_action_results: list[_Entry] = []
    range_action_results: list[_Entry] = []
    held_flows: list[_HeldFlows] = []


class _Extensions(Struct):
    ralim: _Added | None = None


class _ResultFile(Struct, rename="camel", forbid_unknown_fields=True):
    network_action_results: list[_Entry] = []
    range_action_results: list[_Entry] = []
    pst_range_action_results: list[_Entry] = []
    hvdc_range_action_results: list[_Entry] = []
    standard_range_action_results: list[_Entry] = []
    type: Any = None
    version: Any = None
    info: Any = None
    computation_status: Any = None
    computation_status_map: Any = None
    execution_details: Any = None
    optimization_steps_executed: Any = None
    cost_results: Any = None
    flow_cnec_results: Any = None
    angle_cnec_results: Any = None
    voltage_cnec_results: Any = None
    extensions: _Extensions | None = None


@dataclass(frozen=True)
class RaoResult:
    file: JsonFile
    starts: dict[str, Start]
    moves: list[tuple[Place, Move]]

    def plan(self, case: Case) -> Plan:
        """The whole plan. An unknown action or state is an error."""
        return self._checked(case, self.moves)

    def applied(self, case: Case) -> Plan:
        """The part that `--applied` fixes: network actions, and all that is at an auto instant."""
        return self._checked(
            case,
            [
                (place, move)
                for place, move in self.moves
                if "networkActionResults" in place
                or case.instant_kinds.get(move.state.instant, "auto") == "auto"
            ],
        )

    def _checked(self, case: Case, moves: list[tuple[Place, Move]]) -> Plan:
        plan = Plan([move for _, move in moves])
        found = [
            self.file.fault(moves[number][0], fault.message, fault.code, fault.help)
            for number, fault in islice(plan_faults(case, plan), MAX_FAULTS)
        ]
        if found:
            raise InputError(*found)
        return Plan(list(dict.fromkeys(plan)))


def open_result(path: PathLike | JsonFile, crac: Crac | None) -> RaoResult:
    """Without its CRAC, as for a time that is past, no action is checked."""
    file = path if isinstance(path, JsonFile) else JsonFile(path)
    taps_count = file.expect("a RaoResult", NEWEST_RESULT) >= (1, 8)
    content = file.read(_ResultFile)
    if "failure" in str(content.computation_status).lower():
        message = f"the computation behind this result ended in {content.computation_status}"
        file.warnings.append(
            warning("failed-result", message, file.name, "its plan may be incomplete")
        )
    entries: list[tuple[Place, _Entry]] = [
        ((key, number), entry)
        for key, name in _LISTS.items()
        for number, entry in enumerate(getattr(content, name))
    ]
    added = (content.extensions and content.extensions.ralim) or _Added()
    for key in ("networkActionResults", "rangeActionResults"):
        listed = enumerate(getattr(added, _LISTS[key]))
        entries += [(("extensions", EXTENSION, key, number), entry) for number, entry in listed]
    if crac is not None:
        crac.provide_emulation_ends(crac.lines_released_by({e.id or "" for _, e in entries}))
    starts: dict[str, Start] = {}
    moves: list[tuple[Place, Move]] = []
    for place, entry in entries:
        id = entry.id or ""
        by_tap = crac is None or _goes_by_tap(_known(file, place, id, crac), taps_count)
        start = entry.initial_setpoint
        start = start if start is not None and abs(start) <= 1e9 else None  # OpenRAO may write NaN
        tap = entry.initial_tap if by_tap or start is None else None
        starts.setdefault(id, Start(start, tap))
        for number, each in enumerate(entry.activated_states):
            tap = each.tap if by_tap or each.setpoint is None else None
            move = Move(id, State(each.instant, each.contingency), each.setpoint, tap)
            moves.append(((*place, "activatedStates", number), move))
    return RaoResult(file, starts, list(_with_held_flows(moves, added.held_flows, crac)))


def _known(file: JsonFile, place: Place, id: str, crac: Crac) -> RemedialAction:
    if id not in crac.entries:
        help = did_you_mean(id, crac.entries) or "is this the result of that CRAC?"
        raise InputError(file.fault(place, f"the CRAC has no action `{id}`", "bad-plan", help))
    if isinstance(crac.entries[id], NetworkAction) != ("networkActionResults" in place):
        message = f"`{id}` is listed with the wrong kind of actions"
        raise InputError(file.fault(place, message, "bad-plan"))
    return crac.entries[id]


def _goes_by_tap(action: RemedialAction, taps_count: bool) -> bool:
    """Up to 1.7 the angle is what counts, where there is a table to turn it into a tap."""
    return isinstance(action, PstAction) and (taps_count or not action.tap_to_angle_conversion_map)


def _with_held_flows(
    moves: list[tuple[Place, Move]], held: list[_HeldFlows], crac: Crac | None
) -> Iterator[tuple[Place, Move]]:
    """A set-point that only tells what a line holds as its AC emulation ends is no move."""
    by_move = {(h.network_action_id, State(h.instant, h.contingency)): h.megawatts for h in held}
    kept = {(state, *flow) for (_, state), flows in by_move.items() for flow in flows.items()}
    for place, move in moves:
        entry = crac.entries[move.action] if crac else None
        own = [entry.network_element_id] if isinstance(entry, HvdcAction) else []
        lines = own if crac else [line for _, line, _ in kept]
        if flows := by_move.get((move.action, move.state)):
            yield place, holding(move, flows)
        elif not any((move.state, line, move.setpoint) in kept for line in lines):
            yield place, move
