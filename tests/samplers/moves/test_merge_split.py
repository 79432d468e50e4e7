from dataclasses import replace

import numpy as np
import pytest
from scipy import special

import kronmix as km
from kronmix.kernels.runtime.random import Stream
from kronmix.samplers.gibbs.sweep import Sweep
from kronmix.samplers.moves.merge_split import MergeSplit
from kronmix.samplers.moves.proposal import Proposal
from tests.samplers import exact
from tests.samplers.joint import FALSE_ALARM
from tests.samplers.problems import PROBLEMS
from tests.samplers.unknown_k.varying import shares_p_value

CONCENTRATION = 0.4


def sweep_of(model):
    sweep = Sweep(model.kronmix.mixture, Stream(0))
    sweep.allocate()
    return sweep


def p_value(data, k):
    """Whether partitions with no empty cluster have their exact shares under the move alone."""
    prior = replace(exact.PRIOR, concentration=CONCENTRATION)
    sweep = sweep_of(km.models.gaussian_mixture(data, k, prior=prior))
    labels, move = sweep.membership.allocation, MergeSplit(sweep)
    labels[:] = np.arange(len(data)) % k

    def partition(labels):
        return np.equal.outer(labels, labels).tobytes()

    logs = {
        partition(z): exact.log_polya(z, np.full(k, CONCENTRATION))
        + sum(exact.log_marginal(data[z == c]) for c in range(k))
        for (z,) in exact.enumerate_labels([data], k, False)[0]
        if len(set(z)) == k
    }
    draws = []
    for _ in range(6000):
        sweep.update_components()
        move.run()
        draws.append([*logs].index(partition(labels)))
    return shares_p_value(np.array(draws), special.softmax([*logs.values()]))


@pytest.mark.thorough
@pytest.mark.parametrize(("data", "k"), [(exact.COMPLETE, 2), (exact.GAPPED, 3)])
def test_the_move_alone_matches_enumeration(data, k):
    assert p_value(data, k) > FALSE_ALARM


@pytest.mark.thorough
def test_enumeration_catches_a_dropped_probability_of_the_way_back(monkeypatch):
    relabel = Proposal.relabel
    monkeypatch.setattr(Proposal, "relabel", lambda *args: args[-1] * relabel(*args))
    assert p_value(3 * exact.COMPLETE, 2) < FALSE_ALARM


def test_deviants_and_clusters_of_known_class_stay():
    data, known = np.random.default_rng(0).normal(size=(12, 2)), np.full(12, -1)
    known[0] = 0
    sweep = sweep_of(km.models.gaussian_mixture(data, 3, labels=known, deviant="uniform"))
    labels, move = sweep.membership.allocation, MergeSplit(sweep)
    labels[:] = start = np.arange(12) % 4
    sweep.update_components()
    assert sum(move.run() for _ in range(50))
    for fixed in (0, 3):
        np.testing.assert_array_equal(labels == fixed, start == fixed)


@pytest.mark.parametrize("name", ["conjugate by cluster", "waves", "shared waves"])
def test_the_move_says_where_it_does_not_apply(name):
    move = MergeSplit(sweep_of(PROBLEMS[name]()))
    assert not move.applies
    assert not move.run()
