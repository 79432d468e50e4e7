import io
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import kronmix as km
from kronmix.cli.messages import in_flags
from kronmix.postprocess.files.spreadsheets import as_cell
from kronmix.postprocess.report import figures
from tests.api.cli.commands import COLUMNS, SHORT, labs, refusal, run
from tests.postprocess.report.pages import read

EM = f"fit {COLUMNS} --log -k 2 --method em --starts 3 --seed 1"
TRUTH = [0] * 20 + [1] * 10


@pytest.fixture(autouse=True)
def _in_a_folder_with_a_table(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    labs().to_csv("labs.csv", index=False)
    Path("map.csv").write_text("a,b\n" + "".join(f"{n:03},{n + 1:03}\n" for n in range(29)))
    # Plots take most of a report's time, and have tests of their own.
    monkeypatch.setattr(figures, "as_svg", lambda *_: "")


def table(source):
    return pd.read_csv(source, dtype={"unit": str}, keep_default_na=False)


def predicted(line):
    return table(io.StringIO(run(f"predict out/fit.nc {line}").stdout))


def test_the_column_of_classes_may_be_named_y():
    labs().rename(columns={"cluster": "y"}).to_csv("labs.csv", index=False)
    run(f"{EM} --labels y --out out")
    assert table("out/labels.csv")["class"].iloc[-1] == "ill"


def test_help_loads_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "kronmix", "fit", "--help"]
    shown = subprocess.run(command, capture_output=True, text=True, check=True)
    loaded = {line.rpartition("|")[2].strip() for line in shown.stderr.splitlines()}
    assert "--neighbors" in shown.stdout
    assert loaded & {"click", "pymc", "numpy", "matplotlib"} == {"click"}


def test_inspect_shows_shape_names_gaps_and_means():
    frame = labs()
    frame.loc[:8, "chol"] = -9
    frame.to_csv("labs.csv", index=False)
    lines = run(f"inspect {COLUMNS} --missing chol=-9").stdout.splitlines()
    assert lines[0] == "shape: 30 unit x 3 occasion x 2 variable"
    assert lines[1].startswith("unit: 000, 001")
    assert lines[-1].split()[:3] == ["chol", "10.0%", f"{frame['chol'][9:].mean():.6g}"]


@pytest.mark.parametrize(
    ("content", "flag", "value", "shown"),
    [
        ('id,a\nx,"1,234"\ny,"2,234"\n', "--decimal", ",", "1.734"),
        ("id,a\nx,1\ny,2\nTotal,3\n", "--footer", "1", "1.5"),
        ("id,occasion,a\nx,01/02/2024,1\nx,02/03/2024,2\n", "--dayfirst", "", "2024-02-01"),
        ("id,pm_10,pm_25,a,b,c\nx,1,2,3,4,5\ny,2,3,4,6,7\n", "--wide", "no", "pm_25"),
    ],
)
def test_an_ambiguous_file_names_the_flag_that_settles_it(content, flag, value, shown):
    Path("odd.csv").write_text(content)
    assert flag in refusal("inspect odd.csv")
    assert shown in run(f"inspect odd.csv {flag} {value}").stdout


def test_encoding_separator_header_and_sheet_reach_the_reader():
    Path("odd.txt").write_bytes("a\tb\nid\tрост\nx\t1\ny\t2\n".encode("cp1251"))
    assert "рост" in run("inspect odd.txt --encoding cp1251 --separator tab --header 2").stdout
    with pd.ExcelWriter("book.xlsx") as book:
        labs().iloc[:, :4].to_excel(book, sheet_name="all", index=False)
        labs().iloc[:6, :4].to_excel(book, sheet_name="few", index=False)
    assert "--sheet" in refusal("inspect book.xlsx")
    assert "2 unit" in run("inspect book.xlsx --sheet few --occasion visit").stdout


