"""Tiny posteriors with patterns, trends and covariates, against sums over all labels.

What has no closed form is integrated over its prior at quasi-random points.
"""

import itertools
from functools import cache

import numpy as np
import pytest
from scipy import special, stats

import kronmix as km
from kronmix.data.schema.patterns import range_prior
from kronmix.data.schema.trends import TRENDS, curves
from kronmix.kernels.runtime.random import Stream
from kronmix.samplers.gibbs.sweep import Sweep
from kronmix.samplers.moves.patterns import PatternProposal
from kronmix.samplers.moves.regroup import Regrouper
from kronmix.samplers.moves.schedule import Rates, Schedule, make_plan
from tests.kernels import naive
from tests.samplers import exact
from tests.samplers.joint import FALSE_ALARM
from tests.samplers.problems import TIMES, at_uneven_times, fixed_prior
from tests.samplers.unknown_k.varying import shares_p_value

pytestmark = [pytest.mark.thorough, pytest.mark.filterwarnings("ignore::kronmix.ClusteringWarning")]

SERIES = np.array(
    [[0.1, 0.5, 1.6, 2.1], [0.7, 0.4, 1.9, 1.2], [0.9, 0.2, -0.8, -1.0], [-0.6, -1.1, -0.2, 0.6]]
)
DOSE = np.array([0.0, 1.0, 4.0, 0.5, 3.0])
# So firm a prior fixes the variance at 0.8.
FIRM = fixed_prior(df=1e7, hierarchical=False)


def all_labels(n):
    return np.array([*itertools.product((0, 1), repeat=n)])


def points(dimension):
    return stats.qmc.Sobol(dimension, seed=0).random(1024)


def pattern_at(code, u):
    if code == "CS_shared":
        return naive.pattern("compound", TIMES[:4], [(4 * u[0] - 1) / 3])
    if code == "TOEP_shared":
        return naive.toeplitz_of_partials(2 * special.betaincinv([1, 2, 3], [1, 2, 3], u[:3]) - 1)
    median, spread = range_prior(TIMES[:4])
    reach, shares = median * np.exp(spread * special.ndtri(u[0])), np.diff([0, *sorted(u[1:3]), 1])
    return naive.pattern("exponential", TIMES[:4], [reach, *shares])


@cache
def with_trend(code, mean):
    """The model, and the log joint density of the data with each labelling."""
    basis, at = TRENDS[mean].basis(TIMES[:4]), points(4)
    scales = np.ones((len(at), len(basis)))
    if mean == "spline":
        scales[:, 2:] = 100 * (0.003 / 100) ** at[:, 3:] * 2 * curves(TIMES[:4])[1]
    between = 1.3**2 * np.einsum("ti,pt,tj->pij", basis, scales**2, basis)
    within = np.kron(np.eye(4), 0.8 * np.array([pattern_at(code, u) for u in at]))
    away, joint = SERIES.ravel() - 0.4, []
    for z in all_labels(4):
        covariances = within + np.kron(np.equal.outer(z, z), between)
        logs = np.linalg.inv(covariances) @ away @ away
        logs += np.linalg.slogdet(2 * np.pi * covariances)[1]
        joint.append(
            special.logsumexp(-logs / 2, b=1 / len(at)) + exact.log_polya(z, np.full(2, 1.5))
        )
    data = at_uneven_times(SERIES[..., None])
    model = km.models.matrix_mixture(data, 2, covariance=(code, "EII"), mean=mean, prior=FIRM)
    return model, np.array(joint)


def with_covariate():
    # The two clusters' coefficients differ by normals of twice the variance.
    logits = 1.5 * np.sqrt(2) * special.ndtri(points(2)) @ [np.ones(5), stats.zscore(DOSE)]
    joint = [
        np.log(special.expit((2 * z - 1) * logits).prod(axis=1).mean())
        + sum(exact.log_marginal(exact.COMPLETE[z == c]) for c in (0, 1))
        for z in all_labels(5)
    ]
    model = km.models.gaussian_mixture(exact.COMPLETE, 2, prior=exact.PRIOR, covariates=DOSE)
    return model, np.array(joint)


CASES = {
    "CS, constant": lambda: with_trend("CS_shared", "constant"),
    "TOEP, quadratic": lambda: with_trend("TOEP_shared", "quadratic"),
    "EXP, linear": lambda: with_trend("EXP_shared", "linear"),
    "EXP, spline": lambda: with_trend("EXP_shared", "spline"),
    "a covariate": with_covariate,
}


def partitions_p_value(model, joint):
    sweep = Sweep(model.kronmix.mixture, Stream(0))
    schedule = Schedule(sweep, make_plan(Rates(transfers=0.3, merge_splits=0.1)))
    sweep.allocate()
    labels, draws = sweep.membership.allocation, []
    for _ in range(4000):
        schedule.run(2)
        draws.append((labels != labels[0]) @ 2 ** np.arange(len(labels))[::-1])
    return shares_p_value(np.array(draws), special.softmax(joint[: len(joint) // 2]))


@pytest.mark.parametrize("name", CASES)
def test_partitions_have_their_exact_shares(name):
    assert partitions_p_value(*CASES[name]()) > FALSE_ALARM


def test_the_shares_tell_one_pattern_from_another():
    model, joint = with_trend("CS_shared", "linear")[0], CASES["EXP, linear"]()[1]
    assert partitions_p_value(model, joint) < FALSE_ALARM


def proposal_error(name):
    """The mean weight of proposals less the likelihood of their labels, in standard errors."""
    (model, joint), labels = CASES[name](), np.array([0, 0, 1, 1])
    sweep = Sweep(model.kronmix.mixture, Stream(0))
    proposal, own = Regrouper(sweep, 2).proposal(2, True), sweep.components[0]
    proposal.labels[:] = labels
    assert proposal.condition(own, own.waves[0].filled, np.arange(2), True)
    logs = np.array([proposal.weigh(True) for _ in range(20_000)])
    ratios = np.exp(logs + exact.log_polya(labels, np.full(2, 1.5)) - joint[0b0011])
    assert stats.sem(ratios) < 0.05
    return abs(ratios.mean() - 1) / stats.sem(ratios)


@pytest.mark.parametrize("name", ["CS, constant", "TOEP, quadratic", "EXP, linear"])
def test_proposals_of_patterns_weigh_the_marginal_likelihood_on_average(name):
    assert proposal_error(name) < 4


def test_the_weights_expose_a_proposal_without_the_ratio_of_its_patterns(monkeypatch):
    weigh = PatternProposal.weigh
    monkeypatch.setattr(PatternProposal, "weigh", lambda *args: 0 * weigh(*args))
    assert proposal_error("EXP, linear") > 4


@pytest.mark.pymc
@pytest.mark.parametrize("name", ["EXP, spline", "a covariate"])
def test_the_marginal_likelihood_is_the_sum_over_all_labels(name):
    model, joint = CASES[name]()
    found = km.marginal_likelihood(
        model, 2000, tune=100, chains=2, random_seed=0, progressbar=False
    )
    assert abs(found.log - special.logsumexp(joint)) < 4 * found.error < 0.4
