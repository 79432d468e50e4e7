"""The standard normal within an interval, for `LANES` intervals at once.

Draws invert the distribution function, so each takes one uniform and no branch. Tails are scaled
by their nearer end, so an interval may lie any number of standard deviations out.
"""

import math
from typing import Any

import numpy as np
from scipy.special import erfcx

from ..runtime.compiled import inlined, kernel
from ..runtime.lanes import LANES, exp, if_less, log, splat, sqrt
from ..runtime.random import uniform

# Beyond this many standard deviations from the nearer end, no probability is left in a double.
FAR = 40.0
_BEND, _DEGREE = 4.0, 22
_ROOT_2PI = math.sqrt(2 * math.pi)


def _tail_polynomial() -> np.ndarray:
    """Coefficients, highest first, of `_scaled_tail` / t in 2t - 1, for t = bend / (bend + x)."""

    def ratio(s: Any) -> Any:
        t = (s + 1) / 2
        return erfcx(_BEND * (1 / t - 1) / math.sqrt(2)) / (2 * t)

    series = np.polynomial.chebyshev.chebinterpolate(ratio, _DEGREE)
    return np.array(np.polynomial.chebyshev.cheb2poly(series)[::-1])


_COEFFICIENTS = _tail_polynomial()


@inlined
def _scaled_tail(x: Any) -> Any:
    """P(X > x) exp(x² / 2), for x from about zero on."""
    t = _BEND / (_BEND + x)
    s, value = 2.0 * t - 1.0, splat(0.0)
    for coefficient in _COEFFICIENTS:
        value = value * s + coefficient
    return value * t


@inlined
def _tail_point(log_tail: Any) -> Any:
    """The x with log P(X > x) = `log_tail`, for tails of up to a half.

    One step of Halley's method refines formula 26.2.23 of Abramowitz and Stegun to ten digits.
    """
    w = sqrt(-2.0 * log_tail)
    above = 2.515517 + w * (0.802853 + w * 0.010328)
    x = w - above / (1.0 + w * (1.432788 + w * (0.189269 + w * 0.001308)))
    scaled = _scaled_tail(x)
    error, hazard = log(scaled) - 0.5 * x * x - log_tail, 1.0 / (_ROOT_2PI * scaled)
    return x + 2.0 * error / (2.0 * hazard + error * (hazard - x))


@inlined
def truncated_normal(lower: Any, upper: Any, chance: Any) -> tuple[Any, Any]:
    """A draw between bounds that may be infinite, from a uniform; and their log probability."""
    # The interval is mirrored, if need be, so that most of it lies above zero.
    sign = if_less(lower + upper, 0.0, -1.0, 1.0)
    low, high = if_less(sign, 0.0, 0.0 - upper, lower), if_less(sign, 0.0, 0.0 - lower, upper)
    low = if_less(low, -FAR, -FAR, low)
    near = if_less(low, 0.0, 0.0, low)
    high = if_less(high, near + FAR, high, near + FAR)
    # All probabilities are multiplied by exp(near² / 2).
    beyond_high = exp(0.5 * (near - high) * (near + high)) * _scaled_tail(high)
    beyond_low = exp(0.5 * (near - low) * (near + low))
    beyond_low *= _scaled_tail(if_less(low, 0.0, 0.0 - low, low))
    mass = if_less(low, 0.0, 1.0 - beyond_low, beyond_low) - beyond_high
    above = beyond_high + (1.0 - chance) * mass
    side = if_less(0.5, if_less(low, 0.0, above, 0.0), -1.0, 1.0)
    tail = if_less(side, 0.0, beyond_low + chance * mass, above)
    x = side * _tail_point(log(tail + 1e-300) - 0.5 * near * near)
    x = if_less(x, low, low, if_less(high, x, high, x))
    return sign * x, log(mass) - 0.5 * near * near


@kernel
def draw_chances(handle: np.ndarray, chances: np.ndarray) -> None:
    """Fill the first `LANES` places with uniforms."""
    for lane in range(LANES):
        chances[lane] = uniform(handle)
