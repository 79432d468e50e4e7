"""Exchanges: a few clusters give way to those that another partition has on the same units.

The partitions are draws that the chains made while tuning. So an exchange proposes what the data
are known to support, with any change in k, where a blind split seldom does. Its way back is the
same exchange from the other side, which is looked for just as often.
"""

from collections.abc import Iterator

import numpy as np
from scipy.sparse.csgraph import connected_components

from ...kernels.runtime.compiled import bind_leading
from ...kernels.runtime.random import Stream
from ...kernels.summaries.matching import agreement
from ...kernels.unknown_k.exchange import Catalogue, look, match
from ..moves.regroup import Change

# Pairs of partitions that are compared.
PAIRS = 600
# Two clusters belong to one exchange if they have in common such a share of the smaller one.
LINKING_SHARES = (0.15, 0.5)
# The matches that an iteration is to find on average, and the most sides that it looks for.
MATCHES, MOST_TRIES = 1.0, 40
# An exchange starts from a good guess, so its labels need few rounds of EM.
ROUNDS = (1, 2, 4)


def _differences(both: np.ndarray, share: float) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """The sets of rows and of columns in which a table of two partitions is not one to one."""
    smaller = np.minimum.outer(both.sum(axis=1), both.sum(axis=0))
    linked = (both > 0) & (both >= share * smaller)
    nothing = np.zeros_like(linked)
    _, parts = connected_components(np.block([[nothing, linked], [nothing, nothing]]))
    for part in np.flatnonzero(np.bincount(parts) > 2):
        rows, columns = (parts == part).reshape(2, -1)
        yield np.flatnonzero(rows), np.flatnonzero(columns)


def catalogue_of(
    partitions: np.ndarray, chances: np.ndarray, k_max: int, rng: np.random.Generator
) -> Catalogue | None:
    """Exchanges between random pairs of partitions (partition, unit); None if they all agree.

    Deviants have the label -1. `chances` says how often each partition is to be picked.
    """
    labels = np.where(partitions < 0, k_max, partitions.astype(np.int16))
    sources, numbers, heirs = [], [], []
    for pair in rng.choice(len(labels), (PAIRS, 2), p=chances / chances.sum()):
        both = agreement(labels[pair[0]], labels[pair[1]], k_max)
        for sides in _differences(both, rng.uniform(*LINKING_SHARES)):
            within = both[np.ix_(*sides)]
            for source, clusters, table in zip(pair, sides, (within, within.T), strict=True):
                own = np.full((2, k_max + 1), -1)
                own[0, clusters], own[1, : len(table)] = range(len(table)), table.argmax(axis=1)
                sources.append(source)
                numbers.append(own[0])
                heirs.append(own[1])
    if not sources:
        return None
    catalogue = Catalogue(
        labels, np.array(sources), np.array(numbers), np.array(heirs), np.zeros(1)
    )
    matcher, states = SideMatcher(catalogue, Stream(rng)), rng.choice(sources, PAIRS)
    matched = np.mean([matcher.look(labels[s].astype(np.int64), k_max, 1)[1] > 0 for s in states])
    # Where few pairs differ, there is little to gain.
    wanted = MATCHES * min(1.0, 2 * len(sources) / PAIRS)
    catalogue.tries[0] = wanted / max(matched, wanted / MOST_TRIES)
    return catalogue


class SideMatcher:
    """Looks for the sides of a catalogue in labels."""

    def __init__(self, catalogue: Catalogue, stream: Stream) -> None:
        self.catalogue, width = catalogue, catalogue.numbers.shape[1]
        self._table, self.found = np.zeros((width, width), np.int64), np.zeros(width, np.int64)
        arrays = (catalogue, self._table, self.found)
        self._look = bind_leading(look, stream.handle, *arrays, (self.found, 0, 0))

    def look(self, labels: np.ndarray, k: int, tries: int) -> tuple[int, int, int]:
        """A side, the number of its clusters in `found` or zero, and the tries that are left."""
        return self._look((labels, k, tries))

    def change_from(self, side: int) -> Change:
        """The change from a side to the one opposite."""
        partitions, sources, numbers, heirs, _ = self.catalogue
        opposite, own = side ^ 1, heirs[side]
        guide = numbers[opposite][partitions[sources[opposite]]]
        return Change(tuple(own[own >= 0]), int(numbers[opposite].max()) + 1, False, ROUNDS, guide)

    def is_side(self, side: int, labels: np.ndarray, count: int) -> bool:
        """Whether a side would be found as the clusters 0 to count - 1, in that order."""
        matched = match(self.catalogue, side, labels, count, self._table, self.found)
        return bool(matched) and self.found[:count].tolist() == list(range(count))
