import ast
import re

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_array_equal

import kronmix as km

pytestmark = pytest.mark.filterwarnings(
    "error::kronmix.ClusteringWarning", "ignore:Some columns are not", "ignore:Neither the names"
)

PANEL = xr.DataArray(
    np.arange(18.0).reshape(3, 3, 2) ** 2,
    {"unit": ["AT", "BE", "CH"], "occasion": [2018, 2019, 2020], "variable": ["gdp", "gini"]},
)
TIDY = PANEL.rename(unit="area", occasion="year", variable="measure").to_series()
NAMES = {"unit": "area", "occasion": "year", "variable": "measure"}


def tidy(**more):
    return TIDY.rename("obs").reset_index().assign(**more)


LAYOUTS = {
    "names and values": (tidy(), {"occasion": "year"}),
    "with no occasion named": (tidy(), {}),
    "with the names as occasions": (tidy(), {"occasion": "measure"}),
    "codes beside the names": (tidy(code=["g1", "g2"] * 9, power=[3, 0] * 9), {"occasion": "year"}),
    "numbers as names": (tidy(measure=[101, 102] * 9), {"occasion": "year"}),
    "years in columns": (TIDY.unstack("year").reset_index(), {}),
    "years with a stem": (TIDY.unstack("year").add_prefix("obs_").reset_index(), {}),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_the_error_on_a_column_of_names_gives_the_options_that_read_it(layout):
    frame, options = LAYOUTS[layout]
    with pytest.raises(km.DataError, match="variable='measure'") as caught:
        km.from_frame(frame, "area", **options)
    advice = dict(re.findall(r"(\w+)='(\w+)'", str(caught.value)))
    data = km.from_frame(frame, "area", **advice)
    assert data.dims == PANEL.dims
    assert_array_equal(data, PANEL)


def test_the_column_of_values_must_be_clear():
    frame = tidy(error=np.arange(18.0))
    with pytest.raises(km.DataError, match=r"'obs', 'error'.*value="):
        km.from_frame(frame, **NAMES)
    xr.testing.assert_equal(km.from_frame(frame, **NAMES, value="obs"), PANEL)


def test_variables_and_codes_refer_to_the_names_in_the_rows():
    frame = tidy().astype({"obs": object})
    frame.loc[1, "obs"] = "secret"
    frame.loc[18] = ["AT", 2018, "anthem", "a song"]
    data = km.from_frame(
        frame, **NAMES, variables=["GINI", "gdp"], missing={"gini": ["secret", 4], "gdp": [4, 9]}
    )
    assert data["variable"].values.tolist() == ["GINI", "gdp"]
    assert_array_equal(data[0], [[np.nan, 0], [9, np.nan], [25, 16]])
    with pytest.raises(km.DataError, match="'gnp', which no row has"):
        km.from_frame(frame, **NAMES, variables="gnp")


def test_a_unit_with_none_of_the_chosen_variables_is_named():
    frame = tidy().query("area != 'BE' or measure == 'gdp'")
    with pytest.warns(km.ClusteringWarning, match="left out: 'BE'"):
        assert len(km.from_frame(frame, **NAMES, variables="gini")) == 2


def test_several_columns_may_name_a_variable_together():
    frame = pd.concat([tidy(sex="f"), tidy(sex="m", obs=-TIDY.values)])
    data = km.from_frame(frame, "area", "year", variable=["measure", "sex"])
    assert data["variable"].values.tolist() == ["gdp_f", "gini_f", "gdp_m", "gini_m"]
    assert_array_equal(data, np.concatenate([PANEL, -PANEL], axis=-1))


def test_names_without_occasions_give_vectors():
    data = km.from_frame(tidy().query("year == 2018"), "area", variable="measure", value="obs")
    assert_array_equal(data, PANEL[:, 0])


@pytest.mark.parametrize("options", [{}, {"unit": "area", "occasion": "measure"}])
def test_a_column_of_names_in_another_role_draws_a_warning(options):
    with pytest.warns(km.ClusteringWarning, match="give variable='measure'"):
        km.from_frame(TIDY.unstack("year").reset_index(), **options)


def redcap():
    columns = ["id", "event", "redcap_repeat_instrument", "redcap_repeat_instance", "sex"]
    rows = [
        [1, "baseline", None, None, "f", 10, None],
        [1, "baseline", "drugs", 1, None, None, 5],
        [1, "baseline", "drugs", 2, None, None, 7],
        [1, "week 2", None, None, None, 9, None],
        [1, "harms", "drugs", 1, None, None, 8],
        [2, "baseline", None, None, "m", 20, None],
        [2, "week 2", "drugs", 1, None, None, 6],
        [2, "week 2", None, None, None, 18, None],
    ]
    return pd.DataFrame(rows, columns=[*columns, "phq", "dose"])


@pytest.mark.parametrize(
    ("frame", "variables"),
    [
        (redcap(), "phq"),
        (redcap().map(lambda cell: "NA" if pd.isna(cell) else str(cell)), "phq"),
        (redcap().drop(columns="dose"), None),
        (redcap().drop(index=4, columns="redcap_repeat_instrument"), "phq"),
    ],
)
def test_rows_of_repeating_instruments_are_set_aside(frame, variables):
    with pytest.warns(km.ClusteringWarning, match=r"\d row\(s\) are set aside, from row 1"):
        data = km.from_frame(frame, "id", "event", variables)
    assert data.values[..., 0].tolist() == [[10, 9], [20, 18]]


def test_a_visit_without_answers_keeps_its_place_beside_an_instrument():
    frame = redcap().assign(phq=lambda frame: frame["phq"].mask(frame["id"] == 2))
    with pytest.warns(km.ClusteringWarning, match="4 row.* set aside"):
        data = km.from_frame(frame, "id", "event", "phq")
    assert_array_equal(data[..., 0], [[10, 9], [np.nan, np.nan]])


def test_the_instrument_can_be_read_instead_and_keeps_what_the_other_rows_say():
    frame = redcap().drop(index=4)
    with pytest.warns(km.ClusteringWarning, match="4 row.* set aside"):
        data = km.from_frame(frame, "id", "redcap_repeat_instance", "dose", keep="sex")
    assert_array_equal(data[..., 0], [[5, 7], [6, np.nan]])
    assert data.sex.values.tolist() == ["f", "m"]


def test_repeated_rows_that_hold_a_variable_are_never_set_aside():
    with pytest.raises(km.DataError, match="repeating instruments") as caught:
        km.from_frame(redcap(), "id", "event")
    assert ast.literal_eval(re.search(r"variables=(\[.*\])", str(caught.value))[1]) == ["phq"]
