"""The files on bidding zones: GLSKs, a reference programme and virtual hubs.

A file may cover a whole day, and is read for one time.
"""

from __future__ import annotations

import math
import re
from collections.abc import Collection, Iterator, Mapping
from copy import deepcopy
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from ralim.base import cells
from ralim.base.diagnostics import InputError, error
from ralim.base.files import MEBIBYTE, PathLike, read_bytes
from ralim.base.xml_files import parse_xml, root_name, xml_text
from ralim.data.day import time_text
from ralim.openrao.zone_codes import zone_name

if TYPE_CHECKING:
    from xml.etree.ElementTree import Element

#: The document of one time's keys has no other time, so it is given this one.
ANY_TIME = datetime(2000, 1, 1, tzinfo=UTC)
_ANY_INTERVAL = "2000-01-01T00:00Z/2000-01-02T00:00Z"
_MAX_SIZE = 256 * MEBIBYTE
_ROOTS = {"glsk": "GSKDocument", "refprog": "PublicationDocument", "hubs": "Configuration"}
_KINDS = {
    "glsk": "a GLSK file in UCTE's format",
    "refprog": "a reference programme",
    "hubs": "a file of virtual hubs",
}
_BLOCKS = ("ManualGSK_Block", "AutoGSK_Block", "CountryGSK_Block")
_GENERATORS_AND_LOADS = ("Z02", "Z05")
_RESOLUTION = re.compile(r"P(?:(\d{1,3})D)?(?:T(?:(\d{1,4})H)?(?:(\d{1,5})M)?)?", re.ASCII)


class ZoneFiles(NamedTuple):
    """Each goes by its flag, and in a folder by that name with `.xml`."""

    glsk: PathLike | None = None
    refprog: PathLike | None = None
    hubs: PathLike | None = None

    @staticmethod
    def among(folder: Path, names: Collection[str]) -> ZoneFiles:
        paths = (folder / f"{kind}.xml" for kind in ZoneFiles._fields)
        return ZoneFiles(*(path if path.name in names else None for path in paths))

    def or_else(self, others: ZoneFiles) -> ZoneFiles:
        pairs = zip(self, others, strict=True)
        return ZoneFiles(*(other if own is None else own for own, other in pairs))


NO_ZONE_FILES = ZoneFiles()


class Glsk(NamedTuple):
    #: A `GSKDocument` with the blocks of one time, at `ANY_TIME`.
    document: bytes
    #: The nodes that those blocks name, by zone. Every zone of the file is here.
    nodes: Mapping[str, list[str]]


class ZoneData(NamedTuple):
    """What the files say of one time. Zones go by their EIC."""

    files: ZoneFiles = NO_ZONE_FILES
    glsk: Glsk | None = None
    #: Exports less imports, in MW. None without a reference programme.
    net_positions: Mapping[str, float] | None = None
    #: The node of each virtual hub.
    hubs: Mapping[str, str] | None = None


def read_zones(files: ZoneFiles, time: datetime | None) -> ZoneData:
    glsk, refprog, hubs = files
    return ZoneData(
        files,
        None if glsk is None else _glsk_at(_Document("glsk", glsk), time),
        None if refprog is None else _net_positions_at(_Document("refprog", refprog), time),
        None if hubs is None else _hubs_in(_Document("hubs", hubs)),
    )


class _Interval(NamedTuple):
    start: datetime
    end: datetime

    def holds(self, time: datetime) -> bool:
        return self.start <= time < self.end


class _Document:
    """A file whose values stand in `v` attributes. `where` is a place in it, for a message."""

    def __init__(self, kind: str, path: PathLike) -> None:
        data = read_bytes(path, _MAX_SIZE)
        self.name = str(path)
        if (root := root_name(data, self.name)) != _ROOTS[kind]:
            found = f"its root is `{root}`, not `{_ROOTS[kind]}`" if root else "it is no XML"
            flags = [f"give it with `--{flag}`" for flag, its in _ROOTS.items() if its == root]
            message = f"this is not {_KINDS[kind]}: {found}"
            raise InputError(error("wrong-file", message, self.name, next(iter(flags), None)))
        self.root = parse_xml(xml_text(data, self.name), self.name)

    def fault(self, message: str, help: str | None = None) -> InputError:
        return InputError(error("bad-value", message, self.name, help))

    def text(self, parent: Element, tag: str, where: str) -> str:
        child = parent.find(tag)
        if child is None or not child.get("v", "").strip():
            raise self.fault(f"{where} has no `{tag}` with a `v`")
        return child.attrib["v"]

    def number(self, written: str, what: str, where: str) -> float:
        try:
            number = float(written)
        except ValueError:
            number = math.nan
        if not abs(number) < 1e9 or "_" in written:
            raise self.fault(f"in {where}, the `{what}` is `{written}`, which is no number")
        return number

    def interval(self, parent: Element, where: str, tag: str = "TimeInterval") -> _Interval:
        written = self.text(parent, tag, where)
        try:
            ends = [cells.moment(each) for each in written.split("/")]
        except cells.Unreadable:
            ends = []
        if len(ends) != 2 or not all(end.tzinfo for end in ends) or ends[0] >= ends[1]:
            help = "write it as 2026-01-13T23:00Z/2026-01-14T23:00Z"
            raise self.fault(f"in {where}, the `{tag}` is `{written}`, which is no interval", help)
        return _Interval(*ends)

    def placed(self, time: datetime | None) -> datetime:
        """Return the time at which the file is read, where that matters."""
        help = "give `--timestamp`, or give the CRAC a `timestamp`, as in 2026-01-14T00:30+01:00"
        if time is None:
            raise self.fault("this file covers several times, and the CRAC has none", help)
        if time.tzinfo is None:
            message = f"this file goes by UTC, and the time {time_text(time)} has no offset from it"
            raise self.fault(message, help)
        return time

    def lacks(self, time: datetime, intervals: list[_Interval]) -> InputError:
        first, last = min(each.start for each in intervals), max(each.end for each in intervals)
        return self.fault(
            f"this file has nothing for {time.isoformat()}: it covers times from "
            f"{first.isoformat()} up to {last.isoformat()}"
        )


