"""Run the benchmarks: all of them into docs/performance.md, or the named ones to the screen."""

import multiprocessing
import os
import platform
import sys
import tempfile
import time
import traceback
import warnings
from concurrent.futures import ProcessPoolExecutor
from importlib.metadata import version

from studies.pages import fill, table

for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS"):
    os.environ[variable] = "1"


def rows_of(name):
    warnings.simplefilter("ignore")  # the runs are too short to converge
    with tempfile.TemporaryDirectory() as cache:
        if name == "assembly":
            os.environ["NUMBA_CACHE_DIR"] = cache
        from benchmarks import jobs

        (job,) = (job for job in jobs.JOBS if job.__name__ == name)
        return [tuple(row) for row in job()]


def main(names):
    from benchmarks import jobs, machine
    from benchmarks.timing import Row

    known, rows, failed = [job.__name__ for job in jobs.JOBS], [], []
    if unknown := set(names) - set(known):
        sys.exit(f"There is no benchmark {', '.join(unknown)}. Choose from {', '.join(known)}.")
    for name in names or known:
        began = time.perf_counter()
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
            job = process.submit(rows_of, name)
        # The other jobs' figures took minutes, so one failure does not end the run.
        if error := job.exception():
            traceback.print_exception(error)
            failed.append(name)
        for row in [Row(f"`{name}`", "failed")] if error else job.result():
            print(" | ".join(row), flush=True)
            rows.append(row)
        print(f"({name} took {time.perf_counter() - began:.0f} s)", flush=True)
    if not names:
        libraries = ", ".join(f"{name} {version(name)}" for name in ("pymc", "numba", "numpy"))
        hardware = (
            f"{machine.processor()}, {os.cpu_count()} cores; Python {platform.python_version()}"
        )
        header = ("job", "kronmix", "against", "ratio", "target")
        fill("performance.md", "results", f"{hardware}, {libraries}.\n\n{table(header, rows)}")
    if failed:
        sys.exit(f"Failed: {', '.join(failed)}.")


if __name__ == "__main__":
    from benchmarks.__main__ import main as importable_main

    importable_main(sys.argv[1:])
