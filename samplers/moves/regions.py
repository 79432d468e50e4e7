"""Which solution a set of labels belongs to, and how its clusters are numbered there."""

from typing import NamedTuple

import numpy as np

from ...data.schema.layout import column_dim
from ...kernels.summaries.matching import best_match, swappable
from ...models.mixture import Mixture
from .coordinates import Values

# Solutions are searched for, and told apart, on at most this many units.
MOST_UNITS = 4000


def scouted_units(mixture: Mixture) -> np.ndarray:
    """All units or, of large data, a fixed random choice that has some of any known classes."""
    n = mixture.n_units
    if n <= MOST_UNITS:
        return np.arange(n)
    order = np.random.default_rng(0).permutation(n)
    known = order[:0]
    if mixture.known is not None:
        known = order[(mixture.known[:, order] >= 0).any(axis=0)]
    return np.union1d(order[:MOST_UNITS], known[: MOST_UNITS // 10])


class Place(NamedTuple):
    """A solution, and for each cluster set the sweep's number of each of its components."""

    solution: int
    orders: tuple[tuple[int, ...], ...]


class Regions:
    """Cuts the space of labels into a region for each solution and numbering.

    Parameters
    ----------
    shares : (solution, wave, scouted unit, component), how often a unit has each label there.
    """

    def __init__(self, mixture: Mixture, shares: np.ndarray) -> None:
        self.mixture, self.units, self.shares = mixture, scouted_units(mixture), shares
        # The nearest solution by squared distance has the highest agreement less this.
        self._sizes = 0.5 * np.square(shares).sum(axis=(1, 2, 3))
        self._identity = np.eye(shares.shape[-1])
        self._allowed: list[np.ndarray] = []
        self._set_of_dim: dict[str, int] = {}
        for number, clusters in enumerate(mixture.clusters):
            one = clusters.cluster_set
            self._allowed.append(swappable(np.array([*one.groups, -1][: one.n_components])))
            for dim in (one.cluster_dim, one.component_dim):
                self._set_of_dim |= {dim: number, column_dim(dim): number}

    def locate(self, labels: np.ndarray) -> Place:
        """The place of labels (wave, unit)."""
        return self.nearest(self._identity[labels[:, self.units]])

    def nearest(self, shares: np.ndarray) -> Place:
        """The place of any shares (wave, scouted unit, component)."""
        agreements, scores, orders = self.shares.mT @ shares, -self._sizes, []
        for number, allowed in enumerate(self._allowed):
            waves, size = self.mixture.waves_of(number), len(allowed)
            gains = agreements[:, waves.start : waves.stop, :size, :size].sum(axis=1)
            orders.append(np.array([best_match(one, allowed) for one in gains]))
            scores = scores + np.take_along_axis(gains, orders[-1][..., None], 2).sum(axis=(1, 2))
        best = int(scores.argmax())
        return Place(best, tuple(tuple(order[best].tolist()) for order in orders))

    def renumbered(
        self, values: Values, dims: dict[str, tuple[str, ...]], place: Place, back: bool = False
    ) -> Values:
        """Variables in the solution's numbering or, with `back`, in the sweep's again."""
        orders = [np.argsort(order) if back else np.array(order) for order in place.orders]
        result = {}
        for name, value in values.items():
            for axis, dim in enumerate(dims.get(name, ())):
                if dim in self._set_of_dim:
                    value = value.take(orders[self._set_of_dim[dim]][: value.shape[axis]], axis)
            result[name] = value
        return result

    def relabelled(self, labels: np.ndarray, place: Place) -> np.ndarray:
        """Labels (wave, unit) in the solution's numbering."""
        sets = np.arange(len(labels)) % len(place.orders)
        return np.array(
            [np.argsort(place.orders[s])[row] for s, row in zip(sets, labels, strict=True)]
        )
