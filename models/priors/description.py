"""Resolved priors in plain values, for reports and for recognising a saved run."""

from typing import Any

import numpy as np

from ...data.measurement.scheme import Measurement
from ...data.measurement.transforms import POWER_PRIOR
from ...data.schema.families import CLUSTER_FAMILIES
from ...data.schema.layout import ClusterSet
from ...data.schema.patterns import RANGE, range_prior
from ...data.schema.variables import AR_COEFFICIENT, POWERS, PRECISION, TAIL_PRIOR
from .hyperparameters import ClusterPrior, ModePrior
from .trends import ROUGHEST, SMOOTHEST


def describe_clusters(cluster_set: ClusterSet, prior: ClusterPrior) -> dict[str, Any]:
    """The priors of a cluster set, by the name of the variable that each is for."""
    described = {cluster_set.means_name: _describe_means(prior)}
    if cluster_set.trend.is_smoothed:
        described[cluster_set.smoothness_name] = {"curves_between": [ROUGHEST, SMOOTHEST]}
    for mode, one in enumerate(prior.modes):
        if cluster_set.scaled[mode]:
            described[cluster_set.name_of(PRECISION, mode)] = _describe_blocks(one)
        if one.pooled_spread and AR_COEFFICIENT in cluster_set.structures[mode].variables:
            name = cluster_set.name_of(AR_COEFFICIENT, mode)
            described[name] = {"spread_between": list(one.pooled_spread)}
        if RANGE in cluster_set.structures[mode].variables:
            median, spread = range_prior(cluster_set.times_of(mode))
            described[cluster_set.name_of(RANGE, mode)] = {"median": median, "log_sd": spread}
    if CLUSTER_FAMILIES[cluster_set.family].has_tails:
        terms = ("least", "gamma_shape", "gamma_rate")
        described[cluster_set.tail_name] = dict(zip(terms, TAIL_PRIOR, strict=True))
    return described


def describe_powers(cluster_set: ClusterSet) -> dict[str, Any]:
    """The prior of the powers, if any is learned."""
    described = dict(zip(("normal_mean", "normal_sd"), POWER_PRIOR, strict=True))
    return {POWERS: described} if Measurement.of(cluster_set).learned else {}


def _describe_means(prior: ClusterPrior) -> dict[str, Any]:
    described = {"centre": _brief(prior.location)}
    if prior.strength is not None:
        return described | {"strength": _brief(prior.strength)}
    described["scale"] = [scale.tolist() for scale in prior.mode_scales]
    products = [(root @ root.T).tolist() for root in prior.mode_roots]
    if prior.trend is not None:
        described["trend_covariance"] = products.pop(0)
    if products:
        described["correlation"] = products
    return described


def _describe_blocks(prior: ModePrior) -> dict[str, Any]:
    hyper = {"hyper_df": prior.hyper_df, "hyper_rate": prior.hyper_rate.squeeze().tolist()}
    if prior.pooled_df:
        df = prior.df[0]
        for_one_df = {"rate": _brief(prior.rate / df), "hyper_df": prior.hyper_df}
        for_one_df["hyper_rate"] = (prior.hyper_rate * df).squeeze().tolist()
        return {"df_between": list(prior.pooled_df), **for_one_df}
    fixed = {"df": _brief(prior.df), "rate": _brief(prior.rate)}
    return fixed | hyper if prior.hyper_df else fixed


def _brief(by_cluster: np.ndarray) -> Any:
    return (by_cluster[0] if (by_cluster == by_cluster[0]).all() else by_cluster).squeeze().tolist()
