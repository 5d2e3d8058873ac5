"""The CRAC of the Italy North region."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from datetime import datetime
from functools import cached_property
from xml.etree.ElementTree import Element

from ralim.openrao.native.document import (
    Context,
    Entry,
    Period,
    Supplement,
    XmlDocument,
    content_of,
    country_codes,
    period_of,
    value_of,
)
from ralim.openrao.native.tables import Row, Tables, UsageRule

_INSTANTS = {"PREVENTIVE": "preventive", "SPS": "auto", "CURATIVE": "curative"}
# A node's last character, its busbar, may be left open.
_NODE_LENGTH = 7


class CseDocument(XmlDocument):
    what = "a CSE CRAC"
    extension = "CseCracCreatorParameters"
    logged_as = "CSE"
    needs_timestamp = False
    needs_ucte = True

    @property
    def id(self) -> str:
        return value_of(self.root, "DocumentIdentification")

    @property
    def period(self) -> Period | None:
        return period_of(value_of(self.root, "TimeInterval"))

    def supplement(self, context: Context) -> Supplement:
        tables, found = context.tables, Supplement()
        for each in self.root.iterfind("CRACSeries/Outages/Outage"):
            name, tripped = _outage_name(each), content_of(*each.iterfind("Branch"))
            found.entries.append(Entry("contingency", name, name in tables.contingencies, tripped))

        relieved: dict[str, list[str]] = {}
        for branch, outage in self._critical_branches():
            cnecs = _cnecs_of(branch, outage, tables)
            found.entries.append(_cnec_entry(branch, outage, bool(cnecs)))
            for listed in branch.iterfind("RemedialActions/Name"):
                relieved.setdefault(listed.get("v", ""), []).extend(cnecs)
        for branch in self.root.iterfind("CRACSeries/MonitoredElements/MonitoredElement/Branch"):
            outages = (None, *tables.contingencies)
            has_arrived = any(_cnecs_of(branch, outage, tables) for outage in outages)
            found.entries.append(_cnec_entry(branch, None, has_arrived))

        names = Counter(row["name"] or id for id, row in tables.actions.items())
        found.entries += (
            Entry("action", name, names[name], content_of(action, part))
            for name, actions in self._actions.items()
            for action in actions
            # Each PST becomes an action of its own.
            for part in action.findall("PstRange/Branch") or [action]
        )
        for id, row in tables.range_actions.items():
            readings = {
                _usage_rules(action, relieved.get(row["name"], []), tables)
                for action in self._actions.get(row["name"], ())
                if _may_have_become(action, row)
            }
            # Of two actions that share a name, it is unknown which one OpenRAO has taken.
            if len(readings) == 1 and (rules := readings.pop()) is not None:
                found.usage_rules[id] = list(rules)
        if context.time:
            found.remarks += self._out_of_force(context.time)
        return found

    @cached_property
    def _actions(self) -> dict[str, list[Element]]:
        by_name: dict[str, list[Element]] = {}
        for action in self.root.iterfind("CRACSeries/RemedialActions/RemedialAction"):
            by_name.setdefault(value_of(action, "Name"), []).append(action)
        return by_name

    def _critical_branches(self) -> Iterator[tuple[Element, str | None]]:
        for branch in self.root.iterfind("CRACSeries/CriticalBranches/BaseCaseBranches/Branch"):
            yield branch, None
        for group in self.root.iterfind("CRACSeries/CriticalBranches/CriticalBranch"):
            outage = next(map(_outage_name, group.iterfind("Outage")), None)
            yield from ((branch, outage) for branch in group.iterfind("Branch"))

    def _out_of_force(self, time: datetime) -> Iterator[str]:
        def is_out(element: Element) -> bool:
            period = period_of(value_of(element, "TimeInterval"))
            return period is not None and not period.covers(time)

        unread = "but as in OpenRAO, the times in a CSE CRAC are not read"
        if is_out(self.root):
            yield f"this document is for another time, {unread}"
            return
        for name, actions in self._actions.items():
            if all(map(is_out, actions)):
                yield f"the action `{name}` is for another time, {unread}"
        for group in self.root.iterfind("CRACSeries/CriticalBranches/*"):
            for branch in group.iterfind("Branch") if is_out(group) else ():
                yield f"the CNEC `{value_of(branch, 'Name')}` is for another time, {unread}"


def _outage_name(outage: Element) -> str:
    return value_of(outage, "Name") or outage.get("v", "")


def _labels(branch: Element) -> list[str]:
    return [value_of(branch, each) for each in ("Name", "FromNode", "ToNode")]


def _cnec_entry(branch: Element, outage: str | None, has_arrived: bool) -> Entry:
    name = " - ".join([*_labels(branch), outage or "basecase"])
    return Entry("CNEC", name, has_arrived, value_of(branch, "Order"))


def _cnecs_of(branch: Element, outage: str | None, tables: Tables) -> list[str]:
    """Return the ids of the CNECs that OpenRAO has made of a branch."""
    stem = "{} - {}->{}".format(*_labels(branch)) + (f"  - {outage}" if outage else "")
    return [id for instant in tables.instants if (id := f"{stem} - {instant}") in tables.cnecs]


def _may_have_become(action: Element, row: Row) -> bool:
    if (element := row.get("network_element_id")) is None:
        return action.find("HVDCRange") is not None
    branches = action.findall("PstRange/Branch")
    return any(
        all(node[:_NODE_LENGTH].rstrip("* ") in element for node in _labels(branch)[1:])
        for branch in branches
    )


def _usage_rules(
    action: Element, relieved: list[str], tables: Tables
) -> tuple[UsageRule, ...] | None:
    if (instant := _INSTANTS.get(value_of(action, "Application"))) is None:
        return None
    rules, shared_with = tables.rules_on(relieved, instant), value_of(action, "SharedWith")
    if shared_with == "CSE":
        rules.append(UsageRule(instant))
    elif shared_with in country_codes():
        rules.append(UsageRule(instant, country=shared_with))
    return tuple(rules)
