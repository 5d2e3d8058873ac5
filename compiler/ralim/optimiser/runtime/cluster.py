"""The connection to a Dask cluster."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from ralim.diagnostics import InputError, error

_CONNECT_SECONDS = 10
_WORKER_SECONDS = 300


@contextmanager
def cluster_client(address: str) -> Iterator[Any]:
    """Yield a client of the scheduler at this address, once that has a worker."""
    try:
        from distributed import Client
    except ImportError:
        help = 'install ralim with its extra: `pip install ".[cluster]"`'
        raise InputError(error("missing-library", "`--scheduler` needs Dask", help=help)) from None
    with ExitStack() as stack:
        try:
            client: Any = stack.enter_context(
                Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
            )
            client.wait_for_workers(1, timeout=_WORKER_SECONDS)
        except (OSError, ValueError) as cause:
            raise InputError(
                error("no-scheduler", f"cannot use the scheduler at {address}: {cause}")
            ) from None
        yield client
