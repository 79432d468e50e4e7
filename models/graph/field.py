"""Weights that vary over a map, through a Gaussian Markov random field for each cluster."""

from dataclasses import replace
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from ...data.errors import DataError
from ...data.maps.adjacency import as_adjacency
from ..laplacian import Laplacian
from ..mixture import Mixture, as_prior
from ..priors.field import FieldPrior
from ..priors.stated import Prior
from .distribution import Distribution


def default_covariance(n_modes: int) -> tuple[str, ...]:
    """AR(1) occasions on the first mode, unless that is the only one."""
    return ("AR1" if n_modes > 1 else "VVV", *("VVV",) * (n_modes - 1))


def on_map(mixture: Mixture, neighbors: Any, prior: Prior | None) -> Mixture:
    """The same components, with fields over a map in place of the Dirichlet weights."""
    clusters = mixture.clusters[0]
    if np.ptp(clusters.concentration[: clusters.cluster_set.k]) > 0:
        raise DataError(
            "prior.concentration differs by cluster, but a spatial mixture has no Dirichlet "
            "weights and gives all clusters the same field prior. Leave it out."
        )
    adjacency = as_adjacency(neighbors, mixture.data.get_index("unit"))
    field = FieldPrior.of(as_prior(prior), adjacency)
    described = {name: one for name, one in mixture.layout.prior.items() if name != "weights"}
    layout = replace(
        mixture.layout,
        membership="spatial",
        field_scale=field.scale if field.fixed else None,
        prior=described | field.describe(clusters.cluster_set.deviant is not None),
    )
    return replace(mixture, layout=layout, field=field)


def declare_field(mixture: Mixture) -> list[Any]:
    """The fields and their parameters. Returns the law: weights (unit, component)."""
    prior, cluster_set = mixture.field, mixture.clusters[0].cluster_set
    assert prior is not None
    strength = pm.Uniform("spatial_strength", 0, prior.laplacian.max_strength)
    scale = prior.scale if prior.fixed else pm.HalfNormal("field_scale", np.float64(prior.scale))
    dims = (cluster_set.cluster_dim, "unit")
    field = MarkovField(prior.laplacian, cluster_set.k).declare("field", [strength], dims)
    weights = pt.special.softmax(scale * field.T, axis=1)
    if not cluster_set.deviant:
        return [weights]
    share = pm.Beta("deviant_share", *np.array(prior.deviant_share))
    return [pt.concatenate([(1 - share) * weights, pt.full((mixture.n_units, 1), share)], axis=1)]


class MarkovField(Distribution):
    """Independent normal fields (cluster, unit) of precision I + ζL. The parameter is ζ."""

    def __init__(self, laplacian: Laplacian, k: int) -> None:
        self.laplacian, self.shape = laplacian, (k, laplacian.n_units)

    def draw(self, rng: np.random.Generator, *parameters: np.ndarray) -> np.ndarray:
        return self.laplacian.draw(rng, float(parameters[0]), self.shape[0])

    def logp(self, value: Any, *parameters: Any) -> Any:
        (strength,), (left, right) = parameters, self.laplacian.edges
        roughness = pt.square(value[:, left] - value[:, right]).sum(axis=1)
        distance = pt.square(value).sum(axis=1) + strength * roughness
        constant = self.shape[1] * np.log(2 * np.pi)
        return (self.laplacian.log_det(strength, pt) - distance - constant) / 2

    def typical(self, *parameters: Any) -> Any:
        return pt.zeros(self.shape)
