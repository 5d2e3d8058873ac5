"""OpenRAO's usage limits, read from any of the three files that hold them, as rule text."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

from ralim.base.diagnostics import Diagnostic, InputError, did_you_mean, error, printable, warning
from ralim.base.files import PathLike
from ralim.data.case import Instant, guess_instant_kind
from ralim.ir.model import UNLIMITED, RuleSet
from ralim.ir.resolve import Params, parse
from ralim.ir.spelling import natural_order
from ralim.openrao.crac import Crac
from ralim.openrao.json_file import JsonFile, Place
from ralim.openrao.parameters import OLD_LIMIT_SECTIONS
from ralim.syntax.strings import quote

KEY = "ra-usage-limits-per-instant"


class LimitField(NamedTuple):
    measure: str
    per_tso: bool


FIELDS = {
    "max-ra": LimitField("max_ra", False),
    "max-tso": LimitField("max_tso", False),
    "max-ra-per-tso": LimitField("max_ra", True),
    "max-topo-per-tso": LimitField("max_topo", True),
    "max-pst-per-tso": LimitField("max_pst", True),
    "max-elementary-actions-per-tso": LimitField("max_elementary_actions", True),
}

_LINE_WIDTH = 100
# With no CRAC to give the order, these names are taken for the first curative instant.
_FIRST = re.compile(r"curative[ _-]?0*1?", re.IGNORECASE)


class _Limit(NamedTuple):
    field: str
    tso: str | None
    bound: int


@dataclass(frozen=True)
class Imported:
    text: str
    warnings: tuple[Diagnostic, ...]


def import_limits(source: JsonFile | PathLike) -> Imported:
    """From a CRAC, a CRAC creation parameter file or an old RAO parameter file."""
    file = source if isinstance(source, JsonFile) else JsonFile(source)
    if file.what == "a CRAC":
        return _Importer(file).of_crac(Crac(file))
    if file.what != "a parameter file":
        message = f"this is {file.what}; limits stand in a CRAC or in a parameter file"
        raise InputError(error("wrong-file", message, file.name))
    return _Importer(file).of_parameters()


def crac_text(crac: Crac) -> str:
    """The CRAC's own limits as rule text, those of TSOs with no action too."""
    return _Importer(crac.file).of_crac(crac).text


def crac_rules(crac: Crac, params: Params | None = None) -> RuleSet:
    """The CRAC's own limits. Those of TSOs with no action are idle, and share one warning."""
    importer = _Importer(crac.file, {entry.operator for entry in crac.entries.values()})
    imported = importer.of_crac(crac)
    warnings = [each for each in imported.warnings if each not in crac.warnings]
    if importer.idle_tsos:
        message = (
            f"the CRAC limits TSOs that have no action: {', '.join(sorted(importer.idle_tsos))}"
        )
        warnings.append(
            warning(
                "unmatched-name", message, crac.name, "names match exactly, letter case included"
            )
        )
    return replace(
        parse(imported.text, params, f"<limits of {crac.name}>"), warnings=tuple(warnings)
    )


