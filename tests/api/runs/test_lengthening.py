"""Under thin="auto" a run goes on until it converges, by the same stages however it is run."""

import signal
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import kronmix as km
from kronmix import _birth_death, _sample
from kronmix.models.graph.declare import declared_in
from kronmix.postprocess.checks.verdict import Verdict
from kronmix.runs import stages
from kronmix.runs.stages import Stage
from kronmix.samplers.gibbs.cost import sweep_seconds
from kronmix.samplers.runs.watch import Watch
from studies.designs import separated
from tests.api.runs.test_long_runs import assert_same_draws

pytestmark = pytest.mark.filterwarnings("ignore::kronmix.ClusteringWarning")
DRAWS, TUNE, CHAINS = 200, 50, 2
SETTINGS = {"tune": TUNE, "chains": CHAINS, "cores": 1, "random_seed": 2, "progressbar": False}
# Two clusters that overlap this much trade their units slowly.
SLOW = separated(0, 300, (1, 2), 2, distance=2.5).values


def run(values=SLOW, draws=DRAWS, **options):
    return km.sample(km.models.matrix_mixture(values, 2), draws, **SETTINGS | options)


def history(fit):
    return [Stage(*row) for row in fit.idata["resume"]["stages"].values[0].tolist()]


def sweeps_made(fit):
    return CHAINS * (TUNE + sum((DRAWS - stage.kept) * stage.thin for stage in history(fit)))


def interrupt_in_stage_two(monkeypatch):
    tick = Watch.tick

    def interrupting(watch, done, record):
        if watch.stages is not None and done == TUNE + DRAWS - 10:
            signal.raise_signal(signal.SIGINT)
        return tick(watch, done, record)

    monkeypatch.setattr(Watch, "tick", interrupting)


@pytest.fixture(scope="module")
def plain():
    return run(thin=1)


@pytest.fixture(scope="module")
def lengthened():
    return run()


def test_a_slow_run_goes_on_until_it_converges_and_keeps_its_shape(plain, lengthened):
    assert not plain.converged
    assert plain.settings["thin"] == 1
    assert lengthened.converged
    assert lengthened.settings["thin"] == history(lengthened)[-1].thin > 1
    assert lengthened.settings["auto_ended"] == "converged"
    assert dict(lengthened.idata.posterior.sizes) == dict(plain.idata.posterior.sizes)


def test_the_first_stages_draws_are_used(plain, lengthened):
    old, new = (fit.idata.sample_stats["log_lik"].values for fit in (plain, lengthened))
    assert np.isin(new[:, 0], old).all()


def test_only_the_last_stage_warns(recwarn):
    run()
    assert not [one for one in recwarn if one.category is km.ClusteringWarning]


def test_an_easy_run_is_that_of_thin_one():
    easy = separated(0, 60, (1, 2), 2, distance=10).values
    assert_same_draws(run(easy), run(easy, thin=1))


def test_too_few_draws_are_not_lengthened():
    fit = run(draws=100)
    assert fit.settings["thin"] == 1
    assert "Raise draws=" in fit.verdict


def test_the_budget_holds_and_the_verdict_names_a_thin(monkeypatch):
    model = km.models.matrix_mixture(SLOW, 2)
    monkeypatch.setattr(_sample, "BUDGET_SECONDS", 1400 * sweep_seconds(declared_in(model).mixture))
    with pytest.warns(km.ClusteringWarning, match=r"automatic budget.* thin=\d+\.$"):
        fit = run()
    assert CHAINS * (TUNE + DRAWS) < sweeps_made(fit) <= 1400


def test_an_executor_changes_no_stage(lengthened):
    with ThreadPoolExecutor(2) as pool:
        assert_same_draws(run(executor=pool), lengthened)


def test_ctrl_c_gives_the_last_whole_stage_and_the_checkpoint_goes_on(
    monkeypatch, tmp_path, plain, lengthened
):
    interrupt_in_stage_two(monkeypatch)
    with pytest.warns(km.ClusteringWarning, match="Interrupted.*thin=1"):
        assert_same_draws(run(checkpoint=tmp_path), plain)
    monkeypatch.undo()
    with np.load(tmp_path / "chain-0.npz") as ahead, np.load(tmp_path / "chain-1.npz") as behind:
        assert ("stages" in ahead, "stages" in behind) == (True, False)
    assert_same_draws(run(checkpoint=tmp_path), lengthened)
    assert_same_draws(run(checkpoint=tmp_path), lengthened)
    with pytest.raises(km.DataError, match="another thin"):
        run(checkpoint=tmp_path, thin=1)


