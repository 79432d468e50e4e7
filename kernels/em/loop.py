"""The EM loop. Modes are updated in turn, so this is ECM (Meng and Rubin, 1993).

The whole loop is one call that holds no lock, so that candidates can run on threads.
"""

import math
from typing import NamedTuple

import numpy as np

from ..gibbs.membership import Law, pin, smooth
from ..measured.tails import TailEvidence, Tails, finish_row, split_table
from ..normal.density import Normals, log_density
from ..normal.gaps import integrate_apart
from ..runtime.compiled import inlined, kernel
from ..runtime.lanes import LANES, load, splat, store, total
from ..runtime.units import Gaps
from .covariance import noise_trace, update_mode
from .moments import (
    Stack,
    add_gap_covariances,
    add_units,
    constrain_means,
    expect_gaps,
    update_means,
)
from .tails import absorb_weights, update_df, weigh_shares

RUNNING, CONVERGED, EMPTIED, COLLAPSED = range(4)
# A cluster with less than this many units is empty.
LEAST_COUNT = 0.5


class Observed(NamedTuple):
    """The data of a fit."""

    blocks: np.ndarray
    gaps: Gaps
    seen: np.ndarray  # (padded units,) 1.0 if the unit has an observed cell
    present: np.ndarray  # (padded units,) 1.0 if the unit exists
    known: np.ndarray  # (labelled units, 3), as `pin` takes them
    noise: np.ndarray  # (modes, widest) the diagonals of D, the data's own variances


class Rules(NamedTuple):
    """What the M-step must respect."""

    forms: np.ndarray  # (modes,) positions in `FORMS`
    shared: np.ndarray  # (modes,)
    scaled: np.ndarray  # (modes,)
    basis: np.ndarray  # (terms, first mode's size) spans the means; no rows if they are free
    most_trace: float  # a cluster with tr(precision D) above this has collapsed
    own_scales: bool  # whether clusters can differ in overall variance
    carrier: int  # a mode that has that scale


class Expectations(NamedTuple):
    """What an E-step leaves."""

    table: np.ndarray  # (1, components, padded units) log densities; a deviant row is left alone
    shares: np.ndarray  # like `table`: responsibilities
    log_lik: np.ndarray  # (padded units,)
    gap_slopes: np.ndarray  # (k, gaps)
    tails: Tails  # of no cluster, if they are normal
    weighted: np.ndarray  # `shares[0]` times the units' weights; the same array for normal clusters


class Scratch(NamedTuple):
    lanes: np.ndarray  # (cells + k, LANES)
    sums: np.ndarray  # (k, cells + 1, LANES)
    law: np.ndarray
    gap_root: np.ndarray
    gap_covariance: np.ndarray
    basis: np.ndarray
    counts: np.ndarray  # (k,)
    masses: np.ndarray  # (k,) the sums of `weighted`; the same array for normal clusters
    evidence: TailEvidence
    stack: Stack
    precisions: np.ndarray  # a copy of those of the last E-step


@kernel
def expect(
    data: Observed, normals: Normals, law: Law, out: Expectations, work: Scratch, ridge: float
) -> float:
    """The E-step. Returns the log likelihood, less the ridge's penalty."""
    first, last, table = np.int64(0), len(data.blocks), out.table[0]
    log_density(data.blocks, data.gaps, first, last, normals, table, out.gap_slopes, work.lanes)
    split_table(normals, table, out.tails.distances)
    integrate_apart(data.gaps, normals, table, out.tails.distances, out.gap_slopes, work.gap_root)
    for c in range(len(normals.means)):
        penalty = 0.5 * ridge * noise_trace(normals, data.noise, c, len(normals.shape))
        if len(out.tails.df):
            finish_row(data.gaps, out.tails, c, 2.0 * penalty, table)
            continue
        for unit in range(0, last * LANES, LANES):
            store(table, (c, unit), load(table, (c, unit)) - penalty * load(data.seen, (unit,)))
    pin(out.table, data.known)
    smooth(out.table, law, first, last, out.shares, out.log_lik, work.law)
    result = splat(0.0)
    for unit in range(0, last * LANES, LANES):
        result += load(out.log_lik, (unit,)) * load(data.present, (unit,))
    return total(result)


@kernel
def _update_weights(present: np.ndarray, shares: np.ndarray, weights: np.ndarray) -> None:
    for c in range(len(weights)):
        count, units = splat(0.0), splat(0.0)
        for unit in range(0, len(present), LANES):
            count += load(shares, (c, unit)) * load(present, (unit,))
            units += load(present, (unit,))
        weights[c] = total(count) / total(units)


