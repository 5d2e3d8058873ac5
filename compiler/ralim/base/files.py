"""The one place where files are decoded on the way in and written whole on the way out."""

from __future__ import annotations

import io
import os
import re
from collections.abc import Iterable
from pathlib import Path

from ralim.base.diagnostics import Diagnostic, InputError, Source, Span, error

PathLike = str | os.PathLike[str]

MEBIBYTE = 1 << 20

_BYTE_ORDER_MARK = "\ufeff"
# UTF-32 comes first: its little-endian mark starts with UTF-16's.
_UNICODE = ("utf-32-le", "utf-32-be", "utf-8", "utf-16-le", "utf-16-be")
# Suffixes that name a format. Any other, as in `run.v2` or `plan.out`, promises nothing.
_FORMATS = re.compile(
    r"""\.( xls[xmb]? | xlt[xm]? | f?ods | numbers | csv | tsv | txt | db | sqlite3?
          | parquet | feather | arrow | h5 | hdf5? | nc | mat | np[yz] | pkl | pickle
          | json | jsonl | ndjson | xml | ya?ml | toml | rules | lp | mps | [bxj]?iidm | uct
          | x?html? | pdf | tex | md | markdown | rst | rtf | docx? | odt | pptx? | odp | ipynb
          | svg | png | jpe?g | gif | zip | tar | t?gz | bz2 | xz | zst | 7z | rar
        )\Z""",
    re.VERBOSE,
)
_BINARY = re.compile("[\x00-\x08\x0e-\x19\x1c-\x1f]")
_MULTI_BYTE = re.compile("[^\x00-\x7f\ufffd]")
_AFTER_A_WORD = frozenset("\xa0\xad«»‹›‘’“”…–—·®™°¹²³")
# A file is Windows-1252 if it has more invalid bytes than this for each multi-byte UTF-8 character.
_STRAY_BYTES_PER_CHARACTER = 5
# What Chinese, Cyrillic, Polish or DOS text looks like in Windows-1252, and Western text does not.
_GARBLED = re.compile(
    r"""(?!(.)\1{3})[^\x00-\x7f\xa0–—…·•€]{4}   # a run of signs outside ASCII, but for a ruler
      | [^\W\d_][‚„”¡¢£§±³¹¼¾¿][^\W\d_]         # a sign inside a word
      | [¤¥¦¨¬¯¸ƒ†‡ˆ‰˜][^\W\d_] | £[a-zà-ÿ]{2}  # a sign that starts one
    """,
    re.VERBOSE,
)


def check_path(path: object) -> None:
    if not isinstance(path, str | os.PathLike):
        message = f"a path is needed, and this is of the type {type(path).__name__}"
        raise InputError(error("bad-call", message, help="check the order of the arguments"))


def read_bytes(path: PathLike, limit: int) -> bytes:
    """The file's bytes, refusing more than `limit` without reading them."""
    check_path(path)
    name = os.fspath(path)
    try:
        with Path(path).open("rb") as file:
            size = os.fstat(file.fileno()).st_size
            # A pipe or a device has no size, so it is read in pieces up to the limit.
            pieces: list[bytes] = []
            total = 0
            while max(size, total) <= limit and (piece := file.read(max(size, MEBIBYTE))):
                pieces.append(piece)
                total += len(piece)
    except (OSError, ValueError) as cause:
        raise InputError(
            error("unreadable-file", f"cannot read this file: {_reason(cause)}", name)
        ) from None
    if max(size, total) > limit:
        message = f"the file is larger than the limit of {limit // MEBIBYTE} MiB"
        raise InputError(error("too-large", message, name, "check that it is the right file"))
    return b"".join(pieces)


def read_text(path: PathLike, limit: int) -> str:
    """The file's text, with line feeds for line ends."""
    return decode(read_bytes(path, limit), os.fspath(path))[0]


