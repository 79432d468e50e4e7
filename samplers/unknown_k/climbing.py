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


def improve_at_fixed_k(sampler: BirthDeath, seconds: float) -> None:
    """Drop the empty components, and search for a better arrangement of the others.

    The search sums over the missing cells and gives each trial time to settle. So it finds much
    that a split or a merge, which must succeed in one step, does not.
    """
    population = sampler.population
    labels, components = population.sweep.membership.allocation, population.components()
    occupied = [components[c] for c in np.unique(labels[labels < population.k])]
    budget = int(seconds / sweep_seconds(population.mixture, len(occupied)))
    if len(occupied) < 2 or budget < 2 * TRIAL_SWEEPS:
        return
    population.replace_components(occupied)
    sweep = population.sweep
    sweep.allocate()
    best, *_ = LocalSearch(sweep.mixture, population.stream, budget).run_from(sweep.values())
    sweep.load(best.state)
