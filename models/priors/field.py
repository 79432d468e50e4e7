"""The map of a spatial mixture and the priors of its fields, in checked numbers."""

import math
from typing import Any, NamedTuple

from scipy import sparse

from ...data.errors import DataError
from ..laplacian import Laplacian
from .hyperparameters import numbers
from .stated import Prior

# A field's mean over n units has variance 1 / n, so the scale must grow as the root of n to let
# clusters differ in size. This is the typical standard deviation of a cluster's mean logit.
MEAN_LOGIT_SD = 2.0
# Neighbours' logits differ by about s / sqrt(ζ). The bound on ζ is this multiple of a typical s².
STRENGTH_PER_VARIANCE = 10.0
# Beyond this, rounding loses the identity in I + ζL.
LARGEST_STRENGTH = 1e10


class FieldPrior(NamedTuple):
    """Nothing here depends on the number of clusters."""

    laplacian: Laplacian  # holds the upper bound of ζ as well
    scale: float  # the field's scale if it is fixed, else that of its half-normal prior
    fixed: bool
    deviant_share: tuple[float, float]  # the shapes of its beta prior

    @classmethod
    def of(cls, prior: Prior, adjacency: sparse.csr_array) -> "FieldPrior":
        """Check the user's numbers, and fill in the defaults from the size of the map."""

        def number(name: str, default: float = math.nan) -> float:
            value = getattr(prior, name)
            return float(numbers(name, default if value is None else value, ()))

        fixed = prior.field_scale is not None
        if fixed and prior.field_scale_sd is not None:
            raise DataError("Give prior.field_scale or prior.field_scale_sd, not both.")
        typical = MEAN_LOGIT_SD * math.sqrt(adjacency.shape[0])
        scale = number("field_scale" if fixed else "field_scale_sd", typical)
        bound = min(STRENGTH_PER_VARIANCE * scale * scale, LARGEST_STRENGTH)
        bound = number("max_spatial_strength", bound)
        if bound > LARGEST_STRENGTH:
            raise DataError(
                f"prior.max_spatial_strength is too large to compute with. "
                f"Give at most {LARGEST_STRENGTH:g}."
            )
        shapes = (number("deviant_concentration"), number("regular_concentration"))
        return cls(Laplacian(adjacency, bound), scale, fixed, shapes)

    def describe(self, deviant: bool) -> dict[str, Any]:
        """The priors in plain values, by the name of the variable that each is for."""
        described: dict[str, Any] = {
            "spatial_strength": {"upper": self.laplacian.max_strength},
            "field_scale": {"fixed" if self.fixed else "half_normal_sd": self.scale},
        }
        if deviant:
            described["deviant_share"] = {"concentration": list(self.deviant_share)}
        return described
