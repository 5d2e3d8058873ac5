"""The series of a CIM CRAC that are in force, and the usage rules that they give."""

from __future__ import annotations

from collections.abc import Iterator
from xml.etree.ElementTree import Element

from ralim.openrao.native.document import (
    Context,
    Entry,
    Supplement,
    content_of,
    country_codes,
    text_of,
)
from ralim.openrao.native.tables import UsageRule

# The codes of IEC 62325.
_OF_ACTIONS, _OF_CNECS = "B56", "B57"
_AN_ACTION, _MAY_BE_USED, _HVDC, _MNEC = "B59", "A39", "B22", "A49"
_USABLE_SERIES = ("", "Z01", "A01", "A52", _MNEC)
_INSTANTS_BY_MODE = {
    "A18": ("preventive",),
    "A19": ("curative",),
    "A20": ("auto",),
    "A27": ("preventive", "curative"),
}
_INSTANT_BY_MEASUREMENT = {"A02": "preventive", "A07": "outage", "A12": "auto", "A13": "curative"}
_DIRECTIONS = {"A01": " - DIRECT", "A02": " - OPPOSITE"}
_HALVES = ("", " - ONE", " - TWO")
# An area's EIC code is `10Y` and its country's code, but for those that start like these.
_COUNTRY_BY_AREA = {
    "10Y1001A1001A39I": "EE",
    "10Y1001A1001A990": "MD",
    "10Y1001C--00003F": "UA",
    "10Y1001C--00100H": "XK",
    "10YCA-BULGARIA": "BG",
    "10YCB-ALBANIA": "AL",
    "10YCB-BULGARIA": "BG",
    "10YCB-GERMANY": "DE",
    "10YCB-GREECE": "GR",
    "10YCB-ITALY": "IT",
    "10YCB-SWITZERL": "CH",
    "10YCB-TURKEY": "TR",
    "10YCS-CG": "ME",
    "10YCS-SERBIA": "RS",
}


