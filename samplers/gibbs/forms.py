"""Each covariance form in a sweep: the state of one mode, and its draws.

The `bind_` methods run once, and return what a sweep calls. So a form with kernels of its own
costs a sweep no Python beyond those calls.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ...data.schema import forms
from ...data.schema.layout import ClusterSet
from ...data.schema.variables import (
    AR_CENTRE,
    AR_COEFFICIENT,
    AR_POOLING,
    POOLING,
    PRECISION,
    PRECISION_RATE,
    ModeVariable,
)
from ...kernels.gibbs.ar_scale import N_TERMS, slide_coefficients
from ...kernels.gibbs.pooling import (
    BlockPooling,
    CoefficientPooling,
    apply_to_blocks,
    apply_to_coefficients,
    draw_block_pooling,
    draw_coefficient_pooling,
    score_coefficients,
)
from ...kernels.gibbs.precisions import (
    FactorState,
    ModeScatter,
    assemble,
    draw_precisions,
    pool,
    score_precisions,
)
from ...kernels.moves.mass import hyper_log_prior
from ...kernels.normal.density import Normals
from ...kernels.runtime.compiled import bind
from ...kernels.runtime.linalg import cholesky
from ...kernels.runtime.random import Stream
from ...models.priors.hyperparameters import MIDDLE_DEGREE, ModePrior

# Changes the state, and returns False if a precision became singular to working precision.
Move = Callable[..., bool]

# Within (blocks, width, width), the entries of one number, of a diagonal and of a whole matrix.
_FREE_ENTRIES = (np.s_[..., 0, 0, 0], np.s_[..., 0, 0], np.s_[..., 0, :, :])


class Workspace(NamedTuple):
    """What the modes of one cluster set have in common."""

    stream: Stream
    normals: Normals
    mode_scatter: ModeScatter  # of the mode whose turn it is
    work: np.ndarray  # (3, widest, widest)


class FormSampler(ABC):
    """One mode's precisions: Wishart blocks in `factor`, and any parameters of the form's own.

    Arrays have a row per cluster. If the clusters share the mode's factor, it lives in row 0.
    """

    # Whether the kernels are to read `factor.coefficient` as that of an AR(1) correlation.
    autoregressive = False
    # Whether `log_hyperprior` covers the form's own variables, as jumps between solutions need.
    knows_its_prior = False

    def __init__(
        self, cluster_set: ClusterSet, mode: int, prior: ModePrior, space: Workspace
    ) -> None:
        self.cluster_set, self.mode, self.prior, self.space = cluster_set, mode, prior, space
        self.structure, self.size = cluster_set.structures[mode], cluster_set.shape[mode]
        scaled = cluster_set.scaled[mode]
        self.factor = FactorState(
            mode=mode,
            n_blocks=prior.rate.shape[1],
            width=prior.rate.shape[2],
            scalar=self.structure.n_axes == 0,
            autoregressive=self.autoregressive,
            scaled=scaled,
            shared=self.structure.shared,
            df=prior.df.copy(),
            rate=prior.rate.copy(),
            hyper_df=prior.hyper_df if scaled else 0.0,
            hyper_rate=prior.hyper_rate.copy(),
            hyper=np.zeros(prior.hyper_rate.shape),
            value=np.zeros(prior.rate.shape),
            coefficient=np.zeros(cluster_set.k),
            coefficient_prior=np.zeros(2),
        )
        self.pooling: BlockPooling | None = None
        # These write the factor's prior from the variables that set how far it is pooled.
        self.prior_writers: list[Callable[[], None]] = []
        if prior.pooled_df:
            df, degree = prior.df[0], np.full(1, MIDDLE_DEGREE)
            rates = (prior.rate[0] / df, prior.hyper_rate * df)
            self.pooling = BlockPooling(degree, *prior.pooled_df, *rates)
            self.prior_writers.append(bind(apply_to_blocks, self.pooling, self.factor))

    @abstractmethod
    def own_arrays(self) -> dict[ModeVariable, np.ndarray]:
        """The state of the form's own variables. Those by cluster have k rows, even if shared."""

    @abstractmethod
    def reset_own(self) -> None:
        """Put the form's own variables at the centre of their prior."""

    @abstractmethod
    def bind_assemble(self) -> Move:
        """Writing the mode's precisions and roots in `normals` from the state."""

    @abstractmethod
    def bind_draw(self) -> Move:
        """An update of all that the mode has by cluster, given `mode_scatter`. It assembles."""

    @abstractmethod
    def score(self) -> float:
        """Log density of the Wishart blocks, under their conditional given `mode_scatter`."""

    @abstractmethod
    def bind_pooling_draws(self) -> list[Move]:
        """Draws of how far the clusters are pooled, given `mode_scatter`. The draw must follow."""

    def log_hyperprior(self) -> float:
        """The log prior of all that the mode has beside its Wishart blocks, up to a constant."""
        factor = self.factor
        if self.pooling and not 0 < self.pooling.degree[0] < 1:
            return -math.inf
        return hyper_log_prior(factor, self.space.work) if factor.hyper_df else 0.0

    def scatter_of_blocks(self) -> ModeScatter:
        """What the data say of the Wishart blocks, as the kernels read it."""
        return self.space.mode_scatter

    def bind_joint_draw(self, modes: Sequence["FormSampler"]) -> Move | None:
        """An optional move ahead of the draw, which may also rescale one of the other modes."""
        return None

    def after_rescaling(self, move: Move) -> Move:
        """A kernel that rescales `factor`, followed by whatever brings `normals` up to date."""
        reassemble = self.bind_assemble()
        return lambda *args: move(*args) and reassemble()

    def views(self) -> dict[ModeVariable, np.ndarray]:
        """The mode's variables as the model shapes them, as views of the state."""
        factor, arrays = self.factor, {}
        block: Any = _FREE_ENTRIES[self.structure.n_axes]
        if factor.scaled:
            arrays[PRECISION] = factor.value[block]
        if factor.hyper_df:
            arrays[PRECISION_RATE] = factor.hyper[block]
        if self.pooling:
            arrays[POOLING] = self.pooling.degree[0, ...]
        return {
            variable: array[0, ...] if variable.by_cluster and factor.shared else array
            for variable, array in (arrays | self.own_arrays()).items()
        }

    def reset(self) -> None:
        """Put every variable at the centre of its prior."""
        factor = self.factor
        if self.pooling:
            self.pooling.degree[0] = MIDDLE_DEGREE
            apply_to_blocks(self.pooling, factor)
        if factor.hyper_df:
            factor.hyper[:] = factor.hyper_df * np.linalg.inv(factor.hyper_rate)
        df = factor.df[:, None, None, None]
        factor.value[:] = df * np.linalg.inv(factor.rate + factor.hyper) if factor.scaled else 1
        self.reset_own()


