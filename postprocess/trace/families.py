"""Each family's part of a result: its moments, its log densities and its missing cells."""

import math
from abc import ABC, abstractmethod
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from ...data.kronecker import draw_residuals, with_tails
from ...data.schema import families
from ...kernels.measured.boxes import Boxes
from ...kernels.measured.tables import TailDensities
from ...kernels.normal.density import Normals, standard_normals
from ...kernels.normal.tables import Densities, set_parameters, uniform_log_density
from ...kernels.runtime.lanes import LANES
from ...kernels.runtime.random import Stream
from ...kernels.runtime.units import Units
from .factors import Selection
from .latent import LatentWave
from .parameters import ClusterDraws, Parameters, stacked

# The likelihood of a unit with interval cells is estimated from this many times 32 particles.
PARTICLE_ROUNDS = 4


class ScoredWave(NamedTuple):
    """Some units at one wave, and the table (component, padded units) of their log densities."""

    values: np.ndarray  # (unit, *modes)
    latent: LatentWave  # the same, as the clusters see them
    table: np.ndarray
    bounded: bool  # whether a family with limits has no density beyond them
    stream: Stream  # for likelihoods that must be estimated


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

    @abstractmethod
    def expected_weights(self) -> np.ndarray:
        """(component, unit): by how much a unit multiplies the precision, on average."""

    @abstractmethod
    def drawn_weights(self, labels: np.ndarray) -> np.ndarray:
        """(padded units,) those of the block's own units, as `condition` last drew them."""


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
        return self.clusters.cell_variances(draws) * self._widening(draws)[..., None]

    @cached_property
    def tail_df(self) -> np.ndarray:
        """(draw, component)."""
        return np.full(self.clusters.means.shape[:2], np.inf)

    def _widening(self, draws: Selection) -> np.ndarray:
        """(draw, component): the covariance over the product of the factors."""
        return 1 / (1 - 2 / self.tail_df[draws])

    def standard_cdf(self, scores: np.ndarray) -> np.ndarray:
        """Of cells (draw, component, ...) that are counted in their scale from their mean."""
        return special.ndtr(scores)

    def densities(
        self, units: Units, normals: Normals, df: np.ndarray, table: np.ndarray
    ) -> Densities:
        """What fills the rows. `normals` and `df` are written in place for each draw."""
        return Densities(units, normals, table)

    def summed_covariance(self, draws: Selection) -> np.ndarray:
        shape, left = (
            self.block.members.shape,
            (self.shares[draws] * self._widening(draws)).reshape(-1, 1),
        )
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
        return (NormalRows if wave.latent.bounds is None else IntervalRows)(self, wave)


class StudentDraws(NormalDraws):
    @cached_property
    def tail_df(self) -> np.ndarray:
        members = self.block.members
        return stacked(self.parameters.posterior, members.tail_name, members.cluster_dim)

    def standard_cdf(self, scores: np.ndarray) -> np.ndarray:
        return special.stdtr(np.expand_dims(self.tail_df, tuple(range(2, scores.ndim))), scores)

    def densities(
        self, units: Units, normals: Normals, df: np.ndarray, table: np.ndarray
    ) -> Densities:
        return TailDensities(units, normals, df, table)


class NormalRows(BlockRows):
    """The rows of normal or t components."""

    def __init__(self, draws: NormalDraws, wave: ScoredWave) -> None:
        clusters, block = draws.clusters, draws.block
        self.clusters, self.first, self.latent = clusters, block.first, wave.latent
        self._all_df, self.df = draws.tail_df, np.zeros(block.members.k)
        bands = [factor.band for factor in clusters.factors]
        self.normals = standard_normals(block.members.k, block.members.shape, bands)
        self.densities = draws.densities(
            wave.latent.units, self.normals, self.df, wave.table[block.rows]
        )

    def load(self, draw: int) -> None:
        precisions = [factor.dense_precision(draw) for factor in self.clusters.factors]
        set_parameters(self.normals, self.clusters.means[draw], precisions)
        self.df[:] = self._all_df[draw]
        table = self._compute()
        if self.latent.log_jacobian is not None:
            table[:, : len(self.latent.log_jacobian)] += self.latent.log_jacobian

    def _compute(self) -> np.ndarray:
        return self.densities.compute()

    def expected_weights(self) -> np.ndarray:
        return self.densities.expected_weights()[:, : self.latent.units.n_units]

    def drawn_weights(self, labels: np.ndarray) -> np.ndarray:
        roots = self.densities.root_weights
        return np.square(roots) if len(roots) else np.ones(len(labels))

    def condition(self, filled: np.ndarray, labels: np.ndarray, stream: Stream | None) -> None:
        self.densities.fill(filled, labels, stream, self.first)

    def complete(self, values: np.ndarray, gaps: GapList, stream: Stream | None) -> None:
        for cluster, mean in enumerate(self.normals.means if gaps.unseen.any() else ()):
            whole = gaps.unseen & (gaps.label == self.first + cluster)
            values[whole] = mean[gaps.cell[whole]]
            if stream is not None and whole.any():
                modes = zip(self.normals.roots[:, cluster], self.normals.shape, strict=True)
                roots = [root[None, :size, :size] for root, size in modes]
                count, df = whole.sum() // len(mean), self.df[cluster]
                residuals = draw_residuals(stream.rng, roots, count).reshape(count, -1)
                if math.isfinite(df):
                    residuals = with_tails(stream.rng, df, residuals)
                values[whole] += residuals.ravel()


