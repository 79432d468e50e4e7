"""Each family's part of a result: its moments, its log densities and its missing cells."""

import math
from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from ...data.kronecker import draw_residuals
from ...data.schema import families
from ...kernels.normal.density import standard_normals
from ...kernels.normal.tables import Densities, set_parameters, uniform_log_density
from ...kernels.runtime.random import Stream
from ...kernels.runtime.units import Units
from .factors import Selection
from .parameters import ClusterDraws, Parameters


class ScoredWave(NamedTuple):
    """Some units at one wave, and the table (component, padded units) of their log densities."""

    values: np.ndarray  # (unit, *modes)
    units: Units  # the same, as the kernels read them
    table: np.ndarray
    bounded: bool  # whether a family with limits has no density beyond them


class GapList(NamedTuple):
    """Missing cells, unit by unit."""

    label: np.ndarray  # of the cell's unit
    cell: np.ndarray
    unseen: np.ndarray  # whether its unit has no observed cell


class BlockRows(ABC):
    """A block's rows of a table. Gaps get draws from a `stream`, and without one their means."""

    @abstractmethod
    def load(self, draw: int) -> None:
        """Write the log densities under one draw. The other methods then use that draw."""

    @abstractmethod
    def condition(self, filled: np.ndarray, labels: np.ndarray, stream: Stream | None) -> None:
        """In a copy of the packed units, fill those gaps that depend on observed cells."""

    @abstractmethod
    def complete(self, values: np.ndarray, gaps: GapList, stream: Stream | None) -> None:
        """In `values` (gap,), fill the block's other gaps."""


class FamilyDraws(ABC):
    """The draws of one block of components at one wave."""

    def __init__(self, parameters: Parameters, block: families.Block, wave: int) -> None:
        self.parameters, self.block, self.wave = parameters, block, wave

    @property
    def shares(self) -> np.ndarray:
        """(draw, component): the shares of the whole mixture."""
        return self.parameters.shares[self.wave][:, self.block.rows]

    @abstractmethod
    def cell_means(self, draws: Selection) -> np.ndarray:
        """(draw, component, cell)."""

    @abstractmethod
    def cell_variances(self, draws: Selection) -> np.ndarray:
        """(draw, component, cell)."""

    @abstractmethod
    def summed_covariance(self, draws: Selection) -> np.ndarray:
        """(cell, cell): share times covariance, summed over the draws and the components."""

    @abstractmethod
    def rows(self, wave: ScoredWave) -> BlockRows:
        """Take the block's rows of a wave's table."""


class NormalDraws(FamilyDraws):
    @property
    def clusters(self) -> ClusterDraws:
        return self.parameters.of(self.block.members)

    def cell_means(self, draws: Selection) -> np.ndarray:
        means = self.clusters.means[draws]
        return means.reshape(*means.shape[:2], -1)

    def cell_variances(self, draws: Selection) -> np.ndarray:
        return self.clusters.cell_variances(draws)

    def summed_covariance(self, draws: Selection) -> np.ndarray:
        shape, left = self.block.members.shape, self.shares[draws].reshape(-1, 1)
        *early, last = (
            self.clusters.covariance(mode, draws).reshape(len(left), -1)
            for mode in range(len(shape))
        )
        for factor in early:
            left = (left[:, :, None] * factor[:, None]).reshape(len(left), -1)
        total = (left.T @ last).reshape(np.repeat(shape, 2))
        rows_first = np.arange(total.ndim).reshape(-1, 2).T.ravel()
        return total.transpose(rows_first).reshape(math.prod(shape), -1)

    def rows(self, wave: ScoredWave) -> BlockRows:
        return NormalRows(self.clusters, self.block, wave)


class NormalRows(BlockRows):
    def __init__(self, clusters: ClusterDraws, block: families.Block, wave: ScoredWave) -> None:
        self.clusters, self.first = clusters, block.first
        bands = [factor.band for factor in clusters.factors]
        self.normals = standard_normals(block.members.k, block.members.shape, bands)
        self.densities = Densities(wave.units, self.normals, wave.table[block.rows])

    def load(self, draw: int) -> None:
        precisions = [factor.dense_precision(draw) for factor in self.clusters.factors]
        set_parameters(self.normals, self.clusters.means[draw], precisions)
        self.densities.compute()

    def condition(self, filled: np.ndarray, labels: np.ndarray, stream: Stream | None) -> None:
        self.densities.fill(filled, labels, stream, self.first)

    def complete(self, values: np.ndarray, gaps: GapList, stream: Stream | None) -> None:
        for cluster, mean in enumerate(self.normals.means if gaps.unseen.any() else ()):
            whole = gaps.unseen & (gaps.label == self.first + cluster)
            values[whole] = mean[gaps.cell[whole]]
            if stream is not None and whole.any():
                modes = zip(self.normals.roots[:, cluster], self.normals.shape, strict=True)
                roots = [root[None, :size, :size] for root, size in modes]
                values[whole] += draw_residuals(stream.rng, roots, whole.sum() // len(mean)).ravel()


class UniformDraws(FamilyDraws):
    def _in_every(self, draws: Selection, by_cell: np.ndarray) -> np.ndarray:
        return np.broadcast_to(by_cell, (*self.shares[draws].shape, len(by_cell)))

    def cell_means(self, draws: Selection) -> np.ndarray:
        return self._in_every(draws, np.mean(self.block.members.bounds, axis=0))

    def cell_variances(self, draws: Selection) -> np.ndarray:
        return self._in_every(draws, np.ptp(self.block.members.bounds, axis=0) ** 2 / 12)

    def summed_covariance(self, draws: Selection) -> np.ndarray:
        return self.shares[draws].sum() * np.diag(self.cell_variances(draws)[0, 0])

    def rows(self, wave: ScoredWave) -> BlockRows:
        return UniformRows(self.block, wave)


class UniformRows(BlockRows):
    def __init__(self, block: families.Block, wave: ScoredWave) -> None:
        self.first, self.bounds = block.first, np.array(block.members.bounds)
        self.row = wave.table[block.first, : len(wave.values)]
        self.density = uniform_log_density(wave.values, block.members.bounds)
        if wave.bounded:
            cells, (low, high) = wave.values.reshape(len(wave.values), -1), self.bounds
            self.density[((cells < low) | (cells > high)).any(axis=1)] = -np.inf

    def load(self, draw: int) -> None:
        self.row[:] = self.density

    def condition(self, filled: np.ndarray, labels: np.ndarray, stream: Stream | None) -> None:
        """Its cells are independent, so `complete` fills them all."""

    def complete(self, values: np.ndarray, gaps: GapList, stream: Stream | None) -> None:
        own = gaps.label == self.first
        low, high = self.bounds[:, gaps.cell[own]]
        values[own] = stream.rng.uniform(low, high) if stream else (low + high) / 2


FAMILY_DRAWS = families.FamilyRegistry[FamilyDraws](
    FamilyDraws,
    {families.NORMAL: NormalDraws, families.WIDE: NormalDraws, families.UNIFORM: UniformDraws},
)


def family_draws(parameters: Parameters, wave: int) -> list[FamilyDraws]:
    """One for each block at a wave. A birth-death draw whose units are all deviant has only one."""
    return [
        FAMILY_DRAWS[block.family](parameters, block, wave)
        for block in families.blocks(parameters.layout.cluster_set(wave))
        if block.members.k
    ]
