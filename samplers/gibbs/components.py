"""The state of one cluster set's normal components, and its Gibbs update."""

import itertools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ...data.errors import DataError
from ...data.schema.layout import ClusterSet
from ...kernels.gibbs.means import MeanPrior, count_series, draw_means, mean_workspace, score_means
from ...kernels.gibbs.precisions import ModeScatter, draw_hyper
from ...kernels.gibbs.scale_trade import slide
from ...kernels.gibbs.smoothness import Smoothing, apply_smoothness, draw_smoothness
from ...kernels.gibbs.vector_means import draw_vector_means, vector_workspace
from ...kernels.normal.density import standard_normals
from ...kernels.normal.scatter import clear, empty_moments, empty_staging, label_moments
from ...kernels.normal.tables import Densities
from ...kernels.runtime.compiled import bind
from ...kernels.runtime.lanes import aligned
from ...kernels.runtime.random import Stream
from ...kernels.runtime.threads import chunks, run_all
from ...kernels.runtime.units import Units
from ...models.priors.hyperparameters import MIDDLE_DEGREE, ClusterPrior
from ...models.priors.trends import ROUGHEST, SMOOTHEST
from .forms import SAMPLERS, Workspace


class WaveState(NamedTuple):
    """One wave's data, and the two arrays through which components and membership talk."""

    units: Units
    filled: np.ndarray  # the blocks, with the current imputations in their gaps
    table: np.ndarray  # (components, padded units) log densities, which components write
    labels: np.ndarray  # (padded units,) which membership writes
    log_jacobian: np.ndarray | None = None  # (padded units,) if some variables are transformed


def filled_copy(units: Units, centre: np.ndarray) -> np.ndarray:
    """The blocks with `centre` in their gaps. Complete data is not copied."""
    if not len(units.gaps.members):  # units with no observed cell are never read
        return units.blocks
    filled = aligned(*units.blocks.shape)
    filled[:] = np.where(np.isnan(units.blocks), centre.reshape(-1, 1), units.blocks)
    return filled


