"""What EM adds for t clusters: their degrees of freedom, and each unit's expected weight."""

import math

import numpy as np

from ..measured.tails import TailEvidence, Tails, df_log_likelihood, forget
from ..normal.density import Normals
from ..runtime.compiled import kernel
from ..runtime.lanes import LANES, load, splat, store, total

# The degrees of freedom stay where the variance is finite. At the top, the t is as good as normal.
LEAST_DF, FIRST_DF, MOST_DF = 2.1, 20.0, 500.0
# Of log ν: the spacing of the differences, the longest step, and the steps that are tried.
SPACING, LONGEST_STEP, ATTEMPTS = 1e-3, 1.0, 4
# A smaller responsibility changes no digit of the likelihood of ν.
NEGLIGIBLE = 1e-16


@kernel
def gather_evidence(tails: Tails, shares: np.ndarray, evidence: TailEvidence) -> None:
    """Collect the units that bear on each cluster's ν."""
    forget(evidence)
    n_cells = evidence.by_size.shape[1] - 1
    for c in range(np.uint64(len(tails.df))):
        count, complete = np.uint64(0), 0.0
        for unit in range(np.uint64(len(tails.sizes))):
            # Every unit is written, and the next overwrites it unless it counts: no branch to miss.
            share, size = shares[c, unit], tails.sizes[unit]
            evidence.distances[c, count] = tails.distances[c, unit]
            evidence.sizes[c, count], evidence.shares[c, count] = size, share
            counts = (share > NEGLIGIBLE) & (size > 0.0)
            count += np.uint64(counts)
            if size == n_cells:
                complete += share * counts
            else:
                evidence.by_size[c, np.uint64(size)] += share * counts
        evidence.counts[c], evidence.by_size[c, n_cells] = count, complete


@kernel
def trial_df(df: float, below: float, here: float, above: float, attempt: int) -> float:
    """Newton's step from the likelihood at log ν ± `SPACING`. Each attempt is shorter."""
    slope, bend = (above - below) / (2.0 * SPACING), (2.0 * here - above - below) / SPACING**2
    step = slope / max(bend, abs(slope) / LONGEST_STEP, 1e-300)
    return min(max(df * math.exp(step * 0.25**attempt), LEAST_DF), MOST_DF)


@kernel
def update_df(tails: Tails, shares: np.ndarray, evidence: TailEvidence) -> None:
    """A step of Newton's method on each log ν, with the weights integrated out. It never falls."""
    gather_evidence(tails, shares, evidence)
    for c in range(len(tails.df)):
        df = tails.df[c]
        here = df_log_likelihood(df, evidence, c)
        below = df_log_likelihood(df * math.exp(-SPACING), evidence, c)
        above = df_log_likelihood(df * math.exp(SPACING), evidence, c)
        for attempt in range(ATTEMPTS):
            trial = trial_df(df, below, here, above, attempt)
            if trial == df or df_log_likelihood(trial, evidence, c) > here:
                tails.df[c] = trial
                break


@kernel
def weigh_shares(
    tails: Tails, shares: np.ndarray, seen: np.ndarray, weighted: np.ndarray, counts: np.ndarray
) -> float:
    """Write the responsibilities times the expected weights, and count the former.

    Returns the smallest count.
    """
    smallest = math.inf
    for c in range(len(tails.df)):
        df, count = tails.df[c], splat(0.0)
        for unit in range(0, len(seen), LANES):
            share = load(shares, (c, unit)) * load(seen, (unit,))
            weight = (df + load(tails.sizes, (unit,))) / (df + load(tails.distances, (c, unit)))
            store(weighted, (c, unit), share * weight)
            count += share
        counts[c] = total(count)
        smallest = min(smallest, counts[c])
    return smallest


@kernel
def absorb_weights(
    masses: np.ndarray, counts: np.ndarray, own_scales: bool, mode: int, normals: Normals
) -> None:
    """Rescale a mode as if the weights had the mean one, which makes EM much faster.

    It is the parameter expansion of Liu, Rubin and Wu (1998), so the likelihood still never falls.
    """
    mass, count, size = 0.0, 0.0, normals.shape[mode]
    for c in range(len(counts)):
        mass, count = mass + masses[c], count + counts[c]
    for c in range(len(counts)):
        by = masses[c] / counts[c] if own_scales else mass / count
        for i in range(size):
            for j in range(size):
                normals.precisions[mode, c, i, j] *= by
                normals.roots[mode, c, i, j] *= math.sqrt(by)
