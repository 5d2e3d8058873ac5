"""Pools of worker processes that leave Ctrl-C to their parent, and do not outlive it."""

from __future__ import annotations

import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from importlib import import_module


def start_pool(size: int, preload: str = "os") -> ProcessPoolExecutor:
    """The workers start at once, and import `preload` while their parent does other work."""
    # A forked child would inherit pypowsybl's native runtime in a broken state.
    pool = ProcessPoolExecutor(size, multiprocessing.get_context("spawn"), _prepare, (preload,))
    with handling_ctrl_c(signal.SIG_IGN):  # the workers inherit this
        for _ in range(size):
            pool.submit(int)
    return pool


def end_pool(pool: ProcessPoolExecutor) -> None:
    # Python 3.11 has no public way to end workers that are in the middle of a task.
    for process in list((pool._processes or {}).values()):
        process.terminate()
    pool.shutdown(cancel_futures=True)


@contextmanager
def handling_ctrl_c(handler: Callable[..., None] | signal.Handlers) -> Iterator[None]:
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    previous = signal.signal(signal.SIGINT, handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler if previous is None else previous)


def _prepare(preload: str) -> None:
    threading.Thread(target=_follow_parent, daemon=True).start()
    import_module(preload)


def _follow_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)
