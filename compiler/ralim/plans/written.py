"""One time of a given plan as it is written, and fitted to that time's case."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import islice
from types import MappingProxyType
from typing import NamedTuple

from ralim.base.diagnostics import Diagnostic, InputError, error
from ralim.data.agreement import UseStatus
from ralim.data.case import Action, Case, State
from ralim.data.plan import Move, Plan, holding
from ralim.data.workbook import Cell
from ralim.evaluate import plan_faults
from ralim.openrao.actions import Start
from ralim.openrao.crac import MAX_FAULTS, Crac
from ralim.openrao.json_file import JsonFile, Place
from ralim.openrao.result import open_result
from ralim.plans.typed_ids import ids_typed_as

# In degrees. People round an angle to two decimals.
_SAME_ANGLE = 0.0051


class GivenUse(NamedTuple):
    #: As it is written, its instant may be empty for the preventive one.
    move: Move
    status: UseStatus = "agreed"
    #: The network's own position, by the plan: a tap if the move has one, else a set-point.
    initial: float | None = None
    #: Gives a finding about this use its place in the file.
    placed: Callable[[Diagnostic], Diagnostic] = replace


class WrittenRow(NamedTuple):
    """A row of a table, or an entry of a JSON result. One with no use only names its time."""

    time: Cell
    use: GivenUse | None
    placed: Callable[[Diagnostic], Diagnostic]
    #: Where that time's network has the range actions.
    starts: Mapping[str, Start] = MappingProxyType({})


@dataclass(frozen=True)
class WrittenPlan:
    uses: Sequence[GivenUse] = ()
    #: Where the plan says that the actions start. A RaoResult tells it of the unused ones too.
    starts: Mapping[str, Start] = field(default_factory=dict)
    warnings: Sequence[Diagnostic] = ()
    #: True for a table, which people type and spreadsheets save.
    is_typed: bool = False

    def read(self, crac: Crac | None) -> WrittenPlan:
        """Return it with its `starts`, and let the CRAC offer the ends of AC emulation in it."""
        uses = self.uses
        if crac is not None:
            crac.provide_emulation_ends(crac.lines_released_by({use.move.action for use in uses}))
            uses = [self._with_action(use, crac.entries) for use in uses]
        starts = {
            move.action: Start(initial) if move.tap is None else Start(tap=round(initial))
            for move, _, initial, _ in reversed(uses)
            if initial is not None and (move.tap, move.setpoint) != (None, None)
        }
        return replace(self, uses=uses, starts={**starts, **self.starts})

    def plan(self, case: Case) -> Plan:
        """The moves that are made. An unknown action or state is an error."""
        return plan_of(self.fitted(case))

    def fitted(self, case: Case, is_own: bool = True) -> list[GivenUse]:
        """The uses, the rejected ones too, with the case's ids. One that does not fit is an error.

        If the case is not this time's own, an action or a state that it lacks stays as written.
        """
        uses = [self._with_state(self._with_action(u, case.actions_by_id), case) for u in self.uses]
        states = set(case.states)
        checked = [
            use
            for use in uses
            if is_own or (use.move.action in case.actions_by_id and use.move.state in states)
        ]
        if found := list(islice(self._faults(checked, case), MAX_FAULTS)):
            raise InputError(*found)
        return uses

    def _faults(self, uses: Sequence[GivenUse], case: Case) -> Iterator[Diagnostic]:
        made = [use for use in uses if use.status != "rejected"]
        faulty = set()
        for number, use in enumerate(made if self.is_typed else ()):
            action = case.actions_by_id.get(use.move.action)
            if action and (fault := _misplaced_position(action, use.move)):
                faulty.add(number)
                yield use.placed(fault)
        for number, fault in plan_faults(case, Plan([use.move for use in made])):
            if number not in faulty:
                yield made[number].placed(fault)
        pairs = {(use.move.action, use.move.state) for use in made}
        for move, _, _, placed in (use for use in uses if use.status == "rejected"):
            # A rejected use needs no position.
            for _, fault in plan_faults(case, Plan([Move(move.action, move.state, 0.0)])):
                yield placed(fault)
            if (move.action, move.state) in pairs:
                message = f"`{move.action}` is both used and rejected in {move.state}"
                yield placed(error("bad-plan", message, help="keep one of the two rows"))

    def _with_action(self, use: GivenUse, ids: Collection[str]) -> GivenUse:
        return _changed(use, self._id(use, use.move.action, ids), use.move.state)

    def _with_state(self, use: GivenUse, case: Case) -> GivenUse:
        instant, contingency = use.move.state
        if instant and self.is_typed:
            by_case = {id.casefold(): id for id in case.instant_kinds}
            instant = self._id(use, instant, case.instant_kinds)
            if instant not in case.instant_kinds:
                instant = by_case.get(instant.casefold(), instant)
        if contingency is not None:
            contingency = self._id(use, contingency, case.contingencies)
        return _changed(
            use, use.move.action, State(instant or case.preventive.instant, contingency)
        )

    def _id(self, use: GivenUse, text: str, ids: Collection[str]) -> str:
        if text in ids or not self.is_typed:
            return text
        first, *others = ids_typed_as(text, ids) or [text]
        if others:
            message = f"`{text}` may stand for `{first}` or for `{others[0]}`"
            help = "format the column as text, and type the id again"
            raise InputError(use.placed(error("bad-plan", message, help=help)))
        return first


@dataclass(frozen=True)
class RaoResultFile:
    """A time's RaoResult, which is read once that time's CRAC is open."""

    file: JsonFile

    def read(self, crac: Crac | None) -> WrittenPlan:
        result = open_result(self.file, crac)
        uses = []
        for place, move in result.moves:
            start = result.starts[move.action]
            initial = start.setpoint if move.tap is None else start.tap
            uses.append(GivenUse(move, "agreed", initial, placer(self.file, place)))
        return WrittenPlan(uses, result.starts, self.file.warnings)


#: What a plan says of one time. It can travel to the process that has that time's CRAC open.
GivenTime = WrittenPlan | RaoResultFile


def plan_of(uses: Sequence[GivenUse]) -> Plan:
    return Plan(list(dict.fromkeys(use.move for use in uses if use.status != "rejected")))


def placer(file: JsonFile, place: Place) -> Callable[[Diagnostic], Diagnostic]:
    return partial(_placed_in, file, place)


def _placed_in(file: JsonFile, place: Place, found: Diagnostic) -> Diagnostic:
    fault = file.fault(place, found.message, found.code, found.help)
    return replace(fault, severity=found.severity)


def _changed(use: GivenUse, action: str, state: State) -> GivenUse:
    move = replace(use.move, action=action, state=state)
    return use._replace(move=holding(move, use.move._held_flows))


def _misplaced_position(action: Action, move: Move) -> Diagnostic | None:
    """A number in the wrong column would be passed over, or read in another unit."""
    taps, angle = action.taps or {}, move.setpoint
    if not action.is_range and (move.tap, angle) != (None, None):
        message = f"`{action.id}` is a network action, and has no position"
        help = "empty `tap` and `setpoint`; to leave the action unused, delete its row"
    elif action.kind != "pst" and move.tap is not None:
        message, help = f"`{action.id}` is no PST, and has no tap", "give its MW under `setpoint`"
    elif action.kind == "pst" and (move.tap, angle) == (None, None):
        message, help = f"`{action.id}` has no tap here", "give it under `tap`"
    elif taps and angle is not None:
        angles = taps.values() if move.tap is None else [taps.get(move.tap, angle)]
        if any(abs(angle - each) <= _SAME_ANGLE for each in angles):
            return None
        whose = "no tap" if move.tap is None else f"not tap {move.tap}"
        message = f"the set-point of a PST is its angle, and {angle:g}° is {whose} of `{action.id}`"
        help = "give the tap under `tap`, and leave `setpoint` empty"
    else:
        return None
    return error("bad-plan", message, help=help)
