"""Calls on a day's times, made in this process, in worker processes or on a Dask cluster.

Each time stays with one worker, so it sees the same calls in the same order for any number of
workers. Between calls it keeps its grid's small tables, and never its Java network. If a worker
dies, this process opens that worker's times again and takes over their calls.
"""

from __future__ import annotations

import shutil
import tempfile
import threading
import uuid
from collections import deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import Executor, Future
from contextlib import ExitStack, contextmanager
from datetime import datetime
from functools import partial
from pathlib import Path
from time import monotonic
from typing import Any, NamedTuple, TypeVar

from ralim.base.files import read_bytes
from ralim.openrao.crac import Crac
from ralim.openrao.day_folder import at_time
from ralim.openrao.import_options import Input
from ralim.openrao.json_file import JsonFile
from ralim.openrao.parameters import Parameters
from ralim.openrao.result import open_result
from ralim.optimiser.grid.crac_import import load_crac, network_for
from ralim.optimiser.grid.network import Network
from ralim.optimiser.grid.network_files import MAX_NETWORK_SIZE
from ralim.optimiser.options import Options
from ralim.optimiser.period.open_time import OpenTime
from ralim.optimiser.runtime.cluster import Cluster, open_cluster
from ralim.optimiser.runtime.control import Control
from ralim.optimiser.runtime.scheduler import Scheduler
from ralim.optimiser.runtime.workers import (
    call_off,
    end_pool,
    finished,
    hand_to,
    is_lost,
    start_pool,
)

T = TypeVar("T")
Call = Callable[[OpenTime], T]

# For a day whose files have fewer bytes, starting workers takes longer than it saves.
_WORTH_WORKERS = 500_000


class Source(NamedTuple):
    """All that it takes to open a time."""

    time: datetime
    crac: Input
    network: Input
    parameters: Parameters
    #: The result whose actions are applied.
    applied: JsonFile | None
    options: Options


class _Clock(Control):
    """The day's deadline and Ctrl-C, as one time sees them.

    It reports no time limit, so that only the day's search spends spare time on wider effort.
    """

    def follow(self, seconds: float | None, is_interrupted: Callable[[], bool]) -> None:
        self._deadline = None if seconds is None else monotonic() + seconds
        self._is_interrupted = is_interrupted

    def should_stop(self) -> bool:
        return super().should_stop() or self._is_interrupted()


class _Order(NamedTuple):
    """A call, with all that a worker needs for it whether or not it has seen the time before."""

    day: str
    source: Source
    call: Call[Any]
    on_load_flows: frozenset[str | None]
    seconds: float | None
    #: The bytes of the time's files, for a worker that does not see ours.
    contents: Mapping[Path, bytes] | None = None


class _NeedsContents(Exception):
    pass


