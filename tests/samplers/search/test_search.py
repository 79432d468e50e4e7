import math

import numpy as np
import pytest
from scipy import special
from sklearn.metrics import adjusted_rand_score

import kronmix as km
from kronmix.kernels.runtime.random import Stream
from kronmix.samplers.gibbs.sweep import Sweep
from kronmix.samplers.moves.schedule import Rates
from kronmix.samplers.search.mass import log_mass
from kronmix.samplers.search.search import LocalSearch
from kronmix.samplers.search.starts import scopes_of
from kronmix.samplers.search.survey import survey
from studies.designs import growth, separated
from tests.samplers import exact


def mean_log_mass(model, labels):
    sweep = Sweep(model.kronmix.mixture, Stream(0))
    sweep.start_from(labels[None])
    sweep.run(100)
    return np.mean([sweep.run() or log_mass(sweep) for _ in range(100)])


def test_the_mass_of_far_clusters_is_their_exact_marginal_likelihood():
    design = separated(0, 60, (2,), 2, distance=30)
    values, labels = design.values, design.labels
    truth = exact.log_polya(labels, np.ones(2)) + sum(
        exact.log_marginal_complete(values[labels == c], exact.DF) for c in (0, 1)
    )
    model = km.models.gaussian_mixture(values, 2, prior=exact.PRIOR)
    assert mean_log_mass(model, labels) == pytest.approx(truth, abs=0.5)


@pytest.mark.thorough
@pytest.mark.pymc
def test_under_the_default_prior_it_is_within_a_few_nats_of_bridge_sampling():
    design = separated(0, 90, (3, 2), 3, distance=8)
    model = km.models.matrix_mixture(design.values, 3)
    bridged = km.marginal_likelihood(model, random_seed=0, progressbar=False)
    assert mean_log_mass(model, design.labels) + math.lgamma(4) == pytest.approx(bridged.log, abs=5)


def searched(values, k, seed=0):
    (scope,) = scopes_of(km.models.matrix_mixture(values, k).kronmix.mixture)
    search = LocalSearch(scope.mixture, Stream(seed), budget=10_000)
    return search, search.run()[0].labels[0]


@pytest.mark.parametrize("seed", range(3))
def test_a_search_finds_many_clusters_of_unequal_size(seed):
    design = separated(0, 1600, (3, 2), 8, distance=7)
    chances = special.expit(np.linspace(-2.5, 1, 8))[design.labels]
    kept = np.random.default_rng(0).random(1600) < chances
    assert (
        adjusted_rand_score(searched(design.values[kept], 8, seed)[1], design.labels[kept]) > 0.98
    )


def test_a_search_finds_classes_that_k_means_misses():
    design = growth(0, 300)
    oracle = adjusted_rand_score(design.best_labels(), design.labels)
    assert adjusted_rand_score(searched(design.values, 3)[1], design.labels) > oracle - 0.1


def test_an_easy_problem_gets_a_short_search_and_no_jumps():
    values = separated(0, 200, (3, 2), 3, distance=8).values
    assert searched(values, 3)[0].sweeps < 1000
    found = survey(
        km.models.matrix_mixture(values, 3).kronmix.mixture, np.random.SeedSequence(0), 4
    )
    assert found.findings[0].reached_by == {0, 1, 2, 3}
    assert Rates(*found.plan["rates"]).jumps == 0
