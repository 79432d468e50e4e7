"""A proposal for the labels after a split or a merge.

A rough guess is refined by rounds of EM, in which each unit is scored as if it had been left out of
the fit. The labels are drawn independently from the last round's probabilities. The guess is
random, and counts as an auxiliary variable (Jain and Neal 2007, Bayesian Analysis 2, 445-472).
"""

import math
from typing import NamedTuple

import numpy as np

from ..normal.density import Normals, log_constant, log_density
from ..runtime.compiled import kernel
from ..runtime.lanes import LANES, exp, if_less, load, log, splat, sqrt, store, total
from ..runtime.random import uniform
from ..runtime.units import Gaps
from .fit import data_df, improve, restart
from .group import Group, Members, Mode, centre, free_share

# A member with less weight in a cluster is left out of its fit, which saves whole blocks of them.
NEGLIGIBLE = 0.01
# The rounds end once the probabilities change by less than this, in a sum of squares.
SETTLED = 0.01


class Tables(NamedTuple):
    """The members' scores."""

    fits: np.ndarray  # (k, padded units) log densities
    chances: np.ndarray  # (k, padded units) probabilities of the labels
    lanes: np.ndarray  # (LANES,) 0, 1, 2, ...
    work: np.ndarray  # (cells + k, LANES)
    no_gaps: Gaps


class Request(NamedTuple):
    """What is asked of `relabel`."""

    movers: int  # the clusters, counted from the first, among which units may move
    parts: bool  # whether cluster 1 starts empty, and is to take a part of cluster 0
    rounds: int  # at most
    concentration: float
    draw: bool


