"""Awkward data and bad arguments."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from sklearn.metrics import adjusted_rand_score

import kronmix as km
from kronmix.postprocess.plots.geography import find_geography
from tests.estimators.mixtures import simulate

QUICK = {"starts": 10, "random_seed": 0, "progressbar": False}


@pytest.fixture(scope="module")
def two():
    return simulate(np.random.default_rng(0), 120, (3, 3), separation=0.7)[0]


def test_constant_and_collinear_variables_are_named():
    frame = pd.DataFrame(np.random.default_rng(0).normal(size=(50, 2)), columns=["a", "b"])
    with pytest.raises(km.DataError, match="'flat'"):
        km.em(frame.assign(flat=1.0), 2)
    with pytest.raises(km.DataError, match="'a', 'b', 'sum'"):
        km.em(frame.assign(sum=frame.a + frame.b), 2)


@pytest.mark.parametrize("dtype", [np.float32, np.int32])
def test_narrow_types_far_from_zero_give_the_centred_partition(two, dtype):
    values = (two + 10_000).astype(dtype)
    far, centred = km.em(values, 2, **QUICK), km.em(values.astype(float) - 10_000, 2, **QUICK)
    np.testing.assert_array_equal(far.labels, centred.labels)
    assert far.loglik == pytest.approx(centred.loglik, abs=1e-5)


@pytest.mark.parametrize("code", ["VVV", "EEE", "VVI", "EEI"])
def test_the_units_of_a_variable_do_not_matter(two, code):
    plain, scaled = (km.em(two * f, 2, ("VVV", code), **QUICK) for f in (1, [1e6, 1, 1e-6]))
    np.testing.assert_array_equal(scaled.labels, plain.labels)
    assert scaled.loglik == pytest.approx(plain.loglik, abs=1e-5)


@pytest.fixture(scope="module")
def one_far():
    rng = np.random.default_rng(0)
    values = rng.normal(size=(60, 20, 20)) + (np.arange(60) % 2)[:, None, None]
    values[0] *= 1000
    return values


@pytest.mark.filterwarnings("ignore::kronmix.ClusteringWarning")
@pytest.mark.parametrize("k", [1, 2])
def test_a_far_unit_leaves_probabilities_finite(one_far, k):
    fit = km.em(one_far, k, **QUICK)
    assert np.isfinite(fit.loglik)
    np.testing.assert_allclose(fit.membership.values.sum(axis=1), 1.0)


def test_the_deviant_component_takes_a_far_unit(one_far):
    fit = km.em(one_far, 2, deviant="uniform", **QUICK)
    assert np.flatnonzero(fit.labels == -1).tolist() == [0]
    assert adjusted_rand_score(np.arange(1, 60) % 2, fit.labels[1:]) == 1


@pytest.fixture(scope="module")
def ratings():
    values = np.random.default_rng(0).integers(1, 6, size=(200, 3, 2))
    values[:60] = 5
    return values


def test_tied_ratings_warn_and_no_cluster_without_variance_wins(ratings):
    with pytest.warns(km.ClusteringWarning, match="ties"):
        fit = km.em(ratings, range(1, 4), ["VVV", "VVI", "VII", "EEE"], **QUICK)
    assert np.linalg.eigvalsh(fit.covariances["variable"]).min() > 0.1
    assert fit.table["status"].str.contains("singular").any()


@pytest.mark.filterwarnings("ignore::kronmix.ClusteringWarning")
def test_when_every_start_collapses_a_ridge_steps_in_unless_one_was_set(ratings):
    with pytest.warns(km.ClusteringWarning, match="not a maximum likelihood fit"):
        fit = km.em(ratings, 2, **QUICK)
    assert fit.settings["regularization"] == 0.01
    for regularization in (0, 1e-6):
        with pytest.raises(km.DataError, match="singular"):
            km.em(ratings, 2, regularization=regularization, **QUICK)


@pytest.mark.filterwarnings("ignore::kronmix.ClusteringWarning")
def test_failed_starts_are_dropped_and_counted():
    values = np.random.default_rng(0).normal(size=(20, 2))
    values[:2] += 12
    fits = [km.em(values, 2, starts=30, random_seed=seed) for seed in range(50)]
    exact = [fit for fit in fits if fit.settings["regularization"] < 1e-4]
    assert len(exact) > 25
    for fit in exact:
        assert 0 < fit.settings["failed_starts"] < fit.settings["starts"]
        assert fit.sizes.min() > 2


@pytest.mark.filterwarnings("ignore::kronmix.ClusteringWarning")
def test_candidates_that_fail_stay_in_the_table_with_their_reason():
    values = np.random.default_rng(0).normal(size=(15, 4, 2))
    table = km.em(values, range(1, 8), "all", **QUICK).table
    failed = table["status"].str.startswith("failed: ")
    assert len(table) == 7 * 36
    assert (table["bic"].isna() == failed).all()
    assert {"failed: too few units, it needs 21", "failed: a covariance became singular"} <= set(
        table["status"]
    )
    with pytest.raises(km.DataError, match="too few units"):
        km.em(values, 7)


@pytest.mark.parametrize("shape", [(2,), (4, 2)])
def test_a_few_units_that_happen_to_lie_flat_do_not_become_a_cluster(shape):
    for seed in range(4):
        noise = np.random.default_rng(seed).normal(size=(30, *shape))
        assert km.em(noise, [1, 2, 3], random_seed=0, progressbar=False).sizes.min() > 4


def test_a_small_far_cluster_of_ordinary_shape_is_kept():
    values = np.random.default_rng(0).normal(size=(60, 2))
    values[:5] += 20
    assert km.em(values, [1, 2], **QUICK).sizes.values.tolist() == [55, 5]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("distance", "regularization"), [(3e3, None), (1e6, 0)])
def test_clusters_very_far_apart_do_not_count_as_collapsed(distance, regularization):
    values = np.random.default_rng(0).normal(size=(70, 2))
    values[:30] += distance
    fit = km.em(values, 2, regularization=regularization, **QUICK)
    expected = np.cov(values[30:].T, ddof=0)
    np.testing.assert_allclose(fit.covariances["variable"][0], expected, atol=1e-3)


@pytest.mark.parametrize("angle", [0.0, np.pi / 4])
def test_two_long_parallel_clusters_are_both_found(angle):
    truth = np.arange(300) % 2
    points = np.random.default_rng(0).normal(size=(300, 2)) * [30, 1] + np.outer(truth, [0, 9])
    turn = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
    assert adjusted_rand_score(truth, km.em(points @ turn, 2, **QUICK).labels) == 1


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"data": np.full((5, 2), np.inf)}, "infinite"),
        ({"data": np.zeros((0, 2))}, "unit"),
        ({"k": 121}, "k=121"),
        ({"k": 0}, "k=0"),
        ({"k": 2.5}, "k=2.5"),
        ({"k": []}, "k is empty"),
        ({"covariance": "VEV"}, "covariance='VEV'"),
        ({"covariance": None}, "covariance=None"),
        ({"covariance": []}, "covariance is an empty list"),
        ({"covariance": ("VVV",) * 3}, "covariance has 3 codes"),
        ({"mean": "cubic"}, "mean='cubic'"),
        ({"criterion": "dic"}, "criterion='dic'"),
        ({"deviant": "normal"}, "deviant='normal'"),
        ({"labels": ["a", "b", "c"] * 40}, "labels has 3 classes"),
        ({"starts": 0}, "starts=0"),
        ({"max_iter": 0}, "max_iter=0"),
        ({"tol": np.nan}, "tol=nan"),
        ({"regularization": -1}, "regularization=-1"),
        ({"random_seed": -1}, "random_seed=-1"),
        ({"cores": 0}, "cores=0"),
        ({"executor": "dask"}, "executor"),
        ({"init": "kmeans"}, "init is not numeric"),
        ({"init": [0, 1]}, "init has the shape"),
        ({"init": [1, 2] * 60}, "init holds 2"),
        ({"init": [0] * 120}, "init leaves the cluster"),
        ({"init": np.ones((120, 2))}, "init's rows"),
        ({"init": [0, 1] * 60, "k": [2, 3]}, "single k"),
    ],
)
def test_bad_arguments_are_named(two, arguments, message):
    with pytest.raises(km.DataError, match=message):
        km.em(**{"data": two, "k": 2, **arguments})


def test_uneven_occasions_warn_under_ar1(two):
    data = km.em(two, 1).data.assign_coords(occasion=[1, 2, 10])
    with pytest.warns(km.ClusteringWarning, match="unevenly spaced"):
        km.em(data, 1, ("AR1", "VVV"))


@pytest.mark.filterwarnings("ignore:.*no observed cell")
def test_blank_units_change_no_criterion(two):
    padded = np.concatenate([two, np.full((200, 3, 3), np.nan)])
    plain, fit = km.em(two, 2, tol=1e-12, **QUICK), km.em(padded, 2, tol=1e-12, **QUICK)
    scores = ["loglik", "bic", "aic", "icl"]
    np.testing.assert_allclose(fit.table[scores], plain.table[scores], atol=1e-2)
    assert fit.bic == pytest.approx(fit.table["bic"][0])
    mixture = km.KroneckerMixture().fit(two)
    assert mixture.bic(padded) == pytest.approx(mixture.bic(two))


@pytest.mark.filterwarnings("ignore:.*no observed cell")
@pytest.mark.parametrize("blank", [0, 200])
def test_a_flat_cluster_of_few_units_is_dropped_however_many_units_are_blank(blank):
    cloud, line = np.random.default_rng(0).normal(size=(30, 2)), [[9, 9], [10, 10.01], [11, 11]]
    values = np.concatenate([line, cloud, np.full((blank, 2), np.nan)])
    with pytest.raises(km.DataError, match="almost flat"):
        km.em(values, 2, init=1 * (np.arange(len(values)) < 3), regularization=0)


@pytest.mark.parametrize("name", ["y", "means", "weights", "allocation"])
def test_a_mode_with_a_name_that_the_result_needs_is_refused(two, name):
    with pytest.raises(km.DataError, match=f"named '{name}'"):
        km.em(xr.DataArray(two, dims=("unit", name, "variable")), 2)


def test_units_with_the_coordinates_x_and_y_are_fitted_and_mapped(two):
    x, y = np.random.default_rng(0).random((2, len(two)))
    data = xr.DataArray(two, {"x": ("unit", x), "y": ("unit", y)}, ("unit", "year", "variable"))
    places = find_geography(km.em(data, 1).labels, None, None)
    np.testing.assert_array_equal(places.points, np.column_stack([x, y]))
