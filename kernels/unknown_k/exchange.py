"""Finding, in a chain's labels, the clusters that one side of an exchange describes."""

from typing import NamedTuple

import numpy as np

from ..runtime.compiled import routine
from ..runtime.random import uniform

# The least share of the matched clusters' units that must lie where the side has them.
LEAST_AGREEMENT = 0.6


class Catalogue(NamedTuple):
    """Exchanges between partitions. The sides 2e and 2e + 1 hold nearly the same units."""

    partitions: np.ndarray  # (partitions, units) labels; deviants have the last column of `numbers`
    sources: np.ndarray  # (sides,) the partition of each
    numbers: np.ndarray  # (sides, labels) of its clusters within the side; -1 for the others
    heirs: np.ndarray  # (sides, labels) by number, the cluster opposite that has most of its units
    tries: np.ndarray  # (1,) sides that an iteration looks for, on average


@routine
def match(
    catalogue: Catalogue,
    side: int,
    labels: np.ndarray,
    k: int,
    table: np.ndarray,
    found: np.ndarray,
) -> int:
    """Write which of the k clusters holds most of each of a side's clusters.

    Returns their number, or zero unless each has its own. `table` is square scratch.
    """
    partition, numbers = catalogue.partitions[catalogue.sources[side]], catalogue.numbers[side]
    count, agreed, size = numbers.max() + 1, 0, 0
    table[:] = 0
    for unit in range(len(labels)):
        table[numbers[partition[unit]], labels[unit]] += 1
    for number in range(count):
        found[number] = c = table[number, :k].argmax()
        if 2 * table[number, c] <= table[number].sum():
            return 0
        for earlier in range(number):
            if found[earlier] == c:
                return 0
        agreed, size = agreed + table[number, c], size + table[:, c].sum()
    return count if agreed >= LEAST_AGREEMENT * size else 0


@routine
def look(
    handle: np.ndarray,
    catalogue: Catalogue,
    table: np.ndarray,
    found: np.ndarray,
    state: tuple[np.ndarray, int, int],
) -> tuple[int, int, int]:
    """Given (labels, k, tries), try sides at random until one matches.

    Returns the side, the count that `match` gave, and the tries that are left.
    """
    (labels, k, tries), side, count = state, 0, 0
    while tries and not count:
        side, tries = int(len(catalogue.sources) * uniform(handle)), tries - 1
        count = match(catalogue, side, labels, k, table, found)
    return side, count, tries
