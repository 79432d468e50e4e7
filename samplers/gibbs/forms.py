"""Each covariance form in a sweep: the state of one mode, and its draws.

The `bind_` methods run once, and return what a sweep calls. So a form with kernels of its own
costs a sweep no Python beyond those calls.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ...data.schema import forms, patterns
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
from ...kernels.gibbs.patterns import (
    PatternState,
    draw_unused_patterns,
    refresh_patterns,
    slide_patterns,
)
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
from ...kernels.normal.pattern_fit import evidence_for
from ...kernels.normal.patterns import log_slope, pattern_log_prior, pattern_of, to_values
from ...kernels.runtime.batches import FEW
from ...kernels.runtime.compiled import bind
from ...kernels.runtime.lanes import aligned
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
    # Whether they are to read the inverse of a correlation from `factor.inverses`.
    has_inverses = False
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
            inverses=np.zeros((cluster_set.k * self.has_inverses, self.size, self.size)),
            batches=aligned(2, *prior.rate.shape[2:], FEW),
            lanes=aligned(2, FEW),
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

    def score(self) -> float:
        """Log density of the Wishart blocks, under their conditional given `mode_scatter`."""
        return score_precisions(self.factor, *self.space[1:])

    def bind_pooling_draws(self) -> list[Move]:
        """Draws of how far the clusters are pooled, given `mode_scatter`. The draw must follow."""
        if not self.pooling:
            return []
        stream, _, mode_scatter, work = self.space
        arrays = (self.pooling, self.factor, self.size, mode_scatter, work)
        return [bind(draw_block_pooling, stream.handle, *arrays)]

    def log_hyperprior(self) -> float:
        """The log prior of all that the mode has beside its Wishart blocks, up to a constant."""
        factor = self.factor
        if self.pooling and not 0 < self.pooling.degree[0] < 1:
            return -math.inf
        return hyper_log_prior(factor, self.space.work) if factor.hyper_df else 0.0

    def bind_joint_draw(self, modes: Sequence["FormSampler"]) -> Move | None:
        """An optional move ahead of the draw, which may also rescale one of the other modes."""
        return None

    def carrier_among(self, modes: Sequence["FormSampler"]) -> FactorState | None:
        """The factor whose scale can move along with this mode's correlation, if any can."""
        factors = [one.factor for one in ([self] if self.factor.scaled else modes)]
        able = [one for one in factors if one.scaled and (self.factor.shared or not one.shared)]
        return able[-1] if able else None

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
        if (carrier := self.carrier_among(modes)) is None:
            return None
        stream, normals, mode_scatter, _ = self.space
        terms = np.zeros((self.cluster_set.k, N_TERMS))
        arrays = (self.factor, carrier, normals, mode_scatter, terms)
        return bind(slide_coefficients, stream.handle, *arrays)


class PatternSampler(WishartSampler):
    """One scale times the inverse of a correlation with a pattern: CS, TOEP or EXP."""

    has_inverses = True

    def __init__(
        self, cluster_set: ClusterSet, mode: int, prior: ModePrior, space: Workspace
    ) -> None:
        super().__init__(cluster_set, mode, prior, space)
        form, times = self.structure.form, cluster_set.times_of(mode)
        assert isinstance(form, patterns.Patterned)
        pattern = pattern_of(form.name, times, form.lowest(self.size), patterns.range_prior(times))
        evidence = evidence_for(pattern, space.mode_scatter.scatter, 1.0)
        self._typical = evidence.values.copy()
        to_values(pattern, evidence.point, self._typical)
        values = np.tile(self._typical, (cluster_set.k, 1))
        self.state = PatternState(values, self.factor, self.factor, False, evidence)

    def own_arrays(self) -> dict[ModeVariable, np.ndarray]:
        # Only a form's last variable has an axis of its own.
        return {
            variable: self.state.values[:, slice(at, None) if variable.own_axis else at]
            for at, variable in enumerate(self.structure.form.variables)
        }

    def reset_own(self) -> None:
        self.state.values[:] = self._typical

    def bind_assemble(self) -> Move:
        return bind(refresh_patterns, self.state, self.space.normals)

    def bind_draw(self) -> Move:
        """Patterns with data have moved just before, in the joint draw."""
        handle, draw_scales = self.space.stream.handle, super().bind_draw()
        draw_unused = bind(draw_unused_patterns, handle, self.state, self.space.mode_scatter)
        return lambda: draw_unused() or draw_scales()

    def bind_joint_draw(self, modes: Sequence[FormSampler]) -> Move:
        if (carrier := self.carrier_among(modes)) is not None:
            self.state = self.state._replace(carrier=carrier, trades=True)
        stream, normals, mode_scatter, _ = self.space
        return bind(slide_patterns, stream.handle, self.state, normals, mode_scatter)

    def log_hyperprior(self) -> float:
        pattern, rows = self.state.evidence.pattern, self.state.values
        own = sum(
            pattern_log_prior(pattern, values) - log_slope(pattern, values)
            for values in (rows[:1] if self.factor.shared else rows)
        )
        return super().log_hyperprior() + own if math.isfinite(own) else -math.inf


class CorrelationSampler(FormSampler):
    """One scale times the inverse of any correlation matrix, for a form that has no kernels."""

    has_inverses = True

    @abstractmethod
    def inverse_correlation(self, row: int) -> np.ndarray:
        """(size, size), from a row of the form's own variables."""

    @abstractmethod
    def draw_own(self, row: int, count: float, scatter: np.ndarray) -> None:
        """Update a row of the form's own variables, with `space.stream.rng`.

        `scatter` (size, size) is that of `count` vectors whose covariance is the correlation.
        """

    def bind_assemble(self) -> Move:
        write_precisions = bind(assemble, self.factor, self.space.normals)

        def move() -> bool:
            for row in range(1 if self.factor.shared else self.cluster_set.k):
                self.factor.inverses[row] = self.inverse_correlation(row)
            return write_precisions()

        return move

    def bind_draw(self) -> Move:
        draw_scales, (series, scatter) = (
            _bind_draw(self.factor, self.space),
            self.space.mode_scatter,
        )

        def move() -> bool:
            for row in range(pool(self.factor, self.space.mode_scatter)):
                lower = self.factor.value[row].item() * scatter[row, : self.size, : self.size]
                self.draw_own(row, series[row], np.tril(lower) + np.tril(lower, -1).T)
                self.factor.inverses[row] = self.inverse_correlation(row)
            return draw_scales()

        return move


def _bind_draw(factor: FactorState, space: Workspace) -> Move:
    return bind(draw_precisions, space.stream.handle, factor, space.normals, space.mode_scatter)


SAMPLERS = forms.FormRegistry[FormSampler](
    "the Gibbs samplers (samplers.gibbs.forms.SAMPLERS)",
    FormSampler,
    {
        forms.FULL: WishartSampler,
        forms.DIAGONAL: WishartSampler,
        forms.SPHERICAL: WishartSampler,
        forms.AR1: AutoregressiveSampler,
        **dict.fromkeys(patterns.PATTERNED, PatternSampler),
    },
)