def _glsk_at(file: _Document, time: datetime | None) -> Glsk:
    from xml.etree.ElementTree import Element, SubElement, tostring

    blocks = list(_blocks(file))
    if not blocks:
        raise file.fault("this GLSK file has no `GSKSeries` with a block of keys")
    nodes: dict[str, list[str]] = {zone: [] for zone, *_ in blocks}
    intervals = [interval for *_, interval in blocks]
    if (time and time.tzinfo) or len(set(intervals)) > 1:
        time = file.placed(time)
        if not (blocks := [each for each in blocks if each[-1].holds(time)]):
            raise file.lacks(time, intervals)
    root = Element(file.root.tag)
    SubElement(root, "GSKTimeInterval", v=_ANY_INTERVAL)
    for number, (zone, kind, block, _) in enumerate(blocks):
        series = SubElement(root, "GSKSeries")
        SubElement(series, "TimeSeriesIdentification", v=str(number))
        SubElement(series, "BusinessType", kind)
        SubElement(series, "Area", v=zone)
        series.append(block := deepcopy(block))
        block.findall("TimeInterval")[0].set("v", _ANY_INTERVAL)
        nodes[zone] += _nodes(file, block, f"a block of {zone_name(zone)}")
    return Glsk(tostring(root), nodes)


def _blocks(file: _Document) -> Iterator[tuple[str, dict[str, str], Element, _Interval]]:
    """Yield each block, after its zone and its series' type and share, and then its interval."""
    for number, series in enumerate(file.root.iter("GSKSeries"), 1):
        zone = file.text(series, "Area", f"`GSKSeries` {number}").strip()
        where = f"the `GSKSeries` of {zone_name(zone)}"
        if (kind := file.text(series, "BusinessType", where).strip()) not in _GENERATORS_AND_LOADS:
            help = "it is `Z02` for generators, and `Z05` for loads"
            raise file.fault(f"{where} has the `BusinessType` `{kind}`", help)
        share = file.number(series.findall("BusinessType")[0].get("share", "100"), "share", where)
        for block in (child for child in series if child.tag.lower().endswith("block")):
            if block.tag not in _BLOCKS:
                raise file.fault(f"{where} has a `{block.tag}`", f"known are {', '.join(_BLOCKS)}")
            interval = file.interval(block, f"a block of {zone_name(zone)}")
            yield zone, {"v": kind, "share": str(share)}, block, interval


def _nodes(file: _Document, block: Element, where: str) -> Iterator[str]:
    for node in (child for child in block if child.tag in ("ManualNodes", "AutoNodes")):
        yield (name := file.text(node, "NodeName", f"a node in {where}"))
        if node.tag == "ManualNodes":
            place = f"node `{name}` in {where}"
            file.number(file.text(node, "Factor", place), "Factor", place)


def _net_positions_at(file: _Document, time: datetime | None) -> dict[str, float]:
    time, positions, intervals = file.placed(time), dict[str, float](), list[_Interval]()
    if file.root.find("PublicationTimeInterval") is not None:
        intervals.append(file.interval(file.root, "the document", "PublicationTimeInterval"))
    for number, series in enumerate(file.root.iter("PublicationTimeSeries"), 1):
        where, power = f"`PublicationTimeSeries` {number}", 0.0
        for period in series.iter("Period"):
            intervals.append(interval := file.interval(period, where))
            if interval.holds(time):
                power += _quantity(file, period, time - interval.start, where)
        # An exchange with the rest of the world names one area only.
        areas = {tag: sign for tag, sign in (("OutArea", 1), ("InArea", -1)) if series.findall(tag)}
        for tag, sign in (areas or {"OutArea": 1}).items():
            zone = file.text(series, tag, where).strip()
            positions[zone] = positions.get(zone, 0.0) + sign * power
    if not (positions and intervals):
        raise file.fault("this reference programme has no `PublicationTimeSeries` with a `Period`")
    if not any(interval.holds(time) for interval in intervals):
        raise file.lacks(time, intervals)
    return positions


def _quantity(file: _Document, period: Element, elapsed: timedelta, where: str) -> float:
    """Return the MW of the step that holds a time. A step that is not listed has 0."""
    written = file.text(period, "Resolution", where).strip()
    parts = _RESOLUTION.fullmatch(written)
    days, hours, minutes = map(int, parts.groups("0")) if parts else (0, 0, 0)
    if not (step := timedelta(days, hours=hours, minutes=minutes)):
        raise file.fault(f"in {where}, the `Resolution` is `{written}`", "write it as PT60M")
    quantities = [
        file.number(file.text(each, "Qty", where), "Qty", where)
        for each in period.iter("Interval")
        if file.number(file.text(each, "Pos", where), "Pos", where) == 1 + elapsed // step
    ]
    if len(quantities) > 1:
        raise file.fault(f"{where} has the `Pos` {1 + elapsed // step} more than once")
    return sum(quantities)


def _hubs_in(file: _Document) -> dict[str, str]:
    hubs = {}
    for number, hub in enumerate(file.root.iter("VirtualHub"), 1):
        if not (code := hub.get("Eic", "").strip()):
            raise file.fault(f"`VirtualHub` {number} has no `Eic`")
        hubs[code] = hub.get("NodeName", "")
    return hubs