class SeriesReader:
    def __init__(self, series: list[Element], context: Context) -> None:
        self._series, self._context, self._tables = series, context, context.tables
        self._found = Supplement()
        #: By the `mRID` of a monitored series. All that share one share their CNECs.
        self._cnecs: dict[str, set[str]] = {}
        self._limits: dict[str, set[tuple[str, str, float]]] = {}

    def supplement(self) -> Supplement:
        tables, found = self._tables, self._found
        for series in self._series:
            for each in series.iterfind("Contingency_Series"):
                id, tripped = text_of(each, "mRID"), str(sorted(_ids(each, "RegisteredResource")))
                found.entries.append(Entry("contingency", id, id in tables.contingencies, tripped))
            for id in _ids(series, "AdditionalConstraint_Series"):
                found.entries.append(Entry("CNEC", id, id in tables.cnecs))
            for monitored in series.iterfind("Monitored_Series"):
                cnecs = self._cnecs.setdefault(text_of(monitored, "mRID"), set())
                if text_of(series, "businessType") in (_OF_ACTIONS, _OF_CNECS):
                    cnecs.update(self._cnecs_made_of(monitored, series))
        found.entries += (Entry("CNEC", id, bool(cnecs)) for id, cnecs in self._cnecs.items())
        found.remarks += self._clashes()
        for series in self._series:
            self._read_actions(series)
        return found

    def _clashes(self) -> Iterator[str]:
        """A CNEC's id is made of its branch's name, and OpenRAO keeps one CNEC for each id."""
        for id, limits in self._limits.items():
            if len(elements := sorted({element for element, *_ in limits})) > 1:
                given, kept = "` and `".join(elements), self._tables.cnecs[id]["network_element_id"]
                yield f"the CNEC `{id}` is given for `{given}`, and only `{kept}` is monitored"
            elif len(limits) > 1:
                yield f"the CNEC `{id}` is given with different limits, of which OpenRAO takes one"

    def _cnecs_made_of(self, monitored: Element, series: Element) -> Iterator[str]:
        """Yield the ids of the CNECs that OpenRAO has made of a monitored series."""
        resources = monitored.findall("RegisteredResource")
        element = text_of(monitored, "RegisteredResource/mRID")
        if len(resources) != 1 or (half := self._context.half_of(element)) is None:
            return
        listed = _ids(series, "Contingency_Series") or self._tables.contingencies
        is_mnec = text_of(series, "optimization_MarketObjectStatus.status") == _MNEC
        for measurement in resources[0].iterfind("Measurements"):
            instant = _INSTANT_BY_MEASUREMENT.get(text_of(measurement, "measurementType"))
            direction = _DIRECTIONS.get(text_of(measurement, "positiveFlowIn"), "")
            name = resources[0].findtext("name", "null")
            stem = name + _HALVES[half] + direction + " - MONITORED" * is_mnec
            unit, value = (text_of(measurement, x) for x in ("unitSymbol", "analogValues.value"))
            for after in [""] if instant == "preventive" else (f" - {id}" for id in listed):
                if (id := f"{stem}{after} - {instant}") in self._tables.cnecs:
                    self._limits.setdefault(id, set()).add((element, unit, float(value or 0)))
                    yield id

    def _read_actions(self, series: Element) -> None:
        actions = series.findall("RemedialAction_Series")
        directions = list(filter(_is_hvdc, actions))
        # Both directions together make one action for each line, with the rules of the first.
        stem = " + ".join(text_of(each, "mRID") for each in directions)
        lines = [
            id
            for id, row in self._tables.range_actions.items()
            if id == f"{stem} - {row.get('network_element_id')}"
        ]
        for action in actions:
            name = text_of(action, "mRID")
            ids = lines if action in directions else [name] * (name in self._tables.actions)
            effect = content_of(*action.iterfind("RegisteredResource"))
            self._found.entries.append(Entry("action", name, bool(ids), effect))
            if action in directions[1:] or (rules := self._usage_rules(action, series)) is None:
                continue
            for id in ids:
                if id in self._tables.range_actions:
                    self._found.usage_rules.setdefault(id, []).extend(rules)
                if rules and series.find("Monitored_Series") is not None and not rules[0].cnec:
                    self._found.remarks.append(
                        f"`{id}` is meant for CNECs of which none was imported, and as in OpenRAO "
                        "it is then available whatever the flows"
                    )

    def _usage_rules(self, action: Element, series: Element) -> list[UsageRule] | None:
        """Return the rules that one series gives an action, or None if OpenRAO passes it over."""
        listed = _ids(series, "Contingency_Series")
        contingencies = [id for id in listed if id in self._tables.contingencies]
        instants = _INSTANTS_BY_MODE.get(
            text_of(action, "applicationMode_MarketObjectStatus.status")
        )
        cnecs = self._conditions(series, listed)
        if (
            instants is None
            or cnecs is None
            or (listed and not contingencies)
            or not _is_offered(action, series)
        ):
            return None
        if cnecs:
            return [rule for each in instants for rule in self._tables.rules_on(cnecs, each)]

        areas = [] if _ids(series, "Monitored_Series") else _ids(action, "Shared_Domain")
        country = _country_of(areas[0]) if len(areas) == 1 else None
        if areas and country is None:
            return None
        rules: list[UsageRule] = []
        for instant in instants:
            after = [] if instant == "preventive" and len(instants) > 1 else contingencies
            if country is None and instant == ("preventive" if after else "auto"):
                return None
            for_all = UsageRule(instant, country=country)
            rules += [for_all._replace(contingency=id) for id in after] or [for_all]
        return rules

    def _conditions(self, series: Element, listed: list[str]) -> list[str] | None:
        """Return the CNECs that a series' actions wait for, or None if one cannot be had."""
        known = self._tables.cnecs
        cnecs = [
            id
            for monitored in _ids(series, "Monitored_Series")
            for id in self._cnecs[monitored]
            if not listed or known[id]["contingency_id"] in listed
        ]
        angles = _ids(series, "AdditionalConstraint_Series")
        if angles and not (len(angles) == len(listed) == 1 and angles[0] in known):
            return None
        return cnecs + angles


def _ids(parent: Element, tag: str) -> list[str]:
    return [text_of(each, "mRID") for each in parent.iterfind(tag)]


def _is_offered(action: Element, series: Element) -> bool:
    return (
        text_of(series, "businessType") == _OF_ACTIONS
        and text_of(series, "optimization_MarketObjectStatus.status") in _USABLE_SERIES
        and text_of(action, "businessType") == _AN_ACTION
        and text_of(action, "availability_MarketObjectStatus.status") == _MAY_BE_USED
        and action.find("RegisteredResource") is not None
    )


def _is_hvdc(action: Element) -> bool:
    resources = action.iterfind("RegisteredResource")
    return any(text_of(each, "pSRType.psrType") == _HVDC for each in resources)


def _country_of(area: str) -> str | None:
    odd = (country for start, country in _COUNTRY_BY_AREA.items() if area.startswith(start))
    country = next(odd, area.removeprefix("10Y")[:2])
    return country if country in country_codes() else None
