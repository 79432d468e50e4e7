"""Between the recorded data and the latent values, in the PyMC model."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from ...data.measurement.transforms import POWER_PRIOR
from ...data.schema.variables import LATENT, LATENT_DIM, POWER_DIM, POWERS
from ..mixture import Mixture
from .distribution import Distribution


class MeasuredWave(NamedTuple):
    """One wave as the clusters see it."""

    latent: Any  # (unit, *modes), finite in the gaps
    missing: np.ndarray
    log_jacobian: Any  # (unit,), or None if nothing is transformed


class MeasurementGraph:
    """The powers and the values of interval cells. `shared` has them, or their values, by name."""

    def __init__(self, mixture: Mixture) -> None:
        self.measurement, self.values = mixture.measurement, mixture.data.values
        self.names = [POWERS] * bool(self.measurement.learned)
        if self.measurement.has_intervals:
            self.wide = self.measurement.in_interval(self.values)
            self.names += [LATENT] * bool(self.wide.any())

    def declare(self) -> list[Any]:
        """Add the variables to the model in context, in the order of `names`."""
        declared, measurement = [], self.measurement
        if POWERS in self.names:
            declared.append(pm.Normal(POWERS, *np.array(POWER_PRIOR), dims=POWER_DIM))
        if LATENT in self.names:
            arrays = (*measurement.bounds(self.values), measurement.first_latent(self.values))
            cells = WithinIntervals(*(array[self.wide] for array in arrays))
            declared.append(cells.declare(LATENT, [], [LATENT_DIM]))
        return declared

    def latent(self, value: Any, shared: Mapping[str, Any]) -> tuple[Any, Any]:
        """The latent values (unit, cell), and each one's term of the log Jacobian, if any."""
        measurement, n, log_slopes = self.measurement, len(self.values), None
        # Every transform takes the value one.
        cells = pt.switch(pt.isnan(value), float(measurement.is_transformed), value)
        if measurement.is_transformed:
            log_slopes = measurement.log_slopes(cells, shared.get(POWERS), pt)
            log_slopes = (log_slopes * measurement.exact(self.values)).reshape((n, -1))
            cells = measurement.forward(cells, shared.get(POWERS), pt)
        if LATENT in shared:
            cells = cells.ravel()[np.flatnonzero(self.wide)].set(shared[LATENT])
        return cells.reshape((n, -1)), log_slopes

    def recorded(self, units: np.ndarray, shared: Mapping[str, Any]) -> np.ndarray:
        """What would be recorded of latent units (unit, cell)."""
        if self.measurement.is_plain:
            return units
        rows = units.reshape(-1, len(self.measurement.transforms))
        true = self.measurement.backward(rows, shared.get(POWERS, np.zeros(0)))
        return self.measurement.record(true).reshape(units.shape)


class WithinIntervals(Distribution):
    """The values of the interval cells. Their density is a part of that of `y`.

    This term only keeps each within the interval that was recorded. So the variable has no law of
    its own, and a draw from the prior is NaN. Predictive draws of `y` do not use it.
    """

    def __init__(self, lower: np.ndarray, upper: np.ndarray, start: np.ndarray) -> None:
        self.lower, self.upper, self.start, self.shape = lower, upper, start, start.shape

    def draw(self, rng: np.random.Generator, *parameters: np.ndarray) -> np.ndarray:
        return np.full(self.shape, np.nan)

    def logp(self, value: Any, *parameters: Any) -> Any:
        return pt.switch((value >= self.lower) & (value <= self.upper), np.float64(0), -np.inf)

    def typical(self, *parameters: Any) -> Any:
        return pt.as_tensor(self.start)
