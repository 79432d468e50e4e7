import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import kronmix as km
from kronmix.kernels.runtime.random import Stream
from kronmix.kernels.runtime.units import unpack
from kronmix.samplers.gibbs.latent import Shifting
from kronmix.samplers.gibbs.sweep import Sweep
from tests.samplers.joint import FALSE_ALARM

LIMIT, CELL = 3.0, 2  # the first variable at the second occasion
PRIORS = {"default": None, "conjugate": km.models.Prior(mean_strength=0.5)}


def beyond_a_limit(side, n=60, missing=0.0):
    """Values, labels and the limit. All of the first cluster lies beyond that at `CELL`."""
    rng, labels = np.random.default_rng(0), np.arange(n) % 2
    means = np.array([[[-1, 2], [9, 0], [1, 1]], [[2, -2], [2.8, -3], [0, -2]]])
    values = np.minimum(means[labels] + 0.5 * rng.normal(size=(n, 3, 2)), LIMIT) * side
    values[rng.random(values.shape) < missing] = np.nan
    return values, labels, km.Censored(**{"upper" if side > 0 else "lower": side * LIMIT})


def shifting(side, prior):
    values, labels, limit = beyond_a_limit(side, missing=0.1)
    model = km.models.matrix_mixture(values, 2, observed_as=limit, prior=prior)
    sweep = Sweep(model.kronmix.mixture, Stream(0))
    sweep.start_from(labels[None])
    sweep.membership.allocation[:] = labels
    sweep.update_components()
    (own,), (intervals,) = sweep.components, sweep.latent.intervals
    return Shifting(own, {id(own.waves[0].units): intervals}), own, values, labels


def prior_precision(own):
    prior = own.mean_prior
    if prior.conjugate:
        return prior.strength[0] * np.kron(
            own.normals.precisions[0, 0], own.normals.precisions[1, 0, :2, :2]
        )
    root = prior.cell_scales[:, None] * np.kron(prior.roots[0], prior.roots[1, :2, :2])
    return np.linalg.inv(root @ root.T)


def p_value(side, prior, spoil=None):
    """Of repeated shifts, against the dense prior of the mean, cut off where it must be."""
    move, own, _, labels = shifting(side, prior)
    (wave,), mean, precision = own.waves, own.normals.means[0], prior_precision(own)[CELL]
    centre = mean[CELL] - precision @ (mean - own.mean_prior.location[0]) / precision[CELL]
    hidden = unpack(wave.units.blocks, wave.units)[labels == 0, 1, 0]
    edge = mean[CELL] - side * (np.nanmin(side * hidden) - LIMIT)
    sd = precision[CELL] ** -0.5
    ends = sorted([(edge - centre) / sd, side * np.inf])
    if spoil:
        spoil(own)
    draws = [move.run() or mean[CELL] for _ in range(3000)]
    return stats.kstest(draws, stats.truncnorm(*ends, centre, sd).cdf).pvalue


@pytest.mark.parametrize("side", [-1, 1])
@pytest.mark.parametrize("prior", PRIORS)
def test_a_shifted_mean_follows_its_prior_as_far_as_the_hidden_values_allow(side, prior):
    assert p_value(side, PRIORS[prior]) > FALSE_ALARM


def test_that_check_catches_a_prior_that_is_too_wide():
    def widen(own):
        own.mean_prior.cell_scales[:] *= 1.3

    assert p_value(1, None, widen) < FALSE_ALARM


def test_a_shift_changes_one_mean_and_neither_a_residual_nor_an_exact_value():
    move, own, values, labels = shifting(1, None)
    (wave,), means = own.waves, own.normals.means.reshape(2, 3, 2)
    before, residuals = means.copy(), unpack(wave.filled, wave.units) - means[labels]
    move.run()
    assert np.flatnonzero(means != before).tolist() == [CELL]
    assert_allclose(unpack(wave.filled, wave.units) - means[labels], residuals, atol=1e-12)
    assert_array_equal(np.minimum(unpack(wave.units.blocks, wave.units), LIMIT), values)


def test_a_cluster_wholly_beyond_a_limit_converges_without_thinning():
    values, _, limit = beyond_a_limit(-1, n=400)
    model = km.models.matrix_mixture(values, 2, observed_as=limit)
    assert km.sample(model, thin=1, cores=1, random_seed=0, progressbar=False).converged
