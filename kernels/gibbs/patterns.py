"""Draws of a patterned correlation, together with the scale of a precision: the carrier's.

Where units keep their level, the data pin the variance of the changes far better than either the
stable share or the scale. Draws of one given the other would creep.
"""

import math
from typing import NamedTuple

import numpy as np

from ..normal.density import Normals
from ..normal.pattern_fit import (
    COUNT,
    FACTOR,
    FIRM,
    SCALE_RATE,
    SCALE_SHAPE,
    PatternEvidence,
    point_log_density,
    scale_conditional,
)
from ..normal.patterns import EXPONENTIAL, invert_pattern, to_point, to_values
from ..runtime.compiled import kernel
from ..runtime.random import gamma, normal, uniform
from .ar_scale import rescale_carrier, scale_prior
from .precisions import FactorState, ModeScatter, assemble, pool

# The slice sampler's first bracket has this width. It grows by so many widths at most.
WIDTH, MOST_WIDTHS = 1.5, 8


class PatternState(NamedTuple):
    """One mode's patterns. If the clusters share one, it lives in row 0."""

    values: np.ndarray  # (k, values)
    factor: FactorState
    carrier: FactorState
    trades: bool  # whether the carrier's scale moves along; if not, `carrier` is `factor`
    evidence: PatternEvidence


@kernel
def refresh_patterns(state: PatternState, normals: Normals) -> bool:
    """Write the inverses, precisions and roots from the values. False if one is singular."""
    for c in range(1 if state.factor.shared else len(state.values)):
        invert_pattern(state.evidence.pattern, state.values[c], state.factor.inverses[c])
    return assemble(state.factor, normals)


@kernel
def enter_rows(state: PatternState, mode_scatter: ModeScatter, c: int) -> None:
    """Make `evidence` that of the pattern in row c, with a row for each of the carrier's scales."""
    factor, evidence = state.factor, state.evidence
    apart = factor.shared and not state.carrier.shared
    if not apart:
        pool(factor, mode_scatter)
    evidence.rows[0], evidence.rows[1] = c, len(state.values) if apart else c + 1
    for row in range(evidence.rows[0], evidence.rows[1]):
        terms = evidence.terms[row]
        terms[COUNT], terms[FACTOR] = mode_scatter.series[row], factor.value[c, 0, 0, 0]
        terms[SCALE_SHAPE], terms[SCALE_RATE] = (
            scale_prior(state.carrier, row) if state.trades else (FIRM, FIRM)
        )
    to_point(evidence.pattern, state.values[c], evidence.point)


@kernel
def _at(evidence: PatternEvidence, i: int, value: float) -> float:
    evidence.point[i] = value
    return point_log_density(evidence)


@kernel
def _slice(handle: np.ndarray, evidence: PatternEvidence, i: int, height: float) -> float:
    """Neal's (2003) stepping out and shrinkage, for one coordinate. Returns the new height."""
    current, level = evidence.point[i], height + math.log1p(-uniform(handle))
    low = current - WIDTH * uniform(handle)
    high, left = low + WIDTH, int(MOST_WIDTHS * uniform(handle))
    right = MOST_WIDTHS - 1 - left
    while left > 0 and _at(evidence, i, low) > level:
        low, left = low - WIDTH, left - 1
    while right > 0 and _at(evidence, i, high) > level:
        high, right = high + WIDTH, right - 1
    while True:
        proposal = low + (high - low) * uniform(handle)
        height = _at(evidence, i, proposal)
        if height >= level or high - low < 1e-12:
            return height
        low, high = (proposal, high) if proposal < current else (low, proposal)


@kernel
def slide_patterns(
    handle: np.ndarray, state: PatternState, normals: Normals, mode_scatter: ModeScatter
) -> bool:
    """Slice-sample each pattern with the carrier's scales integrated out, then draw those scales.

    The scatter stays current. Returns False if a precision is singular to working precision.
    """
    evidence, mode = state.evidence, state.factor.mode
    for c in range(1 if state.factor.shared else len(state.values)):
        enter_rows(state, mode_scatter, c)
        height = point_log_density(evidence)
        if not math.isfinite(height):
            return False
        for i in range(len(evidence.point)):
            height = _slice(handle, evidence, i, height)
        to_values(evidence.pattern, evidence.point, state.values[c])
        for row in range(c, evidence.rows[1] if state.trades else c):
            shape, added = scale_conditional(evidence, row)
            by = gamma(handle, shape) / (evidence.terms[row, SCALE_RATE] + added)
            rescale_carrier(state.carrier, row, by, mode, mode_scatter.scatter)
    return refresh_patterns(state, normals) and assemble(state.carrier, normals)


@kernel
def draw_unused_patterns(
    handle: np.ndarray, state: PatternState, mode_scatter: ModeScatter
) -> None:
    """Draw from the prior each pattern that has no data, as a newborn cluster needs it."""
    pattern, point = state.evidence.pattern, state.evidence.point
    for c in range(pool(state.factor, mode_scatter)):
        if mode_scatter.series[c] > 0.0:
            continue
        if pattern.kind == EXPONENTIAL:
            point[0], decaying = pattern.log_range_sd * normal(handle), gamma(handle, 1.0)
            for i in range(1, len(point)):
                point[i] = math.log(gamma(handle, 1.0) / decaying)
        else:
            for i in range(len(point)):
                point[i] = math.log(gamma(handle, i + 1.0) / gamma(handle, i + 1.0))
        to_values(pattern, point, state.values[c])
        invert_pattern(pattern, state.values[c], state.factor.inverses[c])
