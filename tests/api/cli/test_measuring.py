import pytest

import kronmix as km
from kronmix.cli.messages import in_flags
from tests.api.cli.commands import COLUMNS, SHORT, labs, refusal, run

RATED = "labs.csv --unit id --occasion visit --variables bili,chol,<b>mood</b>"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    table = labs()
    table["<b>mood</b>"] = 1 + (table["chol"] * 1000 % 3).astype(int)
    table.assign(bili=table["bili"].clip(0.9)).to_csv("labs.csv", index=False)
    return tmp_path


@pytest.mark.thorough
def test_the_flags_reach_the_model_the_report_and_predictions(folder):
    given = "--family t --transform power,BILI=log "
    given += "--observed-as bili=censored:0.9,<b>mood</b>=ordinal:1:4"
    run(f"fit {RATED} -k 2 {given} {SHORT} --thin 1 --out out")
    fit, page = km.load("out/fit.nc"), (folder / "out/report.html").read_text(encoding="utf-8")
    assert fit.sizes.values.tolist() == [20, 10]
    assert fit.level_probabilities["level"].values.tolist() == [1, 2, 3, 4]
    for words in (
        "Degrees of freedom",
        "outlier score",
        "box-cox",
        "censored below 0.9",
        "level 4",
        "Predictive checks",
    ):
        assert words in page
    assert "<b>mood" not in page
    predicted = run("predict out/fit.nc labs.csv").stdout.splitlines()[1:]
    assert [int(line.split(",")[1]) for line in predicted] == fit.labels.values.tolist()


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--observed-as censored:low", "--observed-as holds 'censored:low'"),
        ("--observed-as bili=censored:1", "'bili' has"),
        ("--transform bilirubin=log", "names 'bilirubin', which data lacks"),
        ("--transform log,power", "--transform says two things"),
        ("--method em --observed-as bili=censored:0.9", "Use --method gibbs."),
    ],
)
def test_bad_flags_are_refused(flags, message):
    assert message in refusal(f"fit {COLUMNS} -k 2 {flags}")


def test_the_advice_of_a_check_is_given_in_flags():
    advice = "Use observed_as={'crp': km.Censored(lower=0.3), 'mood': \"ordinal\"}."
    assert in_flags(advice) == "Use --observed-as crp=censored:0.3,mood=ordinal."
    assert in_flags("Use observed_as=km.Censored(upper=9.0).") == "Use --observed-as censored::9.0."
