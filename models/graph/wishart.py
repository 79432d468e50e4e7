"""The Wishart distribution for any real degrees of freedom, and its unconstrained form."""

from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.logprob.transforms import Transform
from scipy import stats

from .distribution import Distribution


def log_diagonal(root: Any) -> Any:
    """Log determinant of symbolic triangular matrices (..., size, size)."""
    return pt.log(pt.diagonal(root, axis1=-2, axis2=-1)).sum(axis=-1)


class Wishart(Distribution):
    """W(df, inv(rate)), of mean df inv(rate), for one matrix or for `rows` of them.

    PyMC's own rounds the degrees of freedom in its density. The parameters are df and the rate.
    """

    def __init__(self, rows: tuple[int, ...], size: int) -> None:
        self.rows, self.size, self.shape = rows, size, (*rows, size, size)

    def draw(self, rng: np.random.Generator, *parameters: np.ndarray) -> np.ndarray:
        df, rate = parameters
        scales = np.broadcast_to(np.linalg.inv(rate), self.shape)
        pairs = zip(np.ravel(df), scales.reshape(-1, self.size, self.size), strict=True)
        return np.reshape(
            [stats.wishart.rvs(*pair, random_state=rng) for pair in pairs], self.shape
        )

    def logp(self, value: Any, *parameters: Any) -> Any:
        (df, rate), size = parameters, self.size
        log_gamma = pt.gammaln((df[..., None] - np.arange(size)) / 2).sum(axis=-1)
        density = (
            (df - size - 1) * log_diagonal(pt.linalg.cholesky(value))
            + df * log_diagonal(pt.linalg.cholesky(rate))
            - (rate * value).sum(axis=(-2, -1)) / 2
            - (df * size / 2 * np.log(2) + size * (size - 1) / 4 * np.log(np.pi) + log_gamma)
        )
        return pt.switch(pt.isnan(density), -np.inf, density)

    def typical(self, *parameters: Any) -> Any:
        df, rate = parameters
        return df[..., None, None] * pt.linalg.inv(rate)


class RootTransform(Transform):
    """A positive definite matrix as the lower triangle of its Cholesky factor, row by row.

    Each row is divided by its diagonal entry, whose log takes its place. So a change of units
    only shifts the diagonal, which suits NUTS.
    """

    name = "root"
    ndim_supp = 2

    def __init__(self, size: int) -> None:
        self.size = size
        self.rows, self.columns = np.tril_indices(size)
        self.diagonal = np.flatnonzero(self.rows == self.columns)
        self.places = np.zeros((size, size), dtype=int)
        self.places[self.rows, self.columns] = np.arange(len(self.rows))

    def forward(self, value: Any, *inputs: Any) -> Any:
        root = pt.linalg.cholesky(value)
        pivots = root[..., self.rows, self.rows]
        ratios = root[..., self.rows, self.columns] / pivots
        return pt.where(self.rows == self.columns, pt.log(pivots), ratios)

    def backward(self, value: Any, *inputs: Any) -> Any:
        return self.rebuild(value, pt.exp)

    def rebuild(self, value: Any, exp: Any) -> Any:
        """The backward transform, of a symbolic or of a NumPy value."""
        ratios = value[..., self.places] * np.tri(self.size, k=-1) + np.eye(self.size)
        root = ratios * exp(value[..., self.diagonal])[..., None]
        return root @ root.mT

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        return self.size * np.log(2) + (self.size + 1) * value[..., self.diagonal].sum(axis=-1)
