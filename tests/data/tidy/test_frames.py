import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import kronmix as km

pytestmark = pytest.mark.filterwarnings("error::kronmix.ClusteringWarning")


@pytest.fixture
def long():
    return pd.DataFrame(
        {"id": ["b", "b", "a", "a"], "visit": [2, 1, 1, 3], "x": [1.0, 2, 3, 4], "y": [5, 6, 7, 99]}
    )


def test_units_keep_their_order_and_absent_rows_are_nan(long):
    data = km.from_frame(long, "id", "visit")
    assert data.dims == ("unit", "occasion", "variable")
    assert data.unit.values.tolist() == ["b", "a"]
    assert_array_equal(data.sel(variable="x"), [[2, 1, np.nan], [3, np.nan, 4]])
    assert data.identical(km.from_frame(long.set_index(["id", "visit"]), occasion="visit"))
    assert data.identical(km.from_frame(long.rename(columns=str.upper), "id", "visit", ["x", "y"]))


def order_of(*listed):
    rows = [(unit, when) for unit, occasions in enumerate(listed) for when in occasions]
    frame = pd.DataFrame(rows, columns=["unit", "occasion"]).assign(x=range(len(rows)))
    data = km.from_frame(frame)
    assert_array_equal(np.sort(data.values[~np.isnan(data.values)]), frame["x"])
    return [frame["occasion"][int(x)] for x in data.max("unit").values[:, 0]]


@pytest.mark.parametrize(
    "ordered",
    [
        ["1", "2", "10"],
        ["-1", "0.5", "2"],
        ["BL", "V2", "V10"],
        ["day -7", "day 3", "week 2", "month 1"],
        ["pre", "post", "follow-up"],
        ["Q3 2020", "Q4 2020", "Q1 2021"],
        ["Jan", "Feb", "Apr"],
        ["Dec 2020", "Jan 2021", "Feb 2021"],
        ["31/12/2020", "2/1/2021", "1/2/2021"],
        ["12/31/20", "1/2/21", "2/1/21"],
        ["31dec2020", "02jan2021", "01feb2021"],
        ["December 31, 2020", "January 2, 2021", "February 1, 2021"],
        list(pd.to_datetime(["2020-01-01", "2020-03-01", "2021-01-01"], utc=True)),
    ],
)
def test_occasions_take_their_natural_order(ordered):
    assert order_of(ordered[::-1], ordered[1:] + ordered[:1]) == ordered
    assert order_of(ordered[::-1], ordered[::-1]) == ordered


@pytest.mark.parametrize(
    "ordered", [["low", "medium", "high"], ["Nov", "Dec", "Jan"], ["pre", "post", "day 30"]]
)
def test_other_occasions_keep_the_order_that_units_agree_on(ordered):
    assert order_of(ordered[::2], ordered) == ordered


def test_stated_categories_give_the_order(long):
    long["visit"] = pd.Categorical(list("baac"), categories=list("cab"))
    assert km.from_frame(long, "id", "visit").occasion.values.tolist() == list("cab")


def test_several_occasion_columns_give_one_mode_each():
    index = pd.MultiIndex.from_product(
        [["p", "q"], ["north", "east"], [3, 1, 2]], names=["id", "site", "year"]
    )
    data = km.from_frame(pd.DataFrame({"x": range(12)}, index), "id", ["site", "year"])
    assert data.dims == ("unit", "site", "year", "variable")
    assert data.sel(unit="q", site="north", year=1).item() == 7


@pytest.mark.parametrize(
    ("names", "occasions", "variables"),
    [
        ("alk_phos_10 alk_phos_2 b_10 b_2", [2, 10], ["alk_phos", "b"]),
        ("V3.score BL.score V3.pain BL.pain", ["BL", "V3"], ["score", "pain"]),
        ("a_post A_pre b_POST b_pre", ["pre", "post"], ["a", "b"]),
        ("a_week_12 a_week_4 b_week_12 b_week_4", ["week_4", "week_12"], ["a", "b"]),
        ("inc81 inc80 ue81 ue80", [80, 81], ["inc", "ue"]),
    ],
)
def test_wide_names_are_recognised(names, occasions, variables):
    data = km.from_frame(pd.DataFrame([[1, 2, 3, 4]], columns=names.split()))
    assert data.occasion.values.tolist() == occasions
    assert data["variable"].values.tolist() == variables
    assert_array_equal(data, [[[2, 4], [1, 3]]])


@pytest.mark.parametrize(
    "names", ["Sepal.Length Sepal.Width Petal.Length Petal.Width", "x1 x2 x3 x4"]
)
def test_other_names_are_plain_variables(names):
    data = km.from_frame(pd.DataFrame(np.eye(4), list("pqrs"), names.split()))
    assert data.dims == ("unit", "variable")
    assert data.unit.values.tolist() == list("pqrs")


def test_doubtful_wide_names_need_the_option():
    frame = pd.DataFrame(np.eye(5), columns=["pm_10", "pm_25", "ozone", "wind", "rain"])
    with pytest.raises(km.DataError, match="wide=False"):
        km.from_frame(frame)
    assert km.from_frame(frame, wide=False).shape == (5, 5)
    assert km.from_frame(frame, variables="pm", wide="{variable}_{occasion}").shape == (5, 2, 1)


