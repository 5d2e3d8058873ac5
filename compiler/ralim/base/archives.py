"""The files in a zip, gzip or tar archive, unpacked within a size limit."""

from __future__ import annotations

import io
import zlib
from collections.abc import Iterator
from pathlib import PurePosixPath
from typing import NamedTuple

from ralim.base.diagnostics import InputError, error
from ralim.base.files import MEBIBYTE

ZIP_MARK, GZIP_MARK = b"PK\x03\x04", b"\x1f\x8b"
_TAR_MARKS, _TAR_MARK_AT = (b"ustar\x00", b"ustar  \x00"), 257
# Models are often sent as a zip with one zip for each profile.
_MOST_LEVELS = 2


class Member(NamedTuple):
    #: Without its folders.
    name: str
    data: bytes


def is_archive(data: bytes) -> bool:
    return data.startswith((ZIP_MARK, GZIP_MARK)) or data.startswith(_TAR_MARKS, _TAR_MARK_AT)


def unpacked(data: bytes, name: str, limit: int) -> list[Member]:
    """Return the files of every folder and inner archive, less hidden ones such as macOS adds."""
    if not is_archive(data):
        return [Member(PurePosixPath(name).name, data)]
    import tarfile
    import zipfile

    faults = zipfile.BadZipFile, tarfile.TarError, zlib.error, EOFError, OSError, RuntimeError
    try:
        return list(_Unpacker(name, limit).members(Member(PurePosixPath(name).name, data), 0))
    except (*faults, ValueError) as cause:
        help = "it may be cut off, damaged or encrypted"
        message = f"cannot unpack this archive: {str(cause).partition(' <ZipInfo')[0]}"
        raise InputError(error("unreadable-file", message, name, help)) from None


class _Unpacker:
    def __init__(self, name: str, limit: int) -> None:
        self._name, self._limit, self._left = name, limit, limit

    def members(self, file: Member, level: int) -> Iterator[Member]:
        if level == _MOST_LEVELS or not is_archive(file.data):
            yield file
            return
        if file.data.startswith(ZIP_MARK):
            members = self._zipped(file)
        else:
            members = self._gzipped(file) if file.data.startswith(GZIP_MARK) else self._tarred(file)
        for member in members:
            yield from self.members(member, level + 1)

    def _zipped(self, file: Member) -> Iterator[Member]:
        import zipfile

        with zipfile.ZipFile(io.BytesIO(file.data)) as archive:
            for entry in archive.infolist():
                name = entry.filename.replace("\\", "/").rpartition("/")[2]
                if not name or name.startswith("."):
                    continue
                # Only these two methods unpack no more than is asked for.
                if entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                    message = f"`{name}` is packed by another method than the usual deflate"
                    raise InputError(error("unreadable-file", message, self._name, "zip it again"))
                self._spend(entry.file_size)
                with archive.open(entry) as content:
                    yield Member(name, content.read(entry.file_size))

    def _gzipped(self, file: Member) -> Iterator[Member]:
        import gzip

        pieces = []
        with gzip.open(io.BytesIO(file.data)) as content:
            while piece := content.read(MEBIBYTE):
                self._spend(len(piece))
                pieces.append(piece)
        yield Member(file.name.removesuffix(".gz"), b"".join(pieces))

    def _tarred(self, file: Member) -> Iterator[Member]:
        import tarfile

        with tarfile.open(fileobj=io.BytesIO(file.data), mode="r:") as archive:
            for entry in filter(tarfile.TarInfo.isfile, archive):
                name, content = PurePosixPath(entry.name).name, archive.extractfile(entry)
                if content and not name.startswith("."):
                    self._spend(entry.size)
                    yield Member(name, content.read())

    def _spend(self, size: int) -> None:
        self._left -= size
        if self._left < 0:
            message = f"unpacked, this is larger than the limit of {self._limit // MEBIBYTE} MiB"
            help = "check that it is the right file"
            raise InputError(error("too-large", message, self._name, help))
