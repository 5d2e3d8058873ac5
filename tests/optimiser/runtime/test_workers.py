import os
import signal
import sys
from concurrent.futures import ThreadPoolExecutor
from unittest.mock import MagicMock

import pytest

from ralim.optimiser.runtime import workers


@pytest.mark.skipif(sys.platform == "win32", reason="signals cannot be sent to one process")
@pytest.mark.parametrize("is_ready", [False, True], ids=["while it starts", "at work"])
def test_a_worker_that_another_thread_started_outlives_ctrl_c(is_ready, capfd):
    with ThreadPoolExecutor(1) as thread:
        pool = thread.submit(workers.start_pool, 1).result()
    try:
        if is_ready:
            pool.submit(int).result()
        (worker,) = pool._processes
        os.kill(worker, signal.SIGINT)
        assert pool.submit(os.getpid).result() == worker
    finally:
        workers.end_pool(pool)
    assert capfd.readouterr().err == ""


@pytest.mark.skipif(sys.platform == "win32", reason="signals cannot be held back")
def test_ctrl_c_while_workers_start_still_reaches_the_parent(monkeypatch):
    pool = MagicMock(submit=lambda _: signal.raise_signal(signal.SIGINT))
    monkeypatch.setattr(workers, "ProcessPoolExecutor", lambda *_: pool)
    caught = []
    with workers.handling_ctrl_c(lambda *_: caught.append(True)):
        workers.start_pool(1)
    assert caught == [True]


@pytest.mark.parametrize(("platform", "size"), [("win32", 61), ("linux", 200)])
def test_a_pool_is_no_larger_than_the_platform_allows(platform, size, monkeypatch):
    monkeypatch.setattr(workers, "ProcessPoolExecutor", executor := MagicMock())
    monkeypatch.setattr(workers, "sys", MagicMock(platform=platform))
    workers.start_pool(200)
    assert executor.call_args.args[0] == executor.return_value.submit.call_count == size
