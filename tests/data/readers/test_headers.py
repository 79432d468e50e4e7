"""Headers of several rows or none, and what well-known sources add to a table."""

import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import kronmix as km

pytestmark = pytest.mark.filterwarnings("error::kronmix.ClusteringWarning")

CELLS = [[[1.5, 2], [3, 4]], [[5, 6], [7, 8.5]]]
ROWS = "p1,1.5,3,2,4\np2,5,7,6,8.5\n"


def unstacked():
    rows = pd.MultiIndex.from_product([["p1", "p2"], [1, 2]], names=["patient", "visit"])
    return pd.DataFrame(np.reshape(CELLS, (4, 2)), rows, ["x", "z"]).unstack()


def as_xlsx(frame, **options):
    buffer = io.BytesIO()
    frame.to_excel(buffer, **options)
    return buffer.getvalue()


STACKED = {
    "pandas": unstacked().to_csv(),
    "occasions on top": unstacked().swaplevel(axis=1).sort_index(axis=1).to_csv(),
    "both rows named": unstacked().rename_axis(columns=["test", "visit"]).to_csv(sep=";"),
    "ids without a name": unstacked().rename_axis(index=None).to_csv(),
    "no row named": unstacked().rename_axis(columns=[None, None]).to_csv(),
    "ids as a column": unstacked().rename_axis(index="id").reset_index().to_csv(index=False),
    "workbook": as_xlsx(unstacked()),
    "workbook with margins": as_xlsx(unstacked(), startrow=2, startcol=1),
    "parquet": unstacked().rename_axis(index="id").to_parquet(),
    "merged cells": "id,x,,z,\n,pre,post,pre,post\n" + ROWS,
    "ids named below, with a title": "Trial\n,x,,z,\nid,1,2,1,2\n" + ROWS,
}


@pytest.mark.parametrize("form", STACKED)
def test_two_rows_of_names_are_variables_and_occasions(read, form):
    data = read(STACKED[form])
    assert data.values.tolist() == CELLS
    assert (data.unit.values.tolist(), data["variable"].values.tolist()) == (
        ["p1", "p2"],
        ["x", "z"],
    )


def test_the_rows_of_a_header_can_be_stated(read):
    text = "who,x,x,z,z\nid,1,2,1,2\n" + ROWS
    with pytest.raises(km.DataError, match="2 columns are named"):
        read(text)
    assert read(text, header=[1, 2]).values.tolist() == CELLS
    with pytest.raises(km.DataError, match="follow each other"):
        read(text, header=[1, 3])


def test_three_rows_of_names_give_three_modes(read):
    frame = pd.concat({"left": unstacked(), "right": -unstacked()}, axis=1, names=["eye"])
    data = read(frame.to_csv())
    assert data.dims == ("unit", "eye", "visit", "variable")
    assert_array_equal(data.sel(eye="right"), -np.array(CELLS))


@pytest.mark.parametrize(
    "text",
    [
        ",Liver,,Kidney,\nid,alt,ast,crea,urea\np1,1,2,1,2\np2,3,4,3,5\n",
        ",alt,ast,crea,urea\np1,1,2,1,2\np2,3,4,3,5\n",
    ],
)
def test_headings_and_data_are_not_taken_for_a_second_row_of_names(read, text):
    assert read(text).values.tolist() == [[1, 2, 1, 2], [3, 4, 3, 5]]


NAMES = "StartDate,Progress,ResponseId,joy,fear\n"
LABELS = 'Start Date,Progress,Response ID,"Joy, today?","Fear\ntoday?"\n'
IMPORT_IDS = ",".join(f'"{{""ImportId"":""{at}""}}"' for at in range(5)) + "\n"
ANSWERS = "2024-01-05,100,R_a,1,5\n2024-01-06,80,R_b,2,3\n2024-01-06,100,R_c,4,4\n"


@pytest.mark.parametrize("form", ["three rows", "two rows", "tabs in UTF-16", "a frame"])
def test_a_qualtrics_export_gives_the_answers_alone(read, form):
    text = NAMES + LABELS + IMPORT_IDS * (form != "two rows") + ANSWERS
    frame = pd.read_csv(io.StringIO(text))
    if form == "tabs in UTF-16":
        text = frame.to_csv(sep="\t", index=False).encode("utf-16")
    with pytest.warns(km.ClusteringWarning, match="'Progress' .*bookkeeping"):
        data = km.from_frame(frame) if form == "a frame" else read(text)
    assert data.unit.values.tolist() == ["R_a", "R_b", "R_c"]
    assert data.values.tolist() == [[1, 5], [2, 3], [4, 4]]


def test_a_row_of_labels_is_set_aside_with_a_warning_and_a_row_of_codes_is_not(read):
    with pytest.warns(km.ClusteringWarning, match="Row 2 is set aside"):
        data = read("id,q,r\nWho,How calm?,How tense?\na,1,2\nb,3,4\n")
    assert data.values.tolist() == [[1, 2], [3, 4]]
    text = "id,q,r\nAnn,refused,absent\nBob,1,2\nCat,3,4\n"
    assert len(read(text, missing=["refused", "absent"])) == 3


