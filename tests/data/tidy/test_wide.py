import re
import warnings

import numpy as np
import pandas as pd
import pytest

import kronmix as km

pytestmark = pytest.mark.filterwarnings("error::kronmix.ClusteringWarning")

DAYS = pd.date_range("2019-12-30", periods=4)
MONTHS = pd.date_range("2019-11-30", periods=4, freq="ME")


def read(names, **options):
    """One unit, whose value in each column is the column's position."""
    return km.from_frame(pd.DataFrame([range(len(names))], columns=names), **options)


DATES = [
    *(
        list(DAYS.strftime(form))
        for form in (
            *("%Y-%m-%d", "%Y/%m/%d", "%d/%m/%Y", "%m/%d/%y", "%d.%m.%Y", "%Y%m%d", "%Y_%m_%d"),
            *("%d %b %Y", "%d-%b-%y", "%B %d, %Y", "%d%b%Y", "%b %d", "%a %d %b %Y"),
            *("%Y-%m-%d %H:%M:%S", "%Y-%m-%dT%H:%M", "%Y年%m月%d日"),
        )
    ),
    *(
        list(MONTHS.strftime(form))
        for form in ("%Y-%m-%d", "%Y-%m", "%YM%m", "%m/%Y", "%b-%y", "%B %Y", "%b_%Y", "%Y %b")
    ),
    ["2019Q3", "2019Q4", "2020Q1", "2020Q2"],
    ["2019-Q3", "2019-Q4", "2020-Q1", "2020-Q2"],
    ["Q3 2019", "Q4 2019", "Q1 2020", "Q2 2020"],
    ["2019-W51", "2019-W52", "2020-W01", "2020-W02"],
    ["2009/10", "2010/11", "2011/12", "2012/13"],
    ["1998-1999", "1999-2000", "2000-2001", "2001-2002"],
]
HEADERS_ONLY = [
    list(DAYS),
    list(DAYS.date),
    list(MONTHS.to_period()),
    list(DAYS.strftime("X%Y.%m.%d")),
    list(DAYS.strftime("X%m.%d.%y")),
    [f"{year} [YR{year}]" for year in range(2018, 2022)],
    [f"YR{year}" for year in range(2018, 2022)],
    ["2018", "2019", "2020*", "2021 (p)"],
    ["2019_11", "2019_12", "2020_01", "2020_02"],
    ["8:00", "8:30", "10:00", "10:30"],
    ["baseline", "week_4", "week_8", "month_6"],
]


@pytest.mark.parametrize("dates", DATES + HEADERS_ONLY, ids=lambda dates: str(dates[0]))
def test_dates_as_headers_are_occasions_in_their_order(dates):
    data = read([dates[at] for at in (2, 0, 3, 1)])
    assert data.values.tolist() == [[[1], [3], [0], [2]]]


@pytest.mark.parametrize("form", ["{0}_{1}", "{1} {0}"])
@pytest.mark.parametrize("dates", DATES, ids=lambda dates: dates[0])
def test_a_date_beside_a_variable_is_not_cut_in_two(dates, form):
    data = read([form.format(name, date) for date in dates[::-1] for name in ("cases", "icu_beds")])
    assert data["variable"].values.tolist() == ["cases", "icu_beds"]
    assert data.values.tolist() == [[[6, 7], [4, 5], [2, 3], [0, 1]]]


def test_headers_whose_day_or_month_may_come_first_need_the_option():
    with pytest.raises(km.DataError, match="dayfirst="):
        read(["01/02/2020", "02/01/2020"])
    assert read(["01/02/2020", "02/01/2020"], dayfirst=True).values.ravel().tolist() == [1, 0]


@pytest.mark.parametrize(
    ("template", "occasions", "variables"),
    [
        ("r{occasion}{variable}", [9, 10, 11], ["bmi"]),
        ("r{occasion}{variable}", [10, 11, 20, 21], ["height", "cesd10"]),
        ("{occasion}{variable}", ["T9", "T10"], ["bmi", "sbp"]),
        ("{occasion}{variable}", ["Pre", "Post"], ["Anx", "Dep"]),
        ("{occasion}{variable}", ["pre", "post"], ["anx", "dep"]),
        ("{occasion}{variable}", ["Wet", "Dry"], ["Yield", "Size"]),
        ("{variable}{occasion}", ["pre", "post"], ["phq9", "gad7"]),
        ("{variable}{occasion}", ["BL", "6", "12"], ["bmi"]),
        ("{occasion}_{variable}", ["week_2", "week_10"], ["bmi", "alk_phos"]),
        ("{variable}_{occasion}", ["baseline", "follow_up"], ["bmi", "alk_phos"]),
        ("{variable}_{occasion}", ["jan_2019", "jul_2019", "jan_2020", "jul_2020"], ["bmi"]),
        ("{variable}_{occasion}", [2019, 2020], ["item_1", "item_2"]),
        ("{variable}_{occasion}", ["2019_12", "2020_01"], ["bmi", "sbp"]),
    ],
)
def test_a_template_cuts_between_an_occasion_and_a_variable(template, occasions, variables):
    names = [template.format(occasion=o, variable=v) for o in occasions for v in variables]
    data = read(names, wide=template)
    assert data.occasion.values.tolist() == occasions
    assert data["variable"].values.tolist() == variables
    assert data.values.ravel().tolist() == list(range(len(names)))


