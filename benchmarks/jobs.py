"""The benchmarks. Each yields rows of the table, and runs in a process of its own."""

import os
import subprocess
import sys
import tempfile

import numpy as np
import pandas as pd
import pymc as pm

import kronmix as km
from benchmarks import machine, peers
from benchmarks.large_data import large_data
from benchmarks.timing import (
    REPEATS,
    Row,
    Timer,
    costs,
    cpu_seconds,
    duration,
    faster,
    peak_gigabytes,
    seconds,
    slower,
    sweeping,
)
from studies import spatial
from studies.designs import separated, viroli, with_gaps

QUIET = {"cores": 1, "random_seed": 0, "progressbar": False}


def _vectors(n):
    """Six clusters that overlap a little, so that labels keep moving."""
    return separated(0, n, (7,), 6, distance=4)


def _waves(n_waves):
    rng, means = np.random.default_rng(0), separated(0, 4, (5,), 4, distance=4).means
    return means[rng.integers(4, size=(1000, n_waves))] + rng.normal(size=(1000, n_waves, 5))


def gibbs_small():
    design = _vectors(1000)
    ours, peer = costs(
        sweeping(km.models.gaussian_mixture(design.values, 6), 20_000, thin=10),
        peers.in_r("bayesm", design.values, design.labels, 200, 4000),
    )
    yield faster(
        "Gibbs sweep, n=1,000, 7 variables, k=6, every 10th kept", ours, {"bayesm": peer}, 4
    )


def gibbs_large():
    design = _vectors(100_000)
    model = km.models.gaussian_mixture(design.values, 6)
    ours, both, peer = costs(
        sweeping(model, 1000, thin=10),
        sweeping(model, 1000, thin=10, cores=2),
        peers.in_r("bayesm", design.values, design.labels, 10, 100),
    )
    yield faster("The same, n=100,000", ours, {"bayesm": peer}, 10)
    rate, peak = 100_000 * machine.sweep_flops(7, 6) / ours.each, machine.peak_flops()
    against = f"the core's peak: {peak / 1e9:.0f} GFLOP/s"
    yield Row("Its arithmetic", f"{rate / 1e9:.0f} GFLOP/s", against, f"{rate / peak:.0%} of peak")
    yield Row(
        "The same on two threads", str(both), "one thread", f"{ours.each / both.each:.1f}x faster"
    )


def em():
    # Random labels to start from, so that no program converges early.
    values, labels = _vectors(100_000).values, np.random.default_rng(0).integers(6, size=100_000)

    def time_of(count):
        return seconds(lambda: km.em(values, 6, init=labels, max_iter=count, tol=0, **QUIET))

    ours, python, r = costs(
        Timer(time_of, 10, 210),
        peers.scikit_learn(values, 6, 3, 20),
        peers.in_r("mclust", values, labels, 3, 15),
    )
    others = {"scikit-learn": python, "mclust": r}
    yield faster("EM iteration, n=100,000, 7 variables, k=6", ours, others, 8)


def longitudinal():
    ours, peer = costs(
        sweeping(km.models.longitudinal_mixture(_waves(3), 4), 4000),
        peers.hmmlearn(_waves(3), 4, 1, 5),
    )
    job = "Longitudinal sweep, 1,000 units, 3 waves, 5 variables, k=4"
    yield faster(job, ours, {"hmmlearn's EM iteration": peer}, 500)


def many_waves():
    few, many = costs(
        sweeping(km.models.longitudinal_mixture(_waves(5), 4), 20_000, thin=10),
        sweeping(km.models.longitudinal_mixture(_waves(50), 4), 2000, thin=10),
        repeats=3,
    )
    yield slower("The same with 50 waves, every 10th kept", many, "5 waves", few, "linear: 10x")


def matrices():
    values = viroli(0).values
    model = km.models.matrix_mixture(values, 3)
    whole, thinned, gapped = costs(
        sweeping(model, 10_000),
        sweeping(model, 20_000, thin=10),
        sweeping(km.models.matrix_mixture(with_gaps(0, values, 0.25), 3), 3000),
    )
    yield Row("Sweep of Viroli's simulation, n=500, 3x5, k=3", str(whole), target="about 100 µs")
    yield slower("The same, 25% of cells missing", gapped, "complete", whole, "at most 15x")
    yield Row("Complete, every 10th kept", str(thinned))


