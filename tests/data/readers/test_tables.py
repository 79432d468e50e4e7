import gzip
import math
import re
import unicodedata
import warnings

import numpy as np
import openpyxl
import pandas as pd
import pyreadstat
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

import kronmix as km

pytestmark = pytest.mark.filterwarnings("error::kronmix.ClusteringWarning")

CLEAN = """id,date,bili,income
007,2021-01-15,1.5,1234.5
007,2021-02-03,,900
NA,2021-01-15,0.25,56000
Köln,2021-02-03,2,17.25
"""
EXPECTED = xr.DataArray(
    [[[1.5, 1234.5], [np.nan, 900]], [[0.25, 56000], [np.nan] * 2], [[np.nan] * 2, [2, 17.25]]],
    {
        "unit": ["007", "NA", "Köln"],
        "occasion": np.array(["2021-01-15", "2021-02-03"], dtype="datetime64[us]"),
        "variable": ["bili", "income"],
    },
)
EXPECTED["occasion"].attrs["long_name"] = "date"
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")
NAMES = {"unit": "id", "occasion": "date"}


@pytest.fixture
def frame():
    table = EXPECTED.to_dataset("variable").to_dataframe().dropna(how="all")
    return table.rename_axis(["id", "date"]).reset_index()


def dated(template):
    return re.sub(r"(\d{4})-(\d\d)-(\d\d)", template, CLEAN)


SAVINGS = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16 with tabs": CLEAN.replace(",", "\t").encode("utf-16"),
    "UTF-16 without a mark": CLEAN.encode("utf-16-be"),
    "decomposed accents": unicodedata.normalize("NFD", CLEAN),
    "gzip": gzip.compress(CLEAN.encode(), mtime=0),
    "Windows line ends": CLEAN.replace("\n", "\r\n"),
    "old Mac line ends": CLEAN.replace("\n", "\r"),
    "decimal commas": EUROPEAN,
    "thousands points": EUROPEAN.replace("1234", "1.234").replace("56000", "56.000"),
    "thousands spaces": EUROPEAN.replace("1234", "1\u202f234"),
    "thousands commas": CLEAN.replace("1234.5", '"1,234.5"').replace("56000", '"56,000"'),
    "declared separator": "sep=;\n" + EUROPEAN,
    "title": "Lab values, 2021\nExported,today\n\n" + CLEAN,
    "measurement units": CLEAN.replace("income\n", "income\n,,(mg/dl),[EUR]\n"),
    "blank rows": CLEAN.replace("\nNA", "\n\n  \n,,,\nNA") + ",,,\n",
    "spaces": CLEAN.replace(",", " , ").replace("Köln", '"Köln"'),
    "spaces as separator": CLEAN.replace(",,", ",NA,").replace(",", "  "),
    "trailing separators": CLEAN.replace("\n", ",\n"),
    "capitals": CLEAN.replace("id,date", "ID,Date"),
    "Markdown fence": f"```csv\n{CLEAN}```\n",
    "day first": dated(r"\3.\2.\1"),
    "month first": dated(r"\2/\3/\1"),
    "year first": dated(r"\1/\2/\3"),
    **{blank: CLEAN.replace(",,", f",{blank},") for blank in ("NA", ".", "#N/A", "n/a")},
}


@pytest.mark.parametrize("saving", SAVINGS)
def test_a_file_as_people_save_it_gives_the_clean_array(read, saving):
    xr.testing.assert_identical(read(SAVINGS[saving], **NAMES), EXPECTED)


def test_a_code_page_is_never_guessed_in_silence(read):
    with pytest.warns(km.ClusteringWarning, match="Windows-1252: line 5.*encoding="):
        xr.testing.assert_identical(read(CLEAN.encode("cp1252"), **NAMES), EXPECTED)
    russian = CLEAN.replace("Köln", "Омск").encode("cp1251")
    assert read(russian, encoding="cp1251", **NAMES).unit[-1] == "Омск"