class IntervalRows(NormalRows):
    """The same for units with ratings or limits. All that it gives is estimated from particles."""

    def __init__(self, draws: NormalDraws, wave: ScoredWave) -> None:
        super().__init__(draws, wave)
        assert wave.latent.bounds is not None
        self.boxes, self.stream = (
            Boxes(self.densities, wave.latent.bounds, PARTICLE_ROUNDS),
            wave.stream,
        )
        gaps = wave.latent.units.gaps
        self._unit, self._cell = (
            np.repeat(np.arange(len(gaps.start) - 1), np.diff(gaps.start)),
            gaps.cells,
        )

    def _compute(self) -> np.ndarray:
        return self.boxes.compute(self.stream)

    def expected_weights(self) -> np.ndarray:
        return self.boxes.particles.mean_weights[:, : self.latent.units.n_units]

    def drawn_weights(self, labels: np.ndarray) -> np.ndarray:
        clusters = np.clip(labels - self.first, 0, len(self.df) - 1)
        picked = self.boxes.particles.picked_weights[clusters, np.arange(len(labels))]
        is_exact = np.diff(self.latent.units.gaps.start) == 0
        return np.where(is_exact, super().drawn_weights(labels), picked)

    def condition(self, filled: np.ndarray, labels: np.ndarray, stream: Stream | None) -> None:
        super().condition(filled, labels, stream)  # it draws the weights of the exact units
        clusters, particles = labels[self._unit] - self.first, self.boxes.particles
        own = np.flatnonzero((clusters >= 0) & (clusters < len(self.df)))
        block, lane = np.divmod(self._unit[own], LANES)
        source = particles.picks if stream else particles.means
        filled[block, self._cell[own], lane] = source[clusters[own], own]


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

    def expected_weights(self) -> np.ndarray:
        return np.ones((1, len(self.row)))

    def drawn_weights(self, labels: np.ndarray) -> np.ndarray:
        return np.ones(len(labels))

    def condition(self, filled: np.ndarray, labels: np.ndarray, stream: Stream | None) -> None:
        """Its cells are independent, so `complete` fills them all."""

    def complete(self, values: np.ndarray, gaps: GapList, stream: Stream | None) -> None:
        own = gaps.label == self.first
        low, high = self.bounds[:, gaps.cell[own]]
        values[own] = stream.rng.uniform(low, high) if stream else (low + high) / 2


FAMILY_DRAWS = families.FamilyRegistry[FamilyDraws](
    FamilyDraws,
    {
        families.NORMAL: NormalDraws,
        families.STUDENT: StudentDraws,
        families.WIDE: NormalDraws,
        families.UNIFORM: UniformDraws,
    },
)


def family_draws(parameters: Parameters, wave: int) -> list[FamilyDraws]:
    """One for each block at a wave. A birth-death draw whose units are all deviant has only one."""
    return [
        FAMILY_DRAWS[block.family](parameters, block, wave)
        for block in families.blocks(parameters.layout.cluster_set(wave))
        if block.members.k
    ]


def cluster_draws(parameters: Parameters, wave: int) -> NormalDraws:
    """The block of the clusters."""
    clusters = family_draws(parameters, wave)[0]
    assert isinstance(clusters, NormalDraws)
    return clusters
