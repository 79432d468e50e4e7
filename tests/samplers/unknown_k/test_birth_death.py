import math
from dataclasses import replace

import numpy as np
import pytest
from scipy import special

from kronmix.samplers.moves.proposal import Proposal
from tests.samplers import exact
from tests.samplers.joint import FALSE_ALARM
from tests.samplers.unknown_k.varying import (
    BIRTH_DEATH_ALONE,
    K_PRIOR,
    K_RATE,
    MOVES,
    PATTERNS,
    PROBLEMS,
    SPLIT_MERGE_ALONE,
    chain,
    enumerated,
    joint_p_value,
    mixture,
    sampler_of,
    shares_p_value,
    without_likelihood,
)

both_samplers = pytest.mark.parametrize("moves", [MOVES, BIRTH_DEATH_ALONE], ids=["all", "paper"])


def prior_p_value(name, moves, spoil=None):
    sampler = sampler_of(without_likelihood((PROBLEMS | PATTERNS)[name]()), moves, spoil)
    return shares_p_value(chain(sampler, 1000)[:, 0] - 1, K_PRIOR)


def exact_p_value(case, moves, spoil=None, length=1500, concentration=1.0):
    (data,), deviant = exact.CASES[case]
    prior = replace(exact.PRIOR, concentration=concentration)
    model = mixture(data, prior=prior, deviant=exact.BOX if deviant else None)
    draws = chain(sampler_of(model, moves, spoil), length)
    return 2 * min(map(shares_p_value, draws.T, enumerated(data, deviant, concentration)))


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
@pytest.mark.parametrize("name", ["gaps, uniform deviant", "spatial", "pooled, gaps, deviant"])
def test_without_the_likelihood_k_has_its_prior(name, moves):
    assert prior_p_value(name, moves) > FALSE_ALARM


def test_k_has_its_prior_with_patterns_and_a_spline_too():
    assert prior_p_value("shared TOEP, CS, spline", MOVES) > FALSE_ALARM


@pytest.mark.parametrize("name", ["gaps, uniform deviant", "spatial"])
def test_the_check_of_the_prior_catches_an_error_in_the_rates(name):
    assert prior_p_value(name, BIRTH_DEATH_ALONE, the_poisson_rate_in_deaths) < FALSE_ALARM


@both_samplers
@pytest.mark.parametrize(
    ("case", "concentration"), [("plain", 1.0), ("plain", 0.3), ("gaps and deviant", 4.0)]
)
@pytest.mark.thorough
def test_the_posterior_of_k_matches_enumeration(case, concentration, moves):
    assert exact_p_value(case, moves, concentration=concentration) > FALSE_ALARM


@pytest.mark.thorough
def test_enumeration_catches_a_newborn_weight_that_ignores_the_concentration():
    def spoil(sampler):
        sampler.process.concentration = 1.0

    assert exact_p_value("plain", BIRTH_DEATH_ALONE, spoil, 12_000, concentration=0.3) < FALSE_ALARM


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
    assert exact_p_value("plain", moves, spoil, 5000) < FALSE_ALARM


@pytest.mark.parametrize("name", PROBLEMS)
@pytest.mark.thorough
def test_an_iteration_keeps_the_joint_distribution(name):
    assert joint_p_value(sampler_of(PROBLEMS[name](), MOVES), 250) > FALSE_ALARM


@pytest.mark.parametrize(
    ("name", "moves", "spoil"),
    [
        ("AR1", BIRTH_DEATH_ALONE._replace(birth_rate=5.0), the_poisson_rate_in_deaths),
        ("spatial", MOVES, the_likelihood_in_deaths),
        ("hierarchical matrices", SPLIT_MERGE_ALONE, the_prior_of_the_labels),
        ("pooled", SPLIT_MERGE_ALONE, the_prior_of_the_labels),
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


def test_a_singular_proposal_is_rejected_and_the_chain_goes_on(monkeypatch):
    monkeypatch.setattr(Proposal, "weigh", lambda *_, **__: math.nan)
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
