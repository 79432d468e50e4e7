"""`km.sample`: chains of our Gibbs step from good starts, and a relabelled result."""

import numbers
import os
import time
from collections.abc import Iterator
from typing import Any, Literal

import numpy as np
import pymc as pm
import xarray as xr

from .data.errors import DataError
from .data.schema import traces
from .kernels.runtime.random import Stream
from .models.graph.declare import declare, declared_in
from .models.mixture import Mixture, under_classic_defaults
from .postprocess.results.clustering import Clustering
from .runs.chains import Run
from .runs.compiling import compiling_together
from .runs.crew import Crew
from .runs.lengthening import Recipe, run_to_the_end
from .runs.machine import check_memory, may_have_workers
from .runs.trace import earlier_records, extended_mixture, trace_groups
from .samplers.gibbs.sweep import Sweep
from .samplers.moves.schedule import Schedule, planned_seconds
from .samplers.runs.chain import UNIT_AXES, ChainRunner, plan_in, section
from .samplers.runs.preparation import prepare
from .samplers.runs.summaries import choose_anchors
from .samplers.runs.watch import Record
from .samplers.search.mass import ask_for_kernels
from .samplers.steps import gibbs_steps

# Bytes of per-unit draws, over all chains, past which they give way to running summaries.
UNIT_DRAWS_BUDGET = 2**28
# The work that thin="auto" may spend on all chains together, as `sweep_seconds` counts it.
BUDGET_SECONDS = 130.0
_FEWER_DRAWS = "Ask for fewer draws or chains; a larger thin keeps the run as long."


def sample(
    model: pm.Model | None = None,
    draws: int = 1000,
    *,
    tune: int = 1000,
    chains: int = 4,
    thin: int | Literal["auto"] = "auto",
    cores: int | None = None,
    random_seed: Any = None,
    progressbar: bool = True,
    executor: Any = None,
    checkpoint: str | os.PathLike[str] | None = None,
    extend: Clustering | None = None,
    target_accept: float | None = None,
) -> Clustering:
    """Sample a model of `km.models` from good, dispersed starts, and relabel the draws.

    The draws depend on the seed, not on `cores` or `executor`. Ctrl-C returns the draws so far.

    Parameters
    ----------
    model : pm.Model, optional
        By default, the model in context.
    draws, tune, chains : int
        Draws to keep, and draws to discard before them, in each chain.
    thin : "auto" or int
        Sweeps for each draw, which lengthen a run at no cost in memory. "auto" begins with 1, and
        raises it until the chains converge or about two minutes of one core's work are spent.
        An integer holds throughout, also while tuning.
    cores : int, optional
        Most cores to use. By default, long runs use all and short ones stay in this process.
    random_seed : int, Generator or RandomState, optional
    progressbar : bool
    executor : dask.distributed.Client or concurrent.futures.Executor, optional
        Runs each chain as one task.
    checkpoint : path, optional
        A folder that holds the run as it goes. The same call then resumes a killed run, and
        with more `draws` it extends a finished one.
    extend : Clustering, optional
        An earlier result of this model, to go on from until each chain has `draws` in all.
        Its own `tune`, `chains` and seed hold. An integer `thin` is for the new draws, and "auto"
        goes on from its `thin`.
    target_accept : float, optional
        For the variables that NUTS draws, as in `pm.sample`. Raise it if NUTS diverges.

    Examples
    --------
    >>> import kronmix as km, numpy as np
    >>> data = np.random.default_rng(0).normal(size=(60, 3, 2))
    >>> data[:20] += 4
    >>> fit = km.sample(km.models.matrix_mixture(data, k=2), random_seed=1, progressbar=False)
    >>> fit.sizes.values, fit.converged
    (array([40, 20]), True)
    """
    model = pm.modelcontext(None) if model is None else model
    mixture, own_names = declared_in(model)
    run = Run(draws, tune, chains, thin, cores, random_seed, progressbar, executor, checkpoint)
    _check_target_accept(target_accept, model)
    layout = mixture.layout
    if layout.marginalized or layout.membership == "custom" or own_names != set(model.named_vars):
        if any(option is not None for option in (executor, checkpoint, extend)):
            raise DataError(
                "executor, checkpoint and extend need a model that runs on Gibbs steps alone: "
                "without marginalize=True, weights= or variables of your own."
            )
        return Clustering(_sample_beside_nuts(model, mixture, run, target_accept))

    readings = _readings(model) if extend is None else [extended_mixture(extend, _readings(model))]
    if (begun := run.mixture_among(readings)) is not mixture:
        with pm.Model(model=None):
            model, mixture = declare(begun), begun
    earlier = None if extend is None else earlier_records(extend, run)
    by_unit, others, seconds = _probe(mixture, run)
    anchors = choose_anchors(mixture.n_units) if by_unit > UNIT_DRAWS_BUDGET else None
    check_memory(
        others + by_unit * (1 if anchors is None else len(anchors) / mixture.n_units), _FEWER_DRAWS
    )
    if earlier is not None and anchors is not None:
        raise DataError("extend cannot go past the budget for per-unit draws. Use checkpoint=.")
    run.open_checkpoint(mixture, sampler="gibbs", side_of_the_memory_budget=anchors is None)

    crew, threads = run.crew(mixture, seconds)
    with crew:
        first = first_records(mixture, run, crew, threads, earlier, anchors)
        recipe = Recipe(
            lambda thin: ChainRunner(mixture, run.draws, run.tune, thin, anchors, threads),
            lambda done: Clustering._unchecked(trace_groups(model, mixture, done, anchors, run)),
            BUDGET_SECONDS / planned_seconds(mixture, plan_in(first[0])),
        )
        fit = run_to_the_end(run, crew, recipe, first)
    fit._warn(fit._doubts)
    return fit


