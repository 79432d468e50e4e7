"""Trends, covariates, outcomes and the choice of a model, from the command line."""

import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import kronmix as km
from kronmix.postprocess.report import figures
from tests.api.cli.commands import SHORT, refusal, run
from tests.postprocess.report.pages import read

READ = "trial.csv --occasion month"
EM = f"fit {READ} -k 2 --method em --starts 3 --seed 1 --cores 1 --out out"
ROLES = "--covariates age,sex --outcome died,y --keep dose"


def trial():
    """80 units at uneven months. The older ones are likelier to rise, and those who rise die."""
    rng, units = np.random.default_rng(0), np.repeat(np.arange(80), 4)
    age, months = rng.normal(50, 10, 80).round(1), np.tile([0, 1, 3, 6], 80)
    rising = (rng.logistic(size=80) < (age - 55) / 8)[units]
    columns = {"id": units, "month": months}
    columns["score"] = (rng.normal(size=320) + rising * (2 + months)).round(3)
    columns |= {"age": age[units], "sex": rng.choice(["f", "m"], 80)[units]}
    columns |= {"died": np.where(rising, "yes", "no"), "y": 10 + 5 * rising}
    return pd.DataFrame(columns).assign(dose=rng.normal(size=320).round(2))


@pytest.fixture(autouse=True)
def _in_a_folder_with_a_table(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    trial().to_csv("trial.csv", index=False)
    monkeypatch.setattr(figures, "as_svg", lambda *_: "")


def predicted(file):
    return pd.read_csv(io.StringIO(run(f"predict out/fit.nc {file}").stdout))


def test_the_flags_give_the_fit_of_the_library_and_kept_columns_are_not_clustered_on():
    run(f"{EM} {ROLES} --mean linear --covariance exp_shared,eee --bootstrap 20")
    fit, data = km.load("out/fit.nc"), km.from_frame(trial(), "id", "month", ["score"])
    model = {"mean": "linear", "covariates": trial().groupby("id")[["age", "sex"]].first()}
    own = km.em(data, 2, ("EXP_shared", "EEE"), **model, starts=3, bootstrap=20, random_seed=1)
    assert list(fit.data["variable"]) == ["score"]
    pd.testing.assert_frame_equal(fit.effects, own.effects)
    assert fit.effects.loc[(1, "age"), "lower"] > 0


def test_a_sampler_takes_trends_and_covariates():
    run(f"fit {READ} -k 2 {ROLES} --mean spline --covariance cs,vvv {SHORT} --thin 1 --out out")
    fit = km.load("out/fit.nc")
    cluster_set = fit.layout.cluster_set(0)
    assert (cluster_set.mean, cluster_set.covariance) == ("spline", ("CS", "VVV"))
    assert list(fit.effects.loc[1].index) == ["intercept", "age", "sex[m]"]


def test_predict_reads_the_covariates_of_the_new_units():
    run(f"{EM} {ROLES} --covariance EII --bootstrap 0")
    new = pd.DataFrame({"id": [1, 2], "month": 0, "score": 1.0, "Age": [30, 80], "sex": "m"})
    new.to_csv("new.csv", index=False)
    values = np.tile([[1.0], [np.nan], [np.nan], [np.nan]], (2, 1, 1))
    covariates = pd.DataFrame({"age": [30, 80], "sex": "m"})
    expected = km.load("out/fit.nc").predict_proba(values, covariates=covariates)[:, 1]
    np.testing.assert_allclose(predicted("new.csv")["p_1"], expected, atol=1e-6)
    assert expected[1] > expected[0] + 0.5
    new.drop(columns="sex").to_csv("new.csv", index=False)
    assert "--covariates 'sex' is not a column" in refusal("predict out/fit.nc new.csv")


def test_longitudinal_em_chooses_k_and_takes_covariates_that_change():
    moving = "--longitudinal --shared-transitions --shared-clusters --transition-covariates dose"
    run(f"{EM} -k 1-2 --variables score {moving} --bootstrap 0")
    fit = km.load("out/fit.nc")
    assert (fit.k, len(fit.table), fit.layout.n_waves) == (2, 2, 4)
    assert "dose" in fit.transition_effects.index.unique("term")
    pd.testing.assert_frame_equal(predicted("trial.csv"), pd.read_csv("out/labels.csv"), atol=2e-6)


def test_a_covariate_that_may_be_misread_is_pointed_out():
    frame = trial().assign(stage=lambda f: (f["id"] % 4).astype(str).mask(f["id"] == 3, "2x"))
    frame.loc[frame["id"] < 3, "age"] = -999
    frame.to_csv("trial.csv", index=False)
    warnings = run(f"{EM} --variables score --covariates age,stage --bootstrap 0").stderr
    assert "-999" in warnings
    assert "'stage' is read as categories, since it holds '2x'" in warnings
    line = f"fit {READ} -k 2 --method em --variables score --covariates age --missing -999"
    assert "'age' in --covariates is missing for 3 unit(s): 0, 1, 2" in refusal(line)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("-k 2 --covariates height", "--covariates 'height' is not a column"),
        ("-k 2 --outcome height", "--outcome 'height' is not a column"),
        ("-k 2 --outcome Score", "--outcome and --variables both name 'Score'"),
        ("-k 2 --outcome dose", "'dose' in --outcome has several values for a unit"),
        ("-k 2 --covariates dose", "'dose' in --covariates has several values for a unit"),
        ("-k 2 --transition-covariates dose", "Add --longitudinal"),
        ("-k 2 --bootstrap 50", "--method gibbs does not support --bootstrap"),
        ("-k 2 --longitudinal --mean linear", "does not support --mean 'linear'"),
        ("-k 1-3 --covariates age", "range of -k does not support --covariates"),
        ("-k 2,3,3,3 --method em --longitudinal", "a number for each wave"),
        ("--method em", "does not support --method em. Add -k 1-6"),
        ("--method nuts", "does not support --method nuts. Add -k 3"),
        ("--longitudinal", "Without -k the model is chosen and then sampled, which does not"),
        ("--criterion aic", "does not support --criterion"),
        ("--covariance all", "Give one --covariance"),
    ],
)
def test_bad_requests_are_refused_before_anything_is_written(flags, message):
    assert message in refusal(f"fit {READ} --variables score {flags}")
    assert [path.name for path in Path().iterdir()] == ["trial.csv"]


def test_outcomes_reach_the_report_and_stay_with_the_saved_fit():
    run(f"{EM} {ROLES} --covariance EII --bootstrap 0")
    run("report out/fit.nc")
    run("report out/fit.nc --outcome age --out age.html")
    pages = [read(Path(name)) for name in ("out/report.html", "out/fit.html", "age.html")]
    assert [page.sections[2:4] for page in pages] == [["predictors", "outcomes"]] * 3
    expected = km.load("out/fit.nc").relate("age")["mean"]
    np.testing.assert_allclose(pages[2].table("age-by-cluster")["mean"], expected)
    assert "fit again with --bootstrap 200" in pages[0].text
