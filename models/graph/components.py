"""What a cluster's units look like: the PyMC variables of means and precisions."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from ...data.schema.layout import ClusterSet
from ...data.schema.variables import PRECISION, PRECISION_RATE, ModeVariable
from ..priors.hyperparameters import ClusterPrior, ModePrior
from .forms import GRAPHS
from .normal import ConjugateNormal
from .wishart import RootTransform, Wishart


def declare_components(cluster_set: ClusterSet, prior: ClusterPrior) -> list[Any]:
    """Declare a cluster set's variables. Returns the means, then roots (k, size, size) by mode."""
    roots = [_declare_mode(cluster_set, mode, one) for mode, one in enumerate(prior.modes)]
    name, dims = cluster_set.means_name, cluster_set.means_dims
    if prior.strength is None:
        scales = np.broadcast_to(prior.cell_scales, prior.location.shape)
        means = pm.Normal(name, prior.location, scales, dims=dims, shape=scales.shape)
    else:
        means = ConjugateNormal(prior.location, prior.strength).declare(name, roots, dims)
    return [means, *roots]


def _declare_mode(cluster_set: ClusterSet, mode: int, prior: ModePrior) -> Any:
    structure, size = cluster_set.structures[mode], cluster_set.shape[mode]
    graph = GRAPHS[structure.form](cluster_set, mode, prior)
    df, rate = (prior.df[0], prior.rate[0]) if structure.shared else (prior.df, prior.rate)
    shape = (size,) * structure.n_axes

    def wishart(variable: ModeVariable, df: np.ndarray, rate: Any) -> Any:
        name, dims = cluster_set.name_of(variable, mode), cluster_set.dims_of(variable, mode)
        return _wishart(name, df, rate, shape, dims)

    precision = pt.ones(df.shape)
    if cluster_set.scaled[mode]:
        rate = rate.reshape(df.shape + shape)
        if prior.hyper_df:
            hyper_df, hyper_rate = np.array(prior.hyper_df), prior.hyper_rate.reshape(shape)
            rate = prior.rate[0].reshape(shape) + wishart(PRECISION_RATE, hyper_df, hyper_rate)
        precision = wishart(PRECISION, df, rate)
    return pt.broadcast_to(graph.root(precision), (cluster_set.k, size, size))


def _wishart(name: str, df: np.ndarray, rate: Any, shape: tuple[int, ...], dims: Any) -> Any:
    """Matrices if `shape` is square. Otherwise independent 1 x 1 Wisharts, which are gammas."""
    if len(shape) == 2:
        transform = RootTransform(shape[0])
        return Wishart(df, shape[0]).declare(name, [rate], dims, default_transform=transform)
    half_df = df.reshape(df.shape + (1,) * len(shape)) / 2
    return pm.Gamma(name, half_df, rate / 2, dims=dims, shape=df.shape + shape)