def first_records(
    mixture: Mixture,
    run: Run,
    crew: Crew,
    threads: int = 1,
    earlier: list[Record] | None = None,
    anchors: np.ndarray | None = None,
) -> list[Record]:
    """Where each chain begins: at its checkpoint, at its earlier record, or at a new start."""
    saved = run.saved_records()
    if all(saved):
        return [record for record in saved if record]
    new = earlier or prepare(
        mixture,
        run.seed,
        run.chains,
        crew.run_jobs,
        tuning_sweeps=run.tune * run.thin,
        anchors=anchors,
        threads=threads,
    )
    return [record or first for record, first in zip(saved, new, strict=True)]


def _readings(model: pm.Model) -> Iterator[Mixture]:
    """What the builder's call means today, then under any other defaults that a release had."""
    mixture = declared_in(model).mixture
    yield mixture
    if (classic := under_classic_defaults(mixture)) is not None:
        yield classic


def _probe(mixture: Mixture, run: Run) -> tuple[int, int, float]:
    """Bytes of all per-unit draws and of all others, and the seconds of a sweep.

    It also compiles the kernels, once, before workers would each do so.
    """
    with compiling_together(run.n_cores):
        sweep = Schedule(Sweep(mixture, Stream(0))).sweep
        ask_for_kernels(sweep)
    sweep.allocate()
    sweep.run()
    began = time.perf_counter()
    sweep.run()
    seconds = time.perf_counter() - began
    sizes = {n: v.size if n == "allocation" else v.nbytes for n, v in sweep.variables.items()}
    by_unit, count = sum(sizes.get(name, 0) for name in UNIT_AXES), run.chains * run.draws
    return count * by_unit, count * (sum(sizes.values()) - by_unit), seconds


def _check_target_accept(value: Any, model: pm.Model) -> None:
    if value is None:
        return
    if not isinstance(value, numbers.Real) or not 0 < float(value) < 1:
        raise DataError(f"target_accept={value!r} cannot be used. Give a number between 0 and 1.")
    mixture, own_names = declared_in(model)
    by_nuts = [v for v in model.free_RVs if v.name not in own_names and v.dtype.startswith("float")]
    if not (mixture.layout.marginalized or by_nuts):
        raise DataError("target_accept is for NUTS, which draws nothing here. Leave it out.")


def _sample_beside_nuts(
    model: pm.Model, mixture: Mixture, run: Run, target_accept: float | None
) -> dict[str, xr.Dataset]:
    """A model with variables that only PyMC's own samplers can draw."""
    marginalized = mixture.layout.marginalized
    steps = [] if marginalized else gibbs_steps(model, thin=run.thin)
    options: dict[str, Any] = {"step": steps} if steps else {"init": "adapt_diag"}
    if target_accept is not None:
        options["target_accept"] = float(target_accept)
    every = run.thin if marginalized else 1
    sweep = Sweep(mixture)
    count = run.chains * (run.tune + run.draws) * every
    check_memory(count * (sum(v.nbytes for v in sweep.variables.values())), _FEWER_DRAWS)
    crew, threads = run.crew(mixture, 0.0)
    with crew:
        records = first_records(mixture, run, crew, threads)
    for step in steps:
        step.plan = plan_in(records[0])
    states = [section(record, "state") for record in records]
    starts = [{name: v for name, v in one.items() if name in model.named_vars} for one in states]
    idata = pm.sample(
        run.draws * every,
        tune=run.tune,
        chains=run.chains,
        cores=run.cores if may_have_workers() else 1,
        random_seed=run.seed,
        progressbar=run.progressbar,
        initvals=starts,
        compute_convergence_checks=False,
        model=model,
        **options,
    )
    whole = traces.groups(idata)
    groups = {name: g.thin(draw=every) if "draw" in g.dims else g for name, g in whole.items()}
    if "diverging" in whole["sample_stats"]:
        # A kept draw answers for the divergences of those that thinning drops.
        flags = whole["sample_stats"]["diverging"].coarsen(draw=every, coord_func="min")
        groups["sample_stats"]["diverging"] = flags.reduce(np.any)
    groups["posterior"].attrs |= run.settings()
    return groups | {"observed_data": mixture.data.to_dataset(name="y")}
