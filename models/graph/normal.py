"""The normal distribution with a precision per mode, written on their Cholesky factors.

`roots` is always a list with one lower-triangular array (k, size, size) per mode.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pytensor.tensor as pt

from ...data.kronecker import draw_residuals, multiply_modes
from .distribution import Distribution
from .wishart import log_diagonal

LOG_2PI = math.log(2 * math.pi)


def log_density(residuals: Any, roots: Sequence[Any], shape: tuple[int, ...]) -> Any:
    """Log densities (k, unit) of complete residuals, whose `shape` is (k, unit, *modes)."""
    peaks, distances = _peaks_and_distances(residuals, roots, shape)
    return peaks - distances / 2


def _peaks_and_distances(
    residuals: Any, roots: Sequence[Any], shape: tuple[int, ...]
) -> tuple[Any, Any]:
    n_cells = math.prod(shape[2:])
    log_det = sum(n_cells // d * log_diagonal(r) for d, r in zip(shape[2:], roots, strict=True))
    distances = pt.square(multiply_modes(residuals, roots, shape)).sum(axis=-1)
    return pt.expand_dims(log_det, 1) - n_cells * LOG_2PI / 2, distances


def observed_terms(
    values: Any, missing: np.ndarray, means: Any, roots: Sequence[Any], k: int
) -> tuple[Any, Any]:
    """For the observed cells of `values` (unit, *modes): the log densities at the means, and the
    squared distances (k, unit) from them.

    With the missing residuals set to zero, integrating them out adds a term that involves only
    the precision among those cells. Units are padded to the most gaps of any.
    """
    shape = (k, *missing.shape)
    residuals = values[None] - means[:, None]
    if not missing.any():
        return _peaks_and_distances(residuals, roots, shape)
    residuals = residuals * ~missing
    incomplete = np.flatnonzero(missing.reshape(len(missing), -1).any(axis=1))
    peaks, distances = _peaks_and_distances(residuals, roots, shape)
    rise, nearer = _gain_from_gaps(residuals[:, incomplete], missing[incomplete], roots, k)
    peaks = peaks + pt.zeros(shape[:2])[:, incomplete].inc(rise)
    return peaks, distances[:, incomplete].inc(-nearer)


def _gain_from_gaps(
    residuals: Any, missing: np.ndarray, roots: Sequence[Any], k: int
) -> tuple[Any, Any]:
    shape, flat = (k, *missing.shape), missing.reshape(len(missing), -1)
    counts = flat.sum(axis=1)
    cells = np.argsort(~flat, axis=1, kind="stable")[:, : counts.max()]
    used = np.arange(counts.max()) < counts[:, None]

    precisions = [root @ root.mT for root in roots]
    among = used[:, :, None] & used[:, None]
    for precision, index in zip(precisions, np.unravel_index(cells, shape[2:]), strict=True):
        among = precision[:, index[:, :, None], index[:, None]] * among
    root = pt.linalg.cholesky(among + np.eye(counts.max()) * ~used[:, None])
    gap_slopes = multiply_modes(residuals, precisions, shape)[
        :, np.arange(len(flat))[:, None], cells
    ]
    white = pt.linalg.solve_triangular(root, gap_slopes * used, lower=True, b_ndim=1)
    return counts * LOG_2PI / 2 - log_diagonal(root), pt.square(white).sum(axis=-1)


class KroneckerNormal(Distribution):
    """Cluster means about `location`, each with a Kronecker covariance over its `strength`.

    The parameters are the roots: those of the cluster itself, if the prior is conjugate.
    """

    def __init__(self, location: np.ndarray, strength: np.ndarray) -> None:
        self.location, self.strength, self.shape = location, strength, location.shape
        self.deviation = strength.reshape(-1, *[1] * (location.ndim - 1)) ** -0.5

    def draw(self, rng: np.random.Generator, *parameters: np.ndarray) -> np.ndarray:
        return self.location + self.deviation * draw_residuals(rng, parameters, 1)[:, 0]

    def logp(self, value: Any, *parameters: Any) -> Any:
        scaled = ((value - self.location) / self.deviation)[:, None]
        density = log_density(scaled, parameters, (self.shape[0], 1, *self.shape[1:]))[:, 0]
        return density + self.location[0].size / 2 * np.log(self.strength)

    def typical(self, *parameters: Any) -> Any:
        return pt.as_tensor(self.location)
