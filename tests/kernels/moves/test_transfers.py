from functools import reduce

import numpy as np
import pytest
from scipy import stats

from kronmix.kernels.moves.transfers import _pick, _predictive, empty_frames, set_frames, transfer
from kronmix.kernels.runtime.lanes import LANES
from tests.samplers.unknown_k.varying import MOVES, chain, sampler_of, tiny

CORRELATED = {"mean_scale": None, "defaults": "pooled"}


def predictive(frames, lane):
    _pick(frames, lane)
    _predictive(frames, 1.0)
    return frames.scores.ravel()


@pytest.mark.parametrize("fields", [{}, {"mean_strength": 0.7}, {"mean_scale": 1e-9}, CORRELATED])
def test_the_predictive_density_is_that_of_the_dense_normal_with_its_mean_integrated_out(fields):
    sampler = sampler_of(tiny((3, 2), covariance=("AR1", "VVV"), **fields), MOVES)
    chain(sampler, 0)
    sweep = sampler.population.sweep
    own = sweep.components[0]
    (wave,), prior, frames = own.waves, own.mean_prior, empty_frames(own.normals)
    own.gather(0)
    set_frames(prior, own.normals, own.moments, own.mean_work, frames)
    units = (wave.filled, wave.units.seen, wave.labels, sweep.membership.law)
    transfer(own.stream.handle, *units, prior, own.normals, frames, 0)

    points = sweep.mixture.data.values.reshape(-1, 6) - prior.location[0]
    assert len(points) < LANES
    assert prior.correlated == (fields is CORRELATED)
    root = prior.cell_scales[:, None] * np.kron(prior.roots[0], prior.roots[1, :2, :2])
    for c in range(own.cluster_set.k):
        precisions = [own.normals.precisions[m, c, :size, :size] for m, size in enumerate((3, 2))]
        noise = np.linalg.inv(reduce(np.kron, precisions))
        spread = noise / prior.strength[c] if prior.conjugate else root @ root.T
        members = points[sweep.membership.allocation == c]
        after = np.linalg.inv(np.linalg.inv(spread) + len(members) * np.linalg.inv(noise))
        centre = after @ np.linalg.solve(noise, members.sum(axis=0))
        expected = stats.multivariate_normal(centre, noise + after).logpdf(points)
        found = [predictive(frames, lane)[c] for lane in range(len(points))]
        np.testing.assert_allclose(found, expected, rtol=1e-8)
