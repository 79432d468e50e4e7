import numpy as np
import pytest
from numpy.testing import assert_allclose

import kronmix as km
from kronmix.kernels.gibbs.means import draw_means
from kronmix.kernels.runtime.batches import FEW
from kronmix.kernels.runtime.random import Stream
from kronmix.samplers.gibbs.sweep import Sweep

SIZE = 4


def components(k, **options):
    rng = np.random.default_rng(0)
    values = 50 + rng.normal(size=(40, SIZE)) @ rng.normal(size=(SIZE, SIZE)) * [1, 10, 0.1, 3]
    sweep = Sweep(km.models.gaussian_mixture(values, k, **options).kronmix.mixture, Stream(0))
    sweep.start_from(rng.integers(k, size=(1, len(values))))
    sweep.membership.allocation[:] = rng.integers(k - 1, size=len(values))  # the last is empty
    (own,) = sweep.components
    own.gather(0)
    return own, values, sweep.membership.allocation


@pytest.mark.parametrize("k", [3, FEW, FEW + 3])
@pytest.mark.parametrize("prior", [None, km.models.Prior(mean_scale=2.0)])
def test_a_draw_is_the_dense_conditional_applied_to_the_streams_noise(k, prior):
    own, values, labels = components(k, prior=prior)
    own.stream.use(np.random.default_rng(1))
    noise = np.random.default_rng(1).normal(size=(k, SIZE))
    own.draw_means()

    given = own.mean_prior
    root = given.cell_scales[:, None] * given.roots[0]
    for c in range(k):
        precision, members = own.normals.precisions[0, c], values[labels == c] - given.location[c]
        after = np.linalg.inv(root @ root.T) + len(members) * precision
        centre = given.location[c] + np.linalg.solve(after, precision @ members.sum(axis=0))
        away = own.normals.means[c] - centre
        assert_allclose(
            np.linalg.cholesky(root.T @ after @ root).T @ np.linalg.solve(root, away),
            noise[c],
            atol=1e-8,
        )


@pytest.mark.parametrize("least", [1.0, -1e3])
def test_a_nearly_singular_or_indefinite_precision_is_left_to_the_eigenvectors(least):
    own, _, _ = components(3)
    own.normals.precisions[0, 0] = 1e14 * np.ones((SIZE, SIZE)) + least * np.eye(SIZE)
    twin, stream = own.normals._replace(means=own.normals.means.copy()), Stream(1)
    stream.rng.normal(size=(3, SIZE))  # the batch's noise goes unused
    draw_means(stream.handle, own.mean_prior, twin, own.moments, own.mean_work)
    own.stream.use(np.random.default_rng(1))
    own.draw_means()
    assert np.isfinite(twin.means).all()
    assert_allclose(own.normals.means, twin.means, rtol=1e-12)
