"""PyMC models: one builder per paper, and their priors."""

from .builders import (
    gaussian_mixture,
    longitudinal_mixture,
    matrix_mixture,
    spatial_mixture,
    tensor_mixture,
)
from .priors.stated import Prior

__all__ = [
    "Prior",
    "gaussian_mixture",
    "longitudinal_mixture",
    "matrix_mixture",
    "spatial_mixture",
    "tensor_mixture",
]