def measured():
    values = viroli(0).values
    ratings = np.clip(np.round(3 + values / values.std()), 1, 5)
    # The title, the data, the option, and the most that a sweep should cost.
    kinds = [
        ("The same with t clusters", values, {"family": "t"}, 1.5),
        ("With a power for each variable", np.exp(values / 4), {"transform": "power"}, 3),
        ("With all variables as ratings", ratings, {"observed_as": "ordinal"}, 10),
    ]
    models = [km.models.matrix_mixture(data, 3, **option) for _, data, option, _ in kinds]
    normal, *others = costs(
        *(sweeping(one, 10_000, thin=10) for one in (km.models.matrix_mixture(values, 3), *models)),
        repeats=3,
    )
    for (job, *_, most), cost in zip(kinds, others, strict=True):
        yield slower(job, cost, "normal", normal, f"at most {most}x")


def relabelling():
    model = km.models.matrix_mixture(viroli(0).values, 3)
    idata = pm.sample(chains=4, step=km.gibbs_steps(model), model=model, quiet=True, **QUIET)
    after = min(seconds(lambda: km.Clustering(idata).psrf()) for _ in range(5))
    sampling = min(seconds(lambda: km.sample(model, thin=1, **QUIET)) for _ in range(5)) - after
    job, ratio = (
        "Relabelling and PSRF, 4 chains of 1,000 draws",
        f"{after / sampling:.2f}x the time",
    )
    yield Row(job, duration(after), f"the sampling: {duration(sampling)}", ratio, "at most 1x")


def effective_draws():
    def rate(fit, time):
        return fit.psrf().filter(regex="^(means|weights)", axis=0)["ess_bulk"].min() / time

    values = viroli(0).values
    model, marginal = (km.models.matrix_mixture(values, 3, marginalize=m) for m in (False, True))
    fit = km.sample(model, **QUIET)
    ours = rate(fit, min(seconds(lambda: km.sample(model, **QUIET)) for _ in range(3)))
    # NUTS starts from a posterior draw, so that it need not find the mode.
    trace = pm.sample(
        1, tune=500, chains=1, step=km.gibbs_steps(model), model=model, quiet=True, **QUIET
    )
    start = {
        variable.name: trace.posterior[variable.name].values[0, 0] for variable in marginal.free_RVs
    }
    runs = {
        "PyMC's NUTS": peers.pymc_nuts(marginal, start, 150),
        "nutpie": peers.nutpie(marginal, start, 150),
    }
    rates = {name: rate(*run[:2]) for name, run in runs.items() if run}
    listed = "; ".join(
        f"{name}: {rates[name]:.3g} (compiling {duration(run[2])})" if run else f"{name}: absent"
        for name, run in runs.items()
    )
    job, ratio = (
        "Smallest bulk ESS a second, n=500, 3x5, k=3",
        f"{ours / max(rates.values()):.0f}x as many",
    )
    yield Row(job, f"{ours:,.0f} (start-up included)", listed, ratio, "30x")


def million_memory():
    model = km.models.matrix_mixture(viroli(0, 1_000_000).values, 3)
    fit = km.sample(model, 1000, tune=20, chains=1, thin=1, **QUIET)
    _ = fit.psrf(), fit.membership, fit.labels
    job = "Peak memory, n=1,000,000, 3x5, k=3, 1,000 draws"
    yield Row(job, f"{peak_gigabytes():.2f} GB", target="at most 2 GB")


def million_time():
    small, large = costs(
        sweeping(km.models.matrix_mixture(viroli(0, 100_000).values, 3), 1000, thin=10),
        sweeping(km.models.matrix_mixture(viroli(0, 1_000_000).values, 3), 300, thin=10),
        repeats=3,
    )
    yield slower("Sweep, n=1,000,000, 3x5, k=3", large, "n=100,000", small, "at most 12x")


def _on_a_grid(side):
    return km.models.spatial_mixture(spatial.three_regions(0, side).values, 3, spatial.grid(side))


def maps():
    small, large = costs(
        sweeping(_on_a_grid(32), 3000, thin=10), sweeping(_on_a_grid(100), 600, thin=10), repeats=3
    )
    yield slower("Spatial sweep, 100x100 grid, k=3", large, "32x32", small, "at most 15x")


