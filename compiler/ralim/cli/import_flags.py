"""The flags that say how a CRAC and a network are imported, added to each command that takes one.

A command gets its `crac`, `network` and `day` as inputs that carry what the flags have said.
"""

from __future__ import annotations

import inspect
from collections.abc import Callable, Container
from dataclasses import replace
from functools import wraps
from pathlib import Path
from typing import Annotated, Any

import typer

from ralim.base.diagnostics import InputError, error
from ralim.cli import common
from ralim.openrao.import_options import TIMESTAMP_EXAMPLE, import_options
from ralim.openrao.zone_files import ZoneFiles

CracParametersFile = Annotated[
    Path | None,
    typer.Option("--crac-parameters", help="OpenRAO's creation parameters for a native CRAC."),
]
Timestamp = Annotated[
    str | None,
    typer.Option(
        "--timestamp", metavar="T", help=f"The hour to read the files at, as {TIMESTAMP_EXAMPLE}."
    ),
]
NetworkOptions = Annotated[
    list[str] | None,
    typer.Option("--network-option", metavar="KEY=VALUE", help="An import setting of PowSyBl."),
]
GlskFile = Annotated[
    Path | None,
    typer.Option("--glsk", help="The zones' keys, for relative margins and loop flows."),
]
RefprogFile = Annotated[
    Path | None, typer.Option("--refprog", help="The reference programme, for loop flows.")
]
HubsFile = Annotated[
    Path | None, typer.Option("--hubs", help="The virtual hubs of the reference programme.")
]
#: Only for the commands that compute flows, which are those with a parameter file.
_ZONE_FLAGS = {"glsk": GlskFile, "refprog": RefprogFile, "hubs": HubsFile}
_FLAGS = {
    "network": common.OptionalNetworkFile,
    "crac_parameters": CracParametersFile,
    "timestamp": Timestamp,
    "network_option": NetworkOptions,
}


def with_import_flags(run: Callable[..., None]) -> Callable[..., None]:
    """Return the command with those of the flags that it does not declare itself."""
    signature = inspect.signature(run, eval_str=True)
    if "crac" not in (own := signature.parameters):
        return run

    @wraps(run)
    def command(**given: Any) -> None:
        _check_each_is_read(given, own)
        network = given["network"] and given["network"].given
        settings = network_options(given["network_option"])
        zone_files = ZoneFiles(**{name: given.get(name) for name in _ZONE_FLAGS})
        options = import_options(
            network, given["crac_parameters"], given["timestamp"], settings, zone_files
        )
        for name in ("crac", "network", "day"):
            if given.get(name):
                given[name] = replace(given[name], options=options)
        run(**{name: given[name] for name in own})

    added = [
        inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=flag)
        for name, flag in (_FLAGS | (_ZONE_FLAGS if "parameters" in own else {})).items()
        if name not in own
    ]
    parameters = [*own.values(), *added]
    command.__signature__ = signature.replace(parameters=parameters)  # type: ignore[attr-defined]
    command.__annotations__ = {each.name: each.annotation for each in parameters}
    return command


def network_options(settings: list[str] | None) -> dict[str, str]:
    return common.pairs(settings, "--network-option", "KEY=VALUE", "source-for-iidm-id=rdfID")


def _check_each_is_read(given: dict[str, Any], own: Container[str]) -> None:
    """A command checks its `own` flags itself, and reports their faults in its own format."""
    if day := given.get("day"):
        common.check_alone(day, **{name: given[name] for name in ("crac", "network", "timestamp")})
        return
    needs = {"network": "crac", "timestamp": "crac", "network_option": "network"}
    for flag, other in (needs | {"crac_parameters": "crac"}).items():
        if flag not in own and given[flag] and not given[other]:
            message = f"`--{flag.replace('_', '-')}` goes with `--{other}`"
            raise InputError(error("bad-call", message))
