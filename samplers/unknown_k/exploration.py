"""What happens before the chains of `km.birth_death` begin, and between the stages of a run.

Each chain searches on its own, from its own k. A chain whose solution has no mass beside another's
goes over to that one. The chains' partitions are then pooled into a catalogue of exchanges, by
which any chain can reach another's solution with the exact probability. The catalogue stays fixed
while draws are made.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import compress, cycle
from typing import NamedTuple

import numpy as np

from ...kernels.runtime.random import Stream
from ...kernels.unknown_k.exchange import Catalogue
from ...models.mixture import Mixture
from ..gibbs.cost import iteration_seconds
from ..runs.chain import restore, state_record
from ..runs.watch import STAGES, Record, Watch, restored_rng
from ..search.starts import start
from ..search.survey import CANDIDATE_MARGIN, JobRunner
from .climbing import KEPT_PARTITIONS, Stretch, improve_at_fixed_k, tune
from .exchanges import catalogue_of
from .iteration import BirthDeath, Moves

CATALOGUE = "exchanges"
# A round is as long as the tuning, but takes no more than these seconds by the formula of its cost.
MOST_SECONDS = 1.0
# The share of a search's iterations that are eager.
EAGER_SHARE = 0.75
# The search at a chain's first k has this share of the budget that it has in `km.sample`.
STARTING_EFFORT, USUAL_TUNING = 0.1, 500
# The searches go on until so many rounds in a row gain less than so many nats.
MOST_ROUNDS, IDLE_ROUNDS, LEAST_GAIN = 8, 2, 8.0
# In such a round, the chains in turn try so many clusters more than they have.
GROWTHS = (1, 0, 1, -1)
# Estimates of the mass fall short where clusters overlap or cells are missing: by up to this many
# nats for each cell of each further cluster.
MARGIN_PER_CELL = 0.5
# Rounds in which the chains try the catalogue, and add to it.
POOLED_ROUNDS = 2
# The share of picks that goes to the partitions of the catalogue before.
OLDER_SHARE = 0.25


class End(NamedTuple):
    """A chain at the end of a round."""

    record: Record
    stretch: Stretch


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
        ends = searches = run_jobs("Searching", self._search, range(len(self.k_start)))
        if not self._compares:
            return [end.record for end in ends]
        ends = self._searched_on(ends, run_jobs)
        for number in range(POOLED_ROUNDS + 1):
            # The laggards' partitions stay within reach, in case their mass was misjudged.
            partitions = [end.stretch.partitions for end in ends]
            ends = _without_laggards(ends)
            records = self._pooled([end.record for end in ends], partitions, number)
            if number == POOLED_ROUNDS or f"{CATALOGUE}/tries" not in records[0]:
                break
            ends = run_jobs("Comparing the searches", self._go_on, records)
        found = {
            "search/log_mass": np.array([_best(ends).stretch.log_mass]),
            "search/reached": np.array([max(1, sum(_keep_up(searches, _best(ends))))]),
            "search/count": np.array(len(searches)),
        }
        return [record | found for record in records]

    def revised(self, records: list[Record], stage: int) -> list[Record]:
        """The records of a stage that is over, with a catalogue that knows its draws."""
        draws = [record["draw/allocation"] for record in records]
        if draws[0].shape[1] < self.mixture.n_units or not self._compares:
            return records
        latest = [one[len(one) // 4 :] for one in draws]
        return self._pooled(records, latest, POOLED_ROUNDS + stage)

    @property
    def _compares(self) -> bool:
        """Whether the chains share what they find. Only splits and merges can propose fields."""
        return self.mixture.field is None and self.iterations > 1

    @property
    def _effort(self) -> float:
        return min(1.0, self.tune / USUAL_TUNING)

    def _search(self, chain: int) -> End:
        stream = Stream(Watch(chain, self.seed).new_rng())
        sampler = BirthDeath(self.mixture, self.moves, stream, self.threads)
        population = sampler.population
        population.sweep = population.sweep_of(self.k_start[chain])
        start(population.sweep, STARTING_EFFORT * self._effort)
        eager = int(EAGER_SHARE * self.iterations)
        tune(sampler, eager, eager=True)
        stretch = tune(sampler, self.iterations - eager)
        return End(state_record(population.sweep, 0), stretch)

    def _searched_on(self, ends: list[End], run_jobs: JobRunner) -> list[End]:
        """Go on from the best solutions so far, while that finds better ones."""
        idle, agreed = 0, all(_keep_up(ends, _best(ends)))
        for number in range(MOST_ROUNDS):
            # The first of these rounds keeps the variety of the searches.
            before, ends = _best(ends), _without_laggards(ends) if number else ends
            growths = np.resize(np.roll(GROWTHS, number), len(ends)).tolist()
            ends = run_jobs("Searching on", self._search_on, list(zip(ends, growths, strict=True)))
            gain = _best(ends).stretch.log_mass - before.stretch.log_mass
            idle = idle + 1 if gain < LEAST_GAIN else 0
            counts = {end.stretch.occupied for end in (before, *ends)}
            if idle == IDLE_ROUNDS or (agreed and idle and len(counts) == 1):
                break
        return ends

    def _search_on(self, job: tuple[End, int]) -> End:
        end, growth = job
        sampler = resumed(self.mixture, self.moves, end.record, self.threads)
        improve_at_fixed_k(sampler, self._effort * MOST_SECONDS, growth)
        stretch = tune(sampler, self.iterations // 2)
        new = End(state_record(sampler.population.sweep, 0), stretch)
        return new if all(_keep_up([new], end)) else _moved(new, end)

    def _go_on(self, record: Record) -> End:
        sampler = resumed(self.mixture, self.moves, record, self.threads)
        stretch = tune(sampler, self.iterations // 2)
        return End(record | state_record(sampler.population.sweep, 0), stretch)

    def _pooled(
        self, records: Sequence[Record], partitions: Sequence[np.ndarray], number: int
    ) -> list[Record]:
        """The records with the catalogue of the chains' partitions (partition, unit)."""
        key = (len(self.k_start), number)
        rng = np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=key))
        new = np.concatenate([one[:: -(-len(one) // KEPT_PARTITIONS)] for one in partitions])
        older = rng.permutation(records[0].get(f"{CATALOGUE}/partitions", new))[: len(new)]
        chances = np.repeat([1 - OLDER_SHARE, OLDER_SHARE], [len(new), len(older)])
        k_max = self.mixture.clusters[0].cluster_set.k
        catalogue = catalogue_of(np.concatenate([new, older]), chances, k_max, rng)
        arrays = {} if catalogue is None else catalogue._asdict()
        named = {f"{CATALOGUE}/{name}": array for name, array in arrays.items()}
        return [record | named for record in records]


def _best(ends: Sequence[End]) -> End:
    return max(ends, key=lambda end: end.stretch.log_mass)


def _keep_up(ends: Sequence[End], best: End) -> list[bool]:
    """Whose mass may count beside the best's. The margin allows for the error of the estimates."""
    fewest, *shape = best.record["state/means"].shape
    extra = [max(0, len(end.record["state/means"]) - fewest) for end in ends]
    margins = CANDIDATE_MARGIN + MARGIN_PER_CELL * math.prod(shape) * np.array(extra)
    masses = np.array([end.stretch.log_mass for end in ends])
    return (masses >= best.stretch.log_mass - margins).tolist()


def _moved(end: End, to: End) -> End:
    """A chain in the place of another, with its own random numbers."""
    return to._replace(record=to.record | {"rng": end.record["rng"]})


def _without_laggards(ends: Sequence[End]) -> list[End]:
    """Chains in solutions of no mass go to those of the others, in turn."""
    keep_up = _keep_up(ends, _best(ends))
    leaders = cycle(compress(ends, keep_up))
    return [
        end if keeps else _moved(end, next(leaders))
        for end, keeps in zip(ends, keep_up, strict=True)
    ]