class WishartSampler(FormSampler):
    """A full, diagonal or spherical precision, which is its Wishart blocks and no more.

    The kernels know its whole state, so its clusters can also be born, split and merged.
    """

    knows_its_prior = True

    def own_arrays(self) -> dict[ModeVariable, np.ndarray]:
        return {}

    def reset_own(self) -> None:
        pass

    def bind_assemble(self) -> Move:
        return bind(assemble, self.factor, self.space.normals)

    def bind_draw(self) -> Move:
        return _bind_draw(self.factor, self.space)

    def score(self) -> float:
        return score_precisions(self.factor, *self.space[1:])

    def bind_pooling_draws(self) -> list[Move]:
        if not self.pooling:
            return []
        stream, _, mode_scatter, work = self.space
        arrays = (self.pooling, self.factor, self.size, mode_scatter, work)
        return [bind(draw_block_pooling, stream.handle, *arrays)]

    def after_rescaling(self, move: Move) -> Move:
        return move  # the kernels assemble this form themselves


class AutoregressiveSampler(WishartSampler):
    """One scale times the inverse of an AR(1) correlation."""

    autoregressive = True

    def __init__(
        self, cluster_set: ClusterSet, mode: int, prior: ModePrior, space: Workspace
    ) -> None:
        super().__init__(cluster_set, mode, prior, space)
        self.common: CoefficientPooling | None = None
        if prior.pooled_spread:
            self.common = CoefficientPooling(np.zeros(1), np.zeros(1), *prior.pooled_spread)
            self.prior_writers.append(bind(apply_to_coefficients, self.common, self.factor))

    def own_arrays(self) -> dict[ModeVariable, np.ndarray]:
        arrays = {AR_COEFFICIENT: self.factor.coefficient}
        if self.common:
            arrays[AR_CENTRE] = self.common.centre[0, ...]
            arrays[AR_POOLING] = self.common.degree[0, ...]
        return arrays

    def reset_own(self) -> None:
        self.factor.coefficient[:] = 0.0
        if self.common:
            # Tightly pooled, the coefficients could only creep away from zero together.
            self.common.centre[0] = self.common.degree[0] = 0.01

    def log_hyperprior(self) -> float:
        if self.common and not 0 < self.common.degree[0] < 1:
            return -math.inf
        return super().log_hyperprior() + score_coefficients(self.factor)

    def bind_pooling_draws(self) -> list[Move]:
        draws = super().bind_pooling_draws()
        if self.common:
            handle = self.space.stream.handle
            draws.append(bind(draw_coefficient_pooling, handle, self.common, self.factor))
        return draws

    def bind_joint_draw(self, modes: Sequence[FormSampler]) -> Move | None:
        candidates = [self] if self.factor.scaled else modes
        carriers = [one for one in candidates if self._can_trade_with(one.factor)]
        if not carriers:
            return None
        carrier, (stream, normals, mode_scatter, _) = carriers[-1], self.space
        arrays = (self.factor, carrier.factor, normals, mode_scatter, self._terms())
        return carrier.after_rescaling(bind(slide_coefficients, stream.handle, *arrays))

    def _can_trade_with(self, carrier: FactorState) -> bool:
        return carrier.scaled and (self.factor.shared or not carrier.shared)

    def _terms(self) -> np.ndarray:
        return np.zeros((self.cluster_set.k, N_TERMS))


