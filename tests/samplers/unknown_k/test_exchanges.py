from dataclasses import replace

import numpy as np
import pytest

from kronmix.kernels.runtime.random import Stream
from kronmix.samplers.unknown_k.exchanges import SideMatcher, catalogue_of
from tests.samplers import exact
from tests.samplers.joint import FALSE_ALARM
from tests.samplers.unknown_k.varying import (
    K_MAX,
    MOVES,
    PROBLEMS,
    SPLIT_MERGE_ALONE,
    chain,
    enumerated,
    joint_p_value,
    mixture,
    sampler_of,
    shares_p_value,
)


def with_exchanges(sampler):
    """Exchanges between random partitions, many in an iteration, and no other regrouping."""
    rng, moves = np.random.default_rng(3), sampler.split_merge
    sizes = np.repeat([1, 2, 3], 12)[:, None]
    partitions = rng.integers(sizes, size=(len(sizes), sampler.population.mixture.n_units))
    catalogue = catalogue_of(partitions, np.ones(len(sizes)), K_MAX, rng)
    catalogue.tries[0] = 8
    moves.use(catalogue)
    moves.run = moves.exchange


def without_a_way_back(sampler):
    with_exchanges(sampler)
    sampler.split_merge.matcher.is_side = lambda *_: True


def exact_p_value(case, prepare):
    (data,), deviant = exact.CASES[case]
    prior = replace(exact.PRIOR, concentration=1.0)
    model = mixture(data, prior=prior, deviant=exact.BOX if deviant else None)
    # Rare births let empty components come and go, and leave the clusters to the exchanges.
    draws = chain(sampler_of(model, MOVES._replace(birth_rate=0.3), prepare), 3000)
    return 2 * min(map(shares_p_value, draws.T, enumerated(data, deviant, 1.0)))


def test_partitions_that_agree_give_no_catalogue():
    partitions = np.array([[0, 0, 1, 1, 2], [2, 2, 0, 0, 1]])
    assert catalogue_of(partitions, np.ones(2), K_MAX, np.random.default_rng(0)) is None


def test_an_exchange_holds_only_the_clusters_that_differ_however_they_are_numbered():
    partitions = np.repeat([[0, 1, 1], [0, 1, 2]], 10, axis=1)
    catalogue = catalogue_of(partitions, np.ones(2), K_MAX, np.random.default_rng(0))
    matcher = SideMatcher(catalogue, Stream(0))
    side, count, _ = matcher.look(np.repeat([1, 0, 0], 10), 2, 50)
    change = matcher.change_from(side)
    assert (count, matcher.found[0], change.n_new) == (1, 0, 2)
    np.testing.assert_array_equal(change.guide, np.repeat([-1, 0, 1], 10))


@pytest.mark.thorough
@pytest.mark.parametrize("case", ["plain", "gaps and deviant"])
def test_the_posterior_of_k_matches_enumeration(case):
    assert exact_p_value(case, with_exchanges) > FALSE_ALARM


@pytest.mark.thorough
def test_enumeration_catches_an_exchange_that_has_no_way_back():
    assert exact_p_value("plain", without_a_way_back) < FALSE_ALARM


@pytest.mark.thorough
@pytest.mark.parametrize("name", ["pooled, gaps, deviant", "pooled, shared", "AR1"])
def test_exchanges_keep_the_joint_distribution(name):
    sampler = sampler_of(PROBLEMS[name](), SPLIT_MERGE_ALONE, with_exchanges)
    sampler.split_merge.matcher.catalogue.tries[0] = 40
    assert joint_p_value(sampler, 250) > FALSE_ALARM