class Times:
    def __init__(self, sources: Sequence[Source], control: Control) -> None:
        self._sources, self._control, self._id = sources, control, uuid.uuid4().hex
        self._workers: list[Executor | None] = [None]
        self._cluster: Cluster | None = None
        self._folder: Path | None = None
        self._on_load_flows: list[frozenset[str | None]] = [frozenset()] * len(sources)

    @contextmanager
    def on_workers(self, jobs: int, scheduler: str | None) -> Iterator[None]:
        """Share the times out while the block runs. Before and after, this process serves them."""
        with ExitStack() as stack:
            stack.callback(self._come_home)
            if scheduler is not None:
                self._use_cluster(stack.enter_context(open_cluster(scheduler)), stack)
            elif jobs > 1 and self._size() >= _WORTH_WORKERS:
                self._start_workers(min(jobs, len(self._sources)), stack)
            yield

    def require_load_flows(self, time: int, contingencies: frozenset[str | None]) -> None:
        self._on_load_flows[time] |= contingencies

    def ask(
        self, what: str, calls: Mapping[int, Call[T]], until_stopped: bool = False
    ) -> dict[int, T]:
        """Return the answer of each of these times. `what` is shown as the progress.

        With `until_stopped`, the times that have not begun when the search stops are left out.
        """
        queues = [deque[int]() for _ in self._workers]
        for time in calls:
            queues[time % len(queues)].append(time)
        running: dict[Future[T], int] = {}
        answers: dict[int, T] = {}
        while running or any(queues):
            self._control.show(what, len(answers), len(calls))
            if until_stopped and self._control.should_stop():
                queues = [deque() for _ in queues]
            busy = {time % len(queues) for time in running.values()}
            for number, queue in enumerate(queues):
                if queue and number not in busy:
                    time = queue.popleft()
                    running[self._submit(time, calls[time])] = time
            for future in sorted(finished(running), key=running.__getitem__):
                time = running.pop(future)
                if is_lost(future):
                    self._workers[time % len(queues)] = None
                    queues[time % len(queues)].appendleft(time)
                elif isinstance(future.exception(), _NeedsContents):
                    running[self._submit(time, calls[time], with_contents=True)] = time
                else:
                    answers[time] = future.result()
            self._watch_workers()
        return {time: answers[time] for time in calls if time in answers}

    def forget(self) -> None:
        _forget(self._id)

    def _submit(self, time: int, call: Call[T], with_contents: bool = False) -> Future[T]:
        control, source = self._control, self._sources[time]
        seconds = 0.0 if control.should_stop() else control.seconds_left()
        order = _Order(self._id, source, call, self._on_load_flows[time], seconds)
        if (worker := self._workers[time % len(self._workers)]) is None:
            future: Future[T] = Future()
            future.set_result(_serve(order, should_stop=control.should_stop))
            return future
        if with_contents:
            contents = {file: read_bytes(file, MAX_NETWORK_SIZE) for file in source.crac.files}
            order = order._replace(contents=contents)
        return hand_to(worker, partial(_serve, order, is_remote=self._cluster is not None))

    def _watch_workers(self) -> None:
        """Pass Ctrl-C on to the workers, and fail if their cluster is lost."""
        if self._cluster is not None:
            self._cluster.threads()
            if self._control.interrupted:
                self._cluster.call_off()
        elif self._folder is not None and self._control.interrupted:
            call_off(self._folder)

    def _start_workers(self, count: int, stack: ExitStack) -> None:
        self._folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="ralim-")))
        self._workers = []
        for _ in range(count):
            stack.callback(end_pool, pool := start_pool(1, __name__, self._folder))
            self._workers.append(pool)

    def _use_cluster(self, cluster: Cluster, stack: ExitStack) -> None:
        self._cluster = cluster
        self._workers = [cluster.worker(address) for address in sorted(cluster.threads())] or [
            cluster.worker()
        ]
        stack.callback(cluster.tell_every_worker, partial(_forget, self._id))
        stack.callback(cluster.call_off)

    def _come_home(self) -> None:
        self._workers, self._cluster, self._folder = [None], None, None
        self.forget()

    def _size(self) -> int:
        files = (file for source in self._sources for file in source.crac.files)
        return sum(file.stat().st_size for file in files if file.is_file())


#: The times that this process has open, by day. A Dask worker may run calls in several threads.
_OPEN: dict[str, dict[datetime, tuple[OpenTime, _Clock]]] = {}
_FOLDERS: dict[str, str] = {}
_ONE_AT_A_TIME = threading.RLock()


def _serve(
    order: _Order, is_remote: bool = False, should_stop: Callable[[], bool] = lambda: False
) -> Any:
    start = monotonic()
    with _ONE_AT_A_TIME, at_time(order.source.time):
        times = _OPEN.setdefault(order.day, {})
        if order.source.time not in times:
            if is_remote and order.contents is None:
                raise _NeedsContents
            times[order.source.time] = _opened(order)
        time, clock = times[order.source.time]
        waited = monotonic() - start
        clock.follow(None if order.seconds is None else order.seconds - waited, should_stop)
        time.require_load_flows(order.on_load_flows)
        try:
            return order.call(time)
        finally:
            time.rest()


def _opened(order: _Order) -> tuple[OpenTime, _Clock]:
    source, (crac, network) = order.source, _read(order)
    applied = None if source.applied is None else open_result(source.applied, crac)
    clock = _Clock(source.options.solver)
    time = OpenTime(
        crac,
        network,
        source.parameters,
        applied,
        source.options,
        Scheduler(clock),
        is_of_a_day=True,
    )
    return time, clock


def _read(order: _Order) -> tuple[Crac, Network]:
    crac, network = order.source.crac, order.source.network
    if order.contents is not None:
        if order.day not in _FOLDERS:
            _FOLDERS[order.day] = tempfile.mkdtemp()
        copies = {
            file: Path(tempfile.mkdtemp(dir=_FOLDERS[order.day]), file.name)
            for file in order.contents
        }
        for file, copy in copies.items():
            copy.write_bytes(order.contents[file])
        crac, network = crac.read_from(copies), network.read_from(copies)
    loaded = load_crac(crac)
    return loaded, network_for(loaded, network)


def _forget(day: str) -> None:
    with _ONE_AT_A_TIME:
        _OPEN.pop(day, None)
        if folder := _FOLDERS.pop(day, None):
            shutil.rmtree(folder, ignore_errors=True)
