"""Metropolis-Hastings moves that split one occupied cluster in two, or merge two.

A third cluster, the companion, may trade units with them in the same move, since the best border
between two clusters often shifts when one of them gains or loses a part. The moves condition
on the imputed cells and on all other clusters; if there are others, on the shared factors too.

Clusters are numbered (half, half, companion) in the split state, and (whole, companion) otherwise.
"""

import math
from contextlib import suppress
from functools import cache

import numpy as np

from ...kernels.runtime.lanes import aligned
from .population import Component, Population
from .split_merge_labels import relabel
from .split_merge_proposal import Proposal, Singular
from .split_merge_weights import dirichlet_change, field_change

# By the number of units: the attempts in an iteration, and the share of them that has a companion.
# Such moves are dear, and are seldom accepted on large data, where borders are sharp.
UNITS, ATTEMPTS, COMPANION_SHARES = (100, 400, 5000), (2, 1, 1), (0.7, 0.1, 0.0)


class SplitMerge:
    """The moves, for a Poisson prior of rate `k_rate` on the number of components."""

    def __init__(self, population: Population, k_rate: float) -> None:
        # Unordered components carry k! p(k), which grows by this factor with each one.
        self.population, self.log_prior_ratio = population, math.log(k_rate)
        (units,) = population.packed
        self.incomplete = bool(len(units.gaps.members))
        if self.incomplete:
            none = np.zeros(0, dtype=np.int64)
            gaps = units.gaps._replace(
                start=np.zeros_like(units.gaps.start),
                cells=none,
                members=none,
                patterns=units.gaps.patterns[:1],
            )
            units = units._replace(blocks=aligned(*units.blocks.shape), gaps=gaps)
        self.completed = units
        self.attempts = round(np.interp(units.n_units, UNITS, ATTEMPTS))
        self.companion_share = np.interp(units.n_units, UNITS, COMPANION_SHARES)
        self.shares = any(factor.shared for factor in population.sweep.components[0].factors)
        self.proposal = cache(lambda k, shared: Proposal(population, k, units, shared))
        self.change = dirichlet_change if population.mixture.field is None else field_change

    def run(self) -> int:
        """Try some moves just after an update of the components. Returns how many were made."""
        if self.incomplete:
            self.completed.blocks[:] = self.population.sweep.components[0].waves[0].filled
        made, rng = 0, self.population.stream.rng
        for _ in range(self.attempts):
            with suppress(Singular):
                made += self._attempt(rng.random() < 0.5)
        return made

    def _attempt(self, split: bool) -> bool:
        population, rng = self.population, self.population.stream.rng
        labels, k = population.sweep.membership.allocation, population.k
        occupied = np.flatnonzero(np.bincount(labels, minlength=k)[:k])
        n_merged = len(occupied) - (not split)
        if n_merged < 1 or (split and k == population.k_max):
            return False
        companions = n_merged > 1 and bool(rng.random() < self.companion_share)
        # A shared factor stretches over the clusters that are lumped together, and so hides them.
        shared = self.shares and k - (not split) == 1 + companions and rng.random() < 0.5
        merged, parted = (self.proposal(size + companions, shared) for size in (1, 2))
        source, target = (merged, parted) if split else (parted, merged)
        old = rng.permutation(occupied)[: source.k].tolist()
        kept, numbers = [c for c in range(k) if c not in old], np.full(k + 1, -1)
        numbers[old] = range(source.k)
        source.labels[:] = numbers[labels]
        members = np.flatnonzero(source.labels >= 0)
        if len(members) < parted.k:
            return False

        target.condition(kept)
        log_ratio = -relabel(source, target, members, draw=True)
        if not np.bincount(target.labels[members], minlength=target.k).all():
            return False
        source.condition(kept)
        log_split, weights = self.change(population, merged.labels, parted.labels, old, split)
        # Among m + 1 occupied clusters there are (m + 1) / 2 times as many merges as m have splits.
        log_split += self.log_prior_ratio - math.log((n_merged + 1) / 2)
        log_ratio += log_split if split else -log_split
        log_ratio += target.weigh() - source.weigh(old)
        # The way back has a probability of at most one, so most moves fail without it.
        threshold = -rng.standard_exponential()
        if not threshold < log_ratio:
            return False
        if not threshold < log_ratio + relabel(target, source, members, draw=False):
            return False
        new = [one | weight for one, weight in zip(target.adopt(), weights, strict=True)]
        self._replace(kept, new, target.labels)
        return True

    def _replace(self, kept: list[int], new: list[Component], sides: np.ndarray) -> None:
        population = self.population
        components, labels = population.components(), population.sweep.membership.allocation
        numbers = np.full(population.k + 1, len(kept) + len(new))
        numbers[kept] = np.arange(len(kept))
        labels = np.where(sides < 0, numbers[labels], len(kept) + sides)
        population.replace_components([*(components[c] for c in kept), *new])
        population.sweep.membership.allocation[:] = labels
