"""Kernels that workers compile reach the caller through the cache."""

import os
import subprocess
import sys

import pytest

# This process's own job, the last one bound, lasts until a worker has cached the other.
SHARED = """
import glob, os, sys, time, numpy as np
from numba.core import event
from kronmix.kernels.runtime import linalg
from kronmix.kernels.runtime.compiled import bind
from kronmix.runs import compiling, crew

class Slow(event.Listener):
    def on_start(self, event):
        while not glob.glob(os.environ["NUMBA_CACHE_DIR"] + "/*/linalg.trace*.nbc"):
            time.sleep(0.05)
    def on_end(self, event):
        pass

crew.SECONDS_WORTH_WORKERS = 0.0
event.register("numba:compile", Slow())
matrix = np.diag([1.0, 2.0])
with compiling.compiling_together(2):
    theirs, mine = bind(linalg.trace, matrix, matrix, 2), bind(linalg.dot, matrix[1], matrix[1], 2)
print(theirs(), len(linalg.trace.stats.cache_hits), mine(), len(linalg.dot.stats.cache_hits))
"""


@pytest.mark.thorough
def test_a_worker_compiles_beside_the_caller_and_leaves_the_notice_to_it(tmp_path):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    options = {"capture_output": True, "text": True, "check": True, "timeout": 300}
    done = subprocess.run([sys.executable, "-c", SHARED], env=environment, **options)
    assert done.stdout.split() == ["5.0", "1", "4.0", "0"]
    assert done.stderr.count("kronmix is compiling") == 1