class Components:
    """Means and precisions of the clusters numbered from `offset`, in the given waves.

    `variables` maps the model's names to views of the state. After writing to them, call `refresh`.
    """

    # The degrees of freedom of t clusters. Normal ones have none.
    tail_df = np.zeros(0)

    def __init__(
        self,
        cluster_set: ClusterSet,
        prior: ClusterPrior,
        waves: Sequence[WaveState],
        stream: Stream,
        offset: int = 0,
        threads: int = 1,
    ) -> None:
        self.cluster_set, self.waves, self.stream = cluster_set, waves, stream
        self.offset, self.threads = offset, threads
        self.normals = normals = standard_normals(
            cluster_set.k, cluster_set.shape, cluster_set.bands
        )
        self.mean_prior = _mean_prior(prior)
        self.rows = rows = slice(offset, offset + cluster_set.k)
        self.densities = [self.densities_of(wave.units, wave.table[rows]) for wave in waves]
        self._jacobians = [
            (w.table[rows], w.log_jacobian) for w in waves if w.log_jacobian is not None
        ]

        by_wave = [chunks(len(wave.filled), cluster_set.n_cells) for wave in waves]
        spans = [(w, span) for w, own in zip(waves, by_wave, strict=True) for span in own]
        self._partial = [empty_moments(normals) for _ in spans]
        self._stagings = stagings = [
            empty_staging(normals, densities.root_weights)
            for densities, own in zip(self.densities, by_wave, strict=True)
            for _ in own
        ]
        self.moments, self.staging = self._partial[0], stagings[0]
        self.mode_scatter = ModeScatter(np.zeros(cluster_set.k), self.moments.scatter)
        self.work, self.mean_work = np.zeros((3, *normals.roots.shape[2:])), mean_workspace(normals)

        space = Workspace(stream, normals, self.mode_scatter, self.work)
        self.modes = [
            SAMPLERS[structure.form](cluster_set, mode, prior.modes[mode], space)
            for mode, structure in enumerate(cluster_set.structures)
        ]
        self.factors = [one.factor for one in self.modes]
        self._assemble = [one.bind_assemble() for one in self.modes]
        self.variables = self._views()
        self._prior_writers = [write for one in self.modes for write in one.prior_writers]
        self.smoothness = np.full(1, MIDDLE_DEGREE)
        self._draw_smoothness: Callable[[], Any] | None = None
        if prior.trend is not None and cluster_set.trend.is_smoothed:
            self._learn_smoothness(prior.trend.curve_scales)
        self.reset()

        def gatherers(mode: int) -> list[Callable[[], Any]]:
            return [
                bind(label_moments, w.filled, w.units.seen, *s, w.labels, offset, normals, mode, *o)
                for (w, s), *o in zip(spans, self._partial, stagings, strict=True)
            ]

        modes, handle = range(len(cluster_set.modes)), stream.handle
        counted = (self.moments, self.staging, self.mode_scatter.series)
        self._gather = [gatherers(mode) for mode in modes]
        self._count = [bind(count_series, self.mean_prior, normals, m, *counted) for m in modes]
        self._draw_precisions = [one.bind_draw() for one in self.modes]
        self._draw_hypers = [
            bind(draw_hyper, handle, f, self.work) for f in self.factors if f.hyper_df
        ]
        self._slides = []
        for one, other in itertools.combinations([m for m in self.modes if m.factor.scaled], 2):
            move = bind(slide, handle, one.factor, other.factor, normals, self.work[0])
            self._slides.append((move, one.mode))
        self._ahead_of_draws = [
            [*filter(None, [one.bind_joint_draw(self.modes)]), *one.bind_pooling_draws()]
            for one in self.modes
        ]
        self.draw_means = self._bind_mean_draw()

    def _bind_mean_draw(self) -> Callable[[], Any]:
        prior, shape = self.mean_prior, self.cluster_set.shape
        given = (self.stream.handle, prior, self.normals, self.moments, self.mean_work)
        if len(shape) > 1 or prior.conjugate or len(prior.basis):
            return bind(draw_means, *given)
        return bind(draw_vector_means, *given, vector_workspace(shape[0]))

    def _learn_smoothness(self, curve_scales: np.ndarray) -> None:
        given = (Smoothing(self.smoothness, ROUGHEST, SMOOTHEST, curve_scales), self.mean_prior)
        self.variables[self.cluster_set.smoothness_name] = self.smoothness[0, ...]
        self._prior_writers.append(bind(apply_smoothness, *given))
        state = (self.normals, self.moments, self.mean_work)
        self._draw_smoothness = bind(draw_smoothness, self.stream.handle, *given, *state)

    def densities_of(self, units: Units, table: np.ndarray) -> Densities:
        """What fills a table for any units, under the current parameters."""
        return Densities(units, self.normals, table, self.threads)

    @property
    def needs_imputing(self) -> bool:
        """Whether `impute` has anything to draw."""
        return any(len(wave.units.gaps.members) for wave in self.waves)

    def reset(self) -> None:
        """Put every parameter at the centre of its prior."""
        self.normals.means[:], self.smoothness[0] = self.mean_prior.location, MIDDLE_DEGREE
        for one in self.modes:
            one.reset()
        self.refresh()

    def refresh_priors(self) -> None:
        """Recompute the clusters' priors from the variables that set pooling and smoothness."""
        for write in self._prior_writers:
            write()

    def refresh(self) -> None:
        """Recompute priors, precisions and roots from the variables."""
        self.refresh_priors()
        for mode, assemble in enumerate(self._assemble):
            if not assemble():
                raise self.singular(mode)

    def fill_table(self) -> None:
        """Write the log densities of the observed cells."""
        for densities in self.densities:
            densities.compute()
        for rows, log_jacobian in self._jacobians:
            rows += log_jacobian

    def update_tails(self) -> None:
        """Draw what is best drawn before `impute`, from a current table. Normals have nothing."""

    def draw_tails_from_prior(self) -> None:
        """For a newborn cluster."""

    def weigh_tails(
        self, root_weights: np.ndarray, labels: np.ndarray, seen: np.ndarray, draw: bool
    ) -> float:
        """For a proposal of these clusters: the part of its log ratio that the tails have."""
        return 0.0

    def impute(self) -> None:
        """Draw the missing cells given the labels. The table must be current."""
        for wave, densities in zip(self.waves, self.densities, strict=True):
            densities.fill(wave.filled, wave.labels, self.stream, self.offset)

    def gather(self, mode: int) -> None:
        """Compute `moments` and `mode_scatter` for a mode, from the current labels and state."""
        run_all(self._gather[mode], self.threads)
        for part in self._partial[1:]:
            for whole, addend in zip(self.moments, part, strict=True):
                whole += addend
        self.complete_moments(mode)

    def complete_moments(self, mode: int) -> None:
        """Add the prior's part to `moments`, and count the series in `mode_scatter`."""
        self._count[mode]()

    def draw_precisions(self, mode: int) -> None:
        """Draw a mode's precisions from `mode_scatter`."""
        if not self._draw_precisions[mode]():
            raise self.singular(mode)

    def draw_hypers(self) -> None:
        for draw in self._draw_hypers:
            draw()

    def update(self) -> None:
        """One Gibbs pass over precisions, hyper-matrices and means, given the completed data."""
        for mode, moves in enumerate(self._ahead_of_draws):
            self.gather(mode)
            for move in moves:
                if not move():
                    raise self.singular(mode)
            self.draw_precisions(mode)
        self.draw_hypers()
        for move, mode in self._slides:
            if not move():
                raise self.singular(mode)
        if self._draw_smoothness is not None:
            self._draw_smoothness()
        self.draw_means()

    def settle(self) -> None:
        """Move from the centre of the prior to parameters that suit the current labels."""
        self.reset()
        self.gather(0)
        self.draw_means()
        for _ in range(3):
            self.update()

    def copy_cluster(self, target: int, other: "Components", source: int) -> None:
        """Take a cluster's parameters from `other`, with all that its clusters share."""
        dims, cluster_dim = self.cluster_set.variable_dims, self.cluster_set.cluster_dim
        for name, view in self.variables.items():
            to, origin = (target, source) if cluster_dim in dims[name] else (..., ...)
            view[to] = other.variables[name][origin]
        self.refresh()

    def log_prior(self) -> float:
        """Log prior of the means and Wishart blocks, given the hyper-matrices."""
        if not 0 < self.smoothness[0] < 1:
            return -np.inf
        clear(self.moments)
        self.mode_scatter.series[:] = 0.0
        result = sum(self.score_precisions(mode) for mode in range(len(self.factors)))
        self._count[0]()
        return result + self.score_means()

    def score_precisions(self, mode: int) -> float:
        """Log density of a mode's Wishart blocks, under their conditional given `mode_scatter`."""
        return self.modes[mode].score()

    def score_means(self) -> float:
        """Log density of the means, under the conditional that `moments` gives."""
        return score_means(self.mean_prior, self.normals, self.moments, self.mean_work)

    def _views(self) -> dict[str, np.ndarray]:
        cluster_set = self.cluster_set
        means = self.normals.means.reshape(cluster_set.k, *cluster_set.shape)
        return {cluster_set.means_name: means} | {
            cluster_set.name_of(variable, one.mode): view
            for one in self.modes
            for variable, view in one.views().items()
        }

    def singular(self, mode: int) -> DataError:
        """The error for a mode whose precision is singular."""
        return DataError(
            f"A covariance of {self.cluster_set.modes[mode]!r} became singular to working "
            "precision. Some units agree exactly, or the prior is barely proper: raise prior.df or "
            "prior.floor, or choose a diagonal or a shared covariance."
        )


def _mean_prior(prior: ClusterPrior) -> MeanPrior:
    k, shape = len(prior.location), prior.location.shape[1:]
    mode_scales = np.ones((len(shape), max(shape)))
    for row, scales in zip(mode_scales, prior.mode_scales, strict=True):
        row[: len(scales)] = scales
    roots = np.tile(np.eye(max(shape)), (len(shape), 1, 1))
    for padded, root in zip(roots, prior.mode_roots, strict=False):
        padded[: len(root), : len(root)] = root
    return MeanPrior(
        conjugate=prior.strength is not None,
        location=prior.location.reshape(k, -1).copy(),
        strength=np.zeros(k) if prior.strength is None else prior.strength.copy(),
        mode_scales=mode_scales,
        cell_scales=prior.cell_scales.flatten(),
        correlated=bool(prior.mode_roots),
        roots=roots,
        basis=np.zeros((0, shape[0])) if prior.trend is None else prior.trend.basis.copy(),
    )
