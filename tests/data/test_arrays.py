import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_array_equal

from kronmix import DataError
from kronmix.data.arrays import align_like, as_array, as_waves


@pytest.fixture
def named():
    coords = {"state": ["x", "y"], "year": [2001, 2002, 2003], "rate": ["a", "b"]}
    array = xr.DataArray(np.arange(12).reshape(2, 3, 2), coords)
    return array.assign_coords(region=("state", pd.Categorical(["north", "south"])))


@pytest.mark.parametrize(
    ("shape", "dims"),
    [
        ((4,), ("unit", "variable")),
        ((4, 2), ("unit", "variable")),
        ((4, 2, 3), ("unit", "occasion", "variable")),
        ((4, 2, 3, 2), ("unit", "mode_0", "mode_1", "variable")),
    ],
)
def test_plain_arrays_get_default_names(shape, dims):
    array = as_array(np.ones(shape, dtype=np.float32).T.copy().T)
    assert array.dims == tuple(array.coords) == dims
    assert array.dtype == np.float64
    assert array.values.flags.c_contiguous


def test_ready_values_are_not_copied():
    values = np.zeros((5, 2, 3))
    assert np.shares_memory(as_array(as_array(values)).values, values)


@pytest.mark.parametrize(
    "data",
    [
        [[1, None], [3, 4]],
        np.ma.masked_invalid([[1, np.inf], [3, 4]]),
        pd.DataFrame({"a": [1, 3], "b": pd.array([None, 4], dtype="Int64")}),
    ],
)
def test_every_kind_of_gap_becomes_nan(data):
    assert_array_equal(as_array(data), [[1, np.nan], [3, 4]])


def test_coordinates_get_names_that_a_trace_can_hold(named):
    given = named.assign_coords(dict.fromkeys(["y", "y_", "mg/dl"], ("state", [1, 2])))
    assert set(as_array(given).coords) - set(as_array(named).coords) == {"y__", "y_", "mg_dl"}


def test_names_survive_and_can_be_saved(named, tmp_path):
    as_array(named).to_netcdf(tmp_path / "a.nc", engine="h5netcdf")
    array = xr.load_dataarray(tmp_path / "a.nc")
    assert array.dims == ("unit", "year", "rate")
    assert array.sel(unit="y").region == "south"


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (pd.DataFrame({"a": [1, np.inf]}, index=["p", "q"]), "unit 'q', variable 'a'"),
        (np.empty((0, 2)), "no units"),
        (np.empty((2, 0, 2)), "empty mode, 'occasion'"),
        ([["1", "2"]], "text"),
        (np.array([[1, "2"]], dtype=object), "mixed"),
        ([[1j, 2]], "complex"),
        ([[1, 2], [3]], "differ in shape"),
        ("file.csv", "read_table"),
        (pd.DataFrame({"id": ["p"], "a": [1]}), "'id'"),
        (pd.DataFrame({"a": [1, 2]}, index=[7, 7]), "repeats the unit 7"),
        (xr.DataArray(np.ones((2, 2)), dims=("a", "unit")), "must come first"),
        *[
            (xr.DataArray(np.ones((2, 2)), dims=("id", name)), "cannot be named")
            for name in ("chain", "cell", "y", "a_bis", "mg/dl", 3)
        ],
    ],
)
def test_unusable_data_is_refused(data, message):
    with pytest.raises(DataError, match=message):
        as_array(data)


def test_waves_are_joined_by_id():
    first = pd.DataFrame({"a": [1.0, 2.0]}, index=[20, 10])
    second = pd.DataFrame({"b": [3.0, 4.0], "c": [5.0, 6.0]}, index=["30", "20"])
    early, late = as_waves([first, second])
    assert list(early.unit.values) == list(late.unit.values) == ["20", "10", "30"]
    assert_array_equal(early, [[1], [2], [np.nan]])
    assert_array_equal(late, [[4, 6], [np.nan, np.nan], [3, 5]])


def test_waves_without_ids_must_be_equally_long():
    assert [w.shape for w in as_waves([np.ones((3, 2)), np.ones(3)])] == [(3, 2), (3, 1)]
    with pytest.raises(DataError, match="3, 4 units"):
        as_waves([np.ones((3, 2)), np.ones((4, 2))])


def test_waves_that_share_no_unit_are_refused():
    with pytest.raises(DataError, match="No unit id"):
        as_waves([pd.Series([1.0], index=["a"]), pd.Series([1.0], index=["b"])])


def test_new_data_is_put_in_the_order_of_the_reference(named):
    shuffled = named.isel(year=[2, 0, 1], rate=[1, 0]).transpose("state", "rate", "year")
    xr.testing.assert_identical(align_like(shuffled, as_array(named)), as_array(named))


def test_a_single_unit_needs_no_unit_axis(named):
    reference = as_array(named)
    flipped = named[1, ::-1]
    for unit in (named.values[1], reference[1], flipped, flipped.to_pandas()):
        assert_array_equal(align_like(unit, reference), named.values[1:])
    vectors = as_array(pd.DataFrame({"a": [1, 2], "b": [3, 4]}))
    assert_array_equal(align_like(pd.Series({"b": 6, "a": 5}), vectors), [[5, 6]])


def test_new_data_that_does_not_fit_is_refused(named):
    for new, message in [
        (named.isel(year=[0, 1]), "lacks the year 2003"),
        (named.reindex(rate=["a", "b", "c"], copy=False), "has the rate 'c'"),
        (named.rename(year="time"), "'time'"),
        (np.ones((4, 2, 3)), r"\(2, 3\)"),
    ]:
        with pytest.raises(DataError, match=message):
            align_like(new, as_array(named))
