"""What the user has asked of a search: its solver, when it stops, and where progress is shown."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from ralim.optimiser.runtime.workers import handling_ctrl_c, is_called_off
from ralim.solvers.search import Solver

#: Called with what is being done, how much of it is done, and how much there is.
Progress = Callable[[str, int, int], None]

#: The seconds that a stopped search may still spend on completing and pruning its best plan.
GRACE = 1.0


class Control:
    def __init__(
        self,
        solver: Solver = "scip",
        time_limit: float | None = None,
        progress: Progress | None = None,
    ) -> None:
        self.solver, self._time_limit, self._progress = solver, time_limit, progress
        self.interrupted = self._has_searched = False
        self._stopped_at: float | None = None
        self._best = ""
        self._stage = "", 0, 1
        self.restart_clock()

    @property
    def has_time_limit(self) -> bool:
        return self._time_limit is not None

    @contextmanager
    def without_spare_time(self) -> Iterator[None]:
        """Keep the deadline, but let no search use up the time that is left until then."""
        limit, self._time_limit = self._time_limit, None
        try:
            yield
        finally:
            self._time_limit = limit

    def restart_clock(self) -> None:
        self._deadline = None if self._time_limit is None else time.monotonic() + self._time_limit
        self._stopped_at = None

    def seconds_left(self) -> float | None:
        return None if self._deadline is None else self._deadline - time.monotonic()

    def should_stop(self) -> bool:
        """Once true, this stays true until the clock is restarted."""
        seconds = self.seconds_left()
        return self.interrupted or (seconds is not None and seconds <= 0) or is_called_off.get()()

    def is_overdue(self) -> bool:
        """Tell whether `GRACE` is used up. It runs from the first call after the stop."""
        if not self.should_stop():
            self._stopped_at = None
            return False
        if self._stopped_at is None:
            self._stopped_at = time.monotonic()
        return time.monotonic() >= self._stopped_at + GRACE

    def show(self, what: str, done: int = 0, total: int = 1) -> None:
        self._stage = what, done, total
        if self._progress:
            self._progress(what + self._best, done, total)

    def show_best(self, margin: float, unit: str) -> None:
        self.show_standing(f"best margin {margin:.2f} {unit}")

    def show_standing(self, text: str) -> None:
        """Show how good the best plan is, from now on."""
        self._best = text and f", {text}"
        self.show(*self._stage)

    @contextmanager
    def catching_ctrl_c(self) -> Iterator[None]:
        """The first Ctrl-C ends the search with the best plan so far; a second one aborts."""
        self._has_searched = True
        with self.catching_ctrl_c_between_searches():
            yield

    @contextmanager
    def catching_ctrl_c_between_searches(self) -> Iterator[None]:
        """Catch Ctrl-C from the first search on, so that one during load flows loses no plan."""

        def on_interrupt(*_: object) -> None:
            if self.interrupted or not self._has_searched:
                raise KeyboardInterrupt
            self.interrupted = True

        with handling_ctrl_c(on_interrupt):
            yield