def test_fit_writes_labels_the_fit_and_a_report_that_records_the_command():
    assert not run(f"{EM} --out new/out").stderr
    labels, fit = table("new/out/labels.csv"), km.load("new/out/fit.nc")
    assert list(labels) == ["unit", "cluster", "probability", "p_0", "p_1"]
    assert (labels["unit"][7], list(labels["cluster"])) == ("007", TRUTH)
    np.testing.assert_allclose(fit.data.values.reshape(90, 2), np.log(labs()[["bili", "chol"]]))
    assert f"kronmix {EM}" in Path("new/out/report.html").read_text()


@pytest.mark.parametrize(
    ("flags", "builder", "traits"),
    [
        (f"{COLUMNS} --covariance ar1,eee", "matrix_mixture", {"covariance": ("AR1", "EEE")}),
        (f"{COLUMNS} --neighbors map.csv --deviant", "spatial_mixture", {"deviant": "uniform"}),
        ("wide.csv --wide no --deviant normal", "gaussian_mixture", {"deviant": "normal"}),
    ],
)
def test_flags_choose_the_model(flags, builder, traits):
    labs().query("visit == 1")[["id", "bili", "chol"]].to_csv("wide.csv", index=False)
    run(f"fit {flags} --log -k 2 {SHORT} --thin 2 --out out")
    fit = km.load("out/fit.nc")
    assert fit.layout.builder == builder
    assert {name: getattr(fit.layout.cluster_set(0), name) for name in traits} == traits
    assert fit.settings == {"random_seed": 1, "draws": 20, "tune": 20, "thin": 2}
    assert list(table("out/labels.csv")["cluster"]) == TRUTH


def test_thin_may_be_auto():
    run(f"fit {COLUMNS} --log -k 2 --draws 200 --tune 20 --chains 2 --seed 1 --thin auto --out out")
    assert km.load("out/fit.nc").settings["auto_ended"] == "converged"
    assert "--thin" in refusal(f"fit {COLUMNS} -k 2 --thin fast")


def test_a_four_way_table_is_fitted_and_predicted_as_tensors():
    frame = labs().assign(left_a=labs()["bili"], left_b=labs()["chol"])
    frame[["right_a", "right_b"]] = frame[["bili", "chol"]] * np.random.default_rng(1).uniform(
        1, 2, (90, 2)
    )
    frame.drop(columns=["bili", "chol"]).to_csv("eyes.csv", index=False)
    run(f"fit eyes.csv --occasion visit --wide {{eye}}_{{test}} --log -k 2 {SHORT} --out out")
    assert km.load("out/fit.nc").layout.cluster_set(0).modes == ("occasion", "eye", "test")
    assert list(predicted("eyes.csv")["cluster"]) == TRUTH


def test_a_longitudinal_fit_has_a_row_for_each_unit_and_occasion():
    labs().drop(index=1).to_csv("labs.csv", index=False)
    sharing = "--shared-clusters --shared-transitions --labels cluster"
    run(f"fit {COLUMNS} --log -k 2 --longitudinal {sharing} {SHORT} --out out")
    labels, layout = table("out/labels.csv"), km.load("out/fit.nc").layout
    assert list(labels)[:4] == ["unit", "cluster", "occasion", "observed"]
    assert labels[["occasion", "observed"]][:3].to_numpy().tolist() == [[1, 1], [2, 0], [3, 1]]
    assert list(labels["cluster"][2::3]) == TRUTH
    assert (len(layout.cluster_sets), layout.shared_transitions) == (1, True)


def test_each_wave_may_have_its_own_k():
    run(f"fit {COLUMNS} --log -k 2,1,2 --longitudinal {SHORT} --out out")
    assert km.load("out/fit.nc").k == [2, 1, 2]


def test_em_compares_a_range_and_several_covariances():
    run(f"{EM} -k 1-3 --covariance EII --covariance AR1,VVI --criterion icl --out out")
    fit = km.load("out/fit.nc")
    assert (fit.k, len(fit.table), fit.settings["criterion"]) == (2, 6, "icl")


