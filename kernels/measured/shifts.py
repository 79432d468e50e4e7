"""Drawing a cluster's mean at one cell, with the hidden values there integrated out.

Where nearly all of a cluster's units lie beyond a limit, the data say little of the mean. Yet the
mean and the hidden values hold each other in place, and would cross its range in tiny steps.
Given its other cells, a unit's cell is normal about a centre that shifts with the mean. So the
shift has a likelihood of interval probabilities and of the exact values' densities.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ..gibbs.means import MeanPrior
from ..normal.density import Normals
from ..runtime.compiled import inlined, kernel
from ..runtime.lanes import LANES, aligned, load, splat, store, total
from ..runtime.random import uniform
from .latent import Intervals
from .truncated import draw_chances, truncated_normal

# The slice sampler shrinks from a window of so many of the prior's standard deviations.
WINDOW = 6.0
# The entries of `Shift.normal`, which stands for the log density `slope x - precision x² / 2`.
SLOPE, PRECISION, PRIOR_PRECISION = range(3)


class ShiftedWave(NamedTuple):
    """One wave's values. Cluster c takes the seen units labelled `offset + c`."""

    intervals: Intervals
    blocks: np.ndarray  # NaN in gaps
    filled: np.ndarray  # complete; `blocks` itself if there are no gaps
    seen: np.ndarray
    labels: np.ndarray
    offset: int
    root_weights: np.ndarray  # of t clusters; empty for normal ones
    span: np.ndarray  # (2,) where its units are in a `Shift`


class Shift(NamedTuple):
    """What bears on the shift of one mean. Arrays by unit hold those whose cell is not exact."""

    used: np.ndarray  # (1,) the number of such units
    units: np.ndarray
    centres: np.ndarray
    sharpness: np.ndarray  # one over the standard deviation
    lower: np.ndarray
    upper: np.ndarray
    values: np.ndarray  # their new draws
    normal: np.ndarray  # (3,) what the prior and the exact values say
    row: np.ndarray  # (cells,) of a precision
    prior_precisions: np.ndarray  # (modes, widest, widest) of the means' correlations


def empty_shift(prior: MeanPrior, n_units: int) -> Shift:
    by_unit = ("centres", "sharpness", "lower", "upper", "values")
    return Shift(
        used=np.zeros(1, np.int64),
        units=np.zeros(n_units, np.int64),
        **{name: aligned(n_units + LANES) for name in by_unit},
        normal=np.zeros(3),
        row=np.zeros(len(prior.cell_scales)),
        prior_precisions=np.linalg.inv(prior.roots @ prior.roots.swapaxes(1, 2)),
    )


@kernel
def count_beyond(wave: ShiftedWave, above: np.ndarray, below: np.ndarray, seen: np.ndarray) -> None:
    """Count, by cluster and cell, the values beyond an upper and a lower limit, and all values."""
    (lower, upper, _), (k, n_cells) = wave.intervals, seen.shape
    for unit in range(len(wave.seen)):
        c, (block, lane) = wave.labels[unit] - wave.offset, divmod(unit, LANES)
        for cell in range(n_cells if wave.seen[unit] and 0 <= c < k else 0):
            above[c, cell] += upper[block, cell, lane] == math.inf
            below[c, cell] += lower[block, cell, lane] == -math.inf
            seen[c, cell] += not math.isnan(wave.blocks[block, cell, lane])


@kernel
def _kronecker_row(factors: np.ndarray, positions: np.ndarray, cell: int, row: np.ndarray) -> None:
    """One row of the Kronecker product of `factors` (modes, widest, widest)."""
    for other in range(len(row)):
        row[other] = 1.0
        for mode in range(len(factors)):
            row[other] *= factors[mode, positions[mode, cell], positions[mode, other]]


@kernel
def begin_shift(
    prior: MeanPrior, normals: Normals, positions: np.ndarray, shift: Shift, c: int, cell: int
) -> None:
    """Start from the prior alone, and leave the cell's row of the cluster's precision."""
    row, scales = shift.row, prior.cell_scales
    if prior.conjugate:
        _kronecker_row(normals.precisions[:, c], positions, cell, row)
    else:
        _kronecker_row(shift.prior_precisions, positions, cell, row)
    shift.used[0], shift.normal[SLOPE] = 0, 0.0
    for other in range(len(row)):
        row[other] *= prior.strength[c] if prior.conjugate else 1 / (scales[cell] * scales[other])
        shift.normal[SLOPE] -= row[other] * (normals.means[c, other] - prior.location[c, other])
    shift.normal[PRECISION] = shift.normal[PRIOR_PRECISION] = row[cell]
    _kronecker_row(normals.precisions[:, c], positions, cell, row)


