"""Running searches: side by side or not, until the time is up or the user says stop."""

from __future__ import annotations

import math
import signal
import time
from collections import deque
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager
from dataclasses import replace
from typing import TypeVar, cast

from ralim.backends.search import Found, Search, Solver
from ralim.backends.solvers import search
from ralim.optimiser.search.workers import end_pool, handling_ctrl_c, start_pool

#: Called with what is being done, how much of it is done, and how much there is.
Progress = Callable[[str, int, int], None]

T = TypeVar("T")
#: Work that yields each search and is sent its answer. The searches of many contingencies can
#: so run side by side, while the grid stays in this process.
Steps = Generator[Search, Found, T]

_POLL_SECONDS = 0.05
_NOTHING = Found(None, -math.inf, math.inf, False)


class Stopped(Exception):
    """The time is up, or the user pressed Ctrl-C."""


class Control:
    def __init__(
        self,
        solver: Solver = "scip",
        time_limit: float | None = None,
        jobs: int = 1,
        progress: Progress | None = None,
    ) -> None:
        self.solver, self._jobs, self._time_limit = solver, jobs, time_limit
        self.progress: Progress = progress or (lambda what, done, total: None)
        self.interrupted = False
        #: How many searches in this process a limit has stopped.
        self.cut_short = 0
        self._pool: ProcessPoolExecutor | None = None
        self.restart_clock()

    @property
    def has_time_limit(self) -> bool:
        return self._time_limit is not None

    def restart_clock(self) -> None:
        self._deadline = None if self._time_limit is None else time.monotonic() + self._time_limit

    def should_stop(self) -> bool:
        return self.interrupted or (
            self._deadline is not None and time.monotonic() > self._deadline
        )

    def check(self) -> None:
        if self.should_stop():
            raise Stopped

    def start_workers(self) -> None:
        """Workers take a while to import the solver, which they can do while the grid loads."""
        if self._jobs > 1 and self._pool is None:
            self._pool = start_pool(self._jobs, f"ralim.backends.{self.solver}_search")

    def close(self) -> None:
        if self._pool is not None:
            end_pool(self._pool)
            self._pool = None

    @contextmanager
    def catching_ctrl_c(self) -> Iterator[None]:
        """The first Ctrl-C ends the search with the best plan so far; a second one aborts."""

        def on_interrupt(*_: object) -> None:
            self.interrupted = True
            signal.signal(signal.SIGINT, signal.default_int_handler)

        with handling_ctrl_c(on_interrupt):
            yield

    def search(self, problem: Search) -> Found:
        found = search(self._limited(problem), self.should_stop)
        self.cut_short += not found.complete
        return found

    def run(self, steps: Steps[T]) -> T:
        """Run the searches one by one. Once stopped, each gets no answer, which ends the steps."""
        answer = None
        while True:
            try:
                problem = steps.send(answer)  # type: ignore[arg-type]
            except StopIteration as end:
                return cast(T, end.value)
            answer = _NOTHING if self.should_stop() else self.search(problem)

    def run_each(self, all_steps: Sequence[Steps[T]]) -> Iterator[tuple[int, T]]:
        """Each result with its number, as it comes. None of them depends on the jobs."""
        if self._pool is None or len(all_steps) < 2:
            for number, steps in enumerate(all_steps):
                self.check()
                yield number, self.run(steps)
            return
        ready: deque[tuple[int, Found | None]] = deque((n, None) for n in range(len(all_steps)))
        running: dict[Future[Found], tuple[int, Search]] = {}
        while ready or running:
            self.check()
            is_full = len(running) >= 2 * self._jobs
            done = wait(running, _POLL_SECONDS if is_full or not ready else 0, FIRST_COMPLETED).done
            for future in done:
                number, problem = running.pop(future)
                died = isinstance(future.exception(), BrokenProcessPool)
                ready.appendleft((number, self.search(problem) if died else future.result()))
            if ready and len(running) < 2 * self._jobs:
                number, answer = ready.popleft()
                try:
                    problem = all_steps[number].send(answer)  # type: ignore[arg-type]
                    running[self._pool.submit(search, self._limited(problem))] = number, problem
                except StopIteration as end:
                    yield number, end.value
                except BrokenProcessPool:  # a worker died, and this process takes over
                    ready.appendleft((number, self.search(problem)))

    def _limited(self, problem: Search) -> Search:
        seconds = None if self._deadline is None else self._deadline - time.monotonic()
        return replace(problem, seconds=seconds, solver=self.solver)
