"""The pooling of scales and of AR(1) coefficients, against its posterior on a grid."""

import numpy as np
import pytest
from scipy import linalg, special, stats

import kronmix as km
from kronmix.kernels.runtime.random import Stream
from kronmix.samplers.gibbs.sweep import Sweep

LABELS = np.repeat([0, 1], 6)
SERIES = [
    stats.multivariate_normal(cov=scale * linalg.toeplitz(beta ** np.arange(4)), seed=0).rvs(6)
    for scale, beta in [(1.0, 0.8), (2.5, -0.1)]
]
NAMES = ("variable_ar_centre", "variable_ar_pooling", "variable_pooling")


def model():
    """Labels and means are known, which leaves each cluster a scale and a coefficient."""
    prior = km.models.Prior(mean=0, mean_scale=1e-6, covariance=1.5, defaults="pooled")
    return km.models.gaussian_mixture(
        np.concatenate(SERIES), 2, covariance="AR1", prior=prior, labels=LABELS
    )


@pytest.fixture(scope="module")
def exact():
    """The posterior means of `NAMES`, and the log marginal likelihood."""
    degrees = (np.arange(40) + 0.5) / 40
    centres, inverse_tanhs = 2 * degrees - 1, np.linspace(-4, 4, 161)
    common = np.exp(np.linspace(-4, 3, 71))
    # The degrees of freedom run from 3 to twice the 48 cells, and the spread from 1 to 0.1.
    df, spread = 3 * (96 / 3) ** degrees[:, None], 0.1 ** degrees[:, None]
    chances = 0.05 * stats.norm(np.arctanh(centres)[:, None, None], spread).pdf(inverse_tanhs)
    mass = 0.1 * common * stats.gamma(1, scale=1.5).pdf(common) / len(degrees) ** 3
    for rows in SERIES:
        given = []
        for beta in np.tanh(inverse_tanhs):
            correlation = linalg.toeplitz(beta ** np.arange(4))
            distance = np.sum(rows.T * np.linalg.solve(correlation, rows.T))
            # With its gamma precision integrated out, all of a cluster's data is one Student t.
            given.append(
                special.gammaln((df + rows.size) / 2)
                - special.gammaln(df / 2)
                - rows.size / 2 * np.log(np.pi * df * common)
                - len(rows) / 2 * np.linalg.slogdet(correlation)[1]
                - (df + rows.size) / 2 * np.log1p(distance / (df * common))
            )
        mass = mass * np.tensordot(chances, np.exp(given), 1)
    mass = mass.sum(axis=-1)
    grid = np.meshgrid(centres, degrees, degrees, indexing="ij")
    of_the_labels = special.betaln(4 + 6, 4 + 6) - special.betaln(4, 4)
    return [np.average(axis, weights=mass) for axis in grid], np.log(mass.sum()) + of_the_labels


def standard_errors_off(means, extra_series=0):
    sweep, draws = Sweep(model().kronmix.mixture, Stream(0)), []
    (own,) = sweep.components
    count = own._count[0]

    def miscounting():
        count()
        own.mode_scatter.series[0] += extra_series

    own._count[0] = miscounting
    sweep.start_from(LABELS[None])
    for _ in range(20_000):
        sweep.run()
        draws.append([sweep.variables[name].item() for name in NAMES])
    batches = np.reshape(draws, (40, -1, len(NAMES))).mean(axis=1)
    return np.abs(batches.mean(axis=0) - means) / stats.sem(batches)


def test_the_sweep_has_the_exact_posterior(exact):
    assert standard_errors_off(exact[0]).max() < 4


def test_the_check_catches_one_series_too_many(exact):
    assert standard_errors_off(exact[0], extra_series=1).max() > 4


def test_the_marginal_likelihood_is_exact(exact):
    estimate = km.marginal_likelihood(model(), 1000, random_seed=0, progressbar=False)
    assert estimate.error < 0.05
    assert estimate.log == pytest.approx(exact[1], abs=4 * estimate.error)
