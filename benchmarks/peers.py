"""The peers, each run on our data. A function returns None if its peer is not installed."""

import shutil
import subprocess
import tempfile
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pymc as pm
from sklearn.mixture import GaussianMixture

import kronmix as km
from benchmarks.timing import Timer, seconds

R_CALLS = {
    "bayesm": "rnmixGibbs(list(y=y), list(ncomp=max(z)), list(R=count, keep=10, nprint=0))",
    "mclust": "meVVV(y, unmap(z), control = emControl(tol = c(0, 0), itmax = c(count, count)))",
}
R_SCRIPT = """
suppressMessages(library({package}))
data <- matrix(readBin("{file}", "double", {size}), ncol = {columns}, byrow = TRUE)
y <- data[, -1]; z <- data[, 1] + 1; count <- {count}
set.seed(1); sink(nullfile())
taken <- system.time(fit <- suppressWarnings({call}))[["elapsed"]]
sink()
if ("{package}" == "mclust") stopifnot(abs(attr(fit, "info")[["iterations"]]) == count)
cat(taken)
"""
BAYESM_CHAINS = """
suppressMessages(library(bayesm))
y <- matrix(readBin("{file}", "double", {size}), ncol = {columns}, byrow = TRUE)
set.seed(1); sink(nullfile()); taken <- 0; kept <- c()
for (chain in 1:{chains}) {{
    settings <- list(R = 2 * {draws}, keep = 1, nprint = 0)
    taken <- taken + system.time(fit <- rnmixGibbs(list(y=y), list(ncomp={k}), settings))[[3]]
    rows <- function(r) rbind(fit$nmix$probdraw[r, ], sapply(fit$nmix$compdraw[[r]], "[[", "mu"))
    kept <- c(kept, sapply({draws} + 1:{draws}, rows))
}}
sink(); writeBin(kept, "{file}"); cat(taken)
"""


def _rscript(code, check=True):
    return subprocess.run(["Rscript", "-e", code], capture_output=True, text=True, check=check)


def _has_r_package(package):
    return shutil.which("Rscript") and not _rscript(f"library({package})", check=False).returncode


def bayesm_draws(values, labels, chains, draws):
    """Weights (chain, draw, cluster), means, and the seconds with as many draws of burn-in."""
    if not _has_r_package("bayesm"):
        return None
    k, columns = labels.max() + 1, values.shape[1]
    with tempfile.TemporaryDirectory() as folder:
        values.tofile(file := Path(folder) / "data")
        fields = {"file": file.as_posix(), "size": values.size, "columns": columns, "k": k}
        taken = float(_rscript(BAYESM_CHAINS.format(chains=chains, draws=draws, **fields)).stdout)
        kept = np.fromfile(file).reshape(chains, draws, k, 1 + columns)
    return kept[..., 0], kept[..., 1:], taken


def in_r(package, values, labels, short, long):
    """Timed inside R, so without R's own start."""
    if not _has_r_package(package):
        return None
    table = np.column_stack([labels, values])

    def time_of(count):
        with tempfile.TemporaryDirectory() as folder:
            table.tofile(file := Path(folder) / "data")
            fields = {"file": file.as_posix(), "size": table.size, "columns": table.shape[1]}
            code = R_SCRIPT.format(package=package, call=R_CALLS[package], count=count, **fields)
            return float(_rscript(code).stdout)

    return Timer(time_of, short, long)


def scikit_learn(values, k, short, long):
    def time_of(count):
        model = GaussianMixture(k, tol=0, max_iter=count, init_params="random", random_state=0)
        return seconds(lambda: model.fit(values))

    return Timer(time_of, short, long)


def hmmlearn(values, k, short, long):
    if not find_spec("hmmlearn"):
        return None
    from hmmlearn.hmm import GaussianHMM

    rows, lengths = values.reshape(-1, values.shape[-1]), [values.shape[1]] * len(values)

    def time_of(count):
        model = GaussianHMM(k, "full", n_iter=count, tol=-np.inf, random_state=0)
        return seconds(lambda: model.fit(rows, lengths))

    return Timer(time_of, short, long)


def pymc_nuts(model, start, draws):
    """The result, the seconds of tuning and sampling, and the seconds of compiling."""
    traces = []
    options = {"chains": 1, "cores": 1, "random_seed": 0, "quiet": True, "nuts_sampler": "pymc"}
    options |= {"init": "adapt_diag", "initvals": start, "compute_convergence_checks": False}
    # PyMC 6 uses Numba anyway. On PyMC 5 its gradient takes half the time of the default one.
    options["compile_kwargs"] = {"mode": "NUMBA"}
    total = seconds(lambda: traces.append(pm.sample(draws, tune=draws, model=model, **options)))
    sampling = traces[0].posterior.attrs["sampling_time"]
    return km.Clustering(traces[0]), sampling, total - sampling


def nutpie(model, start, draws):
    """As `pymc_nuts`."""
    if not find_spec("nutpie"):
        return None
    import nutpie

    from kronmix.data.schema.traces import groups
    from kronmix.runs.trace import data_groups

    made = []
    options = {"initial_points": start, "jitter_rvs": set()}
    compiling = seconds(lambda: made.append(nutpie.compile_pymc_model(model, **options)))
    options = {"draws": draws, "tune": draws, "chains": 1, "cores": 1, "progress_bar": False}
    sampling = seconds(lambda: made.append(nutpie.sample(made[0], seed=0, **options)))
    posterior = groups(made[1])["posterior"][[variable.name for variable in model.free_RVs]]
    fit = km.Clustering({"posterior": posterior} | data_groups(model.kronmix.mixture))
    return fit, sampling, compiling
