"""Rule files as they were in a Git revision, with that revision's includes and tables."""

from __future__ import annotations

import os
import re
import subprocess
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path, PurePosixPath

from ralim.diagnostics import Diagnostic, InputError, RalimError, Source, Span, error, warning
from ralim.files import MEBIBYTE, PathLike
from ralim.ir.includes import MAX_INCLUDED_FILES, read_source
from ralim.ir.spelling import as_seen
from ralim.syntax import tree
from ralim.syntax.parser import parse_file

_LARGEST_FILE = 64 * MEBIBYTE
# Git ends the revision at the first colon outside braces, as in `main@{1 day ago 10:00}:a.rules`.
_REVISION_AND_PATH = re.compile(r"((?:[^:{]|\{[^}]*\})+):(.+)")
_WINDOWS_DRIVE = re.compile(r"[A-Za-z]:[\\/]")
_LFS_POINTER = b"version https://git-lfs"


class Revisions:
    """Copies of files from Git, which messages call by their revision."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        #: What stands for each copy's folder in messages, the innermost first.
        self._names: dict[str, str] = {}
        self.warnings: list[Diagnostic] = []

    def path_of(self, given: PathLike) -> Path:
        """Return the file itself or, for `REV:file`, a copy among copies of what it needs."""
        text = os.fspath(given)
        named = _REVISION_AND_PATH.fullmatch(text)
        if os.path.lexists(text) or _WINDOWS_DRIVE.match(text):
            return Path(given)
        if not named:
            if _is_revision(text):
                message = "this is a revision of Git, and no file"
                help = f"name the file in it, as in `{text}:agreement.rules`"
                raise InputError(error("unreadable-file", message, text, help))
            return Path(given)
        revision = _Revision(named[1], text)
        # The copy repeats the whole path, so that `../` finds its way out of the repository.
        mirror = self._folder / str(len(self._names))
        inside = _within(mirror, revision.root)
        self._names[f"{inside}{os.sep}"] = f"{revision.name}:"
        self._names[f"{mirror}{os.sep}"] = revision.root.anchor
        file = self._chosen(revision, named[2])
        self._copy(revision, file, mirror)
        return _within(mirror, file)

    def renamed(self, found: Diagnostic) -> Diagnostic:
        at = found.at
        if isinstance(at, Span):
            at = replace(at, source=Source(self._shown(at.source.name), at.source.text))
        elif at:
            at = self._shown(at)
        help = found.help and self._shown(found.help)
        return replace(found, message=self._shown(found.message), at=at, help=help)

    def _shown(self, text: str) -> str:
        for folder, name in self._names.items():
            text = text.replace(folder, name)
        return text

    def _chosen(self, revision: _Revision, path: str) -> Path:
        """Git reads a path from the top of the repository, unless it starts with `./` or `../`."""
        here = Path(os.path.normpath(Path.cwd().resolve() / path))
        top = Path(os.path.normpath(revision.root / path))
        meant = [here] if re.match(r"\.\.?[\\/]", path) else dict.fromkeys((top, here))
        found = [file for file in meant if revision.content(file) is not None]
        if not found:
            message = f"`{revision.name}` has no file `{path}`"
            raise InputError(error("unreadable-file", message, revision.argument))
        if len(found) > 1:
            message = "this is the file at the top of the repository, as Git reads the path"
            help = f"for the one in this folder, write `{revision.name}:./{path}`"
            self.warnings.append(warning("suspicious-name", message, revision.argument, help))
        return found[0]

    def _copy(self, revision: _Revision, main: Path, mirror: Path) -> None:
        waiting = [(main, True)]
        seen: set[Path] = set()
        while waiting and len(seen) <= 2 * MAX_INCLUDED_FILES:
            written, is_rules = waiting.pop()
            if (file := Path(os.path.normpath(written))) in seen:
                continue
            seen.add(file)
            # What is missing or faulty is reported at its statement, when the rules are read.
            with suppress(OSError, ValueError):
                copy = _within(mirror, file)
                if file.is_relative_to(revision.root):
                    if (content := revision.content(file)) is None:
                        continue
                    copy.parent.mkdir(parents=True, exist_ok=True)
                    copy.write_bytes(content)
                elif file.is_file():
                    self._note_not_in_git(revision, file)
                    copy.parent.mkdir(parents=True, exist_ok=True)
                    copy.symlink_to(file)
                for path, is_include in _named_in(copy) if is_rules else ():
                    if Path(path).is_absolute():
                        self._note_not_in_git(revision, Path(path))
                    else:
                        waiting.append((file.parent / path, is_include))

    def _note_not_in_git(self, revision: _Revision, file: Path) -> None:
        message = f"`{file}` is read as it is today, and not as it was in `{revision.name}`"
        help = "keep it in the repository, and name it by a relative path"
        self.warnings.append(warning("left-out", message, revision.argument, help))


@contextmanager
def revisions() -> Iterator[Revisions]:
    """The copies last as long as the block, and its errors name the revisions in their place."""
    with tempfile.TemporaryDirectory(prefix="ralim-") as folder:
        copies = Revisions(Path(folder).resolve())
        try:
            yield copies
        except RalimError as failure:
            raise type(failure)(*map(copies.renamed, failure.diagnostics)) from None


def _is_revision(name: str) -> bool:
    with suppress(InputError):
        _Revision(name, name)
        return True
    return False


class _Revision:
    def __init__(self, name: str, argument: str) -> None:
        self.name, self.argument = name, argument
        root = self._git(Path(), "rev-parse", "--show-toplevel")
        if root is None:
            message = "there is no such file, and this folder is in no repository that Git can read"
            raise InputError(error("unreadable-file", message, argument))
        self.root = Path(os.fsdecode(root.rstrip(b"\r\n"))).resolve()
        found = self._git(Path(), "rev-parse", "--verify", "--end-of-options", f"{name}^{{tree}}")
        if found is None:
            message = f"there is no such file, and Git knows no revision `{name}`"
            help = "a shallow clone lacks older commits: fetch more of them"
            raise InputError(error("unreadable-file", message, argument, help))
        self._tree = found.decode().strip()

    def content(self, file: Path) -> bytes | None:
        """Return what the file held, or None if the revision has no such file."""
        if not file.is_relative_to(self.root) or not str(file).isprintable():
            return None
        return self._content(self.root, self._tree, PurePosixPath(file.relative_to(self.root)))

    def _content(self, repository: Path, top: str, path: PurePosixPath) -> bytes | None:
        query = os.fsencode(f"{top}:{path}\n")
        answer = self._git(repository, "cat-file", "--batch-check", "--follow-symlinks", ask=query)
        if blob := re.fullmatch(rb"([0-9a-f]+) blob (\d+)\s*", answer or b""):
            if int(blob[2]) > _LARGEST_FILE:
                message = f"`{path}` is larger than any rule file or table may be"
                raise InputError(error("too-large", message, self.argument))
            id = blob[1].decode()
            content = self._git(repository, "cat-file", "blob", id)
            if content and content.startswith(_LFS_POINTER):
                return self._git(repository, "cat-file", "--filters", f"--path={path}", id)
            return content
        for folder in path.parents[:-1]:  # a submodule holds its files at the commit named here
            entry = self._git(repository, "--literal-pathspecs", "ls-tree", top, "--", str(folder))
            if entry and entry.startswith(b"160000") and (repository / folder).is_dir():
                commit = entry.split()[2].decode()
                return self._content(repository / folder, commit, path.relative_to(folder))
        return None

    def _git(self, folder: Path, *arguments: str, ask: bytes = b"") -> bytes | None:
        try:
            run = subprocess.run(["git", *arguments], cwd=folder, input=ask, capture_output=True)
        except OSError:
            message = "there is no such file, and reading a revision needs Git"
            raise InputError(
                error("missing-library", message, self.argument, "install `git`")
            ) from None
        return None if run.returncode else run.stdout


def _within(mirror: Path, file: Path) -> Path:
    return mirror / file.relative_to(file.anchor)


def _named_in(file: Path) -> Iterator[tuple[str, bool]]:
    """Yield each spelling of each path that a rule file names, and whether it is an include."""
    try:
        statements = parse_file(read_source(file)).statements
    except InputError:
        return
    for statement in statements:
        if isinstance(content := statement.content, tree.Include | tree.Data):
            written = content.path.text
            for path in dict.fromkeys((written, as_seen(written).replace("\\", "/"))):
                yield path, isinstance(content, tree.Include)