def read_western_text(path: PathLike, limit: int) -> Source:
    """Read a text that people wrote, and refuse one that is in a code page other than 1252."""
    return ungarbled(*decode(read_bytes(path, limit), os.fspath(path)), os.fspath(path))


def ungarbled(text: str, encoding: str, name: str) -> Source:
    """Refuse a text that was decoded as Windows-1252, but seems to be in another code page."""
    source = Source(name, text)
    if encoding == "cp1252" and (garbled := _GARBLED.search(text)):
        message = "this file is not UTF-8, and it makes no sense here as Windows-1252"
        help = "save it as UTF-8, which for a table Excel calls `CSV UTF-8`"
        raise InputError(error("not-text", message, Span(source, *garbled.span()), help))
    return source


def decode(data: bytes, name: str) -> tuple[str, str]:
    """The text, with line feeds for line ends, and the encoding that it was in.

    A detector such as charset-normalizer does not fit here. It takes UTF-8 with one stray byte for
    Windows-1252, which garbles every name with an accent, and it cannot tell where a fault is.
    """
    marked = _marked_encoding(data)
    encoding = marked or "utf-8"
    data = data.removeprefix(_BYTE_ORDER_MARK.encode(encoding))
    text, fault = _decoded(data, encoding)
    if _BINARY.search(text, 0, 4096):
        help = "save it as plain text in UTF-8, UTF-16 or Windows-1252"
        raise InputError(error("not-text", "this is not a text file", name, help))
    if fault and not marked and not _is_damaged_utf8(text):
        text, fault = _decoded(data, encoding := "cp1252")
    if fault:
        raise InputError(_stray_byte(fault, encoding, Source(name, unify_line_ends(text))))
    return unify_line_ends(text), encoding


def encode_like(text: str, original: bytes, encoding: str) -> bytes:
    """Encode a text with the line ends and the byte-order mark of the file that it replaces."""
    before = original.decode(encoding)
    mark = _BYTE_ORDER_MARK if before.startswith(_BYTE_ORDER_MARK) else ""
    return (mark + text.replace("\n", "\r\n" if "\r\n" in before else "\n")).encode(encoding)


def unify_line_ends(text: str) -> str:
    """Line feeds for line ends, with no byte-order mark and no DOS end-of-file mark."""
    text = text.lstrip(_BYTE_ORDER_MARK).rstrip("\x1a")
    return re.sub("\r+\n|\r", "\n", text) if "\r" in text else text


def check_writable(path: PathLike) -> None:
    """Fail now, not after a long computation, if the output has no place to go."""
    target = Path(path)
    try:
        if target.is_dir():
            raise _unwritable(path, "it is a folder")
        if not target.parent.is_dir():
            raise _unwritable(path, f"there is no folder {target.parent}")
        if not os.access(target if target.exists() else target.parent, os.W_OK):
            raise _unwritable(path, "permission denied")
    except (OSError, ValueError) as cause:
        raise _unwritable(path, _reason(cause)) from None


def check_suffix(path: PathLike, content: str, *suffixes: str) -> None:
    """Refuse a name that promises another format than the `content`, which these suffixes fit."""
    promised = _FORMATS.search(Path(path).name.lower().rstrip(". "))
    if promised and promised[0] not in suffixes:
        message = f"this name promises a `{promised[0]}` file, but the output is {content}"
        help = "give it no suffix" + (f", or end it in `{suffixes[0]}`" if suffixes else "")
        raise InputError(error("bad-call", message, os.fspath(path), help))


def check_folder_suffix(path: PathLike, content: str, *suffixes: str) -> None:
    """Check the name of a new folder of JSON files, which may also end in `.json`."""
    if not Path(path).is_dir() and Path(path).suffix.lower() != ".json":
        check_suffix(path, content, *suffixes)


