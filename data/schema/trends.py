"""How a cluster's mean may change along the first mode: freely, as a polynomial, or smoothly."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..errors import DataError

POLYNOMIAL_TERMS = ("intercept", "slope", "curvature")
MOST_SPLINE_TERMS = 20
# No curved term has a smaller share of the first one's standard deviation.
LEAST_CURVE = 1e-3


@dataclass(frozen=True)
class Trend:
    """Polynomial terms, and in a spline curved ones too. With no terms, the mean is free."""

    name: str
    n_polynomial: int
    is_smoothed: bool = False

    @property
    def is_free(self) -> bool:
        return not self.n_polynomial

    def basis(self, times: np.ndarray) -> np.ndarray:
        """Orthonormal rows (term, time) that span the means, the smoothest first."""
        if self.n_polynomial + self.is_smoothed > len(np.unique(times)):
            needed = ("two", "three")[self.n_polynomial + self.is_smoothed - 2]
            raise DataError(
                f"mean={self.name!r} needs {needed} or more occasions. Use mean='free'."
            )
        rows = _polynomials(times, self.n_polynomial)
        return np.vstack([rows, curves(times)[0]]) if self.is_smoothed else rows

    def coefficient_map(self, times: np.ndarray) -> np.ndarray:
        """(term, time): from a mean to the coefficients of 1, t and t², by least squares."""
        span, powers = np.ptp(times) or 1.0, np.arange(self.n_polynomial)
        return np.linalg.pinv((times[:, None] / span) ** powers) / span ** powers[:, None]


TRENDS = {
    trend.name: trend
    for trend in (
        Trend("free", 0),
        Trend("constant", 1),
        Trend("linear", 2),
        Trend("quadratic", 3),
        Trend("spline", 2, is_smoothed=True),
    )
}


def parse_mean(mean: Any) -> Trend:
    if not isinstance(mean, str) or mean not in TRENDS:
        raise DataError(f"mean={mean!r} is not known. Use one of {', '.join(TRENDS)}.")
    return TRENDS[mean]


def check_no_trend(mean: Any) -> None:
    """For a longitudinal model."""
    if not parse_mean(mean).is_free:
        raise DataError(
            f"A longitudinal model does not support mean={mean!r}: its units change by moving "
            "between clusters. For clusters of trajectories, use a matrix mixture."
        )


def curves(times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The curved terms of a cubic smoothing spline, and their standard deviations under its prior.

    These are the principal axes of an integrated random walk about its fitted line (Demmler and
    Reinsch 1975; Wahba 1978). The variances add up to one.
    """
    places = (times - times.min()) / np.ptp(times)
    complement = np.linalg.qr(_polynomials(times, 2).T, mode="complete")[0][:, 2:]
    covariance = np.abs(np.subtract.outer(places, places)) ** 3
    variances, axes = np.linalg.eigh(complement.T @ covariance @ complement)
    kept = slice(None, -MOST_SPLINE_TERMS + 1, -1)
    rows, variances = (complement @ axes).T[kept], variances[kept]
    scales = np.sqrt(np.maximum(variances, LEAST_CURVE**2 * variances[0]) / variances.sum())
    return np.ascontiguousarray(rows), scales


def _polynomials(times: np.ndarray, count: int) -> np.ndarray:
    centred = (times - times.mean()) / (np.ptp(times) or 1.0)
    return np.ascontiguousarray(np.linalg.qr(centred[:, None] ** np.arange(count))[0].T)


def along_first_mode(matrix: np.ndarray, values: Any, n_modes: int) -> Any:
    """Multiply (..., *modes) by a matrix (new size, size), in NumPy or PyTensor."""
    first = values.ndim - n_modes
    return (values.swapaxes(first, -1) @ matrix.T).swapaxes(first, -1)
