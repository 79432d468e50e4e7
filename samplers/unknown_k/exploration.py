"""What happens before the chains of `km.birth_death` begin, and between the stages of a run.

Each chain searches on its own, from its own k. Their partitions are then pooled into a catalogue of
exchanges, by which any chain can reach another's solution with the exact probability. The catalogue
stays fixed while draws are made.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...kernels.runtime.random import Stream
from ...kernels.unknown_k.exchange import Catalogue
from ...models.mixture import Mixture
from ..gibbs.cost import iteration_seconds
from ..runs.chain import restore, state_record
from ..runs.watch import STAGES, Record, Watch, restored_rng
from ..search.starts import start
from ..search.survey import JobRunner
from .exchanges import catalogue_of
from .iteration import BirthDeath, Moves

CATALOGUE = "exchanges"
# A round is as long as the tuning, but takes no more than these seconds by the formula of its cost.
MOST_SECONDS = 1.0
# A search regroups so many times in an iteration, and is eager for this share of its round.
EFFORT, EAGER_SHARE = 4, 0.75
POOLED_ROUNDS = 2
# The search at a chain's first k has this share of the budget that it has in `km.sample`.
STARTING_EFFORT, USUAL_TUNING = 0.1, 500
# Partitions that each chain adds to a catalogue. As many older ones stay, with this share of picks.
NEW_PARTITIONS, OLDER_SHARE = 40, 0.25


def resumed(mixture: Mixture, moves: Moves, record: Record, threads: int) -> BirthDeath:
    """The sampler that a record describes."""
    sampler = BirthDeath(mixture, moves, Stream(restored_rng(record["rng"])), threads)
    population = sampler.population
    population.sweep = population.sweep_of(len(record["state/means"]))
    restore(population.sweep, record)
    if sampler.split_merge is not None and f"{CATALOGUE}/tries" in record:
        arrays = (record[f"{CATALOGUE}/{name}"] for name in Catalogue._fields)
        sampler.split_merge.use(Catalogue(*map(np.array, arrays)))
    return sampler


@dataclass(frozen=True)
class Exploration:
    """The first records of a run, and its catalogues. They depend on the seed alone.

    Attributes
    ----------
    k_start : the number of components that each chain starts with.
    """

    mixture: Mixture
    moves: Moves
    k_start: list[int]
    seed: int
    tune: int
    threads: int = 1

    @property
    def iterations(self) -> int:
        """Of one round. The paper's sampler has no search."""
        most = int(MOST_SECONDS / iteration_seconds(self.mixture))
        return min(self.tune, most) * self.moves.split_merge

    def completed(self, saved: Sequence[Record | None], run_jobs: JobRunner) -> list[Record]:
        """Where each chain goes on: at its saved record, or at a first one."""
        records = [record for record in saved if record]
        if len(records) < len(saved):
            records = [a or b for a, b in zip(saved, self.first_records(run_jobs), strict=True)]
        # A run may have been stopped when only some chains had entered a stage.
        ahead = max(records, key=lambda record: len(record.get(STAGES, ())))
        catalogue = {key: ahead[key] for key in ahead if key.startswith(CATALOGUE)}
        return [record | catalogue for record in records]

    def first_records(self, run_jobs: JobRunner) -> list[Record]:
        """Search, and pool what was found. Chains that agree at once need no further rounds."""
        ends = run_jobs("Searching", self._search, range(len(self.k_start)))
        for number in range(POOLED_ROUNDS + 1):
            states, partitions = zip(*ends, strict=True)
            records = self._pooled(states, partitions, number)
            if number == POOLED_ROUNDS or f"{CATALOGUE}/tries" not in records[0]:
                break
            ends = run_jobs("Comparing the searches", self._go_on, records)
        return records

    def revised(self, records: list[Record], stage: int) -> list[Record]:
        """The records of a stage that is over, with a catalogue that knows its draws."""
        draws = [record["draw/allocation"] for record in records]
        if draws[0].shape[1] < self.mixture.n_units or not self.moves.split_merge:
            return records
        latest = [one[len(one) // 4 :] for one in draws]
        return self._pooled(records, latest, POOLED_ROUNDS + stage)

    def _search(self, chain: int) -> tuple[Record, np.ndarray]:
        stream = Stream(Watch(chain, self.seed).new_rng())
        sampler = BirthDeath(self.mixture, self.moves, stream, self.threads)
        population = sampler.population
        population.sweep = population.sweep_of(self.k_start[chain])
        start(population.sweep, STARTING_EFFORT * min(1.0, self.tune / USUAL_TUNING))
        eager = int(EAGER_SHARE * self.iterations)
        if sampler.split_merge is not None:
            sampler.split_merge.regrouper.eager = True
            _run(sampler, eager)
            sampler.split_merge.regrouper.eager = False
        partitions = _run(sampler, self.iterations - eager)
        return state_record(population.sweep, 0), partitions

    def _go_on(self, record: Record) -> tuple[Record, np.ndarray]:
        sampler = resumed(self.mixture, self.moves, record, self.threads)
        partitions = _run(sampler, self.iterations // 2)
        return record | state_record(sampler.population.sweep, 0), partitions

    def _pooled(
        self, records: Sequence[Record], partitions: Sequence[np.ndarray], number: int
    ) -> list[Record]:
        """The records with the catalogue of the chains' partitions (partition, unit)."""
        # Fields on a map are proposed only for splits and merges.
        if self.mixture.field is not None or not len(partitions[0]):
            return list(records)
        key = (len(self.k_start), number)
        rng = np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=key))
        new = np.concatenate([one[:: -(-len(one) // NEW_PARTITIONS)] for one in partitions])
        older = rng.permutation(records[0].get(f"{CATALOGUE}/partitions", new))[: len(new)]
        chances = np.repeat([1 - OLDER_SHARE, OLDER_SHARE], [len(new), len(older)])
        k_max = self.mixture.clusters[0].cluster_set.k
        catalogue = catalogue_of(np.concatenate([new, older]), chances, k_max, rng)
        arrays = {} if catalogue is None else catalogue._asdict()
        named = {f"{CATALOGUE}/{name}": array for name, array in arrays.items()}
        return [record | named for record in records]


def _run(sampler: BirthDeath, iterations: int) -> np.ndarray:
    """Tune. Returns some of the partitions on the way, with -1 for deviants."""
    population, partitions = sampler.population, []
    population.sweep.membership.tuning = True
    for number in range(iterations):
        sampler.iterate(EFFORT)
        if number % -(-iterations // NEW_PARTITIONS) == 0:
            labels = population.sweep.membership.allocation
            partitions.append(np.where(labels < population.k, labels, -1))
    return np.array(partitions, dtype=np.int16)
