"""Forms that are a correlation matrix of a few parameters: CS, TOEP and EXP.

The matrices are written once for NumPy and PyTensor, whichever `xp` is. The kernels invert them.
"""

import math
from abc import abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np

from .forms import Form
from .variables import ModeVariable, OwnAxis

CORRELATION = ModeVariable("correlation", support="correlation")
PARTIAL_CORRELATION = ModeVariable(
    "partial_correlation",
    own_axis=OwnAxis("partial_lag", lambda size: range(1, size)),
    support="correlation",
)
RANGE = ModeVariable("decay_range", support="positive")
VARIANCE_SHARE = ModeVariable(
    "variance_share",
    own_axis=OwnAxis("variance_part", lambda size: ("stable", "decaying", "noise")),
    support="shares",
)


class Patterned(Form):
    """A correlation matrix whose inverse has no zeros."""

    n_axes = 0
    is_correlation, fewest_entries = True, 2

    def band(self, size: int) -> int:
        return size - 1

    def lowest(self, size: int) -> float:
        """The lower bound of the form's correlations."""
        return -1.0

    @abstractmethod
    def entries(self, xp: Any, lags: np.ndarray, *values: Any) -> Any:
        """The correlations (..., entry) at `lags` (entry,), from the form's variables (...).

        Lags count steps, unless the form `needs_times`.
        """


class CompoundSymmetry(Patterned):
    name, variables = "compound", (CORRELATION,)

    def n_parameters(self, size: int) -> int:
        return min(size - 1, 1)

    def lowest(self, size: int) -> float:
        return -1.0 / max(size - 1, 1)

    def entries(self, xp: Any, lags: np.ndarray, *values: Any) -> Any:
        return xp.where(lags == 0, 1.0, values[0][..., None])


class Toeplitz(Patterned):
    name, variables = "toeplitz", (PARTIAL_CORRELATION,)
    needs_even_steps = True

    def n_parameters(self, size: int) -> int:
        return size - 1

    def entries(self, xp: Any, lags: np.ndarray, *values: Any) -> Any:
        # The recursion of Durbin and Levinson, run from the partial correlations.
        (partials,), lags = values, lags.astype(np.int64)
        slopes = correlations = first = partials[..., :1]
        variance = 1 - first**2
        for lag in range(1, lags.max(initial=0)):
            partial, backwards = partials[..., lag : lag + 1], slopes[..., ::-1]
            predicted = (backwards * correlations).sum(axis=-1, keepdims=True)
            correlations = xp.concatenate([correlations, predicted + partial * variance], axis=-1)
            slopes = xp.concatenate([slopes - partial * backwards, partial], axis=-1)
            variance = variance * (1 - partial**2)
        return xp.concatenate([xp.ones_like(first), correlations], axis=-1)[..., lags]


class Exponential(Patterned):
    name, variables = "exponential", (RANGE, VARIANCE_SHARE)
    needs_times = True

    def n_parameters(self, size: int) -> int:
        return min(size - 1, 3)

    def n_parameters_at(self, times: Sequence[float]) -> int:
        is_uneven_triple = len(times) == 3 and not math.isclose(*np.abs(np.diff(times)))
        return self.n_parameters(len(times)) + is_uneven_triple

    def entries(self, xp: Any, lags: np.ndarray, *values: Any) -> Any:
        reach, shares = values
        decay = xp.exp(-lags / reach[..., None])
        return shares[..., :1] + shares[..., 1:2] * decay + shares[..., 2:] * (lags == 0)


def range_prior(times: np.ndarray) -> tuple[float, float]:
    """The median of the range, and the standard deviation of its logarithm.

    The data can tell only a range between the typical step and the whole span, so it covers those.
    """
    step, span = np.median(np.abs(np.diff(times))) if len(times) > 1 else 1.0, np.ptp(times) or 1.0
    return math.sqrt(step * span), 0.5 + 0.25 * math.log(span / step)


CS, TOEP, EXP = CompoundSymmetry(), Toeplitz(), Exponential()
PATTERNED = (CS, TOEP, EXP)
