"""The one place where files are decoded on the way in and written whole on the way out."""

from __future__ import annotations

import codecs
import os
import re
from collections.abc import Iterable
from pathlib import Path

from ralim.diagnostics import InputError, error

PathLike = str | os.PathLike[str]

MEBIBYTE = 1 << 20

# UTF-32 comes first: its little-endian mark starts with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_BINARY = re.compile("[\x00-\x08\x0e-\x19\x1c-\x1f]")


def read_bytes(path: PathLike, limit: int) -> bytes:
    """The file's bytes, refusing more than `limit` without reading them."""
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


def decode(data: bytes, name: str) -> tuple[str, str]:
    """The text, with line feeds for line ends, and the encoding that it was in."""
    marked = _marked_encoding(data)
    for encoding in (marked,) if marked else ("utf-8", "cp1252"):
        try:
            text = data.decode(encoding)
        except UnicodeDecodeError:
            continue
        if not _BINARY.search(text, 0, 4096):
            return unify_line_ends(text), encoding
    raise InputError(
        error(
            "not-text",
            "this is not a text file, or it is cut off in the middle of a character",
            name,
            "save it as plain text in UTF-8, UTF-16 or Windows-1252",
        )
    )


def unify_line_ends(text: str) -> str:
    """Line feeds for line ends, with no byte-order mark and no DOS end-of-file mark."""
    text = text.lstrip("\ufeff").rstrip("\x1a")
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


def write_whole(path: PathLike, content: str | bytes | Iterable[str]) -> None:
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


def _marked_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows in the zero half of each ASCII character.
    even, odd = data[:4096:2].count(0), data[1:4096:2].count(0)
    if max(even, odd) > min(len(data), 4096) // 8 and min(even, odd) * 8 < max(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _reason(cause: Exception) -> str:
    return (getattr(cause, "strerror", None) or str(cause)).lower()


def _unwritable(path: PathLike, reason: str) -> InputError:
    return InputError(
        error("unwritable-file", f"cannot write this file: {reason}", os.fspath(path))
    )
