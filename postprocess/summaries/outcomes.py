"""A variable that was not in the model, by cluster and corrected for classification error.

The units assigned to a cluster are a blend of all clusters, in shares that the model knows. So the
clusters' own means follow from the blends' by a linear system (Bolck, Croon and Hagenaars 2004,
Political Analysis 12, 3-27; Vermunt 2010, Political Analysis 18, 450-469).
"""

import itertools
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import softmax

from ...data.covariates.categories import read_levels
from ...data.covariates.matching import Cases, is_numeric, matched
from ...data.errors import DataError, warn
from ...data.ids import listing
from ..trace.axes import Axes
from ..trace.draws import Draws
from ..trace.memory import evenly_spaced
from ..trace.scoring import Scorer
from .quantities import Reduction

# Intervals rest on so many draws of the parameters, and so many reweightings of the units in all.
PARAMETER_DRAWS, REPLICATES = 100, 1000
# On more units than this, a fifth of the replicates must do.
MANY_UNITS = 20_000
# Reweighting fewer units than this understates the doubt about their mean.
FEW_UNITS = 10


def read_outcome(outcome: Any, data: xr.DataArray) -> tuple[np.ndarray, list[Any] | None]:
    """Values (unit, column), NaN where unknown, and the levels that the columns stand for."""
    units = data.get_index("unit")
    table = matched(outcome, Cases("outcome", units, data.coords))
    if table.shape[1] > 1:
        raise DataError(f"outcome has the columns {listing(table.columns)}. Give one at a time.")
    ((name, column),), absent = table.items(), table.iloc[:, 0].isna().to_numpy()
    if absent.all() or column.isin([np.inf, -np.inf]).any():
        raise DataError("outcome is missing for every unit, or is infinite for some. Check it.")
    if absent.any():
        warn(
            f"The outcome is missing for {absent.sum():,} unit(s), which are left out: "
            f"{listing(units[absent])}."
        )
    if is_numeric(column):
        return column.to_numpy(dtype=float, na_value=np.nan)[:, None], None
    levels = read_levels(str(name), column, "outcome")
    values = np.column_stack([column.isin([level]) for level in levels])
    return np.where(absent[:, None], np.nan, values), levels


def corrected_means(
    probabilities: np.ndarray, assigned: np.ndarray, values: np.ndarray, weights: np.ndarray
) -> np.ndarray:
    """(cluster, column), from probabilities (cluster, unit) and labels. NaN for an unused label."""
    members = (assigned == np.arange(len(probabilities))[:, None]) * weights
    used, result = members.any(axis=1), np.full((len(members), values.shape[1]), np.nan)
    blends = members[used] @ probabilities[used].T
    blends /= blends.sum(axis=1, keepdims=True)
    observed = members[used] @ values / members[used].sum(axis=1, keepdims=True)
    result[used] = np.linalg.lstsq(blends, observed)[0]
    return result


def _assigned(draws: Draws, wave: int) -> np.ndarray:
    """Labels from a wave's own values alone.

    Labels that drew on covariates, neighbours or other waves would carry those into the outcome.
    """
    scorer, shares = (
        Scorer(draws.parameters, draws.waves, draws.known),
        draws.parameters.shares[wave],
    )
    total = np.zeros((shares.shape[1], draws.n_units))
    for draw in evenly_spaced(draws.count, PARAMETER_DRAWS):
        table = scorer.load(draw).table[wave, : len(total), : draws.n_units]
        total += softmax(table + np.log(shares[draw, :, None] + 1e-300), axis=0)
    return total.argmax(axis=0)


def relate(
    draws: Draws, spread: Draws, outcome: Any, wave: int
) -> tuple[np.ndarray, np.ndarray, list[Any] | None]:
    """Means (cluster, column), their replicates (replicate, cluster, column), and any levels.

    `spread` holds the draws that show how far the parameters are in doubt.
    """
    values, levels = read_outcome(outcome, draws.y)
    known, size = ~np.isnan(values[:, 0]), draws.cluster_sets[wave].n_components
    assigned, values = _assigned(draws, wave)[known], values[known]
    if (fewest := np.bincount(assigned, minlength=size).min()) < FEW_UNITS:
        warn(
            f"A cluster has only {fewest} unit(s) with the outcome. With fewer than {FEW_UNITS} "
            "its interval is too narrow, and with none its mean is NaN. Do not rely on its row."
        )
    is_share = np.isin(values, (0, 1)).all()

    n_real, outcomes = len(values), np.eye(len(levels)) if levels else np.array([[0.0], [1.0]])
    if is_share:
        # A cluster with one outcome throughout would get an interval of no width. So in the
        # replicates each has one more unit, split evenly over the outcomes, as in Jeffreys's prior.
        used = np.unique(assigned)
        assigned = np.append(assigned, used.repeat(len(outcomes)))
        values = np.vstack([values, np.tile(outcomes, (len(used), 1))])
    is_real = np.arange(len(values)) < n_real

    def estimate(probabilities: np.ndarray, weights: np.ndarray) -> np.ndarray:
        probabilities = np.pad(probabilities, ((0, 0), (0, len(values) - n_real)))
        means = corrected_means(probabilities, assigned, values, weights)
        # The correction can carry a share past 0 or 1.
        if levels is not None:
            return means.clip(0) / means.clip(0).sum(1, keepdims=True)
        return means.clip(0, 1) if is_share else means

    rng, scorer, replicates = np.random.default_rng(0), spread.scorer(), []
    chosen = evenly_spaced(spread.count, PARAMETER_DRAWS)
    each = REPLICATES // len(chosen) // (5 if len(values) > MANY_UNITS else 1)
    for draw in chosen:
        probabilities = scorer.load(draw).probabilities()[wave, :size][:, known]
        # Rubin's Bayesian bootstrap, which never empties a cluster.
        worth = np.where(is_real, 1.0, 1 / len(outcomes))
        replicates += [estimate(probabilities, rng.gamma(worth)) for _ in range(each)]
    point = estimate(draws.membership[known, wave, :size].T, 1.0 * is_real)
    return point, np.array(replicates), levels


def outcome_table(
    found: tuple[np.ndarray, np.ndarray, list[Any] | None],
    axes: Axes,
    wave: int,
    limits: Reduction,
    differences: bool,
) -> pd.DataFrame:
    """The table of `Result.relate`."""
    (point, replicates, levels), clusters = found, axes.components(wave)
    keys = {"cluster": clusters}
    if differences:
        pairs = [*itertools.combinations(range(len(clusters)), 2)]
        earlier, later = np.array(pairs, dtype=int).reshape(-1, 2).T
        point, replicates = (
            point[later] - point[earlier],
            replicates[:, later] - replicates[:, earlier],
        )
        keys = {"cluster": clusters[later], "against": clusters[earlier]}
    table = pd.DataFrame({name: key.repeat(point.shape[1]) for name, key in keys.items()})
    if levels is not None:
        table["level"] = levels * len(point)
    table = table.set_index(list(table.columns))
    lower, upper = limits.apply(replicates).reshape(2, -1)
    # A share of 0 or 1 lies just beyond all its replicates.
    mean = point.ravel()
    return table.assign(mean=mean, lower=np.minimum(lower, mean), upper=np.maximum(upper, mean))
