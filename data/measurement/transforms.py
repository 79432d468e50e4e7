"""Increasing maps from a variable's own scale to the latent one.

Each is written once for NumPy and PyTensor: `xp` is either module. Values must not be NaN for
PyTensor. A transform is saved in a layout as its name followed by its fields.
"""

from abc import ABC, abstractmethod
from dataclasses import astuple, dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np
from scipy.optimize import minimize_scalar

# A rate nearer to zero than this is taken as this, so that (exp(ax) - 1) / a needs no branch.
LEAST_RATE = 1e-7
# The normal prior of a power, and the limits of an estimated one.
POWER_PRIOR = (1.0, 1.0)
POWER_LIMITS = (-4.0, 6.0)
# A power holds this many times as far out as the data go.
REACH = 3.0


@dataclass(frozen=True)
class Transform(ABC):
    """A map on to the whole line. `power` matters only to those that learn one."""

    name: ClassVar[str]
    # What results report as the power, unless it is learned.
    fixed_power: ClassVar[float] = 1.0
    needs_positive: ClassVar[bool] = False

    @abstractmethod
    def forward(self, values: Any, power: Any, xp: Any = np) -> Any:
        """The latent values."""

    @abstractmethod
    def log_slope(self, values: Any, power: Any, xp: Any = np) -> Any:
        """The log of the derivative of `forward`."""

    @abstractmethod
    def backward(self, latent: np.ndarray, power: Any) -> np.ndarray:
        """The inverse of `forward`."""

    def saved(self) -> tuple[Any, ...]:
        return (self.name, *astuple(self))


class Identity(Transform):
    name = "none"

    def forward(self, values: Any, power: Any, xp: Any = np) -> Any:
        return values

    def log_slope(self, values: Any, power: Any, xp: Any = np) -> Any:
        return 0.0 * values

    def backward(self, latent: np.ndarray, power: Any) -> np.ndarray:
        return latent


class Logarithm(Transform):
    name, needs_positive, fixed_power = "log", True, 0.0

    def forward(self, values: Any, power: Any, xp: Any = np) -> Any:
        return xp.log(values)

    def log_slope(self, values: Any, power: Any, xp: Any = np) -> Any:
        return -xp.log(values)

    def backward(self, latent: np.ndarray, power: Any) -> np.ndarray:
        return np.exp(latent)