R_TABLE = '"id" "visit" "x"\n"1" "p q" 1 0.5\n"2" "p q" 2 NA\n"3" "r" 1 1.5\n"4" "r" 2 2\n'


@pytest.mark.parametrize("separator", " \t,;")
def test_the_row_names_of_r_have_no_place_in_the_header(read, separator):
    text = R_TABLE.replace(" ", separator).replace(f"p{separator}q", "p q")
    assert_array_equal(read(text, unit="id", occasion="visit")[..., 0], [[0.5, np.nan], [1.5, 2]])


def test_the_row_names_of_r_are_the_ids_and_without_quotes_a_guess(read):
    text = '"x" "z"\n"Ohio" 1.5 2\n"Utah" 3 4\n'
    assert read(text).unit.values.tolist() == ["Ohio", "Utah"]
    with pytest.warns(km.ClusteringWarning, match="R's row names"):
        assert read(text.replace('"', "")).values.tolist() == [[1.5, 2], [3, 4]]


@pytest.mark.parametrize("text", ["id,x\n1,1,5\n2,2,5\n", '"id","x"\n"a",1,5\n"b",2,5\n'])
def test_decimal_commas_do_not_pass_for_row_names(read, text):
    with pytest.raises(km.DataError, match="Row 2 has 3 field"):
        read(text, unit="id")


@pytest.mark.parametrize(
    "content",
    [
        "1.5,2\n3,4\n",
        "1.5e+00 2.0e+00\n3.0e+00 4.0e+00\n",
        as_xlsx(pd.DataFrame([[1.5, 2], [3, 4]]), header=False, index=False),
    ],
    ids=["csv", "numpy", "xlsx"],
)
def test_a_file_without_a_header_is_read_with_the_option_that_the_error_names(read, content):
    with pytest.raises(km.DataError, match="header=False"):
        read(content)
    assert read(content, header=False).values.tolist() == [[1.5, 2], [3, 4]]
    assert read(content, header=False, variables="V2").values.tolist() == [[2], [4]]
    with pytest.raises(km.DataError, match="from 1"):
        read(content, header=0)


EUROSTAT = "freq,unit,geo\\TIME_PERIOD\t2001 \t2002 \nA,NR,XX\t1.5 e\t2.5 bp\nA,NR,YY\t: c\t4 p\n"


@pytest.mark.parametrize(
    ("text", "options"),
    [
        (EUROSTAT, {}),
        (EUROSTAT.replace("TIME_PERIOD", "time").replace(": c", ": "), {"unit": "geo"}),
        (EUROSTAT.replace("\t", ";").replace(".", ","), {}),
        ("id,2001,2002\nXX,1.5 (e),2.5*\nYY,..,4\n", {}),
        ("id,occasion,x\nXX,1,1.5p\nXX,2,2.5 [r]\nYY,1,[x]\nYY,2,4\n", {}),
    ],
)
def test_a_flagged_number_is_a_number_and_the_flags_are_named(read, text, options):
    with pytest.warns(km.ClusteringWarning, match=r"flag\(s\) .*as '1[.,]5"):
        data = read(text, **options)
    assert data.unit.values.tolist() == ["XX", "YY"]
    assert_array_equal(data[..., 0], [[1.5, 2.5], [np.nan, 4]])


@pytest.mark.parametrize("cells", [("5 d", "7 d"), ("5", "7 kg"), ("900", "1.2 m"), ("1", "2b")])
def test_a_unit_of_measurement_is_no_flag(read, cells):
    with pytest.raises(km.DataError, match="not a finite number"):
        read("id,x\na,{}\nb,{}\n".format(*cells), variables="x")


DATA_BANK = """Country Name,Series Name,Series Code,2018 [YR2018],2019 [YR2019]
"Korea, Rep.",GDP,NY.GDP,1.5,3
"Korea, Rep.",Gini,SI.GINI,2,..
Peru,GDP,NY.GDP,5,7
Peru,Gini,SI.GINI,6,8.5
,,,,
Data from database: Indicators,,,,
Last Updated: 01/02/2024,,,,
"""
DOWNLOAD = """"Data Source","Indicators",

"Last Updated Date","2024-01-02",

"Country Name","Series Name","2018","2019",
"Korea, Rep.","GDP","1.5","3",
"Korea, Rep.","Gini","2","",
"Peru","GDP","5","7",
"Peru","Gini","6","8.5",
"""


@pytest.mark.parametrize("text", [DATA_BANK, DATA_BANK.replace(",,,,", ""), DOWNLOAD])
def test_world_bank_tables_are_read_as_downloaded(read, text):
    data = read(text, unit="Country Name", variable="Series Name")
    assert data.occasion.values.tolist() == [2018, 2019]
    assert_array_equal(data, [[[1.5, 2], [3, np.nan]], [[5, 6], [7, 8.5]]])


def test_a_note_as_wide_as_the_table_is_no_unit(read):
    with pytest.raises(km.DataError, match="footer=1"):
        read("id,x,z\na,1,2\nb,3,4\nSource: a survey,,\n")
