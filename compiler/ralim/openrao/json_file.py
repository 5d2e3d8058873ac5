"""A JSON file read into typed structures, with every fault told at its line and column."""

from __future__ import annotations

import json
import os
import re
from collections.abc import Iterator
from functools import cached_property
from typing import Any, NamedTuple, TypeVar

import msgspec

from ralim.base.diagnostics import Diagnostic, InputError, Source, Span, error, warning
from ralim.base.files import MEBIBYTE, PathLike, decode, read_bytes
from ralim.openrao.native_formats import not_json

MAX_JSON_SIZE = 512 * MEBIBYTE

T = TypeVar("T")
Place = tuple[str | int, ...]

_MAX_UNKNOWN_FIELDS = 20
_SPACE = re.compile(r"[\s,:]*")
_STEP = re.compile(r"\.([^.\[]+)|\[([0-9]+)\]")
_UNKNOWN = re.compile(r"Object contains unknown field `(.*)`", re.DOTALL)
_ESCAPE = re.compile(r"\\(?:ud[89ab]..\\ud[c-f]..|(?P<half>ud[89a-f]..)|.)", re.IGNORECASE)
_DECODER = json.JSONDecoder()


class Member(NamedTuple):
    """An entry of an object or an array: where its key starts, and where its value lies."""

    key: str | int
    start: int
    value_start: int
    end: int


class JsonFile:
    def __init__(self, path: PathLike, data: bytes | None = None) -> None:
        """`data` is the content of a file that is not on disk, such as a zip's member."""
        self.name = os.fspath(path)
        data = read_bytes(path, MAX_JSON_SIZE) if data is None else data
        if wrong_format := not_json(data, self.name):
            raise InputError(wrong_format)
        self.has_crlf = b"\r" in data[:4096]
        self.text = decode(data, self.name)[0]
        self.warnings: list[Diagnostic] = []

    @cached_property
    def value(self) -> Any:
        """The content as plain data. OpenRAO writes NaN, which only Python's own reader takes."""
        try:
            value = json.loads(self.text)
        except json.JSONDecodeError as fault:
            raise InputError(self._syntax_error(fault)) from None
        except (RecursionError, ValueError):
            message = "this JSON is nested too deeply, or holds a number of absurd length"
            raise InputError(error("too-large", message, self.name)) from None
        if half := next((m for m in _ESCAPE.finditer(self.text) if m["half"]), None):
            message = "this escape is half of a character, which no file could hold"
            raise InputError(error("bad-json", message, Span(self._source, *half.span())))
        return value

    @cached_property
    def what(self) -> str:
        """What the file seems to be, for a message about the wrong file."""
        head = self._head
        if head.type in ("CRAC", "RAO_RESULT"):
            return "a CRAC" if head.type == "CRAC" else "a RaoResult"
        if head.type is None and "networkActionResults" in self.value:
            return "a RaoResult"
        if head.type is None and _PARAMETER_KEYS & self.value.keys():
            return "a parameter file"
        return "JSON of another kind"

    def expect(self, what: str, newest: tuple[int, int]) -> tuple[int, int]:
        """The file's version, if it is the kind of file that is expected."""
        if self.what != what:
            raise InputError(error("wrong-file", f"this is {self.what}, not {what}", self.name))
        head = self._head
        # The first RaoResults have neither a type nor a version.
        written = "1.0" if what == "a RaoResult" and head == _Head() else head.version
        match = (
            re.fullmatch(r"([0-9]{1,4})\.([0-9]{1,4})(?:\.[0-9]{1,4})?", written)
            if isinstance(written, str)
            else None
        )
        if match is None:
            raise InputError(self.fault(("version",), 'the version must be a text such as "2.10"'))
        version = int(match[1]), int(match[2])
        if not (1, 0) <= version <= newest:
            message = f"version {written} is unknown: ralim reads 1.0 to {newest[0]}.{newest[1]}"
            help = "upgrade ralim, or save the file in a version that it reads"
            raise InputError(error("unknown-version", message, self.span(("version",)), help))
        return version

    def read(self, shape: type[T]) -> T:
        """A field that a strict structure does not know is left out, with a warning."""
        if "value" not in vars(self):
            try:
                return msgspec.json.decode(self.text, type=shape)
            except (msgspec.MsgspecError, RecursionError, UnicodeError):
                pass  # the slower way below tells what is wrong
        while True:
            try:
                return msgspec.convert(self.value, shape, strict=False)  # so that 3.0 is a tap
            except (msgspec.ValidationError, UnicodeError) as fault:
                self._mend_or_raise(str(fault))

    def fault(
        self, place: Place, message: str, code: str = "bad-value", help: str | None = None
    ) -> Diagnostic:
        return error(code, f"{message} (at {_written(place)})", self.span(place), help)

    def at(self, place: Place) -> Span | str:
        """Where a diagnostic about this place points."""
        return self.span(place)

    def span(self, place: Place) -> Span:
        """The text of the value at this place, or of the nearest value around it."""
        start, end = _after_space(self.text, 0), len(self.text)
        for step in place:
            found = next((each for each in self.members(start) if each.key == step), None)
            if found is None:
                break
            start, end = found.value_start, found.end
        return Span(self._source, start, end)

    def members(self, start: int) -> Iterator[Member]:
        """The entries of the object or array that starts here."""
        text, number = self.text, 0
        if text[start] not in "{[":
            return
        position = _after_space(text, start + 1)
        while text[position] not in "}]":
            key, value_start = number, position
            if text[start] == "{":
                key, after_key = _DECODER.raw_decode(text, position)
                value_start = _after_space(text, after_key)
            end = _DECODER.raw_decode(text, value_start)[1]
            yield Member(key, position, value_start, end)
            position, number = _after_space(text, end), number + 1

    @cached_property
    def _head(self) -> _Head:
        return self.read(_Head)

    @cached_property
    def _source(self) -> Source:
        return Source(self.name, self.text)

    def _mend_or_raise(self, complaint: str) -> None:
        reason, _, path = complaint.partition(" - at `")
        place: Place = tuple(
            key or int(index) for key, index in _STEP.findall(path.rstrip("`").replace("[...]", ""))
        )
        unknown = _UNKNOWN.fullmatch(reason)
        if not unknown or len(self.warnings) >= _MAX_UNKNOWN_FIELDS:
            if not isinstance(self.value, dict):
                reason = "the file must hold one JSON object"
            elif "`float` <=" in reason or "`float` >=" in reason:
                reason = "a finite number in a sensible range is needed"
            raise InputError(self.fault(place, reason[:1].lower() + reason[1:]))
        message = f"ralim does not know the field `{unknown[1]}`, and leaves it out"
        self.warnings.append(warning("left-out", message, self.span((*place, unknown[1]))))
        _remove(self.value, place, unknown[1])

    def _syntax_error(self, fault: json.JSONDecodeError) -> Diagnostic:
        if not self.text.strip():
            return error("bad-json", "the file is empty", self.name)
        position = min(fault.pos, len(self.text.rstrip()) - 1)
        at, around = (
            Span(self._source, position, position + 1),
            self.text[max(0, position - 2) : position + 2],
        )
        if not self.text.lstrip().startswith(("{", "[")):
            return error("wrong-file", "this is not a JSON file", at)
        if fault.pos >= len(self.text.rstrip()) or fault.msg.startswith("Unterminated"):
            return error("bad-json", "the file ends too soon", at, "it may be truncated")
        help = None
        if re.search(r"[0-9],[0-9]", around):
            help = "JSON takes a decimal point, not a decimal comma"
        elif set(around) & set("“”„"):
            help = "JSON takes straight quotes, not curly ones"
        return error("bad-json", f"this is not valid JSON: {fault.msg.lower()}", at, help)


