"""The degrees of freedom of t clusters, and the t density."""

import math
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.distributions.transforms import Interval

from ...data.schema.layout import ClusterSet
from ...data.schema.variables import TAIL_PRIOR
from .distribution import Distribution


def declare_tails(cluster_set: ClusterSet) -> Any:
    """Add each cluster's ν to the model in context."""
    prior = ShiftedGamma(cluster_set.k, *TAIL_PRIOR)
    above = Interval(lower=prior.least, upper=None)
    return prior.declare(
        cluster_set.tail_name, [], [cluster_set.cluster_dim], default_transform=above
    )


def student_log_density(peaks: Any, distances: Any, df: Any, sizes: np.ndarray) -> Any:
    """(k, unit), from the terms of the normal density of units with `sizes` observed cells."""
    half, power = df[:, None] / 2, (df[:, None] + sizes) / 2
    constant = pt.gammaln(power) - pt.gammaln(half) - sizes / 2 * pt.log(half)
    return peaks + constant - power * pt.log1p(distances / df[:, None])


class ShiftedGamma(Distribution):
    """k independent values, each `least` plus a gamma variable."""

    def __init__(self, k: int, least: float, gamma_shape: float, rate: float) -> None:
        self.shape, self.least, self.gamma_shape, self.rate = (k,), least, gamma_shape, rate

    def draw(self, rng: np.random.Generator, *parameters: np.ndarray) -> np.ndarray:
        return self.least + rng.gamma(self.gamma_shape, 1 / self.rate, self.shape)

    def logp(self, value: Any, *parameters: Any) -> Any:
        scaled = np.float64(self.rate) * (value - self.least)
        constant = np.float64(math.log(self.rate) - math.lgamma(self.gamma_shape))
        density = constant + (self.gamma_shape - 1) * pt.log(scaled) - scaled
        return pt.switch(scaled > 0, density, -np.inf)

    def typical(self, *parameters: Any) -> Any:
        return pt.as_tensor(np.float64(self.least + self.gamma_shape / self.rate))
