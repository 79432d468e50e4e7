import itertools

import numpy as np
import pandas as pd
import pytest
from matplotlib.colors import to_hex
from scipy import sparse
from scipy.spatial.distance import pdist
from scipy.stats import spearmanr

import kronmix as km
from kronmix.postprocess.plots.geography import graph_layout
from kronmix.postprocess.plots.style import look
from studies.spatial import grid
from tests.postprocess.plots import fits


def places(fit):
    return pd.DataFrame(
        {"x": fit.data["Longitude"], "y": fit.data["Latitude"]}, fit.data["unit"].values
    )


def test_longitude_and_latitude_are_used_unasked_and_drawn_to_scale():
    fit = fits.matrix()
    ax = fit.plot.map()
    np.testing.assert_array_equal(
        ax.collections[2].get_offsets(), places(fit)[fit.labels.values == 1]
    )
    assert ax.get_aspect() == pytest.approx(2.0)


def test_names_on_a_map_never_overlap_and_the_title_counts_those_left_out():
    where = np.random.default_rng(0).normal(size=(40, 2))
    where[:12] = 0.0
    ax = fits.matrix().plot.map(where)
    ax.figure.draw_without_rendering()
    boxes = [name.get_window_extent() for name in ax.texts]
    assert not any(a.overlaps(b) for a, b in itertools.combinations(boxes, 2))
    assert 20 < len(boxes) < 40
    assert f"Showing {len(boxes)} of 40 names" in ax.get_title("left")


def test_a_table_of_places_is_aligned_by_id():
    fit = fits.matrix()
    points = fit.plot.map(2 * places(fit)[::-1][["y", "x"]]).collections[2].get_offsets()
    np.testing.assert_array_equal(points, 2 * places(fit)[fit.labels.values == 1])


def test_shapes_are_aligned_by_id_and_filled_with_their_clusters_colour(tmp_path):
    geopandas, shapely = pytest.importorskip("geopandas"), pytest.importorskip("shapely")
    fit = fits.matrix()
    table = places(fit)[::-1]
    boxes = shapely.box(table["x"], table["y"], table["x"] + 1, table["y"] + 1)
    frame = geopandas.GeoDataFrame({"name": table.index}, geometry=list(boxes), crs=4326)
    frame.to_file(tmp_path / "areas.geojson")
    for options in ({"where": frame}, {"neighbors": tmp_path / "areas.geojson"}):
        areas = fit.plot.map(**options).collections[2]
        corners = [path.vertices.min(axis=0) for path in areas.get_paths()]
        np.testing.assert_array_equal(corners, places(fit)[fit.labels.values == 1])
        assert to_hex(areas.get_facecolor()[0]) == to_hex(look(1).color)


def test_the_name_of_an_area_lies_on_it_or_has_a_line_to_it():
    geopandas, shapely = pytest.importorskip("geopandas"), pytest.importorskip("shapely")
    fit = fits.matrix()
    y, column = np.indices((10, 4)).reshape(2, -1)
    x, width = 3.0 * column, np.full(40, 3.0)
    x[1], width[:2] = 0.1, 0.1
    boxes = geopandas.GeoSeries(shapely.box(x, y, x + width, y + 1), fit.data["unit"].values)
    names = fit.plot.map(geopandas.GeoDataFrame(geometry=boxes)).texts
    slivers = [name.xy[0] < 0.2 for name in names]
    assert (len(names), sum(slivers)) == (40, 2)
    assert [any(name.xyann) for name in names] == slivers
    assert [name.arrow_patch is not None for name in names] == slivers


@pytest.mark.parametrize(
    ("where", "message"),
    [
        (np.zeros((3, 2)), "3 rows for 40 units"),
        (np.zeros((40, 3)), "two columns"),
        ("map.png", "GeoDataFrame"),
        (("Longitude", "height"), "two of the units' coordinates"),
        (pd.DataFrame({"x": [0], "y": [0]}, ["elsewhere"]), "lacks"),
    ],
)
def test_places_that_do_not_fit_are_refused(where, message):
    with pytest.raises(km.DataError, match=message):
        fits.matrix().plot.map(where)


def test_without_places_the_neighbours_lay_out_the_map_and_the_title_says_so():
    fit = fits.twelve()
    with pytest.raises(km.DataError, match="neighbors="):
        fit.plot.map()
    ax = fit.plot.map(neighbors=[(n, n + 1) for n in range(173)])
    assert len(ax.collections[0].get_segments()) == 173
    assert "not geography" in ax.get_title("left")


@pytest.mark.parametrize("side", [6, 25])
def test_the_layout_of_a_grid_is_a_grid(side):
    truth = np.indices((side, side)).reshape(2, -1).T
    assert spearmanr(pdist(graph_layout(grid(side))), pdist(truth)).statistic > 0.98


def test_islands_and_parts_do_not_overlap_in_a_layout():
    pair, islands = np.array([[0, 1], [1, 0]]), np.zeros((3, 3))
    parts = sparse.block_diag([grid(3), pair, islands, grid(2)]).toarray()
    points = graph_layout(sparse.csr_array(parts))
    assert pdist(points).min() > 0.5
