"""The few clusters that take part in a split or a merge, and their units, copied side by side."""

from typing import NamedTuple

import numpy as np

from ..gibbs.means import MeanPrior, count_series
from ..gibbs.precisions import FactorState, assemble
from ..normal.density import Normals
from ..normal.scatter import Moments, Staging, add_block, clear
from ..runtime.compiled import kernel
from ..runtime.lanes import LANES, load, splat, store, total


class Members(NamedTuple):
    """The units of the group's clusters, in the order of their labels."""

    blocks: np.ndarray  # (blocks, cells, LANES) complete; finite past the last member
    units: np.ndarray  # (padded units,) each member's place in the data
    ends: np.ndarray  # (k,) where the members of each label end
    seen: np.ndarray  # (padded units,) one if the member has an observed cell, else zero
    shares: np.ndarray  # (k, padded units) square roots of the members' weights in each cluster
    counts: np.ndarray  # (k,) the sums of the weights
    root_weights: np.ndarray  # (padded units,) √u of the members of t clusters; else empty
    masses: np.ndarray  # (k,) the sums of the weights times u
    spare: np.ndarray  # (LANES,)


class Group(NamedTuple):
    """The clusters' parameters and statistics."""

    members: Members
    normals: Normals
    prior: MeanPrior
    moments: Moments
    staging: Staging
    series: np.ndarray  # (k,) of the mode that was gathered last
    order: np.ndarray  # the modes that are proposed: unscaled, then shared, then the others


class Mode(NamedTuple):
    """One mode of a group. The whole hyper-matrix is `factor.hyper` plus the floor."""

    factor: FactorState
    outer_df: np.ndarray  # (1,) the whole's Wishart law, given the clusters outside the group
    outer_rate: np.ndarray  # (blocks, width, width)
    old_value: np.ndarray  # the chain's state, shaped like the factor's
    old_hyper: np.ndarray
    old_coefficient: np.ndarray
    rates: np.ndarray  # (blocks, width, width) scratch


@kernel
def _copy(source: np.ndarray, target: np.ndarray) -> None:
    for i in range(source.size):
        target.flat[i] = source.flat[i]


@kernel
def condition(mode: Mode, normals: Normals, state: tuple[FactorState, np.ndarray]) -> bool:
    """Take in the chain's factor, of which the group holds the given rows. False if singular.

    Only the other rows, the shared values and the prior may shape a proposal.
    """
    factor, (current, rows) = mode.factor, state
    factor.df[:] = current.df[0]
    _copy(current.coefficient_prior, factor.coefficient_prior)
    _copy(current.hyper, mode.old_hyper)
    for c in range(len(factor.df)):
        _copy(current.rate[0], factor.rate[c])
    for c in range(min(len(rows), len(factor.df))):
        row = 0 if factor.shared else rows[c]
        _copy(current.value[row], mode.old_value[c])
        mode.old_coefficient[c] = current.coefficient[row]
    mode.outer_df[0] = current.hyper_df
    _copy(current.hyper_rate, mode.outer_rate)
    if factor.shared:
        _copy(current.value[0], factor.value[0])
        factor.coefficient[0] = current.coefficient[0]
        return assemble(factor, normals)
    for c in range(len(current.df)):
        outside = True
        for row in rows:
            outside &= row != c
        if outside:
            mode.outer_df[0] += current.df[c]
            for i in range(mode.outer_rate.size):
                mode.outer_rate.flat[i] += current.value[c].flat[i]
    return True


@kernel
def enrol(
    members: Members, seen: np.ndarray, source: tuple[np.ndarray, np.ndarray, np.ndarray]
) -> None:
    """From complete blocks, labels and root weights, copy in the units of label zero or more."""
    (blocks, labels, root_weights), count = source, 0
    for c in range(len(members.ends)):
        for unit in range(len(labels)):
            if labels[unit] == c:
                members.units[count] = unit
                count += 1
        members.ends[c] = count
    members.shares[:, : count + LANES] = 0.0
    members.seen[: count + LANES] = 0.0
    for place in range(count):
        member = np.uint64(members.units[place])
        members.seen[place] = members.shares[labels[member], place] = seen[member]
        if len(root_weights):
            members.root_weights[place] = root_weights[member]
        block, target = blocks[member // np.uint64(LANES)], members.blocks[place // LANES]
        lane, new_lane = member % np.uint64(LANES), np.uint64(place % LANES)
        for cell in range(len(block)):
            target[cell, new_lane] = block[cell, lane] if seen[member] else 0.0


@kernel
def free_share(prior: MeanPrior) -> float:
    """The free parameters of a mean, as a share of its cells."""
    return len(prior.basis) / prior.basis.shape[1] if len(prior.basis) else 1.0


@kernel
def _fit_trend(basis: np.ndarray, mean: np.ndarray, coefficients: np.ndarray) -> None:
    """Replace a mean by its least-squares fit along the first mode."""
    (terms, size), step = basis.shape, len(mean) // basis.shape[1]
    for first in range(step):
        for a in range(terms):
            coefficients[a] = 0.0
            for i in range(size):
                coefficients[a] += basis[a, i] * mean[first + i * step]
        for i in range(size):
            mean[first + i * step] = 0.0
            for a in range(terms):
                mean[first + i * step] += basis[a, i] * coefficients[a]


@kernel
def centre(members: Members, prior: MeanPrior, means: np.ndarray) -> None:
    """Put each mean at its members' average, in which a conjugate prior counts too.

    Under a trend, which has fewer terms than `LANES`, it is the trend that fits that average.
    """
    for c in range(len(means)):
        count, whole_mass = 0.0, 0.0
        means[c, :] = 0.0
        for first in range(0, members.ends[-1], LANES):
            weights = load(members.shares, (c, first)) * load(members.shares, (c, first))
            count += total(weights)
            if len(members.root_weights):
                roots = load(members.root_weights, (first,))
                weights *= roots * roots
            mass, block = total(weights), members.blocks[first // LANES]
            whole_mass += mass
            for cell in range(len(block) if mass else 0):
                offsets = load(block, (cell, 0)) - splat(prior.location[c, cell])
                means[c, cell] += total(weights * offsets)
        members.counts[c], members.masses[c] = count, whole_mass
        inverse = 1.0 / (whole_mass + prior.strength[c] + 1e-300)
        for cell in range(means.shape[1]):
            means[c, cell] = prior.location[c, cell] + means[c, cell] * inverse
        if len(prior.basis):
            _fit_trend(prior.basis, means[c], members.spare)


@kernel
def gather(group: Group, mode: int) -> None:
    """Compute a mode's scatter about the averages, and the series that it is worth."""
    members, normals, work = group.members, group.normals, group.staging.blocks[-1]
    clear(group.moments)
    for first in range(0, members.ends[-1], LANES):
        for c in range(len(members.ends)):
            if total(load(members.shares, (c, first))):
                block, shares = members.blocks[first // LANES], members.shares[c, first:]
                if len(members.root_weights):
                    roots = load(members.root_weights, (first,))
                    store(members.spare, (0,), load(shares, (0,)) * roots)
                    shares = members.spare
                add_block(block, shares, normals, c, mode, group.moments, work)
    count_series(group.prior, normals, mode, group.moments, group.staging, group.series)
    # About their own average, n units vary as n - 1 would about the mean.
    for c in range(len(group.series)):
        each = len(work) // normals.shape[mode]
        # A unit is worth its series whatever its u.
        group.series[c] += each * (members.counts[c] - members.masses[c])
        group.series[c] = max(group.series[c] - each * free_share(group.prior), 0.0)
