"""Each family's part of the PyMC model: its variables, its log density and its draws."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np

from ...data.kronecker import draw_residuals, with_tails
from ...data.schema import families
from ..mixture import ClusterModel
from ..priors.hyperparameters import ClusterPrior
from .components import declare_components
from .normal import observed_terms
from .tails import declare_tails, student_log_density


class FamilyGraph(ABC):
    """One block of components. `parameters` are what `declare` returned, or their values."""

    def __init__(self, block: families.Block, prior: ClusterPrior | None) -> None:
        self.members, self.first, self.prior = block.members, block.first, prior
        self.on_latent_scale = block.family.has_parameters

    @property
    @abstractmethod
    def n_parameters(self) -> int:
        """The number of arrays that `declare` returns."""

    @abstractmethod
    def declare(self) -> list[Any]:
        """Add the variables to the model in context, and return what the density depends on."""

    @abstractmethod
    def log_density(self, values: Any, missing: np.ndarray, parameters: Sequence[Any]) -> Any:
        """Symbolic log densities (component, unit) of the observed cells of (unit, *modes)."""

    @abstractmethod
    def draw(
        self, rng: np.random.Generator, component: int, count: int, parameters: Sequence[np.ndarray]
    ) -> np.ndarray:
        """Units (count, cell) of one of the block's components."""


class NormalGraph(FamilyGraph):
    """The parameters are the means, then the root of each mode's precisions."""

    @property
    def n_parameters(self) -> int:
        return 1 + len(self.members.modes)

    def declare(self) -> list[Any]:
        assert self.prior is not None
        return declare_components(self.members, self.prior)

    def log_density(self, values: Any, missing: np.ndarray, parameters: Sequence[Any]) -> Any:
        means, *roots = parameters
        peaks, distances = observed_terms(values, missing, means, roots, self.members.k)
        return peaks - distances / 2

    def draw(
        self, rng: np.random.Generator, component: int, count: int, parameters: Sequence[np.ndarray]
    ) -> np.ndarray:
        mean, *roots = (values[component : component + 1] for values in parameters)
        return (mean + draw_residuals(rng, roots, count)).reshape(count, -1)


class StudentGraph(NormalGraph):
    """The parameters are those of normal clusters, then the degrees of freedom."""

    @property
    def n_parameters(self) -> int:
        return super().n_parameters + 1

    def declare(self) -> list[Any]:
        return [*super().declare(), declare_tails(self.members)]

    def log_density(self, values: Any, missing: np.ndarray, parameters: Sequence[Any]) -> Any:
        means, *roots, df = parameters
        terms = observed_terms(values, missing, means, roots, self.members.k)
        return student_log_density(*terms, df, (~missing).reshape(len(missing), -1).sum(axis=1))

    def draw(
        self, rng: np.random.Generator, component: int, count: int, parameters: Sequence[np.ndarray]
    ) -> np.ndarray:
        *normal, df = parameters
        mean = normal[0][component].ravel()
        residuals = super().draw(rng, component, count, normal) - mean
        return mean + with_tails(rng, df[component], residuals)


class UniformGraph(FamilyGraph):
    n_parameters = 0

    def declare(self) -> list[Any]:
        return []

    def log_density(self, values: Any, missing: np.ndarray, parameters: Sequence[Any]) -> Any:
        low, high = self.members.bounds
        return -(~missing.reshape(1, len(missing), -1) @ np.log(np.subtract(high, low)))

    def draw(
        self, rng: np.random.Generator, component: int, count: int, parameters: Sequence[np.ndarray]
    ) -> np.ndarray:
        low, high = self.members.bounds
        return rng.uniform(low, high, (count, self.members.n_cells))


FAMILY_GRAPHS = families.FamilyRegistry[FamilyGraph](
    FamilyGraph,
    {
        families.NORMAL: NormalGraph,
        families.STUDENT: StudentGraph,
        families.WIDE: NormalGraph,
        families.UNIFORM: UniformGraph,
    },
)


def family_graphs(clusters: ClusterModel) -> list[FamilyGraph]:
    """One for each block of a cluster set."""
    return [FAMILY_GRAPHS[block.family](block, prior) for block, prior in clusters.blocks()]
