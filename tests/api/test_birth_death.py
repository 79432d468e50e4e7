import os
import pickle
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import kronmix as km
from kronmix import _sample
from kronmix.models import Prior
from kronmix.samplers.runs import summaries, watch
from studies.designs import accuracy, separated, viroli, with_gaps
from studies.spatial import grid
from tests.api.runs.test_long_runs import interrupt_at

pytestmark = pytest.mark.filterwarnings("ignore::kronmix.ClusteringWarning")
QUICK = {
    "thin": 1,
    "draws": 60,
    "tune": 60,
    "chains": 2,
    "cores": 1,
    "random_seed": 1,
    "progressbar": False,
}
TWO = separated(0, 36, (2, 2), 2, distance=10)
# Gaps, a deviant and a map, so that every kind of state has to survive a checkpoint.
RICH = {"neighbors": grid(6), "deviant": "normal", "k_max": 5, "draws": 30, "tune": 20}


def sample(data=TWO.values, **options):
    return km.birth_death(data, **QUICK | options)


def rich(**options):
    return sample(with_gaps(0, TWO.values, 0.1), **RICH | options)


def modes(run):
    return [np.bincount(chain).argmax() for chain in run.idata.posterior["k"].values]


def assert_same_draws(run, other):
    for group in run._groups.keys() | other._groups.keys():
        xr.testing.assert_equal(run._groups[group], other._groups[group])


@pytest.fixture(scope="module")
def unbroken():
    return rich()


@pytest.mark.parametrize("k_rate", [1, 10])
def test_the_papers_three_clusters_are_found_from_one_and_from_ten(k_rate):
    design = viroli(0)
    run = sample(design.values, k_rate=k_rate, k_start=[1, 10])
    assert modes(run) == [3, 3]
    best = accuracy(design.best_labels(), design.labels)
    assert accuracy(run.select().labels.values, design.labels) > best - 0.02


@pytest.mark.slow
@pytest.mark.parametrize("k_rate", [1, 3, 6, 10])
@pytest.mark.parametrize("seed", range(3))
def test_the_papers_three_clusters_are_found_under_all_its_priors(seed, k_rate):
    run = sample(viroli(seed).values, k_rate=k_rate, k_start=[1, 10], draws=200, tune=100)
    print(seed, k_rate, run.k_posterior[3], run.n_components_posterior[3], run.change_rates.values)
    assert modes(run) == [3, 3]


def test_without_splits_and_merges_a_chain_from_one_cluster_stays_there_and_the_verdict_says_so():
    with pytest.warns(km.ClusteringWarning, match="likeliest k are 1, 3.*split_merge=True"):
        run = sample(viroli(0).values, split_merge=False, k_start=[1, 3])
    assert not run.converged


def test_data_with_one_cluster_gives_one():
    values = np.random.default_rng(0).normal(size=(200, 3, 2))
    assert modes(sample(values, k_start=[1, 10], tune=150)) == [1, 1]


def test_six_separated_clusters_are_found_from_one():
    design = separated(0, 180, (3, 2), 6, distance=10)
    run = sample(design.values, k_start=1, tune=150)
    assert modes(run) == [6, 6]
    assert accuracy(run.partition()["labels"].values, design.labels) == 1
    assert not run.cautions


def test_six_groups_under_a_cap_of_three_draw_a_warning():
    with pytest.warns(km.ClusteringWarning, match="leans on the cap.*k_max=3"):
        run = sample(separated(0, 180, (3, 2), 6, distance=10).values, k_max=3)
    assert run.k == 3
    assert "leans on the cap" in repr(run)


@pytest.mark.parametrize(
    ("shape", "covariance"),
    [
        ((4,), "EEE"),
        ((2, 2), "EEE"),
        ((2, 2), ("AR1_shared", "VVI")),
        ((2, 2, 2), ("AR1", "EEI", "VII")),
    ],
)
def test_vectors_matrices_and_tensors_with_gaps_and_an_outlier_are_clustered(shape, covariance):
    design = separated(0, 120, shape, 2, distance=12)
    values = with_gaps(0, design.values, 0.05)
    values[0] = 30 * (-1) ** np.arange(values[0].size).reshape(shape)
    run = sample(values, covariance=covariance, deviant="uniform", k_start=[1, 4])
    truth = np.append(-1, design.labels[1:])
    assert accuracy(run.select().labels.values, truth) > 0.98
    assert run.partition()["labels"][0] == run.select().labels[0] == -1
    assert run.select().layout.cluster_sets[0].shape == shape


