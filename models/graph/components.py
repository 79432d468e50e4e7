"""What a cluster's units look like: the PyMC variables of means and precisions."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from ...data.schema.layout import ClusterSet
from ...data.schema.variables import POOLING, PRECISION, PRECISION_RATE, ModeVariable
from ..priors.hyperparameters import MIDDLE_DEGREE, ClusterPrior, ModePrior
from .forms import GRAPHS
from .normal import KroneckerNormal
from .trends import declare_trend
from .wishart import RootTransform, Wishart


def declare_components(cluster_set: ClusterSet, prior: ClusterPrior) -> list[Any]:
    """Declare a cluster set's variables. Returns the means, then roots (k, size, size) by mode."""
    roots = [_declare_mode(cluster_set, mode, one) for mode, one in enumerate(prior.modes)]
    name, dims = cluster_set.means_name, cluster_set.means_dims
    if prior.strength is not None:
        means = KroneckerNormal(prior.location, prior.strength).declare(name, roots, dims)
    elif prior.trend is not None:
        means = declare_trend(cluster_set, prior, _roots_of_the_means(prior))
    elif prior.mode_roots:
        distribution = KroneckerNormal(prior.location, np.ones(cluster_set.k))
        means = distribution.declare(name, _roots_of_the_means(prior), dims)
    else:
        scales = np.broadcast_to(prior.cell_scales, prior.location.shape)
        means = pm.Normal(name, prior.location, scales, dims=dims, shape=scales.shape)
    return [means, *roots]


def _roots_of_the_means(prior: ClusterPrior) -> list[np.ndarray]:
    """By mode, the root (k, size, size) of the precision of the means' prior."""
    roots = [
        np.linalg.cholesky(np.linalg.inv(root @ root.T)) / scales[: len(root), None]
        for root, scales in zip(prior.mode_roots, prior.mode_scales, strict=True)
    ]
    return [np.tile(root, (len(prior.location), 1, 1)) for root in roots]


def _declare_mode(cluster_set: ClusterSet, mode: int, prior: ModePrior) -> Any:
    structure, size = cluster_set.structures[mode], cluster_set.shape[mode]
    graph = GRAPHS[structure.form](cluster_set, mode, prior)
    df, rate = (prior.df[0], prior.rate[0]) if structure.shared else (prior.df, prior.rate)
    shape = (size,) * structure.n_axes

    def wishart(variable: ModeVariable, rows: tuple[int, ...], df: Any, rate: Any) -> Any:
        name, dims = cluster_set.name_of(variable, mode), cluster_set.dims_of(variable, mode)
        if len(shape) == 2:
            transform = RootTransform(size)
            return Wishart(rows, size).declare(name, [df, rate], dims, default_transform=transform)
        # Independent 1 x 1 Wisharts are gammas.
        half_df = df.reshape(rows + (1,) * len(shape)) / 2
        return pm.Gamma(name, half_df, rate / 2, dims=dims, shape=rows + shape)

    precision = pt.ones(graph.rows)
    if cluster_set.scaled[mode]:
        rate, growth = rate.reshape(graph.rows + shape), 1.0
        if prior.pooled_df:
            degree = graph.declare(POOLING, pm.Uniform, 0, 1)
            growth = prior.pooled_df.at(degree) / prior.pooled_df.at(MIDDLE_DEGREE)
        if prior.hyper_df:
            hyper_rate = prior.hyper_rate.reshape(shape) / growth
            hyper = wishart(PRECISION_RATE, (), np.array(prior.hyper_df), hyper_rate)
            rate = growth * prior.rate[0].reshape(shape) + hyper
        precision = wishart(PRECISION, graph.rows, growth * df, rate)
    return pt.broadcast_to(graph.root(precision), (cluster_set.k, size, size))
