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
    exit_codes: list[int] = []
    atexit.register(_leave, exit_codes)  # it runs after all that the libraries register
    try:
        command()
    except SystemExit as end:
        if isinstance(end.code, int):
            exit_codes.append(end.code)
        raise


def _leave(exit_codes: list[int]) -> None:
    """End the process without taking its objects apart one by one."""
    with suppress(
        OSError, ValueError, AttributeError
    ):  # Python's own exit deals with a lost stream
        for code in exit_codes:
            sys.stdout.flush()
            sys.stderr.flush()
            os._exit(code)
