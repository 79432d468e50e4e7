import numpy as np
import pytest
from scipy import stats

from kronmix.kernels.gibbs.polya_gamma import polya_gamma
from kronmix.kernels.runtime.compiled import bind
from kronmix.kernels.runtime.random import Stream


# The proposal changes at a tilt of 3.125, and loses its right part at 60.
@pytest.mark.parametrize("tilt", [0.0, 0.8, -3.0, 3.3, 12.0, 70.0, 2000.0])
def test_draws_have_the_mean_variance_and_laplace_transform_of_the_distribution(tilt):
    stream = Stream(0)
    draw = bind(polya_gamma, stream.handle, tilt)
    draws = np.array([draw() for _ in range(40_000)])
    # By definition, the variable is a sum of exponential ones with these means.
    terms = 1 / (2 * np.pi**2 * (np.arange(2_000_000) + 0.5) ** 2 + tilt**2 / 2)
    mean = terms.sum() + 1 / (2 * np.pi**2 * len(terms))
    exact = [mean, terms @ terms, np.exp(-np.log1p(3 * terms / mean).sum())]
    found = np.array([draws, (draws - mean) ** 2, np.exp(-3 * draws / mean)])
    assert (np.abs(found.mean(axis=1) - exact) < 4 * stats.sem(found, axis=1)).all()


def test_an_infinite_tilt_gives_nan_and_does_not_hang():
    stream = Stream(0)
    assert np.isnan(polya_gamma(stream.handle, np.inf))
