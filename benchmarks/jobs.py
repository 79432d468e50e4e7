"""The benchmarks. Each yields rows of the table, and runs in a process of its own."""

import os
import tempfile
from functools import partial

import numpy as np
import pandas as pd
import pymc as pm

import kronmix as km
from benchmarks import machine, peers, waiting
from benchmarks.large_data import large_data
from benchmarks.timing import (
    QUIET,
    REPEATS,
    Row,
    Timer,
    costs,
    cpu_seconds,
    duration,
    faster,
    in_python,
    peak_gigabytes,
    seconds,
    slower,
    sweeping,
)
from kronmix.postprocess.checks import diagnostics
from studies import spatial
from studies.designs import separated, viroli, with_gaps


def _vectors(n):
    """Six clusters that overlap a little, so that labels keep moving."""
    return separated(0, n, (7,), 6, distance=4)


def _waves(n_waves):
    rng, means = np.random.default_rng(0), separated(0, 4, (5,), 4, distance=4).means
    return means[rng.integers(4, size=(1000, n_waves))] + rng.normal(size=(1000, n_waves, 5))


def gibbs_small():
    design = _vectors(1000)
    ours, conjugate, peer = costs(
        *(
            sweeping(km.models.gaussian_mixture(design.values, 6, prior=prior), 20_000, thin=10)
            for prior in (None, km.models.Prior.classic())
        ),
        peers.in_r("bayesm", design.values, design.labels, 200, 4000),
    )
    job = "Gibbs sweep, default prior, n=1,000, 7 variables, k=6, every 10th kept"
    yield faster(job, ours, {"bayesm": peer}, 10)
    job = "The same with `Prior.classic()`, which is conjugate like bayesm's"
    yield faster(job, conjugate, {"bayesm": peer}, None)


def _least_effective(weights, means):
    """The smallest bulk ESS among the sorted weights and each variable's sorted means.

    Sorting spares both programs a relabelling. Each chain counts on its own, so that neither is
    charged for chains that sit in different solutions.
    """
    sorted_draws = np.sort(np.concatenate([weights[..., None], means], axis=-1), axis=2)
    by_chain = [chain.reshape(len(chain), -1).T[:, None] for chain in sorted_draws]
    bulk = diagnostics.COLUMNS.index("ess_bulk")
    return sum(diagnostics.statistics(chain)[:, bulk] for chain in by_chain).min()


def gibbs_draws():
    design = _vectors(1000)
    model = km.models.gaussian_mixture(design.values, 6)
    fit = km.sample(model, thin=1, **QUIET)
    time = min(seconds(lambda: km.sample(model, thin=1, **QUIET)) for _ in range(REPEATS))
    ours = _least_effective(fit.draws("weights").values, fit.draws("means").values) / time
    against, ratio = "bayesm: absent", ""
    if peer := peers.bayesm_draws(design.values, design.labels, chains=4, draws=1000):
        theirs = _least_effective(*peer[:2]) / peer[2]
        against, ratio = f"bayesm: {theirs:,.3g}", f"{ours / theirs:,.1f}x as many"
    job = "Smallest bulk ESS a second, default prior, 4 chains of 2,000 sweeps"
    yield Row(job, f"{ours:,.0f} (start-up included)", against, ratio)


def gibbs_large():
    design = _vectors(100_000)
    model = km.models.gaussian_mixture(design.values, 6)
    ours, both, heavy, peer = costs(
        sweeping(model, 1000, thin=10),
        sweeping(model, 1000, thin=10, cores=2),
        sweeping(km.models.gaussian_mixture(design.values, 6, family="t"), 300, thin=10),
        peers.in_r("bayesm", design.values, design.labels, 10, 100),
    )
    yield faster("Gibbs sweep, default prior, n=100,000", ours, {"bayesm": peer}, 18)
    rate, peak = 100_000 * machine.sweep_flops(7, 6) / ours.each, machine.peak_flops()
    against = f"the core's peak: {peak / 1e9:.0f} GFLOP/s"
    yield Row("Its arithmetic", f"{rate / 1e9:.0f} GFLOP/s", against, f"{rate / peak:.0%} of peak")
    yield Row(
        "The same on two threads", str(both), "one thread", f"{ours.each / both.each:.1f}x faster"
    )
    yield slower("The same with t clusters, on one thread", heavy, "normal", ours, "")


def em():
    # Random labels to start from, so that no program converges early.
    values, labels = _vectors(100_000).values, np.random.default_rng(0).integers(6, size=100_000)

    def time_of(family, count):
        options = {"family": family, "init": labels, "max_iter": count, "tol": 0}
        return seconds(lambda: km.em(values, 6, **options, **QUIET))

    ours, heavy, python, r = costs(
        Timer(partial(time_of, "normal"), 10, 210),
        Timer(partial(time_of, "t"), 10, 60),
        peers.scikit_learn(values, 6, 3, 20),
        peers.in_r("mclust", values, labels, 3, 15),
    )
    others = {"scikit-learn": python, "mclust": r}
    yield faster("EM iteration, n=100,000, 7 variables, k=6", ours, others, 15)
    yield slower("The same with t clusters", heavy, "normal", ours, "")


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
        repeats=2,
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
        *(sweeping(one, 10_000, thin=10) for one in (km.models.matrix_mixture(values, 3), *models))
    )
    for (job, *_, most), cost in zip(kinds, others, strict=True):
        yield slower(job, cost, "normal", normal, f"at most {most}x")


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
    # PyMC's own NUTS is the slower of the two, and takes minutes.
    name, run = "nutpie", peers.nutpie(marginal, start, 150)
    if run is None:
        name, run = "PyMC's NUTS", peers.pymc_nuts(marginal, start, 150)
    theirs = rate(*run[:2])
    listed = f"{name}: {theirs:.3g} (compiling {duration(run[2])})"
    job, ratio = "Smallest bulk ESS a second, n=500, 3x5, k=3", f"{ours / theirs:.0f}x as many"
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
    )
    yield slower("Sweep, n=1,000,000, 3x5, k=3", large, "n=100,000", small, "at most 12x")


def _on_a_grid(side):
    return km.models.spatial_mixture(spatial.three_regions(0, side).values, 3, spatial.grid(side))


def maps():
    small, large = costs(
        sweeping(_on_a_grid(32), 3000, thin=10), sweeping(_on_a_grid(100), 600, thin=10)
    )
    yield slower("Spatial sweep, 100x100 grid, k=3", large, "32x32", small, "at most 15x")


def maps_memory():
    km.sample(_on_a_grid(100), tune=100, thin=1, **QUIET)
    job = "Its peak memory, 4 chains of 1,000 draws"
    yield Row(job, f"{peak_gigabytes():.2f} GB", target="at most 2 GB")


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
    return int(in_python("-c", code, path)[1])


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
    waiting.first_run,
    waiting.demo,
    waiting.real_panels,
    waiting.through_pymc,
    gibbs_small,
    gibbs_draws,
    gibbs_large,
    em,
    longitudinal,
    many_waves,
    matrices,
    measured,
    effective_draws,
    million_time,
    million_memory,
    maps,
    maps_memory,
    large_data,
    reading,
    assembly,
]