@kernel
def enter_wave(wave: ShiftedWave, normals: Normals, shift: Shift, c: int, cell: int) -> None:
    """Add what a wave's units say. A missing value is one whose interval has no ends."""
    (lower, upper, _), row = wave.intervals, shift.row
    wave.span[0] = place = shift.used[0]
    for unit in range(len(wave.seen)):
        if wave.labels[unit] != wave.offset + c or not wave.seen[unit]:
            continue
        block, lane = divmod(unit, LANES)
        at, pull = (block, cell, lane), 0.0
        for other in range(len(row)):
            pull += row[other] * (wave.filled[block, other, lane] - normals.means[c, other])
        weight = wave.root_weights[unit] ** 2 if len(wave.root_weights) else 1.0
        missing = math.isnan(wave.blocks[at])
        if not (missing or lower[at] < upper[at]):
            shift.normal[SLOPE] += weight * pull
            shift.normal[PRECISION] += weight * row[cell]
            continue
        shift.units[place], shift.centres[place] = unit, wave.filled[at] - pull / row[cell]
        shift.sharpness[place] = math.sqrt(weight * row[cell])
        shift.lower[place] = -math.inf if missing else lower[at]
        shift.upper[place] = math.inf if missing else upper[at]
        place += 1
    wave.span[1] = shift.used[0] = place
    # The rest of the last block has the probability one.
    store(shift.lower, (place,), -math.inf)
    store(shift.upper, (place,), math.inf)
    store(shift.centres, (place,), 0.0)
    store(shift.sharpness, (place,), 1.0)


@inlined
def _truncated(shift: Shift, place: int, by: float, chance: Any) -> tuple[Any, Any]:
    """For a block of units under a shifted mean, a draw and the interval's log probability."""
    centre, sharpness = load(shift.centres, (place,)) + by, load(shift.sharpness, (place,))
    lower, upper = load(shift.lower, (place,)) - centre, load(shift.upper, (place,)) - centre
    standard, log_chance = truncated_normal(lower * sharpness, upper * sharpness, chance)
    return centre + standard / sharpness, log_chance


@kernel
def shift_log_density(shift: Shift, by: float) -> float:
    """The log posterior of a shift, up to a constant."""
    chances = splat(0.0)
    for place in range(0, shift.used[0], LANES):
        chances += _truncated(shift, place, by, splat(0.5))[1]
    return total(chances) + by * (shift.normal[SLOPE] - 0.5 * by * shift.normal[PRECISION])


@kernel
def draw_shift(handle: np.ndarray, normals: Normals, shift: Shift, c: int, cell: int) -> None:
    """Move the mean by Neal's slice sampler, then draw the values that were integrated out."""
    level = shift_log_density(shift, 0.0) + math.log1p(-uniform(handle))
    width = WINDOW / math.sqrt(shift.normal[PRIOR_PRECISION])
    low = -width * uniform(handle)
    high, by = low + width, 0.0
    # Rounding may leave even the current mean a little below the level.
    while math.isfinite(level) and high - low > 1e-12 * width:
        proposal = low + (high - low) * uniform(handle)
        if shift_log_density(shift, proposal) >= level:
            by = proposal
            break
        low, high = (proposal, high) if proposal < 0.0 else (low, proposal)
    normals.means[c, cell] += by
    for place in range(0, shift.used[0], LANES):
        draw_chances(handle, shift.values[place:])
        chance = load(shift.values, (place,))
        store(shift.values, (place,), _truncated(shift, place, by, chance)[0])


@kernel
def write_wave(wave: ShiftedWave, shift: Shift, cell: int) -> None:
    """Give a wave's units their new values."""
    for place in range(wave.span[0], wave.span[1]):
        block, lane = divmod(shift.units[place], LANES)
        # Rounding must not carry a value over its limit.
        value = min(max(shift.values[place], shift.lower[place]), shift.upper[place])
        if not math.isnan(wave.blocks[block, cell, lane]):
            wave.blocks[block, cell, lane] = value
        wave.filled[block, cell, lane] = value
