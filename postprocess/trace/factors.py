"""Draws of one mode's covariance factor, kept in the compact form that the trace has.

Arrays start with (draw, cluster), and the cluster axis has length one if the factor is shared.
A factor is its scale, the mean of its variances, times a matrix whose trace is its size.
"""

from functools import cached_property

import numpy as np

from ...kernels.normal.autoregressive import ar1_precision

Entries = tuple[np.ndarray, np.ndarray]
Selection = slice | np.ndarray


class FactorDraws:
    """A multiple of the identity, and the base of the other forms."""

    band = 0

    def __init__(self, precision: np.ndarray, size: int) -> None:
        self.precision, self.size = precision, size

    @cached_property
    def scale(self) -> np.ndarray:
        return 1.0 / self.precision

    def normalised(self, draws: Selection, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """Entries of the covariance over its scale, as (draw, cluster, entry)."""
        return np.ones_like(self.precision[draws])[..., None] * (rows == columns)

    def dense_precision(self, draw: int) -> np.ndarray:
        """One draw's precision matrices, as (cluster, size, size)."""
        return self.precision[draw].reshape(self.precision.shape[1], 1, -1) * np.eye(self.size)

    def distinct_entries(self, with_scale: bool) -> Entries:
        """Rows and columns of the entries that neither structure nor another entry fixes."""
        return np.diag_indices(int(with_scale))  # type: ignore[return-value]


class DiagonalDraws(FactorDraws):
    @cached_property
    def scale(self) -> np.ndarray:
        return (1.0 / self.precision).mean(axis=-1)

    def normalised(self, draws: Selection, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        variances = 1.0 / self.precision[draws][..., rows]
        return variances / self.scale[draws, :, None] * (rows == columns)

    def distinct_entries(self, with_scale: bool) -> Entries:
        return np.diag_indices(self.size)  # type: ignore[return-value]


class FullDraws(FactorDraws):
    def __init__(self, precision: np.ndarray, size: int) -> None:
        super().__init__(precision, size)
        self.band = size - 1

    @cached_property
    def _covariance(self) -> np.ndarray:
        return invert(self.precision)

    @cached_property
    def scale(self) -> np.ndarray:
        return np.einsum("...ii", self._covariance) / self.size

    def normalised(self, draws: Selection, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        return self._covariance[draws][..., rows, columns] / self.scale[draws, :, None]

    def dense_precision(self, draw: int) -> np.ndarray:
        return self.precision[draw]

    def distinct_entries(self, with_scale: bool) -> Entries:
        return np.triu_indices(self.size)


class AutoregressiveDraws(FactorDraws):
    def __init__(self, precision: np.ndarray, size: int, coefficient: np.ndarray) -> None:
        super().__init__(precision, size)
        self.coefficient, self.band = coefficient, min(1, size - 1)

    def normalised(self, draws: Selection, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        powers = self.coefficient[draws, :, None] ** np.arange(self.size)
        return powers[..., np.abs(rows - columns)]

    def dense_precision(self, draw: int) -> np.ndarray:
        coefficients, scales = np.broadcast_arrays(self.coefficient[draw], self.precision[draw])
        matrices = np.empty((len(coefficients), self.size, self.size))
        for coefficient, scale, matrix in zip(coefficients, scales, matrices, strict=True):
            ar1_precision(coefficient, scale, matrix, self.size)
        return matrices


def invert(matrices: np.ndarray) -> np.ndarray:
    """Symmetric inverses of positive definite matrices, whatever the units of their rows."""
    roots = np.sqrt(np.einsum("...ii->...i", matrices))
    units = roots[..., :, None] * roots[..., None, :]
    inverse = np.linalg.inv(matrices / units)
    return (inverse + inverse.swapaxes(-1, -2)) / (2.0 * units)
