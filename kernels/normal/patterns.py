"""Correlation matrices with a pattern: compound symmetry, Toeplitz, and decay in real time.

Each inverse takes work in proportion to its number of entries. A matrix is given by its `values`,
or by a `point`: real numbers without bounds, in which it is sampled and fitted.

=========== ====================================== ==========================================
COMPOUND    the correlation                        its log odds between its bounds
TOEPLITZ    the partial correlation at each lag    likewise
EXPONENTIAL the range; the stable, the decaying    the log range about its prior's centre; the
            and the noise share of the variance    logs of the two outer shares over the middle
=========== ====================================== ==========================================
"""

import math
from typing import NamedTuple

import numpy as np

from ..runtime.compiled import kernel
from .density import HALF_LOG_2PI

PATTERNS = ("compound", "toeplitz", "exponential")
COMPOUND, TOEPLITZ, EXPONENTIAL = range(len(PATTERNS))
RANGE, STABLE, DECAYING, NOISE = range(4)


class Pattern(NamedTuple):
    """One mode's pattern and its prior."""

    kind: int
    steps: np.ndarray  # (size - 1,) the times between neighbours
    lowest: float  # of a correlation
    typical_range: float
    log_range_sd: float
    work: np.ndarray  # (3, size)


def pattern_of(
    name: str, times: np.ndarray, lowest: float, range_prior: tuple[float, float]
) -> Pattern:
    steps, work = np.abs(np.diff(times)).astype(float), np.zeros((3, len(times)))
    median, log_sd = map(float, range_prior)
    return Pattern(PATTERNS.index(name), steps, float(lowest), median, log_sd, work)


def pattern_sizes(pattern: Pattern) -> tuple[int, int]:
    """The lengths of the values and of a point."""
    lags = len(pattern.steps)
    return ((1, 1), (lags, lags), (4, 3))[pattern.kind]


@kernel
def to_values(pattern: Pattern, point: np.ndarray, values: np.ndarray) -> None:
    if pattern.kind == EXPONENTIAL:
        stable, noise = math.exp(point[1]), math.exp(point[2])
        values[RANGE] = pattern.typical_range * math.exp(point[0])
        values[DECAYING] = 1.0 / (1.0 + stable + noise)
        values[STABLE], values[NOISE] = stable * values[DECAYING], noise * values[DECAYING]
        return
    for i in range(len(point)):
        values[i] = pattern.lowest + (1.0 - pattern.lowest) / (1.0 + math.exp(-point[i]))


@kernel
def to_point(pattern: Pattern, values: np.ndarray, point: np.ndarray) -> None:
    if pattern.kind == EXPONENTIAL:
        point[0] = math.log(values[RANGE] / pattern.typical_range)
        point[1] = math.log(values[STABLE] / values[DECAYING])
        point[2] = math.log(values[NOISE] / values[DECAYING])
        return
    for i in range(len(point)):
        point[i] = math.log((values[i] - pattern.lowest) / (1.0 - values[i]))


@kernel
def log_slope(pattern: Pattern, values: np.ndarray) -> float:
    """log |d values / d point|. It is NaN or -inf for values out of bounds."""
    result = 0.0
    for value in values:
        if pattern.kind == EXPONENTIAL:
            result += math.log(value)
        else:
            result += math.log((value - pattern.lowest) * (1.0 - value) / (1.0 - pattern.lowest))
    return result


@kernel
def pattern_log_prior(pattern: Pattern, values: np.ndarray) -> float:
    """The log prior density of the values' point.

    The range is log-normal, and the shares are uniform. Between its bounds, the correlation
    numbered j from 1 is Beta(j, j).
    """
    if pattern.kind == EXPONENTIAL:
        away = math.log(values[RANGE] / pattern.typical_range) / pattern.log_range_sd
        shares = 2.0 * values[STABLE] * values[DECAYING] * values[NOISE]
        return math.log(shares / pattern.log_range_sd) - 0.5 * away * away - HALF_LOG_2PI
    result, log_beta = 0.0, 0.0
    for i in range(len(values)):
        share, order = (values[i] - pattern.lowest) / (1.0 - pattern.lowest), i + 1.0
        result += order * math.log(share * (1.0 - share)) - log_beta
        log_beta += math.log(order / (4.0 * order + 2.0))
    return result


