"""What a cluster's units look like: the PyMC variables of means and precisions."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from ...data.schema.layout import ClusterSet, column_dim
from ..priors.hyperparameters import ClusterPrior, ModePrior
from .normal import ConjugateNormal
from .wishart import RootTransform, Wishart


def declare_components(cluster_set: ClusterSet, prior: ClusterPrior) -> list[Any]:
    """Declare a cluster set's variables. Returns the means, then roots (k, size, size) by mode."""
    roots = [_declare_mode(cluster_set, mode, one) for mode, one in enumerate(prior.modes)]
    name, dims = cluster_set.name("means"), (cluster_set.cluster_dim, *cluster_set.mode_dims)
    if prior.strength is None:
        scales = np.broadcast_to(prior.cell_scales, prior.location.shape)
        means = pm.Normal(name, prior.location, scales, dims=dims, shape=scales.shape)
    else:
        means = ConjugateNormal(prior.location, prior.strength).declare(name, roots, dims)
    return [means, *roots]


def _declare_mode(cluster_set: ClusterSet, mode: int, prior: ModePrior) -> Any:
    structure, size, dim = (
        cluster_set.structures[mode],
        cluster_set.shape[mode],
        cluster_set.mode_dims[mode],
    )
    own = () if structure.shared else (cluster_set.cluster_dim,)
    df, rate = (prior.df[0], prior.rate[0]) if structure.shared else (prior.df, prior.rate)
    dims = (dim, column_dim(dim))[: structure.n_axes]
    shape = (size,) * len(dims)

    precision = pt.ones(df.shape)
    if cluster_set.scaled[mode]:
        name = cluster_set.name(f"{cluster_set.modes[mode]}_precision")
        rate = rate.reshape(df.shape + shape)
        if prior.hyper_df:
            rate_name = cluster_set.name(f"{cluster_set.modes[mode]}_precision_rate")
            hyper_rate = prior.hyper_rate.reshape(shape)
            rate = prior.rate[0].reshape(shape) + _wishart(
                rate_name, np.array(prior.hyper_df), hyper_rate, shape, dims
            )
        precision = _wishart(name, df, rate, shape, own + dims)

    if structure.n_axes == 2:
        root = pt.linalg.cholesky(precision)
    else:
        root = pt.sqrt(precision).reshape((*df.shape, 1, -1)) * np.eye(size)
    if structure.form == "ar1":
        name = cluster_set.name(f"{cluster_set.modes[mode]}_ar_coefficient")
        root = root @ _ar1_root(pm.Uniform(name, -1, 1, dims=own, shape=df.shape), size)
    return pt.broadcast_to(root, (cluster_set.k, size, size))


def _wishart(name: str, df: np.ndarray, rate: Any, shape: tuple[int, ...], dims: Any) -> Any:
    """Matrices if `shape` is square. Otherwise independent 1 x 1 Wisharts, which are gammas."""
    if len(shape) == 2:
        transform = RootTransform(shape[0])
        return Wishart(df, shape[0]).declare(name, [rate], dims, default_transform=transform)
    half_df = df.reshape(df.shape + (1,) * len(shape)) / 2
    return pm.Gamma(name, half_df, rate / 2, dims=dims, shape=df.shape + shape)


def _ar1_root(coefficient: Any, size: int) -> Any:
    """Root of the inverse correlation: each value less its regression on the next, rescaled."""
    coefficient = coefficient[..., None, None]
    innovations = np.eye(size) - coefficient * np.eye(size, k=-1)
    return innovations / pt.sqrt(1 - coefficient**2 * (np.arange(size) < size - 1))
