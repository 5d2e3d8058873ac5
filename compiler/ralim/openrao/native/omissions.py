"""One warning for each thing in a document that the import has left out or changed."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator

from ralim.openrao.native.document import Entry, Supplement
from ralim.openrao.native.tables import Tables

_REPORT = re.compile(r"\[(REMOVED|ALTERED|WARN|ERROR|NC Importer)\] (.*)", re.DOTALL)
_NOT_IMPORTED = re.compile(r'(?!A )[^"]*"(.*?)" was not imported: (?:[A-Z_]+\. )?(.*)', re.DOTALL)
# The log has two names for the base case of a CSE CRAC.
_NO_OUTAGE = re.compile(r" - null\Z")
# What is for another time is not left out, and a CIM CRAC repeats its CNECs as a matter of course.
_HARMLESS = re.compile(
    r"NOT_FOR_REQUESTED_TIMESTAMP|\AMultiple (CNECs|Monitored_Series)|not contain any complex var"
)
_CONSEQUENCES = {
    "action": "",
    "CNEC": ", so it is not monitored",
    "contingency": ", so nothing is monitored after it",
}


def omissions(tables: Tables, supplement: Supplement, log: Iterable[str]) -> Iterator[str]:
    """The document tells what is missing, and OpenRAO's log tells why, where it does."""
    by_name: dict[tuple[str, str], list[Entry]] = {}
    for entry in supplement.entries:
        by_name.setdefault((entry.kind, entry.name), []).append(entry)
    arrivals = {key: max(each.arrivals for each in alike) for key, alike in by_name.items()}
    missing = [key for key, count in arrivals.items() if not count]
    reasons: dict[str, list[str]] = {name: [] for _, name in missing}
    others = []
    for line in sorted(set(_reported(log))):
        removal = _NOT_IMPORTED.fullmatch(line)
        if removal and (name := _NO_OUTAGE.sub(" - basecase", removal[1])) in reasons:
            reasons[name].append(removal[2])
        else:
            others.append(line)
    for kind, name in missing:
        why = "; ".join(reasons[name])
        yield f"the {kind} `{name}` is not imported{_CONSEQUENCES[kind]}" + f": {why}" * bool(why)
    for (kind, name), alike in by_name.items():
        # OpenRAO's log keeps one line for each name, so it may hide a namesake's fate.
        if 0 < (count := arrivals[kind, name]) < (given := len({e.definition for e in alike})):
            yield f"the {kind} `{name}` has {given} definitions, and OpenRAO imports only {count:d}"
    yield from (f"OpenRAO's import says: {line}" for line in others)

    rules = tables.network_action_rules() | supplement.usage_rules
    for id in tables.actions:
        if id not in rules:
            yield f"the action `{id}` is left out, since its usage rules cannot be read"
        elif not rules[id]:
            yield f"the action `{id}` is never available, since it is left with no usage rule"
    yield from dict.fromkeys(supplement.remarks)


def reported_errors(log: Iterable[str]) -> list[str]:
    return list(_reported(line for line in log if line.startswith("[ERROR]")))


def _reported(log: Iterable[str]) -> Iterator[str]:
    for line in log:
        if (report := _REPORT.fullmatch(line)) and not _HARMLESS.search(report[2]):
            yield report[2].rstrip(". ")
