"""A JSON CRAC of any version, and the Case in it."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from itertools import islice

from ralim.case import INSTANT_KINDS, Action, Case, Instant
from ralim.diagnostics import Diagnostic, InputError
from ralim.files import PathLike
from ralim.openrao import crac_schema as schema
from ralim.openrao.actions import Start, network_action, range_action
from ralim.openrao.crac_checks import cnec_lists, faults, placed_actions
from ralim.openrao.json_file import JsonFile, Place
from ralim.openrao.usage import Usage, usage_of

NEWEST_CRAC = (2, 11)
AC_EMULATION_PREFIX = "acEmulationDeactivation_"
# Each fault is located by reading the file again.
MAX_FAULTS = 5


class Crac:
    def __init__(self, file: JsonFile) -> None:
        self.file = file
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

    def add_ac_emulation_actions(self, named: Collection[str]) -> None:
        """OpenRAO adds these network actions itself, so a result may name one that is not here."""
        for hvdc in self.content.hvdc_range_actions:
            line = hvdc.network_element_id
            if (id := AC_EMULATION_PREFIX + line) in named and id not in self.entries:
                stop = [schema.Setting(line)]
                self.entries[id] = schema.NetworkAction(
                    id, hvdc.operator, ac_emulation_deactivation_actions=stop
                )
                self.places[id] = self.places[hvdc.id]
                usages = [
                    self.usage[h.id]
                    for h in self.content.hvdc_range_actions
                    if h.network_element_id == line
                ]
                self.usage[id] = Usage(
                    frozenset().union(*(usage.outright for usage in usages)),
                    tuple(trigger for usage in usages for trigger in usage.triggers),
                )

    def case(self, starts: Mapping[str, Start] | None = None) -> Case:
        """`starts` gives, by action, what the network or a result knows better than the CRAC."""
        actions: list[Action] = []
        found: list[Diagnostic] = []
        for id, entry in self.entries.items():
            try:
                if isinstance(entry, schema.NetworkAction):
                    actions.append(network_action(entry, self.usage[id]))
                elif isinstance(entry, schema.RangeAction):
                    start = (starts or {}).get(id, Start())
                    actions.append(range_action(entry, self.usage[id], start, self.instants[0].id))
            except InputError as failure:
                found.append(self.file.fault(self.places[id], failure.diagnostics[0].message))
                if len(found) == MAX_FAULTS:
                    break
        if found:
            raise InputError(*found)
        return Case(actions, list(self.contingencies), self.instants, self.name)


def open_crac(path: PathLike) -> Crac:
    return Crac(JsonFile(path))