@pytest.mark.parametrize(
    ("text", "option", "expected"),
    [
        ("id;x\na;1.234\nb;2.500\n", {"decimal": ","}, [1234, 2500]),
        ("id\tx\na\t1.234\nb\t567\n", {"decimal": ","}, [1234, 567]),
        ('id,x\na,"1,234"\nb,5\n', {"decimal": "."}, [1234, 5]),
        ("id,occasion,x\na,01/02/2020,1\na,02/01/2020,2\n", {"dayfirst": True}, [2, 1]),
        ("id,x\na,1\nb,2\nTotal,3\n", {"footer": 1}, [1, 2]),
        ("id,x\na,1\nb,2\nTotal,3\n", {"footer": 0}, [1, 2, 3]),
        ("id,x\na,1\nb,2\nSource: a survey\n", {"footer": 1}, [1, 2]),
        ("id,x\na,1\nb,refused\n", {"missing": "refused"}, [1, np.nan]),
        ("id,5\na,1\nb,2\n", {"header": 1}, [1, 2]),
    ],
)
def test_an_ambiguity_names_the_option_that_settles_it(read, text, option, expected):
    with pytest.raises(km.DataError, match=f"{next(iter(option))}="):
        read(text)
    assert_array_equal(read(text, **option).values.ravel(), expected)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("Title\n\n" + CLEAN + "NA,2021-01-15,1,1\n", "in row 6 and row 8"),
        (CLEAN.replace("0.25", "high"), "'high' in row 4"),
        (CLEAN.replace("0.25", "0,25"), "Row 4 has 5 field"),
        (CLEAN[:-9], "Row 5 has 2 field"),
        (CLEAN.replace("NA", '"NA'), "Row 4 .*stray quote"),
        (CLEAN.replace("income", "bili"), "2 columns are named 'bili'"),
        (CLEAN.encode() + b"\xe9,2021-01-15,1,1", "Line 6"),
        (CLEAN.splitlines()[0], "no rows"),
        ("", "is empty"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-12], "damaged gzip"),
        (bytes(range(256)), "not text"),
        (b"\xd0\xcf\x11\xe0 and so on", "plain xlsx"),
        *[
            (start + b" cut short", "damaged")
            for start in (b"PK\x03\x04", b"PAR1", b"$FL2", b"\x89HDF")
        ],
    ],
    ids=lambda value: str(value)[-20:],
)
def test_a_faulty_file_is_refused_with_its_cause(read, content, message):
    with pytest.raises(km.DataError, match=message):
        read(content, **NAMES)


def test_size_is_limited_after_unpacking_too(read, monkeypatch):
    monkeypatch.setattr("kronmix.data.files.MAX_BYTES", 1000)
    with pytest.raises(km.DataError, match="limit of 1,000 bytes"):
        read(gzip.compress(CLEAN.encode() * 100))


def test_ids_become_integers_only_if_nothing_is_lost(read):
    assert read("id,x\n7,1\n12,2\n").unit.values.tolist() == [7, 12]
    assert read("id,x\n7,1\n007,2\n").unit.values.tolist() == ["7", "007"]
    assert read('"","x"\n"Ohio",1\n"Utah",2\n').unit.values.tolist() == ["Ohio", "Utah"]


def test_a_long_file_loses_no_row_between_blocks(read):
    text = "id,x\n" + "".join(f"{row},{row}\n" for row in range(25_004))
    assert_array_equal(read(text, footer=2)[:, 0], np.arange(25_002))


WRITERS = {
    "xlsx": lambda frame, path: frame.to_excel(path, index=False, startrow=2, startcol=1),
    "parquet": lambda frame, path: frame.set_index("id").to_parquet(path),
    "dta": lambda frame, path: frame.to_stata(path, write_index=False, version=118),
    "old.dta": lambda frame, path: frame.to_stata(path, write_index=False, version=114),
    "sav": lambda frame, path: pyreadstat.write_sav(frame, str(path)),
    "nc": lambda frame, path: (
        frame.astype({"id": object}).to_xarray().to_netcdf(path, engine="h5netcdf")
    ),
}


@pytest.mark.parametrize("suffix", WRITERS)
def test_every_format_gives_the_same_array(frame, tmp_path, suffix):
    path = tmp_path / f"table.{suffix}"
    WRITERS[suffix](frame, path)
    xr.testing.assert_identical(km.read_table(path, **NAMES), EXPECTED)


@pytest.mark.parametrize("engine", ["h5netcdf", "scipy"])
def test_netcdf_arrays_are_read_whole_or_stacked(tmp_path, engine):
    path = tmp_path / "array.nc"
    EXPECTED.fillna(-9).to_netcdf(path, engine=engine)
    xr.testing.assert_equal(km.read_table(path, missing=-9), EXPECTED)
    EXPECTED.rename(unit="id", occasion="date").T.to_dataset("variable").to_netcdf(
        path, engine=engine
    )
    xr.testing.assert_equal(km.read_table(path, variables="income", **NAMES), EXPECTED[..., 1:])


def test_netcdf_dims_avoid_the_names_of_a_trace(tmp_path):
    images = xr.DataArray(np.ones((2, 3, 4)), {"y": [5, 6, 7]}, ("image", "y", "x"))
    images.to_netcdf(tmp_path / "images.nc", engine="h5netcdf")
    assert km.read_table(tmp_path / "images.nc").y_.values.tolist() == [5, 6, 7]


def test_value_labels_name_the_kept_classes(tmp_path):
    frame = pd.DataFrame({"id": [1.0, 2.0], "arm": [2, 1], "pain": [1, 2]})
    labels = {"arm": {1: "placebo", 2: "drug"}, "pain": {1: "mild", 2: "bad"}}
    pyreadstat.write_sav(frame, str(tmp_path / "t.sav"), variable_value_labels=labels)
    data = km.read_table(tmp_path / "t.sav", keep="arm")
    assert data.arm.values.tolist() == ["drug", "placebo"]
    assert data.values.tolist() == [[1], [2]]


