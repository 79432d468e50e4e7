"""Running the chains of a sampler: where they run, their progress, Ctrl-C and checkpoints."""

import hashlib
import json
import os
import secrets
import signal
import tempfile
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_EXCEPTION, Executor, wait
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
from joblib.externals.loky import ProcessPoolExecutor
from threadpoolctl import ThreadpoolController

from ..data.checks import check_count
from ..data.errors import DataError, warn
from ..models.mixture import Mixture
from ..samplers.runs.watch import Record, Watch, checkpoint_draft
from .jobs import as_executor, available_cores, progress_bar

CHECKPOINT_FORMAT = 1
# Workers take a few seconds to import PyMC, so shorter jobs stay in this process.
SECONDS_WORTH_WORKERS = 12.0
# From this many cells on, threads share one copy of the data, where workers would each need one.
CELLS_FOR_THREADS = 2_000_000
# After Ctrl-C, how many seconds to wait for a cluster's workers, which may not hear of it.
PATIENCE = 10.0
_POLL = 0.1


@dataclass
class Run:
    """The settings that all samplers share, checked."""

    draws: int
    tune: int
    chains: int
    thin: int
    cores: int | None
    random_seed: Any
    progressbar: bool
    executor: Any
    checkpoint: Any

    def __post_init__(self) -> None:
        self.draws, self.tune = check_count("draws", self.draws), check_count("tune", self.tune, 0)
        self.chains, self.thin = check_count("chains", self.chains), check_count("thin", self.thin)
        self.executor, self.n_cores = as_executor(self.executor), available_cores(self.cores)
        if isinstance(self.random_seed, np.random.Generator):
            self.seed = int(self.random_seed.integers(2**63))
        elif self.random_seed is None:
            self.seed = secrets.randbits(63)
        else:
            self.seed = check_count("random_seed", self.random_seed, 0)

    def settings(self) -> dict[str, int]:
        """What a result records of its run."""
        return {"random_seed": self.seed, "draws": self.draws, "tune": self.tune, "thin": self.thin}

    def plan(self, mixture: Mixture, seconds_per_sweep: float) -> tuple[int, int]:
        """How many worker processes to use, and how many threads in each."""
        if self.executor is not None:
            return 1, 1
        seconds = seconds_per_sweep * (self.tune + self.draws) * self.thin * self.chains
        short = self.cores is None and seconds < SECONDS_WORTH_WORKERS
        workers = 1 if short or mixture.data.size >= CELLS_FOR_THREADS else self.chains
        workers = min(workers, self.n_cores)
        return workers, self.n_cores // workers

    def open_checkpoint(self, mixture: Mixture, **identity: Any) -> None:
        """Make the checkpoint folder, or make sure that it belongs to this very run."""
        if self.checkpoint is None:
            return
        self.checkpoint = folder = Path(self.checkpoint).expanduser().absolute()
        wanted = {"model": fingerprint(mixture), "tune": self.tune, "thin": self.thin, **identity}
        wanted = json.loads(json.dumps(wanted))
        file = folder / "run.json"
        if file.exists():
            found = _read_settings(file)
            self.seed = found["random_seed"] if self.random_seed is None else self.seed
            wanted["random_seed"] = self.seed
            if changed := [name for name in wanted if found.get(name) != wanted[name]]:
                raise DataError(
                    f"checkpoint={str(folder)!r} belongs to a run with another "
                    f"{', '.join(changed)}. Repeat that run's call, or name a new folder."
                )
            return
        if folder.exists() and not (
            folder.is_dir() and {*os.listdir(folder)} <= {"draft-run.json"}
        ):
            raise DataError(f"checkpoint={str(folder)!r} is in use. Name a new or an empty folder.")
        text = json.dumps({"format": CHECKPOINT_FORMAT, "random_seed": self.seed, **wanted})
        try:
            folder.mkdir(parents=True, exist_ok=True)
            with checkpoint_draft(file) as draft:
                draft.write_text(text)
        except OSError as error:
            raise DataError(f"checkpoint={str(folder)!r} cannot be written: {error}") from error

    def execute(self, chain: Callable[[Watch], Record], workers: int) -> list[Record]:
        """Run all chains. Sets `draws` to what all returned records hold, less after Ctrl-C."""
        total = self.chains * (self.tune + self.draws)
        with (
            _own_workers(workers) if workers > 1 else nullcontext(self.executor) as executor,
            tempfile.TemporaryDirectory(prefix="kronmix-", ignore_cleanup_errors=True) as folder,
            _board(Path(folder) / "board", self.chains) as (path, counters),
            progress_bar("Sampling", total, bool(self.progressbar)) as advance,
            _polling(counters, advance),
            # Chains on threads end in any order; this restores the caller's own limits.
            _libraries().limit(limits=1),
        ):
            watches = [Watch(c, self.seed, path, self.checkpoint) for c in range(self.chains)]
            job = partial(_on_one_thread, chain)
            if executor is None:
                records = [job(watch) for watch in watches]
            else:
                patience = np.inf if workers > 1 else PATIENCE
                records = _gather(executor, job, watches, counters, patience)
        return self._longest(records)

    def _longest(self, records: list[Record]) -> list[Record]:
        """As PyMC does, the chains and the common length that keep the most draws."""
        lengths = np.clip([int(record["done"]) - self.tune for record in records], 0, self.draws)
        if lengths.min() == self.draws:
            return records
        if not lengths.any():
            raise KeyboardInterrupt("Stopped before any chain had a draw to return.")
        self.draws = int(max(lengths, key=lambda length: length * (lengths >= length).sum()))
        kept = [r for r, length in zip(records, lengths, strict=True) if length >= self.draws]
        hint = " The same call goes on from the checkpoint." if self.checkpoint else ""
        warn(f"Interrupted. The result has {len(kept)} chain(s) of {self.draws:,} draws.{hint}")
        return kept


