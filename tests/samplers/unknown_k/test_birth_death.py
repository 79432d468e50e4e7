import math

import numpy as np
import pytest
from scipy import special, stats

from kronmix.samplers.unknown_k import split_merge, split_merge_proposal
from tests.samplers import exact
from tests.samplers.joint import FALSE_ALARM
from tests.samplers.unknown_k.varying import (
    BIRTH_DEATH_ALONE,
    K_PRIOR,
    K_RATE,
    MOVES,
    PROBLEMS,
    SPLIT_MERGE_ALONE,
    chain,
    enumerated,
    joint_p_value,
    mixture,
    sampler_of,
    shares_p_value,
    tiny,
    without_likelihood,
)

both_samplers = pytest.mark.parametrize("moves", [MOVES, BIRTH_DEATH_ALONE], ids=["all", "paper"])


def prior_p_value(name, moves, spoil=None):
    sampler = sampler_of(without_likelihood(PROBLEMS[name]()), moves, spoil)
    return shares_p_value(chain(sampler, 1000)[:, 0] - 1, K_PRIOR)


def exact_p_value(case, moves, spoil=None, length=1500):
    (data,), deviant = exact.CASES[case]
    model = mixture(data, prior=exact.PRIOR, deviant=exact.BOX if deviant else None)
    draws = chain(sampler_of(model, moves, spoil), length)
    return 2 * min(map(shares_p_value, draws.T, enumerated(data, deviant)))


def the_poisson_rate_in_deaths(sampler):
    sampler.process.log_death += math.log(K_RATE)


def the_likelihood_in_deaths(sampler):
    rates = sampler.process.log_death_rates
    sampler.process.log_death_rates = lambda k: np.minimum(rates(k), sampler.process.log_death)


def the_deviant_in_a_newborn_weight(sampler):
    sampler.process.deviant_concentration += 5


def the_poisson_rate_in_splits(sampler):
    sampler.split_merge.log_prior_ratio = 0.0


def the_prior_of_the_labels(sampler):
    change = sampler.split_merge.change
    sampler.split_merge.change = lambda *args: (0.0, change(*args)[1])


@both_samplers
@pytest.mark.parametrize("name", ["gaps, uniform deviant", "spatial"])
def test_without_the_likelihood_k_has_its_prior(name, moves):
    assert prior_p_value(name, moves) > FALSE_ALARM


@pytest.mark.parametrize("name", ["gaps, uniform deviant", "spatial"])
def test_the_check_of_the_prior_catches_an_error_in_the_rates(name):
    assert prior_p_value(name, BIRTH_DEATH_ALONE, the_poisson_rate_in_deaths) < FALSE_ALARM


@both_samplers
@pytest.mark.parametrize("case", ["plain", "gaps and deviant"])
@pytest.mark.thorough
def test_the_posterior_of_k_matches_enumeration(case, moves):
    assert exact_p_value(case, moves) > FALSE_ALARM


@pytest.mark.parametrize(
    ("moves", "spoil"),
    [
        (BIRTH_DEATH_ALONE, the_poisson_rate_in_deaths),
        (BIRTH_DEATH_ALONE, the_likelihood_in_deaths),
        (MOVES, the_poisson_rate_in_splits),
    ],
)
@pytest.mark.thorough
def test_enumeration_catches_an_error_in(moves, spoil):
    assert exact_p_value("plain", moves, spoil) < FALSE_ALARM


@pytest.mark.parametrize("name", PROBLEMS)
@pytest.mark.thorough
def test_an_iteration_keeps_the_joint_distribution(name):
    assert joint_p_value(sampler_of(PROBLEMS[name](), MOVES), 250) > FALSE_ALARM


@pytest.mark.parametrize(
    ("name", "moves", "spoil"),
    [
        ("AR1", MOVES, the_poisson_rate_in_deaths),
        ("spatial", MOVES, the_likelihood_in_deaths),
        ("hierarchical matrices", SPLIT_MERGE_ALONE, the_prior_of_the_labels),
        ("spatial", SPLIT_MERGE_ALONE, the_prior_of_the_labels),
    ],
)
@pytest.mark.thorough
def test_the_joint_check_catches_an_error_in(name, moves, spoil):
    assert joint_p_value(sampler_of(PROBLEMS[name](), moves, spoil), 250) < FALSE_ALARM


@pytest.mark.slow
@pytest.mark.parametrize("moves", [BIRTH_DEATH_ALONE, SPLIT_MERGE_ALONE], ids=["paper", "split"])
@pytest.mark.parametrize("name", PROBLEMS)
def test_each_kind_of_move_keeps_the_joint_distribution_over_many_replications(name, moves):
    assert joint_p_value(sampler_of(PROBLEMS[name](), moves), 1200, rounds=4) > FALSE_ALARM


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "moves", "spoil"),
    [
        ("gaps, uniform deviant", BIRTH_DEATH_ALONE, the_deviant_in_a_newborn_weight),
        ("AR1", SPLIT_MERGE_ALONE, the_poisson_rate_in_splits),
    ],
)
def test_many_replications_catch_a_subtle_error_in(name, moves, spoil):
    assert joint_p_value(sampler_of(PROBLEMS[name](), moves, spoil), 1200, rounds=4) < FALSE_ALARM


@pytest.mark.slow
@pytest.mark.parametrize("case", ["plain", "gaps and deviant"])
def test_a_long_chain_that_relies_on_splits_and_merges_matches_enumeration(case):
    assert exact_p_value(case, MOVES._replace(birth_rate=0.1), length=10_000) > FALSE_ALARM