def test_there_may_be_more_components_than_units():
    run = sample(TWO.values[:4, 0], k_max=8, k_rate=20, birth_rate=5, draws=20, tune=10)
    assert run.settings["k_start"] == [1, 4]
    assert run.k_posterior.loc[5:].sum() == 0 < run.n_components_posterior.loc[5:].sum()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"labels": [0] * 36}, "labels"),
        ({"prior": Prior(concentration="a")}, "concentration"),
        ({"prior": Prior(mean=np.arange(2)[:, None, None]), "k_max": 2}, "differs by cluster"),
        ({"prior": {"df": 4}}, "prior is a dict"),
        ({"k_max": 1}, "k_max=1"),
        ({"k_rate": 0}, "k_rate=0"),
        ({"birth_rate": np.inf}, "birth_rate=inf"),
        ({"virtual_time": "1"}, "virtual_time='1'"),
        ({"virtual_time": 1e6}, "births in each"),
        ({"split_merge": "no"}, "split_merge='no'"),
        ({"k_start": [1, 2, 3]}, "one for each of the 2 chains"),
        ({"k_start": 11}, "k_start=11"),
        ({"k_start": 0}, "k_start=0"),
        ({"covariance": "VEV"}, "covariance='VEV'"),
        ({"draws": 10**12}, "GB"),
    ],
)
def test_what_cannot_be_sampled_exactly_is_refused_by_name(options, message):
    with pytest.raises(km.DataError, match=message):
        sample(**options)


def test_chains_differ_but_an_executor_changes_nothing(unbroken):
    assert len(np.unique(unbroken.idata.sample_stats["log_lik"][:, -1])) == 2
    with ThreadPoolExecutor(2) as pool:
        assert_same_draws(rich(executor=pool), unbroken)


@pytest.mark.slow
def test_worker_processes_change_nothing(unbroken):
    assert_same_draws(rich(cores=2), unbroken)


def test_ctrl_c_returns_the_draws_so_far_and_the_checkpoint_goes_on(
    monkeypatch, tmp_path, unbroken
):
    interrupt_at(monkeypatch, chain=0, iteration=7)
    with pytest.raises(KeyboardInterrupt):
        rich(checkpoint=tmp_path)
    interrupt_at(monkeypatch, chain=1, iteration=42)
    with pytest.warns(km.ClusteringWarning, match="Interrupted"):
        partial = rich(checkpoint=tmp_path)
    monkeypatch.undo()
    assert partial.idata.sample_stats["log_lik"].equals(
        unbroken.idata.sample_stats["log_lik"][:, :22]
    )
    assert_same_draws(rich(checkpoint=tmp_path), unbroken)
    with pytest.raises(km.DataError, match="another birth_rate"):
        rich(checkpoint=tmp_path, birth_rate=1)


def die_in_mid_chain(folder):
    """In a process of its own: save at every draw, and take a SIGKILL in the second chain."""
    tick = watch.Watch.tick

    def fatal(self, done, record):
        if (self.chain, done) == (1, 33):
            os.kill(os.getpid(), signal.SIGKILL)
        return tick(self, done, record)

    watch.SHORTEST_SAVE_INTERVAL, watch.SAVING_SHARE, watch.Watch.tick = 0.0, np.inf, fatal
    rich(checkpoint=folder)


def test_a_killed_run_resumes_to_identical_draws(tmp_path, unbroken):
    code = f"from tests.api.test_birth_death import *; die_in_mid_chain({str(tmp_path)!r})"
    killed = subprocess.run([sys.executable, "-c", code], cwd=Path(__file__).parents[2])
    assert killed.returncode == -signal.SIGKILL
    assert dict(np.load(tmp_path / "chain-1.npz"))["done"] == 32
    assert_same_draws(rich(checkpoint=tmp_path), unbroken)


@pytest.mark.parametrize("neighbors", [RICH["neighbors"], None], ids=["map", "no map"])
def test_past_the_budget_only_anchors_are_kept_and_the_results_stay(
    monkeypatch, tmp_path, neighbors
):
    whole = rich(neighbors=neighbors)
    monkeypatch.setattr(_sample, "UNIT_DRAWS_BUDGET", 100)
    monkeypatch.setattr(summaries, "N_ANCHORS", 12)
    rich(neighbors=neighbors, draws=10, checkpoint=tmp_path / "run")
    extended = rich(neighbors=neighbors, checkpoint=tmp_path / "run")
    assert_same_draws(extended, rich(neighbors=neighbors))
    run = km.load(extended.save(tmp_path / "run.nc"))
    assert run.idata.allocations["allocation"].shape == (2, 30, 12)
    assert run.k_posterior.equals(whole.k_posterior)
    for found, expected in ((run, whole), (run.select(), whole.select())):
        labels = (one.partition()["labels"].values for one in (found, expected))
        assert accuracy(*labels) == 1
    assert accuracy(run.select().labels.values, whole.select().labels.values) == 1
    np.testing.assert_allclose(run.select().local_weights.sum("cluster"), 1, rtol=1e-5)


def test_a_saved_or_pickled_run_is_the_same_run(tmp_path, unbroken):
    for copy in (km.load(unbroken.save(tmp_path / "run.nc")), pickle.loads(pickle.dumps(unbroken))):
        assert_same_draws(copy, unbroken)
        assert (repr(copy), copy.settings) == (repr(unbroken), unbroken.settings)
        xr.testing.assert_equal(copy.predict(TWO.values), unbroken.predict(TWO.values))
