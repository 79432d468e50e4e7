"""From a user's `Prior` to checked numbers, with the defaults filled in from the data."""

from collections.abc import Mapping
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from ...data.errors import DataError
from ...data.schema.layout import ClusterSet
from .scales import Scales
from .stated import Prior, uses_pooled_defaults
from .trends import TrendPrior

DEFAULT_STRENGTH = 0.05
DEFAULT_VARIANCE_SHARE = 0.2
# Firm enough to keep the normal deviant wider than the clusters, whose place it could take.
DEVIANT_EXTRA_DF = 10
# At its tightest, the pooled prior of a covariance is worth this many times the data.
TIGHTEST_POOLING = 2.0
# The degree of pooling at which a `ModePrior` states its arrays.
MIDDLE_DEGREE = 0.5
# Of the weights. At 1, as in the classic prior, a few odd units often pass for a cluster.
POOLED_CONCENTRATION = 4.0
# With this many cells in a unit, the means have twice the covariance of the data.
FEW_CELLS = 8


class Bounds(NamedTuple):
    """What a degree of pooling of 0 and of 1 stand for. Between them, the scale is logarithmic."""

    loosest: float
    tightest: float

    def at(self, degree: Any) -> Any:
        return self.loosest * (self.tightest / self.loosest) ** degree


class ModePrior(NamedTuple):
    """Wishart blocks along the diagonal: value ~ W(df, inv(rate + hyper)).

    A full precision is one block; a diagonal one has a 1 x 1 block per entry; a spherical or
    AR(1) one has a single 1 x 1 block. If `hyper_df` is zero, so is the hyper-matrix.

    With `pooled_df`, the degrees of freedom are learned. The rate and the hyper-matrix then grow
    in proportion to them, and the arrays here are those of `MIDDLE_DEGREE`.
    """

    df: np.ndarray  # (k,)
    rate: np.ndarray  # (k, blocks, width, width)
    hyper_df: float
    hyper_rate: np.ndarray  # (blocks, width, width)
    pooled_df: Bounds | None = None
    pooled_spread: Bounds | None = None  # of the clusters' own parameters, such as atanh(β)


class ClusterPrior(NamedTuple):
    """The prior of one cluster set's means and precisions."""

    location: np.ndarray  # (k, *modes)
    strength: np.ndarray | None  # (k,) if conjugate
    mode_scales: tuple[np.ndarray, ...]  # otherwise, standard deviations by mode
    modes: tuple[ModePrior, ...]
    mode_roots: tuple[np.ndarray, ...] = ()  # Cholesky factors of the means' correlations, if any
    trend: TrendPrior | None = None  # it replaces the first mode's scales and root

    @property
    def cell_scales(self) -> np.ndarray:
        return reduce(np.multiply.outer, self.mode_scales)

    def by_cluster(self) -> list[np.ndarray]:
        """The arrays that have a row per cluster."""
        rows = [self.location, *(part for mode in self.modes for part in (mode.df, mode.rate))]
        return rows if self.strength is None else [*rows, self.strength]

    def take(self, clusters: Any) -> "ClusterPrior":
        """The prior of the given clusters, which may repeat."""
        return self._replace(
            location=self.location[clusters],
            strength=None if self.strength is None else self.strength[clusters],
            modes=tuple(m._replace(df=m.df[clusters], rate=m.rate[clusters]) for m in self.modes),
        )


def numbers(name: str, value: Any, shape: tuple[int, ...], above: float = 0.0) -> np.ndarray:
    """A field of the prior as a finite array of the given shape, with all entries above a bound."""
    try:
        array = np.array(np.broadcast_to(np.asarray(value, dtype=float), shape))
    except (TypeError, ValueError):
        raise DataError(
            f"prior.{name} does not fit: give a number, or numbers that broadcast to {shape}."
        ) from None
    if not (np.isfinite(array) & (array > above)).all():
        bound = f" and above {above:g}" if np.isfinite(above) else ""
        raise DataError(f"prior.{name} must be finite{bound}, or the prior is not proper.")
    return array


