"""One wave of a result as plain arrays, so that a plot need not ask whether labels move."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ...data.readers.record import Logarithms
from ..base.result import Result
from ..trace.memory import evenly_spaced
from .canvas import plain
from .style import cluster_names

MOST_FOR_SCALES = 20_000


class WaveView(NamedTuple):
    """`membership` is (unit, cluster), with a column for each of `names`."""

    position: int
    cluster_set: int  # which set of clusters it has
    units: pd.Index
    labels: np.ndarray
    membership: np.ndarray
    names: dict[int, str]
    where: str  # ends a title: " at occasion 3", or nothing

    @classmethod
    def of(cls, fit: Result, wave: Any) -> "WaveView":
        """The wave of that name; by default, the first."""
        axes = fit._axes
        position = 0 if wave is None else axes.wave_position(wave)
        labels, membership, where = fit.labels, fit.membership, ""
        if axes.wave_dim is not None:
            labels, where = labels[:, position], plain(axes.at(position), 50)
            membership = membership[:, position].sel(cluster=axes.components(position))
        units = labels.get_index("unit")
        names = cluster_names(membership)
        cluster_set = position % len(fit.layout.cluster_sets)
        return cls(position, cluster_set, units, labels.values, membership.values, names, where)

    def in_order(self, most: int) -> np.ndarray:
        """Positions of up to `most` units, evenly spread: by cluster, and the surest first."""
        order = np.lexsort([-self.membership.max(axis=1), self.membership.argmax(axis=1)])
        return order[evenly_spaced(len(order), most)]


def occupied(fit: Result, cluster_set: int) -> np.ndarray:
    """Whether each cluster of a set labels any unit. The prior alone drives the others."""
    labels = fit.labels.values
    own = labels[:, cluster_set] if len(fit.layout.cluster_sets) > 1 else labels
    return np.isin(np.arange(fit.layout.cluster_sets[cluster_set].k), own)


def own_clusters(fit: Result) -> str:
    """The sentence for a title, where a colour means nothing from one wave to the next."""
    return "Each wave has its own clusters." * (len(fit.layout.cluster_sets) > 1)


def by_cluster_set(quantity: Any) -> list[Any]:
    """A quantity as a list with an entry for each set of clusters."""
    return quantity if isinstance(quantity, list) else [quantity]


def logged_on_reading(fit: Result) -> np.ndarray:
    """(variable,) whether the command line's `--log` took its logarithm before the fit."""
    return _logarithms(fit).taken


def on_files_scale(fit: Result, values: np.ndarray) -> np.ndarray:
    """Values (..., variable) on the data's scale, with those logarithms undone."""
    return _logarithms(fit).undone(values)


def _logarithms(fit: Result) -> Logarithms:
    # Waves that differ in their variables cannot come from the command line.
    return Logarithms(np.array([False]), 0.0) if fit._axes.ragged else Logarithms.of(fit._draws.y)


def scattered(count: int, most: int) -> np.ndarray:
    """Up to `most` positions, the same each time. Even steps could skip a whole cluster."""
    if count <= most:
        return np.arange(count)
    return np.sort(np.random.default_rng(0).choice(count, most, replace=False))


def standard_scale(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean and the standard deviation of each cell of (unit, ...), for display."""
    table = pd.DataFrame(values.reshape(len(values), -1)[scattered(len(values), MOST_FOR_SCALES)])
    spread = table.std(ddof=0)
    return table.mean().fillna(0.0).to_numpy(), spread.where(spread > 0, 1.0).to_numpy()