class CorrelationSampler(FormSampler):
    """One scale times the inverse of any correlation matrix, for a form that has no kernels."""

    @abstractmethod
    def inverse_correlation(self, row: int) -> np.ndarray:
        """(size, size), from a row of the form's own variables."""

    @abstractmethod
    def draw_own(self, row: int, count: float, scatter: np.ndarray) -> None:
        """Update a row of the form's own variables, with `space.stream.rng`.

        `scatter` (size, size) is that of `count` vectors whose covariance is the correlation.
        """

    def bind_assemble(self) -> Move:
        return self._assemble

    def bind_draw(self) -> Move:
        def draw() -> bool:
            series = self.space.mode_scatter.series
            for row, scatter in enumerate(self._scatters()):
                self.draw_own(row, series[row], self.factor.value[row].item() * scatter)
            stream, normals, _, work = self.space
            regular = draw_precisions(
                stream.handle, self.factor, normals, self.scatter_of_blocks(), work
            )
            return regular and self._assemble()

        return draw

    def score(self) -> float:
        return score_precisions(
            self.factor, self.space.normals, self.scatter_of_blocks(), self.space.work
        )

    def bind_pooling_draws(self) -> list[Move]:
        def draw() -> bool:
            arrays = (
                self.pooling,
                self.factor,
                self.size,
                self.scatter_of_blocks(),
                self.space.work,
            )
            return draw_block_pooling(self.space.stream.handle, *arrays)

        return [draw] if self.pooling else []

    def _scatters(self) -> np.ndarray:
        """The whole scatter matrix of each row."""
        rows = pool(self.factor, self.space.mode_scatter)
        lower = self.space.mode_scatter.scatter[:rows, : self.size, : self.size]
        return np.tril(lower) + np.tril(lower, -1).mT

    def scatter_of_blocks(self) -> ModeScatter:
        """A scatter that says of a spherical precision what the data say of the scale."""
        scatters, (series, scatter) = self._scatters(), self.space.mode_scatter
        whitened = np.zeros_like(scatter)
        for row, one in enumerate(scatters):
            whitened[row, 0, 0] = np.sum(self.inverse_correlation(row) * one)
        return ModeScatter(series, whitened)

    def _assemble(self) -> bool:
        normals, size = self.space.normals, self.size
        for c, precision in enumerate(normals.precisions[self.mode]):
            row = 0 if self.factor.shared else c
            precision[:size, :size] = self.factor.value[row].item() * self.inverse_correlation(row)
            if not cholesky(precision, normals.roots[self.mode, c], size):
                return False
        return True


def _bind_draw(factor: FactorState, space: Workspace) -> Move:
    return bind(draw_precisions, space.stream.handle, factor, *space[1:])


SAMPLERS = forms.FormRegistry[FormSampler](
    "the Gibbs samplers (samplers.gibbs.forms.SAMPLERS)",
    FormSampler,
    {
        forms.FULL: WishartSampler,
        forms.DIAGONAL: WishartSampler,
        forms.SPHERICAL: WishartSampler,
        forms.AR1: AutoregressiveSampler,
    },
)