def cluster_prior(
    prior: Prior, cluster_set: ClusterSet, scales: Scales, conjugate: bool
) -> ClusterPrior:
    """Resolve the prior of a cluster set. `conjugate` is the kind of the classic default."""
    if prior.mean_scale is not None and prior.mean_strength is not None:
        raise DataError("Give prior.mean_scale or prior.mean_strength, not both.")
    k, pooled, is_free = cluster_set.k, uses_pooled_defaults(prior), cluster_set.trend.is_free
    if prior.mean_strength is not None and not is_free:
        raise DataError(
            f"mean={cluster_set.mean!r} does not support the conjugate prior. Give "
            "prior.mean_scale in place of prior.mean_strength."
        )
    conjugate = prior.mean_strength is not None or (
        conjugate and prior.mean_scale is None and not pooled and is_free
    )
    strength = numbers("mean_strength", _or(prior.mean_strength, DEFAULT_STRENGTH), (k,))
    location = numbers("mean", _or(prior.mean, scales.centre), (k, *cluster_set.shape), -np.inf)
    if pooled and prior.mean_scale is None and not conjugate:
        mode_scales, mode_roots = _like_the_data(cluster_set, scales)
    else:
        mode_scales, mode_roots = _independent_cells(prior, cluster_set, scales), ()
    modes = _mode_priors(prior, cluster_set, scales, conjugate)
    resolved = ClusterPrior(
        location, strength if conjugate else None, mode_scales, modes, mode_roots
    )
    return resolved if is_free else _with_trend(resolved, cluster_set)


def _with_trend(free: ClusterPrior, cluster_set: ClusterSet) -> ClusterPrior:
    first, *other_scales = free.mode_scales
    root, *other_roots = free.mode_roots or [np.eye(size) for size in cluster_set.shape]
    trend = TrendPrior.of(cluster_set, root @ root.T * np.outer(first, first))
    return free._replace(
        location=trend.centred(free.location),
        mode_scales=(np.ones(len(first)), *other_scales),
        mode_roots=(trend.whole_root, *other_roots),
        trend=trend,
    )


def _like_the_data(
    cluster_set: ClusterSet, scales: Scales
) -> tuple[tuple[np.ndarray, ...], tuple[np.ndarray, ...]]:
    """By mode, the standard deviations of the means and the root of their correlations."""
    # Without a deviant component, far units need a cluster whose mean can reach them.
    covariances = scales.robust_covariances if cluster_set.deviant else scales.covariances
    # A cluster pays for each cell of its mean. With few cells and a prior no wider than the data,
    # a needless one would cost nothing, and the posterior of k would be its prior.
    trend, size = cluster_set.trend, cluster_set.shape[0]
    n_free = cluster_set.n_cells // size * (trend.n_polynomial or size)
    widening = 1 + (FEW_CELLS / n_free) ** 2
    covariances = [*covariances[:-1], widening * covariances[-1]]
    deviations = tuple(np.sqrt(covariance.diagonal()) for covariance in covariances)
    roots = tuple(
        np.linalg.cholesky(covariance / np.outer(deviation, deviation))
        for covariance, deviation in zip(covariances, deviations, strict=True)
    )
    return deviations, roots


def _independent_cells(
    prior: Prior, cluster_set: ClusterSet, scales: Scales
) -> tuple[np.ndarray, ...]:
    given = _by_mode(prior, "mean_scale", cluster_set, last=scales.range / 2, others=1.0)
    return tuple(
        numbers("mean_scale", scale, (size,))
        for scale, size in zip(given, cluster_set.shape, strict=True)
    )


def _mode_priors(
    prior: Prior, cluster_set: ClusterSet, scales: Scales, conjugate: bool
) -> tuple[ModePrior, ...]:
    # Learned from tied units, a common covariance could shrink to nothing.
    pooled = uses_pooled_defaults(prior) and _or(prior.hierarchical, not scales.tied)
    variances = DEFAULT_VARIANCE_SHARE * scales.spread**2
    defaults: list[Any] = [*[1.0] * (len(cluster_set.modes) - 1), variances]
    if pooled:
        defaults = scales.robust_covariances
    guesses = map(_or, _by_mode(prior, "covariance", cluster_set), defaults)
    dfs = _by_mode(prior, "df", cluster_set)
    modes = [
        _fixed_mode(cluster_set, mode, guess, df)
        for mode, (guess, df) in enumerate(zip(guesses, dfs, strict=True))
    ]
    alike = all(_alike(mode.df) and _alike(mode.rate) for mode in modes)
    if not _or(prior.hierarchical, alike and (pooled or not conjugate) and not scales.tied):
        if prior.hyper_df is not None:
            raise DataError(
                "prior.hyper_df has no effect here. Set prior.hierarchical=True as well."
            )
        return tuple(modes)
    if not alike:
        raise DataError("prior.hierarchical needs one covariance and one df for all clusters.")
    for mode, structure in enumerate(cluster_set.structures):
        if pooled and not structure.shared:
            modes[mode] = _pool(modes[mode], cluster_set, mode, scales, learn_df=dfs[mode] is None)
    floor = 0.0 if prior.floor == 0 else float(numbers("floor", prior.floor, ()))
    hyper_dfs = _by_mode(prior, "hyper_df", cluster_set)
    return tuple(_add_hyper(mode, df, floor) for mode, df in zip(modes, hyper_dfs, strict=True))


