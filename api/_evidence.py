"""`km.marginal_likelihood`, for Bayes factors."""

from typing import Any

import numpy as np
import pymc as pm

from ._sample import first_records
from .data.checks import check_count
from .data.errors import DataError, warn
from .models.graph.declare import declared_in
from .runs.chains import Run
from .samplers.bridge import BATCHES, Evidence, bridge
from .samplers.runs.chain import ChainRunner, section

LARGEST_QUIET_ERROR = 0.5


def marginal_likelihood(
    model: pm.Model,
    draws: int = 2000,
    *,
    tune: int = 500,
    chains: int = 4,
    thin: int = 2,
    random_seed: Any = None,
    progressbar: bool = True,
) -> Evidence:
    """The log density of the data under a model, all parameters integrated out.

    The difference between two models of the same data is the log Bayes factor, by which Franzén
    (2008, Paper II) chooses k. It depends on the priors far more than the clusters do.
    The estimate is by bridge sampling, from chains of its own with the settings of `km.sample`.

    Returns
    -------
    Evidence
        A pair: `log`, and its Monte Carlo standard `error`.

    Examples
    --------
    >>> import kronmix as km, numpy as np
    >>> data = np.random.default_rng(0).normal(size=(60, 2)) + 6 * (np.arange(60) < 20)[:, None]
    >>> one, two = (
    ...     km.marginal_likelihood(km.models.gaussian_mixture(data, k), 500, random_seed=1)
    ...     for k in (1, 2)
    ... )
    >>> two.log - one.log > 10
    True
    """
    mixture, own_names = declared_in(model)
    layout = mixture.layout
    if layout.membership in ("spatial", "custom") or own_names != set(model.named_vars):
        raise DataError(
            "marginal_likelihood does not cover spatial models, or models with weights or "
            "variables of your own. Compare those by az.loo, or choose k by km.birth_death."
        )
    if mixture.measurement.has_intervals:
        raise DataError(
            "marginal_likelihood does not support ordinal, binary or censored variables, whose "
            "likelihood has no closed form. Choose k by km.birth_death, or compare fits by the "
            'log_density of units that were held out. observed_as="exact" takes ratings as numbers.'
        )
    thin = check_count("thin", thin)
    run = Run(draws, tune, chains, thin, 1, random_seed, progressbar, None, None)
    if run.draws < 2 * BATCHES:
        raise DataError(f"draws={draws} is too few for an estimate. Ask for some thousands.")
    # The allocations are not needed, so a single unit's are kept.
    runner = ChainRunner(mixture, run.draws, run.tune, run.thin, np.zeros(1, int))
    with run.crew(mixture, 0.0)[0] as crew:
        first = first_records(mixture, run, crew)
        with run.board() as board:
            finished = run.longest(run.execute(runner, crew, board, first))
    records = [section(record, "draw") for record in finished]
    names = [name for name in records[0] if name not in ("allocation", "log_lik")]
    pilot, main = (
        {name: np.concatenate([record[name][half] for record in records]) for name in names}
        for half in (slice(run.draws // 2), slice(run.draws // 2, run.draws))
    )
    evidence = bridge(model, pilot, main, len(records), np.random.default_rng(run.seed))
    if not evidence.error < LARGEST_QUIET_ERROR:
        warn(
            f"The log marginal likelihood has a standard error of {evidence.error:.2g}: the chains "
            "mix slowly or sit in different modes. Raise draws and thin."
        )
    return evidence
