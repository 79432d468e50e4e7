"""`kronmix compile`: tiny fits of every kind, which leave their kernels in the cache."""

import warnings
from collections.abc import Callable, Iterator
from functools import partial
from importlib.util import find_spec
from typing import Any

import click

_UNITS = 36
_Options = dict[str, Any]
_QUIET: _Options = {"random_seed": 0, "progressbar": False}
_SHORT: _Options = _QUIET | {"draws": 20, "tune": 20, "chains": 2, "thin": 1}


@click.command("compile")
@click.option("--cores", type=click.IntRange(min=1), metavar="N", help="Default: all.")
def compile_ahead(cores: int | None) -> None:
    """Compile the kernels of all models now, so that no later run waits for them.

    This suits container images and clusters. The code is for this kind of processor. It is kept
    beside the package, in your cache folder if that cannot be written, or in NUMBA_CACHE_DIR.
    """
    from ..kernels.runtime.linalg import dot

    if dot.stats.cache_path is None:
        raise click.ClickException(
            "No cache folder can be written. Set NUMBA_CACHE_DIR to a folder of your own."
        )
    fits = list(_fits(cores))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # the fits are far too short to converge
        for number, (name, fit) in enumerate(fits, 1):
            click.echo(f"{number}/{len(fits)} {name}")
            fit()
    click.echo("All kernels are compiled.")


def _fits(cores: int | None) -> Iterator[tuple[str, Callable[[], Any]]]:
    """Between them they reach all kernels. A kernel is the same for any shape of data."""
    import numpy as np
    import pandas as pd
    import xarray as xr

    from .._birth_death import birth_death
    from .._em import em
    from ..data.measurement.recordings import Censored
    from ..models import longitudinal_mixture, matrix_mixture, spatial_mixture

    rng, n = np.random.default_rng(0), _UNITS
    classes = np.arange(n) % 2
    values = rng.normal(size=(n, 5, 3)) + 3 * classes[:, None, None]
    gapped = np.where(rng.random(values.shape) < 0.05, np.nan, values)
    measured = np.stack([gapped[..., 0], gapped[..., 1] > 1, np.maximum(gapped[..., 2], 0)], -1)
    recorded = {1: "binary", 2: Censored(lower=0.0)}
    measurement: _Options = {"family": "t", "transform": {0: "power"}, "observed_as": recorded}
    covariates = pd.DataFrame({"x": rng.normal(size=n)})
    known = np.where(np.arange(n) < 4, classes, -1)
    neighbors = {unit: [(unit - 1) % n, (unit + 1) % n] for unit in range(n)}
    trend: _Options = {"mean": "spline", "covariance": ("EXP", "VVV")}
    moving = {"covariates": covariates, "transition_covariates": covariates}

    sampled: dict[str, Callable[[], Any]] = {
        "matrices": partial(matrix_mixture, values, 3, covariance=("AR1", "VVV")),
        "gaps and labels": partial(matrix_mixture, gapped, 3, deviant="normal", labels=known),
        "tails, skew and ratings": partial(matrix_mixture, measured, 3, **measurement),
        "trends and patterns": partial(matrix_mixture, values, 3, **trend),
        "waves and covariates": partial(longitudinal_mixture, values, 2, **moving),
        "maps": partial(spatial_mixture, values, 3, neighbors, deviant="uniform"),
    }
    for name, build in sampled.items():
        yield f"sampling: {name}", partial(_sample, build, cores)

    def summarised(fit: Callable[..., Any], *given: Any, **options: Any) -> Callable[[], Any]:
        return lambda: repr(fit(*given, cores=cores, **options))

    short = _SHORT | {"k_max": 4}
    yield "unknown k", summarised(birth_death, gapped, family="t", **short)
    yield "unknown k: maps", summarised(birth_death, values, neighbors=neighbors, **short)
    yield "EM", summarised(em, gapped, [2, 3], family="t", transform="power", **_QUIET)
    yield "EM: trends and patterns", summarised(em, values, 2, **trend, **_QUIET)
    yield "EM: waves", summarised(em, values, 2, longitudinal=True, **moving, **_QUIET)
    if find_spec("dask"):
        chunked = xr.DataArray(gapped).chunk({"dim_0": n // 2})
        options = {"family": "t", "mean": "linear", "sample_size": n}
        yield "EM: chunks", summarised(em, chunked, 2, **options, **_QUIET)


def _sample(build: Callable[[], Any], cores: int | None) -> None:
    """A fit with its summaries, and what only `pm.sample`, large data or some posteriors need."""
    import numpy as np

    from .._sample import sample
    from ..samplers.points import codec
    from ..samplers.runs.summaries import RunningSummaries
    from ..samplers.search.starts import start
    from ..samplers.steps import GibbsStep

    model = build()
    fit = sample(model, cores=cores, **_SHORT)
    _ = repr(fit), fit.imputed, fit.partition(wave=0 if fit.layout.wave_dim else None)
    step = GibbsStep(model)
    sweep, step.rng = step.sweep, np.random.default_rng(0)
    start(sweep, effort=0.0)
    sweep.log_prior()
    for name, value in sweep.state.items():
        codec(model, name).forward(value)
    RunningSummaries(sweep.mixture.layout, sweep.membership, np.arange(_UNITS)).add()
    if (move := step.schedule.merge_split).applies:
        for _ in range(20):
            sweep.update_components()
            move.run()
            sweep.allocate()
