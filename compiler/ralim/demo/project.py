"""Writing the starter project."""

from __future__ import annotations

import re
from collections.abc import Iterator
from importlib.resources import files
from pathlib import Path

from ralim.base.diagnostics import InputError, error
from ralim.base.files import write_whole

_FILES = {
    "agreement.rules": "agreement.rules",
    "daily.rules": "daily.rules",
    "replan.rules": "replan.rules",
    "crac.json": "crac.json",
    "network.xiidm": "network.xiidm",
    ".github/workflows/rules.yml": "workflow.yml",
}
# The evening's hours, each with its share of the demo network's generation and load.
_EVENING = {16: 0.6, 17: 0.75, 18: 0.9, 19: 1.0, 20: 0.85, 21: 0.65}
# A later forecast for the rest of it, in which the peak comes an hour earlier.
_UPDATE = {18: 1.0, 19: 1.0, 20: 0.85, 21: 0.65}


def write_project(folder: Path) -> list[str]:
    """Returns the files that were there already with other content. They are left as they are."""
    kept = []
    for name, content in _contents():
        target = folder / name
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


def _contents() -> Iterator[tuple[str, bytes]]:
    templates = files("ralim.demo").joinpath("templates")
    contents = {name: templates.joinpath(each).read_bytes() for name, each in _FILES.items()}
    yield from contents.items()
    for day, shares in (("day", _EVENING), ("update", _UPDATE)):
        for hour, share in shares.items():
            folder = f"{day}/20260114T{hour}00"
            yield f"{folder}/crac.json", contents["crac.json"]
            yield f"{folder}/network.xiidm", _scaled(contents["network.xiidm"], share)


def _scaled(network: bytes, share: float) -> bytes:
    def scale(power: re.Match[bytes]) -> bytes:
        return b'%s="%.1f"' % (power[1], float(power[2]) * share)

    return re.sub(rb'\b(targetP|p0|q0)="([0-9.]+)"', scale, network)
