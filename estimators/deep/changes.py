"""Large changes to a partition, from which annealing and EM may reach a higher maximum."""

from typing import NamedTuple

import numpy as np

from ...kernels.summaries.matching import agreement
from ..engine import Estimate
from ..starts import Starts, around_units

HOTTEST = 100.0


class Maximum(NamedTuple):
    """A run's end, with its partition."""

    estimate: Estimate
    labels: np.ndarray  # (unit,)
    scores: np.ndarray  # (component, unit) what each unit adds to each component's log likelihood

    @property
    def height(self) -> float:
        return self.estimate.objective


class Changes:
    """Random changes to maxima of k > 1 clusters. A new cluster gets `fewest` units or more."""

    def __init__(self, starts: Starts, k: int, fewest: int, rng: np.random.Generator) -> None:
        self.k, self.fewest, self.rng = k, max(fewest, 2), rng
        self.features = starts.plain, starts.whitened
        self.movable = np.flatnonzero(starts.problem.movable)

    def split(self, maximum: Maximum) -> np.ndarray:
        """Dissolve one cluster, and cut another in two."""
        labels, freed = self._dissolve(maximum)
        divided = self._pick(np.bincount(labels, minlength=self.k)[: self.k] + 1e-9)
        members = np.flatnonzero(labels == divided)
        labels[members[self._cut(members, maximum.scores[divided])]] = freed
        return labels

    def reshuffle(self, maximum: Maximum) -> np.ndarray:
        """Pool two clusters that border on each other, and cut them anew."""
        labels = maximum.labels.copy()
        first = int(self.rng.integers(self.k))
        neighbours = self._without(maximum, first)[labels == first]
        counts = np.bincount(neighbours, minlength=self.k)[: self.k] + 1.0
        second = self._pick(counts * (np.arange(self.k) != first))
        members = np.flatnonzero((labels == first) | (labels == second))
        cut = self._cut(members, maximum.scores[[first, second]].max(axis=0))
        labels[members] = np.where(cut, first, second)
        return labels

    def seed(self, maximum: Maximum) -> np.ndarray:
        """Dissolve one cluster, and begin it again from a unit and its nearest neighbours."""
        labels, freed = self._dissolve(maximum)
        labels[self._neighbours(int(self.rng.integers(len(labels))), self.fewest)] = freed
        return labels

    def shift(self, maximum: Maximum) -> np.ndarray:
        """Move a unit near a border across it, with its neighbours, who may hold it back."""
        labels = maximum.labels.copy()
        by_margin = self.movable[np.argsort(self._margins(maximum), kind="stable")]
        unit = by_margin[int(len(by_margin) * self.rng.random() ** 4)]
        target = self._without(maximum, labels[unit])[unit]
        labels[self._neighbours(unit, 1)] = target
        return labels

    def temperature(self, maximum: Maximum) -> float:
        """One at which a few units, or many, would leave their clusters."""
        share = self.rng.uniform(0.1, 0.7) ** 2
        margin = np.sort(self._margins(maximum))[int(len(self.movable) * share)]
        return float(np.clip(margin / 2, 1.0, HOTTEST))

    def cross(self, maximum: Maximum, other: Maximum) -> np.ndarray:
        """Take a cluster from another maximum, in place of one of this one's."""
        shared = agreement(other.labels, maximum.labels, self.k)
        either = shared.sum(axis=1)[:, None] + shared.sum(axis=0) - shared
        likeness = shared / np.maximum(either, 1)
        taken = self._pick(1.001 - likeness.max(axis=1))
        # The cluster that makes way is its counterpart, or one that the other maximum lacks.
        if self.rng.random() < 0.5:
            freed = int(likeness[taken].argmax())
        else:
            freed = self._pick(1.001 - likeness.max(axis=0))
        return np.where(other.labels == taken, freed, self._without(maximum, freed))

    def _margins(self, maximum: Maximum) -> np.ndarray:
        """By how much each movable unit's highest score exceeds its next."""
        ranked = np.sort(maximum.scores[:, self.movable], axis=0)
        return ranked[-1] - ranked[-2]

    def _neighbours(self, unit: int, fewest: int) -> np.ndarray:
        """The units nearest to one: mostly few, and at most as many as an average cluster has."""
        features = self.features[self.rng.integers(2)]
        offsets = features - features[unit]
        most = max(len(features) / self.k, fewest)
        count = int(fewest * (most / fewest) ** self.rng.random() ** 1.5)
        return np.argsort(np.einsum("ij,ij->i", offsets, offsets), kind="stable")[:count]

    def _dissolve(self, maximum: Maximum) -> tuple[np.ndarray, int]:
        """Labels without one cluster, more likely a small one, and its number."""
        freed = self._pick(maximum.estimate.weights[: self.k] ** -0.5)
        return self._without(maximum, freed), freed

    def _without(self, maximum: Maximum, cluster: int) -> np.ndarray:
        """Labels with one cluster's units at their next best."""
        others = maximum.scores.copy()
        others[cluster] = -np.inf
        return np.where(maximum.labels == cluster, others.argmax(axis=0), maximum.labels)

    def _cut(self, members: np.ndarray, scores: np.ndarray) -> np.ndarray:
        """One side of a cut: between two random units, between core and tails, or at random."""
        kind = self.rng.integers(4)
        if len(members) < 2 or kind == 3:
            return self.rng.random(len(members)) < 0.5
        if kind == 2:
            ranks = scores[members].argsort(kind="stable").argsort()
            return ranks < self.rng.uniform(0.2, 0.8) * len(members)
        return around_units(self.features[kind][members], 2, self.rng) == 1

    def _pick(self, odds: np.ndarray) -> int:
        """A random position. `rng.choice` would take as long as an iteration of EM."""
        cumulative = odds.cumsum()
        return int(cumulative.searchsorted(self.rng.random() * cumulative[-1], side="right"))
