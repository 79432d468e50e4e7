"""The Student t: a normal whose precision each unit multiplies by a weight u ~ Gamma(ν/2, ν/2).

The density of a unit's m observed cells depends on them only through their squared Mahalanobis
distance d. Given those cells, u is Gamma((ν + m)/2, rate (ν + d)/2).
"""

import math
from typing import NamedTuple

import numpy as np

from ..normal.density import Normals, log_constant
from ..runtime.compiled import inlined, kernel
from ..runtime.lanes import LANES, aligned, if_less, load, log, splat, store, total
from ..runtime.random import gamma, normal, uniform
from ..runtime.units import Gaps


class Tails(NamedTuple):
    """The degrees of freedom of k clusters, and how far some units lie from each."""

    df: np.ndarray  # (k,)
    sizes: np.ndarray  # (padded units,) observed cells
    distances: np.ndarray  # (k, padded units)


class TailPrior(NamedTuple):
    """ν - least ~ Gamma(shape, rate)."""

    least: float
    shape: float
    rate: float


class TailEvidence(NamedTuple):
    """All that the likelihood of each cluster's ν needs of its units, side by side."""

    distances: np.ndarray  # (k, room)
    sizes: np.ndarray  # (k, room)
    shares: np.ndarray  # (k, room) how far each unit belongs to the cluster
    counts: np.ndarray  # (k,) places in use
    by_size: np.ndarray  # (k, cells + 1) the sum of the shares, by the number of observed cells


def tails_of(df: np.ndarray, gaps: Gaps, seen: np.ndarray) -> Tails:
    """Room for the distances of some units. `df` is held, not copied."""
    sizes = aligned(len(seen))
    sizes[:] = seen * (gaps.positions.shape[1] - np.diff(gaps.start))
    return Tails(df, sizes, aligned(len(df), len(seen)))


def no_tails() -> Tails:
    """What kernels that serve both families take for normal clusters."""
    return Tails(np.zeros(0), np.zeros(0), np.zeros((0, 0)))


def empty_evidence(k: int, n_units: int, n_cells: int) -> TailEvidence:
    distances, sizes, shares = (aligned(k, n_units + LANES) for _ in range(3))
    counts, by_size = np.zeros(k, np.int64), np.zeros((k, n_cells + 1))
    return TailEvidence(distances, sizes, shares, counts, by_size)


@kernel
def log_peak_ratio(df: float, size: float) -> float:
    """The log of the t density over the normal one, at the centre."""
    half = 0.5 * df
    return math.lgamma(half + 0.5 * size) - math.lgamma(half) - 0.5 * size * math.log(half)


@kernel
def split_table(normals: Normals, table: np.ndarray, distances: np.ndarray) -> None:
    """Take the distances out of normal log densities, which leaves each cluster's at its mean."""
    for c in range(len(distances)):
        peak = log_constant(normals, c)
        for unit in range(0, table.shape[1], LANES):
            store(distances, (c, unit), 2.0 * (peak - load(table, (c, unit))))
            store(table, (c, unit), peak)


@kernel
def finish_row(gaps: Gaps, tails: Tails, c: int, blur: float, table: np.ndarray) -> None:
    """From normal log densities at the mean, and the distances plus `blur`, to t log densities."""
    df, n_cells = tails.df[c], gaps.positions.shape[1]
    whole, inverse = log_peak_ratio(df, n_cells), 1.0 / df
    for unit in range(0, table.shape[1], LANES):
        distance = load(tails.distances, (c, unit))
        distance = if_less(distance, 0.0, 0.0, distance) + blur
        store(tails.distances, (c, unit), distance)
        fall = 0.5 * (df + load(tails.sizes, (unit,))) * log(1.0 + distance * inverse)
        store(table, (c, unit), load(table, (c, unit)) + whole - fall)
    for pattern in range(len(gaps.patterns) - 1):
        members = gaps.members[gaps.patterns[pattern] : gaps.patterns[pattern + 1]]
        change = log_peak_ratio(df, tails.sizes[members[0]]) - whole
        for unit in members:
            table[c, unit] += change
    for unit in gaps.unseen:
        table[c, unit] = tails.distances[c, unit] = 0.0


@kernel
def finish_table(gaps: Gaps, tails: Tails, table: np.ndarray) -> None:
    for c in range(len(tails.df)):
        finish_row(gaps, tails, c, 0.0, table)


@kernel
def draw_weights(
    handle: np.ndarray, tails: Tails, labels: np.ndarray, offset: int, root_weights: np.ndarray
) -> None:
    """Draw √u for the units labelled `offset + c` that have an observed cell. The rest get one."""
    for unit in range(len(root_weights)):
        c, size, weight = labels[unit] - offset, tails.sizes[unit], 1.0
        if 0 <= c < len(tails.df) and size:
            df = tails.df[c]
            weight = 2.0 * gamma(handle, 0.5 * (df + size)) / (df + tails.distances[c, unit])
        root_weights[unit] = math.sqrt(weight)


@kernel
def rescale_weights(
    changes: np.ndarray, labels: np.ndarray, offset: int, root_weights: np.ndarray
) -> None:
    """Multiply the root weights of the units labelled `offset + c` by `changes[c]`."""
    for unit in range(len(root_weights)):
        c = np.uint64(labels[unit] - offset)
        root_weights[unit] *= changes[c] if c < np.uint64(len(changes)) else 1.0


