"""Runs that are spread over workers, interrupted, killed or extended give the same draws."""

import os
import signal
import subprocess
import sys
import threading
import time
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import joblib
import numpy as np
import pytest
import xarray as xr

import kronmix as km
from kronmix.runs import crew
from kronmix.samplers.runs.watch import Watch
from kronmix.samplers.search import candidates
from studies.designs import separated, with_gaps

pytestmark = pytest.mark.filterwarnings("ignore::kronmix.ClusteringWarning")
SETTINGS = {"tune": 100, "chains": 3, "thin": 1, "cores": 1, "random_seed": 5, "progressbar": False}
VALUES = with_gaps(0, separated(0, 60, (3, 2), 2, distance=8).values, 0.1)


def build():
    return km.models.matrix_mixture(VALUES, 2, covariance=("AR1", "VVV"), deviant="uniform")


def run(draws=200, **options):
    return km.sample(build(), draws, **SETTINGS | options)


def assert_same_draws(fit, other):
    for group in ("posterior", "allocations", "sample_stats"):
        for name, values in fit.idata[group].data_vars.items():
            xr.testing.assert_equal(values, other.idata[group][name])


def wait_for(condition, seconds=300):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.01)


def interrupt_at(monkeypatch, chain, iteration):
    tick = Watch.tick

    def interrupting(watch, done, record):
        if (watch.chain, done) == (chain, iteration):
            signal.raise_signal(signal.SIGINT)
        return tick(watch, done, record)

    monkeypatch.setattr(Watch, "tick", interrupting)


@pytest.fixture(scope="module")
def unbroken():
    return run()


def test_chains_differ(unbroken):
    assert len(np.unique(unbroken.idata.posterior["weights"][:, 0, 0])) == 3


def test_worker_processes_change_no_draw_and_leave_joblib_working(monkeypatch, tmp_path, unbroken):
    tick = Watch.tick

    def waiting_for_a_worker(watch, done, record):
        wait_for((tmp_path / "chain-1.npz").exists)
        return tick(watch, done, record)

    monkeypatch.setattr(Watch, "tick", waiting_for_a_worker)
    monkeypatch.setattr(crew, "SECONDS_WORTH_WORKERS", 0.0)
    assert_same_draws(run(cores=2, checkpoint=tmp_path), unbroken)
    assert joblib.Parallel(2)(map(joblib.delayed(abs), [-1, -2])) == [1, 2]


def test_threads_change_no_draw(unbroken):
    with ThreadPoolExecutor(3) as pool:
        assert_same_draws(run(executor=pool), unbroken)


def test_starts_on_threads_leave_the_warning_filters_as_they_were(monkeypatch):
    kmeans2, inside, crowds = candidates.kmeans2, set(), []

    def lingering(*args, **options):
        inside.add(threading.get_ident())
        time.sleep(0.05)
        crowds.append(len(inside))
        inside.remove(threading.get_ident())
        return kmeans2(*args, **options)

    monkeypatch.setattr(candidates, "kmeans2", lingering)
    with ThreadPoolExecutor(3) as pool:
        km.birth_death(VALUES, draws=5, k_start=2, executor=pool, **SETTINGS | {"tune": 0})
    assert max(crowds) == 1
    assert ("ignore", None, Warning, None, 0) not in warnings.filters


def test_a_run_without_a_seed_records_the_one_it_used():
    fit = run(20, random_seed=None)
    assert_same_draws(run(20, random_seed=fit.settings["random_seed"]), fit)


def test_ctrl_c_returns_the_draws_so_far_and_the_checkpoint_goes_on(
    monkeypatch, tmp_path, unbroken
):
    handler = signal.getsignal(signal.SIGINT)
    interrupt_at(monkeypatch, chain=1, iteration=250)
    with pytest.warns(km.ClusteringWarning, match="Interrupted"):
        partial = run(checkpoint=tmp_path)
    monkeypatch.undo()
    assert partial.idata.sample_stats["log_lik"].equals(
        unbroken.idata.sample_stats["log_lik"][:2, :150]
    )
    assert signal.getsignal(signal.SIGINT) is handler
    assert_same_draws(run(checkpoint=tmp_path), unbroken)


def test_ctrl_c_while_tuning_stays_an_interrupt(monkeypatch, tmp_path, unbroken):
    interrupt_at(monkeypatch, chain=0, iteration=40)
    with pytest.raises(KeyboardInterrupt):
        run(checkpoint=tmp_path)
    monkeypatch.undo()
    assert_same_draws(run(checkpoint=tmp_path), unbroken)


KILLED = """
import sys, time
from kronmix.samplers.runs import watch
from tests.api.runs.test_long_runs import run

watch.SHORTEST_SAVE_INTERVAL, tick = 0.05, watch.Watch.tick
watch.Watch.tick = lambda self, *args: time.sleep(0.02 * self.chain) or tick(self, *args)
run(checkpoint=sys.argv[1])
"""


def test_a_killed_run_resumes_to_identical_draws(tmp_path, unbroken):
    root = Path(__file__).parents[3]
    with subprocess.Popen([sys.executable, "-c", KILLED, str(tmp_path)], cwd=root) as process:
        wait_for(lambda: (tmp_path / "chain-1.npz").exists() or process.poll() is not None)
        process.kill()
    assert process.returncode == -signal.SIGKILL
    with np.load(tmp_path / "chain-1.npz") as saved:
        assert 0 < saved["done"] < 300
    assert_same_draws(run(checkpoint=tmp_path), unbroken)


