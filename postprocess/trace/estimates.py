"""Point estimates, as the draws of a trace."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from ...data.covariates.design import term_coords
from ...data.measurement.scheme import Measurement
from ...data.schema.layout import WEIGHT_COEFFICIENTS, Layout, column_dim
from ...data.schema.variables import POWER_DIM, POWERS, PRECISION
from .factors import invert
from .parameters import fix_scale


class PointEstimate(NamedTuple):
    """Where each wave has its own clusters, arrays by cluster hold one wave's after another's."""

    weights: np.ndarray  # (component,) with the deviant last; or coefficients (component, term)
    means: np.ndarray  # (cluster, *modes)
    covariances: Sequence[np.ndarray]  # by mode (cluster, size, size), at any split of the scale
    tail_df: Any = ()
    powers: Any = ()
    transitions: Sequence[np.ndarray] = ()  # each matrix, or its coefficients


def as_posterior(
    data: xr.DataArray, layout: Layout, estimates: Sequence[PointEstimate]
) -> xr.Dataset:
    """One chain, with a draw for each estimate."""
    coords: dict[str, Any] = {}
    for one in layout.cluster_sets:
        coords[one.cluster_dim] = np.arange(one.k)
        coords[one.component_dim] = np.append(np.arange(one.k), -1)[: one.n_components]
        coords |= {mode: data[mode].values for mode in one.modes}
    coords |= {column_dim(dim): values for dim, values in coords.items()} | term_coords(layout)
    learned = Measurement.of(layout.cluster_sets[0]).learned
    coords[POWER_DIM] = data[data.dims[-1]].values[list(learned)]
    coords |= {"chain": [0], "draw": np.arange(len(estimates))}
    draws = [_variables(layout, estimate) for estimate in estimates]
    variables = {
        name: (("chain", "draw", *dims), np.array([[one[name][1] for one in draws]], dtype=float))
        for name, (dims, _) in draws[0].items()
    }
    used = {dim: coords[dim] for dims, _ in variables.values() for dim in dims}
    return fix_scale(xr.Dataset(variables, used), layout)


def _variables(layout: Layout, estimate: PointEstimate) -> dict[str, tuple[tuple[str, ...], Any]]:
    variables: dict[str, tuple[tuple[str, ...], Any]] = {}
    if layout.covariates:
        dims = layout.coefficient_dims[WEIGHT_COEFFICIENTS]
        variables[WEIGHT_COEFFICIENTS] = (dims, estimate.weights)
    else:
        variables["weights"] = ((layout.cluster_set(0).component_dim,), estimate.weights)
    describe = layout.transition_coefficients if layout.transition_covariates else layout.transition
    for step, matrix in enumerate(estimate.transitions):
        name, dims = describe(step)
        variables[name] = (dims, matrix)
    for number, one in enumerate(layout.cluster_sets):
        own, cluster = slice(number * one.k, (number + 1) * one.k), one.cluster_dim
        variables[one.means_name] = (
            one.means_dims,
            np.reshape(estimate.means, (-1, *one.shape))[own],
        )
        for mode, (dim, covariance) in enumerate(zip(one.modes, estimate.covariances, strict=True)):
            dims = (cluster, dim, column_dim(dim))
            variables[one.name_of(PRECISION, mode)] = (dims, invert(covariance[own]))
        if len(estimate.tail_df):
            variables[one.tail_name] = ((cluster,), estimate.tail_df[own])
    if len(estimate.powers):
        variables[POWERS] = ((POWER_DIM,), estimate.powers)
    return variables
