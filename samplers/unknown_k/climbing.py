"""The search of one birth-death chain for the best solution, whatever its number of clusters."""

import math
from typing import NamedTuple

import numpy as np

from ..gibbs.cost import sweep_seconds
from ..search.mass import log_mass
from ..search.search import TRIAL_SWEEPS, LocalSearch
from .iteration import BirthDeath

# A search regroups so many times in an iteration.
EFFORT = 4
# What a stretch of iterations keeps: partitions, and estimates of the mass.
KEPT_PARTITIONS = 40


class Stretch(NamedTuple):
    """Where some iterations went."""

    partitions: np.ndarray  # (partition, unit), with -1 for deviants
    log_mass: float  # of the solution at their end, comparable between numbers of clusters

    @property
    def occupied(self) -> int:
        """The usual number of clusters in them."""
        return int(np.median([len(set(labels.tolist()) - {-1}) for labels in self.partitions]))


def tune(sampler: BirthDeath, iterations: int, eager: bool = False) -> Stretch:
    """Iterate. `eager` takes every better partition that is proposed, which is not exact."""
    population, partitions, masses = sampler.population, [], []
    if sampler.split_merge is None or not iterations:
        return Stretch(np.empty((0, population.mixture.n_units), dtype=np.int16), 0.0)
    population.sweep.membership.tuning = True
    sampler.split_merge.regrouper.eager = eager
    for number in range(iterations):
        sampler.iterate(EFFORT)
        if not eager and number % math.ceil(iterations / KEPT_PARTITIONS) == 0:
            labels = population.sweep.membership.allocation
            partitions.append(np.where(labels < population.k, labels, -1))
            # The k! numberings of the components leave this of the Poisson prior.
            masses.append(
                log_mass(population.sweep) + population.k * math.log(sampler.moves.k_rate)
            )
    sampler.split_merge.regrouper.eager = False
    late = masses[len(masses) // 2 :] or [0.0]
    return Stretch(np.array(partitions, dtype=np.int16), float(np.median(late)))


def improve_at_fixed_k(sampler: BirthDeath, seconds: float, growth: int = 0) -> None:
    """Search for a good arrangement of the occupied clusters, or of one more or one fewer.

    The search sums over the missing cells and gives each trial time to settle. So it finds much
    that a split or a merge, which must succeed in one step, does not.
    """
    population = sampler.population
    labels, components = population.sweep.membership.allocation, population.components()
    sizes = np.bincount(labels, minlength=population.k)[: population.k]
    by_size = [components[c] for c in np.argsort(-sizes) if sizes[c]]
    k = min(len(by_size) + growth, population.k_max)
    budget = int(seconds / sweep_seconds(population.mixture, k))
    if k < 2 or not by_size or budget < 2 * TRIAL_SWEEPS:
        return
    # The smallest cluster is dropped, or the largest is doubled.
    population.replace_components([*by_size, by_size[0]][:k])
    sweep = population.sweep
    sweep.allocate()
    best, *_ = LocalSearch(sweep.mixture, population.stream, budget).run_from(sweep.values())
    sweep.load(best.state)
