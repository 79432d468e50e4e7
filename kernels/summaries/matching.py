"""Matching one numbering of clusters to another."""

import numpy as np
from scipy.optimize import linear_sum_assignment


def swappable(groups: np.ndarray) -> np.ndarray:
    """(cluster, cluster): whether two clusters are in one group, and so may exchange numbers."""
    return groups[:, None] == groups


def agreement(labels: np.ndarray, reference: np.ndarray, k: int) -> np.ndarray:
    """(k, k): how many units have each pair of labels. Those outside 0 to k - 1 are skipped."""
    both = (labels >= 0) & (labels < k) & (reference >= 0) & (reference < k)
    pairs = labels[both].astype(np.int64) * k + reference[both]
    return np.bincount(pairs, minlength=k * k).reshape(k, k)


def best_match(gains: np.ndarray, allowed: np.ndarray | bool = True) -> np.ndarray:
    """A column of `gains` for each row, all different and `allowed`, with the largest total."""
    return linear_sum_assignment(np.where(allowed, gains, -np.inf), maximize=True)[1]


def best_matches(gains: np.ndarray, allowed: np.ndarray) -> np.ndarray:
    """`best_match` for each matrix of a stack."""
    matches = np.where(allowed, gains, -np.inf).argmax(axis=2)
    # Where no two rows want the same column, there is nothing to solve.
    clashes = (np.sort(matches, axis=1) != np.arange(len(allowed))).any(axis=1)
    for at in np.flatnonzero(clashes):
        matches[at] = best_match(gains[at], allowed)
    return matches
