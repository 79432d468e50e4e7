import numpy as np
import pytest

from kronmix.estimators.candidates import list_candidates
from kronmix.estimators.deep.annealing import Annealer
from kronmix.estimators.engine import Engine
from kronmix.estimators.problem import Problem
from tests.estimators.mixtures import simulate


def make(values, k, covariance="VVV", **more):
    [candidate] = list_candidates(k, covariance, values.shape)
    engine = Engine(Problem.of(values, **more), candidate, 0.0)
    return engine, Annealer(engine, np.random.default_rng(0))


def refitted(engine, labels):
    """The log likelihood of the units and these labels, at its maximum."""
    engine.reset(labels)
    for _ in range(40):
        assert engine.refit(labels)
    log_weights = np.log(np.bincount(labels) / len(labels))
    return (engine.log_densities[labels, np.arange(len(labels))] + log_weights[labels]).sum()


def errors_of_transfer_gains(values, covariance):
    """The mean errors of the scores, and of EM's log densities, against refitting."""
    engine, annealer = make(values, 2, covariance)
    units = np.arange(len(values))
    labels = 1 * (units % 5 < 2)
    before = refitted(engine, labels)
    tables = annealer.scores(labels), engine.log_densities + np.log([[0.6], [0.4]])
    gains = np.array([refitted(engine, labels ^ (units == unit)) - before for unit in units])
    return [np.abs(t[1 - labels, units] - t[labels, units] - gains).mean() for t in tables]


@pytest.mark.parametrize("covariance", ["VVV", "VVI", "VII"])
def test_scores_give_the_exact_gain_of_moving_a_vector(covariance):
    scores, plain = errors_of_transfer_gains(
        np.random.default_rng(0).normal(size=(40, 3)), covariance
    )
    assert scores < 1e-3
    assert plain > 0.1


@pytest.mark.parametrize("covariance", ["VVV", "EEE", ("EEE", "VVI"), ("AR1", "VVV")])
@pytest.mark.parametrize("gaps", [0.0, 0.1])
def test_scores_of_matrices_are_far_nearer_the_gain_than_log_densities(covariance, gaps):
    rng = np.random.default_rng(0)
    values = np.where(rng.random((40, 5, 4)) < gaps, np.nan, rng.normal(size=(40, 5, 4)))
    scores, plain = errors_of_transfer_gains(values, covariance)
    assert scores < plain / 4


def test_annealing_frees_units_that_em_leaves_where_they_began():
    rng = np.random.default_rng(0)
    truth = np.arange(40) % 2
    values = rng.normal(size=(40, 10, 8)) + 0.7 * truth[:, None, None]
    engine, annealer = make(values, 2)
    start = np.where(np.arange(40) < 12, 1 - truth, truth)
    stuck = engine.start(start, 200, 1e-8)
    assert (engine.shares.argmax(axis=0) != truth).sum() > 5
    assert annealer.anneal(start, np.ones(10))
    assert engine.climb(0, 200, 1e-8).objective > stuck.objective
    np.testing.assert_array_equal(engine.shares.argmax(axis=0), truth)


def test_heat_moves_no_known_unit_and_leaves_each_cluster_its_floor():
    values, truth = simulate(np.random.default_rng(0), 24, (2,), 3)
    known = np.where(np.arange(24) < 6, truth, -1)
    _, annealer = make(values, 3, known=known)
    assert annealer.anneal(truth, np.full(50, 100.0))
    labels = annealer._partition.labels
    np.testing.assert_array_equal(labels[:6], truth[:6])
    assert np.bincount(labels).min() >= annealer.floor == 6
