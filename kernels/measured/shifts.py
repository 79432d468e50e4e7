"""Moving a cluster's mean at one cell together with the hidden values there.

Where all of a cluster's units lie beyond one limit, the data say only that the mean does too. Yet
the mean and the hidden values hold each other in place, and would cross that range in tiny steps.
A common shift changes no residual, so its conditional is the mean's prior, cut off where the first
hidden value would leave its interval.
"""

import math
from typing import NamedTuple

import numpy as np

from ..gibbs.means import MeanPrior
from ..normal.density import Normals
from ..runtime.compiled import kernel
from ..runtime.lanes import LANES, splat, total
from ..runtime.random import uniform
from .latent import Intervals
from .truncated import truncated_normal


class Shifts(NamedTuple):
    """By cluster and cell, how far the values may move, and how far they do."""

    least: np.ndarray  # (k, cells)
    most: np.ndarray  # (k, cells)
    drawn: np.ndarray  # (k, cells)
    prior_precisions: np.ndarray  # (modes, widest, widest) of the means' correlations


class ShiftedWave(NamedTuple):
    """One wave's values. Cluster c takes the seen units labelled `offset + c`."""

    intervals: Intervals
    blocks: np.ndarray  # NaN in gaps
    filled: np.ndarray  # complete; `blocks` itself if there are no gaps
    seen: np.ndarray
    labels: np.ndarray
    offset: int


def empty_shifts(prior: MeanPrior) -> Shifts:
    shape, precisions = (
        prior.location.shape,
        np.linalg.inv(prior.roots @ prior.roots.swapaxes(1, 2)),
    )
    return Shifts(np.full(shape, -np.inf), np.full(shape, np.inf), np.zeros(shape), precisions)


@kernel
def narrow_room(wave: ShiftedWave, shifts: Shifts) -> None:
    """Allow only shifts that keep a wave's values in their intervals. Exact values allow none."""
    (lower, upper, _), (k, n_cells) = wave.intervals, shifts.drawn.shape
    for unit in range(len(wave.seen)):
        c, (block, lane) = wave.labels[unit] - wave.offset, divmod(unit, LANES)
        for cell in range(n_cells if wave.seen[unit] and 0 <= c < k else 0):
            at = (block, cell, lane)
            if lower[at] < upper[at]:
                shifts.least[c, cell] = max(shifts.least[c, cell], lower[at] - wave.blocks[at])
                shifts.most[c, cell] = min(shifts.most[c, cell], upper[at] - wave.blocks[at])
            elif not math.isnan(wave.blocks[at]):
                shifts.least[c, cell] = shifts.most[c, cell] = 0.0


@kernel
def _prior_link(
    prior: MeanPrior, normals: Normals, shifts: Shifts, c: int, one: np.ndarray, other: np.ndarray
) -> float:
    """The product over the modes of the prior's precisions between two positions."""
    result = 1.0
    for mode in range(len(one)):
        matrix = normals.precisions[mode, c] if prior.conjugate else shifts.prior_precisions[mode]
        result *= matrix[one[mode], other[mode]]
    return result


@kernel
def draw_shifts(
    handle: np.ndarray, prior: MeanPrior, normals: Normals, positions: np.ndarray, shifts: Shifts
) -> bool:
    """Move the means that have room without end on just one side. Returns whether there are any.

    Which those are depends on the labels and the data alone. The room is cleared afterwards.
    """
    (k, n_cells), scales, moved = shifts.drawn.shape, prior.cell_scales, False
    shifts.drawn[:] = 0.0
    for c in range(k):
        for cell in range(n_cells):
            least, most = shifts.least[c, cell], shifts.most[c, cell]
            if math.isinf(least) == math.isinf(most):
                continue
            slope = precision = 0.0
            for other in range(n_cells):
                link = _prior_link(
                    prior, normals, shifts, c, positions[:, cell], positions[:, other]
                )
                link *= prior.strength[c] if prior.conjugate else 1 / (scales[cell] * scales[other])
                slope += link * (normals.means[c, other] - prior.location[c, other])
                precision = link if other == cell else precision
            centre, sharpness = -slope / precision, math.sqrt(precision)
            ends = splat((least - centre) * sharpness), splat((most - centre) * sharpness)
            standard = total(truncated_normal(*ends, splat(uniform(handle)))[0]) / LANES
            shifts.drawn[c, cell] = min(max(centre + standard / sharpness, least), most)
            normals.means[c, cell] += shifts.drawn[c, cell]
            moved = True
    shifts.least[:], shifts.most[:] = -math.inf, math.inf
    return moved


@kernel
def shift_values(wave: ShiftedWave, shifts: Shifts) -> None:
    """Let a wave's hidden and imputed values follow their means."""
    lower, upper, _ = wave.intervals
    for c, cell in np.ndindex(shifts.drawn.shape):
        for unit in range(len(wave.seen) if shifts.drawn[c, cell] else 0):
            if wave.seen[unit] and wave.labels[unit] == wave.offset + c:
                at = (unit // LANES, cell, unit % LANES)
                value = wave.filled[at] + shifts.drawn[c, cell]
                if lower[at] < upper[at]:
                    # Rounding must not carry it over its limit.
                    value = wave.blocks[at] = min(max(value, lower[at]), upper[at])
                wave.filled[at] = value