@kernel
def _score(members: Members, normals: Normals, count: int, tables: Tables) -> None:
    """Fill the table for the members of the first `count` clusters, under those clusters."""
    first = Normals(
        normals.shape, normals.bands, normals.means[:count], normals.precisions, normals.roots
    )
    last = -(-members.ends[count - 1] // LANES)
    log_density(
        members.blocks, tables.no_gaps, 0, last, first, tables.fits, tables.fits, tables.work
    )
    for c in range(count if len(members.root_weights) else 0):
        peak = log_constant(normals, c)
        for place in range(0, last * LANES, LANES):
            root, fall = load(members.root_weights, (place,)), load(tables.fits, (c, place)) - peak
            store(tables.fits, (c, place), peak + root * root * fall)


@kernel
def _highest_of_some(handle: np.ndarray, values: np.ndarray, count: int) -> int:
    """The place of a high value among the first `count`. Its rank is roughly log-uniform."""
    best = int(count * uniform(handle))
    for _ in range(int(count ** uniform(handle) ** 1.5) - 1):
        other = int(count * uniform(handle))
        best = other if values[other] > values[best] else best
    return best


@kernel
def _part(handle: np.ndarray, members: Members, normals: Normals, tables: Tables) -> None:
    """Give cluster 1 some of cluster 0: its fringe, or the end towards one of its members."""
    count, leaning = members.ends[0], tables.chances[1]
    _score(members, normals, 1, tables)
    for place in range(count):
        leaning[place] = -tables.fits[0, place]
    if uniform(handle) < 0.75:
        seed = _highest_of_some(handle, leaning, count)
        for cell in range(normals.means.shape[1]):
            normals.means[0, cell] = members.blocks[seed // LANES, cell, seed % LANES]
        _score(members, normals, 1, tables)
        for place in range(count):
            leaning[place] += tables.fits[0, place]
    border = leaning[_highest_of_some(handle, leaning, count)]
    for place in range(count):
        if leaning[place] >= border:
            members.shares[0, place], members.shares[1, place] = 0.0, members.seen[place]


@kernel
def _flexibility(group: Group, modes: tuple[Mode, ...], c: int) -> float:
    """By how much a unit raises its own log density, through its cluster's precisions."""
    n_cells, result = group.normals.means.shape[1], 1e-6
    for number in group.order:
        factor, size = modes[number].factor, group.normals.shape[number]
        if factor.scaled and not factor.shared:
            each = data_df(factor, size, n_cells / size)
            free = 0.5 * factor.n_blocks * factor.width * (factor.width + 1)
            result += free * each / (factor.df[c] + each * group.members.counts[c])
    return result


@kernel
def _leave_out(group: Group, flexibility: float, request: Request, c: int, tables: Tables) -> None:
    """Turn a cluster's log densities into scores of its members as newcomers."""
    members, peak, free = group.members, log_constant(group.normals, c), free_share(group.prior)
    cells, count = members.blocks.shape[1], members.counts[c]
    tails = 0.5 * cells**2 / flexibility
    for first in range(0, members.ends[request.movers - 1], LANES):
        own = load(members.shares, (c, first)) * load(members.shares, (c, first))
        # Even alone in its cluster, a unit has the prior for company.
        rest = if_less(count - own, 0.5, 0.5, count - own)
        distance = 2.0 * (peak - load(tables.fits, (c, first)))
        pull = 1.0 - own * distance / tails
        growth = (rest + own) * (rest + own) / (rest * (rest + 1.0))
        distance *= (1.0 - free + free * growth) / if_less(pull, 0.1, 0.1, pull)
        score = peak - 0.5 * (flexibility + free * cells * log(1.0 + 1.0 / rest))
        score -= 0.5 * tails * log(1.0 + distance / tails)
        score = if_less(0.0, load(members.seen, (first,)), score, 0.0)
        store(tables.fits, (c, first), score + log(rest + request.concentration))


@kernel
def _reweigh(members: Members, movers: int, tables: Tables) -> float:
    """Write the chances and the shares from the scores. Returns how much the weights changed."""
    count, change = members.ends[movers - 1], splat(0.0)
    for first in range(0, count, LANES):
        top, mass, place = splat(-np.inf), splat(0.0), first + load(tables.lanes, (0,))
        for c in range(movers):
            score = load(tables.fits, (c, first))
            top = if_less(top, score, score, top)
        for c in range(movers):
            chance = exp(load(tables.fits, (c, first)) - top)
            store(tables.chances, (c, first), chance)
            mass += chance
        for c in range(movers):
            chance = load(tables.chances, (c, first)) / mass
            store(tables.chances, (c, first), chance)
            old = load(members.shares, (c, first))
            new = sqrt(if_less(NEGLIGIBLE, chance, chance, 0.0)) * load(members.seen, (first,))
            new = if_less(place, float(count), new, old)
            store(members.shares, (c, first), new)
            change += (new * new - old * old) * (new * new - old * old)
    return total(change)


@kernel
def _choose(
    handle: np.ndarray, members: Members, request: Request, chances: np.ndarray, labels: np.ndarray
) -> float:
    """Draw the movers' labels, or take them as given. Returns their log probability.

    No label is ruled out, so that one stray unit cannot veto a move. The order of two parts means
    nothing, so both orders count.
    """
    count = members.ends[request.movers - 1]
    doubt, straight, crossed = 0.2 / count, 0.0, 0.0
    sure, least = 1.0 - doubt, doubt / request.movers
    for place in range(count):
        unit = members.units[place]
        if request.draw:
            rest, label = uniform(handle) - sure * chances[0, place] - least, 0
            while rest >= 0.0 and label < request.movers - 1:
                label += 1
                rest -= sure * chances[label, place] + least
            labels[unit] = label
        label = labels[unit]
        straight += math.log(sure * chances[label, place] + least)
        if request.parts:
            crossed += math.log(sure * chances[1 - label if label < 2 else label, place] + least)
    return np.logaddexp(straight, crossed) if request.parts else straight


@kernel
def relabel(
    handle: np.ndarray,
    group: Group,
    modes: tuple[Mode, ...],
    scratch: tuple[np.ndarray, np.ndarray, Tables],
    labels: np.ndarray,
    request: Request,
) -> float:
    """From a group enrolled with a guess, draw `labels` or take them as given.

    Returns their log probability, or NaN if a fit is singular.
    """
    members, normals, (terms, work, tables) = group.members, group.normals, scratch
    if not restart(group, modes, work):
        return math.nan
    for number in range(-1 if request.parts else 0, request.rounds):
        centre(members, group.prior, normals.means)
        # Hyper-matrices are dear to fit, and soon settle.
        if not improve(group, modes, terms, work, number < 0 or number % 3 == 0):
            return math.nan
        if number < 0:
            _part(handle, members, normals, tables)
            continue
        _score(members, normals, request.movers, tables)
        for c in range(request.movers):
            _leave_out(group, _flexibility(group, modes, c), request, c, tables)
        if _reweigh(members, request.movers, tables) < SETTLED:
            break
    return _choose(handle, members, request, tables.chances, labels)
