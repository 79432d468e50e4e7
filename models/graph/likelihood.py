"""The distribution of the data, where components and membership meet."""

from collections.abc import Sequence
from itertools import islice
from typing import Any

import numpy as np
import pytensor.tensor as pt

from ..mixture import Mixture
from .distribution import Distribution
from .families import FamilyGraph, family_graphs
from .membership import draw_paths, sum_over_paths

# A block of components, with its parameters.
Bound = tuple[FamilyGraph, list[Any]]


class Observations(Distribution):
    """All units. The log density has a term per unit, with its missing cells integrated out.

    The parameters are those of each block of each cluster set, then the allocation, or the
    membership law if allocations are summed out.
    """

    def __init__(self, mixture: Mixture) -> None:
        self.mixture, self.layout, self.shape = mixture, mixture.layout, mixture.data.shape

    def draw(self, rng: np.random.Generator, *parameters: np.ndarray) -> np.ndarray:
        n = self.shape[0]
        by_wave, membership = self._split(parameters)
        paths = draw_paths(rng, membership, n) if self.layout.marginalized else membership[0]
        waves = []
        for blocks, labels in zip(by_wave, paths.reshape(n, -1).T, strict=True):
            values = np.empty((n, blocks[0][0].members.n_cells))
            for graph, own in blocks:
                for component in range(graph.members.k):
                    chosen = labels == graph.first + component
                    if chosen.any():
                        values[chosen] = graph.draw(rng, component, int(chosen.sum()), own)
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

    def _table(self, wave: int, blocks: list[Bound], values: Any, missing: np.ndarray) -> Any:
        """Log densities (unit, component) at one wave."""
        cluster_set = self.layout.cluster_set(wave)
        table = pt.concatenate([graph.log_density(values, missing, own) for graph, own in blocks]).T
        if self.mixture.known is None:
            return table
        known = self.mixture.known[wave, :, None]
        return table + np.where(
            (known < 0) | (known == np.arange(cluster_set.n_components)), 0, -np.inf
        )

    def _split(self, parameters: Sequence[Any]) -> tuple[list[list[Bound]], list[Any]]:
        rest = iter(parameters)
        cluster_sets = [
            [(graph, list(islice(rest, graph.n_parameters))) for graph in family_graphs(one)]
            for one in self.mixture.clusters
        ]
        return cluster_sets * (self.layout.n_waves // len(cluster_sets)), list(rest)
