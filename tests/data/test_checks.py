import numpy as np
import pandas as pd
import pytest
import xarray as xr

import kronmix as km
from kronmix.data.arrays import as_array
from kronmix.data.checks import check_count, check_k, check_spacing, check_variation
from kronmix.data.collinearity import dependent_sets

pytestmark = pytest.mark.filterwarnings("error::kronmix.ClusteringWarning")


@pytest.fixture
def values():
    return np.random.default_rng(0).normal(size=(200, 3, 5))


def check(values, **options):
    check_variation(as_array(values).assign_coords(variable=list("abcde")), **options)


@pytest.mark.parametrize("value", [True, 2.0, "2", None, 0])
def test_a_count_is_a_positive_integer(value):
    with pytest.raises(km.DataError, match="draws="):
        check_count("draws", value)


def test_k_may_reach_the_number_of_units():
    assert check_k(np.int32(4), 4) == 4
    with pytest.raises(km.DataError, match="k=5"):
        check_k(5, 4)


@pytest.mark.parametrize(
    ("fill", "message"), [(0.1, "constant"), ([1, 2, 3], "constant"), (np.nan, "never observed")]
)
def test_a_variable_without_variation_is_named(values, fill, message):
    values[..., 2] = fill
    with pytest.raises(km.DataError, match=f"'c' are {message}"):
        check(values)


@pytest.mark.parametrize(
    "form", ["exact", "rescaled", "gaps", "no complete row", "rounded", "single"]
)
def test_a_sum_of_two_variables_is_named_with_them(values, form):
    rng = np.random.default_rng(1)
    values[..., 3] = values[..., 0] + values[..., 1]
    if form == "gaps":
        values[rng.random(values.shape) < 0.3] = np.nan
    if form == "no complete row":
        values[::2, :, 2] = values[1::2, :, 4] = np.nan
    if form in ("rounded", "rescaled"):
        values = values.round(3)
    if form == "rescaled":
        values = (values + 1e4) * [1e6, 1e-6, 1, 3, 1]
    if form == "single":
        values = values.astype(np.float32)
    with pytest.raises(km.DataError, match=r"collinear: 'a', 'b', 'd'\."):
        check(values)
    check(values, collinear=False)


@pytest.mark.parametrize("form", ["far unit", "far clusters", "close", "ratings", "few rows"])
def test_mere_correlation_is_not_collinearity(values, form):
    if form == "far unit":
        values[0] += 1e9
    if form == "far clusters":
        values[:100] += 1e4
    if form == "close":
        values[..., 1] = values[..., 0] + 1e-4 * values[..., 1]
    if form == "ratings":
        values = (values[..., :1] + 0.1 * values).round()
    if form == "few rows":
        values = values[:4, 0]
    assert dependent_sets(values) == []


def test_rounded_totals_of_city_crime_are_found(real_data):
    data = km.read_table(real_data / "us_city_crime.csv")
    assert dependent_sets(data.values) == [(1, 2, 3, 4, 5), (6, 7, 8, 9)]


def test_many_identical_units_draw_a_warning():
    ratings = np.random.default_rng(2).integers(1, 6, size=(200, 5))
    check(ratings)
    ratings[:60] = 5
    with pytest.warns(km.ClusteringWarning, match="ties: 30%"):
        check(ratings)


@pytest.mark.parametrize(
    ("where", "message"), [(np.s_[:, 1, 2], "'1/c'.*prior"), (np.s_[17], "no observed cell: 17")]
)
def test_blank_cells_and_units_are_named(values, where, message):
    values[where] = np.nan
    with pytest.warns(km.ClusteringWarning, match=message):
        check(values)


def along(times):
    return xr.DataArray(np.zeros(len(times)), {"time": times})


@pytest.mark.parametrize(
    "times",
    [
        [0.1, 0.2, 0.3],
        ["a", "b", "z"],
        pd.date_range("2020-01-31", periods=14, freq="ME"),
        pd.date_range("2019", periods=4, freq="YS"),
    ],
)
def test_even_steps_and_calendar_months_pass(times):
    check_spacing(along(times), "time")


@pytest.mark.parametrize(
    "times",
    [
        [1, 2, 4],
        [0, 10, 21],
        ["1", "2", "10"],
        [1, 3, 2],
        pd.to_datetime(["2020-01", "2020-02", "2020-04"]),
    ],
)
def test_uneven_steps_draw_a_warning(times):
    with pytest.warns(km.ClusteringWarning, match="unevenly"):
        check_spacing(along(times), "time")


@pytest.mark.parametrize("name", ["field_scale", "variable_precision", "variable_cov"])
def test_a_mode_named_like_a_variable_of_the_trace_is_refused(name):
    values = np.random.default_rng(0).normal(size=(20, 3, 2))
    with pytest.raises(km.DataError, match=f"named '{name}'"):
        km.em(xr.DataArray(values, dims=("unit", name, "variable")), 1)


def test_no_mode_can_take_a_name_that_a_model_declares():
    data = as_array(np.random.default_rng(0).normal(size=(12, 3, 2)))
    chain = np.eye(12, k=1) + np.eye(12, k=-1)
    models = [
        km.models.spatial_mixture(data, 2, chain, deviant="normal"),
        km.models.longitudinal_mixture(data, 2, deviant="normal"),
    ]
    declared = {name for model in models for name in [*model.named_vars, *model.coords]}
    assert {"deviant_means", "cluster_1", "transition_0", "occasion_ar_coefficient"} <= declared
    for name in sorted(declared - set(data.dims)):
        with pytest.raises(km.DataError, match=f"named '{name}'"):
            km.models.tensor_mixture(data.expand_dims({name: 1}, axis=1), 2)


@pytest.mark.parametrize(
    ("column", "mode"), [("means_1", "means_1_"), ("field", "field_"), ("field_1", "field_1")]
)
def test_a_column_named_like_a_variable_of_the_trace_gives_a_mode_that_can_be_fitted(column, mode):
    rows = pd.MultiIndex.from_product([range(12), [1, 2], [1, 2]], names=["id", column, "site"])
    frame = pd.DataFrame(np.random.default_rng(0).normal(size=(48, 2)), rows, ["p", "q"])
    data = km.from_frame(frame.reset_index(), unit="id", occasion=[column, "site"])
    assert mode in km.models.tensor_mixture(data, 2).coords
