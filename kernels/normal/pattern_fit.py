"""What scatter matrices say of a patterned correlation: its likelihood, and the peak of that."""

import math
from typing import NamedTuple

import numpy as np

from ..runtime.compiled import kernel
from ..runtime.linalg import cholesky, dot, lower_trace, solve_lower, solve_upper
from .patterns import Pattern, invert_pattern, pattern_log_prior, pattern_sizes, to_values

# The columns of `PatternEvidence.terms`: the number of series, a factor of their scatter, and the
# gamma prior of a number that multiplies their precision.
COUNT, FACTOR, SCALE_SHAPE, SCALE_RATE = range(4)
# The shape and the rate of a gamma distribution that stands for a scale fixed at one.
FIRM = 1e12
# Newton's method takes so many coordinates at a time, with differences of this spacing.
BLOCK, SPACING, LONGEST_STEP = 3, 5e-3, 2.0


class PatternEvidence(NamedTuple):
    """Rows of data on a pattern, and the pattern at the point that was scored last."""

    pattern: Pattern
    scatter: np.ndarray  # (k, widest, widest), lower triangles
    terms: np.ndarray  # (k, 4)
    rows: np.ndarray  # (2,) the first row that counts, and the end
    prior_weight: float
    values: np.ndarray
    inverse: np.ndarray  # (size, size)
    point: np.ndarray
    roots: np.ndarray  # (blocks, BLOCK, BLOCK) Cholesky factors of the curvature
    spare: np.ndarray  # (4, BLOCK)


def evidence_for(pattern: Pattern, scatter: np.ndarray, prior_weight: float) -> PatternEvidence:
    (n_values, n_free), size = pattern_sizes(pattern), len(pattern.steps) + 1
    return PatternEvidence(
        pattern=pattern,
        scatter=scatter,
        terms=np.zeros((len(scatter), 4)),
        rows=np.zeros(2, dtype=np.int64),
        prior_weight=prior_weight,
        values=np.zeros(n_values),
        inverse=np.zeros((size, size)),
        point=np.zeros(n_free),
        roots=np.zeros((math.ceil(n_free / BLOCK), BLOCK, BLOCK)),
        spare=np.zeros((4, BLOCK)),
    )


@kernel
def scale_conditional(evidence: PatternEvidence, row: int) -> tuple[float, float]:
    """The shape of a row's scale given the data, and what they add to its rate."""
    terms, size = evidence.terms[row], len(evidence.inverse)
    distance = terms[FACTOR] * lower_trace(evidence.inverse, evidence.scatter[row], size)
    return terms[SCALE_SHAPE] + 0.5 * terms[COUNT] * size, 0.5 * distance


@kernel
def point_log_density(evidence: PatternEvidence) -> float:
    """The log posterior of `point` up to a constant, with the rows' scales integrated out."""
    to_values(evidence.pattern, evidence.point, evidence.values)
    log_det = invert_pattern(evidence.pattern, evidence.values, evidence.inverse)
    result = evidence.prior_weight * pattern_log_prior(evidence.pattern, evidence.values)
    for row in range(evidence.rows[0], evidence.rows[1]):
        shape, added = scale_conditional(evidence, row)
        result -= 0.5 * evidence.terms[row, COUNT] * log_det
        result -= shape * math.log1p(added / evidence.terms[row, SCALE_RATE])
    return result if math.isfinite(result) else -math.inf


@kernel
def _nearby(evidence: PatternEvidence, i: int, j: int, by: float) -> float:
    """The log density with two coordinates moved, or one if they are the same."""
    point = evidence.point
    first, second = point[i], point[j]
    point[i], point[j] = first + by, second + by
    result = point_log_density(evidence)
    point[i], point[j] = first, second
    return result


@kernel
def _newton(evidence: PatternEvidence, block: int, height: float) -> float:
    """Climb in a block's coordinates from this height. Returns the new one, which is no lower."""
    first, root, point = block * BLOCK, evidence.roots[block], evidence.point
    size, step, bends = min(BLOCK, len(point) - first), evidence.spare[BLOCK], evidence.spare
    for i in range(size):
        for j in range(i, -1, -1):
            up = _nearby(evidence, first + i, first + j, SPACING)
            down = _nearby(evidence, first + i, first + j, -SPACING)
            bends[i, j] = (2.0 * height - up - down) / (SPACING * SPACING)
            if i == j:
                step[i] = (up - down) / (2.0 * SPACING)
            else:
                bends[i, j] = 0.5 * (bends[i, j] - bends[i, i] - bends[j, j])
    # Away from the peak, the curvature is raised until it is that of a hill.
    damping = 0.05 * evidence.prior_weight
    while True:
        for i in range(size):
            for j in range(i + 1):
                root[i, j] = bends[i, j] + damping * (i == j)
        if cholesky(root, root, size):
            break
        damping *= 4.0
        if damping > 1e30:
            return math.nan
    solve_lower(root, step, size)
    solve_upper(root, step, size)
    length, began = min(1.0, LONGEST_STEP / math.sqrt(dot(step, step, size))), bends[0]
    for i in range(size):
        began[i] = point[first + i]
    for _ in range(6):
        for i in range(size):
            point[first + i] = began[i] + length * step[i]
        reached = point_log_density(evidence)
        if reached > height:
            return reached
        length *= 0.4
    for i in range(size):
        point[first + i] = began[i]
    return height


@kernel
def climb_pattern(evidence: PatternEvidence, rounds: int, tolerance: float) -> bool:
    """Move `point` up until a round gains less than `tolerance`. False if there is no density."""
    height = point_log_density(evidence)
    for _ in range(rounds):
        before = height
        for block in range(len(evidence.roots)):
            height = _newton(evidence, block, height)
        if not height - before > tolerance:
            break
    return math.isfinite(height + point_log_density(evidence))
