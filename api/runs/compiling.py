"""Compiling the kernels of a first run on several cores. Workers hand them over in the cache."""

from collections.abc import Iterator
from contextlib import contextmanager
from pkgutil import resolve_name
from typing import Any

from ..kernels.runtime.compiled import postponed
from ..kernels.runtime.notice import PACKAGE
from .crew import Crew
from .machine import may_have_workers

# Each process compiles the callees that kernels share for itself, so more would gain little.
MOST_PROCESSES = 4


@contextmanager
def compiling_together(cores: int) -> Iterator[None]:
    """Compile the kernels that are bound within it at its end, with workers if they would help."""
    with postponed() as waiting:
        yield
    # A job is all signatures of one kernel, since they share a file of the cache. The large kernels
    # are bound last, and must begin first.
    jobs = [
        (f"{kernel.py_func.__module__}:{kernel.py_func.__name__}", signatures)
        for kernel, signatures in reversed(waiting.items())
        if kernel.stats.cache_path and kernel.py_func.__module__.startswith(f"{PACKAGE}.")
    ]
    workers = min(cores, MOST_PROCESSES) if may_have_workers() else 1
    with Crew(workers, None, False, module=".compiling") as crew:
        crew.run_jobs("Compiling", _compile, jobs)
    for kernel, signatures in waiting.items():
        for signature in signatures:
            kernel.compile(signature)


def _compile(job: tuple[str, set[tuple[Any, ...]]]) -> None:
    name, signatures = job
    for signature in signatures:
        resolve_name(name).compile(signature)
