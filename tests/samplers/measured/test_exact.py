"""Posteriors of four numbers, against sums over the labels and averages over the prior."""

from functools import cache

import numpy as np
import pytest
from scipy import stats

import kronmix as km
from kronmix.kernels.runtime.random import Stream
from kronmix.samplers.gibbs.sweep import Sweep
from kronmix.samplers.moves.schedule import Schedule
from tests.samplers.joint import FALSE_ALARM
from tests.samplers.measured.tiny_models import UNKNOWN_K
from tests.samplers.unknown_k import varying

PRIOR = km.models.Prior(mean=3.0, mean_strength=0.3, covariance=0.5, df=5, concentration=1)
DRAWS = 150_000
CASES = {
    "t": ([1.0, 1.4, 3.0, 7.0], {"family": "t"}),
    "power": ([1.0, 1.4, 3.0, 7.0], {"transform": "power"}),
    "ordinal": ([1.0, 2.0, 2.0, 5.0], {"observed_as": km.Ordinal(range(1, 6))}),
    "censored t": ([2.0, 2.0, 3.0, 6.0], {"observed_as": km.Censored(2.0), "family": "t"}),
}


def likelihoods(name, rng, k):
    """(draw, cluster, unit) under draws from the prior, and a parameter of each draw."""
    y, shape = np.array(CASES[name][0]), (DRAWS, k, 1)
    sd = rng.gamma(5 / 2, 2 / (5 * 0.5), shape) ** -0.5
    mean, df = rng.normal(3.0, sd / np.sqrt(0.3)), 2 + rng.gamma(2, 10, shape)
    law = stats.t(df, mean, sd) if "t" in name.split() else stats.norm(mean, sd)
    if name == "power":
        power, centre = rng.normal(1, 1, (DRAWS, 1, 1)), stats.gmean(y)
        latent = centre + centre * ((y / centre) ** power - 1) / power
        return law.pdf(latent) * (y / centre) ** (power - 1), power[:, 0, 0]
    if name == "ordinal":
        found = law.cdf(np.where(y == 5, np.inf, y + 0.5)) - law.cdf(
            np.where(y == 1, -np.inf, y - 0.5)
        )
        return found, mean.mean(axis=(1, 2))
    found = np.where(y == 2.0, law.cdf(2.0), law.pdf(y)) if name == "censored t" else law.pdf(y)
    return found, df.mean(axis=(1, 2))


@cache
def by_the_prior(name, k):
    """Each draw's likelihood, its chance that units 1 and 2 are together, and its parameter."""
    rng = np.random.default_rng(k)
    found, parameter = likelihoods(name, rng, k)
    joint = rng.dirichlet(np.ones(k), DRAWS)[..., None] * found + 1e-300
    chances = joint / joint.sum(axis=1, keepdims=True)
    return (
        joint.sum(axis=1).prod(axis=1),
        (chances[..., 1] * chances[..., 2]).sum(axis=1),
        parameter,
    )


@pytest.mark.parametrize("name", CASES)
@pytest.mark.thorough
def test_the_posterior_of_two_clusters_is_exact(name):
    values, options = CASES[name]
    model = km.models.gaussian_mixture(np.array(values), 2, prior=PRIOR, **options)
    sweep, draws = Sweep(model.kronmix.mixture, Stream(0)), []
    schedule, labels = Schedule(sweep), sweep.membership.allocation
    parameter = sweep.variables.get(
        "tail_df", sweep.variables.get("powers", sweep.variables["means"])
    )
    for _ in range(15_000):
        schedule.run()
        draws.append((labels[1] == labels[2], parameter.mean()))
    batches = np.reshape(draws, (30, -1, 2)).mean(axis=1)
    weights, *quantities = by_the_prior(name, 2)
    for own, quantity in zip(batches.T, quantities, strict=True):
        exact = np.average(quantity, weights=weights)
        error = np.linalg.norm(weights * (quantity - exact)) / weights.sum()
        assert abs(own.mean() - exact) < 4 * np.hypot(stats.sem(own), error)


@pytest.mark.parametrize("name", ["t", "censored t"])
@pytest.mark.thorough
def test_the_posterior_of_k_is_exact(name):
    values, options = CASES[name]
    sampler = varying.sampler_of(
        varying.mixture(np.array(values), prior=PRIOR, **options), varying.MOVES
    )
    exact = varying.K_PRIOR * [by_the_prior(name, k)[0].mean() for k in range(1, varying.K_MAX + 1)]
    counts = varying.chain(sampler, 5000)[:, 0]
    assert varying.shares_p_value(counts - 1, exact / exact.sum()) > FALSE_ALARM


@pytest.mark.thorough
def test_without_a_likelihood_k_has_its_prior():
    mixture = varying.without_likelihood(UNKNOWN_K["t"]())
    counts = varying.chain(varying.sampler_of(mixture, varying.MOVES), 4000)[:, 0]
    assert varying.shares_p_value(counts - 1, varying.K_PRIOR) > FALSE_ALARM
