import gzip
from pathlib import Path

import numpy as np
import pandas as pd
import pyreadstat
import pytest
import rdata
import xarray as xr
from numpy.testing import assert_array_equal

import kronmix as km

pytestmark = pytest.mark.filterwarnings("error::kronmix.ClusteringWarning")

# labs.sas7bdat.gz holds this table too, with the visits as dates. ReadStat wrote it.
LABS = pd.DataFrame(
    {
        "id": pd.Series(list("ppqq"), dtype=object),
        "visit": [2.0, 1, 1, 2],
        "bili": [1.5, 0.5, 2.5, None],
    }
)
CELLS = [[[0.5], [1.5]], [[2.5], [np.nan]]]
WRITERS = {
    "xpt 5": lambda path: pyreadstat.write_xport(LABS, path, file_format_version=5),
    "xpt 8": lambda path: pyreadstat.write_xport(LABS, path, file_format_version=8),
    "rds": lambda path: rdata.write_rds(path, LABS),
    "rds in xz": lambda path: rdata.write_rds(path, LABS, compression="xz"),
    "rds as text": lambda path: rdata.write_rds(path, LABS, file_format="ascii", compression=None),
    "RData in bzip2": lambda path: rdata.write_rda(path, {"a": LABS, "n": 4}, compression="bzip2"),
    "feather": LABS.to_feather,
}


@pytest.mark.parametrize("kind", WRITERS)
def test_files_of_r_sas_and_arrow_are_known_by_their_content(tmp_path, kind):
    WRITERS[kind](str(tmp_path / "labs"))
    data = km.read_table(tmp_path / "labs", occasion="visit")
    assert_array_equal(data, CELLS)
    assert (data.unit.values.tolist(), data.occasion.values.tolist()) == (["p", "q"], [1, 2])
    (tmp_path / "cut").write_bytes((tmp_path / "labs").read_bytes()[:-30])
    with pytest.raises(km.DataError, match="damaged"):
        km.read_table(tmp_path / "cut", occasion="visit")


def test_a_sas_data_set_keeps_its_dates():
    data = km.read_table(Path(__file__).with_name("labs.sas7bdat.gz"), occasion="visit")
    assert_array_equal(data, CELLS)
    assert data.get_index("occasion").astype(str).tolist() == ["2020-01-01", "2020-02-01"]


def r_text(*columns):
    """An .rds file in R's text form, of a tibble with two rows and these (name, body) columns."""

    def texts(*words):
        return f"16 {len(words)} " + " ".join(f"262153 {len(word)} {word}" for word in words)

    def attributes(**values):
        return " ".join(f"1026 1 262153 {len(k)} {k} {v}" for k, v in values.items()) + " 254"

    bodies = [
        f"782 2 {values} {attributes(**{'class': texts(*kinds)})}" if kinds else f"14 2 {values}"
        for _, values, kinds in columns
    ]
    about = {
        "names": texts(*(name for name, _, _ in columns)),
        "class": texts("tbl_df", "tbl", "data.frame"),
        "row.names": "13 2 NA -2",
    }
    words = f"A 2 262912 131840 787 {len(columns)} {' '.join(bodies)} {attributes(**about)} "
    return words.replace(" ", "\n")


@pytest.mark.parametrize(
    "visit", [("18293 18262", ["Date"]), ("1580515200 1577836800", ["POSIXct", "POSIXt"])]
)
def test_a_tibble_keeps_its_dates(read, visit):
    text = r_text(("id", "7 7", []), ("visit", *visit), ("x", "2 1", ["haven_labelled"]))
    data = read(text, occasion="visit")
    assert data.get_index("occasion").astype(str).tolist() == ["2020-01-01", "2020-02-01"]
    assert data.values.ravel().tolist() == [1, 2]


def test_the_factors_and_row_names_of_r_count(tmp_path):
    visits = pd.Categorical(["dry", "wet", "wet", "dry"], ["wet", "dry"])
    rdata.write_rds(tmp_path / "a.rds", LABS.assign(visit=visits))
    assert_array_equal(km.read_table(tmp_path / "a.rds", occasion="visit"), CELLS)
    states = pd.Index(["Ohio", "Utah"], dtype=object)
    rdata.write_rds(tmp_path / "b.rds", pd.DataFrame({"x": [1.0, 2]}, states))
    assert km.read_table(tmp_path / "b.rds").unit.values.tolist() == ["Ohio", "Utah"]


def test_one_of_several_data_frames_must_be_chosen(tmp_path):
    path = tmp_path / "work.RData"
    rdata.write_rda(path, {"labs": LABS, "pilot": LABS[:2], "sites": LABS[["bili"]]})
    with pytest.raises(km.DataError, match=r"'labs', 'pilot' could.*sheet="):
        km.read_table(path, occasion="visit")
    assert len(km.read_table(path, occasion="visit", sheet="pilot")) == 1
    rdata.write_rda(path, {"n": 4})
    with pytest.raises(km.DataError, match="no data frame"):
        km.read_table(path)


def test_a_transport_file_of_two_tables_is_refused(tmp_path, read):
    WRITERS["xpt 5"](str(tmp_path / "one"))
    content = (tmp_path / "one").read_bytes()
    with pytest.raises(km.DataError, match="several tables"):
        read(gzip.compress(content + content[240:]))


@pytest.mark.parametrize("engine", ["h5netcdf", "scipy"])
@pytest.mark.parametrize(
    "attrs",
    [
        {"units": "months since 2000-01-01"},
        {"units": "weeks since baseline"},
        {"units": "days since randomisation"},
        {"units": "days since 2000-01-01", "calendar": "noleap"},
        {"units": "days since 0001-01-01", "calendar": "360_day", "bounds": "edges"},
    ],
    ids=lambda attrs: attrs["units"],
)
def test_netcdf_times_outside_our_calendar_stay_numbers(tmp_path, attrs, engine):
    values = np.arange(6.0).reshape(2, 3)
    arrays = {"x": (("site", "time"), values)}
    arrays |= {"edges": (("time", "side"), np.zeros((3, 2)))} if "bounds" in attrs else {}
    xr.Dataset(arrays, {"time": ("time", [0, 6, 12], attrs)}).to_netcdf(
        tmp_path / "a.nc", engine=engine
    )
    data = km.read_table(tmp_path / "a.nc", unit="site", occasion="time")
    assert data.occasion.values.tolist() == [0, 6, 12]
    assert_array_equal(data[..., 0], values)
    # A fit saves its data, and must open again.
    data.to_netcdf(tmp_path / "b.nc", engine="h5netcdf")
    assert xr.load_dataarray(tmp_path / "b.nc").equals(data)
