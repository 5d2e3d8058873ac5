"""The parameter file that serves a case, and the files of settings that a study does not read."""

from __future__ import annotations

import os
import re
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import replace
from pathlib import Path

from ralim.base.diagnostics import Diagnostic, warning
from ralim.base.files import PathLike
from ralim.openrao.case_folder import CRAC_PARAMETERS

PARAMETERS, _CONSTRAINTS = "parameters.json", "constraints.json"
_WHO_READS_CREATION = (
    f"a native CRAC reads its own `{CRAC_PARAMETERS}`, else `--crac-parameters`, else its day's"
)
_LIKE_SETTINGS = re.compile(r"(?!\.).*(param|constraint).*\.json", re.IGNORECASE)


def parameters_for(folder: Path, root: Path, given: Path | None) -> Path | None:
    """Return a case's own file, or else the given one, or else the nearest up to the root."""
    own, *above = (each / PARAMETERS for each in _up_to(root, folder))
    # A broken link is a file that was meant, and fails when it is read.
    if os.path.lexists(own):
        return own
    return given or next(filter(os.path.lexists, above), None)


def unread_settings(
    root: Path,
    times: Iterable[Path],
    files_by_case: Mapping[Path, Collection[Path]],
    given: Path | None,
    crac_parameters: PathLike | None = None,
) -> list[Diagnostic]:
    """Return a warning for each file of settings that stands with the cases, and serves none.

    `times` are the folders with a CRAC. `files_by_case` has what each case reads, by its folder.
    """
    read = {os.path.realpath(file) for files in files_by_case.values() for file in files}
    folders = {
        each
        for time in times
        if time in files_by_case or time.parent in files_by_case
        for each in _up_to(root, time)
    }
    found = [*_inside(sorted(folders)), *_outside(root, files_by_case, given)]
    if given and files_by_case:
        help = f"each case has a `{PARAMETERS}` of its own, which comes first"
        found.append(warning("left-out", "`--parameters` serves no case", str(given), help))
    if crac_parameters and files_by_case:
        message = "`--crac-parameters` serves no case"
        found.append(warning("left-out", message, str(crac_parameters), _WHO_READS_CREATION))
    unread: dict[str, Diagnostic] = {}
    for each in found:
        if (path := os.path.realpath(each.file or "")) not in read:
            unread.setdefault(path, each)
    alike: dict[str, list[Diagnostic]] = {}
    for each in unread.values():
        alike.setdefault(each.message, []).append(each)
    return [
        replace(first, message=first.message + f", nor {len(others)} more like it" * bool(others))
        for first, *others in alike.values()
    ]


def _inside(folders: Iterable[Path]) -> Iterator[Diagnostic]:
    for folder in folders:
        for file in sorted(folder.glob("*")):
            if not (match := _LIKE_SETTINGS.match(file.name)):
                continue
            if match[1].lower() == "constraint":
                help = f"only a day reads it, as `{_CONSTRAINTS}` beside its times; give `--days`"
            elif file.name == CRAC_PARAMETERS:
                help = _WHO_READS_CREATION
            elif file.name == PARAMETERS:
                help = "a case or a whole day reads its own, else `--parameters`, else the nearest"
            else:
                help = f"if it is meant for these cases, name it `{PARAMETERS}`"
            yield warning("left-out", f"this `{file.name}` is not read", str(file), help)


def _outside(
    root: Path, files_by_case: Mapping[Path, Collection[Path]], given: Path | None
) -> Iterator[Diagnostic]:
    """Nothing outside the root is read, though the root or a linked case may be part of a day."""
    for folder, files in files_by_case.items():
        if given or any(file.name == PARAMETERS for file in files):
            continue
        for file in (each.resolve().parent / PARAMETERS for each in (root, folder)):
            if file.is_file():
                message = f"this `{PARAMETERS}` is outside the study's folder, and is not read"
                yield warning("left-out", message, str(file), "give it with `--parameters`")


def _up_to(root: Path, folder: Path) -> list[Path]:
    return [folder, *(root / parent for parent in folder.relative_to(root).parents)]
