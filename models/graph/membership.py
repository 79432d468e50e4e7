"""How units come to their clusters: the PyMC variables of weights, transitions and allocations.

A law is a list: the weights at the first wave, (component,) or (unit, component), then the
transition matrix of each step, which may also have a first axis of units. A plain mixture has one
wave.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph.traversal import ancestors

from ...data.errors import DataError
from ...data.schema.layout import WEIGHT_COEFFICIENTS
from ..mixture import Mixture, split_groups
from .constants import declare_constant
from .distribution import Distribution

# The user's weights are averaged over this many draws from their prior.
TYPICAL_DRAWS = 20


def declare_shares(mixture: Mixture) -> list[Any]:
    """The weights and each transition matrix: Dirichlet rows, or regressions on covariates."""
    layout, (design, moving), first = mixture.layout, mixture.designs, mixture.clusters[0]
    for name, array in mixture.designs.labelled(layout, mixture.data["unit"].values).items():
        declare_constant(name, array.values, [str(dim) for dim in array.dims])
    if design is None:
        law = [pm.Dirichlet("weights", first.concentration, dims=first.cluster_set.component_dim)]
    else:
        coefficients = _coefficients(mixture, WEIGHT_COEFFICIENTS, first.concentration)
        law = [pt.special.softmax(design @ coefficients.T, axis=1)]
    for t, concentration in enumerate(mixture.transition_concentrations):
        name, dims = layout.transition(t) if moving is None else layout.transition_coefficients(t)
        if t == 0 or not layout.shared_transitions:
            variable = (
                pm.Dirichlet(name, concentration, dims=dims)
                if moving is None
                else _coefficients(mixture, name, concentration)
            )
        if moving is None:
            law.append(variable)
        else:
            law.append(pt.special.softmax(pt.tensordot(moving[:, t], variable, [[1], [2]]), axis=2))
    return law


def _coefficients(mixture: Mixture, name: str, concentration: np.ndarray) -> Any:
    """Normal about zero, but the intercepts about the logarithms of the concentrations."""
    dims = mixture.layout.coefficient_dims[name]
    is_intercept = np.arange(len(mixture.coords()[dims[-1]])) == 0
    centre = np.log(concentration)[..., None] * is_intercept
    return pm.Normal(name, centre, np.float64(mixture.effect_scale), dims=dims, shape=centre.shape)


def with_given(mixture: Mixture, weights: Any, model: pm.Model) -> Mixture:
    """Check the user's weights, and mark the clusters that they tell apart."""
    if mixture.layout.covariates:
        raise DataError("Give weights or covariates, not both: each sets the weights.")
    clusters, tensor = mixture.clusters[0], pt.as_tensor(weights)
    cluster_set = clusters.cluster_set
    shape = (mixture.n_units, cluster_set.n_components)
    value = np.mean(pm.draw(tensor, TYPICAL_DRAWS, random_seed=0, mode="FAST_COMPILE"), axis=0)
    if value.shape not in (shape, shape[1:]):
        raise DataError(f"weights has the shape {value.shape}, not {shape} or {shape[1:]}.")
    if not np.allclose(value.sum(axis=-1), 1) or (value < 0).any():
        raise DataError("weights must be probabilities that sum to one along their last axis.")
    if "weights" in model.named_vars:
        raise DataError("The mixture needs the name 'weights'. Give your variable another.")
    sources = set(ancestors([tensor])).intersection(model.free_RVs)
    dims = {dim for one in sources for dim in model.named_vars_to_dims.get(one.name, ())}
    # Fixed weights, or contrasts with a reference cluster, could not follow a renumbering.
    if dims.isdisjoint({cluster_set.cluster_dim, cluster_set.component_dim}):
        value = np.broadcast_to(value, shape)
        cluster_set = split_groups(cluster_set, value.T[: cluster_set.k])
        mixture = replace(mixture, typical_weights=value)
    layout = replace(mixture.layout, membership="custom", cluster_sets=(cluster_set,))
    return replace(mixture, layout=layout, clusters=(clusters._replace(cluster_set=cluster_set),))


def declare_given(mixture: Mixture, weights: Any) -> list[Any]:
    """Weights that the user's own part of the model provides."""
    cluster_set = mixture.clusters[0].cluster_set
    by_unit = pt.broadcast_to(pt.as_tensor(weights), (mixture.n_units, cluster_set.n_components))
    return [pm.Deterministic("weights", by_unit, dims=("unit", cluster_set.component_dim))]


def _rows_from(transition: Any, sources: Any, n: int) -> Any:
    """(unit, component): the chances of the next label, given each unit's present one."""
    return transition[sources] if transition.ndim == 2 else transition[np.arange(n), sources]


def draw_paths(rng: np.random.Generator, law: Sequence[np.ndarray], n: int) -> np.ndarray:
    """Labels (unit, wave) from a law."""
    paths: list[np.ndarray] = []
    for step in law:
        cumulative = np.cumsum(_rows_from(step, paths[-1], n) if paths else step, axis=-1)
        paths.append((rng.random((n, 1)) >= cumulative[..., :-1]).sum(axis=-1))
    return np.stack(paths, axis=1)


def sum_over_paths(tables: Sequence[Any], law: Sequence[Any]) -> Any:
    """Each unit's log likelihood by the forward recursion, from tables (unit, component)."""
    forward = tables[0] + pt.log(law[0])
    for table, transition in zip(tables[1:], law[1:], strict=True):
        top = forward.max(axis=1, keepdims=True)
        reach = (pt.exp(forward - top)[:, :, None] * transition).sum(axis=1)
        forward = table + top + pt.log(reach)
    return pt.logsumexp(forward, axis=1)


class Allocation(Distribution):
    """Each unit's label, or its path of labels. The parameters are the law."""

    dtype = "int64"

    def __init__(self, mixture: Mixture) -> None:
        layout = mixture.layout
        self.shape = (mixture.n_units, layout.n_waves)[: len(mixture.allocation_dims)]
        self.sizes = np.array([layout.cluster_set(t).n_components for t in range(layout.n_waves)])
        self.known = mixture.known

    def draw(self, rng: np.random.Generator, *parameters: np.ndarray) -> np.ndarray:
        return draw_paths(rng, parameters, self.shape[0]).reshape(self.shape)

    def logp(self, value: Any, *parameters: Any) -> Any:
        n, (weights, *transitions) = self.shape[0], parameters
        given = value.reshape((n, len(self.sizes)))
        paths = pt.clip(given, 0, self.sizes - 1)
        result = pt.log(pt.broadcast_to(weights, (n, self.sizes[0]))[pt.arange(n), paths[:, 0]])
        for t, transition in enumerate(transitions):
            result += pt.log(_rows_from(transition, paths[:, t], n)[pt.arange(n), paths[:, t + 1]])
        return pt.switch(pt.eq(given, paths).all(axis=1), result, -np.inf)

    def typical(self, *parameters: Any) -> Any:
        return pt.as_tensor(0 if self.known is None else self.known.T.clip(0).reshape(self.shape))
