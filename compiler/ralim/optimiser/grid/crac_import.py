"""A CRAC in any format as the one that the JSON reader gives. OpenRAO imports the native ones."""

from __future__ import annotations

import io
import json
import logging
from collections.abc import Iterable
from concurrent.futures import Future
from dataclasses import replace
from datetime import UTC, datetime
from functools import partial
from typing import Any, NamedTuple

from ralim.base.archives import Member
from ralim.base.diagnostics import Diagnostic, InputError, error, warning
from ralim.base.files import read_bytes
from ralim.data.day import time_text
from ralim.openrao.crac import Crac
from ralim.openrao.import_options import (
    TIMESTAMP_EXAMPLE,
    CracLike,
    Input,
    NetworkLike,
    PowsyblCrac,
    as_input,
)
from ralim.openrao.json_file import MAX_JSON_SIZE, GeneratedJson, JsonFile
from ralim.openrao.native.creation_parameters import INTERNAL_HVDCS, CreationParameters
from ralim.openrao.native.document import Context, Document, Supplement
from ralim.openrao.native.formats import native_document
from ralim.openrao.native.json_writer import (
    Json,
    actions_that_do_nothing,
    crac_json,
    encoded,
    limits_in,
)
from ralim.openrao.native.omissions import omissions, reported_errors
from ralim.openrao.native.tables import Row, Tables
from ralim.optimiser.grid.network import Network
from ralim.optimiser.grid.powsybl import library, plain_reason, recorded_log

_CONVERT = "`ralim convert` saves it as JSON, which needs neither the network nor pypowsybl"
_NO_FILE, _NO_IMPORTER = Member("none", b" "), "No suitable CRAC importer"
#: A level of logging.
_EVERYTHING = 1


class ImportedCrac(Crac):
    """A native CRAC, with what it was imported by."""

    def __init__(self, file: JsonFile, network: Network, parameters: JsonFile) -> None:
        super().__init__(file)
        #: `parameters` are the creation parameters, which hold a native CRAC's limits.
        self.network, self.parameters = network, parameters


def load_crac(
    given: CracLike, network: Future[Network] | None = None, warn_of_unread_parameters: bool = True
) -> Crac:
    """`network` is a read that is under way of the network that the input's options name."""
    source = as_input(given)
    crac = _read(source, network, warn_of_unread_parameters)
    crac.zone_files, crac.tells_loop_flows = source.options.zone_files, source.is_file
    return crac


def _read(source: Input, network: Future[Network] | None, warn_of_unread_parameters: bool) -> Crac:
    if isinstance(source.given, PowsyblCrac):
        file: JsonFile = _json_of_object(source)
    elif source.is_file:
        data = read_bytes(source, MAX_JSON_SIZE)
        if document := native_document(data, str(source)):
            return _Import(source, document).crac(network)
        file = JsonFile(str(source), data)
    else:
        raise InputError(error("bad-call", f"a CRAC is needed, and this is {source}"))
    if source.options.crac_parameters and warn_of_unread_parameters:
        message = "creation parameters serve only a native CRAC's file, so these are not read"
        file.warnings.append(warning("left-out", message, str(source.options.crac_parameters)))
    return Crac(file, source.options.timestamp)


def file_with_limits(source: Input) -> JsonFile:
    """Return a JSON file of any kind as it is, and a native CRAC as JSON."""
    data = read_bytes(source, MAX_JSON_SIZE)
    is_native = native_document(data, str(source)) is not None
    if is_native and source.options.network is None:
        message = "a native CRAC has no limits of its own: its creation parameter file holds them"
        help = "give that file alone, or with `--crac-parameters` and `--network`"
        raise InputError(error("needs-network", message, str(source), help))
    if is_native or source.options.crac_parameters:
        return load_crac(source).file
    return JsonFile(source, data)


def network_for(crac: Crac, given: NetworkLike | Future[Network]) -> Network:
    """Return the network, with its ids spelt as the CRAC spells them."""
    if isinstance(crac, ImportedCrac):
        return crac.network
    network = given.result() if isinstance(given, Future) else Network(given)
    tripped = (id for ids in crac.contingencies.values() for id in ids)
    return network.with_ids_like([*tripped, *crac.monitored_elements])


