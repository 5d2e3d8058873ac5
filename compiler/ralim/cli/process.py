"""What only ralim's own process may do, so that a command starts and ends sooner."""

from __future__ import annotations

import atexit
import gc
import os
import sys
from collections.abc import Callable
from contextlib import suppress


def run_as_process(command: Callable[[], None]) -> None:
    # The matrices are small: threads would cost start-up time, and fight with the workers.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # pandas imports pyarrow wherever that is installed, and no command gains from it.
    sys.modules.setdefault("pyarrow", None)  # type: ignore[arg-type]
    gc.set_threshold(200_000)  # a command makes many objects and little garbage
    exit_code: object = None

    @atexit.register  # it runs after all that the libraries register
    def leave() -> None:
        if isinstance(exit_code, int):
            _leave(exit_code)

    try:
        command()
    except SystemExit as end:
        exit_code = end.code
        raise


def _leave(exit_code: int) -> None:
    """End the process without taking its objects apart one by one."""
    # Python's own exit deals with a lost stream.
    with suppress(OSError, ValueError, AttributeError):
        sys.stdout.flush()
        sys.stderr.flush()
        os._exit(exit_code)
