from functools import partialmethod

import numpy as np
import pymc as pm
import pytest
from scipy import special, stats

import kronmix as km
from kronmix.kernels.runtime.random import Stream
from kronmix.samplers import bridge
from kronmix.samplers.gibbs.sweep import Sweep
from tests.samplers import exact
from tests.samplers.problems import PROBLEMS

pytestmark = pytest.mark.filterwarnings("ignore::kronmix.ClusteringWarning")
BATCHES = 50


def events(states, k=2):
    """Label-free events: who is deviant, who is together, and who is together at both waves."""
    first, second = np.triu_indices(states.shape[-1], 1)
    together = states[..., first] == states[..., second]
    parts = [states == k, together, together.all(axis=1)]
    return np.hstack([part.reshape(len(states), -1) for part in parts])


def p_value(name, spoil=lambda sweep: None):
    """Bonferroni p-value of the events' frequencies, with errors from batch means."""
    waves, deviant = exact.CASES[name]
    states, joint = exact.enumerate_labels(waves, 2, deviant)
    expected = special.softmax(joint) @ events(states)
    sweep, draws = Sweep(exact.build(name).kronmix.mixture, Stream(0)), []
    spoil(sweep)
    for _ in range(BATCHES * 800):
        sweep.run()
        draws.append(sweep.membership.labels[:, : len(waves[0])].copy())
    batches = events(np.array(draws)).reshape(BATCHES, -1, len(expected)).mean(axis=1)
    possible = expected > 0
    assert not batches[:, ~possible].any()
    return stats.ttest_1samp(batches[:, possible], expected[possible]).pvalue.min() * possible.sum()


@pytest.mark.parametrize("name", exact.CASES)
def test_labels_follow_their_enumerated_posterior(name):
    assert p_value(name) > 1e-3


def test_enumeration_catches_one_degree_of_freedom():
    def spoil(sweep):
        sweep.components[0].factors[0].df[:] += 1

    assert p_value("gaps and deviant", spoil) < 1e-3


def evidence_and_truth(name, k, draws):
    waves, deviant = exact.CASES[name]
    truth = special.logsumexp(exact.enumerate_labels(waves, k, deviant)[1])
    estimate = km.marginal_likelihood(exact.build(name, k), draws, random_seed=0, progressbar=False)
    return estimate, truth


@pytest.mark.parametrize(("name", "k"), [("gaps and deviant", 3), ("paths", 2), ("plain", 1)])
def test_marginal_likelihood_matches_enumeration(name, k):
    estimate, truth = evidence_and_truth(name, k, 4000)
    assert estimate.error < 0.05
    assert estimate.log == pytest.approx(truth, abs=4 * estimate.error)


def the_jacobian(monkeypatch):
    monkeypatch.setattr(pm.Model, "logp", partialmethod(pm.Model.logp, jacobian=False))


def the_border_of_the_region(monkeypatch):
    monkeypatch.setattr(bridge._Region, "holds", lambda _, d: np.ones(len(d["weights"]), bool))


def the_count_of_renumberings(monkeypatch):
    monkeypatch.setattr(bridge._Region, "log_copies", 0.0)


@pytest.mark.parametrize(
    ("name", "k", "spoil"),
    [("plain", 1, the_jacobian), ("gaps and deviant", 3, the_border_of_the_region)],
)
def test_enumeration_catches_an_error_of_the_marginal_likelihood_in(monkeypatch, name, k, spoil):
    spoil(monkeypatch)
    estimate, truth = evidence_and_truth(name, k, 2000)
    assert estimate.log != pytest.approx(truth, abs=4 * estimate.error)


@pytest.mark.thorough
@pytest.mark.pymc
def test_marginal_likelihood_of_a_hierarchical_model_matches_an_average_over_the_prior(monkeypatch):
    data = np.array([[[0.3, 1.0], [0.8, -0.2]], [[-0.6, 0.1], [0.2, 1.4]]])
    prior = km.models.Prior(mean=0.4, mean_scale=0.7, covariance=0.8, df=8, hyper_df=8)
    model = km.models.matrix_mixture(data, 2, prior=prior, covariance=("VVV", "VVI"))
    estimate = km.marginal_likelihood(model, 12_000, random_seed=0, progressbar=False)

    rng, count = np.random.default_rng(0), 600_000
    hyper = stats.wishart(3, np.eye(2) * 6 / 3).rvs(count, rng)
    root = np.linalg.cholesky(np.linalg.inv(hyper))[:, None]
    occasions = root @ stats.wishart(6, np.eye(2)).rvs((count, 2), rng) @ root.mT
    variables = rng.gamma(4, 2 / rng.gamma(4, 2 * 0.8, (count, 1, 2)), (count, 2, 2))
    residuals = data[:, None, None] - rng.normal(0.4, 0.7, (count, 2, 2, 2))
    distances = np.einsum("ndkiv,dkij,ndkjv,dkv->ndk", residuals, occasions, residuals, variables)
    densities = (
        np.linalg.det(occasions) * variables.prod(-1) * np.exp(-distances / 2) / (2 * np.pi) ** 2
    )
    likelihoods = (densities * rng.dirichlet([1, 1], count)).sum(axis=-1).prod(axis=0)
    error = np.hypot(estimate.error, stats.sem(likelihoods) / likelihoods.mean())
    assert error < 0.06
    assert estimate.log == pytest.approx(np.log(likelihoods.mean()), abs=4 * error)

    the_count_of_renumberings(monkeypatch)
    spoilt = km.marginal_likelihood(model, 1000, random_seed=0, progressbar=False)
    margin = 4 * np.hypot(error, spoilt.error)
    assert spoilt.log != pytest.approx(np.log(likelihoods.mean()), abs=margin)


def test_marginal_likelihood_refuses_too_few_draws():
    with pytest.raises(km.DataError, match="parameters, too many"):
        km.marginal_likelihood(PROBLEMS["VVV-VVV"](), 64, chains=1, tune=0, progressbar=False)
