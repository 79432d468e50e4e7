"""One Metropolis-Hastings step that replaces a few occupied clusters by others, on the same units.

Companions may trade units with them in the same step, since the best border between two clusters
often shifts when one of them gains or loses a part. The step conditions on the powers, the latent
and the imputed cells, and the weights of t units. It also conditions on either the other clusters
and the shared factors, or only on the other clusters' labels.
"""

import math
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np

from ..gibbs.sweep import Sweep
from .proposal import Proposal, room_for

# The rounds of EM are at most one of these. Clusters that differ in their means part at once. Those
# that differ only in their covariances need many rounds.
ROUNDS = (2, 4, 8, 16)
# The number of companions is one of these.
COMPANIONS = (0, 0, 1, 2)
# How often the other clusters get new parameters too: seldom, unless a factor is shared. That
# stretches over clusters that are lumped together, and so hides them.
EVERYONE_SHARES = {False: 0.1, True: 0.5}


class Change(NamedTuple):
    """How the first few clusters change. Two that merge, or two parts, are numbered 0 and 1."""

    guess: tuple[int, ...]  # for each old cluster, the new one that gets its units at first
    n_new: int  # the number of new clusters
    parts: bool  # whether the new cluster 1 then takes a part of cluster 0
    rounds: tuple[int, ...] = ROUNDS
    guide: np.ndarray | None = None  # (units,) a better guess by unit, where it is not -1


SPLIT, MERGE = Change((0,), 2, True), Change((0, 0), 1, False)
RESHUFFLE, MERGE_AND_SPLIT = Change((0, 0), 2, True), Change((2, 2, 0), 3, True)
REVERSES = {SPLIT: MERGE, MERGE: SPLIT}


class Attempt(NamedTuple):
    """What is tried."""

    change: Change
    reverse: Change
    movers: list[int]  # the clusters that change, then their companions


class Outcome(NamedTuple):
    """An accepted step."""

    old: np.ndarray  # the clusters that are replaced
    new: Proposal


class Regrouper:
    """The step, for sweeps like `sweep` that have up to `most_clusters` clusters.

    Attributes
    ----------
    eager : for searches only, since it is not exact. Better labels are then taken even if the way
        back is unlikely, as it is from a poor solution.
    """

    def __init__(self, sweep: Sweep, most_clusters: int) -> None:
        (units,), (clusters,), self.stream = sweep.packed, sweep.mixture.clusters, sweep.stream
        room, self.eager = room_for(units, most_clusters), False
        self.everyone_share = EVERYONE_SHARES[any(f.shared for f in sweep.components[0].factors)]
        self.proposal = cache(lambda k, new: Proposal(clusters, k, units, room, self.stream))

    def choose(self, change: Change, occupied: np.ndarray, most_companions: int) -> Attempt:
        """Clusters at random. A change and its reverse must allow the same most companions."""
        rng = self.stream.rng
        companions = min(COMPANIONS[int(rng.random() * len(COMPANIONS))], most_companions)
        movers = rng.permutation(occupied)[: len(change.guess) + companions].tolist()
        return Attempt(change, REVERSES.get(change, change), movers)

    def attempt(
        self,
        sweep: Sweep,
        attempt: Attempt,
        log_prior_ratio: Callable[[np.ndarray, np.ndarray], float],
    ) -> Outcome | None:
        """Try a change after an update of the components. The caller makes it, if accepted.

        `log_prior_ratio` takes the movers' old and new labels, with -1 for all other units. It
        covers the prior of the labels and of k, and the chances of choosing the attempt.
        """
        (change, reverse, movers), current, rng = attempt, sweep.components[0], self.stream.rng
        everyone = rng.random() < self.everyone_share
        k, growth = current.cluster_set.k, change.n_new - len(change.guess)
        filled = current.waves[0].filled
        old = np.array([*movers, *(c for c in range(k * everyone) if c not in movers)])
        source, target = self.proposal(len(old), False), self.proposal(len(old) + growth, True)
        numbers = np.full(k + 1, -1)
        numbers[old] = range(len(old))
        numbers.take(sweep.membership.allocation, out=source.labels)
        if not all(one.condition(current, filled, old, everyone) for one in (source, target)):
            return None

        count = len(movers) + growth
        log_there = self._relabel(change, source, target, count, draw=True)
        if not np.bincount(target.labels + 1, minlength=count + 1)[1 : count + 1].all():
            return None
        before, after = source.labels, target.labels
        if len(old) > len(movers):
            before, after = (np.where(after < count, labels, -1) for labels in (before, after))
        log_ratio = log_prior_ratio(before, after) - log_there
        if not log_ratio > -math.inf:
            return None
        log_ratio += target.weigh(draw=True) - source.weigh(draw=False)
        # The way back has a probability of at most one, so most attempts fail without it.
        threshold = -rng.standard_exponential()
        if not threshold < log_ratio < math.inf:
            return None
        if not (self.eager and threshold < log_ratio + log_there):
            log_ratio += self._relabel(reverse, target, source, len(movers), draw=False)
            if not threshold < log_ratio:
                return None
        target.adopt(current)
        return Outcome(old, target)

    def _relabel(
        self, change: Change, source: Proposal, target: Proposal, movers: int, draw: bool
    ) -> float:
        guess = np.array([*change.guess, *range(change.n_new, target.k), -1])[source.labels]
        if change.guide is not None:
            guided = (change.guide >= 0) & (guess >= 0) & (guess < movers)
            guess = np.where(guided, change.guide, guess)
        rounds = change.rounds[int(self.stream.rng.random() * len(change.rounds))]
        return target.relabel(guess, movers, change.parts, rounds, draw)
