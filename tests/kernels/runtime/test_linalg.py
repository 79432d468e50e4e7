import numpy as np
import pytest
from numpy.testing import assert_allclose

from kronmix.kernels.normal.autoregressive import ar1_distance, ar1_precision, ar1_traces
from kronmix.kernels.runtime.linalg import cholesky, eigh, log_diagonal


def matrices(size):
    rng = np.random.default_rng(size)
    factor = rng.normal(size=(size, size + 1))
    grades = np.logspace(-3, 3, size)
    yield factor @ factor.T
    yield factor @ factor.T * np.outer(grades, grades)
    yield np.eye(size)
    yield np.eye(size) + 1
    yield np.diag(grades)
    yield np.eye(size) * 2 - np.eye(size, k=1) - np.eye(size, k=-1)


@pytest.mark.parametrize("size", [1, 2, 3, 5, 42])
def test_eigenvectors_are_orthonormal_and_rebuild_the_matrix(size):
    for matrix in matrices(size):
        values, vectors = np.empty(size), np.empty((size, size))
        eigh(matrix.copy(), values, vectors, size)
        assert_allclose(vectors @ vectors.T, np.eye(size), atol=1e-13)
        assert_allclose(vectors.T * values @ vectors, matrix, atol=1e-13 * matrix.max())


@pytest.mark.parametrize("size", [1, 2, 7, 42])
def test_cholesky_and_determinant_match_numpy(size):
    for matrix in matrices(size):
        root = np.zeros((size, size))
        assert cholesky(1e20 * matrix, root, size)
        assert_allclose(root, np.linalg.cholesky(1e20 * matrix), rtol=1e-6)
        assert_allclose(2 * log_diagonal(root, size), np.linalg.slogdet(1e20 * matrix)[1])


@pytest.mark.parametrize("corner", [1.0, np.nan, np.inf])
def test_cholesky_reports_a_matrix_that_is_not_positive_definite(corner):
    assert not cholesky(np.array([[1.0, 1.0], [1.0, corner]]), np.zeros((2, 2)), 2)


@pytest.mark.parametrize("size", [1, 2, 5])
def test_autoregressive_precision_inverts_the_correlation(size):
    correlation = (-0.7) ** np.abs(np.subtract.outer(np.arange(size), np.arange(size)))
    precision, scatter = np.empty((size, size)), next(matrices(size))
    ar1_precision(-0.7, 3.0, precision, size)
    assert_allclose(precision, 3 * np.linalg.inv(correlation), atol=1e-12)
    assert_allclose(3 * ar1_distance(-0.7, ar1_traces(scatter, size)), np.sum(precision * scatter))