class _Import:
    def __init__(self, source: Input, document: Document) -> None:
        self._options, self._document, self._name = source.options, document, str(source)
        self._network_source = source.network
        self._parameters = CreationParameters(source.options.crac_parameters)
        self._warnings: list[Diagnostic] = []

    def crac(self, reading: Future[Network] | None) -> ImportedCrac:
        document, parameters = self._document, self._parameters
        self._check_needs()
        time, limits = self._time(), {entry["instant"]: entry for entry in parameters.limits}
        file = document.for_importer(time)
        network = self._network(reading).with_ids_like(document.element_ids())
        picked = document.extension, time if document.needs_timestamp else None
        imported, log = self._imported(network, file, parameters.for_importer(*picked))

        tables = _tables_of(imported, self._name)
        own = parameters.settings(document.extension)
        supplement = document.supplement(Context(tables, time, own, network.half_of))
        missing = list(omissions(tables, supplement, log))
        if not (tables.cnecs or tables.contingencies or tables.actions):
            raise InputError(self._why_empty(missing, supplement, network, time))
        if not tables.cnecs:
            missing.append("no CNEC is imported, so nothing is monitored")
        # pypowsybl's tables of limits lack `max-tso`, and fail on an instant with no `max-ra`.
        own_limits = [limits[instant] for instant in tables.instants if instant in limits]
        content = crac_json(document.id or "CRAC", time, tables, supplement, own_limits)

        converted = GeneratedJson(self._name, encoded(content))
        converted.warnings += [
            *self._warnings,
            *self._unread_parameters(tables),
            *(warning("left-out", message, self._name) for message in missing),
        ]
        return ImportedCrac(converted, network, parameters.to_export_into(*picked))

    def _why_empty(
        self, missing: list[str], supplement: Supplement, network: Network, time: datetime | None
    ) -> Diagnostic:
        if not supplement.entries:
            when = f" at {time_text(time)}" if time and self._document.needs_timestamp else ""
            message = f"this document has no CNEC, contingency or action{when}"
            return error("bad-value", message, self._name)
        message = f"nothing of this CRAC could be imported. For one, {missing[0]}"
        help = next(iter(supplement.remarks), f"is {network.name} the network that it is for?")
        return error("unknown-element", message, self._name, help)

    def _check_needs(self) -> None:
        what = self._document.what
        if self._network_source is None:
            message = f"this is {what}, which can only be read together with its network"
            raise InputError(
                error("needs-network", message, self._name, f"give `--network`. {_CONVERT}")
            )
        try:
            library()
        except InputError:
            message = f"this is {what}, and reading it needs pypowsybl, which cannot be imported"
            help = f"run `pip install pypowsybl`, which the light install leaves out. {_CONVERT}"
            raise InputError(error("missing-library", message, self._name, help)) from None

    def _time(self) -> datetime | None:
        document = self._document
        written = self._parameters.timestamp(document.extension)
        time = self._options.timestamp or written
        if not document.needs_timestamp:
            return time if time and time.tzinfo else None
        period = document.period
        extent = f" from {time_text(period.start)} to {time_text(period.end)}" if period else ""
        if time is None:
            message = f"this is {document.what}{extent}, and needs a timestamp to pick the hour"
            example = period.start.isoformat(timespec="minutes") if period else TIMESTAMP_EXAMPLE
            help = f"give `--timestamp {example}`, or `--crac-parameters` with a timestamp"
            raise InputError(error("bad-call", message, self._name, help))
        if time.tzinfo is None:
            time = time.replace(tzinfo=written.tzinfo if written else UTC)
            message = f"the folders' names have no offset, and are read as {time.tzname()}"
            help = "name them like `20260114T0030Z` or `20260114T0130+0100`"
            self._warnings.append(warning("doubtful-clock", message, self._name, help))
        if period and not period.covers(time):
            message = f"this document is for the times{extent}, and not for {time_text(time)}"
            raise InputError(error("bad-value", message, self._name, "give another `--timestamp`"))
        return time

    def _network(self, reading: Future[Network] | None) -> Network:
        assert self._network_source is not None
        network = reading.result() if reading else Network(self._network_source)
        if self._document.needs_ucte and network.handle.source_format != "UCTE":
            message = f"{self._document.what} needs a UCTE network, or an XIIDM file saved from one"
            raise InputError(error("bad-network", message, network.name))
        return network

    def _imported(self, network: Network, file: Member, settings: Json) -> tuple[Any, list[str]]:
        """Return pypowsybl's CRAC, and OpenRAO's log."""
        attempt = partial(_attempt, network, settings)
        imported, failure, log = attempt(file, logging.INFO)
        if failure is None:
            return imported, log
        # pypowsybl's own error seldom names the cause, and never the file.
        code, name, help = "bad-value", self._name, None
        if errors := reported_errors(log):
            message = f"OpenRAO cannot import this CRAC: {'; '.join(errors)}"
            help = None if self._parameters.name else "it may need `--crac-parameters`"
        elif fault := self._document.schema_fault(attempt(file, _EVERYTHING).log):
            code, message = "bad-xml", f"this is not valid as {self._document.what}: {fault}"
        elif _NO_IMPORTER not in failure and attempt(_NO_FILE, logging.INFO).failure == failure:
            name = self._parameters.name or name
            message = f"OpenRAO cannot read the creation parameters: {failure}"
        else:
            message = f"OpenRAO cannot import this CRAC: {failure}"
        raise InputError(error(code, message, name, help))

    def _unread_parameters(self, tables: Tables) -> Iterable[Diagnostic]:
        parameters = self._parameters
        for instant in (entry["instant"] for entry in parameters.limits):
            if instant not in tables.instants:
                message = f"the CRAC has no instant `{instant}`, so its limits are left out"
                help = f"its instants are {', '.join(tables.instants)}"
                yield warning("left-out", message, parameters.name, help)
        if parameters.settings(self._document.extension).get(INTERNAL_HVDCS):
            message = f"pypowsybl fails on `{INTERNAL_HVDCS}`, so the HVDC actions are left out"
            yield warning("left-out", message, parameters.name)