@dataclass(frozen=True)
class Power(Transform):
    """A power that leaves its `centre` in place with slope one, so that the power one does nothing.

    For a logarithm t of the values, the slope is exp((power - 1)(t - t(centre))). The centre has
    the data's mean t. The power therefore changes the shape, but hardly the place or the spread.

    A power alone may reach only a part of the line. So below `low` and above `high`, far outside
    the data, the map goes on without bending. That makes the model's density integrate to one.

    Attributes
    ----------
    pilot : the power that makes all units together most normal. Default priors are set at it.
    """

    centre: float
    low: float
    high: float
    pilot: float = 1.0

    @staticmethod
    @abstractmethod
    def logarithm(values: Any, xp: Any = np) -> Any:
        """t."""

    @staticmethod
    @abstractmethod
    def exponential(logs: Any) -> Any:
        """The inverse of `logarithm`."""

    @staticmethod
    @abstractmethod
    def limits(lowest: float, highest: float) -> tuple[float, float]:
        """`low` and `high`, for data of this range."""

    @abstractmethod
    def split(self, logs: Any, xp: Any = np) -> tuple[Any, Any]:
        """t as the sum of a part that grows at the rate `power`, and one at `power - 2`."""

    @abstractmethod
    def _below(self, values: Any, xp: Any) -> tuple[Any, Any]:
        """How far values lie under `low`, on a scale that is the whole line; and its log slope."""

    @abstractmethod
    def _from_below(self, distance: np.ndarray) -> np.ndarray:
        """The values that `_below` puts at a distance."""

    @classmethod
    def fitted(cls, values: np.ndarray) -> Self:
        """The transform for one variable's values (unit, ...), with NaN in their gaps."""
        cells = values.reshape(len(values), -1)
        cells = cells[:, ~np.isnan(cells).all(axis=0)]
        centre = cls.exponential(np.nanmean(cls.logarithm(cells)))
        own = cls(float(centre), *cls.limits(float(np.nanmin(cells)), float(np.nanmax(cells))))

        def log_variance(power: float) -> float:
            # The log Jacobian sums to zero, so the likelihood is that of the variance alone.
            with np.errstate(all="ignore"):
                variance = np.nanvar(own.forward(cells, power), axis=0).mean()
                return float(np.nan_to_num(np.log(variance), nan=1e3, posinf=1e3, neginf=1e3))

        best = minimize_scalar(log_variance, bounds=(-1.0, 3.0), method="bounded")
        return replace(own, pilot=round(float(best.x), 2))

    @property
    def anchors(self) -> tuple[float, float]:
        """The parts of the centre's t."""
        above, below = self.split(self.logarithm(self.centre))
        return float(above), float(below)

    def parts(self, values: Any, xp: Any = np) -> tuple[Any, Any]:
        """The parts of t less the centre's, for values that are brought within the limits."""
        above, below = self.split(self.logarithm(xp.clip(values, self.low, self.high), xp), xp)
        return above - self.anchors[0], below - self.anchors[1]

    def _sides(self, power: Any, xp: Any) -> list[tuple[Any, Any]]:
        """For each part, its rate and the factor of exp(rate x part) - 1."""
        above, below = self.anchors
        log_gains = (above - (power - 1) * below, -below - (power - 1) * above)
        rates = [xp.where(abs(rate) > LEAST_RATE, rate, LEAST_RATE) for rate in (power, power - 2)]
        return [(rate, xp.exp(log) / rate) for rate, log in zip(rates, log_gains, strict=True)]

    def forward(self, values: Any, power: Any, xp: Any = np) -> Any:
        parts = self.parts(values, xp)
        beyond = xp.maximum(values - self.high, 0.0) + self._below(values, xp)[0]
        result = self.centre + xp.exp((power - 1) * (parts[0] + parts[1])) * beyond
        for part, (rate, gain) in zip(parts, self._sides(power, xp), strict=True):
            result = result + gain * xp.expm1(rate * part)
        return result

    def log_slope(self, values: Any, power: Any, xp: Any = np) -> Any:
        above, below = self.parts(values, xp)
        return (power - 1) * (above + below) + self._below(values, xp)[1]

    def backward(self, latent: np.ndarray, power: Any) -> np.ndarray:
        lowest, highest = (self.forward(end, power) for end in (self.low, self.high))
        inside, sides = np.clip(latent, lowest, highest), self._sides(power, np)
        # Only the first part grows above zero, and only the second below. The other one stays.
        at_zero, candidates = self.parts(0.0), []
        for own, other in ((0, 1), (1, 0)):
            (rate, gain), (its_rate, its_gain) = sides[own], sides[other]
            grown = (inside - self.centre - its_gain * np.expm1(its_rate * at_zero[other])) / gain
            candidates.append(at_zero[other] + np.log1p(np.maximum(grown, -1 + 1e-16)) / rate)
        above_zero = inside >= self.forward(np.clip(0.0, self.low, self.high), power)
        logs = sum(self.anchors) + np.where(above_zero & (self.high > 0), *candidates)
        values = np.clip(self.exponential(logs), self.low, self.high)
        beyond = (latent - inside) * np.exp(-self.log_slope(values, power))
        under = self._from_below(np.minimum(beyond, 0.0))
        return np.where(beyond < 0, under, values + beyond)


class BoxCox(Power):
    """For positive values (Box and Cox 1964). The power zero is the logarithm."""

    name, needs_positive = "box-cox", True

    @staticmethod
    def logarithm(values: Any, xp: Any = np) -> Any:
        return xp.log(values)

    @staticmethod
    def exponential(logs: Any) -> Any:
        return np.exp(logs)

    @staticmethod
    def limits(lowest: float, highest: float) -> tuple[float, float]:
        return lowest / REACH, highest * REACH

    def split(self, logs: Any, xp: Any = np) -> tuple[Any, Any]:
        return logs, 0.0 * logs

    def _below(self, values: Any, xp: Any) -> tuple[Any, Any]:
        logs = xp.log(xp.minimum(values / self.low, 1.0))
        return self.low * logs, -logs

    def _from_below(self, distance: np.ndarray) -> np.ndarray:
        return self.low * np.exp(np.maximum(distance / self.low, -600.0))


class YeoJohnson(Power):
    """For values of any sign (Yeo and Johnson 2000): Box-Cox of 1 + |y|, mirrored below zero."""

    name = "yeo-johnson"

    @staticmethod
    def logarithm(values: Any, xp: Any = np) -> Any:
        return xp.sign(values) * xp.log1p(abs(values))

    @staticmethod
    def exponential(logs: Any) -> Any:
        return np.sign(logs) * np.expm1(np.abs(logs))

    @staticmethod
    def limits(lowest: float, highest: float) -> tuple[float, float]:
        margin = (REACH - 1) * (highest - lowest)
        return lowest - margin, highest + margin

    def split(self, logs: Any, xp: Any = np) -> tuple[Any, Any]:
        return xp.maximum(logs, 0.0), xp.minimum(logs, 0.0)

    def _below(self, values: Any, xp: Any) -> tuple[Any, Any]:
        return xp.minimum(values - self.low, 0.0), 0.0

    def _from_below(self, distance: np.ndarray) -> np.ndarray:
        return self.low + distance


TRANSFORMS: dict[str, type[Transform]] = {
    "none": Identity,
    "log": Logarithm,
    "box-cox": BoxCox,
    "yeo-johnson": YeoJohnson,
}
