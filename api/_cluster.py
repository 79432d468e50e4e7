"""`km.cluster`: from data to a converged posterior, with the model chosen on the way."""

import os
import warnings
from collections.abc import Iterable, Sequence
from typing import Any, Literal

import numpy as np
import xarray as xr

from .choosing.attempts import sample_best
from .choosing.comparing import compare_models
from .choosing.explaining import explain
from .choosing.noticing import is_auto, noticed, transforms
from .choosing.options import covariance_options, mean_options
from .choosing.request import ClusterRequest
from .data.arrays import as_array
from .data.checks import check_k
from .data.deviant import interval_refusal
from .data.errors import ClusteringWarning, DataError
from .data.labels import encode_labels
from .data.measurement.options import Measuring, check_family
from .estimators.stepwise.trials import Trial
from .models.priors.stated import Prior
from .postprocess.results.clustering import Clustering
from .postprocess.summaries.choice import CHOICE
from .runs.chains import Run
from .runs.jobs import map_jobs, progress_bar

K_MAX = 8
_USUAL_RUN = {"draws": 1000, "tune": 1000, "chains": 4, "thin": "auto"}


def cluster(
    data: Any,
    k: int | Iterable[int] | None = None,
    *,
    family: str | None = None,
    transform: Any = "auto",
    observed_as: Any = "auto",
    mean: str | None = None,
    covariance: str | Sequence[str] | None = None,
    neighbors: Any = None,
    covariates: Any = None,
    deviant: Any = None,
    labels: Any = None,
    prior: Prior | None = None,
    draws: int = 1000,
    tune: int = 1000,
    chains: int = 4,
    thin: int | Literal["auto"] = "auto",
    cores: int | None = None,
    executor: Any = None,
    random_seed: Any = None,
    progressbar: bool = True,
    checkpoint: str | os.PathLike[str] | None = None,
) -> Clustering:
    """Choose a mixture model for the data, and sample it.

    It notices ratings and limits. Quick EM fits then search the families, transforms, means,
    covariances and numbers of clusters step by step, for the lowest BIC. Should the winner's chains
    not converge, it tries a simpler model or a longer run.

    Parameters
    ----------
    data : DataArray, array (unit, *modes) or DataFrame (unit, variable)
        As it was measured. NaN is missing.
    k : int or iterable of int, optional
        The number of clusters, or those to choose from. By default 1 to 8.
    family, mean, covariance : optional
        As in `km.models.matrix_mixture`. A value fixes that choice.
    transform, observed_as : "auto", or as in `km.models.matrix_mixture`
        Anything but "auto" fixes that choice: None leaves the values as they are.
    neighbors, covariates : optional
        A map, or predictors of the clusters. They join once the model is chosen.
    deviant, labels, prior : optional
        As in `km.models.matrix_mixture`.
    draws, tune, chains, thin, cores, executor, random_seed, progressbar, checkpoint
        As in `km.sample`. The executor runs the EM fits too.

    Returns
    -------
    Clustering
        Its `choice` lists the candidates, says why this one won, and gives the explicit call.

    Examples
    --------
    >>> import kronmix as km, numpy as np
    >>> data = np.random.default_rng(0).normal(size=(60, 3, 2))
    >>> data[:20] += 4
    >>> fit = km.cluster(data, range(1, 4), random_seed=1, progressbar=False)
    >>> fit.sizes.values, fit.converged
    (array([40, 20]), True)
    >>> fit.choice.candidates.loc[0, ["family", "mean"]].tolist()
    ['normal', 'constant']
    """
    run = Run(draws, tune, chains, thin, cores, random_seed, progressbar, executor, checkpoint)
    array = as_array(data)
    given = {"neighbors": neighbors, "covariates": covariates, "deviant": deviant}
    given = {
        name: one
        for name, one in (given | {"labels": labels, "prior": prior}).items()
        if one is not None
    }
    with warnings.catch_warnings(action="ignore", category=ClusteringWarning):
        # The model that is sampled gives each of these warnings again, if it still applies.
        request = _request(
            array, k, Measuring(family, transform, observed_as), mean, covariance, given
        )
        # A run that is resumed must choose its model again.
        seed = 0 if random_seed is None and checkpoint is not None else run.seed
        with progress_bar("Comparing models", None, progressbar) as advance:

            def mapper(function: Any, plans: Sequence[Any]) -> list[Trial]:
                found = map_jobs("", run.executor, run.n_cores, False, function, plans)
                advance(len(plans))
                return found

            trials = compare_models(request, seed, mapper)

    settings = {"draws": draws, "tune": tune, "chains": chains, "thin": thin, "random_seed": seed}
    place = {"cores": cores, "executor": executor, "progressbar": progressbar}
    (attempt, fit, _), trials = sample_best(request, trials, settings, place, checkpoint)
    unusual = {name: value for name, value in attempt.run.items() if value != _USUAL_RUN.get(name)}
    fit._draws.groups[CHOICE] = explain(request, trials, len(trials[0].labels), unusual)._as_group()
    return fit


def _request(
    array: xr.DataArray,
    k: Any,
    measuring: Measuring,
    mean: Any,
    covariance: Any,
    given: dict[str, Any],
) -> ClusterRequest:
    """The call, checked by building its plainest model."""
    family, transform, observed_as, _ = measuring
    if is_auto(observed_as):
        refused = interval_refusal(given.get("deviant"), array)
        observed_as = None if refused else noticed(array, transform)
    if mean is None and getattr(given.get("prior"), "mean_strength", None) is not None:
        mean = "free"
    request = ClusterRequest(
        array,
        _ks(k, array, given.get("labels")),
        ["normal", "t"] if family is None else [check_family(family)],
        transforms(array, transform, observed_as),
        mean_options(array, mean),
        covariance_options(array, covariance),
        observed_as,
        given,
    )
    request.build(request.plainest)
    return request


def _ks(k: Any, array: xr.DataArray, labels: Any) -> list[int]:
    if k is None:
        fewest = max(1, encode_labels(labels, array.get_index("unit"), None)[0].max() + 1)
        return list(range(fewest, max(fewest, min(K_MAX, len(array) // 2)) + 1))
    several = np.iterable(k) and not isinstance(k, str)
    if not (ks := sorted({check_k(one, len(array)) for one in (k if several else [k])})):
        raise DataError("k is empty. Give a number of clusters, or several, as in range(1, 7).")
    return ks
