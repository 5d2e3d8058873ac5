"""The `ralim` command: finds the subcommand and turns errors into messages and exit codes."""

from __future__ import annotations

import io
import os
import sys
from importlib import import_module
from itertools import pairwise
from typing import Annotated, Any

import typer

from ralim.base.diagnostics import InputError, RalimError, error
from ralim.base.libraries import needing_libraries
from ralim.cli.common import exit_code, say_json, show
from ralim.cli.import_flags import with_import_flags

# Each command is the function `run` of a module here, imported only when it is called.
COMMANDS = {
    "demo": "demo",
    "check": "check",
    "docs": "docs",
    "compile": "compile",
    "solve": "solve",
    "assess": "assess",
    "audit": "audit",
    "explain": "explain",
    "diff": "diff",
    "study": "study",
    "actions": "actions",
    "import": "import_",
    "export": "export",
    "convert": "convert",
    "fmt": "fmt",
    "lsp": "lsp",
}
# Typer exports no name for the base of its parser's errors.
_USAGE_ERROR: Any = typer.BadParameter.__base__


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"ralim {version('ralim')}")
        raise typer.Exit


def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    """Compile usage rules for remedial actions to MILP and to its specification."""


def build(only: str | None = None) -> typer.Typer:
    app = typer.Typer(
        add_completion=False,
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    app.callback()(_root)
    for name in [only] if only in COMMANDS else COMMANDS:
        app.command(name)(with_import_flags(import_module(f"ralim.cli.{COMMANDS[name]}").run))
    return app


def main(arguments: list[str] | None = None) -> None:
    arguments = sys.argv[1:] if arguments is None else arguments
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    try:
        with needing_libraries():
            _run(arguments)
    except RalimError as failure:
        _fail(failure, arguments)
    except MemoryError:
        _fail(InputError(error("too-large", "the machine ran out of memory")), arguments)
    except Exception as failure:
        if os.environ.get("RALIM_TRACEBACK"):
            raise
        message = f"this is a fault in ralim: {type(failure).__name__}: {failure}"
        help = "run again with RALIM_TRACEBACK=1 and report what it prints"
        _fail(InputError(error("internal-error", message, help=help)), arguments)


def _run(arguments: list[str]) -> None:
    app = build(arguments[0] if arguments else None)
    if not _wants_json(arguments):
        app(arguments, prog_name="ralim")
        return
    try:  # a program that asked for JSON gets it for a wrong flag too
        sys.exit(app(arguments, prog_name="ralim", standalone_mode=False))
    except _USAGE_ERROR as failure:
        raise InputError(error("bad-call", failure.format_message())) from None


def _wants_json(arguments: list[str]) -> bool:
    return "--format=json" in arguments or ("--format", "json") in pairwise(arguments)


def _fail(failure: RalimError, arguments: list[str]) -> None:
    show(failure.diagnostics)
    if _wants_json(arguments):
        say_json({"diagnostics": [diagnostic.as_json() for diagnostic in failure.diagnostics]})
    sys.exit(exit_code(failure))