def test_a_wide_column_of_text_is_not_dropped():
    frame = pd.DataFrame({"a_1": [1, 2], "a_2": [3, 4], "a_3": ["low", "high"]})
    with pytest.raises(km.DataError, match="'a_3' holds 'low' in row 0"):
        km.from_frame(frame)


@pytest.mark.parametrize("slip", ["North", "north.", "\uff4eorth"])
@pytest.mark.parametrize("dim", ["unit", "occasion"])
def test_two_spellings_of_a_label_stay_apart_with_a_warning(dim, slip):
    other = "occasion" if dim == "unit" else "unit"
    frame = pd.DataFrame(
        {dim: ["north", "south", slip, "south"], other: [1, 1, 2, 2], "x": [1.0, 2, 3, 5]}
    )
    with pytest.warns(km.ClusteringWarning, match=f"of '{dim}' differ only in spelling") as caught:
        data = km.from_frame(frame, variables="x")
    assert repr(slip) in str(caught[0].message)
    assert set(data[dim].values) == {"north", "south", slip}


def test_labels_that_only_their_case_tells_apart_draw_no_warning():
    rows = pd.MultiIndex.from_product([["p", "P"], ["A", "a"], [1, 2]], names=["id", "gene", "day"])
    frame = pd.DataFrame({"x": np.arange(8.0)}, rows).reset_index()
    assert km.from_frame(frame, occasion=["gene", "day"]).shape == (2, 2, 2, 1)


def test_descriptions_become_coordinates_and_numeric_ones_are_announced(long):
    long = long.assign(age=[40, 40, 50, 50], cluster=["u", "NA", None, None], note=list("pqrs"))
    with pytest.warns(km.ClusteringWarning, match=r"'age' \(kept as coord.*'note' \(not numbers"):
        data = km.from_frame(long, "id", "visit")
    assert data["variable"].values.tolist() == ["x", "y"]
    assert (data.age.values.tolist(), data.cluster_.values.tolist()) == ([40, 50], ["u", ""])


@pytest.mark.parametrize(
    ("column", "message"), [(range(1, 6), "'a' .*looks like ids"), (["5 kg"] * 5, "variables: 'a'")]
)
def test_a_column_of_doubtful_role_is_announced(column, message):
    with pytest.warns(km.ClusteringWarning, match=message):
        km.from_frame(pd.DataFrame({"a": column, "b": [0.5, 1, 2, 0, 1]}))


def test_modes_from_a_table_avoid_the_names_of_a_trace():
    frame = pd.DataFrame({"id": 1, "field": [1, 1, 2, 2], "y": [1, 2, 1, 2], "a": [0.5, 1, 2, 0]})
    assert km.from_frame(frame, "id", ["field", "y"]).dims == ("unit", "field_", "y_", "variable")


def test_a_kept_column_may_change_between_occasions(long):
    data = km.from_frame(long, "id", "visit", keep="y", missing=99)
    assert data["variable"].values.tolist() == ["x"]
    assert_array_equal(data.y_, [[6, 5, np.nan], [7, np.nan, np.nan]])


@pytest.mark.parametrize(
    ("missing", "gaps"), [(99, [0, 1]), ([1, "99"], [1, 1]), ({"X": [1, 2, 99]}, [2, 0])]
)
def test_missing_codes_become_nan(long, missing, gaps):
    data = km.from_frame(long, "id", "visit", missing=missing)
    assert (len(long) - data.count(["unit", "occasion"])).values.tolist() == gaps


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({"visit": [1, 2, 3, 3]}, {}, "unit 'a', occasion 3 twice, in row 2 and row 3"),
        ({"x": [1, "<0.1", 3, 4]}, {}, "'x' holds '<0.1' in row 1"),
        ({"x": ["1%", "2%", "3%", "4%"]}, {}, "'1%' in row 0"),
        ({"x": ["1.5", "2,5", "3.5", "4"]}, {}, "row 1.*cannot mix"),
        ({"x": [1, 2, np.inf, 4]}, {}, "row 2"),
        ({"x": [1j, 2, 3, 4]}, {}, "row 0"),
        ({"id": ["b", None, "a", "a"]}, {}, "no unit in row 1"),
        ({"visit": [1, 2, np.nan, 1]}, {}, "no occasion in row 2"),
        ({"visit": ["2021-02-30", "2021-03-01"] * 2}, {}, "not a date"),
        ({"visit": ["2021-02-03", "1/15/2021"] * 2}, {}, "dates of one form"),
        ({}, {"variables": ["x", "z"]}, "variables='z' is not a column"),
        ({}, {"variables": ["x", "visit"]}, "one role"),
        ({}, {"missing": {"z": 99}}, "missing='z'"),
        ({}, {"wide": "x"}, "not a template"),
    ],
)
def test_faults_are_named_with_their_row(long, change, options, message):
    with pytest.raises(km.DataError, match=message):
        km.from_frame(long.assign(**change), "id", "visit", **options)


def test_a_wrong_occasion_column_is_refused_before_the_array_is_built():
    rows = np.arange(100_000)
    frame = pd.DataFrame({"id": rows // 2, "stamp": rows, "x": 1.0})
    with pytest.raises(km.DataError, match="100,000 distinct occasions"):
        km.from_frame(frame, "id", "stamp")


def test_an_array_above_the_limit_is_refused(long, monkeypatch):
    monkeypatch.setattr("kronmix.data.tidy.axes.MAX_CELLS", 11)
    with pytest.raises(km.DataError, match="limit of 11 cells"):
        km.from_frame(long, "id", "visit")
