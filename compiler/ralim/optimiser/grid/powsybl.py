"""pypowsybl itself: importing it quietly, and telling why a call to it failed."""

from __future__ import annotations

import logging
import os
import re
import sys
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import Any, TypeVar

from ralim.diagnostics import InputError, error

_RUNTIME_OPTIONS = "GRAALVM_OPTIONS"
_STDERR = 2
# A small nursery saves memory, and no time is lost. Java's own pool has one thread on two cores,
# and a security analysis needs three to work on two: one of them only waits.
_THREADS = max(3, (os.cpu_count() or 1) - 1)
_OPTIONS = f"-Xmn64m -Djava.util.concurrent.ForkJoinPool.common.parallelism={_THREADS}"
# The Linux wheels of these releases collect with G1, which the options below are for. An option
# that the runtime lacks ends the process.
_RELEASES_WITH_G1 = ("1.16.", "1.17.")
# Without these, G1 lets the heap grow by each network that is read.
_FOR_MANY_NETWORKS = "-Xms128m -XX:-G1UseAdaptiveIHOP -XX:InitiatingHeapOccupancyPercent=20"
_ROOMY_HEAP, _MOST_PERCENT = 3 * 2**30, 25.0
_expects_many_networks = False

T = TypeVar("T")


def expect_many_networks() -> None:
    """Have Java reclaim old networks early, at some cost in time. It acts before the import."""
    global _expects_many_networks
    _expects_many_networks = True


def _runtime_options() -> str:
    from importlib.metadata import PackageNotFoundError, distribution

    with suppress(PackageNotFoundError):
        wheel = distribution("pypowsybl")
        is_for_linux = "manylinux" in (wheel.read_text("WHEEL") or "")
        if is_for_linux and wheel.version.startswith(_RELEASES_WITH_G1):
            return f"{_OPTIONS} -XX:GCTimeRatio=1 {_heap_options()}"
    return _OPTIONS


def _heap_options() -> str:
    if _expects_many_networks:
        return _FOR_MANY_NETWORKS
    # Each time the heap grows, the nursery moves to fresh memory. So the heap starts with room, of
    # which only what is used takes memory. A percentage also keeps to a container's limit.
    memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    percent = min(100 * _ROOMY_HEAP / memory, _MOST_PERCENT)
    # What outlives the nursery is mostly a grid, which is not worth copying twice.
    return f"-XX:InitialRAMPercentage={percent:.3f} -XX:SurvivorRatio=64"


@cache
def library() -> Any:
    """Return the pypowsybl module, imported on the first call."""
    # On import it logs a line about an optional extra, which is no concern of our users.
    level = logging.root.manager.disable
    logging.disable(logging.WARNING)
    # Its Java runtime reads this as it starts.
    is_tuned = _RUNTIME_OPTIONS in os.environ
    os.environ.setdefault(_RUNTIME_OPTIONS, _runtime_options())
    try:
        with _networkx_on_demand():
            import pypowsybl
    except ImportError as cause:
        raise InputError(
            error(
                "missing-library",
                f"reading a network needs pypowsybl, which cannot be imported: {cause}",
                help=(
                    "run `pip install pypowsybl`, which the light install and the hook "
                    "`ralim-check-light` leave out; it has no wheel for Linux on ARM"
                ),
            )
        ) from None
    finally:
        logging.disable(level)
        if not is_tuned:
            del os.environ[_RUNTIME_OPTIONS]
    return pypowsybl


@cache
def load_flow_module() -> Any:
    """Return `pypowsybl.loadflow`, with the native solver already loaded.

    From pypowsybl 1.17, Java writes a notice for its own developers to the process's stderr as it
    loads that solver. A small load flow has it do so now, while stderr leads nowhere.
    """
    powsybl = library()
    with _without_stderr():
        powsybl.loadflow.run_dc(powsybl.network.create_eurostag_tutorial_example1_network())
    return powsybl.loadflow


def in_background(call: Callable[[], T]) -> Future[T]:
    """Python goes on while PowSyBl computes. No other call may use that network meanwhile."""
    thread = ThreadPoolExecutor(1)
    future = thread.submit(call)
    thread.shutdown(wait=False)
    return future


@contextmanager
def _networkx_on_demand() -> Iterator[None]:
    """pypowsybl spends a quarter of its import on networkx, for two methods that ralim never
    calls. It gets a module that imports the real one at first use."""
    stand_in = ModuleType("networkx")

    def withdraw() -> None:
        if sys.modules.get("networkx") is stand_in:
            del sys.modules["networkx"]

    def real(name: str) -> Any:
        withdraw()
        return getattr(import_module("networkx"), name)

    vars(stand_in).update(__getattr__=real, Graph=object)  # type hints read `Graph` at once
    sys.modules.setdefault("networkx", stand_in)
    try:
        yield
    finally:
        withdraw()
        del vars(stand_in)["Graph"]


@contextmanager
def _without_stderr() -> Iterator[None]:
    with ExitStack() as undo:
        with suppress(OSError):  # a process may have no stderr
            kept = os.dup(_STDERR)
            undo.callback(os.close, kept)
            undo.callback(os.dup2, kept, _STDERR)
            with Path(os.devnull).open("wb") as nowhere:
                os.dup2(nowhere.fileno(), _STDERR)
        yield


class _Recorder(logging.Handler):
    def __init__(self) -> None:
        super().__init__(logging.ERROR)
        self.messages: list[str] = []

    def emit(self, record: logging.LogRecord) -> None:
        self.messages.append(record.getMessage())


@contextmanager
def explained(doing: str, file: str | None, code: str = "bad-network") -> Iterator[None]:
    """Turn pypowsybl's failure into an error, with the cause that it leaves in its log."""
    failure_type, logger, recorder = (
        library().PyPowsyblError,
        logging.getLogger("powsybl"),
        _Recorder(),
    )
    level = logger.level
    logger.addHandler(recorder)
    logger.setLevel(min(logger.getEffectiveLevel(), logging.ERROR))
    try:
        yield
    except (failure_type, UnicodeError) as failure:
        logged = [line for message in recorder.messages for line in _causes(message)]
        causes = dict.fromkeys(plain_reason(text) for text in (str(failure), *logged[-2:]))
        distinct = [c for c in causes if not any(c != other and c in other for other in causes)]
        raise InputError(error(code, f"cannot {doing}: {'; '.join(distinct)}", file)) from None
    finally:
        logger.removeHandler(recorder)
        logger.setLevel(level)


def plain_reason(text: str) -> str:
    """A Java exception's message on one line, without the names of its classes."""
    return " ".join(re.sub(r"\b(?:[a-z]\w*\.)+\w+(?:Exception|Error): ", "", text).split())[:300]


def _causes(message: str) -> list[str]:
    return (
        re.findall(r"^Caused by: [\w.$]+: (.*)", message, re.MULTILINE) or message.splitlines()[:1]
    )
