"""Runs keep to what the process may use, and leave no worker behind."""

import multiprocessing
import subprocess
import sys
from contextlib import suppress
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import psutil
import pytest

import kronmix as km
from kronmix.data.chunks import memory
from kronmix.runs import machine
from tests.api.runs.test_long_runs import run, wait_for

pytestmark = pytest.mark.filterwarnings("ignore::kronmix.ClusteringWarning")
GB = 2**30


@pytest.mark.parametrize(
    ("own", "files"),
    [
        ("0::/", {"memory.max": 2 * GB}),
        ("0::/job/step", {"job/step/memory.max": "max", "job/memory.max": 2 * GB}),
        ("5:cpu:/a\n4:memory:/docker/a", {"memory/memory.limit_in_bytes": 2 * GB}),
    ],
    ids=["container", "batch job", "version 1"],
)
def test_the_limit_of_a_container_counts(monkeypatch, tmp_path, own, files):
    for name, text in (files | {"own": own}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
    monkeypatch.setattr(memory, "OWN_GROUPS", tmp_path / "own")
    monkeypatch.setattr(memory, "GROUPS", tmp_path)
    monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(total=64 * GB))
    machine.check_memory(0.6 * GB, "")
    with pytest.raises(km.DataError, match=r"can use 2\.0 GB"):
        run(2_000_000)


def test_without_control_groups_the_machines_memory_counts(monkeypatch, tmp_path):
    monkeypatch.setattr(memory, "OWN_GROUPS", tmp_path / "absent")
    monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(total=64 * GB))
    machine.check_memory(20 * GB, "")
    with pytest.raises(km.DataError, match=r"can use 64\.0 GB"):
        machine.check_memory(22 * GB, "")


def test_a_daemon_process_runs_the_chains_itself(monkeypatch):
    expected = run(20).idata.sample_stats["log_lik"]
    # This flag is what makes `multiprocessing` refuse children in the worker of a pool.
    monkeypatch.setattr(multiprocessing.current_process(), "daemon", True)
    np.testing.assert_array_equal(run(20, cores=2).idata.sample_stats["log_lik"], expected)


ENDLESS = """
import sys
from tests.api.runs.test_long_runs import run

run(1, tune=10**9, chains=2, cores=2, checkpoint=sys.argv[1])
"""


def is_alive(process):
    with suppress(psutil.NoSuchProcess):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    return False


def test_workers_end_when_their_parent_is_killed(tmp_path):
    command, root = [sys.executable, "-c", ENDLESS, str(tmp_path)], Path(__file__).parents[3]
    with subprocess.Popen(command, cwd=root) as parent:
        wait_for(lambda: len([*tmp_path.glob("chain-*")]) == 2 or parent.poll() is not None)
        children = psutil.Process(parent.pid).children(recursive=True)
        parent.kill()
    try:
        assert len(children) >= 2
        wait_for(lambda: not any(map(is_alive, children)), seconds=60)
    finally:
        for child in filter(is_alive, children):
            child.kill()
