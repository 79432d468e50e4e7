"""Running the chains of a sampler: where they run, their progress, Ctrl-C and checkpoints."""

import secrets
import signal
import tempfile
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..data.checks import check_count
from ..data.errors import DataError, warn
from ..models.mixture import Mixture
from ..samplers.runs.watch import Record, Watch
from .checkpoint import Checkpoint
from .crew import POLL, SECONDS_WORTH_WORKERS, Crew
from .jobs import as_executor, available_cores, progress_bar
from .machine import may_have_workers

AUTO = "auto"
# From this many cells on, threads share one copy of the data, where workers would each need one.
CELLS_FOR_THREADS = 2_000_000


class Board(NamedTuple):
    """The counters that a run shares with its chains: their iterations, then a stop flag."""

    path: Path
    counters: np.ndarray

    @property
    def stopped(self) -> bool:
        return bool(self.counters[-1])


@dataclass
class Run:
    """The settings that all samplers share, checked."""

    draws: int
    tune: int
    chains: int
    thin: Any  # an integer once checked: that of the current stage
    cores: int | None
    random_seed: Any
    progressbar: bool
    executor: Any
    checkpoint: Any

    def __post_init__(self) -> None:
        self.draws, self.tune = check_count("draws", self.draws), check_count("tune", self.tune, 0)
        self.chains = check_count("chains", self.chains)
        self.lengthens = isinstance(self.thin, str)
        if self.lengthens and self.thin != AUTO:
            raise DataError(f"thin={self.thin!r} cannot be used. Give 'auto' or a whole number.")
        self.thin = 1 if self.lengthens else check_count("thin", self.thin)
        self.seconds_per_sweep = 0.0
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
        self.seconds_per_sweep = seconds_per_sweep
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
        # A run that began with the default of the first release ends as it would have then.
        self.lengthens &= self.checkpoint.saved.get("thin") != 1
        thin = AUTO if self.lengthens else self.thin
        shared = {"tune": self.tune, "thin": thin, "random_seed": self.seed}
        self.checkpoint.claim(mixture, settings | shared)

    def saved_records(self) -> list[Record | None]:
        """What the checkpoint holds of each chain."""
        return [Watch(c, self.seed, None, self._home).open() for c in range(self.chains)]

    @contextmanager
    def board(self) -> Iterator[Board]:
        """The chains' counters. A first Ctrl-C sets the stop flag, and a second one interrupts."""

        def stop(*_: Any) -> None:
            if board.stopped:
                raise KeyboardInterrupt
            board.counters[-1] = 1

        with tempfile.TemporaryDirectory(prefix="kronmix-", ignore_cleanup_errors=True) as folder:
            path = Path(folder) / "board"
            board = Board(path, np.memmap(path, dtype=np.int64, mode="w+", shape=self.chains + 1))
            listening = threading.current_thread() is threading.main_thread()
            previous = signal.signal(signal.SIGINT, stop) if listening else None
            try:
                yield board
            finally:
                board.counters[-1] = 1  # after an error, too, the other chains stop
                if listening:
                    signal.signal(signal.SIGINT, previous or signal.SIG_DFL)

    def execute(
        self,
        chain: Callable[[Watch], Record],
        crew: Crew,
        board: Board,
        earlier: Sequence[Record | None],
        stages: np.ndarray | None = None,
    ) -> list[Record]:
        """Run all chains on from these records, to their end or until Ctrl-C."""
        records, counters = [one or {"done": np.array(0)} for one in earlier], board.counters
        counters[:-1] = [record["done"] for record in records]
        total = int(np.maximum(self.tune + self.draws - counters[:-1], 0).sum())
        crew.seconds_ahead = self.seconds_per_sweep * self.thin * total
        label = "Sampling" if stages is None else f"Sampling, stage {len(stages)}, thin={self.thin}"

        def receive(number: int, record: Record) -> None:
            records[number], counters[number] = record, record["done"]

        watches = [
            Watch(number, self.seed, board.path, self._home, record, stages)
            for number, record in enumerate(earlier)
        ]
        with progress_bar(label, total, crew.progressbar) as advance, _polling(counters, advance):
            crew.share(chain, watches, receive, lambda: board.stopped)
        return records

    def is_whole(self, records: list[Record]) -> bool:
        return all(record["done"] >= self.tune + self.draws for record in records)

    @property
    def _home(self) -> Path | None:
        return None if self.checkpoint is None else self.checkpoint.folder

    def longest(self, records: list[Record]) -> list[Record]:
        """As PyMC does, the chains and the common length that keep the most. Sets `draws`."""
        lengths = np.clip([int(record["done"]) - self.tune for record in records], 0, self.draws)
        if lengths.min() == self.draws:
            return records
        if not lengths.any():
            raise KeyboardInterrupt("Stopped before any chain had a draw to return.")
        self.draws = int(max(lengths, key=lambda length: length * (lengths >= length).sum()))
        kept = [r for r, length in zip(records, lengths, strict=True) if length >= self.draws]
        self.warn_interrupted(f"The result has {len(kept)} chain(s) of {self.draws:,} draws.")
        return kept

    def warn_interrupted(self, outcome: str) -> None:
        hint = " The same call goes on from the checkpoint." if self.checkpoint else ""
        warn(f"Interrupted. {outcome}{hint}")


@contextmanager
def _polling(counters: np.ndarray, advance: Callable[[int], None]) -> Iterator[None]:
    finished, before = threading.Event(), int(counters[:-1].sum())

    def poll() -> None:
        shown, last = before, False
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