def _pool(
    prior: ModePrior, cluster_set: ClusterSet, mode: int, scales: Scales, learn_df: bool
) -> ModePrior:
    """Let the data choose how alike the clusters are, from nearly free to as good as shared."""
    blocks, width = prior.rate.shape[1:3]
    worth = TIGHTEST_POOLING * scales.n_units * cluster_set.n_cells
    series = worth / cluster_set.shape[mode]
    prior = prior._replace(pooled_spread=Bounds(1.0, min(series**-0.5, 0.1)))
    if not (learn_df and cluster_set.scaled[mode]):
        return prior
    loosest = width + 2.0
    bounds = Bounds(loosest, max(worth / (blocks * width), 10 * loosest))
    growth = bounds.at(MIDDLE_DEGREE) / prior.df[0]
    return prior._replace(df=growth * prior.df, rate=growth * prior.rate, pooled_df=bounds)


def stated_concentration(prior: Prior) -> Any:
    """The Dirichlet concentration of the clusters' weights, as stated or by default."""
    return _or(prior.concentration, POOLED_CONCENTRATION if uses_pooled_defaults(prior) else 1.0)


def deviant_prior(prior: Prior, cluster_set: ClusterSet, scales: Scales) -> ClusterPrior:
    """The prior of a cluster set's normal deviant component: central, wide and conjugate."""
    wide = Prior(
        mean_strength=1.0,
        covariance=numbers("deviant_width", prior.deviant_width, ()) * scales.spread**2,
        df={
            m: size + DEVIANT_EXTRA_DF
            for m, size in zip(cluster_set.modes, cluster_set.shape, strict=True)
        },
    )
    return cluster_prior(wide, cluster_set.wide, scales, conjugate=True)


def _or(value: Any, default: Any) -> Any:
    return default if value is None else value


def _alike(rows: np.ndarray) -> bool:
    return bool((rows == rows[0]).all())


def _by_mode(
    prior: Prior, name: str, cluster_set: ClusterSet, last: Any = None, others: Any = None
) -> list:
    given = getattr(prior, name)
    if not isinstance(given, Mapping):
        given = {cluster_set.modes[-1]: given}
    if unknown := set(given) - set(cluster_set.modes):
        raise DataError(
            f"prior.{name} names {sorted(unknown)}, but the modes are {cluster_set.modes}."
        )
    return [
        _or(given.get(m), last if m == cluster_set.modes[-1] else others) for m in cluster_set.modes
    ]


def _fixed_mode(cluster_set: ClusterSet, mode: int, guess: Any, df: Any) -> ModePrior:
    k, size, structure = cluster_set.k, cluster_set.shape[mode], cluster_set.structures[mode]
    label = f"[{cluster_set.modes[mode]!r}]"
    matrices = _matrices(f"covariance{label}", guess, k, size)
    variances = np.einsum("kii->ki", matrices)[..., None, None]
    blocks = (variances.mean(axis=1, keepdims=True), variances, matrices[:, None])[structure.n_axes]
    width = blocks.shape[-1]
    dfs = numbers(f"df{label}", _or(df, width + 4), (k,), above=width - 1)
    rate = dfs[:, None, None, None] * blocks
    if structure.shared and not (_alike(dfs) and _alike(rate)):
        raise DataError(
            f"All clusters share the {structure.code} covariance of {cluster_set.modes[mode]!r}, "
            "so prior.covariance and prior.df cannot differ by cluster there."
        )
    return ModePrior(dfs, rate, 0.0, np.zeros_like(rate[0]))


def _matrices(name: str, guess: Any, k: int, size: int) -> np.ndarray:
    if np.ndim(np.asarray(guess, dtype=object)) < 2:
        return np.tile(np.diag(numbers(name, guess, (size,))), (k, 1, 1))
    matrices = numbers(name, guess, (k, size, size), -np.inf)
    variances = numbers(f"{name}'s diagonal", np.einsum("kii->ki", matrices), (k, size))
    correlations = matrices / np.sqrt(variances[:, :, None] * variances[:, None])
    if (
        not np.allclose(correlations, correlations.mT)
        or np.linalg.eigvalsh(correlations).min() <= 0
    ):
        raise DataError(f"prior.{name} must be symmetric and positive definite.")
    return (matrices + matrices.mT) / 2


def _add_hyper(mode: ModePrior, hyper_df: Any, floor: float) -> ModePrior:
    """Make the fixed rate the expectation of a hyper-matrix, and keep a share of it as a floor."""
    width = mode.rate.shape[-1]
    df = float(numbers("hyper_df", _or(hyper_df, width + 1), (), above=width - 1))
    hyper_rate = df * np.linalg.inv(mode.rate[0])
    return mode._replace(rate=floor * mode.rate, hyper_df=df, hyper_rate=hyper_rate)
