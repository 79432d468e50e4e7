import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from scipy import sparse

import kronmix as km
from kronmix.data.arrays import as_array
from kronmix.data.maps.adjacency import as_adjacency

pytestmark = pytest.mark.filterwarnings("error::kronmix.ClusteringWarning")

# The path 10 - 20 - 30 - 40, with the units in another order.
UNITS = pd.Index([30, 10, 40, 20])
PATH = {10: [20], 20: [10, 30], 30: [20, 40], 40: [30]}
PAIRS = [(10, 20), (30, 20), (30, 40)]
EXPECTED = np.array([[0, 0, 1, 1], [0, 0, 0, 1], [1, 0, 0, 0], [1, 1, 0, 0]])
LABELLED = pd.DataFrame(EXPECTED, UNITS, UNITS).iloc[[3, 0, 1, 2], ::-1]


def assert_is_the_path(neighbors, units=UNITS):
    adjacency = as_adjacency(neighbors, units)
    assert isinstance(adjacency, sparse.csr_array)
    assert_array_equal(adjacency.toarray(), EXPECTED)


@pytest.mark.parametrize(
    "neighbors",
    [
        PATH,
        {str(key): {str(other) for other in others} for key, others in PATH.items()},
        PAIRS,
        np.array([*PAIRS, *np.flip(PAIRS)]),
        pd.DataFrame(PAIRS, columns=["a", "b"]).astype({"a": str, "b": float}),
        EXPECTED,
        EXPECTED.astype(bool).tolist(),
        sparse.csr_matrix(EXPECTED),
        LABELLED,
    ],
)
def test_every_form_is_aligned_by_id(neighbors):
    assert_is_the_path(neighbors)
    assert_is_the_path(neighbors, UNITS.astype(str))


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("map.gal", "4\n10 1\n20\n20 2\n10 30\n30 2\n20 40\n40 1\n30\n"),
        (
            "map.GAL",
            "0 4 shapes ID\r\n010 1\r\n20\r\n20 2\r\n010 30\r\n30 2\r\n20 40\r\n40 1\r\n30",
        ),
        ("pairs.csv", "from;to\n10;20\n30;20\n30;40\n"),
        ("bare.csv", "10,20\n30,20\n30,40\n"),
        ("square.csv", LABELLED.to_csv()),
    ],
)
def test_map_files_are_read(tmp_path, name, text):
    (tmp_path / name).write_bytes(text.encode())
    assert_is_the_path(str(tmp_path / name))


def test_a_cut_gal_file_is_refused(tmp_path):
    (tmp_path / "map.gal").write_text("4\n10 1\n20\n20 2\n10")
    with pytest.raises(km.DataError, match="not a whole GAL"):
        as_adjacency(tmp_path / "map.gal", UNITS)


def test_libpysal_weights_and_shapes_are_aligned_by_id(tmp_path):
    libpysal, geopandas = pytest.importorskip("libpysal"), pytest.importorskip("geopandas")
    boxes = [f"POLYGON (({x} 0, {x + 1} 0, {x + 1} 1, {x} 1, {x} 0))" for x in range(4)]
    shapes = geopandas.GeoDataFrame(
        {"code": list(PATH)}, geometry=geopandas.GeoSeries.from_wkt(boxes), crs=4326
    )
    shapes.to_file(tmp_path / "map.geojson")
    graph = libpysal.graph.Graph.from_dicts({key: PATH[key] for key in (20, 40, 10, 30)})
    for form in (
        libpysal.weights.W(PATH),
        graph,
        graph.adjacency,
        shapes,
        shapes.set_index("code"),
        tmp_path / "map.geojson",
    ):
        assert_is_the_path(form)
    with pytest.warns(km.ClusteringWarning, match="row-standardising"):
        assert_is_the_path(graph.transform("r"))
    with pytest.warns(km.ClusteringWarning, match="by position"):
        assert_is_the_path(shapes.iloc[[2, 0, 3, 1]].reset_index().geometry)
    with pytest.raises(km.DataError, match="cannot be this tuple"):
        as_adjacency(libpysal.weights.W(PATH).full(), UNITS)


