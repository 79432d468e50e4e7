"""Which cluster of each draw is which: the permutations that undo label switching.

An order is (draw, component): the number that the sampler used for each final component.

References
----------
Papastamoulis, P. and Iliopoulos, G. (2010). An artificial allocations based solution to the label
switching problem. Journal of Computational and Graphical Statistics 19, 313-331.
Stephens, M. (2000). Dealing with label switching in mixture models. JRSS B 62, 795-809.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...data.kronecker import multiply_modes
from ...kernels.summaries.matching import best_matches, swappable
from ..trace.draws import MOST_ANCHORS, Draws
from ..trace.memory import MOST_UNASKED, evenly_spaced, pieces

MOST_ROUNDS = 30


class Labelling(NamedTuple):
    """Waves that share one numbering of their components."""

    waves: list[int]
    groups: np.ndarray  # (component,) only components with equal entries may swap


def labellings(draws: Draws) -> list[Labelling]:
    """One labelling for all waves if the model ties them, else one for each."""
    layout, every = draws.layout, list(range(len(draws.cluster_sets)))
    found = []
    for waves in [every] if layout.one_labelling else [[wave] for wave in every]:
        cluster_set = draws.cluster_sets[waves[0]]
        keys = np.array([draws.cluster_sets[wave].groups for wave in waves]).T
        groups = np.unique(keys, axis=0, return_inverse=True)[1].ravel()
        groups = np.append(groups, [cluster_set.k] * bool(cluster_set.deviant)).astype(np.int64)
        if draws.known is not None:
            pinned = np.flatnonzero(np.isin(np.arange(len(groups)), draws.known[:, waves]))
            groups[pinned] = -1 - pinned
        found.append(Labelling(waves, groups))
    return found


def best_orders(gain: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """For each (final, sampled) matrix of gains, the allowed order with the largest total."""
    return best_matches(gain, swappable(groups))


def sorting_orders(keys: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """Orders that put `keys` (draw, component) largest first within each group."""
    orders = np.empty(keys.shape, dtype=np.int64)
    for group in np.unique(groups):
        members = np.flatnonzero(groups == group)
        orders[:, members] = members[np.argsort(-keys[:, members], axis=1, kind="stable")]
    return orders


def _agree(
    evidence: Callable[[slice], np.ndarray],
    link: Callable[[np.ndarray], np.ndarray],
    reference: np.ndarray,
    count: int,
    groups: np.ndarray,
) -> np.ndarray:
    """Match each draw to the reference and average the matched draws, until nothing moves.

    `evidence` gives (draw, component, unit) for a slice of draws; `reference` is one such table.
    """
    orders = np.full((count, len(groups)), -1)
    for _ in range(MOST_ROUNDS):
        before, target, total = orders.copy(), link(reference), np.zeros(reference.shape)
        for part in pieces(count, reference.size):
            table = evidence(part)
            rows = table.reshape(-1, table.shape[-1])
            gain = (rows @ target.T).reshape(len(table), len(groups), -1).swapaxes(1, 2)
            orders[part] = best_orders(gain, groups)
            total += table[np.arange(len(table))[:, None], orders[part]].sum(axis=0)
        if np.array_equal(before, orders):
            break
        reference = (total / count).astype(np.float32)
    return orders


def _pivot(draws: Draws) -> int:
    return draws.n_draws - 1 if draws.log_lik is None else int(draws.log_lik.argmax())


def _witnesses(draws: Draws, waves: list[int], most: int) -> np.ndarray:
    """Anchors to match on: an even spread, and some of every cluster however small it is."""
    labels = draws.allocation[_pivot(draws)][:, waves]
    chosen = [evenly_spaced(len(labels), most)]
    for label in np.unique(labels):
        members = np.flatnonzero((labels == label).any(axis=1))
        chosen.append(members[evenly_spaced(len(members), 1 + most // 50)])
    return np.unique(np.concatenate(chosen))


def by_allocations(draws: Draws, labelling: Labelling) -> np.ndarray:
    """Make the draws' allocations agree with their own average as far as they can."""
    waves, groups = labelling
    units = _witnesses(draws, waves, max(200, MOST_ANCHORS // len(waves)))
    labels = draws.allocation[:, :, waves[0] : waves[-1] + 1].take(units, axis=1)
    labels = labels.reshape(draws.count, 1, -1)
    components = np.arange(len(groups), dtype=np.int16)[:, None]

    def evidence(part: slice) -> np.ndarray:
        return (labels[part] == components).astype(np.float32)

    pivot = _pivot(draws)
    return _agree(evidence, np.asarray, evidence(slice(pivot, pivot + 1))[0], draws.count, groups)


def by_probabilities(draws: Draws, labelling: Labelling) -> np.ndarray:
    """Stephens' method: least Kullback-Leibler divergence from the average probabilities."""
    waves, groups = labelling
    room = MOST_UNASKED // (4 * draws.count * len(groups) * len(waves))
    units = draws.anchors[_witnesses(draws, waves, max(20, min(MOST_ANCHORS, room)))]
    scorer = draws.scorer(units)
    tables = np.empty((draws.count, len(groups), len(waves), len(units)), dtype=np.float32)
    for draw in range(draws.count):
        tables[draw] = scorer.load(draw).probabilities()[waves, : len(groups)].swapaxes(0, 1)
    tables[tables < 1e-20] = 0.0  # subnormal numbers are slow to multiply
    flat = tables.reshape(draws.count, len(groups), -1)
    return _agree(
        flat.__getitem__, lambda q: np.log(q + 1e-20), flat[_pivot(draws)], draws.count, groups
    )


def by_trace(draws: Draws, labelling: Labelling) -> np.ndarray:
    """Viroli's ordering, by tr(inv(Φ) M inv(Ω) M'), which no split of the scale changes."""
    keys = np.zeros((draws.count, len(labelling.groups)))
    for wave in labelling.waves[: len(draws.layout.cluster_sets)]:
        clusters = draws.parameters.clusters(wave)
        for draw, means in enumerate(clusters.means):
            precisions = [factor.dense_precision(draw) for factor in clusters.factors]
            pulled = multiply_modes(means, precisions, means[:, None].shape)
            products = pulled[:, 0] * means.reshape(len(means), -1)
            keys[draw, : len(means)] += products.sum(axis=1)
    return sorting_orders(keys, labelling.groups)


def by_weight(draws: Draws, labelling: Labelling) -> np.ndarray:
    """Order by the clusters' shares, summed over the waves."""
    shares = np.sum([draws.parameters.shares[wave] for wave in labelling.waves], axis=0)
    return sorting_orders(shares, labelling.groups)


def by_size(membership: np.ndarray, labelling: Labelling) -> np.ndarray:
    """The one order that puts the cluster with most labels first.

    Ties go to the cluster whose first unit comes first, so that the order does not hang on a seed.
    """
    count = len(labelling.groups)
    probabilities = membership[:, labelling.waves, :count].reshape(-1, count)
    labels = probabilities.argmax(axis=1)
    first = np.array([(labels == component).argmax() for component in range(count)])
    ranking = np.lexsort([-probabilities.sum(0), first, -np.bincount(labels, minlength=count)])
    return sorting_orders(-np.argsort(ranking)[None], labelling.groups)[0]


METHODS = {
    "allocations": by_allocations,
    "stephens": by_probabilities,
    "trace": by_trace,
    "weight": by_weight,
}