class GeneratedJson(JsonFile):
    """JSON that ralim has made of another file. The user has no such text to find a place in."""

    def fault(
        self, place: Place, message: str, code: str = "bad-value", help: str | None = None
    ) -> Diagnostic:
        return error(code, message, self.name, help)

    def at(self, place: Place) -> Span | str:
        return self.name


class _Head(msgspec.Struct):
    type: Any = None
    version: Any = None


_PARAMETER_KEYS = {
    "objective-function",
    "range-actions-optimization",
    "topological-actions-optimization",
    "mnec-parameters",
    "extensions",
    "crac-factory",
    "ra-usage-limits-per-instant",
    "ra-usage-limits-per-contingency",
    "load-flow-and-sensitivity-computation",
    "sensitivity-parameters",
    "version",
}


def _after_space(text: str, position: int) -> int:
    return _SPACE.match(text, position).end()  # type: ignore[union-attr]


def _written(place: Place) -> str:
    return "$" + "".join(f"[{step}]" if isinstance(step, int) else f".{step}" for step in place)


def _remove(value: Any, place: Place, key: str) -> None:
    """Remove the key at this place, and at the same place in every other item of its lists."""
    if isinstance(value, list):
        for item in value:
            _remove(item, place[1:], key)
    elif isinstance(value, dict) and place:
        _remove(value.get(place[0]), place[1:], key)
    elif isinstance(value, dict):
        value.pop(key, None)
