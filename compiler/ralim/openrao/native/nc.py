"""The network code (NC) profiles of the coordinated security analysis: RDF files in a zip."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterable, Iterator
from datetime import datetime
from functools import cached_property
from typing import NamedTuple
from urllib.parse import unquote_plus

from ralim.base.archives import Member
from ralim.base.diagnostics import InputError, error
from ralim.base.files import zipped
from ralim.base.xml_files import parse_xml, xml_text
from ralim.data.day import time_text
from ralim.openrao.native.document import Context, Document, Entry, Supplement, moment_of
from ralim.openrao.native.tables import Tables, UsageRule
from ralim.openrao.native_formats import nc_keyword

_CONTENTS = {"AE": "CNECs", "CO": "contingencies", "RA": "actions"}
_INSTRUCTIONS = "SSI"
_NAMESPACE = "http://entsoe.eu/ns/nc#"
_ANY_NAMESPACE = re.compile(r"""xmlns[\w:.-]*=["']([^"']*/nc#)""")
# OpenRAO passes over any further file.
_MOST_FILES = 200


class _Object(NamedTuple):
    type: str
    id: str
    #: By the last part of their names, as `kind` for `RemedialAction.kind`.
    fields: dict[str, str]


class _Profile:
    def __init__(self, member: Member, archive: str) -> None:
        self.name, self.keyword = member.name, nc_keyword(member.data)
        self._place = f"{archive}/{member.name}"
        self._text = xml_text(member.data, self._place)

    @cached_property
    def objects(self) -> list[_Object]:
        """A file of the network has none that matters here, and may be huge."""
        return [
            _Object(
                element.tag,
                _id(element.get("ID") or element.get("about", "")),
                {
                    each.tag.rpartition(".")[2]: each.get("resource") or (each.text or "").strip()
                    for each in element
                },
            )
            for element in (parse_xml(self._text, self._place) if self.keyword else ())
        ]

    @cached_property
    def dates(self) -> tuple[datetime | None, datetime | None]:
        header = next((each.fields for each in self.objects if "keyword" in each.fields), {})
        return moment_of(header.get("startDate", "")), moment_of(header.get("endDate", ""))

    @property
    def namespace(self) -> str:
        found = _ANY_NAMESPACE.search(self._text)
        return found[1] if found else _NAMESPACE

    def covers(self, time: datetime) -> bool:
        start, end = self.dates
        return (start or time) <= time <= (end or time)

    @property
    def data(self) -> bytes:
        # OpenRAO finds the keyword by this exact text, whatever prefixes the file has.
        mark = f"<!--<dcat:keyword>{self.keyword}</dcat:keyword>-->" if self.keyword else ""
        return (mark + self._text).encode()


class NcDocument(Document):
    what = "an NC CRAC"
    extension = "NcCracCreatorParameters"
    logged_as = "NC"

    def __init__(self, name: str, members: Iterable[Member]) -> None:
        super().__init__(name)
        self._profiles = [_Profile(member, name) for member in members]

    def for_importer(self, time: datetime | None) -> Member:
        assert time is not None
        profiles = self._in_force(time)
        if not any(each.keyword in _CONTENTS for each in profiles):
            dated = (each.dates for each in self._profiles if each.keyword in _CONTENTS)
            start, end = (time_text(each) if each else "any time" for each in next(dated))
            message = f"no profile covers {time_text(time)}: the first is from {start} to {end}"
            raise InputError(error("bad-value", message, self.name, "give another `--timestamp`"))
        if len(profiles) > _MOST_FILES:
            message = f"{len(profiles)} files are in force, and OpenRAO reads {_MOST_FILES} at most"
            raise InputError(error("too-large", message, self.name))
        # A name becomes part of a URI, and files of different folders may share one.
        files = ((f"{n}-{_plain(each.name)}", each.data) for n, each in enumerate(profiles, 1))
        return Member("crac.zip", zipped(files))

    def supplement(self, context: Context) -> Supplement:
        assert context.time is not None
        tables, profiles = context.tables, self._in_force(context.time)
        reader = _Reader(profiles, tables)
        found = Supplement(list(reader.entries()))
        for id, row in tables.range_actions.items():
            # The PSTs of one action are aligned, in a group that has the action's id.
            if (rules := reader.usage_rules(row["group_id"] or id)) is not None:
                found.usage_rules[id] = rules
        for id, imported in tables.network_action_rules().items():
            # OpenRAO passes over a link that lacks a field, and the action is then unconditional.
            if reader.has_links(id) and any(rule == UsageRule(rule.instant) for rule in imported):
                found.usage_rules[id] = reader.usage_rules(id) or []
                found.remarks.append(
                    f"OpenRAO cannot read the links of `{id}`, and would make it available "
                    "everywhere: it is kept to what they say"
                )
        if not all(each.arrivals for each in found.entries):
            found.remarks += (
                f"`{each.name}` has the namespace {each.namespace}, and OpenRAO reads {_NAMESPACE}"
                for each in profiles
                if each.keyword in _CONTENTS and each.namespace != _NAMESPACE
            )
        lapsed = {each.keyword for each in self._profiles} - {each.keyword for each in profiles}
        found.remarks += (
            f"no profile of {contents} ({keyword}) covers this time"
            for keyword, contents in _CONTENTS.items()
            if keyword in lapsed
        )
        return found

    def _in_force(self, time: datetime) -> list[_Profile]:
        return [each for each in self._profiles if each.covers(time)]


class _Reader:
    def __init__(self, profiles: list[_Profile], tables: Tables) -> None:
        self._tables = tables
        self._objects: dict[str, list[_Object]] = {}
        self._enabled: dict[str, str] = {}
        for profile in profiles:
            for each in profile.objects:
                if profile.keyword != _INSTRUCTIONS:
                    self._objects.setdefault(each.type, []).append(each)
                elif "enabled" in each.fields and all(profile.dates):
                    self._enabled[each.id] = each.fields["enabled"]
        self._actions = {each.id: each for each in self._of_types("RemedialAction")}
        self._element_links = self._links("AssessedElementWithRemedialAction")
        self._contingency_links = self._links("ContingencyWithRemedialAction")

    def entries(self) -> Iterator[Entry]:
        tables = self._tables
        for each in self._of_types("Contingency"):
            yield Entry("contingency", each.id, each.id in tables.contingencies)
        for each in self._of_types("AssessedElement"):
            yield Entry("CNEC", each.id, each.id in self._cnecs)
        arrived = {*tables.actions, *(row["group_id"] for row in tables.range_actions.values())}
        # The members of a group of network actions become one action, with the group's id.
        arrived |= {
            _id(each.fields.get("RemedialAction", ""))
            for each in self._objects.get("RemedialActionDependency", ())
            if self._is_enabled(each)
            and _id(each.fields.get("DependingRemedialActionGroup", "")) in tables.actions
        }
        yield from (Entry("action", id, id in arrived) for id in self._actions)

    def has_links(self, id: str) -> bool:
        return id in self._actions and (id in self._element_links or id in self._contingency_links)

    def usage_rules(self, id: str) -> list[UsageRule] | None:
        if (action := self._actions.get(id)) is None:
            return None
        kind = action.fields.get("kind", "").rpartition(".")[2]
        if kind == "curative" and not _is_true(action.fields.get("isManual")):
            kind = "auto"
        instants = [instant for instant, its in self._tables.instants.items() if its == kind]
        to_elements = self._element_links.get(id, [])
        to_contingencies = self._contingency_links.get(id, [])
        contingencies = [
            each
            for each in self._targets(to_contingencies, "Contingency")
            if each in self._tables.contingencies
        ]
        # A link that does not count still keeps the action from being available more widely.
        if to_elements:
            known = self._tables.cnecs
            cnecs = [
                cnec
                for element in self._targets(to_elements, "AssessedElement")
                for cnec in self._cnecs.get(element, ())
                if not to_contingencies or known[cnec]["contingency_id"] in contingencies
                if kind != "auto" or known[cnec]["instant"] in instants
            ]
            return [rule for each in instants for rule in self._tables.rules_on(cnecs, each)]
        after = contingencies if to_contingencies else [None]
        return [UsageRule(instant, each) for instant in instants for each in after]

    @cached_property
    def _cnecs(self) -> dict[str, list[str]]:
        """The CNECs of each assessed element. Their ids start with `name (element) - `."""
        elements = {each.id for each in self._of_types("AssessedElement")}
        by_element: dict[str, list[str]] = {}
        for id in self._tables.cnecs:
            for before in id.split(") - ")[:-1]:
                if (element := before.rpartition(" (")[2]) in elements:
                    by_element.setdefault(element, []).append(id)
                    break
        return by_element

    def _of_types(self, ending: str) -> Iterator[_Object]:
        for type, objects in self._objects.items():
            if type.endswith(ending) and "With" not in type:
                yield from objects

    def _links(self, type: str) -> dict[str, list[_Object]]:
        by_action: dict[str, list[_Object]] = {}
        # Two profiles that hold the very same link make one link.
        for link in {repr(each): each for each in self._objects.get(type, ())}.values():
            by_action.setdefault(_id(link.fields.get("RemedialAction", "")), []).append(link)
        return by_action

    def _targets(self, links: list[_Object], field: str) -> list[str]:
        """Return what the links point to, of those that are enabled, included and not repeated."""
        targets = [_id(link.fields.get(field, "")) for link in links]
        counts = Counter(targets)
        return [
            target
            for link, target in zip(links, targets, strict=True)
            if counts[target] == 1
            and self._is_enabled(link)
            and link.fields.get("combinationConstraintKind", "").endswith(".included")
        ]

    def _is_enabled(self, link: _Object) -> bool:
        return _is_true(self._enabled.get(link.id, link.fields.get("normalEnabled")))


def _is_true(flag: str | None) -> bool:
    """Each flag that is read here is true unless it is given."""
    return flag is None or flag.lower() == "true"


def _id(reference: str) -> str:
    """Return the id that PowSyBl makes of an `rdf:ID`, or of a reference to one."""
    return unquote_plus(reference.rpartition("#")[2].removeprefix("urn:uuid:").removeprefix("_"))


def _plain(name: str) -> str:
    return "".join(c if c.isascii() and (c.isalnum() or c in "-.") else "_" for c in name)