def test_a_finished_run_is_extended_from_its_checkpoint_or_its_saved_result(tmp_path, unbroken):
    run(80, checkpoint=tmp_path / "run").save(tmp_path / "fit.nc")
    assert_same_draws(run(checkpoint=tmp_path / "run"), unbroken)
    assert run(50, checkpoint=tmp_path / "run").idata.posterior.sizes["draw"] == 50
    extended = km.sample(build(), 200, thin=1, extend=km.load(tmp_path / "fit.nc"))
    xr.testing.assert_equal(
        extended.idata.sample_stats["log_lik"], unbroken.idata.sample_stats["log_lik"]
    )
    xr.testing.assert_allclose(extended.covariances["variable"], unbroken.covariances["variable"])
    xr.testing.assert_equal(extended.membership, unbroken.membership)


def test_another_runs_checkpoint_or_result_is_refused(tmp_path, unbroken):
    run(20, checkpoint=tmp_path)
    other = km.models.matrix_mixture(VALUES[::-1], 2, covariance=("AR1", "VVV"), deviant="uniform")
    with pytest.raises(km.DataError, match="another model"):
        km.sample(other, 20, checkpoint=tmp_path, **SETTINGS)
    with pytest.raises(km.DataError, match="another model"):
        km.sample(other, 500, extend=unbroken)
    with pytest.raises(km.DataError, match="another thin, random_seed"):
        run(checkpoint=tmp_path, thin=2, random_seed=6)
    with pytest.raises(km.DataError, match="already"):
        run(extend=unbroken)
    with pytest.raises(km.DataError, match="only some of its run's draws"):
        run(500, extend=km.Clustering(unbroken.idata.sel(draw=slice(10, None))))


def test_a_damaged_checkpoint_or_a_folder_in_use_is_refused(tmp_path):
    run(20, checkpoint=tmp_path / "run")
    file = tmp_path / "run" / "chain-0.npz"
    file.write_bytes(file.read_bytes()[:500])
    with pytest.raises(km.DataError, match="damaged"):
        run(checkpoint=tmp_path / "run")
    with pytest.raises(km.DataError, match="in use"):
        run(checkpoint=tmp_path)


def die_once_in_mid_chain(marker):
    """On a worker: the first chain to reach its 150th iteration takes the process with it."""
    tick = Watch.tick

    def fatal(watch, done, record):
        if done == 150 and not os.path.exists(marker):
            Path(marker).touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return tick(watch, done, record)

    Watch.tick = fatal


@pytest.fixture(scope="module")
def client():
    distributed = pytest.importorskip("distributed")
    options = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50}
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=2, **options) as cluster,
        distributed.Client(cluster) as client,
    ):
        yield client


def test_a_dask_cluster_gives_the_local_draws_even_when_a_worker_dies(client, tmp_path, unbroken):
    client.run(die_once_in_mid_chain, str(tmp_path / "died"))
    assert_same_draws(run(executor=client), unbroken)
    assert (tmp_path / "died").exists()


def test_dask_gives_the_local_results_of_em_and_birth_death(client):
    grid = {"k": [1, 2], "covariance": ["VVV", "EEI"], "random_seed": 0, "progressbar": False}
    assert km.em(VALUES, executor=client, **grid).table.equals(km.em(VALUES, **grid).table)

    settings = SETTINGS | {"draws": 30, "tune": 10, "k_max": 4}
    local, remote = (km.birth_death(VALUES, executor=e, **settings) for e in (None, client))
    assert remote.idata.sample_stats["log_lik"].equals(local.idata.sample_stats["log_lik"])


def test_dasks_own_executor_samples_data_that_is_too_large_to_travel_in_one_piece(client):
    model = km.models.matrix_mixture(separated(0, 60_000, (3, 2), 2).values, 2)
    settings = SETTINGS | {"draws": 5, "tune": 2}
    local, remote = (
        km.sample(model, executor=e, **settings) for e in (None, client.get_executor())
    )
    assert_same_draws(remote, local)


def test_an_error_on_a_dask_worker_reaches_the_caller_as_it_is(client, tmp_path):
    run(20, checkpoint=tmp_path)
    (tmp_path / "chain-1.npz").write_bytes(b"")
    with pytest.raises(km.DataError, match="damaged"):
        run(checkpoint=tmp_path, executor=client)


DOSES = np.random.default_rng(0).normal(size=(60, 3))
PIECES = {
    "EXP, spline": ("matrix_mixture", {"covariance": ("EXP", "VVV"), "mean": "spline"}),
    "TOEP, CS, linear": ("matrix_mixture", {"covariance": ("TOEP_shared", "CS"), "mean": "linear"}),
    "covariates": (
        "longitudinal_mixture",
        {"covariates": DOSES[:, 0], "transition_covariates": {"dose": DOSES}},
    ),
}


@pytest.mark.parametrize("name", PIECES)
def test_patterns_trends_and_covariates_go_on_from_a_checkpoint_or_a_file(name, tmp_path):
    builder, options = PIECES[name]
    model = getattr(km.models, builder)(VALUES, 2, **options)
    settings = SETTINGS | {"tune": 20, "chains": 2}
    km.sample(model, 10, checkpoint=tmp_path / "run", **settings).save(tmp_path / "fit.nc")
    whole = km.sample(model, 20, **settings)
    for start in ({"checkpoint": tmp_path / "run"}, {"extend": km.load(tmp_path / "fit.nc")}):
        resumed = km.sample(model, 20, **start, **settings)
        assert resumed.idata.sample_stats["log_lik"].equals(whole.idata.sample_stats["log_lik"])
