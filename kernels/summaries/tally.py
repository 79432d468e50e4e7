"""Counting labels over draws."""

import numpy as np

from ..runtime.compiled import kernel


@kernel
def tally(labels: np.ndarray, names: np.ndarray, counts: np.ndarray) -> None:
    """Add one to `counts` (unit, component) at each unit's label, renamed by `names`."""
    for unit in range(len(counts)):
        counts[unit, names[labels[unit]]] += 1