def test_a_sorted_map_beside_data_without_ids_draws_a_warning():
    libpysal, geopandas = pytest.importorskip("libpysal"), pytest.importorskip("geopandas")
    shapes = geopandas.GeoSeries.from_xy(range(4), [0] * 4).buffer(0.5, cap_style="square")
    shapes, units = shapes.iloc[[2, 0, 3, 1]], as_array(np.eye(4)).get_index("unit")
    for form in (shapes, libpysal.graph.Graph.build_contiguity(shapes)):
        with pytest.warns(km.ClusteringWarning, match=r"out of order \(2, 0, 3, 1\)"):
            assert as_adjacency(form, units).diagonal(1).all()
    assert_is_the_path(shapes.reset_index(drop=True), units)


@pytest.mark.parametrize(
    ("neighbors", "message"),
    [
        ({10: [20], 20: [10, 30], 30: [20, 50]}, "only in the data: 40; only in the map: 50"),
        (PAIRS[:2], "only in the data: 40.*paired with itself"),
        (np.ones((3, 3)), r"shape \(3, 3\)"),
        (-EXPECTED, "negative"),
        (np.eye(4), "no two units"),
        (pd.DataFrame({"a": [10], "b": [20], "c": [30]}), "two columns"),
        (None, "cannot be this NoneType"),
        ("absent.gal", "cannot be read"),
    ],
)
def test_a_map_that_does_not_fit_is_refused(neighbors, message):
    with pytest.raises(km.DataError, match=message):
        as_adjacency(neighbors, UNITS)


@pytest.mark.parametrize(
    ("neighbors", "message"),
    [
        (EXPECTED / EXPECTED.sum(axis=1, keepdims=True), "row-standardising"),
        (np.triu(EXPECTED), "3 one-sided"),
        ({10: [20], 20: [10, 30], 30: [40]}, "2 one-sided"),
        (EXPECTED + np.eye(4), "to itself"),
    ],
)
def test_a_change_to_the_graph_draws_a_warning(neighbors, message):
    with pytest.warns(km.ClusteringWarning, match=message):
        assert_is_the_path(neighbors)


def grid_pairs(side):
    ids = np.arange(side * side).reshape(side, side)
    return [
        *zip(ids[:-1].flat, ids[1:].flat, strict=True),
        *zip(ids.T[:-1].flat, ids.T[1:].flat, strict=True),
    ]


def test_islands_and_detached_parts_are_reported():
    with pytest.warns(
        km.ClusteringWarning, match=r"3 disconnected parts, of 9, 2, 1 .*island\(s\) 9"
    ):
        adjacency = as_adjacency([*grid_pairs(3), (9, 9), (10, 11)], pd.RangeIndex(12))
    assert adjacency.sum(axis=1).tolist() == [2, 3, 2, 3, 4, 3, 2, 3, 2, 0, 1, 1]


def test_a_large_grid_keeps_only_its_links():
    assert as_adjacency(grid_pairs(100), pd.RangeIndex(10_000)).nnz == 4 * 99 * 100


def test_both_files_of_the_italian_map_agree(real_data):
    units = pd.Index(np.arange(103, 0, -1))
    with pytest.warns(km.ClusteringWarning, match="99, 4"):
        gal, pairs = (
            as_adjacency(real_data / name, units)
            for name in ("italy_provinces.gal", "italy_provinces_edges.csv")
        )
    assert gal.nnz == 460
    assert (gal != pairs).nnz == 0


def test_a_path_may_start_at_the_home_folder(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    pd.DataFrame(PAIRS, columns=["a", "b"]).to_csv(tmp_path / "pairs.csv", index=False)
    assert_is_the_path("~/pairs.csv")