def test_known_classes_name_the_clusters_and_bound_auto_from_below():
    run(f"{EM} -k auto --covariance EII --labels cluster --out out")
    assert sorted(km.load("out/fit.nc").table["k"]) == list(range(2, 11))
    assert list(table("out/labels.csv")["class"]) == ["'=well"] * 20 + ["ill"] * 10


def test_sampling_a_range_fits_its_likeliest_k_and_warns_if_the_mode_lies_below():
    line = f"fit {COLUMNS} --log -k 3-5 {SHORT} --checkpoint state --out out"
    assert "Warning: The likeliest number of clusters is 2" in run(line).stderr
    assert (km.load("out/birth-death.nc").settings["k_max"], km.load("out/fit.nc").k) == (5, 3)
    assert "Posterior of the number of clusters" in Path("out/report.html").read_text()
    assert "--checkpoint" in refusal(f"{line} --seed 2 --overwrite")
    assert len(predicted("labs.csv")) == 30


@pytest.mark.parametrize("k", ["2", "1-3"])
def test_a_run_under_the_classic_prior_goes_on_under_it_without_the_flag(k):
    def pooled(folder):
        return "variable_pooling" in km.load(f"{folder}/fit.nc").idata.posterior

    line = f"fit {COLUMNS} --log -k {k} {SHORT}"
    run(f"{line} --out new")
    run(f"{line} --prior classic --checkpoint state --out classic")
    # As if it had been killed before the second stage of a range.
    shutil.rmtree("state/k2", ignore_errors=True)
    assert "goes on under that prior" in run(f"{line} --checkpoint state --out resumed").stderr
    assert [pooled(folder) for folder in ("new", "classic", "resumed")] == [True, False, False]


@pytest.mark.slow
def test_nuts_samples_the_marginalised_model():
    run(f"fit {COLUMNS} --log -k 2 --covariance EII --method nuts {SHORT} --out out")
    assert km.load("out/fit.nc").layout.marginalized
    assert list(table("out/labels.csv")["cluster"]) == TRUTH


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("-k 0", "Give 3, 2-6 or auto"),
        ("-k 6-2", "Give 3, 2-6 or auto"),
        ("-k 99", "-k 99 is more than the 30"),
        ("-k 2,3", "for --longitudinal"),
        ("-k 2 --method em --neighbors map.csv", "--method em does not support --neighbors"),
        ("-k 2 --method em --longitudinal --tune 0", "--method em does not support --tune."),
        ("-k 2 --method em --deviant normal", "--deviant 'normal' needs a prior"),
        ("-k 2 --method em --prior classic", "--method em does not support --prior"),
        ("-k 2 --starts 5", "--method gibbs does not support --starts"),
        ("-k 2 --covariance all", "Only --method em"),
        ("-k 2 --covariance XYZ", "--covariance 'XYZ' is not a known code"),
        ("-k auto --longitudinal", "range of -k does not support --longitudinal"),
        ("-k auto --labels cluster", "range of -k does not support --labels"),
        ("-k auto --method nuts", "nuts does not support a range"),
        ("-k 2 --longitudinal --neighbors map.csv", "--longitudinal does not support --neighbors"),
        ("-k 2 --shared-clusters", "Add --longitudinal"),
        ("-k 2 --labels diagnosis", "--labels 'diagnosis'"),
        ("-k 2 --log --log-offset -1", "no logarithm"),
        ("-k 2 --log-only height", "--log-only names 'height'"),
        ("-k 2 --missing 99,bili=9", "mixes codes"),
        ("-k 2 --neighbors nowhere.gal", "does not exist"),
        ("-k 2 --out labs.csv/out", "Nothing can be written"),
    ],
)
def test_bad_requests_get_one_message_and_leave_nothing_behind(flags, message):
    assert message in refusal(f"fit {COLUMNS} {flags}")
    assert sorted(path.name for path in Path().iterdir()) == ["labs.csv", "map.csv"]


