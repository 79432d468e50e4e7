"""The covariance of one mode that maximises the likelihood, given the other modes.

The ridge treats every cell as blurred by independent noise, whose covariance D is a Kronecker
product of diagonal matrices. That costs a unit tr(precision D) / 2 of log density, which does not
depend on how the scale is split between the modes.
"""

import math

import numpy as np

from ..normal.autoregressive import ar1_distance, ar1_log_likelihood, ar1_precision, ar1_traces
from ..normal.density import Normals
from ..runtime.compiled import kernel
from ..runtime.linalg import cholesky, dot

FORMS = ("full", "diagonal", "spherical", "ar1")
_FULL, _DIAGONAL, _SPHERICAL, _AR1 = range(len(FORMS))
_GOLDEN = (math.sqrt(5.0) - 1.0) / 2.0


@kernel
def invert(root: np.ndarray, inverse: np.ndarray, size: int) -> None:
    """Write the lower triangle of `inv(root @ root.T)`. The upper one is used as scratch."""
    for j in range(size):
        inverse[j, j] = 1.0 / root[j, j]
        for i in range(j + 1, size):
            inverse[j, i] = -dot(root[i, j:], inverse[j, j:], i - j) / root[i, i]
    for i in range(size):
        for j in range(i + 1):
            inverse[i, j] = dot(inverse[i, i:], inverse[j, i:], size - i)


@kernel
def noise_trace(normals: Normals, noise: np.ndarray, cluster: int, without: int) -> float:
    """tr(precision D) over all modes but `without`. `noise` (modes, widest) holds the diagonals."""
    result = 1.0
    for mode in range(len(normals.shape)):
        if mode != without:
            trace = 0.0
            for i in range(normals.shape[mode]):
                trace += normals.precisions[mode, cluster, i, i] * noise[mode, i]
            result *= trace
    return result


@kernel
def _best_ar1(
    scatter: np.ndarray, count: float, scaled: bool, precision: np.ndarray, size: int
) -> None:
    # The maximum has the sign of the lagged products, and is the only one of that sign.
    traces = ar1_traces(scatter, size)
    near, far, scale = 0.0, math.copysign(1.0, traces[1]), 1.0
    best, highest = 0.0, -math.inf
    for step in range(60):
        trial = far - _GOLDEN * (far - best) if step else _GOLDEN * far
        if scaled:
            scale = count * size / ar1_distance(trial, traces)
        height = ar1_log_likelihood(trial, scale, traces, count, size)
        height += 0.5 * count * size * math.log(scale)
        # Golden section: `far` is always the end of the longer side of `best`.
        if height > highest:
            near, best, highest = best, trial, height
        else:
            near, far = trial, near
        if abs(far - best) < abs(near - best):
            near, far = far, near
    if scaled:
        scale = count * size / ar1_distance(best, traces)
    ar1_precision(best, scale, precision, size)


@kernel
def best_precision(
    form: int, scaled: bool, scatter: np.ndarray, count: float, precision: np.ndarray, size: int
) -> bool:
    """Fit a form to the lower triangle of the scatter of `count` vectors, which is destroyed.

    Returns False if a full scatter is singular.
    """
    if form == _AR1 and size > 1:
        _best_ar1(scatter, count, scaled, precision, size)
    elif form == _FULL:
        if not cholesky(scatter, scatter, size):
            return False
        invert(scatter, precision, size)
        for i in range(size):
            for j in range(i + 1):
                precision[i, j] = precision[j, i] = count * precision[i, j]
    elif scaled:
        average = 0.0
        for i in range(size):
            average += scatter[i, i] / size
        for i in range(size):
            precision[i, i] = count / (scatter[i, i] if form == _DIAGONAL else average)
    return True


@kernel
def update_mode(
    form: int,
    shared: bool,
    scaled: bool,
    mode: int,
    counts: np.ndarray,
    scatter: np.ndarray,
    normals: Normals,
) -> bool:
    """Set a mode's precisions and roots from each cluster's scatter. False if one is singular."""
    k, n_cells = normals.means.shape
    size = normals.shape[mode]
    precisions, roots = normals.precisions[mode], normals.roots[mode]
    for c in range(k):
        if shared and c > 0:
            for i in range(size):
                for j in range(size):
                    precisions[c, i, j], roots[c, i, j] = precisions[0, i, j], roots[0, i, j]
            continue
        count = counts[c]
        for other in range(1, k if shared else 0):
            count += counts[other]
            for i in range(size):
                for j in range(i + 1):
                    scatter[0, i, j] += scatter[other, i, j]
        vectors = count * (n_cells // size)
        if not best_precision(form, scaled, scatter[c], vectors, precisions[c], size):
            return False
        if not cholesky(precisions[c], roots[c], size):
            return False
    return True
