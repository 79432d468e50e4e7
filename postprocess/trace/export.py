"""What a trace gains for ArviZ: identified covariances and the log likelihood of each unit."""

import numpy as np
import xarray as xr

from ...data.schema.layout import column_dim
from ...data.schema.variables import COVARIANCE
from .draws import Draws
from .memory import fits_unasked


def with_covariances(draws: Draws) -> dict[str, xr.Dataset]:
    """The groups, with `{mode}_cov` in the posterior wherever its draws fit the budget."""
    posterior = draws.posterior.copy()
    for clusters in draws.parameters.cluster_sets + draws.parameters.wide:
        cluster_set = clusters.cluster_set
        for position, dim in enumerate(cluster_set.mode_dims):
            shape = (
                draws.n_chains,
                draws.n_draws,
                cluster_set.k,
                *[cluster_set.shape[position]] * 2,
            )
            if fits_unasked(*shape):
                dims = ("chain", "draw", cluster_set.cluster_dim, dim, column_dim(dim))
                values = clusters.covariance(position).reshape(shape)
                posterior[cluster_set.name_of(COVARIANCE, position)] = (dims, values)
                posterior.coords[column_dim(dim)] = posterior[dim].values
    return draws.groups | {"posterior": posterior}


def log_likelihood(draws: Draws) -> dict[str, xr.Dataset]:
    """The group of that name, with labels and gaps summed out; nothing past the budget.

    With ratings or limits there is none either: the noise of an estimate would bias `az.loo`.
    """
    if draws.parameters.measurement.has_intervals:
        return {}
    if not fits_unasked(draws.count, draws.n_units) or draws.parameters.local_dim == "anchor":
        return {}
    scorer, values = draws.scorer(), np.empty((draws.count, draws.n_units))
    for draw in range(draws.count):
        values[draw] = scorer.load(draw).log_likelihood()
    coords = {dim: draws.posterior[dim].values for dim in ("chain", "draw")}
    coords["unit"] = draws.y["unit"].values
    y = xr.DataArray(values.reshape(draws.n_chains, draws.n_draws, -1), coords, list(coords))
    # A unit of which nothing is known has a constant term, to which ArviZ 1 cannot fit a tail.
    informed = draws.observed if draws.known is None else draws.observed | (draws.known >= 0)
    y = y if informed.all() else y.isel(unit=informed.any(axis=1))
    return {"log_likelihood": draws.groups.get("log_likelihood", xr.Dataset()).assign(y=y)}