def test_results_are_replaced_only_on_request_and_inputs_never():
    Path("out").mkdir()
    Path("out/report.html").write_text("old")
    assert "--overwrite" in refusal(f"{EM} --out out")
    assert [path.read_text() for path in Path("out").iterdir()] == ["old"]
    run(f"{EM} --out out --overwrite")
    assert "--overwrite" in refusal("report out/fit.nc --out out/report.html")
    assert "--overwrite" in refusal("predict out/fit.nc labs.csv --out map.csv")
    assert "an input" in refusal("predict out/fit.nc labs.csv --out labs.csv --overwrite")


def test_without_out_each_run_gets_a_new_folder():
    assert "kronmix-results/" in run(EM).stdout
    assert "kronmix-results-2/" in run(EM).stdout


def test_predict_repeats_the_columns_codes_and_logarithms_but_not_the_footer():
    Path("labs.csv").write_text(Path("labs.csv").read_text() + "Total,,1,1,\n")
    run(f"{EM} --missing 999 --footer 1 --out out")
    new = labs().query("id in ['007', '029'] and visit < 3").assign(extra=[1.5, 2, 3, 4])
    new.loc[21, "chol"] = 999
    new[["extra", "chol", "visit", "bili", "id"]].to_csv("new.csv", index=False, sep=";")
    assert "lacks the occasion 3" in run("predict out/fit.nc new.csv --out new/labels.csv").stderr
    assert table("new/labels.csv")[["unit", "cluster"]].to_numpy().tolist() == [
        ["007", 0],
        ["029", 1],
    ]
    assert "Leave out --log" in refusal("predict out/fit.nc new.csv --log-only bili")
    new.assign(visit=[1, 9, 1, 9]).to_csv("new.csv", index=False)
    assert "occasion 9" in refusal("predict out/fit.nc new.csv")


@pytest.mark.parametrize("names", ["{}_{}", "{1}"])
def test_predict_reads_wide_files_again(names):
    wide = labs().pivot(index="id", columns="visit", values=["bili"])
    wide.set_axis([names.format(v, 1990 + t) for v, t in wide.columns], axis=1).to_csv("wide.csv")
    run("fit wide.csv --log -k 2 --method em --starts 3 --seed 1 --out out")
    assert list(predicted("wide.csv")["cluster"]) == TRUTH


def test_a_fit_from_python_is_predicted_with_a_warning_and_reported():
    data = km.read_table("labs.csv", "id", "visit", ["bili", "chol"])
    Path("out").mkdir()
    km.em(np.log(data), 2, starts=3, random_seed=1).save("out/fit.nc")
    assert "made in Python" in run("predict out/fit.nc labs.csv --occasion visit").stderr
    assert list(predicted("labs.csv --occasion visit --log")["cluster"]) == TRUTH
    run("report out/fit.nc --title Livers --neighbors map.csv")
    assert all(text in Path("out/fit.html").read_text() for text in ("Livers", "on a map"))
    assert "not a NetCDF" in refusal("report labs.csv")


@pytest.mark.thorough
def test_the_demo_fits_the_spatial_model_at_the_likeliest_k():
    run("demo --draws 20 --tune 20 --chains 2")
    fit, birth_death = (km.load(f"kronmix-demo/{name}.nc") for name in ("fit", "birth-death"))
    assert fit.k == birth_death.k
    assert fit.layout.membership == birth_death.layout.membership == "spatial"
    assert fit.layout.cluster_set(0).structures[0].form.name == "ar1"
    assert len(table("kronmix-demo/labels.csv")) == 48


