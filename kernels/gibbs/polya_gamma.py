"""Exact draws from the Pólya-gamma distribution PG(1, z).

Polson, Scott and Windle (2013), JASA 108, 1339-1349, section 4: propose from a truncated inverse
Gaussian or an exponential tail, and accept by the partial sums of an alternating series.
"""

import math

import numpy as np

from ..runtime.compiled import kernel
from ..runtime.random import normal, uniform

# Where the two parts of the proposal meet.
JOIN = 0.64
ROOT_HALF = math.sqrt(0.5)


@kernel
def _exponential(handle: np.ndarray) -> float:
    return -math.log1p(-uniform(handle))


@kernel
def _left_part(handle: np.ndarray, z: float) -> float:
    """An inverse Gaussian of mean 1 / z and shape 1, below `JOIN`."""
    while z * JOIN < 1.0:
        excess = _exponential(handle)
        if excess * excess <= 2.0 * _exponential(handle) / JOIN:
            x = JOIN / ((1.0 + JOIN * excess) * (1.0 + JOIN * excess))
            if _exponential(handle) >= 0.5 * z * z * x:
                return x
    while True:
        noise = normal(handle)
        half = 0.5 * noise * noise / z
        ratio = 1.0 + half + math.sqrt(half * (2.0 + half))
        x = (1.0 / ratio if uniform(handle) * (1.0 + ratio) <= ratio else ratio) / z
        if x < JOIN:
            return x


@kernel
def _right_share(z: float, rate: float) -> float:
    """The share of the proposal that lies above `JOIN`."""
    if z > 30.0:  # it is below 1e-100, and the terms would soon overflow
        return 0.0
    root = ROOT_HALF / math.sqrt(JOIN)
    left = math.exp(-z) * math.erfc((1.0 - JOIN * z) * root)
    left += math.exp(z) * math.erfc((1.0 + JOIN * z) * root)
    right = 0.5 * math.pi * math.exp(-rate * JOIN) / rate
    return right / (left + right)


@kernel
def polya_gamma(handle: np.ndarray, tilt: float) -> float:
    """One draw. It is NaN if `tilt` is not finite."""
    if not math.isfinite(tilt):
        return math.nan
    z = 0.5 * abs(tilt)
    rate = 0.125 * math.pi * math.pi + 0.5 * z * z
    right = _right_share(z, rate)
    while True:
        x = JOIN + _exponential(handle) / rate if uniform(handle) < right else _left_part(handle, z)
        # Over its first term, the series is the sum of (-1)^n (2n + 1) exp(-decay n (n + 1)).
        decay = 0.5 * math.pi * math.pi * x if x > JOIN else 2.0 / x
        level, bound, n = uniform(handle), 1.0, 1.0
        while True:
            bound -= (2.0 * n + 1.0) * math.exp(-decay * n * (n + 1.0))
            if level <= bound:
                return 0.25 * x
            bound += (2.0 * n + 3.0) * math.exp(-decay * (n + 1.0) * (n + 2.0))
            if level > bound:
                break
            n += 2.0
