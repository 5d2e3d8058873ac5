"""The flow-based constraint document of the Core region."""

from __future__ import annotations

import re
from collections.abc import Iterator
from datetime import datetime
from xml.etree.ElementTree import Element

from ralim.base.archives import Member
from ralim.base.diagnostics import InputError, error
from ralim.openrao.native.document import (
    Context,
    Entry,
    Period,
    Supplement,
    XmlDocument,
    content_of,
    country_codes,
    period_of,
    text_of,
    value_of,
)
from ralim.openrao.native.tables import Tables, UsageRule

_SCHEMA = re.compile(r"flowbasedconstraintdocument-([0-9]{2})")
_OLD_VERSION, _FIRST_CURRENT_VERSION = 11, 17
_COUNTRY_AT_END = re.compile(r"\[([A-Z]{2})\]\Z")


class FlowBasedDocument(XmlDocument):
    what = "a flow-based constraint document"
    extension = "FbConstraintCracCreatorParameters"
    logged_as = "FlowBased"
    needs_ucte = True

    @property
    def id(self) -> str:
        return value_of(self.root, "DocumentIdentification")

    @property
    def period(self) -> Period | None:
        return period_of(value_of(self.root, "ConstraintTimeInterval"))

    def for_importer(self, time: datetime | None) -> Member:
        version = int(named[1]) if (named := _SCHEMA.search(self.text)) else 0
        if version != _OLD_VERSION and version < _FIRST_CURRENT_VERSION:
            message = "OpenRAO reads a flow-based document of schema 11, or 17 and later, and " + (
                f"this one is of {version}" if named else "this one names no schema"
            )
            help = 'the root names it: xsi:noNamespaceSchemaLocation="flowbasedconstraintdocument-23.xsd"'  # noqa: E501
            raise InputError(error("unknown-version", message, self.name, help))
        return super().for_importer(time)

    def supplement(self, context: Context) -> Supplement:
        tables, found = context.tables, Supplement()
        for branch in self._in_force("criticalBranches/criticalBranch", context.time):
            name = branch.get("id", "")
            cnecs = [id for each in tables.instants if (id := f"{name} - {each}") in tables.cnecs]
            # One id may serve both the base case and an outage.
            outages = {tables.cnecs[id]["contingency_id"] for id in cnecs}
            found.entries.append(Entry("CNEC", name, len(outages), content_of(branch)))
            for outage in (each.get("id", "") for each in branch.iterfind("outage")):
                found.entries.append(Entry("contingency", outage, outage in tables.contingencies))
            if (least_ram := text_of(branch, "minRAMfactor")) and _is_cross_zonal(branch):
                found.loop_flow_thresholds |= dict.fromkeys(cnecs, (100 - float(least_ram)) / 100)

        readings: dict[str, set[tuple[UsageRule, ...]]] = {}
        for variant in self._in_force("complexVariants/complexVariant", context.time):
            id = variant.get("id", "")
            found.entries.append(Entry("action", id, id in tables.actions, content_of(variant)))
            readings.setdefault(id, set()).add(tuple(_usage_rules(variant, tables)))
        for id in tables.range_actions:
            if len(readings.get(id, ())) == 1:
                found.usage_rules[id] = list(readings[id].pop())
        return found

    def _in_force(self, path: str, time: datetime | None) -> Iterator[Element]:
        for element in self.root.iterfind(path):
            period = period_of(value_of(element, "timeInterval"))
            if period is None or time is None or period.covers(time):
                yield element


def _is_cross_zonal(critical_branch: Element) -> bool:
    branch = next((each.attrib for each in critical_branch.iterfind("branch")), {})
    if branch.get("from", "")[:1] != branch.get("to", "")[:1]:
        return True
    country = _COUNTRY_AT_END.search(branch.get("name", ""))
    return country is not None and country[1] in country_codes()


def _usage_rules(variant: Element, tables: Tables) -> Iterator[UsageRule]:
    def is_marked(flag: str) -> bool:
        return text_of(variant, f"actionsSet/{flag}") in ("true", "1")

    if is_marked("preventive"):
        yield UsageRule("preventive")
    if is_marked("curative"):
        listed = (each.text for each in variant.iterfind("actionsSet/afterCOList/afterCOId"))
        yield from (UsageRule("curative", id) for id in listed if id in tables.contingencies)
