"""A random panel, written in any layout, comes back as it was or is refused."""

import csv
import math
import warnings
from unittest import mock

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

import kronmix as km
from kronmix.data.readers.rows import ReadRequest
from kronmix.data.readers.text import read_text

QUICK = settings(derandomize=True, deadline=None, database=None, phases=[Phase.generate])
VARIABLES = ["bili", "alk_phos", "dass1", "dass2", "pm25", "größe", "Score"]
VISITS = ["baseline", "day_3", "week_2", "week_12", "6m", "2y"]
DATE_FORMS = ["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d %b %Y", "%Y-%m", "%b-%y", "%YM%m"]


@st.composite
def occasions(draw):
    steps = sorted(draw(st.sets(st.integers(0, 5), min_size=2, max_size=4)))
    start = draw(st.integers(0, 400))
    months = pd.Timestamp(1990, 1, 1 + start % 28) + pd.DateOffset(months=start)
    dates = pd.DatetimeIndex([months + pd.DateOffset(months=step) for step in steps])
    kinds = [
        [str(start % 12 + step) for step in steps],
        [str(1998 + step) for step in steps],
        [f"T{8 + step}" for step in steps],
        [VISITS[step] for step in steps],
        list(dates.strftime(draw(st.sampled_from(DATE_FORMS)))),
    ]
    return draw(st.sampled_from(kinds))


@st.composite
def panels(draw):
    """A series over (id, visit, test), in the order of the array that it should give."""
    units = draw(
        st.lists(st.sampled_from(["007", "p 1", "NA", "x,y", "Åse"]), min_size=2, unique=True)
    )
    variables = draw(st.lists(st.sampled_from(VARIABLES), min_size=1, max_size=3, unique=True))
    levels = [units, draw(occasions()), variables]
    rng = np.random.default_rng(draw(st.integers(0, 99)))
    values = rng.normal(0, 50, math.prod(map(len, levels))).round(draw(st.sampled_from([0, 2, 9])))
    values[rng.integers(len(values))] = np.nan
    return pd.Series(values, pd.MultiIndex.from_product(levels, names=["id", "visit", "test"]))


def spread(panel, *levels):
    """`levels` as columns, with every level in its first-seen order or, for visits, by name."""
    wanted = {name: panel.index.unique(name) for name in panel.index.names}
    wanted["visit"] = wanted["visit"].sort_values()

    def product(names):
        index = pd.MultiIndex.from_product([wanted[name] for name in names], names=names)
        return index if len(names) > 1 else index.get_level_values(0)

    rows = [name for name in panel.index.names if name not in levels]
    return panel.unstack(list(levels)).reindex(index=product(rows), columns=product(levels))


def wide(panel, form):
    table = spread(panel, "test", "visit")
    return table.set_axis([form.format(variable=v, occasion=o) for v, o in table.columns], axis=1)


def flagged(panel):
    cells = spread(panel, "visit").map(lambda value: ": " if np.isnan(value) else f"{value} ")
    cells.iloc[0, 0] += "p"
    cells.iloc[-1, 0] += "e"
    keys = [f"{test},{unit.replace(',', '')}" for unit, test in cells.index]
    return cells.set_axis(pd.Index(keys, name="test,geo\\TIME_PERIOD"))


LONG = {"occasion": "visit"}
LAYOUTS = {
    "long": (lambda panel: spread(panel, "test"), LONG),
    "long, with R's row names": (lambda panel: spread(panel, "test"), LONG),
    "long, without a header": (
        lambda panel: spread(panel, "test"),
        {"unit": "V1", "occasion": "V2"},
    ),
    "long, in polars": (lambda panel: spread(panel, "test"), LONG),
    "occasions last": (lambda panel: wide(panel, "{variable}_{occasion}"), {}),
    "occasions first": (lambda panel: wide(panel, "{occasion} {variable}"), {}),
    "a template": (
        lambda panel: wide(panel, "r.{occasion}_{variable}"),
        {"wide": "r.{occasion}_{variable}"},
    ),
    "two rows of names": (lambda panel: spread(panel, "test", "visit"), {}),
    "two rows, occasions on top": (lambda panel: spread(panel, "visit", "test"), {}),
    "names and values": (lambda panel: panel.to_frame("obs"), LONG | {"variable": "test"}),
    "names, and occasions as headers": (lambda panel: spread(panel, "visit"), {"variable": "test"}),
    "flags": (flagged, {"variable": "test"}),
}


def written_and_read(layout, panel, path, separator):
    arrange, options = LAYOUTS[layout]
    table = arrange(panel)
    if "polars" in layout:
        return km.from_frame(pl.from_pandas(table.reset_index()), **options)
    if "row names" in layout:
        table = table.reset_index().rename(index=lambda row: str(row + 1))
        table.to_csv(path, sep=separator, index_label=False, quoting=csv.QUOTE_NONNUMERIC)
    else:
        table.to_csv(path, sep=separator, header="without" not in layout)
    return km.read_table(path, **options, header=False if "without" in layout else None)


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_random_panel_never_comes_back_as_another_array(tmp_path, layout):
    outcomes = []

    @settings(QUICK, max_examples=12)
    @given(panel=panels(), separator=st.sampled_from(",;\t"))
    def check(panel, separator):
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", km.ClusteringWarning)
                data = written_and_read(layout, panel, tmp_path / "panel.txt", separator)
        except km.DataError:
            outcomes.append(False)
        else:
            outcomes.append(True)
            assert_array_equal(data, panel.to_numpy().reshape(panel.index.levshape), strict=True)

    check()
    assert np.mean(outcomes) > 0.5


@settings(QUICK, max_examples=100)
@given(
    st.lists(
        st.sampled_from(
            [
                "1,2",
                "a, b",
                '"c,""d""",',
                ",",
                " , ",
                "",
                '"e\nf",3',
                '"g" ,4',
                'h"i,5',
                "6",
                '"j"k,7',
            ]
        ),
        max_size=5,
    ),
    st.sampled_from(["\n", "\r\n", "\r"]),
)
def test_the_quick_way_through_text_gives_what_the_careful_way_gives(rows, line_end):
    def outcome():
        content = line_end.join(["title", "", "id,x", "0,0", *rows]).encode()
        try:
            frame = read_text(content, ReadRequest(("id",), separator=","))[0]
        except km.DataError as error:
            return str(error)
        return frame.index.tolist(), frame.to_numpy().tolist()

    with mock.patch("kronmix.data.readers.text.read_clean", return_value=None):
        careful = outcome()
    assert outcome() == careful
