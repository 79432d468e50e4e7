from collections import Counter

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from kronmix.kernels.gibbs.membership import draw_labels, law_workspace, pin, smooth, uniform_law
from kronmix.kernels.runtime.lanes import LANES
from tests.kernels.naive import path_weights

SIZES = [(1,), (3,), (3, 2, 4), (2, 1, 2)]


def problem(sizes, n):
    """A law, a table with n copies of one unit, and that unit's exact path weights."""
    rng = np.random.default_rng(0)
    law = uniform_law(sizes)
    law.weights[: sizes[0]] = rng.dirichlet(np.full(sizes[0], 3))
    for t, matrix in enumerate(law.transitions):
        matrix[:, : sizes[t + 1]] = rng.dirichlet(np.full(sizes[t + 1], 3), size=len(matrix))
    table = np.repeat(rng.normal(size=(len(sizes), max(sizes), 1)), n, axis=2)
    waves = [table[t, :size, 0] for t, size in enumerate(sizes)]
    return law, table, path_weights(waves, law.weights, law.transitions)


def smoothed(table, law):
    probabilities, log_lik = np.zeros_like(table), np.empty(LANES)
    smooth(table, law, 0, 1, probabilities, log_lik, law_workspace(law))
    return probabilities[..., 0], log_lik[0]


@pytest.mark.parametrize("sizes", SIZES, ids=str)
def test_smoothing_matches_the_sum_over_all_paths(sizes):
    law, table, exact = problem(sizes, LANES)
    probabilities, log_lik = smoothed(table - 5000, law)
    evidence = sum(exact.values())
    assert_allclose(log_lik + 5000 * len(sizes), np.log(evidence), atol=1e-10)
    for t, size in enumerate(sizes):
        margin = [sum(w for path, w in exact.items() if path[t] == c) for c in range(size)]
        assert_allclose(probabilities[t, :size], np.array(margin) / evidence)


@pytest.mark.parametrize("sizes", SIZES[1:], ids=str)
def test_paths_are_drawn_with_their_exact_probabilities(sizes):
    n = 2000 * LANES
    law, table, exact = problem(sizes, n)
    uniforms = np.random.default_rng(1).random((len(sizes), n))
    labels = np.empty((len(sizes), n), dtype=np.int64)
    draw_labels(table, law, 0, n // LANES, uniforms, labels, np.empty(n), law_workspace(law), False)
    counts, weights = Counter(map(tuple, labels.T)), np.array(list(exact.values()))
    test = stats.chisquare([counts[path] for path in exact], n * weights / weights.sum())
    assert test.pvalue > 1e-3


@pytest.mark.parametrize("sizes", SIZES, ids=str)
def test_scoring_gives_the_log_likelihood_and_changes_no_label(sizes):
    law, table, exact = problem(sizes, LANES)
    uniforms, log_lik = np.random.default_rng(1).random((len(sizes), LANES)), np.zeros(LANES)
    labels = np.empty((2, len(sizes), LANES), dtype=np.int64)
    for drawn, scored in zip(labels, (False, True), strict=True):
        assert not log_lik.any()
        draw_labels(table, law, 0, 1, uniforms, drawn, log_lik, law_workspace(law), scored)
    assert_allclose(log_lik, np.log(sum(exact.values())))
    assert np.array_equal(*labels)


def test_a_pinned_label_is_certain_and_informs_its_neighbours():
    law, table, exact = problem((3, 2, 4), LANES)
    pin(table, np.array([[1, 0, 1]]))
    probabilities, log_lik = smoothed(table, law)
    assert_allclose(probabilities[1, :2], [0, 1])
    assert_allclose(log_lik, np.log(sum(w for path, w in exact.items() if path[1] == 1)))
