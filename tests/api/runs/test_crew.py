"""Jobs give the same answers wherever they run, and what `prepare` adds to a record lasts."""

import os
import signal
from functools import partial

import numpy as np
import pytest

import kronmix as km
from kronmix import _sample
from kronmix.runs import crew
from kronmix.samplers.runs import chain
from tests.api.runs.test_long_runs import assert_same_draws, build, run, wait_for

pytestmark = pytest.mark.filterwarnings("ignore::kronmix.ClusteringWarning")


def leave_a_mark(folder, job):
    """The first job, which is this process's, lasts until another process has done the second."""
    if job == 0:
        wait_for((folder / "1").exists)
    (folder / str(job)).touch()
    if job == "fail":
        raise ValueError("from a job")
    return job, os.getpid()


def test_a_worker_joins_when_the_jobs_last_and_its_errors_reach_the_caller(monkeypatch, tmp_path):
    monkeypatch.setattr(crew, "SECONDS_WORTH_WORKERS", 0.2)
    function = partial(leave_a_mark, tmp_path)
    with crew.Crew(2, None, False) as two:
        jobs, places = zip(*two.run_jobs("Jobs", function, range(4)), strict=True)
        assert jobs == (0, 1, 2, 3)
        assert places[0] == os.getpid() != places[1]
        (tmp_path / "1").unlink()
        with pytest.raises(ValueError, match="from a job"):
            two.run_jobs("Jobs", function, [0, "fail", 1])


def test_short_work_starts_no_worker(monkeypatch):
    monkeypatch.setattr(crew, "SECONDS_WORTH_WORKERS", np.inf)
    with crew.Crew(2, None, False) as two:
        assert two.run_jobs("Jobs", abs, [-1, -2]) == [1, 2]
        assert two.run_jobs("Jobs", abs, []) == []
        assert not two._hired


def test_ctrl_c_stops_the_preparation():
    with pytest.raises(KeyboardInterrupt), crew.Crew(1, None, False) as alone:
        alone.run_jobs("Jobs", signal.raise_signal, [signal.SIGINT])


def test_what_the_preparation_found_survives_checkpoints_files_and_extend(monkeypatch, tmp_path):
    prepare, calls = _sample.prepare, []
    found = {
        "log_mass": np.array([-3.0, -90.0]),
        "reached": np.array([2, 1]),
        "count": np.array(3),
        "labels": np.arange(120, dtype=np.int8).reshape(2, 1, 60) % 2,
    }

    def searching(*args, **options):
        calls.append(args)
        extra = {f"search/{name}": values for name, values in found.items()}
        return [record | extra for record in prepare(*args, **options)]

    monkeypatch.setattr(_sample, "prepare", searching)
    first = run(20, checkpoint=tmp_path / "run")
    resumed = run(30, checkpoint=tmp_path / "run")
    extended = km.sample(build(), 30, extend=km.load(first.save(tmp_path / "fit.nc")))
    assert len(calls) == 1
    for fit in (first, resumed, extended):
        for name, values in found.items():
            np.testing.assert_array_equal(fit.idata["search"][name], values)

    (tmp_path / "run" / "chain-1.npz").unlink()
    assert_same_draws(run(30, checkpoint=tmp_path / "run"), resumed)


def test_adaptation_of_any_shape_comes_back_from_a_file(monkeypatch, tmp_path):
    prepare, restore, restored = _sample.prepare, chain.restore, []

    def own(number):
        return {
            "adaptation/jumps/a.b": np.ones((number, 2, 2)),
            "adaptation/none": np.ones((0, 3)),
            "adaptation/flag": np.array(number == 1),
        }

    def adapting(*args, **options):
        return [record | own(number) for number, record in enumerate(prepare(*args, **options))]

    def restoring(sweep, record):
        restored.append(record)
        restore(sweep, {key: a for key, a in record.items() if key not in own(0)})

    monkeypatch.setattr(_sample, "prepare", adapting)
    monkeypatch.setattr(chain, "restore", restoring)
    run(30, extend=km.load(run(20).save(tmp_path / "fit.nc")))
    assert len(restored) == 6
    for number, record in enumerate(restored[3:]):
        for key, values in own(number).items():
            np.testing.assert_array_equal(record[key], values, strict=True)