@kernel
def has_converged(trail: np.ndarray, tolerance: float) -> bool:
    """Aitken's rule on the last three objectives: is the limit within `tolerance`?"""
    before, gain = trail[1] - trail[0], trail[2] - trail[1]
    if not (tolerance > 0.0 and math.isfinite(before)):
        return False
    if gain <= 1e-15 * abs(trail[2]):
        return gain > -tolerance
    # Gains that do not shrink have no limit to estimate: the fit is leaving a saddle.
    return gain < before and gain / (1.0 - gain / before) < tolerance


@inlined
def update_centres(
    data: Observed, rules: Rules, normals: Normals, law: Law, out: Expectations, work: Scratch
) -> bool:
    """The M-step of the weights and the means. False if a cluster is empty."""
    gaps, shares, fills = data.gaps, out.shares[0], out.gap_slopes
    if len(gaps.members):
        for i in range(normals.precisions.size):
            work.precisions.flat[i] = normals.precisions.flat[i]
        expect_gaps(gaps, normals, shares, fills, work.gap_root)
    _update_weights(data.present, shares, law.weights)
    update_df(out.tails, shares, work.evidence)
    least_count = weigh_shares(out.tails, shares, data.seen, out.weighted, work.counts)
    least = update_means(
        data.blocks, data.seen, gaps, out.weighted, fills, normals.means, work.masses, work.sums
    )
    if (least_count if len(out.tails.df) else least) < LEAST_COUNT:
        return False
    if len(rules.basis):
        constrain_means(rules.basis, normals, work.basis)
    return True


@inlined
def gather_scatter(
    data: Observed, normals: Normals, out: Expectations, work: Scratch, mode: int, ridge: float
) -> None:
    """Put each cluster's expected scatter along a mode, with the ridge, in `work.stack`."""
    gaps, shares, scatter = data.gaps, out.shares[0], work.stack.scatter
    expected = Normals(normals.shape, normals.bands, normals.means, work.precisions, normals.roots)
    add_units(data.blocks, data.seen, gaps, out.weighted, out.gap_slopes, normals, mode, work.stack)
    add_gap_covariances(
        gaps,
        shares,
        expected,
        normals.precisions,
        mode,
        scatter,
        work.gap_root,
        work.gap_covariance,
    )
    for c in range(len(normals.means)):
        blur = ridge * work.masses[c] * noise_trace(normals, data.noise, c, mode)
        for i in range(normals.shape[mode]):
            scatter[c, i, i] += blur * data.noise[mode, i]


@inlined
def conclude(
    data: Observed,
    rules: Rules,
    normals: Normals,
    law: Law,
    out: Expectations,
    work: Scratch,
    trail: np.ndarray,
    ridge: float,
    tolerance: float,
) -> int:
    """The E-step after an M-step. Returns the status."""
    if len(out.tails.df):
        absorb_weights(work.masses, work.counts, rules.own_scales, rules.carrier, normals)
    for c in range(len(normals.means)):
        if not noise_trace(normals, data.noise, c, len(normals.shape)) < rules.most_trace:
            return COLLAPSED
    trail[0], trail[1] = trail[1], trail[2]
    trail[2] = expect(data, normals, law, out, work, ridge)
    if not math.isfinite(trail[2]):
        return COLLAPSED
    return CONVERGED if has_converged(trail, tolerance) else RUNNING


@kernel
def iterate(
    data: Observed,
    rules: Rules,
    normals: Normals,
    law: Law,
    out: Expectations,
    work: Scratch,
    trail: np.ndarray,
    ridge: float,
    tolerance: float,
    steps: int,
) -> tuple[int, int]:
    """Up to `steps` times an M-step and an E-step. Returns the status and the steps made.

    `trail` holds the last three objectives, oldest first, and NaN where there is none yet.
    """
    counts, scatter = work.counts, work.stack.scatter
    for step in range(1, steps + 1):
        if not update_centres(data, rules, normals, law, out, work):
            return EMPTIED, step
        # Last mode first: it has a scale, so the others are fitted on the right one.
        for mode in range(len(normals.shape) - 1, -1, -1):
            gather_scatter(data, normals, out, work, mode, ridge)
            form, shared, scaled = rules.forms[mode], rules.shared[mode], rules.scaled[mode]
            if not update_mode(form, shared, scaled, mode, counts, scatter, normals):
                return COLLAPSED, step
        status = conclude(data, rules, normals, law, out, work, trail, ridge, tolerance)
        if status != RUNNING:
            return status, step
    return RUNNING, steps