def test_the_sheet_with_the_table_is_found_or_asked_for(frame, tmp_path):
    path = tmp_path / "book.xlsx"
    with pd.ExcelWriter(path) as writer:
        pd.DataFrame({"notes": ["Read me"]}).to_excel(writer, sheet_name="notes", index=False)
        frame.to_excel(writer, sheet_name="labs", index=False)
    xr.testing.assert_identical(km.read_table(path, **NAMES), EXPECTED)
    with pd.ExcelWriter(path, mode="a") as writer:
        frame[:2].to_excel(writer, sheet_name="old", index=False)
    with pytest.raises(km.DataError, match=r"'labs', 'old'.*sheet="):
        km.read_table(path, **NAMES)
    assert len(km.read_table(path, sheet=3, **NAMES)) == 1


def test_workbook_cells_are_read_as_shown(tmp_path):
    book, path = openpyxl.Workbook(), tmp_path / "book.xlsx"
    for row in (["id", "x"], [7, 1.234], [12, "2,5"], [13, "#N/A"]):
        book.active.append(row)
    book.active["A2"].number_format = "000"
    book.save(path)
    data = km.read_table(path)
    assert data.unit.values.tolist() == ["007", "12", "13"]
    assert_array_equal(data[:, 0], [1.234, 2.5, np.nan])
    book.active["B4"] = "=B2*2"
    book.save(path)
    with pytest.raises(km.DataError, match="B4 has a formula"):
        km.read_table(path)


@st.composite
def arrays(draw):
    ids = st.text("07aNA é,;\"'|", min_size=1, max_size=4).filter(lambda text: text == text.strip())
    units = draw(st.lists(ids, min_size=1, max_size=4, unique=True))
    occasions = sorted(draw(st.sets(st.integers(0, 30), min_size=2, max_size=3)))
    variables = draw(
        st.lists(st.sampled_from(["bili", "alk_phos", "größe"]), min_size=1, unique=True)
    )
    shape = (len(units), len(occasions), len(variables))
    cells = st.floats(allow_infinity=False) | st.integers(-(10**7), 10**7).map(lambda n: n / 1000)
    values = draw(st.lists(cells, min_size=math.prod(shape), max_size=math.prod(shape)))
    return xr.DataArray(
        np.reshape(values, shape), {"unit": units, "occasion": occasions, "variable": variables}
    )


@settings(derandomize=True, deadline=None, database=None, max_examples=40)
@given(
    data=arrays(),
    wide=st.booleans(),
    marks=st.sampled_from([",.", ";,", ";.", "\t.", "\t,", "|."]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
    line_end=st.sampled_from(["\n", "\r\n", "\r"]),
    blank=st.sampled_from(["", "NA", "#N/A"]),
)
def test_random_tables_come_back_exactly(
    tmp_path_factory, data, wide, marks, encoding, line_end, blank
):
    if wide:
        table = data.stack(cell=["variable", "occasion"]).to_pandas()
        table.columns = [f"{variable}_{occasion}" for variable, occasion in table.columns]
    else:
        table = data[:, ::-1].to_dataset("variable").to_dataframe(["unit", "occasion"])
    path = tmp_path_factory.getbasetemp() / "random.csv"
    table.to_csv(
        path,
        sep=marks[0],
        decimal=marks[1],
        encoding=encoding,
        lineterminator=line_end,
        na_rep=blank,
    )
    options = {"unit": "unit", "variables": list(data["variable"].values)}
    try:
        result = km.read_table(path, **options)
    except km.DataError as error:
        if "decimal=" not in str(error):
            raise
        result = km.read_table(path, decimal=marks[1], **options)
    xr.testing.assert_equal(result.assign_coords(unit=result.unit.astype(str)), data)


@pytest.mark.parametrize(
    ("name", "options", "shape"),
    [
        ("covid_serology.csv", {}, (438, 6, 11)),
        ("faculty_salary.csv.gz", {"wide": "{gender}_{rank}"}, (696, 13, 2, 3)),
        ("headache.csv", {}, (98, 2, 2)),
        ("imdb.csv", {}, (105, 4, 2)),
        ("italy_insurance.csv", {}, (103, 5, 9)),
        ("landsat.csv", {}, (845, 9, 4)),
        ("pbcseq.csv", {}, (312, 16, 13)),
        ("soybean.csv", {"occasion": ["location", "year"]}, (58, 4, 2, 6)),
        ("us_city_crime.csv", {}, (236, 13, 10)),
        ("us_state_crime.csv", {}, (48, 42, 8)),
        ("usps_358.csv.gz", {}, (2248, 16, 16)),
    ],
)
def test_real_tables_are_read(real_data, name, options, shape):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Some columns are not used")
        data = km.read_table(real_data / name, **options)
    assert data.shape == shape
    first_variable = data.values.reshape(
        -1, np.prod(shape[-2:]) if "wide" in options else shape[-1]
    )[:, 0]
    assert np.nansum(first_variable) == pytest.approx(
        pd.read_csv(real_data / name).iloc[:, 2].sum()
    )
