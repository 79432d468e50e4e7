import os
import pickle
import shutil
import subprocess
import sys

import numpy as np

from kronmix.kernels import compiled
from kronmix.kernels.compiled import source_digest
from kronmix.kernels.random import Stream, gamma, normal, uniform


def test_a_change_in_a_callees_file_changes_the_cache_name(tmp_path):
    (tmp_path / "caller.py").write_text("from .middle import f\n")
    (tmp_path / "middle.py").write_text("from .callee import g\n")
    digests = set()
    for body in ("g = 1\n", "g = 2\n"):
        (tmp_path / "callee.py").write_text(body)
        source_digest.cache_clear()
        digests.add(source_digest(tmp_path / "caller.py"))
    assert len(digests) == 2


def test_without_a_writable_cache_folder_kernels_run_and_say_how_to_get_one(tmp_path):
    package = tmp_path / "installed"
    package.mkdir()
    shutil.copy(compiled.__file__, package)
    (package / "one.py").write_text("from .compiled import kernel\nf = kernel(lambda x: x + 1)\n")
    # Permissions do not bind an administrator, but nobody can write below a plain file.
    blocked = package / "__pycache__"
    blocked.touch()

    def notice(cache):
        folders = {"HOME": blocked, "XDG_CACHE_HOME": blocked, "NUMBA_CACHE_DIR": cache}
        command = [sys.executable, "-c", "from installed.one import f; assert f(1) == 2"]
        options = {"cwd": tmp_path, "env": os.environ | folders, "text": True, "check": True}
        return subprocess.run(command, capture_output=True, **options).stderr

    assert "Set NUMBA_CACHE_DIR" in notice(blocked)
    assert "happens once" in notice(tmp_path / "cache")
    assert notice(tmp_path / "cache") == ""


def test_kernels_advance_the_streams_own_generator():
    stream, twin = Stream(3), np.random.default_rng(3)
    drawn = [uniform(stream.handle), normal(stream.handle), gamma(stream.handle, 2.5)]
    np.testing.assert_allclose(drawn, [twin.random(), twin.normal(), twin.gamma(2.5)])
    assert stream.rng.random() == twin.random()


def test_a_copied_stream_draws_from_its_own_generator():
    stream = Stream(3)
    copy = pickle.loads(pickle.dumps(stream))
    assert uniform(copy.handle) == uniform(stream.handle)
