"""Maths of a covariance with one factor per mode, for every layer that is not compiled."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np


def multiply_modes(residuals: Any, matrices: Sequence[Any], shape: tuple[int, ...]) -> Any:
    """Multiply residuals (k, unit, *modes) from the right by a matrix (k, size, size) per mode.

    It takes NumPy or PyTensor arrays, and returns (k, unit, cell).
    """
    k, n, *modes = shape
    for size, matrix in zip(modes[::-1], matrices[::-1], strict=True):
        # Each product is over the last axis, which then moves in front of the other modes.
        residuals = residuals.reshape((k, -1, size)) @ matrix
        residuals = residuals.reshape((k, n, math.prod(modes) // size, size)).swapaxes(2, 3)
    return residuals.reshape((k, n, math.prod(modes)))


def correlated(noise: np.ndarray, factors: Sequence[np.ndarray]) -> np.ndarray:
    """Standard normals (k, unit, *modes), given the covariance F'F of each mode's factor F."""
    return multiply_modes(noise, factors, noise.shape).reshape(noise.shape)


def draw_residuals(rng: np.random.Generator, roots: Sequence[np.ndarray], n: int) -> np.ndarray:
    """Residuals (k, n, *modes) under the precisions R R', for roots R (k, size, size) by mode."""
    shape = (len(roots[0]), n, *(root.shape[-1] for root in roots))
    return correlated(rng.standard_normal(shape), [np.linalg.inv(root) for root in roots])


def with_tails(rng: np.random.Generator, df: float, residuals: np.ndarray) -> np.ndarray:
    """Normal residuals (unit, ...) made t, by dividing each unit by the root of its weight."""
    half, by_unit = df / 2, (len(residuals), *[1] * (residuals.ndim - 1))
    return residuals / np.sqrt(rng.gamma(half, 1 / half, by_unit))
