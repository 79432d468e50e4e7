"""The probability that two units share a cluster."""

import numpy as np

from ..trace.draws import Draws
from ..trace.memory import check_size, pieces


def co_clustering(draws: Draws, wave: int, units: np.ndarray) -> np.ndarray:
    """(unit, unit) for the units at these positions. Deviants share a cluster with nobody."""
    n, k = len(units), draws.cluster_sets[wave].k
    check_size("Co-clustering", (n, n), "Choose some units with units=[...].")
    scorer, total = draws.scorer(units), np.zeros((n, n))
    # Given the parameters, the units' labels are independent.
    for part in pieces(len(draws.spaced), n * k, most=2**23):
        tables = [scorer.load(d).probabilities()[wave, :k].copy() for d in draws.spaced[part]]
        rows = np.concatenate(tables)
        rows[rows < 1e-100] = 0.0  # subnormal products are slow
        for block in pieces(n, n, most=2**23):
            total[block] += rows[:, block].T @ rows
    total /= len(draws.spaced)
    np.fill_diagonal(total, 1.0)
    return total
