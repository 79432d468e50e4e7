"""The Wishart distribution W(df, inv(rate)), whose mean is df inv(rate)."""

import math

import numpy as np

from ..runtime.compiled import kernel
from ..runtime.linalg import cholesky, log_diagonal, lower_trace, solve_upper
from ..runtime.random import gamma, normal


@kernel
def draw_triangle(handle: np.ndarray, df: float, triangle: np.ndarray, size: int) -> None:
    """The transpose of Bartlett's lower triangle, which is all that is random in a draw."""
    for i in range(size):
        for j in range(i):
            triangle[i, j] = 0.0
        triangle[i, i] = math.sqrt(2.0 * gamma(handle, 0.5 * (df - i)))
        for j in range(i + 1, size):
            triangle[i, j] = normal(handle)


@kernel
def wishart_from(rate: np.ndarray, triangle: np.ndarray, result: np.ndarray, size: int) -> bool:
    """Bartlett's construction, for one matrix or a batch. Returns False if a rate is singular.

    Destroys `triangle` and `rate`, which may be `result`.
    """
    if not cholesky(rate, rate, size):
        return False
    for i in range(size):
        solve_upper(rate, triangle[i], size)
    for i in range(size):
        for j in range(i + 1):
            entry = 0.0
            for m in range(size):
                entry += triangle[m, i] * triangle[m, j]
            result[i, j] = result[j, i] = entry
    return True


@kernel
def draw_wishart(
    handle: np.ndarray, df: float, rate: np.ndarray, result: np.ndarray, work: np.ndarray, size: int
) -> bool:
    """One draw. Destroys `rate`, and returns False if it is singular."""
    draw_triangle(handle, df, work, size)
    return wishart_from(rate, work, result, size)


@kernel
def wishart_log_constant(df: float, rate: np.ndarray, work: np.ndarray, size: int) -> float:
    """The log normalising factor, for one matrix or a batch. `work` may be `rate` itself."""
    result = -0.5 * df * size * math.log(2.0) - 0.25 * size * (size - 1) * math.log(math.pi)
    for i in range(size):
        result -= math.lgamma(0.5 * (df - i))
    return result + df * half_log_det(rate, work, size)


@kernel
def wishart_log_density(
    value: np.ndarray, df: float, rate: np.ndarray, work: np.ndarray, size: int
) -> float:
    """The log density. Only the lower triangle of `rate` is read."""
    result = wishart_log_constant(df, rate, work, size) - 0.5 * lower_trace(rate, value, size)
    return result + (df - size - 1) * half_log_det(value, work, size)


@kernel
def half_log_det(matrix: np.ndarray, work: np.ndarray, size: int) -> float:
    """NaN unless the matrix is positive definite."""
    return log_diagonal(work, size) if cholesky(matrix, work, size) else math.nan