class _Attempt(NamedTuple):
    crac: Any
    failure: str | None
    log: list[str]


def _attempt(network: Network, settings: Json, file: Member, log_level: int) -> _Attempt:
    powsybl = library()
    buffers = io.BytesIO(file.data), file.name, io.BytesIO(json.dumps(settings).encode())
    with recorded_log(log_level) as log:
        try:
            crac = powsybl.rao.Crac.from_buffer_source(network.handle, *buffers)
            crac.get_instants()  # an import that has failed may give an object too
        except powsybl.PyPowsyblError as failure:
            # That is how a null pointer shows.
            is_mute = str(failure).startswith("Stack trace is imprecise")
            reason = "a value that it needs is missing" if is_mute else plain_reason(str(failure))
            return _Attempt(None, reason, log)
    return _Attempt(crac, None, log)


def _tables_of(crac: Any, name: str) -> Tables:
    def read(table: str) -> list[Row]:
        try:
            rows = getattr(crac, f"get_{table}")().reset_index().to_dict("records")
        except library().PyPowsyblError:
            message = f"pypowsybl fails to tell this CRAC's {table.replace('_', ' ')}"
            raise InputError(error("bad-value", message, name)) from None
        # pypowsybl has an empty text or NaN where there is no value.
        return [{k: None if v == "" or v != v else v for k, v in row.items()} for row in rows]

    return Tables(read)


def _json_of_object(source: Input) -> JsonFile:
    tables, help = _tables_of(source.given, str(source)), "give the file that it was read from"
    try:
        content = crac_json("CRAC", None, tables, Supplement(), list(limits_in(tables)))
    except InputError as failure:
        raise InputError(*(replace(each, help=help) for each in failure.diagnostics)) from None
    lacks = (
        (
            "the usage rules of range actions",
            sorted({*tables.actions} - {*tables.by_id("network_actions")}),
        ),
        ("what an action on AC emulation does", actions_that_do_nothing(content)),
    )
    for what, ids in lacks:
        if ids:
            message = f"pypowsybl's object does not tell {what}, such as `{ids[0]}`"
            raise InputError(error("bad-call", message, str(source), help))
    return GeneratedJson(source, encoded(content))