def zipped(files: Iterable[tuple[str, bytes]]) -> bytes:
    """Return an archive of these files. Its dates are fixed, so that its bytes repeat."""
    import zipfile

    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive:
        for name, text in files:
            member = zipfile.ZipInfo(name)
            member.external_attr = 0o644 << 16
            archive.writestr(member, text, zipfile.ZIP_DEFLATED)
    return content.getvalue()


def write_whole(path: PathLike, content: str | bytes | Iterable[str | bytes]) -> None:
    """Write the file whole or not at all. Text is written as UTF-8."""
    check_writable(path)
    pieces = [content] if isinstance(content, str | bytes) else content
    encoded = (p if isinstance(p, bytes) else p.encode(errors="backslashreplace") for p in pieces)
    try:
        if Path(path).exists() and not Path(path).is_file():
            with Path(path).open("wb") as device:  # a pipe cannot be replaced
                device.writelines(encoded)
        else:
            _replace(Path(path).resolve(), encoded)
    except OSError as cause:
        raise _unwritable(path, _reason(cause)) from None


def _replace(target: Path, pieces: Iterable[bytes]) -> None:
    draft = target.with_name(f".ralim-{os.urandom(6).hex()}.tmp")
    try:
        with draft.open("xb") as file:
            file.writelines(pieces)
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            draft.chmod(target.stat().st_mode)
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)


def _decoded(data: bytes, encoding: str) -> tuple[str, UnicodeDecodeError | None]:
    """The text, with U+FFFD for each byte that cannot be decoded, and the first such fault."""
    try:
        return data.decode(encoding), None
    except UnicodeDecodeError as fault:
        return data.decode(encoding, "replace"), fault


def _marked_encoding(data: bytes) -> str | None:
    for encoding in _UNICODE:
        if data.startswith(_BYTE_ORDER_MARK.encode(encoding)):
            return encoding
    # Without a mark, UTF-16 shows in the zero half of each ASCII character.
    even, odd = data[:4096:2].count(0), data[1:4096:2].count(0)
    if max(even, odd) > min(len(data), 4096) // 8 and min(even, odd) * 8 < max(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _is_damaged_utf8(text: str) -> bool:
    """Whether so much of a text is valid UTF-8 that it cannot be meant as Windows-1252."""
    sound = sum(not _is_by_chance(match) for match in _MULTI_BYTE.finditer(text))
    return sound * _STRAY_BYTES_PER_CHARACTER >= text.count("\ufffd")


def _is_by_chance(character: re.Match[str]) -> bool:
    """Whether these bytes also read well in Windows-1252, as the ends of „Fuß“ and « été » do."""
    reading = character[0].encode().decode("cp1252", "replace")
    letter, signs = reading[0], reading[1:]
    if letter in "ÂÃâ" or not _AFTER_A_WORD.issuperset(signs):  # those three start é, ° and ’
        return False
    before = character.string[character.start() - 1 : character.start()]
    return letter.islower() or before.isupper() or before == "\ufffd"


def _stray_byte(fault: UnicodeDecodeError, encoding: str, source: Source) -> Diagnostic:
    """Return the error that shows where a text cannot be decoded."""
    start = len(unify_line_ends(fault.object[: fault.start].decode(encoding)))
    byte = f"0x{fault.object[fault.start]:02X}"
    if encoding == "cp1252":
        message = f"the byte {byte} is no character in UTF-8 or in Windows-1252"
    else:
        family = "-".join(encoding.upper().split("-")[:2])
        message = f"this file is {family}, but the byte {byte} here is not"
    help = "save the file as UTF-8, and type this character again if it is then wrong"
    if fault.reason in ("unexpected end of data", "truncated data"):
        help = "the file may be cut off in the middle of a character"
    return error("not-text", message, Span(source, start, start + 1), help)


def _reason(cause: Exception) -> str:
    return (getattr(cause, "strerror", None) or str(cause)).lower()


def _unwritable(path: PathLike, reason: str) -> InputError:
    return InputError(
        error("unwritable-file", f"cannot write this file: {reason}", os.fspath(path))
    )
