import math

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special

from kronmix.kernels.gibbs.wishart import wishart_from, wishart_log_constant
from kronmix.kernels.runtime.batches import FEW, batched
from kronmix.kernels.runtime.compiled import kernel

SIZE = 6


@kernel
def log_gammas(values):
    lanes = batched(values)
    for i in range(len(lanes)):
        lanes[i] = math.lgamma(lanes[i])


@kernel
def wisharts(rates, triangles):
    return wishart_from(batched(rates), batched(triangles), batched(rates), SIZE)


@kernel
def log_constants(dfs, rates):
    batched(dfs)[0] = wishart_log_constant(batched(dfs)[0], batched(rates), batched(rates), SIZE)


def rates_and_triangles():
    """Eight of each, on the last axis. The rates' determinants overflow and underflow."""
    noise = np.random.default_rng(0).normal(size=(FEW, SIZE, 2 * SIZE))
    rates = noise @ noise.swapaxes(1, 2) * np.logspace(-140, 140, FEW)[:, None, None]
    return (np.moveaxis(one, 0, -1).copy() for one in (rates, np.triu(noise[..., :SIZE])))


def test_log_gamma_is_exact_to_rounding():
    values = np.concatenate([np.logspace(-200, 25, 100 * FEW), np.linspace(0.01, 30, 100 * FEW)])
    found = values.reshape(-1, FEW).copy()
    log_gammas(found)
    assert_allclose(found.ravel(), special.gammaln(values), rtol=1e-14, atol=3e-14)


def test_each_matrix_of_a_batch_gets_the_result_that_it_would_get_alone():
    rates, triangles = rates_and_triangles()
    alone = [(rates[..., lane].copy(), triangles[..., lane].copy()) for lane in range(FEW)]
    assert wisharts(rates, triangles)
    for lane, (rate, triangle) in enumerate(alone):
        assert wishart_from(rate, triangle, rate, SIZE)
        assert_array_equal(rates[..., lane], rate)


def test_log_constants_hold_over_very_different_scales():
    rates, _ = rates_and_triangles()
    dfs = SIZE + np.logspace(-1, 5, FEW)
    log_dets = np.linalg.slogdet(np.moveaxis(rates, -1, 0) / 2)[1]
    expected = dfs / 2 * log_dets - special.multigammaln(dfs / 2, SIZE)
    log_constants(dfs[None], rates)
    assert_allclose(dfs, expected, rtol=1e-12)


@pytest.mark.parametrize("entry", [0.0, -1.0, np.nan, np.inf])
@pytest.mark.parametrize("lane", [0, FEW - 1])
def test_one_singular_matrix_fails_its_batch(entry, lane):
    rates, triangles = rates_and_triangles()
    rates[2, 2, lane] = entry
    assert not wisharts(rates, triangles)
