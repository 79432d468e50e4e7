"""A proposal for a group's patterned correlations: logistic about the peak of their posterior."""

import math

import numpy as np

from ..gibbs.patterns import PatternState, enter_rows, refresh_patterns
from ..gibbs.precisions import ModeScatter
from ..normal.density import Normals
from ..normal.pattern_fit import BLOCK, climb_pattern
from ..normal.patterns import pattern_log_prior, to_point, to_values
from ..runtime.compiled import kernel
from ..runtime.linalg import log_diagonal, solve_upper
from ..runtime.random import uniform

# Of the logistic distribution, in standard deviations of the posterior.
WIDTH = 0.6
MOST_ROUNDS, TOLERANCE = 12, 0.02
FIT, DRAW, TAKE = range(3)


@kernel
def _weigh_point(handle: np.ndarray, state: PatternState, given: np.ndarray, draw: bool) -> float:
    """Move the evidence's point from the peak to a draw, or to `given`. Returns -log density."""
    evidence, result = state.evidence, 0.0
    point, noise = evidence.point, evidence.spare[0]
    for block in range(len(evidence.roots)):
        first, root = block * BLOCK, evidence.roots[block]
        size = min(BLOCK, len(point) - first)
        for i in range(size):
            if draw:
                chance = uniform(handle)
                noise[i] = WIDTH * math.log(chance / (1.0 - chance))
            else:
                noise[i] = 0.0
                for j in range(i, size):
                    noise[i] += root[j, i] * (given[first + j] - point[first + j])
            away = abs(noise[i]) / WIDTH
            result += away + 2.0 * math.log1p(math.exp(-away)) + math.log(WIDTH)
        result -= log_diagonal(root, size)
        solve_upper(root, noise, size)
        for i in range(size):
            point[first + i] = point[first + i] + noise[i] if draw else given[first + i]
    return result


@kernel
def weigh_patterns(
    handle: np.ndarray,
    state: PatternState,
    normals: Normals,
    mode_scatter: ModeScatter,
    old: tuple[np.ndarray, np.ndarray],
    action: int,
) -> float:
    """Fit each pattern, and then stay at the peak, draw near it, or take the chain's values.

    `old` is those values, and room for a point. Returns log(prior / proposal), or NaN.
    """
    evidence, (old_values, old_point), result = state.evidence, old, 0.0
    for c in range(1 if state.factor.shared else len(state.values)):
        enter_rows(state, mode_scatter, c)
        if not climb_pattern(evidence, MOST_ROUNDS, TOLERANCE):
            return math.nan
        if action != FIT:
            to_point(evidence.pattern, old_values[c], old_point)
            result += _weigh_point(handle, state, old_point, action == DRAW)
        to_values(evidence.pattern, evidence.point, state.values[c])
        result += pattern_log_prior(evidence.pattern, state.values[c])
    return result if refresh_patterns(state, normals) else math.nan
