"""Means that follow a trend. They lie in a subspace, and PyMC samples their coordinates in it."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.logprob.transforms import Transform

from ...data.schema.layout import ClusterSet
from ...data.schema.trends import along_first_mode
from ..priors.hyperparameters import Bounds, ClusterPrior
from ..priors.trends import ROUGHEST, SMOOTHEST
from .distribution import Distribution
from .normal import KroneckerNormal


class TrendTransform(Transform):
    """From means (..., *modes) to the coefficients of an orthonormal basis (term, size)."""

    name = "trend"

    def __init__(self, basis: np.ndarray, n_modes: int) -> None:
        self.basis, self.n_modes = basis, n_modes

    def forward(self, value: Any, *inputs: Any) -> Any:
        return along_first_mode(self.basis, value, self.n_modes)

    def backward(self, value: Any, *inputs: Any) -> Any:
        return along_first_mode(self.basis.T, value, self.n_modes)

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        return pt.zeros(value.shape[: -self.n_modes])


class TrendMeans(Distribution):
    """Means whose coefficients are Kronecker normal. The parameters are the precisions' roots."""

    def __init__(self, location: np.ndarray, transform: TrendTransform) -> None:
        self.location, self.transform, self.shape = location, transform, location.shape
        self.coefficients = KroneckerNormal(transform.forward(location), np.ones(len(location)))

    def draw(self, rng: np.random.Generator, *parameters: np.ndarray) -> np.ndarray:
        return self.transform.backward(self.coefficients.draw(rng, *parameters))

    def logp(self, value: Any, *parameters: Any) -> Any:
        return self.coefficients.logp(self.transform.forward(value), *parameters)

    def typical(self, *parameters: Any) -> Any:
        return pt.as_tensor(self.location)


def declare_trend(cluster_set: ClusterSet, prior: ClusterPrior, roots: list[Any]) -> Any:
    """The means, and a spline's smoothness. `roots` are those of the prior before smoothing."""
    assert prior.trend is not None
    first, *others = roots
    if cluster_set.trend.is_smoothed:
        by = Bounds(ROUGHEST, SMOOTHEST).at(pm.Uniform(cluster_set.smoothness_name, 0, 1))
        is_curved = np.arange(len(prior.trend.basis)) >= cluster_set.trend.n_polynomial
        first = first / pt.where(is_curved, by, 1.0)
    transform = TrendTransform(prior.trend.basis, len(cluster_set.modes))
    return TrendMeans(prior.location, transform).declare(
        cluster_set.means_name,
        [first, *others],
        cluster_set.means_dims,
        default_transform=transform,
    )
