"""What the commands that write the evidence share: choosing studies, and running them quietly."""

import os
import platform
import sys
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from functools import partial
from importlib.metadata import version
from multiprocessing import get_context

from threadpoolctl import threadpool_limits

import kronmix as km
from studies.pages import fill


def chosen(names, known):
    """The studies named on the command line, or else all of them."""
    if unknown := [name for name in names if name not in known]:
        sys.exit(f"There is no study {', '.join(unknown)}. Choose from {', '.join(known)}.")
    return list(names or known)


@contextmanager
def running(name):
    """One thread, and no warnings of convergence: the studies report that themselves."""
    print(f"## {name}", flush=True)
    began = time.process_time()
    with _quiet():
        yield
    print(f"{time.process_time() - began:.0f} s of CPU\n", flush=True)


def publish(page, name, study):
    """Run a study, and write the text that it returns into its section of a page."""
    with running(name):
        text = study()
        print(text)
    fill(page, name, text)
    fill(page, "environment", environment())


def side_by_side(function, jobs):
    """`function(*job)` for each job, quietly, on a core each."""
    with ProcessPoolExecutor(os.cpu_count(), get_context("spawn")) as pool:
        return list(pool.map(partial(_quietly, function), jobs))


def _quietly(function, job):
    with _quiet():
        return function(*job)


@contextmanager
def _quiet():
    with (
        threadpool_limits(1),
        warnings.catch_warnings(action="ignore", category=km.ClusteringWarning),
    ):
        yield


def environment():
    """The software behind a page. Other versions may draw other random numbers."""
    names = ("kronmix", "pymc", "numba", "numpy", "scikit-learn")
    libraries = ", ".join(f"{name} {version(name)}" for name in names)
    return f"Last run on {platform.machine()} with Python {platform.python_version()}, {libraries}."
