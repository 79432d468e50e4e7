import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xarray as xr

import kronmix as km
from kronmix.data.arrays import align_like, as_array
from kronmix.data.labels import encode_labels

pytestmark = pytest.mark.filterwarnings("error::kronmix.ClusteringWarning")

LIBRARIES = [pl.DataFrame, pl.LazyFrame, pa.table, pa.record_batch]


@pytest.mark.parametrize(
    ("dims", "given"),
    [
        (("unit", "occasion", "variable"), (0, 2, 1)),
        (("unit", "occasion", "variable"), (2, 0, 1)),
        (("id", "time", "feature"), (0, 2, 1)),
        (("id", "site", "year", "Variables"), (0, 3, 1, 2)),
    ],
)
def test_the_variables_go_last_wherever_their_dim_stands(dims, given):
    shape = (5, 4, 3, 2)[: len(dims)]
    data = xr.DataArray(np.arange(np.prod(shape)).reshape(shape), dims=dims)
    xr.testing.assert_identical(as_array(data.transpose(*np.take(dims, given))), as_array(data))


def test_variables_are_never_taken_for_units():
    with pytest.raises(km.DataError, match="Units must come first"):
        as_array(xr.DataArray(np.ones((2, 3, 4)), dims=("variable", "time", "id")))


@pytest.mark.parametrize("frame", LIBRARIES)
def test_other_libraries_frames_keep_their_names(frame):
    columns = {"a": [1.0, 2.0, None], "b": [4, None, 6]}
    fitted = as_array(frame(columns))
    xr.testing.assert_identical(fitted, as_array(pd.DataFrame(columns)))
    assert align_like(frame(dict(reversed(columns.items()))), fitted).equals(fitted)
    with pytest.raises(km.DataError, match="lacks the variable 'b'"):
        align_like(frame({"a": [1], "c": [2]}), fitted)


@pytest.mark.parametrize("frame", LIBRARIES)
def test_other_libraries_long_tables_are_reshaped(frame):
    columns = {"id": list("ppqq"), "occasion": ["6m", "2y"] * 2, "x": [1.0, None, 3.0, 4.0]}
    xr.testing.assert_identical(km.from_frame(frame(columns)), km.from_frame(pd.DataFrame(columns)))


@pytest.mark.parametrize(
    ("dtype", "first"), [(pl.Categorical, "week 2"), (pl.Enum(["year 1", "week 2"]), "year 1")]
)
def test_only_an_enum_of_polars_states_an_order(dtype, first):
    visits = pl.Series(["year 1", "week 2"], dtype=dtype)
    frame = pl.DataFrame({"id": [1, 1], "occasion": visits, "x": [1, 2]})
    assert km.from_frame(frame).occasion[0] == first


@pytest.mark.parametrize("column", [pl.Series, lambda values: pa.chunked_array([values])])
def test_other_libraries_columns_give_labels(column):
    codes, classes = encode_labels(column(["ill", None, "well"]), pd.Index(list("pqr")), 2)
    assert (codes.tolist(), classes) == ([0, -1, 1], ("ill", "well"))
