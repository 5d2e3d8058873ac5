"""Which files of a project to check: fragments through their includers, and after a change."""

from __future__ import annotations

import os
import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

from ralim.base.diagnostics import InputError, Span, starts_within
from ralim.base.files import PathLike
from ralim.ir.includes import locate, read_source, rule_files_under
from ralim.ir.resolve import resolve
from ralim.syntax import tree
from ralim.syntax.grammar import pattern
from ralim.syntax.statements import split
from ralim.syntax.strings import unquote


class _Reference(NamedTuple):
    path: Path
    is_include: bool


def fragments(files: Sequence[Path]) -> set[Path]:
    """Return the files that are checked through others of these, which include them.

    An included file with rules and tests of its own, and no name from outside, is no fragment:
    the rules of its includer could hide that one of its `refuse` tests fails.
    """
    if len(files) < 2:
        return set()
    graph = _Graph()
    needs = {_real(file): graph.dependencies(file) for file in files}
    included = {
        needed
        for file, all_needed in needs.items()
        for needed in all_needed & needs.keys()
        if file not in needs[needed]  # the files of a cycle must not excuse each other
    }
    return {file for file in files if _real(file) in included and not _stands_alone(file)}


def affected_files(changed: Iterable[PathLike], shared: Iterable[PathLike] = ()) -> list[Path]:
    """Return the rule files under the current folder that a change of these files can break.

    Every rule file depends on the `shared` ones, such as a CRAC. A file that needs a missing
    file is always affected, since pre-commit does not tell what was deleted.
    """
    paths = list(map(Path, changed))
    folders = [path for path in paths if os.path.isdir(path)]  # noqa: PTH112 - it never raises
    edited = [file for file in paths if _is_rule_file(file)]
    edited += [file for folder in folders for file in rule_files_under(folder)]
    touched = set(map(_real, (*paths, *edited)))
    # A folder that Git calls changed is a link or a submodule, and all that it holds is new.
    replaced = set(map(_real, folders))

    def is_touched(file: Path) -> bool:
        return file in touched or not replaced.isdisjoint(file.parents)

    is_all_affected = any(is_touched(_real(file)) for file in shared)
    graph = _Graph()

    def is_affected(file: Path) -> bool:
        return is_all_affected or any(
            is_touched(needed) or not os.path.exists(needed)  # noqa: PTH110 - it never raises
            for needed in {_real(file), *graph.dependencies(file)}
        )

    # Two links to one file are two rule files, since each has the includes of its own folder.
    candidates = {(_real(file.parent), _real(file)): file for file in (*_project_files(), *edited)}
    return sorted(filter(is_affected, candidates.values()))


class _Graph:
    """The files that each rule file names. Each file is scanned once, and none is parsed."""

    def __init__(self) -> None:
        self._references: dict[tuple[Path, Path], list[_Reference]] = {}
        self._statement = re.compile(
            rf"(include|data)(?:\s|#.*\n)*({pattern('STRING')})(?s:.*)", re.IGNORECASE
        )

    def dependencies(self, file: Path) -> set[Path]:
        """Return the real paths of the includes and the tables that a file needs, at any depth."""
        needed: set[Path] = set()
        waiting = [file]
        while waiting:
            for path, is_include in self._named_by(waiting.pop()):
                if is_include and _real(path) not in needed:
                    waiting.append(path)
                needed.add(_real(path))
        return needed

    def _named_by(self, file: Path) -> list[_Reference]:
        # Paths are relative to the folder of a link, not to that of its target.
        key = _real(file.parent), _real(file)
        if key not in self._references:
            self._references[key] = self._scan(file)
        return self._references[key]

    def _scan(self, file: Path) -> list[_Reference]:
        if not os.path.isfile(file):  # noqa: PTH113 - it never raises; a pipe can be read only once
            return []
        try:
            source = read_source(file)
        except InputError:
            return []  # checking it, or its includer, tells what is wrong
        return [
            _Reference(locate(_written_path(match, piece.span)), match[1].lower() == "include")
            for piece in split(source)[0]
            if (match := self._statement.fullmatch(piece.span.text))
        ]


def _written_path(statement: re.Match[str], span: Span) -> tree.Word:
    return tree.Word(unquote(statement[2]), True, span)


def _stands_alone(file: Path) -> bool:
    try:
        source = read_source(file)
    except InputError:
        return True  # so that it is reported as input that cannot be read
    rules, errors = resolve(source)
    whole = Span(source, 0, len(source.text))
    has_own_test = any(starts_within(example.span, whole) for example in rules.examples)
    return not errors and bool(rules.rules or rules.has_preferences) and has_own_test


def _project_files() -> list[Path]:
    """Return the rule files under the current folder: in a Git repository, those that it tracks."""
    import subprocess

    command = ["git", "ls-files", "-z", "--", ":(icase)*.rules"]
    try:
        listing = subprocess.run(command, capture_output=True, check=True).stdout
    except (OSError, subprocess.CalledProcessError):
        return rule_files_under(Path())
    tracked = [Path(os.fsdecode(name)) for name in listing.split(b"\0") if name]
    return list(filter(_is_rule_file, tracked))


def _is_rule_file(path: Path) -> bool:
    return path.name.lower().endswith(".rules") and os.path.isfile(path)  # noqa: PTH113


def _real(path: PathLike) -> Path:
    try:
        return Path(os.path.realpath(path))
    except ValueError:  # a name that no file can have
        return Path(path)
