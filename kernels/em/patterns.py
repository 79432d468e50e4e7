"""The M-step of a patterned correlation: Newton's method, from where the last one ended."""

import math

import numpy as np

from ..normal.density import Normals
from ..normal.pattern_fit import (
    COUNT,
    FACTOR,
    FIRM,
    SCALE_RATE,
    SCALE_SHAPE,
    PatternEvidence,
    climb_pattern,
    scale_conditional,
)
from ..runtime.compiled import kernel
from ..runtime.linalg import cholesky

# The prior counts for so little. That keeps a share off zero, from where it could not return.
PRIOR_WEIGHT = 1e-6
MOST_ROUNDS, TOLERANCE = 20, 1e-2
NO_CARRIER = -1


@kernel
def update_patterns(
    evidence: PatternEvidence,
    points: np.ndarray,
    modes: tuple[int, int],
    counts: np.ndarray,
    normals: Normals,
) -> bool:
    """Fit a mode's patterns: one in each row of `points`, or one for all. False if singular.

    `modes` is that mode and the carrier, whose scale is fitted along; it may be the mode itself.
    """
    (mode, carrier), (k, n_cells), size = modes, normals.means.shape, len(evidence.inverse)
    scatter, terms, shared = evidence.scatter, evidence.terms, len(points) < k
    for c in range(len(points)):
        last, count, variance = k if shared else c + 1, counts[c], 0.0
        for other in range(c + 1, last):
            count += counts[other]
            for i in range(size):
                for j in range(i + 1):
                    scatter[c, i, j] += scatter[other, i, j]
        for i in range(size):
            variance += scatter[c, i, i]
        terms[c, COUNT], terms[c, FACTOR] = count * (n_cells // size), 1.0
        # Under a prior of no weight, integrating the scale out is maximising over it.
        terms[c, SCALE_SHAPE], terms[c, SCALE_RATE] = (
            (FIRM, FIRM) if carrier == NO_CARRIER else (0.0, 1e-20 * variance)
        )
        evidence.rows[0], evidence.rows[1] = c, c + 1
        for i in range(points.shape[1]):
            evidence.point[i] = points[c, i]
        if not climb_pattern(evidence, MOST_ROUNDS, TOLERANCE):
            return False
        for i in range(points.shape[1]):
            points[c, i] = evidence.point[i]
        shape, added = scale_conditional(evidence, c)
        for cluster in range(c, last):
            precision = normals.precisions[mode, cluster]
            for i in range(size):
                for j in range(size):
                    precision[i, j] = evidence.inverse[i, j]
            if not cholesky(precision, normals.roots[mode, cluster], size):
                return False
            for i in range(0 if carrier == NO_CARRIER else normals.shape[carrier]):
                for j in range(normals.shape[carrier]):
                    normals.precisions[carrier, cluster, i, j] *= shape / added
                    normals.roots[carrier, cluster, i, j] *= math.sqrt(shape / added)
    return True
