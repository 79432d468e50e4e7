"""The state of the spatial weights, and its log density with the labels summed out."""

import math
from typing import NamedTuple

import numpy as np

from ..runtime.compiled import kernel
from ..runtime.lanes import LANES, exp, if_less, load, log, splat, store, total
from .laplacian import Graph, LogDetSeries, log_det, quadratic_forms

# Positions in `Fields.scalars`.
STRENGTH, SCALE, SHARE = range(3)
# Stands for log 0 in the evidence, so that no difference of two infinities arises.
IMPOSSIBLE = -1e30


class Fields(NamedTuple):
    """A field for each cluster, with its parameters, its priors and what the data say of it."""

    values: np.ndarray  # (k, padded units), zero in the padding
    scalars: np.ndarray  # ζ, the scale s, and the deviant's share
    evidence: np.ndarray  # (components, padded units), written by `weigh`
    graph: Graph
    series: LogDetSeries
    max_strength: float
    scale_sd: float  # of the scale's half-normal prior; zero if the scale is fixed
    fits: np.ndarray  # (padded units,) each unit's term in the last `log_likelihood`
    gradient: np.ndarray  # (k, padded units) its gradient in the logits
    work: np.ndarray  # (k, LANES)


@kernel
def weigh(table: np.ndarray, fields: Fields) -> None:
    """Take in log densities (component, unit), times the clusters' or the deviant's share."""
    k, share = len(fields.values), fields.scalars[SHARE]
    regular, deviant = math.log1p(-share), np.log(share)
    for unit in range(len(fields.graph.starts) - 1):
        top = IMPOSSIBLE
        for c in range(len(table)):
            top = max(top, table[c, unit])
        for c in range(len(table)):
            score = table[c, unit] - top + (regular if c < k else deviant)
            fields.evidence[c, unit] = max(score, IMPOSSIBLE)


@kernel
def write_log_weights(fields: Fields, local: np.ndarray) -> None:
    """Each unit's log weights (component, padded units)."""
    values, scale, share = fields.values, fields.scalars[SCALE], fields.scalars[SHARE]
    regular, deviant = math.log1p(-share), np.log(share)
    for unit in range(0, values.shape[1], LANES):
        top, mass = _softmax(values, scale, unit, fields.work)
        offset = regular - log(mass)
        for c in range(len(values)):
            store(local, (c, unit), scale * load(values, (c, unit)) - top + offset)
        if len(local) > len(values):
            store(local, (len(values), unit), deviant)


@kernel
def _softmax(values: np.ndarray, scale: float, unit: int, terms: np.ndarray) -> tuple:
    """For one block, the top logit and the sum of `terms`, which get exp(logit - top)."""
    top, mass = splat(-np.inf), splat(0.0)
    for c in range(len(values)):
        logit = scale * load(values, (c, unit))
        top = if_less(top, logit, logit, top)
    for c in range(len(values)):
        term = exp(scale * load(values, (c, unit)) - top)
        store(terms, (c, 0), term)
        mass += term
    return top, mass


@kernel
def log_likelihood(fields: Fields, values: np.ndarray, scale: float) -> float:
    """The log likelihood of the logits `scale * values`, up to a constant.

    It leaves each unit's term in `fields.fits`, and the gradient in `fields.gradient`.
    """
    k, evidence, gradient = len(values), fields.evidence, fields.gradient
    result = splat(0.0)
    for unit in range(0, values.shape[1], LANES):
        top, mass = _softmax(values, scale, unit, fields.work)
        best, support = splat(-np.inf), splat(0.0)
        for c in range(k):
            score = scale * load(values, (c, unit)) + load(evidence, (c, unit))
            store(gradient, (c, unit), score)
            best = if_less(best, score, score, best)
        for c in range(k):
            term = exp(load(gradient, (c, unit)) - best)
            store(gradient, (c, unit), term)
            support += term
        fit, regular = best - top + log(support / mass), splat(1.0)
        if len(evidence) > k:
            deviant = load(evidence, (k, unit))
            larger = if_less(fit, deviant, deviant, fit)
            regular = exp(fit - larger)
            both = regular + exp(deviant - larger)
            fit, regular = larger + log(both), regular / both
        after, before = regular / support, regular / mass
        for c in range(k):
            change = after * load(gradient, (c, unit)) - before * load(fields.work, (c, 0))
            store(gradient, (c, unit), change)
        store(fields.fits, (unit,), fit)
        result += fit
    return total(result)


@kernel
def log_prior(
    fields: Fields, count: int, size: float, roughness: float, strength: float, scale: float
) -> float:
    """The log prior of ζ, s and `count` fields with the given `quadratic_forms`."""
    if not 0.0 < strength < fields.max_strength:
        return -math.inf
    spread = (scale / fields.scale_sd) ** 2 if fields.scale_sd else 0.0
    return 0.5 * (count * log_det(fields.series, strength) - size - strength * roughness - spread)


@kernel
def log_posterior(fields: Fields, values: np.ndarray, count: int, strength: float) -> float:
    """The log density at other values and another ζ. `values` spans `count` dimensions a unit."""
    size, roughness = quadratic_forms(fields.graph, values)
    scale = fields.scalars[SCALE]
    prior = log_prior(fields, count, size, roughness, strength, scale)
    return prior + log_likelihood(fields, values, scale)
