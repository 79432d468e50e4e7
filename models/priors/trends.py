"""The prior of means that follow a trend: what that of free means says of the trend's terms."""

from typing import NamedTuple

import numpy as np

from ...data.schema.layout import ClusterSet
from ...data.schema.trends import along_first_mode, curves

# A spline's curved terms together vary as the free means do, times a number between these.
ROUGHEST, SMOOTHEST = 100.0, 0.003


class TrendPrior(NamedTuple):
    """Along the first mode: the terms, and the covariance of their coefficients."""

    basis: np.ndarray  # (terms, size), orthonormal
    root: np.ndarray  # (polynomial terms, polynomial terms) Cholesky factor of the covariance
    curve_scales: np.ndarray  # (curved terms,) standard deviations, before any smoothing

    @classmethod
    def of(cls, cluster_set: ClusterSet, covariance: np.ndarray) -> "TrendPrior":
        """From the covariance (size, size) that free means would have along the first mode."""
        trend, times = cluster_set.trend, cluster_set.times_of(0)
        basis = trend.basis(times)
        polynomials = basis[: trend.n_polynomial]
        root = np.linalg.cholesky(polynomials @ covariance @ polynomials.T)
        shares = curves(times)[1] if trend.is_smoothed else np.zeros(0)
        return cls(basis, root, shares * np.sqrt(covariance.trace()))

    def centred(self, location: np.ndarray) -> np.ndarray:
        """The polynomial that fits a location (k, *modes). Curves cost a spline even if shared."""
        polynomials = self.basis[: len(self.root)]
        fitted = along_first_mode(polynomials.T @ polynomials, location, location.ndim - 1)
        return np.ascontiguousarray(fitted)

    @property
    def whole_root(self) -> np.ndarray:
        """(terms, terms), before any smoothing."""
        root = np.diag(np.concatenate([np.zeros(len(self.root)), self.curve_scales]))
        root[: len(self.root), : len(self.root)] = self.root
        return root
