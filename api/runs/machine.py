"""What this process may use: memory, and worker processes of its own."""

import multiprocessing
import os
import signal
import threading
import time
from collections.abc import Iterator
from concurrent.futures import Executor
from contextlib import contextmanager, suppress

import psutil
from joblib.externals.loky import ProcessPoolExecutor

from ..data.chunks.memory import usable_memory
from ..data.errors import DataError

_SECONDS_BETWEEN_LOOKS = 0.5


def check_memory(n_bytes: float, remedy: str) -> None:
    """Refuse draws that would not fit in memory, with the copies that relabelling makes."""
    memory = usable_memory()
    if 3 * n_bytes > memory:
        raise DataError(
            f"The draws would take {n_bytes / 2**30:,.1f} GB, and three times that to relabel, "
            f"but this process can use {memory / 2**30:,.1f} GB. {remedy}"
        )


def may_have_workers() -> bool:
    """A worker of `multiprocessing.Pool` or of Dask may start no processes."""
    return not multiprocessing.current_process().daemon


@contextmanager
def own_workers(count: int) -> Iterator[Executor]:
    """Worker processes that leave Ctrl-C to this one, and end if it is killed."""
    # Not loky's reusable executor: joblib, and so scikit-learn, would take it for its own and fail.
    executor = ProcessPoolExecutor(count, initializer=_serve, initargs=(os.getpid(),))
    try:
        yield executor
    finally:
        # One that is still importing would hold up this process's exit.
        executor.shutdown(wait=False, kill_workers=True)


def _serve(parent: int) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_end_with, args=(parent,), daemon=True).start()


def _end_with(parent: int) -> None:
    with suppress(psutil.NoSuchProcess):
        process = psutil.Process(parent)
        while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
            time.sleep(_SECONDS_BETWEEN_LOOKS)
    os._exit(1)
