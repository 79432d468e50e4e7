import sys

import numpy as np
import pytest
import xarray as xr
from scipy import stats

import kronmix as km
from studies.spatial import grid

pytest.importorskip("esda")


def by_formula(values, adjacency):
    """I and its two-sided p-value under normality, from Cliff and Ord's moments."""
    w, z, n = adjacency / adjacency.sum(axis=1, keepdims=True), values - values.mean(), len(values)
    statistic = z @ w @ z / (z @ z)
    s1, s2 = np.square(w + w.T).sum() / 2, np.square(w.sum(axis=0) + w.sum(axis=1)).sum()
    variance = (n * s1 - s2 + 3 * n) / (n * (n**2 - 1)) - 1 / (n - 1) ** 2
    return statistic, 2 * stats.norm.sf(abs(statistic + 1 / (n - 1)) / np.sqrt(variance))


@pytest.mark.parametrize("shape", [(3,), (2, 3), (2, 4, 3)])
def test_each_cell_has_its_statistic_under_its_own_names_and_in_the_order_of_the_data(shape):
    dims = ["year", "sex", "crime"][-len(shape) :]
    coords = {dim: list("dbca"[:size]) for dim, size in zip(dims, shape, strict=True)}
    values = np.random.default_rng(0).normal(size=(16, *shape))
    data = xr.DataArray(values, coords, ("unit", *dims))
    table = km.moran(data, grid(4))
    assert list(table.index) == coords["crime"]
    for place in np.ndindex(shape):
        *others, variable = ("dbca"[i] for i in place)
        got = [
            table[(name, *others) if others else name][variable] for name in ("moran_i", "p_value")
        ]
        assert got == pytest.approx(by_formula(values[:, *place], grid(4).toarray()))
    assert np.allclose(table["moran_i"].T, km.moran(data * 1e-9, grid(4))["moran_i"].T)


def test_a_chessboard_has_the_least_possible_statistic():
    board = np.indices((6, 6)).sum(axis=0).reshape(-1, 1) % 2
    assert km.moran(board, grid(6))["moran_i"].item() == pytest.approx(-1)


def test_the_map_is_aligned_by_id():
    data, neighbors = km.datasets.us_crime(), km.datasets.us_neighbors()
    assert np.allclose(km.moran(data[::-1], neighbors), km.moran(data, neighbors))


def test_units_without_a_value_or_without_a_neighbour_that_has_one_are_left_out():
    values = np.random.default_rng(0).normal(size=(16, 2))
    values[[1, 4], 0] = np.nan  # which cuts off the corner
    table, used = km.moran(values, grid(4)), np.setdiff1d(np.arange(16), [0, 1, 4])
    assert table["n_units"].tolist() == [13, 16]
    expected = by_formula(values[used, 0], grid(4).toarray()[np.ix_(used, used)])
    assert table.iloc[0, :2].tolist() == pytest.approx(expected)


def test_a_constant_or_unobserved_cell_is_nan_and_named():
    data = km.datasets.us_crime()
    data.loc[:, 1991, "murder"], data.loc[:, 1995, "robbery"] = 3.0, np.nan
    with pytest.warns(km.ClusteringWarning, match="1991 murder.*1995 robbery"):
        table = km.moran(data, km.datasets.us_neighbors())
    assert table["moran_i"].isna().sum().sum() == table["p_value"].isna().sum().sum() == 2


def test_a_map_on_which_all_units_touch_has_no_statistic():
    with pytest.warns(km.ClusteringWarning, match="touch each other"):
        assert km.moran(np.arange(5.0), 1 - np.eye(5))["p_value"].isna().all()


def test_the_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "esda", None)
    with pytest.raises(km.DataError, match=r"kronmix\[spatial\]"):
        km.moran(np.arange(9.0), grid(3))
