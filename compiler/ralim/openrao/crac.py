"""A JSON CRAC of any version, and the Case in it."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Mapping
from datetime import datetime
from functools import cached_property
from itertools import chain, islice, starmap

from ralim.base import cells
from ralim.base.diagnostics import Diagnostic, InputError
from ralim.base.files import PathLike
from ralim.data.case import INSTANT_KINDS, Action, Case, Instant, State, stamped, varied
from ralim.openrao import crac_schema as schema
from ralim.openrao.actions import (
    Start,
    element_of,
    ended_emulations,
    injection_setpoints_of,
    network_action,
    produced_by,
    range_action,
    with_open_ends_closed,
)
from ralim.openrao.crac_checks import cnec_lists, faults, placed_actions
from ralim.openrao.json_file import JsonFile, Place
from ralim.openrao.usage import Usage, usage_of
from ralim.openrao.zone_files import NO_ZONE_FILES

NEWEST_CRAC = (2, 12)
_AC_EMULATION_PREFIX = "acEmulationDeactivation_"
_FIRST = -(2**63)
# Each fault is located by reading the file again.
MAX_FAULTS = 5


class Crac:
    def __init__(self, file: JsonFile, time: datetime | None = None) -> None:
        """`time` stands in for the CRAC's own timestamp."""
        self.file, self._given_time = file, time
        #: The files on bidding zones that came with it.
        self.zone_files = NO_ZONE_FILES
        #: False for pypowsybl's object, which may have loop-flow thresholds and shows none.
        self.tells_loop_flows = True
        self.version = file.expect("a CRAC", NEWEST_CRAC)
        self.content = content = file.read(schema.CracFile)
        self.instants = [Instant(kind, kind) for kind in INSTANT_KINDS]
        if content.instants is not None:
            self.instants = [Instant(each.id, each.kind.lower()) for each in content.instants]  # type: ignore[arg-type]
        kinds = [instant.kind for instant in self.instants]
        if kinds[:1] != ["preventive"] or "preventive" in kinds[1:]:
            raise InputError(
                file.fault(("instants",), "the first instant, and no other, is preventive")
            )
        if found := list(islice(faults(file, content, [i.id for i in self.instants]), MAX_FAULTS)):
            raise InputError(*found)

        self.contingencies = {each.id: each.network_elements_ids for each in content.contingencies}
        self.places: dict[str, Place] = {
            entry.id: place for place, entry in placed_actions(content)
        }
        self.entries: dict[str, schema.RemedialAction] = {
            e.id: e for _, e in placed_actions(content)
        }
        after = {
            cnec.id: cnec.contingency_id for each in cnec_lists(content).values() for cnec in each
        }
        self.usage = {
            id: usage_of(entry, self.instants[0].id, self.contingencies, after)
            for id, entry in self.entries.items()
        }

    @property
    def name(self) -> str:
        return self.file.name

    @property
    def warnings(self) -> list[Diagnostic]:
        return self.file.warnings

    @cached_property
    def time(self) -> datetime | None:
        """The time that it is read at, or else its `timestamp` if that can be read."""
        try:
            return self._given_time or cells.moment(self.content.timestamp)
        except cells.Unreadable:
            return None

    @cached_property
    def monitored_elements(self) -> dict[str, int]:
        """The elements that have a flow CNEC, each with the place of its first."""
        firsts: dict[str, int] = {}
        for number, cnec in enumerate(self.content.flow_cnecs):
            firsts.setdefault(cnec.network_element_id, number)
        return firsts

    @cached_property
    def states(self) -> set[State]:
        """The states that exist for OpenRAO: those that a CNEC or a contingency rule names."""
        named = {
            (each.instant, each.contingency_id)
            for each in chain(
                *cnec_lists(self.content).values(),
                *(entry.on_state_usage_rules for entry in self.entries.values()),
                *(entry.on_contingency_state_usage_rules for entry in self.entries.values()),
            )
        }
        return {State(self.instants[0].id), *starmap(State, named)}

    @cached_property
    def acting_states(self) -> set[State]:
        """The states in which OpenRAO may take an action.

        It passes over a contingency with no flow CNEC, and fires automatons only where one stands
        at the auto instant or later.
        """
        kinds = dict(self.instants)
        monitored = {(c.contingency_id, kinds[c.instant]) for c in self.content.flow_cnecs}
        needs = {"auto": ("auto", "curative"), "curative": ("outage", "auto", "curative")}
        return {State(self.instants[0].id)} | {
            state
            for state in self.states
            for kind in needs.get(kinds.get(state.instant, ""), ())
            if (state.contingency, kind) in monitored
        }

    def provide_emulation_ends(
        self, lines: Iterable[str], real_id: Callable[[str], str] = str
    ) -> None:
        """Let the AC emulation of these lines end wherever their range actions are available.

        As in OpenRAO, a line gets an action that does just that unless the CRAC has one, and the
        action gains the usage rules of the line's range actions.
        """
        for line in dict.fromkeys(map(real_id, lines)):
            hvdcs = self.content.hvdc_range_actions
            if not (movers := [h for h in hvdcs if real_id(h.network_element_id) == line]):
                continue
            ends = [
                id
                for id, entry in self.entries.items()
                if set(map(real_id, ended_emulations(entry))) == {line}
            ]
            for id in ends or [self._add_emulation_end(movers[0])]:
                usages = [self.usage[id], *(self.usage[mover.id] for mover in movers)]
                self.usage[id] = Usage(
                    frozenset().union(*(usage.outright for usage in usages)),
                    tuple(dict.fromkeys(rule for usage in usages for rule in usage.triggers)),
                )

    def lines_released_by(self, ids: Collection[str]) -> list[str]:
        """Return the lines whose AC emulation these actions end. OpenRAO may have added them."""
        lines = [hvdc.network_element_id for hvdc in self.content.hvdc_range_actions]
        own = {
            line for id in ids if id in self.entries for line in ended_emulations(self.entries[id])
        }
        return [line for line in lines if line in own or _AC_EMULATION_PREFIX + line in ids]

    def _add_emulation_end(self, mover: schema.HvdcAction) -> str:
        line = mover.network_element_id
        id = _AC_EMULATION_PREFIX + line
        while id in self.entries:  # the CRAC has given that id to something else
            id += "_"
        self.entries[id] = schema.NetworkAction(
            id, mover.operator, ac_emulation_deactivation_actions=[schema.Setting(line)]
        )
        self.places[id], self.usage[id] = self.places[mover.id], Usage(frozenset(), ())
        return id

    def case(self, starts: Mapping[str, Start] | None = None) -> Case:
        """`starts` gives, by action, what the network or a result knows better than the CRAC."""
        actions: list[Action] = []
        found: list[Diagnostic] = []
        keys = {
            element_of(entry): entry.network_element_ids_and_keys
            for entry in self.content.injection_range_actions
        }
        for id, entry in self.entries.items():
            start = (starts or {}).get(id, Start())
            try:
                if isinstance(entry, schema.NetworkAction):
                    sets = start.sets
                    if sets is None:
                        sets = injection_setpoints_of(produced_by(entry), keys)
                    action = network_action(entry, self.usage[id], sets)
                    actions.append(varied(action, _is_in_network=start.is_in_place))
                else:
                    assert isinstance(entry, schema.RangeAction)
                    actions.append(range_action(entry, self.usage[id], start, self.instants[0].id))
            except InputError as failure:
                found.append(self.file.fault(self.places[id], failure.diagnostics[0].message))
                if len(found) == MAX_FAULTS:
                    break
        if found:
            raise InputError(*found)
        actions = [self._at_its_speed(a) for a in with_open_ends_closed(actions, starts or {})]
        return stamped(Case(actions, list(self.contingencies), self.instants, self.name), self.time)

    def _at_its_speed(self, action: Action) -> Action:
        entry = self.entries[action.id]
        # A line leaves AC emulation before it moves, whatever speed the CRAC gives that.
        speed = _FIRST if ended_emulations(entry) else entry.speed
        return varied(action, _speed=speed) if speed else action


def open_crac(path: PathLike) -> Crac:
    """Read JSON alone. `load_crac` of the optimiser's grid reads every format."""
    return Crac(JsonFile(path))
