"""What the default priors know of the data."""

from typing import NamedTuple

import numpy as np

from ...data.checks import tied_share
from ...data.covariances import mode_covariances
from ...data.scales import cell_centre, variable_range, variable_spread


class Scales(NamedTuple):
    """Where the data lie, and how they vary. Covariances have a matrix per mode."""

    n_units: int
    centre: np.ndarray  # (*modes,)
    spread: np.ndarray  # (variables,)
    range: np.ndarray  # (variables,)
    tied: bool
    covariances: list[np.ndarray]  # of all units as they are
    robust_covariances: list[np.ndarray]  # with the farthest few drawn in

    @classmethod
    def of(cls, values: np.ndarray) -> "Scales":
        centre, spread = cell_centre(values), variable_spread(values)
        low, high = variable_range(values)
        covariances = mode_covariances(values, centre, spread)
        return cls(
            n_units=len(values),
            centre=centre,
            spread=spread,
            range=np.where(high > low, high - low, spread),
            tied=tied_share(values) > 0,
            covariances=covariances.whole,
            robust_covariances=covariances.robust,
        )

    def of_wave(self, wave: int) -> "Scales":
        """Those of one index of the first mode. All but the centre stay pooled over that mode."""
        return self._replace(
            centre=self.centre[wave],
            covariances=self.covariances[1:],
            robust_covariances=self.robust_covariances[1:],
        )
