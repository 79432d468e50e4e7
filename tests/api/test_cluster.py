"""`km.cluster`, from data to a converged fit."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from sklearn.metrics import adjusted_rand_score

import kronmix as km
from kronmix import _cluster
from kronmix.choosing import attempts
from studies.designs import growth, separated, with_gaps

QUIET = {"random_seed": 1, "cores": 1, "progressbar": False}
SHORT = QUIET | {"draws": 50, "tune": 50, "thin": 1}
PLAIN = {"family": "normal", "transform": None, "mean": "free", "covariance": "EEE"}
pytestmark = pytest.mark.filterwarnings("ignore::kronmix.ClusteringWarning")


@pytest.fixture(scope="module")
def two():
    return separated(0, 80, (3, 2), 2)


@pytest.fixture(scope="module")
def fit(two):
    return km.cluster(two.values, range(1, 5), **QUIET)


def test_it_finds_the_clusters_and_converges(two, fit):
    assert isinstance(fit, km.Clustering)
    assert fit.converged
    assert adjusted_rand_score(two.labels, fit.labels) > 0.9


def test_the_choice_has_the_lowest_score_and_says_how_close_the_next_was(fit):
    table = fit.choice.candidates
    fitted = table[table["status"] == "fitted"]
    assert table.loc[0, "score"] == pytest.approx(fitted["score"].min(), abs=0.1)
    assert np.allclose(fitted["score"], np.log(80) * fitted["n_parameters"] - 2 * fitted["loglik"])
    assert f"is {fitted.query('k != 2')['behind'].min():,.1f} behind" in fit.choice.reason
    assert len(table) < 4 * 2 * 2 * 3 * 10 * 4 / 5  # a fifth of the full grid


def test_the_printed_call_gives_the_same_draws(two, fit):
    names = {"km": km, "data": two.values}
    exec(fit.choice.call, names)
    xr.testing.assert_equal(names["fit"].means, fit.means)


def test_the_choice_is_saved(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    choice = km.load(tmp_path / "fit.nc").choice
    assert (choice.reason, choice.call) == (fit.choice.reason, fit.choice.call)
    pd.testing.assert_frame_equal(choice.candidates, fit.choice.candidates, check_dtype=False)


def test_fixed_choices_are_the_only_ones_tried(two):
    table = km.cluster(two.values, 3, **PLAIN, **SHORT).choice.candidates
    tried = table[["k", "family", "transform", "mean", "covariance"]].to_numpy().tolist()
    assert tried == [[3, "normal", "none", "free", "EEE,EEE"]]


def test_an_executor_changes_nothing(two):
    arguments = SHORT | PLAIN | {"covariance": None}
    alone = km.cluster(two.values, [2, 3], **arguments)
    with ThreadPoolExecutor(2) as pool:
        shared = km.cluster(two.values, [2, 3], **arguments | {"cores": None}, executor=pool)
    pd.testing.assert_frame_equal(alone.choice.candidates, shared.choice.candidates)


def test_covariates_reach_the_sampler(two):
    frame = pd.DataFrame({"dose": two.labels + np.random.default_rng(0).normal(size=80)})
    fit = km.cluster(two.values, 2, covariates=frame, **PLAIN, **SHORT)
    effect = fit.effects.loc[(1, "dose")]
    assert effect["lower"] * effect["upper"] > 0
    assert "covariates=covariates" in fit.choice.call


def test_a_map_reaches_the_sampler(two):
    ring = {unit: [(unit - 1) % 80, (unit + 1) % 80] for unit in range(80)}
    fit = km.cluster(two.values, 2, neighbors=ring, **PLAIN, **SHORT)
    assert "spatial_mixture" in fit.choice.call
    assert "spatial_strength" in fit.idata["posterior"]


def test_a_model_whose_chains_fail_gives_way_to_a_simpler_one(monkeypatch):
    monkeypatch.setattr(attempts, "_gave_up", lambda fit: fit.k == 3)
    with pytest.warns(km.ClusteringWarning, match="a simpler model"):
        fit = km.cluster(separated(0, 90, (3, 2), 3).values, [2, 3], **PLAIN, **QUIET)
    assert fit.k == 2
    assert "did not converge" in fit.choice.reason


def test_failed_chains_never_give_way_to_one_cluster(two, monkeypatch):
    monkeypatch.setattr(attempts, "_gave_up", lambda fit: True)
    assert km.cluster(two.values, [1, 2], **PLAIN, **SHORT).k == 2


def test_with_k_given_a_run_that_lacks_only_length_is_made_longer(monkeypatch):
    monkeypatch.setattr("kronmix._sample.BUDGET_SECONDS", 0.0)
    overlapping = separated(0, 200, (1, 1), 2, distance=2.5).values
    fit = km.cluster(overlapping, 2, **PLAIN, **QUIET, draws=100, tune=300)
    assert fit.settings["thin"] >= attempts.LEAST_GROWTH
    assert f"tune=100, thin={fit.settings['thin']}" in fit.choice.call
    assert "did not converge" not in fit.choice.reason


def test_a_few_outliers_are_no_cluster(two):
    values = two.values.copy()
    values[:2] += 12
    choice = km.cluster(values, [2, 3], **PLAIN | {"family": None}, **SHORT).choice
    assert choice.candidates.loc[0, "smallest"] >= 5
    assert "a cluster is too small" in set(choice.candidates["status"])


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"k": []}, "k is empty"),
        ({"k": 81}, "81"),
        ({"family": "cauchy"}, "cauchy"),
        ({"mean": "cubic"}, "cubic"),
        ({"covariance": "ABC"}, "ABC"),
        ({"transform": "log"}, "zero or less"),
        ({"covariates": pd.DataFrame({"age": [1.0, 2.0]})}, "covariates"),
        ({"draws": 0}, "draws"),
    ],
)
def test_bad_arguments_stop_it_before_the_search(two, monkeypatch, arguments, cause):
    monkeypatch.setattr(_cluster, "compare_models", lambda *_: pytest.fail("the search began"))
    with pytest.raises(km.DataError, match=cause):
        km.cluster(two.values, **arguments)


@pytest.mark.thorough
@pytest.mark.parametrize("shape", [(1,), (4,), (2, 2, 2)])
def test_other_shapes_with_missing_values(shape):
    made = separated(1, 100, shape, 2, distance=9)
    fit = km.cluster(with_gaps(1, made.values, 0.03), range(1, 4), **QUIET)
    assert (fit.k, fit.converged) == (2, True)


@pytest.mark.thorough
def test_skew_gets_a_transform_and_no_extra_cluster():
    fit = km.cluster(np.exp(growth(100, 200).values), range(1, 6), **SHORT)
    assert fit.k == 3
    assert fit.choice.candidates.loc[0, "transform"] in ("log", "power")


@pytest.mark.thorough
def test_ratings_with_a_floor_get_no_cluster_of_their_own():
    covariance = np.kron(0.5 + 0.5 * np.eye(3), 0.5 + 0.5 * np.eye(2))
    latent = np.random.default_rng(0).multivariate_normal(np.ones(6), covariance, 200)
    fit = km.cluster(latent.round().clip(1, 4).reshape(200, 3, 2), range(1, 4), **SHORT)
    assert fit.k == 1
    assert "Taken as ratings" in fit.choice.reason
