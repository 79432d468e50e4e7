"""EM on a local Dask cluster that cannot hold the data. It writes docs/large-data.md's estimate.

Dask is imported late, so that it adds nothing to the memory that other jobs measure.
"""

import os
import pickle
import tempfile
import threading
import time
from contextlib import contextmanager, suppress
from typing import NamedTuple
from unittest import mock

import numpy as np
import psutil
import xarray as xr

import kronmix as km
from benchmarks.timing import Row, duration
from kronmix.data.chunks.passes import ChunkedUnits
from studies.designs import separated
from studies.pages import fill, table

SHAPE, K, CHUNK_UNITS, CHUNKS = (6, 4), 3, 62_500, 300
CHUNK_BYTES = 8 * CHUNK_UNITS * int(np.prod(SHAPE))
WORKERS, WORKER_BYTES = 2, 450_000_000
SAMPLE, FATAL_PASS = 20_000, 5
MANY_WORKERS, MANY_BYTES = 100, 1e12
QUIET = {"cores": 1, "random_seed": 0, "progressbar": False}
# Most of a worker's memory is Python and its imports, so pausing or spilling would free none.
# Dask still kills a worker that reaches 95% of its limit.
NO_RELIEF = {f"distributed.worker.memory.{name}": False for name in ("target", "spill", "pause")}
# As the page advises.
NO_TRIMMING = {"distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": None}


class Pass(NamedTuple):
    """One reading of all chunks."""

    seconds: float
    serial_seconds: float  # processor time of the client and the scheduler
    worker_seconds: float  # processor time of all workers
    bytes_out: float  # to each chunk
    bytes_back: float  # from each chunk


class TimedFit(NamedTuple):
    """A fit, its seconds, and the median of its passes."""

    fit: km.EMFit
    seconds: float
    typical: Pass
    passes: int


def _write(path, chunks):
    """A store of units, and of starting labels of which a fifth were drawn at random."""
    import zarr

    group, n = zarr.open_group(path, mode="w"), chunks * CHUNK_UNITS
    values, start = (
        group.create_array(
            name,
            shape=(n, *shape),
            chunks=(CHUNK_UNITS, *shape),
            dtype=dtype,
            compressors=None,
            dimension_names=("pixel", "month", "band")[: 1 + len(shape)],
        )
        for name, shape, dtype in (("values", SHAPE, float), ("start", (), np.int8))
    )
    rng, means = np.random.default_rng(0), separated(0, K, SHAPE, K, distance=5).means
    for at in range(0, n, CHUNK_UNITS):
        labels, guesses = rng.integers(K, size=(2, CHUNK_UNITS))
        values[at : at + CHUNK_UNITS] = means[labels] + rng.standard_normal((CHUNK_UNITS, *SHAPE))
        start[at : at + CHUNK_UNITS] = np.where(rng.random(CHUNK_UNITS) < 0.2, guesses, labels)
    return xr.open_zarr(path, consolidated=False)


