"""OpenRAO's usage limits, read from any of the three files that hold them, as rule text."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

from ralim.case import Instant, guess_instant_kind
from ralim.diagnostics import Diagnostic, InputError, did_you_mean, error, printable, warning
from ralim.files import PathLike
from ralim.ir.model import UNLIMITED, RuleSet
from ralim.ir.resolve import Params, parse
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


@dataclass(frozen=True)
class Imported:
    text: str
    warnings: tuple[Diagnostic, ...]


def import_limits(path: PathLike) -> Imported:
    """From a CRAC, a CRAC creation parameter file or an old RAO parameter file."""
    file = JsonFile(path)
    if file.what == "a CRAC":
        return _Importer(file).of_crac(Crac(file))
    if file.what != "a parameter file":
        message = f"this is {file.what}; limits stand in a CRAC or in a parameter file"
        raise InputError(error("wrong-file", message, file.name))
    return _Importer(file).of_parameters()


def crac_rules(crac: Crac, params: Params | None = None) -> RuleSet:
    """The CRAC's own limits. Those of TSOs with no action limit nothing, and get one line."""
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
                found = {
                    name: (old, section[old]) for name, old in old_names.items() if old in section
                }
                blocks.append(list(self._lines(found, place, "on curative cumulative")))
        return self._text(blocks)

    def _per_instant(self, entries: Any, kinds: Mapping[str, str] | None) -> list[list[str]]:
        if not isinstance(entries, list | None):
            raise InputError(self._file.fault((KEY,), "a list is needed"))
        blocks: dict[str, list[str]] = {}
        for number, entry in enumerate(entries or ()):
            place: Place = (KEY, number)
            instant = self._instant(entry, place, kinds)
            for name in entry.keys() - {"instant", *FIELDS}:
                help = did_you_mean(name, FIELDS)
                raise InputError(
                    self._file.fault((*place, name), f"there is no limit `{name}`", help=help)
                )
            clauses = f"on {quote(instant.id)}" + " cumulative" * (instant.kind == "curative")
            found = {name: (name, entry[name]) for name in FIELDS if name in entry}
            lines = list(self._lines(found, place, clauses))
            if instant.kind in ("auto", "outage") and lines:
                message = f"OpenRAO never reads the limits on `{instant.id}`, so they are left out"
                self._warnings.append(warning("left-out", message, self._file.span(place)))
                lines = [f"# OpenRAO never reads limits on an {instant.kind} instant:"] + [
                    f"# {part}" for line in lines for part in line.split("\n")
                ]
            blocks[instant.id] = lines  # for a repeated instant, the last entry wins
        return [blocks[id] for id in kinds or blocks if id in blocks]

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

    def _lines(
        self, found: dict[str, tuple[str, Any]], place: Place, clauses: str
    ) -> Iterator[str]:
        for name, (key, value) in found.items():
            measure, per_tso = FIELDS[name]
            if value is None:
                continue
            if not per_tso:
                if (bound := max(0, self._whole(value, (*place, key)))) < UNLIMITED:
                    note = "  # OpenRAO ignores this limit since 7.2" * (name == "max-tso")
                    yield f"{measure} <= {bound} {clauses}{note}"
                continue
            if not isinstance(value, dict):
                raise InputError(self._file.fault((*place, key), "an object of TSOs is needed"))
            for tso, bound in value.items():
                if self._whole(bound, (*place, key, tso)) < 0:
                    raise InputError(
                        self._file.fault((*place, key, tso), "a limit cannot be negative")
                    )
            limited = {tso for tso, bound in value.items() if bound < UNLIMITED}
            if self._only_tsos is not None:
                self.idle_tsos |= limited.difference(self._only_tsos)
            entries = [
                f"{quote(tso)}: {int(value[tso])}" for tso in sorted(limited - self.idle_tsos)
            ]
            table = ", ".join(entries)
            if len(table) + len(measure) + len(clauses) + 15 > _LINE_WIDTH:
                table = "\n" + "".join(f"    {entry},\n" for entry in entries)
            if entries:
                yield f"{measure} per tso <= {{{table}}} {clauses}"

    def _whole(self, value: Any, place: Place) -> int:
        if type(value) is not int and not (type(value) is float and value.is_integer()):
            raise InputError(self._file.fault(place, "a limit must be a whole number"))
        return int(value)

    def _text(self, blocks: list[list[str]]) -> Imported:
        paragraphs = ["\n".join(block) for block in blocks if block]
        name = printable(Path(self._file.name).name)
        head = f"# The usage limits of {name}." if paragraphs else f"# {name} has no usage limits."
        return Imported("\n\n".join([head, *paragraphs]) + "\n", tuple(self._warnings))
