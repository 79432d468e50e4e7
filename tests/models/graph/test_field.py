import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr
from scipy import sparse, stats

import kronmix as km
from kronmix.models import Prior
from studies.spatial import grid, three_regions
from tests.samplers.problems import INTERPRETED

VALUES = three_regions(0, side=3).values
PRECISION = np.eye(9) + 1.7 * sparse.csgraph.laplacian(grid(3)).toarray()
IDS = [30, 10, 20, 40]
PATH = {10: [20], 20: [10, 30], 30: [20, 40], 40: [30]}


def mixture_on(neighbors):
    data = xr.DataArray(VALUES[:4, 0], {"unit": IDS}, ("unit", "variable"))
    return km.models.spatial_mixture(data, 2, neighbors).kronmix.mixture


def links(neighbors):
    ends = np.take(IDS, mixture_on(neighbors).field.laplacian.edges)
    return sorted(sorted(pair) for pair in ends.T.tolist())


def test_the_field_has_the_normal_density():
    model = km.models.spatial_mixture(VALUES, 2, grid(3))
    field = np.random.default_rng(0).normal(size=(2, 9))
    logp = pm.logp(model["field"], field).eval({model["spatial_strength"]: 1.7}, mode=INTERPRETED)
    assert logp == pytest.approx(
        stats.multivariate_normal(cov=np.linalg.inv(PRECISION)).logpdf(field)
    )


def test_prior_draws_of_the_field_have_its_precision():
    laplacian = km.models.spatial_mixture(VALUES, 2, grid(3)).kronmix.mixture.field.laplacian
    white = laplacian.draw(np.random.default_rng(0), 1.7, 20_000) @ np.linalg.cholesky(PRECISION)
    assert np.abs(white.T @ white / 20_000 - np.eye(9)).max() < 4.5 * np.sqrt(2 / 20_000)


@pytest.mark.parametrize(
    ("shape", "covariance"),
    [((2,), ("VVV",)), ((3, 2), ("AR1", "VVV")), ((3, 2, 2), ("AR1", "VVV", "VVV"))],
)
def test_occasions_are_autoregressive_by_default(shape, covariance):
    model = km.models.spatial_mixture(np.random.default_rng(0).normal(size=(9, *shape)), 2, grid(3))
    assert model.kronmix.mixture.layout.cluster_sets[0].covariance == covariance


def test_a_fixed_scale_is_in_the_layout_and_not_among_the_variables():
    estimated, fixed = (
        km.models.spatial_mixture(VALUES, 2, grid(3), prior=prior)
        for prior in (Prior.classic(), Prior.viroli(VALUES, 2))
    )
    assert set(estimated.named_vars) - set(fixed.named_vars) == {"field_scale"}
    assert "weights" not in estimated.named_vars
    assert [m.kronmix.mixture.layout.field_scale for m in (estimated, fixed)] == [None, 1]


def test_the_priors_of_the_fields_do_not_depend_on_k():
    for k in (1, 4):
        model = km.models.spatial_mixture(VALUES, k, grid(3), deviant="uniform")
        described = model.kronmix.mixture.layout.prior
        assert described["field_scale"] == {"half_normal_sd": 6}
        assert described["spatial_strength"] == {"upper": 360}
        assert described["deviant_share"] == {"concentration": [1, 4]}


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"field_scale": 0}, "field_scale must be"),
        ({"field_scale": "wide"}, "field_scale does not fit"),
        ({"field_scale_sd": [1, 2]}, "field_scale_sd does not fit"),
        ({"field_scale": 1, "field_scale_sd": 1}, "not both"),
        ({"max_spatial_strength": np.inf}, "max_spatial_strength must be"),
        ({"max_spatial_strength": 1e20}, "max_spatial_strength is too large"),
        ({"regular_concentration": -1}, "regular_concentration must be"),
        ({"concentration": [1, 5]}, "concentration differs by cluster"),
    ],
)
def test_a_prior_that_cannot_serve_is_refused_by_name(fields, message):
    with pytest.raises(km.DataError, match=message):
        km.models.spatial_mixture(VALUES, 2, grid(3), prior=Prior(**fields))


@pytest.mark.parametrize(
    "neighbors",
    [
        PATH,
        {str(unit): list(map(str, others)) for unit, others in reversed(PATH.items())},
        pd.DataFrame({"from": [40, 10, 20], "to": [30, 20, 30]}),
    ],
)
def test_the_map_is_aligned_by_id(neighbors):
    assert links(neighbors) == [[10, 20], [20, 30], [30, 40]]


def test_shapes_weights_and_graphs_give_the_same_map():
    geopandas, libpysal, shapely = map(pytest.importorskip, ["geopandas", "libpysal", "shapely"])
    shapes = geopandas.GeoDataFrame(geometry=[shapely.box(i, 0, i + 1, 1) for i in range(4)])
    weights = libpysal.weights.W(PATH)
    for neighbors in (shapes.set_axis(list(PATH)), weights, libpysal.graph.Graph.from_W(weights)):
        assert links(neighbors) == links(PATH)


def test_ids_that_only_one_side_has_are_listed():
    with pytest.raises(km.DataError, match=r"only in the data: .*40.*only in the map: .*50"):
        mixture_on({10: [20], 20: [10, 30], 30: [20, 50], 50: [30]})


@pytest.mark.parametrize(
    ("neighbors", "message"),
    [
        ({10: [20], 20: [10, 30], 30: [40], 40: []}, "one-sided"),
        ([[0, 0, 0.5, 0.5], [0, 0, 1, 0], [0.5, 0.5, 0, 0], [1, 0, 0, 0]], "row-standardising"),
    ],
)
def test_a_changed_graph_is_the_plain_one_and_draws_a_warning(neighbors, message):
    with pytest.warns(km.ClusteringWarning, match=message):
        assert links(neighbors) == links(PATH)


def test_another_map_is_another_posterior():
    ring = PATH | {10: [20, 40], 40: [30, 10]}
    assert (
        mixture_on(PATH).fixed_arrays()[-1].tolist() != mixture_on(ring).fixed_arrays()[-1].tolist()
    )
