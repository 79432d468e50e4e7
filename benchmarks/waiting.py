"""Benchmarks of whole calls: what a user waits for, from the first run to a converged answer."""

import os
import tempfile

import numpy as np
import pymc as pm

import kronmix as km
from benchmarks.timing import QUIET, REPEATS, Row, duration, in_python, seconds
from studies import panels
from studies.designs import viroli

README_MODEL = """
import numpy as np, kronmix as km
data = np.log(km.datasets.us_crime())
model = km.models.matrix_mixture(data, k=3, covariance=("AR1", "VVV"))
print(km.sample(model, random_seed=1, cores={cores}))
"""
PANEL_CLUSTERS = 3


def _empty_cache(folder, name):
    return {"NUMBA_CACHE_DIR": os.path.join(folder, name), "NUMBA_DEBUG_CACHE": "1"}


def first_run():
    job = "The README's model in a new process, with an empty cache"
    with tempfile.TemporaryDirectory() as folder:
        for title, cores, target in ((job, None, "at most 4x"), ("The same on one core", 1, "")):
            script, cache = README_MODEL.format(cores=cores), _empty_cache(folder, str(cores))
            first, *later = (in_python("-c", script, **cache)[0] for _ in range(3))
            against, ratio = f"a later run: {duration(min(later))}", first / min(later)
            yield Row(title, duration(first), against, f"{ratio:.1f}x the time", target)


def demo():
    with tempfile.TemporaryDirectory() as folder:
        command = ("-m", "kronmix", "demo", "--choose", "--overwrite", "--out", f"{folder}/out")
        runs = [in_python(*command, **_empty_cache(folder, "cache")) for _ in range(2)]
    imported = min(in_python("-c", "import pymc")[0] for _ in range(2))
    (first, second), compiled = [r[0] for r in runs], [r[1].count("data saved to") for r in runs]
    yield Row(
        "Compiling, in a first `kronmix demo --choose`",
        f"{duration(first - second)}, {compiled[0]} kernels",
        target="about a minute",
    )
    yield Row(
        "A second `kronmix demo --choose`",
        f"{duration(second)}, {compiled[1]} kernels compiled",
        f"`import pymc`: {duration(imported)}",
        f"{second / imported:.1f}x the time",
        "at most 8x",
    )


def through_pymc():
    values = viroli(0).values

    def by_kronmix():
        km.sample(km.models.matrix_mixture(values, 3), thin=1, **QUIET)

    def by_pymc(checks):
        with km.models.matrix_mixture(values, 3):
            options = {"chains": 4, "quiet": True, "compute_convergence_checks": checks}
            return pm.sample(step=km.gibbs_steps(thin=1), **options, **QUIET)

    calls = [by_kronmix, lambda: by_pymc(False), lambda: by_pymc(True)]
    idata = by_pymc(False)
    direct, *others = np.min([list(map(seconds, calls)) for _ in range(REPEATS)], axis=0)
    titles = (
        "`pm.sample` with our steps, 4 chains of 2,000 sweeps, n=500, 3x5, k=3",
        "The same with PyMC's convergence checks, which cover every unit's label",
    )
    against = f"`km.sample`: {duration(direct)}"
    for title, time in zip(titles, others, strict=True):
        yield Row(title, duration(time), against, f"{time / direct:.1f}x the time", "at most 2x")
    after = min(seconds(lambda: km.Clustering(idata).psrf()) for _ in range(REPEATS))
    yield Row(
        "Relabelling and PSRF, 4 chains of 1,000 draws",
        duration(after),
        f"the sampling: {duration(direct - after)}",
        f"{after / (direct - after):.2f}x the time",
        "at most 1x",
    )


def real_panels():
    if not panels.available():
        yield Row("A converged answer on the real panels", "skipped: KRONMIX_DATA has no tables")
        return
    in_python("-m", "kronmix", "compile")  # a short run would not reach every move's kernels
    for name in panels.PANELS:
        yield _answer_on(name)


def _answer_on(name):
    data, fits = panels.panel(name), []

    def fit(**options):
        model = km.models.matrix_mixture(data, PANEL_CLUSTERS)
        fits.append(km.sample(model, random_seed=0, progressbar=False, **options))

    fit(draws=10, tune=10, chains=1, thin=1)  # loads the kernels
    time, whole = seconds(fit), fits[-1]
    verdict = "converged" if whole.converged else "NOT converged"
    job = f"Default `km.sample` on {name}, {'x'.join(map(str, data.shape))}, k={PANEL_CLUSTERS}"
    return Row(job, f"{duration(time)}, {verdict} at thin={whole.settings['thin']}")
