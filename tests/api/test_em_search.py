"""The default search: what it finds, when it stops, and what the fit says of it."""

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import adjusted_rand_score

import kronmix as km
from kronmix.estimators import selection
from tests.estimators.mixtures import simulate


@pytest.fixture(scope="module")
def wide():
    """So many cells a unit that EM hardly moves a unit from where it starts."""
    truth = np.arange(48) % 3
    rng = np.random.default_rng(0)
    return rng.normal(size=(48, 8, 6)) + 0.55 * rng.normal(size=(3, 8, 6))[truth]


@pytest.fixture
def short_budget(monkeypatch):
    monkeypatch.setattr(selection, "DEEP_SECONDS", 0.4)


@pytest.mark.filterwarnings("ignore:.*almost flat")
def test_seeds_agree_where_quick_searches_do_not(wide):
    quick = [km.em(wide, 3, starts=200, random_seed=seed).loglik for seed in range(3)]
    deep = [km.em(wide, 3, random_seed=seed).loglik for seed in range(3)]
    assert np.ptp(quick) > 1
    assert np.ptp(deep) < 0.01
    planted = km.em(wide, 3, init=np.arange(48) % 3)
    assert min(deep) > planted.loglik - 0.01


def test_an_easy_problem_stops_at_three_searches_and_says_so(tmp_path):
    values, _ = simulate(np.random.default_rng(0), 150, (4, 2), 3, separation=3.0)
    fit = km.em(values, 3, random_seed=0)
    assert fit.verdict.endswith("3 of 3 independent searches reached this maximum.")
    assert fit.settings["starts"] < 400
    assert not fit.cautions
    assert km.load(fit.save(tmp_path / "fit.nc")).verdict == fit.verdict


@pytest.mark.filterwarnings("ignore:.*almost flat")
def test_a_maximum_that_was_reached_once_gets_a_caution(monkeypatch):
    monkeypatch.setattr(selection, "DEEP_SECONDS", 1.5)
    noise = np.random.default_rng(0).normal(size=(120, 5, 4))
    with pytest.warns(km.ClusteringWarning, match="reached only once"):
        fit = km.em(noise, 6, "VVI", random_seed=0)
    assert f"Only 1 of {fit.settings['searches']} searches" in fit.verdict


def test_starts_and_init_make_one_search(wide):
    for arguments in ({"starts": 12}, {"init": np.arange(48) % 3}):
        fit = km.em(wide, 3, random_seed=0, **arguments)
        assert fit.settings["searches"] == 1
        assert fit.settings["starts"] <= 12
        assert fit.verdict.endswith("a higher one may exist.")


@pytest.mark.usefixtures("short_budget")
@pytest.mark.filterwarnings("ignore::kronmix.ClusteringWarning")
def test_only_leading_candidates_are_searched_in_depth_and_threads_change_nothing():
    values, _ = simulate(np.random.default_rng(0), 60, (2,), separation=3.0)
    grid = {"k": range(1, 5), "covariance": "all", "random_seed": 0, "progressbar": False}
    table = km.em(values, cores=1, **grid).table
    assert table["searches"][0] > 1
    assert (table["searches"] > 1).sum() <= 3
    pd.testing.assert_frame_equal(km.em(values, cores=2, **grid).table, table, check_exact=True)


@pytest.mark.usefixtures("short_budget")
@pytest.mark.filterwarnings("ignore::kronmix.ClusteringWarning", "error::RuntimeWarning")
def test_deep_search_takes_gaps_blank_units_known_labels_deviants_and_lines():
    rng = np.random.default_rng(0)
    truth = np.arange(120) % 3
    values = rng.normal(size=(120, 3, 2)) + 4 * truth[:, None, None]
    values[-8:], truth[-8:] = rng.uniform(-30, 30, (8, 3, 2)), -1
    values[rng.random(values.shape) < 0.05] = values[50] = np.nan
    model = {"mean": "linear", "labels": {0: "a", 1: "b"}, "deviant": "uniform"}
    fit = km.em(values, 3, ("AR1", "VVV"), random_seed=0, **model)
    assert fit.settings["reached"] > 1
    assert fit.labels.values[:2].tolist() == [0, 1]
    assert adjusted_rand_score(truth, fit.labels) > 0.9


@pytest.mark.usefixtures("short_budget")
@pytest.mark.parametrize("seed", range(14))
def test_two_far_units_are_a_cluster_of_their_own_or_the_fit_gets_a_caution(seed):
    values = np.random.default_rng(seed).normal(size=(20, 2))
    values[:2] += 15
    with pytest.warns(km.ClusteringWarning):
        fit = km.em(values, 2, random_seed=0)
    sizes, cautions = fit.sizes.values.tolist(), " ".join(fit.cautions)
    if sizes == [17, 3]:
        assert "3 units are almost flat" in cautions
    elif sizes != [18, 2]:
        assert "Most starts ended in a degenerate cluster" in cautions


@pytest.mark.usefixtures("short_budget")
@pytest.mark.filterwarnings("ignore:.*reached only once")
def test_a_thin_slice_of_few_units_is_a_cluster_only_where_it_stands_apart():
    rng = np.random.default_rng(0)
    line = np.linspace(-1, 1, 8)[:, None] + 0.002 * rng.normal(size=(8, 2))
    cloud, start = rng.normal(size=(50, 2)), 1 * (np.arange(58) < 8)
    inside, apart = np.concatenate([line, cloud]), np.concatenate([line + np.array([9, 0]), cloud])
    with pytest.warns(km.ClusteringWarning, match="8 units are almost flat"):
        sliced = km.em(inside, 2, init=start)
    assert km.em(inside, 2, random_seed=0).loglik < sliced.loglik - 10
    with pytest.warns(km.ClusteringWarning, match="8 units are almost flat"):
        assert km.em(apart, 2, random_seed=0).sizes.values.tolist() == [50, 8]
