"""Running summaries of per-unit draws, for runs in which units times draws is too much to keep."""

import numpy as np

from ...data.schema.layout import Layout
from ...kernels.summaries.matching import best_match, swappable
from ...kernels.summaries.tally import tally
from ..gibbs.membership import Membership

N_ANCHORS = 2000


def choose_anchors(n_units: int) -> np.ndarray:
    """The units whose draws are kept. At random, since data is often in a periodic order."""
    count = min(n_units, N_ANCHORS)
    return np.sort(np.random.default_rng(0).choice(n_units, count, replace=False))


class RunningSummaries:
    """Counts of each unit's labels, and sums of its weights where units have their own.

    Before a draw is added, its clusters are renumbered to agree with the earlier draws on the
    anchor units. So a chain's summaries are in one labelling, even if its labels switch.
    """

    def __init__(self, layout: Layout, membership: Membership, anchors: np.ndarray) -> None:
        self.membership, self.anchors = membership, anchors
        n_waves, n_positions, _ = membership.table.shape
        counts = np.zeros((n_waves, membership.n_units, n_positions), np.int32)
        self.arrays: dict[str, np.ndarray] = {"counts": counts}
        if membership.local:
            self.arrays["weights"] = np.zeros((n_positions, membership.n_units))
        tied = layout.one_labelling
        self.labellings = [
            (waves, np.array(layout.cluster_set(waves[0]).groups))
            for waves in ([list(range(n_waves))] if tied else [[t] for t in range(n_waves)])
        ]

    def add(self) -> None:
        """Add the membership's current draw."""
        counts, labels = self.arrays["counts"], self.membership.labels
        for waves, groups in self.labellings:
            agreement = np.zeros((counts.shape[-1],) * 2)
            for t in waves:
                np.add.at(agreement, labels[t, self.anchors], counts[t, self.anchors])
            k, names = len(groups), np.arange(len(agreement))
            names[:k] = best_match(agreement[:k, :k], swappable(groups))
            for t in waves:
                tally(labels[t], names, counts[t])
            if self.membership.local:
                weights = np.exp(self.membership.law.local[:, : counts.shape[1]])
                self.arrays["weights"][names] += weights