def proposal_for(model, labels):
    """A proposal for all units, from a sampler that has run a little."""
    sampler = sampler_of(model, MOVES)
    chain(sampler, 0)
    proposal = sampler.split_merge.proposal(int(max(labels)) + 1, True)
    proposal.labels[:] = labels
    proposal.condition([])
    return proposal


def test_under_a_conjugate_prior_a_proposal_weighs_exactly_the_marginal_likelihood():
    labels = np.array([0, 0, 1, 1, 2])
    proposal = proposal_for(mixture(exact.COMPLETE, prior=exact.PRIOR), labels)
    expected = sum(exact.log_marginal(exact.COMPLETE[labels == c]) for c in range(3))
    np.testing.assert_allclose([proposal.weigh() for _ in range(5)], expected, rtol=1e-10)


@pytest.mark.parametrize(
    "covariance", [("VVV", "VVV"), ("AR1", "VVI"), ("EEI", "EEE"), ("AR1_shared", "VVV")]
)
def test_without_the_likelihood_a_proposal_weighs_one_on_average(covariance):
    model = tiny((3, 2), covariance=covariance, hierarchical=False)
    proposal = proposal_for(without_likelihood(model), [0] * 4 + [1] * 3)
    weights = np.exp([proposal.weigh() for _ in range(500)])
    error = weights.std() / math.sqrt(len(weights))
    assert abs(weights.mean() - 1) < 4 * error + 1e-3 < 0.2


@pytest.mark.parametrize("shared", [False, True])
@pytest.mark.parametrize("name", PROBLEMS)
def test_a_proposal_weighs_its_own_draw_the_same_on_the_way_back(name, shared):
    sampler = sampler_of(PROBLEMS[name](), MOVES)
    population, moves = sampler.population, sampler.split_merge
    population.sweep = sweep = population.sweep_of(2)
    sweep.allocate()
    sweep.run(2)
    if moves.incomplete:
        moves.completed.blocks[:] = sweep.components[0].waves[0].filled
    proposal, bits = moves.proposal(2, shared), population.stream.rng.bit_generator
    for mode in proposal._modes:
        if mode.shifts:  # both ways then have the same auxiliary scale
            mode.shift = lambda _, shift=mode.shift: shift(True)
    proposal.labels[:] = [0, 0, 1, 0, 1, 1, 0]
    proposal.condition([])
    state, forward = bits.state, proposal.weigh()
    for c, cluster in enumerate(proposal.adopt()):
        for variable, value in cluster.items():
            sweep.variables[variable][c] = value
    sweep.load(sweep.values())
    proposal.condition([])
    bits.state = state
    assert proposal.weigh([0, 1]) == pytest.approx(forward, abs=1e-8)


def test_a_proposed_hyper_matrix_weighs_as_the_dense_wishart_densities_say():
    sampler = sampler_of(PROBLEMS["hierarchical matrices"](), MOVES)
    sampler.population.sweep = sweep = sampler.population.sweep_of(3)
    sweep.run(3)
    proposal, current = sampler.split_merge.proposal(1, False), sweep.components[0].factors[-1]
    proposal.condition([0, 2])
    mode, values, df = proposal._modes[-1], current.value[:, 0], current.df[0]

    def log_wishart(value, df, rate):
        return stats.wishart(df, np.linalg.inv(rate)).logpdf(value)

    def error(hyper):
        mode.factor.value[0] = values[1] = hyper @ hyper
        mode.factor.hyper[0], whole, rate = hyper, hyper + current.rate[0, 0], current.hyper_rate[0]
        prior = log_wishart(hyper, current.hyper_df, rate)
        prior += sum(log_wishart(value, df, whole) for value in values[[0, 2]])
        proposed = log_wishart(whole, current.hyper_df + 3 * df, rate + values.sum(axis=0))
        return mode.weigh_hyper(False) - prior + proposed

    constant = error(np.eye(2))
    assert error(np.array([[4.0, 1.0], [1.0, 2.5]])) == pytest.approx(constant)
    proposal.condition([0])
    assert error(np.array([[4.0, 1.0], [1.0, 2.5]])) != pytest.approx(error(np.eye(2)))


def test_a_singular_proposal_is_rejected_and_the_chain_goes_on(monkeypatch):
    def singular(*_, **__):
        raise split_merge_proposal.Singular

    monkeypatch.setattr(split_merge, "relabel", singular)
    sampler = sampler_of(PROBLEMS["AR1"](), MOVES)
    assert sum(sampler.iterate() for _ in range(20)) == 0


def test_death_rates_are_likelihood_ratios_even_where_they_overflow():
    model = mixture(exact.COMPLETE * 100, prior=exact.PRIOR)
    sampler = sampler_of(model, BIRTH_DEATH_ALONE)
    sampler.population.sweep = sweep = sampler.population.sweep_of(3)
    weights = np.array([0.2, 0.5, 0.3])
    sweep.load({"means": 100 * exact.COMPLETE[[0, 2, 4]], "weights": weights})
    sampler.process.run(1e-300)
    table = sweep.membership.table[0, :, :5]

    def log_lik(rows):
        shares = weights[rows] / weights[rows].sum()
        return special.logsumexp(table[rows], axis=0, b=shares[:, None]).sum()

    gains = [log_lik(np.delete(range(3), c)) - log_lik([0, 1, 2]) for c in range(3)]
    assert min(gains) < -1000
    expected = np.add(gains, math.log(MOVES.birth_rate / K_RATE))
    np.testing.assert_allclose(sampler.process.log_death_rates(3), expected, rtol=1e-10)
