import numpy as np
import pytest
from scipy import sparse

from kronmix.kernels.spatial.laplacian import (
    Graph,
    LogDetSeries,
    empty_root,
    factorise,
    log_det,
    solve,
)
from kronmix.models.laplacian import Laplacian
from studies.spatial import grid, shuffled


def star(size):
    adjacency = np.zeros((size, size))
    adjacency[0, 1:] = adjacency[1:, 0] = 1
    return sparse.csr_array(adjacency)


MAPS = {
    "grid": shuffled(0, grid(9)),
    "star": star(40),
    "parts": sparse.csr_array(sparse.block_diag([grid(3), [[0]], star(2), 1 - np.eye(5)])),
}
for adjacency in MAPS.values():
    adjacency.eliminate_zeros()


@pytest.mark.parametrize("name", MAPS)
@pytest.mark.parametrize("bound", [1e-3, 10, 1e6])
def test_both_log_determinants_match_the_eigenvalues(name, bound):
    laplacian = Laplacian(MAPS[name], bound)
    eigenvalues = np.linalg.eigvalsh(laplacian.matrix.toarray())
    eigenvalues[eigenvalues < 1e-10] = 0
    series = LogDetSeries(*(getattr(laplacian, field) for field in LogDetSeries._fields))
    for strength in [0.0, *bound * np.geomspace(1e-9, 1, 40)]:
        exact = np.log1p(strength * eigenvalues).sum()
        assert laplacian.log_det(strength) == pytest.approx(exact, abs=1e-7)
        assert log_det(series, strength) == pytest.approx(exact, abs=1e-7)


@pytest.mark.parametrize("name", MAPS)
def test_the_sparse_factor_solves_the_system_whatever_it_held_before(name):
    laplacian = Laplacian(MAPS[name], 1.0)
    graph = Graph(MAPS[name].indptr.astype(np.uint32), MAPS[name].indices.astype(np.uint32))
    root, given = empty_root(*laplacian.fill), np.sin(np.arange(laplacian.n_units))
    for strength in (1e4, 1e-3, 2.0):
        factorise(graph, strength, root)
        solution = given.copy()
        solve(root, solution)
        assert np.allclose(solution + strength * laplacian.matrix @ solution, given, atol=1e-9)


@pytest.mark.parametrize("name", MAPS)
def test_neighbours_differ_in_colour(name):
    laplacian = Laplacian(MAPS[name], 1.0)
    left, right = laplacian.edges
    assert (laplacian.colours[left] != laplacian.colours[right]).all()
