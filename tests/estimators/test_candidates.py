import itertools

import numpy as np
import pytest

from kronmix import DataError
from kronmix.data.schema.patterns import PATTERNED
from kronmix.data.schema.trends import TRENDS
from kronmix.estimators.candidates import list_candidates
from kronmix.estimators.engine import Engine
from kronmix.estimators.problem import Problem
from tests.estimators.mixtures import MOVABLE, moved, products, simulate

PAIRS = list(itertools.product(MOVABLE, repeat=2))


def jacobian_rank(candidate, shape, basis, deviant):
    """The dimension of the model's weights, means and full covariances, at a random point."""
    k, rng = candidate.k, np.random.default_rng(0)
    identities = [np.tile(np.eye(size), (k, 1, 1)) for size in shape]
    origin = np.ones(k + deviant), np.zeros((k, *shape)), identities
    point = moved(origin, candidate, basis, iter(rng.uniform(-0.2, 0.2, 200)))

    def image(direction):
        weights, means, factors = moved(point, candidate, basis, iter(direction))
        return np.concatenate([weights, means.ravel(), products(factors).ravel()])

    probe = iter(np.zeros(200))
    moved(point, candidate, basis, probe)
    axes = 1e-5 * np.eye(200 - len(list(probe)))
    return np.linalg.matrix_rank([(image(a) - image(-a)) / 2e-5 for a in axes], tol=1e-6)


@pytest.mark.parametrize(
    ("shape", "k", "models", "mean", "deviant"),
    [
        ((3, 2), 2, PAIRS, "free", False),
        ((3, 2), 1, PAIRS[::11], "constant", False),
        ((1, 3), 3, PAIRS[::7], "free", True),
        ((3, 1), 2, PAIRS[::7], "linear", False),
        ((3,), 3, MOVABLE, "quadratic", False),
        ((3, 2, 2), 2, list(itertools.product(MOVABLE, repeat=3))[::113], "linear", True),
    ],
)
def test_parameter_count_is_the_rank_of_the_jacobian(shape, k, models, mean, deviant):
    basis = TRENDS[mean].basis(np.arange(shape[0]))
    for candidate in list_candidates(k, models, (100, *shape)):
        count = candidate.n_parameters(shape, len(basis), deviant)
        assert count == jacobian_rank(candidate, shape, basis, deviant), candidate.codes


@pytest.mark.parametrize(("shape", "k"), [((3, 2), 2), ((3, 2), 1), ((1, 3), 2), ((2, 1), 2)])
def test_candidates_are_one_model_just_when_their_maxima_agree(shape, k):
    values, truth = simulate(np.random.default_rng(2), 120, shape, k, separation=5.0)
    problem, heights, distinct = Problem.of(values), {}, {}
    for candidate in list_candidates(k, PAIRS, values.shape):
        height = Engine(problem, candidate, 0.0).start(truth, 5000, 1e-13).objective
        assert heights.setdefault(candidate.identity(shape), height) == pytest.approx(
            height, abs=1e-7
        )
        # On two entries CS and TOEP are AR1, and are still fitted under their own names.
        modes = zip(candidate.structures, shape, strict=True)
        if not any(one.form in PATTERNED and size == 2 for one, size in modes):
            distinct[candidate.identity(shape)] = height
    assert np.diff(sorted(distinct.values())).min() > 1e-6


@pytest.mark.parametrize(
    ("covariance", "count", "first"),
    [
        ("EEI", 1, ("EEI", "EEI")),
        (("EEE", "VVI"), 1, ("EEE", "VVI")),
        ("EEE,VVI", 1, ("EEE", "VVI")),
        (["EEE", "VVI"], 2, ("EEE", "EEE")),
        ("all", 36, ("VVV", "VVV")),
        (("AR1", "all"), 6, ("AR1", "VVV")),
        (["AR1", "all", "VVV"], 37, ("AR1", "AR1")),
    ],
)
def test_a_tuple_is_one_model_and_a_list_is_several(covariance, count, first):
    candidates = list_candidates(2, covariance, (10, 3, 2))
    assert (len(candidates), candidates[0].codes) == (count, first)


def test_a_line_needs_two_occasions():
    with pytest.raises(DataError, match="two or more occasions"):
        TRENDS["linear"].basis(np.zeros(1))
