"""Precision matrices as PyMC's points hold them. NumPy's calls would cost more than a sweep."""

import math

import numpy as np

from ..runtime.compiled import kernel
from ..runtime.linalg import cholesky


@kernel
def pack_roots(matrices: np.ndarray, packed: np.ndarray) -> bool:
    """Write `RootTransform.forward` of each matrix into a row of `packed`. Destroys `matrices`.

    Returns False if one is not positive definite.
    """
    for number in range(len(matrices)):
        root, place = matrices[number], 0
        if not cholesky(root, root, len(root)):
            return False
        for i in range(len(root)):
            for j in range(i):
                packed[number, place + j] = root[i, j] / root[i, i]
            packed[number, place + i] = math.log(root[i, i])
            place += i + 1
    return True
