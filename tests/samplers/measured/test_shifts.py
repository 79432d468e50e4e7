import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import stats

import kronmix as km
from kronmix.kernels.runtime.random import Stream
from kronmix.kernels.runtime.units import unpack
from kronmix.samplers.gibbs.shifts import Shifting
from kronmix.samplers.gibbs.sweep import Sweep
from tests.samplers.joint import FALSE_ALARM

LIMIT, CELL = 3.0, 2  # the first variable at the second occasion
MODELS = {
    "default": {},
    "conjugate": {"prior": km.models.Prior(mean_strength=0.5)},
    "t": {"family": "t"},
}


def beyond_a_limit(side, n, exact, missing=0.0):
    """Values, labels and the limit. At `CELL`, the first cluster lies beyond that but for a few."""
    rng, labels = np.random.default_rng(0), np.arange(n) % 2
    means = np.array([[[-1, 2], [9, 0], [1, 1]], [[2, -2], [2.8, -3], [0, -2]]])
    values = np.minimum(means[labels] + 0.5 * rng.normal(size=(n, 3, 2)), LIMIT)
    values[rng.random(values.shape) < missing] = np.nan
    values[: 2 * exact : 2, 1, 0] = LIMIT - 0.1
    return side * values, labels, km.Censored(**{"upper" if side > 0 else "lower": side * LIMIT})


def shifting(side, exact, options):
    values, labels, limit = beyond_a_limit(side, 90, exact, missing=0.1)
    model = km.models.matrix_mixture(values, 2, observed_as=limit, **options)
    sweep = Sweep(model.kronmix.mixture, Stream(0))
    sweep.start_from(labels[None])
    sweep.membership.allocation[:] = labels
    sweep.update_components()
    (own,), (intervals,) = sweep.components, sweep.latent.intervals
    weights = own.densities[0].root_weights  # of t units, which these data would leave near one
    weights[:] = np.resize([0.2, 1.0, 0.4, 1.0, 2.0], len(weights))
    return Shifting(own, {id(own.waves[0].units): intervals}), own, values, labels


def dense_cdf(own, values, members, side):
    """Of the first cluster's mean at `CELL`, given all else but the hidden values there."""
    (wave,), prior, mean = own.waves, own.mean_prior, own.normals.means[0].copy()
    precision = np.kron(own.normals.precisions[0, 0], own.normals.precisions[1, 0, :2, :2])
    root = prior.cell_scales[:, None] * np.kron(prior.roots[0], prior.roots[1, :2, :2])
    spread = np.linalg.inv(prior.strength[0] * precision) if prior.conjugate else root @ root.T
    grid = np.linspace(-40, 40, 40_001)
    means = np.where(np.arange(6) == CELL, grid[:, None], mean)
    log_density = stats.multivariate_normal(prior.location[0], spread).logpdf(means)

    others = np.arange(6) != CELL
    residuals = unpack(wave.filled, wave.units).reshape(-1, 6) - mean
    offsets = -residuals[:, others] @ precision[CELL, others] / precision[CELL, CELL]
    weights = own.densities[0].root_weights if len(own.tail_df) else np.ones(len(values))
    for unit in np.flatnonzero(members & ~np.isnan(values[:, 1, 0])):
        sd = precision[CELL, CELL] ** -0.5 / weights[unit]
        away = side * (grid + offsets[unit] - values[unit, 1, 0]) / sd
        at_limit = values[unit, 1, 0] == side * LIMIT
        log_density += stats.norm.logcdf(away) if at_limit else stats.norm.logpdf(away)
    density = np.exp(log_density - log_density.max())
    return lambda x: np.interp(x, grid, (density.cumsum() - density / 2) / density.sum())


def p_value(side, exact, options, spoil=None):
    move, own, values, labels = shifting(side, exact, options)
    cdf, draws = dense_cdf(own, values, labels == 0, side), []
    if spoil:
        spoil(own)
    for _ in range(10_000):
        move.run()
        draws.append(own.normals.means[0, CELL])
    return stats.kstest(draws[::5], cdf).pvalue


@pytest.mark.parametrize(("side", "exact"), [(-1, 0), (1, 0), (-1, 2), (1, 2)])
@pytest.mark.parametrize("name", MODELS)
def test_a_shifted_mean_follows_its_conditional_without_the_hidden_values(side, exact, name):
    assert p_value(side, exact, MODELS[name]) > FALSE_ALARM


def test_that_check_catches_a_prior_that_is_too_wide():
    def widen(own):
        own.mean_prior.cell_scales[:] *= 1.3

    assert p_value(1, 0, {}, widen) < FALSE_ALARM


def test_that_check_catches_weights_that_are_left_out():
    def forget(own):
        own.densities[0].root_weights[:] = 1.0

    assert p_value(1, 2, MODELS["t"], forget) < FALSE_ALARM


def test_a_shift_changes_one_mean_and_the_hidden_and_missing_values_under_it():
    move, own, values, labels = shifting(1, 2, {})
    (wave,), means = own.waves, own.normals.means.copy()
    before = unpack(wave.filled, wave.units).copy()
    move.run()
    assert np.flatnonzero(own.normals.means != means).tolist() == [CELL]
    redrawn = np.zeros(values.shape, bool)
    redrawn[:, 1, 0] = (labels == 0) & ~(values[:, 1, 0] < LIMIT)
    assert_array_equal(unpack(wave.filled, wave.units) != before, redrawn)
    assert_array_equal(np.minimum(unpack(wave.units.blocks, wave.units), LIMIT), values)


def test_a_cluster_beyond_a_limit_converges_without_thinning():
    values, _, limit = beyond_a_limit(-1, 400, exact=0)
    model = km.models.matrix_mixture(values, 2, observed_as=limit)
    assert km.sample(model, thin=1, cores=1, random_seed=0, progressbar=False).converged