@inlined
def weight_log_prior(df: float, weight: float) -> float:
    """The log density of u, but for a term that is the same for every ν."""
    half = 0.5 * df
    return half * (math.log(half * weight) - weight) - math.lgamma(half)


@kernel
def forget(evidence: TailEvidence) -> None:
    evidence.counts[:] = 0
    evidence.by_size[:] = 0.0


@kernel
def enter_labelled(evidence: TailEvidence, tails: Tails, labels: np.ndarray, offset: int) -> None:
    """Count the units labelled `offset + c` for cluster c."""
    for unit in range(np.uint64(len(labels))):
        c, size = np.uint64(labels[unit] - offset), tails.sizes[unit]
        if c < np.uint64(len(tails.df)) and size:
            place = np.uint64(evidence.counts[c])
            evidence.distances[c, place] = tails.distances[c, unit]
            evidence.sizes[c, place], evidence.shares[c, place] = size, 1.0
            evidence.by_size[c, np.uint64(size)] += 1.0
            evidence.counts[c] += 1


@kernel
def df_log_likelihood(df: float, evidence: TailEvidence, c: int) -> float:
    """The part of a cluster's log likelihood that depends on ν, with the weights integrated out."""
    count, fall, inverse = evidence.counts[c], splat(0.0), 1.0 / df
    evidence.shares[c, count : count + LANES] = 0.0
    for place in range(0, count, LANES):
        power = load(evidence.shares, (c, place)) * (df + load(evidence.sizes, (c, place)))
        fall += power * log(1.0 + load(evidence.distances, (c, place)) * inverse)
    result = -0.5 * total(fall)
    for size in range(evidence.by_size.shape[1]):
        if evidence.by_size[c, size]:
            result += evidence.by_size[c, size] * log_peak_ratio(df, size)
    return result


@kernel
def excess_log_prior(prior: TailPrior, log_excess: float) -> float:
    """The log prior density of log(ν - least)."""
    scaled = prior.rate * math.exp(log_excess)
    return prior.shape * math.log(scaled) - scaled - math.lgamma(prior.shape)


@kernel
def _log_posterior(log_excess: float, prior: TailPrior, evidence: TailEvidence, c: int) -> float:
    df = prior.least + math.exp(log_excess)
    return excess_log_prior(prior, log_excess) + df_log_likelihood(df, evidence, c)


@kernel
def draw_df(handle: np.ndarray, prior: TailPrior, evidence: TailEvidence, df: np.ndarray) -> None:
    """Metropolis steps on each log(ν - least): a long one, and one that suits a well-known ν."""
    for c in range(len(df)):
        here = math.log(df[c] - prior.least)
        height = _log_posterior(here, prior, evidence, c)
        for width in (1.2, 6.0 / math.sqrt(16.0 + evidence.counts[c])):
            there = here + width * normal(handle)
            proposed = _log_posterior(there, prior, evidence, c)
            if math.log(uniform(handle)) < proposed - height:
                here, height, df[c] = there, proposed, prior.least + math.exp(there)


@kernel
def _given_weights(log_excess: float, prior: TailPrior, count: float, spread: float) -> float:
    """The log prior of log(ν - least) plus that of the weights, but for their -log u."""
    half = 0.5 * (prior.least + math.exp(log_excess))
    of_weights = count * (half * math.log(half) - math.lgamma(half)) + half * spread
    return excess_log_prior(prior, log_excess) + of_weights


@kernel
def weigh_df(
    handle: np.ndarray,
    prior: TailPrior,
    df: np.ndarray,
    weights: tuple[np.ndarray, np.ndarray],
    draw: bool,
) -> float:
    """Propose each ν given its units' weights, or take it as it is.

    `weights` is (root weights, labels), with a negative label for the units to leave out. The
    proposal of log(ν - least) is logistic about its peak. Returns the log of the prior of ν and of
    the weights, over the proposal.
    """
    (root_weights, labels), result = weights, 0.0
    for c in range(len(df)):
        count, spread = 0.0, 0.0
        for unit in range(len(labels)):
            if labels[unit] == c:
                count += 1.0
                spread += 2.0 * math.log(root_weights[unit]) - root_weights[unit] ** 2
        peak, reach = 0.0, 4.0
        for _ in range(12):
            ahead = _given_weights(peak + 1e-4, prior, count, spread)
            peak += math.copysign(reach, ahead - _given_weights(peak, prior, count, spread))
            reach *= 0.5
        bend = 2.0 * _given_weights(peak, prior, count, spread)
        for side in (-0.01, 0.01):
            bend -= _given_weights(peak + side, prior, count, spread)
        width = 0.6 / math.sqrt(max(1e4 * bend, 1.0))
        if draw:
            chance = uniform(handle)
            df[c] = prior.least + math.exp(peak + width * math.log(chance / (1.0 - chance)))
        value = math.log(df[c] - prior.least)
        away = abs(value - peak) / width
        result += away + 2.0 * math.log1p(math.exp(-away)) + math.log(width)
        result += _given_weights(value, prior, count, spread)
    return result
