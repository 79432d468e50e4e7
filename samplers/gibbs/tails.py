"""The state of t clusters: that of normal ones, degrees of freedom, and the units' weights."""

import math
from collections.abc import Sequence

import numpy as np

from ...data.schema.layout import ClusterSet
from ...data.schema.variables import TAIL_PRIOR
from ...kernels.gibbs.scale_trade import slide_against_weights
from ...kernels.measured import tails
from ...kernels.measured.tables import TailDensities
from ...kernels.runtime.compiled import bind
from ...kernels.runtime.random import Stream
from ...kernels.runtime.units import Units
from ...models.priors.hyperparameters import ClusterPrior
from .components import Components, WaveState

PRIOR = tails.TailPrior(*TAIL_PRIOR)


class StudentComponents(Components):
    """Given the weights, all draws are those of normal clusters whose units count unequally.

    The labels and the degrees of freedom are drawn with the weights integrated out.
    """

    densities: list[TailDensities]  # type: ignore[assignment]
    needs_imputing = True

    def __init__(
        self,
        cluster_set: ClusterSet,
        prior: ClusterPrior,
        waves: Sequence[WaveState],
        stream: Stream,
        offset: int = 0,
        threads: int = 1,
    ) -> None:
        k = cluster_set.k
        self.tail_df = np.zeros(k)
        super().__init__(cluster_set, prior, waves, stream, offset, threads)
        self.variables[cluster_set.tail_name] = self.tail_df
        pairs = list(zip(self.densities, waves, strict=True))
        evidence = tails.empty_evidence(k, sum(len(w.labels) for w in waves), cluster_set.n_cells)
        self._draw_df = [
            bind(tails.forget, evidence),
            *(bind(tails.enter_labelled, evidence, d.tails, w.labels, offset) for d, w in pairs),
            bind(tails.draw_df, stream.handle, PRIOR, evidence, self.tail_df),
        ]
        self._sizes, changes = np.zeros(k), np.ones(k)
        # The mode that gives each cluster a scale of its own, if any does.
        scaled = [one for one in reversed(self.modes) if one.factor.scaled]
        self._carrier = carrier = min(scaled, key=lambda one: one.factor.shared)
        weights = (self.tail_df, self._sizes, self.moments.counts, changes)
        arrays = (carrier.factor, self.normals, weights, self.work[0])
        self._slide = bind(slide_against_weights, stream.handle, *arrays)
        self._rescale = [
            bind(tails.rescale_weights, changes, w.labels, offset, d.root_weights) for d, w in pairs
        ]

    def densities_of(self, units: Units, table: np.ndarray) -> TailDensities:
        return TailDensities(units, self.normals, self.tail_df, table, self.threads)

    def reset(self) -> None:
        self.tail_df[:] = PRIOR.least + PRIOR.shape / PRIOR.rate
        for densities in self.densities:
            densities.root_weights[:] = 1.0
        super().reset()

    def update_tails(self) -> None:
        for stage in self._draw_df:
            stage()

    def draw_tails_from_prior(self) -> None:
        excess = self.stream.rng.gamma(PRIOR.shape, 1 / PRIOR.rate, len(self.tail_df))
        self.tail_df[:] = PRIOR.least + excess

    def weigh_tails(
        self, root_weights: np.ndarray, labels: np.ndarray, seen: np.ndarray, draw: bool
    ) -> float:
        weights = (root_weights, np.where(seen, labels, -1))
        return tails.weigh_df(self.stream.handle, PRIOR, self.tail_df, weights, draw)

    def gather(self, mode: int) -> None:
        super().gather(mode)
        # The moments count the weights, but a unit is worth its series whatever its weight.
        self._sizes[:] = self.staging.arrived[:-1]
        for staging in self._stagings[1:]:
            self._sizes += staging.arrived[:-1]
        each = self.cluster_set.n_cells // self.cluster_set.shape[mode]
        np.multiply(self._sizes + self.mean_prior.conjugate, each, out=self.mode_scatter.series)

    def update(self) -> None:
        super().update()
        if self.mean_prior.conjugate:
            return
        # Units of many cells pin their weights, which in turn would pin the scale.
        if not self._slide():
            raise self.singular(self._carrier.mode)
        for rescale in self._rescale:
            rescale()

    def log_prior(self) -> float:
        excess = self.tail_df - PRIOR.least
        if not (excess > 0).all():
            return -math.inf
        logs = np.log(excess).tolist()
        return super().log_prior() + sum(tails.excess_log_prior(PRIOR, log) - log for log in logs)
