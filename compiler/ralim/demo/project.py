"""Writing the starter project."""

from __future__ import annotations

from importlib.resources import files
from pathlib import Path

from ralim.diagnostics import InputError, error
from ralim.files import write_whole

_FILES = {
    "agreement.rules": "agreement.rules",
    "crac.json": "crac.json",
    "network.xiidm": "network.xiidm",
    ".github/workflows/rules.yml": "workflow.yml",
}


def write_project(folder: Path) -> list[str]:
    """Returns the files that were there already with other content. They are left as they are."""
    kept = []
    for name, template in _FILES.items():
        target, content = (
            folder / name,
            files("ralim.demo").joinpath("templates", template).read_bytes(),
        )
        try:
            target.parent.mkdir(parents=True, exist_ok=True)
            if not target.exists():
                write_whole(target, content)
            elif target.read_bytes() != content:
                kept.append(name)
        except OSError as cause:
            message = f"cannot write the project here: {(cause.strerror or '').lower()}"
            raise InputError(error("unwritable-file", message, str(folder))) from None
    return kept