def test_the_demo_can_choose_a_spatial_model_on_the_raw_rates():
    run("demo --choose --draws 20 --tune 20 --chains 2")
    fit = km.load("kronmix-demo/fit.nc")
    assert fit.choice is not None
    assert fit.layout.membership == "spatial"
    np.testing.assert_array_equal(fit.data, km.datasets.us_crime())
    assert len(table("kronmix-demo/labels.csv")) == 48


def test_without_k_the_choice_is_printed_saved_and_reported():
    fixed = "--family normal --transform log --mean constant --covariance EII"
    printed = run(f"fit {COLUMNS} {fixed} {SHORT} --out out").stdout
    fit, page = km.load("out/fit.nc"), read(Path("out/report.html"))
    assert fit.sizes.values.tolist() == [20, 10]
    for said in (fit.choice.reason, fit.choice.call):
        assert " ".join(said.split()) in " ".join(printed.split())
        assert said in page.text
    assert re.search(r"Cluster 1: high (bili; high chol|chol; high bili)\n", printed)
    assert len(page.table("candidates")) == len(fit.choice.candidates)


def test_choose_keeps_the_given_k_and_picks_the_rest():
    run(f"fit {COLUMNS} -k 2 --choose --family normal --mean constant --covariance EII {SHORT}")
    tried = km.load("kronmix-results/fit.nc").choice.candidates
    assert (set(tried["k"]), tried["transform"][0] in ("log", "power")) == ({2}, True)
    assert "Leave out --choose" in refusal(f"fit {COLUMNS} -k 2 --choose --method em")


def test_late_occasions_that_few_reach_are_pointed_out_and_left_out_of_fit_and_predictions():
    late = labs().query("id == '000'").assign(visit=[4, 5, 6])
    pd.concat([labs(), late]).to_csv("labs.csv", index=False)
    assert "at most 1 after 3. " in run(f"inspect {COLUMNS}").stdout
    assert "--until" not in run(f"inspect {COLUMNS} --until 3").stdout
    assert "the occasions are '1', '2'" in refusal(f"{EM} --until 9")
    run(f"{EM} --until 3 --out out")
    assert km.load("out/fit.nc").data["occasion"].values.tolist() == [1, 2, 3]
    labs().query("visit < 3").to_csv("early.csv", index=False)
    for file in ("labs.csv", "early.csv"):
        assert list(predicted(file)["cluster"]) == [0] * 20 + [1] * 10


def test_the_report_undoes_the_logarithms_that_the_flags_took():
    run(f"{EM} --out out")
    page, fit = read(Path("out/report.html")), km.load("out/fit.nc")
    typical = page.table("typical-values").query("variable == 'bili'")
    np.testing.assert_allclose(typical["mean"], np.exp(fit.means[..., 0].values.ravel()))
    assert "We first took the logarithm of bili and chol." in page.text


def test_ids_cannot_become_formulas_in_the_labels():
    ids = {"000": "=1+1", "001": "-5", "002": "@x", "003": "a;=b"}
    labs().replace({"id": ids}).to_csv("labs.csv", index=False)
    run(f"{EM} --out out")
    assert list(table("out/labels.csv")["unit"][:5]) == ["'=1+1", "-5", "'@x", "a;'=b", "004"]


@pytest.mark.parametrize("text", ["+A1", "-2+3", " =A1", "\t=A1", "\r@x", '"=A1'])
def test_what_a_spreadsheet_would_run_is_marked_as_text(text):
    assert as_cell(text).startswith("'")


@pytest.mark.parametrize("text", ["007", "-1.5e-3", "+49", "A-1", "2024-01-31", "x=y"])
def test_numbers_and_ordinary_ids_stay_as_they_are(text):
    assert as_cell(text) == text


def test_messages_speak_of_flags_but_leave_quoted_text_alone():
    message = "The file's column 'unit=1' needs decimal=',' or footer=. Raise max_iter= (k=3)."
    expected = (
        "The file's column 'unit=1' needs --decimal ',' or --footer. Raise --max-iter (-k 3)."
    )
    assert in_flags(message) == expected
