"""The covariance of the whole data along each mode, for default priors.

Each mode's factor is the covariance of all series along that mode, as if they were independent.
That needs no complete unit, and covers every direction in which any series varies.
"""

import numpy as np

from .scales import CAP, FAR_SHARE, sample_units

MOST_VALUES = 2**21
# With gaps, an iteration inverts a matrix for each series; this bounds its multiplications.
MOST_WORK = 2**24
ITERATIONS = 25


def mode_covariances(
    values: np.ndarray, centre: np.ndarray, spread: np.ndarray, *, robust: bool
) -> list[np.ndarray]:
    """A positive definite matrix for each mode. All but the last have a mean variance of one.

    Parameters
    ----------
    values : (unit, *modes), with NaN in its gaps.
    centre, spread : where each cell lies, and how widely each variable varies.
    robust : whether the farthest few units are drawn in first.
    """
    scores = (sample_units(values, max(MOST_VALUES // values[0].size, 100)) - centre) / spread
    if robust:
        scores = _drawn_in(scores)
    factors = [
        _series_covariance(np.moveaxis(scores, axis, -1).reshape(-1, scores.shape[axis]))
        for axis in range(1, scores.ndim)
    ]
    *leading, last = factors
    return [*(f / f.diagonal().mean() for f in leading), last * np.outer(spread, spread)]


def _drawn_in(scores: np.ndarray) -> np.ndarray:
    """Shrink the units whose largest score is far above that of most others."""
    reach = np.nan_to_num(np.abs(scores)).reshape(len(scores), -1).max(axis=1)
    rank = max(len(reach) - 1 - max(1, int(FAR_SHARE * len(reach))), 0)
    cap = CAP * np.partition(reach, rank)[rank] or reach.max() or 1.0
    shrinkage = cap / np.maximum(reach, cap)
    return scores * shrinkage.reshape(-1, *[1] * (scores.ndim - 1))


def _series_covariance(series: np.ndarray) -> np.ndarray:
    """The second moments of rows (series, size) of standardised scores, by EM if some have gaps."""
    size = series.shape[1]
    series = series[~np.isnan(series).all(axis=1)]
    if np.isnan(series).any():
        series = sample_units(series, max(MOST_WORK // size**3, 4 * size))
    gaps, count = np.isnan(series), max(len(series), 1)
    filled = np.where(gaps, 0.0, series)
    # A few made-up series of unit variance keep the matrix regular, and more where data is short.
    made_up = max(1.0, size**2 / count)

    def regularised(scatter: np.ndarray) -> np.ndarray:
        return (scatter + made_up * np.eye(size)) / (count + made_up)

    covariance = regularised(filled.T @ filled)
    incomplete = np.flatnonzero(gaps.any(axis=1))
    seen, missing = filled[incomplete], gaps[incomplete]
    patterns, pattern_of = np.unique(missing, axis=0, return_inverse=True)
    both_missing = patterns[:, :, None] & patterns[:, None]
    for _ in range(ITERATIONS if len(incomplete) else 0):
        precision = np.linalg.inv(covariance)
        padded = np.where(both_missing, precision, np.eye(size))
        given_the_rest = (np.linalg.inv(padded) * both_missing)[pattern_of.ravel()]
        filled[incomplete] = seen - np.einsum("sij,sj->si", given_the_rest, seen @ precision)
        covariance = regularised(filled.T @ filled + given_the_rest.sum(axis=0))
    return (covariance + covariance.T) / 2
