"""Convergence statistics of many scalars at once, on arrays (scalar, chain, draw).

They equal ArviZ's, which works on one scalar at a time and is several times slower.

References
----------
Gelman, A. and Rubin, D. B. (1992). Inference from iterative simulation using multiple sequences.
Statistical Science 7, 457-511.
Vehtari, A., Gelman, A., Simpson, D., Carpenter, B. and Bürkner, P.-C. (2021). Rank-normalization,
folding, and localization. Bayesian Analysis 16, 667-718.
"""

from functools import lru_cache

import numpy as np
from scipy import fft
from scipy.special import ndtri

COLUMNS = ("psrf", "r_hat", "ess_bulk", "ess_tail")
FEWEST_DRAWS = 4


def statistics(values: np.ndarray) -> np.ndarray:
    """The `COLUMNS` of each scalar, none of which may be constant."""
    halves = _split(values)
    ordered = np.sort(values.reshape(len(values), -1), axis=1)
    tails = np.quantile(ordered, [0.05, 0.95], axis=1)[..., None, None]
    middle = np.median(halves, axis=(1, 2), keepdims=True)
    bulk, folded = _normal_scores(halves), _normal_scores(np.abs(halves - middle))
    with np.errstate(divide="ignore", invalid="ignore"):
        columns = [
            _scale_reduction(values if values.shape[1] > 1 else halves),
            np.fmax(_scale_reduction(bulk), _scale_reduction(folded)),
            _effective_size(bulk),
            np.minimum(*(_effective_size((halves <= tail).astype(float)) for tail in tails)),
        ]
    return np.column_stack(columns)


def _split(values: np.ndarray) -> np.ndarray:
    half = values.shape[2] // 2
    return np.concatenate([values[..., :half], values[..., -half:]], axis=1)


@lru_cache(maxsize=2)
def _scores_by_half_rank(count: int) -> np.ndarray:
    return ndtri((1.0 + np.arange(2 * count - 1) / 2 - 3 / 8) / (count + 1 / 4))


def _normal_scores(values: np.ndarray) -> np.ndarray:
    """Normal quantiles of the ranks among all of a scalar's draws; ties share their mean rank."""
    count = values[0].size
    order = np.argsort(values.reshape(-1, count), axis=1) + count * np.arange(len(values))[:, None]
    ordered = values.take(order)
    new = np.ones(order.shape, dtype=bool)
    new[:, 1:] = ordered[:, 1:] != ordered[:, :-1]
    starts = np.flatnonzero(new)
    lengths = np.diff(starts, append=order.size)
    scores = np.empty(order.size)
    by_run = _scores_by_half_rank(count)[2 * (starts % count) + lengths - 1]
    scores[order.ravel()] = np.repeat(by_run, lengths)
    return scores.reshape(values.shape)


def _scale_reduction(values: np.ndarray) -> np.ndarray:
    n = values.shape[2]
    within = values.var(axis=2, ddof=1).mean(axis=1)
    return np.sqrt((n - 1) / n + values.mean(axis=2).var(axis=1, ddof=1) / within)


def _effective_size(values: np.ndarray) -> np.ndarray:
    """By Geyer's initial monotone sequence of autocorrelations, pooled over the chains."""
    _, chains, n = values.shape
    means = values.mean(axis=2, keepdims=True)
    length = fft.next_fast_len(2 * n, real=True)
    spectrum = fft.rfft(values - means, length)
    power = (spectrum.real**2 + spectrum.imag**2).mean(axis=1)
    covariance = fft.irfft(power, length)[:, :n] / n
    variance = covariance[:, :1] + means.var(axis=1, ddof=1)
    correlation = 1.0 - (covariance[:, :1] * n / (n - 1) - covariance) / variance
    correlation[:, 0] = 1.0
    count = max((n - 3) // 2, 0) + 1
    even, odd = correlation[:, : 2 * count : 2], correlation[:, 1 : 2 * count : 2]
    pairs, rows = even + odd, np.arange(len(values))
    end = np.where((pairs <= 0).any(axis=1), (pairs <= 0).argmax(axis=1), count - 1)
    body = np.minimum.accumulate(pairs, axis=1).sum(axis=1, where=np.arange(count) < end[:, None])
    last = np.where(pairs[rows, end] >= 0, even[rows, end], np.maximum(even[rows, end], 0.0))
    time = np.maximum(2.0 * body + last - 1.0, 1.0 / np.log10(chains * n))
    return chains * n / np.where(variance[:, 0] > 0, time, 1.0)
