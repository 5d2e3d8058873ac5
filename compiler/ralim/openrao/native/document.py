"""What the four formats have in common."""

from __future__ import annotations

import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from datetime import datetime
from functools import cache
from importlib.resources import files
from typing import Any, ClassVar, Literal, NamedTuple
from xml.etree.ElementTree import Element

from ralim.base import cells
from ralim.base.archives import Member
from ralim.base.xml_files import parse_xml, xml_text
from ralim.openrao.import_options import zoned_moment
from ralim.openrao.native.tables import Tables, UsageRule

_REFUSAL = re.compile(r"is NOT valid\. Reason: (?:cvc-[\w.-]+: )?(.*)")
_NAMESPACE = re.compile(r'"[^"]*":')


class Period(NamedTuple):
    start: datetime
    end: datetime

    def covers(self, time: datetime) -> bool:
        return self.start <= time < self.end


class Entry(NamedTuple):
    """Something that the document has at the time asked for."""

    kind: Literal["action", "CNEC", "contingency"]
    #: As OpenRAO's log names it.
    name: str
    #: How many things OpenRAO has made under this name. For most, that is whether it has arrived.
    arrivals: int
    #: It tells namesakes apart from mere repeats.
    definition: str = ""


class Context(NamedTuple):
    """The outcome of OpenRAO's import, and what it was given."""

    tables: Tables
    time: datetime | None
    #: The format's own section of the creation parameters.
    settings: Mapping[str, Any]
    #: For an id: 1 or 2 for that half of a tie line, 0 for another element, None for none.
    half_of: Callable[[str], int | None]


@dataclass
class Supplement:
    """What the document says and the tables lack."""

    entries: list[Entry] = field(default_factory=list)
    #: By action. A range action that is not here has rules that cannot be read.
    usage_rules: dict[str, list[UsageRule]] = field(default_factory=dict)
    #: By CNEC, as a share of its Imax.
    loop_flow_thresholds: dict[str, float] = field(default_factory=dict)
    #: Where the import differs from what the document seems to ask for.
    remarks: list[str] = field(default_factory=list)


class Document(ABC):
    #: The format, as a message names it.
    what: ClassVar[str]
    #: The format's key among the `extensions` of the creation parameters.
    extension: ClassVar[str]
    #: How OpenRAO's log starts a line about the format's schema.
    logged_as: ClassVar[str]
    needs_timestamp: ClassVar[bool] = True
    needs_ucte: ClassVar[bool] = False

    def __init__(self, name: str) -> None:
        self.name = name

    @property
    def id(self) -> str | None:
        return None

    @property
    def period(self) -> Period | None:
        """The times that the whole document is for."""
        return None

    def element_ids(self) -> set[str]:
        """Return the ids of network elements, where they may be the `rdf:ID`s of a CGMES model."""
        return set()

    def schema_fault(self, log: list[str]) -> str | None:
        """Return why the format's schema has refused the document, from OpenRAO's fullest log."""
        refusals = (_REFUSAL.search(line) for line in log if line.startswith(self.logged_as))
        return next((_NAMESPACE.sub("", each[1]) for each in refusals if each), None)

    @abstractmethod
    def for_importer(self, time: datetime | None) -> Member:
        """Return the file as OpenRAO needs it: in UTF-8, and with the suffix that it goes by."""

    @abstractmethod
    def supplement(self, context: Context) -> Supplement: ...


class XmlDocument(Document):
    def __init__(self, name: str, data: bytes) -> None:
        super().__init__(name)
        self.text = xml_text(data, name)
        self.root = parse_xml(self.text, name)

    def for_importer(self, time: datetime | None) -> Member:
        return Member("crac.xml", self.text.encode())


def value_of(element: Element, path: str) -> str:
    """Return a child's attribute `v`, which holds the values in ETSO's documents."""
    child = element.find(path)
    return "" if child is None else child.get("v", "")


def text_of(element: Element, path: str) -> str:
    return (element.findtext(path) or "").strip()


def content_of(*elements: Element) -> str:
    """Return all that some elements say, whatever their layout."""
    parts = (part for element in elements for part in element.iter())
    return repr([(p.tag, sorted(p.attrib.items()), (p.text or "").strip()) for p in parts])


def moment_of(written: str) -> datetime | None:
    try:
        return zoned_moment(written)
    except cells.Unreadable:
        return None


def period_of(interval: str) -> Period | None:
    """Read `start/end`. A faulty one is left for OpenRAO's schema to refuse."""
    first, _, second = interval.partition("/")
    start, end = moment_of(first), moment_of(second)
    return Period(start, end) if start and end else None


@cache
def country_codes() -> frozenset[str]:
    """Return the codes of ISO 3166, and Kosovo's, as PowSyBl knows them."""
    table = (files("tzdata.zoneinfo") / "iso3166.tab").read_text("utf-8")
    return frozenset({"XK", *(line[:2] for line in table.splitlines() if line[:2].isalpha())})
