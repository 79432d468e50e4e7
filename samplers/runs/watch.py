"""What a running chain shares with its caller: progress, a request to stop, and checkpoints."""

import json
import time
import zipfile
from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from ...data.errors import DataError
from ...data.files import replacing

# All that a chain has produced, and all that it needs to go on. "done" counts its iterations.
Record = dict[str, np.ndarray]

# Entries that pass from a chain's first record to all later ones, unless the chain renews them.
CARRIED = ("search/", "adaptation/", "exchanges/")
# In a run that has lengthened itself, the entry with a row for each stage so far.
STAGES = "stages"

SHORTEST_SAVE_INTERVAL = 2.0
# The interval also grows with the time that a save takes, so that saving costs at most this share.
SAVING_SHARE = 0.03


def rng_state(rng: np.random.Generator) -> np.ndarray:
    """The state of a default generator, as text that a record can hold."""
    return np.array(json.dumps(rng.bit_generator.state))


def restored_rng(state: np.ndarray) -> np.random.Generator:
    rng = np.random.default_rng()
    rng.bit_generator.state = json.loads(str(state))
    return rng


def checkpoint_draft(path: Path) -> AbstractContextManager[Path]:
    """A draft of fixed name, so that the next save clears away the one that a kill leaves."""
    return replacing(path, draft_name=f"draft-{path.name}")


@dataclass
class Watch:
    """One chain's link to its caller, who may be in another process.

    Attributes
    ----------
    board : a file of counters that both sides map: each chain's iterations, then the stop flag.
        A worker on another machine cannot see it, and runs on without.
    checkpoint : the folder in which the chain keeps its record.
    earlier : the record to go on from, unless the checkpoint has one of this stage.
    stages : what the chain's records hold under `STAGES`.
    """

    chain: int
    seed: int
    board: Path | None = None
    checkpoint: Path | None = None
    earlier: Record | None = None
    stages: np.ndarray | None = None
    _carried: Record = field(default_factory=dict, init=False)
    _counters: np.ndarray | None = field(default=None, init=False)
    _next_save: float = field(default=0.0, init=False)

    def new_rng(self) -> np.random.Generator:
        """The chain's own stream, which depends on nothing but the seed and its number."""
        return np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=(self.chain,)))

    def open(self) -> Record | None:
        """Begin to watch. Returns the record to go on from, if there is one."""
        if self.board is not None and self.board.exists():
            self._counters = np.asarray(np.memmap(self.board, dtype=np.int64, mode="r+"))
        self._next_save = time.monotonic() + SHORTEST_SAVE_INTERVAL
        record, stages = self._read(), {} if self.stages is None else {STAGES: self.stages}
        if record is None or len(record.get(STAGES, ())) < len(stages.get(STAGES, ())):
            record = self.earlier
        self._carried = {key: a for key, a in (record or {}).items() if key.startswith(CARRIED)}
        self._carried |= stages
        return record

    def _read(self) -> Record | None:
        if self.checkpoint is None or not self._file.exists():
            return None
        try:
            with np.load(self._file, allow_pickle=False) as saved:
                return dict(saved)
        except (OSError, ValueError, EOFError, zipfile.BadZipFile) as error:
            raise DataError(
                f"The checkpoint {str(self._file)!r} is damaged ({error}). Delete that file, and "
                "its chain starts again."
            ) from error

    @property
    def stopped(self) -> bool:
        """Whether the caller has asked all chains to stop."""
        return self._counters is not None and bool(self._counters[-1])

    def tick(self, done: int, record: Callable[[], Record]) -> bool:
        """Report an iteration's end, and save if it is time. Returns whether to go on."""
        if self._counters is not None:
            self._counters[self.chain] = done
        if self.checkpoint is not None and time.monotonic() >= self._next_save:
            self.save(record())
        return not self.stopped

    def save(self, record: Record) -> Record:
        """Checkpoint a record, if the run keeps checkpoints, and return it."""
        record = self._carried | record
        if self._counters is not None:
            self._counters[self.chain] = record["done"]
        if self.checkpoint is not None:
            began = time.monotonic()
            with checkpoint_draft(self._file) as draft:
                np.savez(draft, allow_pickle=False, **record)
            ended = time.monotonic()
            self._next_save = ended + max(SHORTEST_SAVE_INTERVAL, (ended - began) / SAVING_SHARE)
        return record

    @property
    def _file(self) -> Path:
        assert self.checkpoint is not None
        return self.checkpoint / f"chain-{self.chain}.npz"
