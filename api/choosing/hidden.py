"""Plausible values behind ratings and limits, since EM takes all values as exact.

Fitted as they stand, tied values would get clusters of their own.
"""

import numpy as np

from ..data.measurement.scheme import Measurement
from ..data.schema.variables import LATENT
from ..kernels.runtime.random import Stream
from ..models.mixture import Mixture
from ..samplers.gibbs.sweep import Sweep

SWEEPS = 300


def guessed(values: np.ndarray, measurement: Measurement) -> np.ndarray:
    """The data, with each tied value moved at random within its interval."""
    return _on_own_scale(values, measurement, measurement.first_latent(values))


def drawn(mixture: Mixture, labels: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """The data, with a posterior draw of the hidden values from a chain that starts at `labels`."""
    sweep = Sweep(mixture, Stream(rng))
    sweep.start_from(labels[None])
    sweep.run(SWEEPS)
    values, measurement = mixture.data.values, mixture.measurement
    latent = measurement.forward(values, measurement.pilots).copy()
    latent[measurement.in_interval(values)] = sweep.values()[LATENT]
    return _on_own_scale(values, measurement, latent)


def _on_own_scale(values: np.ndarray, measurement: Measurement, latent: np.ndarray) -> np.ndarray:
    hidden = measurement.backward(latent, measurement.pilots)
    return np.where(measurement.in_interval(values), hidden, values)
