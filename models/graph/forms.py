"""Each covariance form in PyTensor: its own variables, and the root of its precision."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from ...data.schema import forms, patterns
from ...data.schema.layout import ClusterSet
from ...data.schema.variables import AR_CENTRE, AR_COEFFICIENT, AR_POOLING, ModeVariable
from ..priors.hyperparameters import ModePrior
from .distribution import Distribution


class FormGraph(ABC):
    """One mode of a cluster set. `rows` is (k,), or () if the clusters share the mode's factor."""

    def __init__(self, cluster_set: ClusterSet, mode: int, prior: ModePrior) -> None:
        self.cluster_set, self.mode, self.prior = cluster_set, mode, prior
        self.size = cluster_set.shape[mode]
        self.rows = () if cluster_set.structures[mode].shared else (cluster_set.k,)

    @abstractmethod
    def root(self, precision: Any) -> Any:
        """Declare the form's own variables, and give the precision's lower Cholesky factor.

        `precision` is `{mode}_precision`, or ones if there is none. Returns (*rows, size, size).
        """

    def declare(self, variable: ModeVariable, distribution: Any, *parameters: Any) -> Any:
        """A variable of the mode, with its name, dims and shape from the schema."""
        cluster_set, mode = self.cluster_set, self.mode
        dims, shape = cluster_set.dims_of(variable, mode), cluster_set.shape_of(variable, mode)
        return distribution(
            cluster_set.name_of(variable, mode), *parameters, dims=dims, shape=shape
        )

    def diagonal_root(self, precision: Any) -> Any:
        """The root of a diagonal matrix, given its diagonal or one number for all of it."""
        return pt.sqrt(precision).reshape((*self.rows, 1, -1)) * np.eye(self.size)


class FullGraph(FormGraph):
    def root(self, precision: Any) -> Any:
        return pt.linalg.cholesky(precision)


class DiagonalGraph(FormGraph):
    def root(self, precision: Any) -> Any:
        return self.diagonal_root(precision)


class AutoregressiveGraph(FormGraph):
    def root(self, precision: Any) -> Any:
        # Each value less its regression on the next, rescaled.
        size, coefficient = self.size, self._declare_coefficients()[..., None, None]
        innovations = np.eye(size) - coefficient * np.eye(size, k=-1)
        spreads = pt.sqrt(1 - coefficient**2 * (np.arange(size) < size - 1))
        return self.diagonal_root(precision) @ (innovations / spreads)

    def _declare_coefficients(self) -> Any:
        if self.prior.pooled_spread is None:
            return self.declare(AR_COEFFICIENT, pm.Uniform, -1, 1)
        centre = self.declare(AR_CENTRE, pm.Uniform, -1, 1)
        spread = self.prior.pooled_spread.at(self.declare(AR_POOLING, pm.Uniform, 0, 1))
        return TanhNormal(self.rows).declare(
            self.cluster_set.name_of(AR_COEFFICIENT, self.mode),
            [pt.arctanh(centre), spread],
            self.cluster_set.dims_of(AR_COEFFICIENT, self.mode),
            default_transform=pm.distributions.transforms.Interval(-1, 1),
        )


class TanhNormal(Distribution):
    """Values whose inverse tanh is normal. The parameters are that normal's mean and spread."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        self.shape = shape

    def draw(self, rng: np.random.Generator, *parameters: np.ndarray) -> np.ndarray:
        mean, spread = parameters
        return np.tanh(rng.normal(mean, spread, self.shape))

    def logp(self, value: Any, *parameters: Any) -> Any:
        density = pm.logp(pm.Normal.dist(*parameters), pt.arctanh(value)) - pt.log1p(-(value**2))
        return pt.switch(pt.abs(value) < 1, density, -np.inf)

    def typical(self, *parameters: Any) -> Any:
        return pt.tanh(parameters[0])


class PatternGraph(FormGraph):
    """A correlation matrix that the form itself writes, from the variables declared here."""

    @abstractmethod
    def declare_own(self) -> list[Any]:
        """The form's variables, in its order."""

    def root(self, precision: Any) -> Any:
        form, lags = (
            self.cluster_set.structures[self.mode].form,
            self.cluster_set.lags_of(self.mode),
        )
        assert isinstance(form, patterns.Patterned)
        entries = form.entries(pt, lags.ravel(), *self.declare_own())
        # The root of the inverse is the inverse of the root, with the entries taken in reverse.
        matrix = entries.reshape((*self.rows, self.size, self.size))[..., ::-1, ::-1]
        root = pt.linalg.solve_triangular(pt.linalg.cholesky(matrix), pt.eye(self.size), lower=True)
        return self.diagonal_root(precision) @ root.mT[..., ::-1, ::-1]


class CompoundGraph(PatternGraph):
    def declare_own(self) -> list[Any]:
        lowest = np.float64(patterns.CS.lowest(self.size))
        return [self.declare(patterns.CORRELATION, pm.Uniform, lowest, 1)]


class ToeplitzGraph(PatternGraph):
    def declare_own(self) -> list[Any]:
        variable, cluster_set = patterns.PARTIAL_CORRELATION, self.cluster_set
        partials = SymmetricBeta(cluster_set.shape_of(variable, self.mode)).declare(
            cluster_set.name_of(variable, self.mode),
            [np.arange(1.0, self.size)],
            cluster_set.dims_of(variable, self.mode),
            default_transform=pm.distributions.transforms.Interval(-1, 1),
        )
        return [partials]


class ExponentialGraph(PatternGraph):
    def declare_own(self) -> list[Any]:
        median, spread = np.array(patterns.range_prior(self.cluster_set.times_of(self.mode)))
        return [
            self.declare(patterns.RANGE, pm.LogNormal, np.log(median), spread),
            self.declare(patterns.VARIANCE_SHARE, pm.Dirichlet, np.ones(3)),
        ]


class SymmetricBeta(Distribution):
    """Values that are Beta(a, a) between -1 and 1. The parameter is a, along the last axis."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        self.shape = shape

    def draw(self, rng: np.random.Generator, *parameters: np.ndarray) -> np.ndarray:
        return 2 * rng.beta(parameters[0], parameters[0], self.shape) - 1

    def logp(self, value: Any, *parameters: Any) -> Any:
        return pm.logp(pm.Beta.dist(parameters[0], parameters[0]), (value + 1) / 2) - np.log(2)

    def typical(self, *parameters: Any) -> Any:
        return pt.zeros(self.shape)


GRAPHS = forms.FormRegistry[FormGraph](
    "the PyMC declarations (models.graph.forms.GRAPHS)",
    FormGraph,
    {
        forms.FULL: FullGraph,
        forms.DIAGONAL: DiagonalGraph,
        forms.SPHERICAL: DiagonalGraph,
        forms.AR1: AutoregressiveGraph,
        patterns.CS: CompoundGraph,
        patterns.TOEP: ToeplitzGraph,
        patterns.EXP: ExponentialGraph,
    },
)
