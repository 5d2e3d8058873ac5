"""pypowsybl itself: importing it quietly, and telling why a call to it failed."""

from __future__ import annotations

import locale
import logging
import re
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from functools import cache
from threading import Lock, get_ident
from typing import Any, TypeVar

from ralim.base.diagnostics import InputError, error
from ralim.base.libraries import is_own_process
from ralim.optimiser.grid.own_process import java_options, networkx_on_demand, without_stderr

#: Each run names it, since a host or a configuration file may have chosen another default.
PROVIDER = "OpenLoadFlow"

_LOGGER = logging.getLogger("powsybl")
# What is saved and later restored must not be saved again meanwhile, by another thread.
_starting, _recording, _withholding = Lock(), Lock(), Lock()
_pypowsybl: Any = None

T = TypeVar("T")


def library(for_one_network: bool = False) -> Any:
    """Return the pypowsybl module, imported on the first call.

    A command that will read one network says so as it begins, and Java is then quicker. Otherwise
    Java reclaims old networks early.
    """
    global _pypowsybl
    with _starting:
        if _pypowsybl is None:
            _pypowsybl = _imported(for_one_network)
    return _pypowsybl


def _imported(for_one_network: bool) -> Any:
    with ExitStack() as undo:
        _LOGGER.addFilter(_is_not_about_extras)
        undo.callback(_LOGGER.removeFilter, _is_not_about_extras)
        # From 1.17 the import sets the process's locale, which decides how C writes a number.
        undo.callback(locale.setlocale, locale.LC_ALL, locale.setlocale(locale.LC_ALL))
        if is_own_process():
            undo.enter_context(java_options(for_one_network))
            undo.enter_context(networkx_on_demand())
        try:
            import pypowsybl
        except ImportError as cause:
            message = f"reading a network needs pypowsybl, which cannot be imported: {cause}"
            help = (
                "run `pip install pypowsybl`, which the light install and the hook "
                "`ralim-check-light` leave out; it has no wheel for Linux on ARM"
            )
            raise InputError(error("missing-library", message, help=help)) from None
    if is_own_process():
        pypowsybl.set_config_read(False)
    return pypowsybl


def _is_not_about_extras(record: logging.LogRecord) -> bool:
    """On import pypowsybl logs a line about an optional extra, which is no concern of our users."""
    return "extra dependencies" not in record.getMessage()


@cache
def load_flow_module() -> Any:
    """Return `pypowsybl.loadflow`. In ralim's own process, the native solver is then loaded.

    From pypowsybl 1.17, Java writes a notice for its own developers to the process's stderr as it
    loads that solver. A small load flow has it do so now, while stderr leads nowhere.
    """
    powsybl = library()
    if is_own_process():
        with _starting, without_stderr():
            example = powsybl.network.create_eurostag_tutorial_example1_network()
            powsybl.loadflow.run_dc(example, provider=PROVIDER)
    return powsybl.loadflow


def in_background(call: Callable[[], T]) -> Future[T]:
    """Python goes on while PowSyBl computes. No other call may use that network meanwhile."""
    thread = ThreadPoolExecutor(1)
    future = thread.submit(call)
    thread.shutdown(wait=False)
    return future


class _Recorder(logging.Handler):
    """Keeps PowSyBl's log while it is entered. Java logs nothing unless the logger has a level."""

    def __init__(self, level: int = logging.ERROR) -> None:
        super().__init__(level)
        self.messages: list[str] = []
        self._hosts_level = logging.NOTSET

    def emit(self, record: logging.LogRecord) -> None:
        self.messages.append(record.getMessage())

    def __enter__(self) -> _Recorder:
        with _recording:
            others = self._at_work()
            self._hosts_level = others[0]._hosts_level if others else _LOGGER.level
            _LOGGER.addHandler(self)
            _LOGGER.setLevel(min(_LOGGER.getEffectiveLevel(), self.level))
        return self

    def __exit__(self, *_: object) -> None:
        with _recording:
            _LOGGER.removeHandler(self)
            if not self._at_work():
                _LOGGER.setLevel(self._hosts_level)

    @staticmethod
    def _at_work() -> list[_Recorder]:
        return [handler for handler in _LOGGER.handlers if isinstance(handler, _Recorder)]


@contextmanager
def recorded_log(level: int) -> Iterator[list[str]]:
    """Yield what PowSyBl logs in this thread from a level up, and keep it from the host."""
    recorder, thread = _Recorder(level), get_ident()
    recorder.addFilter(lambda record: record.thread == thread)
    with _withholding, recorder:
        propagates, _LOGGER.propagate = _LOGGER.propagate, False
        try:
            yield recorder.messages
        finally:
            _LOGGER.propagate = propagates


@contextmanager
def explained(doing: str, file: str | None, code: str = "bad-network") -> Iterator[None]:
    """Turn pypowsybl's failure into an error, with the cause that it leaves in its log."""
    failure_type = library().PyPowsyblError
    try:
        with _Recorder() as recorder:
            yield
    except (failure_type, UnicodeError) as failure:
        logged = [line for message in recorder.messages for line in _causes(message)]
        causes = dict.fromkeys(plain_reason(text) for text in (str(failure), *logged[-2:]))
        distinct = [c for c in causes if not any(c != other and c in other for other in causes)]
        raise InputError(error(code, f"cannot {doing}: {'; '.join(distinct)}", file)) from None


def plain_reason(text: str) -> str:
    """A Java exception's message on one line, without the names of its classes."""
    return " ".join(re.sub(r"\b(?:[a-z]\w*\.)+\w+(?:Exception|Error): ", "", text).split())[:300]


def _causes(message: str) -> list[str]:
    return (
        re.findall(r"^Caused by: [\w.$]+: (.*)", message, re.MULTILINE) or message.splitlines()[:1]
    )
