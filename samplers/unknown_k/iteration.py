"""One iteration for an unknown number of clusters: Algorithm 2 of Viroli (2011), and more moves."""

from functools import lru_cache
from typing import NamedTuple

from ...kernels.runtime.random import Stream
from ...models.mixture import Mixture
from ..moves.transfers import Transfers
from .population import Population
from .process import Process
from .split_merge import SplitMerge

# Of the iterations. Transfers cost as much as two sweeps.
TRANSFER_SHARE = 0.3


class Moves(NamedTuple):
    """The rate of the Poisson prior on k, and the settings of the moves that change k."""

    k_rate: float
    birth_rate: float
    virtual_time: float
    split_merge: bool


class BirthDeath:
    """The sampler. `mixture` has the most components allowed, all with one prior."""

    def __init__(self, mixture: Mixture, moves: Moves, stream: Stream, threads: int = 1) -> None:
        self.moves, self.population = moves, Population(mixture, stream, threads)
        self.process = Process(self.population, moves.k_rate, moves.birth_rate)
        self.split_merge = SplitMerge(self.population, moves.k_rate) if moves.split_merge else None
        self._transfers = lru_cache(self.population.room)(Transfers)

    def iterate(self, effort: int = 1) -> int:
        """Update everything, and regroup `effort` times. Returns the regroupings that were made."""
        population, made = self.population, 0
        self.process.run(self.moves.virtual_time)
        population.sweep.allocate()
        population.sweep.update_components()
        if self.split_merge is not None:
            if population.stream.rng.random() < TRANSFER_SHARE:
                self._transfers(population.sweep).run()
            made = sum(self.split_merge.run() for _ in range(effort))
        population.sweep.fill_table()
        population.sweep.membership.advance()
        return made