@kernel
def _add_stable_share(share: float, inverse: np.ndarray, sums: np.ndarray) -> float:
    """Add a constant to a matrix, given its inverse. Returns the change in its log determinant."""
    size, growth = len(sums), 1.0
    for i in range(size):
        total = 0.0
        for j in range(size):
            total += inverse[i, j]
        sums[i] = total
        growth += share * total
    for i in range(size):
        weight = share * sums[i] / growth
        for j in range(i + 1):
            inverse[i, j] = inverse[j, i] = inverse[i, j] - weight * sums[j]
    return math.log(growth)


@kernel
def _invert_decay(pattern: Pattern, values: np.ndarray, inverse: np.ndarray) -> float:
    """Turn zeros into the inverse of the decaying and the noise part. Returns its log determinant.

    The decay alone has a tridiagonal inverse Q, so this is inv(decaying I + noise Q) Q.
    """
    size, pivots, ratios = len(inverse), pattern.work[1], pattern.work[2]
    inverse[0, 0], log_det = 1.0, 0.0
    for i in range(1, size):
        span = pattern.steps[i - 1] / values[RANGE]
        link, fresh = math.exp(-span), -math.expm1(-2.0 * span)
        inverse[i - 1, i - 1] += link * link / fresh
        inverse[i, i] = 1.0 / fresh
        inverse[i, i - 1] = inverse[i - 1, i] = -link / fresh
        log_det += math.log(fresh)
    for i in range(size):
        pivots[i] = values[DECAYING] + values[NOISE] * inverse[i, i]
        if i > 0:
            beside = values[NOISE] * inverse[i, i - 1]
            ratios[i] = beside / pivots[i - 1]
            pivots[i] -= ratios[i] * beside
        log_det += math.log(pivots[i])
    for i in range(1, size):
        row, before, ratio = inverse[i], inverse[i - 1], ratios[i]
        for j in range(i + 1):
            row[j] -= ratio * before[j]
    for i in range(size - 1, -1, -1):
        row, after, scale = inverse[i], inverse[min(i + 1, size - 1)], 1.0 / pivots[i]
        ratio = ratios[i + 1] if i + 1 < size else 0.0
        for j in range(size):
            row[j] = row[j] * scale - ratio * after[j]
    return log_det


@kernel
def _invert_toeplitz(partials: np.ndarray, inverse: np.ndarray, errors: np.ndarray) -> float:
    """Levinson's recursion gives the filter of prediction errors; Trench's gives the inverse."""
    size, variance, log_det = len(inverse), 1.0, 0.0
    errors[0] = 1.0
    for lag in range(1, size):
        partial, errors[lag] = partials[lag - 1], 0.0
        for j in range(lag // 2 + 1):
            near, far = errors[j], errors[lag - j]
            errors[j], errors[lag - j] = near - partial * far, far - partial * near
        variance *= 1.0 - partial * partial
        log_det += math.log(variance)
    for i in range(size):
        inverse[i, 0] = inverse[0, i] = errors[i] / variance
        for j in range(1, i + 1):
            change = errors[i] * errors[j] - errors[size - i] * errors[size - j]
            inverse[i, j] = inverse[j, i] = inverse[i - 1, j - 1] + change / variance
    return log_det


@kernel
def invert_pattern(pattern: Pattern, values: np.ndarray, inverse: np.ndarray) -> float:
    """Write the correlation's inverse (size, size). Returns the correlation's log determinant."""
    if pattern.kind == TOEPLITZ:
        return _invert_toeplitz(values, inverse, pattern.work[0])
    size = len(inverse)
    for i in range(size):
        for j in range(size):
            inverse[i, j] = 0.0
    if pattern.kind == EXPONENTIAL:
        stable, log_det = values[STABLE], _invert_decay(pattern, values, inverse)
    else:
        stable, log_det = values[0], size * math.log1p(-values[0])
        for i in range(size):
            inverse[i, i] = 1.0 / (1.0 - stable)
    return log_det + _add_stable_share(stable, inverse, pattern.work[0])
