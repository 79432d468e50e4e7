"""Where priors, classes or weights tell clusters apart, all chains find the best numbering."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest

import kronmix as km
from kronmix.models import Prior, gaussian_mixture, longitudinal_mixture

RNG = np.random.default_rng(0)
PATHS = np.tile(np.repeat([0, 1, 2], [60, 40, 20])[:, None], 3)
PATHS = np.where(RNG.random(PATHS.shape) < 0.1, RNG.integers(3, size=PATHS.shape), PATHS)
CENTRES = 8 * np.array([[0, 0], [1, 0], [0, 1]])
VALUES = RNG.normal(size=(120, 3, 2)) + CENTRES[PATHS]


def run(model):
    return km.sample(model, 300, tune=150, cores=1, random_seed=1, progressbar=False)


def known_at(wave):
    labels = np.full(PATHS.shape, -1)
    labels[::5, wave] = PATHS[::5, wave]
    return labels


@pytest.mark.parametrize(
    "options",
    [
        {"prior": Prior(transition_concentration=1 + 9 * np.eye(3))},
        {"prior": Prior(concentration=[6, 4, 2])},
        {"labels": known_at(0), "shared_transitions": True},
        {"labels": known_at(2), "shared_transitions": True},
    ],
    ids=["sticky", "first weights", "first classes", "last classes"],
)
def test_chains_agree_on_the_numbers_at_every_wave(options):
    fit = run(longitudinal_mixture(VALUES, 3, **options))
    assert fit.converged
    assert np.mean(fit.labels.values == PATHS) > 0.98


def test_priors_by_cluster_number_the_clusters_that_no_class_names():
    prior = Prior(mean=CENTRES[[0, 2, 1]])
    fit = run(gaussian_mixture(VALUES[:, 0], 3, prior=prior, labels={0: PATHS[0, 0]}))
    assert fit.converged
    assert np.mean(fit.labels.values == np.array([0, 2, 1])[PATHS[:, 0]]) > 0.98


def test_fixed_weights_keep_the_numbers_of_their_columns():
    columns = 2 - PATHS[:, 0]
    fit = run(gaussian_mixture(VALUES[:, 0], 3, weights=0.1 + 0.7 * np.eye(3)[columns]))
    assert fit.converged
    assert np.mean(fit.labels.values == columns) > 0.98


@pytest.mark.thorough
@pytest.mark.pymc
def test_a_contrast_with_a_reference_cluster_refers_to_the_reported_numbers():
    with pm.Model() as model:
        share = pm.math.sigmoid(pm.Normal("contrast", 0, 2))
        values = VALUES[PATHS[:, 0] != 1, 0]
        gaussian_mixture(values, 2, weights=pt.stack([1 - share, share]))
    fit = run(model)
    assert fit.converged
    shares = 1 / (1 + np.exp(-fit.idata.posterior["contrast"]))
    np.testing.assert_allclose(shares, fit.draws("weights").sel(cluster=1))


def test_sharing_the_one_step_between_two_waves_changes_no_evidence():
    values = VALUES[(PATHS != 2).all(axis=1), :2]
    apart, shared = (
        km.marginal_likelihood(
            longitudinal_mixture(values, 2, shared_transitions=shared), 400, tune=50, random_seed=0
        )
        for shared in (False, True)
    )
    assert abs(apart.log - shared.log) < 4 * np.hypot(apart.error, shared.error)
