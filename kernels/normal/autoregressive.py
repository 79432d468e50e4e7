"""The AR(1) correlation matrix, whose inverse is tridiagonal."""

import math

import numpy as np

from ..runtime.compiled import kernel


@kernel
def ar1_precision(coefficient: float, scale: float, precision: np.ndarray, size: int) -> None:
    """Write `scale` times the inverse of the correlation matrix `coefficient ** |i - j|`."""
    factor = scale / (1.0 - coefficient**2)
    for i in range(size):
        neighbours = (i > 0) + (i < size - 1)
        for j in range(size):
            precision[i, j] = -factor * coefficient if abs(i - j) == 1 else 0.0
        precision[i, i] = factor * (1.0 + (neighbours - 1) * coefficient**2)


@kernel
def ar1_traces(scatter: np.ndarray, size: int) -> tuple[float, float, float]:
    """Coefficients of 1, -β and β² in (1 - β²) tr(inv(correlation) scatter).

    Only the lower triangle of `scatter` is read.
    """
    whole, lagged = 0.0, 0.0
    for i in range(size):
        whole += scatter[i, i]
        if i > 0:
            lagged += 2.0 * scatter[i, i - 1]
    return whole, lagged, whole - scatter[0, 0] - scatter[size - 1, size - 1]


@kernel
def ar1_distance(coefficient: float, traces: tuple[float, float, float]) -> float:
    """tr(inv(correlation) scatter)."""
    whole, lagged, inner = traces
    return (whole - coefficient * lagged + coefficient**2 * inner) / (1.0 - coefficient**2)


@kernel
def ar1_log_likelihood(
    coefficient: float, scale: float, traces: tuple[float, float, float], count: float, size: int
) -> float:
    """Log likelihood of `count` series as a function of the coefficient, up to a constant."""
    if not abs(coefficient) < 1.0:
        return -math.inf
    log_det = (size - 1) * math.log1p(-(coefficient**2))
    return -0.5 * (count * log_det + scale * ar1_distance(coefficient, traces))
