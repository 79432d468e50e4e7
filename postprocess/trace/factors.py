"""Draws of one mode's covariance factor, kept in the compact form that the trace has.

Arrays start with (draw, cluster), and the cluster axis has length one if the factor is shared.
A factor is its scale, the mean of its variances, times a matrix whose trace is its size.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...data.schema import forms, patterns
from ...data.schema.variables import AR_COEFFICIENT, ModeVariable
from ...kernels.normal.autoregressive import ar1_precision

Entries = tuple[np.ndarray, np.ndarray]
Selection = slice | np.ndarray


class Reader(NamedTuple):
    """One mode of a trace. Call it for the draws of a variable, as (draw, cluster, *axes)."""

    draws_of: Callable[[ModeVariable], np.ndarray]
    form: forms.Form
    lags: np.ndarray  # (size, size)

    def __call__(self, variable: ModeVariable) -> np.ndarray:
        return self.draws_of(variable)


class FactorDraws(ABC):
    """The draws of one form. `precision` holds `{mode}_precision`, or ones if there is none.

    A form with variables of its own fetches them with `read`, when it is made.
    """

    def __init__(self, precision: np.ndarray, size: int, band: int, read: Reader) -> None:
        self.precision, self.size, self.band = precision, size, band

    @property
    @abstractmethod
    def scale(self) -> np.ndarray:
        """The mean of the variances, as (draw, cluster)."""

    @abstractmethod
    def normalised(self, draws: Selection, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """Entries of the covariance over its scale, as (draw, cluster, entry)."""

    @abstractmethod
    def dense_precision(self, draw: int) -> np.ndarray:
        """One draw's precision matrices, as (cluster, size, size)."""

    @abstractmethod
    def distinct_entries(self, with_scale: bool) -> Entries:
        """Rows and columns of the entries that neither the form nor another entry fixes."""


class CorrelationDraws(FactorDraws):
    """One scale times a correlation matrix, whose own variables are judged as they stand."""

    @cached_property
    def scale(self) -> np.ndarray:
        return 1.0 / self.precision

    def distinct_entries(self, with_scale: bool) -> Entries:
        return np.diag_indices(int(with_scale))  # type: ignore[return-value]


class SphericalDraws(CorrelationDraws):
    def normalised(self, draws: Selection, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        return np.ones_like(self.precision[draws])[..., None] * (rows == columns)

    def dense_precision(self, draw: int) -> np.ndarray:
        return _diagonal_matrices(self.precision[draw], self.size)


class DiagonalDraws(FactorDraws):
    @cached_property
    def scale(self) -> np.ndarray:
        return (1.0 / self.precision).mean(axis=-1)

    def normalised(self, draws: Selection, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        variances = 1.0 / self.precision[draws][..., rows]
        return variances / self.scale[draws, :, None] * (rows == columns)

    def dense_precision(self, draw: int) -> np.ndarray:
        return _diagonal_matrices(self.precision[draw], self.size)

    def distinct_entries(self, with_scale: bool) -> Entries:
        return np.diag_indices(self.size)  # type: ignore[return-value]


class FullDraws(FactorDraws):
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


class AutoregressiveDraws(CorrelationDraws):
    def __init__(self, precision: np.ndarray, size: int, band: int, read: Reader) -> None:
        super().__init__(precision, size, band, read)
        self.coefficient = read(AR_COEFFICIENT)

    def normalised(self, draws: Selection, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        powers = self.coefficient[draws, :, None] ** np.arange(self.size)
        return powers[..., np.abs(rows - columns)]

    def dense_precision(self, draw: int) -> np.ndarray:
        coefficients, scales = np.broadcast_arrays(self.coefficient[draw], self.precision[draw])
        matrices = np.empty((len(coefficients), self.size, self.size))
        for coefficient, scale, matrix in zip(coefficients, scales, matrices, strict=True):
            ar1_precision(coefficient, scale, matrix, self.size)
        return matrices


class PatternDraws(CorrelationDraws):
    def __init__(self, precision: np.ndarray, size: int, band: int, read: Reader) -> None:
        super().__init__(precision, size, band, read)
        assert isinstance(read.form, patterns.Patterned)
        self.form, self.lags = read.form, read.lags
        self.values = [read(variable) for variable in read.form.variables]

    def normalised(self, draws: Selection, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        lags, places = np.unique(self.lags[rows, columns], return_inverse=True)
        return self.form.entries(np, lags, *(values[draws] for values in self.values))[..., places]

    def dense_precision(self, draw: int) -> np.ndarray:
        entries = self.form.entries(np, self.lags.ravel(), *(one[draw] for one in self.values))
        matrices = entries.reshape(-1, self.size, self.size)
        return self.precision[draw, :, None, None] * np.linalg.inv(matrices)


DRAWS = forms.FormRegistry[FactorDraws](
    "the readers of draws (postprocess.trace.factors.DRAWS)",
    FactorDraws,
    {
        forms.FULL: FullDraws,
        forms.DIAGONAL: DiagonalDraws,
        forms.SPHERICAL: SphericalDraws,
        forms.AR1: AutoregressiveDraws,
        **dict.fromkeys(patterns.PATTERNED, PatternDraws),
    },
)


def _diagonal_matrices(diagonals: np.ndarray, size: int) -> np.ndarray:
    """From a diagonal, or one number for all of it, by cluster."""
    return diagonals.reshape(len(diagonals), 1, -1) * np.eye(size)


def invert(matrices: np.ndarray) -> np.ndarray:
    """Symmetric inverses of positive definite matrices, whatever the units of their rows."""
    roots = np.sqrt(np.einsum("...ii->...i", matrices))
    units = roots[..., :, None] * roots[..., None, :]
    inverse = np.linalg.inv(matrices / units)
    return (inverse + inverse.swapaxes(-1, -2)) / (2.0 * units)
