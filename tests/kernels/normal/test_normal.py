from functools import reduce

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from kronmix.kernels.normal.density import standard_normals
from kronmix.kernels.normal.scatter import empty_moments, empty_staging, label_moments
from kronmix.kernels.normal.tables import Densities, set_parameters, uniform_log_density
from kronmix.kernels.runtime.lanes import padded
from kronmix.kernels.runtime.random import Stream
from kronmix.kernels.runtime.units import pack, unpack
from tests.kernels import naive

SHAPES = [(1,), (4,), (2, 3), (1, 3), (3, 1), (2, 4, 3)]


@pytest.mark.parametrize("missing", [0, 0.4])
@pytest.mark.parametrize("shape", SHAPES, ids=str)
def test_density_is_that_of_the_observed_cells_of_the_vectorised_normal(shape, missing):
    rng = np.random.default_rng(0)
    normals, means, covariances = naive.random_normals(rng, 3, shape)
    values = rng.normal(size=(45, *shape))
    values[rng.random(values.shape) < missing] = np.nan
    expected = [
        [naive.log_density(unit, mean, covariance) for unit in values]
        for mean, covariance in zip(means, covariances, strict=True)
    ]
    assert_allclose(Densities(pack(values), normals).compute()[:, :45], expected, rtol=1e-9)


@pytest.mark.parametrize("band", [0, 1, 2])
@pytest.mark.parametrize("shape", [(4,), (5,), (4, 5), (5, 4)], ids=str)
def test_a_banded_precision_gives_the_density_of_the_same_full_one(shape, band):
    rng = np.random.default_rng(0)
    roots = [np.triu(np.tril(rng.uniform(0.5, 1, (size, size))), -band) for size in shape]
    units, means, tables = pack(rng.normal(size=(45, *shape))), rng.normal(size=(2, *shape)), []
    for bands in (None, [band] * len(shape)):
        normals = standard_normals(2, shape, bands)
        set_parameters(normals, means, [root @ root.T for root in roots])
        tables.append(Densities(units, normals).compute())
    assert_allclose(*tables, rtol=1e-12)


def test_packing_loses_nothing():
    values = np.random.default_rng(0).normal(size=(70, 2, 3))
    values[5, 1] = np.nan
    units = pack(values)
    assert_array_equal(unpack(units.blocks, units), values)


def test_gaps_follow_the_conditional_normal():
    rng = np.random.default_rng(1)
    normals, means, covariances = naive.random_normals(rng, 2, (2, 3))
    unit = np.array([[0.5, np.nan, -1], [np.nan, np.nan, 2]])
    n, gap = 20_000, np.isnan(unit)
    units = pack(np.tile(unit, (n, 1, 1)))
    densities, filled = Densities(units, normals), units.blocks.copy()
    densities.compute()
    labels = np.ones(padded(n), dtype=np.int64)
    centre, spread = naive.conditional(unit, means[1], covariances[1])

    densities.fill(filled, labels)
    assert_allclose(unpack(filled, units)[0][gap], centre)

    densities.fill(filled, labels, Stream(2))
    draws = unpack(filled, units)
    assert_array_equal(draws[:, ~gap], np.tile(unit[~gap], (n, 1)))
    white = np.linalg.solve(np.linalg.cholesky(spread), (draws[:, gap] - centre).T)
    assert_allclose(white.mean(axis=1), 0, atol=4 / np.sqrt(n))
    assert_allclose(np.cov(white), np.eye(3), atol=4 * np.sqrt(2 / n))


@pytest.mark.parametrize("shape", SHAPES, ids=str)
def test_scatter_is_whitened_on_the_other_modes(shape):
    rng = np.random.default_rng(2)
    normals, means, _ = naive.random_normals(rng, 2, shape)
    values, labels = rng.normal(size=(150, *shape)), rng.integers(3, size=padded(150))
    units, moments, staging = pack(values), empty_moments(normals), empty_staging(normals)
    for mode, size in enumerate(shape):
        span = (0, len(units.blocks))
        label_moments(units.blocks, units.seen, *span, labels, 1, normals, mode, moments, staging)
        for c in range(2):
            residuals = values[labels[:150] == c + 1] - means[c].reshape(shape)
            rows = np.moveaxis(residuals, mode + 1, 1).reshape(len(residuals), size, -1)
            others = [normals.precisions[m, c, :d, :d] for m, d in enumerate(shape) if m != mode]
            expected = (rows @ reduce(np.kron, others, np.eye(1)) @ rows.mT).sum(axis=0)
            assert_allclose(moments.scatter[c, :size, :size], np.tril(expected))
            assert_allclose(moments.sums[c], residuals.sum(axis=0).ravel())
            assert moments.counts[c] == len(residuals)


def test_uniform_density_counts_only_observed_cells():
    values = np.array([[1, 1], [np.nan, 1], [np.nan, np.nan]])
    assert_allclose(np.exp(uniform_log_density(values, ([0, -1], [2, 4]))), [1 / 10, 1 / 5, 1])
