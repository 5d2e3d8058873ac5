"""The CIM CRAC of the South-West Europe region."""

from __future__ import annotations

import re
from collections.abc import Iterator
from datetime import datetime, timedelta
from itertools import pairwise
from xml.etree.ElementTree import Element

from ralim.base.archives import Member
from ralim.openrao.native.cim_series import SeriesReader
from ralim.openrao.native.document import (
    Context,
    Period,
    Supplement,
    XmlDocument,
    period_of,
    text_of,
)

_NAMESPACE = re.compile(r"(urn:iec62325\.351:tc57wg16:451-n:CRACdocument:)(\d+:\d+)", re.IGNORECASE)
_KNOWN_NAMESPACE, _KNOWN_VERSION = "urn:iec62325.351:tc57wg16:451-n:CRACdocument:", "2:3"
_DURATION = re.compile(r"P(?:(\d+)D)?(?:T(?:(\d+)H)?(?:(\d+)M)?(?:([\d.]+)S)?)?")
_FIXED_BLOCKS = "A01"


class CimDocument(XmlDocument):
    what = "a CIM CRAC"
    extension = "CimCracCreatorParameters"
    logged_as = "CIM"

    @property
    def id(self) -> str:
        return text_of(self.root, "mRID")

    @property
    def period(self) -> Period | None:
        return _period(self.root, "time_Period.timeInterval")

    def element_ids(self) -> set[str]:
        return {text_of(each, "mRID") for each in self.root.iter("RegisteredResource")}

    def for_importer(self, time: datetime | None) -> Member:
        # OpenRAO knows one version. Its schema then refuses whatever another one does differently.
        text = _NAMESPACE.sub(_KNOWN_NAMESPACE + _KNOWN_VERSION, self.text)
        return Member("crac.xml", text.encode())

    def supplement(self, context: Context) -> Supplement:
        assert context.time is not None
        wanted = context.settings.get("timeseries-mrids")
        series = [
            each
            for curve in self.root.iterfind("TimeSeries")
            if not wanted or text_of(curve, "mRID") in wanted
            for point in _points_in_force(curve, context.time)
            for each in point.iterfind("Series")
        ]
        found = SeriesReader(series, context).supplement()
        if (named := _NAMESPACE.search(self.text)) and named[2] != _KNOWN_VERSION:
            version, known = (each.replace(":", ".") for each in (named[2], _KNOWN_VERSION))
            found.remarks.append(f"this document of version {version} is read as one of {known}")
        return found


def _period(element: Element, path: str) -> Period | None:
    return period_of(f"{text_of(element, f'{path}/start')}/{text_of(element, f'{path}/end')}")


def _points_in_force(curve: Element, time: datetime) -> Iterator[Element]:
    """A point lasts until the next one, or for one step on a curve of fixed blocks."""
    for part in curve.iterfind("Period"):
        period, step = _period(part, "timeInterval"), _duration(text_of(part, "resolution"))
        if period is None or step is None:
            continue
        points = sorted(part.iterfind("Point"), key=_position)
        starts = [period.start + (_position(point) - 1) * step for point in points]
        for point, (start, end) in zip(points, pairwise([*starts, period.end]), strict=True):
            if text_of(curve, "curveType") == _FIXED_BLOCKS:
                end = start + step
            if start <= time < end:
                yield point


def _position(point: Element) -> int:
    return int(text_of(point, "position"))


def _duration(written: str) -> timedelta | None:
    if (parts := _DURATION.fullmatch(written)) is None:
        return None
    days, hours, minutes, seconds = map(float, parts.groups("0"))
    return timedelta(days=days, hours=hours, minutes=minutes, seconds=seconds)
