"""Running the chains of a sampler: where they run, their progress, Ctrl-C and checkpoints."""

import secrets
import signal
import tempfile
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..data.checks import check_count
from ..data.errors import warn
from ..models.mixture import Mixture
from ..samplers.runs.watch import Record, Watch
from .checkpoint import Checkpoint
from .crew import POLL, SECONDS_WORTH_WORKERS, Crew
from .jobs import as_executor, available_cores, progress_bar
from .machine import may_have_workers

# From this many cells on, threads share one copy of the data, where workers would each need one.
CELLS_FOR_THREADS = 2_000_000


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
        elif isinstance(self.random_seed, np.random.RandomState):
            self.seed = int(self.random_seed.randint(2**63, dtype=np.int64))
        elif self.random_seed is None:
            self.seed = secrets.randbits(63)
        else:
            self.seed = check_count("random_seed", self.random_seed, 0)
        if self.checkpoint is not None:
            self.checkpoint = Checkpoint(self.checkpoint)

    def settings(self) -> dict[str, int]:
        """What a result records of its run."""
        return {"random_seed": self.seed, "draws": self.draws, "tune": self.tune, "thin": self.thin}

    def crew(self, mixture: Mixture, seconds_per_sweep: float) -> tuple[Crew, int]:
        """Who does the run's jobs, and with how many threads each."""
        seconds = seconds_per_sweep * (self.tune + self.draws) * self.thin * self.chains
        here = mixture.data.size >= CELLS_FOR_THREADS or not may_have_workers()
        workers = 1 if here else min(self.chains, self.n_cores)
        crew = Crew(workers, self.executor, bool(self.progressbar))
        crew.seconds_ahead = seconds
        if self.executor is not None:
            return crew, 1
        return crew, self.n_cores // (1 if seconds < SECONDS_WORTH_WORKERS else workers)

    def mixture_among(self, readings: Iterable[Mixture]) -> Mixture:
        """The first reading of the call, unless the checkpoint began under another."""
        if self.checkpoint is None:
            return next(iter(readings))
        return self.checkpoint.mixture_among(readings)

    def open_checkpoint(self, mixture: Mixture, **settings: Any) -> None:
        """Make the checkpoint folder, or make sure that its run had the same settings."""
        if self.checkpoint is None:
            return
        if self.random_seed is None:
            self.seed = self.checkpoint.saved.get("random_seed", self.seed)
        shared = {"tune": self.tune, "thin": self.thin, "random_seed": self.seed}
        self.checkpoint.claim(mixture, settings | shared)

    def saved_records(self) -> list[Record | None]:
        """What the checkpoint holds of each chain."""
        return [Watch(c, self.seed, None, self._home).open() for c in range(self.chains)]

    def execute(
        self, chain: Callable[[Watch], Record], crew: Crew, earlier: Sequence[Record | None]
    ) -> list[Record]:
        """Run all chains on from these records. After Ctrl-C, `draws` is what the result holds."""
        total = self.chains * (self.tune + self.draws)
        records = [record or {"done": np.array(0)} for record in earlier]
        with (
            tempfile.TemporaryDirectory(prefix="kronmix-", ignore_cleanup_errors=True) as folder,
            _board(Path(folder) / "board", self.chains) as (path, counters),
            progress_bar("Sampling", total, bool(self.progressbar)) as advance,
            _polling(counters, advance),
        ):

            def receive(number: int, record: Record) -> None:
                records[number], counters[number] = record, record["done"]

            watches = [Watch(c, self.seed, path, self._home, one) for c, one in enumerate(earlier)]
            crew.share(chain, watches, receive, lambda: bool(counters[-1]))
        return self._longest(records)

    @property
    def _home(self) -> Path | None:
        return None if self.checkpoint is None else self.checkpoint.folder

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
            last = finished.wait(POLL)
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