class _Importer:
    def __init__(self, file: JsonFile, only_tsos: Collection[str | None] | None = None) -> None:
        self._file, self._only_tsos = file, only_tsos
        self._warnings = list(file.warnings)
        self.idle_tsos: set[str] = set()

    def of_crac(self, crac: Crac) -> Imported:
        return self._text(self._per_instant(crac.content.limits, dict(crac.instants)))

    def of_parameters(self) -> Imported:
        if KEY in self._file.value:
            return self._text(self._per_instant(self._file.value[KEY], None))
        blocks = []
        for place in OLD_LIMIT_SECTIONS:
            section = self._file.value
            for key in place:
                section = section.get(key) if isinstance(section, dict) else None
            if isinstance(section, dict):
                old_names = {name: name.replace("max-", "max-curative-") for name in FIELDS}
                limits = list(self._limits(section, old_names, place))
                blocks.append(list(_lines(limits, ["on curative cumulative"] * len(limits))))
        return self._text(blocks)

    def _per_instant(self, entries: Any, kinds: Mapping[str, str] | None) -> list[list[str]]:
        if not isinstance(entries, list | None):
            raise InputError(self._file.fault((KEY,), "a list is needed"))
        # For a repeated instant, the last entry wins.
        last: dict[str, tuple[Instant, list[_Limit], Place]] = {}
        for number, entry in enumerate(entries or ()):
            place: Place = (KEY, number)
            instant = self._instant(entry, place, kinds)
            for name in entry.keys() - {"instant", *FIELDS}:
                help = did_you_mean(name, FIELDS)
                raise InputError(
                    self._file.fault((*place, name), f"there is no limit `{name}`", help=help)
                )
            keys = {name: name for name in FIELDS}
            last[instant.id] = instant, list(self._limits(entry, keys, place)), place
        first_curative = next(
            (id for id, kind in (kinds or {}).items() if kind == "curative"), None
        )
        starts: dict[tuple[str, str | None], str] = {}
        blocks = []
        for id in kinds or sorted(last, key=natural_order):
            if id not in last:
                continue
            instant, limits, place = last[id]
            clauses = [f"on {quote(id)}"] * len(limits)
            if instant.kind == "curative":
                # Counting starts at the first instant that sets this limit for this TSO.
                for position, limit in enumerate(limits):
                    start = starts.setdefault((limit.field, limit.tso), id)
                    is_first = start == first_curative if kinds else _FIRST.fullmatch(start)
                    clauses[position] += (
                        " cumulative" if is_first else f" cumulative from {quote(start)}"
                    )
            lines = list(_lines(limits, clauses))
            if instant.kind in ("auto", "outage") and lines:
                message = f"OpenRAO never reads the limits on `{id}`, so they are left out"
                self._warnings.append(warning("left-out", message, self._file.at(place)))
                lines = [f"# OpenRAO never reads limits on an {instant.kind} instant:"] + [
                    f"# {part}" for line in lines for part in line.split("\n")
                ]
            blocks.append(lines)
        return blocks

    def _instant(self, entry: Any, place: Place, kinds: Mapping[str, Any] | None) -> Instant:
        id = entry.get("instant") if isinstance(entry, dict) else None
        if not isinstance(id, str):
            raise InputError(self._file.fault(place, "an object with an `instant` is needed"))
        if kinds is None:  # a parameter file has only the instant's name
            return Instant(id, guess_instant_kind(id))
        if id not in kinds:
            message, help = f"the CRAC has no instant `{id}`", did_you_mean(id, kinds)
            raise InputError(self._file.fault((*place, "instant"), message, "unknown-id", help))
        return Instant(id, kinds[id])

    def _limits(
        self, entry: Mapping[str, Any], keys: Mapping[str, str], place: Place
    ) -> Iterator[_Limit]:
        """The limits that an entry sets. `keys` has each field's key in this kind of file."""
        for field, key in keys.items():
            if (value := entry.get(key)) is None:
                continue
            if not FIELDS[field].per_tso:
                if (bound := max(0, self._whole(value, (*place, key)))) < UNLIMITED:
                    yield _Limit(field, None, bound)
                continue
            if not isinstance(value, dict):
                raise InputError(self._file.fault((*place, key), "an object of TSOs is needed"))
            for tso in sorted(value):
                if (bound := self._whole(value[tso], (*place, key, tso))) < 0:
                    raise InputError(
                        self._file.fault((*place, key, tso), "a limit cannot be negative")
                    )
                if bound >= UNLIMITED:
                    continue
                if self._only_tsos is None or tso in self._only_tsos:
                    yield _Limit(field, tso, bound)
                else:
                    self.idle_tsos.add(tso)

    def _whole(self, value: Any, place: Place) -> int:
        if type(value) is not int and not (type(value) is float and value.is_integer()):
            raise InputError(self._file.fault(place, "a limit must be a whole number"))
        return int(value)

    def _text(self, blocks: list[list[str]]) -> Imported:
        paragraphs = ["\n".join(block) for block in blocks if block]
        name = printable(Path(self._file.name).name)
        head = f"# The usage limits of {name}." if paragraphs else f"# {name} has no usage limits."
        return Imported("\n\n".join([head, *paragraphs]) + "\n", tuple(self._warnings))


def _lines(limits: list[_Limit], clauses: list[str]) -> Iterator[str]:
    """The limits as rules. The TSOs of one field with the same clauses share a table."""
    alike: dict[tuple[str, str], list[_Limit]] = {}
    for limit, clause in zip(limits, clauses, strict=True):
        alike.setdefault((limit.field, clause), []).append(limit)
    for (field, clause), members in alike.items():
        measure, per_tso = FIELDS[field]
        if not per_tso:
            note = "  # OpenRAO ignores this limit since 7.2" if field == "max-tso" else ""
            yield f"{measure} <= {members[0].bound} {clause}{note}"
            continue
        entries = [f"{quote(limit.tso or '')}: {limit.bound}" for limit in members]
        table = ", ".join(entries)
        if len(table) + len(measure) + len(clause) + 15 > _LINE_WIDTH:
            table = "\n" + "".join(f"    {entry},\n" for entry in entries)
        yield f"{measure} per tso <= {{{table}}} {clause}"
