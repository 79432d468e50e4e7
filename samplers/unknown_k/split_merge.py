"""Moves that split one occupied cluster in two, or merge two."""

import math
from functools import lru_cache, partial

import numpy as np

from ..moves.merge_split import MergeSplit
from ..moves.regroup import MERGE, SPLIT, Outcome, Regrouper
from .population import Component, Population
from .split_merge_weights import dirichlet_change, field_change

FIXED_K_SHARE = 0.25


class SplitMerge:
    """The moves, for a Poisson prior of rate `k_rate` on the number of components."""

    def __init__(self, population: Population, k_rate: float) -> None:
        # Unordered components carry k! p(k), which grows by this factor with each one.
        self.population, self.log_prior_ratio = population, math.log(k_rate)
        self.regrouper = Regrouper(population.sweep, population.k_max)
        self.change = dirichlet_change if population.mixture.field is None else field_change
        self.at_fixed_k = lru_cache(population.room)(partial(MergeSplit, regrouper=self.regrouper))

    def run(self) -> int:
        """Try a move just after an update of the components. Returns how many were made."""
        population, rng = self.population, self.population.stream.rng
        if rng.random() < FIXED_K_SHARE:
            self.at_fixed_k(population.sweep).run()
        return int(self._attempt(rng.random() < 0.5))

    def _attempt(self, split: bool) -> bool:
        population = self.population
        labels, k = population.sweep.membership.allocation, population.k
        occupied = np.flatnonzero(np.bincount(labels, minlength=k)[:k])
        n_merged = len(occupied) - (not split)
        if n_merged < 1 or (split and k == population.k_max):
            return False
        # The fields of a map are proposed for one companion at most.
        most = n_merged - 1 if population.mixture.field is None else min(n_merged - 1, 1)
        attempt = self.regrouper.choose(SPLIT if split else MERGE, occupied, most)
        weights: list[Component] = []

        def log_prior_ratio(old: np.ndarray, new: np.ndarray) -> float:
            merged, parted = (old, new) if split else (new, old)
            log_split, weights[:] = self.change(population, merged, parted, attempt.movers, split)
            # Among m + 1 occupied clusters are (m + 1) / 2 times as many merges as m have splits.
            log_split += self.log_prior_ratio - math.log((n_merged + 1) / 2)
            return log_split if split else -log_split

        outcome = self.regrouper.attempt(population.sweep, attempt, log_prior_ratio)
        if outcome is not None:
            self._replace(outcome, weights)
        return outcome is not None

    def _replace(self, outcome: Outcome, weights: list[Component]) -> None:
        """Make an accepted move. `weights` are the movers', and the others keep theirs."""
        population, (old, new) = self.population, outcome
        components, labels = population.components(), population.sweep.membership.allocation
        kept = [c for c in range(population.k) if c not in old]
        views, (wave,) = new.rows(), population.sweep.components[0].waves
        rest = weights + [components[c] for c in old[len(old) - (new.k - len(weights)) :]]
        born = [one | {n: view[c] for n, view in views.items()} for c, one in enumerate(rest)]
        numbers = np.full(population.k + 1, len(kept) + new.k)
        numbers[kept] = np.arange(len(kept))
        labels = np.where(new.labels < 0, numbers[labels], len(kept) + new.labels)
        population.replace_components([*(components[c] for c in kept), *born])
        population.sweep.membership.allocation[:] = labels
        if wave.filled is not wave.units.blocks:
            population.sweep.components[0].waves[0].filled[:] = wave.filled
