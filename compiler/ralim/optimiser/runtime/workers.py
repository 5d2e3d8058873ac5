"""Pools of worker processes that leave Ctrl-C to their parent, and do not outlive it."""

from __future__ import annotations

import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from importlib import import_module

# Windows can wait for 64 handles at once, and a pool needs three for itself.
_MOST_ON_WINDOWS = 61


def start_pool(size: int, preload: str = "os") -> ProcessPoolExecutor:
    """The workers start at once, and import `preload` while their parent does other work."""
    size = min(size, _MOST_ON_WINDOWS) if sys.platform == "win32" else size
    # A forked child would inherit pypowsybl's native runtime in a broken state.
    pool = ProcessPoolExecutor(size, multiprocessing.get_context("spawn"), _prepare, (preload,))
    with _holding_back_ctrl_c():
        for _ in range(size):
            pool.submit(int)
    return pool


def end_pool(pool: ProcessPoolExecutor) -> None:
    # Python 3.11 has no public way to end workers that are in the middle of a task.
    for process in list((pool._processes or {}).values()):
        process.terminate()
    pool.shutdown(cancel_futures=True)


@contextmanager
def handling_ctrl_c(handler: Callable[..., None]) -> Iterator[None]:
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    previous = signal.signal(signal.SIGINT, handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler if previous is None else previous)


@contextmanager
def _holding_back_ctrl_c() -> Iterator[None]:
    """Workers inherit this, so that none dies of Ctrl-C before it can ignore it.

    Unlike a handler, it can be set from any thread, and the parent still gets the signal.
    """
    if not hasattr(signal, "pthread_sigmask"):  # Windows
        yield
        return
    previous = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, previous)


def _prepare(preload: str) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_follow_parent, daemon=True).start()
    import_module(preload)


def _follow_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)
