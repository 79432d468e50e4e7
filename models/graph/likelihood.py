"""The distribution of the data, where components and membership meet."""

from collections.abc import Sequence
from itertools import islice
from typing import Any

import numpy as np
import pytensor.tensor as pt

from ..mixture import Mixture
from .distribution import Distribution
from .families import FamilyGraph, family_graphs
from .measurement import MeasuredWave, MeasurementGraph
from .membership import draw_paths, sum_over_paths

# A block of components, with its parameters.
Bound = tuple[FamilyGraph, list[Any]]


class Observations(Distribution):
    """All units. The log density has a term per unit, with its missing cells integrated out.

    The parameters are those of the measurement, then those of each block of each cluster set, then
    the allocation, or the membership law if allocations are summed out.
    """

    def __init__(self, mixture: Mixture) -> None:
        self.mixture, self.layout, self.shape = mixture, mixture.layout, mixture.data.shape
        self.measured = MeasurementGraph(mixture)

    def draw(self, rng: np.random.Generator, *parameters: np.ndarray) -> np.ndarray:
        n = self.shape[0]
        shared, by_wave, membership = self._split(parameters)
        paths = draw_paths(rng, membership, n) if self.layout.marginalized else membership[0]
        waves = []
        for blocks, labels in zip(by_wave, paths.reshape(n, -1).T, strict=True):
            values = np.empty((n, blocks[0][0].members.n_cells))
            for graph, own in blocks:
                for component in range(graph.members.k):
                    chosen = labels == graph.first + component
                    if chosen.any():
                        units = graph.draw(rng, component, int(chosen.sum()), own)
                        values[chosen] = (
                            self.measured.recorded(units, shared)
                            if graph.on_latent_scale
                            else units
                        )
            waves.append(values)
        return np.concatenate(waves, axis=1).reshape(self.shape)

    def logp(self, value: Any, *parameters: Any) -> Any:
        n = self.shape[0]
        shared, by_wave, membership = self._split(parameters)
        cells, log_slopes = self.measured.latent(value, shared)
        tables, start = [], 0
        for t, (blocks, wave) in enumerate(zip(by_wave, self.mixture.waves, strict=True)):
            own = np.s_[:, start : start + wave[0].size]
            measured = MeasuredWave(
                cells[own].reshape(wave.shape),
                np.isnan(wave),
                None if log_slopes is None else log_slopes[own].sum(axis=1),
            )
            tables.append(self._table(t, blocks, measured))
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

    def _table(self, wave: int, blocks: list[Bound], measured: MeasuredWave) -> Any:
        """Log densities (unit, component) at one wave."""
        cluster_set = self.layout.cluster_set(wave)
        rows = [graph.log_density(measured.latent, measured.missing, own) for graph, own in blocks]
        for number, (graph, _) in enumerate(blocks):
            if graph.on_latent_scale and measured.log_jacobian is not None:
                rows[number] = rows[number] + measured.log_jacobian
        table = pt.concatenate(rows).T
        if self.mixture.known is None:
            return table
        known = self.mixture.known[wave, :, None]
        return table + np.where(
            (known < 0) | (known == np.arange(cluster_set.n_components)), 0, -np.inf
        )

    def _split(
        self, parameters: Sequence[Any]
    ) -> tuple[dict[str, Any], list[list[Bound]], list[Any]]:
        rest = iter(parameters)
        shared = {name: next(rest) for name in self.measured.names}
        cluster_sets = [
            [(graph, list(islice(rest, graph.n_parameters))) for graph in family_graphs(one)]
            for one in self.mixture.clusters
        ]
        return shared, cluster_sets * (self.layout.n_waves // len(cluster_sets)), list(rest)