@contextmanager
def _cluster(folder):
    import dask
    from distributed import Client, LocalCluster

    options = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": folder}
    with (
        dask.config.set(NO_RELIEF | NO_TRIMMING),
        LocalCluster(
            n_workers=WORKERS, threads_per_worker=1, memory_limit=WORKER_BYTES, **options
        ) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


def _clocks():
    """The first three fields of a `Pass`, from an arbitrary origin."""
    workers = 0.0
    for child in psutil.Process().children():
        with suppress(psutil.NoSuchProcess):
            workers += sum(child.cpu_times()[:2])
    return np.array([time.perf_counter(), time.process_time(), workers])


def _timed_fit(store, client, victim=None):
    """A `victim` is a worker's process. It is killed in the middle of a pass."""
    passes, reduce = [], ChunkedUnits.reduce

    def watched(units, summarise, *more):
        if victim is not None and len(passes) + 1 == FATAL_PASS:
            if not victim.is_running():
                raise RuntimeError("A worker outgrew its memory limit.")
            threading.Timer(passes[-1].seconds / 2, victim.kill).start()
        before = _clocks()
        summary = reduce(units, summarise, *more)
        times = _clocks() - before
        passes.append(Pass(*times, len(pickle.dumps(summarise)), len(pickle.dumps(summary))))
        return summary

    options = {"init": store["start"], "sample_size": SAMPLE, "executor": client}
    began = time.perf_counter()
    with mock.patch.object(ChunkedUnits, "reduce", watched):
        fit = km.em(store["values"], K, **QUIET | options)
    if victim is not None and victim.is_running():
        raise RuntimeError("The fit ended before the worker was killed.")
    return TimedFit(fit, time.perf_counter() - began, Pass(*np.median(passes, axis=0)), len(passes))


def _most_memory(client):
    # A function with a name would make the workers import this module, and run out of memory.
    peaks = client.run(lambda dask_worker: max(dask_worker.monitor.quantities["memory"]))
    return WORKERS * max(peaks.values())


def large_data():
    """Rows for the table of all benchmarks."""
    with tempfile.TemporaryDirectory() as folder:
        # Each has its own store, since a slice of one would cost more tasks and more memory.
        first, tenth, store = (
            _write(os.path.join(folder, f"{chunks}.zarr"), chunks)
            for chunks in (WORKERS, CHUNKS // 10, CHUNKS)
        )
        _timed_fit(first, None)  # compiles here, since a worker has no memory to spare for that
        with _cluster(folder) as client:
            _timed_fit(first, client)
            small = _timed_fit(tenth, client)
            whole = _timed_fit(store, client, psutil.Process(min(client.run(os.getpid).values())))
            client.wait_for_workers(WORKERS)
            held = _most_memory(client)
        values, start = store["values"].values, store["start"].values
    began = time.perf_counter()
    loaded = km.em(values, K, init=start, **QUIET)
    rows = _rows(whole, small, held, loaded, time.perf_counter() - began)
    fill("large-data.md", "estimate", _estimate(whole.typical, whole.passes))
    return rows


def _rows(whole, small, held, loaded, loaded_seconds):
    size, allowed = CHUNKS * CHUNK_BYTES, WORKERS * WORKER_BYTES

    def ending(fit):
        return f"{fit.loglik:,.4f} after {fit.settings['iterations']} iterations"

    def scaling(job, ours, tenth):
        against = f"a tenth of the units: {duration(tenth)}"
        return Row(job, duration(ours), against, f"{ours / tenth:.1f}x the time", "at most 12x")

    data = f"n={CHUNKS * CHUNK_UNITS:,}, {SHAPE[0]}x{SHAPE[1]}, k={K}"
    return [
        Row(
            f"Log likelihood of EM in chunks, {data}, with a worker killed",
            ending(whole.fit),
            f"in memory, on one core: {ending(loaded)}, in {duration(loaded_seconds)}",
            f"{abs(whole.fit.loglik / loaded.loglik - 1):.1g} relative difference",
            "at most 1e-8",
        ),
        Row(
            f"The memory of its {WORKERS} workers together",
            f"{allowed / 1e9:.2f} GB allowed, about {held / 1e9:.2f} GB used",
            f"the data: {size / 1e9:.2f} GB",
            f"{allowed / size:.0%} of the data allowed",
            "at most 25%",
        ),
        scaling("The time of that fit", whole.seconds, small.seconds),
        scaling("The median time of its passes", whole.typical.seconds, small.typical.seconds),
    ]


def _estimate(typical, passes):
    """What many workers would do, if their work divides and the scheduler's does not."""
    work, serial = typical.worker_seconds / CHUNKS, typical.serial_seconds / CHUNKS
    rows = []
    for size in (CHUNK_BYTES, 10 * CHUNK_BYTES):
        chunks, shared = MANY_BYTES / size, MANY_BYTES / CHUNK_BYTES * work / MANY_WORKERS
        total = shared + chunks * serial
        rows.append(
            (
                f"{size / 1e6:.0f} MB",
                *(f"{seconds:,.0f} s" for seconds in (shared, chunks * serial, total)),
                f"{passes * total / 60:,.1f} min",
                f"{chunks * (typical.bytes_out + typical.bytes_back) / 1e9:.2f} GB",
                f"{MANY_BYTES / shared / 1e9:.0f} GB/s",
            )
        )
    header = ("chunks of", "workers", "scheduler", "one pass", f"{passes} passes")
    return (
        f"In one pass, a chunk of {CHUNK_BYTES / 1e6:.0f} MB took {duration(work)} of a worker "
        f"and {duration(serial)} of the scheduler and the client.\nIt was sent "
        f"{typical.bytes_out / 1e3:.0f} kB of parameters, and sent back "
        f"{typical.bytes_back / 1e3:.0f} kB of statistics. The fit made {passes} passes.\n"
        f"For {MANY_BYTES / 1e12:.0f} TB of such data, which is "
        f"{MANY_BYTES / CHUNK_BYTES * CHUNK_UNITS / 1e9:.1f} billion units, {MANY_WORKERS} workers "
        "of one thread would then need:\n\n"
        + table((*header, "messages in a pass", "reading speed"), rows)
    )
