"""How kernels are compiled, cached and called."""

import hashlib
import re
import sys
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import Any

import numba
from numba.core import event


def kernel(function: Callable[..., Any]) -> Any:
    """Compile a function that cannot allocate: Numba refuses it if it tries.

    Without Numba's memory runtime, array views also cost no reference counting.
    """
    return _compile(function, _nrt=False)


def inlined(function: Callable[..., Any]) -> Any:
    """A `kernel` so short that a call, with its dozens of array fields, would rival its work."""
    return _compile(function, _nrt=False, forceinline=True)


def routine(function: Callable[..., Any]) -> Any:
    """Compile a function that may allocate arrays."""
    return _compile(function)


def bind(compiled: Any, *args: Any) -> Callable[[], Any]:
    """Fix a kernel's arguments, so that repeated calls skip Numba's type dispatch.

    Dispatch costs more than a small kernel. The arrays are held, not copied: change them in place.
    """
    return partial(compiled.compile(tuple(numba.typeof(arg) for arg in args)), *args)


def bind_leading(compiled: Any, *args: Any) -> Callable[[Any], Any]:
    """Like `bind`, but the last argument is only an example of what each call will pass."""
    bound: Any = bind(compiled, *args)
    return partial(bound.func, *args[:-1])


def _compile(function: Callable[..., Any], **options: bool) -> Any:
    # Numba names its cache files after the function, and checks only the function's own file.
    # With the digest in the name, a change in a callee's file is a cache miss too.
    function.__qualname__ += f"_{source_digest(Path(function.__code__.co_filename))}"
    # No fastmath: it breaks tests for NaN, and lets the rounding depend on whether a callee was
    # compiled just now or came from the cache, so that a resumed run would not be identical.
    settings: dict[str, Any] = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    try:
        return numba.njit(function, cache=True, **settings | options)
    except RuntimeError:  # Numba found no folder that it may write to
        return numba.njit(function, **settings | options)


@cache
def source_digest(path: Path) -> str:
    """A digest of a kernel file and of the sibling files that it imports, directly or not."""
    source = path.read_text(encoding="utf-8")
    siblings = re.findall(r"^from \.(\w+) import", source, flags=re.MULTILINE)
    parts = [source, *(source_digest(path.with_name(f"{name}.py")) for name in siblings)]
    return hashlib.sha256("".join(parts).encode()).hexdigest()[:8]


class _CompileNotice(event.Listener):
    """Explains the pause when a kernel is not in the cache."""

    told = False

    def on_start(self, event: Any) -> None:
        compiled = event.data["dispatcher"]
        if self.told or not (compiled.py_func.__module__ or "").startswith(f"{__package__}."):
            return
        self.told = True
        note = "It happens once and takes about a minute."
        if compiled.stats.cache_path is None:
            note = (
                "It takes about a minute in every new process, since no cache folder can be "
                "written. Set NUMBA_CACHE_DIR to a folder of your own."
            )
        print(f"kronmix is compiling kernels for this machine. {note}", file=sys.stderr)

    def on_end(self, event: Any) -> None:
        pass


event.register("numba:compile", _CompileNotice())
