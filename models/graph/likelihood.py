"""The distribution of the data, where components and membership meet."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pytensor.tensor as pt

from ...data.schema.layout import ClusterSet
from ..mixture import Mixture
from .distribution import Distribution
from .membership import draw_paths, sum_over_paths
from .normal import draw_residuals, observed_log_density

Block = tuple[ClusterSet, Any, list[Any]]


class Observations(Distribution):
    """All units. The log density has a term per unit, with its missing cells integrated out.

    The parameters are the means and roots of each normal component of each cluster set, then the
    allocation, or the membership law if allocations are summed out.
    """

    def __init__(self, mixture: Mixture) -> None:
        self.mixture, self.layout, self.shape = mixture, mixture.layout, mixture.data.shape

    def draw(self, rng: np.random.Generator, *parameters: np.ndarray) -> np.ndarray:
        n = self.shape[0]
        by_wave, membership = self._split(parameters)
        paths = draw_paths(rng, membership, n) if self.layout.marginalized else membership[0]
        waves = []
        for blocks, labels in zip(by_wave, paths.reshape(n, -1).T, strict=True):
            cluster_set = blocks[0][0]
            values = np.empty((n, cluster_set.n_cells))
            for label, (mean, roots) in enumerate(_each_cluster(blocks)):
                count = int(np.count_nonzero(labels == label))
                if count:
                    draws = mean + draw_residuals(rng, roots, count)
                    values[labels == label] = draws.reshape(count, -1)
            if cluster_set.deviant == "uniform":
                deviant, (low, high) = labels == cluster_set.k, cluster_set.bounds
                values[deviant] = rng.uniform(low, high, values[deviant].shape)
            waves.append(values)
        return np.concatenate(waves, axis=1).reshape(self.shape)

    def logp(self, value: Any, *parameters: Any) -> Any:
        n = self.shape[0]
        by_wave, membership = self._split(parameters)
        cells = pt.switch(pt.isnan(value), 0.0, value).reshape((n, -1))
        tables, start = [], 0
        for t, (blocks, wave) in enumerate(zip(by_wave, self.mixture.waves, strict=True)):
            values = cells[:, start : start + wave[0].size].reshape(wave.shape)
            tables.append(self._table(t, blocks, values, np.isnan(wave)))
            start += wave[0].size
        if self.layout.marginalized:
            return sum_over_paths(tables, membership)
        paths = membership[0].reshape((n, len(tables)))
        return sum(
            table[pt.arange(n), pt.clip(paths[:, t], 0, table.shape[1] - 1)]
            for t, table in enumerate(tables)
        )

    def typical(self, *parameters: Any) -> Any:
        return pt.as_tensor(np.nan_to_num(self.mixture.data.values))

    def _table(self, wave: int, blocks: list[Block], values: Any, missing: np.ndarray) -> Any:
        """Log densities (unit, component) at one wave."""
        cluster_set = blocks[0][0]
        rows = [observed_log_density(values, missing, m, roots, p.k) for p, m, roots in blocks]
        if cluster_set.deviant == "uniform":
            log_widths = np.log(np.subtract(cluster_set.bounds[1], cluster_set.bounds[0]))
            rows.append(-(~missing.reshape(1, len(missing), -1) @ log_widths))
        table = pt.concatenate(rows).T
        if self.mixture.known is None:
            return table
        known = self.mixture.known[wave, :, None]
        return table + np.where(
            (known < 0) | (known == np.arange(cluster_set.n_components)), 0, -np.inf
        )

    def _split(self, parameters: Sequence[Any]) -> tuple[list[list[Block]], list[Any]]:
        rest = iter(parameters)
        cluster_sets = [
            [
                (cluster_set, next(rest), [next(rest) for _ in cluster_set.modes])
                for cluster_set, _ in one.normals()
            ]
            for one in self.mixture.clusters
        ]
        return cluster_sets * (self.layout.n_waves // len(cluster_sets)), list(rest)


def _each_cluster(blocks: list[Block]) -> Iterator[tuple[np.ndarray, list[np.ndarray]]]:
    for cluster_set, means, roots in blocks:
        for c in range(cluster_set.k):
            yield means[c], [root[c : c + 1] for root in roots]
