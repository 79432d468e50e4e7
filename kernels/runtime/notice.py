"""Telling the user why a first run pauses, and how far it is."""

import gc
import multiprocessing
import os
import sys
from typing import Any

from numba.core import event

# The package that holds all kernels, one folder above this file's.
PACKAGE = __name__.rsplit(".", 2)[0]
_ERASE_LINE = "\r\x1b[K"


class Notice(event.Listener):
    """Follows the kernels that are not in the cache. Numba compiles on one thread at a time.

    Attributes
    ----------
    status : what is being compiled, for a progress bar to show; empty if nothing is.
    """

    def __init__(self) -> None:
        self.status = ""
        self._count = self._depth = 0
        self._collected = False

    def on_start(self, event: Any) -> None:
        compiled = event.data["dispatcher"]
        if self._depth or (compiled.py_func.__module__ or "").startswith(f"{PACKAGE}."):
            self._depth += 1
        if self._depth != 1:
            return
        # The compiler's many small objects would keep Python's collector busy for an eighth of it.
        self._collected = gc.isenabled()
        gc.disable()
        self._count += 1
        if self._count == 1 and self._speaks:
            print(_explanation(compiled.stats.cache_path is not None), file=sys.stderr)
        self._show(f"compiling kernel {self._count}: {compiled.py_func.__name__}")

    def on_end(self, event: Any) -> None:
        if self._depth == 1:
            if self._collected:
                gc.enable()
            self._show("")
        self._depth = max(self._depth - 1, 0)

    @property
    def _speaks(self) -> bool:
        """Workers leave it to the process that started them."""
        return multiprocessing.current_process().name == "MainProcess"

    def _show(self, status: str) -> None:
        self.status = status
        # A progress bar takes over standard error while it runs, and shows the status itself.
        direct = sys.stderr is sys.__stderr__
        if self._speaks and direct and os.isatty(2):
            print(_ERASE_LINE + status, end="", file=sys.stderr, flush=True)


def _explanation(cached: bool) -> str:
    note = "It happens once for each kind of model, and takes up to a minute."
    if not cached:
        note = (
            "It happens in every new process, since no cache folder can be written. "
            "Set NUMBA_CACHE_DIR to a folder of your own."
        )
    return f"kronmix is compiling kernels for this machine. {note}"


NOTICE = Notice()
event.register("numba:compile", NOTICE)
