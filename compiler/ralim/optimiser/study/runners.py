"""A study's jobs on local processes or a Dask cluster. A worker's death costs one job at most."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, CancelledError, Future, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from typing import Any

from ralim.diagnostics import InputError, error
from ralim.optimiser.runtime.cluster import cluster_client
from ralim.optimiser.runtime.workers import end_pool, start_pool
from ralim.optimiser.study.cases import Job, run_job, run_packed_job
from ralim.optimiser.study.table import Row

_ATTEMPTS = 2
_DIED = "the worker died while it solved this case"


def run_locally(jobs: Sequence[Job], processes: int) -> Iterator[list[Row]]:
    # One pool for each process: when a process dies, its pool fails all the work that it holds.
    waiting = deque((job, 1) for job in jobs)
    pools: list[ProcessPoolExecutor] = []
    idle: list[ProcessPoolExecutor] = []
    running: dict[Future[list[Row]], tuple[ProcessPoolExecutor, Job, int]] = {}
    try:
        while waiting or running:
            while waiting and len(running) < processes:
                if not idle:
                    pools.append(start_pool(1))
                pool = idle.pop() if idle else pools[-1]
                try:
                    running[pool.submit(run_job, waiting[0][0])] = pool, *waiting[0]
                except BrokenProcessPool:
                    continue
                waiting.popleft()
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                pool, job, attempt = running.pop(future)
                if not isinstance(future.exception(), BrokenProcessPool):
                    idle.append(pool)
                    yield future.result()
                elif attempt < _ATTEMPTS:
                    waiting.append((job, attempt + 1))
                else:
                    yield job.failed(_DIED)
    finally:
        for pool in pools:
            end_pool(pool)


def run_on_cluster(jobs: Sequence[Job], address: str) -> Iterator[list[Row]]:
    with cluster_client(address) as client:
        from distributed import KilledWorker, as_completed

        running: dict[Any, Job] = {}
        waiting, finished = deque(jobs), as_completed(loop=client.loop)
        while waiting or running:
            # The files go with each job, so only a few jobs are under way at a time.
            while waiting and len(running) < 2 * max(1, sum(client.nthreads().values())):
                job = waiting.popleft()
                try:
                    contents = {role: path.read_bytes() for role, path in job.files.items()}
                except OSError as cause:
                    yield job.failed(str(cause))
                    continue
                future = client.submit(run_packed_job, job, contents, pure=False)
                running[future] = job
                finished.add(future)
            if running:
                future = next(finished)
                job = running.pop(future)
                try:
                    yield future.result()
                except CancelledError:
                    message = f"the scheduler at {address} is gone"
                    raise InputError(
                        error("no-scheduler", message, help="run again to resume")
                    ) from None
                except KilledWorker:
                    yield job.failed(_DIED)
                except Exception as cause:
                    yield job.failed(f"{type(cause).__name__}: {cause}")
