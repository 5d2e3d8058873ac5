"""One warning for each thing in a document that the import has left out or changed."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator

from ralim.openrao.native.document import Supplement
from ralim.openrao.native.tables import Tables

_REPORT = re.compile(r"\[(REMOVED|ALTERED|WARN|ERROR|NC Importer)\] (.*)", re.DOTALL)
_NOT_IMPORTED = re.compile(r'(?!A )[^"]*"(.*?)" was not imported: (?:[A-Z_]+\. )?(.*)', re.DOTALL)
# What is for another time is not left out, and a CIM CRAC repeats its CNECs as a matter of course.
_HARMLESS = re.compile(r"NOT_FOR_REQUESTED_TIMESTAMP|\AMultiple (CNECs|Monitored_Series)")
_CONSEQUENCES = {
    "action": "",
    "CNEC": ", so it is not monitored",
    "contingency": ", so nothing is monitored after it",
}


def omissions(tables: Tables, supplement: Supplement, log: Iterable[str]) -> Iterator[str]:
    """The document tells what is missing, and OpenRAO's log tells why, where it does."""
    arrived = {(each.kind, each.name) for each in supplement.entries if each.has_arrived}
    missing = dict.fromkeys(
        (each.kind, each.name) for each in supplement.entries if each[:2] not in arrived
    )
    reasons: dict[str, list[str]] = {name: [] for _, name in missing}
    others = []
    for line in sorted(set(_reported(log))):
        if (removal := _NOT_IMPORTED.fullmatch(line)) and removal[1] in reasons:
            reasons[removal[1]].append(removal[2])
        else:
            others.append(line)
    for kind, name in missing:
        why = "; ".join(reasons[name])
        yield f"the {kind} `{name}` is not imported{_CONSEQUENCES[kind]}" + f": {why}" * bool(why)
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
