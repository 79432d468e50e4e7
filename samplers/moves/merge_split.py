"""Moves at a fixed k: two clusters are merged, and then their union or a third cluster is split."""

import math

import numpy as np

from ..gibbs.forms import WishartSampler
from ..gibbs.sweep import Sweep
from .regroup import MERGE_AND_SPLIT, RESHUFFLE, Regrouper


def log_polya(labels: np.ndarray, concentration: float) -> float:
    """The part of the labels' log prior that depends on the clusters' sizes. -1 is left out."""
    sizes = np.bincount(labels + 1)[1:].tolist()
    return sum(math.lgamma(n + concentration) - math.lgamma(concentration) for n in sizes)


class MergeSplit:
    """The moves for one sweep. Deviant units stay, and so do clusters that hold a known class.

    Attributes
    ----------
    applies : whether the sweep has one wave, Dirichlet weights, one prior for all clusters, forms
        that the kernels know, and two clusters that may change. If not, `run` does nothing.
    """

    def __init__(self, sweep: Sweep, regrouper: Regrouper | None = None) -> None:
        mixture, own = sweep.mixture, sweep.components[0]
        clusters, k = mixture.clusters[0], own.cluster_set.k
        self.sweep, self.concentration = sweep, float(clusters.concentration[0])
        self.free = ~np.isin(np.arange(k), [] if mixture.known is None else mixture.known)
        by_cluster = (*clusters.prior.by_cluster(), clusters.concentration[:k])
        self.applies = bool(
            mixture.layout.membership == "dirichlet"
            and len(sweep.packed) == 1
            and all((rows == rows[0]).all() for rows in by_cluster)
            and all(isinstance(mode, WishartSampler) for mode in own.modes)
            and self.free.sum() > 1
        )
        self.regrouper = regrouper or (Regrouper(sweep, k) if self.applies else None)

    def run(self) -> bool:
        """Try one move, just after an update of the components. Returns whether it was made."""
        sweep, rng, k = self.sweep, self.sweep.stream.rng, len(self.free)
        if not self.applies or self.regrouper is None:
            return False
        labels, own = sweep.membership.allocation, sweep.components[0]
        occupied = np.flatnonzero(np.bincount(labels, minlength=k)[:k] * self.free)
        if len(occupied) < 2:
            return False
        change = MERGE_AND_SPLIT if len(occupied) > 2 and rng.random() < 0.5 else RESHUFFLE
        attempt = self.regrouper.choose(change, occupied, len(occupied) - change.n_new)
        outcome = self.regrouper.attempt(sweep, attempt, self.log_prior_ratio)
        if outcome is None:
            return False
        old, new = outcome
        labels[:] = np.where(new.labels < 0, labels, old[new.labels])
        for name, rows in new.rows().items():
            own.variables[name][old] = rows
        sweep.load(own.variables)
        # The weights were integrated out.
        sweep.membership.update()
        return True

    def log_prior_ratio(self, old: np.ndarray, new: np.ndarray) -> float:
        return log_polya(new, self.concentration) - log_polya(old, self.concentration)