def fingerprint(mixture: Mixture) -> str:
    """A digest of all that the posterior depends on."""
    digest = hashlib.sha256(mixture.layout.to_json().encode())
    for array in mixture.fixed_arrays():
        digest.update(np.ascontiguousarray(array).data)
    return digest.hexdigest()


def check_memory(n_bytes: float, remedy: str) -> None:
    """Refuse draws that would not fit this machine, with the copies that relabelling makes."""
    try:
        memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    except (AttributeError, ValueError):  # Windows has no sysconf
        memory = 16 * 2**30
    if 3 * n_bytes > memory:
        raise DataError(
            f"The draws would take {n_bytes / 2**30:,.1f} GB, and three times that to relabel, "
            f"but this machine has {memory / 2**30:,.0f} GB. {remedy}"
        )


def _read_settings(file: Path) -> dict[str, Any]:
    try:
        found = json.loads(file.read_text())
        newer, _ = found["format"] > CHECKPOINT_FORMAT, found["random_seed"]
    except (ValueError, KeyError, TypeError) as error:
        raise DataError(f"{str(file)!r} is damaged. Name a new checkpoint folder.") from error
    if newer:
        raise DataError(f"{str(file)!r} comes from a newer kronmix. Upgrade kronmix to resume it.")
    return found


@cache
def _libraries() -> ThreadpoolController:
    return ThreadpoolController()


def _on_one_thread(chain: Callable[[Watch], Record], watch: Watch) -> Record:
    # BLAS threads would crowd out other chains, and could change the rounding of the starts.
    with _libraries().limit(limits=1):
        return chain(watch)


@contextmanager
def _own_workers(count: int) -> Iterator[Executor]:
    # Not loky's reusable executor: joblib, and so scikit-learn, would take it for its own and fail.
    executor = ProcessPoolExecutor(count, initializer=_ignore_interrupts)
    try:
        yield executor
    finally:
        executor.shutdown(wait=False)


def _ignore_interrupts() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)


@contextmanager
def _board(path: Path, chains: int) -> Iterator[tuple[Path, np.ndarray]]:
    """The chains' counters. A first Ctrl-C sets the stop flag, and a second one interrupts."""
    counters = np.memmap(path, dtype=np.int64, mode="w+", shape=chains + 1)

    def stop(*_: Any) -> None:
        if counters[-1]:
            raise KeyboardInterrupt
        counters[-1] = 1

    listening = threading.current_thread() is threading.main_thread()
    previous = signal.signal(signal.SIGINT, stop) if listening else None
    try:
        yield path, counters
    finally:
        counters[-1] = 1  # after an error, too, the other chains stop
        if listening:
            signal.signal(signal.SIGINT, previous or signal.SIG_DFL)


@contextmanager
def _polling(counters: np.ndarray, advance: Callable[[int], None]) -> Iterator[None]:
    finished = threading.Event()

    def poll() -> None:
        shown, last = 0, False
        while not last:
            last = finished.wait(_POLL)
            done = int(counters[:-1].sum())
            advance(done - shown)
            shown = done

    thread = threading.Thread(target=poll, daemon=True)
    thread.start()
    try:
        yield
    finally:
        finished.set()
        thread.join()


def _gather(
    executor: Executor,
    job: Callable[[Watch], Record],
    watches: list[Watch],
    counters: np.ndarray,
    patience: float,
) -> list[Record]:
    futures = {executor.submit(job, watch): watch.chain for watch in watches}
    records: list[Record] = [{"done": np.array(0)}] * len(watches)
    pending = set(futures)
    try:
        while pending and patience > 0:
            done, pending = wait(pending, _POLL, FIRST_EXCEPTION)
            for future in done:
                records[futures[future]] = future.result()
                counters[futures[future]] = future.result()["done"]
            patience -= _POLL * counters[-1]
    finally:
        for future in pending:
            future.cancel()
    return records
