import math

import numpy as np
import pytest
from scipy import stats

from kronmix.kernels.runtime.random import Stream
from kronmix.samplers.gibbs.sweep import Sweep
from kronmix.samplers.moves.regroup import Regrouper
from kronmix.samplers.unknown_k.population import resized
from studies.designs import growth
from tests.kernels import naive
from tests.samplers import exact
from tests.samplers.unknown_k.varying import PATTERNS, PROBLEMS, mixture, tiny, without_likelihood

LABELS = [0, 0, 1, 0, 1, 1, 0]


def warm(model, k):
    sweep = Sweep(resized(model, k), Stream(0))
    sweep.allocate()
    sweep.run(3)
    return sweep


def proposal_for(sweep, labels, rows, shared):
    proposal, own = Regrouper(sweep, 4).proposal(len(rows), True), sweep.components[0]
    proposal.labels[:] = labels
    assert proposal.condition(own, own.waves[0].filled, np.array(rows), shared)
    return proposal


def assert_mean_weight_is_one(model, draws=500):
    proposal = proposal_for(warm(without_likelihood(model), 2), LABELS, [0, 1], True)
    weights = np.exp([proposal.weigh(True) for _ in range(draws)])
    error = weights.std() / math.sqrt(len(weights))
    assert abs(weights.mean() - 1) < 4 * error + 1e-3 < 0.2


def test_under_a_conjugate_prior_a_proposal_weighs_exactly_the_marginal_likelihood():
    labels = np.array([0, 0, 1, 1, 2])
    sweep = warm(mixture(exact.COMPLETE, prior=exact.PRIOR), 3)
    proposal = proposal_for(sweep, labels, [0, 1, 2], True)
    expected = sum(exact.log_marginal(exact.COMPLETE[labels == c]) for c in range(3))
    np.testing.assert_allclose([proposal.weigh(True) for _ in range(5)], expected, rtol=1e-10)


def test_with_all_covariances_shared_and_fixed_a_proposal_weighs_a_dense_normal():
    model = tiny((3, 2), covariance="EEE", defaults="pooled")
    sweep, prior = warm(model, 2), model.clusters[0].prior
    precisions = sweep.components[0].normals.precisions
    within = np.linalg.inv(np.kron(precisions[0, 0], precisions[1, 0, :2, :2]))
    root = prior.cell_scales.reshape(-1, 1) * np.kron(*prior.mode_roots)
    together = np.equal.outer(LABELS, LABELS)
    covariance = np.kron(np.eye(7), within) + np.kron(together, root @ root.T)
    normal = stats.multivariate_normal(np.tile(prior.location[0].ravel(), 7), covariance)
    weight = proposal_for(sweep, LABELS, [0, 1], False).weigh(True)
    assert weight == pytest.approx(normal.logpdf(model.data.values.ravel()))


def test_under_a_trend_it_weighs_a_dense_normal_whose_means_lie_on_lines():
    sweep = warm(model := tiny((4, 2), covariance=("EXP_shared", "EEE"), mean="linear"), 2)
    values, powers = sweep.variables, np.vander(np.arange(4.0), 2)
    own = np.append(values["occasion_decay_range"], values["occasion_variance_share"])
    over_time = naive.pattern("exponential", np.arange(4), own)
    within = np.kron(over_time, np.linalg.inv(values["variable_precision"]))
    between = 1.3**2 * np.kron(powers @ np.linalg.pinv(powers), np.eye(2))
    covariance = np.kron(np.eye(7), within) + np.kron(np.equal.outer(LABELS, LABELS), between)
    normal = stats.multivariate_normal(np.full(56, 0.4), covariance)
    weight = proposal_for(sweep, LABELS, [0, 1], False).weigh(True)
    assert weight == pytest.approx(normal.logpdf(model.data.values.ravel()))


@pytest.mark.parametrize("covariance", [("EXP", "VVV"), ("TOEP_shared", "CS")])
def test_without_the_likelihood_a_proposal_of_patterns_weighs_one_on_average(covariance):
    assert_mean_weight_is_one(tiny((3, 2), covariance=covariance, mean="spline", floor=0), 3000)


@pytest.mark.parametrize("fields", [{"hierarchical": False}, {"floor": 0}, {"defaults": "pooled"}])
@pytest.mark.parametrize(
    "covariance", [("VVV", "VVV"), ("AR1", "VVI"), ("EEI", "EEE"), ("AR1_shared", "VVV")]
)
def test_without_the_likelihood_a_proposal_weighs_one_on_average(covariance, fields):
    assert_mean_weight_is_one(tiny((3, 2), covariance=covariance, **{"floor": 0} | fields))


@pytest.mark.parametrize(("k", "shared"), [(2, True), (3, False)])
@pytest.mark.parametrize("name", PROBLEMS | PATTERNS)
def test_a_proposal_weighs_its_own_draw_the_same_on_the_way_back(name, k, shared):
    sweep = warm((PROBLEMS | PATTERNS)[name](), k)
    own, proposal = sweep.components[0], proposal_for(sweep, LABELS, [1, 0], shared)
    forward = next(w for w in (proposal.weigh(True) for _ in range(50)) if math.isfinite(w))
    proposal.adopt(own)
    for variable, rows in proposal.rows().items():
        own.variables[variable][[1, 0]] = rows
    own.refresh()
    back = proposal_for(sweep, LABELS, [1, 0], shared).weigh(False)
    assert back == pytest.approx(forward, abs=1e-8)


def test_a_proposed_hyper_matrix_weighs_as_the_dense_wishart_densities_say():
    """Without data, a cluster's precision is proposed from its prior, and drops out."""
    sweep = warm(without_likelihood(tiny((2,), floor=0.2, hyper_df=4.5)), 3)
    (factor,) = sweep.components[0].factors
    others, df, rate = factor.value[[0, 2], 0], factor.df[0], factor.hyper_rate[0]

    def log_wishart(value, df, rate):
        return stats.wishart(df, np.linalg.inv(rate)).logpdf(value)

    def error(hyper):
        factor.hyper[0], whole = hyper, hyper + factor.rate[0, 0]
        prior = log_wishart(hyper, factor.hyper_df, rate)
        prior += sum(log_wishart(value, df, whole) for value in others)
        proposed = log_wishart(whole, factor.hyper_df + 2 * df, rate + others.sum(axis=0))
        return proposal_for(sweep, [0] * 7, [1], False).weigh(False) - prior + proposed

    assert error(np.array([[4.0, 1.0], [1.0, 2.5]])) == pytest.approx(error(np.eye(2)))


@pytest.mark.parametrize("covariance", ["VVV", ("AR1", "VVV"), ("EEE", "VVV")])
def test_under_tight_pooling_the_weights_hardly_vary(covariance):
    values, classes = growth(100, 120)[:2]
    sweep = warm(mixture(values, covariance=covariance), 3)
    sweep.start_from(classes[None])
    sweep.run(100)
    proposal = proposal_for(sweep, classes, [0, 1, 2], True)
    assert np.std([proposal.weigh(True) for _ in range(100)]) < 1.5