def test_a_checkpoint_of_the_old_default_stays_at_thin_one(tmp_path, plain):
    run(draws=50, thin=1, checkpoint=tmp_path)
    assert_same_draws(run(checkpoint=tmp_path), plain)


def test_extend_goes_on_at_the_thin_reached(tmp_path, lengthened):
    fit = run(draws=400, extend=km.load(lengthened.save(tmp_path / "fit.nc")))
    assert fit.settings["thin"] == lengthened.settings["thin"]
    old, new = (one.idata.sample_stats["log_lik"].values for one in (lengthened, fit))
    np.testing.assert_array_equal(new[:, :DRAWS], old)
    assert run(draws=210, extend=lengthened, thin=1).settings["thin"] == 1


def test_running_summaries_cover_the_draws_of_the_last_stage_only(monkeypatch):
    monkeypatch.setattr(_sample, "UNIT_DRAWS_BUDGET", 0)
    fit = run()
    assert fit.settings["thin"] > 1
    counts = DRAWS * fit.idata["unit_summaries"]["membership"].values
    np.testing.assert_allclose(counts, counts.round(), atol=1e-3)


def test_birth_death_lengthens_and_resumes(monkeypatch, tmp_path):
    monkeypatch.setattr(_birth_death, "iteration_seconds", lambda _: 100 / 1400)

    def sample(**options):
        return km.birth_death(SLOW[:100], k_max=4, draws=DRAWS, **SETTINGS | options)

    whole = sample()
    assert whole.settings["thin"] > 1
    assert whole.idata.posterior.sizes["draw"] == DRAWS
    with monkeypatch.context() as patch:
        interrupt_in_stage_two(patch)
        assert sample(checkpoint=tmp_path).settings["thin"] == 1
    resumed = sample(checkpoint=tmp_path)
    assert resumed.idata.sample_stats["log_lik"].equals(whole.idata.sample_stats["log_lik"])


@pytest.mark.parametrize("thin", ["fast", 0, 1.5, None])
def test_another_thin_is_refused(thin):
    with pytest.raises(km.DataError, match="thin"):
        run(thin=thin)


def test_draws_are_thinned_back_from_the_last_and_counts_are_summed():
    record = {"done": np.array(15), "draw/x": np.arange(10), "draw/n": np.arange(10)}
    record |= {"summary/counts": np.ones(3)}
    new = stages.entered(record, [Stage(2), Stage(5, kept=3)], tune=5, summed=["n"])
    assert new["done"] == 8
    assert new["draw/x"].tolist() == [4, 6, 9]
    assert new["draw/n"].tolist() == [2 + 3 + 4, 5 + 6, 7 + 8 + 9]
    assert "summary/counts" not in new


def test_an_approach_is_dropped_and_a_later_excursion_is_not():
    log_lik = np.random.default_rng(0).normal(size=(4, 1000))
    log_lik[2, 500:600] -= 10
    assert stages.settled_draws(log_lik) == 1000
    log_lik[1, :250] -= 10
    assert stages.settled_draws(log_lik) == 700


def test_chains_that_stay_apart_end_the_run_unless_they_gain():
    plan, apart = [Stage(1)], Verdict(False, "", shortfall=50, effective=6, apart=True)
    while not stages.is_stuck(plan, apart):
        plan.append(stages.next_stage(plan[-1], apart, 0, stages.MOST_THIN))
    assert [stage.thin for stage in plan] == [1, 4, 16]
    assert not stages.is_stuck(plan, apart._replace(effective=15))
    assert not stages.is_stuck(plan, apart._replace(apart=False))


def test_large_data_has_no_room_for_a_second_stage():
    model = km.models.matrix_mixture(np.random.default_rng(0).normal(size=(100_000, 5, 4)), 4)
    sweeps = _sample.BUDGET_SECONDS / sweep_seconds(declared_in(model).mixture)
    assert stages.longest_next([Stage(1)], 1000, 1000, sweeps / 4) == 0
