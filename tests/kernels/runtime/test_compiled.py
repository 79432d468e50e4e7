import gc
import os
import pickle
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from numba.core.errors import TypingError

from kronmix.kernels.runtime import compiled, linalg
from kronmix.kernels.runtime.notice import NOTICE
from kronmix.kernels.runtime.random import Stream, fill_uniform, gamma, normal, uniform


@pytest.mark.parametrize(
    ("statement", "call"),
    [
        ("from ..second.middle import middle", "middle"),
        ("from ..second import middle", "middle.middle"),
    ],
)
def test_a_caller_in_another_subfolder_is_compiled_again_when_its_callee_changes(
    tmp_path, statement, call
):
    def write(name, imports, body):
        file = tmp_path / "package" / f"{name}.py"
        file.parent.mkdir(exist_ok=True, parents=True)
        head = f"from {compiled.__name__} import kernel\n{imports}\n"
        file.write_text(f"{head}@kernel\ndef {file.stem}():\n    return {body}\n")

    def answer_and_cache_hits():
        code = "from package.first.caller import caller as f; print(f(), len(f.stats.cache_hits))"
        return subprocess.check_output([sys.executable, "-B", "-c", code], cwd=tmp_path).split()

    write("first/caller", statement, f"{call}()")
    write("second/middle", "from ..third.callee import callee", "callee()")
    write("third/callee", "", "1")
    assert answer_and_cache_hits() == [b"1", b"0"]
    assert answer_and_cache_hits() == [b"1", b"1"]
    write("third/callee", "", "2")
    assert answer_and_cache_hits() == [b"2", b"0"]


def test_a_kernel_outside_the_package_follows_the_kernels_that_it_imports(tmp_path):
    (tmp_path / "own.py").write_text("from kronmix.kernels.runtime.linalg import dot\n")
    assert Path(linalg.__file__) in compiled._imported_files(tmp_path / "own.py")


def test_without_a_writable_cache_folder_kernels_run_and_say_how_to_get_one(tmp_path):
    package = tmp_path / "installed"
    package.mkdir()
    for name in ("compiled", "linking", "notice"):
        shutil.copy(Path(compiled.__file__).with_stem(name), package)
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
    fill_uniform(stream.handle, many := np.zeros(5))
    np.testing.assert_array_equal(many, twin.random(5))
    assert stream.rng.random() == twin.random()


def test_a_copied_stream_draws_from_its_own_generator():
    stream = Stream(3)
    copy = pickle.loads(pickle.dumps(stream))
    assert uniform(copy.handle) == uniform(stream.handle)


CHAIN = """
import sys, numba, numpy as np
numba.version_info = numba.version_info._replace(short=eval(sys.argv[1]))
from kronmix.kernels.gibbs.wishart import draw_wishart
from kronmix.kernels.runtime.random import Stream
stream, rate, drawn = Stream(0), np.eye(6) + 0.3, np.zeros((6, 6))
draw_wishart(stream.handle, 9.5, rate, drawn, np.zeros((6, 6)), 6)
print(drawn.tobytes().hex(), hasattr(draw_wishart, "twin"), len(draw_wishart.stats.cache_hits))
"""


@pytest.mark.thorough
def test_draws_are_the_same_from_the_cache_and_on_a_numba_that_was_not_tried(tmp_path):
    def run(release, folder):
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / folder)}
        command = [sys.executable, "-c", CHAIN, release]
        return subprocess.check_output(command, env=environment, text=True).split()

    drawn, *how = run("numba.version_info.short", "own")
    assert how == ["True", "0"], "the pinned Numba must lie within TRIED_RELEASES"
    assert run("numba.version_info.short", "own") == [drawn, "True", "1"]
    assert run("(9, 9)", "plain") == [drawn, "False", "0"]


SWEEPS = """
import sys, numba, numpy as np
numba.version_info = numba.version_info._replace(short=eval(sys.argv[1]))
import kronmix as km
rng, labels = np.random.default_rng(0), np.arange(150) % 3
for build, shape in ((km.models.gaussian_mixture, (5,)), (km.models.matrix_mixture, (3, 4))):
    values = rng.normal(size=(3, *shape))[labels] + rng.normal(size=(150, *shape))
    step = km.samplers.GibbsStep(build(values, 3))
    step.rng = rng
    step.sweep.start_from(labels[None])
    step.schedule.run(10)
    print(*step.sweep.membership.log_lik)
"""


@pytest.mark.slow
def test_sweeps_agree_on_the_plainest_processor_and_on_a_numba_that_was_not_tried(tmp_path):
    def run(release, **environment):
        command = [sys.executable, "-c", SWEEPS, release]
        printed = subprocess.check_output(command, env=os.environ | environment, text=True)
        return np.array(printed.split(), float)

    own, cache = run("numba.version_info.short"), {"NUMBA_CACHE_DIR": str(tmp_path)}
    assert own.shape == (300,)
    np.testing.assert_array_equal(run("(9, 9)", **cache), own)
    narrow = run("numba.version_info.short", NUMBA_CPU_NAME="generic", **cache)
    np.testing.assert_allclose(narrow, own, rtol=1e-9)


def test_a_postponed_kernel_is_listed_and_compiles_at_its_first_call():
    values = np.arange(3, dtype=np.float32)  # a type for which nothing else compiles it
    with compiled.postponed() as waiting:
        call = compiled.bind_leading(linalg.dot, values, values, 0)
    (signature,) = waiting[linalg.dot]
    assert signature not in linalg.dot.signatures
    assert call(3) == 5.0
    assert signature in linalg.dot.signatures


def test_a_kernel_is_pickled_by_name():
    assert pickle.loads(pickle.dumps(linalg.dot)) is linalg.dot


def test_the_collector_runs_again_after_a_kernel_that_fails_to_compile():
    with pytest.raises(TypingError):
        linalg.dot("not", "arrays", 1)
    assert gc.isenabled()
    assert NOTICE.status == ""
