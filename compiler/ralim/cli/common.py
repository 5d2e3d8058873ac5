"""The options and the output habits that all commands share."""

from __future__ import annotations

import json
import os
import sys
from collections.abc import Iterable, Sequence
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, TextIO, TypeVar

import typer

from ralim.base.diagnostics import Diagnostic, InputError, RalimError, error, printable
from ralim.base.files import PathLike, check_writable
from ralim.data.case import Case
from ralim.openrao.import_options import Input, as_input

if TYPE_CHECKING:
    from ralim.data.day import Day
    from ralim.openrao.day_folder import DayFolder

FINDING = 1
WRONG_CALL = 2

T = TypeVar("T")

_COLOURS = {"error": "\x1b[1;31m", "warning": "\x1b[1;33m"}


class Format(StrEnum):
    TEXT = "text"
    JSON = "json"


def input_at(text: str) -> Input:
    """Parse the path of a CRAC, a network or a day. `import_flags` adds its options."""
    return Input(Path(text))


def _input_option(flag: str, help: str) -> Any:
    return typer.Option(flag, metavar="PATH", parser=input_at, help=help)


Paths = Annotated[
    list[Path], typer.Argument(metavar="PATH...", help="Rule files, or folders of them.")
]
Rules = Annotated[Path, typer.Argument(metavar="RULES", help="A rule file.")]
OptionalRules = Annotated[
    Path | None,
    typer.Argument(metavar="[RULES]", help="A rule file. Without one, the CRAC's limits apply."),
]
OptionalCracFile = Annotated[
    Input | None, _input_option("--crac", "A CRAC: JSON, CSE, CIM, flow-based or NC.")
]
OptionalNetworkFile = Annotated[
    Input | None, _input_option("--network", "The grid, in any format that pypowsybl reads.")
]
DayPath = Annotated[
    Input | None, _input_option("--day", "A folder with a CRAC and a network for each time.")
]
AppliedFile = Annotated[
    Path | None,
    typer.Option(
        "--applied",
        help="A RaoResult, or a day's results, whose network actions and automatons are fixed.",
    ),
]
AgreedFile = Annotated[
    Path | None,
    typer.Option(
        "--agreed",
        help="The plan that is agreed, in any form that `--result` takes. Before `--now`, it is "
        "what has happened.",
    ),
]
Now = Annotated[
    str | None,
    typer.Option(
        "--now",
        metavar="TIME",
        help="The times before this one are past. The default is the day's first time.",
    ),
]
GivenPlanFile = Annotated[
    Path,
    typer.Option(
        "--result",
        help="The plan: a RaoResult, a day's folder or zip of them, the JSON of `solve`, or a "
        "table as .csv or .xlsx.",
    ),
]
Settings = Annotated[
    list[str] | None, typer.Option("--set", metavar="NAME=VALUE", help="Override a param.")
]
OutputFormat = Annotated[Format, typer.Option("--format", help="The form of standard output.")]


def params(settings: list[str] | None) -> dict[str, str]:
    """The `--set` options as a mapping."""
    return pairs(settings, "--set", "NAME=VALUE", "budget=4")


def pairs(settings: list[str] | None, flag: str, form: str, example: str) -> dict[str, str]:
    """The values of a flag that may be repeated, each with an equals sign, as a mapping."""
    values = {}
    for setting in settings or ():
        name, equals, value = setting.partition("=")
        if not (equals and name.strip() and value.strip()):
            message = f"`{flag} {setting}` is not {form}"
            raise InputError(error("bad-setting", message, help=f"write `{flag} {example}`"))
        values[name.strip()] = value.strip()
    return values


def open_folder(day: Input | None, now: str | None = None, **one_time: object) -> DayFolder | None:
    """The folder of `--day`. `one_time` has the options that it stands in for, by their names."""
    if day is None:
        return None
    check_alone(day, **one_time)
    from ralim.openrao.day_folder import open_day_folder

    return open_day_folder(day, may_have_past=now is not None)


