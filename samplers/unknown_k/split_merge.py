"""The moves that regroup occupied clusters: splits, merges, both at once, and exchanges."""

import math
from collections.abc import Callable
from functools import lru_cache, partial

import numpy as np

from ...kernels.unknown_k.exchange import Catalogue
from ..moves.merge_split import MergeSplit
from ..moves.regroup import MERGE, SPLIT, Attempt, Outcome, Regrouper
from .exchanges import SideMatcher
from .population import Component, Population
from .split_merge_weights import dirichlet_change, field_change

# The chances that an iteration tries a split or a merge, and a merge with a split.
SPLIT_OR_MERGE, MERGE_WITH_SPLIT = 0.6, 0.15


class SplitMerge:
    """The moves, for a Poisson prior of rate `k_rate` on the number of components."""

    def __init__(self, population: Population, k_rate: float) -> None:
        # Unordered components carry k! p(k), which grows by this factor with each one.
        self.population, self.log_prior_ratio = population, math.log(k_rate)
        self.regrouper = Regrouper(population.sweep, population.k_max)
        self.on_map = population.mixture.field is not None
        self.change = field_change if self.on_map else dirichlet_change
        self.at_fixed_k = lru_cache(population.room)(partial(MergeSplit, regrouper=self.regrouper))
        self.matcher: SideMatcher | None = None

    def use(self, catalogue: Catalogue | None) -> None:
        """Try the exchanges of a catalogue from now on. The weights must be Dirichlet."""
        self.matcher = catalogue and SideMatcher(catalogue, self.population.stream)

    def run(self) -> int:
        """Try some moves just after an update of the components. Returns how many were made."""
        rng, made = self.population.stream.rng, 0
        if rng.random() < MERGE_WITH_SPLIT:
            made += self.at_fixed_k(self.population.sweep).run()
        if rng.random() < SPLIT_OR_MERGE:
            made += self.split_or_merge(rng.random() < 0.5)
        return made + self.exchange()

    def split_or_merge(self, split: bool) -> bool:
        """Try to split a cluster at random, or to merge two."""
        population = self.population
        labels, k = population.sweep.membership.allocation, population.k
        occupied = np.flatnonzero(np.bincount(labels, minlength=k)[:k])
        n_merged = len(occupied) - (not split)
        if n_merged < 1 or (split and k == population.k_max):
            return False
        # The fields of a map are proposed for one companion at most.
        most = min(n_merged - 1, 1) if self.on_map else n_merged - 1
        attempt = self.regrouper.choose(SPLIT if split else MERGE, occupied, most)
        # Among m + 1 occupied clusters there are (m + 1) / 2 times as many merges as m have splits.
        log_choices = math.log((n_merged + 1) / 2)
        return self._attempt(attempt, lambda _: -log_choices if split else log_choices)

    def exchange(self) -> int:
        """Look for some sides of exchanges, and try each that is found."""
        population, matcher, made = self.population, self.matcher, 0
        if matcher is None:
            return 0
        tries = int(matcher.catalogue.tries[0] + population.stream.rng.random())
        while tries:
            labels = population.sweep.membership.allocation
            side, count, tries = matcher.look(labels, population.k, tries)
            made += bool(count) and self._exchange(matcher, side, matcher.found[:count].tolist())
        return made

    def _exchange(self, matcher: SideMatcher, side: int, movers: list[int]) -> bool:
        change, reverse = matcher.change_from(side), matcher.change_from(side ^ 1)
        if self.population.k + change.n_new - len(movers) > self.population.k_max:
            return False
        return self._attempt(
            Attempt(change, reverse, movers),
            lambda new: 0.0 if matcher.is_side(side ^ 1, new, change.n_new) else -math.inf,
        )

    def _attempt(self, attempt: Attempt, log_choice_ratio: Callable[[np.ndarray], float]) -> bool:
        """`log_choice_ratio` takes the new labels, and compares choosing the way back with this."""
        population, growth = self.population, attempt.change.n_new - len(attempt.change.guess)
        weights: list[Component] = []

        def log_prior_ratio(old: np.ndarray, new: np.ndarray) -> float:
            log_ratio, weights[:] = self.change(population, old, new, attempt.movers, growth)
            return log_ratio + growth * self.log_prior_ratio + log_choice_ratio(new)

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
        root_weights = population.sweep.components[0].densities[0].root_weights
        rest = weights + [components[c] for c in old[len(old) - (new.k - len(weights)) :]]
        born = [one | {n: view[c] for n, view in views.items()} for c, one in enumerate(rest)]
        numbers = np.full(population.k + 1, len(kept) + new.k)
        numbers[kept] = np.arange(len(kept))
        labels = np.where(new.labels < 0, numbers[labels], len(kept) + new.labels)
        population.replace_components([*(components[c] for c in kept), *born])
        population.sweep.membership.allocation[:] = labels
        population.sweep.components[0].densities[0].root_weights[:] = root_weights
        if wave.filled is not wave.units.blocks:
            population.sweep.components[0].waves[0].filled[:] = wave.filled
