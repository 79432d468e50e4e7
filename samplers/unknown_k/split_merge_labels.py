"""A proposal for the labels after a split or a merge.

A rough guess is refined in rounds of fitting and relabelling. The proposal is a fresh draw from one
of the rounds, so its probability given all of them is known, as that of the last one is in
Jain and Neal (2007, Bayesian Analysis 2, 445-472).
"""

import math

import numpy as np

from ...kernels.unknown_k.split_merge import draw_members, label_chances
from .split_merge_proposal import Proposal

# The number of rounds is one of these, without and with a companion. Clusters that differ in their
# means part at once. Those that differ only in their covariances need many rounds.
ROUNDS = ((1, 1, 2, 3, 9), (10, 24))


def relabel(source: Proposal, target: Proposal, members: np.ndarray, draw: bool) -> float:
    """Draw the target's labels from the source's, or keep them. Returns their log probability.

    The order of two halves means nothing, so both orders count.
    """
    labels, own, split = target.labels, target.components, target.k > source.k
    stream, wanted = own.stream, labels[members]
    if split:
        labels[:] = np.where(source.labels > 0, 2, source.labels)
        _part(target)
    else:
        labels[:] = source.labels - (source.labels > 0)
    if target.k == 1:
        return 0.0
    choices = ROUNDS[min(source.k, target.k) - 1]
    count = min(choices[stream.rng.integers(len(choices))], len(members) // 2)
    rounds = np.empty((count, len(members), target.k))
    for number, chances in enumerate(rounds):
        (target.centre if number else target.restart)()
        target.scan()
        own.fill_table()
        label_chances(target.table, own.normals, target.counts, labels, members, chances)
        draw_members(stream.handle, chances, members, labels)

    rounds = rounds[len(rounds) // 3 :]
    if draw:
        draw_members(stream.handle, rounds[stream.rng.integers(len(rounds))], members, labels)
        wanted = labels[members]
    labels[members] = wanted
    orders = [wanted, np.where(wanted < 2, 1 - wanted, wanted)] if split else [wanted]
    logs = np.log(rounds[:, np.arange(len(members)), orders]).sum(axis=-1)
    return np.logaddexp.reduce(logs, axis=None) - math.log(len(rounds))


def _part(target: Proposal) -> None:
    """Give label 1 to a random number of cluster 0's units: its fringe, or one of its ends."""
    rng, labels = target.components.stream.rng, target.labels
    whole, by_ends = np.flatnonzero(labels == 0), rng.random() < 0.5
    if by_ends:
        labels[whole] = -1
        labels[whole[rng.integers(len(whole), size=2)]] = 0, 1
    target.restart()
    if not by_ends:
        target.scan()
    target.components.fill_table()
    leaning = target.table[1, whole] * by_ends - target.table[0, whole]
    count = round(1.5 * (len(whole) / 2) ** rng.random())
    labels[whole] = 0
    labels[whole[np.argsort(-leaning)[:count]]] = 1
