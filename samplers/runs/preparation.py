"""What happens before the chains begin: each is given its first record."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

from ...kernels.runtime.random import Stream
from ...models.mixture import Mixture
from ..gibbs.starts import Proposer, start
from ..gibbs.sweep import Sweep
from .chain import state_record
from .watch import Record, Watch

# Takes a label for the progress bar, a function and its jobs. Gives the answers in the jobs' order.
# A job may run in another process or thread, so all three must pickle, and none may be changed.
JobRunner = Callable[[str, Callable[[Any], Any], Sequence[Any]], list[Any]]


def prepare(
    mixture: Mixture,
    seed: int,
    chains: int,
    run_jobs: JobRunner,
    *,
    proposer: Proposer | None = None,
    threads: int = 1,
) -> list[Record]:
    """Each chain's first record. It depends on the seed, and not on where the jobs run."""
    watches = [Watch(chain, seed) for chain in range(chains)]
    return run_jobs("Starting", partial(_first_record, mixture, proposer, threads), watches)


def _first_record(
    mixture: Mixture, proposer: Proposer | None, threads: int, watch: Watch
) -> Record:
    sweep = Sweep(mixture, Stream(watch.new_rng()), threads)
    start(sweep, proposer)
    return state_record(sweep, 0)
