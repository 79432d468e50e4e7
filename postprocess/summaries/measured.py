"""What results say of tails, transforms and ratings. Arrays have a first axis of draws."""

import numpy as np

from ...data.errors import DataError
from ...data.measurement.recordings import Ordinal
from ..trace.draws import Draws
from ..trace.families import NormalDraws, cluster_draws
from ..trace.memory import check_size
from ..trace.parameters import EVERY, Parameters


def on_own_scale(parameters: Parameters, latent: np.ndarray) -> np.ndarray:
    """Latent values (draw, ..., variable) on the data's own scale."""
    powers = np.expand_dims(parameters.powers, tuple(range(1, latent.ndim - 1)))
    return parameters.measurement.backward(latent, powers)


def profiles(parameters: Parameters, wave: int) -> np.ndarray:
    """(draw, cluster, *modes): each cell's median, or for a rating its mean."""
    clusters = cluster_draws(parameters, wave)
    result = on_own_scale(parameters, clusters.clusters.means)
    for at, rating in parameters.measurement.ratings.items():
        result[..., at] = _chances(clusters, at, rating) @ np.array(rating.levels)
    return result


def all_levels(parameters: Parameters) -> np.ndarray:
    """The levels that any rating has."""
    if not (ratings := parameters.measurement.ratings):
        raise DataError(
            "The model has no ordinal or binary variable, and so no levels. Name them in "
            "observed_as= when you build it."
        )
    return np.unique(np.concatenate([np.array(one.levels) for one in ratings.values()]))


def level_probabilities(parameters: Parameters, wave: int) -> np.ndarray:
    """(draw, cluster, *earlier modes, rating, level). A level that a rating lacks has zero."""
    clusters, ratings = cluster_draws(parameters, wave), parameters.measurement.ratings
    levels = all_levels(parameters)
    shape = (*clusters.clusters.means.shape[:-1], len(ratings), len(levels))
    check_size("The draws of the level probabilities", shape, "Keep fewer draws.")
    result = np.zeros(shape)
    for number, (at, rating) in enumerate(ratings.items()):
        result[..., number, levels.searchsorted(np.array(rating.levels))] = _chances(
            clusters, at, rating
        )
    return result


def _chances(block: NormalDraws, variable: int, rating: Ordinal) -> np.ndarray:
    """(draw, cluster, *earlier modes, level) of one rating."""
    means = block.clusters.means
    scales = np.sqrt(block.clusters.cell_variances(EVERY).reshape(means.shape)[..., variable, None])
    below = block.standard_cdf((rating.thresholds[1:-1] - means[..., variable, None]) / scales)
    return np.diff(below, axis=-1, prepend=0.0, append=1.0)


def outlier_scores(draws: Draws) -> np.ndarray:
    """(unit, wave): one over the posterior mean of the weight, given that no unit is deviant."""
    scorer = draws.scorer()
    sums, masses = np.zeros((2, len(draws.waves), draws.n_units))
    for draw in draws.spaced:
        probabilities = scorer.load(draw).probabilities()
        for wave, (clusters, *_) in enumerate(scorer.rows):
            weights = clusters.expected_weights()
            # A unit that is surely deviant counts for all clusters alike.
            chances = probabilities[wave, : len(weights)] + np.finfo(float).tiny ** 0.5
            sums[wave] += (chances * weights).sum(axis=0)
            masses[wave] += chances.sum(axis=0)
    return np.where(draws.observed, (masses / sums).T, np.nan)