def maps_memory():
    km.sample(_on_a_grid(100), tune=100, thin=1, **QUIET)
    job = "Its peak memory, 4 chains of 1,000 draws"
    yield Row(job, f"{peak_gigabytes():.2f} GB", target="at most 2 GB")


def _python(*arguments, **environment):
    """Seconds that a new interpreter takes, and all that it printed."""
    runs, options = [], {"env": os.environ | environment, "capture_output": True, "text": True}
    time = seconds(
        lambda: runs.append(subprocess.run([sys.executable, *arguments], check=True, **options))
    )
    return time, runs[0].stdout + runs[0].stderr


def start_up():
    with tempfile.TemporaryDirectory() as folder:
        demo = ("-m", "kronmix", "demo", "--overwrite", "--out", os.path.join(folder, "out"))
        cache = {"NUMBA_CACHE_DIR": os.path.join(folder, "cache"), "NUMBA_DEBUG_CACHE": "1"}
        first, *later = (_python(*demo, **cache) for _ in range(3))
    second, imported = min(later)[0], min(_python("-c", "import pymc")[0] for _ in range(3))
    compiled = [printed.count("data saved to") for _, printed in (first, later[0])]
    yield Row(
        "Compiling, in a first `kronmix demo`",
        f"{duration(first[0] - second)}, {compiled[0]} kernels",
        target="about a minute",
    )
    ours, against = (
        f"{duration(second)}, {compiled[1]} kernels compiled",
        f"`import pymc`: {duration(imported)}",
    )
    yield Row(
        "A second `kronmix demo`", ours, against, f"{second / imported:.1f}x the time", "at most 8x"
    )


def _visits(rows, path):
    """A long table of ten visits a unit and four variables, as a file."""
    units, visits = np.divmod(np.arange(rows), 10)
    values = np.random.default_rng(0).normal(size=(rows, 4)).round(4)
    table = pd.DataFrame(values, columns=list("abcd")).assign(id=units, visit=visits)
    table.to_csv(path, index=False)
    return path


def _reading_memory(path):
    """The most that a reading allocates, in a process of its own, through NumPy and Arrow."""
    code = (
        "import sys, tracemalloc, pyarrow; from kronmix import read_table; tracemalloc.start();"
        "read_table(sys.argv[1], occasion='visit');"
        "print(tracemalloc.get_traced_memory()[1] + pyarrow.default_memory_pool().max_memory())"
    )
    return int(_python("-c", code, path)[1])


def reading():
    with tempfile.TemporaryDirectory() as folder:
        small, large = (_visits(n, os.path.join(folder, f"{n}.csv")) for n in (250_000, 1_000_000))
        calls = [
            lambda: km.read_table(large, occasion="visit"),
            lambda: pd.read_csv(large),
            lambda: km.read_table(small, occasion="visit"),
        ]
        ours, peer, quarter = np.min(
            [list(map(cpu_seconds, calls)) for _ in range(REPEATS)], axis=0
        )
        most, less = _reading_memory(large), _reading_memory(small)
    yield Row(
        "Reading a CSV file, 1,000,000 rows, 6 columns",
        duration(ours),
        f"`pandas.read_csv`: {duration(peer)}",
        f"{ours / peer:.1f}x the time",
        "at most 5x",
    )
    yield Row(
        "Its time and memory",
        f"{duration(ours)}, {most / 1e6:.0f} MB",
        f"250,000 rows: {duration(quarter)}, {less / 1e6:.0f} MB",
        f"{ours / quarter:.1f}x the time, {most / less:.1f}x the memory",
        "linear: 4x",
    )


def assembly():
    for name, packed, scalar, calls in machine.instructions():
        ours = f"{packed} packed, {scalar} scalar; {calls} calls to exp, LAPACK or an allocator"
        yield Row(f"Arithmetic instructions in `{name}`", ours)


JOBS = [
    gibbs_small,
    gibbs_large,
    em,
    longitudinal,
    many_waves,
    matrices,
    measured,
    effective_draws,
    relabelling,
    million_time,
    million_memory,
    maps,
    maps_memory,
    large_data,
    reading,
    start_up,
    assembly,
]
