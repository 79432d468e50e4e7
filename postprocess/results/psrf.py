"""The convergence table of a result or of a raw trace."""

from typing import Any

import pandas as pd

from ...data.errors import DataError
from ..base.result import Result
from ..checks.verdict import Judged
from .clustering import Clustering


def psrf(fit: Any) -> pd.DataFrame:
    """Convergence statistics of every identified scalar, after relabelling.

    Parameters
    ----------
    fit : Clustering, BirthDeathRun, or a trace from `pm.sample`
        A trace is relabelled first, as by `Clustering(trace)`.

    Returns
    -------
    DataFrame
        A row per scalar, with the columns `psrf` (Gelman and Rubin), `r_hat` (rank-normalised,
        on split chains), `ess_bulk`, `ess_tail` and `constant`.

    Examples
    --------
    >>> import kronmix as km, numpy as np
    >>> data = np.random.default_rng(0).normal(size=(60, 2)) + np.repeat([[0], [8]], 30, axis=0)
    >>> fit = km.sample(km.models.gaussian_mixture(data, 2), random_seed=1, progressbar=False)
    >>> bool(km.psrf(fit)["psrf"].max() < 1.05)
    True
    """
    if isinstance(fit, Judged):
        return fit.psrf()
    if isinstance(fit, Result):
        raise DataError("An EM fit has no chains, and so no PSRF. Read its verdict instead.")
    return Clustering(fit).psrf()