def test_a_template_that_cannot_tell_where_to_cut_is_refused():
    with pytest.raises(km.DataError, match="where to cut"):
        read(["wetyield", "dampyield", "wetsize", "dampsize"], wide="{occasion}{variable}")


@pytest.mark.parametrize(
    "names", ["PreAnx PreDep PostAnx PostDep", "anxPre depPre anxPost depPost"]
)
def test_capitals_show_the_occasion(names):
    assert read(names.split()).values.tolist() == [[[0, 1], [2, 3]]]


@pytest.mark.parametrize(
    ("form", "waves"),
    [
        ("dass{}_{}", [1, 2, 3]),
        ("dass_{}_{}", [1, 2, 3]),
        ("dass{}.{}", [9, 10, 11]),
        ("dass_{}.{}", [1, 2, 3]),
        ("dass{}_q{}", [0, 6, 12]),
        ("dass_t{}_{}", [1, 2, 3]),
        ("w{}dass_{}", [1, 2, 3]),
        ("T{}_dass_{}", [1, 2, 3]),
        ("dass_{}_{}", ["pre", "mid", "post"]),
        ("dass_{}_{}", ["baseline", "6m", "week_52"]),
        ("{}dass_{}", ["pre", "post"]),
        ("dass_{}_{}", [2018, 2019, 2020]),
    ],
)
def test_names_with_two_numbers_stop_with_a_template_for_each_reading(form, waves):
    names = [form.format(wave, item) for wave in waves for item in (1, 2)]
    with pytest.raises(km.DataError, match="more than one way") as caught:
        read(names)
    templates = re.findall(r"wide='([^']+)'", str(caught.value))
    arrays = [read(names, wide=template).values[0].tolist() for template in templates]
    assert np.arange(2 * len(waves)).reshape(-1, 2).tolist() in arrays
    assert arrays[0] != arrays[1]


@pytest.mark.parametrize(
    "names",
    [
        "30.01. 31.01. 01.02. 02.02.",
        "q1_2020 q2_2020 q1_2021 q2_2021",
        "x_Q1_2020 x_Q2_2020 x_Q1_2021 x_Q2_2021",
    ],
)
def test_names_that_may_be_dates_stop_with_a_template_that_keeps_them_whole(names):
    with pytest.raises(km.DataError, match="more than one way") as caught:
        read(names.split())
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # the wrong templates draw them
        templates = re.findall(r"wide='([^']+)'", str(caught.value))
        arrays = [read(names.split(), wide=template).values.tolist() for template in templates]
    assert [[[0], [1], [2], [3]]] in arrays


def test_a_template_that_splits_the_variables_apart_draws_a_warning():
    with pytest.warns(km.ClusteringWarning, match="share no occasion.*50%"):
        read(["bmi9", "bmi10", "phq99", "phq910"], wide="{variable}{occasion}")


def test_serial_dates_as_headers_draw_a_warning():
    with pytest.warns(km.ClusteringWarning, match="serial dates"):
        read(["43860", "43861"])


def test_a_template_may_have_the_variable_on_both_sides_of_the_occasion():
    names = [f"{scale}{wave}_{item}" for wave in (1, 2) for scale in "ab" for item in (1, 2)]
    with pytest.raises(km.DataError, match=re.escape("'{variable}{occasion}_{variable}'")):
        read(names)
    data = read(names, wide="{variable}{occasion}_{variable}")
    assert data["variable"].values.tolist() == ["a_1", "a_2", "b_1", "b_2"]
    assert data.values.ravel().tolist() == list(range(8))


@pytest.mark.parametrize(
    "names",
    [
        "item1_t1 item2_t1 item1_t2 item2_t2",
        "item1_2019 item2_2019 item1_2020 item2_2020",
        "phq9_1 gad7_1 phq9_2 gad7_2",
        "mar_2019 div_2019 mar_2020 div_2020",
    ],
)
def test_a_number_in_a_variable_is_no_rival_to_a_clear_occasion(names):
    assert read(names.split()).values.tolist() == [[[0, 1], [2, 3]]]


def test_an_unlikely_rival_is_named_in_a_warning():
    with pytest.warns(km.ClusteringWarning, match=re.escape("'cd{occasion}_{variable}'")):
        assert read(["cd4_1", "cd8_1", "cd4_2", "cd8_2"]).values.tolist() == [[[0, 1], [2, 3]]]


@pytest.mark.parametrize(
    ("names", "other"),
    [("pm_10 pm_25 sbp_1 sbp_2", "wide=False"), ("a_1 a_2 a_exit b_1 b_2 b_exit", "variables=")],
)
def test_a_reading_that_leaves_cells_empty_or_columns_aside_gives_both_options(names, other):
    with pytest.raises(
        km.DataError, match=re.escape("wide='{variable}_{occasion}'") + f".*{other}"
    ):
        read(names.split())


@pytest.mark.parametrize("swapped", [False, True])
@pytest.mark.parametrize("visits", [[1, 2], ["wet", "dry"], list(DAYS[:2])])
def test_levels_of_column_names_are_modes(visits, swapped):
    rows = pd.MultiIndex.from_product([["p", "q"], visits], names=["id", "visit"])
    long = pd.DataFrame(np.arange(8.0).reshape(4, 2), rows, ["dass1", "dass2"])
    wide = long.unstack().reindex(columns=visits, level=1)
    wide = wide.swaplevel(axis=1) if swapped else wide
    for frame in (wide, wide.reset_index()):
        assert km.from_frame(frame).equals(km.from_frame(long, occasion="visit"))
