"""How kernels are compiled, cached and called."""

import ast
import hashlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache, partial
from pathlib import Path
from typing import Any

import numba
from numba.core import config

from .notice import PACKAGE

# The oldest and the newest Numba whose internals `linking` is known to fit.
TRIED_RELEASES = ((0, 65), (0, 68))

if TRIED_RELEASES[0] <= numba.version_info.short <= TRIED_RELEASES[1] and not config.DISABLE_JIT:
    from .linking import jit
else:
    jit = numba.njit

# By kernel, the signatures that were bound but not compiled.
Postponed = dict[Any, set[tuple[Any, ...]]]
_POSTPONED: ContextVar[Postponed | None] = ContextVar("postponed", default=None)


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
    signature, waiting = tuple(numba.typeof(arg) for arg in args), _POSTPONED.get()
    if waiting is None or signature in compiled.overloads:
        return partial(compiled.compile(signature), *args)
    waiting.setdefault(compiled, set()).add(signature)
    entry = cache(partial(compiled.compile, signature))
    return partial(lambda *given: entry()(*given), *args)


@contextmanager
def postponed() -> Iterator[Postponed]:
    """Within it, `bind` only lists a kernel, which compiles at its first call at the latest."""
    waiting: Postponed = {}
    token = _POSTPONED.set(waiting)
    try:
        yield waiting
    finally:
        _POSTPONED.reset(token)


def bind_leading(compiled: Any, *args: Any, free: int = 1) -> Callable[..., Any]:
    """Like `bind`, but the last `free` arguments are only examples of what each call will pass."""
    bound: Any = bind(compiled, *args)
    return partial(bound.func, *args[:-free])


def _compile(function: Callable[..., Any], **options: bool) -> Any:
    # Numba names its cache files after the function, and checks only the function's own file.
    # With the digest in the name, a change in a callee's file is a cache miss too.
    function.__qualname__ += f"_{source_digest(Path(function.__code__.co_filename))}"
    # No fastmath: it breaks tests for NaN, and lets the rounding depend on whether a callee was
    # compiled just now or came from the cache, so that a resumed run would not be identical.
    settings: dict[str, Any] = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    try:
        return jit(function, cache=True, **settings | options)
    except RuntimeError:  # Numba found no folder that it may write to
        return jit(function, cache=False, **settings | options)


@cache
def source_digest(path: Path) -> str:
    """A digest of a kernel file and of the kernel files that it imports, directly or not."""
    found, waiting = {path}, [path]
    while waiting:
        new = _imported_files(waiting.pop()) - found
        found |= new
        waiting += new
    sources = sorted(file.read_text(encoding="utf-8") for file in found)
    return hashlib.sha256("".join(sources).encode()).hexdigest()[:8]


@cache
def _imported_files(path: Path) -> frozenset[Path]:
    """The files that a module imports by a relative name, or from the package of kernels."""
    modules = []
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            modules += [_locate(alias.name, 0, path) for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            # What is imported from a package may be a module itself.
            module = node.module or ""
            names = [module, *(f"{module}.{alias.name}" for alias in node.names)]
            modules += [_locate(name, node.level, path) for name in names]
    stems = [module for module in modules if module is not None]
    files = [file for stem in stems for file in (stem.with_suffix(".py"), stem / "__init__.py")]
    return frozenset(file for file in files if file.is_file())


def _locate(name: str, level: int, importer: Path) -> Path | None:
    """Where a module would lie, without its suffix. None for the modules of other packages."""
    if level:
        return importer.parents[level - 1].joinpath(*name.split("."))
    if not name.startswith(f"{PACKAGE}."):
        return None
    return Path(__file__).parents[1].joinpath(*name.removeprefix(PACKAGE).split("."))
