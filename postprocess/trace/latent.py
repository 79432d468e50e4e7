"""Units as the clusters see them, under one draw of the powers at a time."""

import numpy as np

from ...data.measurement.scheme import Measurement
from ...kernels.measured.boxes import pack_exact
from ...kernels.runtime.units import flat_places, pack
from .parameters import Parameters


class LatentWave:
    """Some recorded units (unit, *modes) at one wave.

    Attributes
    ----------
    units : their latent values as the kernels read them. Interval cells count as gaps there.
    log_jacobian : (unit,), or None if no variable is transformed.
    bounds : the latent intervals, or None if the model has none.
    """

    def __init__(self, parameters: Parameters, values: np.ndarray) -> None:
        self._parameters, self._values = parameters, values
        self.measurement: Measurement = parameters.measurement
        measurement, self.powers = self.measurement, self.measurement.pilots
        latent = measurement.forward(values, self.powers)
        self.bounds: tuple[np.ndarray, np.ndarray] | None = None
        self.log_jacobian: np.ndarray | None = None
        if measurement.has_intervals:
            self.units = pack_exact(latent, measurement.exact(values))
            self.bounds = measurement.bounds(values)
        else:
            self.units = pack(latent)
        if measurement.is_transformed:
            self.log_jacobian = measurement.log_jacobian(values, self.powers)
        if measurement.learned:
            self._exact = measurement.exact(values)
            self._places = flat_places(self.units)[self._exact]

    def load(self, draw: int) -> None:
        if self.measurement.learned:
            self.powers = self._parameters.powers[draw]
            latent = self.measurement.forward(self._values, self.powers)
            self.units.blocks.put(self._places, latent[self._exact])
            self.log_jacobian = self.measurement.log_jacobian(self._values, self.powers)