def check_alone(day: Input | None, **one_time: object) -> None:
    if day and (both := [name for name, path in one_time.items() if path]):
        message = f"`--day` stands in place of `--{both[0]}`"
        raise InputError(error("bad-call", message, help="give one of the two"))


def needed(path: T | None, option: str) -> T:
    """The file of an option that only `--day` makes needless."""
    if path is None:
        raise InputError(error("bad-call", f"this needs `--{option}`, or `--day` for a whole day"))
    return path


def optional_case(
    crac: Input | None,
    network: Input | None,
    folder: DayFolder | None = None,
    networks: bool = True,
) -> tuple[Case | Day | None, list[Diagnostic]]:
    """The case of `--crac` and `--network`, or the day, and the warnings about the files."""
    if folder is not None:
        from ralim.day_inputs import open_day

        opened = open_day(folder, networks=networks)
        return opened.day, opened.warnings
    if crac is None:
        if network is not None:
            raise InputError(error("bad-call", "`--network` goes with `--crac`"))
        return None, []
    from ralim.inputs import open_case

    case, _, warnings, _ = open_case(crac, network)
    return case, warnings


def files_of(folder: DayFolder | None) -> list[Path]:
    return folder.files if folder else []


def check_outputs(outputs: Iterable[Path | None], inputs: Iterable[PathLike | None]) -> None:
    """Before the work starts: each output has a place to go, and that is no input's place."""
    taken = {os.path.realpath(path) for each in inputs if each for path in as_input(each).files}
    for path in filter(None, outputs):
        check_writable(path)
        if os.path.realpath(path) in taken:
            message = "this file is also an input or another output, and would be lost"
            raise InputError(error("bad-call", message, str(path), "choose another name"))
        taken.add(os.path.realpath(path))


def exit_code(failure: RalimError) -> int:
    return WRONG_CALL if isinstance(failure, InputError) else FINDING


def is_fancy(stream: TextIO) -> bool:
    """Whether colour and progress bars belong on this stream."""
    return stream.isatty() and not os.environ.get("NO_COLOR") and os.environ.get("TERM") != "dumb"


def say(line: str = "", stream: TextIO | None = None) -> None:
    """Print one line that may hold users' text. The default stream is standard output."""
    line = printable(line)
    # GitHub Actions obeys any line that starts with `::`.
    print("\\" + line if line.lstrip().startswith("::") else line, file=stream)


def say_table(headings: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    cells = [[printable(cell) for cell in row] for row in (headings, *rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    cells.insert(
        1, ["-" * width * bool(heading) for heading, width in zip(headings, widths, strict=True)]
    )
    for row in cells:
        say("  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip())


def counted(number: int, noun: str) -> str:
    return f"{number} {noun}{'s' * (number != 1)}"


def say_json(value: dict[str, Any]) -> None:
    print(json.dumps(value, indent=2, allow_nan=False).replace("##[", "##\\u005b"))


def report(format: Format, line: str, found: Iterable[Diagnostic], **keys: Any) -> None:
    """Print what a command has done: as one line, or as JSON with these keys and the findings."""
    if format is Format.JSON:
        say_json({**keys, "diagnostics": [diagnostic.as_json() for diagnostic in found]})
    else:
        say(line)


def show(diagnostics: Iterable[Diagnostic], stream: TextIO | None = None) -> None:
    """Print diagnostics. The default stream is standard error."""
    stream = stream or sys.stderr
    for diagnostic in diagnostics:
        text = str(diagnostic)
        if is_fancy(stream):
            tag = f"{diagnostic.severity}[{diagnostic.code}]"
            text = text.replace(tag, f"{_COLOURS[diagnostic.severity]}{tag}\x1b[0m", 1)
        print("./" + text if text.lstrip().startswith("::") else text, file=stream)
