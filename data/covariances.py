"""The covariance of the whole data along each mode, for default priors.

Each mode's factor is the covariance of all series along that mode, as if they were independent.
That needs no complete unit, and covers every direction in which any series varies.
"""

from typing import NamedTuple

import numpy as np

from .scales import CAP, FAR_SHARE, sample_units

MOST_VALUES = 2**21
# With gaps, an iteration inverts a matrix for each series; this bounds its multiplications.
MOST_WORK = 2**24
ITERATIONS = 25


class ModeCovariances(NamedTuple):
    """Lists of a positive definite matrix per mode. All but the last have a mean variance of 1."""

    whole: list[np.ndarray]  # wide enough for all units as they are
    robust: list[np.ndarray]  # with the farthest few drawn in


def mode_covariances(values: np.ndarray, centre: np.ndarray, spread: np.ndarray) -> ModeCovariances:
    """The Kronecker factors of the data's covariance, with and without its farthest units.

    Parameters
    ----------
    values : (unit, *modes), with NaN in its gaps.
    centre, spread : where each cell lies, and how widely each variable varies.
    """
    scores = (sample_units(values, max(MOST_VALUES // values[0].size, 100)) - centre) / spread
    shrinkage = _shrinkage(scores)
    whole = robust = _factors(scores * shrinkage)
    if (shrinkage < 1).any():
        whole = _widened(robust, _factors(scores))
    # Every factor holds the variance of the scores, which their product must count only once.
    repeats = np.prod([factor.diagonal().mean() for factor in robust[:-1]])
    units = np.outer(spread, spread) / repeats
    return ModeCovariances(_scale_last(whole, units), _scale_last(robust, units))


def _factors(scores: np.ndarray) -> list[np.ndarray]:
    return [
        _series_covariance(np.moveaxis(scores, axis, -1).reshape(-1, scores.shape[axis]))
        for axis in range(1, scores.ndim)
    ]


def _widened(robust: list[np.ndarray], raw: list[np.ndarray]) -> list[np.ndarray]:
    """Factors that reach the far units, each mode taking an equal part of the growth.

    Merely rescaled, the raw factors would be far too narrow wherever the far units do not vary.
    """
    growth = max(raw[-1].trace() / robust[-1].trace(), 1.0)
    share = growth ** (1 / len(raw) - 1)
    return [share * far + (1 - share) * near for far, near in zip(raw, robust, strict=True)]


def _scale_last(factors: list[np.ndarray], units: np.ndarray) -> list[np.ndarray]:
    """Move the scale of all modes to the last, and multiply that by `units`."""
    *leading, last = factors
    variances = [factor.diagonal().mean() for factor in leading]
    return [*map(np.divide, leading, variances), last * np.prod(variances) * units]


def _shrinkage(scores: np.ndarray) -> np.ndarray:
    """For each unit, a multiplier: below one if its largest score is far above most others'."""
    reach = np.nan_to_num(np.abs(scores)).reshape(len(scores), -1).max(axis=1)
    rank = max(len(reach) - 1 - max(1, int(FAR_SHARE * len(reach))), 0)
    cap = CAP * np.partition(reach, rank)[rank] or reach.max() or 1.0
    return (cap / np.maximum(reach, cap)).reshape(-1, *[1] * (scores.ndim - 1))


def _series_covariance(series: np.ndarray) -> np.ndarray:
    """The second moments of rows (series, size) of standardised scores, by EM if some have gaps."""
    size = series.shape[1]
    series = series[~np.isnan(series).all(axis=1)]
    if np.isnan(series).any():
        work = size**2 + np.mean(np.isnan(series).sum(axis=1) ** 3.0)
        series = sample_units(series, max(int(MOST_WORK / work), 4 * size))
    gaps, count = np.isnan(series), max(len(series), 1)
    seen = np.where(gaps, 0.0, series)
    # A few made-up series of unit variance keep the matrix regular, and more where data is short.
    made_up = max(1.0, size**2 / count)

    def regularised(scatter: np.ndarray) -> np.ndarray:
        return (scatter + made_up * np.eye(size)) / (count + made_up)

    covariance = regularised(seen.T @ seen)
    for _ in range(ITERATIONS if gaps.any() else 0):
        covariance = regularised(_expected_scatter(seen, gaps, np.linalg.inv(covariance)))
    return (covariance + covariance.T) / 2


def _expected_scatter(seen: np.ndarray, gaps: np.ndarray, precision: np.ndarray) -> np.ndarray:
    """The scatter of centred normal series, given their values `seen`, which are zero in `gaps`."""
    filled, slopes, counts = seen.copy(), seen @ precision, gaps.sum(axis=1)
    doubt = np.zeros(precision.size)
    # Series with equally many gaps are solved together.
    for count in np.unique(counts[counts > 0]):
        rows = np.flatnonzero(counts == count)[:, None]
        cells = np.nonzero(gaps[rows[:, 0]])[1].reshape(-1, count)
        pairs = cells[:, :, None] * len(precision) + cells[:, None]
        given_the_rest = np.linalg.inv(precision.ravel()[pairs])
        filled[rows, cells] = -np.einsum("sij,sj->si", given_the_rest, slopes[rows, cells])
        doubt += np.bincount(pairs.ravel(), given_the_rest.ravel(), precision.size)
    return filled.T @ filled + doubt.reshape(precision.shape)
